"""Envelopes back to samples: x = c₀ + √2·Σ Re(c_k·e^(jkθ)).

Each envelope has one value a cycle. Within the cycle it follows the parabola whose means over that
cycle and its two neighbours are their values. From the cycle's middle, with time t and phase φ, an
envelope is A + t·B with A even in t, and one sum gives the samples on both sides:

    x(±t) = Σ (Re A·cos kφ − t·Im B·sin kφ) ± Σ (t·Re B·cos kφ − Im A·sin kφ)

DC and the fundamental are summed directly, as often nothing else moves. Above them, even and odd
harmonics are summed apart, since the even ones are mostly silent, each by Clenshaw's
b_k = c_k + 2cos 2φ·b_(k+2) − b_(k+4).
"""

import math

import numpy as np

from asbc_stream.codec.jit import (
    Complexes,
    Complexes2,
    Floats,
    bit_length,
    fast_kernel,
    fast_routine,
)
from asbc_stream.codec.scratch import aligned_zeros
from asbc_stream.codec.waveform.fourier import unit
from asbc_stream.codec.waveform.track import Phases

CHUNK = 128  # pairs of samples summed together, few enough for the first-level cache
SEEDS = 16  # carrier samples found one by one; the rest follow from them in parallel
GROUP = 4  # harmonics in each pass over a chunk, which keeps the recurrence in registers
EVEN_BITS = 0x15555555555554  # harmonics 2, 4, 6, …
GROUP_BITS = 0b1010101

# One flat array at fixed offsets, so that the compiler can see that its rows never overlap.
ROW = CHUNK + 8
COS, SIN, GAIN, TIME, SUM, SKEW, REAL, IMAG, OLD_REAL, OLD_IMAG = range(0, 10 * ROW, ROW)
# Each harmonic's parabola, as real and imaginary parts.
LEVEL, SLOPE, CURVE, END = range(10 * ROW, 14 * ROW, ROW)
SCRATCH = aligned_zeros(END)  # kernels hold the GIL, so one serves all


def synthesise(held: np.ndarray, change: np.ndarray, phases: Phases, out: np.ndarray) -> None:
    sum_subbands(held, change, phases, SCRATCH, out)


@fast_routine
def _lay_chunk(first: float, speed: float, cycle: int, s: Floats, count: int) -> None:
    """The carrier and the time, from `first` samples after the middle."""
    rotor, turn, leap = unit(first * speed), unit(speed), 1 + 0j
    for i in range(SEEDS):
        s[COS + i], s[SIN + i] = rotor.real, rotor.imag
        rotor, leap = rotor * turn, leap * turn
    for i in range(min(count, CHUNK) - SEEDS):
        cos, sin = s[COS + i], s[SIN + i]
        s[COS + SEEDS + i] = cos * leap.real - sin * leap.imag
        s[SIN + SEEDS + i] = cos * leap.imag + sin * leap.real
    for i in range(min(count, CHUNK)):
        s[GAIN + i] = 4 * s[COS + i] * s[COS + i] - 2
        s[TIME + i] = (first + np.int32(i)) * (1 / cycle)


@fast_routine
def _parabola(values: Complexes, j: int) -> tuple[complex, complex, complex]:
    """Coefficients in t, the time in cycles from the middle of cycle j."""
    cycles = len(values)
    if cycles < 3:
        return values[j], values[cycles - 1] - values[0], 0j
    centre = min(max(j, 1), cycles - 2)
    before, middle, after = values[centre - 1], values[centre], values[centre + 1]
    curve = 0.5 * (after + before) - middle
    return values[j] - curve * (1 / 12), 0.5 * (after - before) + 2 * (j - centre) * curve, curve


