"""What a segment file holds. All streams share one segment, so one sync serves them all."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import msgspec

from asbc_stream.link import journal
from asbc_stream.link.journal import Count, Entry, Int64, Name, Opening
from asbc_stream.link.records import Lane

FORMAT, VERSION, SUFFIX = "asbc-archive", 1, ".seg"


class Definition(Entry, tag=1):
    """Gives a number to a track: the records of one lane of one session under one header.

    It is repeated in each segment before the track's first frames, so that each stands alone.
    """

    track: Count
    stream: str
    session: Count
    lane: Lane
    header: bytes


class Frames(Entry, tag=2):
    """Records of one group that follow one another in number and in time."""

    track: Count
    first: Count
    key: bool
    start_ns: Int64
    durations_ns: list[int]
    data: list[bytes]

    def __post_init__(self) -> None:
        if not (self.data and len(self.data) == len(self.durations_ns)):
            raise ValueError("each frame needs a duration")
        if min(self.durations_ns) < 0 or max(self.stop, self.end_ns) >= 2**63:
            raise ValueError("times or numbers are out of range")

    @property
    def stop(self) -> int:
        return self.first + len(self.data)

    @property
    def end_ns(self) -> int:
        return self.start_ns + sum(self.durations_ns)


_DECODER = msgspec.msgpack.Decoder(Opening | Definition | Frames)


def entries(directory: Path, name: Name, start: int) -> Iterator[tuple[int, int, Any]]:
    """The sound entries from offset `start` on, each with where it starts and stops."""
    path = name.path(directory, SUFFIX)
    with path.open("rb") as file:
        file.seek(start)
        data = file.read()
    for offset, stop, entry in journal.scan(data, name.salt, _DECODER):
        if isinstance(entry, Opening):
            entry.check(path, FORMAT, VERSION)
        yield start + offset, start + stop, entry


def frames_at(file: IO[bytes], name: Name, offset: int) -> Frames | None:
    """The frames at `offset`, or None if they are damaged."""
    try:
        file.seek(offset)
        head = file.read(journal.HEAD.size)
        size = journal.entry_size(head, 0, name.salt)
        if not size or offset + size > os.fstat(file.fileno()).st_size:
            return None
        data = head + file.read(size - len(head))
    except OSError:  # a bad sector
        return None
    _, _, entry = next(journal.scan(data, name.salt, _DECODER), (0, 0, None))
    return entry if isinstance(entry, Frames) else None
