"""Stores batches of records durably, once each, and keeps the archive within its limits."""

import errno
import logging
import os
import sqlite3
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from asbc_stream.archive.database import DAMAGE, ENDINGS, is_passing
from asbc_stream.archive.index import EARLIEST_NS, FILE_NAME, LATEST_NS, Index, Track
from asbc_stream.archive.segment import (
    FORMAT,
    SUFFIX,
    VERSION,
    Definition,
    Frames,
    entries,
    written_at,
)
from asbc_stream.archive.tally import Tally
from asbc_stream.archive.trends.store import trends_path
from asbc_stream.errors import FileError
from asbc_stream.link import journal
from asbc_stream.link.journal import Name, Opening
from asbc_stream.link.records import Lane, Record
from asbc_stream.ranges import Ranges

_SEGMENTS = 16  # a limit is kept by deleting about this fraction of the archive at a time
_MAX_SEGMENT_BYTES = 64 << 20
_MAX_SEGMENT_SECONDS = 6 * 3600
# The index is brought up to date at the first of these. Readers scan what it lacks.
_INDEX_SECONDS = 30
_INDEX_ENTRIES = 1 << 15
_INDEX_BYTES = 16 << 20

_log = logging.getLogger("asbc_stream")

_TrackKey = tuple[str, int, Lane, bytes]


@dataclass(slots=True)
class _Segment:
    name: Name
    size: int
    written: float | None = None  # when it last grew, in seconds since the epoch, once asked


