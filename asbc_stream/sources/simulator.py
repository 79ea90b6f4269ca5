"""Seeded simulators of a waveform sensor and of a PMU.

Samples are made in fixed chunks, each from the seed and its own number, so any range comes out the
same however and whenever it is asked for.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel, ChannelKind
from asbc_stream.errors import SettingsError
from asbc_stream.sources.grid import ANGLES, TURN, Grid, State
from asbc_stream.sources.settings import GridSettings, SimulatedPmuSettings, SimulatorSettings
from asbc_stream.sources.timetable import Episode
from asbc_stream.timebase import duration_ns, samples_in

CHUNK = 2048  # samples; about a millisecond's work
_NOISE, _SPECTRUM = 2, 3  # these uses' streams of random numbers

# Order: (voltage, current) as fractions of the fundamental, on a feeder with rectifier loads.
SPECTRUM = {
    3: (0.006, 0.04),
    5: (0.02, 0.08),
    7: (0.012, 0.05),
    9: (0.002, 0.008),
    11: (0.005, 0.02),
    13: (0.003, 0.012),
}
FULL_SCALE = np.repeat([2.0, 20.0], 3)  # of the int16 ADC, in normal peaks: room for a fault

# A PMU's noise on frequency and ROCOF, for each unit of relative noise on its phasors.
FREQUENCY_NOISE_HZ = 2.0
ROCOF_NOISE_HZ_PER_S = 40.0
# STAT during an event: the trigger bit, and the reason as IEEE C37.118.2 numbers it.
TRIGGERED = 0x0800
TRIGGER_SECONDS = 1.0  # at most, as a lasting change is soon the new normal
TRIGGER_REASONS = {"sag": 1, "fault": 1, "swell": 2, "phase_jump": 3, "fm": 4, "chirp": 5}


def _three_phases(kind: ChannelKind, units: tuple[str, str]) -> tuple[Channel, ...]:
    return tuple(
        Channel(quantity + phase, unit, kind, phase=phase)
        for quantity, unit in zip("VI", units, strict=True)
        for phase in "ABC"
    )


class Simulation(ABC):
    """Random access to a simulated signal. Sample 0 is at `settings.start_ns`, or at 0."""

    channels: tuple[Channel, ...]
    line_frequency: float

    def __init__(self, settings: GridSettings) -> None:
        self.rate, self.start_ns = settings.rate, settings.start_ns or 0
        self._settings, self._grid = settings, Grid(settings)
        self._rms = np.repeat([settings.voltage, settings.current], 3)
        self._latest: tuple[int, np.ndarray] | None = None

    def block(self, first: int, count: int) -> Block:
        """`count` samples, from the one numbered `first`."""
        if first < 0 or count < 0:
            raise SettingsError(f"there are no {count} samples from sample {first}")
        numbers = range(first // CHUNK, (first + max(count, 1) - 1) // CHUNK + 1)
        samples = np.concatenate([self._chunk(number) for number in numbers])
        start_ns = self.start_ns + duration_ns(first, self.rate)
        samples = samples[first % CHUNK :][:count]
        return Block(samples, start_ns, self.rate, self.channels, self.line_frequency)

    def original_of(self, block: Block) -> Block:
        """The source's samples at the times of `block`, to measure its error against."""
        return self.block(samples_in(block.start_ns - self.start_ns, self.rate), len(block))

    def blocks(self, first: int = 0) -> Iterator[Block]:
        """The signal from sample `first` to its end, if it has one, without pacing."""
        seconds = self._settings.seconds
        end = math.inf if seconds is None else round(seconds * self.rate)
        for start in itertools.count(first, CHUNK):
            if start >= end:
                return
            yield self.block(start, int(min(CHUNK, end - start)))

    def episodes(self, start: float, end: float) -> list[Episode]:
        """The events that touch a span, in seconds from sample 0."""
        return self._grid.timetable.between(start, end)

    def _chunk(self, number: int) -> np.ndarray:
        if self._latest is None or self._latest[0] != number:
            t = np.arange(number * CHUNK, (number + 1) * CHUNK) / self.rate
            random = np.random.default_rng([self._settings.seed, _NOISE, number])
            self._latest = number, self._observe(t, self._grid.state(t), random)
        return self._latest[1]

    @abstractmethod
    def _observe(self, t: np.ndarray, state: State, random: np.random.Generator) -> np.ndarray: ...


