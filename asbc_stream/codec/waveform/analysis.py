"""What a channel's held envelopes leave of a span, subband by subband."""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.jit import (
    Complexes,
    Complexes2,
    Floats,
    Floats2,
    Ints,
    fast_kernel,
    fast_routine,
    inlined_routine,
)
from asbc_stream.codec.ordering import sort
from asbc_stream.codec.products import clear, copy_into, project_into
from asbc_stream.codec.scratch import aligned_zeros
from asbc_stream.codec.trellis import likely_bits
from asbc_stream.codec.waveform.bases import BASES, SMOOTH
from asbc_stream.codec.waveform.filterbank import LANES, demodulate
from asbc_stream.codec.waveform.subbands import SYMMETRY_COUNT, BandSpace
from asbc_stream.codec.waveform.synthesis import sum_subbands
from asbc_stream.codec.waveform.track import STEERING_CYCLES, Phases

EVENT_UNREST = 100  # times both the budget and the unrest of the quiet cycles
NOISY = 2  # times the budget
REMEMBERED = 30  # cycles: fewer cannot tell an event from noise
MOST_PASSES = 4
TELLING_ROWS = 12  # the lowest six subbands, which are enough to choose a basis by
# Shares of the budget: the highest subbands are left out if one cycle has less than the first in
# them, unless some cycle then has more than the second outside the rest.
UPPER_SHARE, MOST_OUTSIDE = 0.04, 0.6
FAINT = 2e-4  # of a cycle's room, times the cycles squared: a subband with less energy is not sent


class Analysis(NamedTuple):
    """Space for one channel of a span. Rows are real: a subband has two."""

    budgets: Floats  # each cycle's mean square
    changes: Complexes2  # [subband, cycle]
    outside: Floats  # each cycle's mean square outside the subbands
    events: Ints  # whether each cycle is one
    targets: Complexes2  # the changes, less what follows from the neighbour's
    kept: Ints  # the subbands worth fitting, which have:
    rows: Floats2
    weights: Floats2
    unsent: Floats  # `outside`, and all other subbands
    found: Complexes2  # from here on, scratch
    left: Floats
    taps: Floats
    spare: Floats2


def analysis_space(count: int, cycles: int, cycle: int) -> Analysis:
    return Analysis(
        np.empty(cycles),
        np.empty((count, cycles), complex),
        np.empty(cycles),
        np.empty(cycles, np.int64),
        np.empty((count, cycles), complex),
        np.empty(count, np.int64),
        np.empty((2 * count, cycles)),
        np.empty((2 * count, cycles)),
        np.empty(cycles),
        np.empty((cycles, count), complex),
        aligned_zeros(cycles * cycle),
        np.full(cycle, math.sqrt(2) / cycle),
        np.empty((3, max(2 * count * cycles, REMEMBERED))),
    )


@fast_routine
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@inlined_routine
def _split_power(samples: Floats, found: Complexes2, outside: Floats, peaks: Floats) -> None:
    """Each cycle's mean square outside the envelopes found, and each envelope's greatest."""
    cycle = len(samples) // len(found)
    clear(peaks)
    for j in range(len(found)):
        power = inside = 0.0
        for k in range(len(peaks)):
            square = _power(found[j, k])
            inside += square
            peaks[k] = square if square > peaks[k] else peaks[k]
        window = samples[j * cycle : (j + 1) * cycle]
        for i in range(cycle):
            power += window[i] * window[i]
        outside[j] = max(power / cycle - inside, 0.0)


@inlined_routine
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
            power = _power(kink) / 6  # of white noise, its own power
            others, fundamental = (others, power) if k == 1 else (others + power, fundamental)
        noise[j] = (outside[j] + others) / budgets[j]
        unrest[j] = noise[j] + fundamental / budgets[j]


