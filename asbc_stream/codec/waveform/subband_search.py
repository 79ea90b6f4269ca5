"""The encoder's choice of what the subbands send in one span of one channel."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.direct import direct
from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.products import project
from asbc_stream.codec.waveform.aim import Aim
from asbc_stream.codec.waveform.analysis import Analysis, analyse, pose
from asbc_stream.codec.waveform.bases import SMOOTH
from asbc_stream.codec.waveform.envelope_fit import Problem, cycle_path_bits, fit_levels
from asbc_stream.codec.waveform.state import BASE, Span
from asbc_stream.codec.waveform.subbands import Envelopes

AIM = 0.98  # of the budget, as subbands are not quite orthogonal
CARE_BITS, FIRST_CARE_BITS = 3, 16  # see Problem.care; a key frame's envelopes last the longest
MOST_EVENT_SHARE = 1 / 16  # of the cycles, for the subbands still to be worth sending
EXTRAPOLATION = 0.5  # what the cycle path's predictors leave of its estimate
STEADY_STEP = 10
STANDS_OUT = 5  # in power
STEADY_ORDERS = 2  # level and slope
LEAD_SHARE = 0.25  # of the budget, to which the envelopes before an event are rounded
EVENT_BITS = 30  # what an event's cycle loses by a base that is not made for it

_analyse, _pose = direct(analyse), direct(pose)


class Offer(NamedTuple):
    envelopes: Envelopes | None
    bits: float  # estimated, with the mending that it leaves to the cycle path


class SubbandSearch:
    """Analyses what the span's base leaves of a channel, and offers ways to send it."""

    def __init__(
        self,
        aim: Aim,
        span: Span,
        work: Analysis,
        unrest: np.ndarray,
        last_step: int,
        is_first: bool,
    ) -> None:
        self._span, self._work, self._last_step = span, work, last_step
        self._is_first = is_first
        self._cycles = cycles = len(aim.budgets)
        np.multiply(aim.budgets, AIM / span.phases.cycle, out=work.budgets)
        base = span.signals[BASE, -len(aim.samples) :]
        self._events, noisy, self.is_steady = _analyse(
            aim.samples, base, span.phases, span.scratch, work, unrest
        )
        self.suits_subbands = 2 * noisy <= cycles and self._events <= MOST_EVENT_SHARE * cycles
        beside = bool(span.relay[0]["changed"])
        self._symmetry, self._basis, self._count = _pose(work, span.bands, beside, last_step)

    def wide(self, aim: float = 1.0, other_basis: bool = False) -> Offer:
        """Each subband as wide as pays; or nothing, if the cycle path alone would cost less.

        `aim` multiplies the budgets.
        """
        work, rows = self._work, 2 * self._count
        budgets = aim * work.budgets
        if self._events:
            budgets[work.events > 0] = np.inf
        care, recent = np.zeros(self._cycles), max(1, self._cycles // 4)
        care[-recent:] = (FIRST_CARE_BITS if self._is_first else CARE_BITS) / recent
        kind = self._basis ^ other_basis
        basis = self._span.bands.bases[kind]
        weights = project(work.rows[:rows], basis) if other_basis else work.weights[:rows]
        problem = Problem(work.rows[:rows], weights, basis, work.unsent, budgets, care)
        fit = fit_levels(problem, self._last_step)
        bits, alone = fit.bits + EVENT_BITS * self._events, math.inf
        if not self.is_steady:
            unaided = problem._replace(targets=_as_rows(work.changes), outside=work.outside)
            alone = EXTRAPOLATION * cycle_path_bits(unaided, np.zeros(len(unaided.targets)))
        if bits > alone or not (self._symmetry or np.count_nonzero(fit.levels)):
            return Offer(None, bits)
        levels = self._interleaved(fit.levels, work.kept[: self._count])
        return Offer(Envelopes(True, self._symmetry, kind, fit.step, levels), bits)

    def lead_in(self, least: int) -> Envelopes | None:
        """Steady envelopes for the cycles before the first event, if there are that many."""
        work = self._work
        calm = int(work.events.argmax()) if self._events else self._cycles
        if calm < least:
            return None
        rows = _as_rows(work.targets[:, :calm])
        means = rows.mean(axis=1, keepdims=True)
        means[calm * np.square(means) < STANDS_OUT * rows.var(axis=1, keepdims=True)] = 0
        budget = work.budgets[:calm].min() * self._cycles * LEAD_SHARE
        return self._rounded(means * math.sqrt(self._cycles), budget)

    def narrow(self) -> Envelopes:
        """Only what is steady, for long blocks to take the rest."""
        work = self._work
        rows = _as_rows(work.targets)
        weights = rows @ self._span.bands.bases[SMOOTH, :STEADY_ORDERS].T
        # What does not stand out of a subband's own noise is no cheaper here than in long blocks.
        weights[np.square(weights) < STANDS_OUT * rows.var(axis=1, keepdims=True)] = 0
        return self._rounded(weights, work.budgets.min())

    def _rounded(self, weights: np.ndarray, budget: float) -> Envelopes:
        """As finely as long blocks would be, whose error is spread over a cycle's samples."""
        ideal = 2 * math.log2(budget / self._span.phases.cycle) + STEADY_STEP
        step = self._last_step + 2 * round((ideal - self._last_step) / 2)
        sent = np.trunc(weights / step_size(step) + 0.35 * np.sign(weights))
        levels = np.zeros((len(sent), self._cycles), np.int64)
        levels[:, : sent.shape[1]] = sent
        levels = self._interleaved(levels, slice(None))
        return Envelopes(True, self._symmetry, SMOOTH, step, levels)

    def _interleaved(self, rows: np.ndarray, subbands: np.ndarray | slice) -> np.ndarray:
        levels = np.zeros(self._span.bands.levels.shape, np.int64)
        levels[subbands, 0::2], levels[subbands, 1::2] = rows[0::2], rows[1::2]
        levels[0, : self._cycles], levels[0, self._cycles :] = rows[0], 0
        return levels


def _as_rows(envelopes: np.ndarray) -> np.ndarray:
    rows = np.empty((2 * len(envelopes), envelopes.shape[1]))
    rows[0::2], rows[1::2] = envelopes.real, envelopes.imag
    return rows
