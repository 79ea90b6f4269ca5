"""Sequences of quantiser levels, each coded by how large its neighbours were.

Contexts are magnitudes in half octaves, taken relative to the size being asked about, so what is
learnt at one scale serves at every other.
"""

import numpy as np

from asbc_stream.codec.entropy.fields import MOST_BITS, step_size
from asbc_stream.codec.entropy.model import (
    FAMILY_WEIGHTS,
    FIRST_FAMILY_WEIGHT,
    LAPPED,
    MAGNITUDE_CONTEXTS,
    MAGNITUDE_WEIGHTS,
    PLACE_QUESTIONS,
    PLACES,
    RESIDUE,
)
from asbc_stream.codec.entropy.range_coder import Coder, code_outcome, code_raw
from asbc_stream.codec.jit import (
    Floats,
    Ints,
    bit_length,
    hot_routine,
    inlined_routine,
    kernel,
    routine,
)

LEARNING_SHIFT = 5  # each weight moves by a 32nd of the error
UNIT = 32  # a magnitude of one, in the running means
UNKNOWN = -1
NO_GUIDE = np.zeros(0, np.int64)

# The questions asked of a level. The first two come in pairs, by the trellis's quantiser.
NONZERO, NONZERO_ODD, ABOVE_ONE, ABOVE_ONE_ODD, LEADING_BIT, MORE, LONGER = range(7)

# Trellis-coded quantisation: even states rebuild level k as 2k steps, odd states as 2k − sign(k),
# and the level's parity picks the next state.
NEXT_STATE = np.array([[0, 2], [5, 7], [1, 3], [6, 4], [2, 0], [4, 6], [3, 1], [7, 5]])

Contexts = tuple[int, int, int, int, int, int]
# What is kept of the levels so far: the last size, two running means, and three contexts.
Trail = tuple[int, int, int, int, int, int]
NO_TRAIL = (0, 0, 0, UNKNOWN, UNKNOWN, UNKNOWN)


@routine
def half_octaves(magnitude: int) -> int:
    """0 for 0, then 1, 3, 4, 5, 5, 6, 6, 7, …: about 2·log2(magnitude) + 1."""
    length = bit_length(magnitude)
    return length if length < 2 else 2 * length - 1 + ((magnitude >> (length - 2)) & 1)


@routine
def _relative(size: int, length: int) -> int:
    if size <= 0:
        return MAGNITUDE_CONTEXTS - 1 if size == UNKNOWN else 0
    return min(max(size - 2 * length + 2, 1), MAGNITUDE_CONTEXTS - 2)


@hot_routine
def _ask(coder: Coder, contexts: Contexts, question: int, length: int, answer: bool) -> int:
    """Code one answer about a level known to be at least `length` bits long."""
    start, near, recent, usual, guided, place = contexts
    weights = coder.weights
    table = start + question * MAGNITUDE_CONTEXTS
    a = table + _relative(near, length)
    b = table + MAGNITUDE_WEIGHTS + _relative(recent, length)
    c = table + 2 * MAGNITUDE_WEIGHTS + _relative(usual, length)
    d = table + 3 * MAGNITUDE_WEIGHTS + _relative(guided, length)
    row = min(LONGER + length - 2, PLACE_QUESTIONS - 1) if question == LONGER else question
    e = start + 4 * MAGNITUDE_WEIGHTS + row * PLACES + place
    odds = weights[a] + weights[b] + weights[c] + weights[d] + weights[e]
    bit, error = code_outcome(coder, odds, 1 if answer else 0)
    if error:  # a counter has none
        change = (error + (1 << LEARNING_SHIFT - 1)) >> LEARNING_SHIFT
        weights[a] += change
        weights[b] += change
        weights[c] += change
        weights[d] += change
        weights[e] += change
    return bit


@inlined_routine
def code_level(coder: Coder, contexts: Contexts, odd_state: int, level: int) -> int:
    size, length = abs(level), 0
    while length < MOST_BITS:
        question = 2 * length + odd_state if length < 2 else LONGER
        if not _ask(coder, contexts, question, length, size >> length > 0):
            break
        length += 1
    if length == 0:
        return 0
    rest = max(length - 2, 0)
    top = 1
    if length > 1:
        top = 2 + _ask(coder, contexts, LEADING_BIT, length, (size >> rest) & 1 == 1)
    raw = code_raw(coder, rest + 1, size << 1 | (1 if level < 0 else 0))
    size = top << rest | raw >> 1
    return -size if raw & 1 else size


@routine
def guide_size(guide: Ints, index: int, shift: int) -> int:
    if index >= len(guide):
        return UNKNOWN
    around = abs(guide[max(index - 1, 0)]) + abs(guide[min(index + 1, len(guide) - 1)])
    size = half_octaves((2 * abs(guide[index]) + around) * (UNIT // 2))
    return max(size + shift, 1) if size else 0


@hot_routine
def contexts_at(family: int, trail: Trail, guided: int, index: int) -> Contexts:
    place = index if index < 6 else min(half_octaves(index), PLACES - 1)
    start = FIRST_FAMILY_WEIGHT + family * FAMILY_WEIGHTS
    return start, trail[3], trail[4], trail[5], guided, place


@hot_routine
def extend_trail(trail: Trail, size: int, index: int) -> Trail:
    warm = bit_length(index)  # the means start fast and then settle
    recent = trail[1] + ((size * UNIT - trail[1]) >> min(warm, 2))
    usual = trail[2] + ((size * UNIT * 16 - trail[2]) >> min(warm, 5))
    near = half_octaves((5 * size + 3 * (trail[0] if index else size)) * (UNIT // 8))
    return size, recent, usual, near, half_octaves(recent), half_octaves(usual >> 4)


@kernel
def code_levels(coder: Coder, family: int, levels: Ints, guide: Ints, guide_steps: int) -> None:
    """Code levels up to the last that is not zero; a RESIDUE has them all.

    `guide` is a like sequence that both sides know, quantised `guide_steps` more coarsely.
    A reader passes zeros in `levels`.
    """
    last = len(levels) - 1
    while last > 0 and levels[last] == 0:
        last -= 1
    trail, state = NO_TRAIL, 0
    for index in range(len(levels)):
        contexts = contexts_at(family, trail, guide_size(guide, index, guide_steps >> 1), index)
        level = code_level(coder, contexts, state & 1, levels[index])
        levels[index] = level
        size = max(2 * abs(level) - (state & 1), 0)
        if family >= LAPPED:
            state = NEXT_STATE[state, level & 1]
        trail = extend_trail(trail, size, index)
        if size and family != RESIDUE and index + 1 < len(levels):
            ahead = guide_size(guide, index + 2, guide_steps >> 1)
            contexts = contexts_at(family, trail, ahead, index)
            if not _ask(coder, contexts, MORE, 0, index < last):
                break


@kernel
def trellis_values(levels: Ints, step: float, values: Floats) -> None:
    """What trellis-coded levels stand for."""
    size, state, length = step_size(step), 0, len(levels)
    while length > 0 and levels[length - 1] == 0:
        length -= 1
        values[length] = 0.0
    for index in range(length):
        level = levels[index]
        sign = (1 if level > 0 else 0) - (1 if level < 0 else 0)
        values[index] = (2 * level - (state & 1) * sign) * size
        state = NEXT_STATE[state, level & 1]
