"""One piece of a spool: whole groups of one lane, in a file or in memory."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import msgspec

from asbc_stream.link import journal
from asbc_stream.link.journal import Count, Entry, Int64, Name, Opening
from asbc_stream.link.records import Lane, Record

FORMAT, VERSION, SUFFIX = "asbc-spool", 1, ".spool"

_log = logging.getLogger("asbc_stream")


class Stored(Entry, tag=1):
    """A record. Only the first of a group has the header."""

    session: Count
    lane: Lane
    number: Count
    key: bool
    start_ns: Int64
    end_ns: Int64
    header: bytes | None
    data: bytes


class Released(Entry, tag=2):
    """The groups that start at these offsets in this file were acknowledged."""

    offsets: list[int]


class Lost(Entry, tag=3):
    """Stretches (start, end, reason) that were dropped, and that nobody has been told of yet."""

    gaps: list[tuple[Int64, Int64, str]]


DECODER = msgspec.msgpack.Decoder(Opening | Stored | Released | Lost)


@dataclass(slots=True, eq=False)
class Group:
    """Where the records numbered from `first` up to `stop` lie, in time and in their chunk.

    `start_ns` moves on as they are confirmed: it is where the group's loss would start.
    """

    chunk: "Chunk"
    session: int
    lane: Lane
    first: int
    stop: int
    start_ns: int
    end_ns: int
    offset: int
    stop_offset: int

    def takes(self, record: Record | Stored) -> bool:
        """Whether `record` is this group's next."""
        place = (record.session, record.lane, record.number)
        return not record.key and place == (self.session, self.lane, self.stop)

    def records(self) -> list[Record]:
        """Read the group back, as far as it is sound."""
        records: list[Record] = []
        for _, _, e in self.chunk.entries(self.offset, self.stop_offset):
            if isinstance(e, Stored):
                header = records[0].header if records else e.header
                if header is None or e.number != self.first + len(records):
                    break
                place = (e.session, e.lane, e.number, e.key)
                records.append(Record(*place, e.start_ns, e.end_ns, header, e.data))
        return records[: self.stop - self.first]


class Chunk:
    """Entries go to the file. If there is none, or it fails, they stay in memory behind it."""

    def __init__(self, name: Name, directory: Path | None, stored_bytes: int = 0) -> None:
        self.name = name
        self.path = name.path(directory, SUFFIX) if directory else None
        self.groups: dict[int, Group] = {}  # those still held, by offset
        self._stored_bytes = stored_bytes
        self._memory = bytearray()
        self._file: IO[bytes] | None = None
        self._deleted = False

    @property
    def size(self) -> int:
        return self._stored_bytes + len(self._memory)

    def append(self, entry: Entry) -> None:
        data = journal.pack(entry, self.name.salt)
        if self.path and not self._memory:
            try:
                self._file = self._file or self.path.open("ab", buffering=0)
                journal.write_all(self._file, data)
                self._stored_bytes += len(data)
                return
            except OSError as problem:
                self._complain(problem)
        self._memory += data

    def entries(self, start: int, stop: int) -> list[tuple[int, int, Any]]:
        """The sound entries between two offsets, placed from `start`."""
        data, stored = b"", self._stored_bytes
        if self.path and start < stored:
            with suppress(OSError), self.path.open("rb") as file:  # unreadable counts as damaged
                file.seek(start)
                data = file.read(min(stop, stored) - start)
        data += self._memory[max(0, start - stored) : max(0, stop - stored)]
        return list(journal.scan(data, self.name.salt, DECODER))

    def close(self, sync: bool = True) -> None:
        self.settle(self.detach(), sync)

    def detach(self) -> IO[bytes] | None:
        """Let go of the file, which the next `append` opens again. Pass it to `settle`."""
        file, self._file = self._file, None
        return file

    def settle(self, file: IO[bytes] | None, sync: bool = True) -> None:
        """Sync and close a detached file. Another thread may use the chunk meanwhile."""
        if file:
            try:
                with file:
                    if sync:
                        os.fsync(file.fileno())
            except OSError as problem:
                self._complain(problem)
            if self._deleted:  # Windows could not, while the file was open
                self._unlink()

    def delete(self) -> None:
        self.close(sync=False)
        self._deleted = True
        self._unlink()

    def _unlink(self) -> None:
        if self.path:
            with suppress(OSError):
                self.path.unlink()

    def _complain(self, problem: OSError) -> None:
        _log.warning(
            "cannot write the spool in %s (%s): records are kept in memory, and a restart "
            "would lose them",
            self.path and self.path.parent,
            problem.strerror,
        )
