"""Samples that are only counted, tied to the host's clock by when they arrive.

Samples can arrive late but never early, so the least delay in each second tells their time. A
delay that grows or shrinks is a queue; only one that stays is an error of the count.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.event import Event
from asbc_stream.link.records import notice
from asbc_stream.sensor.timing.sample_clock import SampleClock
from asbc_stream.timebase import NS_PER_SECOND, samples_in

# Times are in seconds.
_RUSH = 4  # times real time: a backlog or a recording, and not a sampling clock
_SETTLE = 0.25  # without a rush, after which the backlog at the start is over
_BACKLOG_SECONDS, _BACKLOG_BYTES = 120, 32 << 20  # more is taken for a recording
_WINDOW = 1.0
_NOISE, _TOLERANCE, _GATE = 0.001, 0.01, 0.02
_STEP_FORWARD, _STEP_BACK = 0.128, 0.25  # smaller errors are slewed; the first is NTP's limit
_HOST_STEP = 0.25  # more than passes between the readings of two clocks
_SOURCE_DELAY = 3.0  # within which a source that reads the host's clock shows a step of it too
_LEVEL_WINDOWS, _SLOPE_WINDOWS = 4, 20  # of evidence for a step, and for a rate
_FASTEST, _SLOWEST = -0.25, 0.02  # drifts followed; a starved processor looks like a slow clock
_WRONG_RATE = 0.001  # no crystal is this far off
_ADRIFT = 1.0


class _Delay(NamedTuple):
    seconds: float
    row: int


class Counted:
    """With `max_lag`, samples that come so much later than their count start a new run at once."""

    def __init__(self, first: Block, max_lag: float | None, events: list[Event]) -> None:
        self.clock = SampleClock(first.rate, first.start_ns)
        self.held_since = math.inf
        self._max_lag, self._events = max_lag, events
        self._end_ns = first.start_ns  # by the source's own count
        self._backlog: list[Block] | None = []
        self._backlog_bytes = self._backlog_rows = self._early_ns = 0
        self._rush = (-math.inf, math.inf)  # when it was last seen, and the delay then
        self._paced = False
        self._boot_ns: int | None = None  # the host's clock less its steady one
        self._host_set_at = -math.inf
        self._least: _Delay | None = None
        self._window_end, self._windows = -math.inf, 0
        self._strays: list[_Delay] = []
        self._adrift = self._ahead = self._recording = False
        self._gap = ""

    def continued_by(self, block: Block, now: float, clock_ns: int) -> bool:
        onward = samples_in(block.start_ns - self._end_ns, block.rate) >= 0
        same_rate = block.rate == self.clock.nominal
        return same_rate and (onward or self._moved_with_host(block, now, clock_ns))

    def deadline(self, latency: float) -> float:
        return self._rush[0] + min(_SETTLE, latency / 2) if self._backlog else math.inf

    def push(self, block: Block, now: float, clock_ns: int) -> list[Block]:
        """`clock_ns` is the host's clock at the steady time `now`."""
        step_ns, max_lag = self._host_step_ns(now, clock_ns), self._max_lag
        if self._moved_with_host(block, now, clock_ns):  # or the step would be taken twice
            self._end_ns, max_lag = block.start_ns, min(max_lag or _ADRIFT, _ADRIFT)
            block = replace(block, gaps=tuple(g for g in block.gaps if g.channel is not None))
        self._boot_ns = clock_ns - round(now * NS_PER_SECOND)
        ready: list[Block] = []
        if step_ns:
            ready, self._host_set_at = self.release(), now
            self._step(step_ns, "the host's clock was set")
        if self._backlog is not None:
            if samples_in(block.start_ns - self._end_ns, block.rate) == 0:
                return self._hold(block, now, clock_ns)
            ready = self.release()
        self.clock.advance(samples_in(block.start_ns - self._end_ns, block.rate))
        self._end_ns = block.end_ns
        delay = (clock_ns - self.clock.expected_ns(len(block))) / NS_PER_SECOND
        if max_lag is not None and delay > max_lag:
            self._step(round(delay * NS_PER_SECOND), "the input fell behind the clock")
        else:
            self._watch(_Delay(delay, self.clock.count + len(block)), now)
        return [*ready, self._place(block)]

    def release(self, settled: bool = False) -> list[Block]:
        """End the wait at the start. A rush that never `settled` is a recording, and begins now."""
        backlog, self._backlog, self.held_since = self._backlog or [], None, math.inf
        if backlog and (settled or self._paced):
            self.clock.shift(self._early_ns)
            self.clock.jump(self.clock.expected_ns())
        if backlog:
            self.clock.distrust(_GATE)
        return [self._place(block) for block in backlog]

    def _host_step_ns(self, now: float, clock_ns: int) -> int:
        """By how much the host's clock has been set since the last push, if that matters."""
        if self._boot_ns is None or self._recording:
            return 0
        step_ns = clock_ns - round(now * NS_PER_SECOND) - self._boot_ns
        return step_ns if abs(step_ns) > _HOST_STEP * NS_PER_SECOND else 0

    def _moved_with_host(self, block: Block, now: float, clock_ns: int) -> bool:
        """A merging unit's count is unwrapped by arrival times, so it jumps when they do."""
        was_set = now - self._host_set_at < _SOURCE_DELAY or self._host_step_ns(now, clock_ns) != 0
        return was_set and abs(block.start_ns - self._end_ns) > _HOST_STEP * NS_PER_SECOND

    def _hold(self, block: Block, now: float, clock_ns: int) -> list[Block]:
        """What queued while the sensor started comes in a rush, and its end is the present."""
        assert self._backlog is not None
        self._backlog.append(replace(block, samples=block.samples.copy()))
        self._backlog_bytes += block.samples.nbytes
        self._backlog_rows += len(block)
        self._end_ns, self.held_since = block.end_ns, min(self.held_since, now)
        delay_ns = clock_ns - self.clock.expected_ns(self._backlog_rows)
        self._early_ns, delay = min(self._early_ns, delay_ns), delay_ns / NS_PER_SECOND
        then, before = self._rush
        if len(self._backlog) == 1 or before - delay > max(_NOISE, (_RUSH - 1) * (now - then)):
            self._rush, self._paced = (now, delay), False
        else:
            self._paced = now - then > _GATE
        long = self._backlog_rows > _BACKLOG_SECONDS * block.rate
        return self.release() if long or self._backlog_bytes > _BACKLOG_BYTES else []

    def _watch(self, delay: _Delay, now: float) -> None:
        self._least = least = min(delay, self._least or delay)
        if self._window_end == -math.inf:
            self._window_end = now + _WINDOW
        if now < self._window_end:
            return
        self._least, self._window_end = None, now + _WINDOW
        self._windows += 1
        if abs(least.seconds) <= _GATE:
            self._strays.clear()
            self.clock.observe(least.seconds, _NOISE)
        else:
            self._strays = [*self._strays[1 - _SLOPE_WINDOWS :], least]
            if not (self._follow_level() or self._follow_slope()):
                self._say_if_adrift()
                return
        if abs(self.clock.expected_ns() - self.clock.next_ns) < _STEP_BACK * NS_PER_SECOND:
            self._adrift = self._ahead = self._recording = False

    def _follow_level(self) -> bool:
        delays = [stray.seconds for stray in self._strays[-_LEVEL_WINDOWS:]]
        level = min(delays)
        spread = min(max(_TOLERANCE, abs(level) / 20), 0.1)
        if len(delays) < _LEVEL_WINDOWS or max(delays) - level > spread:
            return False
        if -_STEP_BACK < level < _STEP_FORWARD:
            self.clock.shift(round(level * NS_PER_SECOND))
            self._strays.clear()
        else:
            cause = "the input fell behind the clock" if level > 0 else "the input ran ahead"
            self._step(round(level * NS_PER_SECOND), cause)
        self.clock.distrust(spread)
        return True

    def _follow_slope(self) -> bool:
        if len(self._strays) < _SLOPE_WINDOWS:
            return False
        delays, counts = np.array(self._strays).T
        ages = (counts - self.clock.count) / self.clock.nominal
        slope, level = map(float, np.polyfit(ages, delays, 1))
        drift = self.clock.drift + slope
        crooked = np.abs(delays - level - slope * ages).max() > _GATE + abs(slope) * _WINDOW / 10
        if crooked or not _FASTEST <= drift <= _SLOWEST:
            return False
        self.clock.shift(round(level * NS_PER_SECOND))
        self.clock.distrust(_GATE, drift)
        self._strays.clear()
        if abs(slope) > _WRONG_RATE:
            stated, found = self.clock.nominal, self.clock.nominal / (1 + drift)
            self._say(f"samples come at {found:.5g} a second, not {stated:g}: their times follow")
        return True

    def _say_if_adrift(self) -> None:
        recent = self._strays[-_LEVEL_WINDOWS:]
        if self._adrift or len(recent) < _LEVEL_WINDOWS:
            return
        if min(abs(stray.seconds) for stray in recent) < _ADRIFT:
            return
        delay = recent[-1].seconds
        self._adrift, self._ahead = True, delay < 0
        signal = self.clock.count / self.clock.nominal
        self._recording = self._ahead and signal >= _RUSH * (signal + delay)
        if delay > 0:
            self._say(
                f"samples come {delay:.1f} s later than their count says: the rate is set too "
                "high, or the sensor cannot keep up"
            )
        elif not self._recording:
            self._say(
                f"sample times are {-delay:.1f} s ahead of the host's clock: the rate is set too "
                "low, or this is a recording"
            )

    def _step(self, step_ns: int, cause: str) -> None:
        clock = self.clock
        clock.shift(step_ns)
        clock.jump(clock.next_ns + step_ns)
        self._strays.clear()
        self._least, self._gap = None, cause if step_ns > 0 else ""
        way = "forward" if step_ns > 0 else "back"
        self._say(f"{cause}: sample times stepped {way} by {abs(step_ns) / NS_PER_SECOND:.6g} s")

    def _say(self, text: str) -> None:
        self._events.append(notice("clock", self.clock.next_ns, text))

    def _place(self, block: Block) -> Block:
        sure = self._windows >= _SLOPE_WINDOWS
        block = self.clock.place(block, _TOLERANCE if sure else math.inf)
        if self._gap:  # the intake knows where it begins
            gap, self._gap = Gap(block.start_ns, block.start_ns, self._gap), ""
            block = replace(block, gaps=(gap, *block.gaps))
        return replace(block, time_quality="unknown") if self._ahead else block
