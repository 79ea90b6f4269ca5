"""An Excel sheet, read as the text table that it would be saved as, but with every digit."""

import csv
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, TextIO

from asbc_stream.block import Block
from asbc_stream.extras import require
from asbc_stream.files.packed import check_expansion
from asbc_stream.files.reading.request import Request
from asbc_stream.files.tables import delimited

_MAX_ROWS = 1 << 20  # Excel's own


def read_blocks(request: Request) -> Iterator[Block]:
    openpyxl = require("openpyxl", "formats", "reading Excel")
    with tempfile.TemporaryDirectory(prefix="asbc-") as folder:
        path = Path(folder, "sheet.csv")
        with (
            request.blaming("Excel"),
            request.path.open("rb") as file,
            path.open("w", encoding="utf-8", errors="replace", newline="") as text,
        ):
            check_expansion(sum(i.file_size for i in zipfile.ZipFile(file).infolist()), request)
            with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            # The longest first: the others tend to be summaries and settings.
            sheets = sorted(book.worksheets, key=lambda sheet: -(sheet.max_row or 0))
            _save(book[request.choose([sheet.title for sheet in sheets], "sheet")], text, request)
        inner = replace(request, path=path, encoding="utf-8", packed_as=request.name)
        yield from delimited.read_blocks(inner)


def _save(sheet: Any, text: TextIO, request: Request) -> None:
    sheet.reset_dimensions()  # some programs declare them wrongly
    writer, width = csv.writer(text, delimiter="\t", lineterminator="\n"), 0
    for _, row in zip(range(_MAX_ROWS), sheet.iter_rows(values_only=True), strict=False):
        width = max(width, len(row)) if row else width
        cells = [*map(_text, row), *[""] * (width - len(row))] if row else []
        writer.writerow(cells)
        check_expansion(text.buffer.tell() // 2, request)


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    elif isinstance(value, datetime) and value.time() == time():
        value = value.date()  # its time of day may be in the next column
    return "" if value is None else " ".join(str(value).split())
