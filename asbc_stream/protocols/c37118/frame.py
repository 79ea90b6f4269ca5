"""What all frames share: SYNC, FRAMESIZE, IDCODE, SOC, FRACSEC, a body, and a CRC."""

import binascii
import re
import struct
from collections import Counter
from enum import IntEnum
from typing import NamedTuple

from asbc_stream.timebase import NS_PER_SECOND

_HEAD = struct.Struct(">BBHHII")
_SYNC = 0xAA
_CRC_BYTES = 2
OVERHEAD = _HEAD.size + _CRC_BYTES
MAX_BODY = 0xFFFF - OVERHEAD
TIME_BASE = 1_000_000  # of the frames written here
_IDENTITY_BYTES = 6  # SYNC, FRAMESIZE and IDCODE: the same in each data frame of a stream
_START = re.compile(rb"\xaa(?:[\x00-\x5f]|\Z)")
# Noise can claim a 64 kB frame every few bytes. Failed checks may cost this much per byte received.
_CHECKS_PER_BYTE = 8
_MAX_CREDIT = 1 << 20


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


class Frame(NamedTuple):
    kind: int
    idcode: int
    second: int
    fraction: int
    time_quality: int
    body: bytes

    @classmethod
    def at(
        cls, time_ns: int, kind: Kind, idcode: int, body: bytes, time_quality: int = 0
    ) -> "Frame":
        ticks = (time_ns * TIME_BASE + NS_PER_SECOND // 2) // NS_PER_SECOND
        second, fraction = divmod(ticks, TIME_BASE)
        return cls(kind, idcode, second % (1 << 32), fraction, time_quality, body)

    def pack(self) -> bytes:
        # Frames that the 2011 edition left as they were keep version 1, which every PDC reads.
        version = 2 if self.kind == Kind.CFG3 else 1
        fracsec = self.time_quality << 24 | self.fraction
        size = OVERHEAD + len(self.body)
        head = _HEAD.pack(_SYNC, self.kind << 4 | version, size, self.idcode, self.second, fracsec)
        return with_crc(head + self.body)


def with_crc(data: bytes) -> bytes:
    return data + binascii.crc_hqx(data, 0xFFFF).to_bytes(_CRC_BYTES)


def command_frame(command: Command, idcode: int, time_ns: int) -> bytes:
    return Frame.at(time_ns, Kind.COMMAND, idcode, command.to_bytes(2)).pack()


class Splitter:
    """Finds frames in bytes however they are cut, and finds its way back after damage."""

    def __init__(self, faults: Counter[str] | None = None) -> None:
        self.faults: Counter[str] = Counter() if faults is None else faults
        self._buffer = b""
        self._identity: bytes | None = None
        self._in_step = False
        self._credit = _MAX_CREDIT

    def push(self, data: bytes, last: bool = False) -> list[Frame]:
        """The frames that `data` completes. With `last`, no more bytes will follow these."""
        buffer, at = self._buffer + data, 0
        frames: list[Frame] = []
        self._credit = min(self._credit, _MAX_CREDIT) + _CHECKS_PER_BYTE * len(data)
        while found := _START.search(buffer, at):
            if found.start() > at:
                self._lose_step()
            at = found.start()
            size = int.from_bytes(buffer[at + 2 : at + 4])
            if len(buffer) - at < max(size, OVERHEAD):
                if not last and not self._is_overtaken(buffer, at):
                    self._buffer = buffer[at:]
                    return frames
            elif frame := self._checked(buffer, at, size):
                frames.append(frame)
                at += size
                continue
            self._lose_step()
            at += 1
        if at < len(buffer):
            self._lose_step()
        self._buffer = b""
        return frames

    def _is_overtaken(self, buffer: bytes, at: int) -> bool:
        """A damaged FRAMESIZE must not hold up the frames that follow it."""
        return self._identity is not None and buffer.find(self._identity, at + 1) >= 0

    def _checked(self, buffer: bytes, at: int, size: int) -> Frame | None:
        if not OVERHEAD <= size <= self._credit:
            return None
        whole = buffer[at : at + size]
        if binascii.crc_hqx(whole, 0xFFFF):
            self._credit -= size
            return None
        _, kind, _, idcode, second, fracsec = _HEAD.unpack_from(whole)
        self._in_step = True
        if kind >> 4 == Kind.DATA:
            self._identity = whole[:_IDENTITY_BYTES]
        body = whole[_HEAD.size : -_CRC_BYTES]
        return Frame(kind >> 4, idcode, second, fracsec & 0xFFFFFF, fracsec >> 24, body)

    def _lose_step(self) -> None:
        if self._in_step:
            self.faults["damaged frames (bad CRC or cut short)"] += 1
        self._in_step = False
