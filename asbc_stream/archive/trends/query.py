"""A trend of any range: from the stored bins where they are up to date, and else from samples."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asbc_stream.archive.runs import Run
from asbc_stream.archive.snapshot import Snapshot, look, warn
from asbc_stream.archive.trends.bins import (
    FIRST_NS,
    LAST_NS,
    WIDTHS_NS,
    Bins,
    Layout,
    decoding_seconds,
    measured,
    with_context,
)
from asbc_stream.archive.trends.changes import changes, spoil, spoil_lost, whole_seconds
from asbc_stream.archive.trends.chunk import Chunk
from asbc_stream.archive.trends.points import Points, Trend
from asbc_stream.archive.trends.store import Store, trends_path
from asbc_stream.errors import FileError
from asbc_stream.meters.cycles import Grid, cycle_grid, trend_channels
from asbc_stream.ranges import Ranges
from asbc_stream.timebase import NS_PER_SECOND, exact_rate

MAX_POINTS = 100_000

# A range is read from samples if it is this short; or under an hour, and that takes little longer.
_ALWAYS_DECODED_NS, _NEVER_DECODED_NS = 20 * NS_PER_SECOND, 3600 * NS_PER_SECOND
_DECODING_SECONDS = 0.15
_BINS_A_POINT, _LEAST_BINS = 16, 4096  # the finest level is read that has no more than that
_SLICE_NS = 6 * 3600 * NS_PER_SECOND  # of samples looked up at a time


class Request(NamedTuple):
    name: str
    start_ns: int | None
    end_ns: int | None
    points: int
    channels: Sequence[str | int] | None


def trend(directory: Path, request: Request) -> Trend | None:
    """None if the archive knows no such stream."""
    if trends_path(directory).exists():
        try:
            store = Store(directory, writable=False)
            with closing(store), store.transaction():
                return _Query(directory, request, None if store.blank else store).answer()
        except FileError as problem:
            warn(f"cannot use {trends_path(directory)} ({problem}): reading the samples instead")
    return _Query(directory, request, None).answer()


class _Query:
    def __init__(self, directory: Path, request: Request, store: Store | None) -> None:
        self._directory, self._request, self._store = directory, request, store
        self._name = request.name
        self._stale = Ranges()
        self._runs: list[Run] | None = None  # if the whole range is to be read from samples
        self._layouts: list[Layout] = []  # of the stream's end, for a range that holds nothing

    def answer(self) -> Trend | None:
        if not look(self._directory, self._plan, only=self._name):
            return None
        if self._end_ns <= self._start_ns:
            return Points(np.array([self._start_ns]), self._layouts, self._request.channels).trend(
                0
            )
        return self._from_bins() if self._runs is None else self._from_samples(self._runs)

    def _plan(self, seen: Snapshot) -> bool:
        name, (_, start_ns, end_ns, _, _) = self._name, self._request
        self._segments, held = seen.segments, seen.spans(name).get(name)
        kept = self._outliving()
        spans = [span for span in (held, kept) if span]
        if not spans and not seen.knows(name):
            return False
        first_ns = min((start for start, _ in spans), default=end_ns or 0)
        last_ns = max((end for _, end in spans), default=start_ns or 0)
        if held and kept:  # stored bins are whole seconds
            whole = whole_seconds(*held)
            first_ns = held[0] if first_ns >= whole[0] else first_ns
            last_ns = held[1] if last_ns <= whole[1] else last_ns
        start_ns = min(max(first_ns if start_ns is None else start_ns, FIRST_NS), LAST_NS)
        end_ns = min(max(last_ns if end_ns is None else end_ns, FIRST_NS), LAST_NS)
        if held:
            self._layouts = _layouts(seen.runs(name, held[1] - 1, held[1])) or self._layouts
        self._stale = self._find_stale(seen)
        if start_ns < end_ns < start_ns + _NEVER_DECODED_NS:
            runs = seen.runs(name, *with_context(start_ns, end_ns))
            trusted = self._stale.missing(start_ns, end_ns)
            spared = sum(decoding_seconds(runs, *span) for span in trusted)
            if kept and self._has_expired(runs, start_ns, end_ns):
                start_ns, end_ns = whole_seconds(start_ns, end_ns)
            elif end_ns - start_ns <= _ALWAYS_DECODED_NS or spared <= _DECODING_SECONDS:
                self._runs = runs
        self._start_ns, self._end_ns = start_ns, end_ns
        return True

    def _outliving(self) -> tuple[int, int] | None:
        """The span of the stored bins, if they may reach further than the samples."""
        store = self._store
        if not (store and store.mark().outliving and (last := store.outermost(self._name, True))):
            return None
        self._layouts = [chunk.layout for chunk in last]
        first_ns = min(chunk.keys[0] for chunk in store.outermost(self._name, False))
        return int(first_ns), int(max(chunk.keys[-1] for chunk in last)) + WIDTHS_NS[0]

    def _has_expired(self, runs: list[Run], start_ns: int, end_ns: int) -> bool:
        """Whether a range has stored bins where it no longer has samples."""
        held = Ranges(whole_seconds(run.start_ns, run.end_ns) for run in runs)
        holes = held.missing(*whole_seconds(start_ns, end_ns))
        return any(next(self._stored(0, *hole), None) for hole in holes)

    def _find_stale(self, seen: Snapshot) -> Ranges:
        """The whole seconds for which the stored bins cannot answer."""
        store, name = self._store, self._name
        if store is None:
            return Ranges([(FIRST_NS, LAST_NS)])
        stale, found = store.stale(name).get(name, Ranges()), changes(store, seen.index, name)
        spoil(stale, (span for streams in found.added.values() for span in streams[name]))
        spoil(stale, (whole_seconds(each.start_ns, each.end_ns) for each in seen.unindexed(name)))
        for segment in () if found.mark.outliving else found.expired:
            spoil_lost(stale, store.sources(segment, name).get(name, ()), seen.index, name)
        return stale

    def _from_samples(self, runs: list[Run]) -> Trend:
        start_ns, end_ns, most = self._start_ns, self._end_ns, self._request.points
        inside = [run for run in runs if run.start_ns < end_ns and run.end_ns > start_ns]
        grids = [grid for run in inside if (grid := _grid(run))]
        grid = max(grids, key=lambda grid: grid.period_ns, default=None)
        edges, shift_ns = _even_edges(start_ns, end_ns, min(most, end_ns - start_ns)), 0
        if grid and end_ns - start_ns < (most + 1) * grid.period_ns:
            # A point for each reading; or for the one under way, if none starts in the range.
            stop = grid.number(end_ns)
            first = min(grid.number(start_ns), stop - 1)
            stop -= self._request.end_ns is None and grid.times_ns(stop, stop + 1)[0] > end_ns + 2
            if 0 < stop - first <= most:
                edges, shift_ns = grid.times_ns(first, stop + 1), int(grid.period_ns / 2)
                start_ns = min(start_ns, int(edges[0]))
        points = Points(edges, _layouts(inside) or self._layouts, self._request.channels)
        for bins in measured(self._name, runs, self._segments, start_ns, end_ns):
            points.add(bins, shift_ns=shift_ns)
        return points.trend(grid.period_ns - 2 if grid else 0)

    def _from_bins(self) -> Trend:
        start_ns, end_ns, most = self._start_ns, self._end_ns, self._request.points
        room = max(_BINS_A_POINT * most, _LEAST_BINS)
        level = sum((end_ns - start_ns) // width_ns > room for width_ns in WIDTHS_NS[:-1])
        inner = start_ns + -start_ns % NS_PER_SECOND, end_ns - end_ns % NS_PER_SECOND
        trusted = self._stale.missing(*inner)
        stored = [part for span in trusted for part in self._stored(level, *span)]
        decoded = [
            bins.coarsened(WIDTHS_NS[level])
            for span in Ranges(trusted).missing(start_ns, end_ns)
            for bins in self._decoded(*span)
        ]
        found = [(chunk.keys[part][0], chunk.layout) for chunk, part, _ in stored]
        found += [(bins.keys[0], bins.layout) for bins in decoded]
        layouts = [layout for _, layout in sorted(found, key=lambda pair: pair[0])]
        # A point that is shorter than a slow stream's period would show a gap that is not there.
        period_ns = max((layout.period_ns for layout in layouts), default=0)
        step_ns = max(WIDTHS_NS[level], period_ns + -period_ns % NS_PER_SECOND)
        edges = _edges_on(step_ns, start_ns, end_ns, most, period_ns)
        points = Points(edges, layouts or self._layouts, self._request.channels)
        for chunk, part, width_ns in stored:
            points.add(chunk, part, width_ns - 1)
        for bins in decoded:
            points.add(bins, shift_ns=WIDTHS_NS[level] - 1)
        return points.trend(0.99 * period_ns)  # a layout's period is rounded

    def _stored(self, level: int, start_ns: int, end_ns: int) -> Iterator[tuple[Chunk, slice, int]]:
        """The bins that make up a range, and their width: a level's, and finer ones at the ends."""
        if self._store is None or start_ns >= end_ns:
            return
        width_ns = WIDTHS_NS[level]
        first_ns = min(start_ns + -start_ns % width_ns, end_ns)
        last_ns = max(end_ns - end_ns % width_ns, first_ns)
        yield from self._stored(level - 1, start_ns, first_ns)
        if first_ns < last_ns:
            for chunk in self._store.chunks(self._name, level, first_ns, last_ns):
                first, stop = np.searchsorted(chunk.keys, [first_ns, last_ns])
                if first < stop:
                    yield chunk, slice(first, stop), width_ns
        yield from self._stored(level - 1, last_ns, end_ns)

    def _decoded(self, start_ns: int, end_ns: int) -> Iterator[Bins]:
        name = self._name

        def question(seen: Snapshot) -> tuple[Iterator[Bins], int]:
            until_ns = min(start_ns + _SLICE_NS, end_ns)
            runs = seen.runs(name, *with_context(start_ns, until_ns))
            idle = not runs and until_ns < end_ns
            next_ns = max(until_ns, seen.resumes_ns(name, until_ns)) if idle else until_ns
            return measured(name, runs, seen.segments, start_ns, until_ns), next_ns

        while start_ns < end_ns:
            readings, start_ns = look(self._directory, question, only=name)
            yield from readings


