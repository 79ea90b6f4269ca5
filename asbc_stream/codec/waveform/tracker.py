"""The encoder's estimate of the grid's phase, and how it steers the track after it."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.direct import direct
from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.jit import (
    Complexes,
    Complexes2,
    Floats,
    Floats2,
    Ints,
    fast_kernel,
    fast_routine,
    inlined_routine,
)
from asbc_stream.codec.layout import MOST_SPAN_CYCLES
from asbc_stream.codec.modes import WAVEFORM
from asbc_stream.codec.ordering import median
from asbc_stream.codec.products import clear, copy_into, project
from asbc_stream.codec.records import Record
from asbc_stream.codec.waveform.aim import Aims
from asbc_stream.codec.waveform.bases import SMOOTH
from asbc_stream.codec.waveform.envelope_fit import Problem, fit_levels
from asbc_stream.codec.waveform.fourier import unit
from asbc_stream.codec.waveform.state import Span, Waves
from asbc_stream.codec.waveform.track import STEERING_CYCLES, Steering, Tracks, limited

PHASE_SHARE = 0.62  # of the tolerance, in RMS, that the track may use up
JITTER_SHARE = 1.5  # the track does not chase noise of this many times its kinks
CARE_BITS = 3  # see Problem.care
HORIZON_CYCLES = 20  # a frequency is made good enough to last this long
EVENT_KINK = 12  # times the usual
REMEMBERED = 12  # cycles, for the frequency when spans are short
RETUNE = 0.005  # measure again if the frequency proves to be this far from the one assumed
FEWEST_BENT_CYCLES = 3

SIZES, SLIPS, STARTS, MIDDLES, SPARE, ROWS = range(6)


class _Meter(NamedTuple):
    speed: Floats  # of one
    phasors: Complexes2  # [channel, cycle]
    last_cycle: Floats2  # [channel, sample]
    taps: Floats2  # real and imaginary, for the cycle before an instant and for the one after
    rows: Floats2


class Tracker:
    """Measures each channel's fundamental at the start of each cycle, through a two-cycle triangle.

    It outlives key frames: the decoder forgets the frequency there, but the encoder need not.
    """

    def __init__(self, channels: int, cycle: int, samples_per_cycle: float) -> None:
        self._meter = _Meter(
            np.array([2 * math.pi / samples_per_cycle]),
            np.zeros((channels, MOST_SPAN_CYCLES), complex),
            np.zeros((channels, cycle)),
            np.empty((4, cycle)),
            np.empty((ROWS, MOST_SPAN_CYCLES + 4)),
        )
        self._known = -1  # phasors; or −1 if not even the last cycle is

    def restart(self) -> None:
        """The next samples do not start where the last whole cycle ended."""
        self._known = -1

    def steer(
        self,
        aims: Aims,
        modes: np.ndarray,
        waves: Waves,
        track: np.ndarray,
        span: Span,
        may_bend: bool,
    ) -> Steering:
        """The steering for a span of whole cycles. Any bend's levels are left in `span`."""
        self._known, turn, turn_step, error = _direct_steer(
            self._meter, self._known, aims, modes, waves.held, track, may_bend
        )
        if not error:
            return Steering(turn, turn_step)
        cycles, bend = len(span.bands.bend), span.bands.bend
        basis = span.bands.bases[SMOOTH, : cycles if cycles >= STEERING_CYCLES else 1]
        middles, care = self._meter.rows[None, MIDDLES, :cycles], np.zeros(cycles)
        care[-1] = CARE_BITS
        outside, budgets = np.zeros(cycles), np.full(cycles, error**2)
        problem = Problem(middles, project(middles, basis), basis, outside, budgets, care)
        fit = fit_levels(problem, int(track[0]["bend_step"]))
        bend[: len(basis)], bend[len(basis) :] = fit.levels[0], 0
        return Steering(turn, turn_step, bool(np.count_nonzero(bend)), fit.step)


