"""From a baseband channel's bound to the tolerance of each sample in its planes."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.codec.closing import (
    FLOAT32_PRECISION,
    LEAST_TOLERANCE,
    MARGIN_OF_TOLERANCE,
    Grid,
    ample_tolerance,
    is_codable,
    reach,
)
from asbc_stream.codec.tolerance import USABLE_SHARE, fraction, half_turn

REAL, SIGNED_ANGLE, POSITIVE_ANGLE, POLAR, SHAPES = range(5)
LEAST_MAGNITUDE = 1e-30  # near where float32 starts to lose digits


class Target(NamedTuple):
    """What the encoder is to draw. Blank samples are left out."""

    shape: int
    shown: np.ndarray  # the indices of the samples that are not blank
    values: np.ndarray
    allowed: np.ndarray  # each one's error, as the user will measure it
    tolerance: np.ndarray  # the same in the planes, less what rounding will add


def target_for(
    values: np.ndarray,
    shown: np.ndarray,
    bound: Bound,
    channel: Channel,
    grid: Grid,
    loudest: float,
    last_shape: int,
) -> Target | None:
    """None if the bound is too tight for anything but exact coding."""
    if not is_codable(grid, math.inf, loudest):
        return None
    values = values[shown]
    polar = values.dtype.kind == "c" and (channel.kind == "phasor" or bool(values.imag.any()))
    sizes, share = np.abs(values), 1.0 if grid.scale and not polar else USABLE_SHARE
    if bound.kind in ("rmse", "max_error"):
        allowed = np.full(len(values), share * min(bound.value, ample_tolerance(loudest)))
    else:
        allowed = share * fraction(bound) * np.maximum(sizes, min(bound.floor or 0.0, 1e100))
    if polar:
        if sizes.min() < LEAST_MAGNITUDE:
            return None
        # |e^z − 1| ≤ e^|z| − 1, and angles may run to thousands of radians between key frames.
        rounding = 2 * FLOAT32_PRECISION if grid.single else LEAST_TOLERANCE
        tolerance = (
            np.log1p(np.minimum(allowed / sizes, 1)) * (1 - 4 * MARGIN_OF_TOLERANCE) - rounding
        )
        return (
            Target(POLAR, shown, values, allowed, tolerance)
            if tolerance.min() > 4 * rounding
            else None
        )
    values, shape, tightest = values.real, REAL, float(allowed.min())
    if channel.kind == "angle" and loudest <= 2 * half_turn(channel):
        shape, loudest = (
            _angle_shape(values, half_turn(channel), last_shape),
            2 * half_turn(channel),
        )
    if not is_codable(grid, tightest, loudest):
        return None
    spare = np.maximum(0.99 * (allowed - tightest) - abs(grid.scale), 0)
    return Target(shape, shown, values, allowed, reach(grid, tightest, loudest) + spare)


def _angle_shape(angles: np.ndarray, half: float, last_shape: int) -> int:
    """Angles come back in the range they went in: from −180° or from 0°."""
    signed, positive = np.abs(angles).max() <= half, angles.min() >= 0
    if positive and (last_shape == POSITIVE_ANGLE or not signed):
        return POSITIVE_ANGLE
    return SIGNED_ANGLE if signed else REAL
