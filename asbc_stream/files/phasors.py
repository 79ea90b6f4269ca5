"""Phasors as two real columns, for formats that have no complex numbers."""

from typing import Literal, NamedTuple

import numpy as np

from asbc_stream.bounds import LOSSLESS
from asbc_stream.files.writing.staging import Staging

_DIGITS = 12  # more than a recorder prints, and few enough to shed the noise of converting


class Column(NamedTuple):
    """A real column of an output, and which part of which channel it is."""

    name: str
    unit: str
    channel: int
    part: Literal["value", "mag", "ang", "re", "im"] = "value"

    def of(self, samples: np.ndarray) -> np.ndarray:
        values = samples[:, self.channel]
        if self.part in ("mag", "ang"):
            return _to_polar(values)[self.part == "ang"]
        return values.imag if self.part == "im" else values.real


def from_polar(magnitude: np.ndarray, angle: np.ndarray, radians: bool = False) -> np.ndarray:
    return magnitude * np.exp(1j * (angle if radians else np.deg2rad(angle)))


def real_columns(staging: Staging) -> list[Column]:
    """A phasor becomes magnitude and angle, unless it is lossless and that would round it."""
    phasors = [index for index, channel in enumerate(staging.channels) if channel.kind == "phasor"]
    polar = set(phasors)
    if lossless := [index for index in phasors if LOSSLESS in staging.bounds[index]]:
        for block in staging.blocks():
            for index in polar.intersection(lossless):
                values = block.samples[:, index]
                if not np.array_equal(from_polar(*_to_polar(values)), values, equal_nan=True):
                    polar.remove(index)
    columns = []
    for index, channel in enumerate(staging.channels):
        name, unit = channel.name, channel.unit
        if index in polar:
            columns.append(Column(f"{name}_mag", unit, index, "mag"))
            columns.append(Column(f"{name}_ang", "deg", index, "ang"))
        elif index in phasors:
            columns.append(Column(f"{name}_re", unit, index, "re"))
            columns.append(Column(f"{name}_im", unit, index, "im"))
        else:
            columns.append(Column(name, unit, index))
    return columns


def _to_polar(phasors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Magnitude and degrees; in few digits where those give back the very same phasor."""
    phasors = phasors.astype(np.complex128)
    magnitude, angle = np.abs(phasors), np.angle(phasors, deg=True)
    with np.errstate(all="ignore"):
        short_magnitude, short_angle = _shortened(magnitude), _shortened(angle)
        exact = from_polar(short_magnitude, short_angle) == phasors
    return np.where(exact, short_magnitude, magnitude), np.where(exact, short_angle, angle)


def _shortened(values: np.ndarray) -> np.ndarray:
    scale = 10.0 ** np.clip(_DIGITS - np.ceil(np.log10(np.abs(values))), 0, 22)
    return np.rint(values * scale) / scale
