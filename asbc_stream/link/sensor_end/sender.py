"""The sensor's end of one connection. No socket, no clock: it is handed bytes and the time.

The schedule says what waits, and the pacer how long the link's queue is. Each slot may fill that
queue only so far, a piece at a time, and that is all that it can delay a more urgent one.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from asbc_stream.errors import LinkError, StreamError
from asbc_stream.link import messages
from asbc_stream.link.limits import (
    HEARTBEAT_SECONDS,
    MAX_MESSAGES_PER_SECOND,
    PART_BYTES,
    SILENT_HEARTBEATS,
    WINDOW_BYTES,
    WINDOW_RECORDS,
    Allowance,
)
from asbc_stream.link.messages import (
    Ack,
    Hello,
    Order,
    Payloads,
    Ping,
    Receipt,
    Refusal,
    Run,
    Slot,
    Welcome,
    Withdrawal,
)
from asbc_stream.link.names import printable
from asbc_stream.link.records import Record, RecordStore
from asbc_stream.link.sensor_end.pacer import Drain, Pacer
from asbc_stream.link.sensor_end.schedule import LiveEdge, Schedule
from asbc_stream.timebase import NS_PER_SECOND

# A break this brief is no outage. Unless more than a short backlog waits, the live lane carries on
# in order, so that a reset costs subscribers nothing.
BRIEF_BREAK_SECONDS = 5.0
_CLOCK_REPORT_SECONDS, _REPORT_SECONDS = 60.0, 2.0  # the second, while anything is late
_BEHIND_SECONDS, _STARVED_SECONDS, _TRANSIT_SECONDS = 1.0, 0.5, 0.25  # less is not worth telling
_STEP_SECONDS = 0.25  # of the host's clock, likewise

# In order of urgency, with the queue in the link from which each slot waits.
_QUEUE_SECONDS = {Slot.EVENTS: 2.0, Slot.LIVE: 0.4, Slot.EXACT: 0.2, Slot.BACKLOG: 0.2}
_MODEST_SECONDS = 0.05  # for bursts and backlog beside a coarse stream, which must be on time
_PIECE_SECONDS, _MIN_PIECE_BYTES = 0.2, 400  # smaller ones would be mostly packet headers
_WHOLE_SECONDS = 1.0  # of the link: a stream that keeps up is spared the headers of pieces
# A live stream this late loses little more by giving bursts every fourth turn.
_HOPELESS_SECONDS, _BURST_TURN = 10.0, 4


class Lag(NamedTuple):
    """How the link is coping with the live stream."""

    waited: float  # seconds, of the oldest live record that is still to be sent
    rate: float  # bytes a second that the link has shown it can carry
    backlog: int  # records for the archive alone, still to be sent
    diverted: bool  # this connection is taking a coarse stream
    obstacle: str  # why it cannot take one, if it cannot


@dataclass(slots=True)
class _Batch:
    """Records on their way out. `offset` bytes of the first of their messages have gone."""

    records: list[Record]
    messages: deque[bytes]
    offset: int = 0


class Sender:
    """Sends what is in `spool` and what is added to it, and releases what is acknowledged.

    `in_order` gives up live-first, for a recording. `receive` and `poll` raise LinkError or
    StreamError when the connection is over; the next one gets a new Sender with the same `edge`,
    and as `broke_at`, what `broken_since` said of the last that was welcomed.
    """

    def __init__(
        self,
        hello: Hello,
        spool: RecordStore,
        now: float,
        in_order: bool = False,
        broke_at: float = math.inf,
        edge: LiveEdge | None = None,
    ) -> None:
        self.welcomed = False
        self.full = False  # something is waiting for room in the link, so poll again soon
        self.in_order, self._broke_at = in_order, broke_at
        self.trouble = ""
        self.starved = 0.0  # see Ping
        self._mode, self._heartbeat = hello.mode, HEARTBEAT_SECONDS
        self._revised = False  # the concentrator takes pieces and gives receipts
        self._orders: dict[int, Order] = {}
        self._session, self._spool, self._edge = hello.session, spool, edge or LiveEdge()
        self._out = [messages.pack(replace(hello, revision=messages.REVISION))]
        self._added: list[Record] = []
        self._batches: dict[Slot, _Batch] = {}
        self._expected: dict[Slot, tuple[int, int, bytes]] = {}
        self._received = self._kept = self._asked = 0  # counts of records
        self._sent_bytes = self._received_bytes = self._asked_bytes = 0
        self._in_flight: deque[tuple[int, int]] = deque()  # (records, bytes) after each batch
        self._timed: deque[int] = deque()  # counts of records whose Acks stand in for receipts
        self._heard_at = self._spoke_at = now
        self._pinged_at, self._told = -math.inf, Ping(0, 0, hello.mode)
        self._boot = hello.clock_ns / NS_PER_SECOND - now  # by the last reading that was sent
        self._turns, self._small_at = 0, -math.inf
        self._allowance = Allowance(MAX_MESSAGES_PER_SECOND / 2, WINDOW_RECORDS, now)

    def unsent(self, slot: Slot) -> int:
        if not self.welcomed:
            return 0
        added = sum(messages.SLOT_OF[record.lane] == slot for record in self._added)
        return self._schedule.unsent(slot) + added

    @property
    def backlog(self) -> int:
        """Records not yet sent."""
        return sum(map(self.unsent, Slot))

    @property
    def settled(self) -> bool:
        """Whether every record is acknowledged."""
        return self.welcomed and self._kept == self._schedule.sent_count and not self.backlog

    def behind(self, now: float) -> float:
        """How long the link has held up the oldest live record that has not arrived.

        It is 0 for as little as a burst causes, since the pace itself keeps a short queue.
        """
        queue = self._pacer.queue(now) if self._mode == "continuous" else 0.0
        seconds = self._schedule.waited(now) + queue
        return seconds if seconds >= _BEHIND_SECONDS else 0.0

    def lag(self, now: float) -> Lag:
        obstacle = "" if self._revised else "the concentrator's release takes no coarse stream"
        obstacle = "the source is a recording, which goes in order" if self.in_order else obstacle
        schedule, rate = self._schedule, self._pacer.rate
        backlog = schedule.unsent(Slot.BACKLOG)
        return Lag(schedule.waited(now), rate, backlog, schedule.diverted, obstacle)

    def broken_since(self, now: float) -> float:
        """When this connection, now over, failed: a silent path is noticed late."""
        return min(now, self._heard_at + self._heartbeat)

    def added(self, record: Record) -> None:
        """`record` is coarse, or was spooled. Add a group of the exact lane between two polls."""
        if self.welcomed:
            self._added.append(record)

    def divert(self, now: float) -> None:
        """A coarse stream is about to start afresh from the edge: see `Schedule.divert`."""
        self._take_added(now)
        self._schedule.divert()
        self._batches.pop(Slot.LIVE, None)
        self._expected.pop(Slot.LIVE, None)

    def restore(self, first: int, now: float) -> None:
        """The live lane is live again from its record `first`, which will be a key frame."""
        self._take_added(now)
        self._edge.first = first

    def stands(self, order: Order) -> bool:
        """Whether an order came by this connection, and is neither answered nor withdrawn."""
        return self._orders.get(order.ticket) is order

    def answer(self, order: Order, reply: messages.Reply) -> None:
        """Reply to an order, if it stands: tickets mean nothing on another connection."""
        if self.stands(order):
            del self._orders[order.ticket]
            self._out += messages.split(messages.pack(reply))

    def announce(self, mode: messages.Mode) -> None:
        """Tell the concentrator of a new mode."""
        self._mode = mode

    def receive(self, data: bytes, now: float) -> Order | None:
        """Take a message from the concentrator. An order is the caller's to carry out."""
        self._heard_at = now
        match messages.unpack(data):
            case Refusal() as refusal:
                raise refusal.error()
            case Welcome() as welcome if not self.welcomed:
                self._begin(welcome, now)
            case Receipt() if self._revised and self._pacer.awaited:
                self._pacer.answered(now)
            case Ack() as ack if self.welcomed:
                self._acknowledged(ack, now)
            case Order() as order if self.welcomed:
                self._orders[order.ticket] = order
                return order
            case Withdrawal(ticket):
                self._orders.pop(ticket, None)
            case other:
                raise StreamError(f"the concentrator sent {type(other).__name__} out of turn")
        return None

    def poll(self, now: float, clock_ns: int, hurry: bool = False) -> list[bytes]:
        """The messages to send now. `hurry` asks for acknowledgement without the usual wait."""
        if now - self._heard_at > (silence := SILENT_HEARTBEATS * self._heartbeat):
            raise LinkError(f"no answer for {silence:g} s")
        if self.welcomed:
            self._take_added(now)
            if self._pinged_at == -math.inf:
                # Ahead of the records, so that it times the bare round trip.
                self._ping(now, clock_ns, self.unsent(Slot.EXACT) + self.unsent(Slot.BACKLOG))
                self._ask_for_receipt(now, clock_ns)
            late = self._schedule.waited(now) >= _BEHIND_SECONDS
            if self._pacer.probe_is_due(now, clock_ns, late) and self._revised:
                self._ask_for_receipt(now, clock_ns)
            before = len(self._out)
            self._fill(now)
            wanted = self._pacer.wants_receipt(now, self.full, free=len(self._out) > before)
            if wanted and (self._revised or (self.full and self._can_time_an_ack)):
                self._ask_for_receipt(now, clock_ns)
            if (
                self._has_news(now)
                or self._stepped(now, clock_ns)
                or self._wants_answer(now, hurry)
            ):
                self._ping(now, clock_ns, self.backlog)
        out, self._out = self._out, []
        if out:
            self._spoke_at = now
        return out

    def _begin(self, welcome: Welcome, now: float) -> None:
        self.welcomed, self._heartbeat = True, welcome.heartbeat
        self._revised = welcome.revision > 0
        self._pacer = Pacer(now - self._spoke_at, now)
        # With no archive, the subscribers are all there is for a backlog to reach.
        in_order = self.in_order or not welcome.durable
        outage = now - self._broke_at > BRIEF_BREAK_SECONDS
        self._schedule = Schedule(self._session, self._spool, self._edge, now, in_order, outage)

    def _take_added(self, now: float) -> None:
        for record in self._added:
            self._schedule.add(record, now)
        self._added.clear()

    def _fill(self, now: float) -> None:
        """Send pieces, the most urgent first, for as long as the link has room."""
        self.full = False
        # While nothing is kept, a backlog would only have to be sent again.
        slots = [s for s in _QUEUE_SECONDS if not (self.trouble and s == Slot.BACKLOG)]
        size = max(self._bytes_in(_PIECE_SECONDS), _MIN_PIECE_BYTES)
        for slot in slots:
            while slot in self._batches or self._schedule.unsent(slot):
                if slot == Slot.LIVE and now < self._small_at + self._pacer.spacing(now):
                    break  # gathering frames, to share a packet
                if not self._has_room(slot, now):
                    self.full = True
                    return
                if not self._window_open(now):
                    return
                gave_way = self._bursts_turn(slot, now) and self._send_piece(Slot.EXACT, size, now)
                if not (gave_way or self._send_piece(slot, size, now)):
                    break

    def _bytes_in(self, seconds: float) -> int:
        return int(min(seconds * self._pacer.rate, PART_BYTES))

    def _has_room(self, slot: Slot, now: float) -> bool:
        if slot == Slot.EVENTS:
            return self._pacer.queue(now) < _QUEUE_SECONDS[slot]
        if self._pacer.draining >= (Drain.SAMPLES if slot == Slot.LIVE else Drain.BULK):
            return False
        modest = slot != Slot.LIVE and self._edge.coarse
        return self._pacer.queue(now) < (_MODEST_SECONDS if modest else _QUEUE_SECONDS[slot])

    def _window_open(self, now: float) -> bool:
        return (
            self._schedule.sent_count - self._received < WINDOW_RECORDS
            and self._sent_bytes - self._received_bytes < WINDOW_BYTES
            and self._allowance.spend(0, now)
        )

    def _bursts_turn(self, slot: Slot, now: float) -> bool:
        self._turns += 1
        due = slot == Slot.LIVE and not self._turns % _BURST_TURN
        return due and self._schedule.waited(now) > _HOPELESS_SECONDS

    def _send_piece(self, slot: Slot, size: int, now: float) -> bool:
        """Send the next piece of a slot, if it has one."""
        batch = self._batches.get(slot)
        if batch is None:
            if not (records := self._schedule.next_records(slot, size)):
                return False
            batch = self._batches[slot] = self._packed(slot, records)
        message = batch.messages[0]
        if not self._revised:
            parts, batch.offset = messages.split(message), len(message)
        else:
            left = len(message) - batch.offset
            lone = slot == Slot.LIVE and not batch.offset and self._schedule.unsent(slot) == 1
            whole = left < 1.5 * size or (lone and left <= self._bytes_in(_WHOLE_SECONDS))
            stop = batch.offset + (left if whole else size)
            parts, batch.offset = [messages.piece(slot, message, batch.offset, stop)], stop
        for part in parts:
            self._send(part, now)
        if batch.offset == len(message):
            self._sent_bytes += len(batch.messages.popleft())
            batch.offset = 0
        if not batch.messages:
            self._schedule.sent(slot, self._batches.pop(slot).records)
            self._in_flight.append((self._schedule.sent_count, self._sent_bytes))
            if slot == Slot.LIVE and len(message) < size / 2:
                self._small_at = now
        return True

    def _packed(self, slot: Slot, records: list[Record]) -> _Batch:
        first = records[0]
        whole = deque([messages.pack(Payloads(slot, [record.data for record in records]))])
        if self._expected.get(slot) != (first.session, first.number, first.header):
            run = Run(slot, first.session, first.lane, first.number, first.header)
            whole.appendleft(messages.pack(run))
        self._expected[slot] = (first.session, records[-1].number + 1, first.header)
        return _Batch(records, whole)

    def _send(self, data: bytes, now: float) -> None:
        self._out.append(data)
        self._pacer.sent(len(data), now)
        self._allowance.spend(1, now)

    @property
    def _can_time_an_ack(self) -> bool:
        """Release 1.0 gives no receipts, and its Acks are told apart only by their counts."""
        return self._schedule.sent_count > max([self._received, *self._timed])

    def _ask_for_receipt(self, now: float, clock_ns: int) -> None:
        if self._revised:
            self._out[-1:] = messages.asking_receipt(self._out[-1:])
        else:
            if self._pinged_at < now or self._asked < self._schedule.sent_count:
                self._ping(now, clock_ns, self.backlog)
            self._timed.append(self._schedule.sent_count)
        self._pacer.asked(now)

    def _ping(self, now: float, clock_ns: int, backlog: int) -> None:
        transit = self._pacer.round_trip / 2 + self._pacer.queue(now)
        behind, starved = self._lateness(now)
        news = behind, self._edge.coarse, transit if transit >= _TRANSIT_SECONDS else 0, starved
        self._told = Ping(clock_ns, backlog, self._mode, *news, self._stepped(now, clock_ns))
        self._send(messages.pack(self._told), now)
        self._asked, self._asked_bytes = self._schedule.sent_count, self._sent_bytes
        self._pinged_at, self._boot = now, clock_ns / NS_PER_SECOND - now

    def _stepped(self, now: float, clock_ns: int) -> bool:
        return abs(clock_ns / NS_PER_SECOND - now - self._boot) > _STEP_SECONDS

    def _lateness(self, now: float) -> tuple[float, float]:
        """Behind and starved, where worth telling. An integer 0 takes a byte, and a float nine."""
        return self.behind(now) or 0, self.starved if self.starved >= _STARVED_SECONDS else 0

    def _has_news(self, now: float) -> bool:
        told, since = self._told, now - self._pinged_at
        if (told.mode, told.coarse) != (self._mode, self._edge.coarse):
            return True
        if told.behind or told.starved:
            drained = not (self._schedule.waited(now) or self._pacer.queue(now))
            return since >= _REPORT_SECONDS or (drained and told.behind > 0)
        if any(self._lateness(now)) or (told.backlog and not self.backlog):
            return True
        catching_up = told.backlog or (self.full and self.unsent(Slot.BACKLOG))
        return since >= (_REPORT_SECONDS if catching_up else _CLOCK_REPORT_SECONDS)

    def _wants_answer(self, now: float, hurry: bool) -> bool:
        sent = self._schedule.sent_count
        return (
            (
                (hurry or self._spool.crowded)
                and sent > self._asked
                and self._received >= self._asked
            )
            or sent - self._asked >= WINDOW_RECORDS // 4
            or self._sent_bytes - self._asked_bytes >= WINDOW_BYTES // 4
            or (not self._out and now - self._spoke_at >= self._heartbeat)
        )

    def _acknowledged(self, ack: Ack, now: float) -> None:
        if not (self._kept <= ack.kept <= ack.received and self._received <= ack.received):
            raise StreamError("the concentrator took back an acknowledgement")
        if ack.received > self._schedule.sent_count:
            raise StreamError("the concentrator acknowledged more than was sent")
        self._received, self._kept, self.trouble = ack.received, ack.kept, printable(ack.trouble)
        while self._in_flight and self._in_flight[0][0] <= ack.received:
            self._received_bytes = self._in_flight.popleft()[1]
        self._schedule.kept(ack.kept)
        while self._timed and self._timed[0] <= ack.received:
            self._timed.popleft()
            self._pacer.answered(now)
