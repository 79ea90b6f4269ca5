"""Samples with no stamps stay tied to the host's clock."""

import numpy as np
import pytest

from asbc_stream.protocols.sampled_values.frame import Asdu
from asbc_stream.protocols.sampled_values.receiver import Receiver
from tests.sensor.daq import T0, Bench

RATE, SIZE = 1000, 100


def play(arrivals, bench=None):
    bench = bench or Bench(RATE)
    for now in arrivals:
        bench.push(np.zeros(SIZE), now)
    return bench


def ends(seconds, pace=1.0):
    return np.arange(1, round(10 * seconds * pace) + 1) / 10 / pace


def delayed(times, seed=0):
    late = np.random.default_rng(seed).exponential(0.005, len(times))
    return np.maximum.accumulate(times + late)


def error(bench, now):
    return (bench.blocks[-1].end_ns - bench.host_ns) / 1e9 - now


@pytest.mark.parametrize("latency", [0.02, 1.0])
@pytest.mark.parametrize("start_up", [0, 1.2, 45])
def test_what_queued_during_start_up_is_dated_back(start_up, latency):
    due = ends(start_up + 5)
    arrivals = np.maximum(due, start_up + np.arange(len(due)) * 1e-4)
    bench = play(arrivals, Bench(RATE, latency)).finish()
    assert not bench.events and not bench.breaks
    assert abs(error(bench, due[-1])) < 0.11
    assert {block.time_quality for block in bench.blocks} == {"host"}


@pytest.mark.parametrize("ppm", [-300, 0, 100])
def test_a_crystal_is_followed_without_a_break(ppm):
    due = ends(600, 1 + ppm * 1e-6)
    bench = play(delayed(due)).finish()
    assert not bench.events and not bench.breaks and bench.bends <= 4
    assert abs(error(bench, due[-1])) < 0.015


@pytest.mark.parametrize("pace", [0.99, 1.005, 1.2])
def test_a_wrong_rate_is_told_and_followed(pace):
    due = ends(200, pace)
    bench = play(delayed(due)).finish()
    assert set(bench.kinds) <= {"clock"} and len(bench.events) <= 3 and not bench.breaks
    assert abs(error(bench, due[-1])) < 0.05 and bench.blocks[-1].time_quality == "host"
    assert pace < 1.1 or "ahead of the host's clock" in bench.events[0].detail


@pytest.mark.parametrize("step", [1.7e9, 0.6, -0.6, -3600])
def test_a_step_of_the_host_is_followed_at_once(step):
    bench, due = Bench(RATE), ends(20)
    play(due[:100], bench)
    bench.host_ns += round(step * 1e9)
    play(due[100:101], bench)
    assert abs(error(bench, due[100])) < 0.001
    play(due[101:], bench)
    assert bench.kinds == ["clock", "gap"][: 1 + (step > 0)]
    assert all("host's clock was set" in event.detail for event in bench.events)


@pytest.mark.parametrize(("pace", "steps"), [(1.2, [1.7e9]), (10, [])])
def test_a_fast_daq_follows_a_step_of_the_host_and_a_recording_does_not(pace, steps):
    due = ends(19, pace)
    bench = play(due[due < 18])
    bench.host_ns += 17 * 10**17
    assert play(due[due >= 18], bench).breaks == pytest.approx(steps)


@pytest.mark.parametrize("silence", [0, 5])
@pytest.mark.parametrize("set_at", [4800, 4830])
@pytest.mark.parametrize("step", [1.7e9, 0.7, -0.7, -3600.3])
def test_an_unsynchronised_merging_unit_takes_a_step_of_the_host_once(step, set_at, silence):
    receiver, bench = Receiver(4000, study_ns=10**8), Bench(4000, stamps="counted")
    for n in range(8000):
        count = n + 4000 * silence * (n >= set_at)
        bench.host_ns = T0 - round(step * 1e9) * (n < set_at)
        asdu = Asdu("MU", count % 4000, 1, 0, 0, 0, n.to_bytes(8))
        receiver.push(asdu, bench.host_ns + count * 250_000)
        for block in receiver.take() if n % 80 == 79 else ():
            bench.push(block, count / 4000)
    assert abs(error(bench.finish(), 2 + silence)) < 0.01
    assert sum(map(len, bench.blocks)) == 8000
    assert silence or bench.breaks == [pytest.approx(step, abs=0.01)]


def test_samples_that_the_daq_dropped_become_a_gap():
    due = ends(30) + 2 * (np.arange(300) >= 100)
    bench = play(delayed(due)).finish()
    assert bench.kinds == ["clock", "gap"] and abs(error(bench, due[-1])) < 0.02


def test_max_lag_steps_without_waiting():
    bench = play([*ends(2), 4.1], Bench(RATE, max_lag=1.0))
    assert bench.breaks == [pytest.approx(2)]


def test_a_starved_sensor_that_catches_up_keeps_its_times():
    due, arrivals, now = ends(120), [], 0
    for at in due:
        now = max(at, now + (0.125 if 10 < at < 60 else 0.01))
        arrivals.append(now)
    bench = play(arrivals).finish()
    assert not bench.breaks and abs(error(bench, due[-1])) < 0.02
    assert bench.kinds == ["clock"] and "cannot keep up" in bench.events[0].detail


@pytest.mark.parametrize("pace", [10, 1000])
def test_a_recording_begins_now_and_is_only_counted(pace):
    bench = play(np.arange(3000) / 10 / pace).finish()
    assert not bench.events and not bench.breaks and not bench.bends
    assert bench.blocks[0].start_ns == T0 - 10**8
