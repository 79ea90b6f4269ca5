"""CSV, TSV and whitespace-separated text."""

import csv
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import TextIO

import numpy as np

from asbc_stream.block import Block
from asbc_stream.formats.request import Request, block_rows
from asbc_stream.formats.tables.cells import (
    CellError,
    cell_kind,
    parse_clocks,
    parse_date_times,
    parse_elapsed,
    parse_numbers,
)
from asbc_stream.formats.tables.fractions import Chunk
from asbc_stream.formats.tables.headings import is_time, time_unit_ns
from asbc_stream.formats.tables.layout import WHITESPACE, Layout, Row, find_layout, split_rows
from asbc_stream.formats.tables.table import elapsed_column, table_blocks
from asbc_stream.formats.times import DATE, UNIT_NS, order_matters
from asbc_stream.limits import MAX_CHANNELS

_HEAD_BYTES = 1 << 18
_HEAD_LINES = 500
_MAX_FOOTER_ROWS = 20
_DAY_NS = UNIT_NS["d"]

TimeParser = Callable[[Sequence[str]], np.ndarray]


def read_blocks(request: Request) -> Iterator[Block]:
    with request.path.open("rb") as binary:
        head = binary.read(_HEAD_BYTES)
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise request.error("is a workbook or an archive, not text: save it as CSV")
    errors = "strict" if request.encoding else "replace"
    with request.path.open(encoding=request.encoding_of(head), errors=errors) as file:
        lines, first = request.lines(file), []
        size = 0
        for line in islice(lines, _HEAD_LINES):
            first.append(line)
            if (size := size + len(line)) > _HEAD_BYTES and len(first) > 3:
                break
        try:
            layout = find_layout(first or [""], request)
            start = layout.sample[0][0]
            rows = split_rows(chain(first[start - 1 :], lines), layout.separator, start)
            table = _Parser(layout, request)
            headings = [layout.headings[column] for column in table.columns]
            yield from table_blocks(headings, table.chunks(rows, file), request)
        except csv.Error as problem:
            raise request.error(f"is not a table ({problem}); is a quote left open?") from None


