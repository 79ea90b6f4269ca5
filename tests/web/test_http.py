import asyncio
import io
import json
import zipfile

import aiohttp
import comtrade
import numpy as np
import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from asbc_stream import LinkError, web
from asbc_stream.cli import asbc
from asbc_stream.operations.access import Access
from asbc_stream.sensor import monitor
from tests.web.site import TOKEN, concentrator, enrol, sagging, sent, site

AWKWARD = '../<b>"a"\\ &name=1'


async def fetch(url, headers=None, **query):
    async with (
        aiohttp.ClientSession() as session,
        session.get(url, params=query, headers=headers) as r,
    ):
        return r.status, await r.read()


async def answer(url, **query):
    status, body = await fetch(url, **query)
    assert status == 200, body
    return json.loads(body)


async def samples_of(url, headers=None):
    families = text_string_to_metric_families((await fetch(url + "metrics", headers))[1].decode())
    return {(s.name, s.labels.get("stream")): s.value for f in families for s in f.samples}


async def status_command(*arguments):
    return await asyncio.to_thread(CliRunner().invoke, asbc, ["status", *arguments])


@pytest.mark.parametrize("archived", [True, False])
async def test_an_event_is_listed_drawn_and_downloaded_exactly(tmp_path, archived):
    source = sagging()
    async with (
        site(archive=str(tmp_path / "archive") if archived else None) as (running, url),
        sent(running, AWKWARD, source),
    ):
        (event,) = (await answer(url + "api/events", name=AWKWARD, kind="sag"))["events"]
        span = {"name": AWKWARD, "start": event["start"], "end": event["end"]}
        exact = source.between(event["start_ns"], event["end_ns"]).samples
        picture = await answer(url + "api/waveform", points=20_000, channels="1", **span)
        assert picture["exact"] == 1 and picture["traces"][0]["low"] == exact[:, 1].tolist()

        _, body = await fetch(url + "api/export", format="cfg", **span)
        zipfile.ZipFile(io.BytesIO(body)).extractall(tmp_path)
        record = comtrade.load(str(next(tmp_path.glob("b_a_name_1_2023*.cfg"))))
        assert np.array_equal(np.transpose(record.analog), exact)

        status, body = await fetch(
            url + "api/export", **span | {"start": "2001-01-01", "end": "2002-01-01"}
        )
        assert status == 404 and (b"no samples" if archived else b"keeps no archive") in body


async def test_a_stream_is_decoded_only_while_a_page_shows_it(monkeypatch):
    monkeypatch.setattr("asbc_stream.web.scopes._IDLE_SECONDS", 0.01)
    async with site() as (running, url), sent(running, "a", sagging()):
        picture = await answer(url + "api/live", name="a", seconds=1, points=100)
        assert len(picture["traces"]) >= 3 and len(picture["times"]) == 100
        levels = [min(row["low"]) for row in picture["trend"]]
        assert min(levels) < 0.9 * levels[0]
        while running.stream_status("a").watched:
            await asyncio.sleep(0.01)


async def test_the_fleet_gets_readings_of_streaming_sensors_without_watching_them():
    async with site() as (running, url):
        enrol(running, [AWKWARD, "gone"])
        running._fleet.left("gone", "no word")
        found = await answer(url + "api/glances", names=[AWKWARD, "gone", "unknown"])
        assert list(found) == [AWKWARD] and not running.stream_status(AWKWARD).watched
        assert found[AWKWARD]["volts"] == pytest.approx(10000 / np.sqrt(2), rel=0.01)
        assert found[AWKWARD]["hertz"] == pytest.approx(50.02, abs=0.01)


async def test_bad_requests_get_one_line():
    async with site() as (running, url):
        enrol(running, ["a"])
        for path, query, expected in [
            ("live", {}, 400),
            ("live", {"name": "b"}, 404),
            ("live", {"name": "a", "points": 10**9}, 400),
            ("live", {"name": "a", "seconds": "nan"}, 400),
            ("live", {"name": "a", "channels": "-1"}, 400),
            ("live", {"name": "a", "channels": ",".join(map(str, range(13)))}, 400),
            ("channels", {"name": "a"}, 404),
            ("cursor", {"name": "a", "time": "now", "channels": "Va", "cycles": 99}, 400),
            ("timeline", {"name": "a", "start": "-1h", "end": "now", "form": "trend"}, 400),
            ("events", {"start": "yesterday"}, 400),
            ("export", {"name": "a", "start": "now", "end": "-1h"}, 400),
            ("export", {"name": "a", "start": "-1h", "end": "now", "format": "../x"}, 400),
        ]:
            status, body = await fetch(f"{url}api/{path}", **query)
            assert status == expected and "\n" not in json.loads(body)["error"], (path, query)
        assert (await fetch(url + "page/..%2Fserver.py"))[0] == 404


async def test_metrics_health_and_the_token():
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    async with site(http_token=TOKEN) as (running, url):
        enrol(running, [AWKWARD, "lost"])
        running._fleet.left("lost", "no word")
        running._backend.trouble = "cannot write /private: the disk is full"
        assert (await fetch(url + "metrics"))[0] == (await fetch(url + "api/status"))[0] == 401
        assert (await fetch(url + "metrics", bearer | {"Host": "rebound.example"}))[0] == 403
        assert await fetch(url + "healthz") == (503, b"cannot write the archive\n")
        assert b"disk is full" in (await fetch(url + "healthz", bearer))[1]
        samples = await samples_of(url, bearer)
        assert samples["asbc_stream_frames_total", AWKWARD] == 1
        assert samples["asbc_stream_up", "lost"] == samples["asbc_archive_writable", None] == 0

        assert "needs its token" in str((await status_command("--http", url)).exception)
        lines = (await status_command("--http", url, "--token", TOKEN)).output.splitlines()
        assert any(line.split()[:2] == ["lost", "offline"] and "no word" in line for line in lines)
        assert "disk is full" in lines[-1]
        result = await status_command("--http", url, "--token", TOKEN, "--json")
        assert [stream["name"] for stream in json.loads(result.output)["streams"]] == [
            AWKWARD,
            "lost",
        ]


async def test_a_port_in_use_is_named():
    async with site() as (_, url), concentrator(http=url) as second:
        assert await fetch(url + "healthz") == (200, b"ok\n")
        with pytest.raises(LinkError, match="address already in use"):
            await web.serve(second).__aenter__()


async def test_a_sensor_has_metrics_and_health_too():
    async with concentrator() as running, sent(running, "a", sagging()) as sensor:
        with monitor.serve(Access("127.0.0.1:0", None), sensor.status) as url:
            assert await fetch(url + "healthz") == (200, b"ok\n")
            assert (await fetch(url + "metrics", {"Origin": "http://other.example"}))[0] == 403
            assert (await samples_of(url))["asbc_sensor_samples_total", "a"] == 4 * 4800
            assert "spool_bytes" in (await status_command("--http", url)).output
