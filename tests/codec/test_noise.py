import subprocess
import sys

import numpy as np
import pytest

from asbc_stream import Block, Bound, Channel
from asbc_stream.codec.advice import noise_advice
from asbc_stream.codec.noise import noise_and_level
from asbc_stream.coding import Coding
from asbc_stream.evaluation.round_trip import round_trip
from asbc_stream.sources import compliance


def waveform(rate=6400, hz=50.0, noise=1.0, seconds=2):
    """100 RMS, with strong odd harmonics."""
    angle = 2 * np.pi * hz * np.arange(round(seconds * rate)) / rate
    x = sum(np.cos(k * angle + k) / k**2 for k in range(1, 26, 2) if k * hz < 0.45 * rate)
    x = 100 * np.sqrt(2) * x + noise * np.random.default_rng(0).standard_normal(len(x))
    return Block(x[:, None], 0, rate)


@pytest.mark.parametrize(
    ("rate", "line", "hz"),
    [(6400, 50, 50.3), (4000, 60, 55), (400, 50, 50.02), (30707.2, 60, 60), (1000, 16.7, 16.6)],
)
def test_noise_is_told_from_harmonics_on_and_off_nominal(rate, line, hz):
    assert noise_and_level(waveform(rate, hz, 0.2), line)[0] == pytest.approx([0.2], rel=0.2)


def test_neither_a_fault_nor_a_gap_passes_for_noise():
    block = waveform()
    block.samples[6000:6500] *= 8
    block.samples[100] = np.nan
    assert noise_and_level(block, 50)[0] == pytest.approx([1], rel=0.15)


@pytest.mark.parametrize("bound", [Bound("rmse", 0.5), Bound("nmse", -50), Bound("max_error", 1)])
def test_the_suggested_bound_is_of_the_same_kind_and_saves_most_of_the_bytes(bound):
    block = waveform(seconds=4)
    (advice,) = noise_advice(block, 50, [bound])
    assert advice.suggested.kind == bound.kind
    assert str(advice.suggested) in str(advice)
    assert noise_advice(block, 50, [advice.suggested]) == []
    tight, clear = (
        round_trip(block, Coding(line_frequency=50, **{b.kind: b.value})).bits
        for b in (bound, advice.suggested)
    )
    assert clear < tight / 5


def test_a_channel_of_noise_alone_is_given_a_floor():
    block = Block(np.random.default_rng(0).standard_normal((6400, 1)), 0, 6400)
    (advice,) = noise_advice(block, 50, [Bound("nmse", -40, 0)])
    assert advice.suggested.value == -40
    assert advice.suggested.floor == pytest.approx(150, rel=0.1)


def test_a_turning_phasor_is_not_noisy_until_noise_is_added():
    block = compliance.off_nominal(5).phasors(30, 10)
    bounds = [Bound("tve", 0.001) if c.kind == "phasor" else None for c in block.channels]
    assert noise_advice(block, 0, bounds) == []
    block.samples[:, 2] += np.random.default_rng(0).standard_normal(len(block))
    (advice,) = noise_advice(block, 0, bounds)
    assert (advice.index, advice.noise) == (2, pytest.approx(1, rel=0.3))


def test_an_angle_that_wraps_is_not_noisy():
    angle = (np.arange(300) * 47.0 + 180) % 360 - 180
    block = Block(angle[:, None], 0, 30, (Channel("a", "deg", "angle"),))
    assert noise_advice(block, 0, [Bound("max_error", 0.01)]) == []


@pytest.mark.parametrize("length", [0, 1, 300, 6400])
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e300])
@pytest.mark.filterwarnings("error")
def test_no_signal_gets_no_advice(length, value):
    block = Block(np.full((length, 1), value), 0, 6400)
    assert noise_advice(block, 50, [Bound("nmse", -40)]) == []


def test_it_needs_numpy_alone():
    code = "import sys, asbc_stream.codec.advice; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "scipy", "pywt", "pysz", "numba"} & set(loaded)
