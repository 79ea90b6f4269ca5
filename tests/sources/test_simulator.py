import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from asbc_stream.sources import (
    Event,
    SimulatedPmu,
    SimulatedPmuSettings,
    Simulator,
    SimulatorSettings,
)
from asbc_stream.sources.compliance import STANDARD_SIGNALS, modulation, ramp

KINDS = ("am", "fm", "chirp", "interharmonic", "sag", "swell", "phase_jump", "fault")
BUSY = SimulatorSettings(random_events=KINDS, mean_calm=0.1, mean_event=0.1, seed=5)
WHOLE = Simulator(BUSY).block(0, 20_000).samples
PURE = SimulatorSettings(harmonics=0, noise=0, drift=0, dtype="float64")
CYCLE = 96


def pure(*events, seconds=1):
    return Simulator(replace(PURE, events=events)).block(0, seconds * 4800).samples


def cycle_phasors(samples):
    cycles = samples.reshape(-1, CYCLE, samples.shape[1])
    return np.fft.rfft(cycles, axis=1)[:, 1] * math.sqrt(2) / CYCLE


@settings(max_examples=15)
@given(st.integers(0, 15_000), st.integers(0, 5_000))
def test_any_range_is_the_same_however_it_is_reached(first, count):
    block = Simulator(BUSY).block(first, count)
    assert np.array_equal(block.samples, WHOLE[first : first + count])


def test_the_seed_matters_and_a_year_in_is_as_near_as_the_start():
    assert not np.allclose(Simulator(replace(BUSY, seed=6)).block(0, 99).samples, WHOLE[:99])
    simulator = Simulator(replace(BUSY, rate=30707.2, start_ns=10**18))
    late = simulator.block(30707 * 86400 * 365, 99)
    assert np.array_equal(simulator.original_of(late.rows(7)).samples, late.samples[7:])


def test_levels_phase_order_harmonics_and_noise():
    steady = replace(PURE, harmonics=1)
    samples = Simulator(steady).block(0, 4800).samples
    spectrum = np.fft.rfft(samples, axis=0) * math.sqrt(2) / 4800
    assert np.abs(spectrum[50]) == pytest.approx([230] * 3 + [100] * 3)
    assert np.angle(spectrum[50], deg=True)[:4] == pytest.approx([0, -120, 120, -18.19], abs=0.01)
    thd = np.linalg.norm(spectrum[100::50], axis=0) / np.abs(spectrum[50])
    assert thd == pytest.approx([0.025] * 3 + [0.105] * 3, rel=0.15)
    noisy = Simulator(replace(steady, noise=0.01)).block(0, 4800).samples
    assert (noisy - samples).std(axis=0) == pytest.approx([2.3] * 3 + [1] * 3, rel=0.05)


def test_the_markov_chain_keeps_its_holding_times():
    episodes = Simulator(SimulatorSettings(random_events=KINDS[:4])).episodes(0, 30_000)
    starts, lengths = np.array([(e.at, e.duration) for e in episodes]).T
    calms = starts[1:] - (starts + lengths)[:-1]
    assert calms.min() >= 0 and {e.kind for e in episodes} == set(KINDS[:4])
    assert (calms.mean(), calms.std()) == pytest.approx((10, 10), rel=0.08)
    assert (lengths.mean(), lengths.std()) == pytest.approx((0.5, 0.5), rel=0.08)


def test_scheduled_events_have_their_size_time_and_phases():
    sag = Event("sag", 0.1, 0.1, 0.4, phases="B", every=0.5)
    phasors = cycle_phasors(pure(sag, Event("swell", 0.3, 0.1), Event("phase_jump", 0.8, size=30)))
    expected = np.ones((50, 3))
    expected[5:10, 1] = expected[30:35, 1] = 0.6
    expected[15:20] = 1.2
    assert np.abs(phasors[:, :3]) / 230 == pytest.approx(expected)
    assert np.angle(phasors[:, 0], deg=True) == pytest.approx([0] * 40 + [30] * 10, abs=1e-6)
    tone = np.abs(np.fft.rfft(pure(Event("interharmonic", 0, 1, 0.05, 183))[:, 0]))
    assert tone[183] / tone[50] == pytest.approx(0.05)


def test_a_fault_has_a_decaying_offset_ringing_and_no_jump_in_current():
    samples, normal = pure(Event("fault", 0.105, 0.2)), pure()
    current = samples[:, 3] - normal[:, 3]
    offsets = current[504 : 504 + 3 * CYCLE].reshape(3, CYCLE).mean(axis=1)
    assert abs(offsets[0]) > 500
    assert offsets[1:] / offsets[:-1] == pytest.approx(math.exp(-2 * math.pi / 11.43), rel=0.01)
    assert np.abs(np.diff(current)).max() < 1.1 * 6 * 141.4 * 2 * math.pi / CYCLE
    assert np.abs(cycle_phasors(samples)[12, :3]) / 230 == pytest.approx([0.4, 1.06, 1.06])
    voltage = pure(Event("fault", 0.1, 0.2))[480 : 480 + CYCLE, 0]
    assert (3 + np.abs(np.fft.rfft(voltage))[3:].argmax()) * 50 == pytest.approx(730, abs=50)
    assert np.allclose(samples[2400:], normal[2400:])


@pytest.mark.parametrize("rate", [10, 60, 1440])
def test_the_pmu_reports_the_derivatives_of_its_own_angle(rate):
    events = (Event("fm", 0, math.inf, 0.1, 0.2),)
    pmu = SimulatedPmu(SimulatedPmuSettings(rate=rate, noise=0, events=events))
    samples = pmu.block(0, 10 * rate).samples
    frequency = np.gradient(np.unwrap(np.angle(samples[:, 1]))) * rate / (2 * math.pi) + 50
    assert frequency[1:-1] == pytest.approx(samples[1:-1, 7].real, abs=2e-4)
    assert np.gradient(frequency)[2:-2] * rate == pytest.approx(samples[2:-2, 8].real, abs=5e-4)


def test_the_pmu_drifts_as_much_as_asked_and_flags_a_sag():
    pmu = SimulatedPmu(SimulatedPmuSettings(rate=10, events=(Event("sag", 1, 0.25),)))
    samples = pmu.block(0, 30_000).samples.real
    assert samples[:, 7].std() == pytest.approx(0.02, rel=0.1)
    assert samples[9:14, 0].tolist() == [0, 0x801, 0x801, 0x801, 0]


@pytest.mark.parametrize("name", STANDARD_SIGNALS)
def test_a_standard_signal_is_the_same_as_phasors_and_as_a_waveform(name):
    phasors = STANDARD_SIGNALS[name].phasors(1440, 1.5, 60).samples[:, 1:7]
    carrier = np.exp(2j * math.pi * 60 * np.arange(len(phasors)) / 1440)[:, None]
    waveform = STANDARD_SIGNALS[name].waveform(1440, 1.5, 60).samples
    assert np.allclose(waveform, math.sqrt(2) * (phasors * carrier).real)


def test_standard_signals_follow_the_formulas_of_the_standard():
    t = np.arange(200) / 50
    angle = 2 * math.pi * 5 * t
    modulated = (1 + 0.1 * np.cos(angle)) * np.exp(0.1j * np.cos(angle - math.pi))
    assert np.allclose(modulation(5, 0.1, 0.1).phasors(50, 4).samples[:, 1], 230 * modulated)
    rising = ramp(1).phasors(50, 4).samples
    assert np.allclose(rising[:, 1], 230 * np.exp(1j * math.pi * t**2))
    assert np.allclose(rising[:, 7:], np.column_stack([50 + t, np.ones(200)]))
