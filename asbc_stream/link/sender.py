"""The sensor's end of one connection. No socket, no clock: it is handed bytes and the time.

A record leaves the spool only when its whole group is acknowledged. So every connection starts
at key frames, and needs nothing that an earlier connection, or concentrator, knew.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from asbc_stream.errors import LinkError, StreamError
from asbc_stream.link import messages
from asbc_stream.link.limits import (
    HEARTBEAT_SECONDS,
    MAX_BATCH_RECORDS,
    MAX_MESSAGES_PER_SECOND,
    PART_BYTES,
    SILENCE_SECONDS,
    WINDOW_BYTES,
    WINDOW_RECORDS,
    Allowance,
)
from asbc_stream.link.messages import Ack, Hello, Order, Payloads, Ping, Refusal, Run, Slot, Welcome
from asbc_stream.link.names import printable
from asbc_stream.link.records import Lane, Record, RecordStore, Span
from asbc_stream.timebase import NS_PER_SECOND

# A break this brief is no outage. Unless more than a short backlog waits, the live lane carries on
# in order, so that a reset costs subscribers nothing.
BRIEF_BREAK_SECONDS = 5.0
SHORT_BACKLOG_NS = 45 * NS_PER_SECOND  # a group, an Ack, the silence, and a failover
_CLOCK_REPORT_SECONDS = 60.0
_SLOT_OF = {Lane.LIVE: Slot.LIVE, Lane.EXACT: Slot.EXACT, Lane.EVENTS: Slot.EVENTS}

# Bursts and backlog go in rounds, each acknowledged before the next. A round is sized to take
# little longer than the quickest round trip, and that little is all it can delay live data.
_MIN_ROUND_BYTES, _MAX_ROUND_BYTES = 2048, WINDOW_BYTES // 4
_ROUND_RECORDS = WINDOW_RECORDS // 4
_ROUND_GROWS_SECONDS, _ROUND_SHRINKS_SECONDS = 0.15, 0.4


@dataclass(slots=True)
class _Cursor:
    """A span being sent. An `open` one is the live tail, whose last group may still grow."""

    span: Span
    next: int
    open: bool = False

    @property
    def rest(self) -> Span:
        return self.span._replace(first=self.next)


class _Round(NamedTuple):
    sent: int
    at: float
    full: bool


class Sender:
    """Sends what is in `spool` and what is added to it, and releases what is acknowledged.

    `in_order` gives up live-first, for a recording. `receive` and `poll` raise LinkError or
    StreamError when the connection is over; the next one gets a new Sender, and as `broke_at`,
    what `broken_since` said of the last that was welcomed.
    """

    def __init__(
        self,
        hello: Hello,
        spool: RecordStore,
        now: float,
        in_order: bool = False,
        broke_at: float = math.inf,
    ) -> None:
        self.welcomed = False
        self.in_order, self._broke_at = in_order, broke_at
        self.trouble = ""
        self._mode = hello.mode
        self._orders: dict[int, Order] = {}
        self._session, self._spool = hello.session, spool
        self._out = [messages.pack(hello)]
        self._cursors: dict[Slot, deque[_Cursor]] = {slot: deque() for slot in Slot}
        self._expected: dict[Slot, tuple[int, int, bytes]] = {}
        self._sent = self._received = self._kept = self._asked = 0  # counts of records
        self._sent_bytes = self._received_bytes = self._asked_bytes = 0
        self._in_flight: deque[tuple[int, int]] = deque()  # (records, bytes) after each message
        self._releases: deque[tuple[int, Span]] = deque()
        self._growth: deque[tuple[int, Span, int]] = deque(maxlen=WINDOW_RECORDS)  # of the tail
        self._round: _Round | None = None
        self._round_bytes, self._quickest_round = 2 * _MIN_ROUND_BYTES, math.inf
        self._heard_at = self._spoke_at = now
        self._pinged_at, self._told_backlog = -math.inf, 0
        self._pace = Allowance(MAX_MESSAGES_PER_SECOND / 2, WINDOW_RECORDS, now)

    def unsent(self, slot: Slot) -> int:
        return sum(cursor.span.stop - cursor.next for cursor in self._cursors[slot])

    @property
    def backlog(self) -> int:
        """Records not yet sent."""
        return sum(map(self.unsent, Slot))

    @property
    def settled(self) -> bool:
        """Whether every record is acknowledged."""
        return self.welcomed and self._kept == self._sent and not self.backlog

    def broken_since(self, now: float) -> float:
        """When this connection, now over, failed: a silent path is noticed late."""
        return min(now, self._heard_at + HEARTBEAT_SECONDS)

    def added(self, record: Record) -> None:
        """`record` was appended to the spool. Add a group of the exact lane between two polls."""
        if not self.welcomed:
            return
        queue = self._cursors[_SLOT_OF[record.lane]]
        span = Span(record.session, record.lane, record.number, record.number + 1)
        if queue and (queue[-1].span.session, queue[-1].span.stop) == (span.session, span.first):
            queue[-1].span = queue[-1].span._replace(stop=span.stop)
        else:
            self._enqueue(queue, span)

    def answer(self, order: Order, reply: messages.Reply) -> None:
        """Reply to an order, if it came by this connection: tickets mean nothing on another."""
        if self._orders.get(order.ticket) is order:
            del self._orders[order.ticket]
            self._out.append(messages.pack(reply))

    def announce(self, mode: messages.Mode) -> None:
        """Tell the concentrator of a new mode."""
        self._mode, self._pinged_at = mode, -math.inf

    def receive(self, data: bytes, now: float) -> Order | None:
        """Take a message from the concentrator. An order is the caller's to carry out."""
        self._heard_at = now
        match messages.unpack(data):
            case Refusal() as refusal:
                raise refusal.error()
            case Welcome(durable) if not self.welcomed:
                self.welcomed, self._quickest_round = True, now - self._spoke_at
                # With no archive, the subscribers are all there is for a backlog to reach.
                self._plan(self.in_order or not durable, now - self._broke_at > BRIEF_BREAK_SECONDS)
            case Ack() as ack if self.welcomed:
                self._acknowledged(ack, now)
            case Order() as order if self.welcomed:
                self._orders[order.ticket] = order
                return order
            case other:
                raise StreamError(f"the concentrator sent {type(other).__name__} out of turn")
        return None

    def poll(self, now: float, clock_ns: int, hurry: bool = False) -> list[bytes]:
        """The messages to send now. `hurry` asks for acknowledgement without the usual wait."""
        if now - self._heard_at > SILENCE_SECONDS:
            raise LinkError(f"no answer for {SILENCE_SECONDS:g} s")
        if self.welcomed:
            if now - self._pinged_at >= _CLOCK_REPORT_SECONDS:
                # Ahead of the records, which would make it late. Those about to go are no backlog.
                self._ping(now, clock_ns, self.unsent(Slot.EXACT) + self.unsent(Slot.BACKLOG))
            for slot in (Slot.EVENTS, Slot.LIVE):
                while self._send_batch(slot, PART_BYTES, now):
                    pass
            if self._send_round(now) or self._wants_answer(now, hurry):
                self._ping(now, clock_ns, self.backlog)
        out, self._out = self._out, []
        if out:
            self._spoke_at = now
        return out

    def _ping(self, now: float, clock_ns: int, backlog: int) -> None:
        self._out.append(messages.pack(Ping(clock_ns, backlog, self._mode)))
        self._told_backlog = backlog
        self._asked, self._asked_bytes, self._pinged_at = self._sent, self._sent_bytes, now

    def _enqueue(self, queue: deque[_Cursor], span: Span) -> None:
        if queue:
            queue[-1].open = False
        tail = span.lane == Lane.LIVE and span.session == self._session
        queue.append(_Cursor(span, span.first, open=tail))

    def _plan(self, in_order: bool, outage: bool) -> None:
        spans = self._spool.spans()
        live = [s for s in spans if s.lane == Lane.LIVE and s.session == self._session]
        for span in spans:
            if span.lane != Lane.LIVE or in_order:
                self._enqueue(self._cursors[_SLOT_OF[span.lane]], span)
                continue
            cut = self._live_start(span, outage) if live and span == live[-1] else span.stop
            if cut > span.first:
                self._cursors[Slot.BACKLOG].append(_Cursor(span._replace(stop=cut), span.first))
            if cut < span.stop:
                self._enqueue(self._cursors[Slot.LIVE], span._replace(first=cut))

    def _live_start(self, span: Span, outage: bool) -> int:
        """The span's newest key record; or its start, if it is short and there was no outage."""

        def at(number: int) -> list[Record]:
            return self._spool.read(span._replace(first=number, stop=number + 1), 0)

        ends = at(span.first) + at(span.stop - 1)
        short = not ends or 0 <= ends[-1].end_ns - ends[0].start_ns <= SHORT_BACKLOG_NS
        if short and not outage:
            return span.first
        newest_first = reversed(range(span.first, span.stop))
        return next((n for n in newest_first if any(r.key for r in at(n))), span.first)

    def _send_round(self, now: float) -> bool:
        if self._round:
            return False
        sent, stop = self._sent, self._sent_bytes + self._round_bytes
        # While nothing is kept, a backlog would only have to be sent again.
        for slot in (Slot.EXACT,) if self.trouble else (Slot.EXACT, Slot.BACKLOG):
            while (
                self._sent_bytes < stop
                and self._sent - sent < _ROUND_RECORDS
                and self._send_batch(slot, min(PART_BYTES, stop - self._sent_bytes), now)
            ):
                pass
        if self._sent > sent:
            self._round = _Round(self._sent, now, 2 * (stop - self._sent_bytes) < self._round_bytes)
        return self._round is not None

    def _send_batch(self, slot: Slot, max_bytes: int, now: float) -> bool:
        """Send the slot's next records, if it has any and there is room."""
        queue = self._cursors[slot]
        while queue and queue[0].next == queue[0].span.stop and not queue[0].open:
            queue.popleft()
        if (
            not queue
            or queue[0].next == queue[0].span.stop
            or self._sent - self._received >= WINDOW_RECORDS
            or self._sent_bytes - self._received_bytes >= WINDOW_BYTES
            or not self._pace.spend(0, now)
        ):
            return False
        cursor = queue[0]
        records = _one_batch(self._spool.read(cursor.rest, max_bytes))
        if not records:  # dropped from a full spool
            cursor.next = cursor.span.stop
            return True
        self._emit(slot, records, now)
        cursor.next = records[-1].number + 1
        if cursor.next == cursor.span.stop and not cursor.open:
            whole = cursor.next
        else:
            whole = max((r.number for r in records if r.key), default=cursor.span.first)
        if whole > cursor.span.first:
            self._releases.append((self._sent, cursor.span._replace(stop=whole)))
            cursor.span = cursor.span._replace(first=whole)
        if cursor.open:
            sent = cursor.span._replace(stop=cursor.next)
            self._growth.append((self._sent, sent, records[-1].end_ns))
        return True

    def _emit(self, slot: Slot, records: list[Record], now: float) -> None:
        first = records[0]
        whole = [messages.pack(Payloads(slot, [record.data for record in records]))]
        if self._expected.get(slot) != (first.session, first.number, first.header):
            run = Run(slot, first.session, first.lane, first.number, first.header)
            whole.insert(0, messages.pack(run))
        self._expected[slot] = (first.session, records[-1].number + 1, first.header)
        parts = [part for message in whole for part in messages.split(message)]
        self._out += parts
        self._pace.spend(len(parts), now)
        self._sent += len(records)
        self._sent_bytes += sum(map(len, whole))
        self._in_flight.append((self._sent, self._sent_bytes))

    def _wants_answer(self, now: float, hurry: bool) -> bool:
        return (
            ((hurry or self._spool.crowded) and self._sent > self._asked)
            or self._sent - self._asked >= WINDOW_RECORDS // 4
            or self._sent_bytes - self._asked_bytes >= WINDOW_BYTES // 4
            or (self._told_backlog > 0 and not self.backlog)  # or the status would go on showing it
            or (not self._out and now - self._spoke_at >= HEARTBEAT_SECONDS)
        )

    def _acknowledged(self, ack: Ack, now: float) -> None:
        if not (self._kept <= ack.kept <= ack.received and self._received <= ack.received):
            raise StreamError("the concentrator took back an acknowledgement")
        if ack.received > self._sent:
            raise StreamError("the concentrator acknowledged more than was sent")
        self._received, self._kept, self.trouble = ack.received, ack.kept, printable(ack.trouble)
        while self._in_flight and self._in_flight[0][0] <= ack.received:
            self._received_bytes = self._in_flight.popleft()[1]
        while self._releases and self._releases[0][0] <= ack.kept:
            self._spool.release(self._releases.popleft()[1])
        while self._growth and self._growth[0][0] <= ack.kept:
            self._spool.confirm(*self._growth.popleft()[1:])
        if self._round and self._round.sent <= ack.received:
            self._resize_round(now - self._round.at, self._round.full)
            self._round = None

    def _resize_round(self, seconds: float, full: bool) -> None:
        self._quickest_round = min(self._quickest_round, seconds)
        if seconds > self._quickest_round + _ROUND_SHRINKS_SECONDS:
            self._round_bytes = max(_MIN_ROUND_BYTES, self._round_bytes // 2)
        elif full and seconds < self._quickest_round + _ROUND_GROWS_SECONDS:
            self._round_bytes = min(_MAX_ROUND_BYTES, self._round_bytes * 2)


def _one_batch(records: list[Record]) -> list[Record]:
    """The leading records that can share a message."""
    for index, record in enumerate(records):
        if index and (
            index == MAX_BATCH_RECORDS
            or record.header != records[0].header
            or max(len(record.data), len(records[0].data)) > PART_BYTES
        ):
            return records[:index]
    return records
