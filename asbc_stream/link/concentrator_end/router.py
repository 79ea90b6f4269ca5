"""The concentrator's ROUTER socket, as the transport of an Exchange."""

from collections import Counter

import zmq

from asbc_stream.link.concentrator_end.exchange import Caller, Exchange
from asbc_stream.link.limits import MAX_MESSAGE_BYTES
from asbc_stream.link.security.gate import LISTEN, Connection, Gate
from asbc_stream.link.security.keys import Grant

_RECEIVE_QUEUE = 256  # messages a peer; past it, TCP slows the peer down
_SEND_QUEUE = 50_000  # the records of a full ring, on their way to a slow operator
_LINGER_MS = 500  # for the last acknowledgements
_SHARE_EVERY = 16  # messages; TCP's acknowledgements are a third of the bytes of a quick stream
# Plain integers: combining pyzmq's enum flags costs more than the call they are for.
_NOBLOCK, _NOBLOCK_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Router:
    """Where sensors and operators connect."""

    def __init__(self, context: zmq.Context, gate: Gate, endpoint: str) -> None:
        self._gate = gate
        self._connections: dict[bytes, Connection | None] = {}
        self._heard: Counter[bytes] = Counter()
        self._frame = zmq.Frame()
        self.socket = context.socket(zmq.ROUTER)
        self.socket.router_mandatory = True  # or it drops messages in silence
        self.socket.maxmsgsize, self.socket.linger = MAX_MESSAGE_BYTES, _LINGER_MS
        self.socket.rcvhwm, self.socket.sndhwm = _RECEIVE_QUEUE, _SEND_QUEUE
        self.endpoint = gate.bind(self.socket, endpoint, LISTEN)

    def deliver(self, exchange: Exchange, now: float) -> bool:
        """Hand over one waiting message, if there is one."""
        try:
            address = self.socket.recv(_NOBLOCK)
        except zmq.Again:
            return False
        self._frame = frame = part = self.socket.recv(copy=False)
        while part.more:
            part = self.socket.recv(copy=False)
        data = frame.bytes if part is frame else b""  # the protocol has no multipart messages
        exchange.receive(address, self._gate.key_of(frame), data, now)
        self._heard[address] += 1
        if not self._heard[address] % _SHARE_EVERY and (connection := self._connections[address]):
            connection.share_acknowledgements()
        return True

    def send(self, address: bytes, data: bytes) -> bool:
        try:
            self.socket.send(address, _NOBLOCK_MORE)
            self.socket.send(data, _NOBLOCK)
        except zmq.ZMQError:
            return False
        return True

    def caller(self, address: bytes) -> Caller:
        self._connections[address] = Connection.of(self._frame)
        try:
            host = str(self._frame.get("Peer-Address"))
        except zmq.ZMQError:
            host = "this machine"
        return Caller(self._gate.key_of(self._frame), host)

    def hang_up(self, address: bytes) -> None:
        del self._heard[address]
        if connection := self._connections.pop(address, None):
            connection.cut()

    def grant(self, key: str) -> Grant | None:
        return self._gate.grant(key)
