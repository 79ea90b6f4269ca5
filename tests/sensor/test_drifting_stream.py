"""A drifting, jittering DAQ loses nothing on its way to a subscriber, the archive and a file."""

import warnings

import numpy as np
import pytest

from asbc_stream import Archive, AsbcWarning, Sensor, Writer, read, subscribe_blocking
from tests.processes.running import concentrator, connected, joined, take
from tests.sensor.daq import T0

RATE, SIZE = 12800, 256


@pytest.mark.parametrize(("ppm", "jitter"), [(100, 0), (-100, 0), (300, 2e-4)])
def test_every_sample_arrives_with_no_gap(tmp_path, ppm, jitter):
    numbers = np.arange(5 * RATE, dtype=np.int32)[:, None]
    times = numbers[:, 0] / (RATE * (1 + ppm * 1e-6))
    stamps = times[::SIZE] + np.random.default_rng(0).uniform(0, jitter, len(times) // SIZE)
    options = {"rate": RATE, "line_frequency": 50, "lossless": True}
    with (
        concentrator(archive=str(tmp_path / "archive")) as hub,
        connected(subscribe_blocking(hub.publish, "a")) as subscription,
    ):
        with Sensor("a", hub.listen, **options) as sensor:
            for part, stamp in zip(np.split(numbers, len(stamps)), stamps, strict=True):
                sensor.push(part, T0 + round(stamp * 1e9))
        live = take(subscription, len(numbers))
    archive = Archive(tmp_path / "archive")
    stored = list(archive.read("a"))
    assert len({block.rate for block in stored}) > 1
    assert not archive.gaps("a") and not archive.events("a")
    copies = [live, stored]
    for name in ("out.cfg", "out.csv", "out.asbc"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AsbcWarning)
            with Writer(tmp_path / name) as writer:
                for block in stored:
                    writer.write(block)
        assert len([path for path in writer.paths if path.suffix != ".dat"]) == 1
        copies.append(list(read(tmp_path / name)))
    for blocks in copies:
        assert np.array_equal(joined(blocks), numbers) and not any(b.gaps for b in blocks)
        given = np.concatenate([block.times_ns() - T0 for block in blocks]) / 1e9
        assert np.abs(given - times).max() < 2 * jitter + 1 / RATE
