"""One baseband channel's span, as planes.

A phasor is the logarithm of its magnitude and its unwrapped angle, in which total vector error is
nearly a distance and an off-nominal frequency is a straight line.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.codec.baseband.plane import Plane, blank_drawing
from asbc_stream.codec.baseband.plane_search import choose_drawing
from asbc_stream.codec.baseband.polyline import SLOPE, VALUE
from asbc_stream.codec.closing import (
    MARGIN_OF_PEAK,
    MARGIN_OF_TOLERANCE,
    FLOAT32_PRECISION,
    LEAST_TOLERANCE,
    Grid,
    is_codable,
    reach,
    round_to_grid,
)
from asbc_stream.codec.entropy.fields import code_choice
from asbc_stream.codec.entropy.model import SHAPE
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.tolerance import USABLE_SHARE, fraction, half_turn, sample_errors

REAL, POLAR, SIGNED_ANGLE, POSITIVE_ANGLE, SHAPES = range(5)
MAGNITUDE_SHARE = 0.6  # of a phasor's tolerance; its angle gets all that the magnitude leaves
MOST_LOG = 230  # e to this power is about the largest value that is not coded exactly


class Target(NamedTuple):
    """What the encoder is to draw. Blank samples are left out of `values` and `allowed`."""

    shape: int
    shown: np.ndarray  # the indices of the samples that are not blank
    values: np.ndarray
    allowed: np.ndarray  # each one's error, as the user will measure it
    tolerance: np.ndarray  # the same in the planes, less what rounding will add


class Baseband:
    def __init__(self, channel: Channel, grid: Grid) -> None:
        self._channel, self._grid = channel, grid
        self._turn = 2 * half_turn(channel)
        self._shape = SHAPES
        self._planes = (Plane(), Plane())

    def target(
        self, values: np.ndarray, shown: np.ndarray, bound: Bound, loudest: float
    ) -> Target | None:
        """None if the bound is too tight for anything but exact coding."""
        grid = self._grid
        values = values[shown].astype(np.result_type(values, float))
        sizes = np.abs(values)
        if not is_codable(grid, math.inf, loudest):
            return None
        if bound.kind in ("rmse", "max_error"):
            allowed = np.full(len(values), min(bound.value, 4 * loudest + 1e-90))
        else:
            allowed = fraction(bound) * np.maximum(sizes, min(bound.floor or 0.0, 1e100))
        allowed *= 1.0 if grid.scale and values.dtype.kind != "c" else USABLE_SHARE
        if values.dtype.kind == "c" and (self._channel.kind == "phasor" or values.imag.any()):
            if sizes.min() < 1e-30:
                return None
            # |e^z − 1| ≤ e^|z| − 1, and angles may run to thousands of radians between key frames.
            rounding = 2 * FLOAT32_PRECISION if grid.single else LEAST_TOLERANCE
            tolerance = (
                np.log1p(np.minimum(allowed / sizes, 1.0)) * (1 - 4 * MARGIN_OF_TOLERANCE)
                - rounding
            )
            return (
                Target(POLAR, shown, values, allowed, tolerance)
                if tolerance.min() > 4 * rounding
                else None
            )
        values, shape, tightest = values.real, REAL, float(allowed.min())
        if self._channel.kind == "angle" and loudest <= self._turn:
            shape = (
                SIGNED_ANGLE
                if sizes.max() <= self._turn / 2
                else POSITIVE_ANGLE
                if values.min() >= 0
                else REAL
            )
            shape = POSITIVE_ANGLE if self._shape == POSITIVE_ANGLE and values.min() >= 0 else shape
            loudest = self._turn
        if not is_codable(grid, tightest, loudest):
            return None
        tolerance = reach(grid, tightest, loudest) + (allowed - tightest) * (
            0.5 if grid.scale else 0.99
        )
        return Target(
            shape, shown, values, allowed, tolerance - (abs(grid.scale) * (allowed > tightest) / 2)
        )

    def code(
        self,
        coder: Coder,
        length: int,
        leader: "Baseband | None",
        target: Target | None,
        prices: Coder,
    ) -> np.ndarray:
        """Returns the values as the user gets them. `leader` was coded earlier in this span."""
        before = self._shape
        self._shape = code_choice(
            coder,
            SHAPE,
            before,
            leader._shape if leader else SHAPES,
            SHAPES,
            target.shape if target else 0,
        )
        if (self._shape == POLAR) != (before == POLAR):
            self._planes = (Plane(), Plane())
        leaders = (
            leader._planes
            if leader and (leader._shape == POLAR) == (self._shape == POLAR)
            else (None, None)
        )

        def draw(index: int, values: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
            assert target is not None
            if len(target.shown) < length:
                values, tolerance = (
                    np.interp(np.arange(length), target.shown, v) for v in (values, tolerance)
                )
            plane = self._planes[index]
            drawing = choose_drawing(
                prices, plane, leaders[index], np.ascontiguousarray(values), tolerance
            )
            return plane.code(coder, drawing, leaders[index])

        def read(index: int) -> np.ndarray:
            return self._planes[index].code(coder, blank_drawing(length), leaders[index])

        if self._shape != POLAR:
            if target is None:
                return self._present(read(0))
            values = (
                target.values
                if self._shape == REAL
                else self._unwrapped(0, target.values, self._turn)
            )
            return self._present(draw(0, values, target.tolerance))
        if target is None:
            return self._present_phasors(read(0), read(1))
        logs = np.log(np.abs(target.values))
        drawn = draw(0, logs, MAGNITUDE_SHARE * target.tolerance)
        left = np.sqrt(
            np.maximum(
                target.tolerance**2 - (drawn[target.shown] - logs) ** 2, (target.tolerance / 2) ** 2
            )
        )
        return self._present_phasors(
            drawn, draw(1, self._unwrapped(1, np.angle(target.values), 2 * math.pi), left)
        )

    def has_kept_bound(self, target: Target, result: np.ndarray) -> bool:
        return bool(
            (
                sample_errors(target.values, result[target.shown], self._channel) <= target.allowed
            ).all()
        )

    def _unwrapped(self, index: int, angles: np.ndarray, turn: float) -> np.ndarray:
        """The angles as one line that carries on from the plane's pen."""
        pen = self._planes[index].pen
        laps = np.rint(
            (
                np.diff(angles, prepend=pen[VALUE])
                - pen[SLOPE] % turn
                + turn * (pen[SLOPE] % turn > turn / 2)
            )
            / turn
        )
        return angles - turn * np.cumsum(laps)

    def _present(self, values: np.ndarray) -> np.ndarray:
        if self._shape != REAL:
            lowest = -self._turn / 2 if self._shape == SIGNED_ANGLE else 0.0
            values = (values - lowest) % self._turn + lowest
        rounded = np.empty(len(values))
        round_to_grid(self._grid, values, rounded)
        return rounded

    def _present_phasors(self, logs: np.ndarray, angles: np.ndarray) -> np.ndarray:
        phasors = np.exp(
            np.minimum(logs, min(MOST_LOG, math.log(self._grid.high) - 1e-6)) + 1j * angles
        )
        return phasors.astype(np.complex64) if self._grid.single else phasors
