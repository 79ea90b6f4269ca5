"""The concentrator's end of one sensor's connection. No socket, no clock.

Receiving only queues. The work is done a record at a time by `step`, so that the caller can
share its time fairly between sensors. A sensor that breaks a rule raises StreamError.
"""

from collections import deque
from typing import NamedTuple

from asbc_stream.codec import Timeline, frame_kind
from asbc_stream.errors import StreamError
from asbc_stream.event import Event
from asbc_stream.link import messages
from asbc_stream.link.limits import (
    MAX_JOINED_BYTES,
    MAX_MESSAGE_BURST,
    MAX_MESSAGES_PER_SECOND,
    WINDOW_BYTES,
    WINDOW_RECORDS,
    Allowance,
)
from asbc_stream.link.messages import SLOT_OF, Ack, Bye, Payloads, Ping, Receipt, Reply, Run, Slot
from asbc_stream.link.records import Lane, Record

# A window's records, each with a Run and a receipt at worst, and room for the last to overshoot.
_MAX_QUEUED = 4 * WINDOW_RECORDS
_MAX_QUEUED_BYTES = 2 * WINDOW_BYTES + MAX_JOINED_BYTES
_MAX_TIME_NS = 2**63 - 1


class Delivery(NamedTuple):
    """A record. `fresh` ones go to watchers too; the rest are backlog, for the archive alone."""

    record: Record
    fresh: bool


class Damage(NamedTuple):
    """A record that cannot be read. Sending it again would not help, so it counts as kept."""

    reason: str


class _Sequence:
    """Numbers one slot's records and places them in time."""

    __slots__ = ("number", "run", "timeline")

    def __init__(self, run: Run) -> None:
        if run.slot != SLOT_OF[run.lane] and (run.slot, run.lane) != (Slot.BACKLOG, Lane.LIVE):
            raise StreamError(f"lane {run.lane.name} cannot travel in slot {run.slot.name}")
        self.run, self.number, self.timeline = run, run.number, Timeline()
        if run.lane != Lane.EVENTS:
            if frame_kind(run.header) != "header":
                raise StreamError("a run of frames came without its header")
            self.timeline.push(run.header)
        elif run.header:
            raise StreamError("events have no header")

    def place(self, data: bytes) -> Record:
        run, number = self.run, self.number
        self.number += 1
        if run.lane == Lane.EVENTS:
            event = Event.unpack(data)
            key, start_ns, end_ns = True, event.start_ns, event.end_ns
        else:
            info = None if frame_kind(data) == "header" else self.timeline.push(data)
            if info is None:
                raise StreamError("a frame does not follow a key frame")
            key, start_ns, end_ns = info.kind == "key", info.start_ns, info.end_ns
        if not -_MAX_TIME_NS <= start_ns <= end_ns <= _MAX_TIME_NS:
            raise StreamError("a record's times are out of range")
        return Record(run.session, run.lane, number, key, start_ns, end_ns, run.header, data)


class Receiver:
    """Turns a welcomed sensor's messages into records, and counts how many are safe."""

    def __init__(self, now: float) -> None:
        self.received = self.kept = 0
        self.dropped = False  # a record could not be kept, so no later one can be acknowledged
        self._queue: deque[tuple[Run | Ping | Reply | Bye | Receipt | int, bytes]] = deque()
        self._queued_bytes = 0
        self._joiner = messages.Joiner()
        self._allowance = Allowance(MAX_MESSAGES_PER_SECOND, MAX_MESSAGE_BURST, now)
        self._sequences: dict[int, _Sequence] = {}
        self._unkept: deque[list[int]] = deque()  # [batch, records received by the end of it]

    @property
    def busy(self) -> bool:
        """Whether `step` has anything to do."""
        return bool(self._queue)

    def receive(self, data: bytes, now: float) -> None:
        """Queue one message."""
        if not self._allowance.spend(1, now):
            raise StreamError(f"more than {MAX_MESSAGES_PER_SECOND} messages a second")
        data, asks = messages.without_asking(data)
        if (whole := self._joiner.push(data)) is not None:
            self._enqueue(whole)
        if asks:  # in its turn, so that a sensor also sees the queue that it has here
            self._queue.append((Receipt(), b""))
        if len(self._queue) > _MAX_QUEUED or self._queued_bytes > _MAX_QUEUED_BYTES:
            raise StreamError("more was sent than the window allows")

    def _enqueue(self, whole: bytes) -> None:
        message = messages.unpack(whole)
        if isinstance(message, Payloads):
            for item in message.items:
                self._queue.append((message.slot, item))
                self._queued_bytes += len(item)
        elif isinstance(message, Run | Ping | Reply | Bye):
            self._queue.append((message, whole))
            self._queued_bytes += len(whole)
        else:
            raise StreamError(f"a sensor cannot send {type(message).__name__} now")

    def step(self) -> Delivery | Damage | Ping | Reply | Bye | Receipt | None:
        """Work through one queued item. After a Delivery, call `stored`."""
        item, data = self._queue.popleft()
        self._queued_bytes -= len(data)
        if isinstance(item, Run):
            self._sequences[item.slot] = _Sequence(item)
            return None
        if not isinstance(item, int):
            return item
        sequence = self._sequences.get(item)
        if sequence is None:
            raise StreamError("records came before their Run")
        self.received += 1
        try:
            return Delivery(sequence.place(data), item != Slot.BACKLOG)
        except StreamError as problem:
            sequence.timeline.reset()
            self.stored(0)
            return Damage(str(problem))

    def stored(self, batch: int | None) -> None:
        """The latest record is safe once `batch` is committed; None if it never will be."""
        if batch is None or self.dropped:
            self.dropped = True
        elif self._unkept and self._unkept[-1][0] >= batch:
            self._unkept[-1][1] = self.received
        else:
            self._unkept.append([batch, self.received])

    def waits_for(self, committed: int) -> bool:
        """Whether a later commit would acknowledge more."""
        return bool(self._unkept) and self._unkept[-1][0] > committed

    def acknowledge(self, committed: int, trouble: str = "") -> Ack:
        """What to tell the sensor, given the last batch committed."""
        while self._unkept and self._unkept[0][0] <= committed:
            self.kept = self._unkept.popleft()[1]
        return Ack(self.received, self.kept, trouble)
