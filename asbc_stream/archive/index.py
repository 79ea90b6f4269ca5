"""The SQLite index: where each stretch of each stream lies in the segments.

It says nothing that the segments do not, and it may lag behind them: `segments.indexed` tells how
far it has got. That is why it needs no sync of its own, and few rows. No question about a range
of time costs more in a larger archive.
"""

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec

from asbc_stream.archive import schema
from asbc_stream.archive.database import Database
from asbc_stream.archive.segment import VERSION
from asbc_stream.link.journal import Count, Name
from asbc_stream.link.records import Lane
from asbc_stream.ranges import Ranges

FILE_NAME = "index.sqlite"
EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 1


@dataclass(slots=True, eq=False)
class Track:
    """The records of one lane of one session under one header."""

    id: int
    stream: str
    session: int
    lane: Lane
    header: bytes
    numbers: Ranges = field(default_factory=Ranges)  # every record ever stored
    longest_ns: int = 0  # of its extents, which bounds a search by time
    segment: int = -1  # the last one that holds any of it


class Extent(msgspec.Struct, array_like=True, gc=False):
    """Records of one track, in one segment, that follow one another in number and in time."""

    track: int
    first: int
    stop: int
    start_ns: int
    end_ns: int
    key_ns: int | None  # where its first key frame starts
    segment: int
    offsets: bytes  # of its entries, as little-endian uint32


class EventRow(NamedTuple):
    track: int
    number: int
    stream: str
    kind: str
    time_ns: int
    start_ns: int
    end_ns: int
    segment: int
    data: bytes


_TrackRow = tuple[Count, str, int, Lane, bytes, bytes, int, int]
_NUMBERS = msgspec.msgpack.Decoder(list[tuple[int, int]])
# For each count of digits in a stretch's length, how long before ?2 it may start.
_LENGTHS = "WITH lengths (digits, most) AS (VALUES {})".format(
    ", ".join(f"({digits}, 1{'0' * digits})" for digits in range(1, 20))
)
_REACHES = (
    f"stream = ?1 AND {schema.DIGITS} = digits AND start_ns >= ?2 - most AND start_ns < ?3 "
    "AND end_ns > ?2"
)
_Placed = tuple[str, int, int, int]  # an extent's stream, segment, start and end
_PLACED = (
    "SELECT stream, e.segment, start_ns, end_ns {} FROM extents e CROSS JOIN tracks t "
    "ON t.id = track WHERE {} AND (?1 IS NULL OR stream = ?1)"
)
_STREAMS = (
    "WITH RECURSIVE names (name) AS (SELECT min(stream) FROM spans UNION ALL SELECT "
    "(SELECT min(stream) FROM spans WHERE stream > name) FROM names WHERE name NOT NULL)"
)


