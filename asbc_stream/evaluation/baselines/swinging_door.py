"""Exception compression, then swinging door trending (EC-SDT): a signal as a few straight lines."""

import math
from dataclasses import dataclass

import numpy as np

from asbc_stream.evaluation.baselines import Payload
from asbc_stream.evaluation.baselines.bitstream import BitReader, BitWriter

EXCEPTION_SHARE = 0.5  # of the door's deviation, as process historians are usually set


@dataclass(frozen=True)
class SwingingDoor:
    """A phasor goes as its magnitude and its angle, the angle's deviation scaled to match."""

    deviation: float
    bits: int = 16
    phasor: bool = False

    def encode(self, x: np.ndarray) -> Payload:
        parts = [(x, self.deviation)]
        if self.phasor:
            level = np.abs(x).mean() or 1.0
            parts = [(np.abs(x), self.deviation), (np.unwrap(np.angle(x)), self.deviation / level)]
        writer, count = BitWriter(), 0
        for part, deviation in parts:
            passed = exceptions(part, EXCEPTION_SHARE * deviation)
            kept = passed[corners(passed, part[passed], deviation)]
            writer.positions(kept)
            # An unwrapped angle may span many turns, and needs a bit more for each doubling.
            turns = np.ptp(part) / (2 * np.pi) if self.phasor and count else 0
            width = self.bits + math.ceil(math.log2(max(turns, 1)))
            writer.integers(width, 6)
            writer.pcm(part[kept], width)
            count += len(kept)
        return Payload(writer.to_bytes(), count / len(parts))

    def decode(self, data: bytes, length: int) -> np.ndarray:
        reader = BitReader(data)

        def lines() -> np.ndarray:
            kept = reader.positions()
            width = int(reader.integers(1, 6)[0])
            return np.interp(np.arange(length), kept, reader.pcm(len(kept), width))

        return lines() * np.exp(1j * lines()) if self.phasor else lines()


def exceptions(x: np.ndarray, deviation: float) -> np.ndarray:
    """The ends, each sample that strays from the last one reported, and the sample before it."""
    passed, reported = [0, len(x) - 1], float(x[0])
    for index, value in enumerate(x.tolist()):
        if abs(value - reported) > deviation:
            passed += (index - 1, index)
            reported = value
    return np.unique(passed)


def corners(times: np.ndarray, x: np.ndarray, deviation: float) -> np.ndarray:
    """The points to keep, so that the lines between them pass within `deviation` of the rest."""
    points = list(zip(times.tolist(), x.tolist(), strict=True))
    kept, (hinge_time, hinge) = [0], points[0]
    lower, upper = -math.inf, math.inf
    for index, (time, value) in enumerate(points[1:], 1):
        if not lower <= (value - hinge) / (time - hinge_time) <= upper:
            kept.append(index - 1)
            hinge_time, hinge = points[index - 1]
            lower, upper = -math.inf, math.inf
        lower = max(lower, (value - deviation - hinge) / (time - hinge_time))
        upper = min(upper, (value + deviation - hinge) / (time - hinge_time))
    return np.unique([*kept, len(points) - 1])
