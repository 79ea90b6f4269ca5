"""The rows of a COMTRADE data file, binary or ASCII, as recorded: before a·x + b."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, TextIO

import numpy as np

from asbc_stream.files.comtrade.config import DATA_TYPES, Config
from asbc_stream.files.reading.parsed_rows import Scratch
from asbc_stream.files.reading.request import Request, block_rows

NO_STAMP = 0xFFFFFFFF
_PADDING = "\x1a\0 \t\r\n"
_LARGEST_FLOAT = 3.4e38  # recorders mark a missing FLOAT32 with the type's extreme
_EMPTY_FIELD = re.compile(r"(?:^|(?<=,))[ \t]*(?=,|$)", re.M)


def row_type(data_type: str, analog: int, status: int) -> np.dtype:
    """One binary row. Status channels are packed 16 to a word, lowest bit first."""
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", DATA_TYPES[data_type], (analog,)),
            ("status", "u1", (2 * -(-status // 16),)),
        ]
    )


class BinaryRows:
    """The rows from the file's position on, `size` bytes of them if that is known."""

    def __init__(self, file: BinaryIO, size: int | None, config: Config, request: Request) -> None:
        self._file, self._config, self._offset = file, config, file.tell()
        self._type = row_type(config.data_type, len(config.analog), len(config.status))
        self.on_grid = [config.data_type != "FLOAT32"] * len(config.analog)
        present = os.fstat(file.fileno()).st_size - self._offset
        present = min(size or present, present)
        self.rows = present // self._type.itemsize
        self._check_layout(present, request)
        self._drop_tail()
        self._unsigned = self._find_unsigned(request)
        file.seek(self._offset + self.rows * self._type.itemsize)
        stray = present - self.rows * self._type.itemsize
        if file.read(min(stray, 1 << 16)).strip(_PADDING.encode()):
            request.warn(f"{stray:,} stray bytes after the last whole sample are ignored")

    def indices(self) -> Iterator[np.ndarray]:
        """Sample numbers and stamps, as two columns. A missing stamp is NaN."""
        for rows in self._chunks():
            stamps = np.where(rows["stamp"] == NO_STAMP, np.nan, rows["stamp"])
            yield np.column_stack([rows["number"], stamps])

    def values(self) -> Iterator[np.ndarray]:
        """Analog then status channels, as float64. A missing value is NaN."""
        analog, status = len(self._config.analog), len(self._config.status)
        for rows in self._chunks():
            values = np.empty((len(rows), analog + status))
            with np.errstate(invalid="ignore"):  # signalling NaNs
                values[:, :analog] = rows["analog"]
            values[:, analog:] = np.unpackbits(rows["status"], 1, status, "little")
            values[:, :analog][self._missing(rows["analog"])] = np.nan
            for column in self._unsigned:
                values[:, column] = rows["analog"][:, column].astype(np.uint16)
            yield values

    def _missing(self, counts: np.ndarray) -> np.ndarray:
        if counts.dtype.kind == "f":
            return ~(np.abs(counts) < _LARGEST_FLOAT)
        missing = counts == np.iinfo(counts.dtype).min
        if self._config.is_1991:
            # That revision's marker is 0xFFFF, which is also the ordinary count -1.
            least = np.array([channel.least for channel in self._config.analog])
            return (missing | (counts == -1)) & (counts < least)
        return missing

    def _read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(self._offset + start * self._type.itemsize)
        return np.frombuffer(self._file.read((stop - start) * self._type.itemsize), self._type)

    def _chunks(self, start: int = 0) -> Iterator[np.ndarray]:
        step = block_rows(len(self._config.analog) + len(self._config.status))
        for row in range(start, self.rows, step):
            yield self._read(row, min(self.rows, row + step))

    def _check_layout(self, present: int, request: Request) -> None:
        """With the wrong row size every value is rubbish, and the sample numbers show it."""
        rows = min(self.rows, self._config.declared or self.rows, 9)
        steps = np.diff(self._read(0, rows)["number"])
        if len(steps) and (steps == 1 << 24).all():
            raise request.error("the data are big-endian; COMTRADE puts the low byte first")
        exact = present == self._config.declared * self._type.itemsize
        if len(steps) > 1 and not exact and not (steps == 1).any() and np.ptp(steps):
            raise request.error(
                f"the data are not {self._config.data_type} rows of {self._type.itemsize} bytes, "
                "as the configuration says: do the two files belong together?"
            )

    def _find_unsigned(self, request: Request) -> list[int]:
        """Channels declared to run from 0 to 65535, whose counts are smoother when read so."""
        declared = [(channel.least, channel.most) for channel in self._config.analog]
        columns = [i for i, span in enumerate(declared) if span in ((0, 65534), (0, 65535))]
        if self._config.data_type != "BINARY" or not columns:
            return []
        gain = np.zeros(len(columns))
        for rows in self._chunks():
            counts = rows["analog"][:, columns].astype(np.int32)
            jumps = np.abs(np.diff(counts, axis=0)) - np.abs(np.diff(counts & 0xFFFF, axis=0))
            gain += jumps.sum(axis=0)
        if gain.sum() <= 0:
            return []
        request.warn("counts declared from 0 to 65535 are read as unsigned, unlike the standard's")
        return columns

    def _drop_tail(self) -> None:
        """Rows past the declared end count as long as their numbers go on. Padding never does."""
        row = self._config.declared
        if 0 < row < self.rows:
            number = int(self._read(row - 1, row)["number"][0])
            for rows in self._chunks(row):
                broken = np.flatnonzero(rows["number"] != number + 1 + np.arange(len(rows)))
                if len(broken):
                    self.rows = row + int(broken[0])
                    break
                row, number = row + len(rows), number + len(rows)
        while self.rows > 1:
            start = max(1, self.rows - block_rows(self._type.itemsize))
            tail = self._read(start, self.rows).tobytes()
            kept = -(-len(tail.rstrip(b"\x1a\0")) // self._type.itemsize)
            self.rows = start + kept
            if kept:
                padded = tail[: kept * self._type.itemsize + 1].endswith(b"\x1a" * 3)
                self.rows -= padded  # a row that was cut, and that padding made whole
                break


class AsciiRows:
    """The same for text, which is parsed at once into `scratch`."""

    def __init__(
        self, file: TextIO, skipped: int, scratch: Scratch, config: Config, request: Request
    ) -> None:
        self._scratch, self._config, self._request = scratch, config, request
        self._analog = slice(2, 2 + len(config.analog))
        self._width = self._analog.stop + len(config.status)
        self._fault: str | None = None
        self._stray = 0
        self.on_grid = np.ones(len(config.analog), bool)
        size = os.fstat(file.fileno()).st_size
        lines = islice(enumerate(request.lines(file), 1), skipped, None)
        while chunk := list(islice(lines, block_rows(4 * self._width))):
            rows = self._parse(chunk)
            counts = rows[:, self._analog]
            counts[self._missing(counts)] = np.nan
            self.on_grid &= ~(counts % 1 > 0).any(axis=0)
            scratch.append(rows)
            request.progress(file.buffer.tell() / size / 2)
        self.rows = scratch.rows
        if self._fault and (not self.rows or (self._stray > 1 and self.rows < config.declared)):
            raise request.error(self._fault)
        if self._fault:
            request.warn(f"{self._fault}; the data end before it")

    def indices(self) -> Iterator[np.ndarray]:
        return (rows[:, :2] for rows in self._scratch.chunks())

    def values(self) -> Iterator[np.ndarray]:
        return (rows[:, 2:].copy() for rows in self._scratch.chunks())

    def _missing(self, counts: np.ndarray) -> np.ndarray:
        """99999 (999999 in 1991) marks a missing value, unless the declared range goes past it."""
        most = np.array([channel.most for channel in self._config.analog])
        missing = ((counts == 999_999) & (most <= 999_999)) | np.isinf(counts)
        return missing | ((counts == 99_999) & (most + self._config.is_1991 <= 99_999))

    def _parse(self, chunk: list[tuple[int, str]]) -> np.ndarray:
        texts = [text for _, line in chunk if (text := line.strip(_PADDING))]
        # A file cut off inside its last number still looks like a whole row.
        unfinished = chunk[-1][1][-1] not in _PADDING and self._config.status == []
        cut = unfinished and self._scratch.rows + len(texts) < self._config.declared
        if texts and not self._fault and not cut:
            filled = _EMPTY_FIELD.sub("nan", "\n".join(texts)).split("\n")
            try:
                rows = np.loadtxt(filled, delimiter=",", comments=None, ndmin=2)
                if rows.shape[1] >= self._width and np.isnan(rows[:, self._width :]).all():
                    return rows[:, : self._width]
            except ValueError:
                pass
        return self._parse_each(chunk[:-1] if cut else chunk)

    def _parse_each(self, chunk: list[tuple[int, str]]) -> np.ndarray:
        """Line by line. A bad line is forgiven only if no good one follows."""
        rows = []
        for number, line in chunk:
            fields = line.split("\x1a")[0].strip(_PADDING).split(",")
            if not any(fields):
                continue
            try:
                if len(fields) < self._width or "".join(fields[self._width :]).strip():
                    raise ValueError(f"it has {len(fields)} fields, not {self._width}")
                rows.append([float(field.strip() or "nan") for field in fields[: self._width]])
            except ValueError as problem:
                self._fault = self._fault or f"data line {number} is no sample: {problem}"[:160]
                self._stray += 1
                continue
            if self._fault:
                raise self._request.error(self._fault)
        return np.array(rows, float).reshape(-1, self._width)


Rows = AsciiRows | BinaryRows
