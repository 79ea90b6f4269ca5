import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import AsbcError, Channel, read
from asbc_stream.archive import ArchiveWriter
from asbc_stream.cli import asbc
from asbc_stream.dates import parse_time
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
        ("trend a got.wav", "must be one of .csv"),
        ("trend a got.csv --start 2030-01-01", "it runs from 2023-11-14T22:13:20Z"),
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


def test_a_mistyped_name_or_kind_does_not_pass_for_a_quiet_grid(run):
    assert run("events a --kind swell").stderr == "no events\n"
    assert "no stream named 'nobody'" in run("events nobody").stderr
    assert "kind 'dip': try sag, swell" in run("events a --kind dip").stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--start 1700000003.5", "23.500Z to 2023-11-14T22:13:24Z: spool full"),
        ("--end 1700000003.5", "23Z to 2023-11-14T22:13:23.500Z: spool full"),
        ("--start 1700000005 --end 1700000009", "29Z: after the archive's last sample"),
    ],
)
def test_export_tells_of_a_gap_at_either_end(run, flags, said):
    result = run(f"export a got.csv {flags}")
    assert said in result.stderr and "with 1 gap" in result.stdout


def test_a_range_that_ends_between_samples_has_no_gap(run):
    assert "no gaps" in run("export a got.csv --start 1700000000.0001 --end 1700000001.0001").stdout


def test_export_gives_each_stream_of_a_pattern_a_file(run, tmp_path):
    with closing(ArchiveWriter("fleet")) as writer:
        for name in ("bay/1", "bay_1", "bay/../2", "other"):
            writer.append(named(name, records(SOURCE.rows(0, 800))))
        writer.append(named("bay-late", records(SOURCE.rows(4000))))
    line = "export bay* got.csv --archive fleet --channels I* --end 2023-11-14T23:13:21+01:00"
    result = CliRunner().invoke(asbc, line.split())
    assert "'bay-late' has no samples in that range" in result.stderr
    files = sorted(tmp_path.glob("got*"))
    assert [f.name for f in files] == ["got-bay_1.csv", "got-bay_1_.csv", "got-bay____2.csv"]
    assert [channel.name for channel in next(iter(read(files[0]))).channels] == ["Ia"]
    assert "no stream named 'x*'" in str(run("export a x* got.csv").exception)


def test_export_never_puts_a_stream_over_the_second_file_of_another(run, tmp_path):
    with closing(ArchiveWriter("fleet")) as writer:
        writer.append(named("bay", records(signal(1))))
        rewired = replace(signal(1, T0 + SECOND), channels=(Channel("Vb"), Channel("Ib")))
        writer.append(named("bay", records(rewired, session=2)))
        writer.append(named("bay-2", records(signal(1))))
    CliRunner().invoke(asbc, ["export", "bay*", "got.csv", "--archive", "fleet"])
    files = sorted(file.name for file in tmp_path.glob("got*.csv"))
    assert files == ["got-bay-2.csv", "got-bay-2_.csv", "got-bay.csv"]


@pytest.mark.parametrize("suffix", ["csv", "npy", "parquet"])
def test_trend_is_a_table_with_empty_cells_for_gaps(run, suffix):
    pandas = pytest.importorskip("pandas")
    result = run(f"trend a got.{suffix} --points 6 --channels Va,FREQ")
    assert "6 points from 2023-11-14T22:13:20Z" in result.output and "1 of them" in result.output
    load = {"csv": pandas.read_csv, "npy": np.load, "parquet": pandas.read_parquet}[suffix]
    table = pandas.DataFrame(load(f"got.{suffix}"))
    assert list(table)[:5] == ["time", "Va low [V]", "Va mean [V]", "Va high [V]", "FREQ low [Hz]"]
    assert table["Va low [V]"].isna().tolist() == [False] * 3 + [True] + [False] * 2
    assert table["Va mean [V]"][0] == pytest.approx(7071, abs=20)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2025-03-01 13:00 Europe/Berlin", "2025-03-01T12:00Z"),
        ("2025-07-01T08:00:00.5[America/New_York]", "2025-07-01T12:00:00.5Z"),
        ("2025-07-01 Asia/Kolkata", "2025-06-30T18:30Z"),
        ("2025-10-26T02:30+01:00[Europe/Berlin]", "2025-10-26T01:30Z"),
        ("2025-10-26 02:30 Europe/Berlin", "twice"),
        ("2025-03-30 02:30 Europe/Berlin", "never"),
        ("2025-03-30 02:30 Europe/Atlantis", "no time zone"),
    ],
)
def test_a_time_may_name_its_zone(text, meaning):
    if meaning[0].isdigit():
        assert parse_time(text) == parse_time(meaning)
    else:
        with pytest.raises(AsbcError, match=meaning):
            parse_time(text)
