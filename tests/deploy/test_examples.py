import contextlib
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas
import pytest

from asbc_stream import Archive, Sensor, TriggerSettings, subscribe_blocking
from asbc_stream.sources import Event, SimulatedPmuSettings, SimulatorSettings, simulate
from tests.processes.running import PATIENCE, concentrator, connected, joined, take, until

ROOT = Path(__file__).parents[2]

# Runs a script where importing the package fails.
WITHOUT_PACKAGE = (
    "import runpy, sys; sys.modules['asbc_stream'] = None; "
    "runpy.run_path(sys.argv.pop(1), run_name='__main__')"
)


@pytest.fixture
def hub(tmp_path):
    with concentrator(archive=str(tmp_path / "archive")) as running:
        yield running


@contextlib.contextmanager
def example(name, *arguments, python=()):
    command = [sys.executable, *python, ROOT / "examples" / f"{name}.py", *arguments]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def output_of(process, status=0):
    output = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == status, output
    return output


def send_once_watched(hub, *blocks):
    with Sensor("feeder-1", hub.listen) as sensor:
        sensor.wait_for_connection(PATIENCE)
        until(lambda: hub.call(lambda: hub.stream_status("feeder-1")).watched)
        for block in blocks:
            sensor.push(block)


@pytest.mark.parametrize("settings", [SimulatorSettings(), SimulatedPmuSettings()])
def test_subscribe_and_plot(hub, tmp_path, settings):
    picture = tmp_path / "plot.png"
    with example("subscribe_and_plot", hub.publish, "feeder-1", picture) as process:
        send_once_watched(hub, simulate(settings).block(0, 2 * round(settings.rate)))
        assert output_of(process).startswith("plotted")
    pixels = matplotlib.image.imread(picture)
    assert (np.ptp(pixels[..., :3], axis=2) > 0.2).sum() > 1000  # only the traces are in colour


def test_a_plain_subscriber_needs_no_package_and_notices_a_gap(hub):
    simulator = simulate(SimulatorSettings())
    python = ("-c", WITHOUT_PACKAGE)
    with example("plain_subscriber", hub.publish, "feeder-1", python=python) as process:
        send_once_watched(hub, simulator.block(0, 480), simulator.block(0, 5280).rows(4800))
        first, *later = (process.stdout.readline() for _ in range(3))
    values = dict(word.split("=") for word in first.split()[1:])
    assert float(values["VA"]) == pytest.approx(230, rel=0.03)
    assert later[0] == "time jumps by 0.9 s\n"


def test_own_daq(hub):
    with connected(subscribe_blocking(hub.publish, "bench-1")) as subscription:
        with example("own_daq", hub.listen, "bench-1", "1") as process:
            assert "sent 6400 samples" in output_of(process)
        samples = joined(take(subscription, 6400))
    angle = 2 * np.pi * 50 * np.arange(6400) / 6400
    error = samples - np.column_stack([325 * np.sin(angle), 14 * np.sin(angle - 0.3)])
    assert (np.sqrt(np.mean(error.reshape(50, 128, 2) ** 2, axis=1)) <= [0.5, 0.05]).all()


def test_event_from_archive(hub, tmp_path):
    archive, out = tmp_path / "archive", tmp_path / "sag.csv"
    source = simulate(SimulatorSettings(events=(Event("sag", at=3),))).block(0, 6 * 4800)
    with Sensor("feeder-1", hub.listen, triggers=TriggerSettings(nominal=230)) as sensor:
        sensor.push(source.rows(0, 2 * 4800))
        assert sensor.flush(PATIENCE)
        with example("event_from_archive", archive, "feeder-1", out) as process:
            assert "no sag" in output_of(process, status=1)
        sensor.push(source.rows(2 * 4800))
        assert sensor.close(PATIENCE)
    with example("event_from_archive", archive, "feeder-1", out) as process:
        assert "exact samples" in output_of(process)
    event = Archive(archive).events("feeder-1", kinds=["sag"])[-1]
    saved = pandas.read_csv(out, index_col="time").to_numpy(np.float32)
    assert np.array_equal(saved, source.between(event.start_ns, event.end_ns).samples)
