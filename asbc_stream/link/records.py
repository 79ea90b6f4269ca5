"""What a sensor delivers: numbered records.

(stream name, session, lane, number) names one record for ever. A record may be delivered more
than once, always with the same content; whoever stores it keeps one.
"""

import itertools
import secrets
from enum import IntEnum
from typing import NamedTuple, Protocol

from asbc_stream.block import Gap
from asbc_stream.event import Event


class Lane(IntEnum):
    """Records are numbered from 0 in each lane of each session."""

    LIVE = 0  # the continuous stream, within its bound
    EXACT = 1  # bursts: lossless frames
    EVENTS = 2  # one packed Event each
    COARSE = 3  # stands in for LIVE on a link that is too slow: published, never archived


PUBLISHED_LANES = (Lane.LIVE, Lane.COARSE)


class Record(NamedTuple):
    """One codec frame with samples, or one event.

    Header frames are not numbered: every record refers to the `header` in force. A *group* is a
    key record and those after it up to the next, and decodes given its header alone. An event is
    a group of its own, with an empty header.
    """

    session: int
    lane: Lane
    number: int
    key: bool
    start_ns: int
    end_ns: int
    header: bytes
    data: bytes


class Span(NamedTuple):
    """The records of one lane numbered from `first` up to, but not including, `stop`."""

    session: int
    lane: Lane
    first: int
    stop: int


class RecordStore(Protocol):
    """Where a sensor keeps records until they are acknowledged. It holds whole groups only."""

    def append(self, record: Record) -> None:
        """Keep a record, dropping the oldest groups if there is no room."""

    def spans(self) -> list[Span]:
        """What is held, as the longest spans without holes, oldest first."""

    def read(self, span: Span, max_bytes: int) -> list[Record]:
        """Consecutive records from the first one held in `span`; at least one, if there is any."""

    def release(self, span: Span) -> None:
        """Forget whatever is still held of `span`."""

    def confirm(self, span: Span, end_ns: int) -> None:
        """A growing group is acknowledged to the end of `span`, so that much cannot be lost."""

    @property
    def crowded(self) -> bool:
        """Whether it is half full or more."""

    def take_losses(self) -> list[Gap]:
        """What was dropped for lack of room since the last call."""


def new_session() -> int:
    """A name for one run of a sensor. Random, as clocks and counters may both be reset."""
    return secrets.randbits(63)


class EventLane:
    """Numbers the events of one session."""

    def __init__(self, session: int) -> None:
        self._session, self._numbers = session, itertools.count()

    def record(self, event: Event) -> Record:
        identity = self._session, Lane.EVENTS, next(self._numbers)
        return Record(*identity, True, event.start_ns, event.end_ns, b"", event.pack())


def gap_event(gap: Gap) -> Event:
    """How samples that are lost for good are reported."""
    return Event("gap", gap.start_ns, gap.start_ns, gap.end_ns, detail=gap.reason)


def notice(kind: str, time_ns: int, detail: str) -> Event:
    """An event about the stream itself, which concerns no samples."""
    return Event(kind, time_ns, time_ns, time_ns, detail=detail)
