"""Flags, choices and numbers, each under two contexts from 0 to 15."""

from asbc_stream.codec.entropy.model import CONTEXTS, FIELD_WEIGHTS, NODES
from asbc_stream.codec.entropy.range_coder import Coder, code_outcome, code_raw
from asbc_stream.codec.jit import bit_length, kernel, routine

LEARNING_SHIFT = 3  # each weight moves by an eighth of the error
MOST_BITS = 48  # of any magnitude, so that sums of a few never overflow
MOST_STEP = 8000
LARGEST_STEP = 1600  # so that no level, however damaged, overflows a float

NONZERO, NEGATIVE, LEADING_BIT, LONGER = range(4)  # a number's nodes; LONGER takes the rest


@routine
def _code_node(coder: Coder, field: int, first: int, second: int, node: int, bit: int) -> int:
    weights = coder.weights
    own = field * FIELD_WEIGHTS + node
    by_first = own + NODES * (1 + min(max(first, 0), CONTEXTS - 1))
    by_second = own + NODES * (1 + CONTEXTS + min(max(second, 0), CONTEXTS - 1))
    bit, error = code_outcome(coder, weights[own] + weights[by_first] + weights[by_second], bit)
    change = (error + (1 << LEARNING_SHIFT - 1)) >> LEARNING_SHIFT
    weights[own] += change
    weights[by_first] += change
    weights[by_second] += change
    return bit


@kernel
def code_flag(coder: Coder, field: int, first: int, second: int, flag: bool) -> bool:
    return _code_node(coder, field, first, second, 0, 1 if flag else 0) == 1


@kernel
def code_choice(coder: Coder, field: int, first: int, second: int, count: int, choice: int) -> int:
    """One of `count` ≤ 16 things, top bit first. A bit that would pass the count is left out."""
    node, result = 1, 0
    for place in range(bit_length(count - 1) - 1, -1, -1):
        bit = 0
        if result + (1 << place) < count:
            bit = _code_node(coder, field, first, second, node, (choice >> place) & 1)
        node = 2 * node + bit
        result += bit << place
    return result


@kernel
def code_number(coder: Coder, field: int, first: int, second: int, number: int) -> int:
    """A signed number: whether it is zero, its sign, its length in unary, then its bits."""
    if not _code_node(coder, field, first, second, NONZERO, 1 if number else 0):
        return 0
    negative = _code_node(coder, field, first, second, NEGATIVE, 1 if number < 0 else 0)
    size, length = abs(number), 1
    while length < MOST_BITS:
        node = min(LONGER + length - 1, NODES - 1)
        if not _code_node(coder, field, first, second, node, 1 if size >> length else 0):
            break
        length += 1
    result = 1
    if length > 1:
        rest = length - 2
        leading = _code_node(coder, field, first, second, LEADING_BIT, (size >> rest) & 1)
        result = (2 + leading) << rest | code_raw(coder, rest, size)
    return -result if negative else result


@kernel
def code_step(coder: Coder, field: int, first: int, second: int, before: int, step: int) -> int:
    """A quantiser step, as its change from the one before."""
    step = before + code_number(coder, field, first, second, step - before)
    return min(max(step, -MOST_STEP), MOST_STEP)


@routine
def step_size(step: float) -> float:
    """Steps are in quarter octaves."""
    return 2.0 ** (min(step, LARGEST_STEP) / 4)
