"""Telling a stream's nominal line frequency from its samples, for as long as that takes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block

NOMINALS_HZ = (16.7, 50.0, 60.0, 400.0)
DEVIATION = 0.09  # as far off nominal as 50 and 60 Hz can both be and stay apart
LEAST_SHARE = 0.2  # of a channel's AC power, for the line to count as present
LEAST_CYCLE_SAMPLES = 3.5
MOST_SECONDS = 0.5
MOST_CHANNELS = 16
WINDOW_SECONDS = 0.25  # four cycles at 16.7 Hz

_SHORT_SECONDS, _SHORT_SHARE = 0.04, 0.9  # under two cycles, a spectrum's peak is misplaced
_LEAST_WINDOW = 128  # samples
_STUDY_RATE = 4000  # faster samples are averaged down to about this
_BEYOND_CHANCE = 25  # white noise reaches this share × samples / 2 once in e^25 tries
_CLEAR_SHARE = 0.5  # which slow noise seldom has at one frequency
_EAGER, _IDLE = 8, 8  # windows all studied after a change; then one in so many is
_LOUDER = 4  # a swing this many times the last one studied is a change
_STEADY = 10  # a level this many times its swing is no waveform
_FASTEST_PMU = 1440
_LOOKAHEAD_BYTES = 32 << 20


def detect_line_frequency(samples: np.ndarray, rate: float) -> float:
    """50, 60, 16.7 or 400 Hz, or 0 for baseband data. One clean cycle is enough."""
    if samples.dtype.kind == "c" or len(samples) < 8:
        return 0.0
    excerpt = samples[: max(8, int(MOST_SECONDS * rate))].reshape(-1, *samples.shape[1:2] or (1,))
    columns = _varying(excerpt)
    short = len(excerpt) < _SHORT_SECONDS * rate
    return (_best_fit(columns, rate) if short else 0.0) or _strongest(columns, rate)[0]


def _varying(samples: np.ndarray) -> list[np.ndarray]:
    """The first columns that vary, scaled and without their means."""
    columns = []
    for column in [c for c in samples.T if (c != c[0]).any()][:MOST_CHANNELS]:
        values = np.where(np.isfinite(column), column, 0).astype(float)
        values /= np.abs(values).max() or 1.0
        values -= values.mean()
        if values.any():
            columns.append(values)
    return columns


def _strongest(columns: list[np.ndarray], rate: float) -> tuple[float, float]:
    """The nominal that most spectra peak near, or 0, and its greatest share of a column's power."""
    votes: dict[float, list[float]] = {}
    for values in columns:
        size = 1 << int(max(len(values), min(2 * rate, 16 * len(values)))).bit_length()
        # The share of the power that one sinusoid at each frequency would explain.
        shares = 2 * np.abs(np.fft.rfft(values, size)) ** 2 / (len(values) * (values @ values))
        peak = int(np.argmax(shares))
        for nominal in NOMINALS_HZ:
            near = abs(peak * rate / size / nominal - 1) <= DEVIATION
            if near and rate >= LEAST_CYCLE_SAMPLES * nominal and shares[peak] >= LEAST_SHARE:
                votes.setdefault(nominal, []).append(float(shares[peak]))
    best = max(votes, key=lambda nominal: sum(votes[nominal]), default=0.0)
    return best, max(votes.get(best, [0.0]))


def _best_fit(columns: list[np.ndarray], rate: float) -> float:
    """The nominal at which a sinusoid and an offset explain nearly all of some column, or 0."""
    best, most = 0.0, _SHORT_SHARE
    for nominal in NOMINALS_HZ if columns else ():
        angles = 2 * np.pi * nominal / rate * np.arange(len(columns[0]))
        if rate >= LEAST_CYCLE_SAMPLES * nominal and angles[-1] >= 1.5 * np.pi:
            waves = np.column_stack([np.cos(angles), np.sin(angles)])
            basis = np.linalg.qr(waves - waves.mean(axis=0))[0]
            share = max(np.sum((values @ basis) ** 2) / (values @ values) for values in columns)
            if share > most:
                best, most = nominal, share
    return best


