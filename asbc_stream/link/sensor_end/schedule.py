"""Which records one connection has still to send, slot by slot, and which it may release.

A record leaves the spool only when its whole group is acknowledged. So every connection starts
at key frames, and needs nothing that an earlier connection, or concentrator, knew.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import islice

from asbc_stream.link.limits import MAX_BATCH_RECORDS, PART_BYTES, WINDOW_RECORDS
from asbc_stream.link.messages import SLOT_OF, Slot
from asbc_stream.link.records import Lane, Record, RecordStore, Span
from asbc_stream.timebase import NS_PER_SECOND

SHORT_BACKLOG_NS = 45 * NS_PER_SECOND  # a group, an Ack, the silence, and a failover
_AGE_GRAIN = 0.01  # of the oldest wait; it keeps the list of arrivals short on a hopeless link


@dataclass(slots=True)
class LiveEdge:
    """How far subscribers have been served, over all the connections of a session.

    Records of the live lane before `first` are for the archive alone: a coarse stream stands in.
    """

    first: float = 0
    next_number: int = 0  # of the live lane, after the newest that has been sent as live
    end_ns: int | None = None  # of the newest sent as live, whether coarse or not

    @property
    def coarse(self) -> bool:
        return self.first == math.inf


@dataclass(slots=True)
class _Cursor:
    """A span being sent. An `open` one is the live lane's tail, whose last group may still grow."""

    span: Span
    next: int
    open: bool = False

    @property
    def rest(self) -> Span:
        return self.span._replace(first=self.next)


