"""The encoder's strategy for one span of one waveform: which layers to use.

Calm signal goes to the subbands, noise and steady interharmonics to long blocks, and events to
the cycle path. Whatever still breaks the bound goes to the plain quantiser.
"""

import math
from functools import lru_cache

import numpy as np

from asbc_stream.codec.closing import first_breach, plain_levels, reach
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.waveform.aim import Aim
from asbc_stream.codec.waveform.cycle_search import search_for, write_cycles
from asbc_stream.codec.waveform.cycles import CyclePath
from asbc_stream.codec.waveform.lapped import Blocks
from asbc_stream.codec.waveform.lapped_search import choose_blocks
from asbc_stream.codec.waveform.predictors import Past
from asbc_stream.codec.waveform.span import Span, Waveform
from asbc_stream.codec.waveform.subband_search import SubbandSearch
from asbc_stream.codec.waveform.subbands import Envelopes
from asbc_stream.codec.waveform.synthesis import synthesise

import os

TUNE = [float(v) for v in os.environ.get("WT", "15,1,3").split(",")]

_search = lru_cache(maxsize=8)(search_for)


class WaveformChooser:
    def __init__(self, aim: Aim, wave: Waveform, span: Span, prices: Coder) -> None:
        self._aim, self._wave, self._span, self._prices = aim, wave, span, prices
        self._blocks: Blocks | None = None
        self._all_plain = False
        self._within = False  # known to meet the bound already
        scale = round(4 * math.log2(aim.tolerance))
        self.scale = wave.scale if abs(scale - wave.scale) <= 2 and not wave.is_fresh else scale

    def envelopes(self) -> Envelopes | None:
        aim, wave, span = self._aim, self._wave, self._span
        if span.cycles < TUNE[2]:
            return None
        held = np.empty(span.length)
        synthesise(wave.held[:, None], span.phases, held)
        if self._breach(held) < 0:
            return None
        search = SubbandSearch(aim.samples, held, aim.budgets, wave, span)
        wide, wide_bits = (None, math.inf) if search.is_noisy else search.wide()
        if not search.is_steady or wide_bits < TUNE[0] * span.cycles:
            return wide
        (narrow, bits), change = search.narrow()
        synthesise(wave.held[:, None] + change, span.phases, held)
        residual = aim.samples - held
        blocks, block_bits = choose_blocks(self._prices, residual, aim.budgets, wave.lapped.choice)
        plain_bits = aim.plain_bits(residual)
        if wide_bits * TUNE[1] < bits + min(block_bits, plain_bits):
            return wide
        self._all_plain = plain_bits < block_bits
        self._blocks = None if self._all_plain else blocks
        return narrow

    def blocks(self, base: np.ndarray) -> Blocks | None:
        return self._blocks

    def needs_cycles(self, base: np.ndarray) -> bool:
        self._within = self._breach(base) < 0
        return not (self._within or self._all_plain)

    def write_cycles(self, coder: Coder, path: CyclePath, past: Past) -> None:
        aim, span = self._aim, self._span
        search, thorough = _search(span.track.cycle), self._blocks is None
        write_cycles(
            coder,
            self._prices,
            aim.samples,
            aim.grid,
            aim.allowed,
            aim.budgets,
            path,
            past,
            span.plans,
            search,
            thorough,
        )

    def closing(self, decoded: np.ndarray) -> tuple[list[int], np.ndarray] | None:
        aim, cycles, cycle = self._aim, self._span.cycles, self._span.cycle
        j = -1 if self._within else self._breach(decoded)
        self._within = j < 0
        if self._within:
            return None
        steps, levels = [0] * cycles, np.zeros((cycles, cycle), np.int64)
        while j >= 0:
            tolerance = min(aim.allowed.peak, math.sqrt(aim.allowed.energy[j] / cycle))
            window = slice(j * cycle, (j + 1) * cycle)
            within = reach(aim.grid, tolerance, aim.loudest)
            steps[j] = plain_levels(aim.samples[window], decoded[window], within, levels[j])
            j = self._breach(decoded, j + 1)
        return steps, levels

    def has_kept_bound(self, decoded: np.ndarray) -> bool:
        return self._within or self._breach(decoded) < 0

    def _breach(self, rebuilt: np.ndarray, start: int = 0) -> int:
        return first_breach(self._aim.samples, rebuilt, self._aim.grid, self._aim.allowed, start)
