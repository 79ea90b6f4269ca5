"""A COMTRADE record as Blocks: analog channels as a·x + b, then status channels as 0 or 1."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel, ChannelKind
from asbc_stream.files.comtrade import CLOCK_CODES, companion
from asbc_stream.files.comtrade.config import Config, parse_config
from asbc_stream.files.comtrade.data import AsciiRows, BinaryRows, Rows
from asbc_stream.files.comtrade.timing import find_runs
from asbc_stream.files.description import Description
from asbc_stream.files.reading.extent import with_kinds
from asbc_stream.files.reading.parsed_rows import Scratch
from asbc_stream.files.reading.request import Request
from asbc_stream.files.text import detect_encoding
from asbc_stream.origin import Origin

_MAX_HEAD_BYTES = 1 << 22  # far more than the configuration of the most channels takes
_KINDS: dict[str, ChannelKind] = {"hz": "frequency", "hz/s": "rocof"}
_MARKER = r"^[ \t]*-{3,} *file +type *: *"
_SECTION = re.compile(r"^.{0,3}?-+ *file +type[ :]*(\w+).*$", re.I | re.M)
_DATA_SECTION = re.compile(_MARKER + r"DAT\b[^:\r\n]*(?:: *(\d{1,19}))?.*\n", re.I | re.M)


class _Data(NamedTuple):
    """Where the rows are."""

    path: Path
    encoding: str
    offset: int = 0
    lines_before: int = 0
    size: int | None = None


def read_blocks(request: Request) -> Iterator[Block]:
    config, data = _locate(request)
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
        runs = find_runs(rows, config, request)
        channels, share = _channels(config, rows), (1 - done) / rows.rows
        line_frequency, origin = config.line_frequency, config.origin
        if line_frequency and _are_reports(channels, max(r.rate for r in runs) / line_frequency):
            line_frequency, origin = 0.0, Origin(nominal_hz=line_frequency).over(origin)
        qualities = {code: quality for quality, code in CLOCK_CODES.items()}
        quality = qualities.get(0xF if config.clock_code is None else config.clock_code, "unknown")
        note = Description(1, channels, line_frequency, runs, quality, origin)
        for block in with_kinds(note.blocks(_values(rows, config))):
            yield block
            done += len(block) * share
            request.progress(done)


def _are_reports(channels: tuple[Channel, ...], per_cycle: float) -> bool:
    """Too slow for a waveform: RMS values or phasors. A PMU may report four times a cycle."""
    angles = any(channel.unit.lower().startswith(("deg", "rad")) for channel in channels)
    return per_cycle <= (4 if angles else 2)


def read_origin(request: Request) -> Origin:
    return _locate(request)[0].origin


def _locate(request: Request) -> tuple[Config, _Data]:
    return _combined(request) if request.path.suffix.lower() == ".cff" else _pair(request)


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
        if kind := _KINDS.get(analog.unit.lower()):
            channel = replace(channel, kind=kind)
        if on_grid and analog.a:
            channel = replace(channel, scale=analog.a, offset=analog.b)
        channels.append(channel)
    return (*channels, *(Channel(s.name, kind="status", phase=s.phase) for s in config.status))


def _values(rows: Rows, config: Config) -> Iterator[np.ndarray]:
    a, b = np.array([(analog.a, analog.b) for analog in config.analog]).reshape(-1, 2).T
    unscaled = config.data_type == "FLOAT32" and (a == 1).all() and not b.any()
    for values in rows.values():
        with np.errstate(over="ignore"):
            values[:, : len(a)] *= a
            values[:, : len(a)] += b
        yield values.astype(np.float32) if unscaled else values
