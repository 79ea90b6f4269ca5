"""Envelopes back to samples: x = c₀ + √2·Σ Re(c_k·e^(jkθ)).

Each envelope has one value a cycle. Within the cycle it follows the parabola whose means over that
cycle and its two neighbours are their values. Even and odd harmonics are summed apart, since
the even ones are mostly silent, each by Clenshaw's b_k = c_k + 2cos 2θ·b_(k+2) − b_(k+4).
"""

import math

import numpy as np

from asbc_stream.codec.jit import (
    Complexes2,
    Floats,
    bit_length,
    fast_kernel,
    fast_routine,
)
from asbc_stream.codec.waveform.fourier import unit
from asbc_stream.codec.waveform.track import Phases

CHUNK = 256  # samples summed together, small enough for the first-level cache
SEEDS = 8  # carrier samples found one by one; the rest follow from them in parallel
GROUP = 4  # harmonics in each pass over a chunk, which keeps the recurrence in registers
EVEN_BITS = 0x5555555555555554  # harmonics 2, 4, 6, …
GROUP_BITS = 0b1010101

# One flat array at fixed offsets, so that the compiler can see that its rows never overlap.
COS, SIN, GAIN, TIME, REAL, IMAG, OLD_REAL, OLD_IMAG, END = range(0, 9 * (CHUNK + 8), CHUNK + 8)
SCRATCH = np.zeros(END)  # kernels hold the GIL, so one serves all; each leaves it cleared

Parabola = tuple[complex, complex, complex]


def synthesise(envelopes: np.ndarray, phases: Phases, out: np.ndarray) -> None:
    """`envelopes` is (subbands, cycles), or (subbands, 1) where they hold still."""
    sum_subbands(envelopes, phases, SCRATCH, out)


@fast_routine
def _carrier(start: float, speed: float, cos: Floats, sin: Floats) -> None:
    rotor, turn, leap = unit(start), unit(speed), 1 + 0j
    for i in range(min(SEEDS, len(cos))):
        cos[i], sin[i] = rotor.real, rotor.imag
        rotor, leap = rotor * turn, leap * turn
    known = SEEDS
    while known < len(cos):
        later_cos, later_sin = cos[known : 2 * known], sin[known : 2 * known]
        for i in range(len(later_cos)):
            later_cos[i] = cos[i] * leap.real - sin[i] * leap.imag
            later_sin[i] = cos[i] * leap.imag + sin[i] * leap.real
        known, leap = 2 * known, leap * leap


@fast_routine
def _parabola(values: Complexes2, k: int, j: int) -> Parabola:
    """Coefficients in t, the time in cycles from the middle of cycle j."""
    cycles = values.shape[1]
    if k >= len(values):
        return 0j, 0j, 0j
    if cycles < 3:
        return values[k, min(j, cycles - 1)], values[k, cycles - 1] - values[k, 0], 0j
    centre = min(max(j, 1), cycles - 2)
    before, middle, after = values[k, centre - 1], values[k, centre], values[k, centre + 1]
    curve = 0.5 * (after + before) - middle
    return values[k, j] - curve * (1 / 12), 0.5 * (after - before) + 2 * (j - centre) * curve, curve


@fast_routine
def _at(parabola: Parabola, t: float) -> tuple[float, float]:
    level, slope, curve = parabola
    return level.real + t * (slope.real + t * curve.real), level.imag + t * (
        slope.imag + t * curve.imag
    )


@fast_routine
def _recur(
    gain: float, last: float, older: float, a: float, b: float, c: float, d: float
) -> tuple[float, float]:
    """Four steps of the recurrence."""
    first = a - older + gain * last
    second = b - last + gain * first
    third = c - first + gain * second
    return d - second + gain * third, third


