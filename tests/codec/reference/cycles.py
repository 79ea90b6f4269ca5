"""The cycle path: each cycle, or each of its two parts, is a predictor plus news."""

from dataclasses import dataclass

import numpy as np

from tests.codec.reference.entropy import Family, Field, bits, clamp, trellis
from tests.codec.reference.transforms import inverse


@dataclass
class Part:
    start: int = 0
    stop: int = 0
    predictor: int = 0
    near: int = 0
    far: int = 0
    transform: int = 0
    step: int = 0
    trim: int = 0
    levels: tuple = ()

    @property
    def length(self):
        return self.stop - self.start

    @property
    def borrows(self):
        return bool(self.near or self.far)

    def grade(self, scale):
        """What the page calls its class."""
        return clamp((self.step - scale) // 2 + 1, 1, 15) if self.length and self.transform else 0

    def own_news(self, period):
        if not self.transform:
            return np.zeros(self.length)
        return inverse(self.transform, trellis(self.levels, self.step + self.trim / 2), period)


class CyclePath:
    def __init__(self):
        self.last, self.coded, self.borrowing, self.mood = Part(), Part(), Part(), [0, 0]

    def read_cycle(self, reader, n, scale, theirs):
        """Returns the cycle's two parts, given the neighbour's."""
        nb, mood = theirs[0], self.mood
        beside = 0 if nb.stop == 0 else 3 if nb.stop < n else 2 if nb.transform else 1
        context = beside + 4 * min(self.last.predictor, 3)
        if reader.flag(Field.REPEAT, 3 * mood[0] + mood[1], context):
            self.last, self.mood = Part(0, n, self.last.predictor), [0, mood[0]]
            return self.last, Part()
        cut = n
        if n > 1 and reader.flag(Field.SPLIT, beside, mood[0]):
            if beside == 3 and reader.flag(Field.SPLIT, 4, 4):
                cut = nb.stop
            else:
                cut = min(1 + reader.raw(bits(n - 2)), n - 1)
        first = self.read_part(reader, Part(0, cut), int(cut < n), scale, nb)
        second = self.read_part(reader, Part(cut, n), 2, scale, theirs[1]) if cut < n else Part()
        self.mood = [2 if any(1 <= p.grade(scale) <= 4 for p in (first, second)) else 1, mood[0]]
        return first, second

    def read_part(self, reader, p, place, scale, nb):
        last, grade = self.last, nb.grade(scale)
        own, beside = 12 if place == 2 else last.predictor, nb.predictor if nb.length else 12
        p.predictor = reader.choice(Field.PREDICTOR, own, beside, 12)
        if nb.length and (nb.transform or nb.borrows):
            habit = 4 * (p.predictor == nb.predictor) + 2 * last.borrows + nb.borrows
            if reader.flag(Field.BORROWS, grade, habit):
                a = reader.number(Field.NEAR_GAIN, self.borrowing.near // 2 + 8, habit)
                b = reader.number(Field.FAR_GAIN, self.borrowing.far // 2 + 8, a // 2 + 8)
                p.near, p.far = clamp(a, -24, 24), clamp(b, -24, 24)
        own = 4 * place + 2 * p.borrows + (p.predictor == last.predictor)
        if reader.flag(Field.CODED, own, 3 * self.mood[0] + (grade > 0) + (grade > 4)):
            self.read_levels(reader, p, place, scale, nb)
            self.coded = p
        if p.borrows:
            self.borrowing = p
        self.last = p
        return p

    def read_levels(self, reader, p, place, scale, nb):
        coded, grade = self.coded, nb.grade(scale)
        theirs = nb.transform if grade else 0
        p.transform = 1 + reader.choice(Field.TRANSFORM, self.last.transform + 5 * place, theirs, 4)
        before = coded.step if coded.transform else scale + 6
        hint = max((nb.step - before) // 2 + 8, 1) if grade else 0
        p.step = before + 2 * reader.step(Field.CYCLE_STEP, coded.grade(scale), hint, 0)
        if p.step < scale + 4:
            p.trim = reader.raw(2)
        if (theirs, nb.start, nb.stop) == (p.transform, p.start, p.stop):
            guide = nb
        elif (coded.transform, coded.length) == (p.transform, p.length):
            guide = coded
        else:
            guide = Part()
        family = Family.CYCLE + p.transform - 1
        p.levels = reader.levels(family, p.length, guide.levels, guide.step - p.step)
