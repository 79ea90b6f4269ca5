"""The encoder's side of the cycle path: which cycles need coding, and where to split one."""

import math

from asbc_stream.codec.closing import MARGIN_OF_PEAK, is_well_within, measure_error
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats, fast_routine, inlined_routine, kernel
from asbc_stream.codec.products import clear, copy_into
from asbc_stream.codec.waveform.aim import Aim
from asbc_stream.codec.waveform.cycles import (
    LAST,
    NEIGHBOUR,
    OWN,
    CyclePath,
    code_cycle,
    rebuild_cycle,
)
from asbc_stream.codec.waveform.part_search import (
    BASE_ONLY,
    WHOLE_CYCLE,
    Job,
    Search,
    choose_part,
    find_residual,
)
from asbc_stream.codec.waveform.predictors import (
    ALL_COMPONENTS,
    FROM_BASE,
    NEEDS,
    Past,
    find_components,
)
from asbc_stream.codec.waveform.snapping import is_on_an_edge
from asbc_stream.codec.waveform.transforms import TRANSFORMS, WAVELET, Plans

SPLIT_FROM_BITS = 90  # a cheaper cycle cannot win back a split's side information
LEAST_STAKE_BITS = 10
MOST_ATTEMPTS = 5  # rounding adds error by chance, and the wavelet is not quite orthonormal
LEAST_CUT = 0.7  # of a budget: under a count, the rounded error falls much faster than it does
FEW_BITS = 20  # less than the cycle path's side information
PLAIN_HANDICAP = 1.5  # the plain quantiser's mending is not there for the next cycle to build on
SPARSE_STEP = 8  # above the scale: so few levels are sent that aiming lower costs little


@fast_routine
def _sharpest_change(residual: Floats, noise: float) -> tuple[int, float]:
    """Where the residual's second difference jumps in power, and about the bits at stake."""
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


@inlined_routine
def _split_point(job: Job, search: Search, j: int, budget: float) -> int:
    """The sample at which an event seems to start, or 0. Spoils the cycle's first part."""
    path, where, stake = job.path, 0, 0.0
    part, residual = path.parts[OWN, 2 * j], search.residual[: path.cycle]
    for predictor in (part.predictor, path.memory[LAST].predictor):
        part.predictor, part.near_gain, part.far_gain = predictor, 0, 0
        find_residual(job, j, part, residual)
        found, saved = _sharpest_change(residual, 6 * budget / path.cycle)
        if saved > max(stake, LEAST_STAKE_BITS):
            where, stake = found, saved
    beside = path.parts[NEIGHBOUR, 2 * j].stop
    return beside if 0 < beside < path.cycle and (where == 0 or abs(beside - where) <= 2) else where


@inlined_routine
def _choose_cycle(
    prices: Coder, job: Job, plans: Plans, search: Search, j: int, budget: float
) -> float:
    """Fill in the cycle's parts. Returns their cost in bits."""
    parts, cycle = job.path.parts[OWN], job.path.cycle
    first, second = parts[2 * j], parts[2 * j + 1]
    first.start, first.stop, second.start, second.stop = 0, cycle, 0, 0
    whole, error = choose_part(prices, job, plans, search, 2 * j, budget)
    if job.effort == BASE_ONLY or whole < SPLIT_FROM_BITS:
        return whole
    levels = job.path.levels[OWN, j * cycle : (j + 1) * cycle]
    search.kept[WHOLE_CYCLE] = first
    copy_into(search.kept_levels[WHOLE_CYCLE, :cycle], levels)
    where = _split_point(job, search, j, budget)
    if where:
        first.stop, second.start, second.stop = where, where, cycle
        cost, error = choose_part(prices, job, plans, search, 2 * j, budget * where / cycle)
        cost += 2 if where == job.path.parts[NEIGHBOUR, 2 * j].stop else 3 + math.log2(cycle)
        if cost < whole and error < budget:
            cost += choose_part(prices, job, plans, search, 2 * j + 1, budget - error)[0]
            if cost < whole:
                return cost
    parts[2 * j] = search.kept[WHOLE_CYCLE]
    second.start = second.stop = 0
    copy_into(levels, search.kept_levels[WHOLE_CYCLE])
    return whole


@fast_routine
def _plain_bits(energy: float, beyond: int, cycle: int, peak: float) -> float:
    """About what the plain quantiser would spend on the samples that are beyond the peak."""
    spread = energy / (cycle * peak * peak)
    return beyond * (2.5 + math.log2(cycle / beyond)) + cycle * 0.5 * math.log2(max(spread, 1.0))


@inlined_routine
def _only_predict(path: CyclePath, j: int, predictor: int) -> None:
    first, second = path.parts[OWN, 2 * j], path.parts[OWN, 2 * j + 1]
    first.stop, first.predictor = path.cycle, predictor
    first.near_gain = first.far_gain = first.transform = second.start = second.stop = 0


@kernel
def write_cycles(
    coder: Coder,
    prices: Coder,
    aim: Aim,
    path: CyclePath,
    past: Past,
    plans: Plans,
    search: Search,
    effort: int,
    lends: bool,
) -> None:
    """Choose, code and decode each cycle of a span whose decoded samples start out as its base."""
    cycle, allowed = path.cycle, aim.allowed
    history = len(past.decoded) - len(aim.samples)
    rebuilt = past.decoded[history:]
    for j in range(len(aim.budgets)):
        window = slice(j * cycle, (j + 1) * cycle)
        if path.memory[LAST].predictor == FROM_BASE and is_well_within(
            aim.samples[window], rebuilt[window], aim.grid, allowed, allowed.energy[j]
        ):
            _only_predict(path, j, FROM_BASE)
            code_cycle(coder, path, j)
            continue
        before = past.decoded[window.start : window.start + history]
        safe = not is_on_an_edge(before, past.scale, MARGIN_OF_PEAK * aim.loudest)
        repeated = path.memory[LAST].predictor if safe else FROM_BASE
        first, budget = path.parts[OWN, 2 * j], aim.budgets[j]
        plain, is_settled = math.inf, False
        for attempt in range(1 + MOST_ATTEMPTS):
            transforms = TRANSFORMS if attempt < MOST_ATTEMPTS else WAVELET
            job = Job(
                aim.samples[window],
                past.components,
                path,
                effort if safe else BASE_ONLY,
                transforms,
                lends,
            )
            if attempt < 2:
                wanted = ALL_COMPONENTS if attempt and job.effort > BASE_ONLY else NEEDS[repeated]
                find_components(past, window.start, cycle, wanted)
            if attempt:
                is_settled = _choose_cycle(prices, job, plans, search, j, budget) > plain
            if attempt == 0 or is_settled:
                _only_predict(path, j, repeated)
                clear(path.levels[OWN, window])
            if attempt or first.predictor != FROM_BASE:
                rebuild_cycle(path, past, plans, j)
            energy, beyond = measure_error(job.samples, rebuilt[window], aim.grid, allowed)
            if is_settled or (energy <= allowed.energy[j] and not beyond):
                break
            if beyond:
                # Outliers in noise are cheaper left to the plain quantiser than chased.
                left = _plain_bits(energy, beyond, cycle, allowed.peak)
                if left < FEW_BITS or (first.transform and first.step < path.scale + SPARSE_STEP):
                    break
                plain = plain if attempt else PLAIN_HANDICAP * left
                budget = min(budget, 0.7 * energy)
            elif attempt:
                budget *= (1 - 0.01 * attempt) * max(allowed.energy[j] / energy, LEAST_CUT)
        code_cycle(coder, path, j)
