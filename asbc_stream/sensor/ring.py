"""The sensor's recent raw samples, from which bursts are cut."""

from collections import deque
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block

DEFAULT_SECONDS = 60.0
DEFAULT_MAX_BYTES = 512 << 20  # a minute of one 1 MHz channel of float64 fits
# Sources may deliver one sample at a time; a Block for each would cost far more than its samples.
_MERGED_BLOCKS = 32
_SMALL_BYTES = 4096


class Ring:
    """Keeps the last `seconds` of signal, or the last `max_bytes` of it if that is less;
    but never under `least_seconds`, which triggers need.

    Age is counted in signal held, so a gap or a clock that steps evicts nothing.
    """

    def __init__(
        self,
        seconds: float = DEFAULT_SECONDS,
        max_bytes: int = DEFAULT_MAX_BYTES,
        least_seconds: float = 0.0,
    ):
        self._least_seconds = least_seconds
        self._limit_seconds, self._limit_bytes = seconds, max_bytes
        self._blocks: deque[Block] = deque()
        self._seconds, self._bytes = 0.0, 0
        self._small = 0  # how many blocks at the end are small and follow one another

    @property
    def start_ns(self) -> int | None:
        """The time of the oldest sample held."""
        return self._blocks[0].start_ns if self._blocks else None

    @property
    def end_ns(self) -> int | None:
        """When the sample after the newest is due."""
        return self._blocks[-1].end_ns if self._blocks else None

    def push(self, block: Block) -> None:
        """Keep a copy of `block`, since a source may reuse its buffer."""
        if not len(block) or not self._limit_seconds:
            return
        if block.samples.nbytes > _SMALL_BYTES:
            self._small = 0
        elif self._small and _joins(self._blocks[-1], block):
            self._small += 1
        else:
            self._small = 1
        self._blocks.append(replace(block, samples=block.samples.copy()))
        self._count(block, +1)
        if self._small == _MERGED_BLOCKS:
            self._merge_small()
        while len(self._blocks) > 1 and self._can_spare(self._blocks[0]):
            self._count(self._blocks.popleft(), -1)
        self._small = min(self._small, len(self._blocks))

    def between(self, start_ns: int | None, end_ns: int | None) -> list[Block]:
        """What is held from `start_ns` up to `end_ns`, in the order it came. Do not change it."""
        return [
            part
            for block in self._blocks
            if (end_ns is None or block.start_ns < end_ns)
            and (start_ns is None or block.end_ns > start_ns)
            and len(part := block.between(start_ns, end_ns))
        ]

    def _count(self, block: Block, sign: int) -> None:
        self._seconds += sign * len(block) / block.rate
        self._bytes += sign * block.samples.nbytes

    def _can_spare(self, oldest: Block) -> bool:
        left = self._seconds - len(oldest) / oldest.rate
        limit_bytes = self._limit_bytes if left >= self._least_seconds else DEFAULT_MAX_BYTES
        return left >= self._limit_seconds or self._bytes > max(limit_bytes, self._limit_bytes)

    def _merge_small(self) -> None:
        parts = [self._blocks.pop() for _ in range(self._small)][::-1]
        samples = np.concatenate([part.samples for part in parts])
        gaps = tuple(gap for part in parts for gap in part.gaps)
        self._blocks.append(replace(parts[0], samples=samples, gaps=gaps))
        self._small = 0


def _joins(earlier: Block, later: Block) -> bool:
    return later.follows(earlier) and _sort(later) == _sort(earlier)


def _sort(block: Block) -> tuple[object, ...]:
    return block.samples.dtype, block.line_frequency, block.time_quality, block.origin
