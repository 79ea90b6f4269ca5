"""Orthonormal cosine transforms by NumPy's FFT. Importing SciPy's would cost a sensor 14 MB."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=12)
def _turns(count: int, length: int, offset: float) -> np.ndarray:
    """e^(−jπ(k + offset)/length) for k below `count`."""
    return np.exp(-1j * np.pi * (np.arange(count) + offset) / length)


def dct2(values: np.ndarray) -> np.ndarray:
    n = len(values)
    bins = np.fft.rfft(np.concatenate([values[::2], values[1::2][::-1]]))
    bins *= _turns(len(bins), 2 * n, 0)
    bins[0] *= 0.5**0.5
    return np.concatenate([bins.real, -bins.imag[(n - 1) // 2 : 0 : -1]]) * (2 / n) ** 0.5


def inverse_dct2(spectrum: np.ndarray) -> np.ndarray:
    n, half = len(spectrum), len(spectrum) // 2
    bins = spectrum[: half + 1].astype(complex)
    bins.imag[1:] = -spectrum[::-1][:half]
    bins[0] *= 2**0.5
    zigzag, values = np.fft.irfft(bins * _turns(half + 1, 2 * n, 0).conj(), n), np.empty(n)
    values[::2], values[1::2] = zigzag[: n - half], zigzag[::-1][:half]
    return values * (n / 2) ** 0.5


def dct4(values: np.ndarray) -> np.ndarray:
    """Its own inverse."""
    n = len(values)
    if n % 2:
        return dct2(np.concatenate([values, -values[::-1]]))[1::2] * 0.5**0.5
    turns, spectrum = _turns(n // 2, n, 0.125), np.empty(n)
    bins = np.fft.fft((values[::2] + 1j * values[::-2]) * turns) * turns
    spectrum[::2], spectrum[::-2] = bins.real, -bins.imag
    return spectrum * (2 / n) ** 0.5
