"""Gives each block its time, by the rule for its sort of stamp, and reports breaks in that time."""

import math
from dataclasses import replace
from typing import Literal

from asbc_stream.block import Block, Gap, TimeQuality
from asbc_stream.event import Event
from asbc_stream.link.records import gap_event, notice
from asbc_stream.sensor.timing.counted import Counted
from asbc_stream.sensor.timing.stamped import Stamped
from asbc_stream.timebase import NS_PER_SECOND, samples_in

# Where a block's start comes from: a source that is right, a stamp that may drift and jitter, a
# count from the last such stamp, or a count from the host's clock.
Basis = Literal["exact", "stamp", "count", "host"]

_QUALITIES: dict[TimeQuality, str] = {  # the worst first
    "unknown": "sample times are no longer known to be right",
    "host": "sample times now come from the host's clock",
    "locked": "sample times are now locked to UTC",
}
# A quality that flaps stays at its worst: it may rise so often in a row, and then once in so long.
_RISES, _RISE_SECONDS = 2, 300.0


class Timekeeper:
    """`resumed_ns` is where an earlier run of this sensor left off, if that is known."""

    def __init__(self, resumed_ns: int | None = None, max_lag: float | None = None) -> None:
        self._resumed_ns, self._max_lag = resumed_ns, max_lag
        self._rule: Stamped | Counted | None = None
        self._latest: Block | None = None
        self._events: list[Event] = []
        self._rises = float(_RISES)

    @property
    def held_since(self) -> float:
        return self._rule.held_since if self._rule else math.inf

    def deadline(self, latency: float) -> float:
        """When `release` is due."""
        if isinstance(self._rule, Counted):
            return self._rule.deadline(latency)
        return self.held_since + latency

    def push(self, block: Block, now: float, basis: Basis, clock_ns: int) -> list[Block]:
        """The blocks that are ready. `clock_ns` is the host's clock at the steady time `now`."""
        rule, ready = self._rule, []
        if basis == "exact":
            ready, self._rule = [*self._released(), block], None
        elif basis == "host":
            if not (isinstance(rule, Counted) and rule.continued_by(block, now, clock_ns)):
                ready = self._released()
                rule = self._rule = Counted(block, self._max_lag, self._events)
            ready += rule.push(block, now, clock_ns)
        elif isinstance(rule, Stamped) and rule.clock.nominal == block.rate:
            ready = rule.push(block, now) if basis == "stamp" else rule.count_on(block)
        else:
            ready = self._released()
            start_ns = rule.joined(block.start_ns) if isinstance(rule, Stamped) else block.start_ns
            rule = self._rule = Stamped(block, start_ns)
            ready += rule.count_on(block)
        return [self._checked(each, basis == "host") for each in ready]

    def release(self, settled: bool = False) -> list[Block]:
        """What is held. `settled` says that it waited until its deadline."""
        return [self._checked(block, False) for block in self._released(settled)]

    def take_events(self) -> list[Event]:
        events = self._events.copy()
        self._events.clear()
        return events

    def _released(self, settled: bool = False) -> list[Block]:
        if isinstance(self._rule, Counted):
            return self._rule.release(settled)
        return self._rule.release() if self._rule else []

    def _checked(self, block: Block, counted: bool) -> Block:
        """A count reports its own steps, and its own doubts."""
        latest = self._latest
        explained = counted and latest is not None and latest.time_quality != "locked"
        block = self._with_gap(block)
        if latest:
            back_ns = latest.end_ns - block.start_ns
            said = explained and any(event.time_ns == block.start_ns for event in self._events)
            if samples_in(back_ns, min(block.rate, latest.rate)) > 1 and not said:
                text = f"sample times stepped back by {back_ns / NS_PER_SECOND:.6g} s"
                self._events.append(notice("clock", block.start_ns, text))
            block = self._with_steady_quality(block, latest.time_quality)
            quiet = explained and block.time_quality == "unknown"
            if block.time_quality != latest.time_quality and not quiet:
                self._events.append(notice("clock", block.start_ns, _QUALITIES[block.time_quality]))
        self._latest = block
        return block

    def _with_gap(self, block: Block) -> Block:
        end_ns = self._latest.end_ns if self._latest else self._resumed_ns
        if end_ns is None or samples_in(block.start_ns - end_ns, block.rate) <= 0:
            return block
        told = (gap.reason for gap in block.gaps if gap.channel is None and gap.reason)
        reason = next(told, "no samples") if self._latest else "sensor restarted"
        gap = Gap(end_ns, block.start_ns, reason)
        self._events.append(gap_event(gap))
        return replace(block, gaps=(gap, *(gap for gap in block.gaps if gap.channel is not None)))

    def _with_steady_quality(self, block: Block, before: TimeQuality) -> Block:
        self._rises = min(_RISES, self._rises + len(block) / block.rate / _RISE_SECONDS)
        if block.time_quality == before:
            return block
        order = list(_QUALITIES)
        if order.index(block.time_quality) > order.index(before):
            if self._rises < 1:
                return replace(block, time_quality=before)
            self._rises -= 1
        return block
