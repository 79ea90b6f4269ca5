"""How much noise each channel has.

Noise is what the harmonic subbands cannot describe. It is measured on a few short stretches, and
the median is taken, so that an event does not pass for noise. This module needs NumPy alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.codec import tolerance

HARMONICS = 50
STRETCH_CYCLES = 8  # short enough for steady harmonics, long enough to tell them from noise
MIN_CYCLES = 3.2  # three whole ones, even some way below nominal
STRETCH_REPORTS = 24  # of baseband data
STRETCHES, MIN_STRETCHES = 7, 3  # with fewer, one event would decide the median
STEADINESS = 1.5  # noise is steady: a median further above the calm stretches is a long event
MAX_VALUES = 1 << 21  # keeps a look at a wide or fast block well under a second
DIFFERENCE_ORDER = 4  # takes the swings out of baseband data, and leaves its noise
PEAK_FACTOR = 3.0  # Gaussian noise passes three deviations about once a cycle
HEADROOM = 1.5  # noise varies from cycle to cycle, and the subbands need a share of the bound


def study_rows(rate: float, line_frequency: float) -> int:
    """About the fewest samples from which `noise_and_level` can tell."""
    cycle = rate / line_frequency if line_frequency else 0.0
    return MIN_STRETCHES * max(STRETCH_REPORTS, math.ceil(MIN_CYCLES * cycle))


def noise_and_level(block: Block, line_frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's noise and its typical level, both as RMS. NaN where there is no telling."""
    cycle = block.rate / line_frequency if line_frequency else 0.0
    waveform = cycle > 2 and block.samples.dtype.kind != "c"
    length = STRETCH_REPORTS
    if waveform:
        length = round(np.clip(len(block) / STRETCHES, MIN_CYCLES * cycle, STRETCH_CYCLES * cycle))
    width = len(block.channels)
    if not width or len(block) < MIN_STRETCHES * length:
        return np.full(width, np.nan), np.full(width, np.nan)
    count = min(STRETCHES, len(block) // length, MAX_VALUES // (length * width))
    count = max(count, MIN_STRETCHES)
    noises, levels = np.empty((2, count, width))
    with np.errstate(all="ignore"):
        for row, start in enumerate(np.linspace(0, len(block) - length, count).astype(int)):
            x = block.samples[start : start + length]
            whole = np.isfinite(x).all(axis=0)
            x = np.where(whole, x, 0).astype(np.result_type(x, np.float64))
            noise = _between_harmonics(x, cycle) if waveform else _roughness(x, block.channels)
            noises[row], levels[row] = np.where(whole, [noise, _rms(x)], np.nan)
    steady = STEADINESS * _quantile(noises, 0.25)
    return np.minimum(_quantile(noises, 0.5), steady), _quantile(levels, 0.5)


def broadband(values: np.ndarray) -> float:
    """The most RMS that noise can have, going by a spectrum without its strongest tenth.

    No subband describes a drive or a machine that is running up, yet a few lines are no noise.
    """
    window = np.blackman(len(values))
    power = np.abs(np.fft.rfft((values - values.mean()) * window)) ** 2
    return math.sqrt(np.quantile(power, 0.9) / (window @ window))


def _between_harmonics(x: np.ndarray, cycle: float) -> np.ndarray:
    """The RMS left by steady harmonics and a slowly changing fundamental and offset."""
    step = _radians_per_sample(x, cycle)
    # Over whole cycles the harmonics are all but orthogonal, so each can be taken out alone.
    cycles = int(len(x) * step / (2 * np.pi) + 0.01)
    x = x[: round(cycles * 2 * np.pi / step)]
    t = np.linspace(-1, 1, len(x))
    turn = np.exp(1j * step * np.arange(len(x)))
    columns = [t**0, t, *(part * t**power for part in (turn.real, turn.imag) for power in range(3))]
    slow = np.linalg.qr(np.stack(columns, axis=1))[0]
    orders = range(2, min(HARMONICS, int(np.pi / step - 0.25)) + 1)
    left = x - slow @ (slow.T @ x)
    for _ in range(2):  # the second pass takes what the first left of each
        carrier = turn
        for _order in orders:
            carrier = carrier * turn
            pair = carrier.view(np.float64).reshape(-1, 2)
            left -= pair @ (pair.T @ left * (2 / len(x)))
        left -= slow @ (slow.T @ left)
    freedom = len(x) - len(columns) - 2 * len(orders)
    return _rms(left) * math.sqrt(len(x) / freedom) if freedom > 0 else np.full(x.shape[1], np.nan)


def _radians_per_sample(x: np.ndarray, cycle: float) -> float:
    """The fundamental's frequency, from its phase advance on the purest channels."""
    nominal = step = 2 * np.pi / cycle
    span = max(round(2 * cycle), len(x) // 2)
    scaled = np.nan_to_num((x - x.mean(axis=0)) / x.std(axis=0))
    for lag in (round(cycle), len(x) - span):  # the short lag cannot slip a turn
        probe = np.hanning(span + 1)[:-1] * np.exp(-1j * step * np.arange(span))
        lag = min(lag, len(x) - span)
        advance = (probe @ scaled[lag : lag + span]) * np.conj(probe @ scaled[:span])
        if advance.any():
            step += np.angle((advance * abs(advance)).sum() * np.exp(-1j * step * lag)) / lag
    return float(step) if abs(step / nominal - 1) < 0.2 else nominal


def _roughness(x: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """The RMS of white noise that would give the same high-order differences."""
    for index, channel in enumerate(channels):
        if channel.kind == "angle":
            x[:, index] = np.unwrap(x[:, index].real, period=2 * tolerance.half_turn(channel))
    if x.dtype.kind == "c":  # off nominal a phasor turns steadily, which is no noise
        spin = np.angle((x[1:] * x[:-1].conj()).sum(axis=0))
        x = x * np.exp(-1j * np.outer(np.arange(len(x)), spin))
    gain = math.sqrt(math.comb(2 * DIFFERENCE_ORDER, DIFFERENCE_ORDER))
    return _rms(np.diff(x, DIFFERENCE_ORDER, axis=0)) / gain


def _rms(x: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.abs(x) ** 2, axis=0))


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Down each column, leaving NaN out, and rounding to the lower value."""
    rank = (share * np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)).astype(int)
    return np.sort(values, axis=0)[rank, np.arange(values.shape[1])]


def rounded_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(round(value / unit, 9)) * unit:.2g}")
