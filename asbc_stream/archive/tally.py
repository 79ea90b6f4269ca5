"""What the segments hold beyond the index: gathered as it is written, or by reading it back."""

from collections.abc import Iterable

from asbc_stream.archive.index import LATEST_NS, EventRow, Extent, Index, Track
from asbc_stream.archive.segment import Definition, Frames, Placed
from asbc_stream.errors import StreamError
from asbc_stream.event import Event
from asbc_stream.link.journal import Name
from asbc_stream.link.records import Lane

_EXTENT_ENTRIES = 128  # at most, since a reader goes through them all to find one


class Tally:
    """Rows on their way into an index."""

    def __init__(self) -> None:
        self.tracks: dict[int, Track] = {}
        self.extents: list[Extent] = []
        self.events: list[EventRow] = []
        self.indexed: dict[Name, int] = {}
        self.entries = 0
        self._open: dict[tuple[int, int], Extent] = {}  # by track and next number

    def add(self, track: Track, frames: Frames, number: int, offset: int) -> None:
        """Note frames that lie at `offset` in the segment of that `number`."""
        stop, end_ns = frames.stop, frames.end_ns
        self.tracks[track.id] = track
        self.entries += 1
        track.numbers.add(frames.first, stop)
        track.segment = number
        if track.lane == Lane.EVENTS:
            self._add_events(track, frames, number)
            return
        extent = self._open.pop((track.id, frames.first), None)
        if extent is None or (extent.segment, extent.end_ns) != (number, frames.start_ns):
            extent = Extent(track.id, frames.first, 0, frames.start_ns, 0, None, number, b"")
            self.extents.append(extent)
        extent.stop, extent.end_ns = stop, end_ns
        extent.offsets += offset.to_bytes(4, "little")
        if frames.key and extent.key_ns is None:
            extent.key_ns = frames.start_ns
        track.longest_ns = min(max(track.longest_ns, end_ns - extent.start_ns), LATEST_NS)
        if len(extent.offsets) < 4 * _EXTENT_ENTRIES:
            self._open[track.id, stop] = extent

    def _add_events(self, track: Track, frames: Frames, number: int) -> None:
        for at, data in enumerate(frames.data, frames.first):
            try:
                event = Event.unpack(data)
            except StreamError:
                continue
            times = (event.time_ns, event.start_ns, event.end_ns)
            self.events.append(
                EventRow(track.id, at, track.stream, event.kind, *times, number, data)
            )

    def read(self, entries: Iterable[Placed], name: Name, start: int, index: Index) -> int:
        """Take in a segment's entries from offset `start`. Returns the bytes amid them that are
        no sound entry.
        """
        damaged, sound = 0, start
        for offset, stop, entry in entries:
            damaged, sound = damaged + offset - sound, stop
            if not isinstance(entry, Definition | Frames):
                continue
            track = self.tracks.get(entry.track) or index.track(entry.track)
            if isinstance(entry, Definition):
                fields = (entry.stream, entry.session, entry.lane, entry.header)
                self.tracks[entry.track] = track or Track(entry.track, *fields)
            elif track is None:
                damaged += stop - offset
            elif entry.stop - 1 not in track.numbers:
                self.add(track, entry, name.number, offset)
        self.indexed[name] = sound
        return damaged

    def save(self, index: Index) -> None:
        with index.transaction():
            index.put_tracks(self.tracks.values())
            index.put_extents(self.extents)
            index.put_events(self.events)
            index.put_segments(self.indexed)
