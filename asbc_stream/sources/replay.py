"""A recording as a source: shifted to the present if asked, and looped without a seam."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from asbc_stream.block import Block, TimeQuality
from asbc_stream.codec.line_frequency import with_line_frequency
from asbc_stream.files import read
from asbc_stream.origin import Origin
from asbc_stream.sources.pacing import PacedSource, present_ns
from asbc_stream.sources.settings import ReplaySettings
from asbc_stream.timebase import duration_ns, samples_in


def open_replay(settings: ReplaySettings, tick: float) -> PacedSource:
    """Reads the first block now, so that a bad file is known before anything else starts."""
    blocks = with_line_frequency(_read(settings))
    first = next(blocks)
    on_the_clock = settings.timestamps == "now" and settings.speed == 1
    passes = _passes(settings, first, blocks)
    return PacedSource(passes, tick, settings.speed, on_the_clock, movable=on_the_clock)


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
    moved: TimeQuality = "host" if origin_ns and settings.speed == 1 else "unknown"
    line_frequency = first.line_frequency
    looped = 0  # samples, so that the rounding of each pass to nanoseconds does not add up
    while True:
        shift_ns, end_ns = origin_ns + duration_ns(looped, first.rate), first.end_ns
        for block in blocks:
            end_ns = max(end_ns, block.end_ns)
            if block.line_frequency is not None:
                line_frequency = block.line_frequency
            yield replace(
                block.moved(shift_ns),
                line_frequency=line_frequency,
                time_quality=moved if shift_ns else block.time_quality,
                origin=_moved(block.origin, origin_ns),
            )
        if not settings.loop:
            return
        looped += samples_in(end_ns - first.start_ns, first.rate)
        blocks = _read(settings)


def _moved(origin: Origin | None, by_ns: int) -> Origin | None:
    """The trigger is that of the first pass: a new one each time would cost a new header."""
    if by_ns and origin and origin.trigger_ns is not None:
        return Origin(trigger_ns=origin.trigger_ns + by_ns).over(origin)
    return origin
