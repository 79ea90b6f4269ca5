"""Records that the concentrator has not acknowledged yet, on disk or in memory.

Each lane appends to a chunk of its own. Room is made by deleting whole chunks, so what is held
always starts at a key frame. A lane's newest chunk is never deleted.
"""

import logging
import os
from bisect import bisect_left, bisect_right, insort
from contextlib import AbstractContextManager, nullcontext
from operator import attrgetter
from pathlib import Path

from asbc_stream.block import Gap
from asbc_stream.errors import FileError
from asbc_stream.link import journal
from asbc_stream.link.journal import Name, Opening
from asbc_stream.link.records import Lane, Record, Span
from asbc_stream.ranges import Ranges
from asbc_stream.sensor.chunk import (
    DECODER,
    FORMAT,
    SUFFIX,
    VERSION,
    Chunk,
    Group,
    Lost,
    Released,
    Stored,
)

FULL, DAMAGED = "spool full", "spool damaged"
_CHUNKS = 32  # a full spool drops this fraction of itself at a time
_MAX_CHUNK_BYTES = 4 << 20
# Events, which say what was lost, give way only once they take this share of the spool.
_EVENTS_SHARE = 0.25
_first, _stop = attrgetter("first"), attrgetter("stop")

_log = logging.getLogger("asbc_stream")


