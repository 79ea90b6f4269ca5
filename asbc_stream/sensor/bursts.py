"""Which exact samples to cut from the ring, and when. No I/O or clock."""

from typing import NamedTuple, Protocol

from asbc_stream.block import Block
from asbc_stream.dates import format_time
from asbc_stream.event import Event
from asbc_stream.link.messages import Burst, Order
from asbc_stream.sensor.ring import Ring
from asbc_stream.timebase import NS_PER_SECOND

MAX_AHEAD_SECONDS = 60.0  # how far past the newest sample an operator may ask
_STALL_SECONDS = 2.0  # past when its last sample was due, a burst goes as it is
MAX_WAITING = 16  # bursts; each keeps its samples in memory after the ring has moved on


class _Wanted(NamedTuple):
    start_ns: int | None
    end_ns: int | None
    deadline: float
    order: Order | None  # None for a trigger's


class Sink(Protocol):
    """Codes and sends bursts, and answers the operators who ordered them."""

    @property
    def waiting(self) -> int: ...

    def send(self, blocks: list[Block], order: Order | None) -> None: ...
    def decline(self, order: Order, why: str) -> None: ...


class Bursts:
    def __init__(self, ring: Ring, sink: Sink) -> None:
        self._ring, self._sink = ring, sink
        self._wanted: list[_Wanted] = []

    def around(self, event: Event, now: float) -> None:
        """Upload an event's samples once they have all come: of its start, then of its end."""
        if not event.is_end:
            self._want(event.start_ns, event.end_ns, now, None)
        if event.ending_ns:
            start_ns, end_ns = event.ending_ns
            self._want(max(start_ns, event.end_ns), end_ns, now, None)

    def order(self, order: Order, burst: Burst, now: float) -> None:
        """Answer an operator."""
        start_ns, end_ns = burst.start_ns, burst.end_ns
        if self._ahead(end_ns) > MAX_AHEAD_SECONDS:
            self._decline(order, f"the end is more than {MAX_AHEAD_SECONDS:g} s ahead")
            return
        if self._sink.waiting + len(self._wanted) >= MAX_WAITING:
            busy = f"the sensor has {MAX_WAITING} bursts still to send: try again later"
            self._sink.decline(order, busy)
            return
        if burst.last_ns is not None:
            start_ns = ((self._ring.end_ns or 0) if end_ns is None else end_ns) - burst.last_ns
        self._want(start_ns, end_ns, now, order)

    def cut(self, now: float) -> None:
        """Hand over the bursts that are whole, or have waited long enough."""
        wanted, self._wanted = self._wanted, []
        for each in wanted:
            if self._ahead(each.end_ns) > 0 and now < each.deadline:
                self._wanted.append(each)
            elif blocks := self._ring.between(each.start_ns, each.end_ns):
                self._sink.send(blocks, each.order)
            elif each.order:
                self._decline(each.order, "no samples in that range")

    def _ahead(self, time_ns: int | None) -> float:
        if time_ns is None or self._ring.end_ns is None:
            return 0.0
        return (time_ns - self._ring.end_ns) / NS_PER_SECOND

    def _want(self, start: int | None, end: int | None, now: float, order: Order | None) -> None:
        self._wanted.append(_Wanted(start, end, now + self._ahead(end) + _STALL_SECONDS, order))
        self.cut(now)

    def _decline(self, order: Order, why: str) -> None:
        first, end = self._ring.start_ns, self._ring.end_ns
        empty = first is None or end is None
        held = "nothing" if empty else f"{format_time(first or 0)} to {format_time(end or 0)}"
        self._sink.decline(order, f"{why}: the sensor holds {held}")
