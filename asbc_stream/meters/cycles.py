"""What a trend shows: a waveform's RMS in each cycle and its frequency, a phasor's magnitude, or
the value.

Cycles lie on the UTC grid of the nominal frequency, so any stretch of a stream reads the same
wherever reading began. A whole batch is read at once, which a fleet's trends can afford.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.meters.circuits import find_circuits
from asbc_stream.meters.demodulator import CLASS_P, RANGE, Demodulator
from asbc_stream.meters.runs import LEAST_CYCLE_SAMPLES
from asbc_stream.timebase import NS_PER_SECOND

CONTEXT_NS = NS_PER_SECOND  # no reading depends on samples further away
FREQUENCY = Channel("FREQ", "Hz", "frequency")

_LOWEST_LINE_HZ = 10
_FREQUENCY_SECONDS = 0.2  # IEC 61000-4-30's basic window
_NEAR_NOMINAL = 4e-4  # a nominal cycle's RMS then ripples by under 0.02%
_BATCH_VALUES, _CACHED_VALUES = 1 << 20, 1 << 15
_ROUNDING_NS = 2


class Readings(NamedTuple):
    """One for each cycle or sample. `low`, `mean` and `high` are (channels, readings).

    A waveform's `mean` is the cycle's RMS. Its `low` and `high` also take in the cycles that start
    half way, as IEC 61000-4-30's Urms(1/2) does, so that a dip shows wherever it falls.
    """

    channels: tuple[Channel, ...]
    period_ns: float
    times_ns: np.ndarray
    low: np.ndarray
    mean: np.ndarray
    high: np.ndarray
    exact: np.ndarray
    bounds: tuple[Bound, ...] = ()  # of the samples, where they are not exact


class Grid(NamedTuple):
    """Instants numbered from `origin_ns`, `per_second` of them in a second."""

    per_second: Fraction
    origin_ns: int = 0

    @property
    def period_ns(self) -> float:
        return float(NS_PER_SECOND / self.per_second)

    def number(self, time_ns: int) -> int:
        """Of the first instant from this time on."""
        return math.ceil(
            (time_ns - self.origin_ns - _ROUNDING_NS) * self.per_second / NS_PER_SECOND
        )

    def times_ns(self, first: int, stop: int) -> np.ndarray:
        start = first * NS_PER_SECOND / self.per_second
        after = float(start % 1) + np.arange(max(0, stop - first)) * self.period_ns
        return self.origin_ns + math.floor(start) + np.rint(after).astype(np.int64)


def cycle_grid(rate: float, line_frequency: float | None) -> Grid | None:
    """Where a stream's cycles start, or None if it is no waveform."""
    line = line_frequency or 0
    if not _LOWEST_LINE_HZ <= line <= rate / LEAST_CYCLE_SAMPLES:
        return None
    return Grid(Fraction(line).limit_denominator(1000))


@lru_cache(maxsize=1024)
def trend_channels(channels: tuple[Channel, ...], waveform: bool) -> tuple[Channel, ...]:
    """The stream's own, as real numbers, and for a waveform its frequency."""
    own = tuple(
        Channel(c.name, c.unit, "analog" if c.kind == "phasor" else c.kind, phase=c.phase)
        for c in channels
    )
    measurable = waveform and any(c.kind == "analog" for c in channels)
    return (*own, FREQUENCY) if measurable and all(c.name != FREQUENCY.name for c in own) else own


def read_cycles(blocks: Iterable[Block]) -> Iterator[Readings]:
    """The readings of blocks that come in order of time. A cycle that lacks samples has none."""
    held: list[Block] = []
    due_ns: int | None = None  # where the readings given so far end, in this run
    values = 0
    for block in blocks:
        if held and not _goes_on(held[-1], block):
            yield from _read(held, due_ns, None)
            held, due_ns, values = [], None, 0
        held.append(block)
        values += block.samples.size
        if values >= _BATCH_VALUES and block.end_ns - held[0].start_ns > 6 * CONTEXT_NS:
            until_ns = block.end_ns - CONTEXT_NS
            yield from _read(held, due_ns, until_ns)
            held = [each for each in held if each.end_ns > until_ns - CONTEXT_NS]
            held[0] = held[0].between(until_ns - CONTEXT_NS, None)
            held, due_ns, values = [each for each in held if len(each)], until_ns, 0
    if held:
        yield from _read(held, due_ns, None)


