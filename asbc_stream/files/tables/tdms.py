"""NI's TDMS: the channels of one group that share a length and a rate."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.extras import require
from asbc_stream.files.reading.request import Request
from asbc_stream.files.tables.columns import column_blocks
from asbc_stream.files.tables.headings import parse_heading
from asbc_stream.files.tables.notes import Notes

_FIRST_DATE = np.datetime64("1971")  # LabVIEW writes 1904 where there was no clock


class _Remarks(logging.Handler):
    """The library logs what it mends, such as a file that was cut short."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.lines[record.getMessage()[:200]] = None


def read_blocks(request: Request) -> Iterator[Block]:
    nptdms = require("nptdms", "formats", "reading TDMS")
    remarks, log = _Remarks(), logging.getLogger("nptdms")
    log.addHandler(remarks)
    try:
        with request.blaming("TDMS"), request.path.open("rb") as file:
            yield from _blocks(nptdms.TdmsFile.open(file), request)
    finally:
        log.removeHandler(remarks)
    for line in list(remarks.lines)[:3]:
        request.warn(line)


def _blocks(tdms: Any, request: Request) -> Iterator[Block]:
    groups = {group.name: group for group in tdms.groups() if _signals(group)}
    if not groups:
        return
    names = sorted(groups, key=lambda name: -len(_signals(groups[name])[0]))
    group = groups[request.choose(names, "group")]
    channels = _signals(group)
    if len(channels[0]) > request.path.stat().st_size:
        raise request.error(f"declares {len(channels[0]):,} samples, which it cannot hold")
    if others := [c.name for c in group.channels() if not any(c is kept for kept in channels)]:
        request.warn(f"channels of another length or rate are left out: {', '.join(others)[:200]}")
    headings = [parse_heading(c.name, str(c.properties.get("unit_string", ""))) for c in channels]
    timing = channels[0].properties
    settings = {"dt": timing.get("wf_increment"), "t0": timing.get("wf_start_offset")}
    pairs = [
        *settings.items(),
        *(p for o in (channels[0], group, tdms) for p in o.properties.items()),
    ]
    notes = Notes([key, str(value)] for key, value in pairs if value is not None)
    start = timing.get("wf_start_time")
    dated = isinstance(start, np.datetime64) and start > _FIRST_DATE
    shift_ns = int(start.astype("datetime64[ns]").astype(np.int64)) if dated else 0
    for block in column_blocks(headings, channels, notes, request):
        if block.start_ns < shift_ns / 2:  # unless a channel or the notes gave the date
            block = replace(block, start_ns=block.start_ns + shift_ns)
        yield block


def _signals(group: Any) -> list[Any]:
    """The longest channels."""
    usable = [c for c in group.channels() if len(c) and c.dtype.kind in "biufM"]
    forms = [(len(channel), channel.properties.get("wf_increment")) for channel in usable]
    longest = max(forms, key=lambda form: (form[0], forms.count(form)), default=(0, None))
    return [
        channel
        for channel, (rows, period) in zip(usable, forms, strict=True)
        if rows == longest[0] and period in (None, longest[1])
    ]
