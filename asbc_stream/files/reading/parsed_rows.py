"""Parsed rows of a text file, kept on disk so that it is parsed once but read twice."""

import tempfile
from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from asbc_stream.files.reading.request import block_rows


class Scratch:
    """An array of (rows, width) that grows at its end. Append everything, then read."""

    def __init__(self, width: int, dtype: DTypeLike) -> None:
        self.rows = 0
        self._width, self._dtype = width, np.dtype(dtype)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def append(self, rows: np.ndarray) -> None:
        self._file.write(rows.astype(self._dtype, copy=False).tobytes())
        self.rows += len(rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = np.empty((min(stop, self.rows) - start, self._width), self._dtype)
        self._file.seek(start * self._width * self._dtype.itemsize)
        self._file.readinto(rows.view(np.uint8).data)
        return rows

    def chunks(self) -> Iterator[np.ndarray]:
        step = block_rows(self._width)
        return (self.read(row, row + step) for row in range(0, self.rows, step))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
