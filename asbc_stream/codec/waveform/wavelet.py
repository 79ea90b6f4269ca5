"""The CDF 9/7 wavelet, at any length, scaled to be nearly orthonormal.

It is defined by lifting. The encoder's search takes it forward so often that it uses the equivalent
filters, which need fewer passes.
"""

import numpy as np

from asbc_stream.codec.jit import Floats, fast_routine, routine

LIFTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
GAIN = 1.149604398860241
SHORTEST = 4  # a band this short is not split again
PADDING = 9  # scratch space is this much longer than the values, for their mirrored ends


def _filters() -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The taps of the low band and of the high, from the middle outwards."""
    older = newer = np.eye(9)[4]
    for weight in LIFTS:
        older, newer = newer, older + weight * (np.roll(newer, 1) + np.roll(newer, -1))
    return tuple((newer[4:] * GAIN).tolist()), tuple((older[4:8] / GAIN).tolist())


LOW, HIGH = _filters()


@routine
def _lift(low: Floats, high: Floats, stage: int, weight: float) -> None:
    """Add to each sample of one band its two neighbours in the other, mirrored at the ends."""
    if stage % 2 == 0:
        after = low[1:]
        for i in range(len(after)):
            high[i] += weight * (low[i] + after[i])
        if len(high) == len(low):
            high[-1] += weight * 2 * low[-1]
    else:
        later, after = low[1:], high[1:]
        low[0] += weight * 2 * high[0]
        for i in range(len(after)):
            later[i] += weight * (high[i] + after[i])
        if len(low) > len(high):
            low[-1] += weight * 2 * high[-1]


@fast_routine
def wavelet_forward(values: Floats, scratch: Floats) -> None:
    """In place, leaving the coarsest band first."""
    length = len(values)
    while length > SHORTEST:
        half, last = (length + 1) // 2, length - 1
        even, odd = scratch[: half + 4], scratch[half + 4 :]  # each from two before the start
        for i in range(length // 2):
            even[i + 2], odd[i + 2] = values[np.uint64(2 * i)], values[np.uint64(2 * i + 1)]
        for i in (-2, -1, half - 1, half, half + 1):
            even[i + 2] = values[abs(last - abs(last - 2 * i))]
            odd[i + 2] = values[abs(last - abs(last - 2 * i - 1))]
        high = values[half:length]
        for i in range(half):
            near = LOW[1] * (odd[i + 1] + odd[i + 2]) + LOW[2] * (even[i + 1] + even[i + 3])
            far = LOW[3] * (odd[i] + odd[i + 3]) + LOW[4] * (even[i] + even[i + 4])
            values[i] = LOW[0] * even[i + 2] + near + far
        for i in range(len(high)):
            near = HIGH[1] * (even[i + 2] + even[i + 3]) + HIGH[2] * (odd[i + 1] + odd[i + 3])
            high[i] = HIGH[0] * odd[i + 2] + near + HIGH[3] * (even[i + 1] + even[i + 4])
        length = half


@routine
def wavelet_inverse(values: Floats, scratch: Floats) -> None:
    splits = 0
    while ((len(values) - 1) >> splits) + 1 > SHORTEST:
        splits += 1
    for split in range(splits - 1, -1, -1):
        length = ((len(values) - 1) >> split) + 1
        half = (length + 1) // 2
        low, high = scratch[:half], scratch[half:length]
        for i in range(length):
            scratch[i] = values[i] * (1 / GAIN if i < half else GAIN)
        for stage in range(3, -1, -1):
            _lift(low, high, stage, -LIFTS[stage])
        for i in range(len(low)):
            values[2 * i] = low[i]
        for i in range(len(high)):
            values[2 * i + 1] = high[i]
