"""The SQLite index: where each stretch of each stream lies in the segments.

It says nothing that the segments do not, and it may lag behind them: `segments.indexed` tells how
far it has got. That is why it needs no sync of its own, and few rows.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from asbc_stream.concentrator.archive.segment import VERSION
from asbc_stream.errors import FileError
from asbc_stream.link.journal import Count, Name
from asbc_stream.link.records import Lane
from asbc_stream.ranges import Ranges

FILE_NAME = "index.sqlite"
EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 1
_BUSY_SECONDS = 10

_SCHEMA = f"""
BEGIN;
CREATE TABLE segments (number INTEGER PRIMARY KEY, salt INTEGER, indexed INTEGER);
CREATE TABLE tracks (
    id INTEGER PRIMARY KEY, stream TEXT, session INTEGER, lane INTEGER, header BLOB,
    numbers BLOB, longest_ns INTEGER, segment INTEGER);
CREATE INDEX tracks_by_stream ON tracks (stream, session);
CREATE TABLE extents (
    track INTEGER, first INTEGER, stop INTEGER, start_ns INTEGER, end_ns INTEGER, key_ns INTEGER,
    segment INTEGER, offsets BLOB);
CREATE INDEX extents_by_time ON extents (track, end_ns);
CREATE INDEX extents_by_segment ON extents (segment);
CREATE TABLE events (
    track INTEGER, number INTEGER, stream TEXT, kind TEXT, time_ns INTEGER, start_ns INTEGER,
    end_ns INTEGER, segment INTEGER, data BLOB, UNIQUE (track, number));
CREATE INDEX events_by_stream ON events (stream, time_ns);
CREATE INDEX events_by_time ON events (time_ns);
CREATE INDEX events_by_segment ON events (segment);
PRAGMA user_version = {VERSION};
COMMIT;
"""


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
# What a damaged index raises, in SQLite or when its rows are checked.
DAMAGE = (sqlite3.DatabaseError, msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Index:
    """One connection. Rows are checked as they are read, since SQLite has no checksums."""

    def __init__(self, directory: Path | None, writable: bool) -> None:
        """Without a directory, the index is a temporary one."""
        path = directory.absolute() / FILE_NAME if directory else None
        address = f"{path.as_uri()}?mode={'rwc' if writable else 'ro'}" if path else ""
        self._db = sqlite3.connect(
            address, _BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            version = self._value("PRAGMA user_version")
            if version not in (0, VERSION):
                raise FileError(f"{path}: is version {version}, and this release reads {VERSION}")
            if writable:
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = NORMAL")
                self._db.execute(f"PRAGMA journal_size_limit = {4 << 20}")
                if not version:
                    self._db.executescript(_SCHEMA)
        except BaseException:
            self._db.close()
            raise

    def close(self, settle: bool = False) -> None:
        """`settle` leaves one plain file, which can be read from a read-only medium."""
        if settle:
            with suppress(sqlite3.Error):  # a reader has it open
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing for a writer; one moment's view for a reader."""
        self._db.execute("BEGIN")
        with self._db:
            yield

    def size_bytes(self) -> int:
        pages = self._value("PRAGMA page_count") - self._value("PRAGMA freelist_count")
        return pages * self._value("PRAGMA page_size")

    def segments(self) -> dict[Name, int]:
        """How many bytes of each segment are indexed."""
        rows = self._rows(tuple[Count, Count, Count], "SELECT * FROM segments")
        return {Name(number, salt): indexed for number, salt, indexed in rows}

    def last_track_id(self) -> int:
        return self._value("SELECT coalesce(max(id), 0) FROM tracks")

    def track(self, id: int) -> Track | None:
        return self._track("id = ?", id)

    def find_track(self, stream: str, session: int, lane: Lane, header: bytes) -> Track | None:
        where = "stream = ? AND session = ? AND lane = ? AND header = ?"
        return self._track(where, stream, session, int(lane), header)

    def extents(self, stream: str, start_ns: int, end_ns: int) -> list[Extent]:
        """The stream's extents that reach into a range of time."""
        return self._rows(
            Extent,
            "SELECT e.* FROM tracks t CROSS JOIN extents e ON e.track = t.id "
            "WHERE t.stream = ?1 AND e.end_ns > ?2 AND e.end_ns <= ?3 + t.longest_ns "
            "AND e.start_ns < ?3",
            *(stream, start_ns, end_ns),
        )

    def track_spans(self, stream: str | None = None) -> list[tuple[int, str, Lane, int, int]]:
        """For each track with samples: its id, stream, lane, first key frame's time and end."""
        return self._rows(
            tuple[int, str, Lane, int, int],
            "SELECT * FROM (SELECT id, stream, lane, (SELECT key_ns FROM extents "
            "  WHERE track = id AND key_ns NOT NULL ORDER BY end_ns LIMIT 1) AS start_ns, "
            "(SELECT max(end_ns) FROM extents WHERE track = id) FROM tracks "
            f"{'' if stream is None else 'WHERE stream = ?'}) WHERE start_ns NOT NULL",
            *([] if stream is None else [stream]),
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

    def _put(self, table: str, columns: int, rows: Iterable[tuple[Any, ...]]) -> None:
        marks = ", ".join("?" * columns)
        self._db.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)

    def _track(self, where: str, *values: object) -> Track | None:
        for row in self._rows(_TrackRow, f"SELECT * FROM tracks WHERE {where}", *values):
            track = Track(*row)
            track.numbers = Ranges(_NUMBERS.decode(row[5]))
            return track
        return None

    def _rows(self, shape: Any, query: str, *values: object) -> list[Any]:
        rows = self._db.execute(query, values)
        return [msgspec.convert(row, shape, builtin_types=(bytes,)) for row in rows]

    def _value(self, query: str) -> int:
        return self._rows(tuple[int], query)[0][0]


def _track_row(t: Track) -> _TrackRow:
    numbers = msgspec.msgpack.encode(list(t.numbers))
    return (t.id, t.stream, t.session, t.lane, t.header, numbers, t.longest_ns, t.segment)
