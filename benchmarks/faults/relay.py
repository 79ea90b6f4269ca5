"""A TCP relay on loopback that can reset, stall, throttle or swallow what crosses it."""

import asyncio
import contextlib
import math
import socket
import struct
import time
from collections import Counter
from typing import Literal

HOST = "127.0.0.1"
Direction = Literal["up", "down"]
BOTH: tuple[Direction, ...] = ("up", "down")
_READ_BYTES = 1500  # so that a fault can fall inside a message
_THIN_READ_BYTES = 128
_POLL_SECONDS = 0.02


class Relay:
    """One sensor's path to the concentrator. Faults may overlap."""

    def __init__(self, target_port: int) -> None:
        self._target_port = target_port
        self._limits = [(math.inf, 0.0)]  # bit/s and round trip; the thinnest holds
        self._free_at = dict.fromkeys(BOTH, 0.0)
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

    async def throttle(self, seconds: float, bits: float, round_trip: float) -> None:
        """Carry so many bits a second each way, over all connections, and delay them."""
        self._limits.append((bits, round_trip))
        try:
            await asyncio.sleep(seconds)
        finally:
            self._limits.remove((bits, round_trip))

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
        with contextlib.suppress(asyncio.CancelledError):  # or asyncio logs it, at the very end
            await asyncio.gather(self._carry(reader, far, "up"), self._carry(answers, near, "down"))

    async def _carry(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, direction: Direction
    ) -> None:
        torn = False  # TCP never delivers what follows a lost byte
        flying: asyncio.Queue[tuple[float, bytes] | None] = asyncio.Queue()
        landing = asyncio.create_task(_land(flying, writer))
        with contextlib.suppress(OSError):
            while not writer.is_closing() and (data := await reader.read(self._read_bytes)):
                while self._stalls:
                    await asyncio.sleep(_POLL_SECONDS)
                torn = torn or self._partitions[direction] > 0
                if not torn:
                    flying.put_nowait((await self._transmit(len(data), direction), data))
        flying.put_nowait(None)
        await landing
        while self._stalls or self._partitions[direction]:
            await asyncio.sleep(_POLL_SECONDS)
        self._ends.discard(writer)
        writer.close()

    @property
    def _read_bytes(self) -> int:
        return _READ_BYTES if min(self._limits)[0] == math.inf else _THIN_READ_BYTES

    async def _transmit(self, size: int, direction: Direction) -> float:
        """Wait for the link to take so many bytes, and say when they arrive."""
        (bits, round_trip), now = min(self._limits), time.monotonic()
        # Waking late must not cost the link its rate.
        start = max(self._free_at[direction], now - _POLL_SECONDS)
        done = self._free_at[direction] = start + 8 * size / bits
        if done > now:
            await asyncio.sleep(done - now)
        return done + round_trip / 2

    def _abort(self, end: asyncio.StreamWriter) -> None:
        self._ends.discard(end)
        with contextlib.suppress(OSError):
            linger = struct.pack("ii", 1, 0)
            end.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        end.transport.abort()


async def _land(
    flying: asyncio.Queue[tuple[float, bytes] | None], writer: asyncio.StreamWriter
) -> None:
    with contextlib.suppress(OSError):
        while item := await flying.get():
            if (wait := item[0] - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            if not writer.is_closing():
                writer.write(item[1])
                await writer.drain()
