"""The search for the cheapest trellis-coded levels whose squared error stays within a budget.

A Viterbi pass minimises error + λ·bits, and with it chooses where the sequence ends. Bits come
from a fixed table, by the size of a level's neighbours, because the true model is too slow here.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.levels import NEXT_STATE
from asbc_stream.codec.jit import Bytes2, Floats, Floats2, Ints, fast_kernel, fast_routine

STATES = 8
NEIGHBOURHOODS = 48  # the mean size of the values before, in eighths of a step
PRICED_LEVELS = 24  # above this, two adjacent levels cost the same
SLOPE = 0.4  # λ over the squared step: 2·ln 2 times the trellis's error at high rate
DEAD_ZONE = 1.15  # in steps: smaller values are rarely worth sending
CODED_ERROR = 0.32  # of a value that is sent, in squared steps
END_BITS = 1.5


def _level_bits() -> np.ndarray:
    """Bits by [quantiser, neighbourhood, level], for a heavy-tailed law around the neighbours.

    The trellis gains most when the odd quantiser's zero is kept for quiet neighbourhoods.
    """
    mean = np.maximum(np.arange(NEIGHBOURHOODS)[:, None] / 8, 0.2)
    level = np.arange(1, PRICED_LEVELS + 1)
    odd_zero = 0.01 + 0.9 / (1 + (2 * mean) ** 3)
    even_beyond = (1 + (2 * level - 0.75) / (4 * mean)) ** -5
    odd_beyond = (1 - odd_zero) * (1 + (2 * level - 2) / (4 * mean)) ** -5
    chances = -np.diff([even_beyond, odd_beyond], prepend=1)
    return -np.log2(chances) + (level > 1)  # and a sign


LEVEL_BITS = _level_bits()


class Trellis(NamedTuple):
    """Scratch space. A path's entry is its previous state, plus 8 if it took the level 0."""

    paths: Bytes2  # [index, state]; the last column is the index's neighbourhood
    costs: Floats2  # this index's and the next one's


def trellis_for(length: int) -> Trellis:
    return Trellis(np.empty((length, STATES + 1), np.uint8), np.empty((2, STATES)))


@fast_routine
def _nearest(size: float, odd_state: int, parity: int) -> int:
    """The level of this parity, above zero, whose value is nearest to `size` steps."""
    return max(2 * int((size + odd_state + 2 - 2 * parity) * 0.25) + parity, 2 - parity)


@fast_routine
def _branch(size: float, near: int, odd_state: int, parity: int, slope: float) -> float:
    level = _nearest(size, odd_state, parity)
    error = size - (2 * level - odd_state)
    return error * error + slope * LEVEL_BITS[odd_state, near, min(level, PRICED_LEVELS - 1)]


@fast_routine
def _mark_neighbourhoods(values: Floats, per_step: float, work: Trellis) -> int:
    """Note how large the levels before each one will be. Returns how many are worth searching."""
    mean, count = 1.0, 0
    for index in range(len(values)):
        size = abs(values[index]) * per_step
        work.paths[index, STATES] = min(int(8 * min(mean, 8.0) + 0.5), NEIGHBOURHOODS - 1)
        mean += 0.25 * (size - mean)
        if size > 1.0:
            count = index + 1
    return count


@fast_routine
def _viterbi(values: Floats, per_step: float, slope: float, work: Trellis) -> tuple[int, int]:
    """The best path's length and last state."""
    costs, paths = work.costs, work.paths
    for state in range(STATES):
        costs[0, state] = 1e300 if state else 0.0
    # Costs are counted from that of sending nothing, so the unsent tail needs no sum.
    best, length, last_state = 0.0, 0, 0
    for index in range(len(values)):
        size, near = abs(values[index]) * per_step, paths[index, STATES]
        unsent = size * size
        now, then = costs[index & 1], costs[1 - (index & 1)]
        for odd in range(2):
            zero = slope * LEVEL_BITS[odd, near, 0]
            even_cost = _branch(size, near, odd, 0, slope) - unsent
            odd_cost = _branch(size, near, odd, 1, slope) - unsent
            took_zero = 8 if zero <= even_cost else 0
            even_cost = min(zero, even_cost)
            for pair in range(2):
                # These two states lead to the same two, with parities swapped.
                a = odd + 2 * pair
                b = 7 - 2 * pair if odd else a + 4
                for target, own, other in ((NEXT_STATE[a, 0], a, b), (NEXT_STATE[a, 1], b, a)):
                    by_even, by_odd = now[own] + even_cost, now[other] + odd_cost
                    then[target] = min(by_even, by_odd)
                    paths[index, target] = own + took_zero if by_even <= by_odd else other
        lowest = 0
        for state in range(1, STATES):
            lowest = state if then[state] < then[lowest] else lowest
        floor = then[lowest]
        if floor + slope * END_BITS < best:
            best, length, last_state = floor + slope * END_BITS, index + 1, lowest
        for state in range(STATES):
            then[state] -= floor  # keeps small differences alive after a huge value
        best -= floor
    return length, last_state


