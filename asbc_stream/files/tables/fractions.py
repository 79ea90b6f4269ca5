"""Time in two columns: whole seconds, and their fraction, as PMUs give SOC and FRACSEC."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from asbc_stream.files.tables.headings import Heading
from asbc_stream.timebase import NS_PER_SECOND

Chunk = tuple[np.ndarray | None, np.ndarray]  # int64 ns or None, and float64 (rows, columns)

_NAMED_BASES = {
    r"ms|msecs?|milli(s|secs?|seconds?)": 10**3,
    r"[uµμ]s(ecs?)?|micro(s|secs?|seconds?)": 10**6,
    r"ns|nsecs?|nano(s|secs?|seconds?)": 10**9,
}
_ANY_BASE = re.compile(r"frac(sec|tion)?(ofsec(ond)?)?|fos")
_USUAL_BASES = (1, 10**3, 10**6, 2**20, 10**7, 2**24, 10**9)


def with_fractions(
    headings: Sequence[Heading], chunks: Iterable[Chunk]
) -> tuple[Sequence[Heading], Iterable[Chunk]]:
    """The table, with a column of fractions moved from its values into its stamps."""
    rest = iter(chunks)
    first = next(rest, None)
    if first is None:
        return headings, ()
    stamps, values = first
    chunks = chain([first], rest)
    if stamps is None or (stamps % NS_PER_SECOND).any() or len(headings) < 2:
        return headings, chunks
    for column, heading in enumerate(headings):
        if base := _base(heading, stamps, values[:, column]):
            return [*headings[:column], *headings[column + 1 :]], _merged(chunks, column, base)
    return headings, chunks


def _base(heading: Heading, stamps: np.ndarray, counts: np.ndarray) -> int | None:
    """How many counts make a second, if the column climbs within each second as a fraction does."""
    steps = np.diff(counts)[np.diff(stamps) == 0]
    if not len(steps) or not (counts >= 0).all() or np.mean(steps > 0) < 0.9:
        return None
    name = re.sub(r"[\W_]", "", heading.name.lower())
    named = [base for pattern, base in _NAMED_BASES.items() if re.fullmatch(pattern, name)]
    if named:
        return named[0] if counts.max() < named[0] else None
    # The time base is the device's choice. It shows in where the count starts again.
    wraps = np.diff(counts)[np.diff(stamps) == NS_PER_SECOND]
    if not _ANY_BASE.fullmatch(name) or not len(wraps):
        return None
    step = np.median(steps)
    seen = step - wraps.min()
    return next((base for base in _USUAL_BASES if abs(base - seen) < step / 4), None)


def _merged(chunks: Iterable[Chunk], column: int, base: int) -> Iterator[Chunk]:
    # Counts of a binary base are rounded to 1 µs, so that their rounding shows as a tick.
    tick_ns = 1 if NS_PER_SECOND % base == 0 else 1000
    for stamps, values in chunks:
        timed = (values[:, column] >= 0) & (values[:, column] <= base)  # other rows become a gap
        if stamps is not None and timed.any():
            ticks = np.rint(values[timed, column] * (NS_PER_SECOND / base / tick_ns))
            yield (
                stamps[timed] + tick_ns * ticks.astype(np.int64),
                np.delete(values[timed], column, 1),
            )
