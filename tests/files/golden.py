"""The recording in golden.asbc. `python -m tests.files.golden` writes the file anew."""

from pathlib import Path

import numpy as np

from asbc_stream import Block, Channel
from asbc_stream.coding import Coding
from asbc_stream.formats.container import FrameWriter, encode_blocks
from tests.files.recordings import START_NS

PATH = Path(__file__).with_suffix(".asbc")
MAX_ERROR = 20


def blocks():
    """Two runs at different rates, so that the file has two headers."""
    channels = (Channel("VA", "V"), Channel("Trip", kind="status"))
    for second, rate, seconds in ((0, 800, 12), (20, 1600, 1)):
        time = np.arange(seconds * rate) / rate
        wave = 9000 * np.sin(2 * np.pi * 50.02 * time) * (1 - 0.5 * (time > 0.5))
        samples = np.column_stack([np.rint(wave), time > 0.6]).astype(np.int16)
        yield Block(samples, START_NS + second * 10**9, rate, channels, 50)


if __name__ == "__main__":
    with PATH.open("wb") as file:
        writer = FrameWriter(file)
        writer.write(encode_blocks(blocks(), Coding(max_error=MAX_ERROR)))
        writer.finish()
