"""Buffers that carry stamps: telling drift and jitter, which are followed, from drops and steps.

A stamp far from where it was expected is a stray. Its buffer waits for the next few stamps, which
either come back (jitter), stay away (a drop or a step) or go steadily on (drift).
"""

import math
from collections import deque
from dataclasses import replace
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from asbc_stream.block import Block
from asbc_stream.sensor.timing.sample_clock import SampleClock
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, samples_in

_WITNESSES = 6  # strays in a row that settle what happened
_SIGMAS = 4
_REMEMBERED, _YOUNG = 64, 8  # stamps: that the jitter is measured over; too few to know it
_FINEST_TOLERANCE, _FINEST_NOISE = 2e-6, 4e-6
_LIKELY_JITTER = 0.005  # seconds, until it is known
_LIKELY_OUTLIER = 0.05  # seconds; a busy host holds a program up for this long
_LONGEST_OUTLIER = 2.0  # seconds; a stamp further off is believed at once
_LONGEST_SLEW = 0.02  # seconds; a shorter step back is slewed, so that no time is recorded twice
_CRYSTAL, _RESONATOR, _WORST_DRIFT = 300e-6, 1250e-6, 0.25
_ROUNDING_NS = 300  # of stamps that have been seconds in a float
_TICK_NS = 1_000_000  # of stamps that are kept in milliseconds


class _Stray(NamedTuple):
    row: int
    error: float
    whole: bool  # it lies a whole number of samples from the stamp before


