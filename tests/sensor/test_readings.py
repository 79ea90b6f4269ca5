"""A sensor's meters, through a real concentrator."""

import numpy as np
import pytest

from asbc_stream import (
    Archive,
    Block,
    CircuitSettings,
    PhasorMeter,
    PhasorSettings,
    QualityMeter,
    QualitySettings,
    Sensor,
    SettingsError,
    TriggerSettings,
)
from asbc_stream.evaluation.conformance.bench import EPOCH_NS
from asbc_stream.link.security.keys import Grant
from asbc_stream.meters.selections import headline, within_limit
from asbc_stream.meters.triggers import find_events
from tests.meters.test_quality import feeder
from tests.processes.running import PATIENCE, Command, concentrator, free_endpoint, joined
from tests.protocols import tshark, wire
from tests.protocols.test_end_to_end import (
    SEND_CFG2,
    SEND_HEADER,
    START,
    dial,
    frame_from,
    free_ports,
    process,
)

METERS = {"phasors": PhasorSettings("P"), "quality": QualitySettings(230)}


def feed(sensor, block, rows=40):
    for start in range(0, len(block), rows):
        sensor.push(block.rows(start, start + rows))


def stored(folder, name):
    return list(Archive(folder).read(name))


@pytest.mark.parametrize("mode", ["continuous", "triggered", "on-demand"])
def test_readings_are_archived_within_a_tenth_of_their_allowance(tmp_path, mode):
    block = feeder()
    with concentrator(archive=str(tmp_path)) as hub:
        sensor = Sensor("f", hub.listen, mode=mode, in_order=True, **METERS)
        feed(sensor, block)
        assert sensor.close(PATIENCE)
    [direct] = PhasorMeter("P").push(block)
    got = stored(tmp_path, "f/pmu")
    assert (got[0].start_ns, got[0].origin.pmus[""].performance) == (direct.start_ns, "P")
    np.testing.assert_allclose(joined(got)[:, :-2], direct.samples[:, :-2], rtol=1.001e-3)
    np.testing.assert_allclose(joined(got)[:, -2:], direct.samples[:, -2:], atol=1.001e-3)
    meter = QualityMeter(230)
    direct = [headline(each) for each in meter.push(block) + meter.flush()]
    got = stored(tmp_path, "f/quality")
    np.testing.assert_allclose(joined(got)[:, :3], joined(direct)[:, :3], atol=0.03)
    assert [c.name for c in got[0].channels][11:] == [
        *("VC thd", "IA rms", "IB rms", "IC rms", "FREQ", "V unbalance"),
        *("P", "Q", "S", "PF", "FLAG"),
    ]


def test_stated_circuits_give_a_sensor_the_events_that_they_give_a_file(tmp_path):
    block = Block(feeder(0, 4).samples, EPOCH_NS, 2000)
    block.samples[4000:4400, 4] *= 6
    circuits = [CircuitSettings(("ch1", "ch2", "ch3"), ("ch4", "ch5", "ch6"))]
    with concentrator(archive=str(tmp_path)) as hub:
        sensor = Sensor(
            "f", hub.listen, in_order=True, triggers=TriggerSettings(), circuits=circuits
        )
        feed(sensor, block)
        assert sensor.close(PATIENCE)
    [sent] = Archive(tmp_path).events("f", kinds=["overcurrent"])
    [filed] = find_events([block], circuits=circuits)
    assert (sent.time_ns, sent.detail, sent.phases) == (filed.time_ns, filed.detail, ("B",))


def test_readings_wait_in_the_spool_for_the_next_start(tmp_path):
    options = {"spool": tmp_path / "spool", **METERS}
    sensor = Sensor("f", free_endpoint(), **options)
    feed(sensor, feeder(), 2000)
    assert not sensor.close(0)
    with concentrator(archive=str(tmp_path / "archive")) as hub:
        assert Sensor("f", hub.listen, **options).close(PATIENCE)
    assert len(joined(stored(tmp_path / "archive", "f/quality"))) == 2
    assert len(joined(stored(tmp_path / "archive", "f/pmu"))) > 300


