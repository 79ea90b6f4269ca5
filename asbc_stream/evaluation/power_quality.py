"""How far coding moves a voltage's power-quality readings, with pqopen-lib as the instrument."""

from typing import NamedTuple

import numpy as np

from asbc_stream.evaluation.measures import rms
from asbc_stream.extras import require

buffers = require("daqopen.channelbuffer", "dev", "the power-quality judge")
pqopen = require("pqopen.powersystem", "dev", "the power-quality judge")

HARMONICS = 50
WINDOW_SECONDS = 0.2  # IEC 61000-4-7: 10 cycles at 50 Hz, 12 at 60 Hz
SETTLING_WINDOWS = 1  # of the instrument's zero-crossing filter
# IEC 61000-4-7 class I, for voltage: 5% of the reading, or 0.05% of nominal when it is under 1%.
CLASS_I_OF_READING, CLASS_I_OF_NOMINAL = 0.05, 0.0005
# A window's error is at most √1.23 of the bound, as it may reach into two cycles more than it
# spans. By Parseval's theorem no harmonic's error is more than that.
CLASS_I_RMSE = 0.00045


class Readings(NamedTuple):
    """One row a window. `harmonics` has the RMS of each subgroup, from DC up."""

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
    """Between the readings of two voltages. The original's RMS is taken as nominal.

    The instrument cuts windows at whole samples, and a cut one sample later leaks as much as
    class I allows. So both are read over the original's windows, and only frequency by itself.
    """
    nominal = rms(original)
    before = readings(original, original, rate, line_frequency)
    after = readings(decoded, original, rate, line_frequency)
    frequency = readings(decoded, decoded, rate, line_frequency).frequency_hz
    allowance = np.maximum(CLASS_I_OF_READING * before.harmonics, CLASS_I_OF_NOMINAL * nominal)
    return Disagreement(
        float(np.abs(after.rms / before.rms - 1).max()),
        max(abs(a - b) for a, b in zip(frequency, before.frequency_hz, strict=False)),
        float(np.abs(after.thd_percent - before.thd_percent).max()),
        float((np.abs(after.harmonics - before.harmonics) / allowance)[:, 2:].max()),
    )


def readings(x: np.ndarray, timing: np.ndarray, rate: float, line_frequency: float) -> Readings:
    """Of `x`, over windows that follow the zero crossings of `timing`."""
    cycles = round(WINDOW_SECONDS * line_frequency)
    voltage, crossings = (buffers.AcqBuffer(len(x) + 1, dtype=np.float64) for _ in range(2))
    voltage.put_data(x.astype(float))
    crossings.put_data(timing.astype(float))
    meter = pqopen.PowerSystem(
        crossings,
        rate,
        zcd_cutoff_freq=line_frequency,
        zcd_threshold=rms(timing) / 10,
        nominal_frequency=line_frequency,
        nper=cycles,
    )
    meter.add_phase(voltage)
    # The instrument resamples a window down to a power of two, which lowers its Nyquist limit.
    resampled = 2 ** int(np.log2(WINDOW_SECONDS * rate))
    meter.enable_harmonic_calculation(min(HARMONICS, resampled // (2 * cycles) - 1))
    meter.process()

    def output(name: str) -> np.ndarray:
        return meter.output_channels[name].read_data_by_acq_sidx(0, len(x))[0].astype(float)

    periods = 1 / output("Freq")
    frequency = 1 / periods[: len(periods) // cycles * cycles].reshape(-1, cycles).mean(axis=1)
    columns = output("U1_rms"), frequency, output("U1_THD"), output("U1_H_rms")
    return Readings(*(column[SETTLING_WINDOWS:] for column in columns))
