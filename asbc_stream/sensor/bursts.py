"""Exact samples from the ring, coded losslessly on a thread of their own."""

import logging
import queue
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from asbc_stream.block import Block
from asbc_stream.codec import Encoder
from asbc_stream.coding import Coding
from asbc_stream.event import Event
from asbc_stream.formats.times import format_time
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.link.messages import Burst, Order, Reply
from asbc_stream.link.records import Lane
from asbc_stream.link.uplink import LinkState, Uplink
from asbc_stream.sensor.lanes import FrameLane
from asbc_stream.sensor.ring import Ring
from asbc_stream.timebase import NS_PER_SECOND

log = logging.getLogger("asbc_stream")

MAX_AHEAD_SECONDS = 60.0  # how far past the newest sample an operator may ask
_STALL_SECONDS = 2.0  # past when its last sample was due, a burst goes as it is
# A group is sent whole, so its size is how long it can keep a live frame waiting on a slow link.
_GROUP_VALUES, _MIN_GROUP_ROWS = 8192, 64
_MAX_UNSENT = 256  # records; a long burst must not push the live backlog out of the spool
_MAX_WAITING = 16  # bursts; each keeps its samples in memory after the ring has moved on
_LOSSLESS = Coding(lossless=True, latency=MAX_LATENCY_SECONDS)


class _Wanted(NamedTuple):
    start_ns: int | None
    end_ns: int | None
    deadline: float
    order: Order | None  # None for a trigger's


class Bursts:
    """Call it under the lock that guards the ring. No call waits for coding or sending."""

    def __init__(self, session: int, ring: Ring, uplink: Uplink) -> None:
        self._ring, self._uplink = ring, uplink
        self._lane = FrameLane(session, Lane.EXACT)
        self._wanted: list[_Wanted] = []
        self._jobs: queue.SimpleQueue[tuple[list[Block], Order | None] | None] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="asbc-bursts", daemon=True)
        self._thread.start()

    def around(self, event: Event, now: float) -> None:
        """Upload an event's samples once they have all come."""
        self._want(event.start_ns, event.end_ns, now, None)

    def order(self, order: Order, burst: Burst, now: float) -> None:
        """Answer an operator."""
        start_ns, end_ns = burst.start_ns, burst.end_ns
        if self._ahead(end_ns) > MAX_AHEAD_SECONDS:
            self._decline(order, f"the end is more than {MAX_AHEAD_SECONDS:g} s ahead")
            return
        if self._jobs.qsize() + len(self._wanted) >= _MAX_WAITING:
            busy = f"the sensor has {_MAX_WAITING} bursts still to send: try again later"
            self._uplink.reply(order, Reply(order.ticket, False, busy))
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
                self._jobs.put((blocks, each.order))
            elif each.order:
                self._decline(each.order, "no samples in that range")

    def close(self) -> None:
        """Spool all that was asked for, as far as there are samples."""
        self.cut(float("inf"))
        self._closing = True
        self._jobs.put(None)
        self._thread.join()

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
        self._uplink.reply(order, Reply(order.ticket, False, f"{why}: the sensor holds {held}"))

    def _work(self) -> None:
        while job := self._jobs.get():
            blocks, order = job
            first, problem = self._lane.next_number, ""
            try:
                for frames in exact_groups(blocks):
                    self._uplink.wait(self._has_room, None)
                    self._uplink.add(self._lane.records(frames))
            except Exception as failure:  # the live stream goes on
                log.exception("a burst failed")
                problem = f"the burst failed at the sensor: {failure}"
            if order:
                stop = first if problem else self._lane.next_number
                self._uplink.reply(order, Reply(order.ticket, not problem, problem, first, stop))

    def _has_room(self, state: LinkState) -> bool:
        # Triggers that outrun the link go to the spool, which has a limit.
        crowded = self._jobs.qsize() > _MAX_WAITING
        return self._closing or crowded or state.exact_backlog < _MAX_UNSENT


def exact_groups(blocks: list[Block]) -> Iterator[list[bytes]]:
    """Frames, a whole group at a time."""
    encoder: Encoder | None = None
    frames: list[bytes] = []
    rows = 0
    for block in blocks:
        if any(channel.bound for channel in block.channels):
            block = replace(block, channels=tuple(replace(c, bound=None) for c in block.channels))
        encoder = encoder or Encoder.for_block(block, _LOSSLESS)
        group_rows = max(_MIN_GROUP_ROWS, _GROUP_VALUES // len(block.channels))
        for start in range(0, len(block), group_rows):
            piece = block.rows(start, start + group_rows)
            frames += encoder.push(piece)
            rows += len(piece)
            if rows >= group_rows:
                yield frames + encoder.flush()
                encoder.request_key_frame()
                frames, rows = [], 0
    if encoder and rows:
        yield frames + encoder.flush()
