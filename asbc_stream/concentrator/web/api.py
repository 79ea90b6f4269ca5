"""The JSON API. Whatever takes time runs off the event loop, which carries the streams."""

import asyncio
import re
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from asbc_stream.concentrator.service import Concentrator
from asbc_stream.concentrator.status import Status
from asbc_stream.concentrator.web import job
from asbc_stream.concentrator.web.scopes import Scopes
from asbc_stream.concentrator.web.traces import MAX_TRACES
from asbc_stream.concentrator.web.workers import Workers
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.event import TRIGGER_KINDS, Event
from asbc_stream.formats.times import format_time, parse_time

_Query = TypeVar("_Query")
_JOBS_AT_ONCE = 2  # of pictures, and of downloads
_CHUNK_BYTES = 1 << 18
# A fleet's status is reused for this many times as long as it took to make, so that any number
# of viewers together take no more than a fiftieth of the loop.
_STATUS_REUSE = 50


class _Events(msgspec.Struct, forbid_unknown_fields=True):
    name: str | None = None
    start: str | None = None
    end: str | None = None
    kind: str = ""
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 200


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


class _Export(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    start: str
    end: str
    format: Literal["cfg", "cff", "csv", "parquet", "npy", "wav"] = "csv"


class Api:
    def __init__(self, concentrator: Concentrator) -> None:
        self._concentrator, self._scopes = concentrator, Scopes(concentrator)
        self._workers = Workers()
        self._statuses: dict[bool, tuple[float, Status]] = {}  # and until when each may be reused
        self._pictures = asyncio.Semaphore(_JOBS_AT_ONCE)
        self._downloads = asyncio.Semaphore(_JOBS_AT_ONCE)

    def routes(self) -> dict[str, Handler]:
        return {
            "/api/status": self._get_status,
            "/api/events": self._get_events,
            "/api/live": self._get_live,
            "/api/waveform": self._get_waveform,
            "/api/export": self._get_export,
        }

    async def aclose(self) -> None:
        self._scopes.close()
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
        if stored := self._concentrator.stored():
            events = await asyncio.to_thread(
                stored.events,
                *(query.name, start_ns, end_ns),
                kinds=kinds,
                limit=query.limit,
            )
        else:
            events = [
                event
                for event in sorted(self._concentrator.events, key=lambda event: event.time_ns)
                if query.name in (None, event.stream)
                and (not kinds or event.kind in kinds)
                and (start_ns is None or event.time_ns >= start_ns)
                and (end_ns is None or event.time_ns < end_ns)
            ][-query.limit :]
        return _json({"events": [_described(event) for event in reversed(events)]})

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
            source = await self._source(query.name, query.start, query.end)
            picture = await self._workers.run(job.draw, source, columns, query.points)
        return _json(picture)

    async def _get_export(self, request: web.Request) -> web.StreamResponse:
        query = _parse(request, _Export)
        async with _turn(self._downloads):
            source = await self._source(query.name, query.start, query.end)
            label = re.sub(r"[^A-Za-z0-9-]+", "_", query.name).strip("_-")[:64] or "stream"
            stamp = re.sub(r"[-:]|\.\d+", "", format_time(source.start_ns))
            with tempfile.TemporaryDirectory(prefix="asbc-") as folder:
                wanted = Path(folder, f"{label}_{stamp}.{query.format}")
                return await _send(request, await self._workers.run(job.export, source, wanted))

    async def _source(self, name: str, start: str, end: str) -> job.Source:
        start_ns, end_ns = parse_time(start), parse_time(end)
        if end_ns <= start_ns:
            raise SettingsError("the range must end after it starts")
        if stored := self._concentrator.stored():
            return job.Source(name, start_ns, end_ns, stored)
        # A viewer is no operator: it may ask a sensor only for what that offered with an event.
        if not any(
            e.stream == name
            and e.kind in TRIGGER_KINDS
            and e.start_ns <= start_ns < end_ns <= e.end_ns
            for e in self._concentrator.events
        ):
            raise FileError("this concentrator keeps no archive: start it with --archive DIR")
        return job.Source(
            name, start_ns, end_ns, await self._concentrator.burst(name, start_ns, end_ns)
        )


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
    try:
        return msgspec.convert(dict(request.query), shape, strict=False)
    except msgspec.ValidationError as problem:
        raise SettingsError(f"bad query: {problem}") from problem


def _described(event: Event) -> dict[str, Any]:
    """With its times as text too, since JavaScript's numbers cannot hold nanoseconds."""
    times = {"time": event.time_ns, "start": event.start_ns, "end": event.end_ns}
    return msgspec.structs.asdict(event) | {key: format_time(ns) for key, ns in times.items()}


def _json(answer: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(answer), content_type="application/json")
