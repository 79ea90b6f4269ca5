"""The line frequency keeps being decided until it is sure."""

from unittest.mock import Mock

import numpy as np
import pytest

from asbc_stream import Block, Channel, Event, TriggerSettings, read
from asbc_stream.codec.line_frequency import detect_line_frequency, with_line_frequency
from asbc_stream.coding import Coding
from asbc_stream.sensor.core import Core
from tests.sensor.daq import T0, Bench

DEAD = {
    "silent": lambda t, rng: 0 * t,
    "noisy": lambda t, rng: rng.normal(0, 0.5, len(t)),
    "offset": lambda t, rng: 40 + rng.normal(0, 0.5, len(t)),
    "small offset": lambda t, rng: 3 + rng.normal(0, 0.15, len(t)),
    "drifting": lambda t, rng: rng.normal(0, 0.02, len(t)).cumsum(),
    "humming": lambda t, rng: np.sin(2 * np.pi * 50 * t) + rng.normal(0, 0.1, len(t)),
}


def energised(hz, dead, at, live=1.5, rate=6400):
    t = np.arange(round((at + live) * rate)) / rate
    line = 325 * np.sin(2 * np.pi * hz * 1.002 * t) * (t >= at)
    return (line + DEAD[dead](t, np.random.default_rng(0)))[:, None]


def play(samples, rate, size, latency=1.0):
    bench = Bench(rate, latency, line_frequency=None)
    for row in range(0, len(samples), size):
        bench.push(samples[row : row + size], row / rate, None if row else T0)
    assert bench.longest_wait <= latency * 1.000001
    return bench


@pytest.mark.parametrize("dead", DEAD)
@pytest.mark.parametrize("hz", [16.7, 50, 60, 400])
def test_a_line_is_found_soon_after_it_is_energised(hz, dead):
    bench = play(energised(hz, dead, at=7.1), 6400, 640)
    assert {block.line_frequency for block in bench.blocks[-7:]} == {hz}


def triggered(samples, rate=6400, size=128, units="V"):
    """The events of a sensor that is left to find the line frequency."""
    records, sink = [], Mock(waiting=0)
    options = {"ring_seconds": 0, "triggers": TriggerSettings()}
    core = Core(1, Coding(), "triggered", records.extend, sink, **options)
    whole = Block(samples, T0, rate, tuple(Channel(f"ch{n}", u) for n, u in enumerate(units)))
    for row in range(0, len(whole), size):
        core.push(whole.rows(row, row + size), row / rate)
    core.finish(len(whole) / rate)
    events = [Event.unpack(record.data) for record in records]
    return {(event.kind, round((event.time_ns - T0) / 1e9)) for event in events if not event.is_end}


@pytest.mark.parametrize("rate", [1200, 6400])
@pytest.mark.parametrize("dead", ["silent", "noisy", "offset", "small offset"])
def test_energising_is_no_event_and_a_later_sag_is(dead, rate):
    samples = energised(60, dead, at=2.2, live=5, rate=rate)
    samples[6 * rate : 6 * rate + rate // 5] /= 2
    assert triggered(samples, rate) == {("sag", 6)}


@pytest.mark.parametrize("rate", [1200, 6400])
@pytest.mark.parametrize("dead", ["noisy", "small offset"])
def test_a_steady_channel_does_not_vouch_for_the_dead_line_beside_it(dead, rate):
    line = energised(60, dead, at=4.2, live=4, rate=rate)
    battery = np.full_like(line, 48.0)
    battery[2 * rate : 2 * rate + rate // 5] /= 2
    line[7 * rate : 7 * rate + rate // 5] /= 2
    assert triggered(np.hstack([line, battery]), rate, units="VV") == {("sag", 2), ("sag", 7)}


def test_a_direct_current_is_watched_though_it_is_never_steady():
    t = np.arange(6 * 1200) / 1200
    current = (100 + 10 * np.sin(2 * np.pi * 300.1 * t)) * np.where((t > 4) & (t < 4.2), 5, 1)
    assert ("overcurrent", 4) in triggered(np.column_stack([750 + 0 * t, current]), 1200, 24, "VA")


@pytest.mark.parametrize("rate", [50, 1200, 6400])
def test_a_direct_voltage_with_ripple_is_watched(rate):
    samples = 750 + 15 * np.sin(2 * np.pi * 300.1 * np.arange(4 * rate) / rate)[:, None]
    samples[2 * rate : 2 * rate + rate // 5] /= 2
    assert ("sag", 2) in triggered(samples, rate, rate // 50)


@pytest.mark.parametrize("hz", [16.7, 50, 60, 400])
def test_a_line_stays_found_when_it_dies(hz):
    bench = play(energised(hz, "noisy", at=3)[::-1], 6400, 128, latency=0.02)
    assert {block.line_frequency for block in bench.blocks[15:]} == {hz}


@pytest.mark.parametrize("rate", [30, 60, 240])
def test_real_valued_pmu_data_stays_baseband(rate):
    t, rng = np.arange(120 * rate) / rate, np.random.default_rng(0)
    swing = 300 * np.sin(2 * np.pi * 17 * t) * (t > 30)
    magnitude, frequency = 132e3 + swing, 60 + 1e-3 * rng.normal(size=len(t)).cumsum()
    bench = play(np.column_stack([magnitude, frequency, rng.normal(size=len(t))]), rate, 6)
    assert {block.line_frequency for block in bench.blocks} == {0}
    assert bench.intake.measurable(bench.blocks[-1])


@pytest.mark.parametrize("hz", [50, 60])
def test_one_cycle_tells_50_from_60_at_any_phase(hz):
    for phase in np.arange(24) * np.pi / 12:
        angle = 2 * np.pi * hz * np.arange(128) / 6400 + phase
        assert detect_line_frequency(9 + np.sin(angle) + 0.04 * np.sin(5 * angle), 6400) == hz


def test_one_cycle_of_a_real_recording_is_enough(corpus):
    block = next(read(corpus / "waveform" / "openpmu_2ch_12800hz_63s.flac"))
    found = {detect_line_frequency(block.samples[n:][:256], 12800) for n in range(0, 256, 8)}
    assert found == {50}


def test_a_recording_that_begins_dead_has_one_line_frequency():
    whole = Block(energised(60, "noisy", at=20), T0, 6400)
    pieces = [whole.rows(row, row + 5000) for row in range(0, len(whole), 5000)]
    assert [block.line_frequency for block in with_line_frequency(pieces)] == [60] * len(pieces)
