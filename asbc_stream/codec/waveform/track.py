"""The phase track θ, which the channels of a stream share.

Within a cycle θ is a straight line. From span to span it runs on at its last frequency, unless the
frame turns it (a new frequency) or bends it (a phase for each cycle, in the envelope basis).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_flag, code_number, code_step, step_size
from asbc_stream.codec.entropy.levels import NO_GUIDE, code_levels
from asbc_stream.codec.entropy.model import BENDS, TRACK, TRACK_STEP, TURN, TURN_STEP, TURNS
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats, kernel

MOST_DEVIATION = 0.2  # from the nominal frequency, either way
FIRST_TURN_STEP, FIRST_BEND_STEP = -44, -24  # about right for a bound of 0.3%
STEERING_CYCLES = 8  # a shorter span says too little about the frequency to change it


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


@lru_cache(maxsize=128)
def envelope_basis(cycles: int) -> np.ndarray:
    """Orthonormal rows over a span's cycles: 1, t and t², then cosines of rising order."""
    time = (np.arange(cycles) + 0.5) / cycles
    order = np.arange(cycles)[:, None]
    shapes = np.where(
        order < 3, (1 - 2 * time) ** np.minimum(order, 2), np.cos(np.pi * order * time)
    )
    rows, triangle = np.linalg.qr(shapes.T)
    return np.ascontiguousarray((rows * np.sign(np.diag(triangle))).T)


@kernel
def _lay_out(phase: float, speed: float, bend: Floats, phases: Phases) -> None:
    """Each cycle passes through its bent phase, with the slope that its neighbours give."""
    cycles, cycle = len(bend), phases.cycle
    for j in range(cycles):
        before, after = max(j - 1, 0), min(j + 1, cycles - 1)
        slope = (bend[after] - bend[before]) / (max(after - before, 1) * cycle)
        phases.speed[j] = speed + slope
        phases.start[j] = phase + speed * j * cycle + bend[j] - slope * (cycle - 1) / 2


class Track:
    """The track's state between spans: `phase` at the next sample, `speed` in radians a sample."""

    def __init__(self, cycle: int, samples_per_cycle: float) -> None:
        self.cycle, self.samples_per_cycle = cycle, samples_per_cycle
        self.nominal = self.speed = 2 * math.pi / samples_per_cycle
        self.phase = 0.0
        self.turn_step, self.bend_step = FIRST_TURN_STEP, FIRST_BEND_STEP
        self._turned = self._bent = 2  # neither yes nor no: a key frame

    def limited(self, speed: float) -> float:
        return min(
            max(speed, self.nominal * (1 - MOST_DEVIATION)), self.nominal * (1 + MOST_DEVIATION)
        )

    def code(self, coder: Coder, length: int, steering: Steering) -> Phases:
        """Code the steering of a span of `length` samples, and move on to the span's end."""
        cycles = max(1, length // self.cycle)
        size = cycles.bit_length()
        self._turned = code_flag(coder, TURNS, self._turned, size, steering.turn != 0)
        if self._turned:
            self.turn_step = code_step(coder, TURN_STEP, 0, 0, self.turn_step, steering.turn_step)
            turn = code_number(coder, TURN, size, 0, steering.turn)
            self.speed = self.limited(self.speed + turn * step_size(self.turn_step) / self.cycle)
        bend, bent = np.zeros(cycles), self._bent
        self._bent = code_flag(coder, BENDS, bent, size, steering.bend is not None)
        if self._bent:
            self.bend_step = code_step(
                coder, TRACK_STEP, bent, 0, self.bend_step, steering.bend_step
            )
            levels = np.zeros(cycles, np.int64) if steering.bend is None else steering.bend
            code_levels(coder, TRACK, levels, NO_GUIDE, 0)
            bend = levels @ envelope_basis(cycles) * step_size(self.bend_step)
        phases = Phases(np.empty(cycles), np.empty(cycles), min(length, self.cycle))
        _lay_out(self.phase, self.speed, bend, phases)
        self.phase = float(phases.start[-1] + phases.speed[-1] * phases.cycle) % (2 * math.pi)
        if self._bent and cycles >= STEERING_CYCLES:
            recent = cycles // 4
            self.speed = self.limited(
                self.speed + (bend[-1] - bend[-1 - recent]) / (recent * self.cycle)
            )
        return phases
