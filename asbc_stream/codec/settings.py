"""Checking what an encoder is given, before anything is coded."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from asbc_stream.channel import Channel
from asbc_stream.codec.bit_budget import BitBudget
from asbc_stream.codec.header import DTYPES, Header, default_channels, values_per_sample
from asbc_stream.codec.layout import cycle_samples, frame_samples
from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_CHANNELS, MAX_RATE_HZ
from asbc_stream.timebase import exact_rate

WIDENED: dict[str, np.dtype] = {
    "?": np.dtype(np.uint8),
    "e": np.dtype(np.float32),
}  # bool and float16
LEAST_LINE_HZ = 0.1  # one cycle must fit the longest latency


def coded_array(samples: Any, channels: int) -> np.ndarray:
    """Samples as (n, channels) in a dtype that the format has. One channel may come flat."""
    try:
        values = np.asarray(samples)
    except ValueError as problem:
        raise SettingsError(f"samples must be an array of numbers: {problem}") from problem
    if values.ndim == 1 and (channels == 1 or not len(values)):
        values = values.reshape(-1, channels)
    if values.ndim != 2 or values.shape[1] != channels:
        raise SettingsError(f"samples must be shaped (n, {channels}), not {values.shape}")
    dtype = WIDENED.get(values.dtype.char, values.dtype.newbyteorder("="))
    if dtype not in DTYPES:
        raise SettingsError(
            f"samples must be integers, floats or complex of up to 64 bits, not {values.dtype}"
        )
    if isinstance(samples, np.ma.MaskedArray) and np.ma.is_masked(samples):
        raise SettingsError("samples are masked: fill the missing ones with NaN")
    return values.astype(dtype, copy=False)


def header_for(
    rate: float,
    channels: int | Sequence[Channel],
    dtype: np.dtype,
    coding: Coding,
    start_ns: int,
    edition: int = 0,
) -> Header:
    for name, value in (
        ("rate", rate),
        ("line_frequency", coding.line_frequency),
        ("latency", coding.latency),
    ):
        if not isinstance(value, Real):
            raise SettingsError(f"{name} must be a number, not {value!r}")
    rate, line, latency = float(rate), float(coding.line_frequency or 0), float(coding.latency)
    exact_rate(rate)
    if not (line == 0 or LEAST_LINE_HZ <= line <= MAX_RATE_HZ):
        raise SettingsError(f"line_frequency must be in Hz, or 0 for baseband data, not {line:g}")
    if not isinstance(start_ns, Integral) or not -(1 << 63) <= int(start_ns) < 1 << 63:
        raise SettingsError(
            f"a start time must be whole nanoseconds within int64, not {start_ns!r}"
        )
    described = _described(channels, dtype, coding)
    bound, bitrate = coding.bound(), coding.bitrate
    if bitrate is not None:
        if not (isinstance(bitrate, Real) and 0 < float(bitrate) < math.inf):
            raise SettingsError(f"bitrate must be a number of bit/s above 0, not {bitrate!r}")
        if rival := bound or next(
            (c.bound for c in described if c.kind != "status" and c.bound), None
        ):
            raise SettingsError(f"give bitrate or {rival.kind}, not both")
    values = values_per_sample(len(described), dtype)
    length = frame_samples(rate, cycle_samples(rate, line), latency, values, bitrate is not None)
    header = Header(
        rate,
        described,
        line,
        dtype,
        latency,
        length,
        bound,
        bitrate and float(bitrate),
        int(start_ns),
        edition,
    )
    if bitrate is not None:
        BitBudget(header, 0)  # refuses a budget that is too small
    return header


def _described(
    channels: int | Sequence[Channel], dtype: np.dtype, coding: Coding
) -> tuple[Channel, ...]:
    """The channels, with the bounds that the coding gives them by name."""
    listed = isinstance(channels, Sequence) and all(isinstance(c, Channel) for c in channels)
    if not (listed or isinstance(channels, int)):
        raise SettingsError(f"channels must be a count or a list of Channel, not {channels!r}")
    count = channels if isinstance(channels, int) else len(channels)
    if not 1 <= count <= MAX_CHANNELS:
        raise SettingsError(f"a stream has 1 to {MAX_CHANNELS} channels, not {count}")
    described = default_channels(channels, dtype) if isinstance(channels, int) else channels
    names = [channel.name for channel in described]
    if unknown := [name for name in coding.channels if name not in names]:
        raise SettingsError(
            f"no channel is named {unknown[0]!r}; there are {', '.join(map(repr, names[:20]))}"
        )
    return tuple(
        replace(c, bound=coding.channels[c.name].bound() or c.bound)
        if c.name in coding.channels
        else c
        for c in described
    )
