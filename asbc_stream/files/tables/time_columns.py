"""Which columns of a text table hold the time, or a part of it."""

import re

from asbc_stream.files.tables.cells import SECONDS_MARK, cell_kind, clock_of, date_time_of
from asbc_stream.files.tables.headings import is_time
from asbc_stream.files.tables.layout import Layout
from asbc_stream.files.tables.spellings import SUFFIX, date_of_digits

_DATE_NAME = re.compile(r"(utc|local)?.?dat|day|[ymd]{6}", re.I)
MIDNIGHT = re.compile(r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")
_SUFFIX_NAME = re.compile(r"^$|^time|zone|tz|utc|am.?pm", re.I)  # a site may be called WEST
_START = re.compile(r"start|trig|begin", re.I)
_CALENDAR = ("year|yyyy", "month", "day", "hour|hr?|hh", "min(ute)?", "sec(ond)?s?|ss")


def date_time_columns(layout: Layout) -> list[int]:
    """An odd spelling may be a label, such as a file's name, so any other time comes first."""
    usual = [column for column, kind in enumerate(layout.kinds) if kind == "date_time"]
    if usual or "clock" in layout.kinds:
        return usual
    worded = [column for column, kind in enumerate(layout.kinds) if kind == "text"]
    if any(map(is_time, layout.headings)):
        likely = [c for c in worded if is_time(layout.headings[c])]
    else:
        likely = [c for c in worded if 2 * len(set(layout.filled(c))) > len(layout.filled(c))]
    return [c for c in likely if _are_date_times(layout.filled(c))]


def _are_date_times(cells: list[str]) -> bool:
    return bool(cells) and all(found and found["clock"] for found in map(date_time_of, cells[:3]))


def numbers_in(layout: Layout, column: int) -> list[str]:
    cells = (cell.removesuffix(SECONDS_MARK) for cell in layout.filled(column))
    return [cell for cell in cells if cell_kind(cell) == "number"]


def count_columns(layout: Layout) -> list[int]:
    return [c for c, k in enumerate(layout.kinds) if k == "number" and is_time(layout.headings[c])]


def start_column(layout: Layout, dated: list[int]) -> int | None:
    named = (c for c in dated or range(len(layout.kinds)) if _START.search(layout.name(c)))
    return next(
        (c for c in named if count_columns(layout) and _are_date_times(layout.filled(c))), None
    )


def holds_dates(layout: Layout, column: int) -> bool:
    """A program that has no type for a date writes its midnight."""
    kind, cells = layout.kinds[column], layout.filled(column)
    if kind == "number" and _DATE_NAME.match(layout.name(column)):
        return bool(digit_orders(layout, column))
    if kind == "text":
        return all(cell_kind(c) == "text" and date_time_of(f"{c} 0:00") for c in cells[:3])
    if kind == "date_time":
        return all(MIDNIGHT.search(cell) for cell in cells if cell_kind(cell) == kind)
    return kind == "date"


def digit_orders(layout: Layout, column: int) -> list[str]:
    """The orders, likeliest first, in which a column's digits are dates. Its name may give one."""
    cells, name = set(numbers_in(layout, column)), layout.name(column).lower()
    if min(map(len, cells), default=0) < (8 if "data" in name else 6):  # "Data" is often a channel
        return []
    orders = [o for o in ("ymd", "dmy", "mdy") if all(date_of_digits(c, o) for c in cells)]
    return [o for o in orders if re.search("{0}{0}+{1}{1}+{2}{2}".format(*o), name)] or orders


def holds_clocks(layout: Layout, column: int) -> bool:
    """An odd spelling needs the name of a time."""
    cells = layout.filled(column)[:3] if is_time(layout.headings[column]) else []
    odd = bool(cells) and all(cell_kind(cell) == "text" and clock_of(cell) for cell in cells)
    return odd or layout.kinds[column] == "clock"


def holds_suffixes(layout: Layout, column: int) -> bool:
    cells = layout.filled(column)[:3] if column < len(layout.kinds) else []
    if not cells or not _SUFFIX_NAME.search(name := layout.headings[column].name):
        return False
    return bool(name or layout.kinds[column] == "text") and all(map(SUFFIX.fullmatch, cells))


def calendar_columns(layout: Layout) -> list[int]:
    """Those of the year, month, day, hour, minute and second, if each has its own."""
    names = [heading.name.lower() for heading in layout.headings]
    found = [i for part in _CALENDAR for i, name in enumerate(names) if re.fullmatch(part, name)]
    return found if len(found) == len(_CALENDAR) else []
