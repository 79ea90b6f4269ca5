"""The recordings in the golden files. `python -m tests.files.golden` writes any that is missing."""

from pathlib import Path

import numpy as np

from asbc_stream import Block, Channel, Origin, Wiring
from asbc_stream.coding import Coding
from asbc_stream.files.native.container import FrameWriter, encode_blocks
from tests.files.recordings import START_NS

PATH = Path(__file__).with_suffix(".asbc")
SLOW_PATH = PATH.with_stem("golden_slow")
MAX_ERROR = 20


def blocks():
    """Two runs at different rates, so that the file has two headers."""
    channels = (Channel("VA", "V"), Channel("Trip", kind="status"))
    for second, rate, seconds in ((0, 800, 12), (20, 1600, 1)):
        time = np.arange(seconds * rate) / rate
        wave = 9000 * np.sin(2 * np.pi * 50.02 * time) * (1 - 0.5 * (time > 0.5))
        samples = np.column_stack([np.rint(wave), time > 0.6]).astype(np.int16)
        yield Block(samples, START_NS + second * 10**9, rate, channels, 50)


def slow_blocks():
    """At 0.1 Hz, for the packed framing: long enough for two chunks, and with an origin."""
    steps = np.arange(700) ** 2 % 11 - 5
    samples = np.column_stack([5000 + steps, steps > 0]).astype(np.int16)
    channels = (Channel("IA", "A"), Channel("Trip", kind="status"))
    origin = Origin("Northfield", "R1", wiring={"IA": Wiring(primary=600, secondary=5, side="S")})
    yield Block(samples, START_NS, 0.1, channels, 0, origin=origin)


if __name__ == "__main__":
    for path, recording, coding in (
        (PATH, blocks(), Coding(max_error=MAX_ERROR)),
        (SLOW_PATH, slow_blocks(), Coding(lossless=True)),
    ):
        if not path.exists():
            with path.open("wb") as file:
                writer = FrameWriter(file)
                writer.write(encode_blocks(recording, coding))
                writer.finish()
