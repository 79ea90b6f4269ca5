"""What comes from a source, checked for breaks in time and given a line frequency. No clock."""

import math
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.codec import detect_line_frequency
from asbc_stream.event import Event
from asbc_stream.link.records import gap_event, notice
from asbc_stream.timebase import NS_PER_SECOND, samples_in

DETECTION_SECONDS = 0.25  # four cycles at 16.7 Hz


class Intake:
    """`resumed_ns` is where an earlier run of this sensor left off, if that is known."""

    def __init__(self, line_frequency: float | None, resumed_ns: int | None) -> None:
        self.latest: Block | None = None
        self.held_since = math.inf  # of the blocks held back until the line frequency is known
        self._given = line_frequency
        self._detected: float | None = None
        self._resumed_ns = resumed_ns
        self._early: list[Block] = []

    def breaks(self, block: Block) -> list[Event]:
        """What lies between the last block and this one, if anything."""
        latest, self.latest = self.latest, block
        end_ns = latest.end_ns if latest else self._resumed_ns
        if end_ns is None:
            return []
        slowest = min(block.rate, latest.rate if latest else block.rate)
        if samples_in(block.start_ns - end_ns, block.rate) > 0:
            told = (gap.reason for gap in block.gaps if gap.channel is None and gap.reason)
            reason = next(told, "no samples") if latest else "sensor restarted"
            return [gap_event(Gap(end_ns, block.start_ns, reason))]
        if samples_in(end_ns - block.start_ns, slowest) > 1:
            step = (end_ns - block.start_ns) / NS_PER_SECOND
            return [notice("clock", block.start_ns, f"sample times stepped back by {step:.6g} s")]
        return []

    def push(self, block: Block, now: float, latency: float) -> list[Block]:
        """The blocks that are ready. Only the first few are held back, and not past `latency`."""
        known = next(
            (f for f in (self._given, block.line_frequency, self._detected) if f is not None), None
        )
        if known is not None:
            return [*self.flush(), _with(block, known)]
        if self._early and not block.follows(self._early[-1]):
            return [*self.flush(), *self.push(block, now, latency)]
        self._early.append(replace(block, samples=block.samples.copy()))
        self.held_since = min(self.held_since, now)
        enough = min(DETECTION_SECONDS, latency) * block.rate
        return self.flush() if sum(map(len, self._early)) >= enough else []

    def flush(self) -> list[Block]:
        """Settle the line frequency from whatever is held."""
        early, self._early, self.held_since = self._early, [], math.inf
        if not early:
            return []
        samples = np.concatenate([block.samples for block in early])
        self._detected = detected = detect_line_frequency(samples, early[0].rate)
        return [_with(block, detected) for block in early]


def _with(block: Block, line_frequency: float) -> Block:
    same = block.line_frequency == line_frequency
    return block if same else replace(block, line_frequency=line_frequency)