@fast_routine
def _lay_terms(
    held: Complexes,
    change: Complexes2,
    j: int,
    phase: float,
    sounding: int,
    changing: int,
    s: Floats,
) -> None:
    """Each subband's parabola in cycle j, turned to the phase at its middle."""
    turn = unit(phase)
    rotor, next_rotor, leap = 1 + 0j, math.sqrt(2) * turn, turn * turn  # two chains run at once
    for k in range(bit_length(sounding)):
        level = held[k] if len(held) else 0j
        if changing >> k & 1:
            rise, slope, curve = _parabola(change[k], j)
            level, slope, curve = level + rise, slope * rotor, curve * rotor
            s[SLOPE + 2 * k], s[SLOPE + 2 * k + 1] = slope.real, slope.imag
            s[CURVE + 2 * k], s[CURVE + 2 * k + 1] = curve.real, curve.imag
        level *= rotor
        s[LEVEL + 2 * k], s[LEVEL + 2 * k + 1] = level.real, level.imag
        rotor, next_rotor = next_rotor, rotor * leap if k else math.sqrt(2) * leap


@fast_routine
def _start_sums(s: Floats, count: int) -> None:
    """With DC and the fundamental."""
    level, slope, curve = s[LEVEL], s[SLOPE], s[CURVE]
    real, real_slope, real_curve = s[LEVEL + 2], s[SLOPE + 2], s[CURVE + 2]
    imag, imag_slope, imag_curve = s[LEVEL + 3], s[SLOPE + 3], s[CURVE + 3]
    for i in range(min(count, CHUNK)):
        t, cos, sin = s[TIME + i], s[COS + i], s[SIN + i]
        s[SUM + i] = level + real * cos + t * (t * (curve + real_curve * cos) - imag_slope * sin)
        s[SKEW + i] = t * (slope + real_slope * cos) - (imag + t * t * imag_curve) * sin


@fast_routine
def _group(s: Floats, at: int) -> tuple[float, float, float, float]:
    """One part of the terms of four harmonics, two apart, the highest first."""
    return s[at + 12], s[at + 8], s[at + 4], s[at]


@fast_routine
def recur(
    gain: float, last: float, older: float, a: float, b: float, c: float, d: float
) -> tuple[float, float]:
    """Four steps of the recurrence."""
    first = a - older + gain * last
    second = b - last + gain * first
    third = c - first + gain * second
    return d - second + gain * third, third


@fast_routine
def _add_group(terms: int, lowest: int, curves: bool, s: Floats, count: int) -> None:
    """Take the recurrence down through harmonics `lowest` + 6, + 4, + 2 and + 0."""
    (ar, br, cr, dr), (ai, bi, ci, di) = (
        _group(s, terms + 2 * lowest),
        _group(s, terms + 2 * lowest + 1),
    )
    if curves:
        (er, fr, gr, hr), (ei, fi, gi, hi) = (
            _group(s, CURVE + 2 * lowest),
            _group(s, CURVE + 2 * lowest + 1),
        )
        for i in range(min(count, CHUNK)):
            gain, q = s[GAIN + i], s[TIME + i] * s[TIME + i]
            s[REAL + i], s[OLD_REAL + i] = recur(
                gain,
                s[REAL + i],
                s[OLD_REAL + i],
                ar + q * er,
                br + q * fr,
                cr + q * gr,
                dr + q * hr,
            )
            s[IMAG + i], s[OLD_IMAG + i] = recur(
                gain,
                s[IMAG + i],
                s[OLD_IMAG + i],
                ai + q * ei,
                bi + q * fi,
                ci + q * gi,
                di + q * hi,
            )
    else:
        for i in range(min(count, CHUNK)):
            gain = s[GAIN + i]
            s[REAL + i], s[OLD_REAL + i] = recur(gain, s[REAL + i], s[OLD_REAL + i], ar, br, cr, dr)
            s[IMAG + i], s[OLD_IMAG + i] = recur(gain, s[IMAG + i], s[OLD_IMAG + i], ai, bi, ci, di)


