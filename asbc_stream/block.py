"""Block, the one type in which samples travel, and Gap, where they are missing."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel, numbered_channels
from asbc_stream.errors import SettingsError
from asbc_stream.extras import require
from asbc_stream.origin import Origin
from asbc_stream.timebase import duration_ns, exact_rate, samples_in

if TYPE_CHECKING:
    import pandas

TimeQuality = Literal["unknown", "host", "locked"]
TIME_QUALITIES: tuple[TimeQuality, ...] = get_args(TimeQuality)
_RETIMING = 0.002  # the most by which following a clock changes a rate at once


@dataclass(frozen=True, slots=True)
class Gap:
    """No samples from `start_ns` up to `end_ns`, on the channel at that index or (None) on all."""

    start_ns: int
    end_ns: int
    reason: str = ""
    channel: int | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Evenly spaced samples of some channels.

    samples         (n, channels), of one dtype; complex if any channel is a phasor. NaN is missing.
    start_ns        the first sample's time, in UTC nanoseconds
    rate            samples a second; it stands for the nearest simple fraction, exactly
    channels        one for each column; numbered if not given
    line_frequency  nominal Hz of a waveform; 0 for baseband (PMU) data; None if not known
    gaps            what is missing just before this block, or inside it on single channels
    time_quality    "locked" to UTC at the source, taken from the "host" computer, or "unknown"
    origin          the station, the device and how channels are wired, if that is known

    A decoded block also says, for each channel:

    bounds          the bound it meets
    subbands        the active harmonic subbands (0 is DC)
    interharmonic   whether the interharmonic band was open
    """

    samples: np.ndarray
    start_ns: int
    rate: float
    channels: tuple[Channel, ...] = ()
    line_frequency: float | None = None
    gaps: tuple[Gap, ...] = ()
    bounds: tuple[Bound, ...] = ()
    subbands: tuple[tuple[int, ...], ...] = ()
    interharmonic: tuple[bool, ...] = ()
    time_quality: TimeQuality = "unknown"
    origin: Origin | None = None

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples)
        if samples.ndim != 2 or samples.dtype.kind not in "biufc":
            raise SettingsError(
                f"samples must be numbers shaped (n, channels), not {samples.dtype} {samples.shape}"
            )
        channels = tuple(self.channels) or numbered_channels(
            samples.shape[1], "phasor" if samples.dtype.kind == "c" else "analog"
        )
        if len(channels) != samples.shape[1]:
            raise SettingsError(f"{samples.shape[1]} columns of samples, {len(channels)} channels")
        if self.time_quality not in TIME_QUALITIES:
            raise SettingsError(
                f"time_quality must be one of {TIME_QUALITIES}, not {self.time_quality!r}"
            )
        exact_rate(self.rate)
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "channels", channels)
        object.__setattr__(self, "start_ns", int(self.start_ns))
        object.__setattr__(self, "rate", float(self.rate))

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.start_ns + duration_ns(len(self), self.rate)

    def times_ns(self) -> np.ndarray:
        """Every sample's time, as int64 UTC nanoseconds."""
        return self.start_ns + np.rint(np.arange(len(self)) * (1e9 / self.rate)).astype(np.int64)

    def follows(self, earlier: "Block") -> bool:
        """Whether this block carries on from `earlier`, to within half a sample."""
        return self.rate == earlier.rate and self.continues(earlier)

    def continues(self, earlier: "Block") -> bool:
        """Like `follows`, but the rate may have changed a little, to follow a drifting clock."""
        return (
            abs(self.rate / earlier.rate - 1) <= _RETIMING
            and samples_in(self.start_ns - earlier.end_ns, self.rate) == 0
            and self.channels == earlier.channels
        )

    def rows(self, start: int, stop: int | None = None) -> "Block":
        """The samples `[start:stop]` as a block, with the gaps that belong to them."""
        start, stop, _ = slice(start, stop).indices(len(self))
        start_ns = self.start_ns + duration_ns(start, self.rate)
        end_ns = self.start_ns + duration_ns(stop, self.rate)
        gaps = tuple(
            gap
            for gap in self.gaps
            if (start == 0 and gap.channel is None)
            or (gap.start_ns < end_ns and gap.end_ns > start_ns)
        )
        return replace(self, samples=self.samples[start:stop], start_ns=start_ns, gaps=gaps)

    def moved(self, by_ns: int) -> "Block":
        """The same samples and gaps, so much later."""
        gaps = tuple(
            replace(gap, start_ns=gap.start_ns + by_ns, end_ns=gap.end_ns + by_ns)
            for gap in self.gaps
        )
        return replace(self, start_ns=self.start_ns + by_ns, gaps=gaps)

    def between(self, start_ns: int | None, end_ns: int | None) -> "Block":
        """The samples from `start_ns` up to, but not at, `end_ns`. None leaves that end open."""
        first = 0 if start_ns is None else self._first_row_from(start_ns)
        return self.rows(first, None if end_ns is None else self._first_row_from(end_ns))

    def _first_row_from(self, time_ns: int) -> int:
        # Block starts are rounded to 1 ns, so a sample within 1 ns of the time counts as at it.
        offset_ns = time_ns - self.start_ns - 1
        row = samples_in(offset_ns, self.rate)
        return max(0, row + (duration_ns(row, self.rate) < offset_ns))

    def to_dataframe(self) -> "pandas.DataFrame":
        """A column for each channel, indexed by UTC time. Only phasor columns are complex."""
        pandas = require("pandas", "pandas", "Block.to_dataframe")
        columns = {
            index: column if channel.kind == "phasor" else column.real
            for index, (channel, column) in enumerate(
                zip(self.channels, self.samples.T, strict=True)
            )
        }
        times = pandas.to_datetime(self.times_ns(), unit="ns", utc=True).rename("time")
        frame = pandas.DataFrame(columns, index=times)
        frame.columns = [channel.name for channel in self.channels]
        return frame
