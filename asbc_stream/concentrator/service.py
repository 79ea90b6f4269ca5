"""A running concentrator: its sockets on one event loop, and its in-process interface."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

import zmq
from msgspec.structs import asdict

from asbc_stream.block import Block
from asbc_stream.codec import Header, load_kernels
from asbc_stream.concentrator import descriptors
from asbc_stream.concentrator.archive import Archive, ArchiveWriter
from asbc_stream.concentrator.audience import Outlet, View
from asbc_stream.concentrator.backend import LocalBackend
from asbc_stream.concentrator.cluster.member import Member
from asbc_stream.concentrator.cluster.mirror import Mirror
from asbc_stream.concentrator.cluster.reader import ClusterArchive
from asbc_stream.concentrator.cluster.settings import server_list
from asbc_stream.concentrator.fleet import Fleet
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.concentrator.status import Status, StreamStatus
from asbc_stream.errors import LinkError
from asbc_stream.event import Event
from asbc_stream.link.dialer import readable
from asbc_stream.link.exchange import Exchange
from asbc_stream.link.gate import Gate
from asbc_stream.link.keys import Keyring
from asbc_stream.link.messages import Burst, Exact, Reply
from asbc_stream.link.publication import ALIVE, ALIVE_SECONDS
from asbc_stream.link.publisher import Publisher
from asbc_stream.link.records import Record
from asbc_stream.link.relay import Answer
from asbc_stream.link.router import Router

_TICK_SECONDS = 0.1
_BATCH = 256  # messages from one socket before anything else gets a turn
_SLICE_SECONDS = 0.005  # of decoding, likewise
# Subscribers that were waiting for this concentrator get in before the sensors that were.
_HEAD_START_SECONDS = 0.5
_BURST_SECONDS = 120.0
_SECONDS_A_DAY = 86_400


class Concentrator:
    """`async with Concentrator(settings) as concentrator`. Use it on its own loop only."""

    def __init__(self, settings: ConcentratorSettings) -> None:
        self.settings = settings
        self._started_ns = time.time_ns()
        self._scheduled: asyncio.Handle | None = None
        self._admitting = self._running = False

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            self._open(stack)
            await asyncio.to_thread(load_kernels)
            if self._member:
                stack.push_async_callback(self._member.leave)
                await self._member.join()
            self._start(stack)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def check(self) -> None:
        """Raise any error that the concentrator has been unable to work past."""
        for task in self._tasks:
            if task.done() and not task.cancelled():
                task.result()

    async def survey(self) -> None:
        """In a cluster, bring up to date what `status` knows of the other concentrators."""
        if self._member:
            await self._member.survey.refresh()

    def status(self, everywhere: bool = True) -> Status:
        """Without `everywhere`, only of the sensors that connect to this concentrator."""
        if member := self._member:
            streams = member.survey.merged(member.statuses()) if everywhere else member.statuses()
            size = member.stream.size_bytes
        else:
            streams = [self._fleet.status(stream) for stream in self._fleet.streams.values()]
            size = self._archive.size_bytes if self._archive else 0
        return Status(
            streams=streams,
            started_ns=self._started_ns,
            secured=self._gate.keyring is not None,
            archiving=self._backend.durable,
            archive_trouble=self._backend.trouble or (member.mirror_trouble if member else ""),
            archive_bytes=size,
            subscribers=self._publisher.subscribers,
            refusals=self._gate.refusals + self._exchange.refusals,
        )

    def stream_status(self, name: str) -> StreamStatus | None:
        if self._member:
            return self._member.survey.best(name, self._member.status(name))
        stream = self._fleet.streams.get(name)
        return self._fleet.status(stream) if stream else None

    def stored(self) -> Archive | ClusterArchive | None:
        """A reader of what has been stored, if anything is. Its calls block."""
        settings = self.settings
        if settings.archive:
            return Archive(settings.archive)
        return ClusterArchive(settings.nats, **asdict(settings.cluster)) if settings.nats else None

    def header(self, name: str) -> Header | None:
        view = self._view(name)
        return view.playback.header if view else None

    def recent(self, name: str) -> Iterator[Block]:
        """A stream's samples since its last key frame. Iterating decodes: do it in a thread.

        In a cluster there are none unless it is being watched; the first watcher gets them anyway.
        """
        view = self._view(name)
        return view.playback.recent() if view else iter(())

    def watch(self, name: str, callback: Callable[[Block], None]) -> Callable[[], None]:
        """Call back with each live block of a stream, until the result is called."""
        return self._audience.watch(name, callback)

    def watch_events(self, callback: Callable[[Event], None]) -> Callable[[], None]:
        """Call back with each event of any stream, until the result is called."""
        return self._audience.watch_events(callback)

    async def burst(self, name: str, start_ns: int | None, end_ns: int | None) -> list[Block]:
        """Exact samples from a sensor's ring. Raises LinkError if it has none to give."""
        answer, whole = Answer(), asyncio.Event()

        def hear(message: Reply | Exact) -> None:
            if not whole.is_set() and answer.push(message):
                whole.set()

        withdraw = self._exchange.ask(name, Burst(start_ns, end_ns), hear)
        self._wake()
        try:
            await asyncio.wait_for(whole.wait(), _BURST_SECONDS)
        except TimeoutError:
            raise LinkError(f"the sensor did not answer in {_BURST_SECONDS:g} s") from None
        finally:
            withdraw()
        return await asyncio.to_thread(answer.blocks)

    def _open(self, stack: contextlib.AsyncExitStack) -> None:
        """All that can go wrong through a mistake, before the slow part of starting."""
        settings = self.settings
        max_streams = descriptors.streams_that_fit(settings.max_streams)
        keyring = Keyring(settings.keys) if settings.keys is not None else None
        context = zmq.Context()
        stack.callback(context.destroy)
        self._gate = Gate(context, keyring, settings.insecure)
        self._router = Router(context, self._gate, settings.listen)
        self._publisher = Publisher(context, self._gate, settings.publish)
        self.listen, self.publish = self._router.endpoint, self._publisher.endpoint
        self._archive = _open_archive(settings)
        if self._archive:
            stack.callback(self._archive.close)

        def make_fleet(outlet: Outlet, keep: Callable[[str, Record, bool], object]) -> Fleet:
            return Fleet(outlet, keep, max_streams, settings.clock_tolerance)

        self._member = member = self._make_member(make_fleet) if settings.nats else None
        self._backend = member or LocalBackend(self._archive, self._deliver, self._committed)
        self._fleet = member.fleet if member else make_fleet(self._publisher, self._backend.keep)
        self._fleet.archived_ends = self._archive.last_ends() if self._archive else {}
        self._audience = (member or self._fleet).audience
        self.events = self._audience.events
        self._exchange = Exchange(self._router, self._backend, self._fleet, member)
        if member:
            member.attach(self._exchange)

    def _make_member(self, make_fleet: Callable[..., Fleet]) -> Member:
        settings, archive = self.settings, self._archive
        mirror = Mirror(archive, Path(str(settings.archive))) if archive else None
        servers = server_list(settings.nats)
        return Member(servers, settings.cluster, self._publisher, make_fleet, mirror, self._wake)

    def _view(self, name: str) -> View | None:
        if self._member:
            return self._member.followers.views.get(name)
        stream = self._fleet.streams.get(name)
        return stream.view if stream else None

    def _start(self, stack: contextlib.AsyncExitStack) -> None:
        self._tasks = [asyncio.create_task(job) for job in (self._tick(), self._backend.run())]
        stack.push_async_callback(self._stop)
        for socket in (self._gate.zap, self._publisher.socket, self._router.socket):
            self._loop.add_reader(socket.fileno(), self._wake)
            stack.callback(self._loop.remove_reader, socket.fileno())
        self._running, self._level_at = True, self._loop.time()
        self._wake()

    async def _stop(self) -> None:
        self._running = False
        self._tasks[0].cancel()
        self._backend.stop()
        await asyncio.wait(self._tasks)
        self._exchange.close()

    def _deliver(self, name: str, record: Record, fresh: bool) -> None:
        self._fleet.deliver(name, record, fresh)

    def _committed(self) -> None:
        self._exchange.committed()
        self._wake()

    async def _tick(self) -> None:
        began = alive_at = self._loop.time()
        while True:
            now = self._loop.time()
            self._admitting = now - began >= _HEAD_START_SECONDS
            self._follow_keys()
            self._exchange.tick(now)
            if now >= alive_at:
                alive_at = now + ALIVE_SECONDS
                if self._member is None or self._member.fit:  # or subscribers should move on
                    self._publisher.send([ALIVE])
                descriptors.report_if_exhausted(self._router.socket.fileno())
            self._wake()
            await asyncio.sleep(_TICK_SECONDS)

    def _follow_keys(self) -> None:
        if self._gate.keyring and self._gate.keyring.refresh():
            self._exchange.recheck()
            self._publisher.recheck()

    def _follow_subscribers(self) -> None:
        if self._member:
            self._member.follow()
            return
        for topic, _ in self._publisher.take_resumes():
            self._publisher.send([topic])  # what a subscriber missed here is gone

    def _wake(self) -> None:
        """Needed after any send too: that can use up the edge which announced a message."""
        if self._scheduled is None:
            self._scheduled = self._loop.call_soon(self._pump)

    def _pump(self) -> None:
        """A bounded share of each kind of work; then the loop's turn, and back here if need be."""
        self._scheduled = None
        if not self._running:
            return
        exchange, audience, now = self._exchange, self._audience, self._loop.time()
        self._fleet.lag = now - self._level_at
        if readable(self._gate.zap):
            self._follow_keys()
            _drain(self._gate.answer)
        if readable(self._publisher.socket):
            _drain(self._publisher.read)
            self._follow_subscribers()
        if readable(self._router.socket) and self._admitting:
            _drain(lambda: self._router.deliver(exchange, now))
        stop_at = time.perf_counter() + _SLICE_SECONDS
        while exchange.busy and time.perf_counter() < stop_at:
            exchange.step()
        if audience.behind:
            audience.catch_up()  # one frame, so that live ones never wait for more
        unread = exchange.busy or (readable(self._router.socket) and self._admitting)
        if not unread:
            self._level_at = now
        if (
            unread
            or audience.behind
            or readable(self._publisher.socket)
            or readable(self._gate.zap)
        ):
            self._wake()


def _drain(take_one: Callable[[], bool]) -> None:
    for _ in range(_BATCH):
        if not take_one():
            return


def _open_archive(settings: ConcentratorSettings) -> ArchiveWriter | None:
    if settings.archive is None:
        return None
    gigabytes, days = settings.archive_gigabytes, settings.archive_days
    return ArchiveWriter(
        Path(settings.archive),
        max_bytes=int(gigabytes * 1e9) if gigabytes else None,
        max_age_seconds=days * _SECONDS_A_DAY if days else None,
    )
