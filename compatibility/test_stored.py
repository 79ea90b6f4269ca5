"""What a release left on disk opens today: files, archive, spool, keys and settings."""

import json
import shutil
import socket
import time

import numpy as np
import pytest

from compatibility import signals
from compatibility.signals import (
    NS,
    PAST_NS,
    RATE,
    assert_one_sag,
    assert_same_samples,
    assert_within_bounds,
    joined,
)
from compatibility.sites import FEEDERS, PMUS, SIDES, concentrator
from compatibility.versions import in_each
from tests.archive.recordings import has_caught_up
from tests.processes.running import until

_COUNT = 3 * RATE
_WRITTEN = {
    **{
        f"waveform.{end}": "waveform"
        for end in ("cfg", "cff", "csv", "tsv", "parquet", "npy", "wav")
    },
    **{f"counts.{end}": "counts" for end in ("cfg", "wav", "flac")},
    **{f"holed.{end}": "holed" for end in ("cfg", "csv", "parquet")},
    "phasors.parquet": "phasors",
}


def assert_same_reading(by_old, by_today):
    assert_same_samples(by_today, by_old)
    for field in ("start_ns", "rate", "channels"):
        assert by_today[0][field] == by_old[0][field]


@pytest.fixture(scope="module")
def written(versions, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    versions["old"].program(folder, "write", files=_WRITTEN, count=_COUNT).finish()
    return in_each(versions, folder, "read", paths=[*_WRITTEN])


@pytest.mark.parametrize("path", _WRITTEN)
def test_written_files_read_as_they_did(written, path):
    by_old, by_today = (each.reports(path) for each in written)
    assert_same_reading(by_old, by_today)
    true = signals.SIGNALS[_WRITTEN[path]](0, _COUNT)
    np.testing.assert_allclose(joined(by_today), true, atol=1e-3)


@pytest.mark.parametrize("author", SIDES)
def test_an_asbc_file_opens_in_both(versions, author, tmp_path):
    versions["old"].program(tmp_path, "write", files={"a.cfg": "waveform"}, count=_COUNT).finish()
    versions[author].asbc(tmp_path, "encode", "a.cfg", "a.asbc", "--max-error", 0.5).finish()
    versions["today"].asbc(tmp_path, "decode", "a.asbc", "b.cfg").finish()
    paths = ["a.asbc", "b.cfg"]
    by_old, by_today = in_each(versions, tmp_path, "read", paths=paths)
    assert_same_reading(by_old.reports("a.asbc"), by_today.reports("a.asbc"))
    for path in paths:
        blocks = by_today.reports(path)
        assert (blocks[0]["start_ns"], blocks[0]["channels"]) == (PAST_NS, signals.CHANNELS)
        np.testing.assert_allclose(joined(blocks), signals.waveform(0, _COUNT), atol=0.501)


def test_exports_of_an_archive_open(old, today, old_site, tmp_path):
    archive = shutil.copytree(old_site.folder / "archive", tmp_path / "archive")
    exports = {"old.cfg": old, "today.cfg": today}
    for path, version in exports.items():
        version.asbc(tmp_path, "export", "feeder-old", path, "--archive", archive).finish()
    reader = today.program(tmp_path, "read", paths=[*exports]).finish()
    assert_same_reading(*map(reader.reports, exports))
    [sent] = old_site.sensors["old"].reports("sent")
    error = joined(reader.reports("old.cfg")) - signals.waveform(0, sent)
    assert np.sqrt(np.mean(error**2, axis=0)).max() < 0.5


def assert_holds_the_site(reader, site):
    assert {*FEEDERS, *PMUS} <= reader.reports("streams")[0].keys()
    for side, name in zip(SIDES, FEEDERS, strict=True):
        coded, best = reader.reports(f"coded {name}"), reader.reports(f"best {name}")
        assert [assert_within_bounds(coded, site.start_ns)] == site.sensors[side].reports("sent")
        assert_same_samples(coded, site.subscribers["old"].reports(name))
        sag = slice(round(signals.SAG_START * RATE), round(signals.SAG_END * RATE))
        true = signals.waveform(0, len(joined(coded)))
        assert joined(best).shape == true.shape
        np.testing.assert_array_equal(joined(best)[sag], true[sag])
        assert_one_sag(reader.reports(f"events {name}"), site.start_ns)


@pytest.mark.parametrize("serving", SIDES, ids="{} concentrator".format)
def test_an_archive_holds_both_versions_streams(request, release, today, serving, tmp_path):
    site = request.getfixturevalue(f"{serving}_site")
    shutil.copytree(site.folder / "archive", tmp_path / "archive")
    reader = today.program(tmp_path, "read_archive", directory="archive", names=FEEDERS).finish()
    assert_holds_the_site(reader, site)
    listing = today.asbc(tmp_path, "events", "feeder-old", "--archive", "archive", "--json")
    assert_one_sag([*map(json.loads, listing.finish().text().splitlines())], site.start_ns)


def test_an_upgraded_site_keeps_its_archive_and_delivers_its_spool(
    old, today, old_site, keys, tmp_path
):
    shutil.copytree(keys, tmp_path, dirs_exist_ok=True)
    shutil.copytree(old_site.folder / "archive", tmp_path / "archive")
    sensor = {"name": "feeder-cut-off", "key": "sensor.key", "spool": "spool"}
    start_ns, count = (time.time_ns() // NS - 120) * NS, 12 * RATE
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        to = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        old.program(
            tmp_path, "spooling_sensor", to=to, start_ns=start_ns, count=count, **sensor
        ).finish()
    with concentrator(today, old, tmp_path) as site:
        today.program(tmp_path, "resuming_sensor", to=site.listen, **sensor).finish()

    names = [*FEEDERS, sensor["name"]]
    reader = today.program(tmp_path, "read_archive", directory="archive", names=names).finish()
    assert_holds_the_site(reader, old_site)
    assert assert_within_bounds(reader.reports("coded feeder-cut-off"), start_ns) == count
    assert ("lossless", 0) in signals.bounds_of(reader.reports("best feeder-cut-off"))
    assert_one_sag(reader.reports("events feeder-cut-off"), start_ns)


def test_an_archive_gains_trends_and_still_opens_in_the_release(
    old, today, old_site, keys, tmp_path
):
    shutil.copytree(keys, tmp_path, dirs_exist_ok=True)
    archive = shutil.copytree(old_site.folder / "archive", tmp_path / "archive")

    def trend():
        flags = ("--archive", "archive", "--points", 1, "--start", "-1d")
        today.asbc(tmp_path, "trend", "feeder-old", "trend.npy", *flags).finish()
        return np.load(tmp_path / "trend.npy").item()[1:-1]

    from_samples = trend()
    with concentrator(today, old, tmp_path):
        until(lambda: has_caught_up(archive, "feeder-old"))
    np.testing.assert_allclose(trend(), from_samples, rtol=2e-3, equal_nan=False)
    reader = old.program(tmp_path, "read_archive", directory="archive", names=FEEDERS).finish()
    assert_holds_the_site(reader, old_site)


def test_keys_can_still_be_managed(old, today, keys, tmp_path):
    shutil.copytree(keys, tmp_path, dirs_exist_ok=True)

    def listed(version):
        lines = version.asbc(tmp_path, "keys", "list", "keys").finish().text().splitlines()
        return {line.split()[0] for line in lines}

    before = listed(old)
    assert len(before) == 4
    assert listed(today) == before
    today.asbc(tmp_path, "keys", "revoke", "keys", "operator").finish()
    assert before - listed(today) == {json.loads((keys / "operator.key").read_text())["public"]}


def test_settings_files_are_valid_for_the_same_role(old, today, tmp_path):
    files = sorted((old.tree / "configs").glob("*.toml"))
    assert files
    by_old, by_today = (v.asbc(tmp_path, "check", *files).finish().text() for v in (old, today))
    for line in by_old.splitlines():
        assert line in by_today
