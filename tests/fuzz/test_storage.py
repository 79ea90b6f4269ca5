"""Any bytes in an archive or a spool either read, are reported as lost, or raise our own error."""

import shutil
from contextlib import closing, suppress

import pytest

from asbc_stream import AsbcError
from asbc_stream.archive import Archive, ArchiveWriter
from asbc_stream.link import journal
from asbc_stream.link.records import Lane
from asbc_stream.sensor.spool import Spool
from tests.archive.recordings import SECOND, T0, event_record, named, records, signal
from tests.fuzz.mutation import RUNS, generators, mutate, mutate_some

pytestmark = [pytest.mark.filterwarnings("ignore::asbc_stream.AsbcWarning"), pytest.mark.timeout(0)]


@pytest.fixture(scope="module")
def made():
    runs = [signal(0.6, T0 + n * SECOND) for n in range(2)]
    burst = records(runs[0].rows(100, 200), lane=Lane.EXACT)
    return [*records(runs, latency=0.2), *burst, event_record(0, "gap", T0, T0 + SECOND)]


def trials(target, sound, suffix):
    """Copies of a directory, each with one file mutated: raw, or with its checksums repaired."""
    for rng in generators(target, RUNS // 3):
        copy = sound.with_name("copy")
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(sound, copy)
        name = rng.choice(journal.names_in(copy, suffix))
        path = name.path(copy, suffix)
        data, bodies, at = path.read_bytes(), [], 0
        while size := journal.entry_size(data, at, name.salt):
            bodies.append(data[at + journal.HEAD.size : at + size])
            at += size
        repaired = b"".join(journal.seal(body, name.salt) for body in mutate_some(bodies, rng))
        path.write_bytes(repaired if rng.random() < 0.7 else mutate(data, rng))
        yield copy, rng


def read_all(directory):
    with suppress(AsbcError):
        archive = Archive(directory)
        archive.events()
        for stream in archive.streams():
            archive.gaps(stream.name)
            starts = [block.start_ns for block in archive.read(stream.name)]
            assert starts == sorted(starts)


def test_archive(tmp_path, made):
    with closing(ArchiveWriter(tmp_path / "sound")) as writer:
        for record in made:
            writer.append([("a", record)])
    for copy, rng in trials("archive", tmp_path / "sound", ".seg"):
        index = copy / "index.sqlite"
        match rng.choice(["keep", "lose", "damage"]):
            case "lose":
                index.unlink()
            case "damage":
                data = bytearray(index.read_bytes())
                for page_end in rng.sample(range(4096, len(data) + 1, 4096), 2):
                    data[page_end - rng.randint(1, 150)] = rng.randrange(256)  # where the rows are
                index.write_bytes(data)
        read_all(copy)
        with suppress(AsbcError), closing(ArchiveWriter(copy)) as writer:
            writer.last_ends()
            writer.append(named("a", made))
        read_all(copy)


def test_spool(tmp_path, made):
    with closing(Spool(tmp_path / "sound", 1 << 20, "a")) as spool:
        for record in made:
            spool.append(record)
        spool.release(spool.spans()[0]._replace(stop=3))
    for copy, _ in trials("spool", tmp_path / "sound", ".spool"):
        with suppress(AsbcError), closing(Spool(copy, 1 << 20, "a")) as spool:
            for span in spool.spans():
                numbers = [record.number for record in spool.read(span, 1 << 20)]
                assert numbers == list(range(span.first, span.first + len(numbers)))
                spool.release(span)
            assert spool.spans() == []
