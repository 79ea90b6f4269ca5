"""The CDF 9/7 wavelet by lifting, at any length, scaled to be nearly orthonormal."""

from asbc_stream.codec.jit import Floats, routine

LIFTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
GAIN = 1.149604398860241
SHORTEST = 4  # a band this short is not split again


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


@routine
def wavelet_forward(values: Floats, scratch: Floats) -> None:
    """In place, leaving the coarsest band first."""
    length = len(values)
    while length > SHORTEST:
        half = (length + 1) // 2
        low, high = scratch[:half], scratch[half:length]
        for i in range(len(low)):
            low[i] = values[2 * i]
        for i in range(len(high)):
            high[i] = values[2 * i + 1]
        for stage in range(4):
            _lift(low, high, stage, LIFTS[stage])
        for i in range(length):
            values[i] = scratch[i] * (GAIN if i < half else 1 / GAIN)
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
