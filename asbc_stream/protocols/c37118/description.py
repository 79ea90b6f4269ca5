"""What a configuration says of its PMUs beside their channels, to and from an Origin."""

import math
from typing import Literal

from asbc_stream.channel import Channel
from asbc_stream.origin import Origin, Pmu
from asbc_stream.protocols.c37118.configuration import Configuration, Measuring
from asbc_stream.protocols.c37118.data import STAT

Performance = Literal["P", "M"]
_CLASSES: dict[bytes, Performance] = {b"P": "P", b"M": "M"}
_LARGEST_FLOAT32 = 3.4e38


def origin_of(
    configuration: Configuration, channels: tuple[Channel, ...], performance: Performance | None
) -> Origin:
    """`performance` stands in where the configuration names no class."""
    pmus, column = {}, 0
    for station in configuration.stations:
        said = station.measuring
        phasors = zip(channels[column + 1 :], station.phasors, strict=False)
        latitude, longitude, elevation = (v if math.isfinite(v) else None for v in said[:3])
        pmus[channels[column].name.removesuffix(STAT)] = Pmu(
            station.idcode,
            _CLASSES.get(said.performance.upper(), performance),
            50 if station.nominal_hz == 50 else 60,
            *(latitude, longitude, elevation, said.window_us, said.group_delay_us),
            {channel.name: phasor.modified for channel, phasor in phasors if phasor.modified},
        )
        column += station.channels
    first, *others = configuration.stations
    return Origin(station="" if others else first.name, pmus=pmus)


def measuring_of(pmu: Pmu) -> Measuring:
    """CFG-3 must name a class. M, the slower, promises a protection scheme the least."""
    latitude, longitude, elevation = (
        value if value is not None and abs(value) < _LARGEST_FLOAT32 else math.inf
        for value in (pmu.latitude, pmu.longitude, pmu.elevation)
    )
    performance = (pmu.performance or "M").encode()
    return Measuring(latitude, longitude, elevation, performance, pmu.window_us, pmu.group_delay_us)