class Schedule:
    """Take a slot's `next_records`, and say when they are `sent` and when they are `kept`.

    `in_order` sends all the live lane as live. After an `outage` it resumes at its newest key.
    """

    def __init__(
        self,
        session: int,
        spool: RecordStore,
        edge: LiveEdge,
        now: float,
        in_order: bool,
        outage: bool,
    ) -> None:
        self.sent_count = 0
        self.diverted = False
        self._session, self._spool, self._edge = session, spool, edge
        self._cursors: dict[Slot, deque[_Cursor]] = {slot: deque() for slot in Slot}
        self._coarse: deque[tuple[Record, float]] = deque()  # each with when it came
        self._arrivals: deque[tuple[int, float]] = deque()  # some live numbers, likewise
        self._releases: deque[tuple[int, Span]] = deque()
        self._growth: deque[tuple[int, Span, int]] = deque(maxlen=WINDOW_RECORDS)  # of the tail
        self._plan(now, in_order, outage)

    def unsent(self, slot: Slot) -> int:
        coarse = len(self._coarse) if slot == Slot.LIVE else 0
        return coarse + sum(cursor.span.stop - cursor.next for cursor in self._cursors[slot])

    def waited(self, now: float) -> float:
        """How long the oldest record that subscribers have yet to be sent has been here."""
        if self._coarse:
            return now - self._coarse[0][1]
        own = (c for c in self._cursors[Slot.LIVE] if c.span.session == self._session)
        for cursor in own:
            if (number := max(cursor.next, self._edge.next_number)) < cursor.span.stop:
                return now - self._arrival(number)
        return 0.0

    def add(self, record: Record, now: float) -> None:
        if record.lane == Lane.COARSE:
            if self.diverted:  # or its key frame went with an earlier connection
                self._coarse.append((record, now))
            return
        slot = SLOT_OF[record.lane]
        if slot == Slot.LIVE and record.number < self._edge.first:
            slot = Slot.BACKLOG
        elif slot == Slot.LIVE:
            self._note_arrival(record.number, now)
        queue = self._cursors[slot]
        span = Span(record.session, record.lane, record.number, record.number + 1)
        if queue and (queue[-1].span.session, queue[-1].span.stop) == (span.session, span.first):
            queue[-1].span = queue[-1].span._replace(stop=span.stop)
        else:
            self._enqueue(slot, span)

    def divert(self) -> None:
        """Make backlog of all that waits in the live slot, each group from its key frame."""
        self._edge.first, self.diverted = math.inf, True
        self._coarse.clear()
        self._arrivals.clear()
        live = self._cursors[Slot.LIVE]
        while live:
            cursor = live.popleft()
            self._cursors[Slot.BACKLOG].append(_Cursor(cursor.span, cursor.span.first, cursor.open))

    def next_records(self, slot: Slot, max_bytes: int) -> list[Record]:
        """Those for one message: at least one, if the slot has any."""
        if slot == Slot.LIVE and self._coarse:
            records: list[Record] = []
            for record, _ in islice(self._coarse, MAX_BATCH_RECORDS):
                max_bytes -= len(record.data)
                if records and max_bytes < 0:
                    break
                records.append(record)
            return _one_batch(records)
        queue = self._cursors[slot]
        while queue:
            cursor = queue[0]
            if cursor.next < cursor.span.stop:
                if records := self._spool.read(cursor.rest, max_bytes):
                    return _one_batch(records)
                cursor.next = cursor.span.stop  # dropped from a full spool
            if cursor.open:
                break
            self._release(queue.popleft(), cursor.next)
        return []

    def sent(self, slot: Slot, records: list[Record]) -> None:
        """The last piece of what `next_records` gave has gone."""
        self.sent_count += len(records)
        last, edge = records[-1], self._edge
        if last.lane == Lane.COARSE:
            edge.end_ns = last.end_ns
            for _ in records:
                self._coarse.popleft()
            return
        if slot == Slot.LIVE and last.session == self._session and last.number >= edge.next_number:
            edge.next_number, edge.end_ns = last.number + 1, last.end_ns
            self._arrival(last.number)
        cursor = self._cursors[slot][0]
        cursor.next = last.number + 1
        if cursor.next == cursor.span.stop and not cursor.open:
            self._release(cursor, cursor.next)
        else:
            self._release(cursor, max((r.number for r in records if r.key), default=0))
        if cursor.open:
            grown = cursor.span._replace(stop=cursor.next)
            self._growth.append((self.sent_count, grown, last.end_ns))

    def kept(self, count: int) -> None:
        """The first so many records that were sent are safe."""
        while self._releases and self._releases[0][0] <= count:
            self._spool.release(self._releases.popleft()[1])
        while self._growth and self._growth[0][0] <= count:
            self._spool.confirm(*self._growth.popleft()[1:])

    def _release(self, cursor: _Cursor, stop: int) -> None:
        """The cursor's groups before `stop` can go, once all that has been sent is kept."""
        if stop > cursor.span.first:
            self._releases.append((self.sent_count, cursor.span._replace(stop=stop)))
            cursor.span = cursor.span._replace(first=stop)

    def _enqueue(self, slot: Slot, span: Span) -> None:
        tail = span.lane == Lane.LIVE and span.session == self._session
        if tail:
            for queue in (self._cursors[Slot.LIVE], self._cursors[Slot.BACKLOG]):
                if queue:
                    queue[-1].open = False
        self._cursors[slot].append(_Cursor(span, span.first, open=tail))

    def _note_arrival(self, number: int, now: float) -> None:
        arrivals = self._arrivals
        if len(arrivals) > 2 and now - arrivals[-2][1] < _AGE_GRAIN * (now - arrivals[0][1]):
            arrivals.pop()
        arrivals.append((number, now))

    def _arrival(self, number: int) -> float:
        """When a live record came. What is known of earlier ones is forgotten."""
        arrivals = self._arrivals
        while len(arrivals) > 1 and arrivals[1][0] <= number:
            arrivals.popleft()
        first, at = arrivals[0]
        if len(arrivals) == 1 or number <= first:
            return at
        return at + (arrivals[1][1] - at) * (number - first) / (arrivals[1][0] - first)

    def _plan(self, now: float, in_order: bool, outage: bool) -> None:
        spans = self._spool.spans()
        own = [s for s in spans if s.lane == Lane.LIVE and s.session == self._session]
        for span in sorted(spans, key=own.__contains__):
            if span.lane != Lane.LIVE:
                self._enqueue(SLOT_OF[span.lane], span)
                continue
            cut = span.first if in_order else span.stop
            if not in_order and span in own[-1:]:
                cut = self._live_start(span, outage)
            if span in own:
                cut = int(min(max(cut, self._edge.first), span.stop))
            elif self._edge.first:
                cut = span.stop
            if cut > span.first:
                self._enqueue(Slot.BACKLOG, span._replace(stop=cut))
            if cut < span.stop:
                self._enqueue(Slot.LIVE, live := span._replace(first=cut))
                if span in own:  # when they came is not recorded, but signal comes in real time
                    age = max(0, self._duration_ns(live)) / NS_PER_SECOND
                    self._arrivals += [(cut, now - age), (span.stop - 1, now)]

    def _record(self, span: Span, number: int) -> list[Record]:
        return self._spool.read(span._replace(first=number, stop=number + 1), 0)

    def _duration_ns(self, span: Span) -> int:
        """From the end of the first record to the end of the last."""
        ends = self._record(span, span.first) + self._record(span, span.stop - 1)
        return ends[-1].end_ns - ends[0].end_ns if ends else 0

    def _live_start(self, span: Span, outage: bool) -> int:
        """The span's newest key record; or its start, if it is short and there was no outage."""
        if not outage and 0 <= self._duration_ns(span) < SHORT_BACKLOG_NS:
            return span.first
        newest_first = reversed(range(span.first, span.stop))
        keys = (n for n in newest_first if any(r.key for r in self._record(span, n)))
        return next(keys, span.first)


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
