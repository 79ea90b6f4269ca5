"""The trellis search again, with each level priced by the entropy coder's own model.

Where few levels are sent, most of their bits say where they are, which a fixed table cannot
foresee. Here each state's survivor keeps its own contexts, and a copy of the weights learns from
the best one. That takes several times as long as `trellis`.
"""

from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.levels import (
    NEXT_STATE,
    NO_TRAIL,
    Trail,
    code_level,
    contexts_at,
    extend_trail,
    guide_size,
)
from asbc_stream.codec.entropy.range_coder import Coder, counter, take_bits, writer
from asbc_stream.codec.jit import Floats, Floats2, Ints, Ints2, hot_routine, kernel, routine
from asbc_stream.codec.products import clear, inner
from asbc_stream.codec.trellis import NEVER, STATE_BEFORE, STATES, nearest_level

STOP_BITS = 4.0
WAKE_BITS = 0.6  # what a level adds to the price of the zeros after it
BEAM_BITS = 6.0  # a path this far behind the best is given up


class Search(NamedTuple):
    """Rows of `costs` and halves of `trails` take turns: before a value, and after it."""

    guide: Ints
    guide_steps: int
    costs: Floats2
    trails: Ints2
    choices: Ints2  # [value, state]: the size of the level that led there


def priced_levels(
    weights: np.ndarray,
    family: int,
    values: np.ndarray,
    slope: float,
    guide: tuple[np.ndarray, int],
    levels: np.ndarray,
) -> float:
    """Levels with the least error + slope·bits, for values in steps. Returns the squared error."""
    learner = writer(weights.copy(), 0)
    search = Search(
        *guide,
        np.empty((2, STATES)),
        np.empty((2 * STATES, len(NO_TRAIL)), np.int64),
        np.empty((len(values), STATES), np.int64),
    )
    return _search(learner, counter(learner.weights), family, values, slope, search, levels)


@hot_routine
def _trail(trails: Ints2, row: int) -> Trail:
    kept = trails[row]
    return kept[0], kept[1], kept[2], kept[3], kept[4], kept[5]


@hot_routine
def _keep(trails: Ints2, row: int, trail: Trail) -> None:
    kept = trails[row]
    kept[0], kept[1], kept[2], kept[3], kept[4], kept[5] = trail


@routine
def _trace_back(values: Floats, choices: Ints2, length: int, state: int, levels: Ints) -> float:
    clear(levels[length:])
    error = inner(values[length:], values[length:])
    for index in range(length - 1, -1, -1):
        level = choices[index, state]
        state = STATE_BEFORE[state, level & 1]
        levels[index] = -level if values[index] < 0 else level
        error += (abs(values[index]) - max(2 * level - (state & 1), 0)) ** 2
    return error


@kernel
def _search(
    learner: Coder,
    prices: Coder,
    family: int,
    values: Floats,
    slope: float,
    search: Search,
    levels: Ints,
) -> float:
    trails, best, beam = search.trails, 0, slope * BEAM_BITS
    for state in range(STATES):
        search.costs[0, state] = NEVER if state else 0.0
    _keep(trails, 0, NO_TRAIL)
    ended, length, last_state = 0.0, 0, 0
    for index in range(len(values)):
        turn, size, choices = index & 1, abs(values[index]), search.choices[index]
        before, after = search.costs[turn], search.costs[1 - turn]
        guided = guide_size(search.guide, index, search.guide_steps >> 1)
        for state in range(STATES):
            after[state] = NEVER
        leader, least = best, NEVER
        for place in range(STATES):
            state = leader ^ place  # the best first, so that the beam is soon narrow
            if before[state] >= least + beam:
                continue
            contexts = contexts_at(family, _trail(trails, turn * STATES + state), guided, index)
            for option in range(3):
                level = nearest_level(size, state & 1, option & 1) if option else 0
                cost = before[state] + (size - max(2 * level - (state & 1), 0)) ** 2
                cost += slope * WAKE_BITS if level else 0.0
                target = NEXT_STATE[state, level & 1]
                if cost + (slope if level else 0.0) < min(after[target], least + beam):
                    code_level(prices, contexts, state & 1, level)
                    cost += slope * take_bits(prices)
                    if cost < after[target]:
                        after[target], choices[target] = cost, level
                    if cost < least:
                        best, least = target, cost
        ended += size * size  # the best path that has already stopped leaves this value unsent
        for target in range(STATES):
            if after[target] >= least + beam:
                after[target] = NEVER
                continue
            level = choices[target]
            state = STATE_BEFORE[target, level & 1]
            trail = _trail(trails, turn * STATES + state)
            if target == best:
                code_level(learner, contexts_at(family, trail, guided, index), state & 1, level)
            trail = extend_trail(trail, max(2 * level - (state & 1), 0), index)
            _keep(trails, (1 - turn) * STATES + target, trail)
            if level and after[target] + slope * STOP_BITS < ended:
                ended, length, last_state = after[target] + slope * STOP_BITS, index + 1, target
    return _trace_back(values, search.choices, length, last_state, levels)
