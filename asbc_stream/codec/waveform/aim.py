"""From a waveform's bound to the error that each cycle of a span may have."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from asbc_stream.codec.closing import (
    FLOAT32_PRECISION,
    MARGIN_OF_PEAK,
    MARGIN_OF_TOLERANCE,
    Allowance,
    Grid,
    ample_tolerance,
    is_codable,
    reach,
)
from asbc_stream.codec.jit import Floats, Floats2, Ints, inlined_routine, kernel, routine
from asbc_stream.codec.modes import NO_MODE, WAVEFORM
from asbc_stream.codec.ordering import median
from asbc_stream.codec.products import inner
from asbc_stream.codec.records import Record, record_dtype, records
from asbc_stream.codec.waveform.state import WaveStates, wave_grid

CREST = 2.8  # under max_error, the layers aim for an RMS error this many times smaller
SUMMING_SLACK = 1 - 1e-10  # the user may add up the squares in another order
TIGHT = 0.2  # a mean square in counts, below which most samples must come back exactly
RUN_SAMPLES = 8  # with runs of one value this long on average, exact coding may be the cheapest
NO_WAVEFORM, RMSE, NMSE, MAX_ERROR = range(4)

# A channel's bound, of which `share` is used, and its largest sample since the key frame. The rest
# is found for each span: whether it can be coded at all, its tight cycles and its changes of value.
TERMS = record_dtype(
    "kind codable tight changes", "value floor share loudest span_peak peak margin tolerance"
)
Terms = Annotated[np.ndarray, records(TERMS)]


class Aims(NamedTuple):
    """Each has a row for every channel. See Aim."""

    terms: Terms
    samples: Floats2
    energy: Floats2
    budgets: Floats2
    scratch: Floats  # as long as a row of budgets


class Aim(NamedTuple):
    samples: Floats  # with something plausible where they are missing
    grid: Grid
    allowed: Allowance
    budgets: Floats  # each cycle's sum of squares to aim for, before rounding
    tolerance: float  # the same, as a typical RMS
    loudest: float


@routine
def aim_of(aims: Aims, index: int, grid: Grid) -> Aim:
    terms = aims.terms[index]
    allowed = Allowance(aims.energy[index], terms["peak"], terms["margin"])
    samples, budgets = aims.samples[index], aims.budgets[index]
    return Aim(samples, grid, allowed, budgets, terms["tolerance"], terms["loudest"])


@routine
def _survey(samples: Floats) -> tuple[float, int]:
    """The peak, NaN if any is, and how often the value changes. Bits compare the quickest."""
    most, changes, later = np.float64(abs(samples[0])).view(np.int64), 0, samples[1:]
    for i in range(len(later)):
        most = max(most, np.float64(abs(later[i])).view(np.int64))
        changes += later[i] != samples[i]
    return np.int64(most).view(np.float64), changes


@routine
def _before_rounding(square: float, width: int) -> float:
    """The variance, in counts, of a normal error that has this mean square once rounded."""
    if square > 0.3:
        return square - 1 / 12
    return 0.25 / (-1.55 * math.log(max(square, min(0.5 / width, 0.02))) - 0.8)  # a fit


@inlined_routine
def _allow_energy(
    terms: Record, samples: Floats, present: Floats, whole: bool, energy: Floats
) -> None:
    width, most = len(samples) // len(energy), 0.0
    for j in range(len(energy)):
        if terms.kind == RMSE:
            energy[j] = present[j] * min(terms.value, ample_tolerance(terms.loudest)) ** 2
        else:
            window = samples[j * width : (j + 1) * width]
            power, floor = inner(window, window), present[j] * min(terms.floor, 1e100) ** 2
            # Pieces of a cycle must add up to its bound, whichever of them are under the floor.
            energy[j] = terms.value**2 * (max(power, floor) if whole else (power + floor) / 2)
        most = max(most, energy[j])
    for j in range(len(energy)):
        energy[j] = SUMMING_SLACK * terms.share**2 * (energy[j] if present[j] else most)


@inlined_routine
def _take_aim(aims: Aims, index: int, grid: Grid, present: Floats, cycle: int) -> bool:
    """False if the bound is too tight for anything but exact coding."""
    terms, energy, budgets = aims.terms[index], aims.energy[index], aims.budgets[index]
    width, count = aims.samples.shape[1] // len(energy), abs(grid.scale)
    terms.peak, terms.tight = math.inf, 0
    if terms.kind == MAX_ERROR:
        tightest = terms.peak = terms.share * min(terms.value, ample_tolerance(terms.loudest))
        for j in range(len(energy)):
            energy[j] = math.inf
            budgets[j] = width * (reach(grid, terms.peak, terms.loudest) / CREST) ** 2
    else:
        _allow_energy(terms, aims.samples[index], present, width == cycle, energy)
        tightest = math.inf
        for j in range(len(energy)):
            budgets[j] = energy[j] * (1 - 8 * MARGIN_OF_TOLERANCE)
            square = budgets[j] / (width * count * count)
            if square < 1e9:
                terms.tight += square < TIGHT
                budgets[j] = _before_rounding(square, width) * width * count * count
            tightest = min(tightest, max(math.sqrt(energy[j] / width), count))
    # Float32 rounds each cycle by its own size, and that is what nmse is relative to.
    follows = terms.kind == NMSE and terms.value > 8 * FLOAT32_PRECISION * math.sqrt(width)
    rounding = Grid(grid.scale, grid.offset, grid.low, grid.high, grid.single and not follows)
    terms.margin = MARGIN_OF_TOLERANCE * tightest + MARGIN_OF_PEAK * terms.loudest
    terms.tolerance = math.sqrt(median(budgets, aims.scratch) / width)
    return is_codable(rounding, tightest, terms.loudest) and aims.scratch[0] > 0


@kernel
def take_aims(
    aims: Aims, states: WaveStates, present: Floats, cycle: int, modes: Ints, first: int, stop: int
) -> int:
    """Aim some channels, of whose cycles `present` samples count. Missing samples are zeros.

    The mode is WAVEFORM where there is no doubt, else NO_MODE. Returns how many are in doubt.
    """
    doubts = 0
    for index in range(first, stop):
        terms = aims.terms[index]
        terms.codable = 0
        if terms.kind != NO_WAVEFORM:
            terms.span_peak, terms.changes = _survey(aims.samples[index])
            if terms.span_peak < math.inf:
                terms.loudest = max(terms.loudest, terms.span_peak)
                terms.codable = _take_aim(aims, index, wave_grid(states[index]), present, cycle)
        varied = RUN_SAMPLES * terms.changes >= aims.samples.shape[1]
        sure = terms.codable == 1 and varied and terms.tight == 0
        modes[index] = WAVEFORM if sure else NO_MODE
        doubts += not sure
    return doubts
