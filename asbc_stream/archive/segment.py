"""What a segment file holds. All streams share one segment, so one sync serves them all."""

import os
import re
import time
from collections.abc import Iterable, Iterator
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


_CALM_ENTRY_BYTES = 256  # most fit, and so take one read
_DECODER = msgspec.msgpack.Decoder(Opening | Definition | Frames)
# How the bodies of the two begin, before the track's number, and the lengths that this may have.
_DEFINITION, _FRAMES, _NUMBER_BYTES = b"\x96\x01", b"\x97\x02", (1, 2, 3, 5, 9)

Placed = tuple[int, int, Any]  # an entry, after where it starts and stops


def entries(directory: Path, name: Name, start: int) -> Iterator[Placed]:
    """The sound entries from offset `start` on."""
    path = name.path(directory, SUFFIX)
    for offset, stop, entry in journal.scan(_rest(path, start), name.salt, _DECODER):
        if isinstance(entry, Opening):
            entry.check(path, FORMAT, VERSION)
        yield start + offset, start + stop, entry


def entries_of(
    stream: str, tracks: Iterable[int], directory: Path, name: Name, start: int
) -> list[Placed]:
    """One stream's `entries`, given its `tracks` that were defined before `start`.

    It searches for their first bytes, which spares parsing those of a thousand other streams.
    """
    data, encode = _rest(name.path(directory, SUFFIX), start), msgspec.msgpack.encode

    def sound(bodies: Iterable[int]) -> Iterator[Placed]:
        for at in (body - journal.HEAD.size for body in bodies if body >= journal.HEAD.size):
            whole = data[at : at + journal.entry_size(data, at, name.salt)]
            for offset, stop, entry in journal.scan(whole, name.salt, _DECODER):
                yield start + at + offset, start + at + stop, entry

    def places(text: bytes) -> Iterator[int]:
        return (match.start() for match in re.finditer(re.escape(text), data))

    named = {
        at - size - len(_DEFINITION) for at in places(encode(stream)) for size in _NUMBER_BYTES
    }
    found = [e for e in sound(named) if isinstance(e[2], Definition) and e[2].stream == stream]
    for track in {*tracks, *(definition.track for _, _, definition in found)}:
        found += sound(places(_FRAMES + encode(track)))
    return sorted(found, key=lambda placed: placed[0])


def written_at(directory: Path, name: Name) -> float:
    """When a segment last grew, in seconds since the epoch; now, if it has just gone."""
    try:
        return name.path(directory, SUFFIX).stat().st_mtime
    except FileNotFoundError:
        return time.time()


def _rest(path: Path, start: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read()


def frames_at(file: IO[bytes], name: Name, offset: int) -> Frames | None:
    """The frames at `offset`, or None if they are damaged."""
    try:
        file.seek(offset)
        data = file.read(_CALM_ENTRY_BYTES)
        size = journal.entry_size(data, 0, name.salt)
        if size > len(data) and offset + size <= os.fstat(file.fileno()).st_size:
            data += file.read(size - len(data))
    except OSError:  # a bad sector
        return None
    if size > len(data):
        return None
    _, _, entry = next(journal.scan(data[:size], name.salt, _DECODER), (0, 0, None))
    return entry if isinstance(entry, Frames) else None
