"""The test signals of IEEE C37.118.1 through the codec, as phasors and as waveforms."""

import numpy as np
import pytest

from asbc_stream.coding import Coding
from asbc_stream.evaluation.conformance.phasors import coding_errors
from asbc_stream.evaluation.measures import max_error, max_tve
from asbc_stream.evaluation.round_trip import round_trip
from asbc_stream.sources.compliance import STANDARD_SIGNALS, modulation

SIGNALS = {
    **STANDARD_SIGNALS,
    **{f"both modulations at {hz} Hz": modulation(hz, 0.1, 0.1) for hz in (0.7, 2, 5)},
}
STAT, PHASORS, FREQUENCY, ROCOF = 0, slice(1, 7), 7, 8


@pytest.mark.parametrize(
    ("rate", "latency", "seconds"), [(10, 1, 10), (50, 0.02, 1.1), (60, 2, 10), (1440, 1, 2)]
)
@pytest.mark.parametrize("name", SIGNALS)
def test_by_default_phasors_use_a_tenth_of_the_standards_allowance(name, rate, latency, seconds):
    block = SIGNALS[name].phasors(rate, seconds)
    x, decoded = block.samples, round_trip(block, Coding(latency=latency)).samples
    assert max_tve(x[:, PHASORS], decoded[:, PHASORS]) <= 0.001
    assert max_error(x[:, FREQUENCY], decoded[:, FREQUENCY]) <= 0.0005
    assert max_error(x[:, ROCOF], decoded[:, ROCOF]) <= 0.001
    assert np.array_equal(x[:, STAT], decoded[:, STAT])


@pytest.mark.parametrize(
    ("line", "nmse", "latency", "seconds"), [(50, -40, 1, 10), (60, -60, 0.1, 2)]
)
@pytest.mark.parametrize("name", SIGNALS)
def test_a_waveforms_phasors_move_by_no_more_than_its_bound(name, line, nmse, latency, seconds):
    block = SIGNALS[name].waveform(2400, seconds, line)
    decoded = round_trip(block, Coding(nmse=nmse, latency=latency)).samples
    # By Cauchy and Schwarz the class P filter gathers at most √(4/3) of an error at the line
    # frequency. A step or a cycle off nominal raises the RMS that the bound refers to by 10%.
    assert coding_errors(block, decoded)[0] <= 1.27 * 10 ** (nmse / 20)


@pytest.mark.parametrize("name", SIGNALS)
def test_a_waveform_at_minus_80_db_keeps_its_frequency_within_the_standard(name):
    block = SIGNALS[name].waveform(2400, 3)
    decoded = round_trip(block, Coding(nmse=-80)).samples
    assert coding_errors(block, decoded)[1] <= 0.005
