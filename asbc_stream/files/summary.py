"""What a file holds, for `asbc info`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel, uncoded_bits
from asbc_stream.codec import Header, Timeline, detect_line_frequency
from asbc_stream.dates import format_time
from asbc_stream.files.native.container import play
from asbc_stream.files.reader import follows_gap, format_name, input_files, read, read_origin
from asbc_stream.files.reading.request import Progress, Request
from asbc_stream.origin import Origin, Wiring
from asbc_stream.timebase import NS_PER_SECOND

_LISTED = 1000  # gaps and rates; any more are only counted


@dataclass(slots=True)
class Tally:
    """The extent of a recording, added up piece by piece."""

    samples: int = 0
    raw_bits: int = 0
    start_ns: int = 0
    end_ns: int = 0
    gap_count: int = 0
    gaps: list[tuple[int, int]] = field(default_factory=list)
    rates: dict[float, None] = field(default_factory=dict)
    _rate: float = 0.0
    _layout: tuple[tuple[Channel, ...], np.dtype] | None = None
    _row_bits: int = 0

    def add(self, start_ns: int, end_ns: int, rows: int, form: Block | Header) -> None:
        if not self.samples:
            self.start_ns = start_ns
        elif follows_gap(self.end_ns, self._rate, start_ns, form.rate):
            self.gap_count += 1
            if len(self.gaps) < _LISTED:
                self.gaps.append((self.end_ns, start_ns))
        if len(self.rates) < _LISTED:
            self.rates[form.rate] = None
        layout = form.channels, _dtype(form)
        if layout != self._layout:
            self._layout = layout
            self._row_bits = sum(uncoded_bits(channel, layout[1]) for channel in form.channels)
        self.samples += rows
        self.raw_bits += rows * self._row_bits
        self.end_ns, self._rate = end_ns, form.rate

    def counted(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The blocks, each added as it passes."""
        for block in blocks:
            self.add(block.start_ns, block.end_ns, len(block), block)
            yield block

    def ratio(self, coded_bytes: int) -> float:
        return self.raw_bits / 8 / coded_bytes


def _dtype(form: Block | Header) -> np.dtype:
    return form.samples.dtype if isinstance(form, Block) else form.dtype


def summarise(path: Path, progress: Progress, **reading: Any) -> dict[str, Any]:
    """Plain data, ready for JSON. An .asbc file's frames are counted without being decoded."""
    blocks, tally = read(path, progress=progress, **reading), Tally()
    size = sum(file.stat().st_size for file in input_files(path))
    form: Block | Header
    if format_name(path) == "asbc" and not (reading.get("channels") or reading.get("rate")):
        form, frames = _count_frames(Request(path, progress=progress), tally)
        extra = {"frames": frames, "latency": form.latency, "bitrate": form.bitrate}
        extra["ratio"] = tally.ratio(size)
        line_frequency, origin = form.line_frequency, read_origin(path)
    else:
        counted = tally.counted(blocks)
        form = next(counted)
        missing = _missing(form) + sum(map(_missing, counted))
        extra = {"missing_values": missing}
        known, origin = form.line_frequency, form.origin
        line_frequency = detect_line_frequency(form.samples, form.rate) if known is None else known
    bounds = form.bounds or (None,) * len(form.channels)
    origin = origin or Origin()
    wiring = origin.wiring_of([channel.name for channel in form.channels])
    return {
        "version": 1,
        "format": format_name(path),
        "bytes": size,
        "station": origin.station,
        "device": origin.device,
        "trigger": origin.trigger_ns and format_time(origin.trigger_ns),
        "time_quality": form.time_quality,
        "clock_code": origin.clock_code,
        "samples": tally.samples,
        "dtype": _dtype(form).name,
        "rate": form.rate,
        "rates": list(tally.rates),
        "line_frequency": line_frequency,
        "start": format_time(tally.start_ns),
        "end": format_time(tally.end_ns),
        "start_ns": tally.start_ns,
        "end_ns": tally.end_ns,
        "seconds": (tally.end_ns - tally.start_ns) / NS_PER_SECOND,
        "gap_count": tally.gap_count,
        "gaps": [{"start_ns": start_ns, "end_ns": end_ns} for start_ns, end_ns in tally.gaps],
        **extra,
        "channels": [_describe(*each) for each in zip(form.channels, bounds, wiring, strict=True)],
    }


def _missing(block: Block) -> int:
    return int(np.count_nonzero(~np.isfinite(block.samples)))


def _count_frames(request: Request, tally: Tally) -> tuple[Header, int]:
    timeline, first, frames = Timeline(), None, 0
    for info in play(request, timeline):
        frames += 1
        if info and info.samples and timeline.header:
            first = first or timeline.header
            tally.add(info.start_ns, info.end_ns, info.samples, timeline.header)
    if first is None:
        raise request.error("holds no samples")
    return first, frames


def _describe(channel: Channel, bound: Bound | None, wiring: Wiring | None) -> dict[str, Any]:
    transformer = None
    if wiring and wiring.primary != wiring.secondary:
        side = "primary" if wiring.side == "P" else "secondary"
        transformer = f"{wiring.primary:g}:{wiring.secondary:g}, {side} values"
    return {
        "name": channel.name,
        "unit": channel.unit,
        "kind": channel.kind,
        "phase": channel.phase,
        "scale": channel.scale,
        "offset": channel.offset,
        "transformer": transformer,
        "bound": None if bound is None else str(bound),
    }
