"""Binds the port, guards every request, and serves the page's files, metrics and health."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from http import HTTPStatus
from itertools import chain
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from asbc_stream.errors import AsbcError, SettingsError
from asbc_stream.operations.access import Access
from asbc_stream.operations.metrics import (
    CONTENT_TYPE,
    Metric,
    exposition,
    process_exposition,
    readings_exposition,
)
from asbc_stream.web.api import Api
from asbc_stream.web.site import Site

METRICS = (
    Metric("archive_writable", "archive_trouble", "0 while nothing can be stored.", ("",)),
    Metric("archive_bytes", "archive_bytes", "The size of the archive."),
    Metric("influx_dropped_lines_total", "influx_dropped", "Lines that InfluxDB never got."),
    Metric("subscribers", "subscribers", "Connected subscribers."),
    Metric("refusals_total", "refusals", "Peers that were refused."),
)
STREAM_METRICS = (
    Metric(
        "stream_up", "state", "1 while the sensor is live, late or idle.", ("live", "late", "idle")
    ),
    Metric("stream_healthy", "trouble", "0 while the stream has trouble of any kind.", ("",)),
    Metric("stream_late_seconds", "late_by", "How much later than promised; 0 while on time."),
    Metric("stream_time_locked", "time_quality", "1 while its time is locked to UTC.", ("locked",)),
    Metric("stream_delay_seconds", "delay", "From the newest frame's first sample to its arrival."),
    Metric("stream_age_seconds", "age", "Since the newest frame arrived."),
    Metric("stream_compression_ratio", "ratio", "Bytes of samples for each byte of frames."),
    Metric("stream_backlog_records", "backlog", "Records that the sensor has not sent yet."),
    Metric("stream_clock_offset_seconds", "clock_offset", "How far the sensor's clock is ahead."),
    Metric("stream_frames_total", "frames", "Frames of the coded stream."),
    Metric("stream_frame_bytes_total", "frame_bytes", "Bytes of those frames."),
    Metric("stream_exact_bytes_total", "exact_bytes", "Bytes of bursts."),
    Metric("stream_gaps_total", "gaps", "Stretches of signal lost for good."),
    Metric("stream_gap_seconds_total", "gap_seconds", "The length of those stretches."),
    Metric("stream_damaged_frames_total", "damaged", "Frames that could not be read."),
    Metric("stream_events_total", "events", "Events other than gaps."),
    Metric("stream_restarts_total", "restarts", "Restarts of the sensor."),
)
_PAGE = Path(__file__).with_name("page")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_STOP_SECONDS = 0.5
_MAX_ADDRESS_BYTES = 1 << 16  # a query may name a hundred sensors or channels

_log = logging.getLogger("asbc_stream")


@asynccontextmanager
async def serve(concentrator: Site) -> AsyncIterator[str]:
    """Serve until the block ends. Yields the page's address."""
    access = concentrator.settings.http_access()
    assert access is not None
    async with aclosing(Api(concentrator)) as api:
        runner = web.AppRunner(
            _application(concentrator, access, api),
            access_log=None,
            logger=_log,
            handler_cancellation=True,
            max_line_size=_MAX_ADDRESS_BYTES,
            shutdown_timeout=_STOP_SECONDS,
        )
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, access.host, access.port).start()
            except OSError as problem:
                raise access.unbound(problem) from problem
            yield access.url(runner.addresses[0][1])
        finally:
            await runner.cleanup()


def _application(concentrator: Site, access: Access, api: Api) -> web.Application:
    files = {path.name: path.read_bytes() for path in _PAGE.iterdir() if path.suffix in _TYPES}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := access.refusal(request.path, request.headers):
            _log.warning("refused HTTP from %s: %s", request.remote, refusal.reason)
            return _error(*refusal)
        try:
            return await handler(request)
        except SettingsError as problem:
            return _error(HTTPStatus.BAD_REQUEST, str(problem))
        except AsbcError as problem:
            return _error(HTTPStatus.NOT_FOUND, str(problem))

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def page(request: web.Request) -> web.Response:
        name = request.match_info.get("file", "index.html")
        if name not in files:
            raise web.HTTPNotFound
        if name == "index.html":
            api.expect_viewer()
        return web.Response(
            body=files[name], content_type=_TYPES[Path(name).suffix], charset="utf-8"
        )

    async def health(request: web.Request) -> web.Response:
        if trouble := api.status().archive_trouble:
            text = trouble if access.is_trusted(request.headers) else "cannot write the archive"
            return web.Response(status=HTTPStatus.SERVICE_UNAVAILABLE, text=f"{text}\n")
        return web.Response(text="ok\n")

    async def metrics(_: web.Request) -> web.Response:
        status = api.status()
        parts = [*exposition(METRICS, [status], by_stream=False), process_exposition()]
        readings = readings_exposition(concentrator.latest_readings())
        for part in chain(exposition(STREAM_METRICS, status.streams), readings):
            parts.append(part)
            await asyncio.sleep(0)
        return web.Response(body=b"".join(parts), headers={"Content-Type": CONTENT_TYPE})

    application = web.Application(middlewares=[guard])
    application.on_response_prepare.append(add_headers)
    routes = {"/": page, "/page/{file}": page, "/healthz": health, "/metrics": metrics}
    application.add_routes(web.get(*route) for route in {**routes, **api.routes()}.items())
    return application


def _error(status: HTTPStatus, reason: str) -> web.Response:
    challenge = {"WWW-Authenticate": "Bearer"} if status == HTTPStatus.UNAUTHORIZED else {}
    return web.json_response({"error": reason}, status=status, headers=challenge)