class Simulator(Simulation):
    """The waveforms VA, VB, VC, IA, IB and IC."""

    def __init__(self, settings: SimulatorSettings) -> None:
        super().__init__(settings)
        self.line_frequency, self._dtype = settings.line_frequency, np.dtype(settings.dtype)
        units = ("counts", "counts") if settings.dtype == "int16" else ("V", "A")
        self.channels = _three_phases("analog", units)
        random = np.random.default_rng([settings.seed, _SPECTRUM])
        self._harmonics = {}
        for order, levels in SPECTRUM.items():
            sizes = settings.harmonics * np.repeat(levels, 3) * random.uniform(0.85, 1.15, 6)
            angles = order * ANGLES + np.repeat(random.uniform(0, TURN, 2), 3)
            if settings.harmonics and order * self.line_frequency < self.rate / 2:
                self._harmonics[order] = sizes * np.exp(1j * angles)

    def _observe(self, t: np.ndarray, state: State, random: np.random.Generator) -> np.ndarray:
        carrier = np.exp(1j * (TURN * (self.line_frequency * t % 1) + state.angle))[:, None]
        wave = (state.gain * carrier * np.exp(1j * ANGLES)).real + state.transient
        distortion = sum(carrier**order * phasors for order, phasors in self._harmonics.items())
        # The load makes the harmonics, so they follow its voltage and not the fault current.
        wave += np.real(distortion) * np.tile(np.abs(state.gain[:, :3]), 2)
        wave += random.standard_normal(wave.shape) * (self._settings.noise / math.sqrt(2))
        if self._dtype.kind == "i":
            top = np.iinfo(self._dtype).max
            return np.rint(np.clip(wave / FULL_SCALE, -1, 1) * top).astype(self._dtype)
        return (wave * (math.sqrt(2) * self._rms)).astype(self._dtype)


class SimulatedPmu(Simulation):
    """An ideal PMU, plus noise: STAT, the six RMS phasors, FREQ and ROCOF."""

    def __init__(self, settings: SimulatedPmuSettings) -> None:
        super().__init__(settings)
        self.line_frequency = 0.0
        self.channels = (
            Channel("STAT", kind="status"),
            *_three_phases("phasor", ("V", "A")),
            Channel("FREQ", "Hz", "frequency"),
            Channel("ROCOF", "Hz/s", "rocof"),
        )

    def _observe(self, t: np.ndarray, state: State, random: np.random.Generator) -> np.ndarray:
        noise = random.standard_normal((len(t), 14)) * self._settings.noise
        phasors = state.gain * np.exp(1j * (state.angle[:, None] + ANGLES))
        phasors += (noise[:, :6] + 1j * noise[:, 6:12]) / math.sqrt(2)
        status = np.zeros(len(t))
        for episode in self.episodes(t[0], t[-1]):
            if episode.kind in TRIGGER_REASONS:
                end = episode.at + min(episode.duration, TRIGGER_SECONDS)
                during = (t >= episode.at) & (t < end)
                status[during] = TRIGGERED | TRIGGER_REASONS[episode.kind]
        frequency = self._settings.line_frequency + state.deviation_hz
        return np.column_stack(
            [
                status,
                phasors * self._rms,
                frequency + FREQUENCY_NOISE_HZ * noise[:, 12],
                state.rocof + ROCOF_NOISE_HZ_PER_S * noise[:, 13],
            ]
        )


def simulate(settings: SimulatorSettings | SimulatedPmuSettings) -> Simulation:
    """The simulator that the settings describe."""
    if isinstance(settings, SimulatorSettings):
        return Simulator(settings)
    return SimulatedPmu(settings)
