"""Brings the streams that are watched here out of JetStream, and no others.

That includes this concentrator's own sensors, so every watcher in the cluster sees the same
records in the same order.
"""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import aclosing
from typing import NamedTuple

from msgspec.structs import replace

from asbc_stream.cluster.connection import RETRY_SECONDS, Tasks
from asbc_stream.cluster.cursor import Cursor, Reading
from asbc_stream.cluster.jetstream import JetStream
from asbc_stream.codec.groups import SEEK_NS
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.event import Event
from asbc_stream.link.names import printable
from asbc_stream.link.publishing.audience import Audience, Playout
from asbc_stream.link.records import PUBLISHED_LANES, Lane

log = logging.getLogger("asbc_stream")

_REMEMBERED_EVENTS = 10_000
_MAX_FOLLOWERS = 2000  # each is a consumer; past this, one for all streams spares NATS


class _Follower(NamedTuple):
    task: asyncio.Task[None]
    placed: asyncio.Event  # it has chosen where to start


class Followers:
    """The name None stands for every stream, which a subscription by prefix needs."""

    def __init__(self, stream: JetStream, audience: Audience, tasks: Tasks) -> None:
        self.playouts: dict[str, Playout] = {}
        self._stream, self._audience, self._tasks = stream, audience, tasks
        self._followers: dict[str | None, _Follower] = {}

    def want(self, names: set[str | None]) -> None:
        if len(names) > _MAX_FOLLOWERS:
            names = {None}
        if unwanted := self._followers.keys() - names:
            for name in unwanted:
                follower = self._followers.pop(name)
                follower.task.cancel()
                follower.placed.set()
            if None not in names:
                self.playouts = {
                    name: playout for name, playout in self.playouts.items() if name in names
                }
        for name in names - self._followers.keys():
            placed = asyncio.Event()
            following = self._follow(name, self._stream.last_sequence + 1, placed)
            self._followers[name] = _Follower(self._tasks.start(following), placed)

    async def placed(self, name: str) -> None:
        """Wait until whatever is stored from now on is sure to be shown."""
        if name in self._followers:
            await self._followers[name].placed.wait()

    async def announce_events(self) -> None:
        """Every stream's events, from now on. They are few."""
        subject = self._stream.subjects.data(None, None, "event")
        cursor = Cursor(self._stream, [subject], self._stream.last_sequence + 1)
        seen: dict[tuple[str, int, int], None] = {}  # a sensor may repeat one much later
        async with aclosing(cursor.follow()) as readings:
            async for reading in readings:
                identity = reading.name, reading.records[0].session, reading.records[0].number
                if identity not in seen:
                    seen[identity] = None
                    if len(seen) > _REMEMBERED_EVENTS:
                        del seen[next(iter(seen))]
                    for event in events_in(reading):
                        self._audience.announce(event)

    async def _follow(self, name: str | None, sequence: int, placed: asyncio.Event) -> None:
        # What is older than any open group is the end of a stream that has stopped: not news.
        began_ns = time.time_ns()
        news_ns = began_ns - SEEK_NS
        filters = live_filters(self._stream, name)
        if name is None:
            cursor = Cursor(self._stream, filters, since_ns=news_ns)
        else:
            cursor = Cursor(self._stream, filters, await self._last_key(name, sequence))
        placed.set()
        async with aclosing(cursor.follow()) as readings:
            async for reading in readings:
                playout = self.playouts.get(reading.name)
                if playout is None:
                    playout = self.playouts[reading.name] = Playout(reading.name)
                for event in events_in(reading):
                    playout.note(event)
                for record in reading.records:
                    if record.lane not in PUBLISHED_LANES or not playout.is_new(record):
                        continue
                    if reading.stored_ns < news_ns:
                        playout.playback.push(record, watched=False)
                    elif reading.stored_ns < began_ns:
                        self._audience.defer(playout, record)
                    else:
                        self._audience.play(playout, record)

    async def _last_key(self, name: str, latest: int) -> int:
        """Where the last key frame is, unless the stream has gone past `latest` meanwhile."""
        while True:
            try:
                key = await self._stream.last(self._stream.subjects.data(name, None, "live.key"))
                return min(key.sequence, latest) if key else latest
            except LinkError:
                await asyncio.sleep(4 * RETRY_SECONDS)


def live_filters(stream: JetStream, name: str | None) -> list[str]:
    """The frames, with the events that explain their gaps."""
    return [stream.subjects.data(name, None, kind) for kind in ("live.*", "event")]


def events_in(reading: Reading) -> Iterator[Event]:
    for record in reading.records:
        if record.lane == Lane.EVENTS:
            try:
                yield replace(Event.unpack(record.data), stream=reading.name)
            except StreamError as problem:
                log.warning("%s: %s", reading.name, printable(str(problem)))
