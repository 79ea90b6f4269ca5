"""Sustained oscillations of a voltage's magnitude or phase, from their spectra.

What is analysed is each reading's change from the last. In that, a slow drift is nearly constant,
and the edge of a sag is a few outliers, which are left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asbc_stream.meters.triggers.conditions import REARM, Condition, Note, Place
from asbc_stream.timebase import NS_PER_SECOND


class _Band(NamedTuple):
    seconds: float  # of its window: about four cycles of its lowest frequency
    lowest_hz: float
    highest_hz: float


_BANDS = (_Band(2, 2.0, math.inf), _Band(8, 0.5, 2.2), _Band(18, 0.22, 0.55), _Band(40, 0.09, 0.24))
_HISTORY_SECONDS = 80
_LOOKS = 4  # in the length of a window
_HIGHEST = 0.46  # of the readings' rate; nearer to half of it, the size cannot be told
_PADDING = 4
_MOST_MISSING = 0.25
_OUTLIER = 5.0  # times the upper quartile of the changes' sizes
_PROMINENCE = 5.0  # times the median of the spectrum nearby
_SUSTAINED = 0.7  # of its greatest size, in the window's last half; what rings down has less
_GROWING = 0.4  # and in the first half
_LEAST_SWING_HZ = 0.005  # a grid's frequency always wanders, which at 0.1 Hz is much phase
_ONE_SIDED = 2.5  # one sideband this far above the other is a tone, not a modulation


@dataclass(slots=True)
class _Found:
    """An oscillation that lasts, and the series that shows it best."""

    series: int
    hertz: float
    size: float
    scale: float = 1.0  # from that size to a tone's own
    conditions: list[Condition] = field(default_factory=list)


class OscillationWatch:
    """Follows two series for each place: the logarithm of its magnitude, and its phase."""

    def __init__(
        self,
        places: list[Place],
        note: Note,
        limit: float,
        step_seconds: float,
        line_frequency: float,
        gain: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._places, self._note, self._limit = places, note, limit
        self.step_seconds, self._line, self._meter_gain = step_seconds, line_frequency, gain
        # A cycle of an odd number of samples is read more than twice. But the meter is blind at
        # the line frequency, where an offset and the second harmonic beat.
        self._highest_hz = _HIGHEST * min(1 / step_seconds, 2 * line_frequency or math.inf)
        self._length = math.ceil(_HISTORY_SECONDS / step_seconds)
        self._changes = np.full((self._length, 2 * len(places)), np.nan, np.float32)
        self._count = 0
        self._now_ns: int | None = None
        self._bands = [
            (band, round(band.seconds / step_seconds))
            for band in _BANDS
            if band.lowest_hz * step_seconds < _HIGHEST
        ]
        self._found: dict[_Band, _Found] = {}

    def step(self, time_ns: int, changes: list[float]) -> None:
        """`changes` are those of the two series of each place in turn, or NaN."""
        passed = 0 if self._now_ns is None else (time_ns - self._now_ns) / NS_PER_SECOND
        missing = min(max(0, round(passed / self.step_seconds) - 1), self._length)
        if missing:
            self._changes[(self._count + np.arange(missing)) % self._length] = np.nan
        self._changes[(self._count + missing) % self._length] = changes
        self._count, self._now_ns = self._count + missing + 1, time_ns
        for band, steps in self._bands:
            if self._count >= steps and self._count % max(1, steps // _LOOKS) == 0:
                if band in self._found:
                    self._follow(band, steps, time_ns)
                else:
                    self._search(band, steps, time_ns)

    def stop(self) -> None:
        """The readings will come at another rate, so what lasts can be followed no further."""
        for found in self._found.values():
            for condition in found.conditions:
                condition.ended_ns, condition.end_unseen = condition.seen_ns, True

    def _search(self, band: _Band, steps: int, time_ns: int) -> None:
        changes = self._last(steps)
        present = np.isnan(changes).mean(axis=1) <= _MOST_MISSING
        changes = _cleaned(changes)
        hertz = np.fft.rfftfreq(_PADDING * steps, self.step_seconds)
        spectra = np.abs(np.fft.rfft(changes * _hann(steps), _PADDING * steps))
        highest = min(band.highest_hz, self._highest_hz)
        bins = np.flatnonzero((hertz >= band.lowest_hz) & (hertz <= highest))
        heights = spectra[:, bins]
        peaks = (heights > spectra[:, bins - 1]) & (heights >= spectra[:, bins + 1])
        sizes = heights / self._gain(hertz[bins])
        peaks &= (sizes > self._limit) & present[:, None]
        peaks[1::2] &= sizes[1::2] * hertz[bins] > _LEAST_SWING_HZ
        shown: dict[int, _Found] = {}
        for series in np.flatnonzero(peaks.any(axis=1)).tolist():
            at = bins[np.argmax(heights[series] * peaks[series])]
            if _prominent(spectra[series], at):
                exact = (at + _vertex(*spectra[series, at - 1 : at + 2])) * hertz[1]
                first, middle, last = self._sizes(changes[series], exact)
                greatest = max(first, middle, last)
                if last > max(_SUSTAINED * greatest, self._limit) and first > _GROWING * greatest:
                    shown[series] = _Found(series, float(exact), last)
        if shown:
            self._begin(band, steps, time_ns, shown, changes)

    def _begin(
        self, band: _Band, steps: int, time_ns: int, shown: dict[int, _Found], changes: np.ndarray
    ) -> None:
        # The size is told of the magnitude where that shows it.
        found = max(shown.values(), key=lambda each: (each.series % 2 == 0, each.size))
        self._found[band] = found
        began_ns = time_ns - self._age_ns(found, steps, rising=True)
        frequency, found.scale = self._as_tone(found, changes) or (found.hertz, 1.0)
        for place in dict.fromkeys([found.series // 2, *(series // 2 for series in shown)]):
            condition = Condition("oscillation", self._places[place], began_ns, time_ns)
            condition.frequency = frequency
            found.conditions.append(condition)
            self._note(condition)
        self._grow(found)

    def _follow(self, band: _Band, steps: int, time_ns: int) -> None:
        found = self._found[band]
        changes = self._last(steps)[found.series : found.series + 1]
        if _MOST_MISSING < np.isnan(changes).mean() < 1:
            return
        series = _cleaned(changes)[0]
        # Its frequency may wander.
        nearby = np.maximum(found.hertz + np.linspace(-1, 1, 9) / band.seconds, band.lowest_hz)
        hertz = float(nearby[np.argmax(np.abs(self._amplitudes(series, nearby)))])
        _, middle, last = self._sizes(series, hertz)
        floor = max(self._limit, _LEAST_SWING_HZ / hertz * (found.series % 2))
        if last > REARM * floor:
            found.hertz = hertz
            if last > _SUSTAINED * middle:
                found.size = min(middle, last)
                self._grow(found)
            for condition in found.conditions:
                condition.seen_ns = time_ns
            return
        ended_ns = time_ns - self._age_ns(self._found.pop(band), steps, rising=False)
        for condition in found.conditions:
            condition.ended_ns = max(ended_ns, condition.began_ns)

    def _grow(self, found: _Found) -> None:
        lead, size = found.conditions[0], found.size * found.scale
        if size > lead.value:
            lead.value = lead.severity = size
            words = f"{math.degrees(size):.2f}° of phase" if found.series % 2 else f"{size:.2%}"
            lead.words = f"{words} at {lead.frequency:.3g} Hz"

    def _as_tone(self, found: _Found, changes: np.ndarray) -> tuple[float, float] | None:
        """A tone beside the fundamental shows as a beat with it. Gives its frequency and scale."""
        at, hertz = found.series // 2 * 2, np.array([found.hertz])
        magnitude, phase = (self._amplitudes(changes[at + n], hertz)[0] for n in (0, 1))
        above, below = abs(magnitude + 1j * phase), abs(magnitude - 1j * phase)
        slow = found.hertz < _BANDS[0].lowest_hz  # a machine's swing may look one-sided too
        if not self._line or slow or max(above, below) < _ONE_SIDED * min(above, below):
            return None
        turn = float(np.nanmedian(self._last(changes.shape[1])[at + 1]))
        fundamental = self._line + turn / (math.tau * self.step_seconds)
        scale = max(above, below) / 2 / abs(phase if found.series % 2 else magnitude)
        return fundamental + math.copysign(found.hertz, above - below), float(scale)

    def _age_ns(self, found: _Found, steps: int, rising: bool) -> int:
        """How long ago its size last passed half of what it is, or was."""
        count = min(self._count, 2 * steps)
        series = _cleaned(self._last(count)[found.series : found.series + 1], keep=True)[0]
        cycles = math.ceil(found.hertz * steps * self.step_seconds / (2 * _LOOKS))
        width = min(count, round(cycles / found.hertz / self.step_seconds))
        turned = series * np.exp(
            -1j * math.tau * found.hertz * self.step_seconds * np.arange(count)
        )
        sums = np.r_[0, np.cumsum(turned)]
        sizes = 2 * np.abs(sums[width:] - sums[:-width]) / width / self._gain(np.array(found.hertz))
        before = np.flatnonzero((sizes < found.size / 2) == rising)
        age = count - before[-1] - width / 2 if len(before) else count
        return round(age * self.step_seconds * NS_PER_SECOND)

    def _sizes(self, series: np.ndarray, hertz: float) -> list[float]:
        """In the first, the middle and the last half of a window."""
        half, at = len(series) // 2, np.array([hertz])
        halves = (series[start : start + half] for start in (0, half // 2, len(series) - half))
        return [float((abs(self._amplitudes(each, at)) / self._gain(at))[0]) for each in halves]

    def _amplitudes(self, series: np.ndarray, hertz: np.ndarray) -> np.ndarray:
        turns = np.outer(hertz * self.step_seconds, np.arange(len(series)))
        return np.asarray((np.exp(-1j * math.tau * turns) * series * _hann(len(series))).sum(-1))

    def _gain(self, hertz: np.ndarray) -> np.ndarray:
        """Of the meter, and of taking changes."""
        return np.asarray(2 * np.sin(np.pi * hertz * self.step_seconds) * self._meter_gain(hertz))

    def _last(self, steps: int) -> np.ndarray:
        """Shaped (series, steps)."""
        return self._changes[np.arange(self._count - steps, self._count) % self._length].T


def _cleaned(changes: np.ndarray, keep: bool = False) -> np.ndarray:
    """About their mean, with 0 for what is missing and, unless they are kept, for outliers."""
    known = np.isfinite(changes)
    if not keep:
        sizes = np.where(known, np.abs(_about_mean(changes, known)), 0)
        rank = 3 * changes.shape[1] // 4
        known &= sizes <= _OUTLIER * np.partition(sizes, rank, axis=1)[:, rank, None]
    return _about_mean(changes, known)


def _about_mean(changes: np.ndarray, known: np.ndarray) -> np.ndarray:
    total = np.where(known, changes, 0).sum(axis=1, keepdims=True, dtype=float)
    return np.where(known, changes - total / np.maximum(known.sum(axis=1, keepdims=True), 1), 0)


def _hann(steps: int) -> np.ndarray:
    """Scaled so that a sinusoid's peak in the spectrum is its amplitude."""
    return np.sin(np.pi * (np.arange(steps) + 0.5) / steps) ** 2 * 4 / steps


def _prominent(spectrum: np.ndarray, at: int) -> bool:
    lobe, reach = 2 * _PADDING, 10 * _PADDING
    below, above = spectrum[max(0, at - reach) : at - lobe], spectrum[at + lobe : at + reach]
    # The edge of a slope stands above one side only.
    sides = max(np.median(below), np.median(above))
    return bool(spectrum[at] > _PROMINENCE * max(np.median(np.r_[below, above]), sides / 2))


def _vertex(before: float, peak: float, after: float) -> float:
    """Of the parabola through three bins, from the middle one."""
    return (before - after) / (2 * (before - 2 * peak + after))
