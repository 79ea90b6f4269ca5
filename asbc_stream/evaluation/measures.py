"""Errors of a reconstruction, for one channel, and their confidence intervals."""

import math

import numpy as np

from asbc_stream.codec.tolerance import cycle_rms
from asbc_stream.extras import require


def relative_rmse(original: np.ndarray, decoded: np.ndarray) -> float:
    """√(Σ|x − x̂|² / Σ|x|²) over the whole record. In decibels, this is the paper's NMSE."""
    error, signal = rms(_distance(original, decoded)), rms(original)
    if not signal:
        return math.inf if error else 0.0
    return error / signal


def decibels(ratio: np.ndarray | float) -> np.ndarray:
    """Of a ratio of amplitudes."""
    return 20 * np.log10(ratio)


def max_error(original: np.ndarray, decoded: np.ndarray) -> float:
    """The largest |x − x̂|. On a frequency channel this is the FE of IEEE C37.118.1."""
    return float(_distance(original, decoded).max())


def max_tve(original: np.ndarray, decoded: np.ndarray) -> float:
    """The largest total vector error |x − x̂| / |x|. A phasor of zero has none, and is left out."""
    live = original != 0
    return float((_distance(original, decoded)[live] / np.abs(original[live])).max(initial=0))


def worst_cycle_rmse(original: np.ndarray, decoded: np.ndarray, cycle_samples: int) -> float:
    """The largest RMS error of any cycle, which is what the `rmse` bound limits."""
    return float(cycle_rms(_distance(original, decoded), cycle_samples).max())


def rms(x: np.ndarray) -> float:
    return math.sqrt(np.mean(np.abs(widened(x)) ** 2))


def widened(x: np.ndarray) -> np.ndarray:
    """As float64 or complex128, in which differences and squares of counts cannot wrap."""
    return x.astype(np.result_type(x, np.float64), copy=False)


def confidence_95(trials: np.ndarray) -> np.ndarray:
    """Half the width of Student's 95% interval for the mean down the first axis; 0 for one."""
    if len(trials) < 2:
        return np.zeros(trials.shape[1:])
    stats = require("scipy.stats", "evaluation", "a confidence interval")
    return stats.t.ppf(0.975, len(trials) - 1) * trials.std(axis=0, ddof=1) / math.sqrt(len(trials))


def _distance(original: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    return np.abs(widened(original) - decoded)
