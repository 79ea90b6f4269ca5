"""Blocks on their way to a file, kept on disk until all are known.

A format's header wants the length, and its number type depends on every value.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from asbc_stream.block import TIME_QUALITIES, Block
from asbc_stream.bounds import Bound
from asbc_stream.files.reading.request import Progress, block_rows, no_progress
from asbc_stream.origin import Origin
from asbc_stream.timebase import duration_ns

_ROUNDING_NS = 2  # block starts are rounded to 1 ns, and so is the start of their run
_STAMP_NS = 1000  # the resolution of most files' times


@dataclass(slots=True)
class Run:
    """Evenly spaced rows of a file."""

    start_ns: int
    rate: float
    rows: int

    def time_ns(self, row: int) -> int:
        return self.start_ns + duration_ns(row, self.rate)

    @property
    def last_ns(self) -> int:
        return self.time_ns(self.rows - 1)

    def continued_by(self, start_ns: int, rate: float) -> bool:
        return rate == self.rate and abs(start_ns - self.time_ns(self.rows)) <= _ROUNDING_NS


@dataclass(slots=True)
class StagedRun(Run):
    offset: int
    dtype: np.dtype


class Staging:
    """The blocks of one set of channels, wired in one way. The worst clock stands for all."""

    def __init__(self, first: Block, folder: Path) -> None:
        self.origin, self.time_quality = first.origin, first.time_quality
        self.channels = first.channels
        self.line_frequency = first.line_frequency
        self.dtype = first.samples.dtype
        self.bounds: list[set[Bound | None]] = [set() for _ in first.channels]  # None: not coded
        self.rows = 0
        self.progress: Progress = no_progress
        self.staged: list[StagedRun] = []
        self._last_bounds: tuple[Bound, ...] | None = None
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def accepts(self, block: Block) -> bool:
        """Whether the block has these channels. Their bounds may differ."""
        if block.origin and self.origin and block.origin.wiring != self.origin.wiring:
            return False
        return block.channels == self.channels or [
            replace(channel, bound=None) for channel in block.channels
        ] == [replace(channel, bound=None) for channel in self.channels]

    def append(self, block: Block) -> None:
        dtype, last = block.samples.dtype, self.staged[-1] if self.staged else None
        if last and last.dtype == dtype and last.continued_by(block.start_ns, block.rate):
            last.rows += len(block)
        else:
            offset = self._file.tell()
            self.staged.append(StagedRun(block.start_ns, block.rate, len(block), offset, dtype))
        self._file.write(block.samples.tobytes())
        self.rows += len(block)
        self.time_quality = min(self.time_quality, block.time_quality, key=TIME_QUALITIES.index)
        self.origin = self.origin or block.origin
        code = block.origin.clock_code if block.origin else None
        if self.origin and code and code > (self.origin.clock_code or 0):
            self.origin = Origin(clock_code=code).over(self.origin)
        self.dtype = np.result_type(self.dtype, dtype, np.uint8)
        if block.bounds != self._last_bounds:
            self._last_bounds = block.bounds
            for column, seen in enumerate(self.bounds):
                seen.add(block.bounds[column] if block.bounds else None)

    def place_backfill(self) -> None:
        """Put late samples into the gaps they fill. A clock that stepped back keeps its order."""
        ordered = sorted(self.staged, key=lambda run: run.start_ns)
        if ordered[0] is self.staged[0] and in_order(ordered):
            self.staged = ordered

    def runs(self, staged: Sequence[StagedRun] | None = None) -> list[Run]:
        """The unbroken runs, of everything or of these pieces."""
        runs: list[Run] = []
        for piece in staged or self.staged:
            if runs and runs[-1].continued_by(piece.start_ns, piece.rate):
                runs[-1].rows += piece.rows
            else:
                runs.append(Run(piece.start_ns, piece.rate, piece.rows))
        return runs

    def blocks(self, staged: Sequence[StagedRun] | None = None) -> Iterator[Block]:
        """Everything, or these pieces, in one dtype."""
        width, done = len(self.channels), 0
        for run in staged or self.staged:
            self._file.seek(run.offset)
            for row in range(0, run.rows, block_rows(width)):
                samples = np.empty((min(block_rows(width), run.rows - row), width), run.dtype)
                self._file.readinto(samples.view(np.uint8).data)
                samples = samples.astype(self.dtype, copy=False)
                yield Block(
                    samples,
                    run.time_ns(row),
                    run.rate,
                    self.channels,
                    self.line_frequency,
                    time_quality=self.time_quality,
                    origin=self.origin,
                )
                done += len(samples)
                self.progress(done / self.rows)

    def close(self) -> None:
        self._file.close()


def in_order(runs: Sequence[Run]) -> bool:
    """Whether every sample is later than the one before."""
    return all(earlier.last_ns < later.start_ns for earlier, later in pairwise(runs))


def breaks(runs: Sequence[Run]) -> str:
    """The breaks between runs in words, such as "2 gaps and 1 change of rate"."""
    counts = {"gap{}": 0, "step{} back in time": 0, "change{} of rate": 0}
    for earlier, later in pairwise(runs):
        step_ns = later.start_ns - earlier.time_ns(earlier.rows)
        # The sample between two rates may be spaced by either.
        spacing_ns = abs(duration_ns(1, later.rate) - duration_ns(1, earlier.rate))
        counts["change{} of rate"] += later.rate != earlier.rate
        if later.rate == earlier.rate or abs(step_ns) > spacing_ns + _STAMP_NS:
            counts["gap{}" if step_ns > 0 else "step{} back in time"] += 1
    return " and ".join(f"{n} {what.format('s' * (n > 1))}" for what, n in counts.items() if n)
