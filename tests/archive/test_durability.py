import errno
import os
import shutil
import subprocess
import sys
import time
from contextlib import closing

import msgspec
import numpy as np
import pytest

from asbc_stream import AsbcWarning, FileError, Gap
from asbc_stream.archive import Archive, ArchiveWriter
from asbc_stream.link import journal
from asbc_stream.link.journal import Name, Opening
from asbc_stream.link.records import Lane
from tests.archive.recordings import (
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


def write(directory, made, **limits):
    with closing(ArchiveWriter(directory, **limits)) as writer:
        for record in made:
            writer.append([("a", record)])


def segments(directory):
    return sorted(directory.glob("*.seg"))


def stored(directory, name="a"):
    return list(Archive(directory)._records(name))


def flip(directory, needle):
    path = next(path for path in segments(directory) if needle in path.read_bytes())
    data = bytearray(path.read_bytes())
    data[data.index(needle) + len(needle) // 2] ^= 0x10
    path.write_bytes(data)


def test_append_syncs_once_after_writing(tmp_path, monkeypatch):
    with closing(ArchiveWriter(tmp_path)) as writer:
        writer.append(named("a", opaque(1)))
        sizes = []
        monkeypatch.setattr(os, "fsync", lambda file: sizes.append(os.fstat(file).st_size))
        writer.append([(f"s{n}", record) for n in range(50) for record in opaque(3)])
        assert sizes == [segments(tmp_path)[0].stat().st_size]


def test_a_write_torn_at_any_byte_is_cut_off_and_can_be_repeated(tmp_path):
    made = opaque(4)
    with closing(ArchiveWriter(tmp_path / "live")) as writer:
        writer.append(named("a", made[:3]))
        sound = segments(tmp_path / "live")[0].stat().st_size
        writer.append(named("a", made[3:]))
        for cut in range(sound, segments(tmp_path / "live")[0].stat().st_size, 5):
            copy = shutil.copytree(tmp_path / "live", tmp_path / str(cut))
            os.truncate(segments(copy)[0], cut)
            assert stored(copy) == made[:3]
            write(copy, made)
            assert segments(copy)[0].stat().st_size == sound
            assert stored(copy) == made


def test_what_was_acknowledged_survives_kill_and_is_readable_meanwhile(tmp_path):
    script = """
import sys
from asbc_stream.archive import ArchiveWriter
from asbc_stream.archive import writer
from tests.archive.recordings import named, opaque
writer._INDEX_ENTRIES, writer._MAX_SEGMENT_BYTES = 7, 3000
archive = ArchiveWriter(sys.argv[1])
for first in range(int(sys.argv[2]), 30_000, 3):
    archive.append(named("a", opaque(3, first=first)))
    print(first + 3, flush=True)
"""
    acknowledged = 0
    for _ in range(3):
        command = [sys.executable, "-c", script, tmp_path, str(max(0, acknowledged - 30))]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            try:
                for turn in range(60):
                    acknowledged = int(child.stdout.readline())
                    if turn % 20 == 0:
                        assert stored(tmp_path)[:acknowledged] == opaque(acknowledged)
            finally:
                child.kill()
            acknowledged = max([acknowledged, *map(int, child.stdout.read().split())])
        held = stored(tmp_path)
        assert len(held) >= acknowledged and held == opaque(len(held))
    data = b"".join(path.read_bytes() for path in segments(tmp_path))
    assert all(data.count(record.data) == 1 for record in held[:200] if record.number % 111)


@pytest.mark.parametrize("victim", ["delta", "key"])
def test_damage_costs_only_up_to_the_next_key_frame(tmp_path, victim):
    source = signal(35)
    made = records(source)
    keys = [record for record in made if record.key]
    hit = made[keys[1].number + (victim == "delta") * 3]
    write(tmp_path, made)
    flip(tmp_path, msgspec.msgpack.encode([hit.key, hit.start_ns])[1:])
    lost = Gap(hit.start_ns, keys[2].start_ns, "archive damaged")
    with pytest.warns(AsbcWarning, match="'a' is damaged in the archive from 2023-11-14T"):
        blocks = list(Archive(tmp_path).read("a"))
    assert [gap for block in blocks for gap in block.gaps] == [lost] == Archive(tmp_path).gaps("a")
    assert len(joined(blocks)) == len(source) - len(source.between(lost.start_ns, lost.end_ns))
    assert within_bound(blocks, source)


def test_a_damaged_burst_gives_way_to_the_coded_samples(tmp_path):
    source = signal(5)
    burst = records(source.rows(800, 1600), lane=Lane.EXACT)
    write(tmp_path, records(source) + burst)
    flip(tmp_path, burst[0].data)
    with pytest.warns(AsbcWarning, match="damaged"):
        got = joined(Archive(tmp_path).read("a"))
    assert np.array_equal(got, joined(Archive(tmp_path).read("a", exact=False)))


def test_a_damaged_header_costs_nothing(tmp_path):
    with closing(ArchiveWriter(tmp_path)) as writer:
        writer.append(named("a", opaque(20)))
        flip(tmp_path, b"header")
        with pytest.warns(AsbcWarning, match="damaged bytes"):
            assert stored(tmp_path) == opaque(20)


def test_a_frame_that_imitates_an_entry_is_never_taken_for_one(tmp_path):
    forged = journal.pack(Opening("asbc-archive", 99), 0)
    made = [record._replace(data=forged) for record in opaque(3, group=1)]
    write(tmp_path, made)
    flip(tmp_path, b"asbc-archive")
    path = segments(tmp_path)[0]
    path.write_bytes(path.read_bytes().replace(journal.MARKER, b"??", 1))
    (tmp_path / "index.sqlite").unlink()
    write(tmp_path, [])
    assert stored(tmp_path) == made


@pytest.mark.parametrize("index", [None, b"not a database" * 1000])
def test_the_index_is_rebuilt_from_the_segments(tmp_path, index):
    made = opaque(25)
    write(tmp_path, made[:12])
    write(tmp_path, [*made[12:], event_record(0, "sag", T0, T0)])
    (tmp_path / "index.sqlite").unlink()
    if index:
        (tmp_path / "index.sqlite").write_bytes(index)
    with pytest.warns(AsbcWarning, match="reading every segment"):
        assert stored(tmp_path) == made
    with closing(ArchiveWriter(tmp_path)) as writer:
        assert writer.last_ends() == {"a": made[-1].end_ns}
        writer.append(named("a", made))
    assert len(segments(tmp_path)) == 2
    assert stored(tmp_path) == made and len(Archive(tmp_path).events()) == 1


@pytest.mark.parametrize("failing", ["write", "sync"])
def test_a_full_disk_is_named_and_the_batch_can_be_given_again(tmp_path, monkeypatch, failing):
    def full(file, data=None):
        if data:
            file.write(data[:70])
        raise OSError(errno.ENOSPC, "No space left on device")

    made = opaque(30)
    with closing(ArchiveWriter(tmp_path)) as writer:
        writer.append(named("a", made[:15]))
        with monkeypatch.context() as patch:
            patch.setattr(*((journal, "write_all") if failing == "write" else (os, "fsync")), full)
            for _ in range(2):
                with pytest.raises(FileError, match="the disk is full"):
                    writer.append(named("a", made[15:]) + named("b", made))
        assert stored(tmp_path) == made[:15]
        writer.append(named("a", made[15:]) + named("b", made))
    assert stored(tmp_path) == stored(tmp_path, "b") == made


def test_the_size_limit_drops_the_oldest(tmp_path):
    made = opaque(600, size=3000)
    write(tmp_path, made, max_bytes=500_000)
    assert 400_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) < 520_000
    held = stored(tmp_path)
    assert held[0].key and held == made[held[0].number :]
    assert Archive(tmp_path).streams() == [("a", held[0].start_ns, made[-1].end_ns)]
    assert Archive(tmp_path).gaps("a") == []


def test_age_counts_from_arrival_not_from_the_sensors_clock(tmp_path):
    write(tmp_path, [*opaque(10), event_record(0, "sag", T0, T0)])
    write(tmp_path, opaque(10, first=10))
    os.utime(segments(tmp_path)[0], (time.time() - 7200,) * 2)
    with closing(ArchiveWriter(tmp_path, max_age_seconds=3600)) as writer:
        writer.append([])
    assert stored(tmp_path) == opaque(10, first=10)
    assert Archive(tmp_path).events() == []


def test_impossible_records_do_not_stop_the_others(tmp_path):
    good = opaque(1)[0]
    bad = [{"end_ns": 2**63}, {"end_ns": T0 - SECOND}, {"session": 2**64}, {"number": -1}]
    write(tmp_path, [*(good._replace(**change) for change in bad), good])
    assert stored(tmp_path) == [good]


def test_one_writer_at_a_time(tmp_path):
    with closing(ArchiveWriter(tmp_path)), pytest.raises(FileError, match="another concentrator"):
        ArchiveWriter(tmp_path)


def test_a_later_version_is_refused_and_left_alone(tmp_path):
    path = Name(0, 7).path(tmp_path, ".seg")
    path.write_bytes(data := journal.pack(Opening("asbc-archive", 2), 7) + b"something new")
    with pytest.raises(FileError, match="version 2"):
        ArchiveWriter(tmp_path)
    assert path.read_bytes() == data
