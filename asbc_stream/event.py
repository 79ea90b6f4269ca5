"""Event: something that happened to a stream, on the grid or on the way."""

from typing import Annotated, Literal, get_args

import msgspec

from asbc_stream.errors import StreamError

# What a sensor's triggers detect, the most telling first.
TriggerKind = Literal["sag", "swell", "frequency", "phase_jump", "cusum", "interharmonic"]
TRIGGER_KINDS: tuple[TriggerKind, ...] = get_args(TriggerKind)

MAX_EVENT_BYTES = 8192
_Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


class Event(msgspec.Struct, frozen=True, omit_defaults=True):
    """A disturbance that a sensor detected, or a notice such as a gap or a wrong clock.

    kind        one of the trigger kinds, or "gap", "clock", "name conflict", "tuned"
    time_ns     when it began, in UTC nanoseconds
    start_ns    with `end_ns`, the exact samples sent for it, or the stretch that it concerns
    channel     the name of the channel that showed it most
    value       how far it went; docs/triggers.md gives the unit for each kind
    also        other triggers that fired with it
    suppressed  events that the rate limit held back since the last one
    stream      the stream's name, filled in by the concentrator
    detail      a short description for people
    """

    kind: str
    time_ns: _Int64
    start_ns: _Int64
    end_ns: _Int64
    channel: str = ""
    value: float | None = None
    also: tuple[str, ...] = ()
    suppressed: int = 0
    stream: str = ""
    detail: str = ""

    def pack(self) -> bytes:
        """A msgpack map of the fields that are not at their defaults."""
        return msgspec.msgpack.encode(self)

    @staticmethod
    def unpack(data: bytes) -> "Event":
        """The reverse of `pack`. It skips unknown fields, so later versions may add some."""
        if len(data) > MAX_EVENT_BYTES:
            raise StreamError(f"an event of {len(data)} bytes is past the limit, {MAX_EVENT_BYTES}")
        try:
            return msgspec.msgpack.decode(data, type=Event)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as problem:
            raise StreamError(f"damaged event: {problem}") from problem
