"""The encoder's view of the grid's phase, and how it steers the track after it."""

import math

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.waveform.bases import SMOOTH, envelope_basis
from asbc_stream.codec.waveform.envelope_fit import Problem, fit_levels
from asbc_stream.codec.waveform.filterbank import Filterbank
from asbc_stream.codec.waveform.track import (
    STEERING_CYCLES,
    Phases,
    Steering,
    Track,
)

PHASE_SHARE = 0.62  # of the tolerance, in RMS, that the track may use up
JITTER_SHARE = 1.5  # the track does not chase noise of this many times its kinks
CARE_BITS = 3  # see Problem.care
HORIZON_CYCLES = 20  # a frequency is made good enough to last this long
EVENT_KINK = 12  # times the usual
REMEMBERED = 12  # cycles, for the frequency when spans are short
RETUNE = 0.005  # measure again if the frequency proves to be this far from the one assumed


def _median(values: np.ndarray) -> np.ndarray:
    return np.sort(values)[..., values.shape[-1] // 2]


class Tracker:
    """Measures each channel's fundamental at the start of each cycle, through a two-cycle triangle.

    It outlives key frames: the decoder forgets the frequency there, but the encoder need not.
    """

    def __init__(self, channels: int, cycle: int, samples_per_cycle: float) -> None:
        taps = math.sqrt(2) * (cycle - np.abs(np.arange(2 * cycle) - cycle)) / cycle**2
        self._banks = [Filterbank(taps, cycle, 1, 1) for _ in range(channels)]
        self._cycle = cycle
        self._speed = 2 * math.pi / samples_per_cycle
        self._phasors = np.zeros((channels, 0), complex)

    def restart(self) -> None:
        """The next samples do not start where the last whole cycle ended."""
        self._phasors = self._phasors[:, :0]
        for bank in self._banks:
            bank.restart()

    def steer(
        self, waves: list[np.ndarray], tolerances: np.ndarray, held: list[np.ndarray], track: Track
    ) -> Steering:
        """The steering for a span of whole cycles. A channel with no say has infinite tolerance."""
        cycles = len(waves[0]) // self._cycle
        earlier = self._phasors[:, max(0, self._phasors.shape[1] + cycles - REMEMBERED) :]
        for _ in range(3):
            assumed = self._speed
            self._phasors = np.concatenate([earlier, self._measure(waves)], axis=1)
            leader = self._follow_leader(tolerances, track)
            if abs(self._speed / assumed - 1) < RETUNE:
                break
        for bank, wave in zip(self._banks, waves, strict=True):
            bank.skip(wave)
        if leader is None:
            return Steering()
        return _steering(
            self._phasors[leader], float(tolerances[leader]), held[leader], cycles, track
        )

    def _measure(self, waves: list[np.ndarray]) -> np.ndarray:
        cycle, speed = self._cycle, self._speed
        count = self._banks[0].outputs_for(len(waves[0]))
        phases = Phases(np.full(count, -speed * cycle), np.full(count, speed), cycle)
        seen = np.array(
            [bank.peek(wave, phases)[:, 0] for bank, wave in zip(self._banks, waves, strict=True)]
        )
        # Off nominal, the triangle lets through this much of the negative frequency.
        image = (math.sin(speed * cycle) / (cycle * math.sin(speed))) ** 2
        return (seen - image * seen.conj()) / (1 - image * image)

    def _follow_leader(self, tolerances: np.ndarray, track: Track) -> int | None:
        """The channel whose phase is steadiest and matters most. Takes on its frequency."""
        if self._phasors.shape[1] < 2:
            return None
        sizes = _median(np.abs(self._phasors))
        slips = _slips(self._phasors, self._speed * self._cycle)
        jitter = _median(np.abs(np.diff(slips))) if slips.shape[1] > 1 else 0.0
        merit = sizes / (tolerances + 2 * sizes * jitter)
        leader = int(np.argmax(merit))
        if not merit[leader] > 1.5:
            return None
        self._speed = track.limited(self._speed + float(_median(slips[leader])) / self._cycle)
        return leader


def _slips(phasors: np.ndarray, advance: float) -> np.ndarray:
    """How much further than `advance` the phase went in each cycle."""
    return np.angle(
        phasors[..., 1:] * phasors[..., :-1].conj() * complex(math.cos(advance), -math.sin(advance))
    )


def _steering(
    phasors: np.ndarray, tolerance: float, held: np.ndarray, cycles: int, track: Track
) -> Steering:
    sizes = np.abs(phasors)
    size = float(_median(sizes))
    # A phase error moves harmonic k by k times as much.
    tolerance /= max(size, float(np.linalg.norm(held * np.arange(len(held)))))
    slips = _slips(phasors, track.speed * track.cycle)
    kinks = np.abs(np.diff(slips)) if len(slips) > 1 else np.zeros(1)
    jitter = float(_median(kinks))
    calm = kinks.max() < max(EVENT_KINK * jitter, 4 * tolerance) and sizes.min() > 0.5 * size

    steering, slip = Steering(), 0.0
    if cycles < STEERING_CYCLES or not calm:
        slip = float(_median(slips))
        doubt = 2 * float(_median(np.abs(slips - slip))) / math.sqrt(len(slips))
        fine = tolerance / max(cycles, HORIZON_CYCLES)
        step = _sticky_step(fine, track.turn_step)
        turn = round(slip / step_size(step)) if abs(slip) > max(fine, doubt) else 0
        steering, slip = Steering(turn, step), turn * step_size(step)
    if not calm or cycles < 3:
        return steering

    # Phases at the starts of the span's cycles, against the track as it would run unbent.
    starts = np.concatenate([[0.0], np.cumsum(slips - slip)])
    first = len(starts) - cycles  # −1 if nothing came before the span
    lag = np.angle(phasors[-1] * held[1].conjugate()) - track.phase
    lag -= (track.speed * track.cycle + slip) * (cycles - 1)
    middles = _at_middles(starts, first)
    middles += lag - starts[-1]
    if abs(held[1]) > 0.5 * size:
        middles -= 2 * math.pi * round(middles[0] / (2 * math.pi))
    else:
        middles -= middles.mean()  # the envelope has yet to be sent, and carries the phase itself
    basis = envelope_basis(SMOOTH, cycles)[: cycles if cycles >= STEERING_CYCLES else 1]
    budget = max(PHASE_SHARE * tolerance, JITTER_SHARE * jitter) ** 2
    care = np.zeros(cycles)
    care[-1] = CARE_BITS
    problem = Problem(
        middles[None],
        (basis @ middles)[None],
        basis,
        np.zeros(cycles),
        np.full(cycles, budget),
        care,
    )
    fit = fit_levels(problem, track.bend_step)
    if not fit.levels.any():
        return steering
    bend = np.zeros(cycles, np.int64)
    bend[: len(basis)] = fit.levels[0]
    return steering._replace(bend=bend, bend_step=fit.step)


def _at_middles(starts: np.ndarray, first: int) -> np.ndarray:
    """Each cycle's mean phase from the phases at cycle starts, undoing the triangle's smoothing."""
    slope_in, slope_out = starts[1] - starts[0], starts[-1] - starts[-2]
    before, after = (
        starts[0] - slope_in * np.array([2, 1]),
        starts[-1] + slope_out * np.array([1, 2]),
    )
    padded = np.concatenate([before, starts, after])
    return np.convolve(padded, np.array([-1, 7, 7, -1]) / 12, "valid")[first + 1 :]


def _sticky_step(size: float, last: int) -> int:
    step = round(4 * math.log2(size))
    return last if abs(step - last) <= 3 else step
