"""The header frame: what a stream is, in msgpack, with trailing defaults left out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, get_args

import msgspec
import numpy as np

from asbc_stream.block import TIME_QUALITIES, TimeQuality
from asbc_stream.bounds import Bound, BoundKind
from asbc_stream.channel import Channel, ChannelKind, numbered_channels
from asbc_stream.codec.layout import cycle_samples
from asbc_stream.codec.tolerance import bound_in_force
from asbc_stream.errors import SettingsError, StreamError
from asbc_stream.limits import (
    MAX_CHANNELS,
    MAX_CYCLE_SAMPLES,
    MAX_FRAME_VALUES,
    MAX_LATENCY_SECONDS,
)
from asbc_stream.origin import Origin
from asbc_stream.timebase import exact_rate

HEADER_MARK = 0xFF
FORMAT_VERSION = 1
MAX_HEADER_BYTES = 1 << 20  # the most channels, each with the longest texts
DTYPES: tuple[np.dtype, ...] = tuple(
    map(np.dtype, ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16"))
)
BOUND_KINDS: tuple[BoundKind, ...] = get_args(BoundKind)
CHANNEL_KINDS: tuple[ChannelKind, ...] = get_args(ChannelKind)

Floors = tuple[tuple[int, float], ...]  # columns, and the floor that the encoder chose for each
# What is left of a packed bound without its chosen floor: all of it, nothing, or the rest.
_STATED, _CHOSEN, _FLOOR_CHOSEN = range(3)


@dataclass(frozen=True)
class Header:
    """What a header frame says."""

    rate: float
    channels: tuple[Channel, ...]
    line_frequency: float
    dtype: np.dtype
    latency: float
    frame_samples: int
    bound: Bound | None = None  # the stream's; see `bounds` for each channel's
    bitrate: float | None = None
    start_ns: int = 0
    edition: int = 0  # how many headers this encoder sent before
    time_quality: TimeQuality = "unknown"
    origin: Origin | None = None
    floors: Floors = ()

    @cached_property
    def bounds(self) -> tuple[Bound | None, ...]:
        """The bound in force on each channel; None where `bitrate` decides."""
        waveform = self.cycle > 1
        bounds = [
            None
            if self.bitrate and channel.kind != "status"
            else bound_in_force(channel, self.bound, self.dtype, waveform)
            for channel in self.channels
        ]
        for column, floor in self.floors:
            if bound := bounds[column]:
                bounds[column] = replace(bound, floor=floor)
        return tuple(bounds)

    @cached_property
    def cycle(self) -> int:
        return cycle_samples(self.rate, self.line_frequency)

    @property
    def most_samples(self) -> int:
        room = MAX_FRAME_VALUES // values_per_sample(len(self.channels), self.dtype)
        return min(room, int(MAX_LATENCY_SECONDS * self.rate) + 1)


def values_per_sample(channels: int, dtype: np.dtype) -> int:
    return channels * (2 if dtype.kind == "c" else 1)


def _index_into(choices: tuple[Any, ...]) -> msgspec.Meta:
    return msgspec.Meta(ge=0, lt=len(choices))


class _Bound(msgspec.Struct, array_like=True):
    kind: Annotated[int, _index_into(BOUND_KINDS)]
    value: float = 0
    floor: float | None = None
    chosen: Annotated[int, msgspec.Meta(ge=_STATED, le=_FLOOR_CHOSEN)] = _STATED


class _Channel(msgspec.Struct, array_like=True):
    name: str
    unit: str = ""
    kind: Annotated[int, _index_into(CHANNEL_KINDS)] = 0
    phase: str = ""
    scale: float | None = None
    offset: float = 0
    bound: _Bound | None = None


class _Header(msgspec.Struct, array_like=True):
    rate: Annotated[float, msgspec.Meta(gt=0)]
    line_frequency: Annotated[float, msgspec.Meta(ge=0, le=1e7)]
    latency_us: Annotated[int, msgspec.Meta(gt=0, le=int(MAX_LATENCY_SECONDS * 1e6))]
    frame_samples: Annotated[int, msgspec.Meta(gt=0)]
    dtype: Annotated[int, _index_into(DTYPES)]
    channels: (
        Annotated[int, msgspec.Meta(gt=0, le=MAX_CHANNELS)]
        | Annotated[list[_Channel], msgspec.Meta(min_length=1, max_length=MAX_CHANNELS)]
    )
    bound: _Bound | None = None
    start_ns: int = 0
    bitrate: Annotated[float, msgspec.Meta(gt=0)] | None = None
    edition: Annotated[int, msgspec.Meta(ge=0)] = 0
    # Release 1.0 skips these.
    time_quality: Annotated[int, _index_into(TIME_QUALITIES)] = 0
    origin: Origin | None = None


def pack_header(header: Header) -> bytes:
    numbered = header.channels == default_channels(len(header.channels), header.dtype)
    fields = _Header(
        header.rate,
        header.line_frequency,
        max(1, round(header.latency * 1e6)),
        header.frame_samples,
        DTYPES.index(header.dtype),
        len(header.channels) if numbered and not header.floors else _pack_channels(header),
        _pack_bound(header.bound),
        header.start_ns,
        header.bitrate,
        header.edition,
        TIME_QUALITIES.index(header.time_quality),
        msgspec.to_builtins(header.origin),
    )
    frame = bytes([HEADER_MARK, FORMAT_VERSION]) + msgspec.msgpack.encode(_shortest(fields))
    if len(frame) > MAX_HEADER_BYTES:
        raise SettingsError(f"the channels and origin take over {MAX_HEADER_BYTES:,} bytes")
    return frame


def unpack_header(frame: bytes) -> Header:
    if not 2 < len(frame) <= MAX_HEADER_BYTES:
        raise StreamError(f"damaged stream header: it is {len(frame)} bytes long")
    if frame[1] != FORMAT_VERSION:
        raise StreamError(
            f"the stream is in format version {frame[1]} and this release reads version "
            f"{FORMAT_VERSION}: upgrade asbc-stream"
        )
    try:
        return _checked(msgspec.msgpack.decode(frame[2:], type=_Header))
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError) as problem:
        raise StreamError(f"damaged stream header: {problem}") from problem


def default_channels(count: int, dtype: np.dtype) -> tuple[Channel, ...]:
    return numbered_channels(count, "phasor" if dtype.kind == "c" else "analog")


def _checked(fields: _Header) -> Header:
    dtype = DTYPES[fields.dtype]
    exact_rate(fields.rate)
    header = Header(
        fields.rate,
        default_channels(fields.channels, dtype)
        if isinstance(fields.channels, int)
        else tuple(map(_unpack_channel, fields.channels)),
        fields.line_frequency,
        dtype,
        fields.latency_us / 1e6,
        fields.frame_samples,
        _unpack_bound(fields.bound),
        fields.bitrate,
        fields.start_ns,
        fields.edition,
        TIME_QUALITIES[fields.time_quality],
        fields.origin,
        () if isinstance(fields.channels, int) else _unpack_floors(fields.channels),
    )
    if not header.cycle <= header.frame_samples <= header.most_samples:
        raise SettingsError(f"frames of {header.frame_samples} samples are outside the limits")
    if header.cycle > MAX_CYCLE_SAMPLES:
        raise SettingsError(f"cycles of {header.cycle} samples are outside the limits")
    if not -(1 << 63) <= header.start_ns < 1 << 63:
        raise SettingsError("its time is out of range")
    if header.floors:
        _ = header.bounds  # raises for a floor on a bound that can have none
    return header


def _pack_channels(header: Header) -> list[_Channel]:
    """A chosen floor goes in the channel's own bound, where release 1.0 looks for it too."""
    packed = [_pack_channel(channel) for channel in header.channels]
    for column, _ in header.floors:
        if bound := _pack_bound(header.bounds[column]):
            bound.chosen = _FLOOR_CHOSEN if packed[column].bound else _CHOSEN
            packed[column].bound = bound
    return packed


