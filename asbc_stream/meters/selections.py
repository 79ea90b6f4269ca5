"""Fewer of a QualityMeter's readings."""

import re
from dataclasses import replace
from functools import lru_cache

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.limits import MAX_CHANNELS
from asbc_stream.meters.intervals import CURRENT_BOUND

_HARMONIC = re.compile(r".* h(\d+)", re.DOTALL)
_DETAIL = re.compile(r".* h\d+|I unbalance.*|V zero sequence.*", re.DOTALL)


def headline(block: Block) -> Block:
    """With no harmonics or lesser unbalances, and of a current only its RMS."""
    return _with_columns(block, _headline(block.channels))


def within_limit(block: Block) -> Block:
    """Without the highest harmonics, if a stream could not hold them all."""
    if len(block.channels) <= MAX_CHANNELS:
        return block
    orders = [int(m[1]) if (m := _HARMONIC.fullmatch(c.name)) else 0 for c in block.channels]
    too_high = max(1, sorted(orders)[MAX_CHANNELS])
    kept = [column for column, order in enumerate(orders) if order < too_high]
    return _with_columns(block, [*kept[:-1][: MAX_CHANNELS - 1], kept[-1]])  # FLAG is the last


@lru_cache(maxsize=16)
def _headline(channels: tuple[Channel, ...]) -> list[int]:
    currents = [c.name.removesuffix("rms") for c in channels if c.bound is CURRENT_BOUND]
    left_out = {name + reading for name in currents for reading in ("min", "max", "thd")}
    return [
        column
        for column, channel in enumerate(channels)
        if channel.name not in left_out and not _DETAIL.fullmatch(channel.name)
    ]


def _with_columns(block: Block, columns: list[int]) -> Block:
    channels = tuple(block.channels[column] for column in columns)
    return replace(block, samples=block.samples[:, columns], channels=channels)
