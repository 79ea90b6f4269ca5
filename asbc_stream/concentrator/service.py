"""A running concentrator: its sockets on one event loop, and its in-process interface."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

import zmq

from asbc_stream.archive import Archive, ArchiveWriter
from asbc_stream.archive.trends.worker import keeping_trends
from asbc_stream.block import Block
from asbc_stream.cluster.reader import ClusterArchive
from asbc_stream.codec import Header, load_kernels
from asbc_stream.concentrator import descriptors
from asbc_stream.concentrator.backends.clustered import Clustered
from asbc_stream.concentrator.backends.interface import Backend
from asbc_stream.concentrator.backends.lone import Lone
from asbc_stream.concentrator.fleet import Fleet
from asbc_stream.concentrator.readings.outputs import Outputs
from asbc_stream.concentrator.roster import Roster
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.errors import LinkError
from asbc_stream.event import Event
from asbc_stream.link.concentrator_end.exchange import Exchange
from asbc_stream.link.concentrator_end.relay import Answer
from asbc_stream.link.concentrator_end.router import Router
from asbc_stream.link.dialer import readable
from asbc_stream.link.messages import Burst, Exact, Reply
from asbc_stream.link.publishing.audience import Outlet
from asbc_stream.link.publishing.publication import ALIVE, ALIVE_SECONDS
from asbc_stream.link.publishing.publisher import Publisher
from asbc_stream.link.records import Record
from asbc_stream.link.security.gate import LISTEN, PUBLISH, Gate, check_free
from asbc_stream.link.security.keys import Keyring
from asbc_stream.operations.metrics import Reading
from asbc_stream.operations.status import Status, StreamStatus

_THAW_SECONDS = 0.25
_TICK_SECONDS = 0.1
_BATCH = 256  # messages from one socket before anything else gets a turn
_SLICE_SECONDS = 0.005  # of decoding, likewise
# Subscribers that were waiting for this concentrator get in before the sensors that were.
_HEAD_START_SECONDS = 0.5
_REVIEW_SECONDS = 1.0
_RETURN_SECONDS = 15.0  # a large fleet is back well within this of a restart
_BURST_SECONDS = 120.0
_SECONDS_A_DAY = 86_400


class Concentrator:
    """`async with Concentrator(settings) as concentrator`. Use it on its own loop only."""

    def __init__(self, settings: ConcentratorSettings) -> None:
        self.settings = settings
        self._started_ns = time.time_ns()
        self._outputs = Outputs(settings.readings) if settings.readings else None
        self._influx = self._outputs.influx if self._outputs else None
        self._scheduled: asyncio.Handle | None = None
        self._admitting = self._running = False

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            self._prepare(stack)
            await asyncio.to_thread(load_kernels)
            self._open(stack)
            stack.push_async_callback(self._backend.leave)
            await self._backend.join()
            self._start(stack)
            if self._archive:
                seconds = (self.settings.trend_days or 0) * _SECONDS_A_DAY
                await stack.enter_async_context(keeping_trends(self._archive, seconds or None))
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
        await self._backend.survey()

    def status(self, everywhere: bool = True) -> Status:
        """Without `everywhere`, only of the sensors that connect to this concentrator."""
        return Status(
            streams=self._backend.statuses(everywhere),
            started_ns=self._started_ns,
            secured=self._gate.keyring is not None,
            archiving=self._backend.durable,
            archive_trouble=self._backend.archive_trouble,
            archive_bytes=self._backend.size_bytes,
            subscribers=self._publisher.subscribers,
            refusals=self._gate.refusals + self._exchange.refusals,
            influx_trouble=self._influx.trouble if self._influx else "",
            influx_dropped=self._influx.dropped if self._influx else None,
        )

    def stream_status(self, name: str) -> StreamStatus | None:
        return self._backend.status(name)

    def latest_readings(self) -> Iterator[Reading]:
        return self._outputs.latest() if self._outputs else iter(())

    def stored(self) -> Archive | ClusterArchive | None:
        """A reader of what has been stored, if anything is. Its calls block."""
        return self._backend.stored()

    def header(self, name: str) -> Header | None:
        playout = self._backend.playout(name)
        return playout.playback.header if playout else None

    def recent(self, name: str) -> Iterator[Block]:
        """A stream's samples since its last key frame. Iterating decodes: do it in a thread.

        In a cluster there are none unless it is being watched; the first watcher gets them anyway.
        """
        playout = self._backend.playout(name)
        return playout.playback.recent() if playout else iter(())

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

    def _prepare(self, stack: contextlib.AsyncExitStack) -> None:
        """All that can go wrong through a mistake, before the slow part of starting."""
        settings = self.settings
        self._max_streams = descriptors.streams_that_fit(settings.max_streams)
        self._keyring = Keyring(settings.keys) if settings.keys is not None else None
        check_free(settings.listen, LISTEN)
        check_free(settings.publish, PUBLISH)
        self._archive = _open_archive(settings)
        if self._archive:
            stack.callback(self._archive.close)

    def _open(self, stack: contextlib.AsyncExitStack) -> None:
        """Bound any sooner, the sockets would leave peers' handshakes to time out."""
        settings, archive = self.settings, self._archive
        context = zmq.Context()
        stack.callback(context.destroy)
        self._gate = Gate(context, self._keyring, settings.insecure)
        self._router = Router(context, self._gate, settings.listen)
        self._publisher = Publisher(context, self._gate, settings.publish)
        self.listen, self.publish = self._router.endpoint, self._publisher.endpoint
        self._roster = Roster(Path(settings.archive) if settings.archive else None)
        stack.callback(self._roster.sync)

        def make_fleet(outlet: Outlet, keep: Callable[[str, Record, bool], object]) -> Fleet:
            return Fleet(
                *(outlet, keep, self._max_streams, settings.clock_tolerance),
                delay_tolerance=settings.delay_tolerance,
                roster=self._roster,
            )

        kind = Clustered if settings.nats else Lone
        backend: Backend = kind(settings, archive, self._publisher, make_fleet, self._wake)
        self._backend, self._fleet, self._audience = backend, backend.fleet, backend.audience
        self._fleet.archived_ends = archive.last_ends() if archive else {}
        # In a cluster the archive also has the streams of the others, which miss their own.
        archived = () if backend.others else self._fleet.archived_ends
        self._fleet.expect(sorted({*archived, *self._roster.entries}))
        self._fleet.tap = self._outputs.tap if self._outputs else None
        self.events = self._audience.events
        self._exchange = Exchange(self._router, backend, self._fleet, backend.others)
        backend.attach(self._exchange)

    def _start(self, stack: contextlib.AsyncExitStack) -> None:
        self._tasks = [
            asyncio.create_task(job) for job in (self._tick(), self._review(), self._backend.run())
        ]
        if self._influx:
            self._tasks.insert(0, asyncio.create_task(self._influx.run()))
        stack.push_async_callback(self._stop)
        for socket, heed in (
            (self._gate.zap, self._wake),
            (self._publisher.socket, self._wake),
            (self._router.socket, self._hear),
        ):
            self._loop.add_reader(socket.fileno(), heed)
            stack.callback(self._loop.remove_reader, socket.fileno())
        self._running = True
        self._level_at = self._ran_at = self._thawed_at = self._loop.time()
        self._wake()

    async def _stop(self) -> None:
        self._running = False
        for task in self._tasks[:-1]:
            task.cancel()
        self._backend.stop()
        await asyncio.wait(self._tasks)
        self._exchange.close()

    async def _tick(self) -> None:
        began = alive_at = self._loop.time()
        while True:
            now = self._loop.time()
            self._admitting = now - began >= _HEAD_START_SECONDS
            self._follow_keys()
            self._exchange.tick(now)
            if now >= alive_at:
                alive_at = now + ALIVE_SECONDS
                if self._backend.fit:  # or subscribers should move on
                    self._publisher.send([ALIVE])
                descriptors.report_if_exhausted(self._router.socket.fileno())
            self._wake()
            await asyncio.sleep(_TICK_SECONDS)

    async def _review(self) -> None:
        began = self._loop.time()
        while True:
            await asyncio.sleep(_REVIEW_SECONDS)
            self._note_lag(self._loop.time())
            self._fleet.review()
            if self._loop.time() - began > _RETURN_SECONDS:
                self._fleet.report_missing()
            await asyncio.to_thread(self._roster.sync)
            self._fleet.drop_retired()

    def _follow_keys(self) -> None:
        if self._gate.keyring and self._gate.keyring.refresh():
            self._exchange.recheck()
            self._publisher.recheck()

    def _wake(self) -> None:
        """Needed after any send too: that can use up the edge which announced a message."""
        if self._scheduled is None:
            self._scheduled = self._loop.call_soon(self._pump)

    def _hear(self) -> None:
        """A frame takes the short way, unless a subscription may be waiting to go before it."""
        if self._scheduled is None and self._running:
            self._carry()

    def _note_lag(self, now: float) -> None:
        """After the process was held up, ZeroMQ's thread too needs a moment to catch up."""
        if now - self._ran_at > _TICK_SECONDS + _THAW_SECONDS:
            self._thawed_at = now + _THAW_SECONDS
        self._ran_at, self._fleet.lag = now, now - self._level_at

    def _pump(self) -> None:
        """A bounded share of each kind of work; then the loop's turn, and back here if need be."""
        self._scheduled = None
        if not self._running:
            return
        if handshakes := readable(self._gate.zap):
            self._follow_keys()
            _drain(self._gate.answer)
        if readable(self._publisher.socket):
            _drain(self._publisher.read)
            self._backend.follow()
        self._carry()
        if handshakes:
            self._wake()

    def _carry(self) -> None:
        """The sensors' share of the work."""
        exchange, audience, now = self._exchange, self._audience, self._loop.time()
        self._note_lag(now)
        for _ in range(_BATCH if self._admitting else 0):
            if not (readable(self._router.socket) and self._router.deliver(exchange, now)):
                break
        stop_at = time.perf_counter() + _SLICE_SECONDS
        while exchange.busy and time.perf_counter() < stop_at:
            exchange.step()
        if audience.behind:
            audience.catch_up()  # one frame, so that live ones never wait for more
        unread = exchange.busy or (readable(self._router.socket) and self._admitting)
        if not unread and now >= self._thawed_at:
            self._level_at = now
        if unread or audience.behind or readable(self._publisher.socket):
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
        trends_outlive=settings.trend_days is not None,
    )
