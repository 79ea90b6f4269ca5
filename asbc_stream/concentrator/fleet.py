"""The streams whose sensors connect to this concentrator, and what becomes of each."""

import logging
import time
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from asbc_stream.concentrator.punctuality import Tolerances
from asbc_stream.concentrator.roster import Entry, Roster
from asbc_stream.concentrator.stream import Stream
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.event import Event
from asbc_stream.link.messages import Hello, Ping
from asbc_stream.link.publishing.audience import Audience, Outlet
from asbc_stream.link.records import PUBLISHED_LANES, Lane, Record, gap_event, notice
from asbc_stream.operations.health import DEFAULT_DELAY_TOLERANCE
from asbc_stream.operations.status import StreamStatus

log = logging.getLogger("asbc_stream")

_NOT_BACK = "it has not connected since the concentrator started"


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
        *,
        delay_tolerance: float = DEFAULT_DELAY_TOLERANCE,
        roster: Roster | None = None,
    ) -> None:
        self.streams: dict[str, Stream] = {}
        self.audience = Audience(outlet)
        self.archived_ends: dict[str, int] = {}  # from before this process
        self.tap: Callable[[str, Record, bool], None] | None = None  # is shown every record
        self.lag = 0.0  # the most seconds that a message may have waited here, unread
        self._keep, self._clock_ns = keep, clock_ns
        self._max_streams, self._roster = max_streams, roster or Roster()
        self._tolerances = Tolerances(delay_tolerance, clock_tolerance)
        self._awaited: list[str] = []
        self._absent: dict[str, None] = {}  # the longest gone first

    def status(self, stream: Stream) -> StreamStatus:
        return stream.status(self._clock_ns(), self.audience.watches(stream.playout), self.lag)

    def expect(self, names: Iterable[str]) -> None:
        """At the start: these sensors are known from before, and are missed until they connect."""
        for name in names:
            if not self._roster.is_retired(name) and len(self.streams) < self._max_streams:
                stream = self._add(name)
                self._absent[name] = None
                if not self._roster.entries.get(name, Entry()).ended:
                    stream.left_because = _NOT_BACK
                    self._awaited.append(name)

    def report_missing(self) -> None:
        """Those that were expected have had time enough."""
        awaited, self._awaited = self._awaited, []
        for name in awaited:
            if name in self.streams and self.streams[name].left_because == _NOT_BACK:
                log.warning("%s: %s", name, _NOT_BACK)

    def drop_retired(self) -> None:
        for name in [name for name in self._absent if self._roster.is_retired(name)]:
            log.info("%s: retired", name)
            self._drop(name)

    def review(self) -> None:
        clock_ns = self._clock_ns()
        for stream in self.streams.values():
            stream.review(clock_ns, self.lag)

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
            self._add(name)
        self._roster.joined(name, self._clock_ns())
        self._absent.pop(name, None)
        self.streams[name].join(hello, host, self._clock_ns())
        log.info("%s: connected from %s", name, host)

    def contested(self, name: str, host: str) -> None:
        if self.streams[name].contest(host, self._clock_ns()):
            text = f"a sensor at {host} also claims this name, and was refused"
            self._raise(self.streams[name], notice("name conflict", self._clock_ns(), text))

    def pinged(self, name: str, ping: Ping) -> None:
        stream = self.streams[name]
        stream.hear(ping, self._clock_ns())
        if self.lag < self._tolerances.clock / 2:  # or every clock would look slow
            self._read_clock(stream, ping)

    def damaged(self, name: str, reason: str) -> None:
        self.streams[name].playout.drop_frame(StreamError(reason))

    def left(self, name: str, reason: str | None) -> None:
        stream = self.streams[name]
        stream.connected, stream.left_because = False, reason or ""
        self._absent[name] = None
        if reason:
            log.warning("%s: disconnected: %s", name, reason)
        else:
            log.info("%s: ended", name)
            self._roster.ended(name)

    def deliver(self, name: str, record: Record, fresh: bool) -> None:
        """Show a record to whoever is watching, unless it is backlog or has been shown."""
        stream = self.streams[name]
        if self.tap:
            self.tap(name, record, fresh)
        if gap := stream.restart_gap(record):
            self._raise(stream, gap_event(gap))
        if fresh and not stream.playout.is_new(record):
            return
        if record.lane == Lane.EVENTS:
            event = replace(Event.unpack(record.data), stream=name)
            stream.note(event)
            self.audience.announce(event)
            return
        stream.count(record)
        if fresh and record.lane in PUBLISHED_LANES:
            stream.advance(record, self._clock_ns(), self.lag)
            self.audience.play(stream.playout, record)

    def _raise(self, stream: Stream, event: Event) -> None:
        self._keep(stream.name, stream.own_events.record(event), True)

    def _read_clock(self, stream: Stream, ping: Ping) -> None:
        clock = stream.clock
        clock.read(ping.clock_ns, self._clock_ns(), ping.transit)
        was_wrong, clock.wrong = clock.wrong, clock.is_off(self._tolerances.clock)
        if clock.wrong and not was_wrong:
            text = f"{clock}; its samples keep the times it gave them"
            self._raise(stream, notice("clock", self._clock_ns(), text))

    def _make_room(self) -> None:
        if len(self.streams) < self._max_streams:
            return
        if not self._absent:
            raise LinkError(f"the concentrator is full, at max_streams = {self._max_streams}")
        self._drop(next(iter(self._absent)))

    def _add(self, name: str) -> Stream:
        self.streams[name] = Stream(name, self.archived_ends.pop(name, None), self._tolerances)
        return self.streams[name]

    def _drop(self, name: str) -> None:
        del self._absent[name], self.streams[name]
