"""COMTRADE output, in UTF-8 and UTC."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from asbc_stream.codec import detect_line_frequency
from asbc_stream.files.comtrade import data_path
from asbc_stream.files.comtrade.config_text import (
    FIELD_CHARACTERS,
    TICKS_PER_PERIOD,
    Plan,
    config_text,
    field,
    finest_tick_ns,
    has_rates,
    tick_ns,
)
from asbc_stream.files.comtrade.data import row_type
from asbc_stream.files.comtrade.scaling import (
    MISSING_1999,
    Survey,
    choose_scalings,
    scalings_of_1999,
)
from asbc_stream.files.phasors import real_columns
from asbc_stream.files.reading.extent import FASTEST_REPORTS_HZ
from asbc_stream.files.reading.request import warn
from asbc_stream.files.tables.export import number_cells
from asbc_stream.files.text import label
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import StagedRun, Staging, breaks
from asbc_stream.origin import Origin
from asbc_stream.timebase import NS_PER_SECOND


def write_staged(staging: Staging, output: Output, revision: int = 2013) -> None:
    plan, records = _plan(staging, revision, output.path), _records(staging.staged)
    paths = [output.next_path() for _ in records]
    for path, pieces in zip(paths, records, strict=True):
        runs = staging.runs(pieces)
        origin = Origin(label(path.stem), "asbc-stream")
        origin = staging.origin.over(origin) if staging.origin else origin
        config = config_text(origin, plan, staging, runs)
        file = output.create(path)
        if path.suffix.lower() == ".cff":
            file.write(_combined_head(config, plan, sum(run.rows for run in runs)).encode())
        else:
            file.write(config.encode())
            file = output.create(data_path(path))
        if (longest := _write_rows(file, plan, staging, pieces)) > FIELD_CHARACTERS:
            warn(
                path,
                f"only ASCII data keeps these values within their bound, in up to {longest} "
                f"characters where the standard has {FIELD_CHARACTERS}; "
                "a looser bound gives binary",
            )
        if not has_rates(runs):
            warn(
                path,
                f"COMTRADE cannot declare {breaks(runs)}, so time is in the stamps (nrates 0), "
                f"to {tick_ns(runs) / 1000:g} µs",
            )
    if len(paths) > 1:
        more = paths[1].name + f" to {paths[-1].name}" * (len(paths) > 2)
        warn(paths[0], f"time steps back or jumps too far for one record; it goes on in {more}")
    for message in _caveats(plan, staging):
        warn(paths[0], message)


def _plan(staging: Staging, revision: int, path: Path) -> Plan:
    surveys = [Survey(column, staging.channels[column.channel]) for column in real_columns(staging)]
    for block in staging.blocks():
        by_column = np.asfortranarray(block.samples)
        for survey in surveys:
            survey.add(by_column)
    bits = [s for s in surveys if s.is_bit and staging.channels[s.column.channel].kind == "status"]
    analog = [survey for survey in surveys if survey not in bits]
    if revision == 1999:
        data_type, scalings = scalings_of_1999(analog)
        if rounded := [s.column.name for s in analog if not s.counts(MISSING_1999 - 2)]:
            warn(
                path,
                "the 1999 revision holds five-digit counts, so values are rounded, beyond any "
                f"bound, by up to 1/400,000 of their range: {', '.join(rounded)[:200]}",
            )
    else:
        data_type, scalings = choose_scalings(analog, staging)
    pairs = list(zip((survey.column for survey in analog), scalings, strict=True))
    line_frequency = _line_frequency(staging, analog, path)
    return Plan(revision, data_type, pairs, [survey.column for survey in bits], line_frequency)


def _line_frequency(staging: Staging, surveys: list[Survey], path: Path) -> float:
    """The grid's. Phasors and readings have none of their own, but readers divide by it."""
    origin = staging.origin or Origin()
    stated = (
        staging.line_frequency,
        origin.nominal_hz,
        *(p.nominal_hz for p in origin.pmus.values()),
    )
    if known := next(filter(None, stated), None):
        return known
    for survey in surveys:
        if staging.channels[survey.column.channel].kind == "frequency" and 45 < survey.most < 65:
            return 50.0 if survey.most < 55 else 60.0
    rate = staging.staged[0].rate
    if rate > FASTEST_REPORTS_HZ:
        first = next(staging.blocks())
        return detect_line_frequency(first.samples, rate) if staging.line_frequency is None else 0.0
    if rate % 25 == 0 or rate % 3 == 0:  # the reporting rates that belong to one of the two
        return 50.0 if rate % 25 == 0 else 60.0
    warn(path, "nothing tells the line frequency, so the configuration says 50 Hz")
    return 50.0


def _caveats(plan: Plan, staging: Staging) -> Iterator[str]:
    words = [c.name for c, _ in plan.analog if staging.channels[c.channel].kind == "status"]
    if words:
        yield f"status channels that are not just 0 or 1 are analog: {', '.join(words)[:200]}"
    if any(column.part != "value" for column, _ in plan.analog):
        yield "each phasor is two analog channels"
    if staging.origin and None in staging.origin.wiring_of([c.name for c in staging.channels]):
        yield "ratios are left out for channels whose name the source gave to several"
    texts = [text for c in staging.channels for text in (c.name, c.unit, c.phase)]
    if any(field(text) != text for text in texts):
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
    fine = finest_tick_ns([record[0], piece]) * TICKS_PER_PERIOD <= NS_PER_SECOND / piece.rate
    return piece.start_ns > record[-1].last_ns and (fine or has_rates([record[-1], piece]))


def _combined_head(config: str, plan: Plan, rows: int) -> str:
    data = "DAT ASCII"
    if plan.data_type != "ASCII":
        row_bytes = row_type(plan.data_type, len(plan.analog), len(plan.status)).itemsize
        data = f"DAT {plan.data_type}: {rows * row_bytes}"
    sections = {"CFG": config, "INF": "", "HDR": "", data: ""}
    return "".join(f"--- file type: {name} ---\r\n{text}" for name, text in sections.items())


def _write_rows(file: BinaryIO, plan: Plan, staging: Staging, pieces: list[StagedRun]) -> int:
    """Returns the length of the longest number written as text."""
    unit_ns, done, longest = tick_ns(staging.runs(pieces)), 0, 0
    for block in staging.blocks(pieces):
        numbers = done + 1 + np.arange(len(block))
        stamps = (block.times_ns() - pieces[0].start_ns + unit_ns // 2) // unit_ns
        samples = np.asfortranarray(block.samples)
        analog = [scaling.stored(column.of(samples)) for column, scaling in plan.analog]
        bits = samples[:, [column.channel for column in plan.status]].real.astype(np.uint8)
        done += len(block)
        if plan.data_type == "ASCII":
            if plan.revision == 1999:
                analog = [np.where(np.isfinite(values), values, MISSING_1999) for values in analog]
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
