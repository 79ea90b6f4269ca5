"""Given more latency or a looser bound, the encoder does no worse."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asbc_stream import Channel
from asbc_stream.codec.trials import MOST_REST, Contest
from tests.codec.streams import decode, encode, mains, round_trip

ALLOWED = 1.02


def square(hertz, seconds=2):
    wave = np.sign(np.sin(2 * np.pi * hertz * np.arange(6400 * seconds) / 6400 + 0.1))
    return (1e4 * wave).astype(np.int16)[:, None]


def idle_then_loaded():
    """A current of a count or two, whose cycles must be all but exact, and then a heavy one."""
    loaded = np.arange(6400)[:, None] >= 1500
    noise = np.random.default_rng(0).normal(size=(6400, 1))
    return np.rint(9000 * loaded * mains(6400, 1) + noise).astype(np.int16)


def rattled():
    """A tenth of a second of arcing amid calm, which must not choose the calm's exact filter."""
    rng, arcing = np.random.default_rng(0), np.abs(np.arange(6400)[:, None] - 3500) < 300
    noise = rng.normal(size=(6400, 1)) * (1 + 2000 * arcing)
    return np.rint(9000 * mains(6400, 1) + noise).astype(np.int16)


@pytest.mark.parametrize(
    ("samples", "bound"),
    [
        (square(47), {"nmse": -50}),
        (square(50), {"max_error": 10}),
        (idle_then_loaded(), {"nmse": -50}),
        (rattled(), {"lossless": True}),
    ],
)
def test_more_latency_costs_no_more(samples, bound):
    *shorter, longest = (round_trip(samples, 6400, latency=s, **bound).size for s in (0.02, 0.1, 1))
    assert longest <= ALLOWED * min(shorter)


def test_steep_edges_that_drift_get_cheaper_once_the_cycle_path_has_won():
    noise = np.random.default_rng(0).normal(0, 3, (25600, 1))
    frames = round_trip(np.rint(square(47, 4) + noise).astype(np.int16), 6400, nmse=-50).frames
    first, *later = map(len, frames[1:])
    assert np.mean(later) < 0.75 * first


@pytest.mark.parametrize("bound", [{"max_error": 10}, {"rmse": 3}, {"nmse": -60}])
def test_a_bound_costs_no_more_than_none(bound):
    exact, lossy = (round_trip(square(47), 6400, **b) for b in ({"lossless": True}, bound))
    assert sum(map(len, lossy.frames[1:])) <= ALLOWED * sum(map(len, exact.frames[1:]))


@pytest.mark.parametrize("bound", [{"max_error": 10}, {"nmse": -60}])
def test_a_hopeless_trial_of_lossy_coding_costs_only_a_few_frames(bound):
    exact, lossy = (
        round_trip(square(47), 6400, latency=0.02, **b).frames[1:]
        for b in ({"lossless": True}, bound)
    )
    assert sum(map(len, lossy)) <= sum(map(len, exact + exact[:3]))


@pytest.mark.parametrize("latency", [0.02, 1])
def test_values_off_their_grid_keep_a_bound_of_under_a_count(latency):
    round_trip(
        mains(1600, 1, noise=0.01),
        1600,
        50,
        [Channel("V", scale=0.01)],
        rmse=0.001,
        latency=latency,
    )


def test_a_clear_winner_rests_until_its_time_is_up_or_the_signal_changes():
    contest = Contest()
    contest.settle({0: 900, 1: 300})
    for _ in range(MOST_REST):
        assert contest.entrants([0, 1]) == [1]
        contest.settle({1: 310})
    assert contest.entrants([0, 1]) == [0, 1]
    contest.settle({0: 900, 1: 300})
    contest.settle({1: 800})
    assert contest.entrants([0, 1]) == [0, 1]


def test_a_new_winner_must_win_twice_before_it_rests():
    contest = Contest()
    contest.settle({0: 900, 1: 300})
    contest.settle({0: 300, 1: 900})
    assert contest.entrants([0, 1]) == [0, 1]
    contest.settle({0: 300, 1: 900})
    assert contest.entrants([0, 1]) == [0]


def test_streams_that_share_working_space_leave_each_other_alone():
    def trip(seed):
        samples = mains(3200, 1, 49 + seed / 2, phases=3, noise=0.01, seed=seed)
        samples[500 * seed :] *= 0.3
        frames = encode(samples, 3200, rmse=0.005, latency=0.2)
        return frames, [block.samples.tobytes() for block in decode(frames)]

    alone, interval = [trip(seed) for seed in range(4)], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(trip, reversed(range(4)))) == alone[::-1]
    finally:
        sys.setswitchinterval(interval)
