"""Each method pays on the kind of signal that it is for."""

import warnings

import numpy as np
import pytest

from asbc_stream import Channel, read
from asbc_stream.sources import (
    Event,
    SimulatedPmu,
    SimulatedPmuSettings,
    Simulator,
    SimulatorSettings,
)
from tests.codec.streams import mains, round_trip


def apart(samples, *arguments, **coding):
    """Bytes as separate streams, not counting the headers and first bytes of frames."""
    trips = [round_trip(column[:, None], *arguments, **coding) for column in samples.T]
    return sum(payload_bytes(trip) for trip in trips)


def payload_bytes(trip):
    return sum(len(frame) - 1 for frame in trip.frames[1:])


@pytest.mark.parametrize("events", [(), (Event("fault", at=1.3),)])
def test_three_phases_together_cost_less_than_apart(events):
    samples = Simulator(SimulatorSettings(seed=4, events=events)).block(0, 3 * 4800).samples[:, :3]
    assert payload_bytes(round_trip(samples, 4800, rmse=0.7)) < 0.95 * apart(
        samples, 4800, rmse=0.7
    )


def test_three_phasors_together_cost_less_than_apart():
    phasors = SimulatedPmu(SimulatedPmuSettings(rate=50)).block(0, 1500).samples[:, 1:4]
    assert payload_bytes(round_trip(phasors, 50, 0)) < 0.9 * apart(phasors, 50, 0)


@pytest.mark.parametrize(
    ("nominal", "frequency"), [(50, 45), (50, 55), (60, 65), (16.7, 16.2), (400, 391)]
)
def test_the_track_locks_far_off_nominal(nominal, frequency):
    samples = mains(12800, 5, frequency, noise=5e-4).astype(np.float32)
    assert samples.nbytes / round_trip(samples, 12800, nominal, rmse=0.003).size > 500


def test_long_blocks_make_a_steady_interharmonic_cheap():
    samples = mains(6400, 3) + 0.05 * np.cos(2 * np.pi * 173.3 * np.arange(19200)[:, None] / 6400)
    sizes = [round_trip(samples, 6400, rmse=0.003, latency=latency).size for latency in (1, 0.02)]
    assert 3 * sizes[0] < sizes[1]


def test_rare_outliers_cost_a_few_bytes_each_and_not_the_noise_around_them():
    samples = mains(12800, 3, noise=1e-3)
    outliers = np.count_nonzero(np.abs(samples - mains(12800, 3)) > 3e-3)
    assert round_trip(samples, 12800, max_error=3e-3).size < 100 + 4 * outliers


@pytest.mark.parametrize(("volts", "after"), [(230e3, 0), (230, 0), (230, 0.01), (230, 9.9e37)])
def test_a_trip_or_an_overrange_sample_does_not_leave_a_float_stream_lossless(volts, after):
    samples = (volts * mains(4000, 8, noise=1e-3)).astype(np.float32)
    if after > volts:
        samples[4100] = after
    else:
        samples[4500:4900] = after * np.random.default_rng(0).normal(size=(400, 1))
    sizes = [len(frame) for frame in round_trip(samples, 4000).frames]
    assert sizes[2] < 1000 or after > volts
    assert sum(sizes[4:]) < 100


def test_a_calm_frame_is_often_its_first_byte_alone():
    frames = round_trip(mains(4000, 2, 50.02, 3, noise=1e-3), 4000, latency=0.02).frames
    assert np.median([len(frame) for frame in frames]) == 1


@pytest.mark.parametrize(
    ("unit", "half", "lowest"), [("deg", 180, -180), ("deg", 180, 0), ("rad", np.pi, -np.pi)]
)
def test_an_angle_that_wraps_is_a_straight_line(unit, half, lowest):
    angles = (np.arange(600)[:, None] * half / 17.3) % (2 * half) + lowest
    trip = round_trip(angles, 60, 0, [Channel("VA", unit, "angle")], latency=5)
    assert trip.size < 70
    assert lowest <= trip.samples.min() <= trip.samples.max() <= lowest + 2 * half


def test_a_pmu_that_drops_out_to_zero_comes_back_as_zero():
    phasors = 1e5 * np.exp(0.02j * np.arange(300))[:, None]
    phasors[100:140] = 0
    trip = round_trip(phasors, 30, 0, latency=10)
    assert not trip.samples[100:140].any()
    assert trip.size < 70


@pytest.mark.parametrize(
    "name", ["moreto2_60hz_5760hz", "strathmore_275kv_2001", "ion7650_30khz_ascii"]
)
def test_fault_records_keep_their_bounds_and_shrink(corpus, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        block = next(iter(read(corpus / f"comtrade/{name}.cfg")))
    trip = round_trip(block.samples, block.rate, block.line_frequency, block.channels)
    assert trip.size < 2 * block.samples.size / 4
