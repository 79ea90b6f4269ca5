"""The trends' SQLite file: the chunks, and a record of how far they can be trusted."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from asbc_stream.archive.database import DAMAGE, Database, is_passing
from asbc_stream.archive.trends import chunk
from asbc_stream.archive.trends.bins import CHUNK_BINS, WIDTHS_NS, Bins, Layout, joined
from asbc_stream.archive.trends.chunk import Chunk
from asbc_stream.channel import Channel, ChannelKind
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.link.journal import Count, Name
from asbc_stream.ranges import Ranges

FOLDER, FILE_NAME, VERSION = "trends", "trends.sqlite", 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE mark (life INTEGER, row INTEGER, number INTEGER, salt INTEGER, outliving INTEGER);
INSERT INTO mark VALUES (0, 0, 0, 0, 0);
CREATE TABLE segments (
    expired INTEGER, number INTEGER, salt INTEGER, indexed INTEGER, written REAL,
    PRIMARY KEY (expired, number, salt)) WITHOUT ROWID;
CREATE TABLE sources (
    number INTEGER, salt INTEGER, stream TEXT, ranges BLOB,
    PRIMARY KEY (number, salt, stream)) WITHOUT ROWID;
CREATE TABLE stale (stream TEXT PRIMARY KEY, ranges BLOB) WITHOUT ROWID;
CREATE TABLE layouts (id INTEGER PRIMARY KEY, layout BLOB UNIQUE);
CREATE TABLE chunks (
    stream TEXT, level INTEGER, place INTEGER, layout INTEGER, data BLOB,
    UNIQUE (stream, level, place, layout));
PRAGMA user_version = {VERSION};
COMMIT;
"""
_RANGES = msgspec.msgpack.Decoder(list[tuple[int, int]])
_LAYOUT = msgspec.msgpack.Decoder(
    tuple[Annotated[list[tuple[str, str, ChannelKind, str]], msgspec.Meta(min_length=1)], Count]
)


class DamagedTrendsError(FileError):
    """Told apart from damage to the index, which is read in the same breath."""


class Mark(NamedTuple):
    """The last of the index's rows that has been noted, and its newest segment then."""

    life: int
    row: int
    number: int
    salt: int
    outliving: int  # whether trends are kept when their segments expire


def trends_path(directory: Path) -> Path:
    return directory / FOLDER / FILE_NAME