def _unpack_floors(channels: list[_Channel]) -> Floors:
    bounds = enumerate(channel.bound for channel in channels)
    return tuple((column, b.floor or 0.0) for column, b in bounds if b and b.chosen)


def _pack_channel(c: Channel) -> _Channel:
    kind = CHANNEL_KINDS.index(c.kind)
    return _Channel(c.name, c.unit, kind, c.phase, c.scale, c.offset, _pack_bound(c.bound))


def _unpack_channel(c: _Channel) -> Channel:
    kind = CHANNEL_KINDS[c.kind]
    bound = _unpack_bound(c.bound)
    if bound and c.bound and c.bound.chosen:  # so that a new floor leaves the channels the same
        bound = replace(bound, floor=None) if c.bound.chosen == _FLOOR_CHOSEN else None
    return Channel(c.name, c.unit, kind, bound, c.scale, c.offset, c.phase)


def _pack_bound(bound: Bound | None) -> _Bound | None:
    return _Bound(BOUND_KINDS.index(bound.kind), bound.value, bound.floor) if bound else None


def _unpack_bound(bound: _Bound | None) -> Bound | None:
    return Bound(BOUND_KINDS[bound.kind], bound.value, bound.floor) if bound else None


def _shortest(value: Any) -> Any:
    """Plain lists without trailing defaults, and whole numbers as integers."""
    if isinstance(value, msgspec.Struct):
        items = list(msgspec.structs.astuple(value))
        for default in reversed(value.__struct_defaults__):
            if items[-1] != default:
                break
            items.pop()
        value = items
    if isinstance(value, list):
        return [_shortest(item) for item in value]
    if isinstance(value, float | np.number):
        number = float(value)
        return int(number) if abs(number) < 2**63 and number.is_integer() else number
    return value
