"""Serves PMU streams to an existing PDC as IEEE C37.118.2 over TCP.

All streams share one port: the IDCODE in a command says which it is about. Nothing here waits for
a client; one that falls too far behind is disconnected.
"""

import asyncio
import contextlib
import ipaddress
import logging
import os
import re
import socket
import time
from collections.abc import AsyncIterator, Callable
from typing import Literal

import msgspec

from asbc_stream import __version__
from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import LinkError, SettingsError, StreamError
from asbc_stream.meters.roles import roles_of
from asbc_stream.protocols.c37118.data import CONFIGURATION_CHANGE
from asbc_stream.protocols.c37118.frame import Command, Frame, Kind, Splitter
from asbc_stream.protocols.c37118.sender import Sender
from asbc_stream.sources.settings import host_and_port

log = logging.getLogger("asbc_stream")

MAX_CLIENTS = 64
MAX_BACKLOG_BYTES = 1 << 22
MAX_BYTES_A_SECOND = 1 << 13  # from one client: some 450 commands
CHANGE_SECONDS = 60  # how long STAT tells of a new configuration, as the standard has it
WARNING_SECONDS = 10
_REPLIES = {
    Command.SEND_CFG1: Kind.CFG1,
    Command.SEND_CFG2: Kind.CFG2,
    Command.SEND_CFG3: Kind.CFG3,
}
_ZERO_SEQUENCE = re.compile(r"(?<![A-Z3])[UVI]0(?!\d)", re.IGNORECASE)

Watch = Callable[[str, Callable[[Block], None]], Callable[[], None]]


class PdcSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The `[pdc]` table of a concentrator.

    streams         each stream's name, and the IDCODE to serve it under
    allow           the addresses or networks that may connect; needed to listen beyond loopback
    stations        the IDCODEs of single PMUs inside streams, by name; by default, the source's
    line_frequency  the nominal frequency to declare; by default, the source's
    """

    streams: dict[str, int]
    listen: str = "127.0.0.1:4712"
    allow: tuple[str, ...] = ()
    stations: dict[str, int] = {}
    line_frequency: Literal[50, 60] | None = None

    def __post_init__(self) -> None:
        for name, idcode in (self.streams | self.stations).items():
            if not 0 < idcode < 0xFFFF:
                raise SettingsError(f"the IDCODE of {name!r} must be from 1 to 65534, not {idcode}")
        if len(set(self.streams.values())) < len(self.streams):
            raise SettingsError("each stream needs an IDCODE of its own")
        host, _ = host_and_port(self.listen)
        try:
            local = host == "localhost" or ipaddress.ip_address(host).is_loopback
            networks = [ipaddress.ip_network(entry, strict=False) for entry in self.allow]
        except ValueError as problem:
            raise SettingsError(f"listen and allow take IP addresses: {problem}") from problem
        if not local and not networks:
            raise SettingsError(
                f"C37.118 has no authentication: to listen on {host}, list your PDCs in allow"
            )

    def admits(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        networks = (ipaddress.ip_network(entry, strict=False) for entry in self.allow)
        return not self.allow or any(address in network for network in networks)


class _Outlet:
    """One stream, and the clients that want it."""

    def __init__(self, name: str, settings: PdcSettings) -> None:
        self._name, self._idcode, self._settings = name, settings.streams[name], settings
        self._sender: Sender | None = None
        self._refusal = ""
        self._changes, self._announce_until = 0, 0.0
        self._listeners: set[_Connection] = set()
        self._asked: dict[_Connection, Kind] = {}  # the latest kind of configuration each asked for

    def command(self, client: "_Connection", command: int) -> None:
        if command == Command.START:
            self._listeners.add(client)
        elif command == Command.STOP:
            self._listeners.discard(client)
        elif command == Command.SEND_HEADER:
            text = f"{self._name}, from asbc-stream {__version__}".encode("ascii", "replace")
            client.send(Frame.at(time.time_ns(), Kind.HEADER, self._idcode, text).pack())
        elif command in _REPLIES:
            self._asked[client] = _REPLIES[Command(command)]
            self._describe(client)

    def forget(self, client: "_Connection") -> None:
        self._listeners.discard(client)
        self._asked.pop(client, None)

    def publish(self, block: Block) -> None:
        if self._sender is None or not self._sender.suits(block):
            self._configure(block)
        if self._sender is not None and self._listeners:
            announcing = time.monotonic() < self._announce_until
            frames = self._sender.data_frames(block, CONFIGURATION_CHANGE * announcing)
            for client in list(self._listeners):
                client.send(frames)

    def _configure(self, block: Block) -> None:
        try:
            self._sender = Sender(
                block,
                self._name,
                self._idcode,
                idcodes=self._settings.stations,
                nominal_hz=self._settings.line_frequency,
                changes=self._changes % (1 << 16),
                phases=_components(block.channels),
            )
        except StreamError as problem:
            if str(problem) != self._refusal:
                log.warning("stream %r cannot be served as C37.118: %s", self._name, problem)
            self._sender, self._refusal = None, str(problem)
            return
        if self._changes:
            self._announce_until = time.monotonic() + CHANGE_SECONDS
        self._changes += 1
        for client in list(self._asked):
            self._describe(client)

    def _describe(self, client: "_Connection") -> None:
        """Before the stream's first block there is nothing to say: the answer follows then."""
        if self._sender is not None:
            try:
                client.send(self._sender.configuration_frames(self._asked[client], time.time_ns()))
            except StreamError as problem:
                client.drop(str(problem))


