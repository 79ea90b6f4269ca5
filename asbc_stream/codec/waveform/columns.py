"""Waveforms, which are coded as rows of floats, to the columns of the stream's dtype."""

from typing import Annotated, Any

import numpy as np

from asbc_stream.codec.direct import direct
from asbc_stream.codec.jit import Array, Floats2, Ints, inlined_routine, kernel
from asbc_stream.codec.modes import WAVEFORM

Shorts2 = Annotated[np.ndarray, Array(np.int16, 2)]
Words2 = Annotated[np.ndarray, Array(np.int32, 2)]
Singles2 = Annotated[np.ndarray, Array(np.float32, 2)]


def fill_columns(rows: Floats2, modes: Ints, samples: np.ndarray) -> None:
    """Copy each waveform's row to its column: by a kernel, for the usual dtypes."""
    _KERNELS.get(samples.dtype, _fill_any)(rows, modes, samples)


def _fill_any(rows: Floats2, modes: Ints, samples: np.ndarray) -> None:
    for index in np.flatnonzero(modes == WAVEFORM).tolist():
        samples[:, index] = rows[index]


@inlined_routine
def _fill(rows: Floats2, modes: Ints, samples: Any) -> None:
    for index in range(len(modes)):
        for i in range(len(samples) if modes[index] == WAVEFORM else 0):
            samples[i, index] = rows[index, i]


@kernel
def _fill_int16(rows: Floats2, modes: Ints, samples: Shorts2) -> None:
    _fill(rows, modes, samples)


@kernel
def _fill_int32(rows: Floats2, modes: Ints, samples: Words2) -> None:
    _fill(rows, modes, samples)


@kernel
def _fill_float32(rows: Floats2, modes: Ints, samples: Singles2) -> None:
    _fill(rows, modes, samples)


@kernel
def _fill_float64(rows: Floats2, modes: Ints, samples: Floats2) -> None:
    _fill(rows, modes, samples)


_KERNELS: dict[np.dtype, Any] = {
    np.dtype(np.int16): direct(_fill_int16),
    np.dtype(np.int32): direct(_fill_int32),
    np.dtype(np.float32): direct(_fill_float32),
    np.dtype(np.float64): direct(_fill_float64),
}
