"""The encoder's search for the cheapest parts that keep a cycle within its bound.

Candidates narrow in three rounds: predictors by a wavelet's rough count, transforms by the same
count on their own coefficients, and the last few by quantising them and counting true bits.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.closing import Allowance, Grid, measure_error, reach
from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.range_coder import Coder, take_bits
from asbc_stream.codec.jit import Floats, Floats2, Ints2, fast_kernel, fast_routine
from asbc_stream.codec.trellis import (
    SLOPE,
    Trellis,
    likely_bits,
    likely_error,
    likely_step,
    quantise,
    trellis_for,
)
from asbc_stream.codec.waveform.cycles import (
    FAR,
    GAIN_UNIT,
    LAST,
    MOST_GAIN,
    NEAR,
    NEIGHBOUR,
    OWN,
    PART,
    CyclePath,
    Part,
    Parts,
    borrows,
    code_cycle,
    code_part,
    expected_step,
    part_window,
    rebuild_cycle,
    slot_of,
)
from asbc_stream.codec.waveform.predictors import (
    FROM_BASE,
    PREDICTORS,
    Past,
    find_components,
    predict,
)
from asbc_stream.codec.waveform.transforms import (
    COSINE,
    PHASOR,
    TRANSFORMS,
    UNCODED,
    WAVELET,
    Plans,
    apply_transform,
)

import os

TUNE = np.array([float(v) for v in os.environ.get("CT", "8,3,3,60,8,8,0,0").split(",")])

SHORTLIST = 6
TRIALS = 2 * PREDICTORS
RESIDUAL, SPECTRUM = range(2)
BEST, WHOLE_CYCLE = range(2)


class Search(NamedTuple):
    """Scratch space, and how hard to look."""

    trellis: Trellis
    trials: Parts  # predictors and gains, then the shortlist, then two kept aside
    scores: Floats
    values: Floats2
    spectra: Floats2  # of the shortlist
    kept_levels: Ints2
    tune: Floats


def search_for(cycle: int) -> Search:
    count = TRIALS + SHORTLIST + 3
    return Search(
        trellis_for(cycle), np.zeros(count, PART), np.empty(count), np.empty((2, cycle)),
        np.empty((SHORTLIST, cycle)), np.empty((2, cycle), np.int64), TUNE,
    )  # fmt: skip


@fast_routine
def _residual(
    x: Floats, path: CyclePath, components: Floats2, j: int, part: Part, out: Floats
) -> float:
    """What a part's predictor and gains leave of cycle j's samples `x`. Returns its energy."""
    predict(components, part.predictor, part.start, out)
    start = j * path.cycle + part.start
    samples, near, far = x[part.start :], path.news[NEAR, start:], path.news[FAR, start:]
    near_gain, far_gain, energy = part.near_gain * GAIN_UNIT, part.far_gain * GAIN_UNIT, 0.0
    for i in range(len(out)):
        out[i] = samples[i] - out[i] - near_gain * near[i] - far_gain * far[i]
        energy += out[i] * out[i]
    return energy


@fast_routine
def _fit_gains(residual: Floats, near: Floats, far: Floats, emphasis: float, part: Part) -> None:
    """Least squares after a first difference, since most levels go to the fine structure."""
    nn = nf = ff = rn = rf = 0.0
    later, later_near, later_far = residual[1:], near[1:], far[1:]
    for i in range(len(later)):
        r = later[i] - emphasis * residual[i]
        n, f = later_near[i] - emphasis * near[i], later_far[i] - emphasis * far[i]
        nn, nf, ff, rn, rf = nn + n * n, nf + n * f, ff + f * f, rn + r * n, rf + r * f
    ridge = 0.002 * (nn + ff) + 1e-300
    nn, ff = nn + ridge, ff + ridge
    gain = (rn - rf * (nf / ff)) / (nn - nf * (nf / ff))
    part.near_gain = int(np.rint(min(max(gain / GAIN_UNIT, -MOST_GAIN), MOST_GAIN)))
    gain = (rf - part.near_gain * GAIN_UNIT * nf) / ff
    part.far_gain = int(np.rint(min(max(gain / GAIN_UNIT, -MOST_GAIN), MOST_GAIN)))


@fast_routine
def _lowest(scores: Floats) -> int:
    lowest = 0
    for i in range(len(scores)):
        lowest = i if scores[i] < scores[lowest] else lowest
    return lowest


@fast_routine
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@fast_kernel
def _rank_predictors(
    x: Floats,
    path: CyclePath,
    components: Floats2,
    plans: Plans,
    search: Search,
    index: int,
    budget: float,
    count: int,
) -> bool:
    """Score each predictor, with and without gains. True if one needs no levels at all."""
    part, neighbour = path.parts[OWN, index], path.parts[NEIGHBOUR, index]
    j, length = index // 2, part.stop - part.start
    residual, start = search.values[RESIDUAL, :length], j * path.cycle + part.start
    offered = neighbour.stop > neighbour.start and (
        neighbour.transform != UNCODED or borrows(neighbour)
    )
    size, enough = math.sqrt(search.tune[5] * budget / length), False
    for t in range(TRIALS):
        search.scores[t] = math.inf
    for predictor in range(count):
        for borrowing in range(1 + offered):
            t = 2 * predictor + borrowing
            trial = search.trials[t]
            trial.start, trial.stop, trial.predictor = part.start, part.stop, predictor
            trial.near_gain = trial.far_gain = trial.transform = trial.step = 0
            energy = _residual(x, path, components, j, trial, residual)
            if borrowing:
                _fit_gains(
                    residual,
                    path.news[NEAR, start:],
                    path.news[FAR, start:],
                    1 - 6 / max(path.cycle, 6),
                    trial,
                )
                if not borrows(trial):
                    continue
                energy = _residual(x, path, components, j, trial, residual)
            side = search.tune[4] * borrowing + 2 * (predictor != path.memory[LAST].predictor)
            if energy <= budget:
                search.scores[t], enough = side + search.tune[0] * energy / budget - 1000, True
            elif not enough:
                apply_transform(plans, 0, WAVELET, residual, False)
                search.scores[t] = side + likely_bits(residual, size)
    return enough


@fast_kernel
def _shortlist(
    x: Floats,
    path: CyclePath,
    components: Floats2,
    plans: Plans,
    search: Search,
    index: int,
    budget: float,
    predictors: int,
) -> float:
    """Try the transforms on the best predictors. Returns the step size they were scored at."""
    part = path.parts[OWN, index]
    length, size = part.stop - part.start, 0.0
    residual, spectrum = search.values[RESIDUAL, :length], search.values[SPECTRUM, :length]
    scores = search.scores[TRIALS : TRIALS + SHORTLIST]
    for place in range(SHORTLIST):
        scores[place] = math.inf
    for _ in range(predictors):
        t = _lowest(search.scores[:TRIALS])
        if search.scores[t] == math.inf:
            break
        search.scores[t] = math.inf
        trial = search.trials[t]
        _residual(x, path, components, index // 2, trial, residual)
        for transform in range(PHASOR, TRANSFORMS):
            _copy(residual, spectrum)
            apply_transform(plans, slot_of(path, index), transform, spectrum, False)
            if size == 0:
                size = step_size(likely_step(spectrum, budget))
            score = likely_bits(spectrum, size) + search.tune[4] * borrows(trial)
            worst = 0
            for place in range(SHORTLIST):
                worst = place if scores[place] > scores[worst] else worst
            if score < scores[worst]:
                scores[worst], trial.transform = score, transform
                search.trials[TRIALS + worst] = trial
                _copy(spectrum, search.spectra[worst, :length])
    return size


@fast_kernel
def _choose_part(
    prices: Coder, x: Floats, path: CyclePath, components: Floats2, plans: Plans, search: Search,
    index: int, budget: float, thorough: bool,
) -> tuple[float, float]:  # fmt: skip
    """Fill in the part whose start and stop are set. Returns its cost in bits, and its error."""
    parts, levels = path.parts[OWN], path.levels[OWN, part_window(path, index)]
    care = search.tune[0] * len(levels) / path.cycle / budget
    for i in range(len(levels)):
        levels[i] = 0
    if _rank_predictors(
        x, path, components, plans, search, index, budget, PREDICTORS if thorough else 1
    ):
        parts[index] = search.trials[_lowest(search.scores[:TRIALS])]
        error = _residual(
            x, path, components, index // 2, parts[index], search.values[RESIDUAL, : len(levels)]
        )
        code_part(prices, path, index)
        return take_bits(prices) + care * error, error
    _shortlist(x, path, components, plans, search, index, budget, int(search.tune[1]))
    scores, kept = search.scores[TRIALS : TRIALS + SHORTLIST], TRIALS + SHORTLIST + BEST
    best, best_error, before, first = math.inf, 0.0, expected_step(path), math.inf
    for attempt in range(int(search.tune[2]) if thorough else 1):
        place = _lowest(scores)
        first = min(first, scores[place])
        if scores[place] > 1.15 * first + 6:
            break
        scores[place] = math.inf
        spectrum = search.spectra[place, : len(levels)]
        # Error left in one cycle is paid for in the next, so steps are never very coarse.
        step = min(likely_step(spectrum, budget), -2 * math.log2(SLOPE * care)) + search.tune[6]
        for other in range(1 + int(search.tune[7])):
            part = parts[index]
            parts[index] = search.trials[TRIALS + place]
            part.step = before + 2 * (int(np.rint((step - before) / 2)) - other)
            part.step, error = quantise(
                spectrum, budget, 1 / care, part.step, 2, 5, levels, search.trellis
            )
            code_part(prices, path, index)
            cost = take_bits(prices) + care * error
            if cost < best:
                best, best_error = cost, error
                search.trials[kept] = part
                _copy(levels, search.kept_levels[BEST, : len(levels)])
    parts[index] = search.trials[kept]
    _copy(search.kept_levels[BEST], levels)
    return best, best_error


@fast_routine
def _sharpest_change(residual: Floats, noise: float) -> tuple[int, float]:
    """Where the residual's second difference changes most in power, and about the bits at stake."""
    length, total = len(residual), 0.0
    for i in range(2, length):
        total += (residual[i] - 2 * residual[i - 1] + residual[i - 2]) ** 2
    whole = (length - 2) * math.log2(total / (length - 2) + noise)
    where, best, early = 0, 0.0, 0.0
    for i in range(3, length - 1):
        early += (residual[i - 1] - 2 * residual[i - 2] + residual[i - 3]) ** 2
        here = (residual[i] - 2 * residual[i - 1] + residual[i - 2]) ** 2
        if here > 4 * (early / (i - 2) + noise):
            saved = whole - (i - 2) * math.log2(early / (i - 2) + noise)
            saved -= (length - i) * math.log2(max(total - early, 0.0) / (length - i) + noise)
            if saved > best:
                where, best = i, saved
    return where, best / 2


