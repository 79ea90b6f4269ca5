"""One connection to NATS. Whatever goes wrong on it is a LinkError of one line."""

import asyncio
import contextlib
import importlib.metadata
import re
import ssl
from collections.abc import Awaitable, Callable, Coroutine
from pathlib import Path
from typing import Any, Protocol

from asbc_stream.cluster.settings import ClusterSettings, shown
from asbc_stream.errors import FileError, LinkError, MissingExtraError
from asbc_stream.extras import require
from asbc_stream.link.names import printable

REQUEST_SECONDS = 3.0
RETRY_SECONDS = 0.25
_PING_SECONDS, _MISSED_PINGS = 2, 3  # a server that has frozen is left in about 8 s
_CLOSE_SECONDS = 2.0
_LASTING = ("authorization violation", "certificate", "secure connection")
_OLDEST_SERVER = (2, 10)  # earlier ones ignore a consumer's filters, and hand over every stream
_OLDEST_CLIENT = (2, 17)  # earlier ones send the login in clear to a server that lacks TLS


class Message(Protocol):
    subject: str
    reply: str
    data: bytes
    headers: dict[str, str] | None


Stop = Callable[[], Awaitable[None]]


class Connection:
    """It never hears its own messages. Once open, it reconnects for as long as it takes."""

    def __init__(self, servers: list[str], settings: ClusterSettings) -> None:
        nats = require("nats", "cluster", "a cluster")
        if _release(found := importlib.metadata.version("nats-py")) < _OLDEST_CLIENT:
            raise MissingExtraError(
                "a cluster needs nats-py {}.{} or later".format(*_OLDEST_CLIENT)
                + f", not {found}: upgrade asbc-stream[cluster]"
            )
        self.where = shown(servers)
        self._client, self._errors = nats.NATS(), nats.errors
        self._options = {"servers": servers, **_login(settings), "tls": _tls(settings)}
        self._cause = "no answer"
        self._failures = 0
        self._checked_at = -1  # how often it had reconnected when its server was found new enough
        self._refused = asyncio.Event()

    @property
    def connected(self) -> bool:
        return bool(self._client.is_connected)

    @property
    def closed(self) -> bool:
        """For good, as when a login is withdrawn."""
        return bool(self._client.is_closed)

    @property
    def unreachable(self) -> LinkError:
        cause = self._client.last_error if self.closed else None
        return LinkError(f"cannot reach NATS at {self.where}: {_line(cause) or self._cause}")

    async def open(self) -> None:
        """Wait for a server. Raises LinkError for a refused login, failed TLS or an old server."""
        opening = asyncio.ensure_future(
            self._client.connect(
                **self._options,
                name="asbc",
                no_echo=True,
                error_cb=self._note,
                max_reconnect_attempts=-1,
                reconnect_time_wait=2 * RETRY_SECONDS,
                ping_interval=_PING_SECONDS,
                max_outstanding_pings=_MISSED_PINGS,
            )
        )
        refusal = asyncio.ensure_future(self._refused.wait())
        try:
            await asyncio.wait([opening, refusal], return_when=asyncio.FIRST_COMPLETED)
            if opening.done() and (problem := opening.exception()):
                self._cause = _line(problem)
            if not self.connected:
                raise self.unreachable
            self._check_server()
        finally:
            await end([opening, refusal])

    async def close(self) -> None:
        with contextlib.suppress(self._errors.Error, OSError, AssertionError):
            await asyncio.wait_for(self._client.close(), _CLOSE_SECONDS)

    def inbox(self) -> str:
        return str(self._client.new_inbox())

    async def publish(self, subject: str, data: bytes, reply: str = "") -> None:
        await self._do(lambda: self._client.publish(subject, data, reply))

    async def request(
        self,
        subject: str,
        data: bytes,
        headers: dict[str, str] | None = None,
        seconds: float = REQUEST_SECONDS,
    ) -> bytes:
        answer = await self._do(
            lambda: self._client.request(subject, data, seconds, headers=headers)
        )
        return bytes(answer.data)

    async def subscribe(self, subject: str, hear: Callable[[Message], object]) -> Stop:
        """`hear` must not block. The subscription outlasts a reconnection."""

        async def call(message: Message) -> None:
            hear(message)

        subscription = await self._do(lambda: self._client.subscribe(subject, cb=call))

        async def stop() -> None:
            with contextlib.suppress(self._errors.Error, OSError):
                await subscription.unsubscribe()

        return stop

    async def _do(self, call: Callable[[], Awaitable[Any]]) -> Any:
        if not self.connected:  # or the client would hold it back, and send it when it is stale
            raise self.unreachable
        self._check_server()
        task = asyncio.current_task()
        assert task is not None
        cancellations = task.cancelling()
        try:
            return await call()
        except self._errors.NoRespondersError:
            raise LinkError("JetStream has no leader, or is not enabled") from None
        except TimeoutError:
            hint = f" ({self._cause})" if "permissions" in self._cause else ""
            raise LinkError(f"NATS did not answer in time{hint}") from None
        except (self._errors.Error, OSError) as problem:
            raise LinkError(f"NATS: {_line(problem)}") from problem
        finally:
            # The client swallows a cancellation that comes while it waits to send.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError

    def _check_server(self) -> None:
        """Again after each reconnection, which may be to another server."""
        if self._checked_at == (reconnects := self._client.stats["reconnects"]):
            return
        found = self._client.connected_server_version
        try:
            release = found.major, found.minor
        except ValueError:
            release = 0, 0
        if release < _OLDEST_SERVER:
            raise LinkError(
                "NATS at {} is version {}.{}, and a cluster needs {}.{} or later".format(
                    self.where, *release, *_OLDEST_SERVER
                )
            )
        self._checked_at = reconnects

    async def _note(self, problem: Exception) -> None:
        self._cause = _line(problem) or "no answer"
        if isinstance(problem, ssl.SSLError) or any(s in self._cause.lower() for s in _LASTING):
            self._failures += 1
            if self._failures >= len(self._options["servers"]):
                self._refused.set()


