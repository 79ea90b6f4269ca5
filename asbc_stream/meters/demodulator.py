"""The fundamental's phasor and its first two derivatives, under a synchrophasor class's filter.

With a low-pass filter h, the phasor at a sample c is  Y(c) = √2 Σ x[c+m] h(m) exp(−j2πm/cycle),
against a cosine that peaks at c. The filters −h′ and h″ give Y′ and Y″. Time is in nominal cycles.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asbc_stream.meters.circuits import PhaseSet

RANGE = 0.2  # frequency is followed this far from nominal, as a fraction of it
# OpenBLAS shares a larger product among threads, which then spin for far longer than it took.
UNTHREADED = 1 << 18
_POINTS = 4096  # in a cycle or a report, of the table that a filter's taps are read from
_LEAST_SHARE = 0.2  # of the AC power. With less in the fundamental, the line is dead
_POWER_POINTS = 31  # in a cycle, to judge that by


class Shape(NamedTuple):
    """A filter. Class P is `averages` one-cycle means, whose zeros lie on every harmonic, and a
    Hann window of `length` cycles. Class M (no averages) is a sinc of that length, with its
    `cutoff` as a fraction of the reporting rate, under a window of cos^`taper`.
    """

    averages: int
    length: float
    cutoff: float = 0.0
    taper: float = 0.0
    # Given any, zeros are put on the harmonics, and at these offsets from the fundamental's image.
    nulls: tuple[float, ...] = ()


# Three means keep a lone phase's image out of ROCOF, and the whole is within a latency of 2 cycles.
CLASS_P = Shape(3, 0.75)
# For a latency of one cycle. It leaves the image to be cancelled by the other two phases.
_P_SHORT = Shape(1, 0.85)
_NULLS = 0.042 * np.cos(np.pi * (np.arange(4) + 0.5) / 4)  # Chebyshev's, over class P's ±2 Hz
_P_SHORT_LONE = Shape(1, 0.92, nulls=tuple(_NULLS))  # which lets five times the noise into ROCOF
_P_SHORT_COARSE = Shape(1, 0.85, nulls=(0.0,))
_COARSE_CYCLE = 32  # samples. With fewer, aliasing moves the mean's zeros off the harmonics
_LEAST_NULLED_CYCLE = 12  # and with fewer than this, there are too few taps for the zeros
_NULLED_HARMONICS = 50

_M_REPORTS = 12.8  # half of it is the delay, where 7 are allowed
# Up to so many reports a cycle: the cutoff and the taper. Slow rates need a band that is flat to a
# fifth of the rate. Fast ones need 120 dB against a lone phase's image, which ROCOF magnifies.
_M_FILTERS = ((0.25, 0.343, 3), (0.8, 0.336, 3), (1.5, 0.25, 5), (np.inf, 0.14, 8))


def class_p(reports_per_cycle: float, three_phase: bool, cycle: float) -> Shape:
    """The quietest filter whose delay is within two reports, or else within one cycle."""
    if reports_per_cycle <= 1:
        return CLASS_P
    if three_phase:
        return _P_SHORT_COARSE if _LEAST_NULLED_CYCLE <= cycle < _COARSE_CYCLE else _P_SHORT
    return _P_SHORT_LONE if cycle >= _LEAST_NULLED_CYCLE else CLASS_P


def class_m(reports_per_cycle: float) -> Shape:
    """Past two reports a cycle, a shorter filter would let the harmonics in."""
    cutoff, taper = next(row[1:] for row in _M_FILTERS if reports_per_cycle <= row[0])
    return Shape(0, _M_REPORTS / min(reports_per_cycle, 2), cutoff, taper)


@lru_cache(maxsize=16)
def _table(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the filter's values there."""
    if not shape.averages:
        reports = np.linspace(-_M_REPORTS / 2, _M_REPORTS / 2, round(_M_REPORTS * _POINTS) + 1)
        window = np.abs(np.cos(np.pi * reports / _M_REPORTS)) ** shape.taper
        return reports * shape.length / _M_REPORTS, np.sinc(2 * shape.cutoff * reports) * window
    values = np.hanning(round(shape.length * _POINTS) + 1)
    for _ in range(shape.averages):
        sums = np.cumsum(np.pad(values, _POINTS))
        values = sums[_POINTS:] - sums[:-_POINTS]
    values = np.pad(values[:-1], 2)
    return (np.arange(len(values)) - (len(values) - 1) / 2) / _POINTS, values


