"""The transforms that the cycle path chooses from, for a whole cycle or a part of one.

PHASOR is a cosine transform turned, by Householder reflections, so that its first functions span
DC, the fundamental and their slopes: what changes most in a fault then takes a few levels.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.jit import (
    Complexes,
    Complexes2,
    Complexes3,
    Floats,
    Floats3,
    Ints,
    inlined_routine,
    routine,
)
from asbc_stream.codec.waveform.fourier import dft, padded_length, plan_chirp, unit
from asbc_stream.codec.waveform.wavelet import wavelet_forward, wavelet_inverse

UNCODED, PHASOR, COSINE, FOURIER, WAVELET, TRANSFORMS = range(6)
WHOLE, FIRST_PART, SECOND_PART, SLOTS = range(4)
CHIRP, CHIRP_SPECTRUM, QUARTER_TURNS = range(3)
MOST_REFLECTIONS = 5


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
        np.empty((SLOTS, 3, size), complex),
        np.empty((SLOTS, MOST_REFLECTIONS, cycle)),
        roots,
        np.empty(size, complex),
        np.empty(cycle),
    )


@routine
def dot(a: Floats, b: Floats) -> float:
    """Σ a·b in four running sums, which keeps the order fixed and the processor busy."""
    first = second = third = fourth = 0.0
    for group in range(len(a) // 4):
        i = 4 * group
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
    for i in range(len(a) // 4 * 4, len(a)):
        first += a[i] * b[i]
    return (first + second) + (third + fourth)


@routine
def add_scaled(values: Floats, weight: float, other: Floats) -> None:
    for i in range(len(values)):
        values[i] += weight * other[i]


@routine
def _normalise(values: Floats) -> None:
    scale = 1 / math.sqrt(dot(values, values))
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
    add_scaled(values, -2 * dot(values, normal), normal)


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
            add_scaled(normal, -dot(normal, cosine), cosine)
        _normalise(normal)
        _cosine(m + 1, cosine)
        add_scaled(normal, 1.0 if dot(normal, cosine) > -0.5 else -1.0, cosine)
        _normalise(normal)


@inlined_routine
def _plan(plans: Plans, slot: int, length: int) -> None:
    rotors = plans.rotors[slot]
    plan_chirp(length, rotors[CHIRP], rotors[CHIRP_SPECTRUM], plans.roots)
    for k in range(length):
        rotors[QUARTER_TURNS, k] = unit(-math.pi * k / (2 * length))
    _plan_mirrors(plans, slot, length)
    plans.lengths[slot] = length


@routine
def _zigzag(index: int, length: int) -> int:
    """Even samples first, then odd ones backwards: the order in which a DFT gives the DCT."""
    return length - 1 - index // 2 if index & 1 else index // 2


@inlined_routine
def _forward_waves(
    transform: int, values: Floats, bins: Complexes, rotors: Complexes2, roots: Complexes
) -> None:
    n = len(values)
    for i in range(n):
        bins[i if transform == FOURIER else _zigzag(i, n)] = values[i]
    dft(bins, n, rotors[CHIRP], rotors[CHIRP_SPECTRUM], roots)
    scale = math.sqrt(2 / n)
    for k in range(n):
        if transform == FOURIER:  # DC, then the real and imaginary part of each bin
            value = bins[(k + 1) // 2].real if k & 1 or k == 0 else bins[k // 2].imag
        else:
            value = (bins[k] * rotors[QUARTER_TURNS, k]).real
        values[k] = scale * value
    values[0] *= math.sqrt(0.5)
    if transform == FOURIER and n % 2 == 0:
        values[n - 1] *= math.sqrt(0.5)


@inlined_routine
def _inverse_waves(
    transform: int, values: Floats, bins: Complexes, rotors: Complexes2, roots: Complexes
) -> None:
    n = len(values)
    values[0] *= math.sqrt(0.5)
    if transform == FOURIER and n % 2 == 0:
        values[n - 1] *= math.sqrt(0.5)
    for k in range(n):
        if transform != FOURIER:
            bins[k] = values[k] * rotors[QUARTER_TURNS, k]
        elif 2 * k > n:
            bins[k] = 0
        else:
            bins[k] = complex(values[max(2 * k - 1, 0)], -values[2 * k] if 0 < 2 * k < n else 0.0)
    dft(bins, n, rotors[CHIRP], rotors[CHIRP_SPECTRUM], roots)
    scale = math.sqrt(2 / n)
    for i in range(n):
        values[i] = scale * bins[i if transform == FOURIER else _zigzag(i, n)].real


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
        _inverse_waves(transform, values, plans.bins, plans.rotors[slot], plans.roots)
    for m in range(reflections):
        _reflect(values, plans.mirrors[slot, reflections - 1 - m if inverse else m, :length])
    if not inverse:
        _forward_waves(transform, values, plans.bins, plans.rotors[slot], plans.roots)
