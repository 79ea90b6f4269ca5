import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asbc_stream.evaluation.baselines.overlap_save import OverlapSave
from asbc_stream.evaluation.baselines.published import (
    REACH,
    Filterbank,
    Published,
    predicted_ratio,
)
from asbc_stream.evaluation.measures import decibels, relative_rmse, rms

RATE = 1200


def tone(hz, seconds=40, amplitude=1.0, start=0.0, stop=np.inf):
    t = np.arange(round(seconds * RATE)) / RATE
    return amplitude * np.cos(2 * np.pi * hz * t + 0.4) * ((t >= start) & (t < stop))


def error_db(codec, x):
    decoded = codec.decode(codec.encode(x).data, len(x))
    inner = slice(codec.bank.delay, -codec.bank.delay)
    return decibels(relative_rmse(x[inner], decoded[inner]))


@given(st.integers(1, 700), st.lists(st.integers(0, 5000), max_size=6))
def test_overlap_save_equals_direct_convolution_however_it_is_fed(tap_count, cuts):
    random = np.random.default_rng(tap_count)
    taps, x = random.standard_normal(tap_count), random.standard_normal((5000, 2)) @ [1, 1j]
    fir = OverlapSave(taps)
    y = np.concatenate([fir.push(piece) for piece in np.split(x, sorted(cuts))])
    np.testing.assert_allclose(y, np.convolve(x, taps)[: len(x)], atol=1e-10)


def test_analysis_is_the_papers_mix_convolve_and_downsample():
    bank, x = Filterbank(RATE, 60, 20), np.random.default_rng(1).standard_normal(4000)
    mixed = x * np.exp(-3j * 2 * np.pi * 60 / RATE * np.arange(len(x)))
    direct = np.convolve(mixed, np.sqrt(2) * bank.taps, "same")[:: bank.downsampling]
    inner = slice(REACH, len(direct) - REACH)
    np.testing.assert_allclose(bank.analyse(x, 3)[inner], direct[inner], atol=1e-10)


def test_synthesis_is_zero_stuffing_and_the_matched_filter():
    bank, y = Filterbank(RATE, 60, 20), np.random.default_rng(2).standard_normal((60, 2)) @ [1, 1j]
    step = bank.downsampling
    stuffed = np.zeros(len(y) * step, complex)
    stuffed[::step] = y
    envelope = np.convolve(stuffed, step * bank.taps[::-1], "same")
    direct = np.sqrt(2) * (envelope * np.exp(4j * np.pi * 60 / RATE * np.arange(len(stuffed)))).real
    inner = slice(REACH * step, -REACH * step)
    np.testing.assert_allclose(bank.synthesise(y, 2, len(direct))[inner], direct[inner], atol=1e-10)


def test_a_subband_holds_its_harmonics_rms_and_rejects_its_neighbour_by_90_db():
    bank = Filterbank(RATE, 60, 6)
    assert np.abs(bank.analyse(tone(180), 3)) == pytest.approx(np.sqrt(0.5), rel=1e-4)
    assert decibels(rms(bank.analyse(tone(180), 4))) < -90


def test_harmonics_inside_their_subbands_come_back_and_those_outside_do_not():
    codec = Published(Filterbank(RATE, 60, 3), top=2)
    assert error_db(codec, tone(60.1) + tone(7 * 60.1, amplitude=0.1)) < -80
    assert error_db(codec, tone(60.4) + tone(7 * 60.4, amplitude=0.1)) == pytest.approx(
        -20, abs=0.5
    )


def test_only_the_strongest_subbands_are_sent():
    x = tone(60) + tone(180, amplitude=0.01) + tone(300, amplitude=0.1)
    errors = [error_db(Published(Filterbank(RATE, 60, 6), top), x) for top in (1, 2, 3)]
    assert errors[:2] == pytest.approx([-20, -40], abs=0.2)
    assert errors[2] < -80


def test_the_interharmonic_band_opens_for_an_event_alone():
    bank, calm = Filterbank(RATE, 60, 6), tone(60)
    event = calm + tone(204, amplitude=0.2, start=20, stop=22)
    without, gated = Published(bank), Published(bank, interharmonic_hz=60)
    assert gated.encode(calm).values == without.encode(calm).values
    assert error_db(gated, event) < error_db(without, event) - 25


@pytest.mark.parametrize("phasor", [False, True])
def test_baseband_is_one_subband(phasor):
    x = np.exp(0.1j * tone(2)) if phasor else 60 + tone(2)
    assert error_db(Published(Filterbank(RATE, 0, 12), phasor=phasor), x) < -80


@pytest.mark.parametrize(("bits", "bandwidth"), [(8, 6), (16, 6), (16, 12)])
def test_the_papers_formula_gives_the_counted_bits(bits, bandwidth):
    x = tone(60, 200) + tone(180, 200, 0.1) + tone(300, 200, 0.1, start=50.2, stop=99.8)
    bank = Filterbank(RATE, 60, bandwidth)
    to_last_subband_sample = x[: 1 - bank.downsampling]
    counted = 8 * len(Published(bank, 9, bits, -30).encode(to_last_subband_sample).data)
    predicted = 16 * len(x) / predicted_ratio([1, 1, 0.25], bank.downsampling, 2 * bits, 16)
    # The formula leaves out the subband mask, a flag a second for each gate, and the PCM ranges.
    left_out = 9 + 8 * 200 + 3 * 128
    assert counted == pytest.approx(predicted + left_out, abs=8)


def test_the_formulas_interharmonic_term_is_right_but_for_the_positions():
    x = tone(60, 200) + tone(204, 200, 0.2, start=50, stop=100)
    bank = Filterbank(RATE, 60, 6)
    payload = Published(bank, interharmonic_hz=60, interharmonic_db=-25).encode(x)
    predicted = predicted_ratio([1], bank.downsampling, 32, 16, 0.25, 60 * 32 / RATE)
    assert payload.values == pytest.approx(2 * len(x) / predicted / 4, abs=1)
    assert 0.85 < 2 * len(x) / len(payload.data) / predicted < 1


def test_the_papers_example_of_6_hz_at_6_khz_is_1000_to_1():
    assert predicted_ratio([1], Filterbank(6000, 60, 6).downsampling, 16, 16) == 1000
