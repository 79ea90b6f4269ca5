"""The encoder's search for the cheapest way to code one part of a cycle within a budget.

Candidates narrow in three rounds: predictors by a rough count on their residual's wavelet,
transforms by the same count on their own coefficients, and the last few by their true bits.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.entropy.range_coder import Coder, take_bits
from asbc_stream.codec.jit import Floats, Floats2, Ints2, fast_routine, inlined_routine, routine
from asbc_stream.codec.products import clear, copy_into, inner
from asbc_stream.codec.scratch import aligned_zeros
from asbc_stream.codec.trellis import (
    SLOPE,
    Trellis,
    likely_bits,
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
    OWN,
    PART,
    TRIMMED_BELOW,
    CyclePath,
    Part,
    Parts,
    borrows,
    code_part,
    expected_step,
    may_borrow,
    part_window,
    slot_of,
)
from asbc_stream.codec.waveform.predictors import PREDICTORS, predict
from asbc_stream.codec.waveform.transforms import PHASOR, WAVELET, Plans, apply_transform
from asbc_stream.codec.waveform.wavelet import wavelet_forward

CARE_BITS = 6.0  # what an error as large as the budget costs in the cycles that follow
BORROWING_BITS = 8.0
OTHER_PREDICTOR_BITS = 2.0
NEEDS_NO_LEVELS = -1000.0  # added to a score, so that it beats all that do
RANKING_STEP = 5.0  # squared, in budgets a sample
FINALISTS = 2  # predictors that go on to the second round
TRIALS = 2 * PREDICTORS  # each without gains, and with
SHORTLIST = 4
LAST_ROUND_REACH = 1.08, 6.0  # a factor and some bits over the best rough count
BEST_PART, WHOLE_CYCLE = range(2)
# Efforts: the base as the only predictor; all of them; and, for a cheap part, more steps as well.
BASE_ONLY, THOROUGH, POLISHED = range(3)
POLISHED_BITS = 120  # with few levels, the bits are too erratic to foresee


class Search(NamedTuple):
    """Scratch space for one length of cycle."""

    trellis: Trellis
    trials: Parts  # then the shortlist
    scores: Floats
    spectra: Floats2  # of the shortlist
    gains: Floats  # their energy over that of their samples
    residual: Floats
    spectrum: Floats
    kept: Parts
    kept_levels: Ints2


class Job(NamedTuple):
    """One cycle to be coded."""

    samples: Floats
    components: Floats2
    path: CyclePath
    effort: int
    transforms: int  # those below this are tried
    lends: bool  # whether the channels before may be borrowed from


def search_for(cycle: int) -> Search:
    return Search(
        trellis_for(cycle),
        np.zeros(TRIALS + SHORTLIST, PART),
        np.empty(TRIALS + SHORTLIST),
        aligned_zeros(SHORTLIST, cycle),
        np.empty(SHORTLIST),
        aligned_zeros(cycle),
        aligned_zeros(cycle),
        np.zeros(2, PART),
        np.empty((2, cycle), np.int64),
    )


@fast_routine
def _lowest(scores: Floats) -> int:
    lowest = 0
    for i in range(len(scores)):
        lowest = i if scores[i] < scores[lowest] else lowest
    return lowest


@fast_routine
def find_residual(job: Job, j: int, part: Part, out: Floats) -> float:
    """What a part's predictor and gains leave of cycle j. Returns its energy."""
    predict(job.components, part.predictor, part.start, out)
    news, start = job.path.news, j * job.path.cycle + part.start
    samples, near, far = job.samples[part.start :], news[NEAR, start:], news[FAR, start:]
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
def _take_gains(values: Floats, near: Floats, far: Floats, part: Part) -> float:
    """Take away what the part borrows. Returns the energy left."""
    near_gain, far_gain, energy = part.near_gain * GAIN_UNIT, part.far_gain * GAIN_UNIT, 0.0
    for i in range(len(values)):
        values[i] -= near_gain * near[i] + far_gain * far[i]
        energy += values[i] * values[i]
    return energy


@fast_routine
def _find_bands(samples: Floats, bands: Floats, scratch: Floats) -> None:
    copy_into(bands, samples)
    wavelet_forward(bands, scratch)