@fast_routine
def _best_levels(
    values: Floats, count: int, size: float, slope: float, levels: Ints, work: Trellis
) -> float:
    """Fill `levels` for one step size and slope. Returns the squared error."""
    length, state = _viterbi(values[:count], 1 / size, slope, work)
    error = 0.0
    for index in range(length, len(values)):
        levels[index] = 0
        error += values[index] ** 2
    for index in range(length - 1, -1, -1):
        entry = work.paths[index, state]
        before, level, value = entry & 7, 0, abs(values[index])
        if entry < 8:
            level = _nearest(value / size, before & 1, 0 if NEXT_STATE[before, 0] == state else 1)
            value -= (2 * level - (before & 1)) * size
        levels[index] = -level if values[index] < 0 else level
        error += value * value
        state = before
    return error


@fast_kernel
def likely_error(values: Floats, size: float) -> float:
    """About the squared error that a step of this size leaves."""
    error, dead, coded = 0.0, (DEAD_ZONE * size) ** 2, CODED_ERROR * size * size
    for index in range(len(values)):
        square = values[index] * values[index]
        error += square if square < dead else coded
    return error


@fast_kernel
def likely_step(values: Floats, budget: float) -> float:
    """About the step, as a real number, that uses up the budget."""
    low = 2 * math.log2(budget / len(values)) - 1
    high = 2 * math.log2(budget) + 2
    while high - low > 0.4:
        middle = (low + high) / 2
        if likely_error(values, 2.0 ** (middle / 4)) > budget:
            high = middle
        else:
            low = middle
    return (low + high) / 2


@fast_kernel
def likely_bits(values: Floats, size: float) -> float:
    """About the bits, plus the error's worth in bits, at a step of this size: for ranking."""
    scale, bits = 2.2 / (size * size), 0.0
    for start in range(0, len(values), 8):
        product = 1.0
        for value in values[start : start + 8]:
            product *= 1 + value * value * scale
        bits += math.log2(product)
    return 0.6 * bits


@fast_kernel
def quantise(
    values: Floats,
    budget: float,
    most_slope: float,
    step: int,
    stride: int,
    passes: int,
    levels: Ints,
    work: Trellis,
) -> tuple[int, float]:
    """Levels within the budget, at `step` or as many times `stride` finer as it takes.

    Up to `passes` values of λ are tried, none above `most_slope`. Returns the step and the squared error.
    """
    error = math.inf
    for _ in range(12):
        size = 2.0 ** (step / 4)
        count = _mark_neighbourhoods(values, 1 / size, work)
        steepest = min(2.5 * SLOPE, most_slope / (size * size))
        slope, passing, failing = min(SLOPE, steepest), 0.0, math.inf
        for _ in range(passes):
            error = _best_levels(values, count, size, slope, levels, work)
            if error <= budget:
                passing = slope
                if error > 0.992 * budget or slope >= steepest:
                    break
            else:
                failing = slope
                if slope < SLOPE / 2:
                    break
            # The error goes roughly as the fourth root of λ.
            slope *= min(max((0.996 * budget / (error + 1e-300)) ** 4, 0.45), 2.1)
            slope = min(slope, steepest)
            if not passing < slope < failing:
                slope = math.sqrt(passing * failing)
        if passing > 0:
            if error > budget:
                error = _best_levels(values, count, size, passing, levels, work)
            break
        step -= stride
    return step, error
