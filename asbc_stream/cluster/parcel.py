"""Records as JetStream stores them. docs/internals/layouts.md is the specification. No I/O."""

import struct
import zlib
from collections import OrderedDict
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Annotated, TypeVar

import msgspec

from asbc_stream.errors import StreamError
from asbc_stream.limits import MAX_FRAME_BYTES
from asbc_stream.link.records import Lane, Record

VERSION = 1
PART_BYTES = 256 << 10  # well inside a NATS server's default limit, 1 MiB
_PREFIX = struct.Struct(">BHHI")  # version, part, parts, CRC-32 of the whole
_MAX_PARTS = 2 * MAX_FRAME_BYTES // PART_BYTES
_MAX_UNFINISHED = 64  # a concentrator that dies amid a parcel never finishes it
_MAX_HEADERS = 1 << 17

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Parcel(msgspec.Struct, array_like=True, gc=False):
    """Records of one group that follow one another. Readers ignore items past those they know.

    header         the codec header, or its CRC-32 if an earlier parcel of the group has it
    unbroken_from  every record from this number up to these is stored on the live subjects
    """

    session: _Count
    lane: Lane
    first: _Count
    key: bool
    start_ns: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
    durations_ns: list[Annotated[int, msgspec.Meta(ge=0)]]
    header: bytes | int
    unbroken_from: _Count
    frames: list[bytes]

    @property
    def stop(self) -> int:
        return self.first + len(self.frames)

    @property
    def end_ns(self) -> int:
        return self.start_ns + sum(self.durations_ns)


_DECODER = msgspec.msgpack.Decoder(Parcel)


def pack(records: Sequence[Record], with_header: bool, unbroken_from: int) -> list[bytes]:
    """One parcel, as the bodies of one message or more."""
    session, lane, first, key, start_ns, _, header, _ = records[0]
    whole = msgspec.msgpack.encode(
        Parcel(
            session=session,
            lane=lane,
            first=first,
            key=key,
            start_ns=start_ns,
            durations_ns=[record.end_ns - record.start_ns for record in records],
            header=header if key or with_header else zlib.crc32(header),
            unbroken_from=unbroken_from,
            frames=[record.data for record in records],
        )
    )
    starts, check = range(0, len(whole), PART_BYTES), zlib.crc32(whole)
    return [
        _PREFIX.pack(VERSION, part, len(starts), check) + whole[at : at + PART_BYTES]
        for part, at in enumerate(starts)
    ]


class Unpacker:
    """Reads messages in the order they were stored. Bad ones raise StreamError."""

    def __init__(self) -> None:
        self._unfinished: OrderedDict[tuple[str, int], list[bytes]] = OrderedDict()
        self._headers: OrderedDict[tuple[str, int], bytes] = OrderedDict()

    def parcel(self, name: str, body: bytes) -> Parcel | None:
        """The parcel that this message completes, if any."""
        if body[:1] != bytes([VERSION]) or len(body) < _PREFIX.size:
            raise StreamError(f"it is not of version {VERSION}, which this release reads")
        _, part, parts, check = _PREFIX.unpack_from(body)
        if not part < parts <= _MAX_PARTS:
            raise StreamError(f"it claims to be part {part} of {parts}")
        held = self._unfinished.pop((name, check), []) if parts > 1 else []
        if part == len(held):
            held.append(body[_PREFIX.size :])
        if len(held) < parts:
            if held:
                _remember(self._unfinished, (name, check), held, _MAX_UNFINISHED)
            return None
        whole = b"".join(held)
        if zlib.crc32(whole) != check:
            raise StreamError("its checksum is wrong")
        try:
            parcel = _DECODER.decode(whole)
        except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as problem:
            raise StreamError(str(problem)) from problem
        if not 0 < len(parcel.frames) == len(parcel.durations_ns):
            raise StreamError("its frames and their times do not match")
        return parcel

    def records(self, name: str, body: bytes) -> list[Record]:
        """Its records; none if the reading began after their key frame, and so their header."""
        parcel = self.parcel(name, body)
        if parcel is None:
            return []
        check = parcel.header if isinstance(parcel.header, int) else zlib.crc32(parcel.header)
        header = self._headers.get((name, check))
        if isinstance(parcel.header, bytes) and parcel.header != header:
            header = parcel.header
        if header is None:
            return []
        _remember(self._headers, (name, check), header, _MAX_HEADERS)
        lane = parcel.session, parcel.lane
        times = pairwise(accumulate(parcel.durations_ns, initial=parcel.start_ns))
        return [
            Record(*lane, parcel.first + at, parcel.key and not at, *span, header, data)
            for at, (span, data) in enumerate(zip(times, parcel.frames, strict=True))
        ]


def _remember(recent: OrderedDict[_Key, _Value], key: _Key, value: _Value, most: int) -> None:
    recent[key] = value
    recent.move_to_end(key)
    if len(recent) > most:
        recent.popitem(last=False)