class Stamped:
    def __init__(self, first: Block, start_ns: int) -> None:
        self.held_since = math.inf
        self.clock = SampleClock(first.rate, start_ns)
        self._period = 1 / first.rate
        self._held: list[Block] = []
        self._strays: list[_Stray] = []  # the last of them belong to the blocks held
        self._changes: deque[float] = deque(maxlen=_REMEMBERED)  # from one error to the next
        self._error: float | None = None
        self._jitter = self._tick = 0.0
        self._last_step_ns = 0
        self._outlier = 0.0  # the worst of late
        self._last = (0, first.start_ns)  # the count at the last stamp, and that stamp
        self._on_grid = True  # every stamp so far lay a whole number of samples from the last
        self._trusted = 0  # the count at the last stamp that was no stray
        self._maybe_drift = False  # that stamp was a step, but one small enough to be drift
        self._stamps = 1

    def joined(self, start_ns: int) -> int:
        """Where samples at another rate begin, if their stamp is `start_ns`."""
        near = abs(start_ns - self.clock.expected_ns()) <= self._gate() * NS_PER_SECOND
        return self.clock.next_ns if near and not self._on_grid else start_ns

    def push(self, block: Block, now: float) -> list[Block]:
        """The blocks that are ready."""
        told = block.time_quality == "locked" or any(gap.channel is None for gap in block.gaps)
        stray = self._measure(block)
        self._stamps += 1
        # A stamp is never early by accident, so such a block is out of order, or a repeat.
        early = self._on_grid and not self._jittery() and stray.error < -_LIKELY_JITTER
        if told or early or abs(stray.error) > _LONGEST_OUTLIER:
            ready = self.release()
            stray = self._measure(block)
            if self._is_stray(stray):
                self._step(block.start_ns - self.clock.expected_ns(), slew=False)
                self._last = stray.row, block.start_ns
                return [*ready, self._place(block)]
            self._strays.clear()
            return [*ready, self._accept(block)]
        strays = self._strays
        if self._stamps == 3 and strays and self._in_line(strays[0], stray):
            return self._follow_line(stray, block)
        if strays and self._dwarfs_the_strays(stray):
            return self._dismiss() + self.push(block, now)  # mere outliers, just before a step
        if strays and (not self._is_stray(stray) or stray.error * strays[0].error < 0):
            self._held.append(block)
            strays.append(stray)
            return self._dismiss()
        if not (self._is_stray(stray) or (self._stamps == 2 and self._hints_at_drift(stray))):
            return [self._accept(block)]
        self._last = stray.row, block.start_ns
        self._held.append(replace(block, samples=block.samples.copy()))
        self.held_since = min(self.held_since, now)
        strays.append(stray)
        return self._judge(now) if len(strays) >= _WITNESSES and not self._catching_up() else []

    def count_on(self, block: Block) -> list[Block]:
        """Samples with no stamp of their own, so none to bear out the last."""
        return [*self.release(), self._place(block)]

    def release(self) -> list[Block]:
        """What is held cannot wait. Where it stays in doubt, later stamps may still settle it."""
        ready: list[Block] = []
        while self._held:
            if self._drifting():
                ready += self._follow_drift()
            elif self._convincing():
                ready += self._believe(self.held_since)
            else:
                ready += map(self._place, self._take_held())
        return ready

    def _measure(self, block: Block) -> _Stray:
        ahead = sum(map(len, self._held))
        count, rate = self.clock.count + ahead, block.rate
        error_ns = block.start_ns - self.clock.expected_ns(ahead)
        skip_ns = block.start_ns - self._last[1] - duration_ns(count - self._last[0], rate)
        off_ns = abs(skip_ns - duration_ns(samples_in(skip_ns, rate), rate))
        whole = off_ns <= min(_ROUNDING_NS, self._period * NS_PER_SECOND / 100)
        tick = abs(skip_ns) == _TICK_NS and not block.start_ns % _TICK_NS
        if tick and (self._tick or skip_ns < 0 or not whole):  # or else it may be a drop
            self._tick, whole = _TICK_NS / NS_PER_SECOND, False
        self._on_grid &= whole
        return _Stray(count, error_ns / NS_PER_SECOND, whole)

    def _gate(self) -> float:
        spread = math.hypot(self._jitter, self.clock.doubt)
        return max(self._period / 2, _FINEST_TOLERANCE, _SIGMAS * spread)

    def _jittery(self) -> bool:
        return self._jitter > _FINEST_NOISE

    def _is_stray(self, stray: _Stray) -> bool:
        exact = self._on_grid and not self._maybe_drift and not self.clock.drift
        return abs(stray.error) > max(self._period / 2 if exact else self._gate(), 1.5 * self._tick)

    def _dwarfs_the_strays(self, stray: _Stray) -> bool:
        """The first stamps stray by drift or jitter that is not yet known."""
        young = len(self._changes) < _YOUNG and not self._on_grid
        larger = all(abs(stray.error) > 3 * abs(each.error) for each in self._strays)
        return larger and self._is_stray(stray) and (young or self._jittery())

    def _hints_at_drift(self, stray: _Stray) -> bool:
        """Enough of it to be a sample out before the estimate had learnt it."""
        most = _RESONATOR * stray.row * self._period
        return not stray.whole and self._period / 20 < abs(stray.error) <= most

    def _in_line(self, second: _Stray, third: _Stray) -> bool:
        """With the first stamp, and more nearly than jitter would put them."""
        off = abs(third.error - second.error * third.row / second.row)
        near = off <= max(abs(third.error) / 50, _ROUNDING_NS / NS_PER_SECOND)
        return near and self._hints_at_drift(second)

    def _catching_up(self) -> bool:
        """As when buffers that were read late are stamped in a rush."""
        if len(self._strays) < 2:
            return False
        before, last = self._strays[-2:]
        return before.error - last.error > (last.row - before.row) * self._period / 2

    def _scatter(self) -> float:
        changes = [abs(b.error - a.error) for a, b in pairwise(self._strays)]
        exact = self._on_grid or len(changes) < 2
        return 0.0 if exact else median(changes)

    def _drifting(self) -> float:
        """The slope of the strays, if they lie on a line that no run of drops explains."""
        strays = self._strays
        if len(strays) < 3:
            return 0.0
        span = (strays[-1].row - strays[0].row) * self._period
        rise = strays[-1].error - strays[0].error
        slope = rise / span
        gate = max(min(self._period / 4, abs(rise) / 200), _SIGMAS * self._jitter)
        line = (strays[0].error + slope * (s.row - strays[0].row) * self._period for s in strays)
        straight = all(abs(s.error - on) <= gate for s, on in zip(strays, line, strict=True))
        most = _CRYSTAL if all(stray.whole for stray in strays) else _WORST_DRIFT
        plausible = abs(slope) <= most and abs(self.clock.drift + slope) <= _WORST_DRIFT
        steady = straight and abs(rise) > 2 * gate and rise * strays[0].error > 0
        return slope if steady and plausible and abs(rise) > abs(strays[0].error) else 0.0

    def _convincing(self) -> bool:
        """Whether too few strays are a step even so."""
        if self._catching_up():
            return False
        least = min(abs(stray.error) for stray in self._strays)
        if self._on_grid:
            return least > self._outlier
        if self._strays[0].error < 0 and least <= _LONGEST_SLEW:
            return False
        if len(self._strays) == 1 and self._jittery() and least < _LIKELY_OUTLIER:
            return False
        unknown = _LIKELY_JITTER if len(self._changes) < (_YOUNG if self._jittery() else 4) else 0.0
        jitter = max(self._jitter, self._scatter())
        return least > max(unknown, 2 * self._outlier, 12 * jitter)

    def _judge(self, now: float) -> list[Block]:
        if self._drifting():
            return self._follow_drift()
        level = abs(median(stray.error for stray in self._strays))
        if level <= _SIGMAS * self._scatter():
            return self._dismiss()
        unknown = _LIKELY_JITTER if len(self._changes) < 2 * _YOUNG else 0.0
        noisy = max(self._jitter, self._scatter()) > _FINEST_NOISE
        if noisy and level <= max(2 * self._gate(), unknown):  # the estimate has fallen behind
            self.clock.distrust(level, self.clock.drift)
            return self._dismiss()
        return self._believe(now)

    def _follow_drift(self) -> list[Block]:
        drift, held = self.clock.drift + self._drifting(), self._take_held()
        self.clock.shift(held[0].start_ns - self.clock.expected_ns())
        self.clock.distrust(self._noise(), drift)
        self._strays.clear()
        self._on_grid = False
        return [self._accept(block) for block in held]

    def _follow_line(self, third: _Stray, block: Block) -> list[Block]:
        drift, clock = third.error / (third.row * self._period), self.clock
        clock.shift(round(drift * clock.count * self._period * NS_PER_SECOND))
        clock.distrust(0.0, drift, abs(drift) / 10)
        self._strays.clear()
        return [self._accept(each) for each in (*self._take_held(), block)]

    def _dismiss(self) -> list[Block]:
        """The strays were jitter."""
        self._outlier = max(self._outlier, *(abs(stray.error) for stray in self._strays))
        for stray in self._strays:
            self._learn(stray.error)
        self._strays.clear()
        return [self._accept(block, learnt=True) for block in self._take_held()]

    def _believe(self, now: float) -> list[Block]:
        """Step at the first block held, and weigh the others again."""
        errors = [stray.error for stray in self._strays]
        first, own = self._held[0], self._strays[-len(self._held)]
        step = min(errors[-len(self._held) :], key=abs)
        if self._jittery():  # those much further off are outliers, or lie beyond another drop
            near = 2 * _SIGMAS * self._jitter
            step = median(error for error in errors if abs(error - step) <= near)
        rest = self._take_held()[1:]
        self._step(round(step * NS_PER_SECOND), slew=not self._on_grid)
        self._last = own.row, first.start_ns
        return [self._place(first), *(b for block in rest for b in self.push(block, now))]

    def _step(self, step_ns: int, slew: bool) -> None:
        clock = self.clock
        since = (clock.count - self._trusted) * self._period
        self._maybe_drift = abs(step_ns) <= _CRYSTAL * since * NS_PER_SECOND
        self._trusted = clock.count
        self._strays.clear()
        clock.shift(step_ns)
        clock.distrust(self._jitter)
        to_ns = clock.expected_ns()
        # The step before may have been an outlier, which there was no time to see through.
        mistaken = 0 < self._last_step_ns < 2.5 * _LIKELY_OUTLIER * NS_PER_SECOND
        longest_ns = _LONGEST_SLEW * NS_PER_SECOND + mistaken * self._last_step_ns
        self._last_step_ns = step_ns
        if slew and -longest_ns <= step_ns < 0:
            self._outlier = max(self._outlier, -step_ns / NS_PER_SECOND)
        elif step_ns < 0:
            clock.jump(to_ns)
        else:  # a gap must show, even if the times given were running late
            clock.jump(max(to_ns, clock.next_ns + min(step_ns, duration_ns(1, clock.rate))))

    def _accept(self, block: Block, learnt: bool = False) -> Block:
        self._trusted, self._maybe_drift = self.clock.count, False
        self._last = self._trusted, block.start_ns
        error_ns = block.start_ns - self.clock.expected_ns()
        error = 0.0 if self._on_grid and abs(error_ns) <= _ROUNDING_NS else error_ns / NS_PER_SECOND
        if not learnt:
            self._learn(error)
        if abs(error) <= max(self._gate(), 1.5 * self._tick):
            self.clock.observe(error, self._noise())
        return self._place(block)

    def _learn(self, error: float) -> None:
        """Changes of the error measure jitter, and are blind to a slow error of the estimate."""
        before = self._noise()
        if self._error is None:  # the first error may be all drift
            self._error = 0.0
            return
        self._changes.append(abs(error - self._error))
        self._error, self._outlier = error, self._outlier * (1 - 1 / _REMEMBERED**2)
        self._jitter = max(median(self._changes), self._tick / 2)
        if self._noise() > 2 * before:
            young = len(self._changes) < _YOUNG
            self.clock.distrust(self._noise(), 0.0 if young else self.clock.drift)

    def _noise(self) -> float:
        few = 1 + _YOUNG / (1 + len(self._changes))  # which may have been small by chance
        least = min(_FINEST_NOISE, self._period / 20) * (5 if len(self._changes) < 2 else 1)
        return max(self._jitter * few, least)

    def _take_held(self) -> list[Block]:
        held, self._held, self.held_since = self._held, [], math.inf
        return held

    def _place(self, block: Block) -> Block:
        least = max(self._period / 2, _FINEST_TOLERANCE)
        return self.clock.place(block, max(least, 2 * math.hypot(self._jitter, self.clock.doubt)))
