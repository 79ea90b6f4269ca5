"""The encoder's strategy for one span of one waveform: which layers to use.

Calm signal goes to the subbands, noise and steady interharmonics to long blocks, and events to
the cycle path. Whatever still breaks the bound goes to the plain quantiser.
"""

import math
from functools import lru_cache

import numpy as np

from asbc_stream.codec.closing import MARGIN_OF_PEAK, first_breach, plain_levels, reach
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.products import inner
from asbc_stream.codec.waveform.aim import Aim, plain_bits
from asbc_stream.codec.waveform.cycle_search import write_cycles
from asbc_stream.codec.waveform.cycles import OWN, CyclePath
from asbc_stream.codec.waveform.lapped import Blocks
from asbc_stream.codec.waveform.lapped_search import choose_blocks, price_blocks
from asbc_stream.codec.waveform.part_search import search_for
from asbc_stream.codec.waveform.predictors import Past, history_samples
from asbc_stream.codec.waveform.snapping import is_on_an_edge
from asbc_stream.codec.waveform.span import Span, Waveform
from asbc_stream.codec.waveform.subband_search import SubbandSearch
from asbc_stream.codec.waveform.subbands import Envelopes
from asbc_stream.codec.waveform.synthesis import synthesise
from asbc_stream.codec.waveform.track import STEERING_CYCLES

FEWEST_CYCLES = 3  # a shorter span is cheaper by the cycle path
LAPPED_FROM_BITS = 20  # a cycle: long blocks never beat subbands that cost less
# In a shorter span the cycle path beats long blocks, but on very long cycles it is too slow.
LAPPED_FROM_CYCLES, LAPPED_FROM_SAMPLES = 20, 1 << 15
MOST_WIDE_BITS = 35  # a cycle, in such a span: past this the cycle path beats subbands too
LONGEST_CHAIN = 6  # of channels that borrow in turn, each multiplying the last bit's error
ADOPT_FROM = 6  # times the budget; in spans too short for subbands, any error will do

_search = lru_cache(maxsize=8)(search_for)


class WaveformChooser:
    """`shares` is the channel's record of noise for SubbandSearch, which this brings up to date."""

    def __init__(
        self, aim: Aim, wave: Waveform, span: Span, prices: Coder, shares: np.ndarray
    ) -> None:
        self._aim, self._wave, self._span, self._prices = aim, wave, span, prices
        self.shares = shares
        span.chains.append(0)
        self._blocks: Blocks | None = None
        self._all_plain = False
        self._within = False  # known to meet the bound already
        scale = round(4 * math.log2(aim.tolerance))
        self.scale = wave.scale if abs(scale - wave.scale) <= 2 and not wave.is_fresh else scale

    def envelopes(self, held: np.ndarray) -> Envelopes | None:
        aim, wave, span = self._aim, self._wave, self._span
        self._within = self._breach(held) < 0
        if self._within:
            self.shares = np.zeros(span.cycles)
        if self._within or span.cycles < FEWEST_CYCLES:
            return None
        search = SubbandSearch(aim.samples - held, aim.budgets, self.shares, wave, span)
        self.shares = search.shares
        if span.cycles < STEERING_CYCLES and not search.is_steady:
            return None
        wide, wide_bits = search.wide() if search.suits_subbands else (None, math.inf)
        if span.cycles < LAPPED_FROM_CYCLES and span.length < LAPPED_FROM_SAMPLES:
            return wide if wave.is_fresh or wide_bits < MOST_WIDE_BITS * span.cycles else None
        if not search.is_steady or wide_bits < LAPPED_FROM_BITS * span.cycles:
            return wide
        (narrow, bits), change = search.narrow()
        residual = np.empty(span.length)
        synthesise(wave.subbands.held[:, None] + change, span.phases, residual)
        np.subtract(aim.samples, residual, out=residual)
        blocks, plain = (
            choose_blocks(residual, aim.budgets, wave.lapped.choice),
            plain_bits(aim, residual),
        )
        if min(wide_bits, plain) < math.inf:
            lapped = price_blocks(self._prices, blocks, span.cycles)
            if wide_bits < bits + min(lapped, plain):
                return wide
            self._all_plain = plain < lapped
        self._blocks = None if self._all_plain else blocks
        return narrow

    def blocks(self) -> Blocks | None:
        return self._blocks

    def needs_cycles(self, base: np.ndarray) -> bool:
        self._within = self._within or self._breach(base) < 0
        return not (self._within or self._all_plain)

    def write_cycles(self, coder: Coder, path: CyclePath, past: Past) -> None:
        span, chain, thorough = self._span, max(self._span.chains[-3:-1]), self._blocks is None
        space = span.plans, _search(span.track.cycle)
        write_cycles(
            coder, self._prices, self._aim, path, past, *space, thorough, chain < LONGEST_CHAIN
        )
        parts = path.parts[OWN]
        if parts["near_gain"].any() or parts["far_gain"].any():
            span.chains[-1] = chain + 1

    def adopts(self, past: Past) -> bool:
        """A decoded cycle is only just within the bound, so it is not worth holding for less."""
        aim, span = self._aim, self._span
        error = aim.samples[-span.cycle :] - past.base[-span.cycle :]
        if inner(error, error) <= aim.budgets[-1] * (
            1 if span.cycles < FEWEST_CYCLES else ADOPT_FROM
        ):
            return False
        recent = past.decoded[-history_samples(span.track.cycle) // 2 :]
        return not is_on_an_edge(recent, self.scale, MARGIN_OF_PEAK * aim.loudest)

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
            peak = float(np.abs(aim.samples[window]).max())
            within = reach(aim.grid, tolerance, peak) - 2 * MARGIN_OF_PEAK * aim.loudest
            steps[j] = plain_levels(aim.samples[window], decoded[window], within, levels[j])
            j = self._breach(decoded, j + 1)
        return steps, levels

    def has_kept_bound(self, decoded: np.ndarray) -> bool:
        return self._within or self._breach(decoded) < 0

    def _breach(self, rebuilt: np.ndarray, start: int = 0) -> int:
        return first_breach(self._aim.samples, rebuilt, self._aim.grid, self._aim.allowed, start)
