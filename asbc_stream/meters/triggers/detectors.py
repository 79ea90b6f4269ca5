"""Readings to conditions. Each watch follows one channel."""

import math
from collections import deque
from typing import NamedTuple

from asbc_stream.meters.triggers.conditions import REARM, Condition, Note, Place, Threshold
from asbc_stream.meters.triggers.excursions import Excursion
from asbc_stream.meters.triggers.settings import TriggerSettings
from asbc_stream.meters.triggers.transients import TransientWatch
from asbc_stream.timebase import NS_PER_SECOND

NOMINAL_FREQUENCIES = (0.0, 16.7, 50.0, 60.0, 400.0)  # 0: the channel holds the deviation
_REFERENCE_SECONDS = 60.0  # the sliding reference of IEC 61000-4-30
_NEW_NORMAL_SECONDS = 600.0  # a reference stands still through a disturbance for this long
_NEW_LOAD_SECONDS = 60.0  # and a current's for this long: no fault lasts so
_LOAD_MEMORY_SECONDS = 600.0  # a load that comes back within this is no overcurrent
_BASELINE_SECONDS = 5.0  # CUSUM's
_OFFSET_STEPS = 500
_STEADY, _STEADY_LOAD = 0.02, 0.1  # a channel is watched once two readings agree this well
_LOAD_PURITY, _LOAD_RESIDUE = 0.3, 0.25  # past these it is the noise of a line that carries nothing
_CLEARED = 0.1  # of a fault's current: what still flows then is load, however light it was before
_CUT_OFF = 0.02  # of the load. What is left then is noise, or a line's charging current
_FADED, _FADE_SECONDS = 0.5, 1.0  # a load under this much of its recent mean is dying away
_CUT_OFF_LAGS = 4  # a breaker's poles all clear within this many of the meter's lags
_SUDDEN = 0.7  # of a change, within one lag: it is a step
_SWING_NS = 10 * NS_PER_SECOND  # the period of the slowest oscillation
_ALIVE = 0.1  # below this much of the reference, the phase means nothing
_NOISY = 0.06  # more residue than this is a dead line's noise, on what its neighbours induce
_ENERGISED = 4.0  # no swell is this high: the reference was a dead line's induced voltage
_ABOVE_USUAL = 3.0  # residue counts when it is this many times what the channel usually has
_FREQUENCY_SECONDS = 0.2
_MOST_OFF_NOMINAL = 0.15
# A step in level turns the measured phase, by up to 1/4π radians for a step of the whole level
# at each end of the comparison.
_DEGREES_PER_STEP = math.degrees(1 / math.tau)


class Pace(NamedTuple):
    """How a meter reads."""

    step_seconds: float
    lag: int  # the steps that a sudden change takes to pass through it
    line_frequency: float  # 0 for phasors
    tracked_hz: float = 0.0  # the part of the frequency that a rate locked to the grid hides

    @property
    def cycle_ns(self) -> int:
        return round(NS_PER_SECOND / self.line_frequency) if self.line_frequency else 0

    @property
    def lag_ns(self) -> int:
        return round(self.lag * self.step_seconds * NS_PER_SECOND)

    def weight(self, seconds: float) -> float:
        """Of one step, in an average over about so long."""
        return -math.expm1(-self.step_seconds / seconds)


