"""The encoder's choice of what the subbands send in one span of one channel."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.jit import Complexes2, Floats, fast_kernel
from asbc_stream.codec.products import project
from asbc_stream.codec.trellis import likely_bits
from asbc_stream.codec.waveform.bases import BASES, SMOOTH, envelope_basis
from asbc_stream.codec.waveform.envelope_fit import Problem, cycle_path_bits, fit_levels
from asbc_stream.codec.waveform.filterbank import cycle_envelopes
from asbc_stream.codec.waveform.span import Span, Waveform
from asbc_stream.codec.waveform.subbands import Envelopes, symmetric_turns
from asbc_stream.codec.waveform.synthesis import synthesise
from asbc_stream.codec.waveform.track import STEERING_CYCLES

AIM = 0.98  # of the budget, as subbands are not quite orthogonal
CARE_BITS, FIRST_CARE_BITS = 3, 16  # see Problem.care; a key frame's envelopes last the longest
EVENT_UNREST = 100  # times both the budget and the unrest of the quiet cycles
NOISY = 2  # times the budget
MOST_EVENT_SHARE = 1 / 16  # of the cycles, for the subbands still to be worth sending
EXTRAPOLATION = 0.5  # what the cycle path's predictors leave of its estimate
REMEMBERED = 30  # cycles: fewer cannot tell an event from noise
MOST_PASSES = 4
STEADY_STEP = 10
STANDS_OUT = 5  # in power
STEADY_ORDERS = 2  # level and slope
EVENT_BITS = 30  # what an event's cycle loses by a base that is not made for it
TELLING_ROWS = 12  # DC to the 5th harmonic, which are enough to choose a basis by


class Offer(NamedTuple):
    envelopes: Envelopes | None
    bits: float  # estimated, with the mending that it leaves to the cycle path


class SubbandSearch:
    """Analyses what the held envelopes leave of a span, and offers ways to send it.

    `shares` is each recent cycle's unrest, over its budget.
    """

    def __init__(
        self,
        residual: np.ndarray,
        budgets: np.ndarray,
        earlier_shares: np.ndarray,
        wave: Waveform,
        span: Span,
    ) -> None:
        self._wave, self._span, self._cycles = wave, span, span.cycles
        self._budgets = budgets * (AIM / span.cycle)
        self._last_step = wave.scale + wave.subbands.step
        self._changes, self._outside = self._analyse(residual)
        noise, shares = np.empty((2, self._cycles))
        _unrest(self._changes, self._outside, self._budgets, noise, shares)
        self.shares = np.concatenate([earlier_shares, shares])[-max(self._cycles, REMEMBERED) :]
        ranked = np.sort(self.shares)
        limit = EVENT_UNREST * max(ranked[len(ranked) // 5], 1.0)
        self._events = shares > limit
        self.is_steady = ranked[-1] <= limit
        events, noisy = np.count_nonzero(self._events), np.count_nonzero(noise > NOISY)
        self.suits_subbands = (
            2 * noisy <= self._cycles and events <= MOST_EVENT_SHARE * self._cycles
        )
        self._symmetry, self._targets = 0, self._changes
        if span.last_change is not None:
            self._take_symmetry(span.last_change)

    def wide(self) -> Offer:
        """Each subband as wide as pays; or nothing, if the cycle path alone would cost less."""
        cycles, rows = self._cycles, _as_rows(self._targets)
        budgets, events = self._budgets, int(np.count_nonzero(self._events))
        if events:  # their cycles do not count, and take the envelopes of the next calm one
            budgets, calm = np.where(self._events, np.inf, budgets), np.flatnonzero(~self._events)
            rows = rows.take(
                calm.take(np.searchsorted(calm, np.arange(cycles)), mode="clip"), axis=1
            )
        care, recent = np.zeros(cycles), max(1, cycles // 4)
        care[-recent:] = (FIRST_CARE_BITS if self._wave.subbands.is_fresh else CARE_BITS) / recent
        kind = self._best_basis(rows)
        basis = envelope_basis(kind, cycles)
        problem = Problem(rows, project(rows, basis), basis, self._outside, budgets, care)
        fit = fit_levels(problem, self._last_step)
        bits, alone = fit.bits + EVENT_BITS * events, math.inf
        if not self.is_steady:
            unaided = problem._replace(targets=_as_rows(self._changes))
            alone = EXTRAPOLATION * cycle_path_bits(unaided, np.zeros(len(rows)))
        if bits > alone or not (self._symmetry or fit.levels.any()):
            return Offer(None, bits)
        return Offer(Envelopes(self._symmetry, kind, fit.step, _interleaved(fit.levels)), bits)

    def narrow(self) -> tuple[Offer, np.ndarray]:
        """Only what is steady, for long blocks to take the rest; and the envelopes' change."""
        basis = envelope_basis(SMOOTH, self._cycles)[:STEADY_ORDERS]
        rows = _as_rows(self._targets)
        weights = rows @ basis.T
        # What does not stand out of a subband's own noise is no cheaper here than in long blocks.
        weights[np.square(weights) < STANDS_OUT * rows.var(axis=1, keepdims=True)] = 0
        # As fine as the long blocks will be, whose error is spread over a cycle's samples.
        ideal = 2 * math.log2(self._budgets.min() / self._span.cycle) + STEADY_STEP
        step = self._last_step + 2 * round((ideal - self._last_step) / 2)
        sent = np.trunc(weights / step_size(step) + 0.35 * np.sign(weights))
        levels = np.zeros((len(weights), self._cycles), np.int64)
        levels[:, :STEADY_ORDERS] = sent
        rows = sent @ basis * step_size(step)
        change = _as_envelopes(rows) + (self._changes - self._targets)
        bits = float((3 + 1.6 * np.log2(np.abs(sent[sent != 0]))).sum())
        return Offer(Envelopes(self._symmetry, SMOOTH, step, _interleaved(levels)), bits), change

    def _analyse(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each envelope's change [subband, cycle], and each cycle's mean square outside them."""
        phases, count = self._span.phases, len(self._wave.subbands.held)
        below_nyquist = min(count, max(2, int(math.pi / phases.speed.max() + 0.5)))
        # A cycle is not quite a period, so each envelope leaks this share of its power to others.
        leak = min(0.25, 1e-4 + 16 * (phases.speed[0] * phases.cycle / (2 * math.pi) - 1) ** 2)
        changes, left = np.zeros((count, self._cycles), complex), residual
        outside, peaks, least = np.empty(self._cycles), np.empty(below_nyquist), self._budgets.min()
        for attempt in range(MOST_PASSES):
            found = cycle_envelopes(left, phases, below_nyquist)
            _split_power(left, found, outside, peaks)
            strong = peaks > max(least, leak * peaks.max())
            typical = np.square(np.abs(found[self._cycles // 2, strong])).sum()
            if attempt + 1 == MOST_PASSES or count * leak * typical < max(least, outside[0]):
                break
            # Take away the strong envelopes, slopes and all, and look again at what is left.
            changes[:below_nyquist][strong] += found.T[strong]
            left = np.empty(len(residual))
            synthesise(changes, phases, left)
            np.subtract(residual, left, out=left)
        changes[:below_nyquist] += found.T
        return changes, outside

    def _best_basis(self, rows: np.ndarray) -> int:
        if self._cycles < STEERING_CYCLES:
            return SMOOTH
        size = step_size(self._last_step - 1)
        spectra = (
            rows[:TELLING_ROWS] @ envelope_basis(kind, self._cycles).T for kind in range(BASES)
        )
        bits = [likely_bits(spectrum.ravel(), size) for spectrum in spectra]
        return bits.index(min(bits))

    def _take_symmetry(self, theirs: np.ndarray) -> None:
        active = np.flatnonzero(theirs.any(axis=1))
        turns, basis = symmetric_turns(len(theirs)), envelope_basis(SMOOTH, self._cycles)
        ours, others = (project(_as_rows(c[active]), basis) for c in (self._changes, theirs))
        left = _as_envelopes(ours) - turns[:, active, None] * _as_envelopes(others)
        size = step_size(self._last_step)
        bits = [likely_bits(option.ravel().view(float), size) for option in left]
        if bits[0] > min(bits) + 2:
            self._symmetry = bits.index(min(bits))
            self._targets = self._changes - turns[self._symmetry, :, None] * theirs


@fast_kernel
def _split_power(samples: Floats, found: Complexes2, outside: Floats, peaks: Floats) -> None:
    """Each cycle's mean square outside the envelopes found, and each envelope's greatest."""
    cycle = len(samples) // len(found)
    peaks[:] = 0.0
    for j in range(len(found)):
        power = inside = 0.0
        for k in range(len(peaks)):
            square = found[j, k].real ** 2 + found[j, k].imag ** 2
            inside += square
            peaks[k] = square if square > peaks[k] else peaks[k]
        window = samples[j * cycle : (j + 1) * cycle]
        for i in range(cycle):
            power += window[i] * window[i]
        outside[j] = max(power / cycle - inside, 0.0)


@fast_kernel
def _unrest(
    changes: Complexes2, outside: Floats, budgets: Floats, noise: Floats, unrest: Floats
) -> None:
    """What smooth envelopes would miss of each cycle, over its budget.

    `noise` leaves out the fundamental, whose quick modulation the subbands still serve well.
    """
    for j in range(len(outside)):
        middle = min(max(j, 1), len(outside) - 2)
        others = fundamental = 0.0
        for k in range(len(changes)):
            kink = changes[k, middle - 1] - 2 * changes[k, middle] + changes[k, middle + 1]
            power = (kink.real**2 + kink.imag**2) / 6  # of white noise, its own power
            others, fundamental = (others, power) if k == 1 else (others + power, fundamental)
        noise[j] = (outside[j] + others) / budgets[j]
        unrest[j] = noise[j] + fundamental / budgets[j]


def _as_rows(envelopes: np.ndarray) -> np.ndarray:
    rows = np.empty((2 * len(envelopes), envelopes.shape[1]))
    rows[0::2], rows[1::2] = envelopes.real, envelopes.imag
    return rows


def _as_envelopes(rows: np.ndarray) -> np.ndarray:
    return rows[0::2] + 1j * rows[1::2]


def _interleaved(rows: np.ndarray) -> np.ndarray:
    orders = rows.shape[1]
    levels = np.empty((len(rows) // 2, 2 * orders), np.int64)
    levels[:, 0::2], levels[:, 1::2] = rows[0::2], rows[1::2]
    levels[0, :orders], levels[0, orders:] = rows[0], 0
    return levels
