"""A meter, and a watch on each chosen channel of one stream."""

import math
from collections.abc import Iterator

import numpy as np

from asbc_stream.meters.triggers.choice import Choice
from asbc_stream.meters.triggers.conditions import Note
from asbc_stream.meters.triggers.detectors import (
    BreakerWatch,
    CurrentWatch,
    FrequencyWatch,
    LevelWatch,
    Pace,
)
from asbc_stream.meters.triggers.levels import PhasorLevels, WaveformLevels
from asbc_stream.meters.triggers.oscillations import OscillationWatch
from asbc_stream.meters.triggers.settings import TriggerSettings
from asbc_stream.meters.triggers.transients import MIN_CYCLE_SAMPLES, Departures

_WAVEFORM_LAG = 4  # half cycles in the meter's window
_PHASOR_LAG_SECONDS = 0.06  # about what a PMU's own filter takes
_Watch = LevelWatch | CurrentWatch | FrequencyWatch


class Watches:
    """What they have learnt, and the conditions that hold, carry over from one run to the next.

    `line_frequency` is 0 for phasors. Samples are to have the channels in `columns`.
    """

    def __init__(
        self, settings: TriggerSettings, choices: list[Choice], line_frequency: float, note: Note
    ) -> None:
        self._settings, self._line, self._note = settings, line_frequency, note
        choices = sorted(
            choices, key=lambda each: ("level", "frequency", "current").index(each.watch)
        )
        self.columns = [choice.column for choice in choices]
        self._watches = [self._watch_for(choice) for choice in choices]
        self._levels = [watch for watch in self._watches if isinstance(watch, LevelWatch)]
        self._frequencies = [watch for watch in self._watches if isinstance(watch, FrequencyWatch)]
        self._swinging = [choice.place for choice in choices if choice.watch != "current"]
        self._circuits: dict[int, list[LevelWatch]] = {}
        for choice, watch in zip(choices, self._levels, strict=False):
            self._circuits.setdefault(choice.place.circuit, []).append(watch)
        poles: dict[int, list[CurrentWatch]] = {}
        for each in self._watches:
            if isinstance(each, CurrentWatch):
                poles.setdefault(each.place.circuit, []).append(each)
        # A lone current that stops is as likely an appliance that was switched off.
        self._breakers = [BreakerWatch(each, note) for each in poles.values() if len(each) == 3]
        self._oscillations: OscillationWatch | None = None

    def restart(self, rate: float) -> None:
        """A run begins."""
        self.rate, line, kinds = rate, self._line, self._settings.kinds
        self._meter: WaveformLevels | PhasorLevels
        self._departures = None
        if line:
            self._meter, lag = WaveformLevels(rate, line, len(self.columns)), _WAVEFORM_LAG
            if "transient" in kinds and self._levels and rate >= MIN_CYCLE_SAMPLES * line:
                cycle_rows = round(rate / line)
                self._departures = Departures(cycle_rows, self._meter.step_rows, len(self._levels))
        else:
            self._meter = PhasorLevels(rate)
            lag = max(1, round(_PHASOR_LAG_SECONDS / self._meter.step_seconds))
        step = self._meter.step_seconds
        self.pace = Pace(step, lag, line)
        for watch in self._watches:
            watch.restart(self.pace)
        self._earlier = [(math.nan, math.nan)] * len(self._levels)
        known = self._oscillations and math.isclose(
            self._oscillations.step_seconds, step, rel_tol=0.01
        )
        if "oscillation" in kinds and self._swinging and not known:
            if self._oscillations:
                self._oscillations.stop()
            limit, gain = self._settings.oscillation, self._meter.gain
            self._oscillations = OscillationWatch(
                self._swinging, self._note, limit, step, line, gain
            )

    def track(self, rate: float) -> None:
        """The run goes on at a rate that follows the grid's frequency."""
        for watch in self._watches:
            watch.pace = self.pace._replace(tracked_hz=self._line * (rate / self.rate - 1))

    def read(self, samples: np.ndarray) -> Iterator[tuple[int, list, list]]:
        """The row, the readings and the departures of each step that `samples` complete."""
        with np.errstate(all="ignore"):  # missing samples make NaN readings, which are skipped
            readings = self._meter.push(samples.astype(np.result_type(samples, np.float64)))
            if self._departures:
                self._departures.push(samples[:, : len(self._levels)])
            if not readings:
                return iter(())
            rows = readings.rows.tolist()
            departures: list = [[]] * len(rows)
            if self._departures:
                departures = self._departures.take(readings.rows).tolist()
        return zip(rows, np.stack(readings[1:], axis=-1).tolist(), departures, strict=True)

    def step(self, time_ns: int, readings: list, departures: list) -> None:
        for watch, reading in zip(self._watches, readings, strict=True):
            watch.step(time_ns, reading)
        self._find_interruptions()
        for breaker in self._breakers:
            breaker.step()
        row_ns = 1e9 / self.rate
        for level, (height, noise, first, last) in zip(self._levels, departures, strict=False):
            peak = math.sqrt(2) * level.reference if level.alive else math.nan
            first_ns, last_ns = time_ns + int(first * row_ns), time_ns + int(last * row_ns)
            level.transients.step(height / peak, noise / peak, first_ns, last_ns)
        if self._oscillations:
            self._oscillations.step(time_ns, self._changes(readings))

    def _watch_for(self, choice: Choice) -> _Watch:
        if choice.watch == "level":
            return LevelWatch(self._settings, choice.place, self._note, choice.min_purity)
        kind = CurrentWatch if choice.watch == "current" else FrequencyWatch
        return kind(self._settings, choice.place, self._note)

    def _find_interruptions(self) -> None:
        limit = self._settings.interruption
        for circuit in self._circuits.values():
            for watch in circuit:
                if watch.sag.holding and all(w.ratio < limit for w in circuit if w.reference):
                    watch.sag.holding.interruption = True

    def _changes(self, readings: list) -> list[float]:
        """Of the logarithm of each magnitude and of each phase, since the last step."""
        changes: list[float] = []
        for at, watch in enumerate(self._levels):
            _, angle, _, _, magnitude, *_ = readings[at]
            now = (math.log(magnitude), angle) if watch.alive and magnitude else (math.nan,) * 2
            before, self._earlier[at] = self._earlier[at], now
            changes += (now[0] - before[0], math.remainder(now[1] - before[1], math.tau))
        for each in self._frequencies:
            changes += (math.nan, math.tau * each.deviation * self.pace.step_seconds)
        return changes
