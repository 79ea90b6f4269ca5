"""The twelve predictions of a cycle. Each signal is an array that ends at t = -1 or n - 1."""

from math import ceil, floor, prod, tau

import numpy as np

from tests.codec.reference.entropy import size

NODES = range(-3, 5)
NUDGE = 2**-20


def snap(y, scale):
    g = size(scale - 24)
    return g * (np.floor(y / g + 0.381966011250105) + 0.118033988749895)


def delay_taps(distance):
    at = ceil(distance) - distance
    return np.array([prod((at - j) / (i - j) for j in NODES if j != i) for i in NODES])


def delay(signal, distance, count):
    """The last `count` values of the delayed signal."""
    first = len(signal) - count - ceil(distance) - 3
    return np.correlate(signal[first : first + count + 7], delay_taps(distance))


def repeat(past, lag, n):
    signal, taps = np.concatenate([past, np.zeros(n)]), delay_taps(lag)
    for t in range(len(past), len(signal)):
        signal[t] = taps @ signal[t - ceil(lag) - 3 : t - ceil(lag) + 5]
    return signal


def predict(predictor, y, past_base, base, period):
    n, width, lag = len(base), floor(period + 0.5 + NUDGE), period * ceil(6 / period - NUDGE)
    if predictor == 0:
        return base
    if predictor == 1:
        return base + repeat(y - past_base, lag, n)[-n:]

    def sinusoid(window):
        angles = tau / period * np.arange(-len(y), n)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        return waves @ np.linalg.lstsq(waves[window], y[window])[0]

    count = max(2, width // 8)

    def trend(past):
        slope, level = np.polyfit(np.arange(1 - count, 1), past[-count:], 1)
        return level + slope * np.cumsum((1 - 1.5 / period) ** np.arange(n))

    fit = sinusoid(np.arange(len(y) - width, len(y)))
    growth = fit - sinusoid(np.arange(len(y) - 2 * width, len(y) - width))
    rest = repeat(y - fit[:-n], lag, n)
    f, g, r, past = fit[-n:], growth[-n:], rest[-n:], rest[:-n]
    return {
        2: lambda: f + r,
        3: lambda: f + r + 7 / 8 * g,
        4: lambda: f + r / 2,
        5: lambda: f + 3 / 4 * r + g / 2,
        6: lambda: f + r / 2 + (delay(rest, 2 * lag, n) + g) / 2 + g / 4,
        7: lambda: f + r + trend((past - growth[:-n])[-count:] - delay(past, lag, count)),
        8: lambda: f,
        9: lambda: f + trend(past),
        10: lambda: trend(y),
        11: lambda: np.zeros(n),
    }[predictor]()