@inlined_routine
def _telling_count(found: Complexes, count: int, budget: float) -> int:
    """How many subbands hold nearly all that was found in one cycle, in whole groups of lanes."""
    telling, upper = count, 0.0
    while telling > LANES and upper + _power(found[telling - 1]) < UPPER_SHARE * budget:
        telling -= 1
        upper += _power(found[telling])
    return min((telling + LANES - 1) // LANES * LANES, count)


@inlined_routine
def _find_changes(samples: Floats, base: Floats, phases: Phases, s: Floats, work: Analysis) -> None:
    changes, found, left = work.changes, work.found, work.left
    count, cycles = changes.shape
    fastest, least = 0.0, math.inf
    for j in range(cycles):
        fastest, least = max(fastest, phases.speed[j]), min(least, work.budgets[j])
    below_nyquist = min(count, max(2, int(math.pi / fastest + 0.5)))
    # A cycle is not quite a period, so each envelope leaks this share of its power to others.
    leak = min(0.25, 1e-4 + 16 * (phases.speed[0] * phases.cycle / (2 * math.pi) - 1) ** 2)
    for k in range(count):
        clear(changes[k])
    for attempt in range(MOST_PASSES):
        clear(left[: len(left) if attempt else 0])
        if attempt:
            sum_subbands(found[0, :0], changes, phases, s, left)
        for i in range(len(left)):
            left[i] = samples[i] - base[i] - (left[i] if attempt else 0.0)
        last = Phases(phases.start[cycles - 1 :], phases.speed[cycles - 1 :], phases.cycle)
        demodulate(
            left[-phases.cycle :], work.taps, phases.cycle, 0, below_nyquist, last, s, found[:1]
        )
        peaks = work.spare[0, : _telling_count(found[0], below_nyquist, least)]
        while True:
            demodulate(left, work.taps, phases.cycle, 0, len(peaks), phases, s, found)
            for j in range(cycles):
                found[j, 0] = found[j, 0].real * math.sqrt(0.5)
            _split_power(left, found, work.outside, peaks)
            crowded = False
            for j in range(cycles):
                crowded |= work.outside[j] > MOST_OUTSIDE * work.budgets[j]
            if not crowded or len(peaks) == below_nyquist:
                break
            peaks = work.spare[0, :below_nyquist]
        strong, typical = least, 0.0
        for peak in peaks:
            strong = max(strong, leak * peak)
        for k in range(len(peaks)):
            typical += _power(found[cycles // 2, k]) if peaks[k] > strong else 0.0
        done = attempt + 1 == MOST_PASSES or count * leak * typical < max(least, work.outside[0])
        # If not, take away the strong envelopes, slopes and all, and look again at what is left.
        for k in range(len(peaks)):
            for j in range(cycles if done or peaks[k] > strong else 0):
                changes[k, j] += found[j, k]
        if done:
            break


@fast_kernel
def analyse(
    samples: Floats, base: Floats, phases: Phases, s: Floats, work: Analysis, unrest: Floats
) -> tuple[int, int, bool]:
    """Find the changes, given budgets. `unrest` is the channel's record, negative where empty.

    Returns how many cycles are events, how many are noisy, and whether none lately was an event.
    """
    _find_changes(samples, base, phases, s, work)
    cycles = len(work.budgets)
    noise, latest = work.spare[0, :cycles], unrest[len(unrest) - cycles :]
    copy_into(unrest[: len(unrest) - cycles], unrest[cycles:])
    _unrest(work.changes, work.outside, work.budgets, noise, latest)
    ranked, known = work.spare[1], 0
    for share in unrest[len(unrest) - max(cycles, REMEMBERED) :]:
        if not share < 0:
            ranked[known] = share
            known += 1
    sort(ranked[:known])
    limit, events, noisy = EVENT_UNREST * max(ranked[known // 5], 1.0), 0, 0
    for j in range(cycles):
        work.events[j] = latest[j] > limit
        events += work.events[j]
        noisy += noise[j] > NOISY
    return events, noisy, ranked[known - 1] <= limit


@fast_routine
def _lay_rows(envelopes: Complexes2, kept: Ints, rows: Floats2) -> None:
    for place in range(len(kept)):
        envelope, real, imag = envelopes[kept[place]], rows[2 * place], rows[2 * place + 1]
        for j in range(len(envelope)):
            real[j], imag[j] = envelope[j].real, envelope[j].imag


@inlined_routine
def _best_symmetry(work: Analysis, bands: BandSpace, size: float) -> int:
    theirs, cycles, active = bands.change, len(work.budgets), 0
    for k in range(1, len(theirs)):
        power = 0.0
        for j in range(cycles):
            power += _power(theirs[k, j])
        work.kept[active] = k
        active += power > 0
    ours, others, left = work.spare[0], work.spare[1], work.spare[2, : 2 * active * cycles]
    for side in range(2):
        _lay_rows(theirs if side else work.changes, work.kept[:active], work.rows)
        project_into(work.rows[: 2 * active], bands.bases[SMOOTH], work.weights)
        for row in range(2 * active):
            copy_into(work.spare[side, row * cycles : (row + 1) * cycles], work.weights[row])
    best, fewest = 0, math.inf
    for symmetry in range(SYMMETRY_COUNT):
        for place in range(active):
            turn, first = bands.turns[symmetry, work.kept[place]], 2 * place * cycles
            for m in range(first, first + cycles):
                real, imag = np.uint64(m), np.uint64(m + cycles)
                left[real] = ours[real] - turn.real * others[real] + turn.imag * others[imag]
                left[imag] = ours[imag] - turn.real * others[imag] - turn.imag * others[real]
        bits = likely_bits(left, size) + (2 if symmetry else 0)
        if bits < fewest:
            best, fewest = symmetry, bits
    return best


@inlined_routine
def _keep_subbands(work: Analysis) -> int:
    room, count, cycles = math.inf, 0, len(work.budgets)
    for j in range(cycles):
        room = min(room, max(work.budgets[j] - work.outside[j], 0.05 * work.budgets[j]))
    copy_into(work.unsent, work.outside)
    for k in range(len(work.targets)):
        target, energy = work.targets[k], 0.0
        for j in range(cycles):
            energy += _power(target[j])
        if k < 2 or energy > FAINT * room * cycles * cycles:
            work.kept[count] = k
            count += 1
        else:
            for j in range(cycles):
                work.unsent[j] += _power(target[j])
    return count


@inlined_routine
def _bridge_events(rows: Floats2, events: Ints) -> None:
    """An event's cycles take the envelopes of the next calm one, or else of the last."""
    calm = len(events) - 1
    while calm > 0 and events[calm]:
        calm -= 1
    for j in range(len(events) - 1, -1, -1):
        calm = calm if events[j] else j
        for row in range(len(rows) if events[j] else 0):
            rows[row, j] = rows[row, calm]


@fast_kernel
def pose(work: Analysis, bands: BandSpace, beside: bool, last_step: int) -> tuple[int, int, int]:
    """Lay out what there is to fit. Returns the symmetry, the basis, and the subbands kept."""
    symmetry = _best_symmetry(work, bands, step_size(last_step)) if beside else 0
    for k in range(len(work.targets)):
        target, turn = work.targets[k], bands.turns[symmetry, k]
        copy_into(target, work.changes[k])
        for j in range(len(target) if turn != 0 else 0):
            target[j] -= turn * bands.change[k, j]
    count = _keep_subbands(work)
    rows = work.rows[: 2 * count]
    _lay_rows(work.targets, work.kept[:count], rows)
    _bridge_events(rows, work.events)
    best, fewest = SMOOTH, math.inf
    for kind in range(BASES if len(work.budgets) >= STEERING_CYCLES else 0):
        project_into(rows[:TELLING_ROWS], bands.bases[kind], work.weights)
        bits = 0.0
        for row in range(min(len(rows), TELLING_ROWS)):
            bits += likely_bits(work.weights[row], step_size(last_step - 1))
        if bits < fewest:
            best, fewest = kind, bits
    project_into(rows, bands.bases[best], work.weights)
    return symmetry, best, count
