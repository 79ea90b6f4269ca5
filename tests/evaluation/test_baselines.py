import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asbc_stream.evaluation.baselines.bitstream import BitReader, BitWriter
from asbc_stream.evaluation.baselines.compressive import Compressive
from asbc_stream.evaluation.baselines.fourier import Fourier
from asbc_stream.evaluation.baselines.peers import Flac, Sz3
from asbc_stream.evaluation.baselines.swinging_door import SwingingDoor, corners
from asbc_stream.evaluation.baselines.wavelet import Wavelet, best_wavelets
from asbc_stream.evaluation.measures import max_error, max_tve, relative_rmse

TURNS = 2 * np.pi * np.arange(1000) / 250
NOISE = np.random.default_rng(0).standard_normal(1000)


def through(codec, x):
    return codec.decode(codec.encode(x).data, len(x))


@given(st.sets(st.integers(0, 1 << 22)), st.lists(st.floats(-1e6, 1e6)), st.integers(1, 20))
def test_positions_and_pcm_are_read_as_written(positions, values, width):
    writer, values = BitWriter(), np.array(values)
    writer.positions(np.array(sorted(positions), int))
    writer.pcm(values, width)
    writer.integers(5, 3)
    reader = BitReader(writer.to_bytes())
    assert reader.positions().tolist() == sorted(positions)
    half_step = np.ptp(values) / (2**width - 1) / 2 if len(values) else 0
    float32_rounding = 3e-7 * np.abs(values).max(initial=1e-30)
    assert (np.abs(reader.pcm(len(values), width) - values) <= half_step + float32_rounding).all()
    assert reader.integers(1, 3) == 5


def test_fft_loses_the_energy_of_the_coefficients_that_it_drops():
    x = np.cos(3 * TURNS) + 0.5 * np.sin(20 * TURNS) + 0.1 * np.cos(31 * TURNS)
    codec = Fourier(2, 250)
    assert relative_rmse(x, through(codec, x)) ** 2 == pytest.approx(0.01 / 1.26, rel=1e-3)
    assert len(x) / codec.encode(x).values == 250 / 2


@pytest.mark.parametrize("x", [60 + NOISE[:777], NOISE[:777] + 1j * NOISE[223:]])
def test_transforms_that_keep_everything_lose_only_to_pcm(x):
    phasor = np.iscomplexobj(x)
    assert max_error(x, through(Fourier(250, 250, 16, phasor), x)) < 1e-3
    assert max_error(x, through(Wavelet(2000, "db4", 5, 16, phasor), x)) < 1e-3


def test_the_wavelet_is_chosen_to_suit_the_signal():
    steps, smooth = np.repeat(NOISE[:8], 128), np.cos(2 * np.pi * np.arange(8192) / 90)
    ((name, level),) = best_wavelets(steps, [8])
    assert name == "db1"
    assert max_error(steps, through(Wavelet(8, name, level), steps)) < 1e-3
    assert best_wavelets(smooth, [600])[0][0] == "db16"


def test_compressive_sampling_recovers_a_sparse_signal_from_below_its_nyquist_rate():
    x = 1 + 0.3 * np.exp(70j * TURNS) + 0.1 * np.exp(-11j * TURNS)
    codec = Compressive(40, 250, phasor=True)
    assert max_tve(x, through(codec, x)) < 1e-3
    assert len(codec.encode(x).data) == 4 * 40 * 4 + 16


def test_the_swinging_door_keeps_only_the_corners_of_straight_lines():
    times = np.arange(100)
    assert corners(times, np.interp(times, [0, 30, 99], [0, 9, 2]), 1e-6).tolist() == [0, 30, 99]


@pytest.mark.parametrize("deviation", [0.3, 1, 5])
def test_ec_sdt_stays_within_its_door_and_twice_its_dead_band(deviation):
    x = np.cumsum(NOISE)
    assert max_error(x, through(SwingingDoor(deviation), x)) < 2 * deviation


def test_ec_sdt_follows_a_phasor_through_many_turns():
    x, codec = 230 * np.exp(40j * TURNS), SwingingDoor(0.1, phasor=True)
    assert max_tve(x, through(codec, x)) < 1e-3
    assert codec.encode(x).values == 2


def test_sz3_keeps_its_bound():
    assert 0.005 < max_error(NOISE, through(Sz3(0.01), NOISE)) < 0.01001
    x = np.exp(1j * TURNS)
    assert max_error(x, through(Sz3(0.01, phasor=True), x)) < 0.0142


@pytest.mark.parametrize("size", [5000, 1e6])
def test_flac_is_exact_on_counts_and_rounds_to_its_step(size):
    counts = np.rint(size * NOISE)
    assert np.array_equal(through(Flac(), counts), counts)
    assert 40 < max_error(counts, through(Flac(100), counts)) <= 50