def _goes_on(last: Block, block: Block) -> bool:
    """A drifting clock's small changes of rate and time break nothing."""
    return (
        (block.channels is last.channels or block.channels == last.channels)
        and block.line_frequency == last.line_frequency
        and abs(block.rate / last.rate - 1) < 0.002
        and abs(block.start_ns - last.end_ns) * block.rate <= 0.51 * NS_PER_SECOND
    )


def _read(blocks: list[Block], start_ns: int | None, end_ns: int | None) -> Iterator[Readings]:
    grid = cycle_grid(blocks[0].rate, blocks[0].line_frequency)
    with np.errstate(all="ignore"):  # what is missing or dead reads as NaN
        found = _cycles(blocks, grid) if grid else _values(blocks)
    times = found.times_ns
    first = 0 if start_ns is None else np.searchsorted(times, start_ns)
    part = slice(first, None if end_ns is None else np.searchsorted(times, end_ns))
    if len(times[part]):
        low, mean, high = (_finite(each[:, part]) for each in (found.low, found.mean, found.high))
        bounds = blocks[int(_exactness(blocks).argmin())].bounds
        yield Readings(*found[:2], times[part], low, mean, high, found.exact[part], bounds)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _exactness(blocks: list[Block]) -> np.ndarray:
    return np.array([all(bound.kind == "lossless" for bound in b.bounds) for b in blocks])


def _samples(blocks: list[Block]) -> np.ndarray:
    """As floats, with a phasor's magnitude in its place."""
    dtype = np.result_type(np.float32, *{block.samples.dtype for block in blocks})
    samples = np.concatenate([block.samples for block in blocks], dtype=dtype)
    if dtype.kind != "c":
        return samples
    phasors = [channel.kind == "phasor" for channel in blocks[0].channels]
    return np.where(phasors, np.abs(samples), samples.real)


def _values(blocks: list[Block]) -> Readings:
    channels, lengths = blocks[0].channels, [len(block) for block in blocks]
    values = _samples(blocks).T.astype(float)
    times = np.concatenate([block.times_ns() for block in blocks])
    exact = np.repeat(_exactness(blocks), lengths)
    # The mean, or a rate that follows a drifting clock would look like time without samples.
    period_ns = round(sum(NS_PER_SECOND * len(b) / b.rate for b in blocks) / sum(lengths), 3)
    return Readings(
        trend_channels(channels, False), period_ns, times, values, values, values, exact
    )


def _cycles(blocks: list[Block], grid: Grid) -> Readings:
    own, start_ns, end_ns = blocks[0].channels, blocks[0].start_ns, blocks[-1].end_ns
    channels, first = trend_channels(own, True), grid.number(start_ns)
    times = grid.times_ns(first, grid.number(end_ns + 2 * _ROUNDING_NS + 1))
    low, mean, high = np.full((3, len(channels), max(0, len(times) - 1)), np.nan)
    if len(times) < 2:
        return Readings(channels, grid.period_ns, times[:0], low, mean, high, times[:0] > 0)
    samples = _samples(blocks)
    block_times = [*(block.start_ns - start_ns for block in blocks), end_ns - start_ns]
    block_rows = np.cumsum([0, *map(len, blocks)])
    rows = np.round(np.interp(times - start_ns, block_times, block_rows), 3)

    if waves := [at for at, channel in enumerate(own) if channel.kind == "analog"]:
        offsets = _frequency_offsets(samples, own, rows, first, grid)
        chosen = samples if len(waves) == len(own) else samples[:, waves]
        low[waves], mean[waves], high[waves] = _rms(chosen, rows, offsets)
        low[len(own) :] = mean[len(own) :] = high[len(own) :] = (1 + offsets) * float(grid[0])
    if rest := [at for at, channel in enumerate(own) if channel.kind != "analog"]:
        edges = np.ceil(rows).astype(int)
        values = np.ascontiguousarray(samples[: edges[-1], rest].T, float)
        low[rest], high[rest] = (
            f.reduceat(values, edges[:-1], 1) for f in (np.minimum, np.maximum)
        )
        mean[rest] = np.add.reduceat(values, edges[:-1], 1) / np.diff(edges)
    exact = _exactness(blocks)[np.searchsorted(block_rows, rows[:-1], "right") - 1]
    return Readings(channels, grid.period_ns, times[:-1], low, mean, high, exact)


