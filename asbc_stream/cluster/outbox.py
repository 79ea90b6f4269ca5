"""Records on their way into JetStream.

Each stream has one message of a kind in flight, tried until it is stored, so that readers find
records in order whatever fails. What arrives meanwhile shares the next message: a quiet cluster
adds no delay, and a busy one sends fewer messages.
"""

import asyncio
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass

from asbc_stream.cluster import parcel
from asbc_stream.cluster.connection import RETRY_SECONDS, Tasks
from asbc_stream.cluster.jetstream import JetStream
from asbc_stream.cluster.subjects import Kind, hour_of
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.event import Event
from asbc_stream.link.records import PUBLISHED_LANES, Lane, Record, Span

_IN_FLIGHT = 512  # over all streams
_PARCEL_RECORDS, _PARCEL_BYTES = 1024, parcel.PART_BYTES // 2
_RECORD_BYTES = 256  # what Python spends on one, beside its data


@dataclass(slots=True)
class _Load:
    """The records of one parcel. It takes more until it is `sealed`."""

    number: int
    records: list[Record]
    size: int
    with_header: bool
    unbroken_from: int
    sealed: bool = False

    def takes(self, record: Record) -> bool:
        last = self.records[-1]
        return (
            not (self.sealed or record.key)
            and (record.session, record.number, record.start_ns, record.header)
            == (last.session, last.number + 1, last.end_ns, last.header)
            and len(self.records) < _PARCEL_RECORDS
            and self.size < _PARCEL_BYTES
        )


class Outbox:
    """Parcels are numbered, and all up to `committed` are stored. `changed` hears of that."""

    def __init__(self, stream: JetStream, tasks: Tasks, changed: Callable[[], None]) -> None:
        self.size_bytes = 0
        self.problem = ""  # why the last attempt failed, if it did
        self._stream, self._tasks, self._changed = stream, tasks, changed
        self._number = 0
        self._unstored: OrderedDict[int, float] = OrderedDict()  # and since when
        self._queues: dict[tuple[str, Kind], deque[_Load]] = {}
        self._unbroken: dict[str, Span] = {}  # of live records, stored or on their way
        self._skipping: set[str] = set()
        self._room = asyncio.Semaphore(_IN_FLIGHT)
        self._stored_at = time.monotonic()

    @property
    def committed(self) -> int:
        return next(iter(self._unstored), self._number + 1) - 1

    @property
    def stuck_seconds(self) -> float:
        """How long the oldest record has waited, if that is not just behind others."""
        now = time.monotonic()
        oldest = next(iter(self._unstored.values()), now)
        return now - (oldest if self.problem else max(oldest, self._stored_at))

    async def last_stored(self, name: str) -> parcel.Parcel | None:
        """A stream's last live parcel, if that is one sound message."""
        stored = await self._stream.last(self._stream.subjects.data(name, None, "live.*"))
        try:
            return parcel.Unpacker().parcel(name, stored.body) if stored else None
        except StreamError:
            return None

    def resume(self, name: str, last: parcel.Parcel | None) -> None:
        """A sensor is about to send again what may be stored already: leave that out."""
        if last:
            self._unbroken[name] = Span(last.session, Lane.LIVE, last.unbroken_from, last.stop)

    def forget(self, name: str) -> None:
        self._unbroken.pop(name, None)
        self._skipping.discard(name)

    def put(self, name: str, record: Record, fresh: bool) -> int:
        """The parcel that has to be stored before the record may be acknowledged."""
        unbroken_from, with_header = record.number, False
        if record.lane == Lane.LIVE:
            span = self._unbroken.get(name)
            if span and span.session == record.session:
                if span.first <= record.number < span.stop:
                    self._skipping.add(name)
                    return self._number
                unbroken_from = span.first if span.stop == record.number else record.number
            if fresh:
                stop = record.number + 1
                self._unbroken[name] = Span(record.session, Lane.LIVE, unbroken_from, stop)
            if name in self._skipping:  # the group's key frame may have been stored long ago
                self._skipping.remove(name)
                with_header = True
        route = name, _kind(record, fresh)
        queue = self._queues.get(route)
        if queue is None:
            queue = self._queues[route] = deque()
            self._tasks.start(self._drain(route, queue))
        size = len(record.data) + _RECORD_BYTES
        self.size_bytes += size
        if queue and queue[-1].takes(record):
            queue[-1].records.append(record)
            queue[-1].size += size
        else:
            self._number += 1
            self._unstored[self._number] = time.monotonic()
            queue.append(_Load(self._number, [record], size, with_header, unbroken_from))
        return queue[-1].number

    async def _drain(self, route: tuple[str, Kind], queue: deque[_Load]) -> None:
        while queue:
            load = queue[0]
            async with self._room:
                load.sealed = True
                await self._store(*route, load)
            queue.popleft()
            self.size_bytes -= load.size
            oldest = load.number == self.committed + 1
            del self._unstored[load.number]
            if oldest:
                self.problem = ""
                self._changed()
        del self._queues[route]

    async def _store(self, name: str, kind: Kind, load: _Load) -> None:
        first = load.records[0]
        hour = hour_of(Event.unpack(first.data).time_ns if kind == "event" else first.start_ns)
        for part, body in enumerate(
            parcel.pack(load.records, load.with_header, load.unbroken_from)
        ):
            leads = kind == "live.more" and first.key and not part
            subject = self._stream.subjects.data(name, hour, "live.key" if leads else kind)
            while True:
                try:
                    await self._stream.store(subject, body)
                    break
                except LinkError as problem:
                    self.problem = str(problem)
                    await asyncio.sleep(RETRY_SECONDS)
            self._stored_at = time.monotonic()


def _kind(record: Record, fresh: bool) -> Kind:
    if record.lane in PUBLISHED_LANES:
        return "live.more" if fresh else "late.backlog"
    return "event" if record.lane == Lane.EVENTS else "late.exact"
