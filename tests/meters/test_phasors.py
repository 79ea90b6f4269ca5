from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from asbc_stream import AsbcWarning, Channel, PhasorMeter, SettingsError
from asbc_stream.evaluation.conformance.bench import Bench, measure, tone
from asbc_stream.evaluation.conformance.phasors import PmuTests
from asbc_stream.origin import Origin, Wiring

BENCH = Bench(50, 4000)


def supply(start=0.0137, stop=2.0, hz=50.3, bench=BENCH):
    return bench.sample(lambda t, turns: 230 * tone(hz * t + turns), start, stop)


def tve(found, name="VA", hz=50.3):
    return np.abs(found[name] / (230 * np.exp(2j * np.pi * (hz - 50) * found["time"])) - 1)


@pytest.mark.parametrize(
    ("bench", "performance", "per_second"),
    [
        (Bench(50, 4096, 3), "M", 50),
        (Bench(60, 2000, 1), "M", 60),
        (Bench(60, 1000, 1), "M", 15),
        (Bench(60, 1000, 1), "M", 20),
        (Bench(50, 2048, 1), "M", 100),
        (Bench(60, 2000, 1), "P", 60),
        (Bench(60, 4000, 3), "P", 120),
        (Bench(60, 1000, 3), "P", 120),
        (Bench(60, 4000, 1), "P", 120),
        (Bench(50, 1024, 1), "P", 100),
    ],
)
def test_it_meets_the_standard_and_mostly_by_half(bench, performance, per_second):
    for (test, reading), share in PmuTests(bench, performance, per_second, points=3).run().items():
        assert share <= (1 if test.startswith(("Step", "Reporting")) else 0.5), (test, reading)


def test_any_cut_gives_the_same_even_while_the_line_frequency_is_unknown():
    block = replace(supply(), line_frequency=None)
    edges = [0, *sorted(np.random.default_rng(1).integers(0, len(block), 150)), len(block)]
    whole = measure(PhasorMeter(), block)
    cut = measure(PhasorMeter(), *(block.rows(a, b) for a, b in pairwise(edges)))
    assert list(whole) == ["time", "STAT", "VA", "VB", "VC", "V+", "FREQ", "ROCOF"]
    for name, values in whole.items():
        np.testing.assert_allclose(cut[name], values, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(whole["time"], np.arange(8, 94) / 50, atol=1e-9)


def test_a_line_that_comes_alive_is_read_from_then_on():
    block = replace(supply(), line_frequency=None)
    block.samples[:3000] = 0
    with pytest.warns(AsbcWarning, match="no line frequency"):
        found = measure(PhasorMeter(), block)
    assert found["time"][0] < 1.2
    assert tve(found).max() < 1e-4


@pytest.mark.parametrize("lost", [1, 1000])
def test_stat_tells_of_a_gap(lost):
    block = supply()
    found = measure(PhasorMeter("P"), block.rows(0, 3000), block.rows(3000 + lost))
    assert np.allclose(np.diff(found["time"]), 0.02)
    bad = found["STAT"] == 0x8000
    assert 3 <= bad.sum() <= 5 + lost / 80
    assert np.isnan(found["VA"][bad]).all()
    assert tve(found)[~bad].max() < 1e-4


def test_a_long_gap_is_a_gap_in_the_reports():
    meter = PhasorMeter()
    [before], [after] = meter.push(supply()), meter.push(supply(3600, 3601))
    [gap] = after.gaps
    assert (gap.start_ns, gap.end_ns, after.samples[0, 0]) == (
        before.end_ns,
        after.start_ns,
        0x8000,
    )


def test_a_missing_channel_leaves_the_others_and_the_frequency():
    block = replace(supply(), time_quality="host")
    block.samples[:, 0] = np.nan
    found = measure(PhasorMeter(), block)
    assert np.isnan(found["VA"]).all() and np.isnan(found["V+"]).all()
    assert abs(found["VB"]) == pytest.approx(230, rel=1e-4)
    assert found["FREQ"] == pytest.approx(50.3, abs=1e-3)
    assert (found["STAT"] == 0x6000).all()


def test_a_dead_line_has_no_frequency():
    block = supply()
    block.samples[4000:] = np.random.default_rng(1).normal(size=block.samples[4000:].shape)
    found = measure(PhasorMeter(), block)
    assert np.isnan(found["FREQ"][found["time"] > 1.2]).all()


@pytest.mark.parametrize("step_ns", [40_000, -170_000, 260_000])
def test_a_clock_that_is_set_right_moves_the_angle_and_disturbs_nothing(step_ns):
    block = supply()
    early = replace(block.rows(0, 4000), start_ns=block.start_ns - step_ns)
    found = measure(PhasorMeter(), early, block.rows(4000))
    assert not found["STAT"].any()
    assert found["FREQ"] == pytest.approx(50.3, abs=1e-4)
    assert tve(found)[found["time"] > 1].max() < 1e-4


def test_it_follows_a_change_of_rate_and_of_channels():
    blocks = supply(0, 1), supply(1, 2, bench=Bench(50, 4001)), supply(2, 3, bench=Bench(50, 6400))
    found = measure(meter := PhasorMeter(), *blocks)
    good = found["STAT"] == 0
    assert good[found["time"] < 1.8].all() and good[-30:].all()
    assert tve(found)[good].max() < 1e-3
    [lone] = meter.push(supply(3, 4, bench=Bench(50, 6400, 1)))
    assert [channel.name for channel in lone.channels] == ["STAT", "VA", "FREQ", "ROCOF"]


def test_counts_with_an_offset_and_a_skew():
    block = supply(hz=50, bench=Bench(50, 4000, 1))
    late = 23000 * tone(50 * (0.0137 + 50e-6 + np.arange(len(block))[:, None] / 4000))
    origin = Origin(wiring={"VA": [Wiring(skew_us=50)]})
    counts = replace(block, samples=np.rint(late + 32768).astype(np.uint16), origin=origin)
    assert measure(PhasorMeter("P"), counts)["VA"] == pytest.approx(23000, rel=1e-4)


def test_what_it_cannot_do_is_refused():
    for arguments in (("X",), ("M", 0), ("M", 12.5)):
        with pytest.raises(SettingsError):
            PhasorMeter(*arguments)
    with pytest.raises(SettingsError, match="waveforms"):
        PhasorMeter().push(replace(supply(), channels=(Channel("F", kind="frequency"),) * 3))
