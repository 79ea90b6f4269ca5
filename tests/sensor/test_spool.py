import errno
import os
import random
import shutil

import pytest

from asbc_stream import FileError, Gap
from asbc_stream.link import journal
from asbc_stream.link.records import Lane, Span
from asbc_stream.sensor.spool import Spool
from tests.archive.recordings import SECOND, T0, opaque

ROOMY = 1 << 20


@pytest.fixture(params=["memory", "disk"])
def directory(request, tmp_path):
    return tmp_path if request.param == "disk" else None


def filled(directory, made, max_bytes=ROOMY, name="a"):
    spool = Spool(directory, max_bytes, name)
    for record in made:
        spool.append(record)
    return spool


def held(spool):
    return [record for span in spool.spans() for record in spool.read(span, 1 << 30)]


def after_kill(directory, copy, max_bytes=ROOMY):
    """What a new process would find, had this one been killed now."""
    return Spool(shutil.copytree(directory, copy), max_bytes, "a")


def live(first, stop, session=1):
    return Span(session, Lane.LIVE, first, stop)


def test_reads_stop_at_a_hole_a_size_or_the_spans_end(directory):
    made = opaque(45)
    spool = filled(directory, made)
    spool.release(live(10, 20))
    spool.release(live(10, 25))  # again, and with part of a group
    assert spool.spans() == [live(0, 10), live(20, 45)]
    assert spool.read(live(3, 45), ROOMY) == made[3:10]
    assert spool.read(live(12, 43), ROOMY) == made[20:43]
    assert spool.read(live(28, 45), 65) == made[28:31]
    assert spool.read(live(44, 99), 0) == made[44:]
    assert spool.read(live(10, 20), ROOMY) == spool.read(live(0, 9, session=2), ROOMY) == []


def test_a_full_spool_drops_whole_groups_and_says_which_times(directory):
    made = opaque(2000)
    kept = opaque(20, lane=Lane.EXACT) + opaque(5, lane=Lane.EVENTS, group=1)
    spool = filled(directory, kept + made, max_bytes=40_000)
    first = spool.spans()[-1].first
    assert made[first].key and held(spool) == kept + made[first:]
    assert 35_000 < spool.size_bytes <= 40_000
    assert spool.take_losses() == [Gap(T0, made[first].start_ns, "spool full")]
    assert spool.take_losses() == []
    if directory:
        assert spool.size_bytes == sum(path.stat().st_size for path in directory.glob("*.spool"))


def test_the_newest_group_is_kept_however_small_the_limit(directory):
    assert held(filled(directory, opaque(25), max_bytes=1)) == opaque(5, first=20)


def test_acknowledged_records_give_their_room_back(directory):
    spool = Spool(directory, 32_000)
    for first in range(0, 3000, 10):
        for record in opaque(10, first=first):
            spool.append(record)
        spool.release(live(0, first + 10))
    assert spool.size_bytes < 4000 and spool.spans() == spool.take_losses() == []


def test_at_any_moment_a_kill_loses_nothing(tmp_path):
    rng, spool = random.Random(5), Spool(tmp_path / "live", 20_000, "a")
    for record in opaque(700):
        spool.append(record)
        if rng.random() < 0.03:
            first = rng.randrange(0, record.number + 1, 10)
            spool.release(live(first, min(first + 20, record.number // 10 * 10)))
        if rng.random() < 0.03:
            again = after_kill(tmp_path / "live", tmp_path / str(record.number), 20_000)
            assert held(again) == held(spool) and again.last_end_ns == record.end_ns


def test_losses_stay_on_disk_until_the_sync_after_they_are_taken(tmp_path):
    spool = filled(tmp_path / "live", opaque(500), max_bytes=5000)
    losses = spool.take_losses()
    assert losses and after_kill(tmp_path / "live", tmp_path / "before").take_losses() == losses
    spool.sync()
    assert after_kill(tmp_path / "live", tmp_path / "after").take_losses() == []


def test_the_last_time_outlives_its_records(tmp_path):
    spool = filled(tmp_path, opaque(20))
    spool.release(live(0, 20))
    for _ in range(2):
        spool.close()
        spool = Spool(tmp_path, ROOMY, "a")
        assert spool.spans() == [] and spool.last_end_ns == T0 + 20 * SECOND


def test_a_torn_last_record_is_left_out(tmp_path):
    filled(tmp_path, opaque(15)).close()
    (path,) = tmp_path.glob("*.spool")
    os.truncate(path, path.stat().st_size - 3)
    spool = Spool(tmp_path, ROOMY, "a")
    assert held(spool) == opaque(14) and spool.last_end_ns == T0 + 14 * SECOND
    spool.release(live(0, 10))
    spool.close()
    assert held(Spool(tmp_path, ROOMY, "a")) == opaque(4, first=10)


@pytest.mark.parametrize("number", [10, 13, 19])
@pytest.mark.parametrize("restart", [False, True])
def test_damage_costs_the_rest_of_a_group(tmp_path, number, restart):
    made = opaque(40)
    spool = filled(tmp_path, made)
    (path,) = tmp_path.glob("*.spool")
    path.write_bytes(path.read_bytes().replace(made[number].data, b"?" * 20))
    if restart:
        spool.close()
        spool = Spool(tmp_path, ROOMY, "a")
    held(spool)
    assert held(spool) == made[:number] + made[20:]
    assert spool.take_losses() == [Gap(made[number].start_ns, made[20].start_ns, "spool damaged")]


def test_when_its_disk_fails_it_carries_on_in_memory(tmp_path, monkeypatch):
    def full(file, data):
        file.write(data[:9])
        raise OSError(errno.ENOSPC, "No space left on device")

    spool = filled(tmp_path, opaque(15))
    monkeypatch.setattr(journal, "write_all", full)
    for record in opaque(30, first=15):
        spool.append(record)
    assert held(spool) == opaque(45)


def test_a_spool_serves_one_sensor_and_one_stream(tmp_path):
    spool = filled(tmp_path, opaque(10))
    with pytest.raises(FileError, match="another sensor"):
        Spool(tmp_path, ROOMY, "a")
    spool.close()
    with pytest.raises(FileError, match="unsent records of the stream 'a'"):
        Spool(tmp_path, ROOMY, "b")
    spool = Spool(tmp_path, ROOMY, "a")
    spool.release(live(0, 10))
    spool.close()
    spool = filled(tmp_path, opaque(1, lane=Lane.EVENTS), name="b")
    assert spool.last_end_ns is None
    spool.close()
    assert len(held(Spool(tmp_path, ROOMY, "b"))) == 1
