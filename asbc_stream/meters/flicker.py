"""The flickermeter of IEC 61000-4-15: a lamp, an eye and a brain."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.meters.settings import Lamp

PST_SECONDS = 600
CUTOFFS_HZ = {50.0: 35.0, 60.0: 42.0}  # of the filter that takes out twice the line frequency
_LEVEL_SECONDS, _MEMORY_SECONDS, _HIGH_PASS_HZ = 27.3, 0.3, 0.05
_CYCLE_POINTS = 20  # the squared voltage is thinned to no fewer than this
_KEPT_PER_SECOND = 100  # values of Pinst, for the statistics
_FADE_SECONDS = 0.5  # switched on at once, the carrier would ring the filters
_CHUNK = 256  # samples over which no pole's power overflows
# Pst² is a weighted sum of the levels that are exceeded for these percentages of the time.
_PERCENTILES = (
    (0.0314, (0.1,)),
    (0.0525, (0.7, 1, 1.5)),
    (0.0657, (2.2, 3, 4)),
    (0.28, (6, 8, 10, 13, 17)),
    (0.08, (30, 50, 80)),
)
# K, then λ and ω1 to ω4 in Hz, of K ω1 s / (s² + 2λs + ω1²) × (1 + s/ω2) / ((1 + s/ω3)(1 + s/ω4)).
_LAMPS = {
    230: (1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9),
    120: (1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512),
}
_THRESHOLD_HZ, _THRESHOLD_CHANGE = 8.8, 0.0025  # a sine that peaks at Pinst = 1 on the 230 V lamp


class _Response(NamedTuple):
    gain: float
    zeros: np.ndarray
    poles: np.ndarray

    def at(self, hz: float) -> float:
        s = 2j * np.pi * hz
        return float(abs(self.gain * np.prod(s - self.zeros) / np.prod(s - self.poles)))

    def residues(self) -> np.ndarray:
        apart = self.poles[:, None] - self.poles + np.eye(len(self.poles))
        above = (self.poles[:, None] - self.zeros).prod(axis=1)
        return np.asarray(self.gain * above / apart.prod(axis=1))


def _weighting(lamp: Lamp, cutoff_hz: float) -> _Response:
    """The high-pass filter, the sixth-order Butterworth and the lamp, in one."""
    k, damping, w1, w2, w3, w4 = _LAMPS[lamp][0], *(math.tau * hz for hz in _LAMPS[lamp][1:])
    cutoff = math.tau * cutoff_hz
    butterworth = cutoff * np.exp(1j * np.pi * (np.arange(6) + 3.5) / 6)
    poles = [-math.tau * _HIGH_PASS_HZ, *butterworth, *np.roots([1, 2 * damping, w1**2]), -w3, -w4]
    return _Response(k * w1 * w3 * w4 / w2 * cutoff**6, np.array([0, 0, -w2]), np.array(poles))


class _Filter:
    """A recursive filter whose impulse response is Σ weight × pole^n, run as running sums."""

    def __init__(self, poles: np.ndarray, weights: np.ndarray, channels: int) -> None:
        self._powers = poles[:, None, None] ** np.arange(1, _CHUNK + 1)
        self._weights = weights[:, None, None] / self._powers
        self.state = np.zeros((len(poles), channels), self._powers.dtype)

    @classmethod
    def smoothing(cls, samples: float, channels: int) -> "_Filter":
        pole = np.exp([-1 / samples])
        return cls(pole, 1 - pole, channels)

    def run(self, values: np.ndarray) -> np.ndarray:
        """Shaped (channels, n)."""
        out = np.empty_like(values)
        for start in range(0, values.shape[1], _CHUNK):
            part = values[:, start : start + _CHUNK]
            terms = self._weights[..., : part.shape[1]] * part
            terms[..., 0] += self.state
            np.cumsum(terms, axis=-1, out=terms)
            terms *= self._powers[..., : part.shape[1]]
            self.state, out[:, start : start + _CHUNK] = terms[..., -1], terms.real.sum(axis=0)
        return out


class Flickermeter:
    """Voltages in, the instantaneous flicker sensation Pinst out."""

    def __init__(self, rate: float, line: float, lamp: Lamp, channels: int) -> None:
        self._thinning = step = max(1, int(rate / line / _CYCLE_POINTS))
        self._rate = rate / step
        # Three means in a row, which put a triple zero on all that would alias to the lamp's band.
        mean = np.full(step, 1 / step)
        self._means = np.pad(np.convolve(np.convolve(mean, mean), mean), 1).reshape(3, step)
        self._squares = np.empty((0, channels))
        response = _weighting(lamp, CUTOFFS_HZ[line])
        poles, weights = np.exp(response.poles / self._rate), response.residues() / self._rate
        upper = response.poles.imag >= 0  # one of each conjugate pair stands for both
        weights *= 1 + (response.poles.imag > 0)
        self._weighting = _Filter(poles[upper], weights[upper], channels)
        self._level = _Filter.smoothing(_LEVEL_SECONDS * self._rate, channels)
        self._memory = _Filter.smoothing(_MEMORY_SECONDS * self._rate, channels)
        swing = _THRESHOLD_CHANGE * _weighting(230, CUTOFFS_HZ[50]).at(_THRESHOLD_HZ)
        ripple = 1 / math.hypot(1, 2 * math.tau * _THRESHOLD_HZ * _MEMORY_SECONDS)
        self._scale = 2 / (swing**2 * (1 + ripple))
        self._ages = np.zeros(channels, int)  # in thinned samples, since each was last missing
        self._count = 0

    def push(self, samples: np.ndarray, rms: np.ndarray) -> np.ndarray:
        """Pinst, about 100 times a second. A channel that starts afresh starts from its `rms`."""
        squares = self._thin(samples * samples).T.copy()
        count = squares.shape[1]
        fresh = self._ages == 0
        if fresh.any():
            self._weighting.state[:, fresh] = self._memory.state[:, fresh] = 0
            self._level.state[:, fresh] = rms[fresh] ** 2
        change = squares / self._level.run(squares) - 1
        if self._ages.min() < (fade := _FADE_SECONDS * self._rate):
            ages = self._ages[:, None] + np.arange(count)
            change *= np.sin(np.pi / 2 * np.minimum(ages / fade, 1)) ** 2
        sensation = self._scale * self._memory.run(self._weighting.run(change) ** 2)
        self._ages = np.where(np.isfinite(self._memory.state[0]), self._ages + count, 0)
        every = max(1, int(self._rate / _KEPT_PER_SECOND))
        kept = sensation.T[-self._count % every :: every]
        self._count += count
        return kept.astype(np.float32)

    def _thin(self, squares: np.ndarray) -> np.ndarray:
        squares = np.concatenate([self._squares, squares])
        step = self._thinning
        count = max(0, len(squares) // step - 2)
        self._squares = squares[count * step :]
        if not count:
            return squares[:0]
        parts = self._means @ squares[: (count + 2) * step].reshape(count + 2, step, -1)
        return np.asarray(parts[:-2, 0] + parts[1:-1, 1] + parts[2:, 2])


def severity(sensation: np.ndarray) -> float:
    """Pst, from ten minutes of one channel's Pinst."""
    known = sensation[np.isfinite(sensation)]
    if not len(known):
        return math.nan
    levels = (
        weight * np.percentile(known, 100 - np.array(shares)).mean()
        for weight, shares in _PERCENTILES
    )
    return math.sqrt(sum(levels))


def usual_lamp(volts: float, line: float) -> Lamp:
    """The lamp of a low-voltage supply; at any other level, that of the line frequency's lands."""
    if 114 <= volts <= 135:
        return 120
    return 230 if line == 50 or 200 <= volts <= 260 else 120