@fast_kernel
def _choose_cycle(
    prices: Coder, x: Floats, path: CyclePath, components: Floats2, plans: Plans, search: Search,
    j: int, budget: float, thorough: bool,
) -> None:  # fmt: skip
    parts, cycle = path.parts[OWN], path.cycle
    first, second = parts[2 * j], parts[2 * j + 1]
    first.start, first.stop, second.start, second.stop = 0, cycle, 0, 0
    whole, _ = _choose_part(prices, x, path, components, plans, search, 2 * j, budget, thorough)
    if not thorough or whole < search.tune[3] or cycle < 16:
        return
    residual, levels = (
        search.values[RESIDUAL, :cycle],
        path.levels[OWN, j * cycle : (j + 1) * cycle],
    )
    kept = TRIALS + SHORTLIST + WHOLE_CYCLE
    search.trials[kept] = first
    _copy(levels, search.kept_levels[WHOLE_CYCLE, :cycle])
    where, stake = 0, 0.0
    for predictor in (first.predictor, path.memory[LAST].predictor):
        first.predictor, first.near_gain, first.far_gain = predictor, 0, 0
        _residual(x, path, components, j, first, residual)
        found, saved = _sharpest_change(residual, 6 * budget / cycle)
        if saved > stake:
            where, stake = found, saved
    beside = path.parts[NEIGHBOUR, 2 * j].stop
    if 0 < beside < cycle and (abs(beside - where) <= 2 or stake < 10):
        where, stake = beside, math.inf
    if stake >= 10:
        first.stop, second.start, second.stop = where, where, cycle
        share = budget * where / cycle
        cost, error = _choose_part(prices, x, path, components, plans, search, 2 * j, share, True)
        cost += _choose_part(
            prices, x, path, components, plans, search, 2 * j + 1, budget - error, True
        )[0]
        if cost + (2 if where == beside else 3 + math.log2(cycle)) < whole:
            return
    parts[2 * j] = search.trials[kept]
    second.start = second.stop = 0
    _copy(search.kept_levels[WHOLE_CYCLE], levels)