class Spool:
    """A RecordStore of about `max_bytes`. With a directory, an append survives kill -9 at once,
    and a power cut after the next `sync`.
    """

    def __init__(self, directory: Path | None, max_bytes: int, name: str = "") -> None:
        self._directory = Path(directory) if directory is not None else None
        self._max_bytes, self._name = max_bytes, name
        self._chunk_bytes = min(max_bytes // _CHUNKS, _MAX_CHUNK_BYTES)
        self.size_bytes = 0
        self.last_end_ns: int | None = None
        self._chunks: dict[Lane, list[Chunk]] = {lane: [] for lane in Lane}
        self._writing: dict[Lane, Chunk] = {}
        self._groups: dict[tuple[int, Lane], list[Group]] = {}
        self._numbers: dict[tuple[int, Lane], Ranges] = {}
        self._newest: dict[Lane, tuple[Group, list[Record]]] = {}
        self._last_read: tuple[Group, list[Record]] | None = None
        self._losses: list[Gap] = []
        self._losses_stale = self._names_stale = False
        self._next_chunk = 0
        self._lock = journal.claim(self._directory, "sensor") if self._directory else None
        try:
            self._recover()
        except BaseException:
            if self._lock:
                self._lock.close()
            raise

    def append(self, record: Record) -> None:
        """Keep a record, dropping the oldest groups if there is no room."""
        group, records = self._newest.get(record.lane, (None, []))
        if group and not group.takes(record):
            group = None
        chunk = group.chunk if group else self._chunk_for(record.lane)
        offset = chunk.size
        chunk.append(Stored(*record[:6], None if group else record.header, record.data))  # type: ignore[call-arg]
        self.size_bytes += chunk.size - offset
        placed = self._place(group, chunk, record, offset, chunk.size)
        if group:
            records.append(record)
        else:
            self._newest[record.lane] = (placed, [record])
            self._delete_if_spent(record.lane, self._chunks[record.lane][-2:])
        if self.size_bytes > self._max_bytes:
            self._make_room()

    def spans(self) -> list[Span]:
        """What is held, as the longest spans without holes, oldest first."""
        return [Span(*key, *span) for key, numbers in self._numbers.items() for span in numbers]

    def read(self, span: Span, max_bytes: int) -> list[Record]:
        """Consecutive records from the first one held in `span`; at least one, if there is any."""
        found: list[Record] = []
        number = span.first
        while number < span.stop:
            groups = self._groups.get((span.session, span.lane), [])
            at = bisect_right(groups, number, key=_stop)
            if at == len(groups) or groups[at].first >= (number + 1 if found else span.stop):
                break
            group = groups[at]
            records = self._records(group)
            for record in records[max(0, number - group.first) : span.stop - group.first]:
                max_bytes -= len(record.data)
                if found and max_bytes < 0:
                    return found
                found.append(record)
                number = record.number + 1
        return found

    def release(self, span: Span) -> None:
        """Forget the groups that lie wholly in `span`."""
        groups = self._groups.get((span.session, span.lane), [])
        start = bisect_left(groups, span.first, key=_first)
        offsets: dict[Chunk, list[int]] = {}
        for group in groups[start : bisect_right(groups, span.stop, key=_stop)]:
            offsets.setdefault(group.chunk, []).append(group.offset)
            self._forget(group)
        for chunk in self._delete_if_spent(span.lane, list(offsets)):
            size = chunk.size
            chunk.append(Released(offsets[chunk]))
            self.size_bytes += chunk.size - size
            if chunk is not self._writing.get(span.lane):
                chunk.close(sync=False)  # at worst they are sent again

    def confirm(self, span: Span, end_ns: int) -> None:
        """A growing group is acknowledged to the end of `span`, so that much cannot be lost."""
        groups = self._groups.get((span.session, span.lane), [])
        at = bisect_left(groups, span.stop, key=_stop)
        if at < len(groups) and groups[at].first < span.stop:
            groups[at].start_ns = max(groups[at].start_ns, end_ns)

    @property
    def crowded(self) -> bool:
        """Whether it is half full or more."""
        return 2 * self.size_bytes >= self._max_bytes

    def take_losses(self) -> list[Gap]:
        """The live signal that was dropped since the last call."""
        losses, self._losses = self._losses, []
        # They leave the disk at the next sync, by when the caller has spooled them as events.
        self._losses_stale |= bool(losses)
        return losses

    def sync(self, lock: AbstractContextManager[object] | None = None) -> None:
        """Make what was appended survive a power cut.

        `lock` guards the spool, and is left free while the disk works on the records.
        """
        with lock or nullcontext():
            files = [(chunk, chunk.detach()) for chunk in self._writing.values()]
        for chunk, file in files:
            chunk.settle(file)
        with lock or nullcontext():
            if self._losses_stale or self._names_stale:
                if events := self._writing.get(Lane.EVENTS):
                    events.close()  # it may have taken over a loss meanwhile
                self._save_losses()

    def close(self) -> None:
        self.sync()
        if self._lock:
            self._lock.close()

    def _chunk_for(self, lane: Lane) -> Chunk:
        chunk = self._writing.get(lane)
        if chunk and chunk.size < self._chunk_bytes:
            return chunk
        if chunk:
            chunk.close()
        chunk = self._writing[lane] = Chunk(Name.new(self._next_chunk), self._directory)
        chunk.append(Opening(FORMAT, VERSION, self._name))
        self._chunks[lane].append(chunk)
        self._next_chunk += 1
        self.size_bytes += chunk.size
        self._names_stale = True
        return chunk

    def _place(
        self, group: Group | None, chunk: Chunk, record: Record | Stored, offset: int, stop: int
    ) -> Group:
        """Note a record as the next of `group`, or as the first of a new one."""
        key, number = (record.session, record.lane), record.number
        if group is None:
            group = Group(chunk, *key, number, number, record.start_ns, record.end_ns, offset, stop)
            chunk.groups[offset] = group
            insort(self._groups.setdefault(key, []), group, key=_first)
            self._numbers.setdefault(key, Ranges())
        group.stop, group.end_ns, group.stop_offset = number + 1, record.end_ns, stop
        self._numbers[key].add(number, number + 1)
        if record.lane == Lane.LIVE:
            self.last_end_ns = record.end_ns
        return group

    def _forget(self, group: Group) -> None:
        key = (group.session, group.lane)
        groups = self._groups[key]
        del groups[bisect_left(groups, group.first, key=_first)], group.chunk.groups[group.offset]
        self._numbers[key].remove(group.first, group.stop)
        if not groups:
            del self._groups[key], self._numbers[key]
        if group.lane in self._newest and self._newest[group.lane][0] is group:
            del self._newest[group.lane]

    def _records(self, group: Group) -> list[Record]:
        for cached in (self._newest.get(group.lane), self._last_read):
            if cached and cached[0] is group:
                return cached[1]
        records = group.records()
        if len(records) < group.stop - group.first:
            self._lose_damaged(group.lane, records[-1].end_ns if records else group.start_ns,
                               group.end_ns)  # fmt: skip
            if records:
                self._numbers[group.session, group.lane].remove(records[-1].number + 1, group.stop)
                group.stop, group.end_ns = records[-1].number + 1, records[-1].end_ns
            else:
                self._forget(group)
        self._last_read = (group, records)
        return records

    def _delete_if_spent(self, lane: Lane, chunks: list[Chunk]) -> list[Chunk]:
        """Delete those of `chunks` that hold nothing any more, and return the others."""
        kept = []
        for chunk in chunks:
            if chunk.groups or chunk is self._chunks[lane][-1]:
                kept.append(chunk)
            else:
                self._chunks[lane].remove(chunk)
                self.size_bytes -= chunk.size
                chunk.delete()
        return kept

    def _make_room(self) -> None:
        for lane, chunks in self._chunks.items():
            while self.size_bytes > self._max_bytes and len(chunks) > 1:
                if lane == Lane.EVENTS and (
                    sum(chunk.size for chunk in chunks) <= _EVENTS_SHARE * self._max_bytes
                ):
                    return
                groups = list(chunks[0].groups.values())
                for group in groups:
                    self._lose(lane, Gap(group.start_ns, group.end_ns, FULL))
                    self._forget(group)
                self._save_losses()
                self._delete_if_spent(lane, chunks[:1])
                if lane != Lane.LIVE or any(group.start_ns < group.end_ns for group in groups):
                    _log.warning("the spool is full: its oldest %s records were dropped",
                                 lane.name.lower())  # fmt: skip

    def _lose_damaged(self, lane: Lane, start_ns: int, end_ns: int) -> None:
        _log.warning("the spool is damaged: %s records are lost up to the next key frame",
                     lane.name.lower())  # fmt: skip
        self._lose(lane, Gap(start_ns, end_ns, DAMAGED))

    def _lose(self, lane: Lane, gap: Gap) -> None:
        if lane != Lane.LIVE or gap.start_ns >= gap.end_ns:
            return
        last = self._losses[-1] if self._losses else None
        if last and (last.end_ns, last.reason) == (gap.start_ns, gap.reason):
            gap = Gap(self._losses.pop().start_ns, gap.end_ns, gap.reason)
        self._losses.append(gap)
        self._losses_stale = True

    def _save_losses(self) -> None:
        """Bring the file of losses, and the directory's names, up to date on the disk."""
        if self._directory:
            try:
                if self._losses_stale:
                    lost = Lost([(gap.start_ns, gap.end_ns, gap.reason) for gap in self._losses])
                    with (self._directory / "losses.new").open("wb") as file:
                        file.write(journal.pack(lost, 0))
                        file.flush()
                        os.fsync(file.fileno())
                    os.replace(file.name, self._directory / "losses")
                journal.sync_directory(self._directory)
            except OSError as problem:
                _log.warning("cannot write the spool in %s (%s)", self._directory, problem.strerror)
                return
        self._losses_stale = self._names_stale = False

    def _recover(self) -> None:
        if not self._directory:
            return
        losses = self._directory / "losses"
        data = losses.read_bytes() if losses.exists() else b""
        for _, _, entry in journal.scan(data, 0, DECODER):
            if isinstance(entry, Lost):
                self._losses += [Gap(*gap) for gap in entry.gaps]
        names = journal.names_in(self._directory, SUFFIX)
        owners = {self._load(self._directory, name) for name in names}
        if self._name and (others := owners - {"", self._name}):
            if self._groups:
                raise FileError(
                    f"{self._directory}: holds unsent records of the stream {min(others)!r}; "
                    f"give {self._name!r} a spool of its own"
                )
            for chunks in self._chunks.values():
                while chunks:
                    chunks.pop().delete()
            self.size_bytes, self.last_end_ns = 0, None
            self.take_losses()
        for lane, chunks in self._chunks.items():
            self._delete_if_spent(lane, list(chunks))

    def _load(self, directory: Path, name: Name) -> str:
        """Take in a file from an earlier run, and return the name of its stream."""
        path = name.path(directory, SUFFIX)
        data = path.read_bytes()
        self._next_chunk = name.number + 1
        entries = list(journal.scan(data, name.salt, DECODER))
        chunk = Chunk(name, directory, entries[-1][1] if entries else 0)
        group: Group | None = None
        lane: Lane | None = None
        owner, sound, broken = "", 0, False
        for offset, stop, entry in entries:
            broken, sound = broken or offset != sound, stop
            if isinstance(entry, Opening):
                entry.check(path, FORMAT, VERSION)
                owner = entry.stream
            elif isinstance(entry, Released):
                for released in entry.offsets:
                    if released in chunk.groups:
                        self._forget(chunk.groups[released])
            elif isinstance(entry, Stored) and lane in (None, entry.lane):
                lane = entry.lane
                if group and not (group.offset in chunk.groups and group.takes(entry)):
                    group = None
                if entry.number in self._numbers.get((entry.session, lane), ()):
                    continue
                usable = group is not None or entry.header is not None
                if (broken and not group) or not usable:
                    since = entry.start_ns if self.last_end_ns is None else self.last_end_ns
                    self._lose_damaged(lane, since, entry.start_ns if usable else entry.end_ns)
                if usable:
                    group = self._place(group, chunk, entry, offset, stop)
                elif lane == Lane.LIVE:
                    self.last_end_ns = entry.end_ns
                broken = False
        if lane is None:
            chunk.delete()
            return ""
        if chunk.size < len(data):
            os.truncate(path, chunk.size)  # a torn entry would swallow whatever came next
        self._chunks[lane].append(chunk)
        self.size_bytes += chunk.size
        return owner
