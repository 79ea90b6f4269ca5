"""Which sensors a concentrator expects, kept beside its archive so that a restart forgets none.

The concentrator writes the roster, and `asbc retire` the list of those retired, so neither needs
the other to be running.
"""

import logging
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from asbc_stream.errors import FileError

log = logging.getLogger("asbc_stream")

_ROSTER, _RETIRED = "roster-v1.json", "retired-v1.json"
_Value = TypeVar("_Value")


class Entry(msgspec.Struct, frozen=True):
    """`joined_ns` is when it last connected; `ended`, that it has said goodbye since."""

    joined_ns: int = 0
    ended: bool = False


class Roster:
    """Without a `directory` it keeps nothing. Only `sync` touches the disk after the start."""

    def __init__(self, directory: Path | None = None) -> None:
        self._directory = directory
        self.entries = _read(directory / _ROSTER, Entry) if directory else {}
        self._retired = _read(directory / _RETIRED, int) if directory else {}
        self._lock = threading.Lock()
        self._saved = dict(self.entries)
        self._retired_stamp: int | None = None

    def joined(self, name: str, clock_ns: int) -> None:
        if self._directory:
            # After its retirement, whatever the clocks say.
            self.entries[name] = Entry(max(clock_ns, self._retired.get(name, 0) + 1))

    def ended(self, name: str) -> None:
        if name in self.entries:
            self.entries[name] = Entry(self.entries[name].joined_ns, True)

    def is_retired(self, name: str) -> bool:
        return self._retired.get(name, -1) >= self.entries.get(name, Entry()).joined_ns

    def sync(self) -> None:
        """Save what has changed, and learn who has been retired. It may run in a thread."""
        if self._directory is None:
            return
        with self._lock:
            with suppress(OSError):  # tried again; a full disk is for the archive to report
                if (entries := dict(self.entries)) != self._saved:
                    _write(self._directory / _ROSTER, entries)
                    self._saved = entries
            with suppress(OSError):
                stamp = (self._directory / _RETIRED).stat().st_mtime_ns
                if stamp != self._retired_stamp:
                    self._retired_stamp = stamp
                    self._retired = _read(self._directory / _RETIRED, int)


def known(directory: Path) -> list[str]:
    return list(_read(directory / _ROSTER, Entry))


def retire(directory: Path, names: list[str]) -> None:
    """Until each connects again, a concentrator on this archive neither lists nor misses it."""
    retired = _read(directory / _RETIRED, int)
    entries, now_ns = _read(directory / _ROSTER, Entry), time.time_ns()
    retired |= {name: max(now_ns, entries.get(name, Entry()).joined_ns) for name in names}
    try:
        _write(directory / _RETIRED, retired)
    except OSError as problem:
        raise FileError(f"{directory}: {problem.strerror}") from problem


def _read(path: Path, value: type[_Value]) -> dict[str, _Value]:
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, value])  # type: ignore[valid-type]
    except FileNotFoundError:
        return {}
    except (OSError, msgspec.DecodeError, UnicodeDecodeError) as problem:
        log.warning("%s cannot be read, so all in the archive are expected: %s", path, problem)
        return {}


def _write(path: Path, content: object) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(msgspec.json.encode(content))
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
