import random
from contextlib import closing
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np
import pytest

from asbc_stream import AsbcWarning, FileError, Gap, SettingsError
from asbc_stream.archive import Archive, ArchiveWriter, reader
from asbc_stream.archive.database import sqlite_uri
from asbc_stream.link.records import Lane
from tests.archive.recordings import (
    RATE,
    SECOND,
    T0,
    event_record,
    joined,
    named,
    opaque,
    records,
    signal,
    within_bound,
)

pytestmark = pytest.mark.filterwarnings("error::asbc_stream.AsbcWarning")


@pytest.fixture(scope="module")
def source():
    return signal(45)


@pytest.fixture(scope="module")
def live(source):
    return records(source)


@pytest.fixture(params=["while writing", "closed"])
def store(request, tmp_path):
    """Stores batches, and returns the archive with its index behind or up to date."""
    writer = ArchiveWriter(tmp_path)

    def store(*batches, name="a"):
        for batch in batches:
            writer.append(named(name, batch))
        if request.param == "closed":
            writer.close()
        return Archive(tmp_path)

    yield store
    writer.close()


def groups(made):
    starts = [at for at, record in enumerate(made) if record.key]
    return [made[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]


def test_any_range_gives_just_its_samples(store, source, live):
    archive = store(*([record] for record in live))
    assert archive.streams() == [("a", T0, source.end_ns)]
    whole = joined(archive.read("a"))
    rng = random.Random(1)
    for _ in range(12):
        first, stop = sorted(rng.sample(range(len(source)), 2))
        part = source.rows(first, stop)
        blocks = list(archive.read("a", part.start_ns, part.end_ns))
        assert blocks[0].start_ns == part.start_ns
        assert np.array_equal(joined(blocks), whole[first:stop])
        assert within_bound(blocks, source) and not any(block.gaps for block in blocks)
    assert archive.gaps("a") == []
    assert list(archive.read("a", source.end_ns)) == list(archive.read("a", T0, T0)) == []


def test_backlog_and_repeats_are_stored_once_and_read_in_order(store, source, live):
    g = groups(live)
    archive = store(g[3][:2], g[0], g[3] + g[1][:3] + g[3], *g[4:], g[1], g[2], live)
    assert list(archive._records("a")) == live
    assert len(joined(archive.read("a"))) == len(source)


def test_holes_are_gaps_with_the_reason_that_the_sensor_gave(store, live):
    g = groups(live)
    middle_ns = g[2][0].start_ns
    # The notice also covers frames that did arrive.
    notice = event_record(0, "gap", T0, middle_ns, detail="spool full")
    archive = store(g[0], *g[3:], [notice])
    expected = [
        Gap(g[1][0].start_ns, middle_ns, "spool full"),
        Gap(middle_ns, g[3][0].start_ns, "not received"),
    ]
    assert archive.gaps("a") == expected
    assert [gap for block in archive.read("a") for gap in block.gaps] == expected
    inside = (middle_ns + SECOND, middle_ns + 2 * SECOND)
    assert archive.gaps("a", *inside) == [Gap(*inside, "not received")]


def test_a_loss_before_the_first_sample_is_a_gap(store, live):
    archive = store(live, [event_record(0, "gap", T0 - SECOND, T0, detail="spool full")])
    assert archive.gaps("a") == [Gap(T0 - SECOND, T0, "spool full")]


@pytest.mark.parametrize("skew_ns", [0, 1, -1, 200_000, -200_000])
def test_exact_samples_take_the_place_of_coded_ones(store, source, live, skew_ns):
    spans = [(4001, 6003), (5000, 7777), (7777, 8000), (20_000, 20_001)]
    bursts = []
    for at, (first, stop) in enumerate(spans):
        start_ns = source.rows(first).start_ns + skew_ns * (at % 2)
        part = type(source)(source.samples[first:stop], start_ns, RATE, source.channels, 50)
        bursts += records(part, lane=Lane.EXACT, first=len(bursts))
    archive = store(bursts, live)
    blocks = list(archive.read("a"))
    got = joined(blocks)
    assert len(got) == len(source) and not any(block.gaps for block in blocks)
    for first, stop in spans:
        assert np.array_equal(got[first:stop], source.samples[first:stop])
    coded = list(archive.read("a", exact=False))
    assert np.array_equal(got[8000:20_000], joined(coded)[8000:20_000])
    assert {bound.kind for block in coded for bound in block.bounds} == {"rmse"}


def test_a_stream_of_bursts_alone(store, source):
    first, second = source.rows(0, 800), source.rows(8000, 8800)
    archive = store(records([first, second], lane=Lane.EXACT))
    assert np.array_equal(joined(archive.read("a")), joined([first, second]))
    assert archive.gaps("a") == [Gap(first.end_ns, second.start_ns, "not received")]


def test_where_recordings_overlap_either_can_be_had(store):
    early, late = signal(4), signal(4, T0 + 2 * SECOND + 5_000_000, seed=1)
    archive = store(records(early), records(late, session=2))
    for overlap, winner in (("last", late), ("first", early)):
        with pytest.warns(AsbcWarning, match="more than once for 1.995 s"):
            blocks = list(archive.read("a", overlap=overlap))
        assert len(joined(blocks)) == 6 * RATE + 4
        assert within_bound([b for b in blocks if b.start_ns >= winner.start_ns
                             and b.end_ns <= winner.end_ns], winner)  # fmt: skip


def test_events_are_listed_once_and_filtered(store):
    made = [event_record(n, kind, T0 + n, T0 + 9) for n, kind in enumerate(["sag", "gap", "sag"])]
    archive = store(made[::-1], made)
    assert [(e.kind, e.stream, e.time_ns - T0) for e in archive.events()] == [
        ("sag", "a", 0),
        ("gap", "a", 1),
        ("sag", "a", 2),
    ]
    assert [e.time_ns - T0 for e in archive.events("a", kinds=["sag"], limit=1)] == [2]
    assert len(archive.events("a", T0 + 1, T0 + 2)) == 1
    assert archive.events("b") == []


@pytest.mark.parametrize("name", ["../../up", "/root", "a'; DROP TABLE tracks;--", "%", "Фидер"])
def test_a_name_is_only_a_name(store, live, tmp_path, name):
    archive = store(live[:2], name=name)
    assert [stream.name for stream in archive.streams()] == [name]
    assert len(list(archive.read(name))) == 2
    assert all(
        path.suffix == ".seg" or path.name.startswith(("index.sqlite", "lock"))
        for path in tmp_path.iterdir()
    )


def test_mistakes_are_named(store, live, tmp_path):
    archive = store(live[:1], name="feeder-1")
    with pytest.raises(FileError, match="no stream named 'feeder1'; it has 'feeder-1'"):
        archive.read("feeder1")
    with pytest.raises(SettingsError, match="ends before it starts"):
        archive.read("feeder-1", T0 + 1, T0)
    with pytest.raises(FileError, match="no such directory"):
        Archive(tmp_path / "nowhere")
    (tmp_path / "empty").mkdir()
    with pytest.raises(FileError, match="holds no archive"):
        Archive(tmp_path / "empty")


@pytest.mark.parametrize("session", [1, 2])
def test_a_burst_stays_with_the_recording_that_it_was_cut_from(store, session):
    """In one session, the clock stepped back."""
    early = signal(4)
    late = replace(early, samples=-early.samples)
    first, bursts = records(early), records(early.rows(800, 1600), lane=Lane.EXACT)
    second = records(late, session, first=len(first))
    second += records(late.rows(1200, 2000), session, Lane.EXACT, first=len(bursts))
    archive = store(first + bursts, second)
    for overlap, winner, exact in (("last", late, 1200), ("first", early, 800)):
        with pytest.warns(AsbcWarning, match="more than once for 4 s"):
            blocks = list(archive.read("a", overlap=overlap))
        assert len(joined(blocks)) == len(winner) and within_bound(blocks, winner)
        lossless = [block for block in blocks if block.bounds[0].kind == "lossless"]
        assert np.array_equal(joined(lossless), winner.samples[exact : exact + 800])


def test_stamps_that_slip_back_a_little_lose_no_sample(store, source):
    parts = [source.rows(800 * n, 800 * (n + 1)) for n in range(5)]
    parts = [replace(p, start_ns=p.start_ns - 2_000_000 * n) for n, p in enumerate(parts)]
    blocks = list(store(records(parts)).read("a"))
    assert len(joined(blocks)) == 4000 and not any(block.gaps for block in blocks)


def test_a_faster_rate_that_follows_a_slow_sample_at_once_loses_no_sample(store):
    slow = replace(signal(2, rate=25), line_frequency=0)
    fast = signal(1, start_ns=slow.end_ns - SECOND // 25 + SECOND // 800)
    first = records(slow)
    blocks = list(store(first + records(fast, first=len(first))).read("a"))
    assert len(joined(blocks)) == 850 and not any(block.gaps for block in blocks)


def test_what_expires_during_a_read_is_not_called_damaged(tmp_path, live):
    for part in (live[:5], live[5:15], live[15:]):
        with closing(ArchiveWriter(tmp_path)) as writer:
            writer.append(named("a", part))
    blocks = Archive(tmp_path).read("a")
    next(blocks)
    for path in sorted(tmp_path.glob("*.seg"))[:2]:
        path.unlink()
    with pytest.warns(AsbcWarning, match="expired while it was being read"):
        gaps = [gap for block in blocks for gap in block.gaps]
    key = next(record for record in live[15:] if record.key)
    assert gaps == [Gap(live[5].start_ns, key.start_ns, "expired")]
    assert Archive(tmp_path).gaps("a") == [Gap(T0, key.start_ns, "expired")]


def test_a_read_unpacks_only_the_gap_events_that_reach_into_it(store, live, monkeypatch):
    g = groups(live)
    hole = g[1][0].start_ns, g[2][0].start_ns
    times = [(T0 + n * SECOND, T0 + n * SECOND + 99) for n in [*range(-99, 0), *range(99, 199)]]
    notices = [event_record(n, "gap", *span, detail="other") for n, span in enumerate(times)]
    notices.append(event_record(999, "gap", T0 - 10**15, hole[1], detail="spool full"))
    archive = store(g[0], g[2], notices)
    archive.streams()
    unpacked, unpack = [], reader._events
    monkeypatch.setattr(reader, "_events", lambda rows: unpacked.extend(rows) or unpack(rows))
    blocks = list(archive.read("a", T0, hole[1] + SECOND))
    assert [gap for block in blocks for gap in block.gaps] == [Gap(*hole, "spool full")]
    assert len(unpacked) == 1


def test_one_stream_is_picked_out_of_a_fleet_that_the_index_lacks(tmp_path):
    made = opaque(20)
    with closing(ArchiveWriter(tmp_path)) as writer:
        for record in made:
            writer.append([(f"s{n}", record) for n in range(140 if record.number < 9 else 300)])
            if record.number == 4:
                writer._save()
        archive = Archive(tmp_path)
        assert list(archive._records("s1")) == list(archive._records("s139")) == made
        assert list(archive._records("s299")) == made[10:]


def test_an_index_on_a_windows_share_has_no_host_in_its_address():
    assert sqlite_uri(PureWindowsPath(r"\\nas\grid\i?"), False) == "file:////nas/grid/i%3F?mode=ro"
    assert sqlite_uri(PureWindowsPath(r"D:\grid\i"), True) == "file:///D:/grid/i?mode=rwc"
