"""Telling a recording's nominal line frequency from its samples."""

import numpy as np

NOMINALS_HZ = (16.7, 50.0, 60.0, 400.0)
DEVIATION = 0.09  # as far off nominal as 50 and 60 Hz can both be and stay apart
LEAST_SHARE = 0.2  # of the channels' AC power, on average, for the line to count as present
MOST_SECONDS = 0.5
MOST_CHANNELS = 16


def detect_line_frequency(samples: np.ndarray, rate: float) -> float:
    """50, 60, 16.7 or 400 Hz, or 0 for baseband data. Two cycles are enough."""
    if samples.dtype.kind == "c" or len(samples) < 8:
        return 0.0
    excerpt = samples[: max(8, int(MOST_SECONDS * rate))].reshape(-1, *samples.shape[1:2] or (1,))
    size = 1 << int(max(len(excerpt), min(2 * rate, 16 * len(excerpt)))).bit_length()
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    votes = dict.fromkeys(NOMINALS_HZ, 0.0)
    for column in [c for c in excerpt.T if (c != c[0]).any()][:MOST_CHANNELS]:
        values = np.where(np.isfinite(column), column, 0).astype(float)
        values /= np.abs(values).max() or 1.0
        values -= values.mean()
        if not values.any():
            continue
        # The share of the power that one sinusoid at each frequency would explain.
        shares = 2 * np.abs(np.fft.rfft(values, size)) ** 2 / (len(values) * (values @ values))
        peak = int(np.argmax(shares))
        for nominal in NOMINALS_HZ:
            near = abs(frequencies[peak] / nominal - 1) <= DEVIATION
            if near and rate >= 3.5 * nominal and shares[peak] >= LEAST_SHARE:
                votes[nominal] += shares[peak]
    best = max(votes, key=votes.__getitem__)
    return best if votes[best] else 0.0
