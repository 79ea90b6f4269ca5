"""What a concentrator says of itself and of each stream."""

from typing import Literal

import msgspec

from asbc_stream.block import TimeQuality
from asbc_stream.link.messages import Mode

State = Literal["live", "late", "idle", "stalled", "offline", "ended"]


class StreamStatus(msgspec.Struct, frozen=True):
    """Counts run from the concentrator's start. What is not known yet is None.

    state         live     samples are arriving
                  late     they come later than promised, by `late_by` seconds
                  idle     connected, in a mode that sends no live stream
                  stalled  connected, but no samples are arriving
                  offline  the connection was lost; `trouble` says how
                  ended    the sensor said goodbye
    trouble       one line for an operator, or ""
    delay         seconds from the newest frame's first sample to its arrival, latency included
    age           seconds since that arrival
    bit_rate      of the frames, over about the last half minute of signal
    ratio         bytes of the samples in their own type, for each byte of frames
    backlog       records that the sensor has not sent yet
    gaps          stretches lost for good, `gap_seconds` in all; a backlog is not among them
    damaged       frames that could not be read
    clock_offset  seconds by which the sensor's clock is ahead of the concentrator's
    concentrator  in a cluster, the host and process id of the one that these figures are from
    """

    name: str
    state: State
    trouble: str
    host: str
    mode: Mode
    rate: float | None
    channels: int | None
    bound: str
    latency: float | None
    end_ns: int | None
    delay: float | None
    age: float | None
    bit_rate: float | None
    ratio: float | None
    backlog: int
    gaps: int
    gap_seconds: float
    damaged: int
    events: int
    frames: int
    frame_bytes: int
    exact_bytes: int
    restarts: int
    clock_offset: float
    watched: bool
    concentrator: str = ""
    late_by: float = 0.0
    time_quality: TimeQuality = "unknown"


class Status(msgspec.Struct, frozen=True):
    """`archive_trouble` says why nothing is being acknowledged; `refusals` counts refused peers."""

    streams: list[StreamStatus]
    started_ns: int
    secured: bool
    archiving: bool
    archive_trouble: str
    archive_bytes: int
    subscribers: int
    refusals: int
    influx_trouble: str = ""
    influx_dropped: int | None = None  # lines given up; None without InfluxDB
