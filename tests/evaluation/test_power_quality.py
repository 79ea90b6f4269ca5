"""Our meter reads the original and the reconstruction, and the two must agree."""

import numpy as np
import pytest

from asbc_stream import read
from asbc_stream.coding import Coding
from asbc_stream.evaluation.excerpt import joined, single_channel
from asbc_stream.evaluation.measures import rms
from asbc_stream.evaluation.power_quality import CLASS_I_RMSE, disagreement, readings
from asbc_stream.evaluation.round_trip import round_trip
from asbc_stream.sources import Event, SimulatorSettings
from asbc_stream.sources.simulator import Simulator

RATE = 10240
ANGLE = 2 * np.pi * 50 * np.arange(2 * RATE) / RATE
VOLTAGE = 230 * np.sqrt(2) * (np.cos(ANGLE) + 0.03 * np.cos(5 * ANGLE))


def judged(record, fraction):
    x = record.samples[:, 0]
    decoded = round_trip(record, Coding(rmse=fraction * rms(x))).samples[:, 0]
    return disagreement(x, decoded, record.rate, record.line_frequency)


def check(record):
    tight, loose = judged(record, CLASS_I_RMSE), judged(record, 0.01)
    assert tight.class_i <= 1
    assert tight.rms_fraction < 0.0005
    assert tight.thd_points < 0.05
    assert tight.frequency_hz < 0.01  # IEC 61000-4-30 class A, though over 0.2 s and not 10 s
    assert loose.rms_fraction < 0.011
    assert loose.thd_points < 1.1
    assert loose.frequency_hz < 0.05


def test_the_judge_reads_a_known_voltage():
    found = readings(VOLTAGE, RATE, 50)
    assert len(found.rms) >= 8
    assert found.rms == pytest.approx(230.1, abs=0.05)
    assert found.frequency_hz == pytest.approx(50, abs=0.001)
    assert found.thd_percent == pytest.approx(3, abs=0.01)
    assert found.harmonics[:, 4] == pytest.approx(6.9, abs=0.02)


def test_the_judge_fails_a_false_harmonic_of_twice_the_allowance():
    spoilt = VOLTAGE + 0.001 * 230 * np.sqrt(2) * np.cos(11 * ANGLE)
    assert disagreement(VOLTAGE, spoilt, RATE, 50).class_i == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("line", [50, 60])
def test_a_simulated_voltage_reads_the_same_after_coding(line):
    events = Event("sag", 1), Event("interharmonic", 2, 1), Event("am", 3, 1)
    settings = SimulatorSettings(rate=12800, line_frequency=line, events=events)
    check(single_channel(Simulator(settings).block(0, 5 * 12800), 0, line))


@pytest.mark.parametrize(
    ("name", "line"), [("openpmu_2ch_12800hz_63s.flac", 50), ("nagothu_60hz_44100hz_20s.wav", 60)]
)
def test_a_field_voltage_reads_the_same_after_coding(corpus, name, line):
    record = single_channel(joined(list(read(corpus / "waveform" / name))), 0, line)
    check(record.rows(0, round(8 * record.rate)))
