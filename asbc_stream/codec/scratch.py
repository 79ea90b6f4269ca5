"""Working space, lent for one frame at a time.

Streams of one shape use the same arrays in turn, which keeps them in the processor's cache. There
are only as many sets as frames were ever coded at once, by different threads.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np

Space = TypeVar("Space")

MOST_SPACES = 32
CACHE_LINE_BYTES = 64

_idle: list["Scratch"] = []  # pop and append are atomic


class Scratch:
    def __init__(self) -> None:
        self._made = lru_cache(maxsize=MOST_SPACES)(lambda make, *shape: make(*shape))

    def get(self, make: Callable[..., Space], *shape: int) -> Space:
        """What `make(*shape)` gave before, as it was left; or else a new one."""
        return self._made(make, *shape)

    def __enter__(self) -> "Scratch":
        return self

    def __exit__(self, *_problem: object) -> None:
        _idle.append(self)


def borrow_scratch() -> Scratch:
    try:
        return _idle.pop()
    except IndexError:
        return Scratch()


def aligned_zeros(*shape: int) -> np.ndarray:
    """Floats from the start of a cache line. A vector that straddles two takes twice as long."""
    size = 8 * math.prod(shape)
    spare = np.zeros(size + CACHE_LINE_BYTES, np.uint8)
    start = -spare.__array_interface__["data"][0] % CACHE_LINE_BYTES
    return spare[start : start + size].view(float).reshape(shape)
