"""Where a sensor's samples come from: simulators, recordings and live inputs."""

import dataclasses
import time
from collections.abc import Iterator

from msgspec.structs import replace

from asbc_stream.block import Block
from asbc_stream.sources.pacing import PacedSource, latest_sample, present_ns
from asbc_stream.sources.settings import (
    C37118Settings,
    ChannelSettings,
    Disturbance,
    ReplaySettings,
    SampledValuesSettings,
    SimulatedPmuSettings,
    SimulatorSettings,
    SourceSettings,
    StdinSettings,
)
from asbc_stream.sources.simulator import SimulatedPmu, Simulation, Simulator, simulate
from asbc_stream.sources.source import Source
from asbc_stream.sources.stdin import StdinSource

__all__ = [
    "C37118Settings",
    "ChannelSettings",
    "Disturbance",
    "Event",
    "ReplaySettings",
    "SampledValuesSettings",
    "SimulatedPmu",
    "SimulatedPmuSettings",
    "Simulation",
    "Simulator",
    "SimulatorSettings",
    "Source",
    "SourceSettings",
    "StdinSettings",
    "open_source",
    "simulate",
]

Event = Disturbance  # its name in release 1.0

# A sample waits up to a tick for the others in its piece, on top of the codec's latency.
TICKS_PER_LATENCY = 4
LONGEST_TICK = 0.02


def open_source(
    settings: SourceSettings, latency: float = 1.0, longest_tick: float = LONGEST_TICK
) -> Source:
    """Open a source whose pieces are small beside `latency`. Its clock starts with iteration."""
    tick = min(latency / TICKS_PER_LATENCY, longest_tick)
    match settings:
        case SimulatorSettings() | SimulatedPmuSettings():
            live = settings.speed == 1
            movable = live and settings.start_ns is None
            return PacedSource(_simulated(settings), tick, settings.speed, live, movable)
        case StdinSettings():
            return StdinSource(settings, tick)
        case ReplaySettings():
            from asbc_stream.sources.replay import open_replay

            return open_replay(settings, tick)
        case C37118Settings():
            from asbc_stream.sources.pmu import PmuSource

            return PmuSource(settings, tick)
        case SampledValuesSettings():
            from asbc_stream.sources.merging_unit import MergingUnitSource

            return MergingUnitSource(settings, tick)


def _simulated(settings: SimulatorSettings | SimulatedPmuSettings) -> Iterator[Block]:
    first = 0
    if settings.start_ns is None:
        settings = replace(settings, start_ns=present_ns(settings.rate))
    elif settings.speed == 1:
        first = max(0, latest_sample(time.time_ns() - settings.start_ns, settings.rate))
    for block in simulate(settings).blocks(first):
        yield dataclasses.replace(block, time_quality="host") if settings.speed == 1 else block
