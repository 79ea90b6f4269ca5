"""The search for the cheapest trellis-coded levels whose squared error stays within a budget.

A Viterbi pass minimises error + λ·bits, and with it chooses where the sequence ends. Bits come
from a fixed table, by the size of a level's neighbours, because the true model is too slow here.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.levels import NEXT_STATE
from asbc_stream.codec.jit import (
    Bytes,
    Floats,
    Ints,
    Words,
    fast_kernel,
    fast_routine,
    inlined_routine,
)
from asbc_stream.codec.products import clear, inner

STATES = 8
NEIGHBOURHOODS = 48  # the mean size of the values before, in eighths of a step
PRICED_LEVELS = 24  # above this, two adjacent levels cost the same
SLOPE = 0.4  # λ over the squared step: 2·ln 2 times the trellis's error at high rate
DEAD_ZONE = 1.15  # in steps: smaller values are rarely worth sending
CODED_ERROR = 0.32  # of a value that is sent, in squared steps
END_BITS = 1.5
DENSE = 100  # in squared steps: with levels this large, λ hardly moves the error
NEVER = 1e300
MOST_PASSES, MOST_STEPS = 3, 8
CLOSE_ENOUGH = 0.985  # of the budget
FRACTION_BITS, EXPONENT_MASK, EXPONENT_BIAS = 52, 2047, 1023  # of a float64
FRACTION_MASK, WORD_OF_ONE = (1 << FRACTION_BITS) - 1, EXPONENT_BIAS << FRACTION_BITS
MOST_FACTORS = 512  # each under 2, so that their product is finite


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
STATE_BEFORE = np.argsort(NEXT_STATE, axis=0)  # [state, parity of the level that led to it]


class Trellis(NamedTuple):
    """Scratch space: one entry for each value.

    A choice has a bit for each state that was entered by an odd level, and above those a bit for
    each quantiser whose best even level was 0.
    """

    neighbourhoods: Bytes
    choices: Words


def trellis_for(length: int) -> Trellis:
    return Trellis(np.empty(length, np.uint8), np.empty(length, np.int32))


@fast_routine
def nearest_level(size: float, odd_state: int, parity: int) -> int:
    """The level of this parity, above zero, whose value is nearest to `size` steps."""
    return max(2 * int((size + odd_state + 2 - 2 * parity) * 0.25) + parity, 2 - parity)


@fast_routine
def _branches(size: float, near: int, odd_state: int, slope: float) -> tuple[float, float, bool]:
    """The costs of a quantiser's best even and best odd level, and whether the even one is 0."""
    even, odd = nearest_level(size, odd_state, 0), nearest_level(size, odd_state, 1)
    bits = LEVEL_BITS[odd_state, near]
    zero_cost = size * size + slope * bits[0]
    even_cost = (size - 2 * even + odd_state) ** 2 + slope * bits[min(even, PRICED_LEVELS - 1)]
    odd_cost = (size - 2 * odd + odd_state) ** 2 + slope * bits[min(odd, PRICED_LEVELS - 1)]
    return min(zero_cost, even_cost), odd_cost, zero_cost <= even_cost


@fast_routine
def _butterfly(a: float, b: float, even: float, odd: float) -> tuple[float, float, int, int]:
    """Two states lead to the same two, with parities swapped: their costs, and if odd won."""
    return (
        min(a + even, b + odd),
        min(b + even, a + odd),
        int(b + odd < a + even),
        int(a + odd < b + even),
    )


@fast_routine
def _mark_neighbourhoods(values: Floats, per_step: float, work: Trellis) -> int:
    """Note how large the levels before each one will be. Returns how many are worth searching."""
    mean, count = 1.0, len(values)
    while count > 0 and abs(values[count - 1]) * per_step <= 1.0:
        count -= 1
    for index in range(count):
        work.neighbourhoods[index] = min(int(8 * min(mean, 8.0) + 0.5), NEIGHBOURHOODS - 1)
        mean = 0.75 * mean + 0.25 * per_step * abs(values[index])
    return count


