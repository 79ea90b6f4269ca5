"""The phase track θ, which the channels of a stream share.

Within a cycle θ is a straight line. From span to span it runs on at its last frequency, unless the
frame turns it (a new frequency) or bends it (a phase for each cycle, in the smooth basis).
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_flag, code_number, code_step, step_size
from asbc_stream.codec.entropy.levels import code_levels
from asbc_stream.codec.entropy.model import BENDS, TRACK, TRACK_STEP, TURN, TURN_STEP, TURNS
from asbc_stream.codec.entropy.range_coder import MODE, READ, Coder
from asbc_stream.codec.jit import (
    Floats,
    Floats2,
    Ints,
    bit_length,
    inlined_routine,
    routine,
)
from asbc_stream.codec.products import clear
from asbc_stream.codec.records import Record, record_dtype, records

MOST_DEVIATION = 0.2  # from the nominal frequency, either way
FIRST_TURN_STEP, FIRST_BEND_STEP = -48, -26  # about right for a bound of 0.3%
STEERING_CYCLES = 8  # a shorter span's bend says too little about the frequency to change it
BEFORE_KEY = 2  # as a flag's last value: neither yes nor no

# The state between spans: `phase` at the next sample, and `speed` in radians a sample.
PHASE_TRACK = record_dtype("cycle turn_step bend_step turned bent", "nominal phase speed")
Tracks = Annotated[np.ndarray, records(PHASE_TRACK)]  # of one


class Phases(NamedTuple):
    """θ at sample i of cycle j is start[j] + i·speed[j]."""

    start: Floats
    speed: Floats
    cycle: int


class Steering(NamedTuple):
    """What a span changes. A turn is in steps of radians a cycle."""

    turn: int = 0
    turn_step: int = 0
    bends: bool = False
    bend_step: int = 0


def fresh_track(cycle: int, samples_per_cycle: float) -> np.ndarray:
    speed, steps = 2 * math.pi / samples_per_cycle, (FIRST_TURN_STEP, FIRST_BEND_STEP)
    return np.array([(cycle, *steps, BEFORE_KEY, BEFORE_KEY, speed, 0.0, speed)], PHASE_TRACK)


@routine
def limited(track: Record, speed: float) -> float:
    reach = track.nominal * MOST_DEVIATION
    return min(max(speed, track.nominal - reach), track.nominal + reach)


@inlined_routine
def _lay_out(
    phase: float, speed: float, levels: Ints, size: float, basis: Floats2, phases: Phases
) -> tuple[float, float]:
    """Each cycle passes through its bent phase, at the slope that its neighbours give.

    Returns the phase at the span's end, and the bend's slope over the last quarter.
    """
    bend, cycles, cycle = phases.start, len(phases.start), phases.cycle
    clear(bend)
    for order in range(len(levels)):
        for j in range(cycles if levels[order] else 0):
            bend[j] += levels[order] * size * basis[order, j]
    recent = max(cycles // 4, 1)
    last_slope = (bend[-1] - bend[max(cycles - 1 - recent, 0)]) / (recent * cycle)
    for j in range(cycles):
        before, after = max(j - 1, 0), min(j + 1, cycles - 1)
        phases.speed[j] = (bend[after] - bend[before]) / (max(after - before, 1) * cycle)
    for j in range(cycles):
        phases.start[j] += phase + speed * j * cycle - phases.speed[j] * (cycle - 1) / 2
        phases.speed[j] += speed
    return phases.start[-1] + phases.speed[-1] * cycle, last_slope


@routine
def code_track(
    coder: Coder, tracks: Tracks, steering: Steering, bend: Ints, basis: Floats2, phases: Phases
) -> None:
    """Code a span's steering and its bend's levels, lay out its phases, and move on to its end."""
    track, cycles = tracks[0], len(phases.start)
    size = bit_length(cycles)
    track.turned = code_flag(coder, TURNS, track.turned, size, steering.turn != 0)
    if track.turned:
        track.turn_step = code_step(coder, TURN_STEP, 0, 0, track.turn_step, steering.turn_step)
        turn = code_number(coder, TURN, size, 0, steering.turn)
        track.speed = limited(track, track.speed + turn * step_size(track.turn_step) / track.cycle)
    bent = track.bent
    track.bent = code_flag(coder, BENDS, bent, size, steering.bends)
    if coder.registers[MODE] == READ or not track.bent:
        clear(bend)
    if track.bent:
        track.bend_step = code_step(coder, TRACK_STEP, bent, 0, track.bend_step, steering.bend_step)
        code_levels(coder, TRACK, bend, bend[:0], 0)
    end, slope = _lay_out(track.phase, track.speed, bend, step_size(track.bend_step), basis, phases)
    track.phase = end % (2 * math.pi)
    if cycles >= STEERING_CYCLES:
        track.speed = limited(track, track.speed + slope)
