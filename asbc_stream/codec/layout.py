"""How a run of samples is cut: into frames, frames into spans, and spans into cycles."""

import math
from itertools import pairwise

from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_CYCLE_SAMPLES, MAX_FRAME_VALUES, MAX_LATENCY_SECONDS
from asbc_stream.timebase import exact_rate

SHORTEST_CYCLE = 4  # samples; below this there is no waveform to follow
MOST_SPAN_CYCLES = 64  # envelopes are transformed by a matrix of this size
MOST_SPAN_SAMPLES = 1 << 18  # keeps a span's arrays near the cache
BASEBAND_SPAN_SAMPLES = 2048


def cycle_samples(rate: float, line_frequency: float) -> int:
    """The window over which `rmse` and `nmse` hold. For baseband data it is one sample."""
    return max(1, round(rate / line_frequency)) if line_frequency else 1


def frame_samples(rate: float, cycle: int, latency: float, values: int, evenly: bool) -> int:
    """The most whole cycles within the latency or, `evenly`, a length that divides a second.

    `values` is how many real numbers one sample of all channels holds.
    """
    if not 0 < latency <= MAX_LATENCY_SECONDS:
        raise SettingsError(f"latency must be above 0 and at most 10 s, not {latency:g}")
    # The sample that completes a frame is not held, so a cycle may be one longer than this.
    held = math.floor(latency * rate * (1 + 1e-12))
    if held + 1 < cycle:
        raise SettingsError(
            f"latency must be at least one cycle, {cycle / rate:.4g} s, not {latency:g}"
        )
    if cycle > MAX_CYCLE_SAMPLES:
        raise SettingsError(f"one cycle is {cycle} samples; the limit is {MAX_CYCLE_SAMPLES}")
    room = MAX_FRAME_VALUES // values
    if room < cycle:
        raise SettingsError(
            f"one cycle of all channels is {cycle * values} values; the limit is {MAX_FRAME_VALUES}"
        )
    length = max(min(held, room) // cycle, 1) * cycle
    if evenly and length < rate:
        # A link's budget is shared by all frames that start within a second, so waste none of it.
        frames = math.ceil(exact_rate(rate) / max(min(held, room), length))
        even = math.ceil(exact_rate(rate) / frames)
        return even if math.ceil(exact_rate(rate) / length) > frames else length
    return length


def spans(position: int, length: int, cycle: int) -> list[tuple[int, int]]:
    """The spans of a frame that starts `position` samples into its run, as (start, stop).

    Each is whole cycles, or a piece of one.
    """
    if cycle < SHORTEST_CYCLE:
        cycle, most = 1, BASEBAND_SPAN_SAMPLES
    else:
        most = min(MOST_SPAN_CYCLES, max(1, MOST_SPAN_SAMPLES // cycle))
    if position % cycle == length % cycle == 0 and length <= most * cycle:
        return [(0, length)]
    head = min(-position % cycle, length)
    cycles = (length - head) // cycle
    count = -(-cycles // most)
    edges = [0, head, *(head + cycles * (i + 1) // count * cycle for i in range(count)), length]
    return [(start, stop) for start, stop in pairwise(edges) if stop > start]
