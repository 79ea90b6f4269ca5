"""A baseband envelope as straight lines between knots, whose spacing follows the signal."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_flag, code_number, step_size
from asbc_stream.codec.entropy.model import KNOT, LAST_SEGMENT, SEGMENT_LENGTH
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats, Ints, bit_length, routine

VALUE, SLOPE, AGE, PEN = range(4)  # where the line has got to; AGE is samples since it last turned
FRESH = -1.0  # the age after a key frame, where the first knot is the first sample


class Polyline(NamedTuple):
    lengths: Ints  # of each segment
    levels: Ints  # how far each ends from where it was heading
    step: int
    sloped: bool  # it heads along its slope, rather than level


def fresh_pen() -> np.ndarray:
    return np.array([0.0, 0.0, FRESH])


@routine
def _draw(pen: Floats, line: Polyline, length: int, level: int) -> None:
    turn = level * step_size(line.step)
    slope = pen[SLOPE] if line.sloped else 0.0
    pen[VALUE] += slope * length + turn
    if pen[AGE] == FRESH:
        pen[AGE] = 0
    else:
        pen[AGE] += length
        pen[SLOPE] = slope + turn / pen[AGE]
        pen[AGE] *= level == 0


@routine
def code_polyline(coder: Coder, line: Polyline, pen: Floats, values: Floats) -> None:
    """Code the knots and draw them into `values`."""
    start = segment = spacing = size = 0
    while start < len(values):
        fresh, left = pen[AGE] == FRESH, len(values) - start
        length = 1 if fresh else left
        if length > 1:
            room = bit_length(left) - spacing + 4 if spacing else 15
            if not code_flag(coder, LAST_SEGMENT, room, spacing, line.lengths[segment] == left):
                length = code_number(
                    coder, SEGMENT_LENGTH, spacing, bit_length(left), line.lengths[segment] - 1
                )
                length = min(1 + abs(length), left)
        spacing = 0 if fresh else bit_length(length)
        level = code_number(
            coder,
            KNOT,
            15 if fresh else min(spacing, 7) + 7 * line.sloped,
            size + 8 * (length == left),
            line.levels[segment],
        )
        size = 0 if fresh else 1 + min(bit_length(abs(level)), 6)
        before = pen[VALUE]
        _draw(pen, line, length, level)
        for i in range(length):
            values[start + i] = pen[VALUE] - (pen[VALUE] - before) * (length - 1 - i) / length
        start += length
        segment += 1


@routine
def fit_polyline(target: Floats, tolerance: Floats, line: Polyline, pen: Floats) -> None:
    """Make each segment as long as it can be within every sample's tolerance."""
    start = segment = 0
    size = step_size(line.step)
    while start < len(target):
        heading = pen[SLOPE] if line.sloped else 0.0
        low, high = -math.inf, math.inf  # the slopes, beyond the heading, that still serve
        best_length, best_level = 1, int(np.rint((target[start] - pen[VALUE] - heading) / size))
        for length in range(1, 1 if pen[AGE] == FRESH else len(target) - start + 1):
            i = start + length - 1
            off = target[i] - pen[VALUE] - heading * length
            low, high = (
                max(low, (off - tolerance[i]) / length),
                min(high, (off + tolerance[i]) / length),
            )
            if low > high:
                break
            least, most = math.ceil(low * length / size), math.floor(high * length / size)
            if least <= most:
                best_length = length
                best_level = (
                    0 if least <= 0 <= most else min(max(int(np.rint(off / size)), least), most)
                )
        line.lengths[segment], line.levels[segment] = best_length, best_level
        _draw(pen, line, best_length, best_level)
        start += best_length
        segment += 1