class Demodulator:
    """For `cycle` samples in a nominal cycle. It reads `reach` samples to each side."""

    def __init__(self, shape: Shape, cycle: float) -> None:
        times, values = _table(shape)
        self.reach = int(times[-1] * cycle)
        at = np.arange(-self.reach, self.reach + 1) / cycle
        slope = np.gradient(values, times[1] - times[0])
        bend = np.gradient(slope, times[1] - times[0])
        taps = np.array([np.interp(at, times, table) for table in (values, -slope, bend)])
        mixed = np.sqrt(2) * taps / taps[0].sum() * np.exp(-2j * np.pi * at)
        self._offsets, self._gains = _passband(shape)
        if shape.nulls:
            mixed = _nulled(mixed, at, taps[0], cycle, np.array(shape.nulls))
        self._taps = np.stack([mixed.real, mixed.imag], axis=1).reshape(6, -1).T.copy()
        spread = np.linspace(-0.5, 0.5, _POWER_POINTS, endpoint=False) * min(cycle, 2 * self.reach)
        self._spread = np.unique(np.rint(spread).astype(int))
        self._mean = np.full(len(self._spread), 1 / len(self._spread))

    def phasors(self, samples: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Y, Y′ and Y″ at these rows, shaped (3, centres, channels)."""
        found = np.zeros((len(centres), samples.shape[1], 6))
        most = max(1, UNTHREADED // (6 * samples.shape[1]))
        for first in range(0, len(self._taps), most):
            taps = self._taps[first : first + most]
            for out, start in zip(found, (centres + (first - self.reach)).tolist(), strict=True):
                out += np.dot(samples[start : start + len(taps)].T, taps)
        return found.view(complex).transpose(2, 0, 1)

    def gain(self, offset: np.ndarray) -> np.ndarray:
        """At a frequency that is `offset` from nominal, as a fraction of it."""
        return np.asarray(np.interp(offset, self._offsets, self._gains))

    def live_phases(
        self, phases: PhaseSet, samples: np.ndarray, centres: np.ndarray, phasors: np.ndarray
    ) -> np.ndarray:
        """A set's part of `phasors`, with 0 for what is missing and for a dead line."""
        columns = phases.present
        own = phasors.take(columns, axis=-1)
        own[np.isnan(own)] = 0
        around = samples.take(centres[:, None] + self._spread, axis=0).take(columns, axis=-1)
        around -= (self._mean @ around)[:, None]
        strengths = np.abs(own[0]) ** 2
        power = (self._mean @ (around * around)).sum(axis=1, where=strengths > 0)
        fundamental = strengths.sum(axis=1)
        own[:, (fundamental < _LEAST_SHARE * power) | (power == 0)] = 0
        if phases.delta and len(columns) == 2:  # the third cancels the images of the two
            own *= [phases.signs[phases.columns.index(column)] for column in columns]
            return np.concatenate([own, -own.sum(axis=-1, keepdims=True)], axis=-1)
        return own


def _nulled(
    mixed: np.ndarray, at: np.ndarray, weights: np.ndarray, cycle: float, nulls: np.ndarray
) -> np.ndarray:
    """The least change of the three filters that keeps their passband, and puts zeros on DC, on
    the harmonics and across the band of the image.
    """
    orders = np.arange(2, min(_NULLED_HARMONICS, int(cycle / 2)) + 1)
    tones = np.exp(2j * np.pi * np.outer(np.r_[1 + _NULLS, -1 - nulls, 0, orders, -orders], at))
    wanted = np.zeros((len(tones), 3), complex)
    passed = tones[: len(_NULLS)] @ mixed[0]
    wanted[: len(_NULLS)] = passed[:, None] * (2j * np.pi * _NULLS[:, None]) ** np.arange(3)
    scale = np.sqrt(np.abs(weights))
    change = np.linalg.lstsq(tones * scale, wanted - tones @ mixed.T, rcond=1e-9)[0]
    return np.asarray(mixed + change.T * scale)


@lru_cache(maxsize=16)
def _passband(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Offsets from nominal, and the gain at each. It ends before the gain falls to a half."""
    times, values = (table[::16] for table in _table(shape))
    widest = RANGE if shape.averages else min(RANGE, shape.cutoff * _M_REPORTS / shape.length)
    offsets = np.linspace(-widest, widest, 201)
    return offsets, np.cos(2 * np.pi * np.outer(offsets, times)) @ values / values.sum()
