import json
import zipfile
from contextlib import closing
from dataclasses import replace

import comtrade
import numpy as np
import pytest

from asbc_stream import (
    Archive,
    Block,
    Channel,
    Coding,
    Origin,
    Sensor,
    SettingsError,
    Wiring,
    burst,
)
from asbc_stream.archive import ArchiveWriter
from asbc_stream.cli import check
from asbc_stream.files import Writer, read, read_origin
from asbc_stream.files.native.chunks import ORIGIN, sound_chunks
from asbc_stream.files.native.container import FrameWriter, encode_blocks
from asbc_stream.operations import settings
from asbc_stream.sensor.origin import Labeller
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sources import ReplaySettings
from asbc_stream.sources.replay import _passes
from asbc_stream.web import job
from tests.archive.recordings import event_record, named, records
from tests.files.recordings import START_NS, asbc, load, record, save
from tests.processes.running import PATIENCE, concentrator

ANALOG = "1,U,A,Bus 1,V,0.5,1,12.5,-32767,32767,1100,1,S\n2,U,B,Bus 2,V,1,0,0,-9,9,400,5,P"


@pytest.fixture
def source(tmp_path):
    path = record(tmp_path, analog=ANALOG, status="1,Trip,,,0\n2,Open,,Q0,1")
    path.write_text("07.252000".join(path.read_text().rsplit("07.250000", 1)))
    return path


def test_station_trigger_and_ratios_survive_coding(source, tmp_path):
    assert asbc("encode", source, tmp_path / "a.asbc").returncode == 0
    assert asbc("decode", tmp_path / "a.asbc", tmp_path / "o.cfg").returncode == 0
    got = comtrade.load(str(tmp_path / "o.cfg"))
    assert (got.station_name, got.rec_dev_id) == ("Station", "Relay")
    assert got.trigger_time == pytest.approx(0.002)
    wiring = [(c.ccbm, c.skew, c.primary, c.secondary, c.pors) for c in got.cfg.analog_channels]
    assert wiring == [("Bus 1", 12.5, 1100, 1, "S"), ("Bus 2", 0, 400, 5, "P")]
    assert [(c.ccbm, c.y) for c in got.cfg.status_channels] == [("", 0), ("Q0", 1)]
    info = json.loads(asbc("info", tmp_path / "a.asbc", "--json").stdout)
    assert info["trigger"] == "2021-03-04T05:06:07.252Z"
    assert info["channels"][0]["transformer"] == "1100:1, secondary values"


def test_a_ratio_is_never_given_to_the_wrong_channel(source, tmp_path):
    with (
        pytest.warns(match="ratios are left out"),
        Writer(tmp_path / "o.cfg", origin=read_origin(source)) as writer,
    ):
        writer.write(next(read(source, channels=["2", "Open"])))
    kept = Origin("Station", "Relay", START_NS + 2 * 10**6, {"Open": [Wiring("Q0", normal=1)]})
    assert read_origin(tmp_path / "o.cfg") == Origin(clock_code=0xF).over(kept)


def sides(path):
    return [(c.primary, c.secondary, c.pors) for c in comtrade.load(str(path)).cfg.analog_channels]


@pytest.mark.parametrize("suffix", ["asbc", "parquet", "wav", "cff"])
def test_blocks_carry_the_origin_through_any_format_with_room(source, tmp_path, suffix):
    save(tmp_path / f"o.{suffix}", load(source).blocks)
    save(tmp_path / "o.cfg", load(tmp_path / f"o.{suffix}").blocks)
    assert sides(tmp_path / "o.cfg") == [(1100, 1, "S"), (400, 5, "P")]
    assert read_origin(tmp_path / f"o.{suffix}").trigger_ns == START_NS + 2 * 10**6


def test_choosing_among_channels_of_one_name_keeps_the_right_ratio(source, tmp_path):
    save(tmp_path / "o.cfg", load(source, channels=["2"]).blocks)
    assert sides(tmp_path / "o.cfg") == [(400, 5, "P")]


