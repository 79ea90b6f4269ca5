"""The paper's experiments: their signals, and every method's errors on them.

The paper's own recordings are not public. A field voltage and a PMU's frequency stand in for them.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asbc_stream.block import Block
from asbc_stream.errors import FileError
from asbc_stream.evaluation import measures
from asbc_stream.evaluation.curves import Measure, Scores, score
from asbc_stream.evaluation.excerpt import joined, single_channel
from asbc_stream.evaluation.methods import ASBC_3_HZ, FOR_BASEBAND, FOR_WAVEFORMS, Sweep
from asbc_stream.files import read
from asbc_stream.sources import Disturbance, SimulatedPmuSettings, SimulatorSettings, compliance
from asbc_stream.sources.settings import EventKind
from asbc_stream.sources.simulator import SimulatedPmu, Simulator

NMSE, PEAK, TVE, FE = "NMSE (dB)", "largest error", "largest TVE", "largest FE (Hz)"
MEASURES: dict[str, Measure] = {
    NMSE: measures.relative_rmse,
    PEAK: measures.max_error,
    TVE: measures.max_tve,
    FE: measures.max_error,
}

# A stream has no ends, so no method is judged where the published filters run in and out.
MARGIN = 0.1
RAW_BITS = 16  # the paper's R_Q, for a sample or for each part of a phasor
EVENT_RATE_HZ, EVENT_SECONDS, SEEDS = 5400, 40, 5
EVENT_RATIOS = (54, 90, 180, 270, 540, 1350)
VOLTAGE_FILE, VOLTAGE_SECONDS = "waveform/openpmu_2ch_12800hz_63s.flac", 30
VOLTAGE_RATIOS = (40, 66.7, 100, 200, 400)
PMU_RATE_HZ, PHASOR_SECONDS, FREQUENCY_SECONDS = 1440, 10, 30
MODULATIONS_HZ = (0.1, 0.5, 1.1, 1.9, 3.3, 4.2, 5.0)  # whole hertz alone would flatter the FFT
PHASOR_RATIOS = (3, 6, 12, 30, 45, 60, 90)
FREQUENCY_FILE = "pmu/alsetlab_sample_format_a.csv"
FREQUENCY_RATIOS = (6, 12, 24, 48, 96, 144)


@dataclass(frozen=True)
class Experiment:
    """Several sweeps are repeats with other seeds, or one for each of `modulations_hz`."""

    name: str
    sweeps: list[Sweep]
    measures: tuple[str, ...]
    methods: tuple[str, ...]
    modulations_hz: tuple[float, ...] = ()

    @property
    def ratios(self) -> tuple[float, ...]:
        return self.sweeps[0].ratios


@dataclass(frozen=True)
class Result:
    """Errors come in decibels, shaped (sweeps, ratios), and are NaN at a ratio out of reach."""

    experiment: Experiment
    scores: dict[str, list[Scores]]

    def counted(self, method: str, ratios: np.ndarray | None = None) -> np.ndarray:
        """At equal bits, by the experiment's first measure."""
        at = self.experiment.ratios if ratios is None else ratios
        curves = [scores.counted(self.experiment.measures[0]) for scores in self.scores[method]]
        return measures.decibels(np.array([curve.error_at(at) for curve in curves]))

    def nominal(self, method: str, *ratios: float, measure: str = "") -> np.ndarray:
        """At ratios as the paper counts them."""
        curves = [s.nominal(measure or self.experiment.measures[0]) for s in self.scores[method]]
        at = ratios or self.experiment.ratios
        return measures.decibels(np.array([curve.error_at(at) for curve in curves]))


def run(experiment: Experiment, step: Callable[[], object] = lambda: None) -> Result:
    """`step` is called after each method's sweep of each record."""
    chosen = {name: MEASURES[name] for name in experiment.measures}
    scores: dict[str, list[Scores]] = {method: [] for method in experiment.methods}
    for sweep in experiment.sweeps:
        for method in experiment.methods:
            scores[method].append(score(sweep, method, chosen, round(MARGIN * len(sweep.x))))
            step()
    return Result(experiment, scores)


AM, FM, CHIRP = "AM events", "FM events", "chirp events"
VOLTAGE, INTERHARMONICS = "field voltage", "field voltage with interharmonics"
MODULATION, PHASOR = "phasor at 3:1", "phasor modulated at 5 Hz"
SIMULATED_FREQUENCY, FIELD_FREQUENCY = "frequency, 1,440 frames/s", "field frequency, 30 frames/s"


