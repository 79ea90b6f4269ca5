"""What one column of samples is."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_TEXT_BYTES

ChannelKind = Literal["analog", "phasor", "angle", "frequency", "rocof", "status"]

_COUNT_BITS = 16  # what a recorder spends on a value that we hold as scale·count + offset


@dataclass(frozen=True, slots=True)
class Channel:
    """One column of a Block.

    kind    analog     a waveform, or any other real quantity
            phasor     complex
            angle      wraps at ±π if `unit` starts with "rad", otherwise at ±180
            frequency  Hz
            rocof      Hz/s
            status     bits or a quality word; always comes back exactly
    bound   this channel's own bound, which overrides the stream's
    scale   with `offset`, the recorder's grid: values are `scale * count + offset`, worked out in
            float64 in that order. Decoded values lie on the same grid.
    phase   the recorder's label, such as "A" or "N"
    """

    name: str
    unit: str = ""
    kind: ChannelKind = "analog"
    bound: Bound | None = None
    scale: float | None = None
    offset: float = 0.0
    phase: str = ""

    def __post_init__(self) -> None:
        for label, text in (("name", self.name), ("unit", self.unit), ("phase", self.phase)):
            if not isinstance(text, str) or len(text.encode(errors="replace")) > MAX_TEXT_BYTES:
                raise SettingsError(
                    f"a channel's {label} must be text of at most {MAX_TEXT_BYTES} bytes"
                )
        if self.kind not in get_args(ChannelKind):
            raise SettingsError(
                f"channel {self.name!r}: kind must be one of {get_args(ChannelKind)}, "
                f"not {self.kind!r}"
            )
        if not isinstance(self.bound, Bound | None):
            raise SettingsError(f"channel {self.name!r}: bound must be a Bound, not {self.bound!r}")
        if self.scale == 0 or not math.isfinite((self.scale or 0.0) + self.offset):
            raise SettingsError(
                f"channel {self.name!r}: scale and offset must be finite, and scale not 0"
            )


def numbered_channels(count: int, kind: ChannelKind = "analog") -> tuple[Channel, ...]:
    """Channels ch1, ch2, … for samples that come without names."""
    return tuple(Channel(f"ch{number}", kind=kind) for number in range(1, count + 1))


def uncoded_bits(channel: Channel, dtype: np.dtype) -> int:
    """What a value takes before coding. Holding it as float64 must not flatter the ratio."""
    if channel.kind == "status":
        return 1
    if channel.scale is not None:
        return min(_COUNT_BITS, 8 * dtype.itemsize)
    if dtype.kind in "fc":
        return 64 if channel.kind == "phasor" else 32
    return 8 * dtype.itemsize


def uncoded_row_bytes(channels: tuple[Channel, ...], dtype: np.dtype) -> float:
    return sum(uncoded_bits(channel, dtype) for channel in channels) / 8