def _grid(run: Run) -> Grid | None:
    """Where a run's readings start."""
    if (header := run.header()) is None:
        return None
    samples = Grid(exact_rate(header.rate), run.start_ns)
    return cycle_grid(header.rate, header.line_frequency) or samples


def _layouts(runs: list[Run]) -> list[Layout]:
    found = []
    for run in sorted(runs, key=lambda run: run.start_ns):
        if (header := run.header()) and (grid := _grid(run)):
            waveform = cycle_grid(header.rate, header.line_frequency) is not None
            found.append(Layout.of(trend_channels(header.channels, waveform), grid.period_ns))
    return found


def _even_edges(start_ns: int, end_ns: int, count: int) -> np.ndarray:
    return np.array([start_ns + (end_ns - start_ns) * at // count for at in range(count + 1)])


def _edges_on(step_ns: int, start_ns: int, end_ns: int, most: int, least_ns: int) -> np.ndarray:
    """As even as they can be with the inner ones on multiples of a step, and `least_ns` apart."""
    count = min(most, max(1, (end_ns - start_ns) // step_ns))
    inner = (_even_edges(start_ns, end_ns, count)[1:-1] + step_ns // 2) // step_ns * step_ns
    inner = inner[(start_ns + least_ns <= inner) & (inner < end_ns) & (inner <= end_ns - least_ns)]
    return np.concatenate([[start_ns], inner, [end_ns]])
