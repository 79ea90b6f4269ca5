"""What comes from a source, given its time and its line frequency. No clock."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.codec.line_frequency import WINDOW_SECONDS, LineFinder
from asbc_stream.event import Event
from asbc_stream.meters.roles import roles_of
from asbc_stream.sensor.timing.timekeeper import Basis, Timekeeper

_FASTEST_PMU = 240  # real samples that come faster may be the noise of a dead line
_MOST_SWING = 0.1  # of a level; noise that is wider would pass for sags and swells


class _Steadiness:
    """Which channels have kept their level for a whole window, or need not show that they can."""

    def __init__(self, first: Block, finder: LineFinder) -> None:
        self.channels = channels = first.channels
        exempt = finder.baseband or first.rate <= _FASTEST_PMU
        self._steady = np.full(len(channels), exempt)
        self._measured = np.array([c.kind != "status" for c in channels])
        # A current has no level to keep: it may be near nothing until a fault.
        pairs = zip(channels, roles_of(channels), strict=True)
        self._levels = np.array([c.kind == "analog" and role.quantity != "I" for c, role in pairs])
        self._window = round(WINDOW_SECONDS * first.rate)
        self._extremes: list[np.ndarray] = []
        self._rows = 0

    @property
    def shown(self) -> bool:
        return bool(self._steady.any())

    @property
    def _doubtful(self) -> np.ndarray:
        return self._levels & ~self._steady

    def push(self, samples: np.ndarray) -> None:
        while len(samples) and (not self.shown or self._doubtful.any()):
            part, samples = np.split(samples, [self._window - self._rows])
            self._extremes += [np.fmin.reduce(part), np.fmax.reduce(part)]
            self._rows += len(part)
            if self._rows == self._window:
                values = np.array(self._extremes, float)
                low, high = np.fmin.reduce(values), np.fmax.reduce(values)
                with np.errstate(all="ignore"):
                    self._steady |= self._measured & (high - low < _MOST_SWING * np.abs(high))
                self._extremes, self._rows = [], 0

    def without_noise(self, block: Block) -> Block:
        """One steady channel, such as a battery's, does not vouch for the dead phases beside it."""
        if not (doubtful := self._doubtful).any():
            return block
        return replace(block, samples=np.where(doubtful, np.nan, block.samples))


class Intake:
    """Blocks wait here only at the start or behind a doubtful stamp, and not past `deadline`."""

    def __init__(
        self, line_frequency: float | None, resumed_ns: int | None, max_lag: float | None = None
    ) -> None:
        self._given = line_frequency
        self._timekeeper = Timekeeper(resumed_ns, max_lag)
        self._finder: LineFinder | None = None
        self._steadiness: _Steadiness | None = None
        self._early: list[Block] = []  # held for a first guess at the line frequency
        self._early_since = math.inf
        self._unmeasured: deque[Block] = deque()
        self._unmeasured_rows = 0

    @property
    def held_since(self) -> float:
        return min(self._early_since, self._timekeeper.held_since)

    @property
    def detects(self) -> bool:
        """Whether the line frequency comes from the samples."""
        return self._finder is not None

    def deadline(self, latency: float) -> float:
        """When `release` is due."""
        return min(self._early_since + latency, self._timekeeper.deadline(latency))

    def take_events(self) -> list[Event]:
        """The gaps, and the changes to the clock, since the last call."""
        return self._timekeeper.take_events()

    def push(
        self, block: Block, now: float, latency: float, basis: Basis = "exact", clock_ns: int = 0
    ) -> list[Block]:
        """The blocks that are ready."""
        since = min(now, self.held_since)
        timed = self._timekeeper.push(block, now, basis, clock_ns)
        return self._with_lines(timed, since, latency) + self.release(now, latency)

    def release(self, now: float, latency: float) -> list[Block]:
        """The blocks that may wait no longer."""
        since, ready = self.held_since, []
        if now >= self._timekeeper.deadline(latency):
            ready = self._with_lines(self._timekeeper.release(settled=True), since, latency)
        return ready + (self._guess() if now >= self._early_since + latency else [])

    def flush(self) -> list[Block]:
        """All that is held."""
        return self._with_lines(self._timekeeper.release(), self.held_since, 1.0) + self._guess()

    def measurable(self, block: Block) -> list[Block]:
        """What triggers may see, now that `block` is ready. A dead line would be misread.

        A steady level waits for as long as a line takes to show, as energising looks like a sag.
        """
        finder, waiting = self._finder, self._unmeasured
        if finder is not None and not finder.frequency:
            steadiness = self._steadiness_after(block, finder)
            if finder.dead or not steadiness.shown:
                self.take_unmeasured()
                return []
            block = steadiness.without_noise(block)
        if finder is None or not finder.idle:
            self.take_unmeasured()
            return [block]
        waiting.append(replace(block, samples=block.samples.copy()))
        self._unmeasured_rows += len(block)
        ready = []
        while self._unmeasured_rows - len(waiting[0]) >= 2 * WINDOW_SECONDS * block.rate:
            ready.append(waiting.popleft())
            self._unmeasured_rows -= len(ready[-1])
        return ready

    def take_unmeasured(self) -> list[Block]:
        """What `measurable` holds back, for when no more samples come."""
        blocks, self._unmeasured_rows = list(self._unmeasured), 0
        self._unmeasured.clear()
        return blocks

    def _steadiness_after(self, block: Block, finder: LineFinder) -> _Steadiness:
        """A converter's offset is a level too, but seldom a steady one."""
        if self._steadiness is None or self._steadiness.channels != block.channels:
            self._steadiness = _Steadiness(block, finder)
        self._steadiness.push(block.samples)
        return self._steadiness

    def _with_lines(self, blocks: list[Block], since: float, latency: float) -> list[Block]:
        ready = []
        for block in blocks:
            known = block.line_frequency if self._given is None else self._given
            if self._early and (known is not None or not block.follows(self._early[-1])):
                ready += self._guess()
            if known is not None:
                self._finder = None
                ready.append(_with(block, known))
            elif self._finder:
                if not self._finder.suits(block):
                    self._finder = LineFinder(block, self._finder)
                self._finder.push(block)
                ready.append(_with(block, self._finder.frequency))
            else:
                self._early.append(replace(block, samples=block.samples.copy()))
                self._early_since = min(self._early_since, since)
                if sum(map(len, self._early)) >= min(WINDOW_SECONDS, latency) * block.rate:
                    ready += self._guess()
        return ready

    def _guess(self) -> list[Block]:
        early, self._early, self._early_since = self._early, [], math.inf
        if not early:
            return []
        joined = replace(early[0], samples=np.concatenate([block.samples for block in early]))
        self._finder = finder = LineFinder(joined)
        finder.push(joined)
        return [_with(block, finder.frequency) for block in early]


def _with(block: Block, line_frequency: float) -> Block:
    same = block.line_frequency == line_frequency
    return block if same else replace(block, line_frequency=line_frequency)
