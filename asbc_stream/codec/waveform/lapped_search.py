"""The encoder's choice of long blocks: how many, and their levels."""

import math
from itertools import pairwise

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels
from asbc_stream.codec.entropy.model import LAPPED
from asbc_stream.codec.entropy.range_coder import Coder, take_bits
from asbc_stream.codec.trellis import likely_bits, likely_step, quantise, trellis_for
from asbc_stream.codec.waveform.lapped import BLOCK_COUNTS, Blocks, block_edges, forward

import os

TUNE = [float(v) for v in os.environ.get("LT", "1.0,0,3").split(",")]


def choose_blocks(
    prices: Coder, residual: np.ndarray, budgets: np.ndarray, last_choice: int
) -> tuple[Blocks, float]:
    """Blocks that bring most cycles within their budgets, and their bits."""
    cycles = len(budgets)
    cycle = len(residual) // cycles
    # The error varies from cycle to cycle by chance. Aim below the budget by about that much,
    # and leave the few cycles that still pass it to the cycle path.
    headroom = math.exp(-TUNE[0] * math.sqrt(2 / cycle))
    best, size = math.inf, 0.0
    for option in sorted(
        {last_choice, max(last_choice - 1, 0), min(last_choice + 1, len(BLOCK_COUNTS) - 1), 3}
    ):
        if option and BLOCK_COUNTS[option - 1] >= cycles:
            continue
        spectrum = forward(residual, block_edges(cycles, cycle, option))
        size = size or step_size(likely_step(spectrum, headroom * float(budgets.min()) * cycles))
        score = likely_bits(spectrum, size) + 6 * BLOCK_COUNTS[option]
        if score < best:
            best, choice, values = score, option, spectrum
    edges = block_edges(cycles, cycle, choice)
    blocks, trellis = (
        Blocks(choice, [], np.zeros(len(residual), np.int64)),
        trellis_for(edges[1] + cycle),
    )
    for start, stop in pairwise(edges):
        shares = budgets[start // cycle : stop // cycle]
        budget = headroom * float(min(shares.mean(), 1.15 * shares.min())) * len(shares)
        block, levels, step = values[start:stop], blocks.levels[start:stop], 0
        if block @ block > budget:
            step = round(likely_step(block, budget) + TUNE[1])
            step, _ = quantise(block, budget, math.inf, step, 1, int(TUNE[2]), levels, trellis)
            code_levels(prices, LAPPED, levels, NO_GUIDE, 0)
        blocks.steps.append(step)
    return blocks, take_bits(prices) + 4 * cycles