def test_the_origin_is_stored_once_and_an_old_files_chunk_is_still_read(source, tmp_path):
    (block,) = load(source).blocks
    for name, own in (("new", block.origin), ("old", None)):
        with (tmp_path / f"{name}.asbc").open("w+b") as file:
            writer = FrameWriter(file, block.origin)
            writer.write(encode_blocks([replace(block, origin=own)], Coding()))
            writer.finish()
            kinds = [chunk.kind for chunk in sound_chunks(file, 6, file.tell())]
        assert kinds.count(ORIGIN) == (name == "old")
        assert load(tmp_path / f"{name}.asbc").blocks[0].origin == block.origin


@pytest.mark.parametrize(
    ("tail", "quality", "written"),
    [
        ("1", "unknown", "F,0"),
        ("1\n0,0\nF,3", "unknown", "F,3"),
        ("1\n0,0\n7,0", "unknown", "7,0"),
        ("1\n0,0\n0,0", "locked", "0,0"),
    ],
)
def test_a_clock_is_called_locked_only_if_the_record_did(tmp_path, tail, quality, written):
    (block,) = load(record(tmp_path, tail=tail)).blocks
    assert block.time_quality == quality
    save(tmp_path / "o.cfg", [block])
    assert (tmp_path / "o.cfg").read_text().split()[-1] == written


def test_a_shifted_replay_moves_the_trigger_and_is_no_longer_locked(tmp_path):
    path = record(tmp_path, tail="1\n0,0\n0,0")
    first = load(path).blocks[0]
    (block,) = _passes(ReplaySettings(str(path)), first, iter(()))
    assert block.origin.trigger_ns == block.start_ns > START_NS
    save(tmp_path / "o.cfg", [block])
    assert (tmp_path / "o.cfg").read_text().split()[-1] == "B,0"


def test_a_bitrate_too_small_for_the_origin_says_so(source):
    (block,) = load(source).blocks
    block = replace(block, origin=Origin("x" * 250, "y" * 250))
    with pytest.warns(match="no room"):
        assert len(b"".join(encode_blocks([block], Coding(bitrate=2400)))) <= 300


def test_a_live_sensors_ratios_and_an_events_time_reach_its_download(tmp_path):
    (tmp_path / "s.toml").write_text(
        'name = "f"\nmode = "Continuous"\n'
        '[source]\nkind = "SIMULATOR"\n[origin]\nstation = "North"\n'
        'wiring.IA = { primary = 600, secondary = 5, side = "Secondary" }'
    )
    stated = settings.load(SensorSettings, tmp_path / "s.toml", environment={}).origin.origin()
    assert stated == Origin("North", wiring={"IA": Wiring(primary=600, secondary=5, side="S")})
    block = Block(np.ones((100, 1)), START_NS, 1000, (Channel("IA", "A"),), 50)
    with pytest.raises(SettingsError, match="no channel is named 'IA'"):
        Labeller(stated).labelled(replace(block, channels=()))
    sag = event_record(0, "sag", START_NS + 10**7, START_NS + 10**8)
    with closing(ArchiveWriter(tmp_path / "a")) as writer:
        writer.append(named("f", [*records(Labeller(stated).labelled(block)), sag]))
    span = job.StoredRange("f", START_NS, block.end_ns, Archive(tmp_path / "a"))
    with zipfile.ZipFile(job.export(span, tmp_path / "o.cfg")) as bundle:
        bundle.extractall(tmp_path)
    assert sides(tmp_path / "o.cfg") == [(600, 5, "S")]
    assert read_origin(tmp_path / "o.cfg").trigger_ns == START_NS + 10**7


def test_a_file_with_no_settings_is_not_valid(tmp_path):
    (tmp_path / "s.toml").write_text("# nothing\n")
    with pytest.raises(SettingsError, match="holds no settings"):
        check.command.callback((tmp_path / "s.toml",))


@pytest.mark.slow
def test_a_sensors_origin_reaches_its_bursts():
    origin = Origin("North", wiring={"IA": Wiring(primary=600, secondary=5, side="S")})
    settings = {"rate": 1000, "channels": ["IA"], "line_frequency": 50, "origin": origin}
    with concentrator() as hub, Sensor("f", hub.listen, **settings) as sensor:
        sensor.push(np.ones((2000, 1)))
        assert sensor.flush(PATIENCE)
        assert {block.origin.station for block in burst(hub.listen, "f", last=1)} == {"North"}
