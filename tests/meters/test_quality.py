from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from asbc_stream import Channel, CircuitSettings, PhasorMeter, QualityMeter, SettingsError
from asbc_stream.evaluation.conformance import quality
from asbc_stream.evaluation.conformance.bench import EPOCH_NS, Bench, measure, tone
from asbc_stream.meters.instant import readings_at

BENCH = Bench(50, 2000)
P, Q, S = 6900 * np.cos(np.pi / 6), 3450, 6900


def feeder(start=-0.37, stop=6.2, hz=50.2, bench=BENCH):
    """230 V and 10 A, lagging by 30°."""

    def wave(t, turns):
        return np.hstack([230 * tone(hz * t + turns), 10 * tone(hz * t + turns - 1 / 12)])

    block = bench.sample(lambda t, turns: wave(t, turns)[:, :3], start, stop)
    samples = wave((block.times_ns()[:, None] - EPOCH_NS) / 1e9, np.array([0, -1, 1]) / 3)
    channels = tuple(Channel(q + p, unit) for q, unit in ("VV", "IA") for p in "ABC")
    return replace(block, samples=samples, channels=channels)


@pytest.mark.parametrize("bench", [Bench(50, 12800), Bench(60, 4000)])
def test_it_meets_class_a_and_class_i(bench):
    assert max(quality.steady_tests(bench).values()) < 0.5


def test_the_flickermeter_meets_its_tables():
    assert max(quality.pinst_tests(3200).values()) < 0.5


@pytest.mark.slow
def test_rectangular_changes_give_a_pst_of_1():
    assert max(quality.pst_tests(1600, (1, 1620)).values()) < 0.5


@pytest.mark.slow
def test_ten_minutes_add_flicker_and_outlast_a_lost_sample():
    block = quality.rectangular(Bench(60, 1600, 1), 7, 1.694)
    block.samples[500_000] = np.nan
    found = measure(QualityMeter(seconds=600), block)
    assert (found["time"].tolist(), found["FLAG"].tolist()) == ([0], [2])
    assert found["VA pst"] == pytest.approx(1, abs=0.02)


def test_any_cut_gives_the_same():
    block = feeder()
    block.samples[:] += np.random.default_rng(1).normal(size=block.samples.shape)
    edges = [0, *sorted(np.random.default_rng(1).integers(0, len(block), 200)), len(block)]
    whole = measure(QualityMeter(), block)
    cut = measure(QualityMeter(), *(block.rows(a, b) for a, b in pairwise(edges)))
    assert whole["time"].tolist() == [0, 3]
    for name, values in whole.items():
        np.testing.assert_allclose(cut[name], values, rtol=1e-6)


@pytest.mark.parametrize("hz", [49.1, 50, 50.9])
def test_samples_from_one_tick_to_another_give_every_interval(hz):
    found = measure(QualityMeter(230), feeder(0, 6, hz))
    assert (found["time"].tolist(), found["FLAG"].tolist()) == ([0, 3], [0, 0])
    for name, value in {"VA min": 230, "IB max": 10, "P": P, "Q": Q, "S": S, "FREQ": hz}.items():
        assert found[name] == pytest.approx(value, rel=1e-4), name
    assert np.isfinite(found["VA h19"]).all() and np.isnan(found["VA h21"]).all()


def test_two_wattmeters_in_kilovolts_on_a_delta():
    block = feeder()
    a, b, c, ia, _, ic = block.samples.T
    channels = Channel("Uab", "kV"), Channel("Ubc", "kV"), Channel("Ia", "kA"), Channel("Ic", "kA")
    samples = np.stack([a - b, b - c, ia, ic], axis=1) / 1000
    found = measure(QualityMeter(0.4), replace(block, samples=samples, channels=channels))
    for name, value in {"P": P, "Q": Q, "S": S, "PF": P / S, "FLAG": 0, "V unbalance": 0}.items():
        assert found[name] == pytest.approx(value, rel=1e-4, abs=1e-3), name


