"""What a concentrator knows of one stream. No I/O or clock."""

import math
from collections import Counter

from asbc_stream.block import Gap
from asbc_stream.channel import uncoded_row_bytes
from asbc_stream.codec import Header, Timeline
from asbc_stream.concentrator.punctuality import Promise, Punctuality, SensorClock, Tolerances
from asbc_stream.event import Event
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.link.limits import HEARTBEAT_SECONDS
from asbc_stream.link.messages import Hello, Mode, Ping
from asbc_stream.link.publishing.audience import Playout
from asbc_stream.link.records import EventLane, Lane, Record, new_session
from asbc_stream.operations.health import TroubleLog, Troubles, coarse_trouble
from asbc_stream.operations.status import State, StreamStatus
from asbc_stream.timebase import NS_PER_SECOND

_AVERAGE_SECONDS = 30.0
_STALL_SECONDS = 3.0  # beyond twice the latency
_CONFLICT_SECONDS = 30.0  # a refused sensor tries again far more often than this
_DAMAGE_SECONDS = 60.0  # for which an unreadable frame is trouble
_USUAL = Tolerances()
# Until a stream's first frame. Ten-minute readings are the slowest that ask for a long heartbeat.
_PRESUMED, _PRESUMED_SLOW = Promise(0.0, 5.0), Promise(600.0, MAX_LATENCY_SECONDS)


