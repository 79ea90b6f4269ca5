"""A waveform channel: subbands, long blocks, the cycle path and the closing layer."""

from dataclasses import replace
from itertools import pairwise
from math import ceil, tau

import numpy as np

from tests.codec.reference.cycles import CyclePath, Part
from tests.codec.reference.entropy import Family, Field, bits, trellis
from tests.codec.reference.predictors import predict, snap
from tests.codec.reference.subbands import Subbands, synthesis
from tests.codec.reference.transforms import inverse_lapped


class LongBlocks:
    def __init__(self):
        self.option, self.step, self.guide = 0, None, ()

    def read(self, reader, cycles, n, scale):
        self.option = reader.choice(Field.LAPPED_BLOCKS, self.option, 0, 6)
        count, blocks = min([1, 2, 3, 5, 10, 16][self.option], cycles), []
        for start, stop in pairwise(cycles * b // count * n for b in range(count + 1)):
            blocks.append(np.zeros(stop - start))
            if reader.flag(Field.CODED, 15, 15):
                before = 2 * scale if self.step is None else self.step
                self.step = reader.step(Field.LAPPED_STEP, self.step is None, 0, before)
                guide = self.guide if len(self.guide) == stop - start else ()
                coarser = (before - self.step) // 2
                self.guide = reader.levels(Family.LAPPED, stop - start, guide, coarser)
                blocks[-1] = trellis(self.guide, self.step / 2)
        return inverse_lapped(blocks)


class Waveform:
    """`change`, `parts`, `news` and `borrowed` are of the latest span, for the next channel."""

    def __init__(self, period):
        self.scale, self.used, self.fresh = 0, [2, 2, 2, 2], 1
        self.subbands, self.blocks, self.path = Subbands(period), LongBlocks(), CyclePath()
        # The predictors look back two lags of the longest period, and a few taps more.
        self.depth = 3 * ceil(period) + 32
        self.history = self.base_history = np.zeros(self.depth)

    def read(self, reader, track, neighbour):
        cycles, n = track.theta.shape
        led = self.fresh and neighbour is not None
        before = neighbour.scale if led else self.scale
        self.scale, self.fresh = reader.step(Field.SCALE, self.fresh + led, 0, before), 0
        self.change, self.parts, self.news = None, [(Part(), Part())] * cycles, np.zeros(cycles * n)
        self.borrowed = neighbour.news if neighbour else np.zeros(cycles * n)

        def uses(layer):
            own = 3 * self.used[layer] + (neighbour.used[layer] if neighbour else 2)
            context = 2 * ((cycles > 2) + (cycles > 7)) + (self.used[layer - 1] if layer else 0)
            self.used[layer] = reader.flag(Field.LAYERS + layer, own, context)
            return self.used[layer]

        envelopes = np.tile(self.subbands.held[:, None], cycles)
        if uses(0):
            theirs = neighbour.change if neighbour else None
            self.change = self.subbands.update(reader, cycles, self.scale, theirs)
            envelopes += self.change
        base = synthesis(envelopes, track.theta)
        if uses(1):
            base += self.blocks.read(reader, cycles, n, self.scale)
        if uses(2):
            decoded = self.read_cycles(reader, track, base, neighbour)
        else:
            decoded, self.path.last = base, replace(self.path.last, predictor=0)
            self.remember(decoded, base)
        if uses(3):
            closed, step = 1, 4 * (self.scale + 4)
            for samples in decoded.reshape(cycles, n):
                closed, step = reader.close(closed, samples, step)
        return decoded

    def remember(self, decoded, base):
        self.history = np.concatenate([self.history, decoded])[-self.depth :]
        self.base_history = np.concatenate([self.base_history, base])[-self.depth :]

    def read_cycles(self, reader, track, base, neighbour):
        cycles, n = track.theta.shape
        period, decoded = tau / track.limit(track.omega.mean()), np.zeros(cycles * n)
        far = neighbour.borrowed if neighbour else np.zeros(cycles * n)
        for j in range(cycles):
            cycle = slice(j * n, (j + 1) * n)
            y = snap(self.history, self.scale)
            theirs = neighbour.parts[j] if neighbour else (Part(), Part())
            self.parts[j] = self.path.read_cycle(reader, n, self.scale, theirs)
            for p in (part for part in self.parts[j] if part.length):
                at = slice(j * n + p.start, j * n + p.stop)
                self.news[at] = p.own_news(track.period)
                self.news[at] += p.near / 8 * self.borrowed[at] + p.far / 8 * far[at]
                guess = predict(p.predictor, y, self.base_history, base[cycle], period)
                decoded[at] = guess[p.start : p.stop] + self.news[at]
            self.remember(decoded[cycle], base[cycle])
        if reader.flag(Field.ADOPTS, self.path.last.predictor != 0, bits(cycles)):
            self.subbands.adopt(snap(self.history, self.scale), track, self.scale)
            self.base_history = self.history
        return decoded
