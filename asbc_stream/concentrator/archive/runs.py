"""Runs: stretches of one track that decode from end to end, and the frames and samples in them."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

from asbc_stream.block import Block
from asbc_stream.codec import Decoder, Timeline
from asbc_stream.concentrator.archive import segment
from asbc_stream.concentrator.archive.index import Extent, Track
from asbc_stream.concentrator.archive.segment import Frames
from asbc_stream.errors import StreamError
from asbc_stream.limits import KEY_FRAME_SECONDS, MAX_LATENCY_SECONDS
from asbc_stream.link.journal import Name
from asbc_stream.link.records import Record
from asbc_stream.timebase import NS_PER_SECOND, duration_ns

# No sample is further than this from the start of its key frame.
SEEK_NS = int(KEY_FRAME_SECONDS + MAX_LATENCY_SECONDS) * NS_PER_SECOND


@dataclass(slots=True, eq=False)
class Run:
    """Extents that follow one another in number and time, from a key frame on."""

    track: Track
    start_ns: int
    end_ns: int
    extents: list[Extent]

    def half_period_ns(self) -> int:
        """Half the time between two samples, or 0 if the header is unreadable."""
        timeline = Timeline()
        with suppress(StreamError):
            timeline.push(self.track.header)
        return duration_ns(1, timeline.header.rate) // 2 if timeline.header else 0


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

    def __init__(self, directory: Path, names: Iterable[Name]) -> None:
        self._directory = directory
        self._names = {name.number: name for name in names}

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
        for extent in run.extents:
            name = self._names.get(extent.segment)
            if name is None or extent.end_ns <= start_ns - SEEK_NS or extent.start_ns >= end_ns:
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
