"""Arrays of records, which let kernels keep named numbers from one call to the next."""

from typing import Any

import numpy as np

from asbc_stream.codec.jit import Array

Record = Any  # one item of such an array


def record_dtype(ints: str, floats: str = "") -> np.dtype:
    fields = [(name, "i8") for name in ints.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields, align=True)


def records(dtype: np.dtype, dimensions: int = 1) -> Array:
    """What annotates a contiguous array of them."""
    return Array(dtype, dimensions)
