"""A sensor's optional HTTP port: /healthz, /metrics and /api/status, from a thread."""

import logging
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

import msgspec

from asbc_stream.operations.access import Access
from asbc_stream.operations.metrics import CONTENT_TYPE, Metric, exposition, process_exposition
from asbc_stream.sensor.status import SensorStatus

METRICS = (
    Metric("sensor_connected", "connected", "1 while a concentrator is taking the stream."),
    Metric("sensor_refused", "refused", "1 while a concentrator refuses this sensor."),
    Metric("sensor_healthy", "trouble", "0 while it has trouble of any kind.", ("",)),
    Metric("sensor_late_seconds", "late_by", "How long its processor or link holds up samples."),
    Metric("sensor_backlog_records", "backlog", "Records not yet sent."),
    Metric("sensor_spool_bytes", "spool_bytes", "The size of the spool."),
    Metric("sensor_samples_total", "samples", "Samples from the source."),
    Metric("sensor_raw_bytes_total", "raw_bytes", "Bytes of the samples that were coded."),
    Metric("sensor_coded_bytes_total", "coded_bytes", "Bytes of their frames."),
    Metric("sensor_gaps_total", "gaps", "Stretches of signal lost for good."),
    Metric("sensor_events_total", "events", "Events from the triggers."),
)
Statuses = Callable[[], SensorStatus | list[SensorStatus]]  # of one stream, or of several
_TEXT = "text/plain; charset=utf-8"
_CLIENT_SECONDS = 5
_MAX_CLIENTS = 8

_log = logging.getLogger("asbc_stream")


@contextmanager
def serve(access: Access, status: Statuses) -> Iterator[str]:
    """Answer until the block ends. Yields the address."""
    try:
        server = _Server(access, status)
    except OSError as problem:
        raise access.unbound(problem) from problem
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            url = access.url(server.server_address[1])
            _log.info("metrics at %smetrics", url)
            yield url
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share the port
    daemon_threads = True

    def __init__(self, access: Access, status: Statuses) -> None:
        self.access, self.status = access, status
        self.address_family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
        self._room = threading.Semaphore(_MAX_CLIENTS)
        super().__init__((access.host, access.port), _Handler)

    def verify_request(self, *_: object) -> bool:  # type: ignore[override]
        return self._room.acquire(blocking=False)

    def finish_request(self, request: socket.socket, client: object) -> None:  # type: ignore[override]
        try:
            _Handler(request, client, self)
        except OSError as problem:
            _log.debug("an HTTP client went away: %s", problem)
        finally:
            self._room.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _CLIENT_SECONDS

    def do_GET(self) -> None:
        code, content_type, body = self._answer(self.path.partition("?")[0])
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        _log.debug(format, *args)

    def _answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        if refusal := self.server.access.refusal(path, self.headers):
            return refusal.status, _TEXT, f"{refusal.reason}\n".encode()
        status = self.server.status()
        statuses = status if isinstance(status, list) else [status]
        if path == "/healthz":
            if any(each.connected for each in statuses):  # a restart would not mend the others
                return HTTPStatus.OK, _TEXT, b"ok\n"
            return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"not connected to a concentrator\n"
        if path == "/metrics":
            body = b"".join([*exposition(METRICS, statuses), process_exposition()])
            return HTTPStatus.OK, CONTENT_TYPE, body
        if path == "/api/status":
            answer = {"sensors": status} if isinstance(status, list) else status
            return HTTPStatus.OK, "application/json", msgspec.json.encode(answer)
        return HTTPStatus.NOT_FOUND, _TEXT, b"try /healthz, /metrics or /api/status\n"
