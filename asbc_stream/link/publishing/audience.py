"""Whoever is watching: subscribers, and callbacks in this process. No I/O or clock."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

from asbc_stream.block import Block, Gap
from asbc_stream.endings import remember
from asbc_stream.errors import StreamError
from asbc_stream.event import Event
from asbc_stream.link.names import printable
from asbc_stream.link.publishing.playback import Playback
from asbc_stream.link.publishing.publication import (
    ENDED,
    EVENT,
    BlockPacker,
    Position,
    Published,
    topic,
)
from asbc_stream.link.records import Lane, Record

log = logging.getLogger("asbc_stream")

_RECENT_EVENTS = 1000
_REMEMBERED_LANES = 16  # of earlier sessions, whose records may come again
_Item = TypeVar("_Item")


class Outlet(Protocol):
    """Where subscribers are. `changes` moves whenever `wants` might answer differently."""

    changes: int

    def wants(self, name: str) -> bool: ...
    def send(self, parts: Sequence[bytes]) -> None: ...


class Playout:
    """How far one stream has been shown."""

    def __init__(self, name: str) -> None:
        self.name, self.playback = name, Playback()
        self.wanted = (-1, False)  # by subscribers, as of which change to their subscriptions
        self.waiting: deque[Record] = deque()  # for the decoder to catch up
        self.damaged = 0
        self._packer = BlockPacker(name)
        self._next: dict[tuple[int, Lane], int] = {}

    def is_new(self, record: Record) -> bool:
        """Whether a record comes after all that has been shown of its lane."""
        lane = record.session, record.lane
        if record.number < self._next.get(lane, 0):
            return False
        self._next.pop(lane, None)
        self._next[lane] = record.number + 1
        if len(self._next) > _REMEMBERED_LANES:
            del self._next[next(iter(self._next))]
        return True

    def note(self, event: Event) -> None:
        if event.kind == "gap":
            self.playback.loss = Gap(event.start_ns, event.end_ns, event.detail)

    def drop_frame(self, problem: Exception) -> None:
        """Whatever one sensor sends must never stop a concentrator that reads it."""
        self.damaged += 1
        self.playback.damaged = True
        text, unforeseen = printable(str(problem)), not isinstance(problem, StreamError)
        log.warning("%s: a frame was dropped: %s", self.name, text, exc_info=unforeseen)

    def messages(self, record: Record, blocks: list[Block]) -> Iterator[tuple[bytes, ...]]:
        """A record's blocks, as they are published."""
        row = 0
        for block in blocks:
            position = Position(record.session, record.number, row)
            yield from self._packer.pack(Published(block, position, len(record.data)))
            row += len(block)


class Audience:
    """`changes` counts changes to `names`, the streams that have a callback.

    A stream's first watcher needs the decoder brought up from the last key frame. That is spare
    time's work: call `catch_up` while `behind`.
    """

    def __init__(self, outlet: Outlet) -> None:
        self.events: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self.changes = 0
        self._outlet = outlet
        self._watchers: dict[str, list[Callable[[Block], None]]] = {}
        self._event_watchers: list[Callable[[Event], None]] = []
        self._behind: dict[Playout, None] = {}  # the longest waiting first

    @property
    def behind(self) -> bool:
        return bool(self._behind)

    @property
    def names(self) -> set[str]:
        return set(self._watchers)

    def watch(self, name: str, callback: Callable[[Block], None]) -> Callable[[], None]:
        self._watchers.setdefault(name, []).append(callback)
        self.changes += 1

        def stop() -> None:
            if callback in self._watchers.get(name, ()):
                self._watchers[name].remove(callback)
                if not self._watchers[name]:
                    del self._watchers[name]
                    self.changes += 1

        return stop

    def watch_events(self, callback: Callable[[Event], None]) -> Callable[[], None]:
        watchers = self._event_watchers
        watchers.append(callback)
        return lambda: watchers.remove(callback) if callback in watchers else None

    def watches(self, playout: Playout) -> bool:
        return self._subscribed(playout) or playout.name in self._watchers

    def play(self, playout: Playout, record: Record) -> None:
        """Show a live record, if someone is watching. It decodes one frame at most."""
        if playout.waiting or self.watches(playout):
            playout.waiting.append(record)
            self._advance(playout)
        else:
            playout.playback.push(record, watched=False)

    def defer(self, playout: Playout, record: Record) -> None:
        """Show a record in spare time, as it is from before anyone was watching."""
        playout.waiting.append(record)
        self._behind[playout] = None

    def catch_up(self) -> None:
        """Decode one frame of a stream that is behind."""
        self._advance(next(iter(self._behind)))

    def announce(self, event: Event) -> None:
        remember(self.events, event)
        self._outlet.send((topic(ENDED if event.is_end else EVENT, event.stream), event.pack()))
        if not event.is_end:
            _tell(self._event_watchers, event)

    def _advance(self, playout: Playout) -> None:
        try:
            if playout.playback.ready_for(playout.waiting[0]) or not self.watches(playout):
                self._show(playout, playout.waiting.popleft())
            else:
                playout.playback.decode_next()
        except Exception as problem:
            playout.drop_frame(problem)
        if playout.waiting:
            self._behind[playout] = None
        else:
            self._behind.pop(playout, None)

    def _show(self, playout: Playout, record: Record) -> None:
        subscribed, watchers = self._subscribed(playout), self._watchers.get(playout.name, ())
        blocks = playout.playback.push(record, subscribed or bool(watchers))
        if subscribed:
            for parts in playout.messages(record, blocks):
                self._outlet.send(parts)
        for block in blocks:
            _tell(watchers, block)

    def _subscribed(self, playout: Playout) -> bool:
        if playout.wanted[0] != self._outlet.changes:
            playout.wanted = self._outlet.changes, self._outlet.wants(playout.name)
        return playout.wanted[1]


def _tell(watchers: Sequence[Callable[[_Item], None]], item: _Item) -> None:
    for watcher in tuple(watchers):
        try:
            watcher(item)
        except Exception:  # it must not cost the sensor its connection, or others their data
            log.exception("a watcher failed")
