"""What the cycle path expects of a cycle, from the decoded cycles before it.

A predictor is a weighted sum of components. All are linear in the decoded past.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.jit import Floats, Floats2, inlined_routine, kernel, routine
from asbc_stream.codec.products import inner
from asbc_stream.codec.waveform.fourier import unit
from asbc_stream.codec.waveform.snapping import NUDGE, snap
from asbc_stream.codec.waveform.transforms import add_scaled

(
    BASE,  # the subbands and long blocks
    DETAIL,  # what the last cycle added to its base
    FUNDAMENTAL,  # the last cycle's
    GROWTH,  # how much the fundamental changed from the cycle before that
    REST,  # the last cycle less its fundamental
    OLDER_REST,  # the same of the cycle before
    TREND,  # the level and slope at which the last cycle ended
    REST_TREND,  # the same of its rest
    CHANGE_TREND,  # the same of how its rest had changed
    COMPONENTS,
) = range(10)

_RECIPES: tuple[dict[int, float], ...] = (
    {BASE: 1},
    {BASE: 1, DETAIL: 1},
    {FUNDAMENTAL: 1, REST: 1},
    {FUNDAMENTAL: 1, REST: 1, GROWTH: 0.875},
    {FUNDAMENTAL: 1, REST: 0.5},
    {FUNDAMENTAL: 1, REST: 0.75, GROWTH: 0.5},
    {FUNDAMENTAL: 1, REST: 0.5, OLDER_REST: 0.5, GROWTH: 0.25},
    {FUNDAMENTAL: 1, REST: 1, CHANGE_TREND: 1},
    {FUNDAMENTAL: 1},
    {FUNDAMENTAL: 1, REST_TREND: 1},
    {TREND: 1},
    {},
)
RECIPES = np.array([[recipe.get(c, 0.0) for c in range(COMPONENTS)] for recipe in _RECIPES], float)
PREDICTORS = len(RECIPES)
FROM_BASE = 0
NEEDS = (RECIPES != 0) @ (1 << np.arange(COMPONENTS))  # a bit for each component of a predictor
ALL_COMPONENTS = (1 << COMPONENTS) - 1

TAPS = 8  # of the Lagrange interpolator, which never amplifies
LEAST_LAG = 6  # so that a delayed cycle depends on earlier samples only


class Past(NamedTuple):
    """One channel's span, with `history_samples` before it, and space to predict in."""

    decoded: Floats
    base: Floats
    scale: int
    period: float  # of the tracked fundamental, in samples
    carrier: Floats2  # its cosine and sine, over the history and one cycle
    components: Floats2
    scratch: Floats2  # [4, history + cycle]


def history_samples(cycle: int) -> int:
    """Two of the longest lags, and the interpolator's reach."""
    return (5 * cycle + 1) // 2 + 24


@kernel
def lay_carrier(period: float, carrier: Floats2) -> None:
    rotor, turn = 1 + 0j, unit(2 * math.pi / period)
    for i in range(carrier.shape[1]):
        carrier[0, i], carrier[1, i] = rotor.real, rotor.imag
        rotor *= turn


@routine
def _fit_fundamental(samples: Floats, cos: Floats, sin: Floats) -> tuple[float, float]:
    """The least-squares a and b of a·cos + b·sin."""
    cc, cs, ss = inner(cos, cos), inner(cos, sin), inner(sin, sin)
    xc, xs = inner(samples, cos), inner(samples, sin)
    determinant = cc * ss - cs * cs
    return (xc * ss - xs * cs) / determinant, (xs * cc - xc * cs) / determinant


