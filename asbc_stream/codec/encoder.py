"""Samples to frames: gathering them, keeping time, and deciding on key frames."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.codec.bit_budget import BitBudget
from asbc_stream.codec.floors import AutoFloors, auto_floors
from asbc_stream.codec.frame import Place, pack_prefix
from asbc_stream.codec.groups import group_samples, hour_start_ns, is_slow
from asbc_stream.codec.header import Header, default_channels, pack_header
from asbc_stream.codec.line_frequency import detect_line_frequency
from asbc_stream.codec.settings import coded_array, header_for
from asbc_stream.coding import Coding
from asbc_stream.errors import AsbcWarning, SettingsError
from asbc_stream.origin import Origin
from asbc_stream.timebase import duration_ns, samples_in

if TYPE_CHECKING:
    from asbc_stream.codec.payload_writer import PayloadWriter


class Encoder:
    """Codes one stream within a bound and a latency.

    rate            samples a second
    channels        a count, or a list of Channel, which may have bounds of their own
    line_frequency  nominal Hz; 0 for baseband (PMU) data
    rmse, nmse, max_error, tve, lossless, bitrate
                    at most one; see Bound. The default is nmse −40 dB for waveforms.
    floor           for nmse and tve; "auto" finds one for each idle channel
    latency         the most signal ever held, in seconds: from one cycle to 10
    start_ns        the first sample's time, in UTC nanoseconds

    The frames depend on the samples, and not on how they are cut into pushes.
    """

    def __init__(
        self,
        rate: float,
        channels: int | Sequence[Channel],
        line_frequency: float = 50,
        *,
        rmse: float | None = None,
        nmse: float | None = None,
        max_error: float | None = None,
        tve: float | None = None,
        lossless: bool = False,
        bitrate: float | None = None,
        floor: float | Literal["auto"] | None = None,
        latency: float = 1.0,
        start_ns: int = 0,
    ) -> None:
        coding = Coding(
            rmse, nmse, max_error, tve, lossless, floor, bitrate, latency, line_frequency
        )
        self._begin(rate, channels, coding, start_ns)

    @classmethod
    def for_block(cls, block: Block, coding: Coding, *, streamed: bool = True) -> "Encoder":
        """An encoder for the stream that starts with `block`, which is not pushed.

        The line frequency is the coding's, else the block's, else detected from the samples.
        Frames that are not `streamed` go to a file, where a slow group may outlast its hour.
        """
        line = block.line_frequency if coding.line_frequency is None else coding.line_frequency
        if line is None:
            line = detect_line_frequency(block.samples, block.rate)
        encoder = cls.__new__(cls)
        encoder._begin(block.rate, block.channels, _with_line(coding, line), block.start_ns)
        encoder._streamed = streamed
        return encoder

    def _begin(self, rate: float, channels: Any, coding: Coding, start_ns: int) -> None:
        self._channels = int(channels) if isinstance(channels, Integral) else channels
        self._coding = coding
        # The dtype is a guess until samples come; all else is checked now.
        self._header = header_for(rate, self._channels, np.dtype(float), coding, start_ns)
        self._writer: PayloadWriter | None = None  # until the header is sent
        self._budget: BitBudget | None = None
        self._floors: AutoFloors | None = None
        self._header_unsent = False  # it waits for the floors of its first frame
        self._editions = 0
        self._place = Place(self._header.start_ns, 0)  # of the first sample held
        self._number = 0
        self._since_key: int | None = None
        self._group_samples = 0.0
        self._streamed, self._hour_ns = True, 0
        self._origin: Origin | None = None  # as told; a small bitrate keeps it out of the header
        self._buffer = np.empty((0, 0))
        self._held = 0

    @property
    def held(self) -> int:
        """Samples pushed and not yet in a frame."""
        return self._held

    @property
    def header(self) -> Header:
        """What is in force now, with any floors that have been chosen."""
        return self._header

    def push(self, samples: np.ndarray | Block) -> list[bytes]:
        """Take samples shaped (n, channels), and return the frames they complete.

        An array carries on from the last push. A Block that does not starts a new run, after a
        gap; one with another rate, dtype, channels, time quality or origin starts a new header too.
        """
        block = samples if isinstance(samples, Block) else None
        values = coded_array(
            samples.samples if isinstance(samples, Block) else samples,
            len(block.channels if block is not None else self._header.channels),
        )
        if not len(values):
            return []
        frames = self._follow(values.dtype, block)
        while len(values):
            # After a flush in mid-cycle, end on a cycle again: frames that straddle them cost more.
            length = self._header.frame_samples
            length -= 0 if self._header.bitrate else self._place.position % self._header.cycle
            if not self._held and len(values) >= length:
                frames += self._frames(values[:length])
                values = values[length:]
                continue
            taken = min(len(values), length - self._held)
            self._buffer[self._held : self._held + taken] = values[:taken]
            self._held, values = self._held + taken, values[taken:]
            if self._held == length:
                frames += self.flush()
        return frames

    def flush(self) -> list[bytes]:
        """Send what is held now. The run goes on if more is pushed."""
        frames = self._frames(self._buffer[: self._held]) if self._held else []
        self._held = 0
        return frames

    def recode(self, coding: Coding) -> list[bytes]:
        """Flush, then carry on under other bounds or another latency, from a new header."""
        if coding.line_frequency is None:
            coding = _with_line(coding, self._header.line_frequency)
        header = header_for(
            self._header.rate, self._channels, self._header.dtype, coding, self._due_ns()
        )
        header = replace(header, time_quality=self._header.time_quality)
        frames = self.flush()
        self._coding, self._header, self._writer = coding, header, None
        return frames

    def inherit_floors(self, earlier: "Encoder") -> None:
        """Before the first push: go on with what `floor="auto"` has learnt of the same stream."""
        self._floors = earlier._floors

    def request_key_frame(self) -> None:
        """Make the next frame a key frame."""
        self._since_key = None

    def _due_ns(self) -> int:
        return self._place.origin_ns + duration_ns(
            self._place.position + self._held, self._header.rate
        )

    def _follow(self, dtype: np.dtype, block: Block | None) -> list[bytes]:
        """The frames due before samples of this kind and time. A refusal changes nothing."""
        header, rate, channels, start_ns = self._header, self._header.rate, self._channels, None
        if block is not None:
            rate = block.rate
            known = (
                default_channels(channels, dtype) if isinstance(channels, int) else tuple(channels)
            )
            channels = channels if block.channels == known else block.channels
            first = not self._editions
            if first or rate != header.rate or samples_in(block.start_ns - self._due_ns(), rate):
                start_ns = block.start_ns
        quality, origin = (
            (block.time_quality, block.origin)
            if block is not None
            else (header.time_quality, self._origin)
        )
        renew = (
            self._writer is None
            or (rate, dtype) != (header.rate, header.dtype)
            or channels is not self._channels
            or (quality, origin) != (header.time_quality, self._origin)
        )
        if not renew and start_ns is None:
            return []
        checked = header_for(
            rate,
            channels,
            dtype,
            self._coding,
            self._due_ns() if start_ns is None else start_ns,
            self._editions,
        )
        checked = replace(checked, time_quality=quality, origin=origin)
        if renew and origin and checked.bitrate:
            checked = _within_bitrate(checked)
        packed = pack_header(checked) if renew else b""
        frames = self.flush()
        self._since_key = None
        if start_ns is not None:
            self._place = Place(start_ns, 0)
        if renew:
            from asbc_stream.codec.payload_writer import PayloadWriter  # loads the kernels

            self._floors = auto_floors(checked, self._coding, self._floors)
            self._header_unsent = self._floors is not None
            frames += [] if self._header_unsent else [packed]
            self._origin = origin
            self._header, self._channels, self._editions = checked, channels, self._editions + 1
            self._writer, self._group_samples = PayloadWriter(checked), group_samples(checked)
            earlier = self._budget
            self._budget = BitBudget(checked, len(packed)) if checked.bitrate else None
            if self._budget and earlier:
                self._budget.carry_on_from(earlier)
            self._buffer = np.empty((checked.frame_samples, len(checked.channels)), dtype)
        return frames

    def _opens_hour(self) -> bool:
        """Whether the next frame is the first of a streamed slow series in its hour."""
        if not (is_slow(self._header) and self._streamed):
            return False
        start_ns = self._place.origin_ns + duration_ns(self._place.position, self._header.rate)
        before_ns, self._hour_ns = self._hour_ns, hour_start_ns(start_ns)
        return self._hour_ns != before_ns

    def _frames(self, samples: np.ndarray) -> list[bytes]:
        """One frame of samples, behind a new header if they call for other floors."""
        floors = self._floors.for_frame(samples) if self._floors else ()
        if floors == self._header.floors and not self._header_unsent:
            return [self._frame(samples)]
        from asbc_stream.codec.payload_writer import PayloadWriter

        self._editions += not self._header_unsent
        self._header = replace(self._header, floors=floors, edition=self._editions - 1)
        self._writer, self._since_key, self._header_unsent = (
            PayloadWriter(self._header),
            None,
            False,
        )
        return [pack_header(self._header), self._frame(samples)]

    def _frame(self, samples: np.ndarray) -> bytes:
        assert self._writer is not None
        header, count = self._header, len(samples)
        # A full frame must still fit before the next key frame is due, whatever this one's length.
        if (
            self._opens_hour()
            or self._since_key is None
            or self._since_key + header.frame_samples > self._group_samples
        ):
            self._since_key = 0
        is_key = self._since_key == 0
        prefix = pack_prefix(header, self._number, count, self._place if is_key else None)
        most = self._budget.offer(count, self._since_key) - len(prefix) if self._budget else None
        frame = prefix + self._writer.write(samples, self._place.position, is_key, most)
        if self._budget:
            self._budget.spend(count, len(frame))
        self._place = Place(self._place.origin_ns, self._place.position + count)
        self._number, self._since_key = self._number + 1, self._since_key + count
        if self._writer.wants_key_frame:
            self.request_key_frame()
        return frame


def _within_bitrate(header: Header) -> Header:
    try:
        BitBudget(header, 0)
    except SettingsError:
        lost = "the bitrate leaves no room in the stream's header for the station and the ratios"
        warnings.warn(lost, AsbcWarning, stacklevel=2)
        return replace(header, origin=None)
    return header


def _with_line(coding: Coding, line_frequency: float) -> Coding:
    return msgspec.structs.replace(coding, line_frequency=line_frequency)
