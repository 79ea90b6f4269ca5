"""The bytes in front of a frame's payload: its kind, its number, and where it lies in time."""

from functools import lru_cache
from typing import Literal, NamedTuple

from asbc_stream.codec.header import HEADER_MARK, Header
from asbc_stream.codec.varint import read_varint, varint
from asbc_stream.errors import StreamError
from asbc_stream.limits import MAX_FRAME_BYTES

FrameKind = Literal["header", "key", "delta"]

DELTA, SHORT_DELTA, KEY, LONG_KEY, FORMS = range(5)
NUMBERS = 63  # frames count round; being odd, it rarely hides a whole number of lost seconds


class Place(NamedTuple):
    """Where a key frame starts: `position` samples into the run that began at `origin_ns`."""

    origin_ns: int
    position: int


class Prefix(NamedTuple):
    number: int
    samples: int
    place: Place | None  # None for a delta frame, which follows the one before
    edition: int
    size: int  # in bytes


_usual_prefix = lru_cache(maxsize=16 * NUMBERS)(Prefix)  # quicker to find than to make


def frame_kind(frame: bytes) -> FrameKind:
    """A frame's kind, from its first byte alone."""
    if not 0 < len(frame) <= MAX_FRAME_BYTES:
        raise StreamError(f"a frame holds 1 to {MAX_FRAME_BYTES} bytes, not {len(frame)}")
    if frame[0] == HEADER_MARK:
        return "header"
    if frame[0] >= FORMS * NUMBERS:
        raise StreamError(f"no frame starts with the byte {frame[0]:#x}")
    return "key" if frame[0] >= KEY * NUMBERS else "delta"


def pack_prefix(header: Header, number: int, samples: int, place: Place | None) -> bytes:
    full = samples == header.frame_samples
    if place is None and full:
        return (DELTA * NUMBERS + number % NUMBERS).to_bytes()
    fields: tuple[int, ...]
    if place is None:
        form, fields = SHORT_DELTA, (samples,)
    else:
        frames, odd = divmod(place.position, samples)
        shift_ns = place.origin_ns - header.start_ns
        if full and not (odd or shift_ns or header.edition):
            form, fields = KEY, (frames,)
        else:
            zigzag = 2 * abs(shift_ns) - (shift_ns < 0)
            form, fields = LONG_KEY, (samples, place.position, zigzag, header.edition)
    return bytes([form * NUMBERS + number % NUMBERS]) + b"".join(map(varint, fields))


def unpack_prefix(header: Header, frame: bytes) -> Prefix:
    form, number = divmod(frame[0], NUMBERS)
    if form == DELTA:
        return _usual_prefix(number, header.frame_samples, None, header.edition, 1)
    first, size = read_varint(frame, 1)
    if form == SHORT_DELTA:
        return Prefix(number, first, None, header.edition, size)
    if form == KEY:
        place = Place(header.start_ns, first * header.frame_samples)
        return Prefix(number, header.frame_samples, place, 0, size)
    position, size = read_varint(frame, size)
    zigzag, size = read_varint(frame, size)
    edition, size = read_varint(frame, size)
    shift_ns = -(zigzag + 1) // 2 if zigzag & 1 else zigzag // 2
    return Prefix(number, first, Place(header.start_ns + shift_ns, position), edition, size)