@routine
def _delay(signal: Floats, start: int, lag: float, out: Floats, taps: Floats) -> None:
    """out[i] = signal(start + i − lag). `out` may be `signal[start:]`, which repeats the past."""
    whole = math.ceil(lag)
    for m in range(TAPS):
        taps[m] = 1.0
        for other in range(TAPS):
            if other != m:
                taps[m] *= (whole - lag + TAPS // 2 - 1 - other) / (m - other)
    stride = whole - TAPS // 2
    for first in range(0, len(out), stride):
        piece, window = out[first : first + stride], signal[start + first - whole - TAPS // 2 + 1 :]
        for i in range(len(piece)):
            total = 0.0
            for m in range(TAPS):
                total += taps[m] * window[i + m]
            piece[i] = total


@routine
def _trend_samples(period: float) -> int:
    return max(2, int(period + 0.5 + NUDGE) // 8)


@routine
def _trend(recent: Floats, period: float, out: Floats) -> None:
    """Carry on the line through `recent`, with a slope that dies away within about a cycle."""
    count = len(recent)
    level = slope = 0.0
    for i in range(count):
        level += recent[i] / count
        slope += recent[i] * (i - (count - 1) / 2) * (12 / (count * (count * count - 1.0)))
    level += slope * (count - 1) / 2
    for i in range(len(out)):
        level += slope
        slope *= 1 - 1.5 / period
        out[i] = level


@inlined_routine
def _find_periodic(past: Past, decoded: Floats, lag: float, length: int, wanted: int) -> None:
    """The components that come from parting the past into its fundamental and the rest."""
    period, components, cos, sin = past.period, past.components, past.carrier[0], past.carrier[1]
    history, window = len(decoded), int(period + 0.5 + NUDGE)
    rest, change, taps = past.scratch[0], past.scratch[1, : _trend_samples(period)], past.scratch[2]
    last, before = history - window, history - 2 * window
    a, b = _fit_fundamental(decoded[last:], cos[last:history], sin[last:history])
    old_a, old_b = _fit_fundamental(decoded[before:last], cos[before:last], sin[before:last])
    for i in range(history):
        rest[i] = decoded[i] - a * cos[i] - b * sin[i]
    repeated, later_cos, later_sin = rest[history : history + length], cos[history:], sin[history:]
    _delay(rest, history, lag, repeated, taps)
    for i in range(length):
        components[FUNDAMENTAL, i] = a * later_cos[i] + b * later_sin[i]
        components[GROWTH, i] = (a - old_a) * later_cos[i] + (b - old_b) * later_sin[i]
        components[REST, i] = repeated[i]
    if wanted >> OLDER_REST & 1:
        _delay(rest, history, 2 * lag, components[OLDER_REST, :length], taps)
        add_scaled(components[OLDER_REST, :length], 1.0, components[GROWTH])
    recent = history - len(change)
    if wanted >> REST_TREND & 1:
        _trend(rest[recent:history], period, components[REST_TREND, :length])
    if wanted >> CHANGE_TREND & 1:
        _delay(rest, recent, lag, change, taps)
        for i, at in enumerate(range(recent, history)):
            change[i] = rest[at] - change[i] - (a - old_a) * cos[at] - (b - old_b) * sin[at]
        _trend(change, period, components[CHANGE_TREND, :length])


@routine
def find_components(past: Past, start: int, length: int, wanted: int) -> None:
    """Those with a bit in `wanted`, for the `length` samples from `start` of the span."""
    period, components = past.period, past.components
    history = past.scratch.shape[1] - components.shape[1]
    decoded, base = past.scratch[3, :history], past.base[start:]
    lag, later_base = period * math.ceil(LEAST_LAG / period - NUDGE), base[history:]
    for i in range(length):
        components[BASE, i] = later_base[i]
    if wanted >> DETAIL:
        snap(past.decoded[start : start + history], past.scale, decoded)
    if wanted >> DETAIL & 1:
        detail = past.scratch[0]
        for i in range(history):
            detail[i] = decoded[i] - base[i]
        repeated = detail[history : history + length]
        _delay(detail, history, lag, repeated, past.scratch[2])
        for i in range(length):
            components[DETAIL, i] = repeated[i]
    if wanted >> TREND & 1:
        _trend(decoded[history - _trend_samples(period) :], period, components[TREND, :length])
    if wanted >> FUNDAMENTAL & 1:
        _find_periodic(past, decoded, lag, length, wanted)


@routine
def predict(components: Floats2, predictor: int, start: int, out: Floats) -> None:
    """A predictor's samples from `start` of the cycle."""
    for i in range(len(out)):
        out[i] = 0.0
    for component in range(COMPONENTS):
        if RECIPES[predictor, component] != 0:
            add_scaled(out, RECIPES[predictor, component], components[component, start:])
