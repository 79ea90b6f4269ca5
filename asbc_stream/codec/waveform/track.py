"""The phase track θ, which the channels of a stream share.

Within a cycle θ is a straight line. From span to span it runs on at its last frequency, unless the
frame turns it (a new frequency) or bends it (a phase for each cycle, in the smooth basis).
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_flag, code_number, code_step, step_size
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels
from asbc_stream.codec.entropy.model import BENDS, TRACK, TRACK_STEP, TURN, TURN_STEP, TURNS
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats, Floats2, Ints, kernel
from asbc_stream.codec.waveform.bases import SMOOTH, envelope_basis

MOST_DEVIATION = 0.2  # from the nominal frequency, either way
FIRST_TURN_STEP, FIRST_BEND_STEP = -48, -26  # about right for a bound of 0.3%
STEERING_CYCLES = 8  # a shorter span's bend says too little about the frequency to change it
BEFORE_KEY = 2  # as a flag's last value: neither yes nor no


class Phases(NamedTuple):
    """θ at sample i of cycle j is start[j] + i·speed[j]."""

    start: Floats
    speed: Floats
    cycle: int


class Steering(NamedTuple):
    """What a span changes. A turn is in steps of radians a cycle."""

    turn: int = 0
    turn_step: int = 0
    bend: np.ndarray | None = None
    bend_step: int = 0


@kernel
def _lay_out(
    phase: float, speed: float, levels: Ints, size: float, basis: Floats2, phases: Phases
) -> tuple[float, float]:
    """Each cycle passes through its bent phase, at the slope that its neighbours give.

    Returns the phase at the span's end, and the bend's slope over the last quarter.
    """
    bend, cycles, cycle = phases.start, len(phases.start), phases.cycle
    bend[:] = 0.0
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


class Track:
    """The state between spans: `phase` at the next sample, and `speed` in radians a sample."""

    def __init__(self, cycle: int, samples_per_cycle: float) -> None:
        self.cycle, self.samples_per_cycle = cycle, samples_per_cycle
        self.nominal = self.speed = 2 * math.pi / samples_per_cycle
        self.phase = 0.0
        self.turn_step, self.bend_step = FIRST_TURN_STEP, FIRST_BEND_STEP
        self._turned = self._bent = BEFORE_KEY

    def limited(self, speed: float) -> float:
        reach = self.nominal * MOST_DEVIATION
        return min(max(speed, self.nominal - reach), self.nominal + reach)

    def code(self, coder: Coder, length: int, steering: Steering) -> Phases:
        """Code the steering of a span of `length` samples, and move on to the span's end."""
        cycles = max(1, length // self.cycle)
        size = cycles.bit_length()
        self._turned = int(code_flag(coder, TURNS, self._turned, size, steering.turn != 0))
        if self._turned:
            self.turn_step = code_step(coder, TURN_STEP, 0, 0, self.turn_step, steering.turn_step)
            turn = code_number(coder, TURN, size, 0, steering.turn)
            self.speed = self.limited(self.speed + turn * step_size(self.turn_step) / self.cycle)
        levels, bent = NO_GUIDE, self._bent
        self._bent = int(code_flag(coder, BENDS, bent, size, steering.bend is not None))
        if self._bent:
            self.bend_step = code_step(
                coder, TRACK_STEP, bent, 0, self.bend_step, steering.bend_step
            )
            levels = np.zeros(cycles, np.int64) if steering.bend is None else steering.bend
            code_levels(coder, TRACK, levels, NO_GUIDE, 0)
        phases = Phases(np.empty(cycles), np.empty(cycles), min(length, self.cycle))
        basis = envelope_basis(SMOOTH, cycles)
        end, slope = _lay_out(
            self.phase, self.speed, levels, step_size(self.bend_step), basis, phases
        )
        self.phase = end % (2 * math.pi)
        if cycles >= STEERING_CYCLES:
            self.speed = self.limited(self.speed + slope)
        return phases
