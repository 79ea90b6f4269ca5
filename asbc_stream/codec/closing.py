"""The closing step: measure the error that the user will get, and mend it with a plain quantiser.

Nothing before this step needs to be right for the bound to hold.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.channel import Channel
from asbc_stream.codec.entropy.fields import code_flag, code_step, step_size
from asbc_stream.codec.entropy.levels import code_levels
from asbc_stream.codec.entropy.model import CLOSES, CLOSING, CLOSING_STEP
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats, Ints, fast_routine, hot_routine, kernel, routine

# Another machine's arithmetic may differ in the last bits. Bounds hold with this much to spare:
MARGIN_OF_TOLERANCE = 2.0**-20
MARGIN_OF_PEAK = 2.0**-38
FINE_STEPS = 4  # closing steps are in sixteenths of an octave, as nothing else wins back the slack
FLOAT32_PRECISION, FLOAT32_LEAST = 2.0**-24, 2.0**-149
LEAST_TOLERANCE = 2.0**-30  # of the peak, which keeps levels within their 48 bits


class Grid(NamedTuple):
    """The values that a channel's output can take."""

    scale: float  # 0 if any will do
    offset: float
    low: float
    high: float
    single: bool  # rounded to float32 as well


class Allowance(NamedTuple):
    """The error that a span of one waveform may have."""

    energy: Floats  # of each cycle, as a sum of squares
    peak: float  # of any sample
    margin: float


def grid_of(channel: Channel, dtype: np.dtype) -> Grid:
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return Grid(
            1.0, 0.0, max(float(limits.min), -(2.0**53)), min(float(limits.max), 2.0**53), False
        )
    most = float(np.finfo(dtype).max)
    scale = 0.0 if channel.kind == "phasor" else float(channel.scale or 0.0)
    return Grid(scale, float(channel.offset), -most, most, most < 1e39)


@routine
def ample_tolerance(peak: float) -> float:
    """A tolerance that zeros would meet. A larger one gains nothing, and may overflow."""
    return 4 * peak + 1e-90


@routine
def is_codable(grid: Grid, tolerance: float, peak: float) -> bool:
    """Whether a tolerance leaves room for rounding and for floating point. If not, code exactly."""
    if grid.scale and (abs(grid.scale) < 1e-100 or tolerance < LEAST_TOLERANCE * abs(grid.offset)):
        return False  # rounding to such a grid overflows, or loses the value in the offset
    precision = 8 * FLOAT32_PRECISION if grid.single else LEAST_TOLERANCE
    most = 2.0**53 if grid.scale == 1 else 1e100
    return peak < most and tolerance >= max(precision * peak, abs(grid.scale), 1e-100)


@hot_routine
def on_grid(grid: Grid, value: float) -> float:
    if grid.scale != 0:
        value = grid.scale * np.rint((value - grid.offset) * (1 / grid.scale)) + grid.offset
    value = min(value, grid.high) if value > grid.low else grid.low  # NaN too, from a bad frame
    return np.float64(np.float32(value)) if grid.single else value


@kernel
def round_to_grid(grid: Grid, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = on_grid(grid, values[i])


@fast_routine
def measure_error(
    original: Floats, rebuilt: Floats, grid: Grid, allowed: Allowance
) -> tuple[float, int]:
    """The sum of squares, and how many samples pass the peak, if `rebuilt` is off by the margin."""
    energy, beyond, limit = 0.0, 0, allowed.peak * allowed.peak
    margin = allowed.margin
    for i in range(len(original)):
        above = on_grid(grid, rebuilt[i] + margin) - original[i]
        below = on_grid(grid, rebuilt[i] - margin) - original[i]
        square = max(above * above, below * below)
        energy += square
        beyond += square > limit
    return energy, beyond


@fast_routine
def is_well_within(
    original: Floats, rebuilt: Floats, grid: Grid, allowed: Allowance, energy: float
) -> bool:
    """Whether a window keeps its energy however it rounds: quicker to tell than its error."""
    if allowed.peak < math.inf:
        return False
    slack = 0.51 * abs(grid.scale) + 2 * allowed.margin + (FLOAT32_LEAST if grid.single else 0.0)
    error = power = 0.0
    for i in range(len(original)):
        error += (rebuilt[i] - original[i]) ** 2
        power += rebuilt[i] * rebuilt[i]
    rounding = slack * math.sqrt(len(original)) + 2 * FLOAT32_PRECISION * math.sqrt(power)
    return (math.sqrt(error) + rounding) ** 2 < 0.999 * energy


@kernel
def first_breach(
    original: Floats, rebuilt: Floats, grid: Grid, allowed: Allowance, start: int
) -> int:
    """The first cycle from `start` on that breaks its bound, or −1."""
    cycle = len(original) // len(allowed.energy)
    for j in range(start, len(allowed.energy)):
        a, b = j * cycle, (j + 1) * cycle
        if is_well_within(original[a:b], rebuilt[a:b], grid, allowed, allowed.energy[j]):
            continue
        energy, beyond = measure_error(original[a:b], rebuilt[a:b], grid, allowed)
        if beyond or not energy <= allowed.energy[j]:
            return j
    return -1


@kernel
def reach(grid: Grid, tolerance: float, peak: float) -> float:
    """How far off a value may be before rounding, to be within the tolerance after it."""
    if grid.single:
        tolerance -= FLOAT32_PRECISION * (peak + tolerance)
    tolerance -= 2 * (MARGIN_OF_TOLERANCE * tolerance + MARGIN_OF_PEAK * peak) * (grid.scale != 1)
    if grid.scale != 0 and tolerance > -abs(grid.scale):
        tolerance = (max(np.floor(tolerance / abs(grid.scale)), 0.0) + 0.5) * abs(grid.scale)
    return tolerance * (1 - 4 * MARGIN_OF_TOLERANCE) - 2 * MARGIN_OF_PEAK * peak


@kernel
def plain_levels(original: Floats, rebuilt: Floats, within: float, levels: Ints) -> int:
    """Levels that bring every sample within a distance. Returns their step."""
    step = math.floor(4 * FINE_STEPS * math.log2(2 * within))
    size = step_size(step / FINE_STEPS)
    for i in range(len(levels)):
        error = original[i] - rebuilt[i]
        levels[i] = int(np.rint(error / size)) if abs(error) > within else 0
    return step


@kernel
def code_closing(
    coder: Coder, context: int, last_step: int, step: int, levels: Ints, rebuilt: Floats
) -> tuple[bool, int]:
    """Code one window's plain levels, and add them. Returns whether it has any, and the step."""
    closes = False
    for level in levels:
        closes |= level != 0
    if not code_flag(coder, CLOSES, context, 0, closes):
        return False, last_step
    step = code_step(coder, CLOSING_STEP, context, 0, last_step, step)
    code_levels(coder, CLOSING, levels, levels[:0], 0)
    size = step_size(step / FINE_STEPS)
    for i in range(len(levels)):
        rebuilt[i] += levels[i] * size
    return True, step