def _components(channels: tuple[Channel, ...]) -> list[str]:
    """Each channel's phase or sequence. A neutral, or 3·V0, is not the zero sequence."""
    return [
        "0" if channel.phase == "0" or _ZERO_SEQUENCE.search(channel.name) else role.phase
        for channel, role in zip(channels, roles_of(channels), strict=True)
    ]


class _Server:
    def __init__(self, settings: PdcSettings) -> None:
        self.settings = settings
        self.outlets = {code: _Outlet(name, settings) for name, code in settings.streams.items()}
        self.clients: set[_Connection] = set()
        self._quiet_until = 0.0

    def warn(self, peer: str, message: str) -> None:
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + WARNING_SECONDS
            log.warning("PDC at %s: %s", peer, message)


class _Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, server: _Server) -> None:
        self._server, self._splitter = server, Splitter()
        self._peer = ""
        self._second, self._received = 0, 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport  # type: ignore[assignment]
        self._peer = (transport.get_extra_info("peername") or [""])[0]
        if not self._peer or not self._server.settings.admits(self._peer):
            self.drop("its address is not in allow")
        elif len(self._server.clients) >= MAX_CLIENTS:
            self.drop(f"{MAX_CLIENTS} clients are connected already")
        else:
            self._server.clients.add(self)
            # A PDC that vanishes while its stream is quiet would otherwise keep its place for ever.
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.discard(self)
        for outlet in self._server.outlets.values():
            outlet.forget(self)

    def data_received(self, data: bytes) -> None:
        second = int(time.monotonic())
        self._received = len(data) + (self._received if second == self._second else 0)
        self._second = second
        if self._received > MAX_BYTES_A_SECOND:
            self.drop("it sends far more than commands")
            return
        for frame in self._splitter.push(data):
            if frame.kind != Kind.COMMAND or self.transport.is_closing():
                continue
            if outlet := self._server.outlets.get(frame.idcode):
                outlet.command(self, int.from_bytes(frame.body[:2]))
            else:
                self._server.warn(self._peer, f"it asks for IDCODE {frame.idcode}, not in streams")

    def send(self, data: bytes) -> None:
        if self.transport.is_closing():
            return
        if self.transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
            self.drop("it does not keep up")
        else:
            self.transport.write(data)

    def drop(self, reason: str) -> None:
        self._server.warn(self._peer, f"disconnected, as {reason}")
        self.transport.abort()


@contextlib.asynccontextmanager
async def serve(watch: Watch, settings: PdcSettings) -> AsyncIterator[int]:
    """Serve the blocks that `watch(name, callback)` delivers. Gives the port it listens on."""
    server, loop = _Server(settings), asyncio.get_running_loop()
    try:
        listener = await loop.create_server(
            lambda: _Connection(server), *host_and_port(settings.listen)
        )
    except OSError as problem:
        cause = os.strerror(problem.errno) if problem.errno else problem
        raise LinkError(f"cannot serve C37.118 on {settings.listen}: {cause}") from problem
    stops = [watch(name, server.outlets[code].publish) for name, code in settings.streams.items()]
    try:
        yield listener.sockets[0].getsockname()[1]
    finally:
        for stop in stops:
            stop()
        listener.close()
        for client in list(server.clients):
            client.transport.close()
        await asyncio.sleep(0)  # lets the transports close their sockets
