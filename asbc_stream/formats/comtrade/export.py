"""COMTRADE 2013 output, in UTF-8 and UTC."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from asbc_stream.formats.comtrade import data_path
from asbc_stream.formats.comtrade.config import MAX_RATES
from asbc_stream.formats.comtrade.data import NO_STAMP, row_type
from asbc_stream.formats.comtrade.scaling import Scaling, Survey, choose_scalings
from asbc_stream.formats.origin import Origin, Wiring
from asbc_stream.formats.output import Output
from asbc_stream.formats.phasors import Column, real_columns
from asbc_stream.formats.request import warn
from asbc_stream.formats.staging import Run, StagedRun, Staging, breaks
from asbc_stream.formats.tables.export import number_cells
from asbc_stream.formats.text import printable
from asbc_stream.formats.times import format_time
from asbc_stream.timebase import NS_PER_SECOND, duration_ns

_ASCII_FIELD = 13  # characters, at most, by the standard
_TICKS_PER_PERIOD = 20  # the least, for stamps that alone tell the time


@dataclass(frozen=True, slots=True)
class _Plan:
    data_type: str
    analog: list[tuple[Column, Scaling]]
    status: list[Column]


def write_staged(staging: Staging, output: Output) -> None:
    plan, records = _plan(staging), _records(staging.staged)
    paths = [output.next_path() for _ in records]
    for path, pieces in zip(paths, records, strict=True):
        runs = staging.runs(pieces)
        origin = staging.origin or Origin(path.stem, "asbc-stream", None, {})
        config = _config(origin, plan, staging, runs)
        file = output.create(path)
        if path.suffix.lower() == ".cff":
            file.write(_combined_head(config, plan, sum(run.rows for run in runs)).encode())
        else:
            file.write(config.encode())
            file = output.create(data_path(path))
        if (longest := _write_rows(file, plan, staging, pieces)) > _ASCII_FIELD:
            warn(
                path,
                f"only ASCII data keeps these values within their bound, in up to {longest} "
                f"characters where the standard has {_ASCII_FIELD}; a looser bound gives binary",
            )
        if not _has_rates(runs):
            warn(
                path,
                f"COMTRADE cannot declare {breaks(runs)}, so time is in the stamps (nrates 0), "
                f"to {_tick_ns(runs) / 1000:g} µs",
            )
    if len(paths) > 1:
        more = paths[1].name + f" to {paths[-1].name}" * (len(paths) > 2)
        warn(paths[0], f"time steps back or jumps too far for one record; it goes on in {more}")
    for message in _caveats(plan, staging):
        warn(paths[0], message)


def _plan(staging: Staging) -> _Plan:
    surveys = [Survey(column, staging.channels[column.channel]) for column in real_columns(staging)]
    for block in staging.blocks():
        by_column = np.asfortranarray(block.samples)
        for survey in surveys:
            survey.add(by_column)
    bits = [s for s in surveys if s.is_bit and staging.channels[s.column.channel].kind == "status"]
    analog = [survey for survey in surveys if survey not in bits]
    data_type, scalings = choose_scalings(analog, staging)
    pairs = list(zip((survey.column for survey in analog), scalings, strict=True))
    return _Plan(data_type, pairs, [survey.column for survey in bits])


def _caveats(plan: _Plan, staging: Staging) -> Iterator[str]:
    words = [c.name for c, _ in plan.analog if staging.channels[c.channel].kind == "status"]
    if words:
        yield f"status channels that are not just 0 or 1 are analog: {', '.join(words)[:200]}"
    if any(column.part != "value" for column, _ in plan.analog):
        yield "each phasor is two analog channels"
    if staging.origin and None in staging.origin.wiring_of([c.name for c in staging.channels]):
        yield "ratios are left out for channels whose name the source gave to several"
    texts = [text for c in staging.channels for text in (c.name, c.unit, c.phase)]
    if any(_field(text) != text for text in texts):
        yield "commas and control characters in names are replaced"


def _records(staged: list[StagedRun]) -> list[list[StagedRun]]:
    """Pieces in order of time, in as many records as it takes for none to overlap."""
    records: list[list[StagedRun]] = []
    for piece in sorted(staged, key=lambda piece: piece.start_ns):
        record = next((record for record in reversed(records) if _extends(record, piece)), None)
        if record is None:
            records.append([piece])
        else:
            record.append(piece)
    return records


def _extends(record: list[StagedRun], piece: StagedRun) -> bool:
    fine = _tick_ns([record[0], piece]) * _TICKS_PER_PERIOD <= NS_PER_SECOND / piece.rate
    return piece.start_ns > record[-1].last_ns and (fine or _has_rates([record[-1], piece]))


def _has_rates(runs: list[Run]) -> bool:
    """Whether each run starts one of its own periods after the last sample, as sections do."""
    return len(runs) <= MAX_RATES and all(
        abs(later.start_ns - earlier.last_ns - duration_ns(1, later.rate)) <= 2
        for earlier, later in pairwise(runs)
    )


def _tick_ns(runs: list[Run]) -> int:
    """The finest power of ten in which the stamps fit 32 bits."""
    span_ns = runs[-1].last_ns - runs[0].start_ns
    return next(10**power for power in range(20) if span_ns / 10**power < NO_STAMP - 1)


def _stamp_unit_ns(runs: list[Run]) -> int:
    """Microseconds, which every viewer expects, unless the stamps must tell the time."""
    return max(_tick_ns(runs), 1000 if _has_rates(runs) else 1)


def _field(text: str) -> str:
    return printable(text).replace(",", ";")


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _config(origin: Origin, plan: _Plan, staging: Staging, runs: list[Run]) -> str:
    analog, status = len(plan.analog), len(plan.status)
    wiring = [w or Wiring() for w in origin.wiring_of([c.name for c in staging.channels])]
    lines = [f"{_field(origin.station)},{_field(origin.device)},2013"]
    lines.append(f"{analog + status},{analog}A,{status}D")
    for number, (column, scaling) in enumerate(plan.analog, 1):
        phase, wired = staging.channels[column.channel].phase, wiring[column.channel]
        # Never an empty range; and past its values, so that none is taken for a missing mark.
        most = scaling.most + (plan.data_type == "ASCII" or scaling.most == scaling.least == 0)
        scale = (scaling.a, scaling.b, wired.skew_us, scaling.least, most)
        numbers = ",".join(map(_number, (*scale, wired.primary, wired.secondary)))
        names = ",".join(map(_field, (column.name, phase, wired.circuit, column.unit)))
        lines.append(f"{number},{names},{numbers},{wired.side}")
    for number, column in enumerate(plan.status, 1):
        phase, wired = staging.channels[column.channel].phase, wiring[column.channel]
        names = ",".join(map(_field, (column.name, phase, wired.circuit)))
        lines.append(f"{number},{names},{wired.normal}")
    lines.append(_number(staging.line_frequency or 0))
    ends = np.cumsum([run.rows for run in runs]).tolist()
    if _has_rates(runs):
        lines.append(str(len(runs)))
        lines += [f"{_number(run.rate)},{end}" for run, end in zip(runs, ends, strict=True)]
    else:
        lines += ["0", f"0,{ends[-1]}"]
    # Nine decimals in the start time make the stamps count nanoseconds instead of microseconds.
    times_ns = (runs[0].start_ns, origin.trigger_ns or runs[0].start_ns)
    base_ns, decimals = (1, 9) if any(time_ns % 1000 for time_ns in times_ns) else (1000, 6)
    lines += [_date(time_ns, decimals) for time_ns in times_ns]
    lines += [plan.data_type, _number(_stamp_unit_ns(runs) / base_ns), "0,0", "0,0"]
    return "\r\n".join(lines) + "\r\n"


def _date(time_ns: int, decimals: int) -> str:
    day, clock = format_time(time_ns)[:19].split("T")
    fraction = f"{time_ns % NS_PER_SECOND:09d}"[:decimals]
    return f"{'/'.join(reversed(day.split('-')))},{clock}.{fraction}"


def _combined_head(config: str, plan: _Plan, rows: int) -> str:
    data = "DAT ASCII"
    if plan.data_type != "ASCII":
        row_bytes = row_type(plan.data_type, len(plan.analog), len(plan.status)).itemsize
        data = f"DAT {plan.data_type}: {rows * row_bytes}"
    sections = {"CFG": config, "INF": "", "HDR": "", data: ""}
    return "".join(f"--- file type: {name} ---\r\n{text}" for name, text in sections.items())


def _write_rows(file: BinaryIO, plan: _Plan, staging: Staging, pieces: list[StagedRun]) -> int:
    """Returns the length of the longest number written as text."""
    unit_ns, done, longest = _stamp_unit_ns(staging.runs(pieces)), 0, 0
    for block in staging.blocks(pieces):
        numbers = done + 1 + np.arange(len(block))
        stamps = (block.times_ns() - pieces[0].start_ns + unit_ns // 2) // unit_ns
        samples = np.asfortranarray(block.samples)
        analog = [scaling.stored(column.of(samples)) for column, scaling in plan.analog]
        bits = samples[:, [column.channel for column in plan.status]].real.astype(np.uint8)
        done += len(block)
        if plan.data_type == "ASCII":
            columns = list(map(number_cells, (numbers, stamps, *analog, *bits.T)))
            longest = max(longest, *(max(map(len, column)) for column in columns))
            cells = zip(*columns, strict=True)
            file.write(("\r\n".join(map(",".join, cells)) + "\r\n").encode())
            continue
        rows = np.zeros(len(block), row_type(plan.data_type, len(analog), len(plan.status)))
        rows["number"], rows["stamp"] = numbers, stamps
        stored = rows["analog"]
        missing = np.nan if plan.data_type == "FLOAT32" else np.iinfo(stored.dtype).min
        for index, values in enumerate(analog):
            stored[:, index] = np.where(np.isfinite(values), values, missing)
        packed = np.packbits(bits, axis=1, bitorder="little")
        rows["status"][:, : packed.shape[1]] = packed
        file.write(rows.tobytes())
    return longest
