"""The encoder's choice of the cheapest drawing that keeps every sample within its tolerance."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from asbc_stream.codec.baseband.plane import (
    FOLLOWS,
    SLOPED,
    SWINGS,
    Drawing,
    Plane,
    blank_drawing,
    sine_transform,
)
from asbc_stream.codec.baseband.polyline import AGE, FRESH, SLOPE, VALUE, Polyline, fit_polyline
from asbc_stream.codec.closing import plain_levels
from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.levels import trellis_values
from asbc_stream.codec.entropy.range_coder import Coder, take_bits
from asbc_stream.codec.trellis import likely_step, quantise, trellis_for

CHEAP_BITS = 4  # the last span's way is kept, unchallenged, if it costs no more than this
SWINGING_BITS = 24  # sines are tried once lines cost more than this
CRESTS = (1.9, 2.5, 3.2)  # ratios of the tolerance to the RMS error that sines aim for


def choose_drawing(
    prices: Coder, plane: Plane, leader: Plane | None, target: np.ndarray, tolerance: np.ndarray
) -> Drawing:
    def priced(drawing: Drawing) -> tuple[float, Drawing]:
        trial = copy.copy(plane)
        trial.pen = plane.pen.copy()
        trial.code(prices, drawing, leader)
        return take_bits(prices), drawing

    def own_part(style: int) -> np.ndarray:
        return target - leader.movement if style & FOLLOWS and leader else target

    coarsest = math.floor(4 * math.log2(2 * float(tolerance.min())))
    steps = {
        plane.step if 0 <= coarsest - fall - plane.step <= 1 else coarsest - fall for fall in (0, 4)
    }
    ways = [(style, step) for style in range(4 if leader else 2) for step in steps]
    ways.sort(key=lambda way: way != (plane.style, plane.step))
    offers = []
    for style, step in ways:
        offers.append(priced(_lines(plane, own_part(style), tolerance, style, step)))
        if offers[0][0] <= CHEAP_BITS:
            break
    bits, best = min(offers, key=lambda offer: offer[0])
    if bits > SWINGING_BITS and len(target) > 4:
        drawings = _swings(plane, own_part(best.style), tolerance, best.style, min(steps))
        bits, best = min((bits, best), *map(priced, drawings), key=lambda offer: offer[0])
    return best


def _lines(
    plane: Plane, target: np.ndarray, tolerance: np.ndarray, style: int, step: int
) -> Drawing:
    drawing = blank_drawing(len(target))._replace(style=style, step=step)
    fit_polyline(
        target,
        tolerance,
        Polyline(drawing.lengths, drawing.knots, step, bool(style & SLOPED)),
        plane.pen.copy(),
    )
    return drawing


def _swings(
    plane: Plane, target: np.ndarray, tolerance: np.ndarray, style: int, step: int
) -> Iterator[Drawing]:
    length, size, first = len(target), step_size(step), int(plane.pen[AGE] == FRESH)
    chord = blank_drawing(length)._replace(style=style | SWINGS, step=step)
    chord.lengths[0], chord.knots[0] = 1, first and round(target[0] / size)
    start = chord.knots[0] * size if first else plane.pen[VALUE]
    heading = (plane.pen[SLOPE] if style & SLOPED else 0.0) * (length - first)
    chord.lengths[first], chord.knots[first] = (
        length - first,
        round((target[-1] - start - heading) / size),
    )
    rise = heading + chord.knots[first] * size
    residual = target - start - rise * np.arange(1 - first, length + 1 - first) / (length - first)
    spectrum, within, trellis = (
        sine_transform(residual),
        float(tolerance.min()),
        trellis_for(length),
    )
    for crest in CRESTS:
        budget, sent = length * (within / crest) ** 2, np.empty(length)
        sines, closing = np.zeros((2, length), np.int64)
        sine_step, _ = quantise(
            spectrum, budget, math.inf, round(likely_step(spectrum, budget)), 1, 2, sines, trellis
        )
        trellis_values(sines, sine_step, sent)
        sent = sine_transform(sent)
        closing_step = plain_levels(residual, sent, within, closing)
        closing[np.abs(residual - sent) <= tolerance] = 0
        yield chord._replace(
            sine_step=sine_step, sines=sines, closing_step=closing_step, closing=closing
        )
