"""The stages on their own, against the mathematics."""

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

from asbc_stream.codec import detect_line_frequency
from asbc_stream.codec.entropy import model, range_coder
from asbc_stream.codec.entropy.fields import code_choice, code_number
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels, trellis_values
from asbc_stream.codec.priced_trellis import priced_levels
from asbc_stream.codec.trellis import likely_bits, likely_step, quantise, trellis_for
from asbc_stream.codec.waveform import cosines, lapped, transforms
from asbc_stream.codec.waveform.filterbank import Filterbank, cycle_envelopes
from asbc_stream.codec.waveform.synthesis import synthesise
from asbc_stream.codec.waveform.track import Phases
from tests.codec.streams import mains


def steady_phases(speed, cycle, cycles, first=0):
    return Phases(speed * cycle * np.arange(first, first + cycles), np.full(cycles, speed), cycle)


@given(st.integers(5, 70), st.integers(1, 4), st.integers(0, 1000))
def test_the_filterbank_equals_direct_convolution_however_it_is_fed(hop, hops, seed):
    rng = np.random.default_rng(seed)
    x, taps, speed = rng.normal(size=900), rng.normal(size=hop * hops), 2 * np.pi / hop * 1.02
    bank, outputs = Filterbank(taps, hop, 0, 11), np.empty((0, 11))
    for piece in np.split(x, np.sort(rng.integers(0, 900, 7))):
        phases = steady_phases(speed, hop, bank.outputs_for(len(piece)), len(outputs))
        outputs = np.concatenate([outputs, bank.push(piece, phases)])
    for k in range(11):
        mixed = x * np.exp(-1j * k * speed * np.arange(900))
        assert outputs[:, k] == pytest.approx(
            np.convolve(mixed, taps[::-1], "valid")[::hop], abs=1e-9
        )


def test_a_locked_subband_holds_the_25th_harmonic_where_a_fixed_one_loses_it():
    speed = 2 * np.pi * 50.1 / 12800
    x = np.sqrt(2) * np.cos(25 * speed * np.arange(12800))
    locked = cycle_envelopes(x, steady_phases(speed, 256, 50), 51)
    fixed = cycle_envelopes(x, steady_phases(2 * np.pi / 256, 256, 50), 51)
    # The window is 0.2% longer than the period, which leaks that share of each frequency's sign.
    assert np.abs(locked[:, 25] - 1).max() == pytest.approx(0.002, rel=0.1)
    assert np.abs(locked[:, [24, 26]]).max() == pytest.approx(0.004, rel=0.1)
    assert np.abs(fixed[:, 25].mean()) < 0.2  # it turns 2.5 times a second


@pytest.mark.parametrize("cycle", [7, 256, 700])
def test_synthesis_is_exact_on_envelopes_that_are_parabolas(cycle):
    rng, speed = np.random.default_rng(1), 2 * np.pi / cycle * 0.97
    a, b, c = rng.normal(size=(3, 51, 1)) + 1j * rng.normal(size=(3, 51, 1))
    b[20:], c[20:] = 0, 0
    middles, time = np.arange(6) + 0.5, (np.arange(6 * cycle) + 0.5) / cycle
    out = np.empty(6 * cycle)
    synthesise(
        a[:, 0], b * middles + c * (middles**2 + 1 / 12), steady_phases(speed, cycle, 6), out
    )
    carriers = np.exp(1j * speed * np.arange(51)[:, None] * np.arange(6 * cycle))
    terms = ((a + b * time + c * time**2) * carriers).real
    assert out == pytest.approx(terms[0] + np.sqrt(2) * terms[1:].sum(axis=0), abs=1e-8)


@pytest.mark.parametrize("length", [1, 2, 5, 6, 31, 64, 100, 129])
@pytest.mark.parametrize("transform", range(transforms.PHASOR, transforms.TRANSFORMS))
def test_each_transform_inverts_and_keeps_energy(transform, length):
    plans, x = transforms.plans_for(129, 128.6), np.random.default_rng(length).normal(size=length)
    values = x.copy()
    transforms.apply_transform(plans, 0, transform, values, False)
    assert values @ values == pytest.approx(
        x @ x, rel=0.5 if transform == transforms.WAVELET else 1e-9
    )
    if transform == transforms.COSINE:
        assert values == pytest.approx(scipy.fft.dct(x, norm="ortho"))
    transforms.apply_transform(plans, 0, transform, values, True)
    assert values == pytest.approx(x)


