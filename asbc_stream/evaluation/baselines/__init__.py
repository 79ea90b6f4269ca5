"""The codecs that the paper compares, and two peers, each for one channel.

Each is a frozen set of settings whose `encode` writes real bytes and whose `decode` reads nothing
else. The settings and the record's length reach the decoder free of charge, with no framing.
"""

from typing import NamedTuple, Protocol

import numpy as np


class Payload(NamedTuple):
    """`values` is the paper's count: the numbers kept, with a complex one counted once."""

    data: bytes
    values: float


class Baseline(Protocol):
    def encode(self, x: np.ndarray) -> Payload: ...

    def decode(self, data: bytes, length: int) -> np.ndarray: ...
