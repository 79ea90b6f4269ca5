from dataclasses import replace

import numpy as np
import pytest

from asbc_stream import Block, Channel
from asbc_stream.meters import cycles
from asbc_stream.meters.cycles import read_cycles

T0 = 1_700_000_000 * 10**9
PHASES = tuple(Channel(f"V{phase}", "V") for phase in "ABC")


def mains(seconds, rate, line, hz, start_ns=T0, phases=3):
    angle = (
        2 * np.pi * (hz * np.arange(round(seconds * rate))[:, None] / rate - np.arange(phases) / 3)
    )
    return Block(230 * np.sqrt(2) * np.cos(angle + 0.7), start_ns, rate, PHASES[:phases], line)


def read(blocks):
    parts = list(read_cycles(blocks))
    return [np.concatenate([part[at] for part in parts], axis=-1) for at in range(2, 6)]


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(
    ("rate", "line", "hz"),
    [(4800, 50, 50), (1000, 60, 60), (7678.5, 60, 59.9), (4000, 50, 45.5), (1000, 16.7, 16.9)],
)
def test_rms_is_within_0_1_percent_and_frequency_within_2_mhz(rate, line, hz, phases):
    times, low, mean, high = read([mains(3, rate, line, hz, T0 + 1234567, phases)])
    assert len(times) >= 3 * line - 2
    assert 230 * 0.999 < low[:-1].min() <= high[:-1].max() < 230 * 1.001
    assert np.abs(mean[-1] - hz).max() < 0.002


@pytest.mark.parametrize("row", range(960, 1056, 8))
def test_a_one_cycle_dip_shows_wherever_it_falls(row):
    block = mains(1, 4800, 50, 50)
    block.samples[row : row + 96] *= 0.5
    _, low, _, high = read([block])
    # A window each half cycle may miss a quarter of one, which can hold 41% of its energy.
    assert 115 * 0.999 < low[:3].min(axis=1).max() < (115.1 if row % 48 == 0 else 172)
    assert high[:3].max() < 230.1


def test_a_jump_of_phase_is_no_change_of_frequency_and_a_dead_line_has_none():
    block = mains(4, 4800, 50, 50)
    block.samples[5000:-8] = block.samples[5008:].copy()
    block.samples[3 * 4800 :] = np.random.default_rng(0).normal(0, 0.1, (4800, 3))
    frequency = read([block])[2][-1]
    assert np.abs(frequency[:130] - 50).max() < 0.002 and np.isnan(frequency[160:]).all()


def test_a_missing_sample_costs_its_own_cycle_only():
    block = mains(1, 4800, 50, 50)
    block.samples[1000, 1] = np.nan
    assert np.argwhere(np.isnan(read([block])[1])).tolist() == [[1, 10]]


def test_batches_and_a_drifting_clock_lose_no_cycle(monkeypatch):
    whole, blocks, start_ns = mains(20, 1000, 60, 60.03), [], T0
    for at in range(20):
        part = replace(whole.rows(1000 * at, 1000 * (at + 1)), start_ns=start_ns)
        blocks.append(replace(part, rate=1000 + 0.05 * (at // 7)))
        start_ns = blocks[-1].end_ns
    at_once = read(blocks)
    monkeypatch.setattr(cycles, "_BATCH_VALUES", 1)
    in_batches = read(blocks)
    assert len(at_once[0]) == 1199 and np.abs(at_once[0] - in_batches[0]).max() <= 1
    np.testing.assert_allclose(in_batches[1:], at_once[1:], rtol=1e-4)
    assert at_once[2][-1, -100] == pytest.approx(60.03 * 1.0001, abs=0.001)