class ArchiveWriter:
    """The one writer of an archive. Its calls block: make them from one thread at a time."""

    def __init__(
        self,
        directory: str | os.PathLike[str],
        max_bytes: int | None = None,
        max_age_seconds: float | None = None,
        trends_outlive: bool = False,
    ) -> None:
        """`max_bytes` takes in the trends, unless they outlive the segments."""
        self._trends_outlive, self._trend_bytes = trends_outlive, 0
        self.directory = Path(directory)
        self._max_bytes = max_bytes or float("inf")
        self._max_age = max_age_seconds or float("inf")
        self._segment_bytes = min(self._max_bytes / _SEGMENTS, _MAX_SEGMENT_BYTES)
        self._segment_seconds = min(self._max_age / _SEGMENTS, _MAX_SEGMENT_SECONDS)
        self._segments: deque[_Segment] = deque()
        self._file: IO[bytes] | None = None  # the last of the segments, while it may grow
        self._opened = self._saved = time.monotonic()
        self._tracks: dict[_TrackKey, Track] = {}
        self._tally, self._unindexed_bytes = Tally(), 0
        self._announced_tracks = self._announced_events = 0
        self._lock = journal.claim(self.directory, "concentrator")
        try:
            if max_bytes:
                self._make_room_to_start()
            self._open_index()
        except BaseException as problem:
            self._lock.close()
            if isinstance(problem, (OSError, *DAMAGE)):
                raise self._trouble(problem) from problem
            raise

    @property
    def size_bytes(self) -> int:
        """The segments, the index and the trends together."""
        return self._stored_bytes + self._index_bytes + self._trend_bytes

    def append(self, batch: Iterable[tuple[str, Record]]) -> None:
        """Store the records that are new, and return once all are durable.

        After a FileError the same batch may be given again.
        """
        try:
            self._expire()
            if self._index_is_due():
                self._save()
            if fresh := self._gather(batch):
                self._write(fresh)
            self._announce()
        except (OSError, *DAMAGE) as problem:
            raise self._trouble(problem) from problem

    def last_ends(self) -> dict[str, int]:
        """Where each stream's live signal ends."""
        spans = self._index.live_ends()
        tracks = self._tally.tracks
        unsaved = ((tracks[extent.track], extent.end_ns) for extent in self._tally.extents)
        spans += [(track.stream, end) for track, end in unsaved if track.lane == Lane.LIVE]
        return dict(sorted(spans))

    def close(self) -> None:
        if self._lock.closed:
            return
        with suppress(*DAMAGE):  # the next start reads back whatever the index lacks
            self._save()
        self.end_segment()
        self._index.close(settle=True)
        self._lock.close()

    def _gather(self, batch: Iterable[tuple[str, Record]]) -> list[tuple[Track, Frames]]:
        """The new records, with those that follow one another in a group joined."""
        fresh: list[tuple[Track, Frames]] = []
        taken: dict[Track, Ranges] = {}
        growing: dict[tuple[Track, int, int], Frames] = {}  # by the next number and time
        for stream, (session, lane, number, key, start_ns, end_ns, header, data) in batch:
            if lane == Lane.COARSE:  # its samples follow, at the promised accuracy
                continue
            if lane == Lane.EVENTS:
                start_ns = end_ns = 0  # an event has its own times
            numbered = 0 <= session < 2**63 and 0 <= number < 2**63 - 1
            if not (numbered and EARLIEST_NS <= start_ns <= end_ns <= LATEST_NS):
                _log.warning("%r sent a record that no archive can hold: it is dropped", stream)
                continue
            track_key = (stream, session, lane, header)
            track = self._tracks.get(track_key) or self._track(track_key)
            numbers = taken.get(track) or taken.setdefault(track, Ranges())
            if number in track.numbers or number in numbers:
                continue
            numbers.add(number, number + 1)
            frames = None if key else growing.pop((track, number, start_ns), None)
            if frames is None:
                frames = Frames(track.id, number, key, start_ns, [end_ns - start_ns], [data])
                fresh.append((track, frames))
            else:
                frames.durations_ns.append(end_ns - start_ns)
                frames.data.append(data)
            growing[track, number + 1, end_ns] = frames
        return fresh

    def _track(self, key: _TrackKey) -> Track:
        track = self._index.find_track(*key)
        if track is None:
            self._last_track += 1
            track = Track(self._last_track, *key)
        self._tracks[key] = track
        return track

    def _write(self, fresh: list[tuple[Track, Frames]]) -> None:
        """Nothing counts as stored until the sync has succeeded."""
        file = self._file or self._start_segment()
        current = self._segments[-1]
        number, salt = current.name
        data = bytearray(b"" if current.size else journal.pack(Opening(FORMAT, VERSION), salt))
        offsets, defined = [], set()
        for t, frames in fresh:
            if t.segment != number and t not in defined:
                defined.add(t)
                data += journal.pack(Definition(t.id, t.stream, t.session, t.lane, t.header), salt)
            offsets.append(current.size + len(data))
            data += journal.pack(frames, salt)
        try:
            journal.write_all(file, data)
            os.fsync(file.fileno())
        except OSError:
            # After a failed sync the system may have dropped the pages: write all of it anew.
            try:
                file.truncate(current.size)
            except OSError:
                self.end_segment()
            raise
        for (track, frames), offset in zip(fresh, offsets, strict=True):
            self._tally.add(track, frames, number, offset)
        current.size += len(data)
        current.written = time.time()
        self._tally.indexed[current.name] = current.size
        self._stored_bytes += len(data)
        self._unindexed_bytes += len(data)

    def _start_segment(self) -> IO[bytes]:
        name = Name.new(self._next_segment)
        self._file = name.path(self.directory, SUFFIX).open("ab", buffering=0)
        self._next_segment += 1
        self._segments.append(_Segment(name, 0, time.time()))
        self._opened = time.monotonic()
        try:
            journal.sync_directory(self.directory)
        except OSError:
            self.end_segment()
            raise
        return self._file

    def end_segment(self) -> None:
        """What is appended next goes to a new one."""
        file, self._file = self._file, None
        if file:
            file.close()

    def _index_is_due(self) -> bool:
        return bool(self._tally.entries) and (
            self._tally.entries >= _INDEX_ENTRIES
            or self._unindexed_bytes >= _INDEX_BYTES
            or time.monotonic() - self._saved >= _INDEX_SECONDS
        )

    def _save(self) -> None:
        self._tally.save(self._index)
        # Tracks that have gone quiet are read from the index if they come back.
        active = self._tally.tracks
        self._tracks = {key: track for key, track in self._tracks.items() if track.id in active}
        self._tally, self._unindexed_bytes, self._saved = Tally(), 0, time.monotonic()
        self._announced_events, self._announced_tracks = 0, self._last_track
        self._measure()

    def _measure(self) -> None:
        self._index_bytes, self.has_indexed = self._index.size_bytes(), bool(self._segments)
        with suppress(OSError):
            self._trend_bytes = trends_path(self.directory).stat().st_size

    def _announce(self) -> None:
        """Index events at once, so that listing them needs no scan, and new tracks likewise, so
        that a header is never in one place only.
        """
        events = self._tally.events[self._announced_events :]
        if not events and self._announced_tracks == self._last_track:
            return
        new = [t for t in self._tracks.values() if t.id > self._announced_tracks]
        with self._index.transaction():
            # Their numbers wait for their extents, or a restart would take those for indexed.
            self._index.put_tracks(Track(t.id, t.stream, t.session, t.lane, t.header) for t in new)
            self._index.put_events(events)
        self._announced_events, self._announced_tracks = len(self._tally.events), self._last_track

    def _expire(self) -> None:
        if self._file and (
            self._segments[-1].size >= self._segment_bytes
            or time.monotonic() - self._opened >= self._segment_seconds
        ):
            self.end_segment()
        while self._segments:
            oldest = self._segments[0]
            if oldest.written is None:
                oldest.written = written_at(self.directory, oldest.name)
            # The trends' file does not shrink, and must not drive out what they are made from.
            trends = 0 if self._trends_outlive else min(self._trend_bytes, self._stored_bytes // 2)
            size = self._stored_bytes + self._index_bytes + trends
            too_big = size > self._max_bytes and len(self._segments) > 1
            if not too_big and time.time() - oldest.written <= self._max_age:
                return
            if len(self._segments) == 1:
                self.end_segment()
            # The file goes first: on a full disk, that makes room for the change to the index.
            oldest.name.path(self.directory, SUFFIX).unlink(missing_ok=True)
            if oldest.name in self._tally.indexed:
                self._save()
            with self._index.transaction():
                self._index.drop_segment(oldest.name.number)
            self._stored_bytes -= self._segments.popleft().size
            self._index_bytes = self._index.size_bytes()

    def _make_room_to_start(self) -> None:
        """Apply the size limit before the index is opened, which a full disk would prevent."""
        names = journal.names_in(self.directory, SUFFIX)
        paths = [name.path(self.directory, SUFFIX) for name in names]
        excess = sum(path.stat().st_size for path in paths) - self._max_bytes
        for path in paths[:-1]:
            if excess > 0:
                excess -= path.stat().st_size
                path.unlink()

    def _open_index(self) -> None:
        try:
            self._recover()
        except DAMAGE as problem:
            if is_passing(problem):
                raise
            _log.warning("the index in %s is damaged (%s): rebuilding it", self.directory, problem)
            for ending in ENDINGS:
                (self.directory / (FILE_NAME + ending)).unlink(missing_ok=True)
            self._recover()

    def _recover(self) -> None:
        """Index what was written since the index was last saved, and cut off a torn write."""
        self._index = index = Index(self.directory, writable=True)
        try:
            indexed, names = index.segments(), journal.names_in(self.directory, SUFFIX)
            with index.transaction():
                for name in indexed.keys() - set(names):
                    index.drop_segment(name.number)
            newest = max(indexed, default=None)  # those before it are indexed to their end
            self._segments = deque(
                _Segment(name, indexed[name])
                if name in indexed and name != newest
                else self._recover_segment(name, indexed.get(name, 0))
                for name in names
            )
            self._next_segment = max((name.number + 1 for name in [*names, *indexed]), default=0)
            self._last_track = self._announced_tracks = index.last_track_id()
            self._stored_bytes = sum(segment.size for segment in self._segments)
            self._measure()
            # These find much damage to the index now, when it can be rebuilt.
            index.spans()
            index.live_ends()
        except BaseException:
            index.close()
            raise

    def _recover_segment(self, name: Name, indexed: int) -> _Segment:
        path = name.path(self.directory, SUFFIX)
        status = path.stat()
        if status.st_size <= indexed:
            return _Segment(name, status.st_size, status.st_mtime)
        tally = Tally()
        if damaged := tally.read(
            entries(self.directory, name, indexed), name, indexed, self._index
        ):
            _log.warning("%s: %d damaged bytes; their streams have gaps there", path, damaged)
        sound = tally.indexed[name]
        with path.open("r+b") as file:
            if sound < status.st_size:
                _log.warning("%s: cut off a torn write of %d bytes", path, status.st_size - sound)
                file.truncate(sound)
                os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
            # A killed writer may not have synced these, and a repeat of them will be acknowledged.
            os.fsync(file.fileno())
        tally.save(self._index)
        return _Segment(name, sound, status.st_mtime)

    def _trouble(self, problem: BaseException) -> FileError:
        cause = getattr(problem, "strerror", None) or str(problem)
        if (
            getattr(problem, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
            or getattr(problem, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
        ):
            cause = "the disk is full; free some space, or lower the archive's size limit"
        elif not isinstance(problem, OSError) and not is_passing(problem):
            cause = f"its index is damaged ({problem}); stop, delete {FILE_NAME} and start again"
        return FileError(f"cannot write the archive in {self.directory}: {cause}")
