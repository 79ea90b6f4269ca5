import numpy as np

from asbc_stream import Block
from asbc_stream.sensor.ring import Ring
from tests.archive.recordings import SECOND, T0, joined, signal


def test_it_holds_the_last_seconds_exactly_however_they_came():
    source = signal(12)
    for size in (1, 37, 4000):
        ring = Ring(seconds=5)
        for first in range(0, len(source), size):
            ring.push(source.rows(first, first + size))
        assert ring.end_ns == source.end_ns
        assert 5 <= (ring.end_ns - ring.start_ns) / SECOND <= 5 + 32 * size / source.rate
        span = (T0 + 7 * SECOND + 1234, T0 + 11 * SECOND)
        assert np.array_equal(joined(ring.between(*span)), source.between(*span).samples)
        assert len(ring.between(None, None)) < 200
        assert ring.between(T0, T0 + SECOND) == []


def test_a_source_may_reuse_its_buffer():
    ring, buffer = Ring(), np.ones((10, 1))
    ring.push(Block(buffer, T0, 100))
    buffer[:] = 2
    assert ring.between(None, None)[0].samples.sum() == 10


def test_a_gap_stays_a_gap_and_evicts_nothing():
    ring = Ring(seconds=5)
    starts = [T0 + hour * 3600 * SECOND for hour in range(40)]
    for start_ns in starts:
        ring.push(signal(0.1, start_ns))
    assert [block.start_ns for block in ring.between(None, None)] == starts


def test_the_size_limit_wins_over_the_seconds():
    ring, source = Ring(seconds=60, max_bytes=20_000), signal(30)
    for first in range(0, len(source), 1600):
        ring.push(source.rows(first, first + 1600))
    assert 10_000 < joined(ring.between(None, None)).nbytes <= 20_000
