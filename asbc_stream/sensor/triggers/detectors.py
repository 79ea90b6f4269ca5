"""Readings to findings. Each watch follows one channel, and names a condition once, as it begins,
and again for as long as it lasts.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from asbc_stream.event import TriggerKind
from asbc_stream.sensor.triggers.settings import TriggerSettings

NOMINAL_FREQUENCIES = (0.0, 16.7, 50.0, 60.0, 400.0)  # 0: the channel holds the deviation
_REFERENCE_SECONDS = 60.0  # the sliding reference of IEC 61000-4-30
_BASELINE_SECONDS = 5.0  # CUSUM's, and the usual residue's
_HYSTERESIS = 0.02  # of the reference, as is usual for sags and swells
_REARM = 0.7  # other conditions end when they fall to this much of their threshold
_STEADY = 0.02  # a channel is watched once two readings agree this well
_ALIVE = 0.1  # below this much of the reference, the phase means nothing
_ABOVE_USUAL = 3.0  # residue counts when it is this many times what the channel usually has
_FREQUENCY_SECONDS = 0.2


class Finding(NamedTuple):
    kind: TriggerKind
    value: float
    severity: float  # grows with how far the value went
    began: bool
    age_seconds: float = 0.0  # how long before this reading it began


class _Conditions:
    """Which conditions hold, so that each begins only once."""

    def __init__(self) -> None:
        self._holding: set[TriggerKind] = set()

    def check(
        self, kind: TriggerKind, value: float, size: float, on: float, off: float, age: float = 0.0
    ) -> list[Finding]:
        held = kind in self._holding
        if size > (off if held else on):
            self._holding.add(kind)
            return [Finding(kind, value, size, not held, age)]
        self._holding.discard(kind)
        return []


class LevelWatch:
    """Follows a waveform or a phasor.

    `lag` is the number of steps that a sudden change takes to pass through the meter, and
    `min_purity` how sinusoidal the channel must be before it is watched.
    """

    def __init__(
        self, settings: TriggerSettings, step_seconds: float, lag: int, min_purity: float
    ) -> None:
        self._settings, self._step, self._lag = settings, step_seconds, lag
        self._min_purity = min_purity
        self._conditions = _Conditions()
        self._reference = self._baseline = self._usual_residue = self._last_level = 0.0
        self._sum = self._sum_seconds = 0.0
        self._angle: float | None = None
        self._span = max(3, round(_FREQUENCY_SECONDS / step_seconds), 2 * lag + 1)
        self._turns: deque[float] = deque(maxlen=self._span)

    def interrupt(self) -> None:
        """Samples are missing, so the phase cannot be followed across."""
        self._angle = None
        self._turns.clear()

    def step(self, level: float, angle: float, purity: float, residue: float) -> Iterator[Finding]:
        if not math.isfinite(level + residue):
            self.interrupt()
            return
        if not self._reference and not self._arm(level, purity, residue):
            return
        settings, check = self._settings, self._conditions.check
        ratio = level / self._reference
        yield from check("sag", ratio, 1 - ratio, 1 - settings.sag, _off(1 - settings.sag))
        yield from check("swell", ratio, ratio - 1, settings.swell - 1, _off(settings.swell - 1))
        yield from self._cusum(level)
        residue /= self._reference
        limit = max(settings.interharmonic, _ABOVE_USUAL * self._usual_residue)
        yield from check("interharmonic", residue, residue, limit, _REARM * limit)
        self._usual_residue += (min(residue, limit) - self._usual_residue) * self._weight(
            _REFERENCE_SECONDS
        )
        if ratio < _ALIVE:
            self.interrupt()
        else:
            yield from self._phase(angle)
            if not settings.nominal:
                self._reference += (level - self._reference) * self._weight(_REFERENCE_SECONDS)

    def _arm(self, level: float, purity: float, residue: float) -> bool:
        steady = abs(level - self._last_level) < _STEADY * level
        self._last_level = level
        if steady and purity >= self._min_purity:
            self._reference, self._baseline = self._settings.nominal or level, level
            self._usual_residue = residue / self._reference
        return bool(self._reference)

    def _weight(self, seconds: float) -> float:
        return -math.expm1(-self._step / seconds)

    def _cusum(self, level: float) -> Iterator[Finding]:
        """S = max(0, S + (|level − baseline| / reference − drift)·Δt), up or down by its sign."""
        change = (level - self._baseline) / self._reference
        side = math.copysign(1, self._sum or change)
        size = max(0.0, abs(self._sum) + (side * change - self._settings.cusum_drift) * self._step)
        self._sum = side * size
        self._sum_seconds = self._sum_seconds + self._step if size else 0.0
        self._baseline += (level - self._baseline) * self._weight(_BASELINE_SECONDS)
        if size > self._settings.cusum_limit:
            yield Finding("cusum", change, abs(change), True, self._sum_seconds - self._step)
            self._sum, self._sum_seconds, self._baseline = 0.0, 0.0, level

    def _phase(self, angle: float) -> Iterator[Finding]:
        earlier, self._angle = self._angle, angle
        if earlier is None:
            return
        self._turns.append(math.remainder(angle - earlier, math.tau))
        turns, lag, settings = list(self._turns), self._lag, self._settings
        if len(turns) <= lag:
            return
        # A jump touches fewer than half of the turns, so their median is the frequency alone.
        settled = len(turns) > 2 * lag
        usual = sorted(turns if settled else turns[:-lag])
        turn = usual[len(usual) // 2]
        recent = turns[-2 * lag - 1 : -lag]
        jump = math.degrees(
            sum(turns[-lag:]) - lag * sorted([*recent, turn])[(len(recent) + 1) // 2]
        )
        limit = settings.phase_jump
        yield from self._conditions.check(
            "phase_jump", jump, abs(jump), limit, _REARM * limit, lag * self._step / 2
        )
        if len(turns) == self._span:
            yield from _frequency(
                self._conditions, settings, turn / (math.tau * self._step), _FREQUENCY_SECONDS / 2
            )


class FrequencyWatch:
    """Follows a PMU's own estimate of the frequency, whose nominal value it guesses."""

    def __init__(self, settings: TriggerSettings) -> None:
        self._settings, self._conditions = settings, _Conditions()
        self._nominal: float | None = None

    def interrupt(self) -> None:
        """Each reading stands alone."""

    def step(self, level: float, angle: float, purity: float, residue: float) -> Iterator[Finding]:
        hertz = level * math.cos(angle)
        # A PMU that has no signal to measure reports 0.
        if math.isfinite(hertz) and hertz:
            if self._nominal is None:
                self._nominal = min(NOMINAL_FREQUENCIES, key=lambda nominal: abs(nominal - hertz))
            yield from _frequency(self._conditions, self._settings, hertz - self._nominal, 0.0)


def _frequency(
    conditions: _Conditions, settings: TriggerSettings, deviation: float, age: float
) -> list[Finding]:
    limit = settings.frequency
    return conditions.check("frequency", deviation, abs(deviation), limit, _REARM * limit, age)


def _off(on: float) -> float:
    return max(on - _HYSTERESIS, _REARM * on)
