"""Subscribing to several streams at once, lined up on UTC."""

import math
import os
import time
from collections.abc import Iterable, Iterator
from typing import Generic, Self, TypeVar

from asbc_stream.block import Block
from asbc_stream.client.aligner import Aligned, Aligner
from asbc_stream.client.subscriber import (
    BlockingSubscription,
    Subscription,
    subscribe,
    subscribe_blocking,
)
from asbc_stream.link.endpoints import Endpoints
from asbc_stream.timebase import NS_PER_SECOND

__all__ = ["Aligned", "Alignment", "BlockingAlignment", "align", "align_blocking"]

_Stream = TypeVar("_Stream", Subscription[Block], BlockingSubscription[Block])
_KeyFile = str | os.PathLike[str] | None
_LOOK_SECONDS = 0.05  # while one stream is awaited, the others are read this often
_BLOCKS_AT_ONCE = 1000  # from one stream, before the next has its turn


def align(
    endpoints: Endpoints,
    names: Iterable[str],
    *,
    wait: float = 2.0,
    period: float = 0.1,
    key: _KeyFile = None,
) -> "Alignment":
    """Windows of `period` seconds over several streams: `async for window in align(…)`.

    A window comes as soon as every stream has passed it, or `wait` seconds after the first did,
    with the others in its `missing`. Make `wait` longer than the slowest stream's latency.
    """
    aligner = Aligner(names, wait, period)
    return Alignment(aligner, {name: subscribe(endpoints, name, key=key) for name in aligner.names})


def align_blocking(
    endpoints: Endpoints,
    names: Iterable[str],
    *,
    wait: float = 2.0,
    period: float = 0.1,
    key: _KeyFile = None,
) -> "BlockingAlignment":
    """`align` for code without asyncio: `for window in align_blocking(…)`."""
    aligner = Aligner(names, wait, period)
    streams = {name: subscribe_blocking(endpoints, name, key=key) for name in aligner.names}
    return BlockingAlignment(aligner, streams)


class _Base(Generic[_Stream]):
    def __init__(self, aligner: Aligner, streams: dict[str, _Stream]) -> None:
        self._aligner, self._closed = aligner, False
        self._streams: dict[str, _Stream] = streams
        self._window: Aligned | None = None
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        # Lateness is judged as of the last time all streams were read, so that a slow reader
        # does not make any of them late.
        self._looked_ns = self._now_ns()

    def close(self) -> None:
        """Disconnect, and end any iteration."""
        self._closed = True
        for stream in self._streams.values():
            stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _now_ns(self) -> int:
        return self._epoch_ns + time.monotonic_ns()

    def _turns(self, timeout: float | None) -> Iterator[tuple[str, float]]:
        """Which stream to read next and how long to wait for it, until `_window` is set."""
        stop_ns = math.inf if timeout is None else self._now_ns() + timeout * NS_PER_SECOND
        self._window = None
        while not self._closed:
            self._window = self._aligner.pop(self._looked_ns)
            if self._window or self._looked_ns > stop_ns:
                return
            left_ns = min(stop_ns, self._aligner.deadline_ns() or math.inf) - self._now_ns()
            yield self._aligner.awaited(), max(0, min(left_ns / NS_PER_SECOND, _LOOK_SECONDS))
            yield from ((name, 0) for name in self._streams)
            self._looked_ns = self._now_ns()


class BlockingAlignment(_Base[BlockingSubscription[Block]]):
    """An iterator and a context manager, for one thread."""

    def receive(self, timeout: float | None = None) -> Aligned | None:
        """The next window, or None after `timeout` seconds or once closed."""
        for name, seconds in self._turns(timeout):
            for count in range(_BLOCKS_AT_ONCE):
                if (block := self._streams[name].receive(0 if count else seconds)) is None:
                    break
                self._aligner.push(name, block, self._now_ns())
        return self._window

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Aligned:
        if (window := self.receive()) is None:
            raise StopIteration
        return window


class Alignment(_Base[Subscription[Block]]):
    """An asynchronous iterator and a context manager."""

    async def receive(self, timeout: float | None = None) -> Aligned | None:
        """The next window, or None after `timeout` seconds or once closed. Safe to cancel."""
        for name, seconds in self._turns(timeout):
            for count in range(_BLOCKS_AT_ONCE):
                if (block := await self._streams[name].receive(0 if count else seconds)) is None:
                    break
                self._aligner.push(name, block, self._now_ns())
        return self._window

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Aligned:
        if (window := await self.receive()) is None:
            raise StopAsyncIteration
        return window

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
