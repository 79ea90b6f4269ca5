"""CSV, TSV and whitespace-separated text."""

import csv
import os
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import TextIO

import numpy as np

from asbc_stream.block import Block
from asbc_stream.files.reading.request import Request, block_rows
from asbc_stream.files.tables.cells import CellError, cell_kind, parse_numbers
from asbc_stream.files.tables.fractions import Chunk
from asbc_stream.files.tables.headings import Heading, parse_heading
from asbc_stream.files.tables.layout import WHITESPACE, Layout, Row, find_layout, split_rows
from asbc_stream.files.tables.long_form import find_signals, widened
from asbc_stream.files.tables.stamps import Stamps
from asbc_stream.files.tables.table import table_blocks
from asbc_stream.limits import MAX_CHANNELS

_HEAD_BYTES = 1 << 18
_HEAD_LINES = 500
_MAX_FOOTER_ROWS = 20


def read_blocks(request: Request) -> Iterator[Block]:
    with request.path.open("rb") as binary:
        head = binary.read(_HEAD_BYTES)
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise request.error("is a workbook or an archive, not text: save it as CSV or .xlsx")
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
            headings, chunks = table.headings(), table.chunks(rows, file)
            if table.signals:
                headings, chunks = widened(headings, chunks, table.signals, request)
            table.warn_of_words()
            yield from table_blocks(headings, chunks, request, notes=layout.notes)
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
        self._remarked: int | None = None  # the first line with something in a spare column
        self._stamps = Stamps(layout, request)
        taken = {*self._stamps.columns, *self._stamps.spare, *layout.spare}
        others = [column for column in range(self._width) if column not in taken]
        if layout.header and not layout.headings[0].name and self._counts_rows(0):
            others = [column for column in others if column]  # an index, as pandas writes
        self.signals = find_signals(layout, others, self._stamps.columns)
        if self.signals and not self.signals.doubtful:
            others = [column for column in others if column not in self.signals.columns]
        self._columns = [column for column in others if layout.kinds[column] in ("number", "blank")]
        self._worded = [column for column in others if column not in self._columns]

    def warn_of_words(self) -> None:
        """Once it is known whether they name signals."""
        used = self.signals.columns if self.signals and self.signals.share_times else []
        if names := ", ".join(self._layout.name(c) for c in self._worded if c not in used):
            self._request.warn(f"columns that hold no numbers are left out: {names[:200]}")

    def headings(self) -> list[Heading]:
        """Of the values. The notes fill in what the rows above them leave out."""
        headings = [self._layout.headings[column] for column in self._columns]
        notes, nothing = self._layout.notes, [""] * len(headings)
        names, units = (
            n if len(n) == len(nothing) else nothing for n in (notes.names(), notes.units())
        )
        noted = map(parse_heading, names, units)
        return [
            Heading(own.name or other.name, own.unit or other.unit)
            for own, other in zip(headings, noted, strict=True)
        ]

    def chunks(self, rows: Iterator[Row], file: TextIO) -> Iterator[Chunk]:
        size, count = os.fstat(file.fileno()).st_size, block_rows(4 * self._width)
        rows = self._without_headers(rows)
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
        if self._remarked:
            self._request.warn(
                f"remarks beside the table, as on line {self._remarked}, are left out"
            )
        if untimed := self._stamps.untimed:
            self._request.warn(
                f"rows with no time ({untimed:,}) take theirs from the rows around them, "
                "or are left out if those leave it in doubt"
            )
        if self._short_rows:
            self._request.warn(
                f"{self._short_rows:,} rows end early; their last values are missing"
            )

    def _without_headers(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Files are joined end to end, and a logger heads each segment."""
        header, labels, noted = self._layout.header, self._layout.labels, False
        for row in rows:
            if row[1][0] in labels and not noted and not self._stamps.columns:
                self._request.warn(f"a new segment at line {row[0]} is taken to follow with no gap")
                noted = True
            if row[1] not in header and row[1][0] not in labels:
                yield row

    def _is_footer(self, rows: list[Row], index: int) -> bool:
        """A totals row or a note, or a last row that was cut short."""
        cells, kinds = rows[index][1], self._layout.kinds
        if len(cells) < min(self._width, *(len(row[1]) for row in rows[max(0, index - 2) : index])):
            return True
        plain = kinds[0] != "text" and 0 not in (*self._layout.spare, *self._stamps.columns)
        worded = plain and cell_kind(cells[0]) == "text"
        timed = (self._stamps.may_be_time(c, self._cell(cells, c)) for c in self._stamps.columns)
        return worded or not all(timed)

    def _convert(self, rows: list[Row]) -> Chunk:
        table = [
            cells if len(cells) == self._width else self._evened(n, cells) for n, cells in rows
        ]
        columns = list(zip(*table, strict=True))
        values = np.empty((len(rows), len(self._columns) + bool(self.signals)))
        stamps: np.ndarray | None = None
        timed: np.ndarray | slice = slice(None)
        try:
            if self._stamps.columns:
                column, cells = self._stamps.columns[0], self._stamps.cells(table)
                stamps, timed = self._stamps.parse(cells)
            for index, column in enumerate(self._columns):
                cells = columns[column]
                values[:, index] = parse_numbers(cells, self._layout.decimals[column])
        except CellError as problem:
            raise self._request.error(
                f"line {rows[problem.row][0]}, column {self._layout.name(column)}: "
                f"{cells[problem.row][:40]!r} is not {problem}"
            ) from None
        if self.signals:
            values[:, -1] = self.signals.numbers(columns)
        for column in () if self._layout.has_side_notes else self._layout.spare:
            if not self._remarked:
                remarks = zip(rows, columns[column], strict=True)
                self._remarked = next((row[0] for row, cell in remarks if cell.strip()), None)
        return stamps, values[timed]

    def _evened(self, line: int, cells: list[str]) -> list[str]:
        short, spaced = len(cells) < self._width, self._layout.separator == WHITESPACE
        beyond = [kind for kind in map(cell_kind, cells[self._width :]) if kind != "blank"]
        # A number past the columns is a remark's only if a word of its own comes first.
        stray = any(kind != "text" != before for before, kind in pairwise(["", *beyond]))
        if stray or (short and spaced):
            raise self._request.error(f"line {line} has {len(cells)} cells, not {self._width}")
        if "text" in beyond:
            self._remarked = self._remarked or line
        lacking = (column for column in self._columns if column >= len(cells))
        self._short_rows += short and any(any(self._layout.headings[c]) for c in lacking)
        return [*cells, *[""] * self._width][: self._width]

    def _counts_rows(self, column: int) -> bool:
        cells = self._layout.filled(column)
        return len(cells) > 1 and cells == list(map(str, range(len(cells))))

    @staticmethod
    def _cell(cells: list[str], column: int) -> str:
        return cells[column] if column < len(cells) else ""