@pytest.mark.parametrize("stated", [(), [CircuitSettings(("VAB", "VCB"), ("IA", "", "IC"), True)]])
def test_an_open_delta_with_both_voltages_against_b(stated):
    block = feeder()
    a, b, c, ia, _, ic = block.samples.T
    channels = Channel("VAB", "V"), Channel("VCB", "V"), Channel("IA", "A"), Channel("IC", "A")
    block = replace(block, samples=np.stack([a - b, c - b, ia, ic], axis=1), channels=channels)
    found = measure(QualityMeter(400, circuits=stated), block)
    for name, value in {"P": P, "Q": Q, "V unbalance": 0}.items():
        assert found[name] == pytest.approx(value, rel=1e-4, abs=1e-3), name
    found = measure(PhasorMeter("P", 100, circuits=stated), block)
    assert found["V+"] == pytest.approx(found["VAB"], rel=1e-3)
    assert found["FREQ"] == pytest.approx(50.2, abs=1e-3)


def test_a_missing_sample_hides_no_dip_beside_it():
    block = feeder(0, 3)
    block.samples[2010, 1] = np.nan
    block.samples[2100:2220, 1] *= 0.5
    found = measure(QualityMeter(230), block)
    assert found["FLAG"].tolist() == [3]
    assert np.r_[found["VB min"], found["VB max"]] == pytest.approx([115, 230], abs=0.2)


def test_a_missing_channel_leaves_only_its_own_readings_missing():
    block = feeder()
    block.samples[:, 0] = np.nan
    found = measure(QualityMeter(230), block)
    missing = {name for name in found if np.isnan(found[name]).any() and " h" not in name}
    own = {"VA rms", "VA min", "VA max", "VA thd", "V unbalance", "V zero sequence"}
    assert missing == own | {"P", "Q", "S", "PF"}
    assert found["FREQ"] == pytest.approx(50.2, abs=1e-3)


@pytest.mark.parametrize("nominal", [230, None])
@pytest.mark.parametrize("residual", [0, 0.8, 1.2])
def test_a_disturbance_flags_its_own_interval(nominal, residual):
    block = feeder(stop=9.2)
    block.samples[9000:10000] *= residual
    found = measure(QualityMeter(nominal), block)
    assert found["FLAG"].tolist() == [0, 1, 0]
    assert found["FREQ"] == pytest.approx(50.2, abs=0.01)


def test_a_short_gap_flags_and_a_long_one_leaves_a_gap():
    meter = QualityMeter()
    parts = feeder(0, 4), feeder(4.1, 6.1), feeder(60, 63.1)
    found = [block for part in parts for block in meter.push(part)] + meter.flush()
    assert [(b.start_ns - EPOCH_NS, b.samples[0, -1], len(b.gaps)) for b in found] == [
        (0, 0, 0),
        (3e9, 2, 0),
        (60e9, 0, 1),
    ]
    assert found[1].samples[0, 0] == pytest.approx(230, rel=1e-4)


def test_a_change_of_rate_loses_no_interval():
    found = measure(QualityMeter(), feeder(0, 4), feeder(4, 6, bench=Bench(50, 6400)))
    assert found["FLAG"].tolist() == [0, 0]
    assert found["VC rms"] == pytest.approx(230, rel=1e-4)


def test_bad_arguments_are_refused():
    for arguments in ({"seconds": 0.2}, {"seconds": 601}, {"nominal": -1}, {"lamp": 100}):
        with pytest.raises(SettingsError, match=next(iter(arguments))):
            QualityMeter(**arguments)


@pytest.mark.parametrize("at", [-5, 0.1234, 5])
def test_the_readings_at_an_instant(at):
    found = readings_at(feeder(0, 0.25), EPOCH_NS + round(at * 1e9))
    truth = 230 * np.exp(2j * np.pi * 0.2 * (found.time_ns - EPOCH_NS) / 1e9)
    assert found.frequency_hz == pytest.approx(50.2, abs=1e-3)
    assert found.sequences["V"] == pytest.approx([0, truth, 0], abs=0.02)
    assert found.power[""] == pytest.approx([P, Q, S], rel=1e-4)


def test_an_instant_of_a_very_short_record():
    found = readings_at(feeder(0, 0.03, hz=50), EPOCH_NS)
    assert np.isnan(found.frequency_hz)
    assert found.rms[0] == pytest.approx(230, rel=1e-4)
    assert readings_at(feeder(0, 0.015), EPOCH_NS) is None
