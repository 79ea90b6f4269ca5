"""A baseband channel: one or two planes of straight segments."""

from math import log, tau

import numpy as np
from scipy.fft import dst

from tests.codec.reference.entropy import Family, Field, bits, size, trellis

POLAR = 3


class Plane:
    def __init__(self):
        self.style, self.step, self.value, self.slope, self.age = 8, -40, 0.0, 0.0, -1

    def read(self, reader, length, leader):
        self.style = reader.choice(Field.PLANE_STYLE, self.style, leader.style if leader else 8, 8)
        fresh, led, origin = self.age == -1, leader is not None, self.value
        before = leader.step if fresh and led else self.step
        self.step = reader.step(Field.PLANE_STEP, fresh + 2 * led, 0, before)
        v = self.read_segments(reader, length)
        if self.style & 2 and led:
            v += leader.movement
        if self.style & 4:
            step = reader.step(Field.PLANE_STEP, 4, 1, self.step)
            v += dst(trellis(reader.levels(Family.SINES, length), step), 1, norm="ortho")
            reader.close(2, v, 4 * (self.step + 4))
        self.value, self.movement = v[-1], v - origin
        return v

    def read_segments(self, reader, count):
        v, spacing, z, sloped = [], 0, 0, self.style & 1
        while left := count - len(v):
            fresh = self.age == -1
            length = 1 if fresh else left
            room = bits(left) - spacing + 4 if spacing else 15
            if length > 1 and not reader.flag(Field.LAST_SEGMENT, room, spacing):
                length = reader.number(Field.SEGMENT_LENGTH, spacing, bits(left))
                length = min(1 + abs(length), left)
            spacing = 0 if fresh else bits(length)
            context = 15 if fresh else min(spacing, 7) + 7 * sloped
            level = reader.number(Field.KNOT, context, z + 8 * (length == left))
            z = 0 if fresh else 1 + min(bits(abs(level)), 6)
            heading, rise = self.slope if sloped else 0, level * size(self.step)
            end = self.value + heading * length + rise
            v.extend(np.linspace(self.value, end, length + 1)[1:])
            if fresh:
                self.age = 0
            else:
                self.slope = heading + rise / (self.age + length)
                self.age = 0 if level else self.age + length
            self.value = end
        return np.array(v)


class Baseband:
    def __init__(self, channel, dtype):
        self.shape, self.planes, self.dtype = 4, [], dtype
        self.turn = tau if channel.unit.lower().startswith("rad") else 360

    def read(self, reader, length, leader):
        shapes = 4 if self.dtype.kind == "c" else 3
        self.shape = reader.choice(Field.SHAPE, self.shape, leader.shape if leader else 4, shapes)
        count = 2 if self.shape == POLAR else 1
        if len(self.planes) != count:
            self.planes = [Plane() for _ in range(count)]
        leaders = leader.planes if leader and len(leader.planes) == count else [None] * count
        v = [plane.read(reader, length, leaders[i]) for i, plane in enumerate(self.planes)]
        if self.shape == POLAR:
            return np.exp(np.minimum(v[0], log(np.finfo(self.dtype).max) - 1e-6) + 1j * v[1])
        if self.shape == 2:
            return v[0] % self.turn
        if self.shape == 1:
            return (v[0] + self.turn / 2) % self.turn - self.turn / 2
        return v[0]
