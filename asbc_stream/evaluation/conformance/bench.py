"""The test bench: signals from formulas, and a meter's readings of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.meters.runs import Meter
from asbc_stream.timebase import NS_PER_SECOND

EPOCH_NS = 1_800_000_000 * NS_PER_SECOND  # time 0 of every formula, on a ten-minute tick
TURNS = np.array([0, -1, 1]) / 3  # of phases A, B and C
VOLTAGES = tuple(Channel(f"V{phase}", "V") for phase in "ABC")

# What a test found: the worst share of its limit, by the name of the test and of the reading.
Shares = dict[tuple[str, str], float]


class Bench(NamedTuple):
    line: float = 50
    rate: float = 4800
    phases: int = 3

    def sample(
        self, wave: Callable[[np.ndarray, np.ndarray], np.ndarray], start: float, stop: float
    ) -> Block:
        """`wave(seconds, turns)` is given a column of times, and a row of the phases' turns."""
        start_ns = round(start * NS_PER_SECOND)
        times = start_ns / NS_PER_SECOND + np.arange(round((stop - start) * self.rate)) / self.rate
        samples = wave(times[:, None], TURNS[: self.phases])
        channels = VOLTAGES[: self.phases]
        return Block(
            samples, EPOCH_NS + start_ns, self.rate, channels, self.line, time_quality="locked"
        )


def tone(turns: np.ndarray) -> np.ndarray:
    """A cosine whose RMS is 1."""
    return np.asarray(np.sqrt(2) * np.cos(2 * np.pi * turns))


def measure(meter: Meter, *blocks: Block) -> dict[str, np.ndarray]:
    """Each reading by name, and their times in seconds from the epoch as "time"."""
    found = [out for block in blocks for out in meter.push(block)] + meter.flush()
    samples = np.concatenate([block.samples for block in found])
    times_ns = np.concatenate([block.times_ns() for block in found])
    columns = {
        channel.name: column if channel.kind == "phasor" else column.real.astype(float)
        for channel, column in zip(found[0].channels, samples.T, strict=True)
    }
    return {"time": (times_ns - EPOCH_NS) / NS_PER_SECOND, **columns}


def note(shares: Shares, test: str, reading: str, error: object, limit: object) -> None:
    """A reading that is missing fails."""
    share = float(np.max(np.nan_to_num(np.abs(np.asarray(error)) / np.asarray(limit), nan=np.inf)))
    shares[test, reading] = max(shares.get((test, reading), 0.0), share)
