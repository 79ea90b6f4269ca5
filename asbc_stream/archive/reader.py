"""Reading an archive, whether or not a concentrator is writing it."""

import difflib
import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from asbc_stream.archive.index import EARLIEST_NS, FILE_NAME, LATEST_NS, EventRow
from asbc_stream.archive.reading import ROUNDING_NS, UNEXPLAINED, Reading, explain, losses
from asbc_stream.archive.recordings import overlap_ns, ranked, recordings
from asbc_stream.archive.runs import Run, Segments
from asbc_stream.archive.segment import SUFFIX
from asbc_stream.archive.snapshot import Snapshot, look, warn
from asbc_stream.archive.trends import query
from asbc_stream.archive.trends.points import Trend
from asbc_stream.block import Block, Gap
from asbc_stream.endings import finished
from asbc_stream.errors import FileError, SettingsError, StreamError
from asbc_stream.event import Event
from asbc_stream.link import journal
from asbc_stream.link.names import checked_name
from asbc_stream.link.records import Lane, Record
from asbc_stream.ranges import Ranges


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
        indexed = (self._directory / FILE_NAME).exists()
        if not (indexed or journal.names_in(self._directory, SUFFIX)):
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
        runs, segments, notices = self._find(name, start_ns, end_ns)
        runs = [run for run in runs if exact or run.track.lane != Lane.EXACT]
        made = recordings(runs, segments)
        if hidden_ns := overlap_ns(made, start_ns, end_ns):
            warn(
                f"{name!r} was recorded more than once for {hidden_ns / 1e9:g} s of this range: "
                f"giving the {overlap} recording"
            )
        reading = Reading(segments, name, start_ns, end_ns, notices)
        return reading.blocks(ranked(made, last_first=overlap == "last"))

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

        def question(seen: Snapshot) -> list[Event]:
            def fetch(kinds: list[str], start_ns: int, end_ns: int, most: int) -> list[Event]:
                return _events(reversed(seen.index.events(name, kinds, start_ns, end_ns, most)))

            return finished(fetch, kinds, *span, limit)

        return look(self._directory, question, scan=False)

    def gaps(self, name: str, start_ns: int | None = None, end_ns: int | None = None) -> list[Gap]:
        """Where a stream has no samples, and why. It checks every frame's checksum in the range.

        Time before the stream's first sample or after its last counts only if a sensor reported
        it as lost.
        """
        start_ns, end_ns = checked_range(start_ns, end_ns)
        spans = self._spans(name)  # first, or what is written meanwhile would look missing
        runs, segments, notices = self._find(name, start_ns, end_ns)
        held = Ranges()
        for run in runs:
            for record in segments.records(run, start_ns, end_ns):
                held.add(record.start_ns - ROUNDING_NS, record.end_ns + ROUNDING_NS)
        held = Ranges((start + ROUNDING_NS, end - ROUNDING_NS) for start, end in held)
        spoilt = (
            run
            for run in runs
            if held.missing(max(run.start_ns, start_ns), min(run.end_ns, end_ns))
        )
        causes = [cause for run in spoilt for cause in losses(segments, run)] + notices
        causes += [Gap(span.start_ns, span.end_ns, UNEXPLAINED) for span in spans]
        gaps = explain(held, start_ns, end_ns, causes)
        return [gap for gap in gaps if gap.end_ns - gap.start_ns > ROUNDING_NS]

    def trend(
        self,
        name: str,
        start_ns: int | None = None,
        end_ns: int | None = None,
        points: int = 1000,
        *,
        channels: Sequence[str | int] | None = None,
    ) -> Trend:
        """Each channel's lowest, mean and highest reading in at most `points` parts of a range.

        A reading is a waveform's RMS in one cycle, a phasor's magnitude, or the value. A waveform
        stream gains `FREQ`. `channels` keeps some, by name, pattern, kind or index.
        """
        checked_range(start_ns, end_ns)
        if not (isinstance(points, Integral) and 1 <= points <= query.MAX_POINTS):
            raise SettingsError(f"points must be from 1 to {query.MAX_POINTS:,}, not {points!r}")
        span = (None if time_ns is None else int(time_ns) for time_ns in (start_ns, end_ns))
        wanted = [channels] if isinstance(channels, str) else channels
        request = query.Request(checked_name(name), next(span), next(span), int(points), wanted)
        if found := query.trend(self._directory, request):
            return found
        raise unknown_stream(self._directory, name, [each.name for each in self.streams()])

    def _spans(self, only: str | None) -> list[ArchivedStream]:
        spans = look(self._directory, lambda seen: seen.spans(only), only=only)
        return [ArchivedStream(name, *spans[name]) for name in sorted(spans)]

    def _records(self, name: str) -> Iterator[Record]:
        """Every sound record with samples, as stored, for checks of delivery."""
        runs, segments, _ = self._find(name, EARLIEST_NS, LATEST_NS)
        for run in runs:
            yield from segments.records(run, EARLIEST_NS, LATEST_NS)

    def _find(self, name: str, start_ns: int, end_ns: int) -> tuple[list[Run], Segments, list[Gap]]:
        """The runs in a range, where to read them, and the gaps that sensors reported there."""

        def question(seen: Snapshot) -> tuple[list[Run], Segments, list[Gap]] | None:
            if not seen.knows(name):
                return None
            events = _events(seen.index.gap_events(name, start_ns, end_ns))
            notices = [Gap(e.start_ns, e.end_ns, e.detail or UNEXPLAINED) for e in events]
            return seen.runs(name, start_ns, end_ns), seen.segments, notices

        if found := look(self._directory, question, only=checked_name(name)):
            return found
        raise unknown_stream(self._directory, name, [each.name for each in self.streams()])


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


def _events(rows: Iterable[EventRow]) -> list[Event]:
    try:
        return [msgspec.structs.replace(Event.unpack(row.data), stream=row.stream) for row in rows]
    except StreamError as problem:  # it was sound when it was indexed
        raise msgspec.DecodeError(str(problem)) from problem
