"""The link's messages as bytes. docs/internals/link.md is the specification.

Every message is one ZeroMQ part. Records travel behind one byte; all else is a msgpack array
whose first item is its type. Any bytes either parse or raise an AsbcError.
"""

import struct
from enum import IntEnum
from typing import Annotated, Literal, NamedTuple

import msgspec

from asbc_stream.coding import Coding
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.link.limits import (
    HEARTBEAT_SECONDS,
    MAX_BATCH_RECORDS,
    MAX_JOINED_BYTES,
    PART_BYTES,
    QUIET_HEARTBEAT_SECONDS,
)
from asbc_stream.link.names import printable
from asbc_stream.link.records import Lane

VERSION = 1
REVISION = 1  # adds pieces, receipts, withdrawals and the coarse lane, if both ends have it

Mode = Literal["continuous", "triggered", "on-demand"]
_Session = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
_Time = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
_Heartbeat = Annotated[float, msgspec.Meta(ge=HEARTBEAT_SECONDS, le=QUIET_HEARTBEAT_SECONDS)]

_SLOT_MASK, _BATCH, _PART, _LAST_PART = 0x03, 0x04, 0x08, 0x09
_NOTHING, _RECEIPT = 0x0A, 0x0B
_FIRST_PIECE, _PIECE, _LAST_PIECE = 0x10, 0x14, 0x18  # and the slot
_ASKS = 0x20  # added to any first byte below it, it asks for a receipt
_LENGTH = struct.Struct(">H")


class RefusedError(LinkError):
    """The concentrator will go on refusing this peer until someone changes something."""


class Slot(IntEnum):
    """A connection interleaves four sequences of records."""

    LIVE = 0
    EVENTS = 1
    EXACT = 2
    BACKLOG = 3  # of the live lane: stored, not published


SLOT_OF = {
    Lane.LIVE: Slot.LIVE,
    Lane.COARSE: Slot.LIVE,
    Lane.EXACT: Slot.EXACT,
    Lane.EVENTS: Slot.EVENTS,
}


class _Control(msgspec.Struct, array_like=True, omit_defaults=True, frozen=True):
    """Readers ignore items past those they know, so a later release may append some."""


class Hello(_Control, tag=0, frozen=True):
    """A sensor's first message. `remembers` says that it reports the gap before this session.

    A slow stream asks for a longer `heartbeat`, which would otherwise be most of its bytes.
    """

    version: int
    name: str
    session: _Session
    clock_ns: _Time
    mode: Mode
    remembers: bool
    heartbeat: _Heartbeat = HEARTBEAT_SECONDS
    revision: _Count = 0


class Welcome(_Control, tag=1, frozen=True):
    """The name is the sensor's. `durable` says whether acknowledged records are stored."""

    durable: bool
    heartbeat: _Heartbeat = HEARTBEAT_SECONDS
    revision: _Count = 0


class Refusal(_Control, tag=2, frozen=True):
    """The connection is over. `lasting` says that trying again at once will not help."""

    reason: str
    lasting: bool

    def error(self) -> LinkError:
        return (RefusedError if self.lasting else LinkError)(printable(self.reason))


class Run(_Control, tag=3, frozen=True):
    """The records that follow in `slot` are numbered from `number`, under `header`."""

    slot: Slot
    session: _Session
    lane: Lane
    number: _Count
    header: bytes


class Ping(_Control, tag=4, frozen=True):
    """Asks for an Ack as soon as all before it is kept.

    backlog  records not yet sent
    behind   how long the link has held up the oldest live record that has not arrived
    coarse   subscribers are getting a coarser stream than promised, so that it is on time
    transit  how long this message is expected to take, by which `clock_ns` will be old
    starved  how far the sensor's processor has fallen behind its source
    stepped  its clock has been set since the last reading, which no longer counts
    """

    clock_ns: _Time
    backlog: _Count
    mode: Mode
    behind: _Seconds = 0.0
    coarse: bool = False
    transit: _Seconds = 0.0
    starved: _Seconds = 0
    stepped: bool = False


class Ack(_Control, tag=5, frozen=True):
    """Of this connection's records, the first `received` were read and the first `kept` are safe.

    `trouble` says why records are not being kept.
    """

    received: _Count
    kept: _Count
    trouble: str = ""


class Bye(_Control, tag=6, frozen=True):
    """The peer is leaving: on purpose, unless it has `failed`."""

    failed: bool = False


class Burst(_Control, tag=7, frozen=True):
    """Asks for exact samples. `last_ns` counts back from the end, in place of a start."""

    start_ns: _Time | None = None
    end_ns: _Time | None = None
    last_ns: _Count | None = None


class Tune(_Control, tag=8, frozen=True):
    """Changes what is given. The latency is apart from `coding`, which cannot leave its own out."""

    coding: Coding | None = None
    latency: float | None = None
    mode: Mode | None = None


class Request(_Control, tag=9, frozen=True):
    """An operator's only message."""

    version: int
    name: str
    action: Burst | Tune


class Order(_Control, tag=10, frozen=True):
    """A request, as passed on to the sensor."""

    ticket: _Count
    action: Burst | Tune


class Reply(_Control, tag=11, frozen=True):
    """The outcome of an order. A burst is the records `first` up to `stop` of the exact lane."""

    ticket: _Count
    ok: bool
    text: str = ""
    first: _Count = 0
    stop: _Count = 0


class Exact(_Control, tag=12, frozen=True):
    """A record of the exact lane, passed on to an operator. Only key records carry the header."""

    number: _Count
    header: bytes
    data: bytes


