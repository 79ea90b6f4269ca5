"""Plain arrays to Blocks, timed by counting samples from the last stamp."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from asbc_stream.block import TIME_QUALITIES, Block, TimeQuality
from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.sensor.timing.timekeeper import Basis
from asbc_stream.timebase import duration_ns, exact_rate

# What the stamps are: readings that drift and jitter; right as they stand; or, for Blocks whose
# time is the host's, only a count.
Stamps = Literal["measured", "exact", "counted"]


class Stamper:
    """`channels` is a count, names or Channels; without it, the first array decides."""

    def __init__(
        self,
        rate: float | None,
        channels: int | Sequence[str | Channel] | None,
        time_quality: TimeQuality = "unknown",
        stamps: Stamps = "measured",
    ) -> None:
        if time_quality not in TIME_QUALITIES:
            raise SettingsError(
                f"time_quality must be one of {TIME_QUALITIES}, not {time_quality!r}"
            )
        if stamps not in get_args(Stamps):
            raise SettingsError(f"stamps must be one of {get_args(Stamps)}, not {stamps!r}")
        if rate is not None:
            exact_rate(rate)
        self._rate, self._quality, self._stamps = rate, time_quality, stamps
        self._stamped = False
        self._width = channels if isinstance(channels, int | None) else len(channels)
        named = () if isinstance(channels, int | None) else channels
        self._channels = tuple(Channel(c) if isinstance(c, str) else c for c in named)
        self._origin_ns: int | None = None
        self._count = 0

    def block(
        self, samples: np.ndarray | Block, start_ns: int | None, clock_ns: int
    ) -> tuple[Block, Basis]:
        if isinstance(samples, Block):
            if start_ns is not None:
                raise SettingsError("a Block has its own start_ns")
            return self._described(samples)
        if self._rate is None:
            raise SettingsError("to push arrays, give Sensor a rate")
        samples = np.asarray(samples)
        if samples.ndim == 1 and self._width in (None, 1):
            samples = samples[:, None]
        if samples.ndim != 2 or self._width not in (None, samples.shape[1]):
            wanted = f"(n, {self._width or 'channels'})"
            raise SettingsError(f"samples must be shaped {wanted}, not {samples.shape}")
        if start_ns is not None:
            self._origin_ns, self._count, self._stamped = int(start_ns), 0, True
        elif self._origin_ns is None:
            if not len(samples):  # says nothing about when samples begin
                return Block(samples, clock_ns, self._rate, self._channels), "host"
            self._origin_ns = clock_ns - duration_ns(len(samples), self._rate)
        due_ns = self._origin_ns + duration_ns(self._count, self._rate)
        quality = self._quality if self._stamped else "host"
        block = Block(samples, due_ns, self._rate, self._channels, time_quality=quality)
        self._width, self._channels = samples.shape[1], block.channels
        fresh = not self._count  # a stamp may have come with no samples
        self._count += len(block)
        if not self._stamped:
            return block, "host"
        return block, "exact" if self._stamps == "exact" else "stamp" if fresh else "count"

    def _described(self, block: Block) -> tuple[Block, Basis]:
        if block.time_quality == "unknown" and self._quality != "unknown":
            block = replace(block, time_quality=self._quality)
        if self._stamps == "counted" and block.time_quality == "host":
            return block, "host"
        return block, "stamp" if self._stamps == "measured" else "exact"
