"""Arrays in, frames out, and back. No I/O, clock or asyncio.

This first form deflates the samples, behind the codec's full interface.
"""

import zlib
from dataclasses import astuple, dataclass, replace
from typing import Literal, NamedTuple

import msgpack
import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.bounds import LOSSLESS, Bound
from asbc_stream.channel import Channel, numbered_channels
from asbc_stream.coding import Coding
from asbc_stream.errors import StreamError
from asbc_stream.timebase import duration_ns, samples_in


def load_kernels() -> None:
    """Compile or load every kernel now, so that streaming never waits for one."""


def detect_line_frequency(samples: np.ndarray, rate: float) -> float:
    """50, 60, 16.7 or 400 Hz, or 0 for baseband. A few cycles are enough."""
    if samples.dtype.kind == "c" or rate < 200 or len(samples) < 8:
        return 0.0
    x = np.nan_to_num(samples[:200000].astype(float))
    t = np.arange(len(x[: int(rate / 5)])) / rate
    return max((50.0, 60.0), key=lambda f: abs(np.exp(2j * np.pi * f * t) @ x[: len(t)]).sum())


@dataclass(frozen=True)
class Header:
    """What a header frame says. `bounds` has one entry a channel (None under `bitrate`)."""

    rate: float
    channels: tuple[Channel, ...]
    line_frequency: float
    dtype: np.dtype
    bounds: tuple[Bound | None, ...]
    bitrate: float | None
    latency: float
    start_ns: int


class FrameInfo(NamedTuple):
    """Where a frame lies in time. A header has no samples."""

    kind: Literal["header", "key", "delta"]
    start_ns: int
    end_ns: int
    samples: int


def frame_kind(frame: bytes) -> Literal["header", "key", "delta"]:
    """A frame's kind, from its first byte alone."""
    if not frame or frame[0] > 2:
        raise StreamError("not a frame")
    return ("header", "key", "delta")[frame[0]]


class Timeline:
    """Places frames in time without decoding them: a few microseconds each, and no kernels."""

    def __init__(self) -> None:
        self.header: Header | None = None
        self._next: int | None = None

    def reset(self) -> None:
        """Frames were skipped: keep the header and wait for a key frame."""
        self._next = None

    def push(self, frame: bytes) -> FrameInfo | None:
        """None for a frame that cannot be placed yet. Bad bytes raise StreamError."""
        kind = frame_kind(frame)
        try:
            body = msgpack.unpackb(frame[1:])
            if kind == "header":
                rate, names, line, dtype, bounds, bitrate, latency, start = body
                self.header = Header(
                    rate, tuple(Channel(*c) for c in names), line, np.dtype(dtype),
                    tuple(Bound(*b) for b in bounds), bitrate, latency, start,
                )  # fmt: skip
                self._next = None
                return FrameInfo(kind, start, start, 0)
            start, end, count = body[:3]
        except Exception as problem:
            raise StreamError(f"damaged frame: {problem}") from problem
        if self.header is None or (kind == "delta" and self._next != start):
            return None
        self._next = end
        return FrameInfo(kind, start, end, count)


class Decoder:
    """Frames to Blocks. Before a header, or after lost frames, it waits for a key frame."""

    def __init__(self) -> None:
        self._timeline = Timeline()
        self._end: int | None = None

    @property
    def header(self) -> Header | None:
        return self._timeline.header

    def reset(self) -> None:
        """Frames were skipped: keep the header and wait for a key frame."""
        self._timeline.reset()

    def push(self, frame: bytes) -> list[Block]:
        info, h = self._timeline.push(frame), self.header
        if info is None or h is None or info.kind == "header":
            return []
        try:
            data = zlib.decompress(msgpack.unpackb(frame[1:])[3])
            samples = np.frombuffer(data, h.dtype).reshape(info.samples, -1).copy()
        except Exception as problem:
            raise StreamError(f"damaged frame: {problem}") from problem
        gaps = ()
        if self._end is not None and samples_in(info.start_ns - self._end, h.rate) > 0:
            gaps = (Gap(self._end, info.start_ns, "no samples"),)
        self._end = info.end_ns
        n = len(h.channels)
        return [
            Block(samples, info.start_ns, h.rate, h.channels, h.line_frequency, gaps,
                  h.bounds, ((1, 3, 5),) * n, (False,) * n)
        ]  # fmt: skip


