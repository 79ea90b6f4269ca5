"""The back end of a concentrator in a cluster: JetStream, and the way to the others."""

import asyncio
import logging
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import asdict, replace

from asbc_stream.archive import Archive, ArchiveWriter
from asbc_stream.cluster import requests
from asbc_stream.cluster.catchup import CatchUp
from asbc_stream.cluster.connection import RETRY_SECONDS, Connection, Tasks
from asbc_stream.cluster.followers import Followers
from asbc_stream.cluster.jetstream import NO_STREAM, JetStream, JetStreamError
from asbc_stream.cluster.mirror import Mirror
from asbc_stream.cluster.names import Names
from asbc_stream.cluster.outbox import Outbox
from asbc_stream.cluster.reader import ClusterArchive
from asbc_stream.cluster.settings import server_list
from asbc_stream.cluster.survey import Survey
from asbc_stream.concentrator.backends.interface import MakeFleet
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.errors import LinkError
from asbc_stream.link import messages
from asbc_stream.link.concentrator_end.exchange import Exchange, Others
from asbc_stream.link.concentrator_end.relay import Asker
from asbc_stream.link.messages import Burst, Hello, Request, Tune
from asbc_stream.link.publishing.audience import Audience, Playout
from asbc_stream.link.publishing.publisher import Publisher
from asbc_stream.link.records import Record
from asbc_stream.operations.status import StreamStatus

log = logging.getLogger("asbc_stream")

_START_SECONDS = 5.0  # for a wrong setting to show; a NATS that is away is waited for
_PROBE_SECONDS = 2.0
_TICK_SECONDS = 0.1
_TROUBLE_SECONDS = 3.0  # a reconnection takes less
_UNFIT_SECONDS = 15.0  # the election of a leader takes less
_STOP_SECONDS = 3.0
_MAX_UNSTORED_BYTES = 256 << 20  # the sensors still hold it all


class _Nobody:
    """The outlet of the fleet, whose records are shown only once they come out of JetStream."""

    changes = 0

    def wants(self, name: str) -> bool:
        return False

    def send(self, parts: object) -> None:
        pass


