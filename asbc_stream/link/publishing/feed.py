"""A subscriber's connection: messages on one topic, from whichever concentrator answers.

After a break it asks for what it missed, which a cluster can give, and holds back newer messages
until that has come.
"""

import contextlib
import logging
import secrets
import time
from collections import deque

import zmq

from asbc_stream.errors import LinkError, StreamError
from asbc_stream.link.dialer import Dialer
from asbc_stream.link.endpoints import Endpoints
from asbc_stream.link.limits import SILENCE_SECONDS
from asbc_stream.link.messages import RefusedError
from asbc_stream.link.publishing.publication import (
    ALIVE,
    BLOCK,
    ENDED,
    EVENT,
    RESUME,
    Resume,
    unpack_block,
)
from asbc_stream.link.security.keys import Key

log = logging.getLogger("asbc_stream")

_QUEUE = 10_000  # messages that wait for a slow reader before any is missed
_PAUSE_SECONDS = 0.05  # between endpoints; well inside a starting concentrator's wait for us
_FAILED_PAUSE_SECONDS = 0.3
_UNREACHED_SECONDS = 2.0


class Feed:
    """Call `take` until it gives None; then `wait`, or watch `sockets`, for a short while."""

    def __init__(self, endpoints: Endpoints, topic: bytes, key: Key | None, now: float) -> None:
        options: list[tuple[int, int | bytes]] = [
            (zmq.RCVHWM, _QUEUE),
            (zmq.SUBSCRIBE, topic),
            (zmq.SUBSCRIBE, ALIVE),
        ]
        if topic.startswith(ENDED):  # ends come with their alarms, live and when catching up
            topic = EVENT + topic.removeprefix(ENDED)
            options.insert(1, (zmq.SUBSCRIBE, topic))
        self.live = False  # the concentrator has our subscription
        self._dialer = Dialer(zmq.SUB, endpoints, key, options)
        self._left: deque[list[bytes]] = deque()  # from a connection that has ended
        self._topic = topic
        self._since_ns: int | None = None  # when it was first live
        self._last: list[bytes] | None = None  # of the messages let through
        self._resuming: bytes | None = None  # the topic under which missed ones come
        self._held: list[list[bytes]] = []
        self._problems: dict[str, LinkError] = {}
        self._heard_at = self._dial_at = now
        try:
            self._dialer.dial(now)
        except LinkError:
            self.close()
            raise

    @property
    def sockets(self) -> list[zmq.Socket]:
        return self._dialer.sockets

    def take(self, now: float) -> list[bytes] | None:
        """A waiting message. Raises LinkError once every endpoint has refused us."""
        if not self.sockets and now >= self._dial_at:
            self._redial(now)
        if not self._left and self.sockets and not self._read(now):
            try:
                self._check(now)
            except LinkError as problem:
                self._lose(problem, now)
        return self._left.popleft() if self._left else None

    def wait(self, seconds: float) -> None:
        """Block until `take` may have something to do."""
        if self.sockets:
            zmq.select(self.sockets, [], [], max(seconds, 0.001))
        else:
            time.sleep(min(seconds, _PAUSE_SECONDS))

    def close(self) -> None:
        self._dialer.close()

    def _read(self, now: float) -> bool:
        while parts := self._dialer.receive():
            self._heard_at, self.live = now, True
            self._problems.clear()
            self._since_ns = self._since_ns or time.time_ns()
            if parts[0] == self._resuming:
                self._catch_up(parts[1:])
            elif parts[0] != ALIVE and not parts[0].startswith(RESUME):
                (self._held if self._resuming else self._left).append(parts)
                if len(self._held) >= _QUEUE:
                    self._catch_up([])
            if self._left:
                self._last = self._left[-1]
                return True
        return False

    def _catch_up(self, parts: list[bytes]) -> None:
        if parts:
            self._left.append([self._topic, *parts])
            return
        self.sockets[0].unsubscribe(self._resuming or b"")
        self._left += self._held
        self._resuming, self._held = None, []

    def _redial(self, now: float) -> None:
        self._dialer.dial(now)
        self._heard_at = now
        self._resuming, self._held = None, []
        if resume := self._resume():
            self._resuming = resume.pack(secrets.token_hex(8))
            self.sockets[0].subscribe(self._resuming)

    def _resume(self) -> Resume | None:
        kind, name = self._topic[: len(BLOCK)], self._topic[len(BLOCK) :].decode()
        exact = name.endswith("\0")
        if self._since_ns is None or not (kind == EVENT or (kind == BLOCK and exact)):
            return None
        after = None
        if kind == BLOCK and self._last:
            with contextlib.suppress(StreamError):  # its reader is told
                after = unpack_block(self._last).position[:2]
        return Resume(kind, name[:-1] if exact else name + "*", self._since_ns, after)

    def _check(self, now: float) -> None:
        connected = self._dialer.connected
        self._dialer.check(now)
        if self._dialer.connected and not connected:
            self._heard_at = now
        if self._dialer.connected and now - self._heard_at > SILENCE_SECONDS:
            raise LinkError(f"nothing heard for {SILENCE_SECONDS:g} s")
        unreached = not self._dialer.connected and now - self._heard_at > _UNREACHED_SECONDS
        if unreached and not self._problems:
            self._report(LinkError("no concentrator answers there yet"))

    def _lose(self, problem: LinkError, now: float) -> None:
        while self._read(now):
            pass
        # A reader that was busy may learn of an old break long after ZeroMQ has mended it.
        if not self._resuming and self._dialer.mended():
            return
        was_live, self.live = self.live, False
        self._dialer.hang_up()
        problems = {**self._problems, self._dialer.endpoint: problem}
        if all(isinstance(problems.get(each), RefusedError) for each in self._dialer.endpoints):
            raise RefusedError(f"{self._dialer.endpoint}: {problem}")
        self._report(problem)
        lone = len(self._dialer.endpoints) == 1
        self._dial_at = now + (_FAILED_PAUSE_SECONDS if lone and not was_live else _PAUSE_SECONDS)
        if was_live:
            self._redial(now)  # now, as the reader may not call again for a while

    def _report(self, problem: LinkError) -> None:
        if str(problem) != str(self._problems.get(self._dialer.endpoint)):
            log.warning("%s: %s", self._dialer.endpoint, problem)
        self._problems[self._dialer.endpoint] = problem
