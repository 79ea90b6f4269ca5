"""`asbc measure`."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import AsbcWarning, FileError, PhasorMeter, Sensor, Writer, read
from asbc_stream.cli import asbc
from asbc_stream.dates import format_time
from asbc_stream.evaluation.conformance.bench import EPOCH_NS
from tests.meters.test_quality import P, feeder
from tests.processes.running import PATIENCE, concentrator, joined


def measure(*arguments):
    result = CliRunner().invoke(asbc, ["measure", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """With a sag to 60% from 4 s to 4.25 s."""
    block, path = feeder(0, 7), tmp_path_factory.mktemp("measure") / "feeder.asbc"
    block.samples[8000:8500, :3] *= 0.6
    with Writer(path) as writer:
        writer.write(block := replace(block, samples=block.samples.astype(np.float32)))
    return block, path


def test_phasors_to_a_file_are_the_meters_own(recording, tmp_path):
    block, path = recording
    measure("phasors", path, tmp_path / "out.asbc", "--performance", "P", "--per-second", 25)
    [direct] = PhasorMeter("P", 25).push(block)
    np.testing.assert_allclose(joined(read(tmp_path / "out.asbc")), direct.samples, 1e-3, 1e-3)


def test_quality_as_a_table(recording):
    headings, calm, sagging = (
        line.split() for line in measure("quality", recording[1]).splitlines()
    )
    assert headings[:3] == ["TIME", "VA", "rms"]
    assert (float(calm[1]), float(calm[-5])) == pytest.approx((230, P), rel=1e-4)
    assert (float(sagging[2]), sagging[-1]) == (pytest.approx(138, abs=0.1), "1")


def test_events_to_a_table(recording, tmp_path):
    measure("events", recording[1], tmp_path / "out.csv", "--kind", "sag")
    [sag] = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (float(sag["value"]), float(sag["duration"])) == pytest.approx((0.6, 0.25), abs=0.02)


def test_too_short_a_recording_says_so(recording, tmp_path):
    with pytest.raises(FileError, match="whole interval of 60 s"):
        measure("quality", recording[1], tmp_path / "out.csv", "--seconds", 60)
    assert not list(tmp_path.iterdir())


def test_a_range_of_an_archive_that_was_coded_loosely(recording, tmp_path):
    with concentrator(archive=str(tmp_path)) as hub:
        sensor = Sensor("f", hub.listen, in_order=True)
        sensor.push(recording[0])
        assert sensor.close(PATIENCE)
    start, end = (format_time(EPOCH_NS + seconds * 10**9) for seconds in (1, 3))
    flags = "f", "--archive", tmp_path, "--start", start, "--end", end
    with pytest.warns(AsbcWarning, match="too loosely for frequency"):
        assert len(measure("phasors", *flags).splitlines()) == 1 + 100
    with pytest.warns(AsbcWarning, match="too loosely for harmonics"):
        assert len(measure("quality", *flags, "--seconds", 1).splitlines()) == 1 + 2