class Clustered:
    """A `Backend` and the `exchange.Others`. `wake` is called after any use of a socket.

    While it is not `fit`, it sends sensors away so that they try another concentrator.
    """

    durable = True

    def __init__(
        self,
        settings: ConcentratorSettings,
        archive: ArchiveWriter | None,
        publisher: Publisher,
        make_fleet: MakeFleet,
        wake: Callable[[], None],
    ) -> None:
        self.trouble, self.fit = "", False
        self.label = f"{socket.gethostname()}/{os.getpid()}"
        self.connection = Connection(server_list(settings.nats), settings.cluster)
        self.stream = JetStream(self.connection, settings.cluster)
        self.audience = Audience(publisher)
        self.fleet = make_fleet(_Nobody(), self.keep)
        self._settings, self._publisher, self._wake = settings, publisher, wake
        self._mirror = Mirror(archive, Path(str(settings.archive))) if archive else None
        self._tasks = Tasks()
        self._outbox = Outbox(self.stream, self._tasks, self._stored)
        self.followers = Followers(self.stream, self.audience, self._tasks)
        self._survey = Survey(self.connection, self.stream.subjects, self._here, self._tasks)
        self._catch_up = CatchUp(self.stream, self.followers, publisher)
        self._ready, self._stopping = asyncio.Event(), asyncio.Event()
        self._problem, self._well_at = "", time.monotonic()  # of the probe
        self._followed = (-1, -1)  # as of which changes to the subscriptions and the watchers
        self._telling = False

    def attach(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._names = Names(self.connection, self.stream.subjects, exchange, self._tasks)

    async def join(self) -> None:
        """Raises an AsbcError for a wrong setting. Without NATS, it starts in `trouble`."""
        probing = self._tasks.start(self._probe())
        ready = asyncio.ensure_future(self._ready.wait())
        await asyncio.wait([probing, ready], timeout=_START_SECONDS, return_when="FIRST_COMPLETED")
        ready.cancel()
        self._tasks.check()
        self._assess()

    async def leave(self) -> None:
        await self._tasks.close()
        await self.connection.close()

    @property
    def others(self) -> Others:
        return self

    @property
    def archive_trouble(self) -> str:
        return self.trouble or (self._mirror.batcher.trouble if self._mirror else "")

    @property
    def size_bytes(self) -> int:
        return self.stream.size_bytes

    async def run(self) -> None:
        if self._mirror is None:
            return await self._run()
        writing = asyncio.create_task(self._mirror.batcher.run())
        try:
            await self._run()
        finally:
            self._mirror.batcher.stop()
            await writing

    async def _run(self) -> None:
        while not self._stopping.is_set():
            self._tasks.check()
            self._assess()
            self.follow()
            await asyncio.sleep(_TICK_SECONDS)
        stop_at = time.monotonic() + _STOP_SECONDS
        while self._outbox.size_bytes and time.monotonic() < stop_at:
            await asyncio.sleep(_TICK_SECONDS / 10)

    def stop(self) -> None:
        """Make `run` store what it has, and return."""
        self._stopping.set()

    async def survey(self) -> None:
        await self._survey.refresh()

    def statuses(self, everywhere: bool) -> list[StreamStatus]:
        return self._survey.merged(self._here()) if everywhere else self._here()

    def status(self, name: str) -> StreamStatus | None:
        return self._survey.best(name, self._status_here(name))

    def playout(self, name: str) -> Playout | None:
        return self.followers.playouts.get(name)

    def stored(self) -> Archive | ClusterArchive:
        settings = self._settings
        if settings.archive:
            return Archive(settings.archive)
        return ClusterArchive(settings.nats, **asdict(settings.cluster))

    def _here(self) -> list[StreamStatus]:
        """Of the sensors that are here, or have been."""
        return [status for name in self.fleet.streams if (status := self._status_here(name))]

    def _status_here(self, name: str) -> StreamStatus | None:
        stream = self.fleet.streams.get(name)
        if stream is None:
            return None
        watched = name in self.followers.playouts
        return replace(self.fleet.status(stream), watched=watched, concentrator=self.label)

    def follow(self) -> None:
        """Catch up with what subscribers and watchers want."""
        changes = self._publisher.changes, self.audience.changes
        if not self._ready.is_set() or changes == self._followed:
            return
        self._followed = changes
        self.followers.want(self._publisher.names() | self.audience.names)
        for topic, resume in self._publisher.take_resumes():
            self._tasks.start(self._catch_up.serve(topic, resume))

    @property
    def committed(self) -> int:
        return self._outbox.committed

    def keep(self, name: str, record: Record, fresh: bool) -> int | None:
        self.fleet.deliver(name, record, fresh)
        return self._outbox.put(name, record, fresh)

    def hurry(self) -> None:
        """Nothing waits for a batch to fill."""

    def claim(self, hello: Hello, host: str, decided: Callable[[LinkError | None], bool]) -> None:
        if not self.fit:
            raise LinkError(self.trouble or "the concentrator has not reached NATS yet")
        self._tasks.start(self._claim(hello, host, decided))

    def release(self, name: str) -> None:
        self._names.release(name)
        self._outbox.forget(name)

    def ask(self, name: str, action: Burst | Tune, asker: Asker) -> Callable[[], object]:
        def hear(message: messages.Reply | messages.Exact) -> None:
            asker(message)
            self._wake()

        subject, request = (
            self.stream.subjects.sensor(name),
            Request(messages.VERSION, name, action),
        )
        return self._tasks.start(requests.ask(self.connection, subject, request, hear)).cancel

    async def _claim(
        self, hello: Hello, host: str, decided: Callable[[LinkError | None], bool]
    ) -> None:
        try:
            await self._names.claim(hello, host)
            stored = await self._outbox.last_stored(hello.name)
        except LinkError as problem:
            decided(problem)
        else:
            if stored:
                self.fleet.stored_until(hello.name, stored.end_ns)
            if decided(None):
                self._outbox.resume(hello.name, stored)
                self._names.hold(hello, host)
        self._wake()

    def _stored(self) -> None:
        if not self._telling:  # once for all the answers that came together
            self._telling = True
            asyncio.get_running_loop().call_soon(self._tell)

    def _tell(self) -> None:
        self._telling = False
        if self._exchange.committed():
            self._wake()

    async def _probe(self) -> None:
        """Finds trouble even while nothing is being stored."""
        await self.connection.open()
        established = False
        while not self.connection.closed:
            try:
                await (self.stream.look() if established else self.stream.establish())
                if not self._ready.is_set():
                    await self._begin()
                established, self._problem, self._well_at = True, "", time.monotonic()
            except LinkError as problem:
                self._problem = str(problem)
                if isinstance(problem, JetStreamError) and problem.code == NO_STREAM:
                    established = False
            await asyncio.sleep(2 * RETRY_SECONDS if self._problem else _PROBE_SECONDS)
        raise self.connection.unreachable

    async def _begin(self) -> None:
        await self._survey.start()
        self._tasks.start(self.followers.announce_events())
        if self._mirror:
            self._tasks.start(self._mirror.copy(self.stream))
        self._ready.set()

    def _assess(self) -> None:
        problem = self._problem if self.connection.connected else str(self.connection.unreachable)
        seconds = time.monotonic() - self._well_at if problem else 0.0
        if (stuck := self._outbox.stuck_seconds) > seconds:
            problem, seconds = problem or self._outbox.problem or "JetStream is slow", stuck
        if self._outbox.size_bytes > _MAX_UNSTORED_BYTES:
            problem, seconds = problem or "JetStream does not keep up", float("inf")
        if not self._ready.is_set():
            problem, seconds = problem or "JetStream has not answered yet", float("inf")
        trouble = problem if seconds > _TROUBLE_SECONDS else ""
        if trouble != self.trouble:
            if trouble:
                log.error("not acknowledging, so sensors will spool: %s", trouble)
            else:
                log.info("JetStream is taking records")
            self.trouble = trouble
            self._stored()
        was_fit, self.fit = self.fit, seconds < _UNFIT_SECONDS
        if was_fit and not self.fit:
            for name in list(self.fleet.streams):
                self._exchange.evict(name, trouble)
