"""One plane of integers, by runs or by linear prediction in integer arithmetic.

Each first difference is predicted from the differences just before it and from those about one
period earlier, which is where a general audio coder does not look.
"""

from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_choice, code_number
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels
from asbc_stream.codec.entropy.model import EXACT_METHOD, EXACT_NUMBER, RESIDUE
from asbc_stream.codec.entropy.range_coder import MODE, READ, Coder
from asbc_stream.codec.entropy.runs import code_runs
from asbc_stream.codec.jit import Ints, kernel
from asbc_stream.codec.products import inner, project

RUNS, SAME_FILTER, NEW_FILTER, METHODS = range(4)
ORDER = 16  # taps in each of the two groups
LEAD = 4  # of the second group, nearer than one period
TAP_SHIFT = 10
MOST_TAP = 1 << 16
MOST_VALUE = 1 << 33
FIT_ROWS = 2048
REFIT_SAMPLES = 512
STRETCH_ROWS, MOST_REWEIGHTINGS = 16, 3
UNEVEN = 4  # between the sizes of two stretches' residues: with less, weighting gains nothing
FLATTERY_BITS = 1.5  # for each tap: what a filter seems to save on the samples it was fitted to


class Filter(NamedTuple):
    taps: Ints
    lag: int  # of the second group's first tap


@kernel
def _run_filter(
    values: Ints, start: int, predictor: Filter, residues: Ints, decoding: bool
) -> None:
    """Turn `values[start:]` into residues, or the other way. `values[:start]` is all their past."""
    taps, lag = predictor.taps, predictor.lag
    for i in range(len(residues)):
        t = start + i
        change = 1 << (TAP_SHIFT - 1)
        if t > lag + ORDER:
            near, far = values[t - ORDER - 1 : t], values[t - lag - ORDER : t - lag + 1]
            for m in range(ORDER):
                change += taps[ORDER - 1 - m] * (near[m + 1] - near[m])
                change += taps[2 * ORDER - 1 - m] * (far[m + 1] - far[m])
        elif t > 1 and taps[0] > 0:
            change += (values[t - 1] - values[t - 2]) << TAP_SHIFT
        expected = (values[t - 1] if t else 0) + (change >> TAP_SHIFT)
        if decoding:
            values[t] = min(max(expected + residues[i], -MOST_VALUE), MOST_VALUE)
        else:
            residues[i] = values[t] - expected