class Encoder:
    """Samples to frames. The header comes with the first frame of samples, or before it."""

    def __init__(
        self, rate, channels, line_frequency=50, *, rmse=None, nmse=None, max_error=None,
        tve=None, lossless=False, bitrate=None, floor=None, latency=1.0, start_ns=0,
    ):  # fmt: skip
        self._rate, self._line = float(rate), line_frequency
        self._channels = numbered_channels(channels) if isinstance(channels, int) else channels
        self._coding = Coding(rmse, nmse, max_error, tve, lossless, floor, bitrate, latency)
        self._origin, self._sent, self._key_at = start_ns, 0, None
        self._held, self._dtype = [], None

    @classmethod
    def for_block(cls, block: Block, coding: Coding) -> "Encoder":
        """An encoder for the stream that starts with `block`, which is not pushed.

        The line frequency is the coding's, else the block's, else detected from the samples.
        """
        line = coding.line_frequency if coding.line_frequency is not None else block.line_frequency
        if line is None:
            line = detect_line_frequency(block.samples, block.rate)
        encoder = cls(block.rate, block.channels, line, start_ns=block.start_ns)
        encoder.recode(coding)
        return encoder

    @property
    def held(self) -> int:
        """Samples pushed and not yet in a frame."""
        return sum(map(len, self._held))

    def recode(self, coding: Coding) -> list[bytes]:
        """Flush, then carry on under other bounds or latency, from a new header."""
        coding.bound()
        frames = self.flush()
        self._coding, self._dtype = coding, None
        return frames

    def request_key_frame(self) -> None:
        """Make the next frame a key frame."""
        self._key_at = None

    def push(self, samples: np.ndarray | Block) -> list[bytes]:
        """A Block that does not carry on in time starts a new run at a key frame.

        One with another rate, dtype or other channels starts a new header too.
        """
        frames = []
        if isinstance(samples, Block):
            block, samples = samples, samples.samples
            due = self._origin + duration_ns(self._sent + self.held, self._rate)
            other = (block.rate, block.channels) != (self._rate, tuple(self._channels))
            if other or samples_in(block.start_ns - due, self._rate):
                frames += self.flush()
                self._origin, self._sent, self._key_at = block.start_ns, 0, None
                self._rate, self._channels = block.rate, block.channels
                self._dtype = None if other else self._dtype
        if self._dtype is None or self._dtype != samples.dtype:
            frames += self.flush()
            self._dtype, self._key_at, c = samples.dtype, None, self._coding
            bound = c.bound() or Bound("nmse", -40)
            bounds = [astuple(LOSSLESS if k.kind == "status" else bound) for k in self._channels]
            names = [astuple(replace(k, bound=None)) for k in self._channels]
            start = self._origin + duration_ns(self._sent, self._rate)
            body = [self._rate, names, self._line, samples.dtype.str, bounds, c.bitrate]
            frames.append(b"\0" + msgpack.packb([*body, c.latency, start]))
        self._held.append(samples.copy())
        size = max(1, int(self._coding.latency * self._rate))
        if self.held >= size:
            held = np.concatenate(self._held)
            whole = len(held) // size * size
            frames += [self._frame(held[i : i + size]) for i in range(0, whole, size)]
            self._held = [held[whole:]]
        return frames

    def flush(self) -> list[bytes]:
        """Send what is held now. The run goes on if more is pushed."""
        frames = [self._frame(np.concatenate(self._held))] if self.held else []
        self._held = []
        return frames

    def _frame(self, samples):
        key = self._key_at is None or self._sent + len(samples) - self._key_at > 10 * self._rate
        self._key_at = self._sent if key else self._key_at
        start = self._origin + duration_ns(self._sent, self._rate)
        self._sent += len(samples)
        end = self._origin + duration_ns(self._sent, self._rate)
        body = [start, end, len(samples), zlib.compress(samples.tobytes(), 1)]
        return (b"\1" if key else b"\2") + msgpack.packb(body)
