"""Sags, swells and interruptions from start to end, and the transient, oscillation and overcurrent
detectors, against the formulas of their signals."""

from dataclasses import replace

import numpy as np
import pytest

from asbc_stream import Block, Channel, CircuitSettings, QualityMeter, read
from asbc_stream.meters.cycles import read_cycles
from asbc_stream.meters.triggers import Triggers, TriggerSettings, find_events

pytestmark = pytest.mark.filterwarnings("ignore::asbc_stream.AsbcWarning")  # about the files

SECOND = 10**9
VOLTS = tuple(Channel(f"V{phase}", "V") for phase in "ABC")
AMPS = tuple(Channel(f"I{phase}", "A") for phase in "ABC")


def mains(seconds, rate=1600, hertz=50.02, levels=(), on="ABC", noise=0.001, channels=VOLTS):
    """Three phases of 230 V. `levels` are (from, until, share of nominal), on the phases `on`."""
    t = np.arange(round(seconds * rate))[:, None] / rate
    wave = np.sin(2 * np.pi * (hertz * t - np.arange(3) / 3))
    for start, stop, level in levels:
        wave *= np.where((t >= start) & (t < stop) & [phase in on for phase in "ABC"], level, 1)
    wave += np.random.default_rng(0).normal(0, noise, wave.shape)
    return Block(230 * np.sqrt(2) * wave, 0, rate, channels, round(hertz, -1))


def seconds_of(block):
    return np.arange(len(block))[:, None] / block.rate


def found(*blocks, **settings):
    return find_events(blocks, TriggerSettings(**settings))


@pytest.mark.parametrize(("rate", "hertz"), [(6400, 50.02), (1000, 59.7), (4410, 49.6), (400, 60)])
@pytest.mark.parametrize(
    ("levels", "on"),
    [
        ([(1, 1.3, 0.7), (1.3, 2.1, 0.105)], "ABC"),
        ([(1.003, 1.107, 0.5)], "B"),
        ([(1.006, 1.0375, 0.6)], "C"),
        ([(1.013, 1.9, 0.88)], "AC"),
        ([(1.007, 1.6, 0.0)], "A"),
        ([(1.001, 1.4, 1.15), (1.4, 1.805, 1.4)], "BC"),
    ],
)
def test_one_event_has_the_extreme_the_duration_and_the_phases(rate, hertz, levels, on):
    (event,) = found(mains(3, rate, hertz, levels, on), nominal=230)
    extreme = levels[-1][2]
    assert (event.kind, event.phases) == ("sag" if extreme < 1 else "swell", tuple(on))
    assert event.value == pytest.approx(extreme, abs=0.002 if rate > 400 else 0.006)
    assert event.time_ns / SECOND == pytest.approx(levels[0][0], abs=0.5 / hertz)
    assert event.duration == pytest.approx(levels[-1][1] - levels[0][0], abs=0.6 / hertz)
    assert not event.interruption and "phase_jump" not in event.also


def test_an_interruption_longer_than_the_references_memory():
    (event,) = found(mains(72, 400, levels=[(1, 2, 0.6), (2, 70, 0.01)]))
    assert event.kind == "sag" and event.interruption and "interruption" in event.detail
    assert event.duration == pytest.approx(69, abs=0.01)
    assert np.array(event.ending_ns) / SECOND == pytest.approx([69.5, 71.5], abs=0.01)


def test_the_alarm_goes_within_four_cycles_and_the_end_follows():
    whole, triggers = mains(3, levels=[(1, 2, 0.7)]), Triggers(TriggerSettings())
    blocks = [whole.rows(at, at + 8) for at in range(0, len(whole), 8)]
    (told, alarm), (over, end) = [(b.end_ns, e) for b in blocks for e in triggers.push(b)]
    assert (alarm.kind, alarm.duration, end.kind) == ("sag", None, "end of sag")
    assert alarm.value == pytest.approx(0.7, abs=0.005) and alarm.time_ns == end.time_ns
    assert told <= 1.08 * SECOND and over <= 2.08 * SECOND


