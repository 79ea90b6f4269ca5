"""The JSON API. Whatever takes time runs off the event loop, which carries the streams."""

import asyncio
import re
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Literal, TypeVar, get_origin, get_type_hints

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from asbc_stream.codec import load_kernels
from asbc_stream.dates import format_time, parse_time
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.operations.status import Status
from asbc_stream.timebase import NS_PER_SECOND
from asbc_stream.web import events, job, timeline
from asbc_stream.web.cursor import at_cursor
from asbc_stream.web.glances import Glances
from asbc_stream.web.held import Bursts
from asbc_stream.web.scopes import Scopes
from asbc_stream.web.site import Site
from asbc_stream.web.traces import MAX_TRACES
from asbc_stream.web.trend import TrendQuery, trend_json
from asbc_stream.web.workers import Workers

_Query = TypeVar("_Query", bound=msgspec.Struct)
_Names = Annotated[list[str], msgspec.Meta(max_length=64)]
_JOBS_AT_ONCE = 2  # of pictures, and of downloads
_BRIEF_NS = 10 * NS_PER_SECOND  # reading no more than this is quicker than starting a child
_CHUNK_BYTES = 1 << 18
# A fleet's status is reused for this many times as long as it took to make, so that any number
# of viewers together take no more than a fiftieth of the loop.
_STATUS_REUSE = 50


class _Events(msgspec.Struct, forbid_unknown_fields=True):
    name: str | None = None
    start: str | None = None
    end: str | None = None
    kind: Annotated[str, msgspec.Meta(max_length=1000)] = ""
    limit: Annotated[int, msgspec.Meta(ge=1, le=events.MOST_EVENTS)] = 200


