import asyncio
import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest

from asbc_stream import AsbcWarning, Block, Channel, FileError, SettingsError
from asbc_stream.archive import Archive, ArchiveWriter
from asbc_stream.archive.runs import Segments
from asbc_stream.archive.trends import chunk, query, upkeep, worker
from asbc_stream.archive.trends.bins import Bins, Layout
from asbc_stream.archive.trends.store import Store, trends_path
from asbc_stream.archive.trends.upkeep import Upkeep
from asbc_stream.concentrator.service import Concentrator
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.demo.history import write_history
from asbc_stream.link.records import Lane
from tests.archive.recordings import RATE, SECOND, T0, has_caught_up, named, records, signal
from tests.processes.running import concentrator, until

pytestmark = pytest.mark.filterwarnings("error::asbc_stream.AsbcWarning")

VOLTS = 10000 / np.sqrt(2)
SAG_NS = T0 + 41_310_000_000  # half a cycle off the grid
YEAR = 365 * 86400 * SECOND


@pytest.fixture(autouse=True)
def stored_bins_from_30_s(monkeypatch):
    monkeypatch.setattr(query, "_NEVER_DECODED_NS", 30 * SECOND)


@pytest.fixture(scope="module")
def made():
    """100 s in groups of 10, with a sag of one cycle to 40%."""
    source = signal(100)
    source.samples[(SAG_NS - T0) * RATE // SECOND :][:16, 0] //= np.int16(5)
    source.samples[(SAG_NS - T0) * RATE // SECOND :][:16, 0] *= np.int16(2)
    pieces = (source.rows(8000 * n, 8000 * (n + 1)) for n in range(10))
    return [records(piece, first=10 * n) for n, piece in enumerate(pieces)]


def write(directory, *groups, **limits):
    with closing(ArchiveWriter(directory, **limits)) as writer:
        writer.append(named("a", [record for group in groups for record in group]))


def update(directory, keep_seconds=None):
    with closing(Upkeep(directory, keep_seconds)) as trends:
        trends.catch_up()


def stored(directory, *span, points=100, **more):
    """The trend, which must come from the stored bins alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Segments, "blocks")
        return Archive(directory).trend("a", *span, points=points, **more)


def decoded(directory, *span, points=100):
    request = query.Request("a", *(span or (None, None)), points, None)
    return query._Query(directory, request, None).answer()


def assert_agree(trend, truth):
    assert trend.channels == truth.channels and np.array_equal(trend.times_ns, truth.times_ns)
    assert not (trend.low > truth.low + 1e-7 * np.abs(truth.low)).any()
    assert not (trend.high < truth.high - 1e-7 * np.abs(truth.high)).any()
    for part in ("low", "mean", "high", "coverage", "exact"):
        np.testing.assert_allclose(getattr(trend, part), getattr(truth, part), rtol=1e-3)


def assert_right_before_and_after_upkeep(directory, *span):
    truth = decoded(directory, *span)
    assert_agree(Archive(directory).trend("a", *span, points=100), truth)
    update(directory)
    assert_agree(stored(directory, *span), truth)
    return truth


def test_a_one_cycle_sag_shows_at_every_zoom_and_only_where_it_is(tmp_path, made):
    write(tmp_path, *made)
    update(tmp_path)
    for span_ns in (SECOND // 10, SECOND, 19 * SECOND, 60 * SECOND, 86400 * SECOND, 40 * YEAR):
        trend = Archive(tmp_path).trend("a", SAG_NS - span_ns // 3, SAG_NS + span_ns)
        assert [channel.name for channel in trend.channels] == ["Va", "Ia", "FREQ"]
        assert len(trend.times_ns) <= 1000 and (np.diff(trend.times_ns) > 0).all()
        at = np.nanargmin(trend.low[:, 0])
        assert trend.low[at, 0] == pytest.approx(0.4 * VOLTS, abs=20)
        assert trend.times_ns[at] - SECOND // 50 < SAG_NS < trend.times_ns[at + 1] + SECOND // 50
        assert (trend.low[:, 0] < 0.99 * VOLTS).sum() <= 2
        assert np.nanmax(trend.high[:, 0]) == pytest.approx(VOLTS, abs=20)
        assert np.nanmean(trend.mean[:, 2]) == pytest.approx(50.02, abs=0.003)


def test_short_ranges_have_a_point_for_each_cycle(tmp_path, made):
    write(tmp_path, made[0])
    archive = Archive(tmp_path)
    trend = archive.trend("a")
    assert np.array_equal(trend.times_ns, T0 + np.arange(500) * SECOND // 50)
    cycles = np.concatenate([b.samples for b in archive.read("a")]).reshape(500, 16, 2) * 1.0
    np.testing.assert_allclose(trend.mean[:, :2], np.sqrt((cycles**2).mean(axis=1)), rtol=5e-4)
    assert (trend.coverage == 1).all()
    inside = archive.trend("a", T0 + 21_000_000, T0 + 22_000_000)
    assert inside.times_ns.tolist() == [T0 + 20_000_000] and inside.mean[0, 0] > 7000
    assert archive.trend("a", T0, T0).low.shape == (0, 3)
    assert np.isnan(archive.trend("a", T0 - SECOND, T0, points=7).low).all()


def test_any_range_agrees_with_the_samples(tmp_path, made):
    write(tmp_path, *made[:3], *made[4:])
    update(tmp_path)
    rng = np.random.default_rng(0)
    for most_ns, points in ((40 * SECOND, 1000), (10**13, 30), (10**15, 1), (YEAR, 1000)):
        span = T0 + int(rng.integers(30 * SECOND)), T0 + 60 * SECOND + int(rng.integers(most_ns))
        truth = decoded(tmp_path, *span, points=points)
        assert_agree(Archive(tmp_path).trend("a", *span, points=points), truth)


def test_gaps_stay_gaps_until_late_backlog_fills_them(tmp_path, made):
    write(tmp_path, *made[:4], *made[6:])
    trend = assert_right_before_and_after_upkeep(tmp_path)
    assert np.flatnonzero(np.isnan(trend.low[:, 0])).tolist() == list(range(40, 60))
    assert stored(tmp_path, points=1).coverage.tolist() == [pytest.approx(0.8)]
    write(tmp_path, *made[4:6])
    trend = assert_right_before_and_after_upkeep(tmp_path)
    assert np.isfinite(trend.low).all() and trend.low[41, 0] < VOLTS / 2


def test_trends_are_right_while_the_archive_is_written(tmp_path, made):
    with closing(ArchiveWriter(tmp_path)) as writer, closing(Upkeep(tmp_path)) as trends:
        writer.append(named("a", [record for group in made[:4] for record in group]))
        later = iter(made[4:])
        for step in (writer._save, trends.catch_up, list, writer._save, trends.catch_up):
            step()
            writer.append(named("a", next(later)))
            assert_agree(Archive(tmp_path).trend("a", points=100), decoded(tmp_path))


def test_a_time_recorded_again_replaces_the_first(tmp_path, made):
    write(tmp_path, *made[:6])
    update(tmp_path)
    write(tmp_path, records(signal(10, T0 + 40 * SECOND), session=2))
    assert assert_right_before_and_after_upkeep(tmp_path).low[:, 0].min() > 0.9 * VOLTS


def test_bursts_show_as_exact(tmp_path, made):
    write(tmp_path, *made[:4], records(signal(40).rows(8000, 9200), lane=Lane.EXACT))
    exact = assert_right_before_and_after_upkeep(tmp_path).exact
    assert exact[9:13] == pytest.approx([0, 1, 0.5, 0])


def test_channels_that_change_keep_their_own_columns(tmp_path, made):
    later = signal(20, T0 + 20_500_000_000)
    later = replace(later, channels=(Channel("Vb", "V"), Channel("Va", "V")))
    write(tmp_path, *made[:2], records(later, session=2))
    trend = assert_right_before_and_after_upkeep(tmp_path, T0, T0 + 41 * SECOND)
    assert [channel.name for channel in trend.channels] == ["Va", "Ia", "FREQ", "Vb"]
    assert trend.mean[[5, 30], 0] == pytest.approx([VOLTS, 0.3 * VOLTS], abs=20)
    assert np.isnan(trend.mean[[30, 5], [1, 3]]).all()
    chosen = stored(tmp_path, T0, T0 + 41 * SECOND, channels=["FREQ", "V*"])
    np.testing.assert_allclose(chosen.mean, trend.mean[:, [2, 0, 3]], rtol=1e-3)


def test_phasors_give_their_magnitude_and_other_channels_their_value(tmp_path):
    samples = np.ones((1800, 3)) * [200e3 * np.exp(0.7j), 59.987, 0]
    samples[700] = [90e3j, 59.9, 0x8001]
    samples[900:930, 0] = np.nan
    channels = (Channel("V1", "V", "phasor"), Channel("F", "Hz", "frequency"))
    block = Block(samples, T0, 30, (*channels, Channel("STAT", kind="status")), 0)
    write(tmp_path, records(block, lane=Lane.EXACT))
    assert_right_before_and_after_upkeep(tmp_path)
    trend = stored(tmp_path)
    assert trend.low[23] == pytest.approx([90e3, 59.9, 0], rel=5e-4)
    assert abs(trend.low[23, 1] - 59.9) < 0.001 and trend.high[23, 2] == 0x8001
    assert np.isnan(trend.mean[30]).tolist() == [True, False, False]


@pytest.mark.parametrize("period", [3, 600])
def test_a_slow_stream_shows_no_false_gap(tmp_path, period):
    start_ns = T0 - T0 % (600 * SECOND)
    values = 230.0 + np.arange(400)[:, None] % 7
    block = Block(values, start_ns, 1 / period, (Channel("VA rms", "V"),), 0)
    write(tmp_path, records(block, lane=Lane.EXACT, latency=10))
    update(tmp_path)
    for points in (1000, 333):
        trend = stored(tmp_path, points=points)
        assert (trend.coverage == 1).all() and len(trend.low) == min(points, 400)
    assert np.array_equal(stored(tmp_path, points=400).mean, values)
    assert np.array_equal(stored(tmp_path, points=400).times_ns, block.times_ns())


def expire_first_segment(directory, hours=2):
    os.utime(min(directory.glob("*.seg")), (time.time() - 3600 * hours,) * 2)


def test_trends_expire_with_their_samples(tmp_path, made):
    write(tmp_path, *made[:4], made[4][:5])
    write(tmp_path, made[4][5:], *made[5:])
    update(tmp_path)
    expire_first_segment(tmp_path)
    write(tmp_path, max_age_seconds=3600)
    trend = assert_right_before_and_after_upkeep(tmp_path, T0, T0 + 100 * SECOND)
    assert np.isnan(trend.low[:50]).all() and np.isfinite(trend.low[50:]).all()


def test_trends_can_outlive_their_samples_for_a_time(tmp_path, made):
    write(tmp_path, *made[:5])
    write(tmp_path, *made[5:])
    expire_first_segment(tmp_path)
    update(tmp_path, keep_seconds=86400)
    before = stored(tmp_path)
    write(tmp_path, max_age_seconds=3600)
    assert Archive(tmp_path).stream("a").start_ns == T0 + 50 * SECOND
    assert_agree(stored(tmp_path), before)
    update(tmp_path, keep_seconds=86400)
    assert_agree(stored(tmp_path), before)
    assert stored(tmp_path, SAG_NS, SAG_NS + 1000).low[0, 0] < VOLTS / 2
    assert stored(tmp_path, T0 - SECOND, T0 + 2 * SECOND).coverage.tolist() == [0, 1, 1]
    update(tmp_path, keep_seconds=3600)
    assert stored(tmp_path).times_ns[0] == T0 + 50 * SECOND


def test_a_rebuilt_index_hides_nothing_from_the_trends(tmp_path, made):
    with closing(ArchiveWriter(tmp_path)) as writer:
        writer.append(named("a", [record for group in made[:4] for record in group]))
        writer._save()
        update(tmp_path)
        writer.append(named("a", made[4]))
    (tmp_path / "index.sqlite").unlink()
    write(tmp_path)
    assert assert_right_before_and_after_upkeep(tmp_path).low[41, 0] < VOLTS / 2


def test_a_read_only_archive_of_release_1_gives_a_trend_and_can_gain_stored_ones(tmp_path):
    golden = os.path.join(os.path.dirname(__file__), "golden", "archive")
    copy = shutil.copytree(golden, tmp_path / "archive")
    files = {path: path.read_bytes() for path in copy.iterdir()}
    span = T0, T0 + 40 * SECOND
    trend = Archive(copy).trend("feeder/1", *span)
    assert np.flatnonzero(trend.coverage).tolist() == [0, 2, 4]
    assert files == {path: path.read_bytes() for path in copy.iterdir()}
    update(copy)
    assert_agree(Archive(copy).trend("feeder/1", *span), trend)


class RestedError(Exception):
    pass


def rest(_):
    raise RestedError


@pytest.mark.parametrize("harm", ["file", "chunk"])
def test_damaged_trends_are_passed_over_and_rebuilt(tmp_path, made, harm):
    write(tmp_path, *made[:4])
    update(tmp_path)
    if harm == "file":
        trends_path(tmp_path).write_bytes(b"no database" * 999)
    else:
        with closing(sqlite3.connect(trends_path(tmp_path))) as database, database:
            database.execute("UPDATE chunks SET data = substr(data, 1, 40)")
    write(tmp_path, made[4])
    with pytest.warns(AsbcWarning, match="reading the samples instead"):
        assert_agree(Archive(tmp_path).trend("a", points=100), decoded(tmp_path))
    said = []
    worker.keep(tmp_path, None, rest, said.append)
    assert "rebuilding" in said[0]
    with pytest.raises(RestedError):
        worker.keep(tmp_path, None, rest, said.append)
    assert_agree(stored(tmp_path), decoded(tmp_path))


def test_the_worker_notices_that_its_file_was_deleted(tmp_path, made):
    write(tmp_path, *made[:4])
    said = []
    worker.keep(tmp_path, None, lambda _: shutil.rmtree(tmp_path / "trends"), said.append)
    assert "deleted" in said[0]
    assert_right_before_and_after_upkeep(tmp_path)


def test_rounding_never_narrows_the_extremes():
    rng = np.random.default_rng(0)
    values = np.sort(rng.normal(size=(3, 4, 200)) * 10.0 ** rng.integers(-300, 300, (4, 200)), 0)
    values[:, 0, :9], weights = 0, rng.integers(0, 3, (4, 200)) / 2
    values[:, weights == 0] = np.nan
    layout = Layout(tuple(Channel(f"c{n}") for n in range(4)), 1)
    keys = np.sort(rng.choice(256, 200, replace=False)) * SECOND
    bins = Bins(layout, np.full(4, 11), keys, values, weights, np.ones((2, 200)))
    back = chunk.Chunk(chunk.pack(bins, 0, SECOND), layout, 0, SECOND).bins()
    assert np.array_equal(back.keys, keys) and np.array_equal(back.weights, weights)
    assert not (back.values[0] > values[0]).any() and not (back.values[2] < values[2]).any()
    np.testing.assert_allclose(back.values, values, rtol=2**-11)


def test_mistakes_are_named(tmp_path, made):
    write(tmp_path, made[0])
    with pytest.raises(FileError, match="no stream named 'b'"):
        Archive(tmp_path).trend("b")
    for arguments, cause in (
        ({"points": 0}, "points must be"),
        ({"points": 2.5}, "points must be"),
        ({"start_ns": T0 + 1, "end_ns": T0}, "ends before it starts"),
        ({"channels": ["Vx"]}, "no channel is called 'Vx'"),
    ):
        with pytest.raises(SettingsError, match=cause):
            Archive(tmp_path).trend("a", **arguments)


def test_a_tight_bound_keeps_more_digits(tmp_path):
    write(tmp_path, records(signal(40), lane=Lane.EXACT))
    update(tmp_path)
    np.testing.assert_allclose(stored(tmp_path).low, decoded(tmp_path).low, rtol=2**-16)


def test_a_stream_that_began_in_1970_is_not_searched_hour_by_hour(tmp_path, made, monkeypatch):
    write(tmp_path, records(signal(2, 0), session=2), made[4])
    looks, look = [], query.look
    monkeypatch.setattr(query, "look", lambda *a, **k: looks.append(a) or look(*a, **k))
    trend = Archive(tmp_path).trend("a")
    assert np.flatnonzero(trend.coverage).tolist() == [0, 999] and len(looks) < 10


def test_generated_history_has_the_trends_of_its_frames(tmp_path):
    sag_ns = write_history(tmp_path, "a", T0, days=600 / 86400)
    trend, truth = stored(tmp_path), decoded(tmp_path)
    np.testing.assert_allclose(trend.low, truth.low, rtol=2e-3)
    at = trend.low[:, 0].argmin()
    assert trend.times_ns[at] <= sag_ns < trend.times_ns[at + 1] and trend.low[at, 0] < 100


@pytest.mark.slow
def test_a_concentrator_keeps_trends_in_a_child_that_it_starts_again(tmp_path, made, monkeypatch):
    write(tmp_path, *made)
    children, start = [], asyncio.create_subprocess_exec

    async def noted(*arguments, **keywords):
        children.append(await start(*arguments, **keywords))
        return children[-1]

    async def awaited(condition):
        while not condition():
            await asyncio.sleep(0.1)

    async def run():
        ports = dict.fromkeys(["listen", "publish"], "tcp://127.0.0.1:0")
        async with Concentrator(ConcentratorSettings(archive=str(tmp_path), **ports)):
            await awaited(lambda: children)
            children[0].kill()
            await awaited(lambda: has_caught_up(tmp_path, "a"))
            assert os.getpriority(os.PRIO_PROCESS, children[1].pid) >= 10

    monkeypatch.setattr(asyncio, "create_subprocess_exec", noted)
    asyncio.run(asyncio.wait_for(run(), 300))
    assert all(child.returncode is not None for child in children)
    assert sorted(path.name for path in (tmp_path / "trends").iterdir()) == [
        "lock",
        "trends.sqlite",
    ]
    assert_agree(stored(tmp_path), decoded(tmp_path))


@pytest.mark.slow
def test_a_concentrator_keeps_trends_for_trend_days(tmp_path, made, monkeypatch):
    monkeypatch.setattr("asbc_stream.archive.batcher._IDLE_SECONDS", 0)
    write(tmp_path, *made)
    truth, settings = decoded(tmp_path), {"archive": str(tmp_path), "trend_days": 30}
    with concentrator(**settings):
        until(lambda: has_caught_up(tmp_path, "a"))
    for path in tmp_path.glob("*.seg"):
        os.utime(path, (time.time() - 2 * 86400,) * 2)
    with concentrator(**settings, archive_days=1):

        def noted():
            with suppress(FileError), closing(Store(tmp_path, writable=False)) as store:
                return store.expired(time.time())

        until(noted)
    assert not Archive(tmp_path).streams()
    assert_agree(stored(tmp_path), truth)


@pytest.mark.parametrize(
    ("dtype", "rate", "line", "kind", "level"),
    [
        ("f8", 400, 50, "analog", 1e200),
        ("f4", 200, 50, "analog", 0),
        ("f4", 400, 50, "analog", np.inf),
        ("u1", 400, 60, "status", 1),
        ("i8", 100, 50, "analog", -5),
        ("c8", 400, 50, "phasor", 1j),
        ("f4", 0.7, 0, "angle", -170),
    ],
)
def test_odd_streams_have_trends_too(tmp_path, dtype, rate, line, kind, level):
    samples = np.full((round(31 * rate), 2), level, dtype)
    block = Block(samples, -15_300_000_007, rate, (Channel("x", kind=kind),) * 2, line)
    write(tmp_path, records(block, lane=Lane.EXACT, latency=10))
    update(tmp_path)
    trend = Archive(tmp_path).trend("a")
    assert_agree(trend, decoded(tmp_path, points=1000))
    expected = np.nan if abs(level) > 1e100 else abs(level) if kind == "phasor" else level
    np.testing.assert_allclose(trend.mean[1:-1, :2], expected, rtol=1e-3)


def test_points_that_cut_through_cycles_show_no_gap(tmp_path, made):
    write(tmp_path, made[0])
    assert (Archive(tmp_path).trend("a", T0, T0 + 9_997_000_000, 250).coverage == 1).all()


def test_a_stream_that_cannot_be_read_does_not_stop_the_others(tmp_path, made, monkeypatch):
    with closing(ArchiveWriter(tmp_path)) as writer:
        writer.append([(name, r) for name in ("A", "a") for group in made[:4] for r in group])
    measured = upkeep.measured
    monkeypatch.setattr(upkeep, "measured", lambda n, *more: measured(n, *more[n == "A" :]))
    with pytest.warns(AsbcWarning, match="passing over 'A'"):
        update(tmp_path)
    assert np.isfinite(stored(tmp_path).low).all()
