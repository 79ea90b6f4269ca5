"""The checksummed chunks of an .asbc file, and how their contents are packed."""

import zlib
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import BinaryIO, NamedTuple

from asbc_stream.codec.varint import read_varint, varint
from asbc_stream.errors import StreamError
from asbc_stream.limits import MAX_FRAME_BYTES

HEADER, FRAMES, END, ORIGIN = range(4)
LARGE_CHUNK = 2048  # bytes; a chunk ends at any frame past this, so that a cut file loses little
_MAX_CHUNK = MAX_FRAME_BYTES + 2 * LARGE_CHUNK
_SYNC = b"\xa5\xbc"
_SEARCH_EFFORT = 16  # times the file's size may be checksummed in vain while seeking a chunk
_ZLIB_MARK, _ZLIB_HAS_DICTIONARY = b"\x78", 0x20  # its first byte, and a bit of its second


class Chunk(NamedTuple):
    start: int
    end: int
    kind: int
    header_number: int
    sequence: int
    content: bytes


def pack_chunk(kind: int, header_number: int, sequence: int, content: bytes) -> bytes:
    checked = counted(varint(header_number << 2 | kind) + bytes([sequence]) + content)
    return _SYNC + checked + zlib.crc32(checked).to_bytes(4, "little")


def sound_chunks(file: BinaryIO, offset: int, size: int) -> Iterator[Chunk]:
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
            length, start = read_varint(window, len(_SYNC))
            if length > min(_MAX_CHUNK, size - offset - start - 4):
                raise StreamError("a chunk runs past the end")
            file.seek(offset + len(_SYNC))
            checked = file.read(start - len(_SYNC) + length)
            if zlib.crc32(checked).to_bytes(4, "little") != file.read(4):
                effort -= length
                raise StreamError("a checksum is wrong")
            tag, at = read_varint(checked, start - len(_SYNC))
            if at == len(checked):
                raise StreamError("a chunk has no number")
        except StreamError:
            offset += 1
            continue
        end = offset + start + length + 4
        yield Chunk(offset, end, tag & 3, tag >> 2, checked[at], checked[at + 1 :])
        offset = end


def counted(data: bytes) -> bytes:
    """The bytes behind their length."""
    return varint(len(data)) + data


def split_frames(content: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(content):
        length, at = read_varint(content, at)
        if at + length > len(content):
            raise StreamError("a frame runs past its chunk")
        yield content[at : at + length]
        at += length


def packed_frames(content: bytes) -> bytes:
    """For frames of a byte or two: the lengths, the steps between first bytes, then the rest."""
    frames = list(split_frames(content))
    steps = bytes((b - a) % 256 for a, b in pairwise([0, *(frame[0] for frame in frames)]))
    lengths = b"".join(varint(len(frame)) for frame in frames)
    packer = zlib.compressobj(9)
    parts = (counted(lengths), steps, b"".join(frame[1:] for frame in frames))
    return b"".join(packer.compress(p) + packer.flush(zlib.Z_BLOCK) for p in parts) + packer.flush()


def unpacked_frames(content: bytes) -> Iterator[bytes]:
    data = inflated(content, b"")
    size, at = read_varint(data, 0)
    stop, lengths = at + size, []
    while at < stop:
        length, at = read_varint(data, at)
        lengths.append(length)
    if 0 in lengths or at + sum(lengths) != len(data):
        raise StreamError("the frames do not fill their chunk")
    firsts, at = accumulate(data[at : at + len(lengths)]), at + len(lengths)
    for first, length in zip(firsts, lengths, strict=True):
        yield bytes([first % 256]) + data[at : at + length - 1]
        at += length - 1


def deflated(data: bytes, base: bytes = b"") -> bytes:
    """As a zlib stream that refers to `base` where it can, or unchanged if that is shorter."""
    packer = zlib.compressobj(9, zdict=base) if base else zlib.compressobj(9)
    return min(data, packer.compress(data) + packer.flush(), key=len)


def needs_base(content: bytes) -> bool:
    return content[:1] == _ZLIB_MARK and bool(int.from_bytes(content[1:2]) & _ZLIB_HAS_DICTIONARY)


def inflated(content: bytes, base: bytes) -> bytes:
    """The reverse of `deflated`. zlib itself notices a wrong base."""
    if content[:1] != _ZLIB_MARK:
        return content
    unpacker = zlib.decompressobj(zdict=base)
    try:
        data = unpacker.decompress(content, MAX_FRAME_BYTES)
    except zlib.error as problem:
        raise StreamError("a chunk does not inflate") from problem
    if not unpacker.eof:
        raise StreamError("a chunk inflates to too much or too little")
    return data
