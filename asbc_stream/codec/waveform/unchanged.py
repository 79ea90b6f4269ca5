"""The decoder's shortcut for a span in which a channel sends nothing, in one kernel.

On a calm grid at short latency that is nearly every span, and going through the layers one by one
would cost ten times as much in Python as the samples do. The result is the same.
"""

import numpy as np

from asbc_stream.codec.closing import Grid, round_to_grid
from asbc_stream.codec.entropy.fields import code_flag
from asbc_stream.codec.entropy.model import CONTEXTS, FIELD_WEIGHTS, LAYERS, NODES, OVERRIDE, SCALE
from asbc_stream.codec.entropy.range_coder import LOW, POSITION, RANGE, Coder, code_outcome
from asbc_stream.codec.jit import Complexes2, Floats, Floats2, kernel, routine
from asbc_stream.codec.waveform.synthesis import SCRATCH, sum_subbands
from asbc_stream.codec.waveform.track import Phases

# What is read in turn, as flags: whether the scale changes, each layer, and whether to override.
FIELDS = np.array([SCALE, LAYERS, LAYERS + 1, LAYERS + 2, LAYERS + 3, OVERRIDE])
IS_LAYER = np.array([0, 1, 1, 1, 1, 0])


def read_unchanged(
    coder: Coder,
    contexts: tuple[int, int],
    held: np.ndarray,
    phases: Phases,
    history: np.ndarray,
    grid: Grid,
) -> np.ndarray | None:
    """The rounded samples; or None, with nothing read, if the channel sends anything.

    `contexts` are those of its layers' flags.
    """
    samples = np.empty(len(phases.start) * phases.cycle)
    done = _read(coder, *contexts, held[:, None], phases, SCRATCH, history, grid, samples)
    return samples if done else None


@routine
def _all_flags_are_off(coder: Coder, first: int, second: int) -> bool:
    """Look ahead. No two of the flags share a weight, so none needs the others' learning."""
    registers, weights, on = coder.registers, coder.weights, 0
    saved = registers[LOW], registers[RANGE], registers[POSITION]
    for i in range(len(FIELDS)):
        own = FIELDS[i] * FIELD_WEIGHTS
        odds = weights[own] + weights[own + NODES * (1 + IS_LAYER[i] * first)]
        odds += weights[own + NODES * (1 + CONTEXTS + IS_LAYER[i] * second)]
        on |= code_outcome(coder, odds, 0)[0]
    registers[LOW], registers[RANGE], registers[POSITION] = saved
    return on == 0


@kernel
def _read(
    coder: Coder,
    first: int,
    second: int,
    held: Complexes2,
    phases: Phases,
    scratch: Floats,
    history: Floats2,
    grid: Grid,
    samples: Floats,
) -> bool:
    if not _all_flags_are_off(coder, first, second):
        return False
    for i in range(len(FIELDS)):
        code_flag(coder, FIELDS[i], IS_LAYER[i] * first, IS_LAYER[i] * second, False)
    sum_subbands(held, phases, scratch, samples)
    length, new = history.shape[1], len(samples)
    for row in range(len(history)):
        for i in range(length):
            history[row, i] = (
                history[row, i + new] if i + new < length else samples[i + new - length]
            )
    round_to_grid(grid, samples)
    return True
