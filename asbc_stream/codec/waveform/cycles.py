"""The interharmonic band's cycle path, for events: its syntax, and what the decoder makes of it.

A cycle is one part, or two that meet at any sample. A part is a predictor, plus some of what was
new in the two channels before this one, plus trellis-coded levels in one of four transforms.
"""

from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from asbc_stream.codec.entropy.fields import code_choice, code_flag, code_number, code_step
from asbc_stream.codec.entropy.levels import code_levels, trellis_values
from asbc_stream.codec.entropy.model import (
    BORROWS,
    CODED,
    CYCLE,
    CYCLE_STEP,
    GAIN,
    PREDICTOR,
    REPEAT,
    SPLIT,
    TRANSFORM,
)
from asbc_stream.codec.entropy.range_coder import Coder, code_raw
from asbc_stream.codec.jit import Floats2, Ints, Ints2, bit_length, kernel, routine
from asbc_stream.codec.waveform.predictors import (
    FROM_BASE,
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

PART = np.dtype(
    [(name, np.int64) for name in "start stop predictor near_gain far_gain transform step".split()],
    align=True,
)
Parts = Annotated[np.ndarray, numba.from_dtype(PART)[::1]]
Parts2 = Annotated[np.ndarray, numba.from_dtype(PART)[:, ::1]]
Part = Any  # one record of PART

GAIN_UNIT = 1 / 8
MOST_GAIN = 24
NEIGHBOUR, OWN = range(2)  # rows of parts and levels
FAR, NEAR, NEW = range(3)  # rows of news
LAST, LAST_CODED, LAST_BORROWING, MEMORIES = range(4)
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
def _step_class(path: CyclePath, part: Part) -> int:
    return min(max((part.step - path.scale) // 2 + 1, 1), 15) if part.transform else 0


@routine
def borrows(part: Part) -> bool:
    return part.near_gain != 0 or part.far_gain != 0


@routine
def expected_step(path: CyclePath) -> int:
    last = path.memory[LAST_CODED]
    return last.step if last.transform else path.scale + 6


@routine
def part_window(path: CyclePath, index: int) -> slice:
    part, offset = path.parts[OWN, index], index // 2 * path.cycle
    return slice(offset + part.start, offset + part.stop)


@kernel
def code_part(coder: Coder, path: CyclePath, index: int) -> None:
    part, neighbour = path.parts[OWN, index], path.parts[NEIGHBOUR, index]
    last, coded, borrowing = path.memory[LAST], path.memory[LAST_CODED], path.memory[LAST_BORROWING]
    beside = neighbour.stop > neighbour.start
    part.predictor = code_choice(
        coder, PREDICTOR, last.predictor + 3 * (index & 1) * (last.predictor == 0) * 4,
        neighbour.predictor if beside else 15, PREDICTORS, part.predictor,
    )  # fmt: skip
    offered = _step_class(path, neighbour) if beside else 0
    if (offered or (beside and borrows(neighbour))) and code_flag(
        coder,
        BORROWS,
        offered,
        2 * borrows(last) + borrows(neighbour) + 4 * (part.predictor == neighbour.predictor),
        borrows(part),
    ):
        near = code_number(coder, GAIN, 0, borrowing.near_gain // 3 + 4, part.near_gain)
        far = code_number(
            coder,
            GAIN,
            1 + min(max(near // 3 + 4, 0), 9),
            12 + min(max(borrowing.far_gain // 4 + 2, 0), 3),
            part.far_gain,
        )
        part.near_gain = min(max(near, -MOST_GAIN), MOST_GAIN)
        part.far_gain = min(max(far, -MOST_GAIN), MOST_GAIN)
    doing = 4 * (index & 1) + 2 * borrows(part) + (part.predictor == last.predictor)
    if not code_flag(
        coder,
        CODED,
        doing,
        3 * path.mood[0] + min(offered, 1) + (offered > 4),
        part.transform != UNCODED,
    ):
        return
    part.transform = PHASOR + code_choice(
        coder, TRANSFORM, last.transform + TRANSFORMS * (part.stop - part.start < path.cycle) + 2 * TRANSFORMS * (part.start > 0) // 2,
        neighbour.transform if beside else TRANSFORMS, TRANSFORMS - PHASOR, part.transform - PHASOR,
    )  # fmt: skip
    before = expected_step(path)
    hint = min(max((neighbour.step - before) // 2 + 8, 1), 15) if offered else 0
    part.step = before + 2 * code_step(
        coder, CYCLE_STEP, _step_class(path, coded), hint, 0, (part.step - before) // 2
    )
    guide, guide_step = path.last_levels[:0], 0
    if offered and (neighbour.transform, neighbour.start, neighbour.stop) == (
        part.transform,
        part.start,
        part.stop,
    ):
        guide, guide_step = (
            path.levels[NEIGHBOUR, part.start + index // 2 * path.cycle :],
            neighbour.step,
        )
    elif (coded.transform, coded.stop - coded.start) == (part.transform, part.stop - part.start):
        guide, guide_step = path.last_levels, coded.step
    levels = path.levels[OWN, part_window(path, index)]
    code_levels(
        coder, CYCLE + part.transform - PHASOR, levels, guide[: len(levels)], guide_step - part.step
    )


@routine
def _remember(path: CyclePath, index: int) -> None:
    part = path.parts[OWN, index]
    path.memory[LAST] = part
    if borrows(part):
        path.memory[LAST_BORROWING] = part
    if part.transform:
        path.memory[LAST_CODED] = part
        for i, level in enumerate(path.levels[OWN, part_window(path, index)]):
            path.last_levels[i] = level


@kernel
def code_cycle(coder: Coder, path: CyclePath, j: int) -> None:
    """Code cycle j's parts. A reader passes them, and their levels, as zeros."""
    first, second = path.parts[OWN, 2 * j], path.parts[OWN, 2 * j + 1]
    neighbour, cycle, mood = path.parts[NEIGHBOUR, 2 * j], path.cycle, path.mood
    beside = (
        0
        if neighbour.stop == 0
        else 3
        if neighbour.stop < cycle
        else 2
        if neighbour.transform
        else 1
    )
    predictor = path.memory[LAST].predictor
    repeats = (
        first.stop == cycle
        and first.predictor == predictor
        and not (first.transform or borrows(first))
    )
    if code_flag(coder, REPEAT, 3 * mood[0] + mood[1], beside + 4 * min(predictor, 3), repeats):
        first.stop, first.predictor = cycle, predictor
        path.memory[LAST] = first
        mood[0], mood[1] = REPEATED, mood[0]
        return
    if cycle > 1 and code_flag(coder, SPLIT, beside, mood[0], first.stop < cycle):
        if beside == 3 and code_flag(coder, SPLIT, 4, 4, first.stop == neighbour.stop):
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
        busy |= 0 < _step_class(path, path.parts[OWN, index]) <= 4
    mood[0], mood[1] = BUSY if busy else QUIET, mood[0]


@routine
def slot_of(path: CyclePath, index: int) -> int:
    part = path.parts[OWN, index]
    return WHOLE if part.stop - part.start == path.cycle else FIRST_PART + (index & 1)


@kernel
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
        trellis_values(path.levels[OWN, part_window(path, index)], part.step, news)
        if part.transform:
            apply_transform(plans, slot_of(path, index), part.transform, news, True)
        add_scaled(news, part.near_gain * GAIN_UNIT, path.news[NEAR, start:stop])
        add_scaled(news, part.far_gain * GAIN_UNIT, path.news[FAR, start:stop])
        predict(past.components, part.predictor, part.start, samples)
        add_scaled(samples, 1.0, news)


@routine
def is_plain_base(path: CyclePath, j: int) -> bool:
    part = path.parts[OWN, 2 * j]
    return (
        part.stop == path.cycle
        and part.predictor == FROM_BASE
        and not (part.transform or borrows(part))
    )


@kernel
def read_cycles(coder: Coder, path: CyclePath, past: Past, plans: Plans) -> None:
    """Decode a span whose samples start out as its base."""
    for j in range(path.news.shape[1] // path.cycle):
        code_cycle(coder, path, j)
        if not is_plain_base(path, j):
            find_components(past, j * path.cycle, path.cycle)
            rebuild_cycle(path, past, plans, j)
