"""From a waveform's bound to the error that each cycle of a span may have."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.codec.closing import (
    FLOAT32_PRECISION,
    MARGIN_OF_PEAK,
    MARGIN_OF_TOLERANCE,
    Allowance,
    Grid,
    ample_tolerance,
    is_codable,
    reach,
)
from asbc_stream.codec.jit import Floats
from asbc_stream.codec.products import inner
from asbc_stream.codec.tolerance import USABLE_SHARE, fraction

CREST = 2.8  # under max_error, the layers aim for an RMS error this many times smaller
ROUNDING_ROOM = 2.2  # an RMS bound of a count over this leaves room for the rounding
SUMMING_SLACK = 1 - 1e-10  # the user may add up the squares in another order


class Aim(NamedTuple):
    samples: Floats  # with something plausible where they are missing
    grid: Grid
    allowed: Allowance
    budgets: Floats  # each cycle's sum of squares to aim for, before rounding
    tolerance: float  # the same, as a typical RMS
    loudest: float


def plain_bits(aim: Aim, residual: np.ndarray) -> float:
    """About what the plain quantiser alone would spend. It only competes under max_error."""
    if aim.allowed.peak == math.inf:
        return math.inf
    levels = np.rint(residual / (2 * reach(aim.grid, aim.allowed.peak, aim.loudest)))
    spread = inner(levels, levels) / len(levels)
    if spread > 0.5:  # a Gaussian's entropy; below, that of rare levels of ±1
        return len(levels) * 0.5 * math.log2(2 * math.pi * math.e * spread)
    return len(levels) * spread * math.log2(2 * math.e / spread) if spread else 0.0


def aim_for(
    samples: np.ndarray,
    missing: np.ndarray | None,
    bound: Bound,
    grid: Grid,
    cycle: int,
    loudest: float,
) -> Aim | None:
    """None if the bound is too tight for anything but exact coding.

    `samples` has zeros where `missing`. `loudest` is the largest since the key frame.
    """
    if not is_codable(grid, math.inf, loudest):
        return None
    width = min(cycle, len(samples))
    rows = samples.reshape(-1, width)
    present = (
        np.full(len(rows), width)
        if missing is None
        else width - missing.reshape(rows.shape).sum(axis=1)
    )
    ample, peak = ample_tolerance(loudest), math.inf
    share = 1.0 if grid.scale else USABLE_SHARE
    if bound.kind == "max_error":
        peak = share * min(bound.value, ample)
        energy = np.full(len(rows), math.inf)
        budgets = np.full(len(rows), width * (reach(grid, peak, loudest) / CREST) ** 2)
        tightest = peak
    else:
        if bound.kind == "rmse":
            energy = present * min(bound.value, ample) ** 2
        else:
            power, floor = (
                np.einsum("ij,ij->i", rows, rows),
                present * min(bound.floor or 0.0, 1e100) ** 2,
            )
            # Pieces of a cycle must add up to its bound, whichever of them are under the floor.
            energy = fraction(bound) ** 2 * (
                np.maximum(power, floor) if width == cycle else (power + floor) / 2
            )
        energy = SUMMING_SLACK * share**2 * np.where(present > 0, energy, energy.max())
        budgets = energy * (1 - 8 * MARGIN_OF_TOLERANCE) - width * grid.scale * grid.scale / 12
        tightest = math.sqrt(float(energy.min()) / width) * (ROUNDING_ROOM if grid.scale else 1)
    # Float32 rounds each cycle by its own size, and that is what nmse is relative to.
    follows = bound.kind == "nmse" and fraction(bound) > 8 * FLOAT32_PRECISION * math.sqrt(width)
    if not (
        is_codable(grid._replace(single=False) if follows else grid, tightest, loudest)
        and budgets.min() > 0
    ):
        return None
    if missing is not None:
        for j in range(1, len(rows)):
            np.copyto(rows[j], rows[j - 1], where=missing.reshape(rows.shape)[j])
    margin = MARGIN_OF_TOLERANCE * tightest + MARGIN_OF_PEAK * loudest
    tolerance = math.sqrt(float(np.sort(budgets)[len(budgets) // 2]) / width)
    return Aim(samples, grid, Allowance(energy, peak, margin), budgets, tolerance, loudest)
