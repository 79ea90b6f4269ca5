"""The encoder's choice of what the subbands send in one span of one channel."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.trellis import likely_bits
from asbc_stream.codec.waveform.envelope_fit import Problem, cycle_path_bits, fit_levels
from asbc_stream.codec.waveform.filterbank import cycle_envelopes
from asbc_stream.codec.waveform.span import Span, Waveform
from asbc_stream.codec.waveform.subbands import Envelopes, symmetric_turns
from asbc_stream.codec.waveform.synthesis import synthesise
from asbc_stream.codec.waveform.track import envelope_basis

import os

TUNE = [float(v) for v in os.environ.get("ST", "6,12,0.98,1,1").split(",")]
LEAKY = 300  # times the budget: a change this large leaks visibly between subbands
EVENT = 6  # times both the budget and the usual: a cycle with this much outside is an event's


class Offer(NamedTuple):
    envelopes: Envelopes | None
    bits: float  # estimated, with the mending that it leaves to the cycle path


class SubbandSearch:
    """Analyses what the held envelopes leave of a span, and offers ways to send it."""

    def __init__(
        self,
        samples: np.ndarray,
        held_samples: np.ndarray,
        budgets: np.ndarray,
        wave: Waveform,
        span: Span,
    ) -> None:
        self._wave, self._span = wave, span
        self._budgets = budgets * (TUNE[2] / span.cycle)
        self._basis = envelope_basis(span.cycles)
        self._changes, self._outside = self._analyse(samples - held_samples)
        shares = self._outside / self._budgets
        usual = float(np.sort(shares)[len(shares) // 2])
        self._events = shares > EVENT * max(usual, 1.0)
        self.is_noisy = usual > 0.9
        self.is_steady = not self._events.any()
        self._symmetry = self._take_symmetry() if span.last_change is not None else 0

    def wide(self) -> Offer:
        """Each subband as wide as pays; or nothing, if the cycle path alone would cost less."""
        cycles = self._span.cycles
        budgets = np.where(self._events, np.inf, self._budgets)
        care = np.zeros(cycles)
        recent = max(1, cycles // 4)
        care[-recent:] = (TUNE[1] if self._wave.is_fresh else TUNE[0]) / recent
        rows = _as_rows(self._changes)
        problem = Problem(rows, rows, self._basis, self._outside, budgets, care)
        alone = TUNE[3] * cycle_path_bits(problem, np.zeros(len(rows)))
        rows = _as_rows(self._targets())
        if not self.is_steady:
            calm = np.flatnonzero(~self._events)
            rows = np.ascontiguousarray(
                rows[:, calm[np.minimum(np.searchsorted(calm, np.arange(cycles)), len(calm) - 1)]]
            )
        problem = problem._replace(targets=rows, weights=rows @ self._basis.T)
        fit = fit_levels(problem, self._wave.scale + self._wave.envelope_step)
        bits = fit.bits + 30 * np.count_nonzero(self._events)
        if bits > alone or not (fit.levels.any() or self._symmetry):
            return Offer(None, min(bits, alone))
        return Offer(Envelopes(self._symmetry, fit.step, _interleaved(fit.levels)), bits)

    def narrow(self) -> tuple[Offer, np.ndarray]:
        """Only what is steady, for long blocks to take the rest. Also gives the envelopes' change."""
        weights = _as_rows(self._targets()) @ self._basis[:2].T
        last = self._wave.scale + self._wave.envelope_step
        step = last + 2 * round(
            (2 * math.log2(self._budgets.min() * 6 / self._span.cycle) + 8 * TUNE[4] - last) / 2
        )
        levels = np.zeros((len(weights), self._span.cycles), np.int64)
        levels[:, :2] = np.trunc(weights / step_size(step) + 0.35 * np.sign(weights))
        rows = levels[:, :2] @ self._basis[:2] * step_size(step)
        change = rows[0::2] + 1j * rows[1::2] + (self._changes - self._targets())
        bits = float((3 * (levels != 0) + 1.6 * np.log2(np.maximum(np.abs(levels), 1))).sum())
        return Offer(Envelopes(self._symmetry, step, _interleaved(levels)), bits), change

    def _analyse(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each envelope's change [subband, cycle], and each cycle's mean square outside them."""
        phases, count = self._span.phases, len(self._wave.held)
        usable = min(count, max(2, int(math.pi / phases.speed.max() + 0.5)))
        changes = np.zeros((count, self._span.cycles), complex)
        left, known = residual, np.empty(len(residual))
        for attempt in range(3):
            found = cycle_envelopes(left, phases, usable).T
            inside = (found.real**2 + found.imag**2).sum(axis=0)
            rows = left.reshape(len(inside), -1)
            outside = np.maximum(np.einsum("ij,ij->i", rows, rows) / phases.cycle - inside, 0)
            changes[:usable] += found
            leaky = np.count_nonzero(
                inside > LEAKY * np.maximum(outside * (attempt > 0), self._budgets)
            )
            if attempt == 2 or 4 * leaky < len(inside):
                break
            # Take away the strong envelopes, slopes and all, and look again at what is left.
            changes[np.abs(changes).max(axis=1) ** 2 < self._budgets.min()] = 0
            synthesise(changes, phases, known)
            left = residual - known
        return changes, outside

    def _targets(self) -> np.ndarray:
        if not self._symmetry or self._span.last_change is None:
            return self._changes
        turns = symmetric_turns(len(self._changes))[self._symmetry, :, None]
        return self._changes - turns * (self._span.last_change @ self._basis)

    def _take_symmetry(self) -> int:
        theirs = self._span.last_change
        assert theirs is not None
        rows, orders = np.nonzero(theirs)
        ours = (self._changes @ self._basis.T)[rows, orders]
        left = ours - symmetric_turns(len(theirs))[:, rows] * theirs[rows, orders]
        size = step_size(self._wave.scale + self._wave.envelope_step)
        bits = [likely_bits(np.ascontiguousarray(row).view(float), size) for row in left]
        return int(np.argmin(bits)) if bits[0] > min(bits) + 2 else 0


def _as_rows(envelopes: np.ndarray) -> np.ndarray:
    rows = np.empty((2 * len(envelopes), envelopes.shape[1]))
    rows[0::2], rows[1::2] = envelopes.real, envelopes.imag
    return rows


def _interleaved(rows: np.ndarray) -> np.ndarray:
    orders = rows.shape[1]
    levels = np.empty((len(rows) // 2, 2 * orders), np.int64)
    levels[:, 0::2], levels[:, 1::2] = rows[0::2], rows[1::2]
    levels[0, :orders], levels[0, orders:] = rows[0], 0
    return levels