def _rms(samples: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
    """Low, mean and high of the cycles between `rows`, each as long as the grid's own cycle."""
    count = len(samples)
    squares = np.empty((samples.shape[1], count + 2), samples.dtype)
    step = max(1, _CACHED_VALUES // samples.shape[1])
    for row in range(0, count, step):
        piece = squares[:, row : min(row + step, count)]
        piece[:] = samples[row : row + step].T
        piece *= piece
    squares[:, count:] = squares[:, count - 1 : count]
    stretch = np.where(np.abs(offsets) > _NEAR_NOMINAL, 1 + offsets, 1)
    lengths = np.minimum(np.repeat(np.diff(rows) / stretch, 2)[:-1], count)
    starts = np.interp(np.arange(len(lengths)) / 2, np.arange(len(rows)), rows)
    starts = np.minimum(starts, count - lengths)
    edges = np.round(np.stack([starts, starts + lengths], axis=1).ravel(), 3)
    whole = edges.astype(int)
    energy = np.add.reduceat(squares, whole, axis=1)[:, ::2].astype(float)
    if (part := edges - whole).any():
        # What an edge cuts off a sample, allowing for the slope through it.
        slope = (squares[:, whole + 1] - squares[:, np.maximum(whole - 1, 0)]) / 2
        cut = np.where(part > 0, part * (squares[:, whole] + slope * (part - 1) / 2), 0)
        energy += cut[:, 1::2] - cut[:, ::2]
    rms = np.sqrt(np.maximum(energy, 0) / lengths)
    mean, between = rms[:, ::2], rms[:, 1::2]
    # One that lies between two counts with the more extreme, so a dip does not spread.
    falls, rises = mean[:, 1:] < mean[:, :-1], mean[:, 1:] >= mean[:, :-1]
    low, high = mean.copy(), mean.copy()
    for extreme, out, earlier, later in (
        (np.fmin, low, rises, falls),
        (np.fmax, high, falls, rises),
    ):
        extreme(out[:, :-1], between, out=out[:, :-1], where=earlier)
        extreme(out[:, 1:], between, out=out[:, 1:], where=later)
    return low, mean, high


def _frequency_offsets(
    samples: np.ndarray, channels: tuple[Channel, ...], rows: np.ndarray, first: int, grid: Grid
) -> np.ndarray:
    """For each cycle, how far the frequency is from nominal, as a fraction; NaN on a dead line.

    It is the synchrophasor's advance over a basic window. The median of three such windows keeps a
    jump of phase from passing for a change of frequency.
    """
    cycles, hop = np.arange(len(rows)), round(_FREQUENCY_SECONDS * grid.per_second)
    nominal = float(f"{(rows[-1] - rows[0]) / cycles[-1]:.4g}")
    demodulator = _demodulator(nominal)
    least, most = demodulator.reach, len(samples) - 1 - demodulator.reach
    centres = np.rint(rows[-first % hop :: hop]).astype(int)
    centres = centres[(least <= centres) & (centres <= most)]
    if len(centres) < 2:
        centres = np.array([least, most])
    if most - least < nominal / 4:
        return np.full(len(rows) - 1, np.nan)
    phasors = demodulator.phasors(samples, centres)[:2]
    offsets = np.full(len(centres) - 1, np.nan)
    expected, elapsed = np.diff(centres) / nominal, np.diff(np.interp(centres, rows, cycles))
    for reference in find_circuits(channels).references:
        live, slope = demodulator.live_phases(reference, samples, centres, phasors)
        # The phasor's own slope tells how many whole turns lie between two of them.
        rough = (slope * live.conj()).imag.sum(1) / (2 * np.pi * (np.abs(live) ** 2).sum(1))
        turns = expected * (1 + (rough[1:] + rough[:-1]) / 2)
        turned = (live[1:] * live[:-1].conj()).sum(axis=1)
        turns += np.angle(turned * np.exp(-2j * np.pi * turns)) / (2 * np.pi)
        found = turns / elapsed - 1
        offsets = np.where(np.isnan(offsets) & (np.abs(found) <= RANGE), found, offsets)
        if not np.isnan(offsets).any():
            break
    before, own, after = offsets[:-2], offsets[1:-1], offsets[2:]
    median = np.clip(own, np.minimum(before, after), np.maximum(before, after))
    offsets[1:-1] = np.where(np.isnan(median), own, median)
    return offsets[np.searchsorted(centres[1:-1], (rows[1:] + rows[:-1]) / 2)]


@lru_cache(maxsize=64)
def _demodulator(cycle: float) -> Demodulator:
    return Demodulator(CLASS_P, cycle)
