"""What `asbc measure` found: readings as a table for a terminal, and events as a file."""

import cmath
import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path

import click
import msgspec

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.dates import format_time
from asbc_stream.event import Event
from asbc_stream.files.text import printable, spreadsheet_safe
from asbc_stream.files.writing.output import Output

EVENT_FORMATS = (".csv", ".tsv", ".json", ".jsonl")
_EVENT_COLUMNS = ("kind", "channel", "phases", "value", "duration", "frequency", "also", "detail")
_TIME_WIDTH, _PHASOR_WIDTH, _NUMBER_WIDTH = 24, 20, 11


def print_readings(blocks: Iterable[Block]) -> int:
    """Row by row, as there may be no end to them. Returns how many."""
    channels: tuple[Channel, ...] = ()
    count = 0
    for block in filter(len, blocks):
        headings = [printable(c.name + f" ({c.unit})" * bool(c.unit)) for c in block.channels]
        widths = [
            max(len(heading), _PHASOR_WIDTH if channel.kind == "phasor" else _NUMBER_WIDTH)
            for heading, channel in zip(headings, block.channels, strict=True)
        ]
        rows = [("TIME", headings)] if block.channels != channels else []
        channels, count = block.channels, count + len(block)
        for time_ns, values in zip(block.times_ns().tolist(), block.samples.tolist(), strict=True):
            time = format_time(round(time_ns, -6))
            rows.append((time, list(map(_cell, channels, values))))
        lines = ([time.ljust(_TIME_WIDTH), *map(str.rjust, cells, widths)] for time, cells in rows)
        click.echo("\n".join("  ".join(line) for line in lines))
    return count


def _cell(channel: Channel, value: complex) -> str:
    if cmath.isnan(value):
        return "-"
    if channel.kind == "phasor":
        return f"{abs(value):.6g} ∠{math.degrees(cmath.phase(value)):7.2f}°"
    if channel.name == "STAT":
        return f"{int(value.real):#06x}"
    if channel.kind in ("frequency", "rocof") or channel.unit == "%":
        return f"{value.real:z.4f}"
    return f"{value.real:.6g}" if abs(value) < 1e6 else f"{value.real:.0f}"


def write_events(events: list[Event], path: Path, inputs: Iterable[Path]) -> None:
    """In the one of EVENT_FORMATS that the extension names."""
    suffix = path.suffix.lower()
    records = [{"time": format_time(e.time_ns), **msgspec.structs.asdict(e)} for e in events]
    if suffix == ".json":
        data = msgspec.json.format(msgspec.json.encode(records)) + b"\n"
    elif suffix == ".jsonl":
        data = msgspec.json.Encoder().encode_lines(records)
    else:
        text = io.StringIO()
        table = csv.writer(text, delimiter="," if suffix == ".csv" else "\t", lineterminator="\n")
        table.writerow(("time", *_EVENT_COLUMNS))
        table.writerows([r["time"], *(_field(r[name]) for name in _EVENT_COLUMNS)] for r in records)
        data = text.getvalue().encode()
    with Output(path, inputs) as output:
        output.create(path).write(data)
    click.echo(printable(f"{path}: {len(events):,} event{'s' * (len(events) != 1)}"))


def _field(value: object) -> object:
    joined = " ".join(value) if isinstance(value, tuple) else value
    return spreadsheet_safe(joined) if isinstance(joined, str) else joined
