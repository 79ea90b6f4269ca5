"""One baseband channel's span, as planes.

A phasor is the logarithm of its magnitude and its unwrapped angle, in which total vector error is
nearly a distance and an off-nominal frequency is a straight line.
"""

import math

import numpy as np

from asbc_stream.channel import Channel
from asbc_stream.codec.baseband.plane import Plane
from asbc_stream.codec.baseband.plane_search import choose_drawing
from asbc_stream.codec.baseband.polyline import SLOPE, VALUE
from asbc_stream.codec.baseband.target import POLAR, REAL, SHAPES, SIGNED_ANGLE, Target
from asbc_stream.codec.closing import Grid, round_to_grid
from asbc_stream.codec.entropy.fields import code_choice
from asbc_stream.codec.entropy.model import SHAPE
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats, kernel
from asbc_stream.codec.tolerance import half_turn, sample_errors

MAGNITUDE_SHARE = 0.6  # of a phasor's tolerance; its angle gets all that the magnitude leaves


class Baseband:
    def __init__(self, channel: Channel, grid: Grid, is_complex: bool) -> None:
        self._channel, self._grid = channel, grid
        self._shapes = SHAPES if is_complex else POLAR
        self._turn = 2 * half_turn(channel)
        self._planes = (Plane(), Plane())
        self.shape = SHAPES  # none yet

    def code(
        self,
        coder: Coder,
        length: int,
        leader: "Baseband | None",
        target: Target | None,
        prices: Coder,
    ) -> np.ndarray:
        """Returns the values as the user gets them. `leader` was coded earlier in this span."""
        before, beside = self.shape, leader.shape if leader else SHAPES
        self.shape = code_choice(
            coder, SHAPE, before, beside, self._shapes, target.shape if target else 0
        )
        polar = self.shape == POLAR
        if polar != (before == POLAR):
            self._planes = (Plane(), Plane())
        leaders = leader._planes if leader and polar == (beside == POLAR) else (None, None)
        if target is None:
            planes = [
                self._planes[i].code(coder, length, leaders[i], None) for i in range(1 + polar)
            ]
            return self._present(*planes)

        def draw(index: int, values: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
            if len(target.shown) < length:
                values = np.interp(np.arange(length), target.shown, values)
                tolerance = np.interp(np.arange(length), target.shown, tolerance)
            drawing = choose_drawing(prices, self._planes[index], leaders[index], values, tolerance)
            return self._planes[index].code(coder, length, leaders[index], drawing)

        if not polar:
            values = target.values.copy()
            if self.shape != REAL:
                _unwrap(values, self._turn, self._planes[0].pen)
            return self._present(draw(0, values, target.tolerance))
        logs = np.log(target.values)
        drawn = draw(0, logs.real, MAGNITUDE_SHARE * target.tolerance)
        used = np.minimum(np.square((drawn[target.shown] - logs.real) / target.tolerance), 0.75)
        angles = logs.imag.copy()
        _unwrap(angles, 2 * math.pi, self._planes[1].pen)
        return self._present(drawn, draw(1, angles, target.tolerance * np.sqrt(1 - used)))

    def has_kept_bound(self, target: Target, result: np.ndarray) -> bool:
        if self.shape in (REAL, POLAR):
            errors = np.abs(result[target.shown] - target.values)
        else:
            errors = sample_errors(target.values, result[target.shown], self._channel)
        return bool((errors <= target.allowed).all())

    def _present(self, values: np.ndarray, angles: np.ndarray | None = None) -> np.ndarray:
        if angles is not None:
            phasors = np.exp(np.minimum(values, math.log(self._grid.high) - 1e-6) + 1j * angles)
            return phasors.astype(np.complex64) if self._grid.single else phasors
        if self.shape != REAL:
            lowest = -self._turn / 2 if self.shape == SIGNED_ANGLE else 0.0
            values = (values - lowest) % self._turn + lowest
        round_to_grid(self._grid, values)
        return values


@kernel
def _unwrap(angles: Floats, turn: float, pen: Floats) -> None:
    """Make the angles one line that carries on from the pen, at about its slope."""
    last, slope = pen[VALUE], pen[SLOPE] - turn * np.rint(pen[SLOPE] / turn)
    for i in range(len(angles)):
        angles[i] -= turn * np.rint((angles[i] - last - slope) / turn)
        last = angles[i]
