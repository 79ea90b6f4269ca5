"""The commands as a user runs them."""

import resource
import signal
import subprocess

import numpy as np
import pytest

from asbc_stream import read, subscribe_blocking
from tests.processes.running import (
    ANY_PORT,
    Command,
    concentrator,
    connected,
    free_endpoint,
    joined,
    take,
    until,
    wave,
)

SERVE = ("concentrator", "--listen", ANY_PORT, "--publish", ANY_PORT, "--http", "off")
READY = r"sensors at (\S+), subscribers at (\S+),"


@pytest.fixture(params=["simulated", "recorded"])
def recording(request, tmp_path):
    """A file of 12,800 samples a second, and the flags it needs."""
    if request.param == "recorded":
        return [request.getfixturevalue("corpus") / "waveform/openpmu_2ch_12800hz_63s.flac"]
    np.save(tmp_path / "wave.npy", wave(12.34, 12800))
    return [tmp_path / "wave.npy", "--rate", 12800]


def test_a_replay_reaches_a_subscriber_whole_and_within_the_bound(recording, tmp_path):
    listen, publish = free_endpoint(), free_endpoint()
    replaying = [*recording, "--to", listen, "--name", "openpmu", "--rmse", 31, "--speed", 40]
    with Command(tmp_path, "subscribe", "openpmu", "--from", publish, "--out", "got.npy") as saving:
        saving.says("no concentrator answers")
        with (
            Command(tmp_path, *SERVE, "--listen", listen, "--publish", publish) as serving,
            Command(tmp_path, "replay", *replaying) as replay,
        ):
            assert replay.end() == 0, replay.output
            assert serving.end(signal.SIGTERM) == 0, serving.output
        assert saving.end(signal.SIGINT) == 0, saving.output
    original, got = joined(read(recording[0], rate=12800)), np.load(tmp_path / "got.npy")
    assert got.shape == original.shape
    squares = (got.astype(float) - original) ** 2
    assert max(squares[at : at + 256].mean(axis=0).max() for at in range(0, len(got), 256)) <= 31**2


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_flushes_what_a_sensor_holds(stop, tmp_path):
    settings = """
        name = "daq"
        source = { kind = "stdin", rate = 4000, channels = 2, line_frequency = 50 }
        coding = { lossless = true, latency = 10 }
    """
    (tmp_path / "daq.toml").write_text(settings)
    samples = wave(10.5)
    with concentrator() as hub, connected(subscribe_blocking(hub.publish, "daq")) as subscription:
        flags = ("--config", "daq.toml", "--to", hub.listen)
        with (
            Command(tmp_path, "sensor", *flags, stdin=subprocess.PIPE) as sensor,
            sensor.process.stdin as pipe,
        ):
            pipe.write(samples.tobytes())
            pipe.flush()
            blocks = take(subscription, 1)
            flags = ("--to", hub.listen, "--last", 1)
            with Command(tmp_path, "burst", "daq", "exact.npy", *flags) as burst:
                assert burst.end() == 0, burst.output
            assert sensor.end(stop) == 0, sensor.output
        blocks += take(subscription, len(samples) - sum(map(len, blocks)))
        until(lambda: hub.call(lambda: hub.stream_status("daq")).state == "ended")
    assert np.array_equal(joined(blocks), samples)
    assert np.array_equal(np.load(tmp_path / "exact.npy"), samples[-4000:])


def test_mistakes_get_one_line_and_a_failing_exit(tmp_path):
    (tmp_path / "typo.toml").write_text('name = "a"\n[source]\nkind = "simulator"\nsed = 1\n')
    with concentrator() as hub:
        for words, *arguments in [
            ("already in use", *SERVE, "--listen", hub.listen),
            ("missing.wav", "replay", "missing.wav", "--to", hub.listen),
            ("did you mean source.seed", "sensor", "--config", "typo.toml"),
            ("no samples of 'a'", "subscribe", "a", "--from", hub.publish, "--seconds", 0.2),
            ("no sensor named", "tune", "a", "--to", hub.listen, "--latency", 1),
        ]:
            with Command(tmp_path, *arguments) as command:
                assert command.end() == 1
                [line] = command.output.splitlines()
                assert words in line


def test_too_few_file_descriptors_is_said_at_the_start(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    (tmp_path / "fleet.toml").write_text("max_streams = 1000")
    with Command(tmp_path, *SERVE, "--config", "fleet.toml", preexec_fn=limit) as serving:
        assert serving.end() == 1 and "1128 are needed" in serving.output
    with Command(tmp_path, *SERVE, preexec_fn=limit) as serving:
        serving.says(READY)
        assert "room for only 128 sensors" in serving.output


def test_the_demo_measures_every_stream(tmp_path):
    with Command(tmp_path, "demo", "--seconds", 1) as demo:
        assert demo.end() == 0, demo.output
    rows = [line.split() for line in demo.output.splitlines()[-3:]]
    assert [row[0] for row in rows] == ["feeder-1", "feeder-2", "pmu-1"]
    assert all(0 < int(row[-1].rstrip("%")) <= 100 for row in rows)
    assert "Page:" in demo.output