class Withdrawal(_Control, tag=13, frozen=True):
    """Whoever gave an order has stopped waiting, and must not be surprised by it later."""

    ticket: _Count


class Receipt:
    """All up to the oldest unanswered request for a receipt has been read. It is one byte."""


class Payloads(NamedTuple):
    """The next records of a slot."""

    slot: int
    items: list[bytes]


_Greeting = Hello | Request | Welcome | Refusal
Control = _Greeting | Run | Ping | Ack | Bye | Order | Withdrawal | Reply | Exact


class _Opening(msgspec.Struct, array_like=True):
    """The part of a first message that every version shares."""

    tag: int
    version: int


_CONTROL = msgspec.msgpack.Decoder(Control)
_OPENING = msgspec.msgpack.Decoder(_Opening)
_MALFORMED = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)


def pack(message: Control | Payloads | Receipt) -> bytes:
    """One message as bytes. In a batch, each record must be under 64 KiB."""
    if isinstance(message, Receipt):
        return bytes([_RECEIPT])
    if not isinstance(message, Payloads):
        return msgspec.msgpack.encode(message)
    if len(message.items) == 1:
        return bytes([message.slot]) + message.items[0]
    sized = (_LENGTH.pack(len(item)) + item for item in message.items)
    return bytes([_BATCH | message.slot]) + b"".join(sized)


def unpack(data: bytes) -> Control | Payloads | Receipt:
    """One whole message from bytes."""
    if not data:
        raise StreamError("empty link message")
    if data[0] < _BATCH:
        return Payloads(data[0], [data[1:]])
    if data[0] < _PART:
        return Payloads(data[0] & _SLOT_MASK, _unpack_batch(data))
    if data[0] == _RECEIPT:
        return Receipt()
    try:
        return _CONTROL.decode(data)
    except _MALFORMED as problem:
        raise StreamError(f"malformed link message: {problem}") from problem


def unpack_opening(data: bytes) -> Hello | Request:
    """A connection's first message, with its version checked before the rest is read."""
    try:
        opening = _OPENING.decode(data)
    except _MALFORMED:
        opening = None
    if not opening or opening.tag not in (t.__struct_config__.tag for t in (Hello, Request)):
        raise StreamError("the connection did not begin with a greeting")
    if opening.version != VERSION:
        raise RefusedError(
            f"link version {opening.version} is not the concentrator's ({VERSION}): "
            "run the same release at both ends"
        )
    message = unpack(data)
    assert isinstance(message, Hello | Request)
    return message


def _unpack_batch(data: bytes) -> list[bytes]:
    items: list[bytes] = []
    at = 1
    while at < len(data):
        start = at + _LENGTH.size
        at = start + int.from_bytes(data[at:start], "big")
        if at > len(data) or len(items) == MAX_BATCH_RECORDS:
            raise StreamError("a batch of records is cut short or too long")
        items.append(data[start:at])
    return items


def split(data: bytes) -> list[bytes]:
    """A long message as parts, so that a slow link still shows signs of life."""
    if len(data) <= PART_BYTES:
        return [data]
    return [
        bytes([_PART if at + PART_BYTES < len(data) else _LAST_PART]) + data[at : at + PART_BYTES]
        for at in range(0, len(data), PART_BYTES)
    ]


def piece(slot: Slot, data: bytes, start: int, stop: int) -> bytes:
    """A stretch of a slot's message. Unlike parts, pieces let other messages come between."""
    if stop - start == len(data):
        return data
    kind = _FIRST_PIECE if not start else _PIECE if stop < len(data) else _LAST_PIECE
    return bytes([kind | slot]) + data[start:stop]


def asking_receipt(last: list[bytes]) -> list[bytes]:
    """The last message to be sent, if there is one, with a request for a receipt after it."""
    if last and last[0][0] < _ASKS:
        return [bytes([_ASKS | last[0][0]]) + last[0][1:]]
    return [*last, bytes([_ASKS | _NOTHING])]


def without_asking(data: bytes) -> tuple[bytes, bool]:
    """Undoes `asking_receipt`, and says whether there was anything to undo."""
    if data and _ASKS <= data[0] < 2 * _ASKS:
        return bytes([data[0] - _ASKS]) + data[1:], True
    return data, False


class Joiner:
    """Undoes `split` and `piece`. A slot's first piece ends any message that it had begun."""

    __slots__ = ("_held",)

    def __init__(self) -> None:
        self._held: dict[int | None, bytearray] = {}  # by slot; parts have none

    def push(self, data: bytes) -> bytes | None:
        """The whole message, once there is one."""
        kind, slot = data[0] if data else 0, None
        if kind in (_PART, _LAST_PART):
            self._held.setdefault(None, bytearray())
        elif None in self._held:
            raise StreamError("a message in parts was cut short")
        elif _FIRST_PIECE <= kind <= _LAST_PIECE | _SLOT_MASK:
            kind, slot = kind & ~_SLOT_MASK, kind & _SLOT_MASK
            if kind == _FIRST_PIECE:
                self._held[slot] = bytearray()
            elif slot not in self._held:
                raise StreamError("a piece came without the start of its message")
        else:
            return None if kind == _NOTHING else data
        held = self._held[slot]
        if len(held) + len(data) > MAX_JOINED_BYTES:
            raise StreamError(f"a message is longer than {MAX_JOINED_BYTES} bytes")
        held += data[1:]
        return bytes(self._held.pop(slot)) if kind in (_LAST_PART, _LAST_PIECE) else None
