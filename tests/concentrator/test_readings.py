"""Readings and events in a real InfluxDB, and on /metrics."""

import contextlib
import json
import shutil
import subprocess
import urllib.parse
import urllib.request

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from asbc_stream import Block, Channel, Coding, Event, Sensor, SettingsError, web
from asbc_stream.concentrator.readings.influx import Influx
from asbc_stream.concentrator.readings.line_protocol import event_line
from asbc_stream.concentrator.readings.settings import ReadingsSettings
from asbc_stream.concentrator.readings.tap import Tap
from asbc_stream.sensor.live import LiveCoder
from tests.cluster.servers import free_ports
from tests.processes.running import PATIENCE, concentrator, until

T0 = 1_700_000_000 * 10**9
STREAM = 'bay 1,a=b "Süd"\\/quality'
NAMES = {"VA rms": "VA rms", "a,b=c": "a,b=c", "time": "channel time", "end\\": "end＼"}
fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


def readings(rows=4, start_ns=T0):
    samples = 230 + np.arange(rows * 5.0).reshape(rows, 5) + 0j
    samples[1, 0], samples[:, 4] = np.nan, 2j
    channels = (*(Channel(name, "V") for name in NAMES), Channel("I+", "A", "phasor"))
    return Block(samples, start_ns, 1 / 3, channels, line_frequency=0)


class Database:
    def __init__(self, folder):
        self._folder, (self.port, backup) = folder, free_ports(2)
        self.url = f"http://127.0.0.1:{self.port}/"
        (folder / "influx.conf").write_text(
            f'reporting-disabled = true\nbind-address = "127.0.0.1:{backup}"\n'
            f'[meta]\ndir = "{folder}/meta"\n[data]\ndir = "{folder}/data"\n'
            f'wal-dir = "{folder}/wal"\n[monitor]\nstore-enabled = false\n'
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\n'
        )

    @contextlib.contextmanager
    def running(self):
        command = ["influxd", "-config", self._folder / "influx.conf"]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as daemon:
            try:
                until(lambda: self.rows("CREATE DATABASE grid") is not None)
                yield
            finally:
                daemon.kill()

    def rows(self, query):
        form = urllib.parse.urlencode({"q": query, "db": "grid", "epoch": "ns"}).encode()
        with contextlib.suppress(OSError), fetch(self.url + "query", form) as answer:
            series = json.load(answer)["results"][0].get("series", [])
            return [
                dict(zip(s["columns"], row, strict=True)) for s in series for row in s["values"]
            ]


def test_what_came_while_the_database_was_away_reaches_it_under_awkward_names(tmp_path):
    if not shutil.which("influxd"):
        pytest.skip("InfluxDB is not installed")
    database = Database(tmp_path)
    settings = ReadingsSettings(influx=database.url + "write?db=grid")
    with concentrator(readings=settings) as hub:
        for name in (STREAM, "not chosen"):
            with Sensor(name, hub.listen, lossless=True) as sensor:
                sensor.push(readings())
                sensor.push(readings(start_ns=T0 + 60 * 10**9))
                assert sensor.flush(PATIENCE)
        until(lambda: "cannot write to InfluxDB" in hub.call(hub.status).influx_trouble)
        with database.running():
            rows = until(lambda: database.rows("SELECT * FROM asbc_readings"))
            until(lambda: not hub.call(hub.status).influx_trouble)
            alarm = Event("sag", T0, T0, T0, "VA", 0.7, stream="x\\", detail='a "b"\\\nc')
            end = Event("end of sag", T0, T0, T0, "VA", 0.1, stream="x\\", duration=3.0)
            lines = event_line(end) + event_line(alarm).replace(b"kind=sag", b"kind=other")
            fetch(settings.influx, event_line(alarm) + lines).close()
            events = {
                (e["kind"], e["stream"]): e for e in database.rows("SELECT * FROM asbc_events")
            }
    assert [(row["time"] - T0) // 10**9 for row in rows] == [0, 3, 6, 9, 60, 63, 66, 69]
    first = dict(zip(NAMES.values(), (230, 231, 232, 233), strict=True)) | {"I+": 2, "I+ angle": 90}
    assert rows[0] == first | {"time": T0, "stream": "bay 1,a=b ＂Süd＂\\/quality"}
    assert rows[1]["VA rms"] is None
    assert events["gap", "not chosen"]["duration"] == 48
    assert (events["sag", "x＼"]["value"], events["sag", "x＼"]["duration"]) == (0.1, 3)
    assert events["other", "x＼"]["detail"] == 'a "b"\\ c'


def test_a_full_buffer_keeps_the_newest_lines_and_counts_the_rest():
    influx = Influx(ReadingsSettings(influx="http://127.0.0.1:1/write", buffer_megabytes=0.01))
    influx.put(b"%052d" % n for n in range(1000))
    assert influx.dropped == 900 and int(influx._lines[0]) == 900


def test_a_backlog_is_decoded_beside_the_live_frames():
    block, seen = readings(150), []
    coder = LiveCoder(1, Coding(lossless=True))
    records = coder.push(block, 0) + coder.flush()
    newest = max(n for n, record in enumerate(records) if record.key)
    tap = Tap(["a*"], lambda _, block, fresh: seen.append(block), print)
    tap("a", records[newest], True)
    for record in records[:newest]:
        tap("a", record, False)
    for record in records[newest + 1 :]:
        tap("a", record, True)
    assert newest and sorted(t for b in seen for t in b.times_ns()) == block.times_ns().tolist()


def test_the_latest_readings_can_be_scraped():
    with concentrator(readings=ReadingsSettings(metrics=True), http="127.0.0.1:0") as hub:
        with Sensor(STREAM, hub.listen, lossless=True) as sensor:
            sensor.push(readings())
        serving = web.serve(hub)
        url = hub.wait(serving.__aenter__())
        text = fetch(url + "metrics").read().decode()
        hub.wait(serving.__aexit__(None, None, None))
    (family,) = (f for f in text_string_to_metric_families(text) if f.name == "asbc_reading")
    values = {(s.labels["stream"], s.labels["channel"]): s.value for s in family.samples}
    assert values[STREAM, "VA rms"] == 245 and values[STREAM, "I+ angle"] == 90


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "go nowhere"),
        ({"influx": "127.0.0.1:8086"}, "must be like"),
        ({"influx": "http://127.0.0.1/write?precision=s"}, "nanoseconds"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        ReadingsSettings(**settings)
