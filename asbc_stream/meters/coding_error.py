"""Whether samples were coded too loosely for the readings that are taken from them."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.meters.circuits import CircuitSettings, find_circuits


class Need(NamedTuple):
    """The loosest `nmse` that keeps some readings. docs/evaluation.md measures the first two."""

    nmse: float
    readings: str


NEEDS = {
    "phasors": Need(-70, "frequency and ROCOF"),
    "quality": Need(-66.9, "harmonics and flicker"),
    "events": Need(-50, "small transients and oscillations"),  # the least that a trigger looks for
}


class CodingError:
    """The worst bound of the voltages in some blocks, against each one's greatest RMS."""

    def __init__(self, circuits: tuple[CircuitSettings, ...] = ()) -> None:
        self._circuits = circuits
        self._fraction = 0.0
        self._errors: dict[str, float] = defaultdict(float)
        self._levels: dict[str, float] = defaultdict(float)

    def add(self, block: Block) -> None:
        if not block.bounds or block.samples.dtype.kind == "c":
            return
        for column in find_circuits(block.channels, self._circuits).reference:
            bound, name = block.bounds[column], block.channels[column].name
            values = block.samples[:, column].astype(float)
            if bound.kind == "nmse":
                self._fraction = max(self._fraction, 10 ** (bound.value / 20))
            elif bound.kind == "tve":
                self._fraction = max(self._fraction, bound.value)
            elif len(known := values[np.isfinite(values)]):
                self._errors[name] = max(self._errors[name], bound.value)
                self._levels[name] = max(self._levels[name], float(known.std()))

    def warning(self, need: Need) -> str | None:
        shares = [self._errors[name] / level for name, level in self._levels.items() if level]
        worst = max([self._fraction, *shares])
        if worst <= 1.001 * 10 ** (need.nmse / 20):
            return None
        return (
            f"these samples were coded to within {100 * worst:.2g}% "
            f"({20 * math.log10(worst):.0f} dB), too loosely for {need.readings}, which need "
            f"{need.nmse:.0f} dB; measure the original, or on the sensor"
        )
