"""Names, units and exact times as JSON, for formats with room for a note but no field for them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

import msgspec
import numpy as np

from asbc_stream.block import Block, TimeQuality
from asbc_stream.channel import Channel
from asbc_stream.errors import AsbcError
from asbc_stream.files.writing.staging import Run, Staging
from asbc_stream.origin import Origin
from asbc_stream.timebase import LATEST_NS, exact_rate


class Description(msgspec.Struct, omit_defaults=True):
    version: Literal[1]
    channels: tuple[Channel, ...]
    line_frequency: float | None
    runs: list[Run]
    time_quality: TimeQuality = "unknown"
    origin: Origin | None = None

    def blocks(self, chunks: Iterable[np.ndarray]) -> Iterator[Block]:
        """The rows that this describes."""
        for block in timed_blocks(chunks, self.runs, self.channels, self.line_frequency):
            yield replace(block, time_quality=self.time_quality, origin=self.origin)


def describe(staging: Staging) -> bytes:
    """The note to store beside the staged samples."""
    channels = tuple(replace(channel, bound=None) for channel in staging.channels)
    line_frequency = None if staging.line_frequency is None else float(staging.line_frequency)
    description = Description(
        1, channels, line_frequency, staging.runs(), staging.time_quality, staging.origin
    )
    return msgspec.json.encode(description, enc_hook=float)  # a scale may be a NumPy scalar


def parse_description(note: bytes | None, rows: int) -> Description | None:
    """The note, unless it is unreadable or another program has since changed the rows."""
    try:
        description = msgspec.json.decode(note or b"", type=Description)
        runs = description.runs
        sound = all(
            run.rows > 0 and exact_rate(run.rate) and abs(run.last_ns) < LATEST_NS for run in runs
        )
    except (ValueError, msgspec.DecodeError, AsbcError):
        return None
    return description if sound and sum(run.rows for run in runs) == rows else None


def timed_blocks(
    chunks: Iterable[np.ndarray],
    runs: Iterable[Run],
    channels: tuple[Channel, ...] = (),
    line_frequency: float | None = None,
) -> Iterator[Block]:
    """Cut consecutive rows into blocks at the ends of runs. The last run takes any extra rows."""
    later = iter(runs)
    run, row = next(later), 0
    following = next(later, None)
    for chunk in chunks:
        while len(chunk):
            if following and row == run.rows:
                run, row, following = following, 0, next(later, None)
            count = min(len(chunk), run.rows - row) if following else len(chunk)
            yield Block(chunk[:count], run.time_ns(row), run.rate, channels, line_frequency)
            chunk, row = chunk[count:], row + count
