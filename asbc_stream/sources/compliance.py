"""The test signals of IEEE C37.118.1, without noise, as phasors and as waveforms."""

import math
from dataclasses import dataclass
from typing import Any

from asbc_stream.block import Block
from asbc_stream.sources.settings import Disturbance, SimulatedPmuSettings, SimulatorSettings
from asbc_stream.sources.simulator import SimulatedPmu, Simulator


@dataclass(frozen=True)
class StandardSignal:
    """A balanced three-phase signal, with the channels of the simulators."""

    events: tuple[Disturbance, ...]

    def phasors(self, rate: float, seconds: float, line_frequency: float = 50) -> Block:
        """The true phasors, frequency and ROCOF, at `rate` frames a second."""
        settings = SimulatedPmuSettings(**self._pure(rate, line_frequency))
        return SimulatedPmu(settings).block(0, round(seconds * rate))

    def waveform(self, rate: float, seconds: float, line_frequency: float = 50) -> Block:
        """√2 Re(X exp(j2πf₀t)) of those phasors X, at `rate` samples a second."""
        pure = self._pure(rate, line_frequency)
        settings = SimulatorSettings(harmonics=0, dtype="float64", **pure)
        return Simulator(settings).block(0, round(seconds * rate))

    def _pure(self, rate: float, line_frequency: float) -> dict[str, Any]:
        quiet = {"drift": 0, "noise": 0}
        return {"rate": rate, "line_frequency": line_frequency, "events": self.events, **quiet}


def off_nominal(offset_hz: float) -> StandardSignal:
    """A steady frequency, `offset_hz` from nominal."""
    return ramp(0.0, offset_hz)


def modulation(hz: float, amplitude: float = 0.0, phase: float = 0.0) -> StandardSignal:
    """X = (1 + amplitude · cos ωt) ∠ phase · cos(ωt − π). The standard uses 0.1 and 0.1 rad."""
    events = (
        Disturbance("am", 0, math.inf, amplitude, hz),
        Disturbance("fm", 0, math.inf, phase, hz),
    )
    return StandardSignal(tuple(event for event in events if event.size))


def ramp(hz_per_second: float, from_offset_hz: float = 0.0) -> StandardSignal:
    """X = 1 ∠ 2πΔf·t + πR·t². The standard uses ±1 Hz/s, over ±5 Hz."""
    return StandardSignal((Disturbance("chirp", 0, math.inf, hz_per_second, from_offset_hz),))


def magnitude_step(fraction: float, at: float = 1.0) -> StandardSignal:
    """The standard uses ±0.1."""
    return StandardSignal(
        (Disturbance("swell" if fraction > 0 else "sag", at, math.inf, abs(fraction)),)
    )


def phase_step(degrees: float, at: float = 1.0) -> StandardSignal:
    """The standard uses ±10°."""
    return StandardSignal((Disturbance("phase_jump", at, math.inf, degrees),))


STANDARD_SIGNALS = {
    "5 Hz low": off_nominal(-5),
    "5 Hz high": off_nominal(5),
    "amplitude modulation at 0.1 Hz": modulation(0.1, amplitude=0.1),
    "amplitude modulation at 5 Hz": modulation(5, amplitude=0.1),
    "phase modulation at 0.1 Hz": modulation(0.1, phase=0.1),
    "phase modulation at 5 Hz": modulation(5, phase=0.1),
    "ramp up": ramp(1, -5),
    "ramp down": ramp(-1, 5),
    "magnitude step up": magnitude_step(0.1),
    "magnitude step down": magnitude_step(-0.1),
    "phase step up": phase_step(10),
    "phase step down": phase_step(-10),
}
