"""The harmonic subbands' envelopes: their syntax, and what the decoder makes of it.

A span sends how each envelope differs from its held value, in the envelope basis. A subband's gate
is open if it sends anything, and its bandwidth is how many basis functions it uses.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_flag
from asbc_stream.codec.entropy.levels import code_levels
from asbc_stream.codec.entropy.model import FUNDAMENTAL, GATE, HARMONIC, MORE_GATES
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Complexes, Complexes2, Floats2, Ints, Ints2, kernel

HIGHEST_HARMONIC = 50

# Symmetry: this channel's envelopes change as the last channel's did, k thirds of a turn away.
# Each entry is (thirds, highest harmonic that follows).
SYMMETRIES = ((0, 0), (-1, 1), (1, 1), (0, 1), (-1, 50), (1, 50), (0, 50))


class Envelopes(NamedTuple):
    """A span's change to one channel's envelopes."""

    symmetry: int
    step: int
    levels: Ints2  # [subband, 2·order + (1 if imaginary)], or [0, order] for DC


def subband_count(samples_per_cycle: float) -> int:
    """DC, and each harmonic that lies half a subband or more below the Nyquist frequency."""
    return 1 + max(1, min(HIGHEST_HARMONIC, math.floor((samples_per_cycle - 1) / 2)))


@cache
def symmetric_turns(count: int) -> np.ndarray:
    """[symmetry, subband]: what multiplies the last channel's change."""
    k = np.arange(count)
    turns = [
        np.where((k >= 1) & (k <= top), np.exp(2j * np.pi * thirds * k / 3), 0)
        for thirds, top in SYMMETRIES
    ]
    return np.array(turns)


@kernel
def code_gates(coder: Coder, levels: Ints2, opened: Ints, situation: int) -> None:
    """Code each subband's gate and levels. `opened` holds, as bits, its last three spans' gates."""
    count, last = len(levels), -1
    for k in range(count):
        opened[k] = opened[k] << 1 & 7
        for level in levels[k]:
            last = k if level else last
    if not code_flag(coder, MORE_GATES, 0, situation, last >= 0):
        return
    guide = levels[0, :0]
    for k in range(count):
        sends = False
        for level in levels[k]:
            sends |= level != 0
        kind = k if k < 4 else 4 + (k & 1) + 2 * min(k // 8, 2) + (6 if k % 6 == 3 else 0)
        below = opened[k - 2] & 1 if k >= 2 else 0
        past = 6 if situation & 1 else min(opened[k] >> 1, 2) * 2
        if not code_flag(
            coder, GATE, kind, past + below + (8 if k > 1 and opened[k - 1] & 1 else 0), sends
        ):
            continue
        opened[k] |= 1
        row = levels[k] if k else levels[0, : levels.shape[1] // 2]
        code_levels(coder, FUNDAMENTAL if k == 1 else HARMONIC, row, guide, 0)
        guide = row if k > 1 else guide
        if not code_flag(
            coder, MORE_GATES, 1 + min(k if k < 6 else 3 + k // 2, 14), situation, k < last
        ):
            return


@kernel
def add_levels(levels: Ints2, size: float, change: Complexes2) -> None:
    for order in range(change.shape[1]):
        change[0, order] += size * levels[0, order]
        for k in range(1, len(change)):
            change[k, order] += complex(
                size * levels[k, 2 * order], size * levels[k, 2 * order + 1]
            )


@kernel
def expand(held: Complexes, change: Complexes2, basis: Floats2, envelopes: Complexes2) -> None:
    """envelopes[k, j] = held[k] + Σ change[k, order]·basis[order, j]"""
    for k in range(len(held)):
        row = envelopes[k]
        for j in range(len(row)):
            row[j] = held[k]
        for order in range(change.shape[1]):
            weight, shape = change[k, order], basis[order]
            if weight != 0:
                for j in range(len(row)):
                    row[j] += complex(weight.real * shape[j], weight.imag * shape[j])


@kernel
def hold_last(envelopes: Complexes2, held: Complexes) -> None:
    """Hold each envelope at its mean over the span's last quarter."""
    cycles = envelopes.shape[1]
    recent = max(1, cycles // 4)
    for k in range(len(held)):
        drift = 0j
        for j in range(cycles - recent, cycles):
            drift += envelopes[k, j] - held[k]
        held[k] += drift * (1 / recent)