@pytest.mark.parametrize("length", [4, 8, 9, 20, 32, 80])
def test_the_fourier_transform_is_numpys(length):
    x = np.random.default_rng(length).normal(size=length)
    bins, values = np.fft.rfft(x, norm="ortho")[1 : (length + 1) // 2], x.copy()
    transforms.apply_transform(transforms.plans_for(80, 80.0), 0, transforms.FOURIER, values, False)
    assert values[1 : 1 + 2 * len(bins)] == pytest.approx(np.sqrt(2) * bins.view(float))


@pytest.mark.parametrize("length", [0, 5, 1500])
def test_the_rough_count_of_bits_is_a_sum_of_logarithms(length):
    x = np.random.default_rng(length).normal(size=length) * np.geomspace(1e-3, 1e30, length)
    assert likely_bits(x, 3.0) == pytest.approx(0.6 * np.log2(1 + 2.2 * (x / 3) ** 2).sum())


def test_a_growing_fundamental_on_a_ramp_takes_six_phasor_coefficients():
    time = np.arange(96) / 96
    values = (3 + time) * np.cos(2 * np.pi * time + 1) + 2 - time
    transforms.apply_transform(transforms.plans_for(96, 96.0), 0, transforms.PHASOR, values, False)
    assert np.abs(values[6:]).max() < 1e-10


@pytest.mark.parametrize("length", [1, 2, 3, 4, 7, 10, 255, 1280])
def test_the_cosine_transforms_are_scipys(length):
    x = np.random.default_rng(length).normal(size=length)
    assert cosines.dct2(x) == pytest.approx(scipy.fft.dct(x, 2, norm="ortho"))
    assert cosines.inverse_dct2(x) == pytest.approx(scipy.fft.idct(x, 2, norm="ortho"))
    assert cosines.dct4(x) == pytest.approx(scipy.fft.dct(x, 4, norm="ortho"))


def test_long_blocks_are_orthonormal_and_gather_a_tone():
    x, edges = np.cos(0.3217 * np.arange(4000)), lapped.block_edges(50, 80, 3)
    values = lapped.forward(x, edges)
    middle = np.sort(values[edges[2] : edges[3]] ** 2)
    assert values @ values == pytest.approx(x @ x)
    assert middle[:-12].sum() < 1e-4 * middle.sum()
    lapped.inverse(values, edges)
    assert values == pytest.approx(x)


def test_the_trellis_beats_any_scalar_quantiser_on_gaussian_noise():
    x = np.random.default_rng(0).normal(size=40_000)
    budget, levels, values = len(x) / 256, np.zeros(len(x), np.int64), np.empty(len(x))
    step, error = quantise(
        x, budget, np.inf, likely_step(x, budget), 0.5, levels, trellis_for(len(x))
    )
    trellis_values(levels, step, values)
    assert error == pytest.approx(np.square(x - values).sum())
    assert error <= budget
    coder = range_coder.writer(model.priors().copy(), x.nbytes)
    code_levels(coder, model.LAPPED, levels, NO_GUIDE, 0)
    # Shannon's limit is 4 bits, and a scalar quantiser's is 4.254.
    assert 4 < 8 * len(range_coder.finish(coder)) / len(x) < 4.2


def test_priced_levels_trade_error_for_the_coders_own_bits_at_the_slope_given():
    rng = np.random.default_rng(0)
    x = rng.normal(size=12_800) * np.repeat(rng.choice([0.25, 0.5, 1.5], 128), 100)
    weights, results = model.priors().copy(), {}
    for slope in (0.1, 0.2, 0.4):
        levels, values = np.zeros(len(x), np.int64), np.empty(len(x))
        error = priced_levels(weights, model.LAPPED, x, slope, (NO_GUIDE, 0), levels)
        trellis_values(levels, 0.0, values)
        assert error == pytest.approx(np.square(x - values).sum())
        assert np.array_equal(weights, model.priors())
        coder = range_coder.writer(weights.copy(), x.nbytes)
        code_levels(coder, model.LAPPED, levels, NO_GUIDE, 0)
        results[slope] = error, 8 * len(range_coder.finish(coder))
    for slope in results:
        costs = {other: error + slope * bits for other, (error, bits) in results.items()}
        assert min(costs, key=costs.get) == slope


@given(st.lists(st.tuples(st.integers(1 - 2**48, 2**48 - 1), st.integers(0, 10)), max_size=60))
def test_the_range_coder_gives_back_what_it_was_given(symbols):
    writer = range_coder.writer(model.priors().copy(), 4096)
    for number, choice in symbols:
        code_number(writer, model.KNOT, choice, 0, number)
        code_choice(writer, model.PREDICTOR, 1, 2, 11, choice)
    reader = range_coder.Reader(model.priors().copy()).start(range_coder.finish(writer))
    for number, choice in symbols:
        assert code_number(reader, model.KNOT, choice, 0, 0) == number
        assert code_choice(reader, model.PREDICTOR, 1, 2, 11, 0) == choice


def test_no_probability_is_near_enough_a_tie_to_round_otherwise_elsewhere():
    exact = range_coder.CERTAIN / (1 + 2.0 ** (-np.arange(range_coder.MOST_ODDS + 1) / 64))
    assert np.abs(exact - range_coder.PROBABILITY).max() < 0.5 - 1e-6
    assert len(model.priors()) == model.WEIGHTS


@pytest.mark.parametrize("rate", [400, 4800, 44100])
@pytest.mark.parametrize(("frequency", "nominal"), [(50.4, 50), (46, 50), (59.9, 60), (16.6, 16.7)])
def test_the_line_frequency_is_detected(rate, frequency, nominal):
    assert detect_line_frequency(5 + mains(rate, 0.3, frequency, 3, noise=0.05), rate) == nominal


def test_signals_without_a_line_are_baseband():
    rng = np.random.default_rng(0)
    for samples in (
        rng.normal(size=(5000, 2)),
        np.ones((5000, 1)),
        rng.normal(size=(5000, 1)).cumsum(0),
    ):
        assert detect_line_frequency(samples, 1440) == 0
