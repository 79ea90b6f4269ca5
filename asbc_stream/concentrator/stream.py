"""What a concentrator knows of one stream. No I/O or clock."""

import math
from collections import Counter

from asbc_stream.block import Gap
from asbc_stream.channel import uncoded_row_bytes
from asbc_stream.codec import Header, Timeline
from asbc_stream.concentrator.audience import View
from asbc_stream.concentrator.status import StreamStatus
from asbc_stream.event import Event
from asbc_stream.link.messages import Hello, Mode
from asbc_stream.link.records import EventLane, Lane, Record, new_session
from asbc_stream.timebase import NS_PER_SECOND

_CLOCK_SECONDS = 50.0  # a little less than the time between a quiet sensor's readings
_AVERAGE_SECONDS = 30.0
_STALL_SECONDS = 3.0  # beyond twice the latency
_CONFLICT_SECONDS = 30.0  # a refused sensor tries again far more often than this


class Stream:
    """One name, across its sensor's connections and restarts."""

    def __init__(self, name: str, end_ns: int | None) -> None:
        self.name, self.end_ns = name, end_ns
        self.view = View(name)
        self.view.playback.stored_until_ns = end_ns
        self.own_events = EventLane(new_session())
        self.header: Header | None = None
        self.connected, self.left_because = False, ""
        self.host, self.backlog = "", 0
        self.mode: Mode = "continuous"
        self.clock_offset, self.clock_wrong = 0.0, False
        self._session: int | None = None
        self._restart_from_ns: int | None = None
        self._header_frame, self._bound = b"", ""
        self._offsets, self._offsets_from_ns = [0.0, 0.0], 0  # the best of two periods
        self._offset_at_most: float | None = None  # by the first reading after a welcome
        self._contested_ns, self._contender = 0, ""
        self._joined_ns = self._arrived_ns = self._delay_ns = 0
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
        self._joined_ns = self._offsets_from_ns = clock_ns
        self._offsets = [-math.inf, -math.inf]
        self.read_clock(hello.clock_ns, clock_ns)
        self._offset_at_most = None

    def read_clock(self, sensor_ns: int, clock_ns: int) -> None:
        """A message that was held up makes a clock look slow, so the fastest of late counts."""
        offset = (sensor_ns - clock_ns) / NS_PER_SECOND
        if abs(clock_ns - self._offsets_from_ns) > _CLOCK_SECONDS * NS_PER_SECOND:
            self._offsets, self._offsets_from_ns = [self._offsets[1], offset], clock_ns
            self._offset_at_most = -math.inf
        if self._offset_at_most is None:
            self._offset_at_most = (sensor_ns - self._joined_ns) / NS_PER_SECOND
        self._offsets[1] = max(self._offsets[1], offset)
        self.clock_offset = max(self._offsets)

    def clock_is_off(self, tolerance: float) -> bool:
        """When a fleet returns, every reading may be held up. But none predates its welcome."""
        latest = max(self.clock_offset, self._offset_at_most or 0.0)
        return self.clock_offset > tolerance or latest < -tolerance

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

    def advance(self, record: Record, clock_ns: int) -> None:
        """The live edge has moved to this record."""
        size = len(record.data)
        if record.header != self._header_frame:
            timeline = Timeline()
            timeline.push(record.header)
            header = timeline.header
            assert header is not None
            self.header, self._header_frame = header, record.header
            self._bound = _bound_text(header)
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

    def note(self, event: Event) -> None:
        if event.kind != "gap":
            self._events += 1
            return
        self._gaps += 1
        self._gap_ns += event.end_ns - event.start_ns
        self.view.note(event)

    def status(self, clock_ns: int, watched: bool) -> StreamStatus:
        header, seen = self.header, self.header is not None
        patience = _STALL_SECONDS + (2 * max(header.latency, 1 / header.rate) if header else 10)
        quiet = (clock_ns - max(self._arrived_ns, self._joined_ns)) / NS_PER_SECOND
        stalled = self.mode == "continuous" and quiet > patience
        return StreamStatus(
            name=self.name,
            state=(
                ("offline" if self.left_because else "ended")
                if not self.connected
                else ("stalled" if stalled else "live" if self.mode == "continuous" else "idle")
            ),
            trouble=self._trouble(clock_ns, stalled),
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
            damaged=self.view.damaged,
            events=self._events,
            frames=self._frames,
            frame_bytes=self._frame_bytes,
            exact_bytes=self._exact_bytes,
            restarts=self._restarts,
            clock_offset=self.clock_offset,
            watched=watched,
        )

    def clock_text(self) -> str:
        side = "ahead" if self.clock_offset > 0 else "behind"
        return f"the sensor's clock is {abs(self.clock_offset):.1f} s {side}"

    def _contested(self, clock_ns: int) -> bool:
        return abs(clock_ns - self._contested_ns) < _CONFLICT_SECONDS * NS_PER_SECOND

    def _trouble(self, clock_ns: int, stalled: bool) -> str:
        if not self.connected:
            return self.left_because
        troubles = {
            "the sensor is getting no samples": stalled,
            f"a sensor at {self._contender} also claims this name": self._contested(clock_ns),
            self.clock_text(): self.clock_wrong,
        }
        return "; ".join(text for text, present in troubles.items() if present)


def _bound_text(header: Header) -> str:
    if header.bitrate is not None:
        return f"{header.bitrate:g} bit/s"
    # Status channels are always exact, which says nothing about the stream.
    pairs = zip(header.channels, header.bounds, strict=True)
    bounds = Counter(str(bound) for channel, bound in pairs if channel.kind != "status")
    commonest = ", ".join(text for text, _ in bounds.most_common(3))
    return (commonest or "lossless") + (", …" if len(bounds) > 3 else "")
