"""Discrete Fourier and Hartley transforms of any length, for kernels, where libraries' are not."""

import math

import numpy as np

from asbc_stream.codec.jit import (
    Complexes,
    Complexes2,
    Floats,
    bit_length,
    fast_routine,
    inlined_routine,
    routine,
)

CHIRP, CHIRP_SPECTRUM, TURNS, HARTLEY_ROWS = range(4)  # the tables for one length


@routine
def unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@routine
def padded_length(length: int) -> int:
    """The power of two at which a transform of this length is worked out."""
    size = 1
    while size < length:
        size *= 2
    while size != length and size < 2 * length - 1:
        size *= 2
    return size


@inlined_routine
def _scatter(data: Complexes, roots: Complexes) -> None:
    """An FFT in place, two stages at a time, that leaves its bins in bit-reversed order.

    roots[h + i] = e^(−jπi/h)
    """
    quarter = len(data) // 4
    while quarter > 0:
        second, third, fourth = data[quarter:], data[2 * quarter :], data[3 * quarter :]
        for butterfly in range(len(data) // 4):
            i = butterfly & (quarter - 1)
            at = np.uint64(4 * butterfly - 3 * i)
            once, twice = roots[np.uint64(2 * quarter + i)], roots[np.uint64(quarter + i)]
            a, b, c, d = data[at], second[at], third[at], fourth[at]
            across = complex(b.imag - d.imag, d.real - b.real)
            data[at], second[at] = (a + c) + (b + d), ((a + c) - (b + d)) * twice
            third[at], fourth[at] = (a - c + across) * once, (a - c - across) * (once * twice)
        quarter //= 4
    for pair in range(0 if bit_length(len(data)) & 1 else len(data) // 2):  # an odd last stage
        even, odd = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        data[even], data[odd] = data[even] + data[odd], data[even] - data[odd]


@inlined_routine
def _reorder(data: Complexes) -> None:
    mirror = 0
    for i in range(1, len(data)):
        mirror ^= len(data) - (len(data) >> bit_length(i ^ (i - 1)))
        if i < mirror:
            data[i], data[mirror] = data[mirror], data[i]


@fast_routine
def _fft(data: Complexes, roots: Complexes) -> None:
    _scatter(data, roots)
    _reorder(data)


@inlined_routine
def _plan_chirp(length: int, chirp: Complexes, spectrum: Complexes, roots: Complexes) -> None:
    """Prepare Bluestein's method, which turns any length into a convolution with e^(jπn²/N)."""
    size = padded_length(length)
    if size != length:
        for i in range(size):
            spectrum[i] = 0
        for i in range(length):
            chirp[i] = unit(-math.pi * (i * i % (2 * length)) / length)
            spectrum[i] = spectrum[-i] = chirp[i].conjugate() * (1 / size)
        _fft(spectrum, roots)


@inlined_routine
def _dft(
    data: Complexes, length: int, chirp: Complexes, spectrum: Complexes, roots: Complexes
) -> None:
    """X[k] = Σ x[n]·e^(−j2πkn/N) in place, in an array of the padded length."""
    if len(data) != length:
        for i in range(len(data)):
            data[i] = data[i] * chirp[i] if i < length else 0j
        _fft(data, roots)
        for i in range(len(data)):
            data[i] = (data[i] * spectrum[i]).conjugate()
    _fft(data, roots)
    for i in range(0 if len(data) == length else length):
        data[i] = data[i].conjugate() * chirp[i]


@routine
def plan_hartley(length: int, tables: Complexes2, roots: Complexes) -> None:
    points = length if length & 1 else length // 2
    _plan_chirp(points, tables[CHIRP], tables[CHIRP_SPECTRUM, : padded_length(points)], roots)
    for k in range(length - points):
        tables[TURNS, k] = unit(-2 * math.pi * k / length)


@fast_routine
def hartley(values: Floats, bins: Complexes, tables: Complexes2, roots: Complexes) -> None:
    """H[k] = (Re X[k] − Im X[k])/√N in place, which is its own inverse.

    An even length takes half the work, with its odd samples as the imaginary parts.
    """
    length, scale = len(values), 1 / math.sqrt(len(values))
    points = length if length & 1 else length // 2
    for i in range(points):
        bins[i] = complex(values[i], 0) if length & 1 else complex(values[2 * i], values[2 * i + 1])
    _dft(bins[: padded_length(points)], points, tables[CHIRP], tables[CHIRP_SPECTRUM], roots)
    for k in range(points if length & 1 else 0):
        values[k] = scale * (bins[k].real - bins[k].imag)
    turns, upper = tables[TURNS], values[points:]
    for k in range(len(upper)):
        z, mirror = bins[k], bins[np.uint64(points - k if k else 0)]
        turned = complex(z.imag + mirror.imag, mirror.real - z.real) * turns[k]
        even, odd = z.real + mirror.real - z.imag + mirror.imag, turned.real - turned.imag
        values[k], upper[k] = scale / 2 * (even + odd), scale / 2 * (even - odd)
