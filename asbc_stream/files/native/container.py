"""The .asbc file: the codec's frames, in checksummed chunks. docs/internals/layouts.md has it.

A frame is often only a few bytes, so many share one checksum. Every chunk names the stream header
that it needs, and is numbered, so that frames after damage are never decoded in the wrong state.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import BinaryIO, Protocol, TypeVar

import msgspec

from asbc_stream.block import Block, Gap
from asbc_stream.codec import Decoder, Encoder, frame_kind
from asbc_stream.codec.groups import is_slow
from asbc_stream.codec.header import unpack_header
from asbc_stream.codec.line_frequency import with_line_frequency
from asbc_stream.coding import Coding
from asbc_stream.errors import AsbcWarning, StreamError
from asbc_stream.files.native.chunks import (
    END,
    FRAMES,
    HEADER,
    LARGE_CHUNK,
    ORIGIN,
    Chunk,
    counted,
    deflated,
    inflated,
    needs_base,
    pack_chunk,
    packed_frames,
    sound_chunks,
    split_frames,
    unpacked_frames,
)
from asbc_stream.files.reading.request import Request, warn
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import Staging
from asbc_stream.origin import Origin

MAGIC = b"\x89ASBC"
VERSION = 1
_PACKED = 0x80  # set in the version byte of a slow series, whose framing would outweigh it
_SMALL_CHUNK = 256  # bytes; a chunk ends at the first key frame past this, for 4% overhead
_SPARE_HEADER = 64  # the header is repeated after this many times its size in frames

Result = TypeVar("Result", covariant=True)


class DamageWarning(AsbcWarning):
    """Part of an .asbc file was lost. It is issued once, after all that is sound was read."""


class FrameWriter:
    """Frames to an open file. An `origin` gets a chunk of its own if the header has none."""

    def __init__(self, file: BinaryIO, origin: Origin | None = None) -> None:
        self._file, self._origin = file, origin
        self._pending = bytearray()
        self._header, self._header_number = b"", -1
        self._base = b""  # the last header stored whole; others are stored as changes to it
        self._sequence = self._base_size = self._since_base = 0
        self._packed = False

    def write(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            kind = frame_kind(frame)
            if self._header_number < 0:
                first = unpack_header(frame)
                self._packed, self._origin = is_slow(first), None if first.origin else self._origin
                self._file.write(MAGIC + bytes([VERSION | _PACKED * self._packed]))
            small = LARGE_CHUNK // 2 if self._packed else _SMALL_CHUNK
            room = {"header": 0, "key": small}.get(kind, LARGE_CHUNK)
            if len(self._pending) >= room:
                self._flush()
            if kind == "header":
                self._header, self._header_number = frame, self._header_number + 1
                self._write_header(self._base)
            else:
                self._pending += counted(frame)

    def finish(self) -> None:
        """Mark the end, without which the file counts as cut short."""
        self._flush()
        self._write_chunk(END, b"")

    def _flush(self) -> None:
        if self._pending:
            content = bytes(self._pending)
            self._write_chunk(FRAMES, packed_frames(content) if self._packed else content)
            self._since_base += len(self._pending)
            self._pending.clear()
            if self._since_base >= _SPARE_HEADER * self._base_size:
                self._write_header(base=b"")

    def _write_header(self, base: bytes) -> None:
        content = deflated(self._header, base)
        self._write_chunk(HEADER, content)
        if not needs_base(content):
            self._base, self._base_size, self._since_base = self._header, len(content), 0
        if self._origin:
            self._write_chunk(ORIGIN, deflated(msgspec.json.encode(self._origin), self._header))
            self._origin = None

    def _write_chunk(self, kind: int, content: bytes) -> None:
        self._file.write(pack_chunk(kind, max(self._header_number, 0), self._sequence, content))
        self._sequence = (self._sequence + 1) % 256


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
        frames_of = unpacked_frames if _version(file, request) & _PACKED else split_frames
        size, offset = os.fstat(file.fileno()).st_size, file.tell()
        sequence, in_force, ended, sound = 0, (-1, False), False, False
        base = b""
        for chunk in sound_chunks(file, offset, size):
            if (chunk.start, chunk.sequence) != (offset, sequence):
                lose(offset)
            offset, sequence, ended = chunk.end, (chunk.sequence + 1) % 256, chunk.kind == END
            if ended:
                break
            try:
                if chunk.kind == HEADER and not needs_base(chunk.content):
                    base = inflated(chunk.content, b"")
                if chunk.header_number != in_force[0]:
                    in_force = chunk.header_number, False
                    yield sink.push(_header_of(chunk, base, file, size))
                    in_force = chunk.header_number, True
                if chunk.kind == FRAMES and in_force[1]:
                    yield from (sink.push(frame) for frame in frames_of(chunk.content))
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
        warn(request.name, f"{' and '.join(problems)}; the sound part was read", DamageWarning)


def _version(file: BinaryIO, request: Request) -> int:
    head = file.read(len(MAGIC) + 1)
    if not head.startswith(MAGIC):
        raise request.error("not an .asbc file")
    version = head[-1] if head != MAGIC else VERSION
    if version & ~_PACKED != VERSION:
        raise request.error(f"is .asbc version {version & ~_PACKED}; this release reads {VERSION}")
    return version


def _header_of(chunk: Chunk, base: bytes, file: BinaryIO, size: int) -> bytes:
    """The header that a chunk holds or needs. If it was lost, a spare copy further on serves."""
    for candidate in chain([chunk], sound_chunks(file, chunk.end, size)):
        if candidate.header_number != chunk.header_number:
            break
        if candidate.kind == HEADER:
            with suppress(StreamError):
                return inflated(candidate.content, base)
    raise StreamError("the stream header is lost")


def read_origin(request: Request) -> Origin | None:
    """Release 1.0 kept it in a chunk of its own."""
    with request.path.open("rb") as file, suppress(StreamError, ValueError, msgspec.DecodeError):
        _version(file, request)
        chunks = sound_chunks(file, file.tell(), os.fstat(file.fileno()).st_size)
        header, note = islice(chunks, 2)
        frame = inflated(header.content, b"")
        if note.kind == ORIGIN:
            return msgspec.json.decode(inflated(note.content, frame), type=Origin)
        return unpack_header(frame).origin
    return None


def read_blocks(request: Request) -> Iterator[Block]:
    losses: list[None] = []
    end_ns, origin = None, read_origin(request)
    for blocks in play(request, Decoder(), lambda: losses.append(None)):
        for block in blocks:
            if losses and end_ns is not None and block.start_ns > end_ns:
                own = (gap for gap in block.gaps if gap.channel is not None)
                block = replace(block, gaps=(Gap(end_ns, block.start_ns, "damaged file"), *own))
            losses.clear()
            end_ns, origin = block.end_ns, None if block.origin else origin
            yield replace(block, origin=origin) if origin else block


def encode_blocks(blocks: Iterable[Block], coding: Coding) -> Iterator[bytes]:
    """The frames of a whole recording."""
    encoder, line = None, coding.line_frequency
    for block in with_line_frequency(blocks) if line is None else blocks:
        if encoder and line == 0 and coding.line_frequency is None and block.line_frequency:
            # The line was dead for longer than could be read ahead.
            line = block.line_frequency
            yield from encoder.recode(msgspec.structs.replace(coding, line_frequency=line))
        if encoder is None:
            encoder = Encoder.for_block(block, coding, streamed=False)
            line = block.line_frequency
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
