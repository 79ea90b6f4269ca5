"""Receiving live streams and events from a concentrator."""

import asyncio
import contextlib
import os
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, Self, TypeVar

from asbc_stream.block import Block, Gap
from asbc_stream.errors import LinkError
from asbc_stream.event import Event
from asbc_stream.link.dialer import readable
from asbc_stream.link.endpoints import Endpoints
from asbc_stream.link.names import checked_name, checked_pattern
from asbc_stream.link.publishing import publication
from asbc_stream.link.publishing.feed import Feed
from asbc_stream.link.security.keys import load_peer_key
from asbc_stream.timebase import samples_in

__all__ = [
    "BlockingSubscription",
    "Subscription",
    "subscribe",
    "subscribe_blocking",
    "subscribe_events",
    "subscribe_events_blocking",
]

_Item = TypeVar("_Item")
_KeyFile = str | os.PathLike[str] | None
_POLL_SECONDS = 0.005
_LONGEST_WAIT_SECONDS = 0.1  # between looks at the connection
_REMEMBERED_EVENTS = 20_000


def subscribe(endpoints: Endpoints, name: str, *, key: _KeyFile = None) -> "Subscription[Block]":
    """The live blocks of one stream: `async for block in subscribe(endpoint, "feeder-1")`.

    Connects at once, and again whenever it must; given several endpoints, it uses whichever
    answers. Neither the stream nor the concentrator need exist yet. No sample comes twice, and
    whatever is missing before a block is in its `gaps`. `key` is a file from `asbc keys`.
    """
    return Subscription(endpoints, _block_topic(name), key, _Blocks())


def subscribe_blocking(
    endpoints: Endpoints, name: str, *, key: _KeyFile = None
) -> "BlockingSubscription[Block]":
    """`subscribe` for code without asyncio: `for block in subscribe_blocking(…)`."""
    return BlockingSubscription(endpoints, _block_topic(name), key, _Blocks())


def subscribe_events(
    endpoints: Endpoints, name: str = "*", *, key: _KeyFile = None, ends: bool = False
) -> "Subscription[Event]":
    """The events of one stream, or of all whose names start as a pattern ending in `*` does.

    With `ends`, a disturbance comes again when it is over, finished, as the kind "end of sag".
    """
    return Subscription(endpoints, _event_topic(name, ends), key, _Events(ends))


def subscribe_events_blocking(
    endpoints: Endpoints, name: str = "*", *, key: _KeyFile = None, ends: bool = False
) -> "BlockingSubscription[Event]":
    """`subscribe_events` for code without asyncio."""
    return BlockingSubscription(endpoints, _event_topic(name, ends), key, _Events(ends))


