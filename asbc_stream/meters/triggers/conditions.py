"""What the watches hand to the reporter: something is wrong on one channel, from when to when."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from asbc_stream.event import TriggerKind
from asbc_stream.timebase import NS_PER_SECOND

REARM = 0.7  # most conditions end when they fall to this much of their threshold


class Place(NamedTuple):
    channel: str
    phase: str
    circuit: int  # the same for the channels of one three-phase set
    unit: str


@dataclass(slots=True, eq=False)
class Condition:
    """Its watch keeps it up to date until it ends."""

    kind: TriggerKind
    place: Place
    began_ns: int
    seen_ns: int  # when it was last known to hold
    value: float = 0.0  # at its worst
    severity: float = 0.0  # grows with how far the value went
    ended_ns: int | None = None
    end_unseen: bool = False  # it ended while samples were missing
    withdrawn: bool = False  # noted only to take back what was noted of its place
    interruption: bool = False
    frequency: float | None = None
    words: str = ""  # for people, where the value does not say all

    def lasted(self) -> float:
        """Seconds, so far."""
        return (self.seen_ns - self.began_ns) / NS_PER_SECOND


Note = Callable[[Condition], None]


class Threshold:
    """Begins a condition when a size passes one limit, and ends it below a lower one."""

    def __init__(self, kind: TriggerKind, place: Place, note: Note) -> None:
        self._kind, self._place, self._note = kind, place, note
        self.holding: Condition | None = None

    def check(self, time_ns: int, value: float, size: float, on: float, off: float) -> None:
        held = self.holding
        if size > (off if held else on):
            if held is None:
                held = self.holding = Condition(self._kind, self._place, time_ns, time_ns)
                self._note(held)
            held.seen_ns, held.end_unseen = time_ns, False
            if size > held.severity:
                held.value, held.severity = value, size
        elif held:
            held.ended_ns = held.seen_ns if held.end_unseen else max(time_ns, held.began_ns)
            self.holding = None

    def interrupt(self) -> None:
        """Readings are missing. What holds is taken to go on until one says otherwise."""
        if self.holding:
            self.holding.end_unseen = True

    def end(self) -> None:
        if self.holding:
            self.holding.ended_ns, self.holding = self.holding.seen_ns, None