def test_a_sag_that_outlasts_the_stream_has_its_depth_and_no_duration():
    (event,) = found(mains(3, levels=[(1, 2, 0.7), (2, 9, 0.3)]))
    assert (event.value, event.duration) == (pytest.approx(0.3, abs=0.002), None)


def test_gaps_inside_a_sag():
    whole = mains(5, levels=[(1, 3, 0.5)])
    whole.samples[2000:2100] = np.nan
    (event,) = found(whole.rows(0, 3000), whole.rows(3777))
    assert event.duration == pytest.approx(2, abs=0.01) and "gap" not in event.detail
    (event,) = found(whole.rows(0, 4000), whole.rows(6000))
    assert event.duration == pytest.approx(1.5, abs=0.03) and "at least" in event.detail


@pytest.mark.parametrize(("rate", "hertz"), [(3200, 50.02), (1920, 59.9), (1000, 60)])
def test_two_cycles_before_a_sag_are_enough(rate, hertz):
    (event,) = found(mains(0.4, rate, hertz, [(2.05 / hertz, 0.15, 0.5)]))
    assert (event.kind, event.value) == ("sag", pytest.approx(0.5, abs=0.005))


@pytest.mark.parametrize("names", [("VA_MAG",), ("V1 mag", "V2 mag"), ("Vdc",)])
def test_bare_magnitudes_and_direct_voltages_are_watched(names):
    t = np.arange(300) / 30
    residual = 50 + np.random.default_rng(0).normal(0, 3, len(t))
    samples = np.c_[7e4 * np.where((t >= 4) & (t < 5), 0.6, 1), residual][:, : len(names)]
    (event,) = found(Block(samples, 0, 30, tuple(Channel(name, "V") for name in names), 0))
    assert (event.kind, event.value, event.duration) == ("sag", pytest.approx(0.6), 1)


def test_a_dead_bus_hides_no_sag_on_another():
    one, two = mains(4, levels=[(1, 9, 0)]), mains(4, levels=[(3, 3.1, 0.5)])
    channels = tuple(Channel(f"{bus} V{phase}", "V") for bus in ("east", "west") for phase in "ABC")
    events = found(Block(np.c_[one.samples, two.samples], 0, 1600, channels, 50))
    assert [(e.channel[:4], e.interruption) for e in events] == [("east", True), ("west", False)]


def test_a_swell_that_follows_a_sag_is_an_event_too():
    events = found(mains(4, levels=[(1, 1.2, 0.5), (1.2, 2.5, 1.2)]))
    assert [(e.kind, round(e.duration, 1)) for e in events] == [("sag", 0.2), ("swell", 1.3)]


@pytest.mark.parametrize(("induced", "nominal"), [(0, None), (0, 230), (0.01, None), (0.1, None)])
def test_a_line_that_is_energised_after_the_start(induced, nominal):
    (event,) = found(mains(4, levels=[(0, 1.004, induced), (3, 3.2, 0.6)]), nominal=nominal)
    assert (event.kind, event.value) == ("sag", pytest.approx(0.6, abs=0.002))


def test_a_line_frequency_that_becomes_known_and_a_clock_that_is_stepped():
    whole = mains(8, 6400, levels=[(0, 0.5, 0), (3.5, 5.5, 0.6)])
    blocks = [replace(whole.rows(0, 6400), line_frequency=0)]
    for second, step_ns in enumerate([0, 40_000, 900_000, -700_000, -750_000, 2_000_000, 0], 1):
        block = whole.rows(second * 6400, second * 6400 + 6400)
        blocks.append(replace(block, start_ns=block.start_ns + step_ns))
    (event,) = found(*blocks, nominal=230)
    assert event.duration == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(("rate", "hertz"), [(6400, 50.3), (10_000, 59.9), (200_000, 50)])
