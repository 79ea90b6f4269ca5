"""WAV and RF64. Integer samples are counts; float samples are values, not scaled to ±1.

An `asbc` chunk carries the names, units and times that WAV has no field for.
"""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from asbc_stream.block import Block
from asbc_stream.files.arrays import flac
from asbc_stream.files.arrays.audio_rate import audio_rate
from asbc_stream.files.description import describe, parse_description, timed_blocks
from asbc_stream.files.reading.request import Request, block_rows, warn
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import Run, Staging

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_FORMAT = struct.Struct("<HHIIHH")  # coding, channels, rate, bytes a second, bytes a row, bits
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_NOTE_BYTES = 1 << 24
_PEEK_BYTES = 1 << 16
_MAX_CHUNKS = 1000  # before the samples; real files have a handful


def read_blocks(request: Request) -> Iterator[Block]:
    with request.path.open("rb") as file:
        head = file.read(12)
        if head[:4] == b"RIFX":
            yield from flac.read_blocks(request)
            return
        if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise request.error("not a WAV file")
        chunks, declared = _chunks_before_data(file, request)
        fmt = chunks.get(b"fmt ", b"")
        if len(fmt) < _FORMAT.size:
            raise request.error("has no format chunk before its samples")
        coding, width, rate, _, row_bytes, bits = _FORMAT.unpack_from(fmt)
        spare_bits = 0
        if coding == _EXTENSIBLE and len(fmt) >= 26:
            valid_bits, _, coding = struct.unpack_from("<HIH", fmt, 18)
            spare_bits = bits - valid_bits if 0 < valid_bits < bits else 0
        request.check_channels(width)
        if coding not in (_PCM, _FLOAT):
            yield from flac.read_blocks(request)
            return
        size = (bits + 7) // 8
        if row_bytes != size * width or size not in ((1, 2, 3, 4) if coding == _PCM else (4, 8)):
            raise request.error(f"declares {width} channels of {bits} bits in {row_bytes} bytes")
        rows = _row_count(file, declared, row_bytes, request)

        def samples() -> Iterator[np.ndarray]:
            for row in range(0, rows, block_rows(width)):
                data = file.read(min(block_rows(width), rows - row) * row_bytes)
                if coding == _FLOAT:
                    yield np.frombuffer(data, f"<f{size}").reshape(-1, width).copy()
                else:
                    yield (_counts(data, size) >> spare_bits).reshape(-1, width)
                request.progress(row / rows)

        note = parse_description(chunks.get(b"asbc"), rows)
        if note and width == len(note.channels) + sum(c.kind == "phasor" for c in note.channels):
            phasors = [channel.kind == "phasor" for channel in note.channels]
            values = (_joined(chunk, phasors) for chunk in samples())
            yield from note.blocks(values)
        else:
            rate = rate or request.given_rate("declares a rate of 0")
            yield from timed_blocks(samples(), [Run(0, rate, rows)])


