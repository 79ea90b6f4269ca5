"""Lines streams up on UTC, as a phasor data concentrator does. No I/O: it is handed the time."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from asbc_stream.block import TIME_QUALITIES, Block
from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.timebase import NS_PER_SECOND, duration_ns

_LATENCY_NS = int(MAX_LATENCY_SECONDS * NS_PER_SECOND)  # the longest a sound stream is silent
_ROUNDING_NS = 1_000_000  # PMU files often give their times to the millisecond
_FUTURE_NS = NS_PER_SECOND  # further ahead of our own clock than this, a stream's clock is wrong
_AHEAD_NS = 600 * NS_PER_SECOND  # the most that is kept of such a stream for the others to reach


@dataclass(frozen=True, slots=True, eq=False)
class Aligned:
    """What several streams have from `start_ns` up to `end_ns`.

    blocks   one Block for each stream that has all of the window, by name
    missing  the other streams: late, silent, or with a gap here
    partial  what those did have, if anything
    """

    start_ns: int
    end_ns: int
    blocks: dict[str, Block]
    missing: tuple[str, ...]
    partial: dict[str, tuple[Block, ...]]


class _Queue:
    """One stream's blocks, each with when it came."""

    def __init__(self) -> None:
        self.blocks: deque[tuple[Block, int]] = deque()
        self.heard_ns: int | None = None
        self.end_ns = 0

    def reached(self, time_ns: int) -> int | None:
        """When the stream first had everything before `time_ns`, if it has."""
        return next((came for block, came in self.blocks if _reach(block) >= time_ns), None)

    def take(self, start_ns: int, end_ns: int) -> tuple[list[Block], bool]:
        """The pieces in a window, and whether they fill it."""
        pieces: list[Block] = []
        whole, last = False, None
        while self.blocks and _first(block := self.blocks[0][0]) < end_ns:
            if last is None:
                whole = _first(block) - duration_ns(1, block.rate) < start_ns
            else:
                whole = whole and block.continues(last)
            pieces.append(block.between(start_ns - _slack(block), end_ns - _slack(block)))
            last = block
            if _reach(block) > end_ns:
                break
            self.blocks.popleft()
        return pieces, whole and last is not None and _reach(last) >= end_ns


class Aligner:
    """Windows last `period` seconds and start at its multiples in UTC. One is given out as soon
    as every stream has passed it, or `wait` seconds after the first did. What comes later is
    dropped. A window in which no stream has anything is skipped.
    """

    def __init__(self, names: Iterable[str], wait: float, period: float) -> None:
        self._queues = {} if isinstance(names, str) else {name: _Queue() for name in names}
        if not self._queues:
            raise SettingsError("give a list of the streams to align")
        if not 0 <= wait <= 3600:
            raise SettingsError(f"wait must be from 0 to 3600 seconds, not {wait}")
        if not 1e-4 <= period <= 3600:
            raise SettingsError(f"period must be from 0.0001 to 3600 seconds, not {period}")
        self._wait_ns, self._rate = round(wait * NS_PER_SECOND), 1 / period
        self._done_ns: int | None = None  # the end of the last window given out
        self._in_time_ns = 0  # when a block last came in time

    @property
    def names(self) -> list[str]:
        return list(self._queues)

    def awaited(self) -> str:
        """A stream without which the next window cannot be complete."""
        window = self._window()
        short = (n for n, q in self._queues.items() if window and q.reached(window[1]) is None)
        return next(short, self.names[0])

    def push(self, name: str, block: Block, now_ns: int) -> None:
        """Take a block that came at `now_ns`, in UTC by a clock that never steps."""
        queue = self._queues[name]
        if not len(block):
            return
        queue.heard_ns, queue.end_ns = now_ns, block.end_ns
        if (
            block.start_ns > now_ns + _AHEAD_NS
            and self._held_until(block.start_ns - _AHEAD_NS) > now_ns
        ):
            return
        if self._done_ns is not None and _reach(block) <= self._done_ns:
            if now_ns - self._in_time_ns <= self._wait_ns + _LATENCY_NS:
                return
            self._done_ns = None  # every stream that is left has gone back in time: follow them
        while queue.blocks and _first(block) < queue.blocks[-1][0].end_ns:
            queue.blocks.pop()  # its clock stepped back
        queue.blocks.append((block, now_ns))
        self._in_time_ns = now_ns

    def deadline_ns(self) -> int | None:
        """When `pop` will give a window even if nothing more comes. None while nothing is held."""
        window = self._window()
        if window is None:
            return None
        reached = [queue.reached(window[1]) for queue in self._queues.values()]
        times = [came for came in reached if came is not None]
        if len(times) == len(reached):
            return max(times)
        if not times:
            return self._in_time_ns + self._wait_ns + _LATENCY_NS
        # A stream whose clock runs ahead must not make those on time look late.
        held_ns = min(self._held_until(window[1]), window[1] + self._wait_ns)
        ahead = window[1] > min(times) + _FUTURE_NS
        return max(min(times) + self._wait_ns, held_ns if ahead else 0)

    def pop(self, now_ns: int) -> Aligned | None:
        """The next window, if it is complete or has waited long enough."""
        while (deadline_ns := self.deadline_ns()) is not None and deadline_ns <= now_ns:
            window = self._window()
            assert window is not None
            aligned = self._cut(window)
            if aligned.partial or any(map(len, aligned.blocks.values())):
                return aligned
        return None

    def _cut(self, window: tuple[int, int]) -> Aligned:
        self._done_ns = window[1]
        blocks, partial = {}, {}
        for name, queue in self._queues.items():
            pieces, whole = queue.take(*window)
            if whole:
                blocks[name] = _joined(pieces)
            elif some := tuple(piece for piece in pieces if len(piece)):
                partial[name] = some
        missing = tuple(name for name in self._queues if name not in blocks)
        return Aligned(*window, blocks, missing, partial)

    def _window(self) -> tuple[int, int] | None:
        firsts = [_first(queue.blocks[0][0]) for queue in self._queues.values() if queue.blocks]
        if not firsts:
            return None
        time_ns = min(firsts) if self._done_ns is None else max(min(firsts), self._done_ns)
        index = math.floor(time_ns / NS_PER_SECOND * self._rate) - 1
        while duration_ns(index + 1, self._rate) <= time_ns:
            index += 1
        return duration_ns(index, self._rate), duration_ns(index + 1, self._rate)

    def _held_until(self, time_ns: int) -> int:
        """Until when some stream that is still short of `time_ns` counts as flowing."""
        heard = (q.heard_ns for q in self._queues.values() if q.end_ns < time_ns)
        return max((ns + self._wait_ns for ns in heard if ns is not None), default=0)


def _slack(block: Block) -> int:
    """A sample stamped this little before a boundary, by rounding, counts as on it."""
    return min(duration_ns(1, block.rate) // 2, _ROUNDING_NS)


def _first(block: Block) -> int:
    return block.start_ns + _slack(block)


def _reach(block: Block) -> int:
    return block.end_ns + _slack(block)


def _joined(pieces: list[Block]) -> Block:
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    if len(pieces) == 1:
        return pieces[0]
    samples = np.concatenate([piece.samples for piece in pieces])
    first, gaps = pieces[0], sum((piece.gaps for piece in pieces), ())
    rate = first.rate
    if any(piece.rate != rate for piece in pieces):  # their mean keeps both ends on time
        rate = len(samples) / sum(len(piece) / piece.rate for piece in pieces)
    quality = min((piece.time_quality for piece in pieces), key=TIME_QUALITIES.index)
    return replace(first, samples=samples, rate=rate, gaps=gaps, time_quality=quality)
