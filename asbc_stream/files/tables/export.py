"""CSV and TSV output: a UTC time, then each value with all the digits that it has."""

import csv
import io

import numpy as np

from asbc_stream.files.phasors import real_columns
from asbc_stream.files.tables.headings import unique
from asbc_stream.files.text import printable, spreadsheet_safe
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import Staging
from asbc_stream.timebase import NS_PER_SECOND

_SLICE_VALUES = 1 << 15  # text takes ten times the memory of the numbers
_YEAR_NS = 365 * 86400 * NS_PER_SECOND


def write_staged(staging: Staging, output: Output) -> None:
    """A recording that starts in 1970 had no clock, so its time is written in seconds."""
    path, columns = output.next_path(), real_columns(staging)
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    dated = not all(abs(run.start_ns) < _YEAR_NS for run in staging.staged)
    names = unique(["time", *(column.name for column in columns)])
    units = ["" if dated else "s", *(column.unit for column in columns)]
    headings = [
        spreadsheet_safe(printable(f"{name} [{unit}]" if unit else name))
        for name, unit in zip(names, units, strict=True)
    ]
    header = io.StringIO()
    # Quoted, a name stays one cell even where a spreadsheet splits on semicolons.
    csv.writer(
        header,
        delimiter=separator,
        lineterminator="\n",
        quoting=csv.QUOTE_ALL if ";" in "".join(headings) else csv.QUOTE_MINIMAL,
    ).writerow(headings)
    file = output.create(path)
    # Excel reads UTF-8 only behind a byte-order mark, which other programs would rather not see.
    file.write(header.getvalue().encode("ascii" if header.getvalue().isascii() else "utf-8-sig"))
    step = max(1, _SLICE_VALUES // len(columns))
    for block in staging.blocks():
        times = block.times_ns()
        for row in range(0, len(block), step):
            samples = block.samples[row : row + step]
            cells = [_time_cells(times[row : row + step], dated)]
            cells += [number_cells(column.of(samples)) for column in columns]
            file.write(("\n".join(map(separator.join, zip(*cells, strict=True))) + "\n").encode())


def number_cells(values: np.ndarray) -> list[str]:
    """Each value as the shortest text that reads back as the same float64. Missing is empty."""
    if values.dtype.kind != "f":
        return list(map(str, values.tolist()))
    finite = np.isfinite(values)
    numbers = np.where(finite, values, 0)
    whole = (numbers == np.rint(numbers)).all() and np.abs(numbers).max() < 2**53
    cells = list(map(repr, (numbers.astype(np.int64) if whole else numbers).tolist()))
    for row in np.flatnonzero(~finite).tolist():
        cells[row] = ""
    return cells


def _time_cells(times_ns: np.ndarray, dated: bool) -> list[str]:
    if dated:
        return np.datetime_as_string(times_ns.view("datetime64[ns]"), timezone="UTC").tolist()
    return [
        f"{'-' * (ns < 0)}{abs(ns) // NS_PER_SECOND}.{abs(ns) % NS_PER_SECOND:09d}"
        for ns in times_ns.tolist()
    ]
