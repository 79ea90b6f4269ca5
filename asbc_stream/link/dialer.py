"""The connecting side of ZeroMQ: one socket at a time, going round a list of endpoints.

ZeroMQ reconnects in silence, losing what was in flight, and never again after a refusal. So the
owner is told when a connection ends, and dials anew with a fresh socket.
"""

import struct
from collections.abc import Iterator, Sequence

import zmq

from asbc_stream.errors import LinkError
from asbc_stream.link.endpoints import Endpoints, endpoint_list
from asbc_stream.link.messages import RefusedError
from asbc_stream.link.security.keys import Key

_RETRY_MS = 100  # while nothing listens at the only endpoint
_DIAL_SECONDS = 3.0  # before trying the next endpoint, if this one gives no answer at all
_HANDSHAKE_MS = 20_000  # CURVE takes four round trips, each of 2 s on a thin link that is busy
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # pyzmq's enums are slow
_WATCHED = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


def readable(socket: zmq.Socket) -> bool:
    """Whether a message waits. Asking also re-arms the socket's edge-triggered descriptor."""
    return bool(int(socket.get(_EVENTS)) & _POLLIN)


def secure(socket: zmq.Socket, key: Key | None) -> None:
    """Have a socket connect under CURVE, if there is a key."""
    if key is not None and key.concentrator is not None:
        socket.curve_publickey = bytes.fromhex(key.public)
        socket.curve_secretkey = bytes.fromhex(key.secret)
        socket.curve_serverkey = bytes.fromhex(key.concentrator)


class Dialer:
    """Owns a DEALER or SUB socket. Poll `sockets`, call `check`, and after an error `dial`.

    A lone endpoint where nothing listens yet is no error: ZeroMQ keeps trying it.
    """

    def __init__(
        self,
        kind: int,
        endpoints: Endpoints,
        key: Key | None,
        options: Sequence[tuple[int, int | bytes]] = (),
    ) -> None:
        self.endpoints = endpoint_list(endpoints)
        self.connected = False
        self._kind, self._key, self._options = kind, key, options
        self._context = zmq.Context()
        self._turn = -1
        self._proven: set[str] = set()  # endpoints where a handshake has succeeded
        self._dialled_at = 0.0
        self.reached = False  # by TCP, if not yet through the handshake
        self.sockets: list[zmq.Socket] = []  # the socket and its monitor

    @property
    def endpoint(self) -> str:
        return self.endpoints[self._turn % len(self.endpoints)]

    def dial(self, now: float) -> None:
        """Start connecting to the next endpoint."""
        self.hang_up()
        self._turn += 1
        self._dialled_at = now
        socket = self._context.socket(self._kind)
        socket.linger, socket.reconnect_ivl, socket.ipv6 = 0, _RETRY_MS, "[" in self.endpoint
        socket.connect_timeout = int(1000 * _DIAL_SECONDS)
        socket.handshake_ivl = _HANDSHAKE_MS
        secure(socket, self._key)
        for option, value in self._options:
            socket.setsockopt(option, value)
        self.sockets = [socket, socket.get_monitor_socket(_WATCHED)]
        try:
            socket.connect(self.endpoint)
        except zmq.ZMQError as problem:
            self.hang_up()
            raise LinkError(f"cannot connect to {self.endpoint}: {problem.strerror}") from problem

    def check(self, now: float) -> None:
        """Follow the connection. Raises LinkError once it has failed or ended."""
        for event in self._events():
            self._note(event)
        if self._impatient and not self.reached and now - self._dialled_at > _DIAL_SECONDS:
            raise LinkError("no answer")

    def mended(self) -> bool:
        """After `check` has raised: whether ZeroMQ has since connected again by itself."""
        connected = False
        for event in self._events():
            connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        self.connected = connected
        return connected

    def send(self, data: bytes) -> None:
        try:
            self.sockets[0].send(data, zmq.NOBLOCK)
        except zmq.Again:
            raise LinkError("the connection was lost") from None

    def receive(self) -> list[bytes] | None:
        """The parts of a waiting message, if there is one."""
        try:
            return self.sockets[0].recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return None

    def hang_up(self, linger_ms: int = 0) -> None:
        if self.sockets:
            socket, monitor = self.sockets
            socket.disable_monitor()
            monitor.close(0)
            socket.close(linger_ms)
        self.sockets, self.connected, self.reached = [], False, False

    def close(self, linger_ms: int = 0) -> None:
        self.hang_up(linger_ms)
        self._context.term()

    @property
    def _impatient(self) -> bool:
        return len(self.endpoints) > 1

    def _events(self) -> Iterator[int]:
        while readable(self.sockets[1]):
            yield struct.unpack_from("=H", self.sockets[1].recv_multipart()[0])[0]

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_CONNECTED:
            self.reached = True
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected = True
            self._proven.add(self.endpoint)
        elif event == zmq.EVENT_CONNECT_RETRIED:
            if self._impatient:
                raise LinkError("nothing is listening")
        elif self.connected:
            self.connected = False
            raise LinkError("the connection was lost")
        elif event in (zmq.EVENT_HANDSHAKE_FAILED_AUTH, zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL):
            raise RefusedError(self._advice(event))
        elif self.endpoint in self._proven:
            raise LinkError(
                "the handshake failed where it worked before: check that the concentrator is "
                "running behind any proxy or tunnel, and that its keys have not changed"
            )
        else:  # a wrong concentrator key looks just like a tunnel with nothing behind it
            raise LinkError(self._advice(event))

    def _advice(self, event: int) -> str:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return (
                f"the key {self._key.public if self._key else ''} is not allowed here: check that "
                "`asbc keys list` at the concentrator shows it, in a role that fits"
            )
        port = "subscribers' (--publish)" if self._kind == zmq.SUB else "sensors' (--listen)"
        keys = (
            "that the concentrator runs with --keys, and that this key file was made for it"
            if self._key
            else "whether the concentrator needs a key (--key)"
        )
        return f"the handshake failed: check that this is the {port} port, and {keys}"