class _Marks(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    start: str
    end: str


class _Picture(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    name: str
    channels: Annotated[str, msgspec.Meta(pattern=r"^([0-9]{1,4}(,[0-9]{1,4})*)?\Z")] = ""
    points: Annotated[int, msgspec.Meta(ge=16, le=20_000)] = 1000

    def columns(self) -> tuple[int, ...]:
        columns = sorted({int(column) for column in self.channels.split(",") if column})
        if len(columns) > MAX_TRACES:
            raise SettingsError(f"at most {MAX_TRACES} channels can be drawn at once")
        return tuple(columns)


class _Live(_Picture, forbid_unknown_fields=True):
    seconds: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0
    after: int = 0


class _Waveform(_Picture, forbid_unknown_fields=True, kw_only=True):
    start: str
    end: str


class _Glances(msgspec.Struct, forbid_unknown_fields=True):
    names: Annotated[list[str], msgspec.Meta(max_length=100)] = []


class _Channels(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    at: str = ""
    focus: str = ""


class _Timeline(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    start: str
    end: str
    form: Literal["samples", "trend"]
    channels: _Names
    points: Annotated[int, msgspec.Meta(ge=16, le=8000)] = 1000


class _Cursor(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    time: str
    channels: _Names
    cycles: Annotated[int, msgspec.Meta(ge=1, le=12)] = 1


class _Export(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    start: str
    end: str
    format: Literal["cfg", "cff", "csv", "parquet", "npy", "wav"] = "csv"


class Api:
    def __init__(self, concentrator: Site) -> None:
        self._concentrator, self._scopes = concentrator, Scopes(concentrator)
        self._workers, self._bursts = Workers(_prepare_child), Bursts(concentrator)
        self._glances = Glances(concentrator, self._workers)
        self._statuses: dict[bool, tuple[float, Status]] = {}  # and until when each may be reused
        self._pictures = asyncio.Semaphore(_JOBS_AT_ONCE)
        self._downloads = asyncio.Semaphore(_JOBS_AT_ONCE)

    def routes(self) -> dict[str, Handler]:
        return {
            "/api/status": self._get_status,
            "/api/events": self._get_events,
            "/api/live": self._get_live,
            "/api/waveform": self._get_waveform,
            "/api/glances": self._get_glances,
            "/api/channels": self._get_channels,
            "/api/timeline": self._get_timeline,
            "/api/marks": self._get_marks,
            "/api/cursor": self._get_cursor,
            "/api/trend": self._get_trend,
            "/api/export": self._get_export,
        }

    def expect_viewer(self) -> None:
        """A page is opening, and will soon ask for history."""
        if self._concentrator.stored():
            self._workers.warm()

    async def aclose(self) -> None:
        self._scopes.close()
        self._glances.close()
        await self._workers.close()

    def status(self, everywhere: bool = False) -> Status:
        """In a cluster, `everywhere` takes in the sensors of the other concentrators."""
        kept = self._statuses.get(everywhere)
        if kept is None or time.monotonic() >= kept[0]:
            began = time.thread_time()
            status = self._concentrator.status(everywhere)
            reuse = min(1.0, _STATUS_REUSE * (time.thread_time() - began))
            kept = self._statuses[everywhere] = (time.monotonic() + reuse, status)
        return kept[1]

    async def _get_status(self, _: web.Request) -> web.Response:
        await self._concentrator.survey()
        return _json(self.status(everywhere=True))

    async def _get_events(self, request: web.Request) -> web.Response:
        query = _parse(request, _Events)
        start_ns, end_ns = (parse_time(text) if text else None for text in (query.start, query.end))
        kinds = [kind for kind in query.kind.split(",") if kind]
        found = await events.listed(
            self._concentrator, query.name, start_ns, end_ns, query.limit, kinds
        )
        return _json({"events": [events.as_json(event) for event in reversed(found)]})

    async def _get_marks(self, request: web.Request) -> web.Response:
        query = _parse(request, _Marks)
        start_ns, end_ns = parse_time(query.start), parse_time(query.end)
        return _json(await events.marks(self._concentrator, query.name, start_ns, end_ns))

    async def _get_live(self, request: web.Request) -> web.Response:
        query = _parse(request, _Live)
        await self._concentrator.survey()
        status = self._concentrator.stream_status(query.name)
        if status is None:
            raise FileError(f"no sensor named {query.name!r} has connected")
        picture = await self._scopes.picture(
            query.name, query.columns(), query.seconds, query.points, query.after
        )
        return _json({"status": status, **picture})

    async def _get_waveform(self, request: web.Request) -> web.Response:
        query = _parse(request, _Waveform)
        columns = query.columns()
        async with _turn(self._pictures):
            stored_range = await self._stored_range(query.name, query.start, query.end)
            picture = await self._workers.run(job.draw, stored_range, columns, query.points)
        return _json(picture)

    async def _get_glances(self, request: web.Request) -> web.Response:
        query = _parse(request, _Glances)
        await self._concentrator.survey()
        return _json(await self._glances.of(query.names))

    async def _get_channels(self, request: web.Request) -> web.Response:
        query = _parse(request, _Channels)
        at_ns = parse_time(query.at) if query.at else None
        async with _turn(self._pictures):
            stored = self._concentrator.stored() or await self._bursts.around(
                query.name, at_ns or 0, at_ns or 0
            )
            order = timeline.catalogue, stored, query.name, at_ns, query.focus
            return _json(await self._workers.run_brief(*order))

    async def _get_timeline(self, request: web.Request) -> web.Response:
        query = _parse(request, _Timeline)
        async with _turn(self._pictures):
            wanted = await self._stored_range(query.name, query.start, query.end, whole=False)
            brief = wanted.end_ns - wanted.start_ns <= _BRIEF_NS
            run = self._workers.run_brief if brief else self._workers.run
            draw = timeline.samples if query.form == "samples" else timeline.trend
            return _json(await run(draw, wanted, query.channels, query.points))

    async def _get_cursor(self, request: web.Request) -> web.Response:
        query = _parse(request, _Cursor)
        name, time_ns = query.name, parse_time(query.time)
        async with _turn(self._pictures):
            stored = self._concentrator.stored() or await self._bursts.around(
                name, time_ns, time_ns
            )
            order = at_cursor, stored, name, time_ns, query.channels, query.cycles
            return _json(await self._workers.run_brief(*order))

    async def _get_trend(self, request: web.Request) -> web.Response:
        query, stored = _parse(request, TrendQuery), self._concentrator.stored()
        async with _turn(self._pictures):
            body = await self._workers.run(trend_json, stored, query)
        return web.Response(body=body, content_type="application/json")

    async def _get_export(self, request: web.Request) -> web.StreamResponse:
        query = _parse(request, _Export)
        async with _turn(self._downloads):
            stored_range = await self._stored_range(query.name, query.start, query.end)
            label = re.sub(r"[^A-Za-z0-9-]+", "_", query.name).strip("_-")[:64] or "stream"
            stamp = re.sub(r"[-:]|\.\d+", "", format_time(stored_range.start_ns))
            with tempfile.TemporaryDirectory(prefix="asbc-") as folder:
                wanted = Path(folder, f"{label}_{stamp}.{query.format}")
                recent = [e for e in self._concentrator.events if e.stream == query.name]
                return await _send(
                    request, await self._workers.run(job.export, stored_range, wanted, recent)
                )

    async def _stored_range(
        self, name: str, start: str, end: str, whole: bool = True
    ) -> job.StoredRange:
        start_ns, end_ns = parse_time(start), parse_time(end)
        if end_ns <= start_ns:
            raise SettingsError("the range must end after it starts")
        stored = self._concentrator.stored()
        origin = stored or await self._bursts.around(name, start_ns, end_ns, whole)
        return job.StoredRange(name, start_ns, end_ns, origin)


def _prepare_child() -> None:
    """Unpickling this imports every job."""
    load_kernels()


@asynccontextmanager
async def _turn(room: asyncio.Semaphore) -> AsyncIterator[None]:
    """Wait for a place, but not behind downloads that may take minutes."""
    try:
        await asyncio.wait_for(room.acquire(), 30)
    except TimeoutError:
        raise web.HTTPServiceUnavailable(
            text='{"error": "others are reading the archive: try again in a minute"}',
            content_type="application/json",
        ) from None
    try:
        yield
    finally:
        room.release()


async def _send(request: web.Request, path: Path) -> web.StreamResponse:
    response = web.StreamResponse(status=HTTPStatus.OK)
    response.headers["Content-Disposition"] = f'attachment; filename="{path.name}"'
    response.content_type, response.content_length = "application/octet-stream", path.stat().st_size
    await response.prepare(request)
    with path.open("rb") as file:
        while request.method == "GET" and (
            chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES)
        ):
            await response.write(chunk)
    return response


def _parse(request: web.Request, shape: type[_Query]) -> _Query:
    """A key that takes a list is repeated, since a name may hold a comma."""
    query: dict[str, object] = dict(request.query)
    for key in query.keys() & _lists_of(shape):
        query[key] = request.query.getall(key)
    try:
        return msgspec.convert(query, shape, strict=False)
    except msgspec.ValidationError as problem:
        raise SettingsError(f"bad query: {problem}") from problem


@cache
def _lists_of(shape: type[msgspec.Struct]) -> set[str]:
    return {key for key, hint in get_type_hints(shape).items() if get_origin(hint) is list}


def _json(answer: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(answer), content_type="application/json")
