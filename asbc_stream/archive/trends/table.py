"""A trend as a file: a row for each point, and three columns for each channel."""

import csv
import io
from pathlib import Path
from typing import BinaryIO

import numpy as np

from asbc_stream.archive.trends.points import Trend
from asbc_stream.errors import FileError
from asbc_stream.extras import require
from asbc_stream.files.tables.export import number_cells
from asbc_stream.files.tables.headings import unique
from asbc_stream.files.text import printable, spreadsheet_safe
from asbc_stream.files.writing.output import Output

_SUFFIXES = (".csv", ".tsv", ".parquet", ".npy")


def check_path(path: Path) -> None:
    """Raise FileError if a trend cannot be written there."""
    if path.suffix.lower() not in _SUFFIXES:
        raise FileError(
            printable(
                f"cannot write {path}: a trend's extension must be one of {' '.join(_SUFFIXES)}"
            )
        )
    Output(path)


def write_trend(trend: Trend, path: Path) -> None:
    headings, columns = ["time"], [trend.times_ns.view("datetime64[ns]")]
    for at, channel in enumerate(trend.channels):
        for part in ("low", "mean", "high"):
            headings.append(f"{channel.name} {part}" + f" [{channel.unit}]" * bool(channel.unit))
            columns.append(getattr(trend, part)[:, at])
    headings, columns = unique([*headings, "coverage"]), [*columns, trend.coverage]
    with Output(path) as output:
        file, suffix = output.create(path), path.suffix.lower()
        if suffix == ".npy":
            np.save(
                file,
                np.rec.fromarrays(
                    columns, dtype=[(h, c.dtype) for h, c in zip(headings, columns, strict=True)]
                ),
            )
        elif suffix == ".parquet":
            arrow = require("pyarrow", "formats", "writing Parquet")
            times = arrow.array(trend.times_ns, arrow.timestamp("ns", "UTC"))
            table = arrow.table([times, *columns[1:]], names=headings)
            require("pyarrow.parquet", "formats", "writing Parquet").write_table(table, file)
        else:
            _write_text(file, headings, columns, "\t" if suffix == ".tsv" else ",")


def _write_text(
    file: BinaryIO, headings: list[str], columns: list[np.ndarray], separator: str
) -> None:
    text = io.StringIO()
    # Quoted, a name stays one cell even where a spreadsheet splits on semicolons.
    names = csv.writer(
        text,
        delimiter=separator,
        lineterminator="\n",
        quoting=csv.QUOTE_ALL if ";" in "".join(headings) else csv.QUOTE_MINIMAL,
    )
    names.writerow(spreadsheet_safe(printable(heading)) for heading in headings)
    file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))
    times = np.datetime_as_string(columns[0], timezone="UTC").tolist()
    for row in zip(times, *map(number_cells, columns[1:]), strict=True):
        file.write(f"{separator.join(row)}\n".encode())
