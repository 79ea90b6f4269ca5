"""The concentrator's XPUB socket: knows what is wanted, and can cut off a revoked subscriber."""

import logging
from collections.abc import Sequence

import zmq

from asbc_stream.link.publishing.publication import BLOCK, RESUME, Resume
from asbc_stream.link.security.gate import PUBLISH, Connection, Gate

log = logging.getLogger("asbc_stream")

_SEND_QUEUE = 2000  # messages for one subscriber; past it, that one alone misses some
_MAX_SUBSCRIPTION_BYTES = 1024  # the CURVE handshake has to fit too
_MAX_TOPICS = 100_000
_LINGER_MS = 2000
_MORE = int(zmq.SNDMORE)


class Publisher:
    """Where subscribers connect. `changes` counts changes to what `wants` would answer."""

    def __init__(self, context: zmq.Context, gate: Gate, endpoint: str) -> None:
        self.changes = 0
        self._gate = gate
        self.topics: set[bytes] = set()
        self._readers: dict[Connection, str] = {}  # and their keys
        self._resumes: set[bytes] = set()  # not yet taken
        self._sweep_at = 0
        self.socket = context.socket(zmq.XPUB)
        self.socket.xpub_verbose = True  # or a second subscriber to a topic would go unseen
        self.socket.sndhwm, self.socket.linger = _SEND_QUEUE, _LINGER_MS
        self.socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        self.endpoint = gate.bind(self.socket, endpoint, PUBLISH)

    @property
    def subscribers(self) -> int:
        self._sweep()
        return len(self._readers)

    def wants(self, name: str) -> bool:
        """Whether anyone subscribes to this stream's blocks."""
        topic = BLOCK + name.encode() + b"\0"
        return any(topic[:length] in self.topics for length in range(len(topic) + 1))

    def names(self) -> set[str | None]:
        """The streams whose blocks are subscribed to. None stands for a subscription by prefix."""
        return {
            topic[len(BLOCK) : -1].decode(errors="replace") if topic.endswith(b"\0") else None
            for topic in self.topics
            if BLOCK.startswith(topic[: len(BLOCK)]) and topic != BLOCK + b"\0"
        }

    def take_resumes(self) -> list[tuple[bytes, Resume]]:
        """The requests to catch up since the last call. End each by sending its topic alone."""
        topics, self._resumes = self._resumes, set()
        return [(topic, resume) for topic in topics if (resume := Resume.unpack(topic))]

    def send(self, parts: Sequence[bytes]) -> None:
        """Never blocks."""
        for part in parts[:-1]:
            self.socket.send(part, _MORE)
        self.socket.send(parts[-1])

    def read(self) -> bool:
        """Take one waiting change of subscription, if there is one."""
        try:
            frame = self.socket.recv(zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return False
        action, topic = frame.bytes[:1], frame.bytes[1:]
        self.changes += 1
        if action == b"\0":
            self.topics.discard(topic)
            self._resumes.discard(topic)
        elif action == b"\1":
            self.topics.add(topic)
            if topic.startswith(RESUME):
                self._resumes.add(topic)
            if connection := Connection.of(frame):
                self._admit(connection, self._gate.key_of(frame))
        return True

    def recheck(self) -> None:
        """The keys have changed: cut off whoever may no longer read."""
        for connection, key in list(self._readers.items()):
            self._cut_unless_allowed(connection, key)

    def _admit(self, connection: Connection, key: str) -> None:
        if len(self.topics) > _MAX_TOPICS:
            log.warning("cut off a subscriber: there are more than %d subscriptions", _MAX_TOPICS)
            connection.cut()
        elif self._readers.setdefault(connection, key) != key:
            connection.cut()  # a descriptor was reused before we looked: let it connect again
        self._cut_unless_allowed(connection, key)
        if len(self._readers) > self._sweep_at:
            self._sweep()

    def _cut_unless_allowed(self, connection: Connection, key: str) -> None:
        grant = self._gate.grant(key)
        if not (grant and grant.may_read) and connection.open:
            log.warning("cut off a subscriber: its key %s may no longer read", key)
            connection.cut()

    def _sweep(self) -> None:
        self._readers = {each: key for each, key in self._readers.items() if each.open}
        self._sweep_at = 2 * len(self._readers)