@inlined_routine
def _viterbi(values: Floats, per_step: float, slope: float, work: Trellis) -> tuple[int, int]:
    """The best path's length and last state."""
    c0 = 0.0
    c1 = c2 = c3 = c4 = c5 = c6 = c7 = NEVER
    ended, length, last_costs = 0.0, 0, (c0, c1, c2, c3, c4, c5, c6, c7)
    for index in range(len(values)):
        size, near = abs(values[index]) * per_step, work.neighbourhoods[index]
        even, odd, zero = _branches(size, near, 0, slope)
        even_1, odd_1, zero_1 = _branches(size, near, 1, slope)
        n0, n2, by0, by2 = _butterfly(c0, c4, even, odd)
        n1, n3, by1, by3 = _butterfly(c2, c6, even, odd)
        c5, c7, by5, by7, c6, c4, by6, by4 = _butterfly(c1, c7, even_1, odd_1) + _butterfly(
            c3, c5, even_1, odd_1
        )
        c0, c1, c2, c3 = n0, n1, n2, n3
        by_odd = by0 | by1 << 1 | by2 << 2 | by3 << 3 | by4 << 4 | by5 << 5 | by6 << 6 | by7 << 7
        work.choices[index] = by_odd | zero << STATES | zero_1 << (STATES + 1)
        ending = (
            min(min(min(c0, c1), min(c2, c3)), min(min(c4, c5), min(c6, c7))) + slope * END_BITS
        )
        ended += size * size  # the best path that has already stopped leaves this value unsent
        if ending < ended:
            ended, length, last_costs = ending, index + 1, (c0, c1, c2, c3, c4, c5, c6, c7)
    last_state = 0
    for state in range(STATES):
        last_state = state if last_costs[state] < last_costs[last_state] else last_state
    return length, last_state


@fast_routine
def _best_levels(
    values: Floats, count: int, size: float, slope: float, levels: Ints, work: Trellis
) -> float:
    """Fill `levels` for one step size and slope. Returns the squared error."""
    length, state = _viterbi(values[:count], 1 / size, slope, work)
    clear(levels[length : len(values)])
    error = inner(values[length:], values[length:])
    for index in range(length - 1, -1, -1):  # without branches, which would be taken at random
        choice, value = work.choices[index], abs(values[index])
        parity = choice >> state & 1
        state = STATE_BEFORE[np.uint64(state), parity]
        sent = (parity | ~choice >> (STATES + (state & 1))) & 1
        level = sent * nearest_level(value * (1 / size), state & 1, parity)
        levels[index] = -level if values[index] < 0 else level
        error += (value - (2 * level - (state & sent)) * size) ** 2
    return error


@fast_routine
def _likely_error(values: Floats, size: float) -> float:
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
        if _likely_error(values, step_size(middle)) > budget:
            high = middle
        else:
            low = middle
    return (low + high) / 2


@fast_kernel
def likely_bits(values: Floats, size: float) -> float:
    """About the bits, plus the error's worth in bits, at a step of this size: for ranking.

    Σ log₂ is the sum of the exponents, and one logarithm of the product of the fractions.
    """
    scale, bits = 2.2 / (size * size), 0.0
    for start in range(0, len(values), MOST_FACTORS):
        piece, exponents, product = values[start : start + MOST_FACTORS], 0, 1.0
        for i in range(len(piece)):
            word = np.float64(1 + piece[i] * piece[i] * scale).view(np.int64)
            exponents += int(word) >> FRACTION_BITS & EXPONENT_MASK
            product *= np.int64(word & FRACTION_MASK | WORD_OF_ONE).view(np.float64)
        bits += exponents - EXPONENT_BIAS * len(piece) + math.log2(product)
    return 0.6 * bits


@fast_kernel
def quantise(
    values: Floats,
    budget: float,
    most_slope: float,
    step: float,
    stride: float,
    levels: Ints,
    work: Trellis,
) -> tuple[float, float]:
    """Levels within the budget, at `step` or some number of strides from it.

    A few values of λ are tried, none above `most_slope`. Returns the step and the squared error.
    """
    error, power = math.inf, inner(values, values) / len(values)
    for attempt in range(MOST_STEPS):
        size = step_size(step)
        count = _mark_neighbourhoods(values, 1 / size, work)
        dense = power > DENSE * size * size and count > len(values) // 2 and stride < 1
        steepest = min(2.5 * SLOPE, most_slope / (size * size))
        slope, passing, failing, strides = min(SLOPE, steepest), 0.0, math.inf, -1
        for turn in range(MOST_PASSES):
            error = _best_levels(values, count, size, slope, levels, work)
            room = (1 + CLOSE_ENOUGH) / 2 * budget / (error + 1e-300)
            # With many levels the error follows the step, and λ moves it only at a price.
            leap = math.floor(min(2 * math.log2(room) / stride + (0.1 if dense else 0.5), 99))
            if attempt == turn == 0 and stride < 1 and slope == SLOPE and 0 < abs(leap) < 20:
                strides = leap
                break
            if error <= budget:
                passing = slope
                if error > CLOSE_ENOUGH * budget or slope >= steepest or dense:
                    break
            else:
                failing = slope
                if slope < SLOPE / 2 or dense:
                    break
            slope = min(slope * min(max(room**4, 0.45), 2.1), steepest)
            if not passing < slope < failing:
                slope = math.sqrt(passing * failing)
        if passing > 0:
            if error > budget:
                error = _best_levels(values, count, size, passing, levels, work)
            break
        if attempt + 1 < MOST_STEPS:
            step += strides * stride * (1 + attempt // 2)
    return step, error
