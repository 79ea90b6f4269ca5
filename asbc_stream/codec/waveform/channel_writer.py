"""The encoder's side of a waveform that has something to send: which layers to use.

Calm signal goes to the subbands, noise and steady interharmonics to long blocks, and events to
the cycle path. Whatever still breaks the bound goes to the plain quantiser. Where estimates cannot
tell which way is the cheapest, the span is coded in each and the smallest is kept.
"""

import copy
import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.closing import MARGIN_OF_PEAK, first_breach, plain_levels, reach
from asbc_stream.codec.direct import direct
from asbc_stream.codec.entropy.range_coder import Coder, counter
from asbc_stream.codec.products import inner
from asbc_stream.codec.scratch import Scratch
from asbc_stream.codec.trials import Contest, Trials
from asbc_stream.codec.waveform.aim import Aim
from asbc_stream.codec.waveform.analysis import analysis_space
from asbc_stream.codec.waveform.channels import Waveforms
from asbc_stream.codec.waveform.cycle_search import write_cycles
from asbc_stream.codec.waveform.cycles import OWN
from asbc_stream.codec.waveform.lapped import LappedBand
from asbc_stream.codec.waveform.lapped_search import choose_blocks
from asbc_stream.codec.waveform.part_search import BASE_ONLY, POLISHED, THOROUGH, search_for
from asbc_stream.codec.waveform.predictors import Past
from asbc_stream.codec.waveform.snapping import is_on_an_edge
from asbc_stream.codec.waveform.span import code_base, code_ending, open_path, path_of
from asbc_stream.codec.waveform.state import BASE, CYCLES, DECODED, SUBBANDS, Span
from asbc_stream.codec.waveform.subband_search import SubbandSearch
from asbc_stream.codec.waveform.subbands import Envelopes
from asbc_stream.codec.waveform.track import BEFORE_KEY, STEERING_CYCLES

FEWEST_CYCLES = 3  # a shorter span is cheaper by the cycle path
RIVALS_FROM_BITS = 20  # a cycle: nothing beats subbands that cost less
# In a shorter span the cycle path beats long blocks, but on very long cycles it is too slow.
LAPPED_FROM_CYCLES, LAPPED_FROM_SAMPLES = 20, 1 << 15
LONGEST_RIVAL_CYCLE = 4096  # samples, for the same reason
MOST_WIDE_BITS = 35  # a cycle, in such a span: past this the cycle path beats subbands too
ADOPT_FROM = 6  # times the budget; in spans too short for subbands, any error will do

POLISH_FROM_BITS = 170  # usually in a span: no estimate then foresees which cycles need mending
WIDE_AIMS = (1.0, 0.96, 1.03)
# Long blocks are poor at impulses. Loose ones leave those to the cycle path, and polishing codes
# them again without what it mended. These multiply the blocks' budgets in the two passes.
FIRST_SLACK, SECOND_SLACK = 1.22, 1.06
STALE_BITS = 150  # what the next span loses if this one leaves the envelopes as they were

# Subbands as wide as pays; narrow ones under long blocks, or under the plain quantiser; or none.
WIDE, BLOCKS, LOOSE_BLOCKS, PLAIN, CYCLES_ALONE = range(5)

_code_base, _open_path, _code_ending = direct(code_base), direct(open_path), direct(code_ending)
_write_cycles, _first_breach = direct(write_cycles), direct(first_breach)


class Way(NamedTuple):
    layers: int
    envelopes: Envelopes | None = None
    effort: int = THOROUGH
    slack: float = 1.0
    mending: np.ndarray | float = 0.0  # what the blocks leave to the cycle path


class Outcome(NamedTuple):
    kept_bound: bool
    borrowed: bool
    band: LappedBand
    way: Way


class Task(NamedTuple):
    channel: int
    aim: Aim
    scale: int
    lends: bool  # whether the channels before may be borrowed from
    may_polish: bool  # whether there is time to
    scratch: Scratch


