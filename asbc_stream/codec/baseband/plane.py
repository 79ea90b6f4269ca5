"""One real baseband quantity over a span: its syntax, and what the decoder makes of it.

It is a polyline, perhaps on top of the movement of the like channel before it. Where it swings,
the polyline is one chord, and sines and the plain quantiser give the rest.
"""

from typing import NamedTuple

import numpy as np

from asbc_stream.codec.baseband.polyline import (
    AGE,
    FRESH,
    VALUE,
    Polyline,
    code_polyline,
    fresh_pen,
)
from asbc_stream.codec.closing import FINE_STEPS, code_closing
from asbc_stream.codec.entropy.fields import code_choice, code_step
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels, trellis_values
from asbc_stream.codec.entropy.model import PLANE_STEP, PLANE_STYLE, SINES
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats, Ints2, kernel

SLOPED, FOLLOWS, SWINGS = 1, 2, 4
STYLES = 8
FIRST_STEP = -40  # about 0.1% of a phasor
CLOSING_CONTEXT = 2
LENGTHS, KNOTS = range(2)


class Manner(NamedTuple):
    style: int = STYLES  # none yet
    step: int = FIRST_STEP


class Swing(NamedTuple):
    step: int
    sines: np.ndarray
    closing_step: int
    closing: np.ndarray


class Drawing(NamedTuple):
    manner: Manner
    segments: np.ndarray  # [LENGTHS or KNOTS, segment]
    swing: Swing | None = None


def sine_transform(values: np.ndarray) -> np.ndarray:
    """The orthonormal DST-I, which is its own inverse. Its functions vanish beyond both ends."""
    odd = np.concatenate([[0.0], values, [0.0], -values[::-1]])
    return np.fft.rfft(odd).imag[1:-1] * -((2 * len(values) + 2) ** -0.5)


@kernel
def code_lines(
    coder: Coder,
    last: Manner,
    beside: Manner,
    manner: Manner,
    segments: Ints2,
    pen: Floats,
    values: Floats,
) -> tuple[int, int]:
    """Code a manner, given the plane's last and its leader's, and then its polyline."""
    fresh, led = pen[AGE] == FRESH, beside.style != STYLES
    style = code_choice(coder, PLANE_STYLE, last.style, beside.style, STYLES, manner.style)
    expected = beside.step if fresh and led else last.step
    step = code_step(coder, PLANE_STEP, fresh + 2 * led, 0, expected, manner.step)
    line = Polyline(segments[LENGTHS], segments[KNOTS], step, style & SLOPED != 0)
    code_polyline(coder, line, pen, values)
    return style, step


class Plane:
    def __init__(self) -> None:
        self.pen = fresh_pen()
        self.manner = Manner()
        self.movement = np.zeros(0)  # over the last span, from where it stood before

    def code(
        self, coder: Coder, length: int, leader: "Plane | None", drawing: Drawing | None
    ) -> np.ndarray:
        """`leader` is the like plane of the channel before, if this span has just coded it."""
        manner, segments, swing = drawing or Drawing(self.manner, np.zeros((2, length), np.int64))
        before, values = self.pen[VALUE], np.empty(length)
        beside = leader.manner if leader else Manner()
        self.manner = Manner(
            *code_lines(coder, self.manner, beside, manner, segments, self.pen, values)
        )
        if self.manner.style & FOLLOWS and leader:
            values += leader.movement
        if self.manner.style & SWINGS:
            self._code_swing(coder, swing, values)
        self.pen[VALUE], self.movement = values[-1], values - before
        return values

    def _code_swing(self, coder: Coder, swing: Swing | None, values: np.ndarray) -> None:
        swing = swing or Swing(
            0, np.zeros(len(values), np.int64), 0, np.zeros(len(values), np.int64)
        )
        step, sines = (
            code_step(coder, PLANE_STEP, 4, 1, self.manner.step, swing.step),
            np.empty(len(values)),
        )
        code_levels(coder, SINES, swing.sines, NO_GUIDE, 0)
        trellis_values(swing.sines, step, sines)
        values += sine_transform(sines)
        expected = FINE_STEPS * (self.manner.step + 4)
        code_closing(coder, CLOSING_CONTEXT, expected, swing.closing_step, swing.closing, values)