@fast_routine
def _weigh(samples: Floats, real: Floats, imag: Floats) -> complex:
    a = b = 0.0
    for i in range(len(real)):
        a, b = a + samples[i] * real[i], b + samples[i] * imag[i]
    return complex(a, b)


@inlined_routine
def _measure(meter: _Meter, samples: Floats2, modes: Ints, first: int, skipped: int) -> None:
    """Fill in the phasors from the `first` on, leaving out a `skipped` cycle at the start."""
    taps, speed, cycle = meter.taps, meter.speed[0], meter.taps.shape[1]
    rotor, turn, back = math.sqrt(2) / cycle**2 + 0j, unit(-speed), unit(speed * cycle)
    for i in range(cycle):
        rising, falling = rotor * back * i, rotor * (cycle - i)
        taps[0, i], taps[1, i], taps[2, i], taps[3, i] = (
            rising.real,
            rising.imag,
            falling.real,
            falling.imag,
        )
        rotor *= turn
    # Off nominal, the triangle lets through this much of the negative frequency.
    image = (back.imag / (cycle * turn.imag)) ** 2
    for index in range(len(modes)):
        wave, phasors = samples[index], meter.phasors[index, first:]
        for j in range(skipped, len(wave) // cycle):
            seen = 0j
            if modes[index] == WAVEFORM:
                before = wave[(j - 1) * cycle :] if j else meter.last_cycle[index]
                seen = _weigh(before, taps[0], taps[1]) + _weigh(
                    wave[j * cycle :], taps[2], taps[3]
                )
            phasors[j - skipped] = (seen - image * seen.conjugate()) * (1 / (1 - image * image))


@fast_routine
def _describe(phasors: Complexes, advance: float, rows: Floats2) -> tuple[float, float, float]:
    """The typical size and kink, and the worst kink. A slip is how far a cycle passes `advance`."""
    count, back, worst = len(phasors), unit(-advance), 0.0
    slips, spare = rows[SLIPS], rows[SPARE]
    for j in range(count):
        rows[SIZES, j] = math.sqrt(phasors[j].real ** 2 + phasors[j].imag ** 2)
    for j in range(count - 1):
        step = phasors[j + 1] * phasors[j].conjugate() * back
        slips[j] = math.atan2(step.imag, step.real)
    for j in range(count - 2):
        spare[j] = abs(slips[j + 1] - slips[j])
        worst = max(worst, spare[j])
    jitter = median(spare[: count - 2], spare)
    return median(rows[SIZES, :count], spare), jitter, worst


@inlined_routine
def _follow_leader(meter: _Meter, known: int, aims: Aims, modes: Ints, track: Record) -> int:
    """The channel whose phase is steadiest and matters most, or −1. Takes on its frequency."""
    leader, most, slip = -1, 1.5, 0.0
    for index in range(len(modes) if known > 1 else 0):
        if modes[index] == WAVEFORM:
            phasors = meter.phasors[index, :known]
            size, jitter, _ = _describe(phasors, meter.speed[0] * track.cycle, meter.rows)
            merit = size / (aims.terms[index].tolerance + 2 * size * jitter)
            if merit > most:
                leader, most = index, merit
                slip = median(meter.rows[SLIPS, : known - 1], meter.rows[SPARE])
    meter.speed[0] = limited(track, meter.speed[0] + slip / track.cycle)
    return leader


@inlined_routine
def _turn(slips: Floats, fine: float, last_step: int, spare: Floats) -> tuple[int, int]:
    slip = median(slips, spare)
    for j in range(len(slips)):
        spare[j] = abs(slips[j] - slip)
    doubt = 2 * median(spare[: len(slips)], spare) / math.sqrt(len(slips))
    step = int(np.rint(4 * math.log2(fine)))
    step = last_step if abs(step - last_step) <= 3 else step
    return int(np.rint(slip / step_size(step))) if abs(slip) > max(fine, doubt) else 0, step


@inlined_routine
def _lay_middles(slips: Floats, slip: float, last: float, starts: Floats, middles: Floats) -> None:
    """Each cycle's mean phase, undoing the triangle's smoothing, if the last starts at `last`."""
    count = len(slips) + 1
    starts[count + 1] = last  # with two more at each end
    for j in range(count, -1, -1):
        starts[j] = starts[j + 1] - (slips[max(j - 2, 0)] - slip)
    for j in range(count + 2, count + 4):
        starts[j] = starts[j - 1] + slips[-1] - slip
    for j in range(len(middles)):
        m = count - len(middles) + 1 + j
        middles[j] = (7 * (starts[m + 1] + starts[m + 2]) - starts[m] - starts[m + 3]) / 12


@inlined_routine
def _steering(
    phasors: Complexes,
    tolerance: float,
    held: Complexes,
    cycles: int,
    track: Record,
    rows: Floats2,
    may_bend: bool,
) -> tuple[int, int, float]:
    size, jitter, worst = _describe(phasors, track.speed * track.cycle, rows)
    slips, swing, least = rows[SLIPS, : len(phasors) - 1], 0.0, size
    for k in range(len(held)):  # a phase error moves harmonic k by k times as much
        swing += k * k * (held[k].real ** 2 + held[k].imag ** 2)
    tolerance /= max(size, math.sqrt(swing))
    for j in range(len(phasors)):
        least = min(least, rows[SIZES, j])
    calm = may_bend and worst < max(EVENT_KINK * jitter, 4 * tolerance) and least > 0.5 * size
    turn = step = 0
    if cycles < STEERING_CYCLES or not calm:
        fine = tolerance / max(cycles, HORIZON_CYCLES)
        turn, step = _turn(slips, fine, track.turn_step, rows[SPARE])
    if not calm or cycles < FEWEST_BENT_CYCLES:
        return turn, step, 0.0

    # Phases against the track as it would run unbent.
    slip, against = turn * step_size(step), phasors[-1] * held[1].conjugate()
    lag = math.atan2(against.imag, against.real) - track.phase
    lag -= (track.speed * track.cycle + slip) * (cycles - 1)
    middles = rows[MIDDLES, :cycles]
    _lay_middles(slips, slip, lag, rows[STARTS], middles)
    shift = 2 * math.pi * np.rint(middles[0] / (2 * math.pi))
    if abs(held[1]) <= 0.5 * size:  # the envelope has yet to be sent, and carries the phase itself
        shift = 0.0
        for middle in middles:
            shift += middle / cycles
    for j in range(cycles):
        middles[j] -= shift
    return turn, step, max(PHASE_SHARE * tolerance, JITTER_SHARE * jitter)


@fast_kernel
def _steer(
    meter: _Meter,
    known: int,
    aims: Aims,
    modes: Ints,
    held: Complexes2,
    tracks: Tracks,
    may_bend: bool,
) -> tuple[int, int, int, float]:
    """Returns the phasors now known, the turn and its step, and the error that a bend may have.

    If that is not 0, the bend is to follow the MIDDLES.
    """
    track, cycles, skipped = tracks[0], aims.budgets.shape[1], 1 if known < 0 else 0
    kept, leader = max(min(known, REMEMBERED - cycles), 0), -1
    for index in range(len(modes) if kept else 0):
        copy_into(meter.phasors[index, :kept], meter.phasors[index, known - kept :])
    known = kept + cycles - skipped
    for _ in range(3):
        assumed = meter.speed[0]
        _measure(meter, aims.samples, modes, kept, skipped)
        leader = _follow_leader(meter, known, aims, modes, track)
        if abs(meter.speed[0] / assumed - 1) < RETUNE:
            break
    for index in range(len(modes)):
        if modes[index] == WAVEFORM:
            copy_into(meter.last_cycle[index], aims.samples[index, (cycles - 1) * track.cycle :])
        else:
            clear(meter.last_cycle[index])
    if leader < 0:
        return known, 0, 0, 0.0
    phasors, tolerance = meter.phasors[leader, :known], aims.terms[leader].tolerance
    turn, step, error = _steering(
        phasors, tolerance, held[leader], cycles, track, meter.rows, may_bend
    )
    return known, turn, step, error


_direct_steer = direct(_steer)