class LineFinder:
    """Keeps deciding. Even once `sure` it listens for a louder line, as hum may have misled it.

    frequency  the best answer so far; 0 while no line shows
    dead       there is neither a line nor a steady level, so nothing to measure yet
    idle       there is a steady level, which may be no more than a dead line's offset
    """

    def __init__(self, first: Block, earlier: "LineFinder | None" = None) -> None:
        self._rate, self._channels = first.rate, first.channels
        self._columns = [n for n, c in enumerate(first.channels) if c.kind != "status"]
        self.baseband = (
            first.samples.dtype.kind == "c"
            or first.rate < LEAST_CYCLE_SAMPLES * min(NOMINALS_HZ)
            or not self._columns
        )
        self.frequency = detect_line_frequency(first.samples[:, self._columns], first.rate)
        self.sure = self.baseband
        if earlier and earlier.frequency and first.rate >= LEAST_CYCLE_SAMPLES * earlier.frequency:
            # Another rate or other channels, of the same line.
            self.frequency = 0.0 if self.baseband else earlier.frequency
            self.sure |= earlier.sure
        self._pmu = self.baseband or any(c.kind in ("frequency", "rocof") for c in first.channels)
        self._level_seen = self._pmu or self._has_level(self._values(first.samples))
        self._window = max(_LEAST_WINDOW, round(WINDOW_SECONDS * first.rate))
        self._pending: list[np.ndarray] = []
        self._rows = self._unstudied = 0
        self._eager, self._candidate = _EAGER, 0.0
        self._swings = np.zeros(len(self._columns))

    @property
    def dead(self) -> bool:
        return not (self.frequency or self._level_seen)

    @property
    def idle(self) -> bool:
        return not (self.frequency or self._pmu) and self._rate > _FASTEST_PMU

    def suits(self, block: Block) -> bool:
        return block.channels == self._channels and abs(block.rate / self._rate - 1) < 0.01

    def push(self, block: Block) -> None:
        samples = block.samples
        while len(samples) and not self.baseband:
            part, samples = np.split(samples, [self._window - self._rows])
            self._rows += len(part)
            if self._rows < self._window:
                self._pending.append(part.copy())
                return
            self._listen(np.concatenate([*self._pending, part]))
            self._pending, self._rows = [], 0

    def _values(self, samples: np.ndarray) -> np.ndarray:
        values = samples[:, self._columns].real.astype(float)
        return np.where(np.isfinite(values), values, 0.0)

    def _has_level(self, values: np.ndarray) -> bool:
        with np.errstate(all="ignore"):
            level = np.abs(values.mean(axis=0)) > _STEADY * values.std(axis=0)
        return len(values) >= 8 and bool(level.any())

    def _listen(self, window: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            # 61 rows fall on no one point of a cycle, and the last show a line just energised.
            some = np.concatenate([window[:: len(window) // 61], window[-16:]])
            swings = np.ptp(self._values(some), axis=0)
            if (swings > _LOUDER * self._swings).any():
                self._eager = _EAGER
            self._unstudied += 1
            if self._eager or (not self.sure and self._unstudied >= _IDLE):
                self._eager, self._unstudied = max(0, self._eager - 1), 0
                self._swings = np.maximum(swings, self._swings) if self.sure else swings
                self._study(window, swings)

    def _study(self, window: np.ndarray, swings: np.ndarray) -> None:
        step = max(1, int(self._rate // _STUDY_RATE))
        values = self._values(window[: len(window) // step * step])
        self._level_seen |= self._has_level(values)
        values = values.reshape(-1, step, values.shape[1]).mean(axis=1)
        order = np.argsort(-swings)
        if self._rate <= _FASTEST_PMU:  # an oscillation on a PMU's magnitude is not the line
            order = order[np.abs(values.mean(axis=0))[order] <= _STEADY * swings[order]]
        found, share = _strongest(_varying(values[:, order]), self._rate / step)
        clear = share * len(values) / 2 >= _BEYOND_CHANCE and (found > 20 or share >= _CLEAR_SHARE)
        if clear and found == self._candidate:
            self.frequency, self.sure, self._eager = found, True, 0
        elif not self.sure and found != self.frequency:
            self.frequency = found if clear else 0.0
        self._candidate = found if clear else 0.0
        self._eager = max(self._eager, int(clear and not self.sure))


def with_line_frequency(blocks: Iterable[Block]) -> Iterator[Block]:
    """A recording's blocks, each with a line frequency. A dead start takes that of what follows."""
    finder: LineFinder | None = None
    held: list[Block] = []
    room = _LOOKAHEAD_BYTES

    def released() -> Iterator[Block]:
        while finder and held:
            yield replace(held.pop(0), line_frequency=finder.frequency)

    for block in blocks:
        if block.line_frequency is not None:
            yield from released()
            yield block
            continue
        if finder is None or not finder.suits(block):
            yield from released()
            finder = LineFinder(block, finder)
        finder.push(block)
        held.append(block)
        room -= block.samples.nbytes
        if finder.sure or room < 0:
            yield from released()
    yield from released()
