"""The encoder's choice of the cheapest drawing that keeps every sample within its tolerance."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from asbc_stream.codec.baseband.plane import (
    FOLLOWS,
    KNOTS,
    LENGTHS,
    SLOPED,
    SWINGS,
    Drawing,
    Manner,
    Plane,
    Swing,
    code_lines,
    sine_transform,
)
from asbc_stream.codec.baseband.polyline import (
    AGE,
    FRESH,
    PEN,
    SLOPE,
    VALUE,
    Polyline,
    fit_polyline,
)
from asbc_stream.codec.closing import plain_levels
from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.levels import trellis_values
from asbc_stream.codec.entropy.range_coder import Coder, take_bits
from asbc_stream.codec.jit import Floats, Floats2, Ints2, kernel
from asbc_stream.codec.trellis import likely_step, quantise, trellis_for

CHEAP_BITS = 4  # the last span's manner is kept, unchallenged, if it costs no more than this
SWINGING_BITS = 24  # sines are tried once lines cost more than this
CRESTS = (1.9, 2.5, 3.3, 4.5, 6.5, 10, 16)  # tolerance over the RMS error that sines aim for
FINER_STEP = 4  # knots twice as fine make longer segments possible


def choose_drawing(
    prices: Coder, plane: Plane, leader: Plane | None, target: np.ndarray, tolerance: np.ndarray
) -> Drawing:
    length = len(target)
    own_parts = np.array([target, target - leader.movement] if leader else [target])
    segments, scratch = np.empty((2, length), np.int64), np.empty(length + PEN)
    beside = leader.manner if leader else Manner()
    bits, *manner = _choose_lines(
        prices, plane.manner, beside, own_parts, tolerance, plane.pen, segments, scratch
    )
    best = Drawing(Manner(*manner), segments)
    if bits <= SWINGING_BITS or length <= 4:
        return best
    own, last_bits = own_parts[int(best.manner.style & FOLLOWS > 0)], math.inf
    for drawing in _swings(plane, own, tolerance, best.manner):
        trial = copy.copy(plane)
        trial.pen = plane.pen.copy()
        trial.code(prices, length, leader, drawing)
        cost = take_bits(prices)
        if cost < bits:
            bits, best = cost, drawing
        if cost > 1.1 * last_bits or (drawing.swing and not drawing.swing.closing.any()):
            break
        last_bits = cost
    return best


@kernel
def _choose_lines(
    prices: Coder,
    last: Manner,
    beside: Manner,
    own_parts: Floats2,
    tolerance: Floats,
    pen: Floats,
    segments: Ints2,
    scratch: Floats,
) -> tuple[float, int, int]:
    """Try the last manner, then the others. Leaves the best one's segments, and gives its bits."""
    tightest = math.inf
    for allowed in tolerance:
        tightest = min(tightest, allowed)
    coarsest = math.floor(4 * math.log2(2 * tightest))
    styles, trial_pen = 2 * len(own_parts), scratch[:PEN]
    best, best_manner, way = math.inf, last, -1
    while True:
        if way < 0 or way == 2 * styles:
            manner = best_manner
        else:
            step = coarsest - FINER_STEP * (way // styles)
            manner = Manner(way % styles, last.step if 0 <= step - last.step <= 1 else step)
        if manner.style < styles and 0 <= coarsest - manner.step <= FINER_STEP + 1:
            line = Polyline(
                segments[LENGTHS], segments[KNOTS], manner.step, manner.style & SLOPED != 0
            )
            for i in range(PEN):
                trial_pen[i] = pen[i]
            fit_polyline(own_parts[manner.style // FOLLOWS], tolerance, line, trial_pen)
            for i in range(PEN):
                trial_pen[i] = pen[i]
            code_lines(prices, last, beside, manner, segments, trial_pen, scratch[PEN:])
            bits = take_bits(prices)
            if way == 2 * styles or (way < 0 and bits <= CHEAP_BITS):
                return bits, manner.style, manner.step
            if bits < best:
                best, best_manner = bits, manner
        way += 1


def _swings(
    plane: Plane, target: np.ndarray, tolerance: np.ndarray, manner: Manner
) -> Iterator[Drawing]:
    """A chord with ever finer sines on it."""
    length, size, first = len(target), step_size(manner.step), int(plane.pen[AGE] == FRESH)
    chord, start = np.zeros((2, length), np.int64), plane.pen[VALUE]
    if first:
        chord[:, 0] = 1, round(target[0] / size)
        start = chord[KNOTS, 0] * size
    heading = (plane.pen[SLOPE] if manner.style & SLOPED else 0.0) * (length - first)
    chord[:, first] = length - first, round((target[-1] - start - heading) / size)
    rise = heading + chord[KNOTS, first] * size
    residual = target - start - rise * np.arange(1 - first, length + 1 - first) / (length - first)
    spectrum, within, trellis = (
        sine_transform(residual),
        float(tolerance.min()),
        trellis_for(length),
    )
    for crest in CRESTS:
        budget, sent = length * (within / crest) ** 2, np.empty(length)
        sines, closing = np.zeros((2, length), np.int64)
        step, _ = quantise(
            spectrum, budget, math.inf, round(likely_step(spectrum, budget)), 1, sines, trellis
        )
        trellis_values(sines, step, sent)
        sent = sine_transform(sent)
        closing_step = plain_levels(residual, sent, within, closing)
        closing[np.abs(residual - sent) <= tolerance] = 0
        yield Drawing(
            Manner(manner.style | SWINGS, manner.step),
            chord,
            Swing(int(step), sines, closing_step, closing),
        )
