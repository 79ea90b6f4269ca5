"""A recording as a source: shifted to the present if asked, and looped without a seam."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from asbc_stream.block import Block
from asbc_stream.formats import read
from asbc_stream.sources.pacing import PacedSource, present_ns
from asbc_stream.sources.settings import ReplaySettings
from asbc_stream.timebase import duration_ns, samples_in


def open_replay(settings: ReplaySettings, tick: float) -> PacedSource:
    """Reads the first block now, so that a bad file is known before anything else starts."""
    blocks = _read(settings)
    first = next(blocks)
    on_the_clock = settings.timestamps == "now" and settings.speed == 1
    return PacedSource(_passes(settings, first, blocks), tick, settings.speed, on_the_clock)


def _read(settings: ReplaySettings) -> Iterator[Block]:
    return read(
        settings.path,
        rate=settings.rate,
        channels=settings.channels,
        encoding=settings.encoding,
        stream=settings.stream,
        date_order=settings.date_order,
    )


def _passes(settings: ReplaySettings, first: Block, rest: Iterator[Block]) -> Iterator[Block]:
    origin_ns = present_ns(first.rate) - first.start_ns if settings.timestamps == "now" else 0
    blocks: Iterator[Block] = itertools.chain([first], rest)
    looped = 0  # samples, so that the rounding of each pass to nanoseconds does not add up
    while True:
        shift_ns, end_ns = origin_ns + duration_ns(looped, first.rate), first.end_ns
        for block in blocks:
            end_ns = max(end_ns, block.end_ns)
            yield _shifted(block, shift_ns)
        if not settings.loop:
            return
        looped += samples_in(end_ns - first.start_ns, first.rate)
        blocks = _read(settings)


def _shifted(block: Block, shift_ns: int) -> Block:
    gaps = tuple(
        replace(gap, start_ns=gap.start_ns + shift_ns, end_ns=gap.end_ns + shift_ns)
        for gap in block.gaps
    )
    return replace(block, start_ns=block.start_ns + shift_ns, gaps=gaps)
