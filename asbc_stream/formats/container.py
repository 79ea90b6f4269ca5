"""The .asbc file: the codec's frames, in checksummed chunks. docs/formats.md has the layout.

A frame is often only a few bytes, so many share one checksum. Every chunk names the stream header
that it needs, and is numbered, so that frames after damage are never decoded in the wrong state.
"""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import BinaryIO, NamedTuple, Protocol, TypeVar

from asbc_stream.block import Block, Gap
from asbc_stream.codec import Decoder, Encoder, frame_kind
from asbc_stream.coding import Coding
from asbc_stream.errors import AsbcWarning, StreamError
from asbc_stream.formats.output import Output
from asbc_stream.formats.request import Request, warn
from asbc_stream.formats.staging import Staging
from asbc_stream.limits import MAX_FRAME_BYTES

MAGIC = b"\x89ASBC"
VERSION = 1
_SYNC = b"\xa5\xbc"
_HEADER, _FRAMES, _END = range(3)
_SMALL_CHUNK = 256  # bytes; a chunk ends at the first key frame past this, for 4% overhead
_LARGE_CHUNK = 2048  # or at any frame past this, so that a cut file loses little
_MAX_CHUNK = MAX_FRAME_BYTES + 2 * _LARGE_CHUNK
_SPARE_HEADER = 64  # the header is repeated after this many times its size in frames
_SEARCH_EFFORT = 16  # times the file's size may be checksummed in vain while seeking a chunk

Result = TypeVar("Result", covariant=True)


class DamageWarning(AsbcWarning):
    """Part of an .asbc file was lost. It is issued once, after all that is sound was read."""


