import numpy as np
import pytest

from asbc_stream import Block, Channel
from asbc_stream.web.scope import Scope
from asbc_stream.web.traces import Envelope

SECOND = 10**9


def test_one_sample_in_a_million_shows_and_a_gap_breaks_the_line():
    samples = np.zeros((1_000_000, 1), np.int16)
    samples[123_456] = 900
    whole, envelope = Block(samples, 0, 1e6), Envelope(0, SECOND, (), 100)
    for first, stop in ((0, 123_457), (123_457, 500_000), (700_000, None)):
        envelope.add(whole.rows(first, stop))
    picture = envelope.picture()
    high = dict(zip(picture["times"], picture["traces"][0]["high"], strict=True))
    assert len(high) == 81 and high.pop(120) == 900 and np.isnan(high.pop(505))
    assert set(high.values()) == {0}


def test_trends_measure_the_signal_and_the_picture_stands_still():
    turn = 2 * np.pi * 50.1 * np.arange(3 * 6400)[:, None] / 6400
    whole, scope = Block(325.27 * np.cos(turn), 0, 6400, line_frequency=50), Scope(())
    for first in range(0, len(whole), 6400):
        scope.add(whole.rows(first, first + 6400), came=0)
    for now in (0.113, 0.5, 0.777):
        picture = scope.picture(0, 1000, 0, now)
        first, second = picture["traces"][0]["low"][:2]
        assert abs(first) < 25 and second > first
    for row in picture["trend"][1:]:
        assert row["hertz"] == pytest.approx(50.1, abs=0.002)
        assert row["low"] + row["high"] == pytest.approx([230, 230], rel=0.002)
    assert scope.picture(0, 1000, picture["cursor"], 1)["trend"] == []


def test_a_drifting_clock_is_no_gap():
    scope, start_ns = Scope(()), 0
    for second in range(6):
        rate = 6400 * (1 + 4e-4 * min(second, 2))
        seconds = start_ns / SECOND + np.arange(6400)[:, None] / rate
        block = Block(np.cos(2 * np.pi * 50 * seconds), start_ns, rate, line_frequency=50)
        scope.add(block, came=0)
        start_ns = block.end_ns
    picture = scope.picture(5, 1000, 0, 9)
    rows = picture["trend"]
    assert not np.isnan(picture["traces"][0]["low"]).any()
    assert [row["after_gap"] for row in rows] == [True] + [False] * (len(rows) - 1)
    assert [row["hertz"] for row in rows[-20:]] == pytest.approx([50] * 20, abs=0.002)


def test_a_pmu_shows_magnitude_angle_and_its_own_frequency():
    channels = (
        Channel("S", kind="status"),
        Channel("V", "V", "phasor"),
        Channel("f", "Hz", "frequency"),
    )
    scope = Scope(())
    scope.add(Block(np.tile([1, 200j, 59.9], (60, 1)), 0, 30, channels, 0), came=0)
    picture = scope.picture(0, 1000, 0, 5)
    assert [(trace["column"], trace["low"][0]) for trace in picture["traces"]] == [(1, 200)]
    row = picture["trend"][-1]
    assert (row["low"], row["angle"], row["hertz"]) == ([200], [90], 59.9)
