"""How a text table is laid out, from its first lines: separator, headings, kinds of column."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain

from asbc_stream.formats.request import Request
from asbc_stream.formats.tables.cells import CellKind, cell_kind, decimal_mark
from asbc_stream.formats.tables.headings import Heading, is_time, is_unit, parse_heading

WHITESPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)  # on a tie, the one least likely to be in a cell
_COMMENT = re.compile(r"\s*(#(?!(N/?[AVD]|[\w/¡]+[!?])[,;\t\r\n]|#+[,;\t])|%|//|```)")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]]| [AP]M\b)?)')
_MISSPELT_NUMBER = re.compile(r"[-+($€]?\d[\d.,]*[-)]? ?\D{0,4}")  # (1.5), 1.5-, 1.5 kV
_JUDGED_ROWS = 40

Row = tuple[int, list[str]]  # line number, cells


@dataclass(frozen=True, slots=True)
class Layout:
    separator: str
    decimals: list[str]  # for each column: a spreadsheet converts only those it took for numbers
    headings: list[Heading]
    kinds: list[CellKind]
    header: list[list[str]]  # the rows that the headings come from
    sample: list[Row]  # the first rows of data


def split_rows(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold anything. Raises csv.Error."""
    lines = ("" if _COMMENT.match(line) else line.rstrip("\x1a\0") for line in lines)
    if separator == WHITESPACE:
        for number, line in enumerate(lines, first_line):
            plain = not any(mark in line for mark in '"([M')
            if cells := line.split() if plain else [a or b for a, b in _WORD.findall(line)]:
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = first_line
    for cells in reader:
        if (cells and cells[0].strip()) or "".join(cells).strip():
            yield number, cells
        number = first_line + reader.line_num


