"""A block through this package's own encoder and decoder."""

from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.bounds import Bound
from asbc_stream.codec import Decoder, Encoder
from asbc_stream.coding import Coding


class RoundTrip(NamedTuple):
    """`bits` counts every frame, the header and key frames included."""

    samples: np.ndarray
    bits: int
    bounds: tuple[Bound | None, ...]


def round_trip(block: Block, coding: Coding) -> RoundTrip:
    encoder, decoder = Encoder.for_block(block, coding), Decoder()
    frames = encoder.push(block) + encoder.flush()
    samples = np.concatenate([piece.samples for frame in frames for piece in decoder.push(frame)])
    assert decoder.header is not None
    return RoundTrip(samples, 8 * sum(map(len, frames)), decoder.header.bounds)
