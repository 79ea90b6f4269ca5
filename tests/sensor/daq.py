"""A sensor's intake on a hand-advanced clock."""

from itertools import pairwise

import numpy as np

from asbc_stream.sensor.intake import Intake
from asbc_stream.sensor.stamper import Stamper

T0 = 1_700_000_000 * 10**9


class Bench:
    def __init__(self, rate, latency=1.0, line_frequency=50, max_lag=None, **stamper):
        self.stamper, self.latency = Stamper(rate, None, **stamper), latency
        self.intake = Intake(line_frequency, None, max_lag)
        self.blocks, self.events, self.host_ns = [], [], T0
        self.longest_wait = 0.0

    def push(self, samples, now, start_ns=None):
        due = self.intake.deadline(self.latency)
        if due <= now:
            self.longest_wait = max(self.longest_wait, due - self.intake.held_since)
            self.blocks += self.intake.release(due, self.latency)
        clock_ns = self.host_ns + round(now * 1e9)
        block, basis = self.stamper.block(samples, start_ns, clock_ns)
        self.blocks += self.intake.push(block, now, self.latency, basis, clock_ns)
        self.events += self.intake.take_events()

    def finish(self):
        self.blocks += self.intake.flush()
        self.events += self.intake.take_events()
        return self

    @property
    def kinds(self):
        return [event.kind for event in self.events]

    @property
    def breaks(self):
        """In seconds, wherever a block does not begin where the last one ended."""
        skips = (b.start_ns - a.end_ns for a, b in pairwise(self.blocks))
        return [skip / 1e9 for skip in skips if abs(skip) > 2]

    @property
    def bends(self):
        return sum(a.rate != b.rate for a, b in pairwise(self.blocks))

    @property
    def starts(self):
        return np.array([block.start_ns - T0 for block in self.blocks]) / 1e9
