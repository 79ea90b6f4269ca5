"""Frames in, timed samples out."""

from typing import NamedTuple

import numpy as np

from tests.codec.reference.header import Header, Invalid, require
from tests.codec.reference.payload import Payloads


class Decoded(NamedTuple):
    start_ns: int
    samples: np.ndarray
    reached: list


def varint(stream):
    value = 0
    for shift, byte in zip(range(0, 70, 7), stream, strict=False):
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise Invalid("a varint ends within the frame and within 10 bytes")


def decode(frames):
    header = header_frame = payloads = expected = None
    for frame in frames:
        require(frame and frame[0] not in (252, 253, 254), "the first byte names a form")
        if frame[0] == 0xFF:
            if frame != header_frame:
                header, header_frame, payloads = Header.parse(frame), frame, None
            continue
        if header is None:
            continue
        (form, number), stream = divmod(frame[0], 63), iter(frame[1:])
        count = varint(stream) if form & 1 else header.full
        require(1 <= count <= header.full, "a frame holds 1 to F samples")
        if form == 2:
            position, origin_ns, edition = varint(stream) * header.full, header.start_ns, 0
        elif form == 3:
            position, zigzag, edition = varint(stream), varint(stream), varint(stream)
            origin_ns = header.start_ns + ((zigzag >> 1) ^ -(zigzag & 1))
        if form >= 2:
            payloads = Payloads(header) if edition == header.edition else None
        elif number != expected:
            payloads = None
        if payloads:
            start_ns, end_ns = (header.time_ns(origin_ns, position + n) for n in (0, count))
            require(start_ns >= -(2**63) and end_ns < 2**63, "times fit an int64")
            samples = payloads.read(bytes(stream), count, position)
            yield Decoded(start_ns, samples, list(payloads.reached))
            position, expected = position + count, (number + 1) % 63
