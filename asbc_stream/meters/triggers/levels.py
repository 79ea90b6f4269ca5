"""Samples to readings: level, phase and what is not a harmonic, at a steady step in time."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Faster signals are averaged down to this, which keeps the 50th harmonic and bounds the cost.
_CYCLE_SAMPLES = 256
_TINY = 1e-300


class Readings(NamedTuple):
    """Arrays of (steps, channels), but for `rows`."""

    rows: np.ndarray  # the sample, counted from the run's start, that each step speaks of
    level: np.ndarray  # RMS over one cycle, or a phasor's magnitude
    angle: np.ndarray  # of the fundamental against the nominal frequency, in radians
    purity: np.ndarray  # the fundamental's share of the power
    residue: np.ndarray  # RMS of what does not repeat from cycle to cycle
    fundamental: np.ndarray  # its RMS
    mean: np.ndarray  # over the same cycle as `level`, which leaves it out
    ripple: np.ndarray  # a frequency high by the fraction ε makes level² high by ε times this


class WaveformLevels:
    """Reads a waveform every half cycle, over the last two cycles."""

    def __init__(self, rate: float, line_frequency: float, channels: int) -> None:
        self._average = max(1, int(rate / line_frequency) // _CYCLE_SAMPLES)
        rate /= self._average
        self._period = rate / line_frequency
        self._cycle = round(self._period)
        self._hop = self._cycle // 2
        self.step_seconds = self._hop / rate
        self.step_rows = self._hop * self._average
        doubled = 4j * np.pi * np.arange(self._cycle, 2 * self._cycle) / self._period
        self._leak, self._middle = np.exp(doubled).mean(), np.exp(doubled.mean())
        # A Hann window of two cycles rejects DC, the harmonics and the negative frequency.
        n = np.arange(2 * self._cycle)
        hann = np.sin(np.pi * np.clip((n + 0.5) / (2 * self._period), 0, 1)) ** 2
        turn = 2 * np.pi * n / self._period
        self._basis = (np.sqrt(2) * hann / hann.sum() * [np.cos(turn), -np.sin(turn)]).T
        self._hann = hann / hann.sum()
        self._raw = np.empty((0, channels))
        self._held = np.empty((channels, 0))
        self._first = 0  # the index of `_held[:, 0]` among the averaged samples

    def push(self, samples: np.ndarray) -> Readings | None:
        """The steps that `samples` complete, if any."""
        held = np.concatenate([self._held, self._averaged(samples).T], axis=1)
        width = 2 * self._cycle
        steps = max(0, (held.shape[1] - width) // self._hop + 1)
        starts = self._first + self._hop * np.arange(steps)
        self._held, self._first = held[:, steps * self._hop :], self._first + steps * self._hop
        if not steps:
            return None
        windows = sliding_window_view(held, width, axis=1)[:, :: self._hop]
        offset = windows @ self._hann  # a recorder's offset is no signal
        windows = windows - offset[..., None]
        real, imaginary = np.moveaxis(windows @ self._basis, -1, 0)
        phasor = real + 1j * imaginary
        power = np.square(windows) @ self._hann
        earlier, later = windows[..., : self._cycle], windows[..., self._cycle :]
        mean = later.mean(axis=-1)
        variance = np.maximum(np.vecdot(later, later) / self._cycle - mean**2, 0)
        # A sinusoid's mean square ripples when the window is not exactly one of its cycles.
        doubled = np.exp(2j * np.angle(phasor))
        return Readings(
            (starts + width - self._hop) * self._average,
            np.sqrt(variance / (1 + (doubled * self._leak).real)).T,
            np.angle(phasor * np.exp(-2j * np.pi * (starts / self._period % 1))).T,
            (np.abs(phasor) ** 2 / (power + _TINY)).T,
            _residue(earlier, later).T,
            np.abs(phasor).T,
            (mean + offset).T,
            (doubled * self._middle).real.T,
        )

    def gain(self, hertz: np.ndarray) -> np.ndarray:
        """How much of a modulation at each frequency shows in `fundamental` and `angle`."""
        turns = hertz * 2 * self._period / self._hop * self.step_seconds
        return np.sinc(turns) + (np.sinc(turns - 1) + np.sinc(turns + 1)) / 2

    def _averaged(self, samples: np.ndarray) -> np.ndarray:
        if self._average == 1:
            return samples
        raw = np.concatenate([self._raw, samples])
        whole = len(raw) // self._average * self._average
        self._raw = raw[whole:]
        return raw[:whole].reshape(-1, self._average, raw.shape[1]).mean(axis=1)


def _residue(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """min over a of RMS(d − a·g) / √2, with d = later − earlier and g the slope of their sum.

    Harmonics cancel in d but for a shift in time, which is what a·g takes out.
    """
    total = later + earlier
    change, slope = (later - earlier)[..., 1:-1], total[..., 2:] - total[..., :-2]
    shift = np.vecdot(change, slope) ** 2 / (np.vecdot(slope, slope) + _TINY)
    return np.sqrt(np.maximum(np.vecdot(change, change) - shift, 0) / (2 * change.shape[-1]))


class PhasorLevels:
    """Reads phasors, or bare magnitudes, as they come; fast ones at about 100 steps a second."""

    def __init__(self, rate: float) -> None:
        self._hop = max(1, int(rate / 100))
        self.step_seconds = self._hop / rate
        self._seen = 0

    def push(self, samples: np.ndarray) -> Readings | None:
        """The steps among `samples`, if any."""
        picked = np.arange(-self._seen % self._hop, len(samples), self._hop)
        rows, values = self._seen + picked, samples[picked]
        self._seen += len(samples)
        if not len(rows):
            return None
        level, zeros = np.abs(values), np.zeros(values.shape)
        return Readings(rows, level, np.angle(values), zeros + 1, zeros, level, zeros, zeros)

    def gain(self, hertz: np.ndarray) -> np.ndarray:
        """A PMU's own filter is not known, so modulations are taken as they come."""
        return np.ones_like(hertz)
