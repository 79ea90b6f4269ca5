"""Reading a pipe without waiting for it for ever."""

import os
import queue
import select
import sys
import threading

READ_BYTES = 1 << 18


class Pipe:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def read(self, seconds: float) -> bytes | None:
        """What has come: None if nothing does in time, and no bytes at the end."""
        ready = select.select([self._descriptor], [], [], seconds)[0]
        return os.read(self._descriptor, READ_BYTES) if ready else None


class ThreadedPipe(Pipe):
    """For Windows, where `select` takes only sockets. It reads no further ahead than one piece."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self._pieces: queue.Queue[bytes | OSError] = queue.Queue(1)
        threading.Thread(target=self._work, name="asbc-pipe", daemon=True).start()

    def read(self, seconds: float) -> bytes | None:
        try:
            piece = self._pieces.get(timeout=seconds)
        except queue.Empty:
            return None
        if isinstance(piece, OSError):
            raise piece
        return piece

    def _work(self) -> None:
        try:
            while piece := os.read(self._descriptor, READ_BYTES):
                self._pieces.put(piece)
            self._pieces.put(b"")
        except OSError as problem:
            self._pieces.put(problem)


def open_pipe(descriptor: int) -> Pipe:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.setmode(descriptor, os.O_BINARY)  # or a sample of 0x1A would end the input
        return ThreadedPipe(descriptor)
    return Pipe(descriptor)
