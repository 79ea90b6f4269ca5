"""A COMTRADE record as Blocks: analog channels as a·x + b, then status channels as 0 or 1."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.formats.comtrade import companion
from asbc_stream.formats.comtrade.config import Config, parse_config
from asbc_stream.formats.comtrade.data import AsciiRows, BinaryRows
from asbc_stream.formats.description import timed_blocks
from asbc_stream.formats.request import Request
from asbc_stream.formats.scratch import Scratch
from asbc_stream.formats.staging import Run
from asbc_stream.formats.stamps import infer_runs
from asbc_stream.formats.text import detect_encoding
from asbc_stream.formats.times import LATEST_NS
from asbc_stream.timebase import duration_ns

_MAX_HEAD_BYTES = 1 << 22  # far more than the configuration of the most channels takes
_MARKER = r"^[ \t]*-{3,} *file +type *: *"
_SECTION = re.compile(r"^.{0,3}?-+ *file +type[ :]*(\w+).*$", re.I | re.M)
_DATA_SECTION = re.compile(_MARKER + r"DAT\b[^:\r\n]*(?:: *(\d{1,19}))?.*\n", re.I | re.M)

Rows = AsciiRows | BinaryRows


class _Data(NamedTuple):
    """Where the rows are."""

    path: Path
    encoding: str
    offset: int = 0
    lines_before: int = 0
    size: int | None = None


def read_blocks(request: Request) -> Iterator[Block]:
    config, data = _combined(request) if request.path.suffix.lower() == ".cff" else _pair(request)
    size = data.path.stat().st_size
    if config.declared > max(10**7, 100 * size):
        raise request.error(f"declares {config.declared:,} samples in {size:,} bytes: absurd")
    width = len(config.analog) + len(config.status)
    with ExitStack() as stack:
        rows: Rows
        if config.data_type == "ASCII":
            text = stack.enter_context(data.path.open(encoding=data.encoding, errors="replace"))
            scratch = stack.enter_context(Scratch(2 + width, float))
            rows, done = AsciiRows(text, data.lines_before, scratch, config, request), 0.5
        else:
            file = stack.enter_context(data.path.open("rb"))
            file.seek(data.offset)
            rows, done = BinaryRows(file, data.size, config, request), 0.0
        if not rows.rows:
            return
        runs = _runs(rows, config, request)
        line_frequency = config.line_frequency
        if line_frequency and max(run.rate for run in runs) <= 2 * line_frequency:
            line_frequency = 0.0  # too slow for a waveform: these are RMS values or phasors
        channels, share = _channels(config, rows), (1 - done) / rows.rows
        for block in timed_blocks(_values(rows, config), runs, channels, line_frequency):
            yield block
            done += len(block) * share
            request.progress(done)


def _pair(request: Request) -> tuple[Config, _Data]:
    config_path, data_path = (companion(request.path, suffix) for suffix in (".cfg", ".dat"))
    if config_path is None:
        raise request.error("its .cfg file is missing")
    request = replace(request, path=config_path)
    with config_path.open("rb") as file:
        config = parse_config(request.decode(file.read(_MAX_HEAD_BYTES)), request)
    if data_path is None:
        raise request.error(f"its data file {config_path.stem}.dat is missing")
    with data_path.open("rb") as file:
        return config, _Data(data_path, _data_encoding(file.read(4)))


def _data_encoding(head: bytes) -> str:
    """Numbers read the same in every code page, so only the Unicode forms need telling apart."""
    encoding, guessed = detect_encoding(head)
    return "latin-1" if guessed else encoding


def _combined(request: Request) -> tuple[Config, _Data]:
    with request.path.open("rb") as file:
        head = file.read(_MAX_HEAD_BYTES)
    encoding = _data_encoding(head[:4])
    wide = encoding.startswith(("utf-16", "utf-32"))
    # In Latin-1 a character is a byte, so positions in the text are positions in the file.
    text = head.decode(encoding if wide else "latin-1", errors="replace")
    text = re.sub(r"\r(?![\r\n])", "\n", text)
    sections = list(_SECTION.finditer(text))
    first = next((s for s in sections if s[1].upper() == "CFG"), None)
    if first is None:
        raise request.error('has no "--- file type: CFG ---" line')
    end = next((s.start() for s in sections if s.start() > first.start()), len(text))
    part = text[first.end() : end] if wide else request.decode(head[first.end() : end])
    config = parse_config("\n" * text.count("\n", 0, first.end()) + part, request)
    marker = _DATA_SECTION.search(text)
    if marker is None:
        present = len(re.findall(r"^ *\d+ *,", text[end:], re.M))
        short = len(head) < _MAX_HEAD_BYTES and present < config.declared
        raise request.error(
            'has no "--- file type: DAT ---" marker'
            + short * f" and is truncated: {present:,} of {config.declared:,} declared samples"
        )
    lines, size = len(re.findall(r"\r\n?|\n", text[: marker.end()])), int(marker[1] or 0)
    return config, _Data(request.path, encoding if wide else "latin-1", marker.end(), lines, size)


def _channels(config: Config, rows: Rows) -> tuple[Channel, ...]:
    channels = []
    for analog, on_grid in zip(config.analog, rows.on_grid, strict=True):
        channel = Channel(analog.name, analog.unit, phase=analog.phase)
        if analog.unit.lower() == "hz":
            channel = replace(channel, kind="frequency")
        if on_grid and analog.a:
            channel = replace(channel, scale=analog.a, offset=analog.b)
        channels.append(channel)
    return (*channels, *(Channel(name, kind="status", phase=ph) for name, ph in config.status))


def _values(rows: Rows, config: Config) -> Iterator[np.ndarray]:
    a, b = np.array([(analog.a, analog.b) for analog in config.analog]).reshape(-1, 2).T
    unscaled = config.data_type == "FLOAT32" and (a == 1).all() and not b.any()
    for values in rows.values():
        with np.errstate(over="ignore"):
            values[:, : len(a)] *= a
            values[:, : len(a)] += b
        yield values.astype(np.float32) if unscaled else values


def _runs(rows: Rows, config: Config, request: Request) -> list[Run]:
    ends = [last for _, last in config.sections]
    lengths_given = len(ends) > 1 and sum(ends) == rows.rows != ends[-1]
    if lengths_given or any(later < earlier for earlier, later in pairwise(ends)):
        request.warn("the rates' last sample numbers are read as the lengths of their sections")
        rates = (rate for rate, _ in config.sections)
        config.sections = list(zip(rates, accumulate(ends), strict=True))
    if config.declared and rows.rows != config.declared:
        request.warn(f"declares {config.declared:,} samples, but holds {rows.rows:,}")
    if config.stamped:
        if runs := _stamped_runs(rows, config, request):
            return runs
        if not all(rate for rate, _ in config.sections):
            rate = request.given_rate("has neither a rate nor a time stamp on every sample")
            return [Run(config.start_ns, rate, rows.rows)]
    runs = _declared_runs(config, _numbered_spans(rows, request))
    if abs(runs[-1].last_ns) > LATEST_NS:
        raise request.error("its samples run past the year 2262")
    return runs


def _stamped_runs(rows: Rows, config: Config, request: Request) -> list[Run]:
    """None if stamps are missing. The first one stands for the start time."""
    with Scratch(1, np.int64) as times:
        previous, elapsed = None, 0.0
        for indices in rows.indices():
            stamps = indices[:, 1]
            steps = np.diff(stamps, prepend=stamps[0] if previous is None else previous)
            if config.data_type != "ASCII":
                steps[steps < -(2**31)] += 2**32  # the counter wrapped
            ticks = elapsed + np.cumsum(steps)
            if not (np.abs(ticks) < (LATEST_NS - abs(config.start_ns)) / config.tick_ns).all():
                return []
            times.append(config.start_ns + np.rint(ticks * config.tick_ns).astype(np.int64))
            previous, elapsed = stamps[-1], ticks[-1]
        return infer_runs(times, request, config.tick_ns) if elapsed else []


def _numbered_spans(rows: Rows, request: Request) -> list[tuple[int, int]]:
    """The unbroken spans of sample numbers, counted from 0. A skipped number is a lost sample."""
    spans: list[tuple[int, int]] = []
    first, start, previous = None, 0.0, 0.0
    for indices in rows.indices():
        first = indices[0, 0] if first is None else first
        numbers = np.concatenate([[previous - 1], indices[:, 0] - first])
        steps = np.diff(numbers)
        if not ((steps >= 1) & (steps < 2**32)).all() or (steps > 1).sum() > max(1, len(steps) / 2):
            if (steps == 1).any() and not np.isin(numbers[1:][steps != 1] + first, (0, 1)).all():
                request.warn("sample numbers are out of order; rows are taken as they come")
            return [(0, rows.rows)]
        for skip in np.flatnonzero(steps > 1):
            spans.append((int(start), int(numbers[skip]) + 1))
            start = numbers[skip + 1]
        previous = numbers[-1] + 1
    return [*spans, (int(start), int(previous))]


def _declared_runs(config: Config, spans: list[tuple[int, int]]) -> list[Run]:
    """A section's first sample comes one period of its own rate after the sample before it."""
    runs: list[Run] = []
    first, anchor, anchor_ns = 0, 0, config.start_ns
    sections = [*config.sections[:-1], (config.sections[-1][0], spans[-1][1])]
    for index, (rate, end) in enumerate(sections):
        if end <= first or (index + 1 < len(sections) and sections[index + 1][0] == rate):
            continue
        for start, stop in spans:
            start, stop = max(start, first), min(stop, end)
            if start < stop:
                runs.append(Run(anchor_ns + duration_ns(start - anchor, rate), rate, stop - start))
        first, anchor, anchor_ns = end, end - 1, anchor_ns + duration_ns(end - 1 - anchor, rate)
    return runs
