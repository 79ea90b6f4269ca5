"""An archive and a spool of format version 1, which every later release must read.

`python -m tests.archive.test_golden` writes them anew. Once released, they must not change.
"""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np

from asbc_stream import Archive, Decoder, Event, Gap
from asbc_stream.archive import ArchiveWriter
from asbc_stream.link.records import Lane, Span
from asbc_stream.sensor.spool import Spool
from tests.archive.recordings import (
    SECOND,
    T0,
    event_record,
    joined,
    named,
    records,
    signal,
    within_bound,
)

GOLDEN = Path(__file__).with_name("golden")
NAME = "feeder/1"
SOURCE = signal(5)
RUNS = [SOURCE.rows(0, 800), SOURCE.rows(1600, 2400), SOURCE.rows(3200)]
BURST = SOURCE.rows(200, 280)


def test_the_archive():
    archive = Archive(GOLDEN / "archive")
    blocks = list(archive.read(NAME))
    assert len(joined(blocks)) == 2400 and within_bound(blocks, SOURCE)
    assert np.array_equal(joined(blocks)[200:280], BURST.samples)
    assert archive.gaps(NAME) == [
        Gap(T0 + SECOND, T0 + 2 * SECOND, "no samples"),
        Gap(T0 + 3 * SECOND, T0 + 4 * SECOND, "not received"),
    ]
    times = (T0 + SECOND, T0 + SECOND, T0 + 2 * SECOND)
    assert archive.events() == [Event("gap", *times, stream=NAME, detail="no samples")]


def test_the_archive_takes_no_record_twice_with_its_index_or_without(tmp_path):
    held = named(NAME, Archive(GOLDEN / "archive")._records(NAME))
    for copy, ignored in (("whole", []), ("segments", ["*.sqlite"])):
        shutil.copytree(
            GOLDEN / "archive", tmp_path / copy, ignore=shutil.ignore_patterns(*ignored)
        )
        with closing(ArchiveWriter(tmp_path / copy)) as writer:
            writer.append(held)
            assert writer.last_ends() == {NAME: SOURCE.end_ns}
        assert len(list((tmp_path / copy).glob("*.seg"))) == 1


def test_the_trends_without_their_samples():
    """`trends/` was made from `archive/` with `trend_days`, and then its segments expired."""
    trend = Archive(GOLDEN / "trends").trend(NAME)
    assert [channel.name for channel in trend.channels] == ["Va", "Ia", "FREQ"]
    assert np.array_equal(trend.times_ns, T0 + SECOND * np.arange(5))
    assert trend.coverage.tolist() == [1, 0, 1, 0, 1] and round(trend.exact[0], 6) == 0.1
    for values in (trend.low, trend.mean, trend.high):
        np.testing.assert_allclose(values[::2], [[7071, 2121, 50.02]] * 3, rtol=0.01)


def test_the_spool(tmp_path):
    with closing(Spool(shutil.copytree(GOLDEN / "spool", tmp_path / "s"), 1 << 20, NAME)) as spool:
        assert spool.take_losses() == [Gap(T0, T0 + SECOND, "spool full")]
        assert spool.last_end_ns == SOURCE.end_ns
        (span,) = spool.spans()
        held, decoder = spool.read(span, 1 << 20), Decoder()
    decoder.push(held[0].header)
    blocks = [block for record in held for block in decoder.push(record.data)]
    assert (blocks[0].start_ns, blocks[-1].end_ns) == (RUNS[2].start_ns, SOURCE.end_ns)
    assert within_bound(blocks, SOURCE)


def write():
    shutil.rmtree(GOLDEN, ignore_errors=True)
    live = records(RUNS, latency=0.5)
    first, second, third = (
        [record for record in live if run.start_ns <= record.start_ns < run.end_ns] for run in RUNS
    )
    notice = event_record(0, "gap", T0 + SECOND, T0 + 2 * SECOND, detail="no samples")
    with closing(ArchiveWriter(GOLDEN / "archive")) as writer:
        writer.append(named(NAME, [*third, notice]))
        writer.append(named(NAME, first + second + records(BURST, lane=Lane.EXACT)))
    with closing(Spool(GOLDEN / "spool", 1, NAME)) as spool:
        for record in first + second[:1]:
            spool.append(record)
        spool._max_bytes = spool._chunk_bytes = 1 << 20
        for record in second[1:] + third:
            spool.append(record)
        spool.release(Span(1, Lane.LIVE, 0, third[0].number))
    for lock in GOLDEN.glob("*/lock"):
        lock.unlink()


if __name__ == "__main__":
    write()