@pytest.mark.parametrize("at", [0.3, 0.3049, 0.3137])
@pytest.mark.parametrize("ring", [False, True])
def test_transients(rate, hertz, at, ring):
    block = mains(0.5, rate, hertz)
    t = np.maximum(seconds_of(block)[:, 0] - at, 0)
    spike = 0.1 * (np.arange(len(block)) == round(at * rate))
    block.samples[:, 1] += 325 * (0.05 * np.exp(-t / 0.002) * np.sin(5000 * t) if ring else spike)
    (event,) = found(block)
    assert (event.kind, event.phases) == ("transient", ("B",))
    assert event.value == pytest.approx(0.04 if ring else 0.1, abs=0.01)
    assert event.time_ns / SECOND == pytest.approx(at, abs=0.001) and event.duration < 0.006


def test_a_ring_is_found_wherever_it_starts():
    calm = mains(0.5, 12800, noise=0.0002)
    for row in range(3840, 3968):
        t = np.maximum(seconds_of(calm) - row / 12800, 0)
        ring = 16.25 * np.exp(-t / 0.003) * np.sin(2 * np.pi * 300 * t)
        block = Block(calm.samples[:, :1] + ring, 0, 12800, VOLTS[:1], 50)
        assert [event.kind for event in found(block)] == ["transient"], row


def test_noise_notches_and_small_steps_are_no_transients():
    assert found(mains(5, 6400, noise=0.012)) == []
    notched = mains(5, 6400, 50.07)
    notched.samples[(seconds_of(notched)[:, 0] * 50.07 * 6) % 1 < 0.03] *= 0.85
    assert found(notched, kinds=("transient",)) == []
    assert found(mains(2, 6400, levels=[(1.005, 9, 0.93)]), kinds=("transient",)) == []


@pytest.mark.parametrize(
    ("hertz", "line", "tone"),
    [(23, 50, False), (23, 50, True), (23, 60, True), (8, 50, True), (41, 60, False),
     (25, 50, True), (2.1, 60, False), (0.7, 50, False),
     pytest.param(0.1, 50, False, marks=pytest.mark.slow)],
)  # fmt: skip
def test_oscillations_of_a_waveform(hertz, line, tone):
    start, length = (2, 4) if hertz > 2 else (5, 15) if hertz > 0.5 else (10, 60)
    block = mains(start + 1.8 * length, 600, line + 0.03, noise=0.0005)
    block = Block(block.samples[:, :1], 0, 600, VOLTS[:1], line)
    t = seconds_of(block)
    swing = 0.005 * np.sin(2 * np.pi * hertz * t) * ((t > start) & (t < start + length))
    block.samples[:] += swing * (325 if tone else block.samples)
    (event,) = found(block)
    assert (event.kind, event.frequency) == ("oscillation", pytest.approx(hertz, rel=0.03))
    assert event.value == pytest.approx(0.005, rel=0.15)
    assert event.time_ns / SECOND == pytest.approx(start, abs=0.1 * length)
    assert event.duration == pytest.approx(length, rel=0.15)


@pytest.mark.parametrize(("rate", "hertz"), [(250, 50), (450, 49.7), (400, 59.7), (650, 49.7)])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_second_harmonic_is_no_oscillation_at_an_odd_count_of_samples_a_cycle(rate, hertz):
    block = mains(6, rate, hertz, noise=0.0005)
    block.samples[:] += 3 + 1.6 * np.sin(4 * np.pi * hertz * seconds_of(block))
    assert found(block) == []


def test_a_strong_tone_is_no_train_of_transients():
    block = mains(6, 800)
    block.samples[:] += 10 * np.sin(2 * np.pi * 23 * seconds_of(block)) * (seconds_of(block) > 1)
    assert {event.kind for event in found(block)} == {"interharmonic", "oscillation"}


def phasors(rate, seconds, magnitude=lambda t: 0, angle=lambda t: 0):
    t, random = np.arange(rate * seconds) / rate, np.random.default_rng(1)
    wander = 2 * np.pi * np.cumsum(0.02 + np.cumsum(random.normal(0, 0.002, len(t))) / rate**0.5)
    level = 1 + magnitude(t) + random.normal(0, 0.0003, len(t))
    values = 7e4 * level * np.exp(1j * (wander / rate + angle(t)))
    return Block(values[:, None], 0, rate, (Channel("V1", "V", "phasor"),), 0)


