"""How far apart key frames are: 10 s, but for a series so slow that they would be most of it.

A slow group that is streamed ends with its UTC hour, so a reader knows where to look for its key.
"""

from asbc_stream.codec.header import Header
from asbc_stream.limits import KEY_FRAME_SECONDS, MAX_LATENCY_SECONDS
from asbc_stream.timebase import NS_PER_SECOND

SLOW_HZ = 1.0
MOST_STRETCH = 1.001  # of a latency, so that a slow crystal's frames and groups stay whole
# A key frame costs as much as about seven samples of a slow series.
_SLOW_GROUP_SAMPLES = 64
_HOUR_NS = 3600 * NS_PER_SECOND
# Unless the series is slow, no sample is further than this from the start of its key frame.
SEEK_NS = int(KEY_FRAME_SECONDS + MAX_LATENCY_SECONDS) * NS_PER_SECOND


def is_slow(header: Header) -> bool:
    """A bit budget plans on the usual interval, so it keeps that."""
    return header.rate <= SLOW_HZ and not header.bitrate


def group_samples(header: Header) -> float:
    """The most samples from one key frame to the next."""
    if is_slow(header):
        return _SLOW_GROUP_SAMPLES
    stretch = header.latency / (round(header.latency, 3) or 1)
    stretched = 1 < stretch <= MOST_STRETCH and not header.bitrate
    return KEY_FRAME_SECONDS * header.rate * (MOST_STRETCH if stretched else 1)


def hour_start_ns(time_ns: int) -> int:
    return time_ns - time_ns % _HOUR_NS


def earliest_key_ns(time_ns: int, header: Header | None = None) -> int:
    """No stream's sample at this time has its key frame before; with a header, not that one's."""
    time_ns -= SEEK_NS
    return time_ns if header and not is_slow(header) else hour_start_ns(time_ns)
