"""The interharmonic band's cycle path, for events: its syntax, and what the decoder makes of it.

A cycle is one part, or two that meet at any sample. A part is a predictor, plus some of what was
new in the two channels before this one, plus trellis-coded levels in one of four transforms.
"""

from typing import Annotated, NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_choice, code_flag, code_number, code_step
from asbc_stream.codec.entropy.levels import code_levels, trellis_values
from asbc_stream.codec.entropy.model import (
    BORROWS,
    CODED,
    CYCLE,
    CYCLE_STEP,
    FAR_GAIN,
    NEAR_GAIN,
    PREDICTOR,
    REPEAT,
    SPLIT,
    TRANSFORM,
)
from asbc_stream.codec.entropy.range_coder import Coder, code_raw
from asbc_stream.codec.jit import Floats2, Ints, Ints2, bit_length, inlined_routine, routine
from asbc_stream.codec.products import clear, copy_into
from asbc_stream.codec.records import Record, record_dtype, records
from asbc_stream.codec.waveform.predictors import (
    FROM_BASE,
    NEEDS,
    PREDICTORS,
    Past,
    find_components,
    predict,
)
from asbc_stream.codec.waveform.transforms import (
    FIRST_PART,
    PHASOR,
    TRANSFORMS,
    UNCODED,
    WHOLE,
    Plans,
    add_scaled,
    apply_transform,
)

PART = record_dtype("start stop predictor near_gain far_gain transform step trim")
Parts = Annotated[np.ndarray, records(PART)]
Parts2 = Annotated[np.ndarray, records(PART, 2)]
Part = Record

GAIN_UNIT = 1 / 8
MOST_GAIN = 24
FIRST_STEP = 6  # above the scale
TRIMMED_BELOW = 4  # finer steps have so many levels that eighths of an octave pay
BUSY_CLASS = 4  # the coarsest class of step that goes with many levels
NEIGHBOUR, OWN = range(2)  # rows of parts and levels
FAR, NEAR, NEW = range(3)  # rows of news
LAST, LAST_CODED, LAST_BORROWING, MEMORIES = range(4)
SPLIT_BESIDE = 3  # as a context: the neighbour is absent, uncoded, coded, or this
REPEATED, QUIET, BUSY = range(3)


class CyclePath(NamedTuple):
    """One channel's span. Cycle j has parts 2j and 2j + 1; one that is not used is empty."""

    cycle: int
    scale: int  # the step that is about the size of the tolerance
    parts: Parts2
    levels: Ints2
    news: Floats2  # what was added to the predictor
    memory: Parts  # outlasts the span, as do the last coded part's levels:
    last_levels: Ints
    mood: Ints  # what the last two cycles were like


@routine
def borrows(part: Part) -> bool:
    return part.near_gain != 0 or part.far_gain != 0


@routine
def may_borrow(path: CyclePath, index: int) -> bool:
    """Only from a neighbour that had something new in its part of the same index."""
    neighbour = path.parts[NEIGHBOUR, index]
    return neighbour.stop > neighbour.start and (
        neighbour.transform != UNCODED or borrows(neighbour)
    )


@routine
def expected_step(path: CyclePath) -> int:
    last = path.memory[LAST_CODED]
    return last.step if last.transform else path.scale + FIRST_STEP


@routine
def part_window(path: CyclePath, index: int) -> slice:
    part, offset = path.parts[OWN, index], index // 2 * path.cycle
    return slice(offset + part.start, offset + part.stop)


@routine
def slot_of(path: CyclePath, index: int) -> int:
    part = path.parts[OWN, index]
    return WHOLE if part.stop - part.start == path.cycle else FIRST_PART + (index & 1)


