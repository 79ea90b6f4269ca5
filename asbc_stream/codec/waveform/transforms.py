"""The transforms that the cycle path chooses from, for a whole cycle or a part of one.

PHASOR is a cosine transform turned, by Householder reflections, so that its first functions span
DC, the fundamental and their slopes: what changes most in a fault then takes a few levels.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.jit import (
    Complexes,
    Complexes3,
    Floats,
    Floats3,
    Ints,
    fast_routine,
    inlined_routine,
    routine,
)
from asbc_stream.codec.products import inner
from asbc_stream.codec.scratch import aligned_zeros
from asbc_stream.codec.waveform.fourier import (
    HARTLEY_ROWS,
    hartley,
    padded_length,
    plan_hartley,
    unit,
)
from asbc_stream.codec.waveform.wavelet import PADDING, wavelet_forward, wavelet_inverse

UNCODED, PHASOR, COSINE, FOURIER, WAVELET, TRANSFORMS = range(6)
WHOLE, FIRST_PART, SECOND_PART, SLOTS = range(4)
TILTS = HARTLEY_ROWS  # the row of rotors that makes cosines of Hartley's functions
MOST_REFLECTIONS = 5
HALF_ROOT = math.sqrt(0.5)


class Plans(NamedTuple):
    """Tables for the length last used in each slot, and scratch space."""

    samples_per_cycle: float  # nominal, and not rounded
    lengths: Ints  # [slot]
    rotors: Complexes3  # [slot, which, index]
    mirrors: Floats3  # [slot, reflection, sample]: unit normals
    roots: Complexes
    bins: Complexes
    scratch: Floats


def plans_for(cycle: int, samples_per_cycle: float) -> Plans:
    size = max(padded_length(cycle), padded_length(cycle - 1), padded_length(cycle - 2))
    halves = (1 << power for power in range(size.bit_length() - 1))
    roots = np.concatenate([[0j], *(np.exp(-1j * np.pi * np.arange(h) / h) for h in halves)])
    return Plans(
        samples_per_cycle,
        np.zeros(SLOTS, np.int64),
        np.empty((SLOTS, TILTS + 1, size), complex),
        aligned_zeros(SLOTS, MOST_REFLECTIONS, cycle),
        roots,
        np.empty(size, complex),
        aligned_zeros(cycle + PADDING),
    )


@fast_routine
def add_scaled(values: Floats, weight: float, other: Floats) -> None:
    for i in range(len(values)):
        values[i] += weight * other[i]


@routine
def _normalise(values: Floats) -> None:
    scale = 1 / math.sqrt(inner(values, values))
    for i in range(len(values)):
        values[i] *= scale


@routine
def _reflections(length: int, samples_per_cycle: float) -> int:
    """Fewer on a short part, where the functions could hardly be told apart."""
    if length < 4 or 5 * length < samples_per_cycle:
        return 0
    return MOST_REFLECTIONS if length >= 8 and 4 * length >= 3 * samples_per_cycle else 2


@routine
def _reflect(values: Floats, normal: Floats) -> None:
    add_scaled(values, -2 * inner(values, normal), normal)


@routine
def _cosine(order: int, values: Floats) -> None:
    """The cosine transform's basis function of this order."""
    length = len(values)
    turn, rotor = unit(math.pi * order / length), unit(math.pi * order / length / 2)
    scale = math.sqrt((2 if order else 1) / length)
    for i in range(length):
        values[i] = scale * rotor.real
        rotor *= turn


