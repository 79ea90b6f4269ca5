"""Named arrays as a table, for formats that keep each signal by itself."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.files.reading.request import Request, block_rows
from asbc_stream.files.tables.cells import CellError
from asbc_stream.files.tables.elapsed import elapsed_column, elapsed_parser, repeats_of
from asbc_stream.files.tables.fractions import Chunk
from asbc_stream.files.tables.headings import Heading
from asbc_stream.files.tables.notes import Notes
from asbc_stream.files.tables.table import table_blocks

_SAMPLE_ROWS = 500


def column_blocks(
    headings: Sequence[Heading], columns: Sequence[Any], notes: Notes, request: Request
) -> Iterator[Block]:
    """Each column has the same length, and a slice of it is an array of numbers or date-times."""
    request.check_channels(-(-len(columns) // 2))
    heads = [np.asarray(column[:_SAMPLE_ROWS]) for column in columns]
    numeric = {i: head.astype(float) for i, head in enumerate(heads) if head.dtype.kind in "biuf"}
    time = next((i for i, head in enumerate(heads) if head.dtype.kind == "M"), None)
    if time is None:
        time = elapsed_column(headings, numeric, request)
    parse, repeats = None, []
    if time in numeric:
        parse = elapsed_parser(headings[time], numeric[time], ".", request, notes)
        repeats = repeats_of(time, headings, numeric)
    kept = [index for index in numeric if index != time and index not in repeats]

    def stamps(times: np.ndarray) -> np.ndarray:
        try:
            if parse:
                return parse(list(map(repr, times.tolist())))
        except CellError as problem:
            raise request.error(f"its times hold {times[problem.row]}") from None
        return times.astype("datetime64[ns]").view(np.int64)

    def chunks() -> Iterator[Chunk]:
        rows, step = len(columns[0]), block_rows(len(columns))
        for row in range(0, rows, step):
            values = np.column_stack([columns[index][row : row + step] for index in kept])
            timed = None if time is None else stamps(columns[time][row : row + step])
            yield timed, values.astype(float)
            request.progress(0.9 * row / rows)

    real = np.float32 if all(heads[index].dtype == np.float32 for index in kept) else np.float64
    return table_blocks([headings[index] for index in kept], chunks(), request, real, notes)