@routine
def _step_class(path: CyclePath, part: Part) -> int:
    """0 for a part without levels; then from 1, for fine steps and so many levels, to 15."""
    coded = part.transform != UNCODED and part.stop > part.start
    return min(max((part.step - path.scale) // 2 + 1, 1), 15) if coded else 0


@inlined_routine
def _code_gains(coder: Coder, path: CyclePath, part: Part, neighbour: Part) -> None:
    last, earlier = path.memory[LAST], path.memory[LAST_BORROWING]
    habit = 4 * (part.predictor == neighbour.predictor) + 2 * borrows(last) + borrows(neighbour)
    if code_flag(coder, BORROWS, _step_class(path, neighbour), habit, borrows(part)):
        near = code_number(coder, NEAR_GAIN, earlier.near_gain // 2 + 8, habit, part.near_gain)
        far = code_number(coder, FAR_GAIN, earlier.far_gain // 2 + 8, near // 2 + 8, part.far_gain)
        part.near_gain = min(max(near, -MOST_GAIN), MOST_GAIN)
        part.far_gain = min(max(far, -MOST_GAIN), MOST_GAIN)


@inlined_routine
def _code_part_levels(coder: Coder, path: CyclePath, index: int) -> None:
    part, neighbour = path.parts[OWN, index], path.parts[NEIGHBOUR, index]
    earlier, window = path.memory[LAST_CODED], part_window(path, index)
    offered = _step_class(path, neighbour)
    own = path.memory[LAST].transform + TRANSFORMS * slot_of(path, index)
    theirs = neighbour.transform if offered else UNCODED
    part.transform = PHASOR + code_choice(
        coder, TRANSFORM, own, theirs, TRANSFORMS - PHASOR, part.transform - PHASOR
    )
    before = expected_step(path)
    hint = max((neighbour.step - before) // 2 + 8, 1) if offered else 0
    rise = code_step(
        coder, CYCLE_STEP, _step_class(path, earlier), hint, 0, (part.step - before) // 2
    )
    part.step = before + 2 * rise
    if part.step < path.scale + TRIMMED_BELOW:
        part.trim = code_raw(coder, 2, part.trim)
    levels = path.levels[OWN, window]
    guide, guide_step = levels[:0], 0
    if theirs == part.transform and neighbour.start == part.start and neighbour.stop == part.stop:
        guide, guide_step = path.levels[NEIGHBOUR, window], neighbour.step
    elif earlier.transform == part.transform and earlier.stop - earlier.start == len(levels):
        guide, guide_step = path.last_levels[: len(levels)], earlier.step
    code_levels(coder, CYCLE + part.transform - PHASOR, levels, guide, guide_step - part.step)


@routine
def code_part(coder: Coder, path: CyclePath, index: int) -> None:
    part, neighbour, last = path.parts[OWN, index], path.parts[NEIGHBOUR, index], path.memory[LAST]
    own = PREDICTORS if index & 1 else last.predictor
    theirs = neighbour.predictor if neighbour.stop > neighbour.start else PREDICTORS
    part.predictor = code_choice(coder, PREDICTOR, own, theirs, PREDICTORS, part.predictor)
    if may_borrow(path, index):
        _code_gains(coder, path, part, neighbour)
    offered = _step_class(path, neighbour)
    doing = 4 * slot_of(path, index) + 2 * borrows(part) + (part.predictor == last.predictor)
    around = 3 * path.mood[0] + (offered > 0) + (offered > BUSY_CLASS)
    if code_flag(coder, CODED, doing, around, part.transform != UNCODED):
        _code_part_levels(coder, path, index)


@inlined_routine
def _remember(path: CyclePath, index: int) -> None:
    part = path.parts[OWN, index]
    path.memory[LAST] = part
    if borrows(part):
        path.memory[LAST_BORROWING] = part
    if part.transform:
        path.memory[LAST_CODED] = part
        for i, level in enumerate(path.levels[OWN, part_window(path, index)]):
            path.last_levels[i] = level


@routine
def code_cycle(coder: Coder, path: CyclePath, j: int) -> None:
    """Code cycle j's parts. A reader passes them, and their levels, as zeros."""
    first, second = path.parts[OWN, 2 * j], path.parts[OWN, 2 * j + 1]
    neighbour, cycle, mood = path.parts[NEIGHBOUR, 2 * j], path.cycle, path.mood
    beside = (neighbour.stop > 0) + (neighbour.transform != UNCODED)
    beside = SPLIT_BESIDE if 0 < neighbour.stop < cycle else beside
    predictor = path.memory[LAST].predictor
    plain = first.stop == cycle and not (first.transform or borrows(first))
    repeats = plain and first.predictor == predictor
    if code_flag(coder, REPEAT, 3 * mood[0] + mood[1], beside + 4 * min(predictor, 3), repeats):
        first.stop, first.predictor = cycle, predictor
        path.memory[LAST] = first
        mood[0], mood[1] = REPEATED, mood[0]
        return
    if cycle > 1 and code_flag(coder, SPLIT, beside, mood[0], first.stop < cycle):
        if beside == SPLIT_BESIDE and code_flag(coder, SPLIT, 4, 4, first.stop == neighbour.stop):
            first.stop = neighbour.stop
        else:
            first.stop = min(1 + code_raw(coder, bit_length(cycle - 2), first.stop - 1), cycle - 1)
        second.start, second.stop = first.stop, cycle
    else:
        first.stop = cycle
    busy = False
    for index in range(2 * j, 2 * j + 1 + (first.stop < cycle)):
        code_part(coder, path, index)
        _remember(path, index)
        busy |= 0 < _step_class(path, path.parts[OWN, index]) <= BUSY_CLASS
    mood[0], mood[1] = BUSY if busy else QUIET, mood[0]


@routine
def rebuild_cycle(path: CyclePath, past: Past, plans: Plans, j: int) -> None:
    """Decode cycle j from its parts, once its components are found."""
    offset = j * path.cycle
    decoded = past.decoded[len(past.decoded) - path.news.shape[1] + offset :]
    for index in range(2 * j, 2 * j + 2):
        part = path.parts[OWN, index]
        if part.stop == part.start:
            continue
        start, stop = offset + part.start, offset + part.stop
        news, samples = path.news[NEW, start:stop], decoded[part.start : part.stop]
        if part.transform == UNCODED:
            clear(news)
        else:
            trellis_values(path.levels[OWN, start:stop], part.step + part.trim / 2, news)
            apply_transform(plans, slot_of(path, index), part.transform, news, True)
        add_scaled(news, part.near_gain * GAIN_UNIT, path.news[NEAR, start:stop])
        add_scaled(news, part.far_gain * GAIN_UNIT, path.news[FAR, start:stop])
        predict(past.components, part.predictor, part.start, samples)
        add_scaled(samples, 1.0, news)


@routine
def _blank(part: Part) -> None:
    part.start = part.stop = part.predictor = part.near_gain = part.far_gain = 0
    part.transform = part.step = part.trim = 0


@routine
def _is_rebuilt(part: Part) -> bool:
    """Whether it makes its cycle anything but the base."""
    return (
        part.predictor != FROM_BASE or part.transform != UNCODED or borrows(part) or part.start > 0
    )


@routine
def shift_records(parts: Parts2, levels: Ints2, news: Floats2, marked: Ints, channels: int) -> None:
    """Make way for a channel that many after the last. Those between leave blanks.

    Most cycles of a calm span are blank, so `marked` has a bit for each of the others, by row.
    """
    cycles = parts.shape[1] // 2
    cycle, marked[NEW] = news.shape[1] // cycles, 0
    for index in range(2 * cycles):
        part = parts[OWN, index]
        marked[NEW] |= _is_rebuilt(part) << (index // 2)
        parts[NEIGHBOUR, index] = part
        _blank(part)
        if channels > 1:
            _blank(parts[NEIGHBOUR, index])
    for row in range(len(news)):
        arriving = marked[row + channels] if row + channels < len(news) else 0
        for j in range(cycles):
            window = slice(j * cycle, (j + 1) * cycle)
            if arriving >> j & 1:
                copy_into(news[row, window], news[row + channels, window])
            elif marked[row] >> j & 1:
                clear(news[row, window])
            if row == NEW and marked[row] >> j & 1:
                copy_into(levels[NEIGHBOUR, window], levels[OWN, window])
                clear(levels[OWN, window])
        marked[row] = arriving


@inlined_routine
def read_cycles(coder: Coder, path: CyclePath, past: Past, plans: Plans) -> None:
    """Decode a span whose samples start out as its base."""
    for j in range(path.news.shape[1] // path.cycle):
        code_cycle(coder, path, j)
        first, second = path.parts[OWN, 2 * j], path.parts[OWN, 2 * j + 1]
        if _is_rebuilt(first) or _is_rebuilt(second):
            wanted = NEEDS[first.predictor] | NEEDS[second.predictor]
            find_components(past, j * path.cycle, path.cycle, wanted)
            rebuild_cycle(path, past, plans, j)
