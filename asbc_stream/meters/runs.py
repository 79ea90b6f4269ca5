"""What both meters do first: gather blocks into runs."""

import warnings
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import AsbcWarning, SettingsError
from asbc_stream.meters.circuits import CircuitSettings, find_circuits
from asbc_stream.meters.line import LineLabeller
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, samples_in

LEAST_CYCLE_SAMPLES = 4
_PIECE_VALUES = 1 << 18  # a large block is taken in pieces, to bound the memory
_ROUNDING_NS = 1000  # a block's time is taken over the count of samples if they differ by more
_CORRECTION_NS = 1_000_000  # the most that a clock is taken to have been set right by
# A rate that follows the grid, or a drifting clock, changes by less than this at a time and in all.
_RATE_STEP, _RATE_DRIFT = 0.002, 0.02


class _Anchor(NamedTuple):
    row: int
    time_ns: int
    rate: float


_ROW, _TIME = attrgetter("row"), attrgetter("time_ns")


def _plain(channels: Iterable[Channel]) -> tuple[Channel, ...]:
    """Without how they were coded, which differs between an archive's exact and coded samples."""
    return tuple(Channel(each.name, each.unit, each.kind, phase=each.phase) for each in channels)


def _alike(these: tuple[Channel, ...], those: tuple[Channel, ...]) -> bool:
    return these == those or _plain(these) == _plain(those)


class Run:
    """The latest samples of a run's waveforms. Rows count from its start, and may be fractions.

    Filters are made for `cycle`, the samples in a nominal cycle at the start. Rows are put in time
    by their own blocks, so a clock that is set right moves readings without disturbing them.
    """

    def __init__(self, first: Block, stated: tuple[CircuitSettings, ...]) -> None:
        self.latest, self.start_ns = first, first.start_ns
        self.line = float(first.line_frequency or 0)
        self.cycle = first.rate / self.line
        self._columns = [at for at, each in enumerate(first.channels) if each.kind == "analog"]
        self.channels = _plain(first.channels[column] for column in self._columns)
        self.circuits = find_circuits(self.channels, stated)
        self.end = 0  # the row after the last
        self._anchors = [_Anchor(0, first.start_ns, first.rate)]
        self._samples = np.empty((0, len(self.channels)))
        self._first = self._needed = 0

    @property
    def rate(self) -> float:
        return self.latest.rate

    def time_ns(self, row: float) -> int:
        at = self._anchor(row)
        return at.time_ns + round((row - at.row) * NS_PER_SECOND / at.rate)

    def row(self, time_ns: int) -> float:
        at = self._anchors[bisect_right(self._anchors, time_ns, 1, key=_TIME) - 1]
        return at.row + (time_ns - at.time_ns) * at.rate / NS_PER_SECOND

    def rate_at(self, row: float) -> float:
        return self._anchor(row).rate

    def _anchor(self, row: float) -> _Anchor:
        return self._anchors[bisect_right(self._anchors, row, 1, key=_ROW) - 1]

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self._samples[start - self._first : stop - self._first]

    def forget(self, before: float) -> None:
        self._needed = min(max(self._needed, int(before)), self.end)
        del self._anchors[: bisect_right(self._anchors, self._needed, 1, key=_ROW) - 1]

    def goes_on_with(self, block: Block) -> bool:
        if (
            block.line_frequency != self.line
            or not _alike(block.channels, self.latest.channels)
            or abs(block.rate / self.rate - 1) > _RATE_STEP
            or abs(block.rate / (self.cycle * self.line) - 1) > _RATE_DRIFT
        ):
            return False
        step_ns = block.start_ns - self.latest.end_ns
        skipped = samples_in(step_ns, self.rate)
        if skipped == 0:
            return True
        told = any(gap.channel is None for gap in block.gaps)
        whole = abs(step_ns - duration_ns(skipped, self.rate)) <= _ROUNDING_NS
        lost = skipped > 0 and (told or whole)
        return not lost and (abs(skipped) == 1 or abs(step_ns) <= _CORRECTION_NS)

    def follow(self, block: Block) -> None:
        """Take the time from a block whose samples come next."""
        if block.rate != self.rate or abs(block.start_ns - self.time_ns(self.end)) > _ROUNDING_NS:
            self._anchors.append(_Anchor(self.end, block.start_ns, block.rate))
        self.latest = block

    def append(self, samples: np.ndarray) -> None:
        if self.end + len(samples) - self._first > len(self._samples):
            kept = self.rows(self._needed, self.end)
            self._samples = np.empty((2 * (len(kept) + len(samples)), len(self.channels)))
            self._samples[: len(kept)], self._first = kept, self._needed
        every = len(self._columns) == samples.shape[1]
        added = self.rows(self.end, self.end + len(samples))
        added[:] = samples if every else samples[:, self._columns]
        if samples.dtype.kind == "f" and np.isinf(samples).any():
            added[np.isinf(added)] = np.nan
        self.end += len(samples)


class Meter(ABC):
    """Blocks of waveforms in, blocks of readings out. Any cut of the input gives the same."""

    def __init__(self, line_frequency: float | None, circuits: tuple[CircuitSettings, ...]) -> None:
        if line_frequency is not None and not 0 < line_frequency < np.inf:
            raise SettingsError(f"a meter's line_frequency must be above 0, not {line_frequency}")
        self._lines, self._circuits = LineLabeller(line_frequency), circuits
        self._run: Run | None = None
        self._warned = False

    def push(self, block: Block) -> list[Block]:
        """The readings that these samples complete."""
        if block.samples.dtype.kind == "c" or all(c.kind != "analog" for c in block.channels):
            raise SettingsError("meters read waveforms, and these samples are phasors or status")
        if not len(block):
            return []
        with np.errstate(all="ignore"):  # what is missing or dead reads as NaN
            return [out for known in self._lines.push(block) for out in self._take(known)]

    def flush(self) -> list[Block]:
        """The samples have ended: the readings that are left. A later push starts afresh."""
        with np.errstate(all="ignore"):
            readings = [out for known in self._lines.flush() for out in self._take(known)]
            return readings + self._close_run() + self._finish()

    @abstractmethod
    def _begin(self, run: Run) -> list[Block]:
        """Get ready for a new run."""

    @abstractmethod
    def _read(self, run: Run, ended: bool) -> list[Block]:
        """All the readings that the run's samples now give."""

    @abstractmethod
    def _finish(self) -> list[Block]:
        """There are no more runs."""

    def _take(self, block: Block) -> list[Block]:
        readings = []
        if not (self._run and self._run.goes_on_with(block)):
            readings = self._close_run()
            if not block.line_frequency:
                self._warn("the samples have no line frequency")
            elif block.rate < LEAST_CYCLE_SAMPLES * block.line_frequency:
                self._warn(f"{block.rate:g} Hz is under {LEAST_CYCLE_SAMPLES} samples a cycle")
            else:
                self._run = Run(block, self._circuits)
                readings += self._begin(self._run)
        if run := self._run:
            run.follow(block)
            piece = max(1, _PIECE_VALUES // len(block.channels))
            for start in range(0, len(block), piece):
                run.append(block.samples[start : start + piece])
                readings += self._read(run, ended=False)
        return readings

    def _close_run(self) -> list[Block]:
        run, self._run = self._run, None
        return self._read(run, ended=True) if run else []

    def _warn(self, reason: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(f"no readings while {reason}", AsbcWarning, stacklevel=2)