@fast_routine
def _add_group(
    envelopes: Complexes2, j: int, lowest: int, moves: bool, s: Floats, count: int
) -> None:
    """Take the recurrence down through harmonics `lowest` + 6, + 4, + 2 and + 0."""
    a, b = _parabola(envelopes, lowest + 6, j), _parabola(envelopes, lowest + 4, j)
    c, d = _parabola(envelopes, lowest + 2, j), _parabola(envelopes, lowest, j)
    if moves:
        for i in range(min(count, CHUNK)):
            t, gain = s[TIME + i], s[GAIN + i]
            (ar, ai), (br, bi), (cr, ci), (dr, di) = _at(a, t), _at(b, t), _at(c, t), _at(d, t)
            s[REAL + i], s[OLD_REAL + i] = _recur(
                gain, s[REAL + i], s[OLD_REAL + i], ar, br, cr, dr
            )
            s[IMAG + i], s[OLD_IMAG + i] = _recur(
                gain, s[IMAG + i], s[OLD_IMAG + i], ai, bi, ci, di
            )
    else:
        ar, br, cr, dr = a[0].real, b[0].real, c[0].real, d[0].real
        ai, bi, ci, di = a[0].imag, b[0].imag, c[0].imag, d[0].imag
        for i in range(min(count, CHUNK)):
            gain = s[GAIN + i]
            s[REAL + i], s[OLD_REAL + i] = _recur(
                gain, s[REAL + i], s[OLD_REAL + i], ar, br, cr, dr
            )
            s[IMAG + i], s[OLD_IMAG + i] = _recur(
                gain, s[IMAG + i], s[OLD_IMAG + i], ai, bi, ci, di
            )


@fast_routine
def _finish(odd: bool, s: Floats, samples: Floats) -> None:
    """Add √2·Re(b₁·e^(jθ) − b₃·e^(−jθ)), or √2·Re(b₂·e^(2jθ) − b₄), and clear the recurrence."""
    for i in range(min(len(samples), CHUNK)):
        real, imag, cos, sin = s[REAL + i], s[IMAG + i], s[COS + i], s[SIN + i]
        if odd:
            total = (real - s[OLD_REAL + i]) * cos - (imag + s[OLD_IMAG + i]) * sin
        else:
            total = real * s[GAIN + i] / 2 - 2 * imag * cos * sin - s[OLD_REAL + i]
        samples[i] += math.sqrt(2) * total
        s[REAL + i] = s[IMAG + i] = s[OLD_REAL + i] = s[OLD_IMAG + i] = 0.0


@fast_routine
def _survey(envelopes: Complexes2) -> tuple[int, int]:
    """A bit for each harmonic that sounds, and one for each that moves."""
    sounding = moving = 0
    for k in range(len(envelopes)):
        row, moves = envelopes[k], False
        for j in range(len(row)):
            moves |= (row[j].real != row[0].real) | (row[j].imag != row[0].imag)
        moving |= moves << k
        sounding |= (moves or row[0] != 0) << k
    return sounding, moving


@fast_kernel
def sum_subbands(envelopes: Complexes2, phases: Phases, s: Floats, out: Floats) -> None:
    cycle, (sounding, moving) = phases.cycle, _survey(envelopes)
    tops = bit_length(sounding & EVEN_BITS >> 1) - 1, bit_length(sounding & EVEN_BITS) - 1
    for j in range(len(phases.start)):
        direct = _parabola(envelopes, 0, j)
        for first in range(0, cycle, CHUNK):
            count = min(CHUNK, cycle - first)
            samples = out[j * cycle + first : j * cycle + first + count]
            start = phases.start[j] + first * phases.speed[j]
            _carrier(start, phases.speed[j], s[COS : COS + count], s[SIN : SIN + count])
            for i in range(count if j == 0 or cycle > CHUNK else 0):
                s[TIME + i] = (first + i + 0.5) * (1 / cycle) - 0.5
            for i in range(count):
                s[GAIN + i] = 4 * s[COS + i] * s[COS + i] - 2
                samples[i] = _at(direct, s[TIME + i])[0]
            for bottom in range(1, 3):
                groups = (tops[bottom - 1] - bottom) // (2 * GROUP) + 1
                for lowest in range(bottom + 2 * GROUP * (groups - 1), 0, -2 * GROUP):
                    _add_group(envelopes, j, lowest, moving >> lowest & GROUP_BITS != 0, s, count)
                if groups:
                    _finish(bottom == 1, s, samples)
