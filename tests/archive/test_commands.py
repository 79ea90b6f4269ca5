import json
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import AsbcError, read
from asbc_stream.cli import asbc
from asbc_stream.concentrator.archive import ArchiveWriter
from asbc_stream.link.records import Lane
from tests.archive.recordings import SECOND, T0, event_record, joined, named, records, signal

SOURCE = signal(6)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command on an archive that is still open for writing."""
    monkeypatch.chdir(tmp_path)
    made = records([SOURCE.rows(0, 2400), SOURCE.rows(3200)])
    made += records(SOURCE.rows(800, 1600), lane=Lane.EXACT)
    made.append(event_record(0, "sag", T0 + SECOND, T0 + 2 * SECOND, channel="V\x1b[2J", value=0.5))
    made.append(event_record(1, "gap", T0 + 3 * SECOND, T0 + 4 * SECOND, detail="spool full"))
    with closing(ArchiveWriter("archive")) as writer:
        writer.append(named("a", made))
        yield lambda line: CliRunner().invoke(asbc, [*line.split(), "--archive", "archive"])


@pytest.mark.filterwarnings("ignore:.*NPY keeps no names")
def test_export_gives_the_range_and_prefers_exact_samples(run):
    result = run("export a got.npy --start 2023-11-14T22:13:21Z --end 1700000002")
    assert "800 samples (800 exact)" in result.output
    assert np.array_equal(np.load("got.npy"), SOURCE.samples[800:1600])


def test_export_tells_of_gaps(run):
    result = run("export a got.csv")
    assert "22:13:23Z to 2023-11-14T22:13:24Z: spool full" in result.stderr
    got = joined(read("got.csv"))
    assert np.isfinite(got[:, 0]).sum() == 4000


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("export a got.csv --end 2020-01-01", "it runs from 2023-11-14T22:13:20Z"),
        ("export b got.csv", "no stream named 'b'"),
        ("export a got.xyz", "xyz"),
    ],
)
def test_a_failed_export_names_the_cause_and_leaves_no_file(run, tmp_path, line, cause):
    problem = run(line).exception
    assert isinstance(problem, AsbcError) and cause in str(problem)
    assert [path.name for path in tmp_path.iterdir()] == ["archive"]


def test_events_as_a_table_and_as_json(run):
    _, sag, gap = run("events").output.splitlines()
    assert sag.split() == ["2023-11-14T22:13:21Z", "a", "sag", r"V\x1b[2J"]
    assert gap.endswith("spool full; 1 s")
    event = json.loads(run("events a --kind sag --json").output)
    assert (event["time_ns"], event["value"]) == (T0 + SECOND, 0.5)