class Stream:
    """One name, across its sensor's connections and restarts."""

    def __init__(self, name: str, end_ns: int | None, tolerances: Tolerances = _USUAL) -> None:
        self.name, self.end_ns, self._tolerances = name, end_ns, tolerances
        self.playout = Playout(name)
        self.playout.playback.stored_until_ns = end_ns
        self.own_events = EventLane(new_session())
        self.header: Header | None = None
        self.connected, self.left_because = False, ""
        self.host, self.backlog = "", 0
        self.mode: Mode = "continuous"
        self.clock, self._punctuality, self._log = SensorClock(), Punctuality(), TroubleLog(name)
        self._coarse, self._promise = False, _PRESUMED
        self._damaged = self._damaged_ns = 0
        self._session: int | None = None
        self._restart_from_ns: int | None = None
        self._header_frame, self._bound = b"", ""
        self._contested_ns, self._contender = 0, ""
        self._joined_ns = self._arrived_ns = self._pinged_ns = self._delay_ns = 0
        self._recent_bytes = self._recent_seconds = 0.0
        self._raw_bytes = self._shown_bytes = self._bytes_per_second = 0.0
        self._frames = self._frame_bytes = self._exact_bytes = 0
        self._gaps = self._gap_ns = self._events = self._restarts = 0

    def join(self, hello: Hello, host: str, clock_ns: int) -> None:
        if hello.session != self._session:
            self._restarts += self._session is not None
            unreported = hello.mode == self.mode == "continuous" and not hello.remembers
            self._restart_from_ns = self.end_ns if unreported else None
        self._session, self.host, self.mode = hello.session, host, hello.mode
        self.connected, self.left_because, self.backlog = True, "", 0
        self._joined_ns, self._punctuality, self._coarse = clock_ns, Punctuality(), False
        self.clock.join(hello.clock_ns, clock_ns)
        self._pinged_ns = clock_ns
        if self.header is None and hello.heartbeat > HEARTBEAT_SECONDS:
            self._promise = _PRESUMED_SLOW

    def hear(self, ping: Ping, clock_ns: int) -> None:
        self._pinged_ns = clock_ns
        self.backlog, self.mode, self._coarse = ping.backlog, ping.mode, ping.coarse
        self._punctuality.hear(ping)
        if ping.stepped:
            self.clock.forget(clock_ns)

    def contest(self, host: str, clock_ns: int) -> bool:
        """Another sensor claims the name. Says whether that is news."""
        news = not self._contested(clock_ns)
        self._contested_ns, self._contender = clock_ns, host
        return news

    def restart_gap(self, record: Record) -> Gap | None:
        """What was lost before a session's first record, if its sensor cannot know that."""
        if record.number or record.lane != Lane.LIVE or record.session != self._session:
            return None
        from_ns, self._restart_from_ns = self._restart_from_ns, None
        if from_ns is None or record.start_ns <= from_ns:
            return None
        return Gap(from_ns, record.start_ns, "sensor restarted")

    def count(self, record: Record) -> None:
        """A frame has come, for the first time as far as is known."""
        if record.lane == Lane.EXACT:
            self._exact_bytes += len(record.data)
        else:
            self._frames += 1
            self._frame_bytes += len(record.data)

    def advance(self, record: Record, clock_ns: int, unread: float = 0.0) -> None:
        """The live edge has moved to this record, which may have lain `unread` for a while."""
        size = len(record.data)
        if record.header != self._header_frame:
            timeline = Timeline()
            timeline.push(record.header)
            header = timeline.header
            assert header is not None
            self.header, self._header_frame = header, record.header
            self._bound, self._promise = _bound_text(header), Promise.of(header)
            self._bytes_per_second = header.rate * uncoded_row_bytes(header.channels, header.dtype)
            self._shown_bytes += len(record.header)
        seconds = (record.end_ns - record.start_ns) / NS_PER_SECOND
        fading = math.exp(-seconds / _AVERAGE_SECONDS)
        self._recent_bytes = self._recent_bytes * fading + size
        self._recent_seconds = self._recent_seconds * fading + seconds
        self._raw_bytes += seconds * self._bytes_per_second
        self._shown_bytes += size
        self.end_ns = record.end_ns
        self._arrived_ns, self._delay_ns = clock_ns, clock_ns - record.start_ns
        self._punctuality.arrived(record, self._promise, clock_ns, self.clock.offset, unread)

    def note(self, event: Event) -> None:
        if event.kind != "gap":
            self._events += not event.is_end
            return
        self._gaps += 1
        self._gap_ns += event.end_ns - event.start_ns
        self.playout.note(event)

    def review(self, clock_ns: int, unread: float) -> None:
        """Log what has changed. That a sensor has gone is logged as it goes."""
        if self.connected:
            self._log.note(self._assess(clock_ns, unread)[2])

    def status(self, clock_ns: int, watched: bool, unread: float = 0.0) -> StreamStatus:
        header, seen = self.header, self.header is not None
        state, late_by, troubles = self._assess(clock_ns, unread)
        return StreamStatus(
            name=self.name,
            state=state,
            trouble="; ".join(troubles.values()),
            host=self.host,
            mode=self.mode,
            rate=header.rate if header else None,
            channels=len(header.channels) if header else None,
            bound=self._bound,
            latency=header.latency if header else None,
            end_ns=self.end_ns,
            delay=self._delay_ns / NS_PER_SECOND if seen else None,
            age=(clock_ns - self._arrived_ns) / NS_PER_SECOND if seen else None,
            bit_rate=8 * self._recent_bytes / self._recent_seconds if self._raw_bytes else None,
            ratio=self._raw_bytes / self._shown_bytes if seen else None,
            backlog=self.backlog,
            gaps=self._gaps,
            gap_seconds=self._gap_ns / NS_PER_SECOND,
            damaged=self.playout.damaged,
            events=self._events,
            frames=self._frames,
            frame_bytes=self._frame_bytes,
            exact_bytes=self._exact_bytes,
            restarts=self._restarts,
            clock_offset=self.clock.offset,
            watched=watched,
            late_by=late_by,
            time_quality=header.time_quality if header else "unknown",
        )

    def _contested(self, clock_ns: int) -> bool:
        return abs(clock_ns - self._contested_ns) < _CONFLICT_SECONDS * NS_PER_SECOND

    def _assess(self, clock_ns: int, unread: float) -> tuple[State, float, Troubles]:
        """The one rule of health: the state, how late the stream is, and its troubles."""
        if not self.connected:
            gone = {"offline": self.left_because} if self.left_because else {}
            return "offline" if gone else "ended", 0.0, gone
        state, late_by, troubles = self._flow(clock_ns, unread)
        troubles |= coarse_trouble(self._coarse)
        if self._contested(clock_ns):
            troubles["conflict"] = f"a sensor at {self._contender} also claims this name"
        if self.clock.wrong:
            troubles["clock"] = str(self.clock)
        if self.playout.damaged != self._damaged:
            self._damaged, self._damaged_ns = self.playout.damaged, clock_ns
        if self._damaged and clock_ns - self._damaged_ns < _DAMAGE_SECONDS * NS_PER_SECOND:
            troubles["damage"] = "some of its frames could not be read"
        return state, late_by, troubles

    def _flow(self, clock_ns: int, unread: float) -> tuple[State, float, Troubles]:
        if self.mode != "continuous":
            troubles = self._punctuality.reported().troubles(self._tolerances.delay)
            return "idle", 0.0, troubles
        promise, waiting = self._promise, self.playout.waiting
        undecoded = (waiting[-1].end_ns - waiting[0].end_ns) / NS_PER_SECOND if waiting else 0.0
        patience = _STALL_SECONDS + 2 * max(promise.latency, promise.period)
        quiet = (clock_ns - max(self._arrived_ns, self._joined_ns)) / NS_PER_SECOND
        # What is due by now may be among the messages that are still unread.
        unread = min(unread, max(0.0, quiet - promise.latency - promise.period))
        late_by, troubles = self._punctuality.verdict(self._tolerances, undecoded, unread)
        if quiet > patience + max(unread, *self._punctuality.reported()):
            if self._pinged_ns >= self._arrived_ns:
                return "stalled", 0.0, {"stalled": "the sensor is getting no samples"}
            return "stalled", 0.0, {"silent": "no samples are coming, nor any word from the sensor"}
        return "late" if late_by else "live", late_by, troubles


def _bound_text(header: Header) -> str:
    if header.bitrate is not None:
        return f"{header.bitrate:g} bit/s"
    # Status channels are always exact, which says nothing about the stream.
    pairs = zip(header.channels, header.bounds, strict=True)
    bounds = Counter(str(bound) for channel, bound in pairs if channel.kind != "status")
    commonest = ", ".join(text for text, _ in bounds.most_common(3))
    return (commonest or "lossless") + (", …" if len(bounds) > 3 else "")
