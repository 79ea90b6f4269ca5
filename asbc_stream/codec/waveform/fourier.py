"""A discrete Fourier transform of any length, for use inside kernels, where libraries' are not."""

import math

from asbc_stream.codec.jit import Complexes, inlined_routine, routine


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
    """An FFT in place that leaves its bins in bit-reversed order. roots[h + i] = e^(−jπi/h)."""
    half = len(data) // 2
    while half > 1:
        turns = roots[half : 2 * half]
        for start in range(0, len(data), 2 * half):
            low, high = data[start : start + half], data[start + half : start + 2 * half]
            for i in range(half):
                low[i], high[i] = low[i] + high[i], (low[i] - high[i]) * turns[i]
        half //= 2
    for pair in range(len(data) // 2):
        i = 2 * pair
        data[i], data[i + 1] = data[i] + data[i + 1], data[i] - data[i + 1]


@inlined_routine
def _reorder(data: Complexes) -> None:
    mirror = 0
    for i in range(1, len(data)):
        bit = len(data) >> 1
        while mirror & bit:
            mirror ^= bit
            bit >>= 1
        mirror |= bit
        if i < mirror:
            data[i], data[mirror] = data[mirror], data[i]


@routine
def _fft(data: Complexes, roots: Complexes) -> None:
    _scatter(data, roots)
    _reorder(data)


@routine
def plan_chirp(length: int, chirp: Complexes, spectrum: Complexes, roots: Complexes) -> None:
    """Prepare Bluestein's method, which turns any length into a convolution with e^(jπn²/N)."""
    size = padded_length(length)
    if size == length:
        return
    for i in range(size):
        spectrum[i] = 0
    for i in range(length):
        chirp[i] = unit(-math.pi * (i * i % (2 * length)) / length)
        spectrum[i] = spectrum[(size - i) % size] = chirp[i].conjugate() * (1 / size)
    _fft(spectrum[:size], roots)


@routine
def dft(
    data: Complexes, length: int, chirp: Complexes, spectrum: Complexes, roots: Complexes
) -> None:
    """X[k] = Σ x[n]·e^(−j2πkn/N) in place, in an array of at least the padded length."""
    size = padded_length(length)
    if size == length:
        _fft(data[:size], roots)
        return
    for i in range(size):
        data[i] = data[i] * chirp[i] if i < length else 0
    _fft(data[:size], roots)
    for i in range(size):
        data[i] = (data[i] * spectrum[i]).conjugate()
    _fft(data[:size], roots)
    for i in range(length):
        data[i] = data[i].conjugate() * chirp[i]
