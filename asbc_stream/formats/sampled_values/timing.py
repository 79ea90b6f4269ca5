"""Finds a stream's sample rate, which frames seldom state, from its counter and arrival times."""

from itertools import pairwise
from statistics import median
from typing import NamedTuple

from asbc_stream.formats.sampled_values.frame import Asdu
from asbc_stream.limits import MAX_RATE_HZ
from asbc_stream.timebase import NS_PER_SECOND

# The rates of 9-2LE and IEC 61869-9, and the line frequency of those that belong to only one.
STANDARD_RATES = {4000: 50, 4800: None, 5760: 60, 12800: 50, 14400: None, 15360: 60, 96000: None}
FREE_RUNNING = 1 << 16  # where smpCnt wraps if no clock resets it each second
CLOSE = 0.015  # tells 4000 from 4096
ROUGH = 0.05  # tells the standard rates apart
_LONGEST_STEP = 1000  # a counter that jumps further may have been reset: that shows no rate
_SHORTEST_WRAP = 32  # a shorter way back is a repeated frame


class Arrival(NamedTuple):
    time_ns: int
    asdu: Asdu


class Timing(NamedTuple):
    rate: float
    modulus: int  # of the counter
    line_frequency: float | None


class _Evidence(NamedTuple):
    top: int  # one more than the highest count
    wraps: int
    rate: float  # by the arrival times; 0 if they do not tell


def find_timing(
    arrivals: list[Arrival], rate: float | None, line_frequency: float | None, final: bool
) -> Timing | None:
    """None if the arrivals do not settle it. With `final`, rougher evidence will do."""
    seen, first = _weigh(arrivals), arrivals[0].asdu
    tolerance = ROUGH if final else CLOSE
    rate = rate or first.per_second or _deduce(seen, first.per_period, line_frequency, tolerance)
    if not rate or rate > MAX_RATE_HZ:
        return None
    if line_frequency is None and first.per_period and rate / first.per_period in (50, 60):
        line_frequency = rate / first.per_period
    if seen.top > rate:
        if not _near(seen.rate, rate, ROUGH) or (seen.wraps and seen.top < FREE_RUNNING * 0.99):
            return None
        modulus = FREE_RUNNING
    elif seen.wraps > 1 and seen.top < rate and rate % seen.top == 0:
        modulus = seen.top  # it counts within each cycle
    else:
        modulus = round(rate) if seen.top > FREE_RUNNING else min(round(rate), FREE_RUNNING)
    return Timing(rate, modulus, line_frequency or STANDARD_RATES.get(round(rate)))


def _deduce(
    seen: _Evidence, per_period: int, line_frequency: float | None, tolerance: float
) -> float | None:
    if per_period and line_frequency:
        return per_period * line_frequency
    # Some devices put samples a second in smpRate without saying so in smpMod.
    candidates = [per_period * 50, per_period * 60, per_period] if per_period else []
    candidates += STANDARD_RATES
    if seen.wraps and seen.top in candidates:
        return seen.top
    if seen.wraps and not any(0 < c - seen.top < c * CLOSE for c in candidates):
        candidates.insert(0, seen.top)  # unless the frames just before the wrap were lost
    nearest = min(candidates, key=lambda candidate: abs(candidate - seen.rate))
    return nearest if _near(seen.rate, nearest, tolerance) else None


def _weigh(arrivals: list[Arrival]) -> _Evidence:
    top, wraps = 0, 0
    counts, times_ns = [0], [0]
    for (before_ns, before), (after_ns, after) in pairwise(arrivals):
        step = after.counter - before.counter
        if step == 1:  # a lone wild count is damage
            top = max(top, after.counter + 1)
        elif _SHORTEST_WRAP < before.counter < top and after.counter < before.counter / 8:
            wraps, step = wraps + 1, after.counter + top - before.counter
        if abs(step) < _LONGEST_STEP:
            counts.append(counts[-1] + step)
            times_ns.append(times_ns[-1] + after_ns - before_ns)
    # The median slope over half the span is blind to bursts and pauses in the arrivals.
    half = len(counts) // 2
    slopes = [
        (counts[n + half] - counts[n]) * NS_PER_SECOND / span_ns
        for n in range(0, half, half // 256 + 1)
        if (span_ns := times_ns[n + half] - times_ns[n]) > 0
    ]
    return _Evidence(top, wraps, median(slopes) if slopes else 0.0)


def _near(measured: float, rate: float, tolerance: float) -> bool:
    return abs(measured - rate) <= tolerance * rate
