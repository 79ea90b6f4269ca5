import math

import numpy as np

from asbc_stream import Block
from asbc_stream.coding import Coding
from asbc_stream.sensor.intake import Intake
from asbc_stream.sensor.live import LiveCoder
from asbc_stream.sensor.stamper import Stamper


def piece(first, count, line_frequency=50):
    samples = 100 * np.sin(2 * np.pi * 60 * np.arange(first, first + count) / 1000)
    return Block(samples[:, None], first * 10**6, 1000, line_frequency=line_frequency)


def test_the_deadline_is_the_latency_after_the_oldest_sample_held():
    coder = LiveCoder(1, Coding(rmse=1, latency=1.0))
    assert coder.deadline == math.inf
    coder.push(piece(0, 100), now=10.0)
    coder.push(piece(100, 100), now=10.1)
    assert coder.deadline == 11.0
    assert coder.flush()[-1].end_ns == 200 * 10**6
    assert coder.deadline == math.inf


def test_a_source_that_keeps_up_never_meets_the_deadline():
    coder, rng, first = LiveCoder(1, Coding(rmse=1, latency=1.0)), np.random.default_rng(0), 0
    for count in rng.integers(15, 25, 500).tolist():
        now = (first + count) / 1000 + rng.uniform(0, 0.005)
        assert now < coder.deadline
        coder.push(piece(first, count), now)
        first += count


def test_a_slow_crystal_keeps_whole_frames_and_groups():
    coder, samples = LiveCoder(1, Coding(rmse=1, latency=0.1)), piece(0, 25_000).samples
    coder.push(piece(0, 100), 0)
    records = coder.push(Block(samples, 10**8, 999.9, line_frequency=50), 0)
    assert len(records) == 250
    assert [n for n, record in enumerate(records) if record.key] == [0, 100, 200]


def test_the_line_frequency_is_detected_from_more_than_the_first_piece():
    intake = Intake(None, None)
    ready = [b for n in range(300) for b in intake.push(piece(n, 1, None), n / 1000, 1.0)]
    assert len(ready) == 300 and {block.line_frequency for block in ready} == {60}


def test_breaks_in_time_are_reported():
    intake = Intake(50, resumed_ns=0)
    for first in (10, 20, 40, 5):
        intake.push(piece(first, 10), 0, 1.0)
    found = intake.take_events()
    assert [(event.kind, event.detail) for event in found] == [
        ("gap", "sensor restarted"),
        ("gap", "no samples"),
        ("clock", "sample times stepped back by 0.045 s"),
    ]


def test_arrays_are_timed_by_count_without_drift():
    stamper = Stamper(30707.2, None)
    blocks = [stamper.block(np.zeros(7), None if n else 0, 0)[0] for n in range(153_536 // 7 + 1)]
    assert blocks[-1].start_ns == round(len(blocks[:-1]) * 7 * 5e9 / 153_536)