class Tasks:
    """Background work that ends with its owner. A failure is raised by `check`."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._done)
        return task

    def check(self) -> None:
        if self._failure:
            raise self._failure

    async def close(self) -> None:
        while self._running:
            await end(list(self._running))

    def _done(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled():
            self._failure = self._failure or task.exception()


async def end(tasks: list[asyncio.Task[Any]]) -> None:
    """Cancel until they have ended, as the client may swallow a cancellation."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_CLOSE_SECONDS)
    await asyncio.sleep(0)


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def _line(problem: BaseException | None) -> str:
    return printable(str(problem or "").removeprefix("nats: ").strip("'"))


def _login(settings: ClusterSettings) -> dict[str, Any]:
    if settings.credentials is None:
        return {"user": settings.user, "password": settings.password, "token": settings.token}
    require("nkeys", "cluster", "cluster.credentials")
    try:
        text = Path(settings.credentials).read_bytes()
    except OSError as problem:
        raise FileError(f"{settings.credentials}: {problem.strerror}") from problem
    if b"BEGIN NATS USER JWT" in text and b"BEGIN USER NKEY SEED" in text:
        return {"user_credentials": settings.credentials}
    if text.strip().startswith(b"SU"):
        return {"nkeys_seed": settings.credentials}
    raise FileError(f"{settings.credentials}: is neither a .creds file nor a user's NKey seed")


def _tls(settings: ClusterSettings) -> ssl.SSLContext | None:
    if not (settings.tls_ca or settings.tls_cert):
        return None
    files = settings.tls_ca
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca)
        if settings.tls_cert:
            files = ", ".join(filter(None, (settings.tls_cert, settings.tls_key)))
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as problem:
        raise FileError(f"{files}: cannot be used for TLS: {problem.strerror}") from problem
    return context
