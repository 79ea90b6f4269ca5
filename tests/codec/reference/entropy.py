"""The range decoder and the integers it yields."""

from enum import IntEnum
from importlib.resources import files

import numpy as np

PRIORS = np.load(files("asbc_stream") / "codec/entropy/priors.npy")
PROBABILITY = [round(65536 / (1 + 2 ** (-i / 64))) for i in range(769)]
NEXT = [[0, 2], [5, 7], [1, 3], [6, 4], [2, 0], [4, 6], [3, 1], [7, 5]]

Field = IntEnum(
    "Field",
    """HOLD_MODE EXACT_MODE BLANKS ADOPTS RUN_VALUE RUN_ENDS RUN_LENGTH SILENT OVERRIDE REACHED
    SCALE TURNS TURN_STEP TURN BENDS TRACK_STEP SYMMETRY ENVELOPE_STEP GATE MORE_GATES LAPPED_BLOCKS
    LAPPED_STEP CODED REPEAT SPLIT PREDICTOR BORROWS NEAR_GAIN FAR_GAIN BASIS TRANSFORM CYCLE_STEP
    CLOSES CLOSING_STEP SHAPE PLANE_STYLE PLANE_STEP LAST_SEGMENT SEGMENT_LENGTH KNOT NUMBER_FORM
    EXACT_METHOD EXACT_NUMBER LAYERS""",
    start=0,
)
Family = IntEnum("Family", "TRACK FUNDAMENTAL HARMONIC CLOSING RESIDUE LAPPED SINES CYCLE", start=0)


def bits(n):
    return int(n).bit_length()


def clamp(value, low, high):
    return max(low, min(value, high))


def size(step):
    return 2 ** (min(step, 1600) / 4)


def half_octave(m):
    return bits(m) if m < 2 else 2 * bits(m) - 1 + ((m >> (bits(m) - 2)) & 1)


def guidance(guide, i, coarser):
    if i >= len(guide):
        return -1
    around = abs(guide[max(i - 1, 0)]) + abs(guide[min(i + 1, len(guide) - 1)])
    h = half_octave(16 * (2 * abs(guide[i]) + around))
    return max(h + (coarser >> 1), 1) if h else 0


def trellis(levels, step):
    state, values = 0, []
    for v in levels:
        values.append(2 * v - (state & 1) * ((v > 0) - (v < 0)))
        state = NEXT[state][v & 1]
    return np.array(values, float) * size(step)


class Reader:
    """The weights, from one key frame to the next, and the payload now being read."""

    def __init__(self):
        self.weights = (4096 * PRIORS.astype(int)).tolist()

    def start(self, payload):
        self.range, self.code = 2**40, int.from_bytes(payload[:5].ljust(5, b"\0"))
        self.bytes = iter(payload[5:])

    def refill(self):
        while self.range < 2**32:
            self.range <<= 8
            self.code = (self.code << 8 | next(self.bytes, 0)) % 2**40

    def raw(self, count):
        value = 0
        while count:
            width = min(count, 16)
            self.range >>= width
            digit = min(self.code // self.range, 2**width - 1)
            self.code -= digit * self.range
            self.refill()
            value, count = value << width | digit, count - width
        return value

    def decide(self, places, shift):
        odds = sum(self.weights[place] for place in places)
        likelier, i = odds > 0, min(abs(odds) >> 10, 768)
        p = PROBABILITY[i]
        split = (self.range >> 16) * p
        surprise = self.code >= split
        if surprise:
            self.code, self.range, error = self.code - split, self.range - split, -p
        else:
            self.range, error = split, 0 if i == 768 else 65536 - p
        change = ((error if likelier else -error) + 2 ** (shift - 1)) >> shift
        for place in places:
            self.weights[place] += change
        self.refill()
        return int(likelier != surprise)

    def node(self, field, a, b, n):
        o = 528 * field + n
        return self.decide([o, o + 16 * (1 + clamp(a, 0, 15)), o + 16 * (17 + clamp(b, 0, 15))], 3)

    def flag(self, field, a, b):
        return self.node(field, a, b, 0)

    def choice(self, field, a, b, count):
        n, v = 1, 0
        for place in reversed(range(bits(count - 1))):
            bit = self.node(field, a, b, n) if v + 2**place < count else 0
            n, v = 2 * n + bit, v + (bit << place)
        return v

    def number(self, field, a, b):
        if not self.node(field, a, b, 0):
            return 0
        negative, length, v = self.node(field, a, b, 1), 1, 1
        while length < 48 and self.node(field, a, b, min(2 + length, 15)):
            length += 1
        if length > 1:
            v = (2 + self.node(field, a, b, 2)) << (length - 2) | self.raw(length - 2)
        return -v if negative else v

    def step(self, field, a, b, before):
        return clamp(before + self.number(field, a, b), -8000, 8000)

    def levels(self, family, count, guide=(), coarser=0):
        start = 47 * 528 + 1184 * family

        def ask(q, length):
            places = [start + 896 + 16 * (min(4 + length, 17) if q == 6 else q) + place]
            for t, s in enumerate([near, fast, slow, guided]):
                relative = 31 if s == -1 else 0 if s == 0 else clamp(s - 2 * length + 2, 1, 30)
                places.append(start + 224 * t + 32 * q + relative)
            return self.decide(places, 5)

        levels = [0] * count
        near = fast = slow = -1
        previous = recent = usual = state = 0
        for i in range(count):
            place = i if i < 6 else min(half_octave(i), 15)
            guided, odd, length, v = guidance(guide, i, coarser), state & 1, 0, 0
            while length < 48 and ask(2 * length + odd if length < 2 else 6, length):
                length += 1
            if length > 0:
                top, rest = 2 + ask(4, length) if length > 1 else 1, max(length - 2, 0)
                r = self.raw(rest + 1)
                v = (top << rest | r >> 1) * (-1 if r & 1 else 1)
            levels[i], m = v, max(2 * abs(v) - odd, 0)
            if family >= Family.LAPPED:
                state = NEXT[state][v & 1]
            near, previous = half_octave(4 * (5 * m + 3 * (previous if i else m))), m
            recent += (32 * m - recent) >> min(bits(i), 2)
            usual += (512 * m - usual) >> min(bits(i), 5)
            fast, slow = half_octave(recent), half_octave(usual >> 4)
            if m > 0 and family != Family.RESIDUE and i + 1 < count:
                guided = guidance(guide, i + 2, coarser)
                if not ask(5, 0):
                    break
        return levels

    def runs(self, count, context, value):
        items, z = [], 0
        while len(items) < count:
            later, length = len(items) > 0, count
            value = clamp(value + self.number(Field.RUN_VALUE, context, later), -(2**40), 2**40)
            if self.flag(Field.RUN_ENDS, context, later):
                n = abs(self.number(Field.RUN_LENGTH, context, z))
                length, z = 1 + n, 1 + bits(n)
            items += [value] * min(length, count - len(items))
        return items

    def close(self, context, samples, step):
        """Correct `samples` in place. Returns whether it did, and the closing step."""
        if not self.flag(Field.CLOSES, context, 0):
            return 0, step
        step = self.step(Field.CLOSING_STEP, context, 0, step)
        samples += np.array(self.levels(Family.CLOSING, len(samples))) * size(step / 4)
        return 1, step
