"""Times as text, to and from UTC nanoseconds. No float is involved, so nothing is rounded."""

import re
import time
from datetime import date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from asbc_stream.errors import SettingsError
from asbc_stream.timebase import LATEST_NS, NS_PER_SECOND

UNIT_NS = {
    "ns": 1,
    "us": 1_000,
    "ms": 1_000_000,
    "s": NS_PER_SECOND,
    "m": 60 * NS_PER_SECOND,
    "min": 60 * NS_PER_SECOND,
    "h": 3600 * NS_PER_SECOND,
    "d": 86400 * NS_PER_SECOND,
}
_EPOCH = datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CENTURY_PIVOT = 70  # two-digit years from here on are 19xx

# Only a month may lead, or a heading such as "Line 1-2" would be a date.
MONTH = rf"(?:{'|'.join(_MONTHS)})(?:r?uary|ch|il|e|y|ust|t|(?:t?em|o)ber)?"
DATE = re.compile(
    rf"(\d{{1,4}}|{MONTH})[-/. ]+(\d{{1,2}}|[a-z]{{3,9}})[-/., ]+(\d{{1,4}})", re.A | re.I
)
CLOCK = re.compile(
    r"(\d{1,2}):\s*(\d{1,2})(?::\s*(\d{1,2})(?:[.,:](\d*))?)?\s*([AP]M)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([-+])(\d\d?)(?::?(\d\d))?)?",
    re.A | re.I,
)
DATE_TIME = re.compile(rf"(?P<date>{DATE.pattern})(?:[T_, ]+(?P<clock>\d.*))?", re.A | re.I)
_SECONDS = re.compile(r"\d{1,10}(\.\d*)?", re.A)
_AGO = re.compile(rf"(?:now)?-(\d{{1,12}}(?:\.\d+)?) ?({'|'.join(UNIT_NS)})", re.A)
_ZONED = re.compile(
    r"(?P<time>[^[]*\d[^[]*?) ?[ []\b(?P<zone>[A-Za-z]{2,}/[A-Za-z][\w/+-]*)\]?", re.A
)


def parse_time(text: str) -> int:
    """UTC nanoseconds from ISO 8601 (UTC unless it says), epoch seconds, "now" or "-10m".

    A zone is an offset, or a name that follows the time: "2025-03-01 12:00 Europe/Berlin".
    """
    text = text.strip()
    if zoned := _ZONED.fullmatch(text):
        return _in_zone(zoned["time"], zoned["zone"])
    match = DATE_TIME.fullmatch(text)
    try:
        if text == "now":
            return time.time_ns()
        if ago := _AGO.fullmatch(text):
            return _in_range(time.time_ns() - int(Decimal(ago[1]) * UNIT_NS[ago[2]]))
        if _SECONDS.fullmatch(text):
            return _in_range(int(Decimal(text) * NS_PER_SECOND))
        if match and not order_matters(match["date"]):
            return _in_range(date_ns(match["date"], "dmy") + clock_ns(match["clock"] or "0:0"))
    except ValueError as problem:
        raise SettingsError(f"{text!r} is not a time: {problem}") from None
    raise SettingsError(
        f"{text!r} is not a time: write 2024-05-01T12:00:00.5Z, epoch seconds, now or -10m"
    )


def _in_zone(text: str, name: str) -> int:
    """An offset in `text` decides, as it must in the hour that a zone repeats."""
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise SettingsError(
            f"no time zone is called {name!r}: write one like Europe/Berlin"
        ) from None
    wall_ns, match = parse_time(text), DATE_TIME.fullmatch(text)
    clock = match and CLOCK.fullmatch(match["clock"] or "0:0")
    if not clock or clock[6] or text.upper().endswith(("Z", "UTC", "GMT")):
        return wall_ns
    wall = _EPOCH + timedelta(seconds=wall_ns // NS_PER_SECOND)
    first, second = (wall.replace(tzinfo=zone, fold=f).utcoffset() or timedelta() for f in (0, 1))
    if first != second:
        how = "twice" if first > second else "never"
        raise SettingsError(f"clocks in {name} show {text} {how}: give an offset such as +01:00")
    return wall_ns - int(first.total_seconds()) * NS_PER_SECOND


def format_time(time_ns: int) -> str:
    """ISO 8601 in UTC, with as many of 0, 3, 6 or 9 decimals as it takes to be exact."""
    seconds, fraction = divmod(int(time_ns), NS_PER_SECOND)
    decimals = f".{fraction:09d}"
    while decimals.endswith("000"):
        decimals = decimals[:-3]
    return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()}{decimals.rstrip('.')}Z"


def order_matters(text: str) -> bool:
    """Whether a date is three numbers that do not start with the year, as 01/02/2024 is."""
    match = DATE.fullmatch(text.strip())
    return match is not None and len(match[1]) <= 2 and (match[1] + match[2]).isdigit()


def date_ns(text: str, order: str) -> int:
    """The midnight that starts a date. `order` ("dmy", "mdy", "ymd") serves where it matters.

    Raises ValueError.
    """
    match = DATE.fullmatch(text.strip())
    if not match:
        raise ValueError("not a date")
    if match[1].isalpha():
        order = "mdy"
    elif len(match[1]) > 2:
        order = "ymd"
    elif match[2].isalpha() and order == "mdy":
        order = "dmy"
    year, month, day = (match[order.index(part) + 1] for part in "ymd")
    if month.isalpha() and month[:3].lower() not in _MONTHS:
        raise ValueError(f"no month is called {month}")
    century = 0 if len(year) > 2 else 1900 if int(year) >= _CENTURY_PIVOT else 2000
    number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
    days = (date(century + int(year), number, int(day)) - _EPOCH.date()).days
    _in_range((days + 2) * UNIT_NS["d"])
    return _in_range(days * UNIT_NS["d"])


def clock_ns(text: str) -> int:
    """A time of day, less its offset from UTC if it gives one. Raises ValueError."""
    match = CLOCK.fullmatch(text.strip())
    if not match:
        raise ValueError("not a time of day")
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if hour > (12 if match[5] else 24) or minute > 59 or second > 60:
        raise ValueError("not a time of day")
    if match[5]:
        hour = hour % 12 + 12 * (match[5].upper() == "PM")
    if match[6]:
        minute -= int(match[6] + "1") * (60 * int(match[7]) + int(match[8] or 0))
    fraction = int((match[4] or "")[:9].ljust(9, "0"))
    return ((hour * 60 + minute) * 60 + second) * NS_PER_SECOND + fraction


def _in_range(time_ns: int) -> int:
    if abs(time_ns) > LATEST_NS:
        raise ValueError("times run from the year 1678 to 2261")
    return time_ns
