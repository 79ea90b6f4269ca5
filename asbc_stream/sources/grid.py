"""The simulated grid as a function of time alone: what a waveform sensor and a PMU both observe.

Columns are VA, VB, VC, IA, IB, IC, in per unit of the normal peak. Column c of the waveform is

    Re(gain[c] · exp(j(2π f₀ t + angle + ANGLES[c]))) + harmonics + transient[c]
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.sources.settings import GridSettings
from asbc_stream.sources.timetable import Episode, Timetable

TURN = 2 * math.pi
PHASE_ANGLES = np.array([0, -TURN / 3, TURN / 3])
LOAD_ANGLE = math.acos(0.95)
ANGLES = np.concatenate([PHASE_ANGLES, PHASE_ANGLES - LOAD_ANGLE])

# From inter-area oscillation to the slow work of frequency control, with the slow ones strongest.
DRIFT_PERIODS = np.array([3.0, 11.0, 37.0, 130.0, 470.0])
DRIFT_WEIGHTS = np.array([0.03, 0.15, 0.45, 0.6, 0.64])
_DRIFT = 0  # this use's stream of random numbers

FAULT_CURRENT = 10.0  # per unit, when the whole voltage is lost
FAULT_ANGLE = math.radians(85)
FAULT_X_OVER_R = math.tan(FAULT_ANGLE)
FAULT_VOLTAGE_SHIFT = math.radians(-15)
HEALTHY_PHASE_RISE = 0.1
RINGING_SECONDS = 0.004
ARC_SECONDS = 0.0003  # what is left of the DC offset dies this fast once the breaker opens


class State(NamedTuple):
    """The grid at n instants. `gain` and `transient` are (n, 6), the others (n,)."""

    angle: np.ndarray
    deviation_hz: np.ndarray
    rocof: np.ndarray
    gain: np.ndarray
    transient: np.ndarray


class Grid:
    def __init__(self, settings: GridSettings) -> None:
        self.timetable = Timetable(settings)
        self._line_hz, self._nyquist_hz = settings.line_frequency, settings.rate / 2
        random = np.random.default_rng([settings.seed, _DRIFT])
        count = len(DRIFT_PERIODS)
        self._drift_rates = TURN / (DRIFT_PERIODS * random.uniform(0.7, 1.4, count))
        self._drift_starts = random.uniform(0, TURN, count)
        self._drift_hz = settings.drift * math.sqrt(2) * DRIFT_WEIGHTS

    def state(self, t: np.ndarray) -> State:
        """The grid at rising times `t`, in seconds from sample 0."""
        shape = (len(t), len(ANGLES))
        state = State(*self._drift(t), np.ones(shape, complex), np.zeros(shape))
        for episode in self.timetable.between(t[0], t[-1]):
            first, last = np.searchsorted(t, [episode.at, episode.at + episode.duration])
            if episode.kind == "fault":
                self._fault(episode, t[first:] - episode.at, _rows(state, slice(first, None)))
            else:
                rows = slice(first, last)
                self._disturb(episode, t[rows] - episode.at, _rows(state, rows))
        return state

    def _drift(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Angle, deviation and ROCOF of Δf = Σ aᵢ cos(ωᵢt + φᵢ)."""
        argument = self._drift_rates[:, None] * t + self._drift_starts[:, None]
        sine, hz, rates = np.sin(argument), self._drift_hz[:, None], self._drift_rates[:, None]
        return (
            (TURN * hz / rates * sine).sum(axis=0),
            (hz * np.cos(argument)).sum(axis=0),
            (-hz * rates * sine).sum(axis=0),
        )

    def _disturb(self, episode: Episode, t: np.ndarray, state: State) -> None:
        """The modulations and the ramp are in the forms of IEEE C37.118.1."""
        size, omega = episode.size, TURN * episode.frequency
        columns = np.tile(_struck(episode), 2)
        match episode.kind:
            case "am":
                state.gain[:, columns] *= (1 + size * np.cos(omega * t))[:, None]
            case "fm":
                state.angle[:] += size * np.cos(omega * t - math.pi)
                state.deviation_hz[:] -= size * omega / TURN * np.sin(omega * t - math.pi)
                state.rocof[:] -= size * omega**2 / TURN * np.cos(omega * t - math.pi)
            case "chirp":
                state.angle[:] += omega * t + math.pi * size * t**2
                state.deviation_hz[:] += episode.frequency + size * t
                state.rocof[:] += size
            case "interharmonic" if episode.frequency < self._nyquist_hz:
                state.transient[:, columns] += size * np.cos(omega * t[:, None] + ANGLES[columns])
            case "sag":
                state.gain[:, columns] *= 1 - size
            case "swell":
                state.gain[:, columns] *= 1 + size
            case "phase_jump":
                state.gain[:, columns] *= np.exp(1j * math.radians(size))

    def _fault(self, episode: Episode, t: np.ndarray, state: State) -> None:
        """A short circuit behind an R-L line, which each pole clears at a zero of its current."""
        omega, size = TURN * self._line_hz, episode.size
        onset = omega * episode.at + self._drift(np.array([episode.at]))[0][0]
        retained = (1 - size) * np.exp(1j * FAULT_VOLTAGE_SHIFT * size)
        for phase, struck in enumerate(_struck(episode)):
            if not struck:
                state.gain[t < episode.duration, phase] *= 1 + HEALTHY_PHASE_RISE * size
                continue
            voltage_angle = onset + PHASE_ANGLES[phase]
            current_angle = voltage_angle - FAULT_ANGLE
            cleared = episode.duration
            if math.isfinite(cleared):
                cleared += (math.pi / 2 - current_angle - omega * cleared) % math.pi / omega
            during, peak = t < cleared, FAULT_CURRENT * size
            state.gain[during, phase] *= retained
            state.gain[during, 3 + phase] += peak * np.exp(1j * (LOAD_ANGLE - FAULT_ANGLE))
            # Neither a line's current nor its voltage can jump: each step leaves a transient.
            decay = omega * t / FAULT_X_OVER_R + np.maximum(t - cleared, 0) / ARC_SECONDS
            state.transient[:, 3 + phase] -= peak * math.cos(current_angle) * np.exp(-decay)
            for moment, sign in ((0.0, 1), (cleared, -1)):
                if math.isfinite(moment) and episode.frequency < self._nyquist_hz:
                    step = (1 - retained) * np.exp(1j * (voltage_angle + omega * moment))
                    since = t[t >= moment] - moment
                    ring = np.cos(TURN * episode.frequency * since)
                    ring *= np.exp(-since / RINGING_SECONDS)
                    state.transient[t >= moment, phase] += sign * step.real * ring


def _struck(episode: Episode) -> np.ndarray:
    return np.array([phase in episode.phases for phase in "ABC"])


def _rows(state: State, rows: slice) -> State:
    return State(*(part[rows] for part in state))
