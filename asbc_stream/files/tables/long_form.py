"""Tables with a row for each signal at each time, as historians export them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice, pairwise

import numpy as np

from asbc_stream.files.reading.parsed_rows import Scratch
from asbc_stream.files.reading.request import Request, block_rows
from asbc_stream.files.tables.fractions import Chunk
from asbc_stream.files.tables.headings import Heading, is_unit, parse_heading
from asbc_stream.files.tables.layout import Layout
from asbc_stream.files.text import label

MAX_VALUES = 50_000_000  # rows come in any order, so the table is turned in memory
_PACE_SLACK = 0.05  # of a period; a signal that is further off has a rate of its own
_SURELY_A_KEY = re.compile(r"(point|signal|tag|historian|measurement)(id|name|tag|key|reference)?")
_LIKELY_A_KEY = re.compile(
    r"(channel|pmu|station|device|term|sensor|meter|unit|bus|variable|attribute|field|metric)?"
    r"(id|idcode|name|key)?"
)
_UNIT = re.compile(r"(eng(ineering)?)?units?|uom")
_VALUE = re.compile(r"(var)?val(ue)?s?|reading|wert|")


class Signals:
    """The cells that tell signals apart, and their units, numbered as they first come.

    A `doubtful` key is one only if time starts again where it changes. Else it is any column.
    """

    def __init__(self, keys: list[int], unit: list[int], title: str, doubtful: bool) -> None:
        self.columns, self.title, self.doubtful = [*keys, *unit], title, doubtful
        self._key_count = len(keys)
        self.seen: dict[tuple[str, ...], int] = {}
        self._units: dict[int, str] = {}
        self.share_times = False

    def numbers(self, columns: Sequence[Sequence[str]]) -> list[int]:
        cells = [map(str.strip, columns[column]) for column in self.columns]
        keys = zip(*cells[: self._key_count], strict=True)
        numbers = [self.seen.setdefault(key, len(self.seen)) for key in keys]
        for units in cells[self._key_count :]:
            self._units |= {n: unit for n, unit in zip(numbers, units, strict=True) if unit}
        return numbers

    def headings(self) -> list[Heading]:
        """Of several keys, such as a PMU and its signal, those that it takes to tell them apart."""
        names = list(self.seen)
        for at in reversed(range(self._key_count)):
            shorter = [name[:at] + name[at + 1 :] for name in names]
            names = shorter if len(set(shorter)) == len(names) and shorter[0] else names
        return [
            parse_heading(" ".join(reversed(name)), self._units.get(number, ""))
            for number, name in enumerate(names)
        ]


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def find_signals(layout: Layout, others: list[int], time_columns: list[int]) -> Signals | None:
    """By the column whose cells take turns under one time, and any that is named as a key is."""
    if not time_columns or len(others) < 2:
        return None
    rows = [cells for _, cells in layout.sample if len(cells) > max(time_columns)]
    pairs = [(a, b) for a, b in pairwise(rows) if all(a[c] == b[c] for c in time_columns)]
    valued = any(_VALUE.fullmatch(_bare(layout.name(column))) for column in others)
    unit = [c for c in others if _UNIT.fullmatch(_bare(layout.name(c)))][:1]
    unit = [c for c in unit if any(map(is_unit, layout.filled(c)))]  # not a generating unit
    ranks, named_keys, sorted_by = {}, [], []
    for column in (column for column in others if column not in unit):
        name, kind = _bare(layout.headings[column].name), layout.kinds[column]
        named = bool(name and _LIKELY_A_KEY.fullmatch(name))
        sure = bool(_SURELY_A_KEY.fullmatch(name))
        cells, keys = layout.filled(column), set(layout.filled(column))
        if kind != "text" and not ((named or sure) and all(map(str.isdigit, cells)) and cells):
            continue
        differ = sum(a[column : column + 1] != b[column : column + 1] for a, b in pairs)
        turns = 3 * len(pairs) >= len(rows) and differ > 0.9 * len(pairs) and len(keys) < len(rows)
        # Sorted by signal, the first rows may all be of one.
        few = valued and len(keys) < min(9, len(rows))
        if turns or ((named or sure) and (kind == "text" or few)):
            ranks[column] = (turns, len(keys), sure)
            named_keys += [column] * (named or sure)
        elif len(list(groupby(cells))) == len(keys) < len(rows) / 2:
            sorted_by.append(column)
    if not ranks:
        return Signals(sorted_by[:1], unit, layout.name(sorted_by[0]), True) if sorted_by else None
    key = max(ranks, key=ranks.__getitem__)
    return Signals([key, *(c for c in named_keys if c != key)], unit, layout.name(key), False)


def widened(
    headings: list[Heading], chunks: Iterator[Chunk], signals: Signals, request: Request
) -> tuple[list[Heading], Iterator[Chunk]]:
    """A column for each signal's each value. The last column of `chunks` numbers the signal."""
    parts = _turned(len(headings), chunks, signals, request)
    parts = chain(list(islice(parts, 1)), parts)  # by then every name is known
    if not signals.share_times:
        if not signals.doubtful:
            request.warn(f"the column {signals.title} only labels the rows, and is left out")
        return headings, parts
    wide = []
    for signal in signals.headings():
        for name, unit in headings:
            whole = signal.name if _VALUE.fullmatch(_bare(name)) else f"{signal.name} {name}"
            wide.append(Heading(label(whole), unit or signal.unit * (whole == signal.name)))
    return wide, parts


