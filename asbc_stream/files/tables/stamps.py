"""The time of each row of a text table, from the columns that hold it."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from asbc_stream.dates import CLOCK, UNIT_NS, order_matters
from asbc_stream.files.reading.request import Request
from asbc_stream.files.tables.cells import (
    MINUTES_SECONDS,
    SECONDS_MARK,
    CellError,
    cell_kind,
    clock_of,
    date_time_of,
    parse_clocks,
    parse_date_times,
    parse_numbers,
)
from asbc_stream.files.tables.elapsed import (
    TimeParser,
    clock_of_digits,
    clock_width,
    elapsed_column,
    elapsed_parser,
    leaps,
    repeats_of,
)
from asbc_stream.files.tables.headings import Heading, is_time, named_unit_ns
from asbc_stream.files.tables.layout import Layout
from asbc_stream.files.tables.spellings import date_of_digits, doubtful_zone, zone_in
from asbc_stream.files.tables.time_columns import (
    MIDNIGHT,
    calendar_columns,
    count_columns,
    date_time_columns,
    digit_orders,
    holds_clocks,
    holds_dates,
    holds_suffixes,
    numbers_in,
    start_column,
)

_FRACTION = re.compile(r"(\d:\d\d?(?::\d\d?[.,:]|[.,])|^\s*\d+[.,])(\d+)(?![\d.eE])")
_FRACTION_UNITS = {3: "milliseconds: .20 is 20 ms", 6: "microseconds: .20 is 20 µs"}  # by digits


class Stamps:
    """`columns` is empty if the rows have no time. `spare` are those that only repeat it."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self._layout, self._request = layout, request
        self._last_clock_ns: int | None = None
        self._digits = 0  # of a fraction, if its leading zeros are left out
        self.spare: list[int] = []
        self.untimed = 0  # rows whose time cell is empty
        self._parse: TimeParser = parse_clocks
        self._joined: Callable[[list[str]], str] | None = None  # a row's time, from its cells
        self.columns = self._find()

    def cells(self, table: list[list[str]]) -> Sequence[str]:
        if self._joined:
            return list(map(self._joined, table))
        return [cells[self.columns[0]] for cells in table]

    def may_be_time(self, column: int, cell: str) -> bool:
        if clock_of(cell):
            return True
        if self._layout.kinds[column] == "text":
            return any(map(date_time_of, (cell, f"{cell} 0:00")))
        return cell_kind(cell.removesuffix(SECONDS_MARK)) not in ("blank", "text")

    def parse(self, cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray | slice]:
        """int64 ns, and the rows that have them. Raises CellError."""
        try:
            return self._parse(cells), slice(None)
        except CellError as problem:
            if cell_kind(cells[problem.row]) != "blank":
                raise
        rows = np.flatnonzero([cell_kind(cell) != "blank" for cell in cells])
        self.untimed += len(cells) - len(rows)
        try:
            stamps = self._parse([cells[row] for row in rows.tolist()]) if len(rows) else rows
        except CellError as problem:
            raise CellError(int(rows[problem.row]), str(problem)) from None
        return _filled(stamps, rows, len(cells))

    def _find(self) -> list[int]:
        """Date-times come first, then a date beside a time of day, then a count of seconds."""
        layout, kinds = self._layout, self._layout.kinds
        dated = date_time_columns(layout)
        day = next((column for column in range(len(kinds)) if holds_dates(layout, column)), None)
        clock = next((c for c in range(len(kinds)) if holds_clocks(layout, c)), None)
        hourless = clock is not None and all(
            map(MINUTES_SECONDS.fullmatch, layout.filled(clock)[:3])
        )
        if len(dated) < 2 and (start := start_column(layout, dated)) is not None:
            if columns := self._from_start(start):
                return columns
            if len(set(layout.filled(start))) == 1:
                dated = []  # the other column is a clock of its own
        if day is not None and clock is not None and not hourless and set(dated) <= {day}:
            return self._date_times([day, clock])
        if dated:  # of several, the one that moves; then the one in UTC
            dated.sort(
                key=lambda c: (-len(set(layout.filled(c))), "utc" not in layout.name(c).lower())
            )
            self._doubt_others(dated[0], dated)
            return self._date_times(dated[:1])
        if clock is not None:
            if hourless:
                self._request.warn("times are minutes and seconds: the date and hour are unknown")
            self._parse = lambda cells: self._clocks(cells, UNIT_NS["h" if hourless else "d"])
            return [clock]
        if parts := calendar_columns(layout):
            self._joined = lambda row: "{}-{}-{} {}:{}:{}".format(*(row[c].strip() for c in parts))
            self._parse = lambda cells: parse_date_times(cells, "ymd")
            return parts
        for c in (c for c in count_columns(layout) if day not in (None, c)):
            width = clock_width(layout.headings[c], numbers_in(layout, c), layout.decimals[c])
            if width == 4:
                self._request.warn("times are read as hhmm; for seconds, add [s] to the name")
            if width and day is not None:
                return self._date_times([day, c], width)
        return self._find_elapsed()

    def _date_times(self, columns: list[int], width: int | None = None) -> list[int]:
        """In one column, or a date and a time of day, which may be `width` digits.

        Their zone or their PM may be in the next column, and their zone in their name.
        """
        layout, day, clock = self._layout, columns[0], columns[-1]
        after: list[int] = []
        zone, rows = "", [row for _, row in layout.sample if len(row) > max(columns)]
        digit_order = self._digit_order(day) if layout.kinds[day] == "number" else None

        def joined(row: list[str]) -> str:
            if ":" not in row[clock] and cell_kind(row[clock]) == "blank":  # the first is quicker
                return ""
            date = [MIDNIGHT.sub("", row[day].strip())] if day != clock else []
            if digit_order:
                date = [date_of_digits(date[0], digit_order) or date[0]]
            time = clock_of_digits(row[clock], width) if width else row[clock].strip()
            suffixes = (row[c].strip() for c in after if c < len(row))
            return " ".join([*date, time, *suffixes, zone]).strip()

        if not _has_zone(next(filter(None, map(joined, rows)), "")):
            after = [clock + 1] if holds_suffixes(layout, clock + 1) else []
        if not _has_zone(first := next(filter(None, map(joined, rows)), "")):
            zone = zone_in(" ".join(layout.headings[clock]))
            zone = zone if date_time_of(f"{first} {zone}") else ""
        if zone or after or day != clock:
            self._joined = joined
        self.spare += after
        parse = self._date_time_parser(list(map(joined, rows)))
        self._parse = lambda cells: self._padded(cells, parse)
        return columns

    def _digit_order(self, day: int) -> str:
        orders, first = digit_orders(self._layout, day), numbers_in(self._layout, day)[0]
        if (given := self._request.date_order) in orders:
            return given
        if len({date_of_digits(first, order) for order in orders}) > 1:
            self._request.warn(
                f"the date {first} is read as {date_of_digits(first, orders[0])}; "
                f"if it is not, give --date-order {' or '.join(orders[1:])}"
            )
        return orders[0]

    def _date_time_parser(self, sample: list[str]) -> TimeParser:
        if zone := next(filter(None, map(doubtful_zone, sample)), None):
            self._request.warn(f"several zones are called {zone}, so its times are taken for UTC")
        order = self._date_order(sample)
        return lambda cells: parse_date_times(cells, order)

    def _from_start(self, start: int) -> list[int]:
        """Every row may repeat the time from which another column counts."""
        layout, count = self._layout, count_columns(self._layout)[0]
        starts = list(filter(date_time_of, layout.filled(start)))
        sample = numbers_in(layout, count)
        heading, mark = layout.headings[count], layout.decimals[count]
        try:
            times = parse_numbers(sample, mark)
            trial = elapsed_parser(heading, times, mark, self._request.hushed(), layout.notes)
            if not (_count_from(starts, trial(sample)) and (columns := self._find_elapsed())):
                return []
        except CellError:
            return []  # reported later, with its line
        zeros, elapsed = self._date_time_parser(starts), self._parse

        def joined(row: list[str]) -> str:
            cell = row[columns[0]]
            return "" if cell_kind(cell) == "blank" else f"{row[start]} + {cell}"

        def parse(cells: Sequence[str]) -> np.ndarray:
            first, _, rest = zip(*(cell.rpartition(" + ") for cell in cells), strict=True)
            return zeros(first) + elapsed(rest)

        self._joined, self._parse = joined, parse
        self.spare.append(start)
        return columns

    def _find_elapsed(self) -> list[int]:
        layout, request, samples = self._layout, self._request, {}
        for column, kind in enumerate(layout.kinds):
            if kind == "number":
                try:
                    samples[column] = parse_numbers(
                        numbers_in(layout, column), layout.decimals[column]
                    )
                except CellError:
                    samples[column] = np.empty(0)  # reported later, with its line
            elif kind == "text" and is_time(layout.headings[column]) and not request.rate:
                raise request.error(
                    f"cannot read times such as {layout.filled(column)[0][:40]!r}: write them as "
                    "2024-05-01 12:00:00.5 or in seconds, or give --rate to do without"
                )
        headings = list(layout.headings)
        if len(samples) > 1 and len(first := samples[column := min(samples)]) > 2:
            steps, period = np.diff(first[np.isfinite(first)]), layout.notes.period
            stated = layout.notes.rate(request.hushed())
            if stated and (steps == 1).all() and not named_unit_ns(headings[column]):
                self.spare += [column]  # it only numbers the samples
                del samples[column]
            elif period and not headings[column].name and abs(steps.mean() / period - 1) < 0.1:
                headings[column] = Heading("time")
        undated = {c: values for c, values in samples.items() if not holds_dates(layout, c)}
        finer = any(is_time(headings[column]) for column in undated)
        found = elapsed_column(headings, undated if finer else samples, request)
        if found is None:
            return []
        name, times = layout.headings[found].name, samples[found]
        self.spare += repeats_of(found, layout.headings, samples)
        self._doubt_others(found, [c for c in samples if name and layout.headings[c].name == name])
        parse = elapsed_parser(
            headings[found], times, layout.decimals[found], request, layout.notes
        )
        # LabVIEW counts from the time in its header. Other programs' dates may be of anything.
        relative = name == "X_Value" and times.max(initial=0) < 1e9
        zero_ns = layout.notes.clock_ns(request.date_order) if relative else 0
        self._parse = lambda cells: self._padded(cells, parse) + zero_ns
        return [found]

    def _doubt_others(self, time: int, columns: list[int]) -> None:
        """Each signal may come with its own column of times, and those may differ."""
        layout = self._layout
        own = [c for c in columns if layout.kinds[c + 1 : c + 2] == ["number"]]
        differing = [
            c for c in own if c not in self.spare and layout.filled(c) != layout.filled(time)
        ]
        if len(own) > 1 and differing:
            self._request.warn(
                f"column {differing[0] + 1} has other times than column {time + 1}, which times "
                "every row; if signals have times of their own, save each in its own file"
            )

    def _date_order(self, cells: list[str]) -> str:
        dates = {match["date"] for cell in cells if (match := date_time_of(cell))}
        if self._request.date_order or not any(map(order_matters, dates)):
            return self._request.date_order or "dmy"
        readings = {}
        for order in ("mdy", "dmy"):
            try:
                readings[parse_date_times(sorted(dates), order).tobytes()] = order
            except CellError:
                continue
        if len(readings) < 2 or "." in min(dates):  # dates with points are day first everywhere
            return list(readings.values())[-1] if readings else "dmy"
        raise self._request.error(
            f"the date {min(dates)} may be day first or month first: give --date-order dmy or mdy"
        )

    def _clocks(self, cells: Sequence[str], turn_ns: int) -> np.ndarray:
        """Times with no date, which start again each day or each hour."""
        clocks = self._padded(cells, parse_clocks)
        previous = clocks[0] if self._last_clock_ns is None else self._last_clock_ns
        steps = (np.diff(clocks, prepend=previous) + turn_ns // 2) % turn_ns - turn_ns // 2
        stamps = previous + np.cumsum(steps)
        self._last_clock_ns = int(stamps[-1])
        return stamps

    def _padded(self, cells: Sequence[str], parse: TimeParser) -> np.ndarray:
        """Some programs write 20 ms as .20. Time then leaps about, but not once they are padded."""

        def padded(digits: int) -> np.ndarray:
            return parse([_FRACTION.sub(lambda m: m[1] + m[2].zfill(digits), c) for c in cells])

        if self._digits:
            return padded(self._digits)
        stamps = parse(cells)
        if not (uneven := leaps(np.diff(stamps))):
            return stamps
        fractions = {match[2] for match in map(_FRACTION.search, cells) if match}
        digits = max(map(len, fractions), default=0)
        if digits not in _FRACTION_UNITS or any(int(f) and f[0] == "0" for f in fractions):
            return stamps
        if 2 * leaps(np.diff(mended := padded(digits))) >= uneven:
            return stamps
        self._request.warn(f"fractions of a second are read as {_FRACTION_UNITS[digits]}")
        self._digits = digits
        return mended


def _has_zone(cell: str) -> bool:
    found = date_time_of(cell)
    clock = found and CLOCK.fullmatch(found["clock"] or "0:0")
    return bool(clock and (clock[6] or clock[0].endswith(("z", "utc", "gmt"))))


def _count_from(starts: list[str], times_ns: np.ndarray) -> bool:
    """Whether times begin near zero, as no clock's do, and begin again at each new start."""
    changed = np.array([a != b for a, b in pairwise(starts)], bool)
    again = len(starts) == len(times_ns) and (np.diff(times_ns)[changed] < 0).all()
    steady = not changed.any() or (again and not changed.all())
    return bool(steady and abs(times_ns[0]) < UNIT_NS["h"])


def _filled(stamps: np.ndarray, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give rows with no time theirs, where those around them leave just room for them."""
    steps = np.diff(stamps)[np.diff(rows) == 1]
    if not len(steps) or (usual := float(np.median(steps))) <= 0:
        return stamps, rows
    every, tick_ns = np.arange(count), max(1, int(np.gcd.reduce(steps)))
    before = np.clip(np.searchsorted(rows, every, "right") - 1, 0, len(rows) - 1)
    slack_ns = np.append(np.diff(stamps) - usual * np.diff(rows), 0)
    known = np.isin(every, rows) | (np.abs(slack_ns[before]) < usual / 2)
    ticks = np.rint((every - rows[before]) * usual / tick_ns).astype(np.int64)
    return (stamps[before] + ticks * tick_ns)[known], every[known]
