"""How a text table is laid out, from its first lines: separator, headings, kinds of column."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, zip_longest

import numpy as np

from asbc_stream.files.reading.request import Request
from asbc_stream.files.tables.cells import CellKind, cell_kind, clock_of, date_time_of, decimal_mark
from asbc_stream.files.tables.headings import Heading, is_time, is_unit, parse_heading
from asbc_stream.files.tables.notes import Notes, is_timing_unit
from asbc_stream.files.tables.spellings import SUFFIX

WHITESPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)  # on a tie, the one least likely to be in a cell
_COMMENT = re.compile(r"\s*(#(?!(N/?[AVD]|[\w/¡]+[!?])[,;\t\r\n]|#+[,;\t])|%|//|```)")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]]| [AP]M\b)?)')
_MISSPELT_NUMBER = re.compile(r"[-+($€]?\d[\d.,]*[-)]? ?\D{0,4}")  # (1.5), 1.5-, 1.5 kV
_REMARKS = re.compile(r"(.* )?(comment|note|remark|annotation|event|marker|log)s?|.*=.*", re.I)
_CONDUCTOR = re.compile(r"[iu][abcn\d]?|v[bcn\d]", re.I)  # among these, V and VA are no units
_PHASE_A = re.compile(r"t(ime)?\b[^,]*,va?", re.I)  # names, unless others stand over them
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
    notes: Notes
    labels: frozenset[str]  # that start the rows of notes above
    spare: list[int]  # columns that hold notes or nothing
    has_side_notes: bool

    def name(self, column: int) -> str:
        return self.headings[column].name or str(column + 1)

    def filled(self, column: int) -> list[str]:
        """A column's first cells, but for blanks."""
        return _filled(self.sample, column)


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
        if separator == WHITESPACE:
            separator = next((s for s in _SEPARATORS if _is_named_apart(lines, s)), WHITESPACE)
        if separator == WHITESPACE and not any(re.search(r"\S[,\s]+\S", x) for x in lines[-9:]):
            # One column, whose notes may have cells.
            separator = "\t" if any("\t" in line.strip() for line in lines) else ","
    rows = list(split_rows(lines, separator))
    numeric = [c for _, c in rows if _values(c) and 2 * sum(map(_worth, c)) >= _texts(c)]
    if not numeric:
        raise request.error("holds no rows of numbers")
    typical = numeric[len(numeric) // 2 :]
    unlabelled = [cells for cells in typical if cell_kind(cells[0]) != "text"]
    typical = unlabelled if 2 * len(unlabelled) > len(typical) else typical
    width = Counter(map(len, typical)).most_common(1)[0][0]
    kinds = [_column_kind(row[i] for row in typical if i < len(row)) for i in range(width)]
    top = _below_time_name(rows, kinds)
    start = top + _first_data_row(rows[top:], kinds)
    above = [cells for _, cells in rows[:start]]
    comments = [line[m.end() :] for line in lines[: rows[start][0]] if (m := _COMMENT.match(line))]
    noted = [*above, *_under_keys(above), *([text.replace(", ", " ")] for text in comments)]
    labels = frozenset(cells[0] for cells in above if cell_kind(cells[0]) == "text")
    if not any(_spans(cells, kinds) for cells in above):
        # NumPy and gnuplot put the names in a comment.
        above += [cells for _, cells in split_rows(comments[-2:], separator)]
    if separator == WHITESPACE and "date" in kinds:
        above = [_date_heading_added(cells, kinds) for cells in above]
    labelled = _are_labelled(above, kinds)
    header = [] if labelled and not _ends_in_names(above) else _header(above, kinds)
    if separator == "," and not header and above and _maybe_decimal_commas(above[-1], typical):
        raise request.error(
            f"line {rows[start][0]} has more cells than the line above: if its commas are "
            "decimal commas, separate the columns with semicolons; if not, name every column"
        )
    if kinds[0] == "text" or cell_kind(rows[start][1][0]) == "text":
        labels = frozenset()
    sample = [row for row in rows[start:] if row[1][0] not in labels]
    if header and len(header[0]) > width:  # empty cells at the ends of rows may be left out
        width = len(header[0])
        kinds += [
            _column_kind(row[i] for _, row in sample if i < len(row))
            for i in range(len(kinds), width)
        ]
    names, units = ([*cells, *[""] * width] for cells in [*header, [], []][:2])
    names = _grouped(names, header, above)
    headings = [parse_heading(names[i], units[i]) for i in range(width)]
    blank = [i for i, kind in enumerate(kinds) if kind == "blank"]
    # Oscilloscopes list their settings in columns that the rows further down leave empty.
    beside = _side_notes([*rows[:start], *sample], blank)
    spare = [
        i
        for i in blank
        if _is_spare(headings[i], units[i], _filled(sample, i), bool(header or beside or labelled))
    ]
    decimals = _decimals(sample, width, separator, request)
    shown = (cell for _, cells in sample[:9] for cell in cells if cell_kind(cell) == "number")
    notes = Notes([*noted, *beside], decimal_mark(shown))
    sided = len(beside) > 1
    return Layout(separator, decimals, headings, kinds, header, sample, notes, labels, spare, sided)


def _filled(rows: list[Row], column: int) -> list[str]:
    cells = (cells[column].strip() for _, cells in rows if column < len(cells))
    return [cell for cell in cells if cell_kind(cell) != "blank"]


def _under_keys(above: list[list[str]]) -> Iterator[list[str]]:
    """Settings whose value is written under the key, with any unit over or under the value."""
    for top in range(len(above)):
        for key, *under in zip_longest(*above[top : top + 3], fillvalue=""):
            first, second = [*under, "", ""][:2]
            value, unit = (second, first) if is_timing_unit(first) else (first, second)
            if cell_kind(value) == "number":
                yield [key, value, unit] if is_timing_unit(unit) else [key, value]


def _side_notes(rows: list[Row], blank: list[int]) -> list[list[str]]:
    """Each key and its value, where both are in otherwise empty columns."""
    keys = sorted(set(blank) & {i - 1 for i in blank})
    found = (cells[i : i + 2] for _, cells in rows for i in keys if i + 1 < len(cells))
    return [pair for pair in found if cell_kind(pair[0]) == "text" and pair[1].strip()]


def _is_spare(heading: Heading, under: str, cells: list[str], others_named: bool) -> bool:
    """Whether a column that is empty further down is no channel. A named one may have failed."""
    if any(cell_kind(cell) == "text" for cell in cells) or cell_kind(under) == "number":
        return True
    if not heading.name or cell_kind(heading.name) == "number":
        return others_named and bool(cells or not heading.name)
    return is_time(heading) or _REMARKS.fullmatch(heading.name) is not None


def _are_labelled(above: list[list[str]], kinds: list[CellKind]) -> bool:
    """Whether the rows above are settings with a value for each channel, and none is of names."""
    named = 0 < len(Notes(above).names()) == kinds[1:].count("number")
    if len(above) < 4:
        return named and kinds[0] == "blank"
    over = [cell for cell, kind in zip(above[-1], kinds, strict=False) if kind == "number"]
    if kinds[0] == "blank":
        return named or not any(map(str.strip, over))
    worded = _texts(over) == kinds.count("number") and not _are_units(over[1:])
    return named and not worded and not _ends_in_names(above)


def _ends_in_names(above: list[list[str]]) -> bool:
    return is_time(parse_heading(above[-1][0])) and not _are_dated(above[-1])


def _are_dated(cells: Sequence[str]) -> bool:
    """Such as "Time, 12:00:00", which is a setting."""
    return len(cells) > 1 and cell_kind(cells[1]) in ("date", "clock", "date_time")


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
    found = sum(_worth(cell) for cells in rows if len(cells) > 1 for cell in cells)
    # A comma that is not the separator still splits every decimal number in two.
    return found * (1 if separator == "," else 2) or -1


def _is_named_apart(lines: list[str], separator: str) -> bool:
    """Whether the names show that a space is part of the time, as in "14:20:10 020,230"."""
    try:
        rows = [cells for _, cells in split_rows(lines, separator)]
    except csv.Error:
        return False
    names = next((cells for cells in reversed(rows[:-1]) if not _values(cells)), [])
    if len(names) < 2 or len(names) != len(rows[-1]):
        return False
    words = [word for word in separator.join(rows[-1]).split() if cell_kind(word) != "date"]
    return len(separator.join(names).split()) < len(words) and any(
        is_time(parse_heading(name)) and (clock_of(cell) or date_time_of(cell))
        for name, cell in zip(names, rows[-1], strict=True)
    )


def _worth(cell: str) -> int:
    """A date-time counts for its zone or its PM too, or "+0100,50" would do better as a number."""
    if cell_kind(cell) in ("date_time", "text") and date_time_of(cell):
        # Any other last word may be a value that spaces set apart, as in "12:00:00 -23,5".
        return 1 + sum(SUFFIX.fullmatch(word) is not None for word in cell.split())
    return _values([cell])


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


def _below_time_name(rows: list[Row], kinds: list[CellKind]) -> int:
    """Oddly spelt times are words, so a setting above their name would pass for a row of data."""
    for column in (column for column, kind in enumerate(kinds) if kind == "text"):
        cells = ["".join(cells[column : column + 1]) for _, cells in rows]
        for i, cell in enumerate(cells):
            if is_time(parse_heading(cell)) and any(map(date_time_of, cells[i + 1 : i + 3])):
                return i
    return 0


def _first_data_row(rows: list[Row], kinds: list[CellKind]) -> int:
    """Rows of values with a bad cell count as data too, so that they are refused by their line."""
    if all(kind in ("blank", "text") for kind in kinds):
        return 0
    first = 0
    if kinds[0] == "blank" and kinds[1] != "blank":  # settings with a value for each channel
        first = next((i for i, (_, cells) in enumerate(rows) if not cells[0].strip()), 0)
        first = first if first > 2 else 0
    fitting = (
        i
        for i in range(first, len(rows))
        if _fits(rows[i][1], kinds) and not _are_numbered_names(rows, i)
    )
    nearly = (i for i, (_, cells) in enumerate(rows) if _mostly_values(cells, kinds))
    start = top = next(chain(fitting, nearly), 0)
    while top > first and _mostly_values(rows[top - 1][1], kinds):
        if _are_numbered_names(rows, top - 1):
            break
        top -= 1
    # One row that starts with a word may be bad data. Several, each with its own, are settings.
    labels = {cells[0] for _, cells in rows[top:start] if cell_kind(cells[0]) == "text"}
    if top and _spans(rows[top - 1][1], kinds) and len(labels) < 2:
        return top
    # With no names above, a row that starts with a word is a heading or a note, not data.
    return next((i for i in range(top, start) if cell_kind(rows[i][1][0]) != "text"), start)


def _are_numbered_names(rows: list[Row], index: int) -> bool:
    """Bus numbers, say: they all differ, and follow a name or stand over values unlike them."""
    first, *names = (cell.strip() for cell in rows[index][1])
    timed = is_time(parse_heading(first))
    if not _are_numbering(names, timed):
        return False
    if timed or [first, *names] == ["", *map(str, range(len(names)))]:
        return index + 1 < len(rows) and _values(rows[index + 1][1][:1]) > 0
    below = [cell for _, cells in rows[index + 1 : index + 9] for cell in cells[1:]]
    whole = all(map(str.isdecimal, [first, *names]))
    if index or len(names) < 2 or len(below) < 8 * len(names) or (first and not whole):
        return False
    try:
        values = np.array(below, float).reshape(8, -1)
        with np.errstate(all="ignore"):
            far = np.abs(np.array(names, float) - values[0]) > 1 + 20 * np.ptp(values, axis=0)
            return bool(far.mean() > 0.75 and (values % 1).any(axis=0).all())
    except ValueError:
        return False


def _are_numbering(names: Sequence[str], timed: bool) -> bool:
    """Such as 101, 104; or 632.1, 632.2 for a bus's phases, of which one alone may be a setting.

    Each bus may have several columns, if all have as many or they follow the name of a time.
    """
    form = r"[0-9]+" if len(names) == 1 else r"[0-9]+(\.[0-9])?"
    counts = Counter(names)
    even = (timed or len(set(counts.values())) == 1) and (len(counts) > 1 or len(names) == 1)
    return even and all(re.fullmatch(form, name) for name in names)


def _mostly_values(cells: Sequence[str], kinds: Sequence[CellKind]) -> bool:
    judged = [c for c, kind in zip(cells, kinds, strict=False) if kind not in ("text", "blank")]
    return len(cells) >= len(kinds) and _values(judged) >= max(1, _texts(judged))


def _date_heading_added(cells: list[str], kinds: list[CellKind]) -> list[str]:
    """Spaces split a date from its time, though one name stands over both."""
    at = kinds.index("date")
    return [*cells[:at], "", *cells[at:]] if len(cells) == len(kinds) - 1 else cells


def _header(above: list[list[str]], kinds: list[CellKind]) -> list[list[str]]:
    """The row of names, and the row of units under it if there is one."""

    # Settings may stand to one side, so only what is over the values counts.
    used = [i for i, kind in enumerate(kinds) if kind != "blank"]
    over = [[cells[i] for i in used if i < len(cells)] for cells in above]

    def may_name(index: int) -> bool:
        cells = above[index]
        valued = _is_setting(cells) or any(map(_MISSPELT_NUMBER.fullmatch, cells[1:]))
        setting = _is_setting(over[index]) or (len(kinds) == 1 and valued)
        return _spans(cells, kinds) and not setting and not _are_dated(cells)

    def merit(index: int) -> tuple[bool, bool, int, int]:
        cells = [cell.strip() for cell in over[index] if cell.strip()]
        units = index > 0 and may_name(index - 1) and _are_units(cells)
        if units and _PHASE_A.fullmatch(",".join(cells)):
            units = is_time(parse_heading(above[index - 1][0]))
        timed = any(is_time(parse_heading(cell)) for cell in cells)
        return not units, timed and not _values(cells), min(len(cells), len(kinds)), index

    # Any setting's key would span a single column, so its name must stand right over it.
    reach = 4 if len(used) > 1 or not above else 1 + _are_units(over[-1])
    candidates = list(filter(may_name, range(max(0, len(above) - reach), len(above))))
    if not candidates:
        return []
    best = max(candidates, key=merit)
    units = [above[i] for i in range(best + 1, len(above)) if _are_units(over[i])]
    return [above[best], *units[:1]]


def _is_setting(cells: Sequence[str]) -> bool:
    """Such as "Sample interval, 1e-6". Channels may be named by whole numbers, though."""
    numbers = [cell.strip() for cell in cells if cell_kind(cell) == "number"]
    if not cells or (cells[0].endswith(":") and len(numbers) == len(cells) - 1):
        return True
    if re.search(r"units?:?$", cells[0], re.I) and len(cells) > 1 and all(map(is_unit, cells[1:])):
        return True
    timed = is_time(parse_heading(cells[0]))
    named = timed or cell_kind(cells[0]) != "text"
    if _are_numbering(numbers, timed) and (named or len(numbers) > 2):
        return False
    return not all(number.isdecimal() and len(number) < 3 for number in numbers)


def _grouped(names: list[str], header: list[list[str]], above: list[list[str]]) -> list[str]:
    """Names that repeat, such as Mag and Ang, take that of the group written over them."""
    filled = [name for name in names if name.strip()]
    at = above.index(header[0]) if header else 0
    if not at or len(set(filled)) == len(filled) or sum(map(bool, above[at - 1])) < 2:
        return names
    over = above[at - 1] + [""] * len(names)
    groups: Iterator[str] = accumulate(over, lambda last, cell: cell or last)
    return [
        f"{group} {name}" if filled.count(name) > 1 and not is_time(Heading(name)) else name
        for group, name in zip(groups, names, strict=False)
    ]


def _are_units(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    bracketed = all(cell[0] + cell[-1] in ("()", "[]") for cell in filled)
    if any(map(_CONDUCTOR.fullmatch, filled)):
        return False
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
