"""The header frame, and what follows from it."""

from fractions import Fraction
from itertools import count
from math import floor
from typing import NamedTuple

import msgpack
import numpy as np

DTYPES = ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16")
ANALOG, PHASOR, ANGLE, FREQUENCY, ROCOF, STATUS = range(6)
TVE, LOSSLESS = 3, 4
HOLD, EXACT, WAVEFORM, BASEBAND = range(4)


class Invalid(Exception):
    """The frame is not one that the format allows."""


def require(condition, rule):
    if not condition:
        raise Invalid(rule)


class Channel(NamedTuple):
    name: str
    unit: str = ""
    kind: int = ANALOG
    phase: str = ""
    scale: float | None = None
    offset: float = 0
    bound: list | None = None


class Header(NamedTuple):
    rate: float
    line_frequency: float
    latency_us: int
    full: int
    dtype: np.dtype
    channels: list
    bound: list | None = None
    start_ns: int = 0
    bitrate: float | None = None
    edition: int = 0

    @classmethod
    def parse(cls, frame):
        require(frame[1:2] == b"\x01", "the version is 1")
        try:
            header = cls(*msgpack.unpackb(frame[2:])[:10])
            dtype, channels = np.dtype(DTYPES[header.dtype]), header.channels
            if isinstance(channels, int):
                kind = PHASOR if dtype.kind == "c" else ANALOG
                channels = [[f"ch{i + 1}", "", kind] for i in range(channels)]
            header = header._replace(dtype=dtype, channels=[Channel(*c[:7]) for c in channels])
        except (ValueError, TypeError, IndexError) as error:
            raise Invalid("a header is one array of the listed items") from error
        require(0.001 <= header.rate <= 1e7 and 1 <= len(channels) <= 1024, "the limits hold")
        most = 2 ** (20 if dtype.kind == "c" else 21)
        most = min(most // len(channels), int(10 * header.rate) + 1)
        require(header.cycle <= min(header.full, 2**18), "N is within its range")
        require(header.full <= most, "F is within its range")
        return header

    @property
    def period(self):
        return self.rate / self.line_frequency if self.line_frequency else 1

    @property
    def cycle(self):
        return max(1, round(self.period))

    def time_ns(self, origin_ns, position):
        guesses = (Fraction(self.rate).limit_denominator(10**digits) for digits in count())
        rate = next(guess for guess in guesses if float(guess) == self.rate)
        return origin_ns + floor(position * 10**9 / rate + Fraction(1, 2))

    def kind(self, channel):
        bound = None if self.bitrate else channel.bound or self.bound
        bound_kind = bound[0] if bound else None
        if channel.kind == STATUS or bound_kind == LOSSLESS:
            return EXACT
        real_analog = self.dtype.kind != "c" and channel.kind == ANALOG
        return WAVEFORM if self.cycle >= 4 and real_analog and bound_kind != TVE else BASEBAND
