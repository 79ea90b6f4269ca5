"""Reading an archive, whether or not a concentrator is writing it."""

import difflib
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from asbc_stream.block import Block, Gap
from asbc_stream.concentrator.archive.index import EARLIEST_NS, FILE_NAME, LATEST_NS, Index
from asbc_stream.concentrator.archive.runs import SEEK_NS, Run, Segments, join
from asbc_stream.concentrator.archive.segment import SUFFIX
from asbc_stream.concentrator.archive.tally import Tally
from asbc_stream.concentrator.archive.view import look, warn
from asbc_stream.errors import FileError, SettingsError, StreamError
from asbc_stream.event import Event
from asbc_stream.formats.times import format_time
from asbc_stream.link import journal
from asbc_stream.link.names import checked_name
from asbc_stream.link.records import Lane, Record
from asbc_stream.ranges import Ranges
from asbc_stream.timebase import duration_ns

DAMAGED, UNEXPLAINED = "archive damaged", "not received"
# Two runs of the same samples may disagree on their times by rounding. No period is this short.
_ROUNDING_NS = 10


class ArchivedStream(NamedTuple):
    """A stream's name, and the times from its first sample to the end of its last."""

    name: str
    start_ns: int
    end_ns: int


class Archive:
    """The directory given to a concentrator as `--archive`. Each call sees it as it is then.

    Times are UTC nanoseconds. A range runs from `start_ns` up to, but not including, `end_ns`;
    None leaves that end open.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self._directory = Path(directory)
        if not self._directory.is_dir():
            raise FileError(f"{directory}: no such directory")
        if not (self._directory / FILE_NAME).exists() and not self._segment_names():
            raise FileError(f"{directory}: holds no archive")

    def streams(self) -> list[ArchivedStream]:
        """Every stream that has samples, by name."""
        return self._spans(None)

    def stream(self, name: str) -> ArchivedStream | None:
        """One stream, if it has samples."""
        return next(iter(self._spans(checked_name(name))), None)

    def read(
        self,
        name: str,
        start_ns: int | None = None,
        end_ns: int | None = None,
        *,
        exact: bool = True,
        overlap: Literal["last", "first"] = "last",
    ) -> Iterator[Block]:
        """A stream's samples in order of time, each once. A block's `gaps` say what is missing
        before it, and its `bounds` whether it is exact.

        exact    use the samples of bursts wherever there are any
        overlap  which recording to give where several claim the same time, as after a clock
                 stepped back: the last to be made, or the first
        """
        if overlap not in ("last", "first"):
            raise SettingsError(f"overlap must be 'last' or 'first', not {overlap!r}")
        start_ns, end_ns = checked_range(start_ns, end_ns)
        runs, notices = self._runs(name, start_ns, end_ns)
        if overlap == "last":
            runs.reverse()
        live = [run for run in runs if run.track.lane == Lane.LIVE]
        if hidden_ns := _overlap_ns(live, start_ns, end_ns):
            warn(
                f"{name!r} was recorded more than once for {hidden_ns / 1e9:g} s of this range: "
                f"giving the {overlap} recording"
            )
        bursts = [run for run in runs if exact and run.track.lane == Lane.EXACT]
        reading = _Reading(self._segments(), name, start_ns, end_ns, notices)
        return reading.blocks(bursts + live)

    def events(
        self,
        name: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        *,
        kinds: Iterable[str] = (),
        limit: int | None = None,
    ) -> list[Event]:
        """The events of one stream or of all, oldest first; with a `limit`, the last so many."""
        span, name = checked_range(start_ns, end_ns), name and checked_name(name)
        kinds = [kinds] if isinstance(kinds, str) else list(kinds)
        count = -1 if limit is None else max(0, min(limit, LATEST_NS))
        return look(
            self._directory, lambda index, _: _events(index, name, kinds, *span, count), scan=False
        )

    def gaps(self, name: str, start_ns: int | None = None, end_ns: int | None = None) -> list[Gap]:
        """Where a stream has no samples, and why. It checks every frame's checksum in the range.

        Time before the stream's first sample or after its last counts only if a sensor reported
        it as lost.
        """
        start_ns, end_ns = checked_range(start_ns, end_ns)
        spans = self._spans(name)  # first, or what is written meanwhile would look missing
        runs, notices = self._runs(name, start_ns, end_ns)
        segments, held = self._segments(), Ranges()
        for run in runs:
            for record in segments.records(run, start_ns, end_ns):
                held.add(record.start_ns - _ROUNDING_NS, record.end_ns + _ROUNDING_NS)
        held = Ranges((start + _ROUNDING_NS, end - _ROUNDING_NS) for start, end in held)
        causes = [Gap(run.start_ns, run.end_ns, DAMAGED) for run in runs] + notices
        causes += [Gap(span.start_ns, span.end_ns, UNEXPLAINED) for span in spans]
        gaps = _explain(held, start_ns, end_ns, causes)
        return [gap for gap in gaps if gap.end_ns - gap.start_ns > _ROUNDING_NS]

    def _spans(self, only: str | None) -> list[ArchivedStream]:
        def question(index: Index, tally: Tally) -> list[tuple[str, int | None, int]]:
            unsaved = [(tally.tracks[e.track].stream, e.key_ns, e.end_ns) for e in tally.extents]
            saved = [(name, start, end) for _, name, _, start, end in index.track_spans(only)]
            return [*saved, *(span for span in unsaved if only in (None, span[0]))]

        starts: dict[str, int] = {}
        ends: dict[str, int] = {}
        for name, start_ns, end_ns in look(self._directory, question):
            ends[name] = max(end_ns, ends.get(name, end_ns))
            if start_ns is not None:
                starts[name] = min(start_ns, starts.get(name, start_ns))
        return [ArchivedStream(name, starts[name], ends[name]) for name in sorted(starts)]

    def _records(self, name: str) -> Iterator[Record]:
        """Every sound record with samples, as stored, for checks of delivery."""
        segments = self._segments()
        for run in self._runs(name, EARLIEST_NS, LATEST_NS)[0]:
            yield from segments.records(run, EARLIEST_NS, LATEST_NS)

    def _runs(self, name: str, start_ns: int, end_ns: int) -> tuple[list[Run], list[Gap]]:
        """The runs in a range, and the gaps that sensors reported there."""
        checked_name(name)
        seek_ns = max(start_ns - SEEK_NS, EARLIEST_NS)

        def question(index: Index, tally: Tally) -> tuple[list[Run], list[Event], bool]:
            unsaved = [e for e in tally.extents if tally.tracks[e.track].stream == name]
            extents = index.extents(name, seek_ns, end_ns) + unsaved
            found = (tally.tracks.get(id) or index.track(id) for id in {e.track for e in extents})
            runs = join(extents, {track.id: track for track in found if track})
            notices = _events(index, name, ["gap"], EARLIEST_NS, LATEST_NS, -1)
            return runs, notices, bool(extents or notices or index.track_spans(name))

        runs, notices, known = look(self._directory, question)
        if not known:
            raise unknown_stream(self._directory, name, [each.name for each in self.streams()])
        return (
            [run for run in runs if run.start_ns < end_ns and run.end_ns > start_ns],
            [Gap(event.start_ns, event.end_ns, event.detail or UNEXPLAINED) for event in notices],
        )

    def _segment_names(self) -> list[journal.Name]:
        return journal.names_in(self._directory, SUFFIX)

    def _segments(self) -> Segments:
        return Segments(self._directory, self._segment_names())


class _Reading:
    """One call of `Archive.read`."""

    def __init__(
        self, segments: Segments, name: str, start_ns: int, end_ns: int, notices: list[Gap]
    ) -> None:
        self._segments, self._name, self._notices = segments, name, notices
        self._start_ns, self._end_ns = start_ns, end_ns
        self._damage: list[Gap] = []

    def blocks(self, runs: list[Run]) -> Iterator[Block]:
        due_ns = None
        for whole in self._merge(runs, EARLIEST_NS, LATEST_NS):
            block = whole.between(self._start_ns, self._end_ns)
            if not len(block):
                continue
            gaps = [gap for gap in block.gaps if gap.channel is not None]
            if due_ns is not None and block.start_ns - due_ns > duration_ns(1, block.rate) // 2:
                hole = (due_ns, block.start_ns)
                causes = [*self._damage, *self._notices, Gap(*hole, UNEXPLAINED)]
                gaps[:0] = _explain(Ranges(), *hole, causes)
            due_ns = block.end_ns
            yield replace(block, gaps=tuple(gaps))

    def _merge(self, runs: list[Run], start_ns: int, end_ns: int) -> Iterator[Block]:
        """Each instant from the first of `runs` that has it, or the next where that is damaged."""
        covered = Ranges()
        pieces: list[tuple[int, int, int]] = []
        for rank, run in enumerate(runs):
            span = (max(run.start_ns, start_ns), min(run.end_ns, end_ns))
            pieces += [(*piece, rank) for piece in covered.missing(*span)]
            covered.add(*span)
        for due_ns, stop_ns, rank in sorted(pieces):
            half_ns = runs[rank].half_period_ns()
            wanted = (max(due_ns, self._start_ns), min(stop_ns, self._end_ns))
            for whole in (
                self._segments.blocks(runs[rank], *wanted) if wanted[0] < wanted[1] else ()
            ):
                # Cutting between samples keeps each once, though runs differ a little on its time.
                if not len(block := whole.between(due_ns - half_ns, stop_ns - half_ns)):
                    continue
                if block.start_ns - due_ns > half_ns:
                    yield from self._mend(runs[rank + 1 :], due_ns, block.start_ns)
                due_ns = block.end_ns
                yield block
            if stop_ns - due_ns > half_ns:
                yield from self._mend(runs[rank + 1 :], due_ns, stop_ns)

    def _mend(self, others: list[Run], start_ns: int, end_ns: int) -> Iterator[Block]:
        lost = Gap(max(start_ns, self._start_ns), min(end_ns, self._end_ns), DAMAGED)
        if lost.end_ns - lost.start_ns <= _ROUNDING_NS:
            return
        self._damage.append(lost)
        warn(
            f"{self._name!r} is damaged in the archive from {format_time(lost.start_ns)} "
            f"to {format_time(lost.end_ns)}"
        )
        yield from self._merge(others, start_ns, end_ns)


def checked_range(start_ns: int | None, end_ns: int | None) -> tuple[int, int]:
    """Both ends as int64, an open one at its extreme."""
    start = EARLIEST_NS if start_ns is None else min(max(int(start_ns), EARLIEST_NS), LATEST_NS)
    end = LATEST_NS if end_ns is None else min(max(int(end_ns), EARLIEST_NS), LATEST_NS)
    if end < start:
        raise SettingsError("the range ends before it starts")
    return start, end


def unknown_stream(where: object, name: str, names: list[str]) -> FileError:
    """The error for a name that is not among `names`, with the nearest of them."""
    near = difflib.get_close_matches(name, names, n=3) or names[:3]
    hint = f"; it has {', '.join(map(repr, near))}" if near else "; it is empty"
    return FileError(f"{where}: no stream named {name!r}{hint}")


def _overlap_ns(runs: list[Run], start_ns: int, end_ns: int) -> int:
    spans = [(max(run.start_ns, start_ns), min(run.end_ns, end_ns)) for run in runs]
    twice = sum(end - start for start, end in spans) - sum(b - a for a, b in Ranges(spans))
    return twice if twice > _ROUNDING_NS * len(runs) else 0


def _explain(held: Ranges, start_ns: int, end_ns: int, causes: list[Gap]) -> list[Gap]:
    """What `held` lacks of a range, each part under the first cause that covers it."""
    gaps = []
    for cause in causes:
        for hole in held.missing(max(cause.start_ns, start_ns), min(cause.end_ns, end_ns)):
            gaps.append(Gap(*hole, cause.reason))
            held.add(*hole)
    return sorted(gaps, key=lambda gap: gap.start_ns)


def _events(
    index: Index, name: str | None, kinds: list[str], start_ns: int, end_ns: int, limit: int
) -> list[Event]:
    try:
        return [
            msgspec.structs.replace(Event.unpack(row.data), stream=row.stream)
            for row in reversed(index.events(name, kinds, start_ns, end_ns, limit))
        ]
    except StreamError as problem:  # it was sound when it was indexed
        raise msgspec.DecodeError(str(problem)) from problem
