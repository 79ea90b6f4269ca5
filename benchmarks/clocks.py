"""What following a DAQ's crystal costs in bytes a day, against a perfect clock.

Five simulated minutes are coded, which gives the cost of a change of rate. The changes are then
counted over a whole day of stamps. The signal is as calm as can be, which is the worst case.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from asbc_stream.block import Block
from asbc_stream.coding import Coding
from asbc_stream.sensor.intake import Intake
from asbc_stream.sensor.live import LiveCoder

RATE, CODED_SECONDS, DAY = 3200, 300, 86_400
CLOCKS = {  # ppm; ppm of wander, once an hour; seconds of jitter
    "100 ppm fast": (100, 0, 0),
    "100 ppm slow": (-100, 0, 0),
    "slow, 1 ms of jitter": (-100, 0, 1e-3),
    "slow, wandering 2 ppm": (-100, 2, 0),
}


def timed(seconds: int, live: bool, ppm: float, wander: float, jitter: float) -> Iterator[Block]:
    """Buffers of a second, through a sensor's intake. Only a `live` line has a waveform."""
    intake, random = Intake(50, None), np.random.default_rng(0)
    starts = np.arange(seconds) / (1 + ppm * 1e-6)
    starts += wander * 1e-6 * 3600 / (2 * np.pi) * (1 - np.cos(2 * np.pi * starts / 3600))
    stamps = np.rint((starts + random.uniform(0, jitter, seconds)) * 1e9)
    samples = np.zeros((RATE, 1), np.int8)
    for start, stamp in zip(starts.tolist(), stamps.tolist(), strict=True):
        if live:
            t = start + np.arange(RATE) / (RATE * (1 + ppm * 1e-6))
            turns = 50 * t + 0.2 * np.sin(t / 10)  # the grid wanders by 20 mHz
            samples = 325 * np.sin(2 * np.pi * (turns[:, None] - np.arange(3) / 3))
        yield from intake.push(Block(samples, stamp, RATE, line_frequency=50), start, 1.0, "stamp")


def changes(seconds: int, *clock: float) -> int:
    return sum(not later.follows(block) for block, later in pairwise(timed(seconds, False, *clock)))


def coded_bytes(*clock: float) -> int:
    coder = LiveCoder(1, Coding())
    for block in timed(CODED_SECONDS, True, *clock):
        coder.push(block, 0.0)
    return coder.coded_bytes


def main() -> None:
    perfect = coded_bytes(0, 0, 0)
    a_day = perfect * DAY / CODED_SECONDS
    print(f"{'perfect':24}{a_day:,.0f} bytes a day")
    for name, clock in CLOCKS.items():
        each = (coded_bytes(*clock) - perfect) / changes(CODED_SECONDS, *clock)
        count = changes(DAY, *clock)
        print(f"{name:24}{count:4} changes of {each:4.0f} bytes: {count * each / a_day:+.1%}")


if __name__ == "__main__":
    main()
