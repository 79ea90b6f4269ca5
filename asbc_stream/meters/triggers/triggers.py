"""Feeds a stream's blocks, run by run, through the watches and the reporter."""

from collections.abc import Iterable, Sequence

import numpy as np

from asbc_stream.block import Block
from asbc_stream.endings import joined
from asbc_stream.event import Event
from asbc_stream.meters.circuits import CircuitSettings
from asbc_stream.meters.line import LineLabeller
from asbc_stream.meters.runs import LEAST_CYCLE_SAMPLES
from asbc_stream.meters.triggers.choice import choose
from asbc_stream.meters.triggers.reporter import Reporter
from asbc_stream.meters.triggers.settings import TriggerSettings
from asbc_stream.meters.triggers.watches import Watches
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, samples_in

_BATCH_SECONDS = 0.04  # NumPy's cost is in its calls, so small blocks are gathered first
_BATCH_VALUES = 1 << 16  # and large ones are cut, to bound the memory
_FASTEST_PMU = 240  # real samples that come faster may be a waveform whose frequency is not known
_TRACKING = 0.05  # a rate that follows the grid's frequency stays within this of its first
_ROUNDING_NS = 1000
# Time that goes back or on by more than this is another clock's, or another story.
_FARTHEST_BACK_NS, _FARTHEST_ON_NS = NS_PER_SECOND, 3600 * NS_PER_SECOND


class Triggers:
    """Gives alarms and their ends, which `asbc_stream.endings` joins.

    `line_frequency` is 0 for PMU data; None takes it from the blocks, where it may change.
    """

    def __init__(
        self,
        settings: TriggerSettings,
        line_frequency: float | None = None,
        limited: bool = True,
        circuits: Sequence[CircuitSettings] = (),
    ) -> None:
        self._settings, self._line_frequency = settings, line_frequency
        self._circuits = tuple(circuits)
        self._reporter = Reporter(settings, limited)
        self._last: Block | None = None
        self._watches: Watches | None = None
        self._readable = False  # this run
        self._rows = 0  # of this run, so far
        self._anchor = (0, 0)  # a row of this run, and its time
        self._waiting: list[np.ndarray] = []
        self._waiting_rows = 0

    @property
    def suppressed(self) -> int:
        """How many events the rate limit has held back."""
        return self._reporter.suppressed

    def push(self, block: Block) -> list[Event]:
        if not len(block) or not self._settings.kinds:
            return []
        events = self._join(block)
        self._last = block
        self._rows += len(block)
        if self._watches and self._readable:
            self._waiting.append(block.samples[:, self._watches.columns])
            self._waiting_rows += len(block)
            if self._waiting_rows >= _BATCH_SECONDS * block.rate:
                events += self._analyse()
        return events

    def flush(self) -> list[Event]:
        """The source has stalled: report what has been seen."""
        return self._analyse() + self._reporter.take(at_once=True)

    def finish(self) -> list[Event]:
        """The source has ended: report also how far the disturbances that still last have gone."""
        events = self._analyse() + self._reporter.finish()
        self._last = self._watches = None
        return events

    def _line(self, block: Block) -> float | None:
        """0 for phasors and magnitudes, and None while there is no telling."""
        if block.samples.dtype.kind == "c":
            return 0.0
        if self._line_frequency is not None:
            return self._line_frequency
        return block.line_frequency or (0.0 if block.rate <= _FASTEST_PMU else None)

    def _join(self, block: Block) -> list[Event]:
        """Make ready for a block, ending the run or the story if it does not carry them on."""
        last, line = self._last, self._line(block)
        step_ns = block.start_ns - last.end_ns if last else 0
        if (
            last is None
            or (last.channels, self._line(last)) != (block.channels, line)
            or not -_FARTHEST_BACK_NS < step_ns < _FARTHEST_ON_NS
        ):
            events = self.finish()
            choices = choose(block.channels, self._settings, line != 0, self._circuits)
            if choices and line is not None:
                self._watches = Watches(self._settings, choices, line, self._reporter.note)
            self._start_run(block, line)
            return events
        unbroken = samples_in(step_ns, block.rate) == 0
        moved_ns = block.start_ns - self._time_ns(self._rows, last.rate)
        if block.rate == last.rate and unbroken and abs(moved_ns) < _ROUNDING_NS:
            return []
        events, watches = self._analyse(), self._watches
        if (
            unbroken
            and watches
            and self._readable
            and abs(block.rate / watches.rate - 1) < _TRACKING
        ):
            watches.track(block.rate)
            self._anchor = (self._rows, block.start_ns)
        else:
            self._start_run(block, line)
        return events

    def _start_run(self, block: Block, line: float | None) -> None:
        self._rows, self._anchor = 0, (0, block.start_ns)
        self._readable = block.rate >= LEAST_CYCLE_SAMPLES * (line or 0)
        if self._watches and self._readable:
            self._watches.restart(block.rate)
            self._reporter.lag_ns = self._watches.pace.lag_ns

    def _time_ns(self, row: int, rate: float) -> int:
        return self._anchor[1] + duration_ns(row - self._anchor[0], rate)

    def _analyse(self) -> list[Event]:
        if not (self._waiting and self._watches and self._last):
            return []
        samples = np.concatenate(self._waiting)
        self._waiting, self._waiting_rows = [], 0
        events = []
        rows = max(1, _BATCH_VALUES // samples.shape[1])
        for start in range(0, len(samples), rows):
            for row, readings, departures in self._watches.read(samples[start : start + rows]):
                time_ns = self._time_ns(row, self._last.rate)
                self._reporter.advance(time_ns)
                self._watches.step(time_ns, readings, departures)
                events += self._reporter.take()
        return events


def find_events(
    blocks: Iterable[Block],
    settings: TriggerSettings | None = None,
    *,
    line_frequency: float | None = None,
    circuits: Sequence[CircuitSettings] = (),
) -> list[Event]:
    """The finished events of a recording, oldest first, with no rate limit."""
    triggers = Triggers(settings or TriggerSettings(), line_frequency, False, circuits)
    lines, records = LineLabeller(line_frequency), []
    for block in filter(len, blocks):
        for known in (
            [*lines.flush(), block] if block.samples.dtype.kind == "c" else lines.push(block)
        ):
            records += triggers.push(known)
    for known in lines.flush():
        records += triggers.push(known)
    return joined(records + triggers.finish())
