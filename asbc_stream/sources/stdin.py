"""Raw interleaved samples from a pipe, timed by counting them."""

import os
import time
from collections.abc import Iterator

import numpy as np

from asbc_stream.block import Block, Gap, TimeQuality
from asbc_stream.channel import Channel, numbered_channels
from asbc_stream.errors import SettingsError
from asbc_stream.sources.pipe import open_pipe
from asbc_stream.sources.settings import StdinSettings
from asbc_stream.sources.source import Source, log
from asbc_stream.timebase import NS_PER_SECOND, duration_ns


class StdinSource(Source):
    def __init__(self, settings: StdinSettings, tick: float, descriptor: int = 0) -> None:
        super().__init__(tick)
        if os.isatty(descriptor):
            raise SettingsError("standard input is a terminal: pipe raw samples into the sensor")
        self._settings, self._descriptor = settings, descriptor
        self._dtype = np.dtype(settings.dtype).newbyteorder(settings.byte_order)
        self._channels = _channels(settings)
        self._scaled = any(channel.scale for channel in self._channels)
        self._scales = np.array([channel.scale or 1.0 for channel in self._channels])
        self._offsets = np.array([channel.offset for channel in self._channels])
        if self._dtype.kind not in "iu":  # only counts lie on a grid
            self._channels = tuple(Channel(c.name, c.unit, c.kind) for c in self._channels)
        self._origin_ns, self._count = settings.start_ns, 0
        self.counted = settings.start_ns is None
        self._quality: TimeQuality = "host" if self.counted else settings.time_quality

    def __iter__(self) -> Iterator[Block | None]:
        row_bytes, pending = self._dtype.itemsize * len(self._channels), b""
        pipe = open_pipe(self._descriptor)
        while not self._stopped.is_set() and (data := pipe.read(self.tick)) != b"":
            pending += data or b""
            whole = len(pending) // row_bytes * row_bytes
            yield self._block(self._values(pending[:whole])) if whole else None
            pending = pending[whole:]
        if pending and not self._stopped.is_set():
            log.warning(
                "standard input ended %d bytes into a row of %d: check channels and dtype",
                len(pending),
                row_bytes,
            )

    def _values(self, data: bytes) -> np.ndarray:
        raw = np.frombuffer(data, self._dtype).reshape(-1, len(self._channels))
        if self._scaled:
            return self._scales * raw + self._offsets
        return raw.astype(self._settings.dtype)

    def _block(self, samples: np.ndarray) -> Block:
        settings = self._settings
        # The last of these samples has just been taken.
        by_clock_ns = time.time_ns() - duration_ns(len(samples) - 1, settings.rate)
        if self._origin_ns is None:
            self._origin_ns = by_clock_ns
        start_ns = self._origin_ns + duration_ns(self._count, settings.rate)
        gaps: tuple[Gap, ...] = ()
        lag = (by_clock_ns - start_ns) / NS_PER_SECOND
        # A count that began by the host's clock is the sensor's to correct.
        most = None if self.counted else settings.max_lag
        if most is not None and self._count and lag > most:
            self._quality = "host"
            gaps = (Gap(start_ns, by_clock_ns, "the input fell behind the clock"),)
            self._origin_ns, self._count, start_ns = by_clock_ns, 0, by_clock_ns
        self._count += len(samples)
        form = (settings.rate, self._channels, settings.line_frequency)
        return Block(samples, start_ns, *form, gaps, time_quality=self._quality)


def _channels(settings: StdinSettings) -> tuple[Channel, ...]:
    if isinstance(settings.channels, int):
        phasors = settings.dtype.startswith("complex")
        return numbered_channels(settings.channels, "phasor" if phasors else "analog")
    channels = []
    for given in settings.channels:
        if isinstance(given, str):
            channels.append(
                Channel(given, kind="phasor" if "complex" in settings.dtype else "analog")
            )
        else:
            scale = 1.0 if given.scale is None and given.offset else given.scale
            channels.append(Channel(given.name, given.unit, given.kind, None, scale, given.offset))
    return tuple(channels)