def _turned(
    width: int, chunks: Iterable[Chunk], signals: Signals, request: Request
) -> Iterator[Chunk]:
    with Scratch(1, np.int64) as times, Scratch(width + 1, float) as table:
        first_ns, last_ns, last_key, turns = None, np.iinfo(np.int64).min, 0.0, 0
        for stamps, values in chunks:
            if stamps is not None and len(stamps):
                before = np.append(last_ns, stamps[:-1])
                first_ns = stamps[0] if first_ns is None else first_ns
                stalls = stamps <= before
                if signals.doubtful:  # by over half the way, which the end of summer time is not
                    stalls = (stamps < before) & (stamps < before // 2 + first_ns // 2)
                changes = np.diff(values[:, -1], prepend=last_key) != 0
                signals.share_times |= bool((stalls & changes).any())
                last_ns, last_key = int(stamps[-1]), values[-1, -1]
                turns += int(changes.sum())
                times.append(stamps)
                table.append(values)
            # Signals that are polled one after another have each their own stamps.
            polled = turns > max(table.rows / 2, 3 * len(signals.seen))
            signals.share_times |= polled and not signals.doubtful
            if signals.share_times:
                request.check_channels(-(-len(signals.seen) * width // 2))
        step = block_rows(width * len(signals.seen))
        if not signals.share_times:
            for row in range(0, table.rows, step):
                yield times.read(row, row + step)[:, 0], table.read(row, row + step)[:, :-1]
            return
        _check_size(table.rows * width, request)
        stamps, values = times.read(0, times.rows)[:, 0], table.read(0, table.rows)
    keys = values[:, -1].astype(np.intp)
    instants, rows = _rows(_aligned(stamps, keys, request), keys)
    _check_size(len(instants) * len(signals.seen) * width, request)
    wide = np.full((len(instants), len(signals.seen), width), np.nan)
    wide[rows, keys] = values[:, :-1]
    for row in range(0, len(wide), step):
        yield instants[row : row + step], wide[row : row + step].reshape(-1, wide[0].size)


def _aligned(stamps: np.ndarray, keys: np.ndarray, request: Request) -> np.ndarray:
    """Signals stamped a little apart take the times of the longest, if they keep its pace."""
    counts = np.bincount(keys)
    lead = np.unique(stamps[keys == counts.argmax()])
    if len(lead) < 3:
        return stamps
    period, aligned = np.median(np.diff(lead)), stamps.copy()
    for rows in np.split(np.lexsort((stamps, keys)), np.cumsum(counts)[:-1]):
        own = stamps[rows]
        pace = np.median(np.diff(own)) / period if len(own) > 1 else 1.0
        if abs(pace - round(pace)) < _PACE_SLACK:
            first = np.searchsorted(lead, own - int(period / 2)).clip(max=len(lead) - 1)
            aligned[rows] = np.where(np.abs(lead[first] - own) <= period / 2, lead[first], own)
    if moved_ns := np.abs(aligned - stamps).max():
        request.warn(f"signals are stamped up to {moved_ns / 1e6:.3g} ms apart, and share a row")
    return aligned


def _rows(stamps: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The wide table's stamps, and each value's row. Under a coarse stamp a signal has several."""
    order = np.lexsort((keys, stamps))
    stamps, keys, index = stamps[order], keys[order], np.arange(len(order))
    new_time = np.append(True, np.diff(stamps) != 0)
    new_signal = new_time | np.append(True, np.diff(keys) != 0)
    turn = index - np.maximum.accumulate(np.where(new_signal, index, 0))
    depths = np.maximum.reduceat(turn, index[new_time]) + 1
    rows = np.empty_like(order)
    rows[order] = (np.cumsum(depths) - depths)[np.cumsum(new_time) - 1] + turn
    return np.repeat(stamps[new_time], depths), rows


def _check_size(values: int, request: Request) -> None:
    if values > MAX_VALUES:
        raise request.error(
            f"has a row for each signal, and over {MAX_VALUES:,} values: export a shorter time"
        )