@pytest.mark.parametrize(("rate", "hertz"), [(60, 23), (50, 23), (120, 23), (30, 0.25), (10, 1.2)])
@pytest.mark.parametrize("part", ["magnitude", "angle"])
def test_oscillations_of_phasors(rate, hertz, part):
    size = 0.03 if part == "angle" and hertz < 2 else 0.005
    swing = {part: lambda t: size * np.sin(2 * np.pi * hertz * t)}
    (event,) = found(phasors(rate, 10 if hertz > 1 else 60, **swing))
    assert (event.kind, event.frequency) == ("oscillation", pytest.approx(hertz, rel=0.03))
    assert (event.value, event.duration) == (pytest.approx(size, rel=0.15), None)


def test_a_swing_that_rings_down_is_not_sustained():
    def ring(t):
        return 0.015 * (t > 45) * np.exp(-0.3 * np.abs(t - 45)) * np.sin(4.4 * t)

    assert found(phasors(30, 120, ring)) == []


def test_overcurrent():
    fault = mains(4, levels=[(1, 2, 1.5), (3, 3.12, 8)], on="C", channels=AMPS)
    (event,) = found(fault)
    assert (event.kind, event.phases) == ("overcurrent", ("C",)) and "1840 A" in event.detail
    assert event.duration == pytest.approx(0.12, abs=0.01)
    assert [round(event.value, 2) for event in found(fault, pickup=300)] == [1.15, 6.13]
    switched = mains(4, levels=[(0, 1.003, 0), (2, 3, 0)], channels=AMPS)
    assert found(switched, kinds=("overcurrent",)) == []


def test_currents_that_a_breaker_cuts_off():
    (event,) = found(mains(3, levels=[(2.003, 9, 0)], channels=AMPS))
    assert (event.kind, event.phases, event.duration) == ("current_loss", ("A", "B", "C"), 0)
    assert (event.time_ns / SECOND, event.value) == pytest.approx((2.003, 230), rel=0.01)
    (event,) = found(mains(3, levels=[(1, 1.6, 8), (1.6, 9, 0)], channels=AMPS))
    assert (event.kind, event.also) == ("overcurrent", ("current_loss",))


def test_loads_that_fall_or_fade_or_go_missing_are_not_cut_off():
    assert found(mains(3, levels=[(2, 9, 0.1)], channels=AMPS)) == []
    assert found(mains(3, levels=[(2, 9, 0)], on="A", channels=AMPS)) == []
    assert found(mains(3, levels=[(2, 9, np.nan)], channels=AMPS)) == []
    fading = mains(4, channels=AMPS)
    fading.samples[:] *= np.clip(3 - seconds_of(fading), 0, 1)
    assert found(fading) == []


def test_stated_circuits_say_what_is_watched():
    block = mains(3, levels=[(1, 1.2, 5)], on="B", channels=())
    assert [event.kind for event in found(block)] != ["overcurrent"]
    stated = CircuitSettings(currents=tuple(channel.name for channel in block.channels))
    (event,) = find_events([block], circuits=[stated])
    assert (event.kind, event.phases) == ("overcurrent", ("B",))


def test_a_slow_swing_raises_one_cusum_before_it_is_known():
    block = mains(12, 600)
    t = seconds_of(block)
    block.samples[:] *= 1 + 0.05 * np.sin(4.4 * (t - 2)) * (t > 2)
    assert sorted(event.kind for event in found(block)) == ["cusum", "oscillation"]
    steps = mains(6, 600, levels=[(1, 3, 1.04), (5, 9, 0.96)])
    assert [event.kind for event in found(steps)] == ["cusum"] * 3