class _Parser:
    """Rows of text to chunks of numbers."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self._layout, self._request = layout, request
        self._width = len(layout.kinds)
        if self._width > 2 * MAX_CHANNELS + 2:  # a phasor takes two, and so may the time
            request.check_channels(self._width)
        self._short_rows = 0
        self._last_clock_ns: int | None = None
        self._time_columns, self._parse_time = self._find_time()
        others = [column for column in range(self._width) if column not in self._time_columns]
        if layout.header and not layout.headings[0].name and self._counts_rows(0):
            others = [column for column in others if column]  # an index, as pandas writes
        self.columns = [column for column in others if layout.kinds[column] in ("number", "blank")]
        if skipped := [self._name(column) for column in others if column not in self.columns]:
            request.warn(f"columns that hold no numbers are left out: {', '.join(skipped)[:200]}")

    def chunks(self, rows: Iterator[Row], file: TextIO) -> Iterator[Chunk]:
        size, count = os.fstat(file.fileno()).st_size, block_rows(4 * self._width)
        rows = (row for row in rows if row[1] not in self._layout.header)  # files joined end to end
        held = list(islice(rows, count + _MAX_FOOTER_ROWS))
        total = len(held)
        while more := list(islice(rows, count)):
            total += len(more)
            yield self._convert(held[:count])
            held = held[count:] + more
            self._request.progress(0.9 * file.buffer.tell() / size)
        last_line, kept = held[-1][0] if held else 0, len(held)
        while kept > max(1, len(held) - _MAX_FOOTER_ROWS) and self._is_footer(held, kept - 1):
            kept -= 1
        if kept < len(held):
            where = f"from line {held[kept][0]} to {last_line}"
            self._request.warn(f"the text {where} is not a whole row of samples, and is left out")
        if kept:
            yield self._convert(held[:kept])
        if self._width == 1 and last_line - self._layout.sample[0][0] >= total:
            self._request.warn("empty lines are skipped; write nan for a missing sample")
        if self._short_rows:
            self._request.warn(
                f"{self._short_rows:,} rows end early; their last values are missing"
            )

    def _is_footer(self, rows: list[Row], index: int) -> bool:
        """A totals row or a note, or a last row that was cut short."""
        cells, kinds = rows[index][1], self._layout.kinds
        if len(cells) < min(self._width, len(rows[index - 1][1])):
            return True
        worded = cell_kind(cells[0]) == "text" and kinds[0] != "text"
        return worded or any(
            cell_kind(self._cell(cells, column)) in ("blank", "text")
            for column in self._time_columns
        )

    def _convert(self, rows: list[Row]) -> Chunk:
        table = [
            cells if len(cells) == self._width else self._evened(n, cells) for n, cells in rows
        ]
        columns = list(zip(*table, strict=True))
        values = np.empty((len(rows), len(self.columns)))
        stamps = None
        try:
            if self._parse_time:
                column, cells = self._time_columns[0], self._time_cells(table, self._time_columns)
                stamps = self._parse_time(cells)
            for index, column in enumerate(self.columns):
                cells = columns[column]
                values[:, index] = parse_numbers(cells, self._layout.decimals[column])
        except CellError as problem:
            raise self._request.error(
                f"line {rows[problem.row][0]}, column {self._name(column)}: "
                f"{cells[problem.row][:40]!r} is not {problem}"
            ) from None
        return stamps, values

    def _evened(self, line: int, cells: list[str]) -> list[str]:
        short = len(cells) < self._width
        if "".join(cells[self._width :]).strip() or (
            short and self._layout.separator == WHITESPACE
        ):
            raise self._request.error(f"line {line} has {len(cells)} cells, not {self._width}")
        self._short_rows += short and any(self._layout.headings[len(cells)])
        return [*cells, *[""] * self._width][: self._width]

    def _counts_rows(self, column: int) -> bool:
        cells = self._sample(column)
        return len(cells) > 1 and cells == list(map(str, range(len(cells))))

    def _name(self, column: int) -> str:
        return self._layout.headings[column].name or str(column + 1)

    @staticmethod
    def _cell(cells: list[str], column: int) -> str:
        return cells[column] if column < len(cells) else ""

    @staticmethod
    def _time_cells(table: list[list[str]], columns: list[int]) -> Sequence[str]:
        if len(columns) == 1:
            return [cells[columns[0]] for cells in table]
        return [f"{cells[columns[0]].strip()} {cells[columns[1]].strip()}" for cells in table]

    def _find_time(self) -> tuple[list[int], TimeParser | None]:
        """Date-times come first, then a date beside a time of day, then a count of seconds."""
        kinds = self._layout.kinds
        dated = [column for column, kind in enumerate(kinds) if kind == "date_time"]
        if dated:  # of several, the one that moves; then the one in UTC
            dated.sort(
                key=lambda c: (-len(set(self._sample(c))), "utc" not in self._name(c).lower())
            )
            columns = dated[:1]
        elif "date" in kinds and "clock" in kinds:
            columns = [kinds.index("date"), kinds.index("clock")]
        elif "clock" in kinds:
            return [kinds.index("clock")], self._parse_clocks
        else:
            return self._find_elapsed()
        order = self._date_order([c for c in self._sample(columns[0]) if cell_kind(c) != "text"])
        return columns, lambda cells: parse_date_times(cells, order)

    def _find_elapsed(self) -> tuple[list[int], TimeParser | None]:
        layout, samples = self._layout, {}
        for column, kind in enumerate(layout.kinds):
            cells = [cell for cell in self._sample(column) if cell_kind(cell) == "number"]
            if kind == "number":
                try:
                    samples[column] = parse_numbers(cells, layout.decimals[column])
                except CellError:
                    samples[column] = np.empty(0)  # reported later, with its line
            elif kind == "text" and is_time(layout.headings[column]) and not self._request.rate:
                raise self._request.error(
                    f"cannot read times such as {self._sample(column)[0][:40]!r}: write them as "
                    "2024-05-01 12:00:00.5 or in seconds, or give --rate to do without"
                )
        found = elapsed_column(layout.headings, samples, self._request)
        if found is None:
            return [], None
        unit_ns = time_unit_ns(layout.headings[found], samples[found], self._request)
        return [found], lambda cells: parse_elapsed(cells, layout.decimals[found], unit_ns)

    def _sample(self, column: int) -> list[str]:
        cells = (self._cell(cells, column).strip() for _, cells in self._layout.sample)
        return [cell for cell in cells if cell_kind(cell) != "blank"]

    def _date_order(self, cells: list[str]) -> str:
        dates = {match[0] for cell in cells if (match := DATE.match(cell))}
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

    def _parse_clocks(self, cells: Sequence[str]) -> np.ndarray:
        """Times of day with no date, which start again at midnight."""
        clocks = parse_clocks(cells)
        previous = clocks[0] if self._last_clock_ns is None else self._last_clock_ns
        steps = (np.diff(clocks, prepend=previous) + _DAY_NS // 2) % _DAY_NS - _DAY_NS // 2
        stamps = previous + np.cumsum(steps)
        self._last_clock_ns = int(stamps[-1])
        return stamps
