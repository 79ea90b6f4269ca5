"""The continuous stream: an encoder, and the deadline for what it holds. No I/O or clock."""

import math
from collections import deque

from msgspec.structs import replace

from asbc_stream.block import Block
from asbc_stream.channel import uncoded_row_bytes
from asbc_stream.codec import Encoder, Header
from asbc_stream.codec.groups import MOST_STRETCH
from asbc_stream.coding import Coding
from asbc_stream.event import Event
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.link.records import Lane, Record
from asbc_stream.sensor.lanes import FrameLane

_GRACE_SECONDS = 0.03  # the longest tick of a source, and some jitter


class LiveCoder:
    """Blocks to the records of the live lane, or of the coarse one."""

    def __init__(self, session: int, coding: Coding, lane: Lane = Lane.LIVE) -> None:
        self.coding = coding
        self.raw_bytes = self.coded_bytes = 0
        self._lane = FrameLane(session, lane)
        self._encoder: Encoder | None = None
        self._line_frequency: float | None = None
        self._pushed = 0
        self._nominal_rate = self._rate = 0.0
        self._arrivals: deque[tuple[int, float]] = deque()  # (samples pushed by then, time)

    @property
    def header(self) -> Header | None:
        return self._encoder.header if self._encoder else None

    @property
    def deadline(self) -> float:
        """When the oldest sample held will have waited for the whole latency.

        A source that is keeping up fills the frame at about that moment, a little early or late.
        While it is still delivering it gets a grace, or every other frame would be cut short.
        """
        if not self._arrivals:
            return math.inf
        due = self._arrivals[0][1] + self.coding.latency
        grace = min(self.coding.latency / 2, _GRACE_SECONDS)
        return max(due, min(self._arrivals[-1][1], due) + grace)

    def push(self, block: Block, now: float) -> list[Record]:
        frames = []
        # A new encoder's key frames are the shortest, but a bit budget has to carry on.
        new_rate, self._rate = block.rate != self._rate and not self.coding.bitrate, block.rate
        self._nominal_rate = self._nominal_rate or block.rate
        if self._encoder is None or new_rate or block.line_frequency != self._line_frequency:
            encoder = Encoder.for_block(block, self._stretched())
            if self._encoder:
                frames = self._encoder.flush()
                encoder.inherit_floors(self._encoder)
            self._encoder, self._line_frequency = encoder, block.line_frequency
        frames += self._encoder.push(block)
        self._pushed += len(block)
        self._arrivals.append((self._pushed, now))
        self.raw_bytes += round(len(block) * uncoded_row_bytes(block.channels, block.samples.dtype))
        return self._records(frames)

    def flush(self) -> list[Record]:
        return self._records(self._encoder.flush() if self._encoder else [])

    def recode(self, coding: Coding) -> list[Record]:
        """Carry on under a coding that has been checked against the stream."""
        self.coding = coding
        return self._records(self._encoder.recode(self._stretched()) if self._encoder else [])

    def _stretched(self) -> Coding:
        """A rate that follows a slow crystal keeps its frames, which would each lose a cycle."""
        stretch = self._nominal_rate / self._rate
        if self.coding.bitrate or not 1 < stretch <= MOST_STRETCH:
            return self.coding
        return replace(self.coding, latency=min(self.coding.latency * stretch, MAX_LATENCY_SECONDS))

    def steer(self, now: float) -> list[Event]:
        """Follow the link, and say what has changed. Where accuracy wins, nothing does."""
        return []

    def restart(self, coding: Coding) -> None:
        """Forget what is held. The next block gets a new header, and the next number."""
        self.coding, self._encoder = coding, None
        self._arrivals.clear()

    def _records(self, frames: list[bytes]) -> list[Record]:
        framed = self._pushed - (self._encoder.held if self._encoder else 0)
        while self._arrivals and self._arrivals[0][0] <= framed:
            self._arrivals.popleft()
        self.coded_bytes += sum(map(len, frames))
        return self._lane.records(frames)