@pytest.mark.parametrize(("rate", "hertz"), [(4410, 49.6), (2000, 60.3)])
def test_an_event_the_quality_meter_and_a_trend_agree_on_a_sags_depth(rate, hertz):
    block = mains(3, rate, hertz, [(1.303, 1.41, 0.4)], on="A", noise=0)
    (event,) = found(block, nominal=230)
    meter = QualityMeter(230)
    (row,) = meter.push(block) + meter.flush()
    least = row.samples[0, [channel.name for channel in row.channels].index("VA min")]
    trend = min(np.nanmin(each.low[0]) for each in read_cycles([block]))
    assert [event.value, least / 230, trend / 230] == pytest.approx([0.4] * 3, abs=0.002)


def test_the_line_frequency_is_found_however_small_the_blocks():
    block = replace(mains(3, levels=[(0.3, 0.5, 0.6)]), line_frequency=None)
    pieces = [block.rows(at, at + 10) for at in range(0, len(block), 10)]
    assert [(e.kind, round(e.duration, 2)) for e in found(*pieces)] == [("sag", 0.2)]


def test_every_detector_gives_the_same_for_any_cut():
    block = mains(7, levels=[(0.5, 0.8, 0.4)])
    block.samples[2500, 0] += 50
    block.samples[:] *= 1 + 0.01 * np.sin(70 * seconds_of(block)) * (seconds_of(block) > 3)
    cuts = np.unique(np.r_[0, np.random.default_rng(2).integers(0, len(block), 300), len(block)])
    whole, cut = found(block), found(*map(block.rows, cuts, cuts[1:]))
    assert [event.kind for event in whole] == ["sag", "transient", "oscillation"]
    assert [(e.time_ns, e.detail) for e in cut] == [(e.time_ns, e.detail) for e in whole]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("waveform/openpmu_2ch_12800hz_63s.flac", marks=pytest.mark.slow),
        "waveform/nagothu_60hz_44100hz_20s.wav",
        "comtrade/ge850_nrates0_utf8.cfg",
        "comtrade/ru_1991_ascii_cp866.cfg",
        "comtrade/wisp5_2013_binary32.cfg",
        "csv/mhkit_modaq_3ph_50khz.csv",
        pytest.param("waveform/enf_whu_001_ref_400hz.wav", marks=pytest.mark.slow),
        pytest.param("pmu/alsetlab_sample_format_a.csv", marks=pytest.mark.slow),
    ],
)
def test_calm_recordings_set_nothing_off(corpus, name):
    assert find_events(read(corpus / name)) == []


@pytest.mark.parametrize(
    ("name", "kind", "began"),  # as read from plots
    [
        ("comtrade/ion7650_30khz_ascii.cfg", "transient", 0.022),
        ("comtrade/moreto2_60hz_5760hz.cfg", "sag", 0.25),
        ("comtrade/strathmore_275kv_2001.cfg", "sag", 0.98),
        ("comtrade/cn_xtz_220kv_4rates_gbk.cfg", "sag", 0.21),
        ("comtrade/wisp1_83rates_cp1251.cfg", "sag", 0.09),
        ("comtrade/wisp2_55ch_16s_cp1251.cfg", "sag", 0.13),
        ("comtrade/steelworks_float32_60hz.cfg", "current_loss", 0.98),
        ("csv/mitdev_generator_abg_fault.csv", "sag", 0.167),
    ],
)
def test_recorded_faults_are_found(corpus, name, kind, began):
    blocks = list(read(corpus / name))
    first = find_events(blocks)[0]
    assert first.kind == kind
    assert (first.time_ns - blocks[0].start_ns) / SECOND == pytest.approx(began, abs=0.03)


def test_faults_on_90_kv_lines(corpus):
    channels = tuple(Channel(f"{kind}{n}") for kind in "vi" for n in (1, 2, 3))
    faults = np.load(corpus / "waveform/rte_faults.npy")
    stories = [found(Block(fault, 0, 6400, channels, 50)) for fault in faults]
    assert all(story[0].kind == "sag" for story in stories)
    tripped = [any(event.interruption for event in story) for story in stories]
    assert tripped == [False, True, True, True, False, True]
