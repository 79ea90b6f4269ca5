import os
import time

import numpy as np
import pytest

from asbc_stream.sources import ChannelSettings, StdinSettings, stdin


@pytest.fixture
def pipe():
    """Opens a source on a pipe, and gives its iterator and the pipe's other end."""
    out, into = os.pipe()
    with open(into, "wb", buffering=0) as writer:
        yield lambda **given: (iter(stdin.StdinSource(StdinSettings(**given), 0.001, out)), writer)
    os.close(out)


def test_rows_may_be_cut_anywhere_and_a_stall_shows(pipe, caplog):
    samples = np.arange(-30, 30, dtype=">i2").reshape(-1, 3)
    steps, writer = pipe(rate=30707.2, channels=3, byte_order="big", start_ns=10**18)
    assert next(steps) is None
    blocks, data = [], samples.tobytes() + b"x"
    for at in range(0, len(data), 5):
        writer.write(data[at : at + 5])
        blocks += filter(None, [next(steps)])
    writer.close()
    assert list(steps) == [] and "1 bytes into a row of 6" in caplog.text
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), samples)
    assert blocks[0].samples.dtype == np.int16
    assert blocks[-1].start_ns == 10**18 + round(19e9 / 30707.2)


def test_counts_are_scaled_and_timed_by_the_clock(pipe):
    steps, writer = pipe(
        rate=1000, channels=(ChannelSettings("V", "V", scale=0.5, offset=1), "raw")
    )
    before_ns = time.time_ns()
    writer.write(np.array([[10, 7], [-4, 8]], "<i2").tobytes())
    block = next(steps)
    assert block.samples.tolist() == [[6, 7], [-1, 8]]
    assert [(c.name, c.scale) for c in block.channels] == [("V", 0.5), ("raw", None)]
    assert before_ns <= block.times_ns()[-1] <= time.time_ns()


def test_input_that_falls_behind_the_clock_starts_a_new_run(pipe):
    steps, writer = pipe(rate=1000, start_ns=0, max_lag=30)
    blocks = [writer.write(bytes(20)) and next(steps) for _ in range(3)]
    (gap,) = blocks[1].gaps
    assert (gap.start_ns, gap.end_ns) == (10_000_000, blocks[1].start_ns)
    assert blocks[2].follows(blocks[1])
