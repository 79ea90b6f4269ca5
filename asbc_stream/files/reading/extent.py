"""What a column's values say of it, where its name says nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel, ChannelKind

FASTEST_REPORTS_HZ = 240  # anything slower with a frequency or an angle is not a waveform
_NOMINAL_HZ = np.array([50.0, 60.0])[:, None, None]
# How far a grid is from nominal: at rest, but for minutes in a decade, and as it falls apart.
_REACHES_HZ = (0.1, 1.0, 5.0)
_HALF_TURNS = np.array([180.0, np.pi])[:, None, None]


class Extent:
    """What is known of each column from the values seen so far."""

    def __init__(self, width: int) -> None:
        self.least, self.most = np.full(width, np.inf), np.full(width, -np.inf)
        self.whole, self.complete = np.ones(width, bool), np.ones(width, bool)
        self._live = np.zeros(width)  # PMUs report 0 Hz for a dead line
        self._within = np.zeros((len(_REACHES_HZ), 2, width))
        self._wraps, self._leaps = np.zeros((2, 2, width))

    def add(self, values: np.ndarray) -> None:
        self.least = np.fmin(self.least, np.fmin.reduce(values))
        self.most = np.fmax(self.most, np.fmax.reduce(values))
        self.whole &= ~(values > np.floor(values)).any(axis=0)
        self.complete &= ~np.isnan(values).any(axis=0)
        self._live += (np.abs(values) > 0).sum(axis=0)
        off_hz = np.abs(values - _NOMINAL_HZ)
        self._within += [(off_hz < reach_hz).sum(axis=1) for reach_hz in _REACHES_HZ]
        steps = np.abs(np.diff(values, axis=0))
        self._wraps += (steps > 1.8 * _HALF_TURNS).sum(axis=1)
        self._leaps += (steps > 0.2 * _HALF_TURNS).sum(axis=1)

    def peak(self, columns: int | list[int]) -> float:
        return float(np.maximum(self.most[columns], -self.least[columns]).max())

    def kind(self, column: int, slow: bool) -> ChannelKind:
        """A frequency stays by 50 or 60. An angle, among `slow` reports, leaps only to wrap."""
        if self.whole[column]:
            return "analog"
        resting, near, held = self._within[:, :, column] / max(1, self._live[column])
        steady = (near > 0.8) & (self.peak(column) < 75)
        # A PMU that loses its signal reports anything, and an island may stay far from nominal.
        if (steady | ((resting > 0.1) & (held > 0.95))).any():
            return "frequency"
        wraps, leaps = self._wraps[:, column], self._leaps[:, column]
        turn = 2.002 * _HALF_TURNS.ravel()
        within = self.peak(column) < turn / 2
        if self.least[column] >= 0:  # from 0 to 360°, which a ramp of anything else may resemble
            within = (0.98 * turn < self.most[column]) & (self.most[column] < turn)
        return "angle" if slow and (within & (wraps > 0.9 * leaps)).any() else "analog"


def with_kinds(blocks: Iterable[Block]) -> Iterator[Block]:
    """For formats read in one pass: channels with no unit are judged by the first block."""
    channels = None
    for block in blocks:
        channels = channels or tuple(_judged(block))
        yield block if channels == block.channels else replace(block, channels=channels)


def _judged(block: Block) -> Iterator[Channel]:
    for channel, values in zip(block.channels, block.samples.T, strict=True):
        if channel.kind == "analog" and not channel.unit and values.dtype.kind == "f":
            extent = Extent(1)
            with np.errstate(all="ignore"):
                extent.add(values[:, None])
            kind = extent.kind(0, block.rate <= FASTEST_REPORTS_HZ)
            unit = ("rad" if extent.peak(0) < 7 else "deg") if kind == "angle" else ""
            channel = replace(channel, kind=kind, unit=unit)
        yield channel