class LevelWatch:
    """Follows a voltage. `min_purity` is how sinusoidal it must be before it is watched."""

    def __init__(
        self, settings: TriggerSettings, place: Place, note: Note, min_purity: float
    ) -> None:
        self._settings, self._place, self._note = settings, place, note
        self._min_purity = min_purity
        self.sag = Excursion("sag", place, note, settings.sag)
        self._swell = Excursion("swell", place, note, settings.swell)
        self._interharmonic = Threshold("interharmonic", place, note)
        self._jump = Threshold("phase_jump", place, note)
        self._frequency = Threshold("frequency", place, note)
        self._thresholds = (self.sag, self._swell, self._interharmonic, self._jump, self._frequency)
        self.transients = TransientWatch(place, note, settings.transient)
        self.reference = 0.0  # 0 until the channel is watched
        self.ratio = math.nan
        self._baseline = self._usual_residue = self._last_level = 0.0
        self._offset, self._learnt = 0.0, 0
        self._sum, self._sum_from_ns, self._settling = 0.0, 0, 0
        self._steepest = 0.0  # the greatest change within a lag, since the sum began
        self._gradual_ns: int | None = None  # when it last fired at what was no step
        self._off_nominal = 0.0  # as a fraction

    @property
    def alive(self) -> bool:
        return self.ratio >= _ALIVE

    def restart(self, pace: Pace) -> None:
        """A run begins, after samples that are missing or of another rate."""
        self.pace = pace
        self.sag.cycle_ns = self._swell.cycle_ns = pace.cycle_ns
        span = max(3, round(_FREQUENCY_SECONDS / pace.step_seconds), 2 * pace.lag + 1)
        self._turns: deque[float] = deque(maxlen=span)
        self._ratios: deque[float] = deque(maxlen=3 * pace.lag)
        self._interrupt()

    def step(self, time_ns: int, reading: list[float]) -> None:
        level, angle, _, residue, _, mean, ripple = reading
        if not math.isfinite(level + residue):
            self._interrupt()
            return
        if not self.reference and not self._arm(reading):
            return
        level = math.sqrt(level**2 / (1 + self._off_nominal * ripple) + (mean - self._offset) ** 2)
        self.ratio = ratio = level / self.reference
        if ratio > _ENERGISED and not self._settings.nominal and self._min_purity:
            self._disarm()
            return
        self.sag.step(time_ns, ratio)
        self._swell.step(time_ns, ratio)
        self._cusum(time_ns, level)
        self._residue(time_ns, residue / self.reference)
        self._ratios.append(ratio)
        if not self.alive:
            self._lose_phase()
            for threshold in (self._jump, self._frequency):
                threshold.check(time_ns, 0, 0, 0, 0)
            return
        self._phase(time_ns, angle)
        held = self.sag.holding or self._swell.holding
        if not held or held.lasted() > _NEW_NORMAL_SECONDS:
            self._learn(level, mean)

    def _learn(self, level: float, mean: float) -> None:
        """The recorder's offset, and the reference."""
        if abs(level - self._baseline) < _STEADY * level:
            self._learnt += 1
            self._offset += (mean - self._offset) / min(self._learnt, _OFFSET_STEPS)
        if not self._settings.nominal:
            self.reference += (level - self.reference) * self.pace.weight(_REFERENCE_SECONDS)

    def _arm(self, reading: list[float]) -> bool:
        level, _, purity, residue, fundamental, mean, _ = reading
        pure = purity >= self._min_purity
        if self._min_purity and not self._settings.nominal:
            pure = pure and residue < _NOISY * level
        # A waveform's reading holds two cycles, which is all that some recorders keep of the calm.
        repeats = self.pace.line_frequency and math.sqrt(2) * residue < _STEADY * level
        if pure and (repeats or abs(level - self._last_level) < _STEADY * level):
            # One cycle's RMS ripples until the frequency is known; that of two, tapered, does not.
            tapered = fundamental / math.sqrt(purity or 1)
            self._baseline = tapered if abs(tapered - level) < _STEADY * level else level
            self.reference = self._settings.nominal or self._baseline
            self._usual_residue = residue / self.reference
            self._offset, self._learnt = mean, 0
        self._last_level = level * pure
        return bool(self.reference)

    def _disarm(self) -> None:
        """Forget the reference, and take back what was noted against it."""
        self.reference = self._last_level = self._sum = 0.0
        for threshold in self._thresholds:
            threshold.end()
        self._note(Condition("swell", self._place, 0, 0, withdrawn=True))
        self._interrupt()

    def _interrupt(self) -> None:
        self.ratio = math.nan
        self._lose_phase()
        for threshold in self._thresholds:
            threshold.interrupt()

    def _lose_phase(self) -> None:
        self._angle: float | None = None
        self._turns.clear()

    def _residue(self, time_ns: int, residue: float) -> None:
        limit = max(self._settings.interharmonic, _ABOVE_USUAL * self._usual_residue)
        self._interharmonic.check(time_ns, residue, residue, limit, REARM * limit)
        held = self._interharmonic.holding
        if not held or held.lasted() > _NEW_NORMAL_SECONDS:
            change = min(residue, limit) - self._usual_residue
            self._usual_residue += change * self.pace.weight(_REFERENCE_SECONDS)

    def _cusum(self, time_ns: int, level: float) -> None:
        """S = max(0, S + (|level − baseline| / reference − drift)·Δt), up or down by its sign."""
        if self._settling:  # the rest of the step that has just fired is no new one
            self._settling, self._baseline = self._settling - 1, level
            return
        change = (level - self._baseline) / self.reference
        if not self._sum:
            self._sum_from_ns, self._steepest = time_ns, 0.0
        if len(self._ratios) >= self.pace.lag:
            self._steepest = max(self._steepest, abs(self.ratio - self._ratios[-self.pace.lag]))
        side = math.copysign(1, self._sum or change)
        added = (side * change - self._settings.cusum_drift) * self.pace.step_seconds
        size = max(0.0, abs(self._sum) + added)
        self._sum = side * size
        self._baseline += (level - self._baseline) * self.pace.weight(_BASELINE_SECONDS)
        if size > self._settings.cusum_limit:
            at_ns = self._sum_from_ns
            self._sum, self._settling = 0.0, self.pace.lag
            if self._steepest < _SUDDEN * abs(change):
                earlier_ns, self._gradual_ns = self._gradual_ns, time_ns
                if earlier_ns is not None and time_ns - earlier_ns < _SWING_NS:
                    return  # the same swing or slide goes on
            self._note(Condition("cusum", self._place, at_ns, at_ns, change, abs(change), at_ns))

    def _phase(self, time_ns: int, angle: float) -> None:
        earlier, self._angle = self._angle, angle
        if earlier is None:
            return
        self._turns.append(math.remainder(angle - earlier, math.tau))
        turns, (step, lag, line, tracked_hz) = list(self._turns), self.pace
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
        limit = self._settings.phase_jump
        if line and abs(jump) > limit:
            limit += _DEGREES_PER_STEP * (max(self._ratios) / max(min(self._ratios), 1e-6) - 1)
        jumped_ns = time_ns - round(lag * step / 2 * NS_PER_SECOND)
        self._jump.check(jumped_ns, jump, abs(jump), limit, REARM * self._settings.phase_jump)
        if len(turns) == self._turns.maxlen:
            hertz = turn / (math.tau * step)
            if abs(hertz) < _MOST_OFF_NOMINAL * line:
                self._off_nominal = hertz / line
            middle_ns = time_ns - round(_FREQUENCY_SECONDS / 2 * NS_PER_SECOND)
            _check_frequency(self._frequency, self._settings, middle_ns, hertz + tracked_hz)