class Store(Database):
    """Where a stream is not `stale`, its chunks hold all that the noted segments do."""

    def __init__(self, directory: Path, writable: bool) -> None:
        self._layouts: dict[int, Layout] = {}
        with _checking():
            super().__init__(trends_path(directory), writable, VERSION)

    def _prepare(self, writable: bool, blank: bool) -> None:
        self.blank = blank and not writable  # its writer has only just made it
        if writable:
            self._db.execute("PRAGMA wal_autocheckpoint = 256")
            if blank:
                self._db.executescript(_SCHEMA)

    def mark(self) -> Mark:
        if marks := self._rows(Mark, "SELECT * FROM mark"):
            return marks[0]
        raise DamagedTrendsError("its mark is missing")

    def put_mark(self, mark: Mark) -> None:
        self._do("UPDATE mark SET (life, row, number, salt, outliving) = (?, ?, ?, ?, ?)", *mark)

    def segments(self, below: int) -> dict[Name, int]:
        """How many bytes are noted of each that had not expired, up to a number."""
        query = "SELECT number, salt, indexed FROM segments WHERE expired = 0 AND number < ?"
        return {Name(*row[:2]): row[2] for row in self._rows(tuple[int, int, int], query, below)}

    def put_segment(self, name: Name, indexed: int, written: float) -> None:
        self._do("DELETE FROM segments WHERE expired = 1 AND number = ? AND salt = ?", *name)
        self._do("REPLACE INTO segments VALUES (0, ?, ?, ?, ?)", *name, indexed, written)

    def expire(self, name: Name) -> None:
        self._do(
            "UPDATE segments SET expired = 1 WHERE expired = 0 AND number = ? AND salt = ?", *name
        )

    def expired(self, written_before: float) -> list[Name]:
        query = "SELECT number, salt FROM segments WHERE expired = 1 AND written < ?"
        return self._rows(Name, query, written_before)

    def forget(self, name: Name) -> None:
        self._do("DELETE FROM segments WHERE expired = 1 AND number = ? AND salt = ?", *name)
        self._do("DELETE FROM sources WHERE number = ? AND salt = ?", *name)

    def sources(self, name: Name, only: str | None) -> dict[str, Ranges]:
        """The times that a segment holds, of one stream or of each."""
        query = "SELECT stream, ranges FROM sources WHERE number = ? AND salt = ?"
        return self._ranges(
            *((query, *name) if only is None else (f"{query} AND stream = ?", *name, only))
        )

    def put_sources(self, name: Name, stream: str, ranges: Ranges) -> None:
        self._do("REPLACE INTO sources VALUES (?, ?, ?, ?)", *name, stream, _packed(ranges))

    def stale(self, only: str | None) -> dict[str, Ranges]:
        """The whole seconds whose chunks are out of date, of one stream or of each."""
        query = "SELECT * FROM stale"
        return (
            self._ranges(query) if only is None else self._ranges(f"{query} WHERE stream = ?", only)
        )

    def put_stale(self, stream: str, ranges: Ranges) -> None:
        if ranges:
            self._do("REPLACE INTO stale VALUES (?, ?)", stream, _packed(ranges))
        else:
            self._do("DELETE FROM stale WHERE stream = ?", stream)

    def chunks(self, stream: str, level: int, start_ns: int, end_ns: int) -> list[Chunk]:
        """Those that reach into a range."""
        return self._chunks(
            stream, level, "place BETWEEN ? AND ?", *_places(level, start_ns, end_ns)
        )

    def outermost(self, stream: str, last: bool) -> list[Chunk]:
        """The chunks that hold a stream's first second, or its last."""
        place = (
            f"SELECT {'max' if last else 'min'}(place) FROM chunks WHERE stream = ?1 AND level = 0"
        )
        return self._chunks(stream, 0, f"place = ({place})")

    def replace(
        self, stream: str, start_ns: int, end_ns: int, pieces: list[Bins], first_level: int = 0
    ) -> None:
        """Make `pieces` all that a range of whole bins holds, and carry that up the levels."""
        for level, width_ns in list(enumerate(WIDTHS_NS))[first_level:]:
            pieces = [piece.coarsened(width_ns) for piece in pieces]
            for old in (each.bins() for each in self.chunks(stream, level, start_ns, end_ns)):
                pieces.append(old.part((old.keys < start_ns) | (old.keys >= end_ns)))
            first, last = _places(level, start_ns, end_ns)
            self._do(
                "DELETE FROM chunks WHERE stream = ? AND level = ? AND place BETWEEN ? AND ?",
                *(stream, level, first, last),
            )
            pieces, chunk_ns = joined(pieces), CHUNK_BINS * width_ns
            for bins in pieces:
                self.put_chunks(stream, level, bins.layout, packed(bins, level))
            start_ns, end_ns = first * chunk_ns, (last + 1) * chunk_ns

    def put_chunks(
        self, stream: str, level: int, layout: Layout, chunks: Iterable[tuple[int, bytes]]
    ) -> None:
        """`chunks` gives each one's place and bytes."""
        fields = [(c.name, c.unit, c.kind, c.phase) for c in layout.channels]
        text = msgspec.msgpack.encode((fields, layout.period_ns))
        self._do("INSERT OR IGNORE INTO layouts (layout) VALUES (?)", text)
        id = self._value("SELECT id FROM layouts WHERE layout = ?", text)
        with _checking():
            self._put("chunks", 5, ((stream, level, place, id, data) for place, data in chunks))

    def _chunks(self, stream: str, level: int, where: str, *values: int) -> list[Chunk]:
        query = (
            f"SELECT place, layout, data FROM chunks WHERE stream = ?1 AND level = ?2 AND {where}"
        )
        width_ns = WIDTHS_NS[level]
        rows = self._rows(tuple[int, int, bytes], query, stream, level, *values)
        with _checking():
            return [
                Chunk(data, self._layout(id), place * CHUNK_BINS * width_ns, width_ns)
                for place, id, data in rows
            ]

    def _layout(self, id: int) -> Layout:
        if id not in self._layouts:
            rows = self._rows(tuple[bytes], "SELECT layout FROM layouts WHERE id = ?", id)
            fields, period_ns = _LAYOUT.decode(rows[0][0] if rows else b"")
            channels = (
                Channel(name, unit, kind, phase=phase) for name, unit, kind, phase in fields
            )
            self._layouts[id] = Layout(tuple(channels), period_ns)
        return self._layouts[id]

    def _ranges(self, query: str, *values: object) -> dict[str, Ranges]:
        rows = self._rows(tuple[str, bytes], query, *values)
        with _checking():
            return {stream: Ranges(_RANGES.decode(data)) for stream, data in rows}

    def _rows(self, shape: Any, query: str, *values: object) -> list[Any]:
        with _checking():
            return super()._rows(shape, query, *values)

    def _do(self, statement: str, *values: object) -> None:
        with _checking():
            self._db.execute(statement, values)


def packed(bins: Bins, level: int) -> Iterator[tuple[int, bytes]]:
    """The place and the bytes of each chunk that a level's bins fall in."""
    chunk_ns = CHUNK_BINS * WIDTHS_NS[level]
    for place in np.unique(bins.keys // chunk_ns).tolist():
        own = bins.between(place * chunk_ns, (place + 1) * chunk_ns)
        yield place, chunk.pack(own, place * chunk_ns, WIDTHS_NS[level])


def _places(level: int, start_ns: int, end_ns: int) -> tuple[int, int]:
    chunk_ns = CHUNK_BINS * WIDTHS_NS[level]
    return start_ns // chunk_ns, (end_ns - 1) // chunk_ns


def _packed(ranges: Ranges) -> bytes:
    return msgspec.msgpack.encode(list(ranges))


@contextmanager
def _checking() -> Iterator[None]:
    try:
        yield
    except (*DAMAGE, SettingsError, OverflowError) as problem:
        passing = isinstance(problem, sqlite3.Error) and is_passing(problem)
        raise (FileError if passing else DamagedTrendsError)(str(problem)) from problem
