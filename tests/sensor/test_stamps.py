"""Stamped buffers: drift and jitter are followed, and drops and steps are kept."""

import numpy as np
import pytest

from asbc_stream import Block, Gap
from tests.sensor.daq import T0, Bench

JITTERS = {
    "late": lambda rng, n: rng.uniform(0, 1, n),
    "either way": lambda rng, n: rng.uniform(-1, 1, n),
    "normal": lambda rng, n: rng.normal(0, 0.4, n),
    "long-tailed": lambda rng, n: rng.exponential(0.3, n),
    "outliers": lambda rng, n: rng.uniform(0, 1, n) + 20 * (rng.random(n) < 0.02),
}


def true_times(rate, size, buffers, ppm=0.0, dropped=0, wander=0.0):
    """Each buffer's start. The drop is before the middle one."""
    numbers = np.arange(buffers) * size + dropped * (np.arange(buffers) >= buffers // 2)
    t = numbers / (rate * (1 + ppm * 1e-6))
    return t + wander * 1e-6 * 10 * (1 - np.cos(t / 10))


def play(times, rate, size, latency=1.0, as_blocks=False, **options):
    bench, samples = Bench(rate, latency, **options), np.zeros((size, 1), np.int8)
    for n, stamp in enumerate(times):
        start_ns, now = T0 + round(stamp * 1e9), n * size / rate
        if as_blocks:
            bench.push(Block(samples, start_ns, rate), now)
        else:
            bench.push(samples, now, start_ns)
    bench.finish()
    assert len(bench.blocks) == len(times) and bench.longest_wait <= latency * 1.000001
    return bench


@pytest.mark.parametrize("latency", [0.02, 1.0])
@pytest.mark.parametrize("ppm", [0, 20, -100, 100])
@pytest.mark.parametrize(("rate", "size"), [(12800, 256), (4800, 480), (50_000, 1000), (1000, 7)])
def test_drift_is_followed_and_three_samples_are_a_gap(rate, size, ppm, latency):
    truth = true_times(rate, size, 300, ppm, dropped=3)
    bench = play(truth, rate, size, latency, as_blocks=ppm < 0)
    assert bench.kinds == ["gap"]
    assert bench.breaks == [pytest.approx(3 / rate, abs=0.7 / rate)]
    assert np.abs(bench.starts - truth).max() < (0.8 / rate if ppm else 2e-9)


@pytest.mark.parametrize("quality", ["unknown", "locked"])
@pytest.mark.parametrize("ppm", [-100, 100, 250])
def test_long_buffers_drift_by_more_than_a_sample_each(ppm, quality):
    truth = true_times(12800, 12800, 60, ppm, dropped=3)
    bench = play(truth, 12800, 12800, time_quality=quality)
    assert bench.kinds == ["gap"] and len(bench.breaks) == 1
    assert np.abs(bench.starts - truth)[6:].max() < 1 / 12800


@pytest.mark.parametrize("ppm", [-20_000, 1000, 5000])
def test_a_rate_that_is_stated_wrongly_is_followed(ppm):
    truth = true_times(12800, 1280, 200, ppm)
    bench = play(truth, 12800, 1280)
    assert not bench.events and not bench.breaks
    assert np.abs(bench.starts - truth)[40:].max() < 1 / 12800


@pytest.mark.parametrize("ppm", [-500, 150, 900])
@pytest.mark.parametrize(("rate", "size"), [(12800, 256), (12800, 1024), (10_000, 500)])
def test_a_poor_crystal_is_followed_from_its_first_stamps(rate, size, ppm):
    truth = true_times(rate, size, 60, ppm, dropped=2)
    bench = play(truth, rate, size)
    assert bench.kinds == ["gap"] and np.abs(bench.starts - truth).max() < 1 / rate


def test_blocks_out_of_order_keep_their_stamps():
    stamps = np.array([0, 1, 2, 4, 3, 5, 6, 1, 7, 8, 9, 10, 11, 12, 13]) / 10
    assert np.abs(play(stamps, 4800, 480, as_blocks=True).starts - stamps).max() < 2e-9


def test_a_pmu_with_stamps_in_milliseconds_keeps_drops_that_are_close_together():
    frames = np.delete(np.arange(120), [50, 53, 90, 92, 94]) / 30
    assert np.abs(play(np.round(frames, 3), 30, 1).starts - frames).max() < 2e-3


def test_a_wandering_crystal_is_followed():
    truth = true_times(12800, 512, 2000, 30, wander=50)
    bench = play(truth, 12800, 512)
    assert not bench.events and not bench.breaks
    assert np.abs(bench.starts - truth).max() < 1 / 12800


@pytest.mark.parametrize("latency", [0.02, 1.0])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", JITTERS)
def test_jitter_is_smoothed_and_a_drop_stands_out(shape, seed, latency):
    truth = true_times(12800, 256, 400, 100 * (seed - 1), dropped=1280)
    bench = play(
        truth + 1e-3 * JITTERS[shape](np.random.default_rng(seed), 400), 12800, 256, latency
    )
    if shape == "outliers" and latency < 0.1:  # with no time to wait, the first passes for a drop
        assert 1 <= len(bench.breaks) <= 3 and min(bench.breaks) > 0
        return
    assert bench.kinds == ["gap"] and bench.breaks == [pytest.approx(0.1, abs=2e-3)]
    assert np.abs(bench.starts - truth).max() < 2e-3
    assert max(abs(block.rate / 12800 - 1) for block in bench.blocks) < 500e-6
    assert bench.bends <= 4


@pytest.mark.parametrize("at", [2, 3, 4])
@pytest.mark.parametrize(("ppm", "jitter"), [(100, 0), (-100, 0), (0, 1e-3), (50, 3e-3)])
def test_a_drop_among_the_first_buffers_is_not_learnt_as_jitter(ppm, jitter, at):
    truth = true_times(12800, 1280, 30, ppm) + 0.1 * (np.arange(30) >= at)
    for seed in range(6):
        bench = play(truth + np.random.default_rng(seed).uniform(0, jitter, 30), 12800, 1280)
        assert bench.breaks == [pytest.approx(0.1, abs=2 * jitter + 1e-4)]
        assert np.abs(bench.starts - truth).max() < 2 * jitter + 1 / 12800


def test_a_stall_and_a_lone_late_stamp_move_nothing():
    truth = true_times(12800, 256, 200)
    stamps = truth.copy()
    stamps[50] += 0.005
    stamps[100:120] = truth[120]
    bench = play(stamps, 12800, 256)
    assert not bench.events and np.abs(bench.starts - truth).max() < 2e-9


@pytest.mark.parametrize(("rate", "ppm"), [(12800, -100), (10_000, 100)])
def test_stamps_in_whole_milliseconds_make_no_gaps(rate, ppm):
    truth = true_times(rate, rate // 50, 1500, ppm)
    bench = play(np.round(truth, 3), rate, rate // 50)
    assert not bench.events and np.abs(bench.starts - truth).max() < 2e-3


@pytest.mark.parametrize("jitter", [0, 1e-3])
@pytest.mark.parametrize("step", [-3600, -0.5, -0.05, 0.05, 3600])
def test_a_step_is_kept_and_told_once(step, jitter):
    truth = true_times(4800, 96, 200, 50) + step * (np.arange(200) >= 100)
    bench = play(truth + np.random.default_rng(0).uniform(0, jitter, 200), 4800, 96)
    assert bench.kinds == ["gap" if step > 0 else "clock"]
    assert np.abs(bench.starts - truth).max() < 2 * jitter + 1 / 4800


def test_a_small_step_back_is_slewed_so_that_no_sample_is_hidden():
    truth = true_times(4800, 480, 900) - 0.00433 * (np.arange(900) >= 50)
    bench = play(truth, 4800, 480)
    assert not bench.breaks and abs(bench.starts[-1] - truth[-1]) < 1 / 4800


def test_exact_stamps_keep_every_drop_however_many():
    numbers = np.cumsum(64 + np.random.default_rng(0).choice([0, 0, 1, 3, 500], 200))
    bench = play((numbers - numbers[0]) / 6400, 6400, 64)
    assert np.abs(bench.starts - (numbers - numbers[0]) / 6400).max() < 2e-9


@pytest.mark.parametrize("options", [{"time_quality": "locked"}, {"stamps": "exact"}])
def test_locked_and_exact_stamps_are_believed(options):
    stamps = true_times(4800, 96, 40)
    stamps[20] += 0.00333
    assert np.abs(play(stamps, 4800, 96, **options).starts - stamps).max() < 2e-9


def test_a_gap_that_a_block_declares_is_kept_with_its_reason():
    bench, samples = Bench(1000), np.zeros((10, 1))
    bench.push(Block(samples, T0, 1000), 0)
    bench.push(Block(samples, T0 + 11_300_000, 1000, gaps=(Gap(0, 1, "overrun"),)), 0)
    assert [event.detail for event in bench.events] == ["overrun"]
    assert bench.blocks[1].start_ns == T0 + 11_300_000


def test_one_stamp_and_then_a_count_is_left_alone():
    bench = Bench(30707.2)
    for n in range(500):
        bench.push(np.zeros(7), n * 0.1, None if n else T0)
    assert bench.blocks[-1].start_ns == T0 + round(499 * 7 * 5e9 / 153_536)
    assert not bench.events and bench.blocks[-1].time_quality == "unknown"


@pytest.mark.parametrize("jitter", [0, 1e-3])
def test_an_hour_of_drift_takes_few_changes_of_rate(jitter):
    truth = true_times(12800, 12800, 3600, 100)
    bench = play(truth + np.random.default_rng(0).uniform(0, jitter, 3600), 12800, 12800)
    assert not bench.breaks and bench.bends <= 16


def test_a_quality_that_flaps_stays_at_its_worst_and_floods_nothing():
    bench = Bench(50, stamps="exact")
    said = ["locked", "unknown"] * 200 + ["locked"] * 400
    for n, quality in enumerate(said):
        bench.push(Block(np.zeros((50, 1)), T0 + n * 10**9, 50, time_quality=quality), n)
    given = [block.time_quality for block in bench.blocks]
    assert given[:4] == said[:4] and given[-1] == "locked"
    assert set(given[1:400:2]) == {"unknown"}
    assert set(bench.kinds) == {"clock"} and len(bench.events) <= 8
