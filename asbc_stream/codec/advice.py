"""Finds bounds that lie below a channel's noise, where most bytes go on describing that noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.codec import tolerance
from asbc_stream.codec.floors import auto_floors
from asbc_stream.codec.header import Header
from asbc_stream.codec.noise import HEADROOM, PEAK_FACTOR, noise_and_level, rounded_up
from asbc_stream.coding import Coding

DEAD = 0.25  # noise above this share of a channel's RMS: no relative bound is of use
_MOST_WARNINGS = 4  # more channels than this are only counted


@dataclass(frozen=True, slots=True)
class NoiseAdvice:
    """One channel whose bound is below its noise. `str()` is a line for the user."""

    index: int
    channel: Channel
    bound: Bound
    noise: float  # RMS, in the channel's unit
    suggested: Bound

    def __str__(self) -> str:
        least = self.suggested.floor
        floor = f" with floor {rounded_up(least):g}" if least else ""
        unit = "".join(filter(str.isprintable, self.channel.unit))
        noise = f"{self.noise:.3g} {unit}".strip()
        return (
            f"{self.channel.name!r}: {self.bound} lies below the channel's noise ({noise} RMS), "
            f"so bytes go on noise; {self.suggested}{floor} would clear it"
        )


def noise_advice(
    block: Block, line_frequency: float, bounds: Sequence[Bound | None]
) -> list[NoiseAdvice]:
    """Advice for each channel whose bound lies below its noise, from a second or so of signal.

    `line_frequency` is 0 for baseband data. `bounds` has one entry a channel, as in a stream's
    header. Lossless and unbounded channels, and a block too short to tell, get no advice.
    """
    advice = []
    noises, levels = noise_and_level(block, line_frequency)
    for index, (channel, bound) in enumerate(zip(block.channels, bounds, strict=True)):
        noise = float(noises[index])
        if bound is None or bound.kind == "lossless" or channel.kind == "status" or not noise > 0:
            continue
        if suggested := _clearing(bound, noise, float(levels[index])):
            advice.append(NoiseAdvice(index, channel, bound, noise, suggested))
    return advice


def noise_warnings(block: Block, header: Header, coding: Coding) -> list[str]:
    """Lines for the user about a stream that starts with `block`, under this header."""
    if floors := auto_floors(header, coding):
        header = replace(header, floors=floors.for_frame(block.samples))
    advice = noise_advice(block, header.line_frequency, header.bounds)
    lines = [str(item) for item in advice[:_MOST_WARNINGS]]
    if more := len(advice) - len(lines):
        lines.append(f"the bound is below the noise of {more} more; `asbc compare` shows each")
    if not floors and any(item.suggested.floor != item.bound.floor for item in advice):
        lines.append(
            '`--floor auto`, or floor = "auto" in the settings, finds such floors by itself'
        )
    return lines


def _clearing(bound: Bound, noise: float, level: float) -> Bound | None:
    """A bound of the same kind that clears the noise, or None if this one does."""
    reach = noise * (PEAK_FACTOR if bound.kind in ("max_error", "tve") else 1)
    if not math.isfinite(HEADROOM * reach + level):
        return None
    if bound.kind in ("rmse", "max_error"):
        return replace(bound, value=rounded_up(HEADROOM * reach)) if bound.value < reach else None
    fraction = tolerance.fraction(bound)
    level = max(level, bound.floor or 0.0)
    if fraction * level >= reach:
        return None
    if reach > DEAD * level:
        return replace(bound, floor=rounded_up(HEADROOM * reach / max(fraction, 1e-30)))
    needed = HEADROOM * reach / level
    in_its_terms = rounded_up(needed) if bound.kind == "tve" else math.ceil(20 * np.log10(needed))
    return replace(bound, value=in_its_terms)
