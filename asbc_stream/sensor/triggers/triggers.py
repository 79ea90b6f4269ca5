"""Feeds a stream's blocks through a meter, a watch for each chosen channel, and the reporter."""

import numpy as np

from asbc_stream.block import Block
from asbc_stream.event import Event
from asbc_stream.operations.meters import PhasorMeter, Readings, WaveformMeter
from asbc_stream.sensor.triggers.choice import choose
from asbc_stream.sensor.triggers.detectors import FrequencyWatch, LevelWatch
from asbc_stream.sensor.triggers.reporter import Reporter
from asbc_stream.sensor.triggers.settings import TriggerSettings
from asbc_stream.timebase import duration_ns

_BATCH_SECONDS = 0.1  # NumPy's cost is in its calls, so small blocks are gathered first
_BATCH_VALUES = 1 << 16  # and large ones are cut, to bound the memory
_MIN_CYCLE_SAMPLES = 4
_WAVEFORM_LAG = 4  # half cycles in the meter's window
_PHASOR_LAG_SECONDS = 0.06  # about what a PMU's own filter takes


class Triggers:
    """`line_frequency` is 0 for PMU data; None takes it from the blocks."""

    def __init__(self, settings: TriggerSettings, line_frequency: float | None = None) -> None:
        self._settings, self._line_frequency = settings, line_frequency
        self._reporter = Reporter(settings)
        self._last: Block | None = None
        self._origin_ns = 0
        self._meter: WaveformMeter | PhasorMeter | None = None
        self._columns: list[int] = []
        self._watches: list[tuple[str, LevelWatch | FrequencyWatch]] = []
        self._waiting: list[np.ndarray] = []
        self._waiting_rows = 0

    @property
    def suppressed(self) -> int:
        """How many events the rate limit has held back."""
        return self._reporter.suppressed

    def push(self, block: Block) -> list[Event]:
        """Events come about 0.4 s of signal after they begin, and before their `end_ns`."""
        if not len(block) or not self._settings.kinds:
            return []
        events = []
        if self._last is None or not block.follows(self._last):
            events = self._analyse()
            self._start_run(block)
        self._last = block
        if self._meter:
            self._waiting.append(block.samples[:, self._columns])
            self._waiting_rows += len(block)
            if self._waiting_rows >= _BATCH_SECONDS * block.rate:
                events += self._analyse()
        return events

    def flush(self) -> list[Event]:
        """The source has ended or stalled: report what has been seen."""
        return self._analyse() + self._reporter.flush()

    def _start_run(self, block: Block) -> None:
        line = block.line_frequency if self._line_frequency is None else self._line_frequency
        waveform = bool(line) and block.samples.dtype.kind != "c"
        choices = choose(block.channels, self._settings.channels, waveform)
        self._origin_ns, self._columns = block.start_ns, [choice.column for choice in choices]
        if not choices or (line and waveform and block.rate < _MIN_CYCLE_SAMPLES * line):
            self._meter = None
            return
        earlier = self._meter
        if line and waveform:
            self._meter, lag = WaveformMeter(block.rate, line, len(choices)), _WAVEFORM_LAG
        else:
            self._meter = PhasorMeter(block.rate)
            lag = max(1, round(_PHASOR_LAG_SECONDS / self._meter.step_seconds))
        step = self._meter.step_seconds
        # References carry over a gap, and over the small changes of a rate that tracks the grid.
        same_channels = self._last is not None and self._last.channels == block.channels
        if same_channels and earlier and abs(earlier.step_seconds / step - 1) < 0.05:
            for _, watch in self._watches:
                watch.interrupt()
            return
        self._watches = []
        for column, min_purity in choices:
            channel = block.channels[column]
            watch = (
                FrequencyWatch(self._settings)
                if channel.kind == "frequency"
                else LevelWatch(self._settings, step, lag, min_purity)
            )
            self._watches.append((channel.name, watch))

    def _analyse(self) -> list[Event]:
        if not (self._waiting and self._meter and self._last):
            return []
        samples = np.concatenate(self._waiting)
        self._waiting, self._waiting_rows = [], 0
        events = []
        rows = max(1, _BATCH_VALUES // samples.shape[1])
        for start in range(0, len(samples), rows):
            part = samples[start : start + rows]
            with np.errstate(all="ignore"):  # missing samples make NaN readings, which are skipped
                readings = self._meter.push(part.astype(np.result_type(part, np.float64)))
            if readings:
                events += self._watch(readings, self._last.rate)
        return events

    def _watch(self, readings: Readings, rate: float) -> list[Event]:
        events = []
        steps = np.stack(readings[1:], axis=-1).tolist()
        for row, step in zip(readings.rows.tolist(), steps, strict=True):
            time_ns = self._origin_ns + duration_ns(row, rate)
            events += self._reporter.advance(time_ns)
            for (name, watch), reading in zip(self._watches, step, strict=True):
                for finding in watch.step(*reading):
                    self._reporter.note(finding, name, time_ns)
        return events
