"""What the index and the trends share: an SQLite file with one writer and any number of readers."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any

import msgspec

from asbc_stream.errors import FileError

_BUSY_SECONDS = 10
# What a damaged file raises, in SQLite or when its rows are checked.
DAMAGE = (sqlite3.DatabaseError, msgspec.DecodeError, UnicodeDecodeError, RecursionError)
ENDINGS = ("", "-wal", "-shm")  # of a database's files


class Database:
    """One connection. Rows are checked as they are read, since SQLite has no checksums."""

    def __init__(self, path: Path | None, writable: bool, version: int) -> None:
        """Without a path, the database is a temporary one."""
        address = sqlite_uri(path.absolute(), writable) if path else ""
        self._db = sqlite3.connect(
            address, _BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            found = self._value("PRAGMA user_version")
            if found not in (0, version):
                raise FileError(f"{path}: is version {found}, and this release reads {version}")
            if writable:
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = NORMAL")
                self._db.execute(f"PRAGMA journal_size_limit = {4 << 20}")
            self._prepare(writable, blank=not found)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, writable: bool, blank: bool) -> None:
        raise NotImplementedError

    def close(self, settle: bool = False) -> None:
        """`settle` leaves one plain file, which can be read from a read-only medium."""
        if settle:
            with suppress(sqlite3.Error):  # a reader has it open
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing for a writer; a snapshot for a reader."""
        self._db.execute("BEGIN")
        with self._db:
            yield

    def size_bytes(self) -> int:
        pages = self._value("PRAGMA page_count") - self._value("PRAGMA freelist_count")
        return pages * self._value("PRAGMA page_size")

    def _put(self, table: str, columns: int, rows: Iterable[tuple[Any, ...]]) -> None:
        marks = ", ".join("?" * columns)
        self._db.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)

    def _each(self, shape: Any, query: str, *values: object) -> Iterator[Any]:
        for row in self._db.execute(query, values):
            yield msgspec.convert(row, shape, builtin_types=(bytes,))

    def _rows(self, shape: Any, query: str, *values: object) -> list[Any]:
        return list(self._each(shape, query, *values))

    def _value(self, query: str, *values: object) -> int:
        return self._rows(tuple[int], query, *values)[0][0]


def sqlite_uri(path: PurePath, writable: bool) -> str:
    """SQLite refuses a host in a URI, so a Windows share's server goes into the path."""
    place = path.as_uri().removeprefix("file://")
    place = place if place.startswith("/") else f"//{place}"
    return f"file://{place}?mode={'rwc' if writable else 'ro'}"


def is_passing(problem: BaseException) -> bool:
    """Whether SQLite met a full disk, a lock or the like, rather than damage."""
    code = getattr(problem, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
    return isinstance(problem, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR
