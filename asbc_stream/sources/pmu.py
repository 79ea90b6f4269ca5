"""A live PMU or PDC over TCP or UDP: the sockets around `c37118.Client`, and reconnection."""

import contextlib
import errno
import os
import selectors
import socket
import sys
import time
from collections.abc import Generator, Iterator

from asbc_stream.block import Block
from asbc_stream.protocols.c37118.client import Client
from asbc_stream.protocols.c37118.frame import Command, command_frame
from asbc_stream.sources.datagrams import datagram_socket, listen_for
from asbc_stream.sources.settings import C37118Settings
from asbc_stream.sources.source import IDLE, Source

READ_BYTES = 1 << 16
READS_PER_STEP = 256
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0  # seconds before connecting again
TRIES_PER_TIMEOUT = 5


class PmuSource(Source):
    def __init__(self, settings: C37118Settings, tick: float) -> None:
        super().__init__(tick)
        self._settings = settings
        cfg3 = settings.configuration == "cfg3"
        data_off = not settings.multicast if settings.data_off is None else settings.data_off
        retry_seconds = settings.timeout / TRIES_PER_TIMEOUT
        self._client = Client(settings.idcode, cfg3, retry_seconds, data_off, settings.performance)
        spontaneous = settings.transport == "spontaneous"
        self._label = f"PMU {settings.host}" + ("" if spontaneous else f":{settings.port}")
        self._inbox = listen_for(settings) if settings.listen else None
        self._pause = FIRST_PAUSE

    def close(self) -> None:
        super().close()
        if self._inbox:
            self._inbox.close()

    def __iter__(self) -> Iterator[Block | None]:
        while not self._stopped.is_set():
            try:
                yield from self._session()
            except (OSError, UnicodeError) as problem:  # the second, for a malformed host name
                self._report(f"{self._label}: {getattr(problem, 'strerror', None) or problem}")
            resume = time.monotonic() + self._pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE, self._settings.timeout)
            while time.monotonic() < resume and not self._stopped.wait(self.tick):
                yield None
        yield from self._client.receiver.finish()

    def _session(self) -> Iterator[Block | None]:
        settings = self._settings
        family = self._inbox.family if self._inbox else socket.AF_UNSPEC
        found = socket.getaddrinfo(settings.host, settings.port, family, socket.SOCK_STREAM)
        # Few PMUs have IPv6, though a name such as localhost may list it first.
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        with contextlib.ExitStack() as stack:
            selector = stack.enter_context(selectors.DefaultSelector())
            control = None
            if settings.transport.startswith("tcp"):
                control = stack.enter_context(socket.socket(family, socket.SOCK_STREAM))
                if not (yield from self._connect(control, address, selector)):
                    return
            elif settings.transport == "udp":
                # Answers to commands come to this machine's own address, not to a group's.
                shared = None if settings.multicast else self._inbox
                control = shared or stack.enter_context(datagram_socket(family))
            for channel in {control, self._inbox}:
                if channel is not None:
                    selector.register(channel, selectors.EVENT_READ)
            self._client.reconnect()
            try:
                yield from self._converse(selector, control, address)
            finally:
                with contextlib.suppress(OSError):  # or it would send datagrams for ever
                    self._send(self._client.stop_commands, control, address)

    def _connect(
        self, connection: socket.socket, address: tuple, selector: selectors.BaseSelector
    ) -> Generator[None, None, bool]:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        code = connection.connect_ex(address)
        deadline = time.monotonic() + self._settings.timeout
        selector.register(connection, selectors.EVENT_WRITE)
        while code in (errno.EINPROGRESS, errno.EWOULDBLOCK) and not self._stopped.is_set():
            if selector.select(self.tick):
                code = connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            elif time.monotonic() > deadline:
                code = errno.ETIMEDOUT
            yield None
        selector.unregister(connection)
        if code and not self._stopped.is_set():
            # Windows's C library has no words for the errors of its sockets.
            cause = errno.errorcode.get(code) if sys.platform == "win32" else os.strerror(code)
            raise OSError(code, f"cannot connect: {cause}")
        return not code

    def _converse(
        self, selector: selectors.BaseSelector, control: socket.socket | None, address: tuple
    ) -> Iterator[Block | None]:
        receiver, heard = self._client.receiver, time.monotonic()
        while not self._stopped.is_set():
            self._send(self._client.commands(time.monotonic()), control, address)
            try:
                for key, _ in selector.select(self.tick):
                    assert isinstance(key.fileobj, socket.socket)
                    self._read(key.fileobj, address[0])
            except OSError:
                yield from receiver.take()
                raise
            blocks, now = receiver.take(), time.monotonic()
            self._log_faults(self._label, receiver.faults)
            if blocks:
                self._report("")
                heard, self._pause = now, FIRST_PAUSE
            elif now - heard > self._settings.timeout + receiver.period:
                if control is not None:
                    raise TimeoutError(self._silence())
                self._report(f"{self._label}: {self._silence()}")
            yield from blocks or IDLE

    def _silence(self) -> str:
        if self._client.problem:
            return self._client.problem
        if self._client.receiver.wants_configuration:
            return (
                f"no configuration frame has come: check that its IDCODE is {self._settings.idcode}"
            )
        return f"no data has come for {self._settings.timeout:g} s"

    def _read(self, channel: socket.socket, host: str) -> None:
        reliable = channel.type == socket.SOCK_STREAM
        with contextlib.suppress(BlockingIOError):
            for _ in range(1 if reliable else READS_PER_STEP):
                data, sender = channel.recvfrom(READ_BYTES)
                if reliable and not data:
                    raise ConnectionError(self._client.problem or "it closed the connection")
                if reliable or sender[0] == host:
                    self._client.receive(data, reliable, time.monotonic())
                elif self._client.receiver.wants_configuration:
                    self._client.problem = f"datagrams come from {sender[0]}: is that the host?"

    def _send(self, commands: list[Command], control: socket.socket | None, address: tuple) -> None:
        if control is None:
            return
        for command in commands:
            frame = command_frame(command, self._settings.idcode, time.time_ns())
            if control.type == socket.SOCK_STREAM:
                control.sendall(frame)
            else:
                control.sendto(frame, address)