class _Base(Generic[_Item]):
    def __init__(
        self,
        endpoints: Endpoints,
        topic: bytes,
        key: _KeyFile,
        parse: Callable[[list[bytes]], _Item | None],
    ) -> None:
        self._feed = Feed(endpoints, topic, load_peer_key(key), time.monotonic())
        self._parse = parse
        self._close = weakref.finalize(self, self._feed.close)

    @property
    def connected(self) -> bool:
        """Whether, at the last `receive`, a concentrator was serving this subscription."""
        return self._feed.live and self._close.alive

    def close(self) -> None:
        """Disconnect, and end any iteration."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self) -> _Item | None:
        while self._close.alive and (parts := self._feed.take(time.monotonic())):
            if (item := self._parse(parts)) is not None:
                return item
        return None

    def _wait_seconds(self, began: float, timeout: float | None) -> float | None:
        """How long to wait before looking again; None to give up."""
        left = _LONGEST_WAIT_SECONDS if timeout is None else began + timeout - time.monotonic()
        return min(left, _LONGEST_WAIT_SECONDS) if left > 0 and self._close.alive else None


class BlockingSubscription(_Base[_Item]):
    """An iterator and a context manager, for one thread. A refused key raises LinkError."""

    def receive(self, timeout: float | None = None) -> _Item | None:
        """The next item, or None after `timeout` seconds or once closed."""
        began = time.monotonic()
        while (item := self._take()) is None:
            if (seconds := self._wait_seconds(began, timeout)) is None:
                break
            self._feed.wait(seconds)
        return item

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _Item:
        if (item := self.receive()) is None:
            raise StopIteration
        return item


class Subscription(_Base[_Item]):
    """An asynchronous iterator and a context manager. A refused key raises LinkError."""

    _stop_waiting: Callable[[], None] | None = None

    async def receive(self, timeout: float | None = None) -> _Item | None:
        """The next item, or None after `timeout` seconds or once closed. Safe to cancel."""
        began = time.monotonic()
        await asyncio.sleep(0)  # a full queue must not starve the other tasks
        if self._stop_waiting:
            raise LinkError("two tasks are receiving from one subscription")
        while (item := self._take()) is None:
            if (seconds := self._wait_seconds(began, timeout)) is None:
                break
            await self._wait(seconds)
        return item

    def close(self) -> None:
        if self._stop_waiting:
            self._stop_waiting()  # before the descriptors' numbers can be reused
        super().close()

    async def _wait(self, seconds: float) -> None:
        if any(map(readable, self._feed.sockets)):
            return await asyncio.sleep(0)
        loop, woken = asyncio.get_running_loop(), asyncio.Event()
        with contextlib.ExitStack() as waiting:
            waiting.callback(setattr, self, "_stop_waiting", None)
            waiting.callback(loop.call_later(seconds, woken.set).cancel)
            waiting.callback(woken.set)
            try:
                for socket in self._feed.sockets:
                    loop.add_reader(socket.fileno(), woken.set)
                    waiting.callback(loop.remove_reader, socket.fileno())
            except NotImplementedError:  # the default loop of Windows watches no descriptors
                waiting.callback(loop.call_later(_POLL_SECONDS, woken.set).cancel)
            self._stop_waiting = waiting.close
            await woken.wait()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        if (item := await self.receive()) is None:
            raise StopAsyncIteration
        return item

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()


def _block_topic(name: str) -> bytes:
    return publication.topic(publication.BLOCK, checked_name(name))


def _event_topic(pattern: str, ends: bool) -> bytes:
    kind = publication.ENDED if ends else publication.EVENT
    return publication.topic(kind, checked_pattern(pattern))


class _Blocks:
    """Drops what a restarted concentrator repeats, and makes the gaps this subscriber's own."""

    def __init__(self) -> None:
        self._positions: dict[int, publication.Position] = {}  # the last of each session
        self._end_ns: int | None = None

    def __call__(self, parts: list[bytes]) -> Block | None:
        block, position, _ = publication.unpack_block(parts)
        last = self._positions.get(position.session)
        if last is not None and position <= last:
            return None
        self._positions[position.session] = position
        end_ns, self._end_ns = self._end_ns, block.end_ns
        gaps = [gap for gap in block.gaps if gap.channel is not None]
        if end_ns is not None and samples_in(block.start_ns - end_ns, block.rate) > 0:
            told = next((gap for gap in block.gaps if gap.channel is None), None)
            told_from_ns = max(told.start_ns, end_ns) if told else block.start_ns
            if told:
                gaps.insert(0, replace(told, start_ns=told_from_ns))
            if samples_in(told_from_ns - end_ns, block.rate) > 0:
                gaps.insert(0, Gap(end_ns, told_from_ns, "missed by this subscriber"))
        return replace(block, gaps=tuple(gaps)) if gaps or block.gaps else block


class _Events:
    """Drops events that a sensor sent again after an outage, or a cluster after a move."""

    def __init__(self, ends: bool) -> None:
        self._ends = ends
        self._seen: OrderedDict[bytes, None] = OrderedDict()

    def __call__(self, parts: list[bytes]) -> Event | None:
        if parts[-1] in self._seen:
            return None
        self._seen[parts[-1]] = None
        if len(self._seen) > _REMEMBERED_EVENTS:
            self._seen.popitem(last=False)
        event = Event.unpack(parts[-1])
        return event if self._ends or not event.is_end else None
