"""Exact values: planes of integers, and the forms that turn them into samples."""

import numpy as np

from tests.codec.reference.entropy import Family, Field, clamp
from tests.codec.reference.header import PHASOR


class Plane:
    def __init__(self, cycle):
        self.cycle, self.method, self.taps, self.lag, self.v = cycle, 3, [0] * 32, 17, []

    def read(self, reader, length):
        self.method = reader.choice(Field.EXACT_METHOD, self.method, 0, 3)
        if self.method == 0:
            self.v += reader.runs(length, 0, self.v[-1] if self.v else 0)
        else:
            if self.method == 2:
                self.read_filter(reader)
            for residue in reader.levels(Family.RESIDUE, length):
                self.v.append(clamp(self.prediction() + residue, -(2**33), 2**33))
        return np.array(self.v[-length:], np.int64)

    def read_filter(self, reader):
        lag = self.cycle + reader.number(Field.EXACT_NUMBER, 0, 0)
        self.lag = clamp(lag, 1, 2 * self.cycle + 16)
        taps = [reader.number(Field.EXACT_NUMBER, 1 + m // 4, 1) for m in range(32)]
        self.taps = [clamp(tap, -(2**16), 2**16) for tap in taps]

    def prediction(self):
        v, t, change = self.v, len(self.v), 512
        if t > self.lag + 16:
            for m in range(16):
                change += self.taps[m] * (v[t - 1 - m] - v[t - 2 - m])
                change += self.taps[16 + m] * (v[t - self.lag - m] - v[t - self.lag - m - 1])
        elif t > 1 and self.taps[0] > 0:
            change += 1024 * (v[t - 1] - v[t - 2])
        return (v[t - 1] if t else 0) + (change >> 10)


class Part:
    """The real or the imaginary part of a channel."""

    def __init__(self, index, grid, cycle):
        self.index, self.grid, self.cycle, self.form = index, grid, cycle, None

    def read(self, reader, length, dtype):
        last_kind, last_e = self.form or (5, 0)
        kind = reader.choice(Field.NUMBER_FORM, last_kind, self.index, 5)
        e = last_e if kind == last_kind else 0
        if kind <= 1:
            e += reader.number(Field.EXACT_NUMBER, 10 + kind, 2 + (self.form is None))
        if (kind, e) != self.form:
            self.form, self.planes = (kind, e), [Plane(self.cycle), Plane(self.cycle)]
        k = self.planes[0].read(reader, length)
        if kind == 0:
            return np.ldexp(k.astype(float), clamp(e, -1100, 1100)).astype(dtype)
        if kind == 1:
            return (k / 10 ** min(abs(e), 15)).astype(dtype)
        if kind == 2:
            return (self.grid[0] * k + self.grid[1]).astype(dtype)
        if kind == 3:
            k = k.astype(np.int32)
            return (k ^ ((k >> 31) & 0x7FFFFFFF)).view(np.float32).astype(dtype)
        words = k << 32 | self.planes[1].read(reader, length) & 0xFFFFFFFF
        return (words.view(float) if dtype.kind == "f" else words).astype(dtype)


class Exact:
    def __init__(self, channel, cycle, dtype):
        scale = 0 if channel.kind == PHASOR else channel.scale or 0
        grid = (1, 0) if dtype.kind in "iu" else (scale, channel.offset)
        self.parts = [Part(i, grid, cycle) for i in range(1 + (dtype.kind == "c"))]
        self.dtype, self.last = dtype, 0

    def read(self, reader, length):
        values = np.zeros(length, self.dtype)
        for part, target in zip(self.parts, (values.real, values.imag), strict=False):
            target[:] = part.read(reader, length, target.dtype)
        self.last = values[-1]
        return values