class Index(Database):
    def __init__(self, directory: Path | None, writable: bool) -> None:
        """Without a directory, the index is a temporary one."""
        super().__init__(directory and directory / FILE_NAME, writable, VERSION)

    def _prepare(self, writable: bool, blank: bool) -> None:
        if writable and blank:
            self._db.executescript(schema.TABLES)
        lacking = not self._value("SELECT count(*) FROM sqlite_master WHERE name = 'spans'")
        if lacking:
            passing = f"PRAGMA temp_store = MEMORY; {schema.SPANS.format('TEMP')}"
            self._db.executescript(schema.SHORTCUTS if writable else passing)
        self._has_shortcuts = writable or not lacking
        if writable:
            self._db.execute(f"PRAGMA application_id = {1 + secrets.randbits(30)}")

    def life(self) -> int:
        """Changes whenever a writer starts. Until then, extents are added in the order of rows."""
        return self._value("PRAGMA application_id")

    def segments(self, first: int = 0, last: int = LATEST_NS) -> dict[Name, int]:
        """How many bytes are indexed of each segment with a number from `first` to `last`."""
        query = "SELECT * FROM segments WHERE number BETWEEN ? AND ?"
        rows = self._rows(tuple[Count, Count, Count], query, first, last)
        return {Name(number, salt): indexed for number, salt, indexed in rows}

    def segment_numbers(self) -> tuple[int, int, int]:
        """The lowest, the highest, and how many there are."""
        parts = ("min(number)", "max(number)", "count(*)")
        low, high, count = (self._value(f"SELECT coalesce({p}, 0) FROM segments") for p in parts)
        return low, high, count

    def last_track_id(self) -> int:
        return self._value("SELECT coalesce(max(id), 0) FROM tracks")

    def track(self, id: int) -> Track | None:
        return self._track("id = ?", id)

    def find_track(self, stream: str, session: int, lane: Lane, header: bytes) -> Track | None:
        start = f"{schema.HEADER_START} IS {schema.HEADER_START.replace('header', '?4')}"
        where = f"+stream = ?1 AND session = ?2 AND lane = ?3 AND header = ?4 AND {start}"
        return self._track(where, stream, session, int(lane), header)

    def track_ids(self, stream: str, segment: int) -> list[int]:
        """The stream's tracks that go on into a segment, or further."""
        query = "SELECT id FROM tracks WHERE segment >= ? AND +stream = ?"
        return [id for (id,) in self._rows(tuple[int], query, segment, stream)]

    def first_track_id(self, stream: str, session: int) -> int:
        """It tells which of two sessions was heard from first."""
        query = "SELECT coalesce(min(id), ?) FROM tracks WHERE stream = ? AND session = ?"
        return self._value(query, LATEST_NS, stream, session)

    def knows(self, stream: str) -> bool:
        return bool(self._value("SELECT EXISTS (SELECT 1 FROM tracks WHERE stream = ?)", stream))

    def extents(self, stream: str, start_ns: int, end_ns: int) -> list[Extent]:
        """The stream's extents that reach into a range of time."""
        return self._rows(
            Extent,
            f"{_LENGTHS} SELECT e.* FROM tracks t CROSS JOIN extents e ON e.track = t.id "
            f"WHERE t.id IN (SELECT track FROM lengths CROSS JOIN spans WHERE {_REACHES}) "
            "AND e.end_ns > ?2 AND e.end_ns <= ?3 + t.longest_ns AND e.start_ns < ?3",
            *(stream, start_ns, end_ns),
        )

    def resumes_ns(self, stream: str, time_ns: int) -> int:
        """No extent of the stream that ends after a time starts before this."""
        return self._value(
            "SELECT CAST(coalesce(min((SELECT min(end_ns) FROM extents e WHERE e.track = t.id AND "
            "e.end_ns > ?2) - longest_ns), ?3) AS INTEGER) FROM spans CROSS JOIN tracks t "
            "ON t.id = track WHERE spans.stream = ?1 AND spans.end_ns > ?2",
            *(stream, time_ns, LATEST_NS),
        )

    def last_row(self) -> int:
        return self._value("SELECT coalesce(max(rowid), 0) FROM extents")

    def extents_after(self, row: int, only: str | None) -> Iterator[_Placed]:
        """Those that were added after a row, of one stream or of all."""
        return self._each(_Placed, _PLACED.format("", "e.rowid > ?2"), only, row)

    def extents_in(self, segment: int, offset: int, only: str | None) -> Iterator[_Placed]:
        """Those with an entry in a segment from an offset on."""
        query = _PLACED.format(", substr(offsets, -4)", "e.segment = ?2")
        rows = self._each(tuple[str, int, int, int, bytes], query, only, segment)
        return (row[:4] for row in rows if int.from_bytes(row[4], "little") >= offset)

    def spans(self, stream: str | None = None) -> list[tuple[str, int | None, int]]:
        """For each stream with frames, or for one: its name, first key frame's time and end."""
        return self._rows(
            tuple[str, int | None, int],
            f"{_STREAMS if stream is None else 'WITH names (name) AS (VALUES (?))'} SELECT name, "
            "(SELECT min(key_ns) FROM spans WHERE stream = name), "
            "(SELECT max(end_ns) FROM spans WHERE stream = name) AS last_ns "
            "FROM names WHERE last_ns NOT NULL",
            *([] if stream is None else [stream]),
        )

    def live_ends(self) -> list[tuple[str, int]]:
        """Where each stream's live signal ends."""
        return self._rows(
            tuple[str, int],
            f"{_STREAMS} SELECT name, (SELECT end_ns FROM spans WHERE stream = name AND lane = ? "
            "AND key_ns NOT NULL ORDER BY end_ns DESC LIMIT 1) AS last_ns "
            "FROM names WHERE last_ns NOT NULL",
            int(Lane.LIVE),
        )

    def events(
        self, stream: str | None, kinds: Iterable[str], start_ns: int, end_ns: int, limit: int
    ) -> list[EventRow]:
        """The last `limit` events (all, if negative) that begin in a range, newest first."""
        where, values = ["time_ns >= ? AND time_ns < ?"], [start_ns, end_ns, *kinds]
        if len(values) > 2:
            where.append(f"kind IN ({', '.join('?' * (len(values) - 2))})")
        if stream is not None:
            where.append("stream = ?")
            values.append(stream)
        query = f"SELECT * FROM events WHERE {' AND '.join(where)} ORDER BY time_ns DESC LIMIT ?"
        return self._rows(EventRow, query, *values, limit)

    def gap_events(self, stream: str, start_ns: int, end_ns: int) -> list[EventRow]:
        """The reported gaps that reach into a range, wherever they begin, oldest first."""
        query = (
            f"{_LENGTHS} SELECT events.* FROM lengths CROSS JOIN events INDEXED BY gaps_by_length "
            f"WHERE {_REACHES}"
            if self._has_shortcuts
            else "SELECT * FROM events WHERE stream = ?1 AND start_ns < ?3 AND end_ns > ?2"
        )
        query += " AND kind = 'gap' ORDER BY time_ns"
        return self._rows(EventRow, query, stream, start_ns, end_ns)

    def put_tracks(self, tracks: Iterable[Track]) -> None:
        self._db.executemany(
            "INSERT INTO tracks VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT (id) "
            "DO UPDATE SET numbers = ?6, longest_ns = ?7, segment = ?8",
            (_track_row(track) for track in tracks),
        )

    def put_extents(self, extents: Iterable[Extent]) -> None:
        self._put("extents", 8, map(msgspec.structs.astuple, extents))

    def put_events(self, events: Iterable[EventRow]) -> None:
        self._put("events", 9, events)

    def put_segments(self, indexed: dict[Name, int]) -> None:
        self._put("segments", 3, ((*name, size) for name, size in indexed.items()))

    def drop_segment(self, number: int) -> None:
        self._db.execute("DELETE FROM segments WHERE number = ?", (number,))
        for table in ("extents", "events"):
            self._db.execute(f"DELETE FROM {table} WHERE segment = ?", (number,))
        self._db.execute(
            "DELETE FROM tracks WHERE segment <= ? AND NOT EXISTS "
            "(SELECT 1 FROM extents WHERE track = id) AND NOT EXISTS "
            "(SELECT 1 FROM events WHERE track = id)",
            (number,),
        )

    def _track(self, where: str, *values: object) -> Track | None:
        for row in self._rows(_TrackRow, f"SELECT * FROM tracks WHERE {where}", *values):
            track = Track(*row)
            track.numbers = Ranges(_NUMBERS.decode(row[5]))
            return track
        return None


def _track_row(t: Track) -> _TrackRow:
    numbers = msgspec.msgpack.encode(list(t.numbers))
    return (t.id, t.stream, t.session, t.lane, t.header, numbers, t.longest_ns, t.segment)
