"""Every connection of one concentrator: who holds which name, and whose turn it is. No I/O.

No call does work for each connection, but for `recheck`, which follows a change of keys.
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

from asbc_stream.errors import AsbcError, LinkError, SettingsError, StreamError
from asbc_stream.link import messages
from asbc_stream.link.concentrator_end.receiver import Damage, Delivery, Receiver
from asbc_stream.link.concentrator_end.relay import Asker, Relay, absent
from asbc_stream.link.limits import HEARTBEAT_SECONDS, SILENT_HEARTBEATS
from asbc_stream.link.messages import (
    Ack,
    Burst,
    Bye,
    Hello,
    Ping,
    Receipt,
    Refusal,
    RefusedError,
    Reply,
    Request,
    Tune,
    Withdrawal,
)
from asbc_stream.link.names import checked_name, printable
from asbc_stream.link.records import Lane, Record
from asbc_stream.link.security.keys import Grant

log = logging.getLogger("asbc_stream")

_FAILED = "the sensor stopped on an error: see its log"


class Caller(NamedTuple):
    """Who is at the other end: the public key that was proved, and the host it came from."""

    key: str
    host: str


class Transport(Protocol):
    """The socket. An `address` is chosen by the peer, and proves nothing."""

    def send(self, address: bytes, data: bytes) -> bool:
        """False if the peer has gone or has stopped reading."""

    def caller(self, address: bytes) -> Caller:
        """Who sent the message now being received, which is the first from `address`."""

    def hang_up(self, address: bytes) -> None:
        """End the connection, if it is still there."""

    def grant(self, key: str) -> Grant | None:
        """What the key may do at this moment."""


class Keeper(Protocol):
    """The seam between "received" and "kept, so acknowledge". It also feeds the watchers.

    Records are kept in numbered batches. Call `Exchange.committed` when `committed` or `trouble`
    changes.
    """

    durable: bool
    trouble: str

    @property
    def committed(self) -> int: ...

    def keep(self, name: str, record: Record, fresh: bool) -> int | None:
        """The batch that will hold the record, or None if it cannot be kept. Must not block."""

    def hurry(self) -> None:
        """A sensor is waiting for the open batch."""


class Roll(Protocol):
    """Hears what becomes of each name."""

    def joined(self, hello: Hello, host: str) -> None:
        """A sensor is about to be welcomed. Raise LinkError to refuse it."""

    def contested(self, name: str, host: str) -> None: ...
    def pinged(self, name: str, ping: Ping) -> None: ...
    def damaged(self, name: str, reason: str) -> None: ...
    def left(self, name: str, reason: str | None) -> None:
        """`reason` is None after a goodbye."""


class Others(Protocol):
    """The other concentrators of a cluster."""

    def claim(self, hello: Hello, host: str, decided: Callable[[LinkError | None], bool]) -> None:
        """Ask them for a name, and later call `decided`, which says whether the sensor is in."""

    def release(self, name: str) -> None: ...
    def ask(self, name: str, action: Burst | Tune, asker: Asker) -> Callable[[], object]: ...


@dataclass(slots=True, eq=False)
class _Peer:
    address: bytes
    caller: Caller
    heard_at: float
    opening: Hello | Request | None = None
    receiver: Receiver | None = None  # a sensor's
    relay: Relay = field(default_factory=Relay)
    withdraw: Callable[[], object] | None = None  # an operator's request
    contested_at: float = -math.inf
    closed: bool = False
    heartbeat: float = HEARTBEAT_SECONDS
    visits: int = 0  # since it was last sent an Ack

    @property
    def silence(self) -> float:
        return SILENT_HEARTBEATS * self.heartbeat

    @property
    def name(self) -> str:
        return self.opening.name if self.opening else ""


class Exchange:
    """Give it each message; call `step` while it is `busy`, and `tick` a few times a second."""

    def __init__(
        self, transport: Transport, keeper: Keeper, roll: Roll, others: Others | None = None
    ) -> None:
        self.refusals = 0
        self._others = others
        self._transport, self._keeper, self._roll = transport, keeper, roll
        self._peers: dict[bytes, _Peer] = {}
        self._holders: dict[str, _Peer] = {}
        self._turns: deque[_Peer] = deque()  # sensors with something queued
        self._visits: deque[tuple[float, _Peer]] = deque()  # one interval, so always in order
        self._waiting: set[_Peer] = set()  # for a commit

    @property
    def busy(self) -> bool:
        return bool(self._turns)

    def receive(self, address: bytes, key: str, data: bytes, now: float) -> None:
        """Take one message, sent under the public key `key`."""
        peer = self._peers.get(address)
        if peer is not None and peer.caller.key != key:
            self._close(peer, "the connection was lost")  # and another has taken its address
            peer = None
        if peer is None:
            peer = self._peers[address] = _Peer(address, self._transport.caller(address), now)
            self._visits.append((now + HEARTBEAT_SECONDS, peer))
        if peer.closed:
            return
        peer.heard_at = now
        try:
            if peer.receiver is not None:
                idle = not peer.receiver.busy
                peer.receiver.receive(data, now)
                if idle and peer.receiver.busy:
                    self._turns.append(peer)
            elif peer.opening is None:
                self._open(peer, messages.unpack_opening(data))
            else:
                self._close(peer, None)  # an operator's goodbye
        except AsbcError as problem:
            self._refuse(peer, problem)

    def step(self) -> None:
        """Handle one record of the sensor whose turn it is."""
        peer = self._turns.popleft()
        if peer.receiver is None:
            return
        try:
            self._handle(peer, peer.receiver)
        except StreamError as problem:
            self._refuse(peer, problem)
        except Exception as problem:  # one sensor's data must never stop the others
            log.exception("failed on a record of %r", peer.name)
            self._refuse(peer, problem)
        if peer.receiver is not None and peer.receiver.busy:
            self._turns.append(peer)

    def tick(self, now: float) -> None:
        """Acknowledge, and drop the silent, among the connections that are due."""
        while self._visits and self._visits[0][0] <= now:
            peer = self._visits.popleft()[1]
            if peer.closed:
                # Not before now, so that a refusal had time to arrive.
                if self._peers.get(peer.address) is peer:
                    del self._peers[peer.address]
                    self._transport.hang_up(peer.address)
                continue
            self._visits.append((now + HEARTBEAT_SECONDS, peer))
            peer.visits += 1
            if peer.receiver and not peer.receiver.busy and now - peer.heard_at > peer.silence:
                self._dismiss(peer, f"nothing heard for {peer.silence:g} s")
            # A quiet sensor's own Ping is due by then, and its answer will do for both.
            elif peer.heartbeat == HEARTBEAT_SECONDS or (
                (peer.visits - 1) * HEARTBEAT_SECONDS > peer.heartbeat
            ):
                self._acknowledge(peer)

    def committed(self) -> bool:
        """Answer the sensors that were waiting for the back end. Says whether any was."""
        waiting, self._waiting = self._waiting, set()
        for peer in waiting:
            self._answer_ping(peer)
        return bool(waiting)

    def recheck(self) -> None:
        """The keys have changed: refuse whoever may no longer do what it is doing."""
        for peer in list(self._peers.values()):
            if peer.opening and not peer.closed:
                try:
                    self._authorise(peer, peer.opening)
                except LinkError as problem:
                    self._refuse(peer, problem)

    def ask(self, name: str, action: Burst | Tune, asker: Asker) -> Callable[[], object]:
        """Pass a request to the sensor that holds `name`. Call the result to withdraw it."""
        if self._others and name not in self._holders:
            return self._others.ask(name, action, asker)
        return self.ask_here(name, action, asker)

    def ask_here(self, name: str, action: Burst | Tune, asker: Asker) -> Callable[[], None]:
        """`ask`, but never by way of another concentrator."""
        holder = self._holders.get(name)
        if holder is None:
            raise absent(name)
        order = holder.relay.open(action, asker)
        self._send(holder, order)
        return partial(self._withdraw, holder, order.ticket)

    def challenge(self, hello: Hello, host: str, now: float) -> None:
        """Free a name for the sensor that asks for it, or raise LinkError."""
        holder = self._holders.get(hello.name)
        if holder is None:
            return
        assert isinstance(holder.opening, Hello)
        if holder.opening.session == hello.session:
            self._dismiss(holder, "it has connected again")
            return
        self._acknowledge(holder)  # finds out at once if its process has gone
        if holder.closed:
            return
        # The holder may be this sensor's earlier self, on a machine that lost power.
        if now - holder.contested_at > holder.silence:
            holder.contested_at = now
        in_use = f"the name {hello.name!r} is in use by a sensor at {holder.caller.host}"
        if holder.heard_at <= holder.contested_at:
            raise LinkError(f"{in_use}; waiting to see whether that one has gone")
        self._roll.contested(hello.name, host)
        raise RefusedError(f"{in_use}: give each sensor a name of its own")

    def evict(self, name: str, reason: str) -> None:
        """Send away the sensor that holds `name`, if any. It will try again."""
        if holder := self._holders.get(name):
            self._dismiss(holder, reason)

    def close(self) -> None:
        """Acknowledge what is kept and send everyone away."""
        for peer in list(self._peers.values()):
            self._acknowledge(peer)
            self._send(peer, Refusal("the concentrator is stopping", False))

    def _withdraw(self, holder: _Peer, ticket: int) -> None:
        assert isinstance(holder.opening, Hello)
        if holder.relay.close(ticket) and holder.opening.revision:
            self._send(holder, Withdrawal(ticket))

    def _open(self, peer: _Peer, opening: Hello | Request) -> None:
        checked_name(opening.name)
        self._authorise(peer, opening)
        if isinstance(opening, Request):
            peer.opening = opening
            peer.withdraw = self.ask(opening.name, opening.action, lambda m: self._send(peer, m))
            return
        if self._others is None:
            self._admit(peer, opening)
            return
        self.challenge(opening, peer.caller.host, peer.heard_at)
        self._others.claim(opening, peer.caller.host, partial(self._decided, peer, opening))
        peer.opening = opening

    def _decided(self, peer: _Peer, hello: Hello, problem: LinkError | None) -> bool:
        if peer.closed:
            return False
        try:
            if problem:
                raise problem
            self._admit(peer, hello)
        except LinkError as refusal:
            self._refuse(peer, refusal)
        return not peer.closed

    def _admit(self, peer: _Peer, hello: Hello) -> None:
        self.challenge(hello, peer.caller.host, peer.heard_at)
        self._roll.joined(hello, peer.caller.host)
        peer.opening, peer.receiver = hello, Receiver(peer.heard_at)
        self._holders[hello.name] = peer
        peer.heartbeat = hello.heartbeat
        self._send(peer, messages.Welcome(self._keeper.durable, hello.heartbeat, messages.REVISION))

    def _authorise(self, peer: _Peer, opening: Hello | Request) -> None:
        grant = self._transport.grant(peer.caller.key)
        if grant is None:
            raise RefusedError(
                "this key has been revoked: check `asbc keys list` at the concentrator"
            )
        if isinstance(opening, Request) and not grant.may_operate:
            raise RefusedError(f"this needs an operator's key, not a {grant.role}'s")
        if isinstance(opening, Hello) and not grant.may_publish(opening.name):
            raise RefusedError(
                f"this key may not publish {opening.name!r}: check its role and names with "
                "`asbc keys list` at the concentrator"
            )

    def _handle(self, peer: _Peer, receiver: Receiver) -> None:
        hello = peer.opening
        assert isinstance(hello, Hello)
        item = receiver.step()
        if isinstance(item, Delivery):
            record = item.record
            receiver.stored(self._keeper.keep(hello.name, record, item.fresh))
            if record.lane == Lane.EXACT and record.session == hello.session:
                peer.relay.uploaded(record)
        elif isinstance(item, Receipt):
            self._send(peer, item)
        elif isinstance(item, Ping):
            self._roll.pinged(hello.name, item)
            self._answer_ping(peer)
        elif isinstance(item, Reply):
            peer.relay.replied(item)
        elif isinstance(item, Damage):
            self._roll.damaged(hello.name, item.reason)
        elif isinstance(item, Bye):
            self._close(peer, _FAILED if item.failed else None)

    def _answer_ping(self, peer: _Peer) -> None:
        keeper = self._keeper
        if peer.receiver and peer.receiver.waits_for(keeper.committed) and not keeper.trouble:
            self._waiting.add(peer)
            keeper.hurry()
        else:
            self._acknowledge(peer)

    def _acknowledge(self, peer: _Peer) -> None:
        if peer.receiver is None:
            if not isinstance(peer.opening, Hello):
                self._send(peer, Ack(0, 0))  # a sign of life for an operator
            return
        peer.visits = 0
        dropped, trouble = peer.receiver.dropped, self._keeper.trouble
        self._send(peer, peer.receiver.acknowledge(self._keeper.committed, trouble))
        if dropped and not trouble:
            self._dismiss(peer, "the archive missed some records, and can take them now")

    def _send(self, peer: _Peer, message: messages.Control | Receipt) -> None:
        if not peer.closed and not self._transport.send(peer.address, messages.pack(message)):
            self._close(peer, "the connection was lost")

    def _refuse(self, peer: _Peer, problem: Exception) -> None:
        self.refusals += 1
        reason = printable(str(problem))
        log.warning("refused a peer at %s: %s", peer.caller.host, reason)
        self._dismiss(peer, reason, isinstance(problem, RefusedError | SettingsError))

    def _dismiss(self, peer: _Peer, reason: str, lasting: bool = False) -> None:
        self._send(peer, Refusal(reason, lasting))
        self._close(peer, reason)

    def _close(self, peer: _Peer, reason: str | None) -> None:
        if peer.closed:
            return
        peer.closed, peer.receiver = True, None
        if peer.withdraw:
            peer.withdraw()
        if self._holders.get(peer.name) is peer:
            del self._holders[peer.name]
            peer.relay.fail(f"the sensor {peer.name!r} went away before it had answered")
            self._roll.left(peer.name, reason)
            if self._others:
                self._others.release(peer.name)
