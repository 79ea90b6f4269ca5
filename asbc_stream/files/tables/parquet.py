"""Parquet. Our own files carry a description in their metadata; others are read as any table."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.dates import order_matters
from asbc_stream.extras import require
from asbc_stream.files.description import Description, describe, parse_description
from asbc_stream.files.phasors import from_polar, real_columns
from asbc_stream.files.reading.request import Request, block_rows
from asbc_stream.files.tables.cells import CellError, cell_kind, parse_date_times
from asbc_stream.files.tables.elapsed import TimeParser, elapsed_column, elapsed_parser
from asbc_stream.files.tables.fractions import Chunk
from asbc_stream.files.tables.headings import parse_heading, unique
from asbc_stream.files.tables.notes import Notes
from asbc_stream.files.tables.table import table_blocks
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import Staging
from asbc_stream.limits import MAX_CHANNELS

_NOTE = b"asbc"
_SAMPLE_ROWS = 500
_ROW_GROUP_BLOCKS = 8  # a reader holds one row group, and a writer some metadata for each


def read_blocks(request: Request) -> Iterator[Block]:
    arrow = require("pyarrow", "formats", "reading Parquet")
    parquet = require("pyarrow.parquet", "formats", "reading Parquet")
    try:
        with (
            request.path.open("rb") as file,
            parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False) as table,
        ):
            schema, rows = table.schema_arrow, table.metadata.num_rows
            if len(schema) > 2 * MAX_CHANNELS + 1:
                request.check_channels(len(schema))
            note = parse_description((schema.metadata or {}).get(_NOTE), rows)
            if note and _describes(note, schema, arrow):
                samples = (_described(batch, note) for batch in _batches(table, request, 1.0))
                yield from note.blocks(samples)
            elif rows:
                yield from _foreign_blocks(table, arrow, request)
    except (arrow.ArrowException, UnicodeError) as problem:
        cause = str(problem).partition("\n")[0]
        raise request.error(f"not a readable Parquet file: {cause}") from problem


def _batches(table: Any, request: Request, share: float) -> Iterator[Any]:
    done = 0
    for batch in table.iter_batches(block_rows(len(table.schema_arrow)), use_threads=False):
        yield batch
        done += len(batch)
        request.progress(share * done / table.metadata.num_rows)


def _is_number(field: Any, arrow: Any) -> bool:
    types = arrow.types
    tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    return any(test(field.type) for test in tests)


def _describes(note: Description, schema: Any, arrow: Any) -> bool:
    """Whether the columns are still those that were written. A program may have dropped some."""
    phasors = sum(channel.kind == "phasor" for channel in note.channels)
    fields = list(schema)[1:]
    return 0 < len(fields) == len(note.channels) + phasors and all(
        _is_number(field, arrow) and b"part" in (field.metadata or {}) for field in fields
    )


def _described(batch: Any, note: Description) -> np.ndarray:
    parts = (field.metadata[b"part"] for field in list(batch.schema)[1:])
    arrays = (column.to_numpy(zero_copy_only=False) for column in batch.columns[1:])
    pairs, columns = zip(parts, arrays, strict=True), []
    for channel in note.channels:
        part, values = next(pairs)
        if channel.kind == "phasor":
            second = next(pairs)[1]
            values = from_polar(values, second) if part == b"mag" else values + 1j * second
        columns.append(values)
    return np.column_stack(columns)


def _foreign_blocks(table: Any, arrow: Any, request: Request) -> Iterator[Block]:
    fields, types = list(table.schema_arrow), arrow.types
    units = [(field.metadata or {}).get(b"unit", b"").decode(errors="replace") for field in fields]
    headings = [parse_heading(field.name, unit) for field, unit in zip(fields, units, strict=True)]
    head = next(table.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
    if not head:
        return iter(())

    def numbers(batch: Any, index: int) -> np.ndarray:
        return batch.column(index).cast("float64", safe=False).to_numpy(zero_copy_only=False)

    def is_timed(index: int) -> bool:
        kind = fields[index].type
        if types.is_string(kind) or types.is_large_string(kind):
            return cell_kind(head.column(index)[0].as_py() or "") == "date_time"
        return types.is_timestamp(kind) or types.is_duration(kind) or types.is_time(kind)

    def distinct(index: int) -> int:
        return len(head.column(index).unique())

    numeric = [index for index, field in enumerate(fields) if _is_number(field, arrow)]
    unnamed = [i for i in numeric if fields[i].name.startswith("__index_level_")]  # by pandas
    time = max(filter(is_timed, range(len(fields))), key=distinct, default=None)
    if time is None:
        samples = {index: numbers(head, index) for index in (*unnamed, *numeric)}
        time = elapsed_column(headings, samples, request)
    day = None
    if time is not None and types.is_time(fields[time].type):
        day = next((i for i, field in enumerate(fields) if types.is_date(field.type)), None)
    columns = [i for i in numeric if i != time and i not in unnamed]
    if skipped := [f.name for i, f in enumerate(fields) if i not in (time, day, *numeric)]:
        request.warn(f"columns that hold no numbers are left out: {', '.join(skipped)[:200]}")

    @cache
    def elapsed(index: int) -> TimeParser:
        return elapsed_parser(headings[index], numbers(head, index), ".", request, Notes())

    def stamps(batch: Any, index: int) -> np.ndarray:
        column = batch.column(index)
        if column.null_count:
            raise request.error(f"column {fields[index].name} has rows with no time")
        if types.is_time(column.type):
            clocks: np.ndarray = column.cast(arrow.time64("ns")).cast("int64").to_numpy()
            return clocks if day is None else clocks + stamps(batch, day)
        if types.is_temporal(column.type):
            values = column.to_numpy(zero_copy_only=False)
            return values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
        cells = list(map(str, column.to_pylist()))
        try:
            if index in numeric:
                return elapsed(index)(cells)
            if order_matters(cells[0].split()[0]) and not request.date_order:
                raise request.error(f"for dates such as {cells[0]}, give --date-order")
            return parse_date_times(cells, request.date_order or "dmy")
        except CellError as problem:
            raise request.error(
                f"column {fields[index].name}: {cells[problem.row][:40]!r} is not {problem}"
            ) from None

    def chunks() -> Iterator[Chunk]:
        for batch in _batches(table, request, 0.9):
            values = np.column_stack([numbers(batch, index) for index in columns])
            yield None if time is None else stamps(batch, time), values

    real = np.float32 if all(types.is_float32(fields[i].type) for i in columns) else np.float64
    return table_blocks([headings[index] for index in columns], chunks(), request, real)


def write_staged(staging: Staging, output: Output) -> None:
    """A `time` column of UTC nanoseconds, then the values. Units are in each field's metadata."""
    arrow = require("pyarrow", "formats", "writing Parquet")
    parquet = require("pyarrow.parquet", "formats", "writing Parquet")
    columns = real_columns(staging)
    names = unique(["time", *(column.name for column in columns)])
    nothing = np.empty((0, len(staging.channels)), staging.dtype)
    fields = [arrow.field("time", arrow.timestamp("ns", "UTC"))]
    for name, column in zip(names[1:], columns, strict=True):
        kind = arrow.from_numpy_dtype(column.of(nothing).dtype)
        fields.append(arrow.field(name, kind, metadata={"unit": column.unit, "part": column.part}))
    schema = arrow.schema(fields, metadata={_NOTE: describe(staging)})
    file = output.create(output.next_path())
    packing = {"use_dictionary": names[1:], "column_encoding": {"time": "DELTA_BINARY_PACKED"}}
    with parquet.ParquetWriter(file, schema, compression="zstd", **packing) as writer:
        group, rows = [], 0
        for block in staging.blocks():
            values = [np.ascontiguousarray(column.of(block.samples)) for column in columns]
            group.append(arrow.record_batch([block.times_ns(), *values], schema=schema))
            rows += len(block)
            if rows >= _ROW_GROUP_BLOCKS * block_rows(len(columns)):
                writer.write_table(arrow.Table.from_batches(group))
                group, rows = [], 0
        if group:
            writer.write_table(arrow.Table.from_batches(group))
