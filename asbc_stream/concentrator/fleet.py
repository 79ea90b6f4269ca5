"""Every stream of a concentrator, and the watchers that their blocks and events go to."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from msgspec.structs import replace

from asbc_stream.block import Block
from asbc_stream.concentrator.status import StreamStatus
from asbc_stream.concentrator.stream import Stream
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.event import Event
from asbc_stream.link.messages import Hello, Ping
from asbc_stream.link.names import printable
from asbc_stream.link.publication import EVENT, Position, Published, topic
from asbc_stream.link.records import Lane, Record, gap_event, notice

log = logging.getLogger("asbc_stream")

_RECENT_EVENTS = 1000
_Item = TypeVar("_Item")


class Outlet(Protocol):
    """Where subscribers are. `changes` moves whenever `wants` might answer differently."""

    changes: int

    def wants(self, name: str) -> bool: ...
    def send(self, parts: Sequence[bytes]) -> None: ...


class Fleet:
    """Hears of sensors from the Exchange, and of their records from the back end.

    Its own events go to `keep`, the back end, and come back through `deliver` like any others.
    """

    def __init__(
        self,
        outlet: Outlet,
        keep: Callable[[str, Record, bool], object],
        max_streams: int,
        clock_tolerance: float,
        clock_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        self.streams: dict[str, Stream] = {}
        self.events: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self.archived_ends: dict[str, int] = {}  # from before this process
        self._outlet, self._keep, self._clock_ns = outlet, keep, clock_ns
        self._max_streams, self._clock_tolerance = max_streams, clock_tolerance
        self._absent: dict[str, None] = {}  # the longest gone first
        self._watchers: dict[str, list[Callable[[Block], None]]] = {}
        self._event_watchers: list[Callable[[Event], None]] = []

    def watch(self, name: str, callback: Callable[[Block], None]) -> Callable[[], None]:
        self._watchers.setdefault(name, []).append(callback)

        def stop() -> None:
            if callback in self._watchers.get(name, ()):
                self._watchers[name].remove(callback)
                if not self._watchers[name]:
                    del self._watchers[name]

        return stop

    def watch_events(self, callback: Callable[[Event], None]) -> Callable[[], None]:
        watchers = self._event_watchers
        watchers.append(callback)
        return lambda: watchers.remove(callback) if callback in watchers else None

    def status(self, stream: Stream) -> StreamStatus:
        watched = self._subscribed(stream) or stream.name in self._watchers
        return stream.status(self._clock_ns(), watched)

    def joined(self, hello: Hello, host: str) -> None:
        name = hello.name
        if name not in self.streams:
            self._make_room()
            self.streams[name] = Stream(name, self.archived_ends.pop(name, None))
        self._absent.pop(name, None)
        self.streams[name].join(hello, host, self._clock_ns())
        log.info("%s: connected from %s", name, host)

    def contested(self, name: str, host: str) -> None:
        if self.streams[name].contest(host, self._clock_ns()):
            text = f"a sensor at {host} also claims this name, and was refused"
            self._raise(self.streams[name], notice("name conflict", self._clock_ns(), text))

    def pinged(self, name: str, ping: Ping) -> None:
        stream = self.streams[name]
        stream.backlog, stream.mode = ping.backlog, ping.mode
        self._read_clock(stream, ping.clock_ns)

    def damaged(self, name: str, reason: str) -> None:
        self.streams[name].damaged += 1
        self.streams[name].playback.damaged = True
        log.warning("%s: a frame was dropped: %s", name, printable(reason))

    def left(self, name: str, reason: str | None) -> None:
        stream = self.streams[name]
        stream.connected, stream.left_because = False, reason or ""
        self._absent[name] = None
        if reason:
            log.warning("%s: disconnected: %s", name, reason)
        else:
            log.info("%s: ended", name)

    def deliver(self, name: str, record: Record, fresh: bool) -> None:
        """Show a record to whoever is watching, unless it is backlog or has been shown."""
        stream = self.streams[name]
        if gap := stream.restart_gap(record):
            self._raise(stream, gap_event(gap))
        if fresh and not stream.is_new(record):
            return
        if record.lane == Lane.EVENTS:
            self._announce(stream, replace(Event.unpack(record.data), stream=name))
            return
        stream.count(record)
        if fresh and record.lane == Lane.LIVE:
            stream.advance(record, self._clock_ns())
            self._play(stream, record)

    def _play(self, stream: Stream, record: Record) -> None:
        subscribed, watchers = self._subscribed(stream), self._watchers.get(stream.name, ())
        try:
            blocks = stream.playback.push(record, subscribed or bool(watchers))
        except StreamError as problem:
            self.damaged(stream.name, str(problem))
            return
        row = 0
        for block in blocks:
            if subscribed:
                position = Position(record.session, record.number, row)
                for parts in stream.packer.pack(Published(block, position, len(record.data))):
                    self._outlet.send(parts)
            row += len(block)
            _tell(watchers, block)

    def _subscribed(self, stream: Stream) -> bool:
        if stream.wanted[0] != self._outlet.changes:
            stream.wanted = self._outlet.changes, self._outlet.wants(stream.name)
        return stream.wanted[1]

    def _announce(self, stream: Stream, event: Event) -> None:
        stream.note(event)
        self.events.append(event)
        self._outlet.send((topic(EVENT, stream.name), event.pack()))
        _tell(self._event_watchers, event)

    def _raise(self, stream: Stream, event: Event) -> None:
        self._keep(stream.name, stream.own_events.record(event), True)

    def _read_clock(self, stream: Stream, sensor_ns: int) -> None:
        stream.read_clock(sensor_ns, self._clock_ns())
        was_wrong = stream.clock_wrong
        stream.clock_wrong = abs(stream.clock_offset) > self._clock_tolerance
        if stream.clock_wrong and not was_wrong:
            text = f"{stream.clock_text()}; its samples keep the times it gave them"
            log.warning("%s: %s", stream.name, text)
            self._raise(stream, notice("clock", self._clock_ns(), text))

    def _make_room(self) -> None:
        if len(self.streams) < self._max_streams:
            return
        if not self._absent:
            raise LinkError(f"the concentrator is full, at max_streams = {self._max_streams}")
        name = next(iter(self._absent))
        del self._absent[name], self.streams[name]


def _tell(watchers: Sequence[Callable[[_Item], None]], item: _Item) -> None:
    for watcher in tuple(watchers):
        try:
            watcher(item)
        except Exception:  # it must not cost the sensor its connection, or others their data
            log.exception("a watcher failed")