class FrameWriter:
    """Frames to an open file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._pending = bytearray()
        self._header, self._header_number = b"", -1
        self._sequence = self._since_header = 0
        file.write(MAGIC + bytes([VERSION]))

    def write(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            kind = frame_kind(frame)
            room = {"header": 0, "key": _SMALL_CHUNK}.get(kind, _LARGE_CHUNK)
            if len(self._pending) >= room:
                self._flush()
            if kind == "header":
                self._header, self._header_number = frame, self._header_number + 1
                self._write_header()
            else:
                self._pending += _varint(len(frame)) + frame

    def finish(self) -> None:
        """Mark the end, without which the file counts as cut short."""
        self._flush()
        self._write_chunk(_END, b"")

    def _flush(self) -> None:
        if self._pending:
            self._write_chunk(_FRAMES, bytes(self._pending))
            self._since_header += len(self._pending)
            self._pending.clear()
            if self._since_header >= _SPARE_HEADER * len(self._header):
                self._write_header()

    def _write_header(self) -> None:
        self._write_chunk(_HEADER, self._header)
        self._since_header = 0

    def _write_chunk(self, kind: int, content: bytes) -> None:
        body = _varint(max(self._header_number, 0) << 2 | kind) + bytes([self._sequence]) + content
        checked = _varint(len(body)) + body
        self._file.write(_SYNC + checked + zlib.crc32(checked).to_bytes(4, "little"))
        self._sequence = (self._sequence + 1) % 256


class _Chunk(NamedTuple):
    start: int
    end: int
    kind: int
    header_number: int
    sequence: int
    content: bytes


class FrameSink(Protocol[Result]):
    """A Decoder or a Timeline."""

    def push(self, frame: bytes, /) -> Result: ...

    def reset(self) -> None: ...


def play(
    request: Request, sink: FrameSink[Result], on_loss: Callable[[], None] = lambda: None
) -> Iterator[Result]:
    """Push every sound frame of a file into `sink`, and yield what it returns."""
    faults: list[int] = []

    def lose(offset: int) -> None:
        faults.append(offset)
        sink.reset()
        on_loss()

    with request.path.open("rb") as file:
        size, offset = os.fstat(file.fileno()).st_size, _check_magic(file, request)
        sequence, in_force, ended, sound = 0, (-1, False), False, False
        for chunk in _chunks(file, offset, size):
            if (chunk.start, chunk.sequence) != (offset, sequence):
                lose(offset)
            offset, sequence, ended = chunk.end, (chunk.sequence + 1) % 256, chunk.kind == _END
            if ended:
                break
            try:
                if chunk.header_number != in_force[0]:
                    in_force = chunk.header_number, False
                    yield sink.push(_header_of(chunk, file, size))
                    in_force = chunk.header_number, True
                if chunk.kind == _FRAMES and in_force[1]:
                    yield from (sink.push(frame) for frame in _frames(chunk.content))
                    sound = True
            except StreamError:
                lose(chunk.start)
            request.progress(offset / size)
    problems = [f"is damaged at byte {faults[0]:,}"] if faults else []
    if not ended:
        problems.append(f"is truncated or damaged after byte {offset:,} of {size:,}")
    elif offset < size:
        problems.append(f"has {size - offset:,} stray bytes after its end")
    if problems and not sound:
        raise request.error(f"{' and '.join(problems)}; no samples can be recovered")
    if problems:
        warn(request.path, f"{' and '.join(problems)}; the sound part was read", DamageWarning)


def _check_magic(file: BinaryIO, request: Request) -> int:
    head = file.read(len(MAGIC) + 1)
    if not head.startswith(MAGIC):
        raise request.error("not an .asbc file")
    if head[len(MAGIC) :] not in (b"", bytes([VERSION])):
        raise request.error(f"is .asbc version {head[-1]}; this release reads version {VERSION}")
    return len(head)


def _chunks(file: BinaryIO, offset: int, size: int) -> Iterator[_Chunk]:
    """The chunks from `offset` on whose checksums hold."""
    effort = _SEARCH_EFFORT * size + _MAX_CHUNK
    while offset < size and effort > 0:
        file.seek(offset)
        window = file.read(256)
        if not window.startswith(_SYNC):
            found = window.find(_SYNC)
            offset += found if found > 0 else max(1, len(window) - 1)
            continue
        try:
            length, start = _read_varint(window, len(_SYNC))
            if length > min(_MAX_CHUNK, size - offset - start - 4):
                raise StreamError("a chunk runs past the end")
            file.seek(offset + len(_SYNC))
            checked = file.read(start - len(_SYNC) + length)
            if zlib.crc32(checked).to_bytes(4, "little") != file.read(4):
                effort -= length
                raise StreamError("a checksum is wrong")
            tag, at = _read_varint(checked, start - len(_SYNC))
            if at == len(checked):
                raise StreamError("a chunk has no number")
        except StreamError:
            offset += 1
            continue
        end = offset + start + length + 4
        yield _Chunk(offset, end, tag & 3, tag >> 2, checked[at], checked[at + 1 :])
        offset = end


def _header_of(chunk: _Chunk, file: BinaryIO, size: int) -> bytes:
    """The header that a chunk holds or needs. If it was lost, a spare copy further on serves."""
    for candidate in chain([chunk], _chunks(file, chunk.end, size)):
        if candidate.header_number != chunk.header_number:
            break
        if candidate.kind == _HEADER:
            return candidate.content
    raise StreamError("the stream header is lost")


def _frames(content: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(content):
        length, at = _read_varint(content, at)
        if at + length > len(content):
            raise StreamError("a frame runs past its chunk")
        yield content[at : at + length]
        at += length


def _varint(number: int) -> bytes:
    groups = [number >> shift & 0x7F for shift in range(0, number.bit_length() or 1, 7)]
    return bytes([group | 0x80 for group in groups[:-1]] + groups[-1:])


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for count, byte in enumerate(data[at : at + 5]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return number, at + count + 1
    raise StreamError("a number does not end")


def read_blocks(request: Request) -> Iterator[Block]:
    losses: list[None] = []
    end_ns = None
    for blocks in play(request, Decoder(), lambda: losses.append(None)):
        for block in blocks:
            if losses and end_ns is not None and block.start_ns > end_ns:
                own = (gap for gap in block.gaps if gap.channel is not None)
                block = replace(block, gaps=(Gap(end_ns, block.start_ns, "damaged file"), *own))
            losses.clear()
            end_ns = block.end_ns
            yield block


def encode_blocks(blocks: Iterable[Block], coding: Coding) -> Iterator[bytes]:
    """The frames of a whole recording."""
    encoder = None
    for block in blocks:
        encoder = encoder or Encoder.for_block(block, coding)
        yield from encoder.push(block)
    if encoder:
        yield from encoder.flush()


def write_staged(staging: Staging, output: Output) -> None:
    """Losslessly, as any further error would add to what the samples already have."""
    channels = tuple(replace(channel, bound=None) for channel in staging.channels)
    blocks = (replace(block, channels=channels) for block in staging.blocks())
    writer = FrameWriter(output.create(output.next_path()))
    writer.write(encode_blocks(blocks, Coding(lossless=True)))
    writer.finish()
