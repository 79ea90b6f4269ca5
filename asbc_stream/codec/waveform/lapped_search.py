"""The encoder's choice of long blocks: how many, and their levels."""

import copy
import math
from itertools import pairwise

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.model import LAPPED
from asbc_stream.codec.priced_trellis import priced_levels
from asbc_stream.codec.products import inner
from asbc_stream.codec.trellis import likely_bits, likely_step, quantise, trellis_for
from asbc_stream.codec.waveform.lapped import BLOCK_COUNTS, Blocks, LappedBand, block_edges, forward

HEADROOM = 0.6  # standard deviations of a cycle's error
MOST_OVER_TIGHTEST = 1.15  # a block's mean budget, over that of its tightest cycle
BLOCK_BITS = 6
PRICED_STEPS, PRICED_SLOPE = 1.0, 0.42  # finer than is likely; and the first λ, in squared steps
MOST_PRICED_SHARE = 0.15  # of values worth a level: with more, pricing is slow and gains nothing
MOST_PASSES, NEAR_ENOUGH = 2, 0.02  # loose blocks need not meet their budget


def choose_blocks(
    residual: np.ndarray, budgets: np.ndarray, band: LappedBand, weights: np.ndarray | None
) -> Blocks:
    """Blocks that bring most cycles within their budgets; given `weights`, priced by those."""
    cycles, cycle = len(budgets), len(residual) // len(budgets)
    # The error varies from cycle to cycle by chance. Aim below the budget by about that much,
    # and leave the few cycles that still pass it to the cycle path.
    budgets = budgets * math.exp(-HEADROOM * math.sqrt(2 / cycle))
    choice, values = _best_lengths(residual, budgets, band.choice)
    edges = block_edges(cycles, cycle, choice)
    blocks = Blocks(choice, [], np.zeros(len(residual), np.int64))
    band = copy.copy(band)
    for start, stop in pairwise(edges):
        own = budgets[start // cycle : stop // cycle]
        budget = float(min(own.mean(), MOST_OVER_TIGHTEST * own.min())) * len(own)
        block, levels, step = values[start:stop], blocks.levels[start:stop], 0.0
        if inner(block, block) > budget:
            step = round(2 * likely_step(block, budget)) / 2
            sent = np.count_nonzero(np.abs(block) > 2 * step_size(step))
            if weights is None or sent > MOST_PRICED_SHARE * len(block):
                trellis = trellis_for(len(block))
                step, _ = quantise(block, budget, math.inf, step + 0.5, 0.5, levels, trellis)
            else:
                step -= PRICED_STEPS
                size, guide = step_size(step), band.guide_for(len(block), round(2 * step))
                _price_levels(block / size, budget / size / size, weights, guide, levels)
                if levels.any():
                    band.remember(round(2 * step), levels)
        blocks.steps.append(round(2 * step))
    return blocks


def _price_levels(
    values: np.ndarray,
    budget: float,
    weights: np.ndarray,
    guide: tuple[np.ndarray, int],
    levels: np.ndarray,
) -> None:
    """The levels of whichever λ tried comes nearest to the budget."""
    slope, nearest, tried = PRICED_SLOPE, math.inf, np.empty_like(levels)
    for _ in range(MOST_PASSES):
        room = budget / max(priced_levels(weights, LAPPED, values, slope, guide, tried), 1e-300)
        if abs(room - 1) < nearest:
            nearest, levels[:] = abs(room - 1), tried
        if nearest < NEAR_ENOUGH:
            break
        slope *= min(max(room, 0.75), 1.3) ** 2.5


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
