"""The interharmonic band's long blocks, for noise and steady interharmonics.

A span is cut into lapped blocks. Nothing laps over a span's ends, since that would add latency.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_choice, code_flag, code_step
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels, trellis_values
from asbc_stream.codec.entropy.model import CODED, LAPPED, LAPPED_BLOCKS, LAPPED_STEP
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.waveform.cosines import dct2, dct4, inverse_dct2

BLOCK_COUNTS = (1, 2, 3, 5, 10, 16)
LAPPED_CONTEXT = 15  # of the CODED flag, which the cycle path shares


class Blocks(NamedTuple):
    choice: int  # into BLOCK_COUNTS
    steps: list[int]  # in eighths of an octave
    levels: np.ndarray


def block_edges(cycles: int, cycle: int, choice: int) -> list[int]:
    count = min(BLOCK_COUNTS[choice], cycles)
    return [cycles * i // count * cycle for i in range(count + 1)]


def forward(samples: np.ndarray, edges: list[int]) -> np.ndarray:
    """Each block is even at its start and odd at its end, but the span's own end is even."""
    values = samples.copy()
    _fold(values, edges, 1.0)
    for start, stop in pairwise(edges):
        values[start:stop] = (dct2 if stop == edges[-1] else dct4)(values[start:stop])
    return values


def inverse(values: np.ndarray, edges: list[int]) -> None:
    for start, stop in pairwise(edges):
        values[start:stop] = (inverse_dct2 if stop == edges[-1] else dct4)(values[start:stop])
    _fold(values, edges, -1.0)


def _fold(values: np.ndarray, edges: list[int], sign: float) -> None:
    """Rotate each pair of samples mirrored about an edge, which laps the blocks orthogonally."""
    reach = edges[1] // 2  # no block is shorter than the first
    rising, falling = _window(reach)
    for edge in edges[1:-1]:
        before, after = values[edge - reach : edge][::-1], values[edge : edge + reach]
        before[:], after[:] = (
            rising * before - sign * falling * after,
            rising * after + sign * falling * before,
        )


@lru_cache(maxsize=16)
def _window(reach: int) -> tuple[np.ndarray, np.ndarray]:
    angle = np.pi / 4 * (1 + (np.arange(reach) + 0.5) / reach)
    return np.sin(angle), np.cos(angle)


class LappedBand:
    """One channel's memory of its last block, which guides the next."""

    def __init__(self) -> None:
        self.choice = 0
        self._step: int | None = None
        self._guide = NO_GUIDE

    def guide_for(self, length: int, step: int) -> tuple[np.ndarray, int]:
        """The last block's levels if it was as long, and how much coarser its step was."""
        if self._step is None or len(self._guide) != length:
            return NO_GUIDE, 0
        return self._guide, (self._step - step) // 2

    def remember(self, step: int, levels: np.ndarray) -> None:
        self._step, self._guide = step, levels.copy()

    def code(
        self, coder: Coder, cycles: int, cycle: int, scale: int, blocks: Blocks | None
    ) -> np.ndarray:
        """Code a span's blocks (None when reading), and return their samples."""
        blocks = blocks or Blocks(0, [0] * BLOCK_COUNTS[-1], np.zeros(cycles * cycle, np.int64))
        self.choice = code_choice(
            coder, LAPPED_BLOCKS, self.choice, 0, len(BLOCK_COUNTS), blocks.choice
        )
        edges = block_edges(cycles, cycle, self.choice)
        values = np.zeros(edges[-1])
        for (start, stop), step in zip(pairwise(edges), blocks.steps, strict=False):
            levels = blocks.levels[start:stop]
            if not code_flag(coder, CODED, LAPPED_CONTEXT, LAPPED_CONTEXT, bool(levels.any())):
                continue
            before = 2 * scale if self._step is None else self._step
            step = code_step(coder, LAPPED_STEP, self._step is None, 0, before, step)
            code_levels(coder, LAPPED, levels, *self.guide_for(len(levels), step))
            trellis_values(levels, step / 2, values[start:stop])
            self.remember(step, levels)
        inverse(values, edges)
        return values
