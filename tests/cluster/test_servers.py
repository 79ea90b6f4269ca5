"""Servers and clients that would betray a cluster: too old, or without TLS."""

import asyncio
import contextlib
import importlib.metadata
import json

import pytest

from asbc_stream import ClusterArchive, LinkError, MissingExtraError, Sensor
from asbc_stream.cluster.connection import Connection
from asbc_stream.cluster.cursor import Cursor
from asbc_stream.cluster.settings import ClusterSettings
from asbc_stream.cluster.subjects import covers
from tests.archive.recordings import signal, within_bound
from tests.processes.running import PATIENCE, concentrator, joined


@contextlib.asynccontextmanager
async def mock_server(version):
    """Gives its port, and all that clients have sent it. It has no TLS."""
    heard = bytearray()

    async def serve(reader, writer):
        info = {"server_id": "mock", "version": version, "max_payload": 1 << 20, "headers": True}
        writer.write(b"INFO " + json.dumps(info).encode() + b"\r\n")
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(4096):
                heard.extend(data)
                writer.write(b"PONG\r\n" * data.count(b"PING"))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], heard


async def open_and_close(url, **settings):
    connection = Connection([url], ClusterSettings(**settings))
    try:
        await asyncio.wait_for(connection.open(), PATIENCE)
    finally:
        await connection.close()


async def test_a_server_before_2_10_is_refused():
    async with mock_server("2.9.10") as (port, _):
        with pytest.raises(LinkError, match=r"is version 2\.9, and a cluster needs 2\.10"):
            await open_and_close(f"nats://127.0.0.1:{port}")


async def test_a_password_is_never_sent_in_clear_when_tls_is_asked_for():
    async with mock_server("2.10.0") as (port, heard):
        with pytest.raises(LinkError, match="secure connection"):
            await open_and_close(f"tls://127.0.0.1:{port}", user="u", password="hush")
        assert b"hush" not in heard
        await open_and_close(f"nats://127.0.0.1:{port}", user="u", password="hush")
        assert b"hush" in heard  # so the mock would have heard it


def test_a_client_library_that_would_send_it_is_refused(monkeypatch):
    monkeypatch.setattr(importlib.metadata, "version", lambda _: "2.9.0")
    with pytest.raises(MissingExtraError, match=r"nats-py 2\.17 or later, not 2\.9\.0"):
        Connection(["nats://127.0.0.1:1"], ClusterSettings())


def test_a_server_that_ignores_filters_mixes_no_streams(joining, monkeypatch):
    ours = signal(2)
    with concentrator(**joining) as hub:
        for name, block in (("other", signal(3)), ("ours", ours)):
            with Sensor(name, hub.listen, rmse=20) as sensor:
                sensor.push(block)
                assert sensor.flush(PATIENCE)
    config = Cursor._config
    monkeypatch.setattr(Cursor, "_config", lambda *args: config(*args) | {"filter_subjects": None})
    stored = ClusterArchive(joining["nats"], name=joining["cluster"].name)
    blocks = list(stored.read("ours"))
    assert len(joined(blocks)) == len(ours) and within_bound(blocks, ours)


@pytest.mark.parametrize(
    ("wanted", "covered"),
    [("a.b.c", True), ("a.*.c", True), ("a.>", True), ("a.b.c.>", False), ("a.b", False),
     ("a.x.*", False), ("a.b.c.d", False)],
)  # fmt: skip
def test_filters_match_as_in_nats(wanted, covered):
    assert covers(wanted, "a.b.c") == covered
