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

SLOPED, FOLLOWS, SWINGS = 1, 2, 4
STYLES = 8
FIRST_STEP = -40  # about 0.1% of a phasor
CLOSING_CONTEXT = 2


class Drawing(NamedTuple):
    style: int
    step: int
    lengths: np.ndarray
    knots: np.ndarray
    sine_step: int
    sines: np.ndarray
    closing_step: int
    closing: np.ndarray


def blank_drawing(length: int) -> Drawing:
    lengths, knots, sines, closing = np.zeros((4, length), np.int64)
    return Drawing(0, 0, lengths, knots, 0, sines, 0, closing)


def sine_transform(values: np.ndarray) -> np.ndarray:
    """The orthonormal DST-I, which is its own inverse. Its functions vanish beyond both ends."""
    odd = np.concatenate([[0.0], values, [0.0], -values[::-1]])
    return np.fft.rfft(odd).imag[1:-1] * -((2 * len(values) + 2) ** -0.5)


class Plane:
    def __init__(self) -> None:
        self.pen = fresh_pen()
        self.step = FIRST_STEP
        self.style = STYLES
        self.movement = np.zeros(0)  # over the last span, from where it stood before

    def code(self, coder: Coder, drawing: Drawing, leader: "Plane | None") -> np.ndarray:
        """`leader` is the like plane of the channel before, if this span has just coded it."""
        fresh, before = self.pen[AGE] == FRESH, self.pen[VALUE]
        beside = leader.style if leader else STYLES
        self.style = code_choice(coder, PLANE_STYLE, self.style, beside, STYLES, drawing.style)
        expected = leader.step if fresh and leader else self.step
        self.step = code_step(
            coder, PLANE_STEP, int(fresh) + 2 * (leader is not None), 0, expected, drawing.step
        )
        values = np.empty(len(drawing.knots))
        line = Polyline(drawing.lengths, drawing.knots, self.step, bool(self.style & SLOPED))
        code_polyline(coder, line, self.pen, values)
        if self.style & FOLLOWS and leader:
            values += leader.movement
        if self.style & SWINGS:
            step, sines = (
                code_step(coder, PLANE_STEP, 4, 1, self.step, drawing.sine_step),
                np.empty(len(values)),
            )
            code_levels(coder, SINES, drawing.sines, NO_GUIDE, 0)
            trellis_values(drawing.sines, step, sines)
            values += sine_transform(sines)
            code_closing(
                coder,
                CLOSING_CONTEXT,
                np.array([FINE_STEPS * (self.step + 4)]),
                drawing.closing_step,
                drawing.closing,
                values,
            )
        self.pen[VALUE], self.movement = values[-1], values - before
        return values