def simulated() -> Iterator[Experiment]:
    """The experiments that need no recording."""
    events: tuple[tuple[str, EventKind, float], ...]
    events = (AM, "am", 0.5), (FM, "fm", 0.5), (CHIRP, "chirp", 1.0)  # with 1/μ, in seconds
    for name, kind, mean_event in events:
        records = itertools.islice(_switching(kind, mean_event), SEEDS)
        sweeps = [Sweep(record, EVENT_RATIOS, RAW_BITS, "rmse") for record in records]
        yield Experiment(name, sweeps, (NMSE, PEAK), FOR_WAVEFORMS)
    sweeps = [Sweep(_modulated(hz), (3,), 2 * RAW_BITS, "tve") for hz in MODULATIONS_HZ]
    yield Experiment(MODULATION, sweeps, (TVE,), FOR_BASEBAND, MODULATIONS_HZ)
    sweep = Sweep(_modulated(5), PHASOR_RATIOS, 2 * RAW_BITS, "tve")
    yield Experiment(PHASOR, [sweep], (TVE,), FOR_BASEBAND)
    sweep = Sweep(_ramping_frequency(), FREQUENCY_RATIOS, RAW_BITS, "max_error")
    yield Experiment(SIMULATED_FREQUENCY, [sweep], (FE,), FOR_BASEBAND)


def recorded(corpus: Path) -> Iterator[Experiment]:
    """The experiments on field recordings."""
    voltage = single_channel(joined(list(read(corpus / VOLTAGE_FILE))), 0, 50)
    voltage = voltage.rows(0, round(VOLTAGE_SECONDS * voltage.rate))
    for name, record in ((VOLTAGE, voltage), (INTERHARMONICS, _with_interharmonics(voltage))):
        sweep = Sweep(record, VOLTAGE_RATIOS, RAW_BITS, "rmse")
        yield Experiment(name, [sweep], (NMSE,), (*FOR_WAVEFORMS, ASBC_3_HZ))
    frequency = _longest_frequency_run(corpus / FREQUENCY_FILE)
    sweep = Sweep(frequency, FREQUENCY_RATIOS, RAW_BITS, "max_error", latency=10)
    yield Experiment(FIELD_FREQUENCY, [sweep], (FE,), FOR_BASEBAND)


def _switching(kind: EventKind, mean_event: float) -> Iterator[Block]:
    """A pure 60 Hz in 16-bit counts, which switches into events at λ = 0.1 a second.

    One record for each seed that puts an event where errors are measured.
    """
    for seed in itertools.count():
        settings = SimulatorSettings(
            rate=EVENT_RATE_HZ, line_frequency=60, seed=seed, harmonics=0, noise=0, drift=0,
            dtype="int16", random_events=(kind,), mean_calm=10, mean_event=mean_event,
        )  # fmt: skip
        simulator = Simulator(settings)
        if simulator.episodes(MARGIN * EVENT_SECONDS, (1 - MARGIN) * EVENT_SECONDS):
            yield single_channel(simulator.block(0, EVENT_SECONDS * EVENT_RATE_HZ), 0, 60)


def _with_interharmonics(voltage: Block) -> Block:
    """Adds what the simulator's interharmonic events add to its own voltage, in proportion."""
    calm, disturbed = (
        Simulator(
            SimulatorSettings(
                rate=voltage.rate, voltage=measures.rms(voltage.samples), random_events=events,
                mean_calm=10, mean_event=0.5,
            )
        ).block(0, len(voltage))
        for events in ((), ("interharmonic",))
    )  # fmt: skip
    added = np.rint(disturbed.samples - calm.samples)[:, :1].astype(voltage.samples.dtype)
    return replace(voltage, samples=voltage.samples + added)


def _modulated(hz: float) -> Block:
    """In counts that fill 16 bits, as in the integer format of IEEE C37.118.2."""
    signal = compliance.modulation(hz, amplitude=0.1, phase=0.1)
    record = _of_kind(signal.phasors(PMU_RATE_HZ, PHASOR_SECONDS, 60), "phasor")
    full_scale = np.iinfo(np.int16).max / np.abs(record.samples).max()
    return replace(record, samples=np.rint(full_scale * record.samples))


def _ramping_frequency() -> Block:
    """A fall of 0.1 Hz in 0.2 s, as short as the paper's event, and a recovery over 5 s."""
    events = Disturbance("chirp", 15, 0.2, -0.5, 0.0), Disturbance("chirp", 15.2, 5, 0.02, -0.1)
    settings = SimulatedPmuSettings(rate=PMU_RATE_HZ, line_frequency=60, events=events)
    return _of_kind(SimulatedPmu(settings).block(0, FREQUENCY_SECONDS * PMU_RATE_HZ), "frequency")


def _longest_frequency_run(path: Path) -> Block:
    runs: list[list[Block]] = []
    for block in read(path):
        if not (runs and block.follows(runs[-1][-1])):
            runs.append([])
        runs[-1].append(block)
    return _of_kind(max(map(joined, runs), key=len), "frequency")


def _of_kind(block: Block, kind: str) -> Block:
    for index, channel in enumerate(block.channels):
        if channel.kind == kind:
            return single_channel(block, index, 0)
    raise FileError(f"the recording has no {kind} channel")
