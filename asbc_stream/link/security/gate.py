"""Who gets in: CURVE and ZAP for a concentrator's sockets, arranged to fail closed.

ZeroMQ admits anyone when its authenticator is missing or has died, and never asks again about a
peer it has admitted. Both are dealt with here.
"""

import contextlib
import errno
import logging
import os
import socket as sockets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import zmq

from asbc_stream.errors import LinkError, SettingsError
from asbc_stream.link.endpoints import checked_endpoint, is_local
from asbc_stream.link.security.keys import Grant, Keyring

log = logging.getLogger("asbc_stream")

LISTEN, PUBLISH = b"listen", b"publish"  # ZAP domains
_BACKLOG = 4096  # a whole fleet may reconnect at once


class _Anyone(Grant, frozen=True):
    """Without keys there are no roles."""

    @property
    def may_operate(self) -> bool:
        return True

    def may_publish(self, name: str) -> bool:
        return True


_ANYONE = _Anyone("operator", "anyone")


class Connection(NamedTuple):
    """One TCP connection inside a ZeroMQ socket, which has no call to end just one."""

    descriptor: int
    inode: int

    @classmethod
    def of(cls, frame: zmq.Frame) -> "Connection | None":
        """The connection that `frame` came by, unless it has closed."""
        try:
            descriptor = int(frame.get(zmq.SRCFD))
            return cls(descriptor, os.fstat(descriptor).st_ino)
        except (zmq.ZMQError, OSError):
            return None

    @property
    def open(self) -> bool:
        """The inode tells this connection from a later one under the same descriptor."""
        try:
            return os.fstat(self.descriptor).st_ino == self.inode
        except OSError:
            return False

    def cut(self) -> None:
        """Shut it down. ZeroMQ sees a peer that has gone, and cleans up."""
        self._apply(lambda connection: connection.shutdown(sockets.SHUT_RDWR))

    def share_acknowledgements(self) -> None:
        """Let one TCP acknowledgement serve two close packets. Linux forgets this at any pause."""
        if option := getattr(sockets, "TCP_QUICKACK", None):
            self._apply(lambda connection: connection.setsockopt(sockets.IPPROTO_TCP, option, 0))

    def _apply(self, action: Callable[[sockets.socket], None]) -> None:
        with contextlib.suppress(OSError):
            copy = os.dup(self.descriptor)  # pins the connection between the check and the action
            try:
                if os.fstat(copy).st_ino == self.inode:
                    with sockets.socket(fileno=os.dup(copy)) as connection:
                        action(connection)
            finally:
                os.close(copy)


class Gate:
    """Binds sockets, and answers for them when `zap` is readable. No `keyring`, no CURVE."""

    def __init__(self, context: zmq.Context, keyring: Keyring | None, insecure: bool) -> None:
        self.keyring, self._insecure = keyring, insecure
        self.refusals = 0
        self.zap = context.socket(zmq.REP)
        self.zap.linger = 0
        self.zap.bind("inproc://zeromq.zap.01")

    def bind(self, socket: zmq.Socket, endpoint: str, domain: bytes) -> str:
        """Secure and bind `socket`. Returns the endpoint with its real port."""
        endpoint = checked_endpoint(endpoint, binding=True)
        check_exposure(endpoint, self.keyring is not None, self._insecure)
        if self.keyring is not None:
            socket.curve_secretkey = bytes.fromhex(self.keyring.key.secret)
            socket.curve_server = True
            # Together these refuse everyone if the authenticator is gone. Either alone does not.
            socket.zap_domain = domain
            socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        socket.ipv6, socket.backlog = "[" in endpoint, _BACKLOG
        try:
            if endpoint.startswith("ipc://") and _is_served(Path(endpoint[6:])):
                raise zmq.ZMQError(errno.EADDRINUSE)  # ZeroMQ would take the path from its owner
            socket.bind(endpoint)
        except zmq.ZMQError as problem:
            raise _unbound(endpoint, domain, problem.errno) from problem
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def key_of(self, frame: zmq.Frame) -> str:
        """The public key that the sender proved, or "" if none."""
        if self.keyring is None:
            return ""
        try:
            return str(frame.get("User-Id"))
        except zmq.ZMQError:
            return ""

    def grant(self, key: str) -> Grant | None:
        return _ANYONE if self.keyring is None else self.keyring.grants.get(key)

    def answer(self) -> bool:
        """Answer one waiting handshake, if there is one."""
        try:
            request = self.zap.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return False
        try:
            key = self._admitted(request)
        except Exception:
            log.exception("refused a peer, because checking its key failed")
            key = ""
        self.refusals += not key
        status = b"200" if key else b"400"
        self.zap.send_multipart([b"1.0", request[1], status, b"", key.encode(), b""])
        return True

    def _admitted(self, request: list[bytes]) -> str:
        _, _, domain, host, _, mechanism, *credentials = request
        if mechanism != b"CURVE" or self.keyring is None:
            return ""
        key = credentials[0].hex()
        grant = self.grant(key)
        if grant and (grant.may_read if domain == PUBLISH else grant.role != "subscriber"):
            return key
        why = f"is a {grant.role}'s" if grant else "is not allowed"
        log.warning(
            "refused a peer at %s on --%s: its key %s %s", host.decode(), domain.decode(), key, why
        )
        return ""


def check_exposure(endpoint: str, has_keys: bool, insecure: bool) -> None:
    """Refuse to bind where strangers could connect, unless that was asked for."""
    if not (has_keys or insecure or is_local(endpoint)):
        raise SettingsError(
            f"{endpoint} is reachable from other machines: give --keys (see `asbc keys --help`), "
            "or --insecure to let anyone in"
        )


def check_free(endpoint: str, domain: bytes) -> None:
    """Raise if a TCP port is taken, without letting any peer connect to it."""
    scheme, _, address = checked_endpoint(endpoint, binding=True).partition("://")
    host, _, port = address.rpartition(":")
    if scheme != "tcp":
        return
    with sockets.socket(sockets.AF_INET6 if "[" in host else sockets.AF_INET) as probe:
        probe.setsockopt(sockets.SOL_SOCKET, sockets.SO_REUSEADDR, 1)
        try:
            probe.bind((host.strip("[]*"), int(port)))
        except OSError as problem:  # ZeroMQ is the judge of all else, such as an interface's name
            if problem.errno in (errno.EADDRINUSE, errno.EACCES):
                raise _unbound(f"tcp://{address}", domain, problem.errno) from problem


def _unbound(endpoint: str, domain: bytes, code: int | None) -> LinkError:
    cause = os.strerror(code or errno.EINVAL).lower()
    return LinkError(f"cannot bind {endpoint} (--{domain.decode()}): {cause}")


def _is_served(path: Path) -> bool:
    if sys.platform == "win32":
        return False
    with sockets.socket(sockets.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0
