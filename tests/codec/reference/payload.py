"""A frame's payload: its spans, and each channel's mode in them."""

from itertools import pairwise

import numpy as np

from tests.codec.reference.baseband import Baseband
from tests.codec.reference.entropy import Field, Reader
from tests.codec.reference.exact import Exact
from tests.codec.reference.header import BASEBAND, EXACT, HOLD, PHASOR, STATUS, WAVEFORM
from tests.codec.reference.subbands import Track
from tests.codec.reference.waveform import Waveform


def span_lengths(n, position, cycle):
    c, most = (1, 2048) if cycle < 4 else (cycle, min(64, max(1, 2**18 // cycle)))
    head = min(-position % c, n)
    cycles = (n - head) // c
    count = -(-cycles // most)
    edges = [0, head, *(head + c * (cycles * i // count) for i in range(1, count + 1)), n]
    return [stop - start for start, stop in pairwise(edges) if stop > start]


def on_grid(v, channel, dtype):
    if np.iscomplexobj(v):
        return v
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return np.clip(np.rint(v), max(limits.min, -(2**53)), min(limits.max, 2**53))
    if channel.scale and channel.kind != PHASOR:
        v = channel.scale * np.rint((v - channel.offset) * (1 / channel.scale)) + channel.offset
    return np.clip(v, np.finfo(dtype).min, np.finfo(dtype).max)


class Payloads:
    """All that a key frame resets."""

    def __init__(self, header):
        channels, dtype = header.channels, header.dtype
        self.header, self.reader, self.track = header, Reader(), Track(header.period, header.cycle)
        self.kinds = [header.kind(channel) for channel in channels]
        self.blanks, self.modes, self.reached = 0, [4] * len(channels), [0] * len(channels)
        self.exact = [Exact(channel, header.cycle, dtype) for channel in channels]
        self.waveforms = [Waveform(header.period) for _ in channels]
        self.basebands = [Baseband(channel, dtype) for channel in channels]

    def read(self, payload, count, position):
        header = self.header
        self.reader.start(payload)
        silent = header.bitrate and self.reader.flag(Field.SILENT, 0, 0)
        lengths = span_lengths(count, 0 if header.bitrate else position, header.cycle)
        samples = np.concatenate([self.read_span(length, silent) for length in lengths])
        if header.bitrate:
            self.read_reached(silent)
        return samples

    def read_classes(self, length):
        classes, before = np.zeros((length, len(self.kinds)), int), 0
        self.blanks = self.reader.flag(Field.BLANKS, self.blanks, 0)
        for column in classes.T if self.blanks else ():
            before = self.reader.flag(Field.BLANKS, 2 + before, 1)
            if before:
                column[:] = self.reader.runs(length, 1, 0)
        return classes

    def read_modes(self, silent):
        beside = 4
        for i, kind in enumerate(self.kinds):
            own = 5 * (kind - 1) + self.modes[i]
            if (silent and kind != EXACT) or self.reader.flag(Field.HOLD_MODE, own, beside):
                self.modes[i] = HOLD
            elif kind == EXACT or self.reader.flag(Field.EXACT_MODE, own, beside):
                self.modes[i] = EXACT
            else:
                self.modes[i] = kind
            beside = self.modes[i]

    def read_span(self, length, silent):
        reader, dtype = self.reader, self.header.dtype
        classes = self.read_classes(length)
        self.read_modes(silent)
        if WAVEFORM in self.modes:
            self.track.read(reader, length)
        samples, neighbour, leaders = np.zeros(classes.shape, dtype), None, {}
        for i, (mode, channel) in enumerate(zip(self.modes, self.header.channels, strict=True)):
            if mode == WAVEFORM:
                values = self.waveforms[i].read(reader, self.track, neighbour)
                neighbour = self.waveforms[i]
            elif mode == BASEBAND:
                values = self.basebands[i].read(reader, length, leaders.get(channel.kind))
                leaders[channel.kind] = self.basebands[i]
            if mode == HOLD:
                samples[:, i] = self.exact[i].last
            elif mode == EXACT or reader.flag(Field.OVERRIDE, 0, 0):
                samples[:, i] = self.exact[i].read(reader, length)
            else:
                samples[:, i] = on_grid(values, channel, dtype)
        samples[classes == 2] = 0
        if dtype.kind in "fc":
            samples[classes == 1] = np.nan
        return samples

    def read_reached(self, silent):
        r = self.reached
        if silent:
            r[:] = [self.reader.raw(14) - 4400] * len(r)
            return
        for i, channel in enumerate(self.header.channels):
            if channel.kind != STATUS:
                r[i] = self.reader.step(Field.REACHED, r[i] == 0, i > 0, r[i] or r[i - 1])
