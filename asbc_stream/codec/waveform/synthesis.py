"""Envelopes back to samples: x = c₀ + √2·Σ Re(c_k·e^(jkθ)).

Each envelope has one value a cycle. Within the cycle it follows the parabola whose means over that
cycle and its two neighbours are their values.
"""

import math

import numpy as np

from asbc_stream.codec.jit import Complexes2, Floats, Floats2, fast_kernel, fast_routine
from asbc_stream.codec.waveform.fourier import unit
from asbc_stream.codec.waveform.track import Phases

CHUNK = 256  # samples summed together, small enough for the first-level cache
SEEDS = 16  # carrier samples found one by one; the rest follow from them in parallel


def synthesise(envelopes: np.ndarray, phases: Phases, out: np.ndarray) -> None:
    """`envelopes` is (subbands, cycles), or (subbands, 1) where they hold still."""
    _synthesise(envelopes, phases, np.empty((5, CHUNK)), out)


@fast_routine
def _carrier(start: float, speed: float, cos: Floats, sin: Floats) -> None:
    rotor, turn = unit(start), unit(speed)
    for i in range(min(SEEDS, len(cos))):
        cos[i], sin[i] = rotor.real, rotor.imag
        rotor *= turn
    known, leap = SEEDS, unit(SEEDS * speed)
    while known < len(cos):
        later_cos, later_sin = cos[known : 2 * known], sin[known : 2 * known]
        for i in range(len(later_cos)):
            later_cos[i] = cos[i] * leap.real - sin[i] * leap.imag
            later_sin[i] = cos[i] * leap.imag + sin[i] * leap.real
        known, leap = 2 * known, leap * leap


@fast_routine
def _parabola(values: Complexes2, k: int, j: int) -> tuple[complex, complex, complex]:
    """Coefficients in t, the time in cycles from the middle of cycle j."""
    cycles = values.shape[1]
    if cycles < 3:
        return values[k, min(j, cycles - 1)], values[k, cycles - 1] - values[k, 0], 0j
    centre = min(max(j, 1), cycles - 2)
    before, middle, after = values[k, centre - 1], values[k, centre], values[k, centre + 1]
    curve = 0.5 * (after + before) - middle
    return values[k, j] - curve * (1 / 12), 0.5 * (after - before) + 2 * (j - centre) * curve, curve


@fast_kernel
def _synthesise(envelopes: Complexes2, phases: Phases, scratch: Floats2, out: Floats) -> None:
    cycle, top = phases.cycle, 0
    for k in range(len(envelopes)):
        for value in envelopes[k]:
            top = k if value != 0 else top
    for j in range(len(phases.start)):
        for first in range(0, cycle, CHUNK):
            count = min(CHUNK, cycle - first)
            cos, sin, time = scratch[0, :count], scratch[1, :count], scratch[2, :count]
            real, imag = scratch[3, :count], scratch[4, :count]
            _carrier(phases.start[j] + first * phases.speed[j], phases.speed[j], cos, sin)
            for i in range(count):
                real[i] = imag[i] = 0.0
                time[i] = (first + i + 0.5) * (1 / cycle) - 0.5
            for k in range(top, 0, -1):  # Horner's rule in e^(jθ)
                level, slope, curve = _parabola(envelopes, k, j)
                if slope == 0 and curve == 0:
                    for i in range(count):
                        a, b = real[i] + level.real, imag[i] + level.imag
                        real[i], imag[i] = a * cos[i] - b * sin[i], a * sin[i] + b * cos[i]
                else:
                    for i in range(count):
                        a = real[i] + level.real + time[i] * (slope.real + time[i] * curve.real)
                        b = imag[i] + level.imag + time[i] * (slope.imag + time[i] * curve.imag)
                        real[i], imag[i] = a * cos[i] - b * sin[i], a * sin[i] + b * cos[i]
            level, slope, curve = _parabola(envelopes, 0, j)
            samples = out[j * cycle + first : j * cycle + first + count]
            for i in range(count):
                direct = level.real + time[i] * (slope.real + time[i] * curve.real)
                samples[i] = math.sqrt(2) * real[i] + direct