@fast_routine
def _finish(odd: bool, slopes: bool, s: Floats, count: int) -> None:
    """Add the recurrence's series of cosines and of sines, and clear it."""
    for i in range(min(count, CHUNK)):
        real, imag, cos, sin, gain = s[REAL + i], s[IMAG + i], s[COS + i], s[SIN + i], s[GAIN + i]
        if odd:
            cosines = (real * (gain - 1) - s[OLD_REAL + i]) * cos
            sines = (imag * (gain + 1) - s[OLD_IMAG + i]) * sin
        else:
            cosines, sines = real * gain / 2 - s[OLD_REAL + i], 2 * imag * cos * sin
        s[SUM + i] += -s[TIME + i] * sines if slopes else cosines
        s[SKEW + i] += s[TIME + i] * cosines if slopes else -sines
        s[REAL + i] = s[IMAG + i] = s[OLD_REAL + i] = s[OLD_IMAG + i] = 0.0


@fast_routine
def _unfold(s: Floats, count: int, first: int, adds: bool, samples: Floats) -> None:
    """Unsigned indices cannot count from the end, so these loops can be vectorised."""
    later, earlier = len(samples) // 2 + first, (len(samples) - 1) // 2 - first
    if later == earlier:
        s[SUM] *= 0.5 if adds else 1.0  # the middle sample is on both sides
    for i in range(count):
        at = np.uint64(later + i)
        samples[at] = s[SUM + i] + s[SKEW + i] + (samples[at] if adds else 0.0)
    for i in range(count):
        at = np.uint64(earlier - i)
        samples[at] = s[SUM + i] - s[SKEW + i] + (samples[at] if adds else 0.0)


@fast_routine
def _survey(held: Complexes, change: Complexes2) -> tuple[int, int, int]:
    """A bit for each subband that sounds, for each that changes, and for each that moves."""
    sounding = changing = moving = 0
    for k in range(len(change)):
        row, moves = change[k], False
        for j in range(len(row)):
            moves |= (row[j].real != row[0].real) | (row[j].imag != row[0].imag)
        moving |= moves << k
        changing |= (moves or row[0] != 0) << k
    for k in range(len(held)):
        sounding |= (held[k] != 0) << k
    return sounding | changing, changing, moving


@fast_kernel
def sum_subbands(
    held: Complexes, change: Complexes2, phases: Phases, s: Floats, out: Floats
) -> None:
    """The envelopes are `held` [subband] plus `change` [subband, cycle].

    Either may be empty. Without `held`, the change is added to what `out` holds.
    """
    cycle, (sounding, changing, moving) = phases.cycle, _survey(held, change)
    pairs, laid = (cycle + 1) // 2, math.nan
    for i in range(END - REAL):
        s[REAL + i] = 0.0
    for j in range(len(phases.start)):
        speed = phases.speed[j]
        _lay_terms(
            held, change, j, phases.start[j] + speed * (cycle - 1) / 2, sounding, changing, s
        )
        for first in range(0, pairs, CHUNK):
            count = min(CHUNK, pairs - first)
            if speed != laid or pairs > CHUNK:
                _lay_chunk(first + (0.0 if cycle & 1 else 0.5), speed, cycle, s, count)
                laid = speed
            _start_sums(s, count)
            for series in range(4):
                bottom, slopes = 2 + (series & 1), series > 1
                wanted = (moving if slopes else sounding) & EVEN_BITS << (bottom - 2)
                groups = (bit_length(wanted) - 1 - bottom) // (2 * GROUP) + 1
                for lowest in range(bottom + 2 * GROUP * (groups - 1), 0, -2 * GROUP):
                    curves = not slopes and moving >> lowest & GROUP_BITS != 0
                    _add_group(SLOPE if slopes else LEVEL, lowest, curves, s, count)
                if groups:
                    _finish(bottom == 3, slopes, s, count)
            _unfold(s, count, first, len(held) == 0, out[j * cycle : (j + 1) * cycle])
