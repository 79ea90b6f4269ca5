"""Pacing and replay, on a clock that the tests advance by hand and that oversleeps."""

import itertools
import math
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from asbc_stream import Block, FileError
from asbc_stream.sources import ReplaySettings, SimulatorSettings, open_source, pacing, simulate
from tests.protocols import wire

NS = 10**9
NOW_NS = 1_800_000_000 * NS + 123_456_789
OVERSLEEP_NS = 700_000


@pytest.fixture
def play(monkeypatch):
    """Gives (nanoseconds since the start, block or None) for each step of a source."""
    clock = SimpleNamespace(ns=0)
    clock.monotonic_ns, clock.time_ns = lambda: clock.ns, lambda: NOW_NS + clock.ns
    monkeypatch.setattr(pacing, "time", clock)
    monkeypatch.setattr("asbc_stream.sources.time", clock)

    def wait(seconds):
        clock.ns += math.ceil(seconds * NS) + OVERSLEEP_NS if seconds > 0 else 0
        return False

    def steps(source, limit=None):
        monkeypatch.setattr(source._stopped, "wait", wait)
        return [(clock.ns, block) for block in itertools.islice(source, limit)]

    return steps


def blocks_of(steps):
    return [block for _, block in steps if block is not None]


@pytest.mark.parametrize(("rate", "speed"), [(30707.2, 1), (4800, 7.5), (10, 1), (400, 0.5)])
def test_no_sample_is_early_or_more_than_a_tick_late(play, rate, speed):
    whole = Block(np.zeros((int(60 * rate), 1), np.int8), 5 * NS, rate)
    pieces = [whole.rows(at, at + 9999) for at in range(0, len(whole), 9999)]
    steps = play(pacing.PacedSource(pieces, 0.02, speed))
    assert sum(map(len, blocks_of(steps))) == len(whole)
    assert np.diff([now for now, _ in steps]).max() <= 0.02 * NS + OVERSLEEP_NS + 1
    for now_ns, block in steps:
        if block is not None:
            waits = now_ns - (block.times_ns()[[0, -1]] - 5 * NS) / speed
            assert -5 <= waits[1] <= waits[0] <= 0.02 * NS + OVERSLEEP_NS + 5


def test_a_gap_is_waited_out_and_a_step_back_is_not(play):
    blocks = [Block(np.zeros((50, 1)), second * NS, 50) for second in (100, 103, 7)]
    steps = play(pacing.PacedSource(blocks, 0.02))
    assert steps[-1][0] == pytest.approx(5 * NS, abs=0.05 * NS)
    assert sum(map(len, blocks_of(steps))) == 150


def test_a_simulator_opened_late_joins_at_the_present(play):
    settings = SimulatorSettings(start_ns=NOW_NS - 3600 * NS, seconds=3601)
    steps = play(open_source(settings, latency=0.02))
    blocks = blocks_of(steps)
    assert blocks[0].start_ns == NOW_NS and sum(map(len, blocks)) == 4800
    assert max(map(len, blocks)) <= 30
    assert all(b.times_ns()[-1] <= NOW_NS + now + 1 for now, b in steps if b is not None)
    assert np.array_equal(blocks[99].samples, simulate(settings).original_of(blocks[99]).samples)


def test_a_loop_has_no_seam_and_no_drift(play, tmp_path):
    path = tmp_path / "short.npy"
    np.save(path, np.arange(7.0)[:, None])
    settings = ReplaySettings(str(path), math.inf, True, "original", rate=30707.2)
    blocks = blocks_of(play(open_source(settings), limit=200))
    assert np.concatenate([b.samples[:, 0] for b in blocks]).tolist() == list(range(7)) * 200
    assert blocks[-1].start_ns == round(199 * 7 * NS / 30707.2)


@pytest.mark.parametrize("timestamps", ["now", "original"])
def test_replay_keeps_gaps_and_puts_frames_on_reporting_instants(play, tmp_path, timestamps):
    device, path = wire.Device(), tmp_path / "pmu.pcap"
    path.write_bytes(wire.pcap(map(wire.udp, [device.cfg2(), *map(device.data, (0, 1, 50))])))
    steps = play(open_source(ReplaySettings(str(path), timestamps=timestamps)))
    first_ns = NOW_NS - NOW_NS % 20_000_000 if timestamps == "now" else wire.SECOND * NS
    blocks = blocks_of(steps)
    assert [block.start_ns - first_ns for block in blocks] == [0, 20_000_000, NS]
    assert [(g.start_ns - first_ns, g.end_ns - first_ns) for b in blocks for g in b.gaps] == [
        (40_000_000, NS)
    ]
    assert steps[-1][0] == pytest.approx(NS, abs=0.02 * NS)


def test_a_missing_file_is_known_at_once(tmp_path):
    with pytest.raises(FileError, match="absent"):
        open_source(ReplaySettings(str(tmp_path / "absent.wav")))


@pytest.mark.parametrize("settings", [{"speed": 1e-9}, {"speed": math.inf}, {"start_ns": 2**62}])
def test_another_thread_can_stop_an_endless_source(settings):
    source = open_source(SimulatorSettings(**settings))
    threading.Timer(0.05, source.stop).start()
    steps = iter(source)
    for _ in steps:
        pass
    assert next(steps, "ended") == "ended"


@pytest.mark.parametrize("step", [3600, -3600])
def test_a_simulator_steps_with_the_hosts_clock(play, monkeypatch, step):
    clock = pacing.time
    monkeypatch.setattr(clock, "time_ns", lambda: NOW_NS + clock.ns + step * NS * (clock.ns > NS))
    steps = play(open_source(SimulatorSettings(seconds=2)))
    blocks = blocks_of(steps)
    assert abs(blocks[-1].end_ns - clock.time_ns()) < NS // 20
    assert sum(not later.follows(earlier) for earlier, later in itertools.pairwise(blocks)) == 1
    reasons = [gap.reason for block in blocks for gap in block.gaps]
    assert reasons == ["the host's clock was set"] * (step > 0)
