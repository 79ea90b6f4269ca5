"""The packets of a pcap or pcapng file, with their times to the nanosecond."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from asbc_stream.errors import FileError
from asbc_stream.timebase import NS_PER_SECOND

MAX_RECORD_BYTES = 1 << 24
_MAX_INTERFACES = 4096
# The first four bytes of a pcap file: its byte order, and the nanoseconds in a tick.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_TSRESOL, _TSOFFSET = 9, 14
_LAST_TIME_NS = (1 << 32) * NS_PER_SECOND


class Packet(NamedTuple):
    time_ns: int
    link_type: int
    data: bytes
    cut: bool = False  # by the capture's snapshot length


class DamageError(FileError):
    """The file can be read no further. The packets before this point are sound."""


class _Interface(NamedTuple):
    link_type: int
    ticks_per_second: int
    offset_seconds: int


def is_capture(head: bytes) -> bool:
    return head[:4] in (*_PCAP, _SECTION)


def packets(file: BinaryIO) -> Iterator[Packet]:
    magic = file.read(4)
    if magic in _PCAP:
        return _pcap(file, *_PCAP[magic])
    if magic == _SECTION:
        return _pcapng(file)
    raise FileError("it is not a pcap or pcapng file, nor C37.118 frames")


def _exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= MAX_RECORD_BYTES:
        raise DamageError(f"a record near byte {file.tell()} claims an impossible size")
    data = file.read(size)
    if len(data) < size:
        raise DamageError("it ends in the middle of a record")
    return data


def _pcap(file: BinaryIO, order: str, tick_ns: int) -> Iterator[Packet]:
    (link_type,) = struct.unpack(order + "16xI", _exactly(file, 20))
    record = struct.Struct(order + "IIII")
    while first := file.read(1):
        seconds, ticks, size, sent = record.unpack(first + _exactly(file, record.size - 1))
        time_ns = seconds * NS_PER_SECOND + ticks * tick_ns
        yield Packet(time_ns, link_type & 0xFFFF, _exactly(file, size), size < sent)


def _pcapng(file: BinaryIO) -> Iterator[Packet]:
    order, time_ns = "<", 0
    interfaces: list[_Interface] = []
    code = _SECTION
    while code:
        head = code + _exactly(file, 12 - len(code))
        if code == _SECTION:
            if head[8:] not in _BYTE_ORDERS:
                raise DamageError("a section has no byte-order mark")
            order, interfaces = _BYTE_ORDERS[head[8:]], []
        kind, size = struct.unpack_from(order + "II", head)
        body = (head[8:] + _exactly(file, size - 12))[:-4]
        try:
            if kind == _INTERFACE and len(interfaces) < _MAX_INTERFACES:
                interfaces.append(_interface(body, order))
            elif kind in (_PACKET, _OLD_PACKET):
                form = "IIIII" if kind == _PACKET else "H2xIIII"
                number, high, low, length, sent = struct.unpack_from(order + form, body)
                link_type, per_second, offset = interfaces[number]
                time_ns = (high << 32 | low) * NS_PER_SECOND // per_second + offset * NS_PER_SECOND
                if not 0 <= time_ns < _LAST_TIME_NS:
                    raise DamageError(f"a packet near byte {file.tell()} has an impossible time")
                yield Packet(time_ns, link_type, body[20 : 20 + length], length < sent)
            elif kind == _SIMPLE_PACKET:
                yield Packet(time_ns, interfaces[0].link_type, body[4:])
        except (struct.error, IndexError):
            raise DamageError(f"the block before byte {file.tell()} is malformed") from None
        code = file.read(4)


def _interface(body: bytes, order: str) -> _Interface:
    (link_type,) = struct.unpack_from(order + "H", body)
    per_second, offset, at = 1_000_000, 0, 8
    while at + 4 <= len(body):
        option, size = struct.unpack_from(order + "HH", body, at)
        if option == _TSRESOL:
            power = body[at + 4]
            per_second = 2 ** (power & 0x7F) if power & 0x80 else 10**power
        elif option == _TSOFFSET:
            (offset,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + size + -size % 4
    return _Interface(link_type, per_second, offset)
