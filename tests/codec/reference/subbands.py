"""The phase track, and the harmonic envelopes that ride on it."""

from math import ceil, floor, sqrt, tau

import numpy as np

from tests.codec.reference.entropy import Family, Field, bits, clamp, size
from tests.codec.reference.predictors import NUDGE
from tests.codec.reference.transforms import SMOOTH, basis

SYMMETRIES = [(0, 0), (-1, 1), (1, 1), (0, 1), (-1, 50), (1, 50), (0, 50)]


class Track:
    def __init__(self, period, cycle):
        self.period, self.cycle = period, cycle
        self.phase, self.speed = 0.0, tau / period
        self.turn_step, self.bend_step, self.turned, self.bent = -48, -26, 2, 2

    def limit(self, speed):
        return clamp(speed, 0.8 * tau / self.period, 1.2 * tau / self.period)

    def read(self, reader, length):
        """Sets `omega` for each cycle of a span, and `theta` for each sample of each."""
        cycles, n = max(1, length // self.cycle), min(length, self.cycle)
        self.turned = reader.flag(Field.TURNS, self.turned, bits(cycles))
        if self.turned:
            self.turn_step = reader.step(Field.TURN_STEP, 0, 0, self.turn_step)
            turn = reader.number(Field.TURN, bits(cycles), 0) * size(self.turn_step)
            self.speed = self.limit(self.speed + turn / self.cycle)
        before, bend = self.bent, np.zeros(cycles)
        self.bent = reader.flag(Field.BENDS, before, bits(cycles))
        if self.bent:
            self.bend_step = reader.step(Field.TRACK_STEP, before, 0, self.bend_step)
            levels = np.array(reader.levels(Family.TRACK, cycles))
            bend = levels * size(self.bend_step) @ basis(SMOOTH, cycles)
        j = np.arange(cycles)
        a, b = np.maximum(j - 1, 0), np.minimum(j + 1, cycles - 1)
        slope = (bend[b] - bend[a]) / (np.maximum(b - a, 1) * n)
        self.omega = self.speed + slope
        first = self.phase + self.speed * j * n + bend - slope * (n - 1) / 2
        theta = first[:, None] + np.arange(n + 1) * self.omega[:, None]
        self.theta, self.phase = theta[:, :n], theta[-1, n] % tau
        if cycles >= 8:
            q = cycles // 4
            self.speed = self.limit(self.speed + (bend[-1] - bend[-1 - q]) / (q * n))


def carriers(count, theta):
    k = np.arange(count).reshape(-1, *[1] * theta.ndim)
    return np.where(k, sqrt(2), 1) * np.exp(1j * k * theta)


def synthesis(envelopes, theta):
    (cycles, n), e = theta.shape, envelopes[:, :, None]
    t = (np.arange(n) + 0.5) / n - 0.5
    if cycles < 3:
        c = e + t * (e[:, -1:] - e[:, :1])
    else:
        j = np.arange(cycles)
        m = np.clip(j, 1, cycles - 2)
        q = (e[:, m + 1] + e[:, m - 1]) / 2 - e[:, m]
        slope = (e[:, m + 1] - e[:, m - 1]) / 2 + 2 * (j - m)[:, None] * q
        c = e + t * slope + (t**2 - 1 / 12) * q
    return (c * carriers(len(e), theta)).real.sum(axis=0).ravel()


class Subbands:
    def __init__(self, period):
        self.count = 1 + max(1, min(50, floor((period - 1) / 2)))
        self.held, self.opened = np.zeros(self.count, complex), [0] * self.count
        self.offset, self.symmetry, self.basis, self.new = 2, 0, 0, 1

    def update(self, reader, cycles, scale, theirs):
        """Returns the change. `theirs` is the neighbour's in this span, if it had one."""
        change, short, follows = np.zeros((self.count, cycles), complex), cycles < 8, 0
        if theirs is not None:
            self.symmetry = reader.choice(Field.SYMMETRY, self.symmetry, self.new, 7)
            follows, (thirds, top) = self.symmetry > 0, SYMMETRIES[self.symmetry]
            k = np.arange(1, min(top + 1, self.count))
            change[k] = theirs[k] * np.exp(1j * tau * thirds * k / 3)[:, None]
        self.basis = 0 if short else reader.choice(Field.BASIS, self.basis, self.new, 2)
        context = self.new + 2 * short
        self.offset += 2 * reader.step(Field.ENVELOPE_STEP, context, self.offset // 2 + 4, 0)
        self.opened = [history << 1 & 7 for history in self.opened]
        for k, weights in self.gates(reader, cycles, self.new + 2 * follows + 4 * short):
            change[k] += size(scale + self.offset) * weights @ basis(self.basis, cycles)
        self.held = self.held + change[:, -max(1, cycles // 4) :].mean(axis=1)
        self.new = 0
        return change

    def gates(self, reader, cycles, situation):
        opened, guide = self.opened, ()
        for k in range(self.count if reader.flag(Field.MORE_GATES, 0, situation) else 0):
            kind = k if k < 4 else 4 + (k & 1) + 2 * min(k // 8, 2) + 6 * (k % 6 == 3)
            past = 3 if self.new else min(opened[k] >> 1, 2)
            around = 8 * (opened[k - 1] & 1) + (opened[k - 2] & 1) if k >= 2 else 0
            if reader.flag(Field.GATE, kind, 2 * past + around):
                opened[k] |= 1
                family = Family.FUNDAMENTAL if k == 1 else Family.HARMONIC
                v = reader.levels(family, 2 * cycles if k else cycles, guide)
                if k > 1:
                    guide = v
                yield k, np.array(v, float).view(complex if k else float)
                if not reader.flag(Field.MORE_GATES, 1 + (k if k < 6 else 3 + k // 2), situation):
                    return

    def adopt(self, decoded, track, scale):
        period = tau / track.speed
        width = ceil(period - NUDGE)
        waves = carriers(self.count, track.phase + np.arange(-width, 0) * track.speed)
        w = np.full(width, 1 / period)
        w[[0, -1]] = (period - width + 2) / (2 * period)
        top = min(self.count, max(2, floor(period / 2 + 0.25 + NUDGE)))
        self.held[top:] = 0
        for count in (2, top):
            e = decoded[-width:] - (self.held @ waves).real
            self.held[:count] += waves[:count].conj() @ (w * e)
        z = size(scale - 12)
        self.held *= 1 - (z / np.maximum(abs(self.held), z)) ** 4
        self.new = 0
