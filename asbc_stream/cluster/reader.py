"""Reading what a cluster has stored, with no concentrator in between.

A range's frames are copied, still compressed, into a temporary archive. So bursts, repeats,
overlaps and gaps are treated just as they are on one machine.
"""

import asyncio
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, closing, suppress
from typing import Any, Literal, TypeVar

import msgspec

from asbc_stream.archive import Archive, ArchivedStream, ArchiveWriter, Trend
from asbc_stream.archive.batcher import Batch
from asbc_stream.archive.reader import checked_range, unknown_stream
from asbc_stream.archive.snapshot import warn
from asbc_stream.archive.trends.bins import with_context
from asbc_stream.block import Block, Gap
from asbc_stream.cluster.connection import RETRY_SECONDS, Connection
from asbc_stream.cluster.cursor import PATIENCE_SECONDS, Cursor, Reading
from asbc_stream.cluster.followers import events_in
from asbc_stream.cluster.jetstream import NO_STREAM, JetStream, JetStreamError
from asbc_stream.cluster.parcel import Unpacker
from asbc_stream.cluster.settings import ClusterSettings, server_list
from asbc_stream.cluster.subjects import hour_of, parse
from asbc_stream.codec.groups import SEEK_NS
from asbc_stream.endings import joined
from asbc_stream.errors import FileError, LinkError, SettingsError
from asbc_stream.event import END_OF, Event
from asbc_stream.link.names import checked_name

_Result = TypeVar("_Result")
_CONNECT_SECONDS = 5.0
_HOURS_AT_ONCE = 24  # in the filter of one consumer
_BATCH_RECORDS, _BATCH_BYTES = 1 << 14, 16 << 20
_FRAMES = "*.*"  # the kinds other than events


class ClusterArchive:
    """`Archive`, for what concentrators with `--nats` have stored. Its calls block.

    `ClusterArchive("nats://127.0.0.1:4222", user="reader", password=…)`: the keywords are those of
    `[cluster]`. Raises LinkError if NATS cannot be reached.
    """

    def __init__(self, nats: str | Iterable[str], **cluster: Any) -> None:
        self._servers = server_list(nats if isinstance(nats, str) else list(nats))
        try:
            self._settings = msgspec.convert(cluster, ClusterSettings)
        except msgspec.ValidationError as problem:
            raise SettingsError(f"cluster: {problem}") from problem

    def streams(self) -> list[ArchivedStream]:
        """Every stream that has samples, by name. It reads the first and last hours of each."""

        async def work(stream: JetStream) -> list[ArchivedStream]:
            spans = [await _span(stream, name) for name in await _names(stream)]
            return [span for span in spans if span]

        return self._run(work)

    def stream(self, name: str) -> ArchivedStream | None:
        """One stream, if it has samples."""
        return self._run(lambda stream: _span(stream, checked_name(name)))

    def read(
        self,
        name: str,
        start_ns: int | None = None,
        end_ns: int | None = None,
        *,
        exact: bool = True,
        overlap: Literal["last", "first"] = "last",
    ) -> Iterator[Block]:
        """A stream's samples in order of time, each once: see `Archive.read`."""
        copy = self._copy(name, *checked_range(start_ns, end_ns), with_ends=False)

        def blocks() -> Iterator[Block]:
            with copy as directory:
                archive = Archive(directory)
                if archive.stream(name):
                    yield from archive.read(name, start_ns, end_ns, exact=exact, overlap=overlap)

        return blocks()

    def gaps(self, name: str, start_ns: int | None = None, end_ns: int | None = None) -> list[Gap]:
        """Where a stream has no samples, and why: see `Archive.gaps`."""
        with self._copy(name, *checked_range(start_ns, end_ns), with_ends=True) as directory:
            archive = Archive(directory)
            known = archive.stream(name) or archive.events(name, kinds=["gap"], limit=1)
            return archive.gaps(name, start_ns, end_ns) if known else []

    def trend(
        self,
        name: str,
        start_ns: int | None = None,
        end_ns: int | None = None,
        points: int = 1000,
        *,
        channels: Sequence[str | int] | None = None,
    ) -> Trend:
        """See `Archive.trend`. JetStream keeps no trends, so this decodes the whole range."""
        span = with_context(*checked_range(start_ns, end_ns))
        with self._copy(name, *span, with_ends=True) as directory:
            return Archive(directory).trend(name, start_ns, end_ns, points, channels=channels)

    def events(
        self,
        name: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        *,
        kinds: Iterable[str] = (),
        limit: int | None = None,
    ) -> list[Event]:
        """The events of one stream or of all, oldest first; with a `limit`, the last so many."""
        (start, end), name = checked_range(start_ns, end_ns), name and checked_name(name)
        wanted = {kinds} if isinstance(kinds, str) else set(kinds)
        most = float("inf") if limit is None else max(0, limit)

        async def work(stream: JetStream) -> list[Event]:
            counts = await _hours(stream, name, "event")
            hours = sorted(hour for hour in counts if hour_of(start) <= hour <= hour_of(end))
            found: dict[tuple[str, int, int], Event] = {}
            events: list[Event] = []
            while hours and len(events) < most:
                newest = [hours.pop()]
                while hours and len(events) + sum(counts[hour] for hour in newest) < most:
                    newest.append(hours.pop())
                async for reading in _read(stream, name, newest, "event"):
                    record = reading.records[0]
                    for event in events_in(reading):
                        kind = event.kind.removeprefix(END_OF)
                        if start <= event.time_ns < end and (not wanted or kind in wanted):
                            found[reading.name, record.session, record.number] = event
                events = joined(found.values())  # an end lies in the hour of its alarm
            return events[int(max(0, len(events) - most)) :]

        return self._run(work)

    def _copy(
        self, name: str, start_ns: int, end_ns: int, with_ends: bool
    ) -> tempfile.TemporaryDirectory[str]:
        """An archive that holds the range; `with_ends`, the stream's first and last hours too."""
        checked_name(name)
        copy = tempfile.TemporaryDirectory(prefix="asbc-")

        async def work(stream: JetStream) -> None:
            frames, events = [await _hours(stream, name, kind) for kind in (_FRAMES, "event")]
            if not (frames or events):
                raise unknown_stream(stream.connection.where, name, await _names(stream))
            first, last = hour_of(start_ns - SEEK_NS), hour_of(end_ns)
            hours = {hour for hour in frames if first <= hour <= last}
            if with_ends and frames:
                hours |= {min(frames), max(frames)}
            # A gap that reaches into the range began where the frames before it end.
            earlier = sorted(hour for hour in events if hour < first)[-_HOURS_AT_ONCE:]
            since = min([max((h for h in frames if h < first), default=first), *earlier])
            notices = [hour for hour in events if since <= hour <= last]
            with closing(ArchiveWriter(copy.name)) as writer:
                await _write(writer, _read(stream, name, hours, _FRAMES))
                await _write(writer, _read(stream, name, notices, "event"))

        try:
            self._run(work)
        except BaseException:
            copy.cleanup()
            raise
        return copy

    def _run(self, work: Callable[[JetStream], Awaitable[_Result]]) -> _Result:
        async def session() -> _Result:
            connection = Connection(self._servers, self._settings)
            try:
                try:
                    await asyncio.wait_for(connection.open(), _CONNECT_SECONDS)
                except TimeoutError:
                    raise connection.unreachable from None
                stream = JetStream(connection, self._settings)
                await _patiently(stream, stream.look)
                return await work(stream)
            finally:
                await connection.close()

        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:  # as in a notebook
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(asyncio.run, session()).result()
        return asyncio.run(session())


