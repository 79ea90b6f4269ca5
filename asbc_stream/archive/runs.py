"""Runs: stretches of one track that decode from end to end, and the frames and samples in them."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from pathlib import Path

from asbc_stream.archive import segment
from asbc_stream.archive.index import Extent, Track
from asbc_stream.archive.segment import Frames
from asbc_stream.block import Block
from asbc_stream.codec import Decoder, Header, Timeline
from asbc_stream.codec.groups import earliest_key_ns
from asbc_stream.errors import StreamError
from asbc_stream.link import journal
from asbc_stream.link.journal import Name
from asbc_stream.link.records import Record
from asbc_stream.ranges import Ranges
from asbc_stream.timebase import duration_ns


@dataclass(slots=True, eq=False)
class Run:
    """Extents that follow one another in number and time, from a key frame on."""

    track: Track
    start_ns: int
    end_ns: int
    extents: list[Extent]
    arrival: int = 0  # orders sessions by when they were first heard from
    slip_ns: int = 0  # by which the next run starts early, as its stamps jittered

    def header(self) -> Header | None:
        """None if it is unreadable."""
        return _header(self.track.header)

    def half_period_ns(self) -> int:
        """Half the time between two samples, or 0 if the header is unreadable."""
        return duration_ns(1, header.rate) // 2 if (header := self.header()) else 0


@lru_cache(maxsize=64)
def _header(frame: bytes) -> Header | None:
    timeline = Timeline()
    with suppress(StreamError):
        timeline.push(frame)
    return timeline.header


def join(extents: Iterable[Extent], tracks: dict[int, Track]) -> list[Run]:
    """The runs that extents make, by track and number. Frames without their key are left out."""
    runs: list[Run] = []
    for extent in sorted(extents, key=lambda extent: (extent.track, extent.first)):
        last = runs[-1].extents[-1] if runs else None
        place = (extent.track, extent.first, extent.start_ns)
        if last and (last.track, last.stop, last.end_ns) == place:
            runs[-1].extents.append(extent)
            runs[-1].end_ns = extent.end_ns
        elif extent.key_ns is not None and extent.track in tracks:
            runs.append(Run(tracks[extent.track], extent.key_ns, extent.end_ns, [extent]))
    return runs


class Segments:
    """Reads runs out of the segment files. Whatever is damaged or deleted is passed over."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self.names: dict[int, Name] = {}  # by number, those that runs may refer to

    def expired(self, run: Run) -> list[tuple[int, int]]:
        """The times that a run has lost to the archive's limits since it was found."""
        held = journal.names_in(self._directory, segment.SUFFIX)
        kept = [extent for extent in run.extents if held and extent.segment >= held[0].number]
        left = join(kept, {run.track.id: run.track})
        return Ranges((each.start_ns, each.end_ns) for each in left).missing(
            run.start_ns, run.end_ns
        )

    def records(self, run: Run, start_ns: int, end_ns: int) -> Iterator[Record]:
        """The records that decode a range, from the key frame before it."""
        track, due = run.track, None
        waiting: list[Record] = []  # the group so far, while it ends before the range
        for frames in self._frames(run, start_ns, end_ns):
            if frames.key:
                waiting.clear()
            elif frames.first != due:
                continue
            due = frames.stop
            times = pairwise(accumulate(frames.durations_ns, initial=frames.start_ns))
            for at, (span, data) in enumerate(zip(times, frames.data, strict=True)):
                if span[0] >= end_ns:
                    return
                place = (track.session, track.lane, frames.first + at, frames.key and not at)
                waiting.append(Record(*place, *span, track.header, data))
                if span[1] > start_ns:
                    yield from waiting
                    waiting.clear()

    def blocks(self, run: Run, start_ns: int, end_ns: int) -> Iterator[Block]:
        """The samples of a range, and some on each side of it."""
        decoder = Decoder()
        try:
            decoder.push(run.track.header)
        except StreamError:
            return
        for record in self.records(run, start_ns, end_ns):
            try:
                yield from decoder.push(record.data)
            except StreamError:
                decoder.reset()

    def _frames(self, run: Run, start_ns: int, end_ns: int) -> Iterator[Frames]:
        seek_ns = earliest_key_ns(start_ns, run.header())
        for extent in run.extents:
            name = self.names.get(extent.segment)
            if name is None or extent.end_ns <= seek_ns or extent.start_ns >= end_ns:
                continue
            try:
                file = name.path(self._directory, segment.SUFFIX).open("rb", buffering=0)
            except FileNotFoundError:
                continue
            with file:
                count = len(extent.offsets) // 4
                for offset in struct.unpack_from(f"<{count}I", extent.offsets):
                    frames = segment.frames_at(file, name, offset)
                    if frames and frames.track == extent.track:
                        yield frames