@inlined_routine
def _plan_mirrors(plans: Plans, slot: int, length: int) -> None:
    """Mirror m takes the m-th of sin, cos, t·cos, t·sin, t to the cosine of order m + 1."""
    angle, middle = 2 * math.pi / plans.samples_per_cycle, (length - 1) / 2
    cosine = plans.scratch[:length]
    for m in range(_reflections(length, plans.samples_per_cycle)):
        normal = plans.mirrors[slot, m, :length]
        turn, rotor = unit(angle), unit(-angle * middle)
        for i in range(length):
            wave = 1.0 if m == 4 else rotor.imag if m in (0, 3) else rotor.real
            normal[i] = wave * (i - middle if m >= 2 else 1.0)
            rotor *= turn
        for earlier in range(m):
            _reflect(normal, plans.mirrors[slot, earlier, :length])
        for order in range(m + 1):
            _cosine(order, cosine)
            add_scaled(normal, -inner(normal, cosine), cosine)
        _normalise(normal)
        _cosine(m + 1, cosine)
        add_scaled(normal, 1.0 if inner(normal, cosine) > -0.5 else -1.0, cosine)
        _normalise(normal)


@inlined_routine
def _plan(plans: Plans, slot: int, length: int) -> None:
    rotors = plans.rotors[slot]
    plan_hartley(length, rotors, plans.roots)
    for k in range((length + 1) // 2):
        rotors[TILTS, k] = unit(math.pi * (k / (2 * length) + 0.25))
    _plan_mirrors(plans, slot, length)
    plans.lengths[slot] = length


@routine
def _zigzag(index: int, length: int) -> int:
    """Even samples first, then odd ones backwards: the order in which a DFT gives the DCT."""
    return length - 1 - index // 2 if index & 1 else index // 2


@routine
def _tilt(low: float, high: float, rotor: complex) -> tuple[float, float]:
    """Hartley coefficients k and N − k to the cosine transform's, or back."""
    return low * rotor.real + high * rotor.imag, low * rotor.imag - high * rotor.real


@inlined_routine
def _forward_waves(transform: int, values: Floats, plans: Plans, slot: int) -> None:
    """FOURIER gives DC, then the real and imaginary part of each bin."""
    n, rotors = len(values), plans.rotors[slot]
    waves = plans.scratch[:n]
    for i in range(n):
        waves[np.uint64(i if transform == FOURIER else _zigzag(i, n))] = values[i]
    hartley(waves, plans.bins, rotors, plans.roots)
    values[0], values[n - 1 if transform == FOURIER else n // 2] = waves[0], waves[n // 2]
    for k in range(1, (n + 1) // 2):
        low, high = waves[k], waves[n - k]
        if transform == FOURIER:
            values[2 * k - 1], values[2 * k] = HALF_ROOT * (high + low), HALF_ROOT * (high - low)
        else:
            values[k], values[n - k] = _tilt(low, high, rotors[TILTS, k])


@inlined_routine
def _inverse_waves(transform: int, values: Floats, plans: Plans, slot: int) -> None:
    n, rotors = len(values), plans.rotors[slot]
    waves = plans.scratch[:n]
    waves[0], waves[n // 2] = values[0], values[n - 1 if transform == FOURIER else n // 2]
    for k in range(1, (n + 1) // 2):
        if transform == FOURIER:
            real, imag = values[2 * k - 1], values[2 * k]
            waves[k], waves[n - k] = HALF_ROOT * (real - imag), HALF_ROOT * (real + imag)
        else:
            waves[k], waves[n - k] = _tilt(values[k], values[n - k], rotors[TILTS, k])
    hartley(waves, plans.bins, rotors, plans.roots)
    for i in range(n):
        values[i] = waves[np.uint64(i if transform == FOURIER else _zigzag(i, n))]


@routine
def apply_transform(plans: Plans, slot: int, transform: int, values: Floats, inverse: bool) -> None:
    """Samples to coefficients in place, or back."""
    length = len(values)
    if transform == WAVELET:
        if inverse:
            wavelet_inverse(values, plans.scratch)
        else:
            wavelet_forward(values, plans.scratch)
        return
    if plans.lengths[slot] != length:
        _plan(plans, slot, length)
    reflections = _reflections(length, plans.samples_per_cycle) if transform == PHASOR else 0
    if inverse:
        _inverse_waves(transform, values, plans, slot)
    for m in range(reflections):
        _reflect(values, plans.mirrors[slot, reflections - 1 - m if inverse else m, :length])
    if not inverse:
        _forward_waves(transform, values, plans, slot)
