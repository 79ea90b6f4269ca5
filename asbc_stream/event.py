"""Event: something that happened to a stream, on the grid or on the way."""

from typing import Annotated, Literal, get_args

import msgspec

from asbc_stream.errors import StreamError

# What a sensor's triggers detect, the most telling first.
TriggerKind = Literal[
    "sag",
    "swell",
    "overcurrent",
    "frequency",
    "oscillation",
    "current_loss",
    "phase_jump",
    "cusum",
    "transient",
    "interharmonic",
]
TRIGGER_KINDS: tuple[TriggerKind, ...] = get_args(TriggerKind)
NOTICE_KINDS = (
    "gap",
    "clock",
    "name conflict",
    "tuned",
    "floor",
    "coarse",
    "accurate",
    "slow link",
)
KINDS = (*TRIGGER_KINDS, *NOTICE_KINDS)
END_OF = "end of "  # before the kind, in the record that tells how a disturbance ended

MAX_EVENT_BYTES = 8192
_Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


class Event(msgspec.Struct, frozen=True, omit_defaults=True):
    """A disturbance that a sensor detected, or a notice such as a gap or a wrong clock.

    kind        one of TRIGGER_KINDS or NOTICE_KINDS
    time_ns     when it began, in UTC nanoseconds
    start_ns    with `end_ns`, the exact samples sent for it, or the stretch that it concerns
    channel     the name of the channel that showed it most
    value       how far it went; docs/triggers.md gives the unit for each kind
    also        other triggers that fired with it, and "interruption" if a sag was one
    suppressed  events that the rate limit held back since the last one
    stream      the stream's name, filled in by the concentrator
    detail      a short description for people
    duration    how long a disturbance lasted, in seconds; None while it lasts
    phases      the phases that it touched
    frequency   of an oscillation, in Hz
    ending_ns   the exact samples sent of its end, if that came too late for the first ones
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
    duration: float | None = None
    phases: tuple[str, ...] = ()
    frequency: float | None = None
    ending_ns: tuple[_Int64, _Int64] | None = None

    @property
    def interruption(self) -> bool:
        """Whether it is a sag in which every phase was lost at once."""
        return "interruption" in self.also

    @property
    def is_end(self) -> bool:
        """Whether it only completes an earlier alarm. See `asbc_stream.endings`."""
        return self.kind.startswith(END_OF)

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
