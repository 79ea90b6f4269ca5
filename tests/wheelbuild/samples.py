"""Kernels that take and return every kind of value."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from asbc_stream.codec.jit import Array, Complexes3, Floats, Ints2, bit_length, kernel

TALLY = np.dtype([("count", np.int64), ("total", np.float64)], align=True)


class Inner(NamedTuple):
    grid: Ints2
    gain: float


class Outer(NamedTuple):
    tallies: Annotated[np.ndarray, Array(TALLY)]
    inner: Inner
    span: tuple[int, int]


@kernel
def tally(outer: Outer, cube: Complexes3, turn: complex, negate: bool) -> tuple:
    for row in range(*outer.span):
        outer.tallies[row].count = bit_length(outer.inner.grid[row, 1])
        outer.tallies[row].total = math.ldexp(outer.inner.gain, row)
    return cube[1, 2, 3] * turn, (not negate, np.int32(-cube.size)), math.frexp(outer.inner.gain)


@kernel
def multiply_add(a: Floats, b: float, c: float) -> None:
    if not len(a):
        raise ValueError("nothing to add to")
    for index in range(len(a)):
        a[index] = a[index] * b + c