class CurrentWatch:
    """Follows a current against `pickup`, or without one against the load that it has carried."""

    def __init__(self, settings: TriggerSettings, place: Place, note: Note) -> None:
        self._pickup, self.place = settings.pickup, place
        self._over = Excursion(
            "overcurrent", place, note, 1.0 if self._pickup else settings.overcurrent
        )
        self._reference, self._last_level = self._pickup or 0.0, 0.0
        self.carried = (0, 0.0)  # when it last carried a steady load, and how much
        self.cut_off = False  # just now, from that load
        self._recent_load = 0.0

    def restart(self, pace: Pace) -> None:
        self.pace, self._over.cycle_ns = pace, pace.cycle_ns
        self._over.interrupt()

    def step(self, time_ns: int, reading: list[float]) -> None:
        level, _, purity, residue, *_ = reading
        if not math.isfinite(level):
            self._over.interrupt()
            self.cut_off = False
            return
        loaded = purity >= _LOAD_PURITY and residue < _LOAD_RESIDUE * level
        steady = loaded and abs(level - self._last_level) < _STEADY_LOAD * level
        self._last_level = level * loaded
        since_ns, load = self.carried
        sudden = time_ns - since_ns <= _CUT_OFF_LAGS * self.pace.lag_ns
        self.cut_off = sudden and level < _CUT_OFF * load
        self._recent_load += (level - self._recent_load) * self.pace.weight(_FADE_SECONDS)
        if steady and level > _FADED * self._recent_load:
            self.carried = time_ns, level
        if not self._reference:
            self._reference = level * steady
            return
        held, ratio = self._over.holding, level / self._reference
        if held and not self._pickup and 1 < ratio < _CLEARED * held.value:
            self._reference, ratio = level, 1.0
        self._over.step(time_ns, ratio)
        held = self._over.holding
        if held and held.value == ratio:
            limit = "pickup" if self._pickup else "usual"
            held.words = f"RMS up to {_amount(level, self.place)}, {ratio:.1f} × the {limit}"
        if not self._pickup and ratio > _ALIVE and (not held or held.lasted() > _NEW_LOAD_SECONDS):
            seconds = _BASELINE_SECONDS if ratio > 1 else _LOAD_MEMORY_SECONDS
            self._reference += (level - self._reference) * self.pace.weight(seconds)


