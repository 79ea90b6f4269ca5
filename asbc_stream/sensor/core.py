"""All that a sensor does to samples, with no thread, socket or clock: it is handed the time.

Samples flow one way: intake, then the live coder, the ring, the triggers and the meters.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from asbc_stream.block import Block
from asbc_stream.codec import Encoder
from asbc_stream.codec.floors import describe_floors
from asbc_stream.codec.header import Floors
from asbc_stream.codec.layout import cycle_samples
from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.event import Event
from asbc_stream.link.messages import Mode, Tune
from asbc_stream.link.records import EventLane, Record, notice
from asbc_stream.meters.circuits import CircuitSettings
from asbc_stream.meters.triggers import Triggers, TriggerSettings
from asbc_stream.sensor.bursts import Bursts, Sink
from asbc_stream.sensor.intake import Intake
from asbc_stream.sensor.live import LiveCoder
from asbc_stream.sensor.ring import DEFAULT_MAX_BYTES, Ring
from asbc_stream.sensor.timing.timekeeper import Basis
from asbc_stream.sensor.tuning import describe, tuned

_STALL_SECONDS = 1.0  # past when the next block was due, triggers report what they have seen
_MAX_DETAIL = 1000  # characters; an event has a size limit


class Core:
    """`now` is in seconds on any steady clock. `resumed_ns` is where an earlier run left off."""

    def __init__(
        self,
        session: int,
        coding: Coding,
        mode: Mode,
        send: Callable[[list[Record]], None],
        burst_sink: Sink,
        *,
        ring_seconds: float,
        ring_bytes: int = DEFAULT_MAX_BYTES,
        triggers: TriggerSettings | None = None,
        resumed_ns: int | None = None,
        live: LiveCoder | None = None,
        max_lag: float | None = None,
        measure: Callable[[Block, float], None] = lambda block, now: None,
        circuits: Sequence[CircuitSettings] = (),
    ) -> None:
        self.mode = mode
        self.samples = self.gaps = self.events = 0
        self.live = live or LiveCoder(session, coding)
        self._send, self._event_lane = send, EventLane(session)
        self._intake = Intake(coding.line_frequency, resumed_ns, max_lag)
        around = triggers or TriggerSettings()
        least_seconds = around.before + around.after + _STALL_SECONDS
        self._ring, self._ring_seconds = Ring(ring_seconds, ring_bytes, least_seconds), ring_seconds
        self.bursts = Bursts(self._ring, burst_sink)
        self._trigger_settings, self._measure, self._circuits = triggers, measure, circuits
        self._triggers: Triggers | None = None
        self._latest: Block | None = None
        self._stalled_at = math.inf
        self._floors: Floors = ()

    @property
    def deadline(self) -> float:
        """When samples that are held must go, even if no more come."""
        return min(self._intake.deadline(self.live.coding.latency), self.live.deadline)

    def push(self, block: Block, now: float, basis: Basis = "exact", clock_ns: int = 0) -> None:
        """`clock_ns` is the host's clock at `now`, which only the basis "host" needs."""
        if not len(block):
            return
        self.samples += len(block)
        self._stalled_at = now + len(block) / block.rate + _STALL_SECONDS
        arrived = min(now, self._intake.held_since)
        latency = self.live.coding.latency
        self._take(self._intake.push(block, now, latency, basis, clock_ns), arrived, now)

    def tick(self, now: float) -> None:
        """All that cannot wait for the next push of a source that has stalled."""
        arrived = min(now, self._intake.held_since)
        self._take(self._intake.release(now, self.live.coding.latency), arrived, now)
        if now >= self.live.deadline:
            self._send(self.live.flush())
        self.report(self.live.steer(now))
        if now >= self._stalled_at:
            self._stalled_at = math.inf
            self._watch_the_rest(now)
            self._flush_triggers(now)
        self.bursts.cut(now)

    def admit(self, now: float) -> None:
        """Stop waiting to learn the time and the line frequency of the samples pushed so far."""
        arrived = min(now, self._intake.held_since)
        self._take(self._intake.flush(), arrived, now)

    def flush(self, now: float) -> None:
        """Send the samples that are held."""
        self.admit(now)
        self._send(self.live.flush())

    def finish(self, now: float) -> None:
        """There are no more samples: send what is held, with any event or burst under way."""
        self.flush(now)
        self._watch_the_rest(now)
        self._finish_triggers(now)
        self.bursts.cut(math.inf)

    def report(self, events: Iterable[Event]) -> None:
        for event in events:
            self.gaps += event.kind == "gap"
            self.events += event.kind != "gap" and not event.is_end
            self._send([self._event_lane.record(event)])

    def tune(self, tune: Tune) -> str:
        """Say what now holds, or raise SettingsError with nothing changed."""
        coding = tuned(self.live.coding, tune)
        if self._latest is None:
            raise SettingsError("it has no samples yet, to check the change against")
        if tune.mode not in (None, "continuous") and not self._ring_seconds:
            raise SettingsError(f"with ring_seconds 0 it would send nothing in {tune.mode} mode")
        Encoder.for_block(self._latest, coding)  # raises before anything has changed
        self._send(self.live.recode(coding))
        self.mode = tune.mode or self.mode
        text = describe(coding, self.mode)[:_MAX_DETAIL]
        self.report([notice("tuned", self._latest.end_ns, text)])
        return text

    def _take(self, blocks: list[Block], arrived: float, now: float) -> None:
        self.report(self._intake.take_events())
        for block in blocks:
            if self._latest and block.line_frequency != self._latest.line_frequency:
                if not self._latest.line_frequency:
                    self._triggers = None  # what they saw of a dead line is no event
                self._finish_triggers(now)
            if self.mode == "continuous":
                self._send(self.live.push(self._codable(block), arrived))
                self._report_floors(block.end_ns)
            self._latest = block
            self._ring.push(block)
            for measurable in self._intake.measurable(block):
                self._watch(measurable, now)
        self.bursts.cut(now)
        for block in blocks:
            self._measure(block, now)

    def _report_floors(self, time_ns: int) -> None:
        header = self.live.header
        if header and header.floors and header.floors != self._floors:
            self._floors = header.floors
            self.report([notice("floor", time_ns, describe_floors(header)[:_MAX_DETAIL])])

    def _codable(self, block: Block) -> Block:
        """A line found to have a longer cycle than the latency is coded sample by sample."""
        cycle = cycle_samples(block.rate, block.line_frequency or 0)
        fits = cycle <= self.live.coding.latency * block.rate + 1
        return block if fits or not self._intake.detects else replace(block, line_frequency=0.0)

    def _watch(self, block: Block, now: float) -> None:
        asked = self.mode == "continuous" and self._trigger_settings is not None
        if not (asked or self.mode == "triggered"):
            self._finish_triggers(now)
            return
        if self._triggers is None:
            settings = self._trigger_settings or TriggerSettings()
            self._triggers = Triggers(
                settings, block.line_frequency or 0.0, circuits=self._circuits
            )
        self._report_triggered(self._triggers.push(block), now)

    def _watch_the_rest(self, now: float) -> None:
        for block in self._intake.take_unmeasured():
            self._watch(block, now)

    def _flush_triggers(self, now: float) -> None:
        self._report_triggered(self._triggers.flush() if self._triggers else [], now)

    def _finish_triggers(self, now: float) -> None:
        self._report_triggered(self._triggers.finish() if self._triggers else [], now)
        self._triggers = None

    def _report_triggered(self, events: list[Event], now: float) -> None:
        self.report(events)
        for event in events:
            self.bursts.around(event, now)
