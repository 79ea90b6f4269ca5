"""A TCP relay on loopback that can reset, stall or swallow what crosses it."""

import asyncio
import contextlib
import socket
import struct
from collections import Counter
from typing import Literal

HOST = "127.0.0.1"
Direction = Literal["up", "down"]
BOTH: tuple[Direction, ...] = ("up", "down")
_READ_BYTES = 1500  # so that a fault can fall inside a message
_POLL_SECONDS = 0.02


class Relay:
    """One sensor's path to the concentrator. Faults may overlap."""

    def __init__(self, target_port: int) -> None:
        self._target_port = target_port
        self._stalls = 0
        self._partitions: Counter[Direction] = Counter()
        self._ends: set[asyncio.StreamWriter] = set()

    async def open(self) -> int:
        self._server = await asyncio.start_server(self._join, HOST, 0)
        return self._server.sockets[0].getsockname()[1]

    def close(self) -> None:
        self._server.close()
        self.reset()

    def reset(self) -> None:
        """Send both ends a TCP reset, losing what is on its way."""
        for end in list(self._ends):
            self._abort(end)

    async def stall(self, seconds: float) -> None:
        """Hold every byte, then deliver them all."""
        self._stalls += 1
        await asyncio.sleep(seconds)
        self._stalls -= 1

    async def partition(self, seconds: float, directions: tuple[Direction, ...] = BOTH) -> None:
        """Lose every byte, and tell neither end, even that the other has hung up."""
        self._partitions.update(directions)
        await asyncio.sleep(seconds)
        self._partitions.subtract(directions)
        self.reset()

    async def _join(self, reader: asyncio.StreamReader, near: asyncio.StreamWriter) -> None:
        self._ends.add(near)
        try:
            answers, far = await asyncio.open_connection(HOST, self._target_port)
        except OSError:
            self._abort(near)
            return
        self._ends.add(far)
        await asyncio.gather(self._carry(reader, far, "up"), self._carry(answers, near, "down"))

    async def _carry(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, direction: Direction
    ) -> None:
        torn = False  # TCP never delivers what follows a lost byte
        with contextlib.suppress(OSError):
            while data := await reader.read(_READ_BYTES):
                while self._stalls:
                    await asyncio.sleep(_POLL_SECONDS)
                torn = torn or self._partitions[direction] > 0
                if not torn and not writer.is_closing():
                    writer.write(data)
                    await writer.drain()
        while self._stalls or self._partitions[direction]:
            await asyncio.sleep(_POLL_SECONDS)
        self._ends.discard(writer)
        writer.close()

    def _abort(self, end: asyncio.StreamWriter) -> None:
        self._ends.discard(end)
        with contextlib.suppress(OSError):
            linger = struct.pack("ii", 1, 0)
            end.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        end.transport.abort()
