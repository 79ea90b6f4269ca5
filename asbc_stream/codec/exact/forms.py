"""The ways to write real values as integers of at most 32 bits, and to get them back exactly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.closing import Grid

BINARY, DECIMAL, GRID, SINGLE_BITS, DOUBLE_BITS, FORMS = range(6)
MOST_DECIMALS = 15
MOST_EXPONENT = 1100
INTEGER_LIMIT = 2.0**32
GLANCE = 16  # values tried first, to turn most forms down cheaply


class Form(NamedTuple):
    kind: int = BINARY
    exponent: int = 0  # of two for BINARY, of a tenth for DECIMAL

    @property
    def planes(self) -> int:
        return 2 if self.kind == DOUBLE_BITS else 1


def to_integers(values: np.ndarray, last: Form | None, grid: Grid) -> tuple[Form, np.ndarray]:
    """The last form if it still fits, or else the first that does, and integers [plane, sample]."""
    with np.errstate(all="ignore"):
        for form in _candidates(values, last, grid):
            if (
                _fits(values[:GLANCE], form, grid) is not None
                and (planes := _fits(values, form, grid)) is not None
            ):
                return form, planes
    words = values.astype(np.float64 if values.dtype.kind == "f" else np.int64).view(np.int64)
    return Form(DOUBLE_BITS), np.array([words >> 32, words & 0xFFFFFFFF])


def from_integers(planes: np.ndarray, form: Form, grid: Grid, dtype: np.dtype) -> np.ndarray:
    """Each form takes single IEEE operations, which give the same result on every machine."""
    integers = planes[0]
    with np.errstate(all="ignore"):
        if form.kind == DOUBLE_BITS:
            words = integers << 32 | planes[1] & 0xFFFFFFFF
            return (words.view(np.float64) if dtype.kind == "f" else words).astype(dtype)
        if form.kind == SINGLE_BITS:
            return _in_order(integers.astype(np.int32)).view(np.float32).astype(dtype)
        if form.kind == GRID:
            return (grid.scale * integers + grid.offset).astype(dtype)
        if form.kind == DECIMAL:
            return (integers / float(10 ** min(abs(form.exponent), MOST_DECIMALS))).astype(dtype)
        return np.ldexp(
            integers.astype(float), min(max(form.exponent, -MOST_EXPONENT), MOST_EXPONENT)
        ).astype(dtype)


def _candidates(values: np.ndarray, last: Form | None, grid: Grid) -> Iterator[Form]:
    if last is not None and last.kind < SINGLE_BITS:
        yield last
    floating = values.dtype.kind == "f"
    if floating and grid.scale:
        yield Form(GRID)
    fractions, exponents = np.frexp(values[values != 0].astype(float))
    digits = np.ldexp(fractions, 53).astype(np.int64)
    lowest = exponents - 54 + np.frexp(digits & -digits)[1]
    binary = Form(BINARY, int(lowest.min()) if len(lowest) else 0)
    width = int(exponents.max()) - binary.exponent if len(lowest) else 0
    if floating:  # a decimal form is only worth having if its integers are smaller
        yield from (
            Form(DECIMAL, d)
            for d in range(1, MOST_DECIMALS + 1)
            if 10**d < 2.0 ** min(-binary.exponent, 64)
        )
    if width <= 32:
        yield binary if len(values) >= GLANCE or binary.exponent < 0 or floating else Form()
    if floating:
        yield Form(SINGLE_BITS)


def _fits(values: np.ndarray, form: Form, grid: Grid) -> np.ndarray | None:
    if form.kind == SINGLE_BITS:
        scaled = _in_order(values.astype(np.float32).view(np.int32)).astype(float)
    elif form.kind == GRID:
        scaled = (values.astype(float) - grid.offset) / grid.scale
    elif form.kind == DECIMAL:
        scaled = values.astype(float) * float(10**form.exponent)
    else:
        scaled = np.ldexp(values.astype(float), -form.exponent)
    if not np.abs(scaled).max() < INTEGER_LIMIT:
        return None
    planes = np.rint(scaled).astype(np.int64)[None]
    back = from_integers(planes, form, grid, values.dtype)
    return planes if back.tobytes() == values.tobytes() else None


def _in_order(words: np.ndarray) -> np.ndarray:
    """Float bits to integers in the floats' own order, or back."""
    return words ^ (words >> 31 & 0x7FFFFFFF)