class BreakerWatch:
    """Follows the three currents of a circuit, for the moment when all are cut off."""

    def __init__(self, poles: list[CurrentWatch], note: Note) -> None:
        self._poles, self._note, self._open = poles, note, False

    def step(self) -> None:
        was_open, self._open = self._open, all(pole.cut_off for pole in self._poles)
        if self._open and not was_open:
            for pole in self._poles:
                at_ns, load = pole.carried
                at_ns += pole.pace.cycle_ns  # its last steady reading reached this much further
                lost = Condition("current_loss", pole.place, at_ns, at_ns, load, load, at_ns)
                lost.words = f"{_amount(load, pole.place)} cut off"
                self._note(lost)


def _amount(level: float, place: Place) -> str:
    return f"{level:{'.0f' if level >= 100 else '.3g'}} {place.unit}".strip()


class FrequencyWatch:
    """Follows a PMU's own estimate of the frequency, whose nominal value it guesses."""

    def __init__(self, settings: TriggerSettings, place: Place, note: Note) -> None:
        self._settings, self._frequency = settings, Threshold("frequency", place, note)
        self._nominal: float | None = None
        self.deviation = math.nan

    def restart(self, pace: Pace) -> None:
        self.pace = pace
        self._frequency.interrupt()

    def step(self, time_ns: int, reading: list[float]) -> None:
        level, angle, *_ = reading
        hertz = level * math.cos(angle)
        # A PMU that has no signal to measure reports 0.
        if not (math.isfinite(hertz) and (hertz or self._nominal == 0)):
            self.deviation = math.nan
            self._frequency.interrupt()
            return
        if self._nominal is None:
            self._nominal = min(NOMINAL_FREQUENCIES, key=lambda nominal: abs(nominal - hertz))
        self.deviation = hertz - self._nominal
        _check_frequency(self._frequency, self._settings, time_ns, self.deviation)


def _check_frequency(
    threshold: Threshold, settings: TriggerSettings, time_ns: int, deviation: float
) -> None:
    limit = settings.frequency
    threshold.check(time_ns, deviation, abs(deviation), limit, REARM * limit)