def _chunks_before_data(file: BinaryIO, request: Request) -> tuple[dict[bytes, bytes], int]:
    """The chunks of interest and the declared size of the samples, with `file` at the samples."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", head)
        if name == b"data":
            if size == _UNKNOWN_SIZE:
                size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
            return chunks, size
        after = file.tell() + size + size % 2
        if name in (b"fmt ", b"ds64", b"asbc") and size <= _MAX_NOTE_BYTES:
            chunks[name] = file.read(size)
        file.seek(after)
    raise request.error("has no data chunk: the file is cut short or damaged")


def _row_count(file: BinaryIO, declared: int, row_bytes: int, request: Request) -> int:
    present = os.fstat(file.fileno()).st_size - file.tell()
    if declared > present:
        request.warn(
            f"ends after {present // row_bytes:,} of the {declared // row_bytes:,} samples declared"
        )
    elif declared and _goes_on(file, declared, present):
        request.warn(
            f"declares {declared // row_bytes:,} samples, but holds {present // row_bytes:,}"
        )
        declared = present
    # A recorder that was stopped, or wrote to a pipe, never fills in the size.
    return min(declared or present, present) // row_bytes


def _goes_on(file: BinaryIO, declared: int, present: int) -> bool:
    """Whether samples follow the declared end: the size is stale, or it wrapped at 4 GB."""
    start = file.tell()
    file.seek(start + declared)
    after = file.read(_PEEK_BYTES)
    file.seek(start)
    # Some writers leave out the byte that evens a chunk; taggers append ID3 with no chunk at all.
    heads = [after[at : at + 8] for at in (0, 1)]
    chunk = any(
        re.match(rb"[\w ]{4}", head) and int.from_bytes(head[4:], "little") <= present - declared
        for head in heads
    )
    tagged = after.startswith((b"ID3", b"TAG"))
    return not (chunk or tagged or len(after) < 8 or not after.strip(b"\0\x1a"))


def _counts(data: bytes, size: int) -> np.ndarray:
    if size == 1:
        return np.frombuffer(data, np.uint8).astype(np.int16) - 128
    if size == 3:
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return padded.view("<i4")[:, 0] >> 8
    return np.frombuffer(data, f"<i{size}")


def _joined(parts: np.ndarray, phasors: list[bool]) -> np.ndarray:
    """Channels from the file's columns, in which a phasor is a real and an imaginary part."""
    if not any(phasors):
        return parts
    pairs = np.zeros((len(parts), 2 * len(phasors)), np.result_type(parts, np.float32))
    pairs[:, _part_mask(phasors)] = parts
    return pairs.view(np.result_type(pairs, np.complex64))


def _part_mask(phasors: list[bool]) -> np.ndarray:
    return np.column_stack([np.ones(len(phasors), bool), phasors]).ravel()


def write_staged(staging: Staging, output: Output) -> None:
    """In the narrowest sample type that holds every value of the stream's type."""
    path = output.next_path()
    phasors = [channel.kind == "phasor" for channel in staging.channels]
    complex_type = np.result_type(staging.dtype, np.complex64)
    real_type = np.empty(0, complex_type if any(phasors) else staging.dtype).real.dtype
    exact = (np.dtype(name) for name in ("<i2", "<i4", "<f4") if np.can_cast(real_type, name))
    dtype = next(exact, np.dtype("<f8"))
    width = len(phasors) + sum(phasors)
    rate, lost = audio_rate(staging)
    file = output.create(path)
    file.write(_header(staging, dtype, width, rate))
    for block in staging.blocks():
        parts = block.samples.real
        if any(phasors):
            parts = block.samples.astype(complex_type).view(real_type)[:, _part_mask(phasors)]
        if real_type.kind in "iu" and real_type.itemsize == 8 and np.abs(parts).max() > 2**53:
            raise output.failure(OSError("WAV cannot hold integers this large; use .parquet"))
        file.write(parts.astype(dtype).tobytes())
    if any(phasors):
        lost += "; each phasor is two channels, real then imaginary"
    if lost:
        warn(path, lost)


def _header(staging: Staging, dtype: np.dtype, width: int, rate: int) -> bytes:
    row_bytes, coding = width * dtype.itemsize, _FLOAT if dtype.kind == "f" else _PCM
    per_second = min(rate * row_bytes, _UNKNOWN_SIZE)
    fmt = _FORMAT.pack(coding, width, rate, per_second, row_bytes, 8 * dtype.itemsize)
    chunks = _chunk(b"fmt ", fmt + b"\0\0" * (coding == _FLOAT))
    if coding == _FLOAT:
        chunks += _chunk(b"fact", struct.pack("<I", min(staging.rows, _UNKNOWN_SIZE)))
    note = describe(staging)
    chunks += _chunk(b"asbc", note + b" " * (len(note) % 2))
    data_bytes = staging.rows * row_bytes
    total = 4 + len(chunks) + 8 + data_bytes
    if total < _UNKNOWN_SIZE:
        form = b"RIFF"
    else:
        sizes = _chunk(b"ds64", struct.pack("<QQQI", total + 36, data_bytes, staging.rows, 0))
        form, chunks, total, data_bytes = b"RF64", sizes + chunks, _UNKNOWN_SIZE, _UNKNOWN_SIZE
    data_head = struct.pack("<4sI", b"data", data_bytes)
    return struct.pack("<4sI4s", form, total, b"WAVE") + chunks + data_head


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body
