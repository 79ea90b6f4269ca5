"""Small inputs and ways to look at what was read, shared by the tests of files."""

import struct
import subprocess
import sys
import warnings
from typing import NamedTuple

import numpy as np

from asbc_stream import read
from asbc_stream.files import Writer

START_NS = 1_614_834_367_250_000_000  # 2021-03-04T05:06:07.25Z
COUNTS = np.array([[100 * row - 250, 7 - row] for row in range(6)])
BITS = np.array([[row % 2, row // 3] for row in range(6)])
VALUES = np.hstack([COUNTS * [0.5, 0.25] + [1.0, 0.0], BITS])


class Loaded(NamedTuple):
    blocks: list
    warnings: str

    @property
    def samples(self):
        return np.concatenate([block.samples for block in self.blocks])

    @property
    def times(self):
        return np.concatenate([block.times_ns() for block in self.blocks])

    @property
    def channels(self):
        return self.blocks[0].channels

    @property
    def names(self):
        return [channel.name for channel in self.channels]

    @property
    def rates(self):
        return list(dict.fromkeys(block.rate for block in self.blocks))

    @property
    def gaps(self):
        return [gap for block in self.blocks for gap in block.gaps]


def load(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        blocks = list(read(path, **options))
    return Loaded(blocks, "\n".join(str(warning.message) for warning in caught))


def save(path, blocks):
    """Returns the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with Writer(path) as writer:
            for block in blocks:
                writer.write(block)
    return "\n".join(str(warning.message) for warning in caught)


def asbc(*arguments):
    command = [sys.executable, "-m", "asbc_stream", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def config_text(
    data_type="ASCII",
    identity="Station,Relay,1999",
    analog="1,VA,A,,kV,0.5,1.0,0,-32767,32767,1,1,P\n2,IA,A,,A,0.25,0,0,-32767,32767,1,1,S",
    status="1,Trip,,,0\n2,Open,,,0",
    rates="50\n1\n1000,6",
    start="04/03/2021,05:06:07.250000",
    tail="1",
):
    return "\n".join(
        [identity, "4,2A,2D", analog, status, rates, start, start, data_type, tail, ""]
    )


def data_bytes(data_type="ASCII", counts=COUNTS, stamps=None, numbers=None):
    stamps = stamps or [1000 * row for row in range(len(counts))]
    numbers = numbers or range(1, len(counts) + 1)
    rows = list(
        zip(numbers, stamps, np.asarray(counts, object).tolist(), BITS.tolist(), strict=False)
    )
    if data_type == "ASCII":
        return "".join(",".join(map(str, [n, t, *x, *b])) + "\r\n" for n, t, x, b in rows).encode()
    code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[data_type]
    return b"".join(struct.pack(f"<II2{code}H", n, t, *x, b[0] + 2 * b[1]) for n, t, x, b in rows)


def record(folder, data_type="ASCII", data=None, encoding="utf-8", **config):
    """A six-sample COMTRADE record of VALUES, unless told otherwise."""
    (folder / "r.cfg").write_bytes(config_text(data_type, **config).encode(encoding))
    (folder / "r.dat").write_bytes(data_bytes(data_type) if data is None else data)
    return folder / "r.cfg"
