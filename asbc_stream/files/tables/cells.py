"""The text of table cells as numbers and times. Parsers take a column and raise CellError."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Literal

import numpy as np

from asbc_stream.dates import CLOCK, DATE, DATE_TIME, LATEST_NS, clock_ns, date_ns
from asbc_stream.files.tables.spellings import respelt

CellKind = Literal["blank", "number", "date_time", "date", "clock", "text"]

_MISSING = {"", "nan", "na", "n/a", "null", "none", "nat", "-", "--", "---", "?", "\x1a"}
# What instruments write for a value past their range, and historians for one that they lack.
_NO_VALUE = re.compile(
    r"[-+]?(∞|unendlich|infini(to)?|over(range|load|flow)?|under(range|flow)?|o\.?l|ovld?|o\.?r\.?)"
    r"|[-+]?burnout|\+{3,}|-{3,}|\*{3,}"
    r"|bad( input)?|no (data|sample|result)|i/o timeout|(comm|calc) fail(ed)?|scan off"
    r"|pt created|shutdown|intf shut|not connect|(over|under) range|out of serv|missing"
    r"|arc off-line|configure|\[-\d+\] .*"
)
SECONDS_MARK = " sec"  # after each of a MATLAB timetable's times
MINUTES_SECONDS = re.compile(r"\s*\d\d?:\d\d[.,]\d+\s*", re.A)  # as Excel shows, and saves, a time
_SPREADSHEET_ERROR = re.compile(r"#[\w/ ¡!?]+|-?1\.#\w+")
_SPACED_SIGN = re.compile(r"^([-+]) +(?=\d)")  # loggers keep the sign in a column of its own
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|\d{1,3}([., ']\d{3})+([.,]\d*)?|inf(inity)?)"
    r"|0x[\da-f]{1,13}|true|false",
    re.A,
)
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}([, ']\d{3})+(\.\d*)?", re.A),
    ",": re.compile(r"[-+]?\d{1,3}([. ']\d{3})+(,\d*)?", re.A),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_PLAIN_ISO = re.compile(
    r"(?:(?:19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?Z?\n)*+", re.A
)
_ENDS_IN_MILLISECONDS = re.compile(r"(?<=:\d\d:\d\d)\.?-\d{3}$")  # which are no offset from UTC
_EXACT_IN_FLOAT_NS = 2**50  # smaller times survive a trip through float64, with room to round


class CellError(ValueError):
    """The cell in this row of the column is not what it should be."""

    def __init__(self, row: int, expected: str) -> None:
        super().__init__(expected)
        self.row = row


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return _SPACED_SIGN.sub(r"\1", cell.strip().lower())


@lru_cache(maxsize=4096)
def cell_kind(cell: str) -> CellKind:
    """What a cell looks like. Marks of a missing value count as blank."""
    text = _plain(cell)
    if text in _MISSING or _SPREADSHEET_ERROR.fullmatch(text) or _NO_VALUE.fullmatch(text):
        return "blank"
    if _NUMBER.fullmatch(text):
        return "number"
    if DATE.fullmatch(text):
        return "date"
    if _date_and_clock(text):
        return "date_time"
    return "clock" if _is_usual_clock(text) or MINUTES_SECONDS.fullmatch(text) else "text"


def date_time_of(cell: str) -> re.Match[str] | None:
    """Its `date`, and its `clock` if it has one, however they were spelt.

    `cell_kind` calls the odd spellings text, since names and notes are often made of them.
    """
    text = _plain(cell)
    return _date_and_clock(text) or _date_and_clock(respelt(text))


def clock_of(cell: str) -> str | None:
    """A time of day in its usual spelling, however it was spelt."""
    if _is_usual_clock(text := cell.strip()):
        return text
    found = date_time_of(f"2000-01-01 {text}")
    return found["clock"] if found else None


def _is_usual_clock(text: str) -> bool:
    return bool(CLOCK.fullmatch(text)) and not _ENDS_IN_MILLISECONDS.search(text)


def _date_and_clock(text: str) -> re.Match[str] | None:
    match = None if _ENDS_IN_MILLISECONDS.search(text) else DATE_TIME.fullmatch(text)
    return match if match and CLOCK.fullmatch(match["clock"] or "0:0") else None


def decimal_mark(numbers: Iterable[str]) -> str | None:
    """The point or the comma. None if nothing tells: in 1,234 a comma may mark thousands."""
    votes = {".": 0, ",": 0}
    for text in map(_plain, numbers):
        if (marks := re.findall(r"[.,]", text)) and not _EITHER_WAY.fullmatch(text):
            if marks.count(marks[-1]) > 1:
                votes["." if marks[-1] == "," else ","] += 1
            else:
                votes[marks[-1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _in_python_form(cell: str, mark: str) -> str:
    text = _plain(cell).removesuffix(SECONDS_MARK)
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    elif mark == "," and "." in text:
        raise ValueError
    return text.replace(mark, ".")


def parse_numbers(cells: Sequence[str], mark: str) -> np.ndarray:
    """float64, with NaN where a value is missing."""

    def one(cell: str) -> float:
        if cell_kind(cell) == "blank":
            return np.nan
        text = _in_python_form(cell, mark)
        if text in _TRUTH:
            return _TRUTH[text]
        return float(int(text, 16)) if text.startswith("0x") else float(text)

    joined = "\0".join(cells)
    try:
        if "_" not in joined and (mark == "." or "." not in joined):
            plain = cells if mark == "." else joined.replace(",", ".").split("\0")
            return np.array([cell or "nan" for cell in plain], float).reshape(len(cells))
    except ValueError:
        pass
    return _each(cells, one, float, "a number" + " with a decimal comma" * (mark == ","))


def parse_elapsed(cells: Sequence[str], mark: str, unit_ns: int) -> np.ndarray:
    """Numbers of some unit of time, as exact int64 nanoseconds."""
    with np.errstate(over="ignore"):
        rough = parse_numbers(cells, mark) * unit_ns
    if len(bad := np.flatnonzero(~(np.abs(rough) < LATEST_NS))):
        raise CellError(int(bad[0]), "a time")
    if np.abs(rough).max() < _EXACT_IN_FLOAT_NS:
        return np.rint(rough).astype(np.int64)
    return _each(
        cells,
        lambda cell: round(Decimal(_in_python_form(cell, mark)) * unit_ns),
        np.int64,
        "a time",
    )


def parse_date_times(cells: Sequence[str], order: str) -> np.ndarray:
    """Dates with a time of day, as int64 nanoseconds. They are in UTC unless they say."""
    midnight = lru_cache(maxsize=64)(date_ns)

    def one(cell: str) -> int:
        if not (match := date_time_of(cell)):
            raise ValueError
        return midnight(match["date"], order) + clock_ns(match["clock"] or "0:0")

    try:
        if _PLAIN_ISO.fullmatch("\n".join(cells) + "\n"):
            return np.array([cell.rstrip("Z") for cell in cells], "datetime64[ns]").view(np.int64)
    except ValueError:
        pass
    return _each(cells, one, np.int64, "a date and time")


def parse_clocks(cells: Sequence[str]) -> np.ndarray:
    """Times of day, as int64 nanoseconds since midnight."""

    def one(cell: str) -> int:
        if MINUTES_SECONDS.fullmatch(cell):
            return clock_ns(f"0:{cell.strip()}")
        return clock_ns(clock_of(cell) or cell)

    return _each(cells, one, np.int64, "a time of day")


def _each(
    cells: Sequence[str], parse: Callable[[str], float], dtype: type, expected: str
) -> np.ndarray:
    values: np.ndarray = np.empty(len(cells), dtype)
    for row, cell in enumerate(cells):
        try:
            values[row] = parse(cell)
        except (ValueError, ArithmeticError):
            raise CellError(row, expected) from None
    return values
