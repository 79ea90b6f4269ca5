"""A snapshot of an archive that may be growing: its index, and what lies beyond that."""

import os
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from asbc_stream.archive import segment
from asbc_stream.archive.database import DAMAGE
from asbc_stream.archive.index import EARLIEST_NS, FILE_NAME, Extent, Index
from asbc_stream.archive.runs import Run, Segments, join
from asbc_stream.archive.segment import SUFFIX
from asbc_stream.archive.tally import Tally
from asbc_stream.codec.groups import earliest_key_ns
from asbc_stream.errors import AsbcWarning
from asbc_stream.link import journal
from asbc_stream.link.journal import Name

Answer = TypeVar("Answer")

_PARSED_BYTES = 1 << 15  # of a longer stretch, one stream's entries are picked out


class Snapshot:
    """`segments` can read the runs that were found here, also once the index is closed."""

    def __init__(self, directory: Path, index: Index) -> None:
        self.index, self.segments = index, Segments(directory)
        self._directory, self._tally = directory, Tally()

    def knows(self, name: str) -> bool:
        return self.index.knows(name) or bool(self.unindexed(name))

    def unindexed(self, name: str) -> list[Extent]:
        tally = self._tally
        return [extent for extent in tally.extents if tally.tracks[extent.track].stream == name]

    def spans(self, only: str | None) -> dict[str, tuple[int, int]]:
        """From the first sample to the end of the last, for one stream or for all."""
        tracks, starts, ends = self._tally.tracks, dict[str, int](), dict[str, int]()
        unindexed = ((tracks[e.track].stream, e.key_ns, e.end_ns) for e in self._tally.extents)
        for name, start_ns, end_ns in [*self.index.spans(only), *unindexed]:
            ends[name] = max(end_ns, ends.get(name, end_ns))
            if start_ns is not None and only in (None, name):
                starts[name] = min(start_ns, starts.get(name, start_ns))
        return {name: (start_ns, ends[name]) for name, start_ns in starts.items()}

    def runs(self, name: str, start_ns: int, end_ns: int) -> list[Run]:
        """Those that reach into a range."""
        index, names = self.index, self.segments.names
        extents = index.extents(name, max(earliest_key_ns(start_ns), EARLIEST_NS), end_ns)
        for number in {extent.segment for extent in extents} - names.keys():
            names.update((each.number, each) for each in index.segments(number, number))
        extents += self.unindexed(name)
        found = (self._tally.tracks.get(id) or index.track(id) for id in {e.track for e in extents})
        tracks = {track.id: track for track in found if track}
        arrivals: dict[int, int] = {}
        for _, track in sorted(tracks.items()):
            if track.session not in arrivals:
                arrivals[track.session] = min(track.id, index.first_track_id(name, track.session))
        runs = [r for r in join(extents, tracks) if r.start_ns < end_ns and r.end_ns > start_ns]
        for run in runs:
            run.arrival = arrivals[run.track.session]
        return runs

    def resumes_ns(self, name: str, time_ns: int) -> int:
        """From a time up to this one, the stream has no frames."""
        starts = [extent.start_ns for extent in self.unindexed(name) if extent.end_ns > time_ns]
        return min([self.index.resumes_ns(name, time_ns), *starts])

    def scan(self, only: str | None) -> None:
        """Take in what the index lacks, of one stream at least."""
        _, last, count = self.index.segment_numbers()
        files, newest = os.listdir(self._directory), f"{last:010d}"
        # Only the newest segments lag, unless some have been put in or taken out by hand.
        if sum(file < newest and file.endswith(SUFFIX) for file in files) != count - 1:
            last, newest = 0, ""
        indexed = self.index.segments(last)
        for name in journal.names_among((file for file in files if file >= newest), SUFFIX):
            self.segments.names[name.number] = name
            self._read(name, indexed.get(name, 0), only)

    def rebuild(self, names: list[Name]) -> None:
        """Fill an empty index."""
        for name in names:
            self._read(name, 0, None)
            self._tally.save(self.index)
            self._tally = Tally()

    def _read(self, name: Name, start: int, only: str | None) -> None:
        path, place = name.path(self._directory, SUFFIX), (self._directory, name, start)
        try:
            size = path.stat().st_size - start
            if size > _PARSED_BYTES and only is not None:
                entries = segment.entries_of(only, self.index.track_ids(only, name.number), *place)
                self._tally.read(entries, name, start, self.index)
            elif size > 0 and (
                damaged := self._tally.read(segment.entries(*place), name, start, self.index)
            ):
                warn(f"{path}: {damaged} damaged bytes; their streams have gaps there")
        except FileNotFoundError:  # it has just expired
            pass


def look(
    directory: Path,
    question: Callable[[Snapshot], Answer],
    scan: bool = True,
    only: str | None = None,
) -> Answer:
    """Put `question` to a snapshot, which without `scan` holds the index alone.

    It may concern `only` one stream. If the index is missing or damaged, a temporary one is made
    from the segments.
    """
    try:
        with closing(Index(directory, writable=False)) as index, index.transaction():
            seen = Snapshot(directory, index)
            if scan:
                seen.scan(only)
            return question(seen)
    except DAMAGE as problem:
        cause = str(problem)
    with closing(Index(None, writable=True)) as index:
        if names := journal.names_in(directory, SUFFIX):
            warn(f"cannot use {directory / FILE_NAME} ({cause}): reading every segment instead")
        seen = Snapshot(directory, index)
        seen.rebuild(names)
        return question(seen)


def warn(message: str) -> None:
    warnings.warn(message, AsbcWarning, stacklevel=2)
