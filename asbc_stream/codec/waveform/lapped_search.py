"""The encoder's choice of long blocks: how many, and their levels."""

import math
from itertools import pairwise

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels
from asbc_stream.codec.entropy.model import LAPPED
from asbc_stream.codec.entropy.range_coder import Coder, take_bits
from asbc_stream.codec.products import inner
from asbc_stream.codec.trellis import likely_bits, likely_step, quantise, trellis_for
from asbc_stream.codec.waveform.lapped import BLOCK_COUNTS, Blocks, block_edges, forward

HEADROOM = 0.6  # standard deviations of a cycle's error
MOST_OVER_TIGHTEST = 1.15  # a block's mean budget, over that of its tightest cycle
BLOCK_BITS = 6
MENDING_BITS = 4  # a cycle, on average, for those that chance takes past their budget


def choose_blocks(residual: np.ndarray, budgets: np.ndarray, last_choice: int) -> Blocks:
    """Blocks that bring most cycles within their budgets."""
    cycles, cycle = len(budgets), len(residual) // len(budgets)
    # The error varies from cycle to cycle by chance. Aim below the budget by about that much,
    # and leave the few cycles that still pass it to the cycle path.
    budgets = budgets * math.exp(-HEADROOM * math.sqrt(2 / cycle))
    choice, values = _best_lengths(residual, budgets, last_choice)
    edges = block_edges(cycles, cycle, choice)
    blocks = Blocks(choice, [], np.zeros(len(residual), np.int64))
    trellis = trellis_for(edges[1] + cycle)
    for start, stop in pairwise(edges):
        own = budgets[start // cycle : stop // cycle]
        budget = float(min(own.mean(), MOST_OVER_TIGHTEST * own.min())) * len(own)
        block, step = values[start:stop], 0.0
        if inner(block, block) > budget:
            step = round(2 * likely_step(block, budget) + 1) / 2
            step, _ = quantise(
                block, budget, math.inf, step, 0.5, blocks.levels[start:stop], trellis
            )
        blocks.steps.append(round(2 * step))
    return blocks


def price_blocks(prices: Coder, blocks: Blocks, cycles: int) -> float:
    for start, stop in pairwise(block_edges(cycles, len(blocks.levels) // cycles, blocks.choice)):
        if blocks.levels[start:stop].any():
            code_levels(prices, LAPPED, blocks.levels[start:stop], NO_GUIDE, 0)
    return take_bits(prices) + MENDING_BITS * cycles


def _best_lengths(
    residual: np.ndarray, budgets: np.ndarray, last_choice: int
) -> tuple[int, np.ndarray]:
    """The best of the last span's number of blocks and its neighbours, and its coefficients."""
    cycles, cycle = len(budgets), len(residual) // len(budgets)
    distinct = 1 + sum(count < cycles for count in BLOCK_COUNTS[:-1])
    middle = min(last_choice, distinct - 1)
    options = range(max(middle - 1, 0), min(middle + 2, distinct))
    spectra = {option: forward(residual, block_edges(cycles, cycle, option)) for option in options}
    size = step_size(likely_step(spectra[middle], float(budgets.min()) * cycles))
    best = min(options, key=lambda o: likely_bits(spectra[o], size) + BLOCK_BITS * BLOCK_COUNTS[o])
    return best, spectra[best]
