"""Unsigned integers in as few bytes as they need: 7 bits to a byte, the low bits first."""

from asbc_stream.errors import StreamError

MOST_BYTES = 10  # enough for 64 bits


def varint(value: int) -> bytes:
    groups = [value >> shift & 0x7F for shift in range(0, value.bit_length() or 1, 7)]
    return bytes([group | 0x80 for group in groups[:-1]] + groups[-1:])


def read_varint(data: bytes, start: int) -> tuple[int, int]:
    """The value at `start`, and where it ends."""
    value = 0
    for index, byte in enumerate(data[start : start + MOST_BYTES]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, start + index + 1
    raise StreamError("damaged frame: it ends inside a length or a time")
