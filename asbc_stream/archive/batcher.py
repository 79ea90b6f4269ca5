"""Records on their way into an archive: gathered into batches, and written from a thread."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from asbc_stream.errors import FileError
from asbc_stream.link.records import Record

log = logging.getLogger("asbc_stream")

Batch = list[tuple[str, Record]]

_BATCH_SECONDS = 0.25  # one sync serves every sensor
_IDLE_SECONDS = 10.0  # the archive also ages while nothing comes
_RETRY_SECONDS = 1.0
_MAX_OPEN_BYTES = 256 << 20  # behind a disk that has stopped; the sensors still hold it all
_RECORD_BYTES = 256  # what Python spends on one, beside its data


class Store(Protocol):
    def append(self, batch: Batch) -> None:
        """Return once the batch is durable, or raise FileError. May be given it again."""


class Batcher:
    """Without a `store`, nothing waits. `changed` hears of each commit, and of trouble."""

    def __init__(self, store: Store | None, changed: Callable[[], None]) -> None:
        self.durable = store is not None
        self.committed = 0
        self.trouble = ""
        self._store, self._changed = store, changed
        self._open: Batch = []
        self._open_bytes, self._open_number = 0, 1
        self._hurried = asyncio.Event()
        self._stopping = False

    def put(self, name: str, record: Record) -> int | None:
        """The number of the batch that will hold the record, or None if it cannot be kept."""
        if self._store is None:
            return self.committed
        if self.trouble or self._open_bytes > _MAX_OPEN_BYTES:
            return None
        self._open.append((name, record))
        self._open_bytes += len(record.data) + _RECORD_BYTES
        return self._open_number

    def hurry(self) -> None:
        self._hurried.set()

    def stop(self) -> None:
        """Make `run` write what it has, and return."""
        self._stopping = True
        self.hurry()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        written_at = loop.time()
        with ThreadPoolExecutor(1, "asbc-archive") as writer:
            while not self._stopping or (self._open and not self.trouble):
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._hurried.wait(), _BATCH_SECONDS)
                self._hurried.clear()
                if self._store and (self._open or loop.time() - written_at > _IDLE_SECONDS):
                    await self._commit(self._store, writer)
                    written_at = loop.time()

    async def _commit(self, store: Store, writer: ThreadPoolExecutor) -> None:
        batch, number = self._open, self._open_number
        self._open, self._open_bytes, self._open_number = [], 0, number + 1
        while True:
            try:
                await asyncio.get_running_loop().run_in_executor(writer, store.append, batch)
                break
            except FileError as problem:
                if str(problem) != self.trouble:
                    log.error("not acknowledging, so sensors will spool: %s", problem)
                self.trouble = str(problem)
                self._changed()
                if self._stopping:
                    return
                await asyncio.sleep(_RETRY_SECONDS)
        if self.trouble:
            log.info("the archive can be written again")
        self.committed, self.trouble = number, ""
        self._changed()
