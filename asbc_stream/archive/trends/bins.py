"""Bins: what is left of readings once those of a stretch of time are put together."""

import math
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from asbc_stream.archive.reading import Reading
from asbc_stream.archive.recordings import ranked, recordings
from asbc_stream.archive.runs import Run, Segments
from asbc_stream.block import Block
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.meters.cycles import CONTEXT_NS, Readings, read_cycles
from asbc_stream.timebase import NS_PER_SECOND

# The finest bin is what an hour needs at 1,000 points. One of the coarsest is 18 hours.
WIDTHS_NS = tuple(NS_PER_SECOND * 16**level for level in range(5))
CHUNK_BINS = 256
# Trends end a few years short of int64's times, so that no bin's edge overflows.
FIRST_NS, LAST_NS = -9_200_000_000 * NS_PER_SECOND, 9_200_000_000 * NS_PER_SECOND
_ROUNDING_NS = 2  # a sample that is this much before an edge is on it
# Values are within 0.1%, and 2 mHz at 50 or 60 Hz, or up to 64 times closer. Status is exact.
_LEAST_BITS, _LEAST_BITS_OF_KIND, _MORE_BITS = 10, {"frequency": 14, "rocof": 4, "status": 32}, 6
# Roughly what a frame takes to read, and a value in it: coded, and lossless.
_FRAME_SECONDS, _VALUE_SECONDS, _EXACT_VALUE_SECONDS = 150e-6, 8e-9, 80e-9


class Layout(NamedTuple):
    """A stream's channels at some time, and about how far apart its readings are."""

    channels: tuple[Channel, ...]
    period_ns: int

    @classmethod
    def of(cls, channels: tuple[Channel, ...], period_ns: float) -> "Layout":
        """A drifting clock's rates all give one layout."""
        return cls(channels, round(float(f"{period_ns:.3g}")))


class Bins(NamedTuple):
    """Only bins that hold something, in order of time, which is each array's last axis.

    bits      (channels,): how many of a value's are worth keeping, after the first
    keys      each bin's start, or whatever they were grouped by
    values    (3, channels, bins): the lowest, the mean and the highest; NaN without a reading
    weights   (channels, bins): for how many seconds the channel has readings
    seconds   (2, bins): how many have samples, and how many have exact ones
    """

    layout: Layout
    bits: np.ndarray
    keys: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    seconds: np.ndarray

    def part(self, which: slice | np.ndarray) -> "Bins":
        keys, values, weights, seconds = (array[..., which] for array in self[2:])
        return Bins(self.layout, self.bits, keys, values, weights, seconds)

    def between(self, start: int, end: int) -> "Bins":
        return self.part(slice(*np.searchsorted(self.keys, [start, end])))

    def grouped(self, keys: np.ndarray) -> "Bins":
        """Those with equal `keys`, which must not fall, as one."""
        if not len(keys):
            return self
        firsts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        low, mean, high = self.values
        weights = np.add.reduceat(self.weights, firsts, axis=1)
        with np.errstate(all="ignore"):
            total = np.add.reduceat(np.where(self.weights > 0, mean * self.weights, 0), firsts, 1)
            low, high = np.fmin.reduceat(low, firsts, 1), np.fmax.reduceat(high, firsts, 1)
            values = np.array([low, np.clip(total / weights, low, high), high])
        seconds = np.add.reduceat(self.seconds, firsts, axis=1)
        return Bins(self.layout, self.bits, keys[firsts], values, weights, seconds)

    def coarsened(self, width_ns: int) -> "Bins":
        return self.grouped(self.keys // width_ns * width_ns)


def concatenated(pieces: list[Bins]) -> Bins:
    """Pieces that have the same channels, end to end."""
    if len(pieces) == 1:
        return pieces[0]
    arrays = (np.concatenate(a, -1) for a in zip(*(piece[2:] for piece in pieces), strict=True))
    return Bins(pieces[0].layout, np.max([piece.bits for piece in pieces], 0), *arrays)


def joined(pieces: list[Bins]) -> list[Bins]:
    """One for each layout, with the bins of one key put together."""
    layouts: dict[Layout, list[Bins]] = {}
    for piece in pieces:
        if len(piece.keys):
            layouts.setdefault(piece.layout, []).append(piece)
    found = []
    for bins in map(concatenated, layouts.values()):
        if (np.diff(bins.keys) <= 0).any():
            bins = bins.part(np.argsort(bins.keys, kind="stable"))
            bins = bins.grouped(bins.keys)
        found.append(bins)
    return found


def with_context(start_ns: int, end_ns: int) -> tuple[int, int]:
    """The samples that the readings of a range depend on."""
    return start_ns - CONTEXT_NS, end_ns + CONTEXT_NS


def measured(
    name: str, runs: list[Run], segments: Segments, start_ns: int, end_ns: int
) -> Iterator[Bins]:
    """A bin for each reading that starts in a range, from the `runs` of it `with_context`."""
    reading = Reading(segments, name, *with_context(start_ns, end_ns))
    for whole in binned(reading.blocks(ranked(recordings(runs, segments), last_first=True))):
        if len((bins := whole.between(start_ns, end_ns)).keys):
            yield bins


def binned(blocks: Iterable[Block]) -> Iterator[Bins]:
    """A bin for each reading."""
    for each in read_cycles(blocks):
        period = each.period_ns / NS_PER_SECOND
        missing = np.isnan(each.low + each.mean + each.high)
        yield Bins(
            Layout.of(each.channels, each.period_ns),
            _bits(each),
            np.maximum.accumulate(each.times_ns) + _ROUNDING_NS,
            np.where(missing, np.nan, [each.low, each.mean, each.high]),
            ~missing * period,
            np.array([np.full(len(each.exact), period), each.exact * period]),
        )


def _bits(readings: Readings) -> np.ndarray:
    """Enough for rounding to cost under an eighth of each channel's bound, within limits."""
    peaks = np.fmax.reduce(np.abs(readings.mean), axis=1, initial=0).tolist()
    shares = [_share(bound, peak) for bound, peak in zip(readings.bounds, peaks, strict=False)]
    needed = [math.ceil(3 - math.log2(min(max(share, 1e-9), 1))) for share in shares]
    bits = []
    for channel, wanted in zip_longest(readings.channels, needed, fillvalue=None):
        assert channel is not None
        kind = "frequency" if channel.unit == "Hz" and channel.kind == "analog" else channel.kind
        least = _LEAST_BITS_OF_KIND.get(kind, _LEAST_BITS)
        if wanted is None:  # a waveform's frequency is as good as its samples
            wanted = least + max(needed[:1], default=0) - _LEAST_BITS
        bits.append(min(max(wanted, least), least + _MORE_BITS))
    return np.array(bits)


def _share(bound: Bound, level: float) -> float:
    """The error that a bound allows, as a fraction of a level."""
    if bound.kind in ("rmse", "max_error"):
        return bound.value / level if level else 1
    return 10 ** (bound.value / 20) if bound.kind == "nmse" else bound.value


def decoding_seconds(runs: list[Run], start_ns: int, end_ns: int) -> float:
    """About how many seconds it takes to read a range from its samples."""
    cost = 0.0
    for run in runs:
        seconds = (min(run.end_ns, end_ns) - max(run.start_ns, start_ns)) / NS_PER_SECOND
        if seconds > 0 and (header := run.header()):
            exact = all(bound and bound.kind == "lossless" for bound in header.bounds)
            values = len(header.channels) * (_EXACT_VALUE_SECONDS if exact else _VALUE_SECONDS)
            cost += seconds * header.rate * (values + _FRAME_SECONDS / header.frame_samples)
    return cost
