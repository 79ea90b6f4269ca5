"""What each bound means, in plain NumPy: the rules, and an independent check of the result."""

import math
from dataclasses import replace

import numpy as np

from asbc_stream.bounds import LOSSLESS, Bound
from asbc_stream.channel import Channel

WAVEFORM_DEFAULT = Bound("nmse", -40)
# A tenth of what IEEE C37.118.1 allows in the steady state.
PHASOR_DEFAULT = Bound("tve", 0.001)
BASEBAND_DEFAULT = Bound("nmse", -60)
FREQUENCY_DEFAULTS = {"frequency": Bound("max_error", 0.0005), "rocof": Bound("max_error", 0.001)}

# Off a grid, this share of a bound is used, so that a file in float32 can often keep it too.
USABLE_SHARE = 0.9999

FLOOR_COUNTS = 100  # at −40 dB, an error of one count
FLOOR_UNITS = 1e-4


def half_turn(channel: Channel) -> float:
    return math.pi if channel.unit.lower().startswith("rad") else 180.0


def bound_in_force(
    channel: Channel, stream: Bound | None, dtype: np.dtype, waveform: bool
) -> Bound:
    """A channel's own bound, or else the stream's, or else the default for its kind."""
    if channel.kind == "status":
        return LOSSLESS
    bound = channel.bound or stream
    relative = bound is not None and bound.kind in ("nmse", "tve")
    if channel.kind in FREQUENCY_DEFAULTS and not channel.bound and (relative or not bound):
        return FREQUENCY_DEFAULTS[channel.kind]  # 1% of 50 Hz is nobody's wish
    if bound is None:
        analog = WAVEFORM_DEFAULT if waveform else BASEBAND_DEFAULT
        bound = analog if channel.kind == "analog" else PHASOR_DEFAULT
    if channel.kind == "angle" and bound.kind in ("nmse", "tve"):
        return Bound("max_error", fraction(bound) * half_turn(channel) / math.pi or math.ulp(0))
    if bound.kind == "nmse" and bound.floor is None:
        count = 1.0 if dtype.kind in "iu" else channel.scale
        return replace(bound, floor=min(FLOOR_COUNTS * abs(count), 1e300) if count else FLOOR_UNITS)
    return bound


def fraction(bound: Bound) -> float:
    """A relative bound as a plain ratio of amplitudes."""
    return 10 ** (bound.value / 20) if bound.kind == "nmse" else bound.value


def cycle_rms(values: np.ndarray, cycle: int) -> np.ndarray:
    """The RMS of each window of `cycle` values, leaving out NaN, and safe from overflow."""
    starts = np.arange(0, len(values), cycle)
    present = ~np.isnan(values)
    sizes = np.where(present, np.abs(values), 0.0)
    peaks = np.maximum.reduceat(sizes, starts)
    units = np.where((peaks > 0) & (peaks < np.inf), peaks, 1.0)
    squares = np.add.reduceat((sizes / np.repeat(units, cycle)[: len(values)]) ** 2, starts)
    return units * np.sqrt(squares / np.maximum(np.add.reduceat(present, starts, dtype=int), 1))


def sample_errors(original: np.ndarray, decoded: np.ndarray, channel: Channel) -> np.ndarray:
    """How far off each sample is: NaN where both are missing, infinite where only one is."""
    with np.errstate(invalid="ignore", over="ignore"):
        if original.dtype.kind in "iu" and decoded.dtype == original.dtype:
            larger, smaller = np.maximum(original, decoded), np.minimum(original, decoded)
            errors = (larger.astype(np.uint64) - smaller.astype(np.uint64)).astype(float)
        else:
            errors = np.abs(decoded.astype(np.result_type(decoded, float)) - original)
        if channel.kind == "angle":
            errors %= 2 * half_turn(channel)
            errors = np.minimum(errors, 2 * half_turn(channel) - errors)
    return np.where(
        np.isfinite(original),
        np.nan_to_num(errors, nan=np.inf, posinf=np.inf),
        np.where(np.isnan(decoded), np.nan, np.inf),
    )


def worst_error(
    original: np.ndarray,
    decoded: np.ndarray,
    bound: Bound,
    cycle_samples: int,
    channel: Channel | None = None,
) -> float:
    """One channel's worst error as a fraction of its bound: at most 1 if the promise was kept.

    Both arrays start where a cycle does.
    """
    if not len(original):
        return 0.0
    channel = channel or Channel("")
    if bound.kind == "lossless":
        channel = replace(channel, kind="status")
    bound = bound_in_force(replace(channel, bound=bound), None, original.dtype, True)
    window = cycle_samples if bound.kind in ("rmse", "nmse") else 1
    errors = cycle_rms(sample_errors(original, decoded, channel), window)
    allowed: np.ndarray | float = bound.value
    if bound.kind in ("nmse", "tve"):
        sizes = np.where(np.isfinite(original), original, np.nan)
        rms = cycle_rms(sizes.astype(np.result_type(sizes, float)), window)
        allowed = fraction(bound) * np.maximum(rms, bound.floor or 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(np.max(np.where(errors > 0, errors / allowed, 0.0)))
