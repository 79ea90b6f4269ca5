"""The streams whose sensors connect to this concentrator, and what becomes of each."""

import logging
import time
from collections.abc import Callable

from msgspec.structs import replace

from asbc_stream.concentrator.audience import Audience, Outlet
from asbc_stream.concentrator.status import StreamStatus
from asbc_stream.concentrator.stream import Stream
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.event import Event
from asbc_stream.link.messages import Hello, Ping
from asbc_stream.link.records import Lane, Record, gap_event, notice

log = logging.getLogger("asbc_stream")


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
        self.audience = Audience(outlet)
        self.archived_ends: dict[str, int] = {}  # from before this process
        self.lag = 0.0  # the most seconds that a message may have waited here, unread
        self._keep, self._clock_ns = keep, clock_ns
        self._max_streams, self._clock_tolerance = max_streams, clock_tolerance
        self._absent: dict[str, None] = {}  # the longest gone first

    def status(self, stream: Stream) -> StreamStatus:
        return stream.status(self._clock_ns(), self.audience.watches(stream.view))

    def stored_until(self, name: str, end_ns: int) -> None:
        """Before a sensor joins: its live signal has gone on elsewhere, up to this time."""
        if name in self.streams:
            self.streams[name].end_ns = end_ns
        else:
            self.archived_ends[name] = end_ns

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
        if self.lag < self._clock_tolerance / 2:  # or every clock would look slow
            self._read_clock(stream, ping.clock_ns)

    def damaged(self, name: str, reason: str) -> None:
        self.streams[name].view.drop_frame(StreamError(reason))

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
        if fresh and not stream.view.is_new(record):
            return
        if record.lane == Lane.EVENTS:
            event = replace(Event.unpack(record.data), stream=name)
            stream.note(event)
            self.audience.announce(event)
            return
        stream.count(record)
        if fresh and record.lane == Lane.LIVE:
            stream.advance(record, self._clock_ns())
            self.audience.play(stream.view, record)

    def _raise(self, stream: Stream, event: Event) -> None:
        self._keep(stream.name, stream.own_events.record(event), True)

    def _read_clock(self, stream: Stream, sensor_ns: int) -> None:
        stream.read_clock(sensor_ns, self._clock_ns())
        was_wrong = stream.clock_wrong
        stream.clock_wrong = stream.clock_is_off(self._clock_tolerance)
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
