"""Numbered samples from a network, put in order and made into Blocks.

A repeat is dropped, a missing number is a gap, and a clock that steps back starts a new run.
"""

from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block, Gap, TimeQuality
from asbc_stream.channel import Channel
from asbc_stream.origin import Origin
from asbc_stream.timebase import duration_ns, samples_in

# A copy over a redundant path comes within this long. Anything older is a step of the clock.
MEMORY_SECONDS = 2
MAX_REMEMBERED = 1 << 15


class Layout(NamedTuple):
    """Sample n is at `n / rate` seconds after `offset_ns`. `decode` takes rows joined together."""

    rate: float
    channels: tuple[Channel, ...]
    line_frequency: float | None
    offset_ns: int
    decode: Callable[[bytes], np.ndarray]
    origin: Origin | None = None


class Sequencer:
    def __init__(self, faults: Counter[str]) -> None:
        self.layout: Layout | None = None
        self._faults = faults
        self._waiting: dict[int, tuple[bytes, TimeQuality]] = {}
        self._seen: dict[int, int] = {}
        self._seen_order: deque[int] = deque()
        self._memory = 0
        self._newest: int | None = None
        self._next: int | None = None
        self._end_ns: int | None = None
        self._ready: list[Block] = []

    def begin(self, layout: Layout | None) -> None:
        """Finish the run so far. Samples added from now on have this layout."""
        self._release(keep=0)
        self.layout, self._newest, self._next = layout, None, None
        self._seen.clear()
        self._seen_order.clear()
        if layout is not None:
            self._memory = min(int(MEMORY_SECONDS * layout.rate) + 2, MAX_REMEMBERED)

    def add(self, number: int, row: bytes, quality: TimeQuality = "unknown") -> None:
        digest = hash(row)
        if self._newest is not None and number <= self._newest:
            if self._seen.get(number) == digest:
                self._faults["repeated samples"] += 1
                return
            if number in self._seen or number <= self._newest - self._memory:
                self.begin(self.layout)
            elif self._next is not None and number < self._next:
                self._faults["samples that came too late"] += 1
                return
        if self._newest is None or number > self._newest:
            self._newest = number
        self._waiting[number], self._seen[number] = (row, quality), digest
        self._seen_order.append(number)
        if len(self._seen_order) > self._memory:
            del self._seen[self._seen_order.popleft()]

    def take(self, keep: int = 0) -> list[Block]:
        """What has arrived, but for the newest `keep` samples, which stragglers may yet precede."""
        self._release(keep)
        ready, self._ready = self._ready, []
        return ready

    def _release(self, keep: int) -> None:
        numbers = sorted(self._waiting)[: max(0, len(self._waiting) - keep)]
        first = 0
        runs = [(number - n, self._waiting[number][1]) for n, number in enumerate(numbers)]
        for end in range(1, len(numbers) + 1):
            if end == len(numbers) or runs[end] != runs[end - 1]:
                self._ready.append(self._block(numbers[first:end]))
                first = end

    def _block(self, numbers: list[int]) -> Block:
        assert self.layout is not None
        rate, channels, line_frequency, offset_ns, decode, origin = self.layout
        quality = self._waiting[numbers[0]][1]
        samples = decode(b"".join([self._waiting.pop(number)[0] for number in numbers]))
        start_ns = offset_ns + duration_ns(numbers[0], rate)
        gaps: tuple[Gap, ...] = ()
        if self._end_ns is not None and samples_in(start_ns - self._end_ns, rate) > 0:
            gaps = (Gap(self._end_ns, start_ns, "not received from the device"),)
        self._next = numbers[-1] + 1
        self._end_ns = offset_ns + duration_ns(self._next, rate)
        return Block(
            samples,
            start_ns,
            rate,
            channels,
            line_frequency,
            gaps,
            time_quality=quality,
            origin=origin,
        )
