"""Keeps a Scope on each stream that some page is showing, and no longer."""

import asyncio
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.errors import StreamError
from asbc_stream.web.scope import HELD_BYTES, Scope
from asbc_stream.web.site import Site

_MAX_SCOPES = 16
_IDLE_SECONDS = 10.0
# A view opens with the signal since the last key frame, unless decoding it would take long.
_CATCH_UP_VALUES_A_SECOND = 150_000


class _Watch:
    """The loop only queues blocks; the work on them is done when a page asks."""

    def __init__(self, concentrator: Site, name: str, columns: tuple[int, ...]) -> None:
        self.scope = Scope(columns)
        self.expiry: asyncio.TimerHandle | None = None
        self._queue: deque[tuple[Block, float]] = deque()
        self._bytes = 0
        header = concentrator.header(name)
        quick = header and header.rate * len(header.channels) <= _CATCH_UP_VALUES_A_SECOND
        self.recent = concentrator.recent(name) if quick else iter(())
        self.opened_at = time.monotonic()
        self.stop = concentrator.watch(name, self._hear)

    def take(self) -> deque[tuple[Block, float]]:
        queue, self._queue, self._bytes = self._queue, deque(), 0
        return queue

    def _hear(self, block: Block) -> None:
        self._queue.append((block, time.monotonic()))
        self._bytes += block.samples.nbytes
        while self._bytes > HELD_BYTES and len(self._queue) > 1:
            self._bytes -= self._queue.popleft()[0].samples.nbytes


class Scopes:
    def __init__(self, concentrator: Site) -> None:
        self._concentrator = concentrator
        self._watches: dict[tuple[str, tuple[int, ...]], _Watch] = {}  # least recently used first
        self._worker = ThreadPoolExecutor(1, "asbc-page")

    async def picture(
        self, name: str, columns: tuple[int, ...], seconds: float, points: int, after: int
    ) -> dict[str, Any]:
        loop, key = asyncio.get_running_loop(), (name, columns)
        watch = self._watches.pop(key, None) or _Watch(self._concentrator, name, columns)
        self._watches[key] = watch
        if len(self._watches) > _MAX_SCOPES:
            self._end(next(iter(self._watches)))
        if watch.expiry:
            watch.expiry.cancel()
        watch.expiry = loop.call_later(_IDLE_SECONDS, self._end, key)
        blocks = watch.take()

        def work() -> dict[str, Any]:
            with np.errstate(all="ignore"):  # missing samples are NaN all the way to the page
                with suppress(StreamError):  # the concentrator reports it when it decodes
                    for block in watch.recent:  # spent after the first time
                        watch.scope.add(block, watch.opened_at)
                for block, came in blocks:
                    watch.scope.add(block, came)
                return watch.scope.picture(seconds, points, after, time.monotonic())

        # Shielded, or a page that leaves would take these blocks from those that stay.
        return await asyncio.shield(loop.run_in_executor(self._worker, work))

    def close(self) -> None:
        for key in list(self._watches):
            self._end(key)
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _end(self, key: tuple[str, tuple[int, ...]]) -> None:
        watch = self._watches.pop(key)
        watch.stop()
        if watch.expiry:
            watch.expiry.cancel()
