"""Releases samples as their times come. Every deadline counts from one origin, so none drifts."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from asbc_stream.block import Block, Gap
from asbc_stream.sources.source import Source
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, exact_rate, samples_in

_HOST_STEP_NS = 250_000_000  # more than passes between the readings of two clocks


def latest_sample(span_ns: int, rate: float) -> int:
    """The index of the last sample that is due `span_ns` after sample 0."""
    return math.floor(span_ns * exact_rate(rate) / NS_PER_SECOND)


def present_ns(rate: float) -> int:
    """The latest sampling instant of a device locked to UTC, so that PMU frames fall on theirs."""
    return duration_ns(latest_sample(time.time_ns(), rate), rate)


class PacedSource(Source):
    """Blocks that are already there, given out a tick at a time and never early.

    With `on_the_clock`, a sample is due when UTC reaches its stamp. Otherwise the first is due at
    once and the others follow, `speed` times as fast as their stamps. Stamps that are `movable`
    step with the host's clock.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        tick: float,
        speed: float = 1.0,
        on_the_clock: bool = False,
        movable: bool = False,
    ) -> None:
        super().__init__(tick)
        self._blocks, self._speed, self._on_the_clock = blocks, speed, on_the_clock
        self._movable = movable

    def __iter__(self) -> Iterator[Block | None]:
        return _with_host_steps(self._paced()) if self._movable else self._paced()

    def _paced(self) -> Iterator[Block | None]:
        origin_ns = began_ns = None
        last_ns = 0
        for block in self._blocks:
            if origin_ns is None or began_ns is None:
                origin_ns = time.time_ns() if self._on_the_clock else block.start_ns
                began_ns = time.monotonic_ns()
            elif block.start_ns < last_ns:
                origin_ns -= last_ns - block.start_ns  # the recorder's clock stepped back
            last_ns = block.start_ns + duration_ns(len(block) - 1, block.rate)
            if self._stopped.is_set():
                return
            if math.isinf(self._speed):
                yield block
            else:
                yield from self._release(block, block.start_ns - origin_ns, began_ns)

    def _release(self, block: Block, offset_ns: int, began_ns: int) -> Iterator[Block | None]:
        tick_ns = round(self.tick * NS_PER_SECOND)
        period_ns = NS_PER_SECOND / block.rate
        # Waking for a whole number of samples keeps slow streams from waiting out a tick.
        step = max(1, int(min(tick_ns * self._speed / period_ns, len(block))))
        sent = 0
        while sent < len(block):
            last = min(sent + step, len(block)) - 1
            due_ns = began_ns + math.ceil((offset_ns + last * period_ns) / self._speed)
            if self._stopped.wait(min(due_ns - time.monotonic_ns(), tick_ns) / NS_PER_SECOND):
                return
            played_ns = (time.monotonic_ns() - began_ns) * self._speed - offset_ns
            due = math.floor(min(played_ns / period_ns + 1, len(block)))
            yield block.rows(sent, due) if due > sent else None
            sent = max(sent, due)


def _with_host_steps(blocks: Iterator[Block | None]) -> Iterator[Block | None]:
    """By whole samples, which keeps a PMU's frames on their instants."""
    boot_ns, moved_ns = time.time_ns() - time.monotonic_ns(), 0
    for block in blocks:
        if block is not None:
            step_ns = time.time_ns() - time.monotonic_ns() - boot_ns
            if abs(step_ns) > _HOST_STEP_NS:
                boot_ns += step_ns
                step_ns = duration_ns(samples_in(step_ns, block.rate), block.rate)
                moved_ns += step_ns
                if step_ns > 0:
                    gap = Gap(block.start_ns - step_ns, block.start_ns, "the host's clock was set")
                    block = replace(block, gaps=(gap, *block.gaps))
            block = block.moved(moved_ns) if moved_ns else block
        yield block