def find_layout(lines: list[str], request: Request) -> Layout:
    """`lines` are the first of the file: enough for any preamble, and some data."""
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        separator, lines = hint[1], ["", *lines[1:]]
    else:
        separator = max(_SEPARATORS, key=lambda separator: _fitness(lines, separator))
    rows = list(split_rows(lines, separator))
    numeric = [cells for _, cells in rows if _values(cells) and 2 * _values(cells) >= _texts(cells)]
    if not numeric:
        raise request.error("holds no rows of numbers")
    typical = numeric[len(numeric) // 2 :]
    width = Counter(map(len, typical)).most_common(1)[0][0]
    kinds = [_column_kind(row[i] for row in typical if i < len(row)) for i in range(width)]
    start = _first_data_row(rows, kinds)
    above = [cells for _, cells in rows[:start]]
    if not any(_spans(cells, kinds) for cells in above):
        # NumPy and gnuplot put the names in a comment.
        comments = [
            line[m.end() :] for line in lines[: rows[start][0]] if (m := _COMMENT.match(line))
        ]
        above += [cells for _, cells in split_rows(comments[-2:], separator)]
    if separator == WHITESPACE and "date" in kinds:
        above = [_date_heading_added(cells, kinds) for cells in above]
    header = _header(above, kinds)
    if separator == "," and not header and above and _maybe_decimal_commas(above[-1], typical):
        raise request.error(
            f"line {rows[start][0]} has more cells than the line above: if its commas are "
            "decimal commas, separate the columns with semicolons; if not, name every column"
        )
    sample = rows[start:]
    if header and len(header[0]) > width:  # empty cells at the ends of rows may be left out
        width = len(header[0])
        kinds += [
            _column_kind(row[i] for _, row in sample if i < len(row))
            for i in range(len(kinds), width)
        ]
    names, units = ([*cells, *[""] * width] for cells in [*header, [], []][:2])
    names = _grouped(names, header, above)
    headings = [parse_heading(names[i], units[i]) for i in range(width)]
    return Layout(
        separator, _decimals(sample, width, separator, request), headings, kinds, header, sample
    )


def _values(cells: Sequence[str]) -> int:
    return sum(cell_kind(cell) not in ("text", "blank") for cell in cells)


def _texts(cells: Sequence[str]) -> int:
    return sum(cell_kind(cell) == "text" for cell in cells)


def _fitness(lines: list[str], separator: str) -> float:
    """How many values a separator finds in the last rows. Spaces also split dates and notes."""
    try:
        rows = [cells for _, cells in split_rows(lines, separator)][-_JUDGED_ROWS:]
    except csv.Error:
        return -1
    if separator == WHITESPACE:
        return sum(max(0, _values(cells) - _texts(cells)) for cells in rows) - 0.5
    found = sum(_values(cells) for cells in rows if len(cells) > 1)
    # A comma that is not the separator still splits every decimal number in two.
    return found * (1 if separator == "," else 2) or -1


def _column_kind(cells: Iterable[str]) -> CellKind:
    cells = list(cells)
    counts = Counter(map(cell_kind, cells))
    if len(set(cells)) > 3 and all(_MISSPELT_NUMBER.fullmatch(cell.strip()) for cell in cells):
        return "number"  # to be refused by its line, not left out as a column of notes
    del counts["blank"]
    # A column with some values among its words is a column of values with bad cells, not notes.
    counts["text"] //= 4 if len(counts) > 1 else 1
    return counts.most_common(1)[0][0] if counts.total() else "blank"


def _fits(cells: Sequence[str], kinds: Sequence[CellKind]) -> bool:
    """Whether a row is one of data, with no words where values belong."""
    pairs = list(zip(map(cell_kind, cells), kinds, strict=False))
    needed = max(i for i, kind in enumerate(kinds) if kind not in ("blank", "text"))
    return (
        (len(cells) > needed or 2 * _values(cells) > needed + 1)
        and any(found == kind for found, kind in pairs if kind not in ("blank", "text"))
        and all(found != "text" or kind == "text" for found, kind in pairs if kind != "blank")
    )


def _spans(cells: Sequence[str], kinds: Sequence[CellKind]) -> bool:
    """Whether a row could name the columns."""
    used = [i for i, kind in enumerate(kinds) if kind != "blank"]
    named = sum(i < len(cells) and bool(cells[i].strip()) for i in used)
    return len(cells) > used[-1] and 2 * named >= len(used) and (named > 1 or len(used) <= 2)


def _first_data_row(rows: list[Row], kinds: list[CellKind]) -> int:
    """Rows of values with a bad cell count as data too, so that they are refused by their line."""
    if all(kind in ("blank", "text") for kind in kinds):
        return 0
    numbered = ["", *map(str, range(len(kinds) - 1))]  # the names that pandas makes up
    fitting = (i for i, (_, cells) in enumerate(rows) if _fits(cells, kinds) and cells != numbered)
    nearly = (i for i, (_, cells) in enumerate(rows) if _mostly_values(cells, kinds))
    start = top = next(chain(fitting, nearly), 0)
    while top and _mostly_values(rows[top - 1][1], kinds) and rows[top - 1][1] != numbered:
        top -= 1
    if top and _spans(rows[top - 1][1], kinds):
        return top
    # With no names above, a row that starts with a word is a heading or a note, not data.
    return next((i for i in range(top, start) if cell_kind(rows[i][1][0]) != "text"), start)


def _mostly_values(cells: Sequence[str], kinds: Sequence[CellKind]) -> bool:
    judged = [cell for cell, kind in zip(cells, kinds, strict=False) if kind != "text"]
    return len(cells) >= len(kinds) and _values(judged) >= max(1, _texts(judged))


def _date_heading_added(cells: list[str], kinds: list[CellKind]) -> list[str]:
    """Spaces split a date from its time, though one name stands over both."""
    at = kinds.index("date")
    return [*cells[:at], "", *cells[at:]] if len(cells) == len(kinds) - 1 else cells


def _header(above: list[list[str]], kinds: list[CellKind]) -> list[list[str]]:
    """The row of names, and the row of units under it if there is one."""

    def merit(index: int) -> tuple[bool, bool, int, int]:
        cells = [cell.strip() for cell in above[index] if cell.strip()]
        units = index > 0 and _spans(above[index - 1], kinds) and _are_units(cells)
        timed = any(is_time(parse_heading(cell)) for cell in cells)
        return not units, timed and not _values(cells), min(len(cells), len(kinds)), index

    last = range(max(0, len(above) - 4), len(above))
    candidates = [i for i in last if _spans(above[i], kinds) and not _is_setting(above[i])]
    if not candidates:
        return []
    best = max(candidates, key=merit)
    return [above[best], *[cells for cells in above[best + 1 :] if _are_units(cells)][:1]]


def _is_setting(cells: Sequence[str]) -> bool:
    """Such as "Sample interval, 1e-6". A channel may be named by a small whole number, though."""
    return any(cell_kind(c) == "number" and not re.fullmatch(r"\d\d?", c.strip()) for c in cells)


def _grouped(names: list[str], header: list[list[str]], above: list[list[str]]) -> list[str]:
    """Names that repeat, such as Mag and Ang, take that of the group written over them."""
    filled = [name for name in names if name.strip()]
    at = above.index(header[0]) if header else 0
    if not at or len(set(filled)) == len(filled) or sum(map(bool, above[at - 1])) < 2:
        return names
    over = above[at - 1] + [""] * len(names)
    groups: Iterator[str] = accumulate(over, lambda last, cell: cell or last)
    return [
        f"{group} {name}" if filled.count(name) > 1 else name
        for group, name in zip(groups, names, strict=False)
    ]


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    bracketed = all(cell[0] + cell[-1] in ("()", "[]") for cell in filled)
    return bracketed or 2 * sum(is_unit(cell.strip("()[]")) for cell in filled) >= len(filled)


def _maybe_decimal_commas(names: list[str], rows: list[list[str]]) -> bool:
    whole = all(re.fullmatch(r"-?\d+", cell) for cells in rows for cell in cells)
    paired = not any(cell.startswith("-") for cells in rows for cell in cells[-1:])
    return whole and paired and len(names) < len(rows[0]) <= 2 * len(names)


def _decimals(sample: list[Row], width: int, separator: str, request: Request) -> list[str]:
    numbers = [cell for _, cells in sample for cell in cells if cell_kind(cell) == "number"]
    commas = any("," in cell for cell in numbers)
    mark = decimal_mark(numbers) or ("." if not commas else "," if separator == ";" else None)
    if mark is None:
        example = next(cell for cell in numbers if "," in cell)
        raise request.error(
            f"the comma in {example!r} may mark decimals or thousands; "
            "save the table with decimal points, or with semicolons between the columns"
        )
    columns = (
        [cells[i] for _, cells in sample if i < len(cells) and cell_kind(cells[i]) == "number"]
        for i in range(width)
    )
    return [(commas and decimal_mark(column)) or mark for column in columns]
