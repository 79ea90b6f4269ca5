"""A block's channels as real numbers with names of their own, which is all a dashboard takes."""

from functools import lru_cache

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel


@lru_cache(maxsize=256)
def labels(channels: tuple[Channel, ...]) -> tuple[tuple[str, str], ...]:
    """Each column's name and unit. A phasor gives its magnitude, then `NAME angle` in degrees."""
    units: dict[str, str] = {}
    for number, channel in enumerate(channels, 1):
        parts = [("", channel.unit), *[(" angle", "deg")] * (channel.kind == "phasor")]
        for suffix, unit in parts:
            name = (channel.name.strip() or f"ch{number}") + suffix
            while name in units:
                name += f" ({number})"
            units[name] = unit
    return tuple(units.items())


def values(block: Block) -> np.ndarray:
    """Shaped (n, columns), to go with `labels`."""
    columns = []
    for channel, column in zip(block.channels, block.samples.T, strict=True):
        phasor = channel.kind == "phasor"
        columns += [np.abs(column), np.angle(column, deg=True)] if phasor else [column.real]
    return np.column_stack(columns).astype(float)