class ChannelWriter:
    """Writes one channel's span, whose base starts as its held envelopes give it."""

    def __init__(self, coder: Coder, state: Waveforms, span: Span, task: Task) -> None:
        self._coder, self._state, self._span, self._task = coder, state, span, task
        self._aim = task.aim
        self._cycles, self._cycle = len(task.aim.budgets), span.phases.cycle
        self._signals = span.signals[:, -len(task.aim.samples) :]
        self.polished = False

    def write(self, unrest: np.ndarray, contest: Contest) -> Outcome:
        """`unrest` and `contest` are the channel's records, which this brings up to date."""
        cycles = self._cycles
        if cycles < FEWEST_CYCLES:
            return self._write(Way(CYCLES_ALONE))
        waves, index = self._state.waves, self._task.channel
        wave = waves.states[index]
        work = self._task.scratch.get(analysis_space, waves.held.shape[1], cycles, self._cycle)
        last_step = self._task.scale + int(wave["envelope_step"])
        search = SubbandSearch(self._aim, self._span, work, unrest, last_step, not wave["sounded"])
        if cycles < STEERING_CYCLES and not search.is_steady:
            return self._write(Way(CYCLES_ALONE))
        wide, bits = search.wide() if search.suits_subbands else (None, math.inf)
        if (
            not wave["sounded"]
            and not wide
            and (not search.is_steady or cycles < LAPPED_FROM_CYCLES)
        ):
            return self._write(Way(WIDE, search.lead_in(FEWEST_CYCLES)))
        if cycles < LAPPED_FROM_CYCLES and cycles * self._cycle < LAPPED_FROM_SAMPLES:
            pays = bits < MOST_WIDE_BITS * cycles or waves.used[index, SUBBANDS] == BEFORE_KEY
            return self._write(Way(WIDE, wide if pays else None))
        if not search.is_steady:
            return self._write(Way(WIDE, wide))
        ways = [Way(WIDE, wide)] if wide else []
        if bits >= RIVALS_FROM_BITS * cycles:
            ways += self._rivals(search.narrow())
            entrants = contest.entrants([way.layers for way in ways])
            ways = [way for way in ways if way.layers in entrants]
        elif contest.usual(bits) < POLISH_FROM_BITS or not self._task.may_polish:
            return self._write(Way(WIDE, wide))
        return self._write_cheapest(ways or [Way(WIDE)], search, contest)

    def _rivals(self, narrow: Envelopes) -> list[Way]:
        ways = [Way(BLOCKS, narrow, BASE_ONLY)]
        if self._task.may_polish:
            ways.append(Way(LOOSE_BLOCKS, narrow, THOROUGH, FIRST_SLACK))
        if self._aim.allowed.peak < math.inf:
            ways.append(Way(PLAIN, narrow))
        if self._cycle <= LONGEST_RIVAL_CYCLE:
            ways.append(Way(CYCLES_ALONE))
        return ways

    def _write_cheapest(self, ways: list[Way], search: SubbandSearch, contest: Contest) -> Outcome:
        span, rows = self._span, slice(self._task.channel, self._task.channel + 1)
        own = (array[rows] for array in (*self._state.waves, span.results))
        shared = span.relay, span.signals, span.bands.change, *span.path[:4]
        trials: Trials[Outcome] = Trials(self._coder, (*own, *shared))
        costs = {way.layers: trials.run(partial(self._write, way), _later_bits) for way in ways}
        contest.settle(costs)
        self.polished = LOOSE_BLOCKS in costs
        best = trials.keep_best().way
        for way in self._polishings(best, search) if self._task.may_polish else ():
            self.polished = True
            trials.run(partial(self._write, way), _later_bits)
        return trials.keep_best()

    def _polishings(self, best: Way, search: SubbandSearch) -> Iterator[Way]:
        """Variations on the best way, which has just been written."""
        if best.layers == WIDE:
            for aim, other_basis in product(WIDE_AIMS, (False, True)):
                yield Way(WIDE, search.wide(aim, other_basis).envelopes, POLISHED)
        elif best.layers == LOOSE_BLOCKS and self._state.waves.used[self._task.channel, CYCLES]:
            mending = self._signals[DECODED] - self._signals[BASE]
            yield Way(LOOSE_BLOCKS, best.envelopes, POLISHED, SECOND_SLACK, mending)

    def _write(self, way: Way) -> Outcome:
        coder, state, span, aim = self._coder, self._state, self._span, self._aim
        waves, index, scale = state.waves, self._task.channel, self._task.scale
        decoded, band = self._signals[BASE], state.lapped[index]
        update = way.envelopes or Envelopes(False, 0, 0, 0, span.bands.levels)
        if _code_base(
            coder, waves, span, index, scale, update, way.layers in (BLOCKS, LOOSE_BLOCKS)
        ):
            band, left = copy.copy(band), aim.samples - decoded - way.mending
            weights = coder.weights if way.layers == LOOSE_BLOCKS else None
            blocks = choose_blocks(left, way.slack * aim.budgets, band, weights)
            decoded += band.code(coder, self._cycles, self._cycle, scale, blocks)
        breach, adopts, borrowed = self._breach(decoded), False, False
        if _open_path(coder, waves, span, state.track, index, breach >= 0 and way.layers != PLAIN):
            path, past = path_of(waves, span, index)
            space, prices = (
                (state.plans, self._task.scratch.get(search_for, state.cycle)),
                counter(coder.weights),
            )
            _write_cycles(coder, prices, aim, path, past, *space, way.effort, self._task.lends)
            parts, decoded = path.parts[OWN], self._signals[DECODED]
            borrowed = bool(np.count_nonzero(parts["near_gain"] | parts["far_gain"]))
            breach, adopts = self._breach(decoded), self._adopts(past)
        if breach >= 0:
            self._choose_closing(decoded, breach)
        _code_ending(coder, waves, span, state.track, index, adopts, breach >= 0)
        return Outcome(breach < 0 or self._breach(decoded) < 0, borrowed, band, way)

    def _adopts(self, past: Past) -> bool:
        """A decoded cycle is only just within the bound, so it is not worth holding for less."""
        aim = self._aim
        error = aim.samples[-self._cycle :] - past.base[-self._cycle :]
        least = 1 if self._cycles < FEWEST_CYCLES else ADOPT_FROM
        if inner(error, error) <= least * aim.budgets[-1]:
            return False
        recent = past.decoded[-self._state.waves.history.shape[2] // 2 :]
        return not is_on_an_edge(recent, self._task.scale, MARGIN_OF_PEAK * aim.loudest)

    def _choose_closing(self, decoded: np.ndarray, j: int) -> None:
        """Levels for every cycle that breaks the bound, of which j is the first."""
        aim, cycle = self._aim, self._cycle
        steps, levels = self._span.closing_steps, self._span.closing_levels
        levels[:] = 0
        while j >= 0:
            tolerance = min(aim.allowed.peak, math.sqrt(aim.allowed.energy[j] / cycle))
            window = slice(j * cycle, (j + 1) * cycle)
            peak = float(np.abs(aim.samples[window]).max())
            within = reach(aim.grid, tolerance, peak) - 2 * MARGIN_OF_PEAK * aim.loudest
            steps[j] = plain_levels(aim.samples[window], decoded[window], within, levels[j])
            j = self._breach(decoded, j + 1)

    def _breach(self, rebuilt: np.ndarray, start: int = 0) -> int:
        return _first_breach(self._aim.samples, rebuilt, self._aim.grid, self._aim.allowed, start)


def _later_bits(outcome: Outcome) -> float:
    if not outcome.kept_bound:
        return 1e99
    return STALE_BITS if outcome.way.layers == CYCLES_ALONE else 0.0