@pytest.mark.slow
def test_every_ten_minutes_everything_is_sent(tmp_path):
    with concentrator(archive=str(tmp_path)) as hub:
        sensor = Sensor("f", hub.listen, mode="on-demand", in_order=True, quality=QualitySettings())
        feed(sensor, feeder(-1, 601), 20_000)
        assert sensor.close(PATIENCE)
    [row] = stored(tmp_path, "f/quality-10min")
    found = dict(zip((c.name for c in row.channels), row.samples[0], strict=True))
    assert (row.start_ns, found["FLAG"]) == (EPOCH_NS, 0)
    assert found["VB h1"] == pytest.approx(230, rel=1e-4)
    assert found["VB pst"] < 0.02


def test_a_key_covers_its_sensors_readings_and_no_more():
    grant = Grant("sensor", "label", ("f",))
    assert all(map(grant.may_publish, ("f", "f/pmu", "f/quality", "f/quality-10min")))
    assert not any(map(grant.may_publish, ("f/other", "g/pmu", "f/pmu/pmu", "f2/pmu")))


def test_a_wide_stream_gives_up_its_highest_harmonics():
    wave = np.tile(feeder(0, 1.5).samples[:, :1], 30)
    [row] = QualityMeter(seconds=1).push(Block(wave, 0, 2000, line_frequency=50))
    names = [channel.name for channel in within_limit(row).channels]
    assert len(names) <= 1024
    assert names[-3:] == ["ch30 h30", "FREQ", "FLAG"]


def test_meters_that_cannot_work_are_refused_at_the_start():
    with pytest.raises(SettingsError, match="line_frequency"):
        Sensor("f", free_endpoint(), line_frequency=0, **METERS)
    with pytest.raises(SettingsError, match="128 bytes"):
        Sensor("f" * 120, free_endpoint(), **METERS)


@pytest.mark.slow
def test_a_replayed_recording_reaches_a_pdc_as_phasors(tmp_path, corpus):
    listen, publish, port = free_ports(3)
    settings = f"""
        listen = "tcp://127.0.0.1:{listen}"
        publish = "tcp://127.0.0.1:{publish}"
        http = ""
        pdc = {{ listen = "127.0.0.1:{port}", streams = {{ "mains/pmu" = 7 }} }}
    """
    recording = corpus / "waveform" / "openpmu_2ch_12800hz_63s.flac"
    with (
        process("concentrator", tmp_path / "c.toml", settings),
        dial(port) as connection,
        connection.makefile("rwb") as pdc,
    ):
        pdc.write(b"".join(wire.command(code, 7) for code in (SEND_CFG2, START, SEND_HEADER)))
        pdc.flush()
        frame_from(pdc)
        flags = "--to", f"tcp://127.0.0.1:{listen}", "--name", "mains", "--phasors", "M"
        with Command(tmp_path, "replay", recording, *flags):
            output = b"".join(frame_from(pdc) for _ in range(101))
    (capture := tmp_path / "pdc.pcap").write_bytes(wire.pcap(wire.tcp_packets(output)))
    times, values = zip(*tshark.data_frames(capture), strict=True)
    assert len(times) == 100 and (np.diff(times) == 20_000_000).all()
    stat, voltage, _, frequency, *_ = map(np.array, zip(*values, strict=True))
    assert not (stat & 0xC000).any()
    assert voltage[:, 0] == pytest.approx(9760, rel=0.005)
    assert frequency == pytest.approx(50.1, abs=0.02)
    turning = np.diff(np.unwrap(voltage[:, 1], period=360)).mean() / 360 * 50
    assert turning == pytest.approx(frequency.mean() - 50, abs=0.002)