@inlined_routine
def _rank_predictors(job: Job, scratch: Floats, search: Search, index: int, budget: float) -> bool:
    """Score each predictor, without gains and then with. True if one needs no levels at all."""
    path = job.path
    part, window = path.parts[OWN, index], part_window(path, index)
    length, near, far = part.stop - part.start, path.news[NEAR, window], path.news[FAR, window]
    residual, bands = search.residual[:length], search.spectrum[:length]
    near_bands, far_bands = search.spectra[0, :length], search.spectra[1, :length]
    size, enough = math.sqrt(RANKING_STEP * budget / length), False
    borrowing = job.lends and may_borrow(path, index)
    if borrowing:  # the wavelet is linear, so these serve every predictor
        _find_bands(near, near_bands, scratch)
        _find_bands(far, far_bands, scratch)
    for t in range(TRIALS):
        search.scores[t] = math.inf
    for t in range(0, TRIALS if job.effort > BASE_ONLY else 2, 1 if borrowing else 2):
        trial = search.trials[t]
        trial.start, trial.stop, trial.predictor = part.start, part.stop, t // 2
        trial.near_gain = trial.far_gain = trial.transform = trial.step = trial.trim = 0
        side = OTHER_PREDICTOR_BITS * (trial.predictor != path.memory[LAST].predictor)
        if t & 1:
            _fit_gains(residual, near, far, 1 - 6 / max(path.cycle, 6), trial)
            side += BORROWING_BITS
            if not borrows(trial):
                continue
            energy = _take_gains(residual, near, far, trial)
        else:
            energy = find_residual(job, index // 2, trial, residual)
        if energy <= budget:
            search.scores[t], enough = NEEDS_NO_LEVELS + side + CARE_BITS * energy / budget, True
        elif not enough:
            if t & 1:
                _take_gains(bands, near_bands, far_bands, trial)
            else:
                _find_bands(residual, bands, scratch)
            search.scores[t] = side + likely_bits(bands, size)
    return enough


@inlined_routine
def _shortlist(job: Job, plans: Plans, search: Search, index: int, budget: float) -> None:
    """Try every transform on the best predictors."""
    part = job.path.parts[OWN, index]
    length, size, scores = part.stop - part.start, 0.0, search.scores[TRIALS:]
    residual, spectrum = search.residual[:length], search.spectrum[:length]
    for place in range(SHORTLIST):
        scores[place] = math.inf
    for _ in range(FINALISTS):
        t = _lowest(search.scores[:TRIALS])
        if search.scores[t] == math.inf:
            break
        search.scores[t] = math.inf
        trial = search.trials[t]
        energy = find_residual(job, index // 2, trial, residual)
        for transform in range(PHASOR, job.transforms):
            copy_into(spectrum, residual)
            apply_transform(plans, slot_of(job.path, index), transform, spectrum, False)
            if size == 0:
                size = step_size(likely_step(spectrum, budget))
            score, worst = likely_bits(spectrum, size) + BORROWING_BITS * borrows(trial), 0
            for place in range(SHORTLIST):
                worst = place if scores[place] > scores[worst] else worst
            if score < scores[worst]:
                scores[worst], trial.transform = score, transform
                search.trials[TRIALS + worst] = trial
                # The wavelet is not quite orthonormal, which tells where little is taken away.
                skewed = transform == WAVELET and energy < 1.5 * budget
                search.gains[worst] = inner(spectrum, spectrum) / energy if skewed else 1.0
                copy_into(search.spectra[worst, :length], spectrum)


@routine
def choose_part(
    prices: Coder, job: Job, plans: Plans, search: Search, index: int, budget: float
) -> tuple[float, float]:
    """Fill in the part whose start and stop are set. Returns its cost in bits, and its error."""
    path = job.path
    parts, levels = path.parts[OWN], path.levels[OWN, part_window(path, index)]
    length, part = len(levels), parts[index]
    care = CARE_BITS * length / path.cycle / budget
    clear(levels)
    if _rank_predictors(job, plans.scratch, search, index, budget):
        parts[index] = search.trials[_lowest(search.scores[:TRIALS])]
        error = find_residual(job, index // 2, part, search.residual[:length])
        code_part(prices, path, index)
        return take_bits(prices) + care * error, error
    _shortlist(job, plans, search, index, budget)
    scores, before = search.scores[TRIALS:], expected_step(path)
    reach = LAST_ROUND_REACH[0] * scores[_lowest(scores)] + LAST_ROUND_REACH[1]
    best = best_error = math.inf
    trimmed = path.scale + TRIMMED_BELOW
    for attempt in range(SHORTLIST if job.effort > BASE_ONLY else 1):
        place = _lowest(scores)
        if attempt and not scores[place] < reach:
            break
        scores[place], spectrum = math.inf, search.spectra[place, :length]
        gain = search.gains[place]
        likely = min(likely_step(spectrum, gain * budget), -2 * math.log2(SLOPE * care)) + 0.6
        stride = 0.5 if likely < trimmed - 1 else 2.0
        likely = before + stride * np.rint((likely - before) / stride)
        for strides in (0, -1, 1, -2):
            parts[index] = search.trials[TRIALS + place]
            step, error = quantise(
                spectrum,
                gain * budget,
                1 / care,
                likely + strides * stride,
                stride,
                levels,
                search.trellis,
            )
            part.step = before + 2 * math.floor((step - before) / 2)
            part.trim = int(2 * (step - part.step))
            if part.step >= trimmed:
                part.trim = 0  # should the search stray this far, the caller sees the error
            code_part(prices, path, index)
            cost = take_bits(prices) + care * error / gain
            if attempt == strides == 0 or (cost < best and error <= gain * budget):
                best, best_error, search.kept[BEST_PART] = cost, error / gain, part
                copy_into(search.kept_levels[BEST_PART, :length], levels)
            if job.effort < POLISHED or best > POLISHED_BITS:
                break
    parts[index] = search.kept[BEST_PART]
    copy_into(levels, search.kept_levels[BEST_PART])
    return best, best_error