class IntegerPlane:
    """A plane's past since the key frame, and its filter."""

    def __init__(self, cycle: int) -> None:
        self._cycle = cycle
        self._past = np.zeros(0, np.int64)
        self._filter = Filter(np.zeros(2 * ORDER, np.int64), ORDER + 1)
        self._method = METHODS
        self._since_fit = REFIT_SAMPLES
        self._forgone = 0.0  # bits that new filters would have saved, each too few to pay alone

    def code(self, coder: Coder, integers: np.ndarray) -> None:
        """A reader passes zeros, and gets the integers in their place."""
        reading, start = coder.registers[MODE] == READ, len(self._past)
        values = np.concatenate([self._past, integers])
        method, new = (RUNS, self._filter) if reading else self._choose(values)
        self._method = code_choice(coder, EXACT_METHOD, self._method, 0, METHODS, method)
        if self._method == RUNS:
            code_runs(coder, 0, int(self._past[-1]) if start else 0, values[start:])
        else:
            if self._method == NEW_FILTER:
                self._code_filter(coder, new)
            residues = (
                np.zeros(len(integers), np.int64)
                if reading
                else _residues(values, start, self._filter)
            )
            code_levels(coder, RESIDUE, residues, NO_GUIDE, 0)
            if reading:
                _run_filter(values, start, self._filter, residues, True)
        integers[:] = values[start:]
        self._past = values[-max(3 * self._cycle + 4 * ORDER, 2 * REFIT_SAMPLES) :].copy()

    def _code_filter(self, coder: Coder, new: Filter) -> None:
        lag = self._cycle + code_number(coder, EXACT_NUMBER, 0, 0, new.lag - self._cycle)
        taps = [
            code_number(coder, EXACT_NUMBER, 1 + m // 4, 1, tap) for m, tap in enumerate(new.taps)
        ]
        self._filter = Filter(
            np.clip(taps, -MOST_TAP, MOST_TAP), min(max(lag, 1), 2 * self._cycle + ORDER)
        )

    def _choose(self, values: np.ndarray) -> tuple[int, Filter]:
        start = len(self._past)
        count = len(values) - start
        if 8 * np.count_nonzero(np.diff(values[max(start - 1, 0) :])) < count:
            return RUNS, self._filter
        self._since_fit += count
        if self._since_fit < REFIT_SAMPLES or len(values) < 4 * ORDER:
            return SAME_FILTER, self._filter
        self._since_fit = 0
        new = _fit_filter(values, self._cycle)
        recent = max(len(values) - max(min(count, 4 * FIT_ROWS), REFIT_SAMPLES), 0)
        old_bits, new_bits = (
            np.log2(1 + np.abs(_residues(values, recent, f))).mean() for f in (self._filter, new)
        )
        price = 2 * ORDER + 1.3 * np.log2(1 + np.abs(new.taps)).sum()
        saved = self._forgone + (old_bits - new_bits) * max(count, min(len(values), REFIT_SAMPLES))
        if saved > price:
            self._forgone = 0.0
            return NEW_FILTER, new
        self._forgone = max(saved - FLATTERY_BITS * np.count_nonzero(new.taps), 0.0)
        return SAME_FILTER, self._filter


def _residues(values: np.ndarray, start: int, predictor: Filter) -> np.ndarray:
    residues = np.empty(len(values) - start, np.int64)
    _run_filter(values, start, predictor, residues, False)
    return residues


def _fit_filter(values: np.ndarray, cycle: int) -> Filter:
    """With as many taps as the samples can pay for."""
    changes = np.diff(values).astype(float)
    periodic = cycle > ORDER + LEAD and len(changes) > 9 * cycle // 4 + 2 * ORDER
    lag = _period(values, cycle) - LEAD if periodic else min(ORDER + 1, len(changes) // 8)
    first = lag + ORDER
    order = min(ORDER, max(2, (len(changes) - first) // 48))
    taps = np.arange(order)
    if periodic:
        taps = np.concatenate([taps, ORDER + np.arange(max(order, 2 * LEAD))])
    rows = np.arange(first, len(changes), (len(changes) - first) // FIT_ROWS | 1)
    past = changes[rows - np.where(taps < ORDER, taps + 1, lag + taps - ORDER)[:, None]]
    weights = _cheapest_weights(past, changes[rows])
    result = np.zeros(2 * ORDER, np.int64)
    # Rounding the running sum carries each tap's error to the next, where it nearly cancels.
    result[taps] = np.diff(np.rint(np.cumsum(weights) * (1 << TAP_SHIFT)), prepend=0)
    return Filter(np.clip(result, -MOST_TAP, MOST_TAP), lag)


def _cheapest_weights(past: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Least squares, then again with each stretch of rows divided by its residues' size.

    Bits grow with the logarithm of a residue, so a fault must not drown the calm around it.
    """
    weights = _least_squares(past, wanted, len(wanted))
    starts = np.arange(0, len(wanted), STRETCH_ROWS)
    lengths = np.diff(starts, append=len(wanted))
    for _ in range(MOST_REWEIGHTINGS):
        left = np.abs(wanted - np.einsum("t,tr->r", weights, past))
        sizes = 1 + np.add.reduceat(left, starts) / lengths
        if sizes.max() < UNEVEN * sizes.min():
            break
        shares = np.repeat(sizes.min() / sizes, lengths)
        weights = _least_squares(past * shares, wanted * shares, inner(shares, shares))
    return weights


def _least_squares(past: np.ndarray, wanted: np.ndarray, worth_rows: float) -> np.ndarray:
    # The ridge is the noise that rounding the taps will add anyway.
    gram = project(past, past)
    gram += np.eye(len(past)) * (1e-9 * gram[0, 0] + 0.05 * worth_rows)
    return np.linalg.solve(gram, project(wanted[None], past)[0])


def _period(values: np.ndarray, cycle: int) -> int:
    """The lag near one cycle at which the signal best repeats itself."""
    tail = values[-(2 * cycle + cycle // 8) :].astype(float)
    stride, best, span = max(1, cycle // 64), cycle, cycle // 8
    while True:
        lags = np.arange(
            max(best - span, cycle - cycle // 8), min(best + span, cycle + cycle // 8) + 1, stride
        )
        best = int(
            min(
                lags,
                key=lambda lag: np.square(tail[-cycle:] - tail[-cycle - lag : -lag][-cycle:]).sum(),
            )
        )
        if stride == 1:
            return best
        stride, span = max(1, stride // 8), stride
