"""Plain arrays to Blocks, timed by counting samples so that nothing drifts."""

from collections.abc import Sequence

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.timebase import duration_ns, exact_rate


class Stamper:
    """`channels` is a count, names or Channels; without it, the first array decides."""

    def __init__(self, rate: float | None, channels: int | Sequence[str | Channel] | None) -> None:
        if rate is not None:
            exact_rate(rate)
        self._rate = rate
        self._width = channels if isinstance(channels, int | None) else len(channels)
        named = () if isinstance(channels, int | None) else channels
        self._channels = tuple(Channel(c) if isinstance(c, str) else c for c in named)
        self._origin_ns: int | None = None
        self._count = 0

    def block(self, samples: np.ndarray | Block, start_ns: int | None, clock_ns: int) -> Block:
        if isinstance(samples, Block):
            if start_ns is not None:
                raise SettingsError("a Block has its own start_ns")
            return samples
        if self._rate is None:
            raise SettingsError("to push arrays, give Sensor a rate")
        samples = np.asarray(samples)
        if samples.ndim == 1 and self._width in (None, 1):
            samples = samples[:, None]
        if samples.ndim != 2 or self._width not in (None, samples.shape[1]):
            wanted = f"(n, {self._width or 'channels'})"
            raise SettingsError(f"samples must be shaped {wanted}, not {samples.shape}")
        if start_ns is not None:
            self._origin_ns, self._count = int(start_ns), 0
        elif self._origin_ns is None:
            if not len(samples):  # says nothing about when samples begin
                return Block(samples, clock_ns, self._rate, self._channels)
            self._origin_ns = clock_ns - duration_ns(len(samples), self._rate)
        due_ns = self._origin_ns + duration_ns(self._count, self._rate)
        block = Block(samples, due_ns, self._rate, self._channels)
        self._width, self._channels = samples.shape[1], block.channels
        self._count += len(block)
        return block
