"""How far coding moves a voltage's power-quality readings."""

from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.evaluation.measures import rms
from asbc_stream.meters.basic_windows import BasicWindows
from asbc_stream.meters.runs import Run
from asbc_stream.meters.window import distortion

# IEC 61000-4-7 class I, for voltage: 5% of the reading, or 0.05% of nominal when it is under 1%.
CLASS_I_OF_READING, CLASS_I_OF_NOMINAL = 0.05, 0.0005
# A window's error is at most √1.23 of the bound, as it may reach into two cycles more than it
# spans. By Parseval's theorem no harmonic's error is more than that.
CLASS_I_RMSE = 0.00045


class Readings(NamedTuple):
    """One row a window. `harmonics` has the RMS of each subgroup, from the fundamental up."""

    rms: np.ndarray
    frequency_hz: np.ndarray
    thd_percent: np.ndarray
    harmonics: np.ndarray


class Disagreement(NamedTuple):
    """The largest in any window. `class_i` is a harmonic's, as a share of its allowance."""

    rms_fraction: float
    frequency_hz: float
    thd_points: float
    class_i: float


def disagreement(
    original: np.ndarray, decoded: np.ndarray, rate: float, line_frequency: float
) -> Disagreement:
    """Between the readings of two voltages. The original's RMS is taken as nominal."""
    before, after = (readings(x, rate, line_frequency) for x in (original, decoded))
    count = min(len(before.rms), len(after.rms))
    before, after = (Readings(*(column[:count] for column in each)) for each in (before, after))
    allowance = np.maximum(
        CLASS_I_OF_READING * before.harmonics, CLASS_I_OF_NOMINAL * rms(original)
    )
    return Disagreement(
        float(np.abs(after.rms / before.rms - 1).max()),
        float(np.abs(after.frequency_hz - before.frequency_hz).max()),
        float(np.abs(after.thd_percent - before.thd_percent).max()),
        float(np.nanmax((np.abs(after.harmonics - before.harmonics) / allowance)[:, 1:])),
    )


def readings(x: np.ndarray, rate: float, line_frequency: float) -> Readings:
    """Of each basic window of one voltage, as QualityMeter has them before it aggregates."""
    block = Block(x[:, None], 0, rate, line_frequency=line_frequency)
    run = Run(block, ())
    run.append(block.samples)
    with np.errstate(all="ignore"):
        windows = list(BasicWindows(run, None, None, flicker=False).read(ended=True))
    harmonics = np.hstack([window.readings.harmonics for window in windows])
    return Readings(
        np.array([window.readings.rms[0] for window in windows]),
        np.array([window.cycles / window.seconds for window in windows]),
        distortion(harmonics),
        harmonics.T,
    )
