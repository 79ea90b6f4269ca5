"""Several streams in one process."""

import json
import os
import urllib.request

import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import Archive, Block, Sensor, SettingsError, TriggerSettings
from asbc_stream.cli import asbc
from asbc_stream.operations.stopping import Stop
from asbc_stream.sensor.ring import Ring
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sensor.substation import _Member, _warn_of_stranded, arranged
from asbc_stream.sources import ReplaySettings, SimulatorSettings, StdinSettings
from asbc_stream.sources.stdin import StdinSource
from tests.processes.running import PATIENCE, Command, concentrator, free_endpoint, until, wave


def test_a_source_that_fails_is_tried_again_while_the_others_run(tmp_path):
    (tmp_path / "bays").mkdir()
    sources = {
        "a": 'kind = "simulator"\nseconds = 0.2',
        "b": 'kind = "replay"\npath = "late.npy"\nrate = 4000\nspeed = inf',
    }
    for name, source in sources.items():
        (tmp_path / f"bays/{name}.toml").write_text(f'name = "{name}"\n[source]\n{source}\n')
    http, archive = free_endpoint().removeprefix("tcp://"), tmp_path / "archive"
    flags = "--spool", "spool", "--http", http
    with (
        concentrator(archive=str(archive)) as hub,
        Command(tmp_path, "sensor", "bays", "--to", hub.listen, *flags) as sensor,
    ):
        until(lambda: "b: late.npy" in sensor.output and Archive(archive).stream("a"))
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        until(lambda: hub.call(lambda: hub.stream_status("b")))  # so that it is seen to stall
        a, b = json.load(opener.open(f"http://{http}/api/status"))["sensors"]
        assert a["samples"] and not b["samples"] and "late.npy" in b["trouble"]
        np.save(tmp_path / "draft.npy", wave(1))
        (tmp_path / "draft.npy").rename(tmp_path / "late.npy")
        assert sensor.process.wait(PATIENCE) == 0
    assert sum(map(len, Archive(archive).read("b"))) == 4000
    assert sorted(path.name for path in (tmp_path / "spool").iterdir()) == ["a", "b"]


def test_streams_share_the_memory_for_rings_unless_they_size_their_own():
    listed = [SensorSettings(name=name, source=SimulatorSettings()) for name in "ab"]
    listed.append(SensorSettings(name="c", source=SimulatorSettings(), ring_seconds=30))
    assert [each.ring_megabytes for each in arranged(listed)] == [20, 20, None]
    ring = Ring(60, max_bytes=1, least_seconds=3)
    for second in range(10):
        ring.push(Block(wave(1), second * 10**9, 4000))
    assert ring.start_ns == 7 * 10**9


def test_streams_share_one_spool_in_memory_and_keep_their_folders_on_disk(tmp_path):
    def streams(names, **settings):
        return arranged(
            [SensorSettings(name=n, source=SimulatorSettings(), **settings) for n in names]
        )

    assert [each.spool_megabytes for each in streams("abcd")] == [64] * 4
    (tmp_path / "a").mkdir()
    for names in ("ab", "a"):
        assert streams(names, spool=str(tmp_path))[0].spool == str(tmp_path / "a")


def test_streams_that_cannot_run_together_are_refused():
    piped = [SensorSettings(name=name, source=StdinSettings(rate=10, channels=1)) for name in "aab"]
    with pytest.raises(SettingsError, match="2 settings files name their stream 'a'"):
        arranged(piped)
    with pytest.raises(SettingsError, match="only one stream"):
        arranged(piped[1:])


def test_check_takes_a_folder_and_sees_that_its_streams_clash(tmp_path):
    for file in ("a.toml", "b.toml"):
        (tmp_path / file).write_text('name = "a"\n[source]\nkind = "simulator"\n')
    result = CliRunner().invoke(asbc, ["check", str(tmp_path)])
    assert result.output.count("valid settings for a sensor") == 2
    assert "name their stream 'a'" in str(result.exception)


def leave_unsent(spool):
    sensor = Sensor("a", free_endpoint(), rate=4000, line_frequency=50, spool=spool)
    sensor.push(wave(0.1), 0)
    assert not sensor.close(0)


def test_a_backlog_is_delivered_though_the_source_will_not_open(tmp_path):
    spool, archive, stop = tmp_path / "spool", tmp_path / "archive", Stop()
    leave_unsent(spool)
    source = ReplaySettings(str(tmp_path / "gone.npy"))
    with concentrator(archive=str(archive)) as hub:
        settings = SensorSettings(name="a", source=source, to=hub.listen, spool=str(spool))
        member = _Member(settings, stop)
        member.thread.start()
        until(lambda: Archive(archive).stream("a"))
        assert "gone.npy" in member.status().trouble
        stop.requested = True
        member.thread.join(PATIENCE)
    assert sum(map(len, Archive(archive).read("a"))) == 400


def test_standard_input_is_not_taken_up_again_in_mid_row(monkeypatch):
    reading, writing = os.pipe()
    os.write(writing, wave(1).tobytes()[:-1])
    settings = SensorSettings(
        name="a",
        to=free_endpoint(),
        source=StdinSettings(rate=4000, channels=2, line_frequency=50, start_ns=0),
        triggers=TriggerSettings(channels=("VA",)),
    )
    monkeypatch.setattr("asbc_stream.sensor.process.STOP_SECONDS", 0)
    monkeypatch.setattr(
        "asbc_stream.sensor.process.open_source",
        lambda source, *_: StdinSource(source, 0.02, reading),
    )
    member = _Member(settings, Stop())
    member.thread.start()
    member.thread.join(PATIENCE)
    os.close(reading)
    os.close(writing)
    assert member.abandoned and "no channel named 'VA'" in member.status().trouble


def test_a_lone_sensors_spool_is_warned_of_only_while_it_has_unsent_records(tmp_path, caplog):
    listed = [SensorSettings(name=n, source=SimulatorSettings(), spool=str(tmp_path)) for n in "ab"]

    def warns():
        caplog.clear()
        _warn_of_stranded(listed, arranged(listed))
        return "lone sensor's records" in caplog.text

    leave_unsent(tmp_path)
    assert warns()
    with concentrator() as hub:
        assert Sensor("a", hub.listen, spool=tmp_path).close(PATIENCE)
    assert list(tmp_path.glob("*.spool")) and not warns()
