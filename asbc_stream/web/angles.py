"""A phasor's angle, as one more channel that the timeline can draw."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.meters.labels import label

ANGLE_SIGN = "∠"


@lru_cache(maxsize=256)
def angle_channels(channels: tuple[Channel, ...]) -> dict[int, Channel]:
    """By the column of each phasor."""
    return {
        column: Channel(label(ANGLE_SIGN + each.name), "°", "angle", phase=each.phase)
        for column, each in enumerate(channels)
        if each.kind == "phasor"
    }


def with_angles(block: Block) -> Block:
    """They follow its own channels. A phasor of size 0 has none."""
    if not (angles := angle_channels(block.channels)):
        return block
    phasors = block.samples[:, list(angles)]
    degrees = np.where(phasors == 0, np.nan, np.angle(phasors, deg=True))
    samples = np.hstack([block.samples, degrees])
    return replace(block, samples=samples, channels=(*block.channels, *angles.values()))