@fast_kernel
def write_cycles(
    coder: Coder, prices: Coder, samples: Floats, grid: Grid, allowed: Allowance, budgets: Floats,
    path: CyclePath, past: Past, plans: Plans, search: Search, thorough: bool,
) -> None:  # fmt: skip
    """Choose, code and decode each cycle of a span whose decoded samples start out as its base.

    `budgets` is the energy to aim for before rounding.
    """
    cycle, history = path.cycle, len(past.decoded) - len(samples)
    for j in range(len(budgets)):
        x = samples[j * cycle : (j + 1) * cycle]
        decoded = past.decoded[history + j * cycle : history + (j + 1) * cycle]
        first = path.parts[OWN, 2 * j]
        first.stop, first.predictor = cycle, path.memory[LAST].predictor
        budget = budgets[j]
        for attempt in range(5):
            if attempt == (first.predictor == FROM_BASE):
                find_components(past, j * cycle, cycle)
            if attempt:
                _choose_cycle(prices, x, path, past.components, plans, search, j, budget, thorough)
            if attempt or first.predictor != FROM_BASE:
                rebuild_cycle(path, past, plans, j)
            energy, peak = measure_error(x, decoded, grid, allowed.margin)
            if energy <= allowed.energy[j] and peak <= allowed.peak:
                break
            if attempt and peak > allowed.peak:
                break
            if attempt:
                budget *= 0.99**attempt * allowed.energy[j] / energy
        code_cycle(coder, path, j)
