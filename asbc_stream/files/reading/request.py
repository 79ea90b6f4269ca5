"""What every file reader is handed, and the few rules they share."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from asbc_stream.errors import AsbcError, AsbcWarning, FileError
from asbc_stream.files.text import detect_encoding, printable
from asbc_stream.limits import MAX_CHANNELS

BLOCK_VALUES = 1 << 18  # samples × channels: 2 MB of float64, small enough to stay in cache
_MAX_LINE_CHARACTERS = 1 << 20  # a thousand for each of the most channels

Progress = Callable[[float], None]


def no_progress(fraction: float) -> None:
    """For callers that show none."""


def block_rows(channels: int) -> int:
    """How many rows to handle at a time."""
    return max(1, BLOCK_VALUES // max(1, channels))


def warn(path: Path | str, message: str, category: type[AsbcWarning] = AsbcWarning) -> None:
    """Say what was mended, guessed or left out in a file."""
    warnings.warn(printable(f"{path}: {message}"), category, stacklevel=2)


@dataclass(frozen=True, slots=True)
class Request:
    """A file to read, and what the user said about it. See `read`."""

    path: Path
    rate: float | None = None
    encoding: str | None = None
    stream: str | None = None
    date_order: str | None = None
    progress: Progress = no_progress
    quiet: bool = False  # for a second look at a file whose reader has warned already
    packed_as: str = ""  # what to call a file that was taken out of an archive

    @property
    def name(self) -> str:
        return self.packed_as or str(self.path)

    def hushed(self) -> "Request":
        return replace(self, quiet=True)

    def error(self, message: str) -> FileError:
        """The error to raise about this file."""
        return FileError(printable(f"{self.name}: {message}"))

    def warn(self, message: str) -> None:
        if not self.quiet:
            warn(self.name, message)

    def given_rate(self, why: str) -> float:
        """The user's rate, for a file that does not say."""
        if self.rate is None:
            raise self.error(f"{why}: give the sample rate with --rate")
        return self.rate

    def choose(self, names: Sequence[str], what: str) -> str:
        """Of a file's several parts: the one that `stream` names, else the first."""
        listed = ", ".join(names)[:300]
        if self.stream is None:
            if len(names) > 1:
                self.warn(f"read the {what} {names[0][:100]}; --stream picks among {listed}")
            return names[0]
        chosen = (name for name in names if self.stream in (name, name.rpartition("/")[2]))
        if (name := next(chosen, None)) is None:
            raise self.error(f"has no {what} {self.stream!r}, only {listed}")
        return name

    @contextmanager
    def blaming(self, what: str) -> Iterator[None]:
        """Around a library that may raise anything for a damaged file."""
        try:
            yield
        except AsbcError:
            raise
        except Exception as problem:
            cause = str(problem).partition("\n")[0][:120] or type(problem).__name__
            raise self.error(f"not a readable {what} file: {cause}") from problem

    def check_channels(self, count: int) -> None:
        if not 0 < count <= MAX_CHANNELS:
            raise self.error(f"has {count:,} channels; 1 to {MAX_CHANNELS:,} are supported")

    def encoding_of(self, head: bytes) -> str:
        """The encoding of text that starts with `head`: the user's, or else the detected one."""
        detected, guessed = detect_encoding(head)
        if self.encoding:
            return detected if detected == "utf-8-sig" else self.encoding
        if guessed:
            self.warn(f"text is read as {detected}; if names look wrong, give --encoding")
        return detected

    def decode(self, data: bytes) -> str:
        encoding = self.encoding_of(data)
        try:
            return data.decode(encoding, "strict" if self.encoding else "replace")
        except UnicodeError:
            raise self.error(f"is not {encoding} text; try another --encoding, or none") from None

    def lines(self, file: TextIO) -> Iterator[str]:
        """A text file's lines, without ever holding an endless one."""
        try:
            while line := file.readline(_MAX_LINE_CHARACTERS):
                if len(line) == _MAX_LINE_CHARACTERS and line.strip("\x1a\0"):
                    raise self.error(f"has a line of over {_MAX_LINE_CHARACTERS:,} characters")
                yield line
        except UnicodeError:
            raise self.error(f"is not {file.encoding} text; try another --encoding") from None