async def _patiently(stream: JetStream, call: Callable[[], Awaitable[_Result]]) -> _Result:
    """JetStream answers nothing while it elects a leader."""
    give_up_at = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return await call()
        except LinkError as problem:
            if isinstance(problem, JetStreamError) and problem.code == NO_STREAM:
                where = stream.connection.where
                raise FileError(f"{where}: holds no cluster named {stream.name!r}") from problem
            if time.monotonic() > give_up_at:
                raise
            await asyncio.sleep(RETRY_SECONDS)


async def _listed(stream: JetStream, subject: str) -> list[tuple[str, int, int]]:
    """The name, the hour and the count of each subject that holds messages."""
    found = []
    for each, count in (await _patiently(stream, lambda: stream.counts(subject))).items():
        with suppress(ValueError):  # not written by a concentrator
            name, hour = parse(each)
            found.append((checked_name(name), hour, count))
    return found


async def _names(stream: JetStream) -> list[str]:
    listed = await _listed(stream, stream.subjects.data(None, None, _FRAMES))
    return sorted({name for name, _, _ in listed})


async def _hours(stream: JetStream, name: str | None, kind: str) -> Counter[int]:
    counts: Counter[int] = Counter()
    for _, hour, count in await _listed(stream, stream.subjects.data(name, None, kind)):
        counts[hour] += count
    return counts


async def _read(
    stream: JetStream, name: str | None, hours: Iterable[int], kind: str
) -> AsyncIterator[Reading]:
    ordered, unpacker = sorted(hours), Unpacker()  # a group may run on into the next hour
    for at in range(0, len(ordered), _HOURS_AT_ONCE):
        filters = [stream.subjects.data(name, hour, kind) for hour in ordered[at:][:_HOURS_AT_ONCE]]
        cursor = Cursor(stream, filters, complain=warn, unpacker=unpacker)
        async with aclosing(cursor.read()) as readings:
            async for reading in readings:
                yield reading


async def _write(writer: ArchiveWriter, readings: AsyncIterator[Reading]) -> None:
    batch: Batch = []
    size = 0
    async for name, records, _ in readings:
        batch += [(name, record) for record in records]
        size += sum(len(record.data) for record in records)
        if len(batch) >= _BATCH_RECORDS or size >= _BATCH_BYTES:
            await asyncio.to_thread(writer.append, batch)
            batch, size = [], 0
    await asyncio.to_thread(writer.append, batch)


async def _span(stream: JetStream, name: str) -> ArchivedStream | None:
    hours = sorted(await _hours(stream, name, _FRAMES))
    ends = {*hours[:2], *hours[-2:]}  # the outermost may hold only the tail of a group
    starts, stops = [], []
    async for _, records, _ in _read(stream, name, ends, _FRAMES):
        starts += [records[0].start_ns] * records[0].key
        stops.append(records[-1].end_ns)
    return ArchivedStream(name, min(starts), max(stops)) if starts else None
