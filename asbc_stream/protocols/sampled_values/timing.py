"""Finds a stream's sample rate, which frames seldom state, from its counter and arrival times."""

from itertools import pairwise
from statistics import median
from typing import NamedTuple

from asbc_stream.block import TimeQuality
from asbc_stream.limits import MAX_RATE_HZ
from asbc_stream.protocols.sampled_values.frame import Asdu
from asbc_stream.timebase import NS_PER_SECOND

# The rates of 9-2LE and IEC 61869-9, and the line frequency of those that belong to only one.
STANDARD_RATES = {4000: 50, 4800: None, 5760: 60, 12800: 50, 14400: None, 15360: 60, 96000: None}
FREE_RUNNING = 1 << 16  # where smpCnt wraps if no clock resets it each second
CLOSE = 0.015  # tells 4000 from 4096
ROUGH = 0.05  # tells the standard rates apart
_GLOBAL_CLOCK = 2  # in smpSynch; 0 is none, and any other is a local clock
_LONGEST_STEP = 1000  # a counter that jumps further may have been reset: that shows no rate
_SHORTEST_WRAP = 32  # a shorter way back is a repeated frame


class Arrival(NamedTuple):
    time_ns: int
    asdu: Asdu


class Timing(NamedTuple):
    rate: float
    modulus: int  # of the counter
    line_frequency: float | None
    unfolding: int = 0  # what 16 bits cut from the first count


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
    unfolding = 0
    if rate > FREE_RUNNING:
        modulus, place = round(rate), _first_place(arrivals, round(rate))
        if place is None and first.synchronised and not final:
            return None
        unfolding = 0 if place is None else place - first.counter
    elif seen.top > rate:
        if not _near(seen.rate, rate, ROUGH) or (seen.wraps and seen.top < FREE_RUNNING * 0.99):
            return None
        modulus = FREE_RUNNING
    elif seen.wraps > 1 and seen.top < rate and rate % seen.top == 0:
        modulus = seen.top  # it counts within each cycle
    else:
        modulus = round(rate)
    return Timing(rate, modulus, line_frequency or STANDARD_RATES.get(round(rate)), unfolding)


def place_in_second(before: Asdu | None, asdu: Asdu, timing: Timing) -> int | None:
    """The sample's number within its second (or cycle), if its unit has a clock that tells."""
    if not asdu.synchronised or timing.modulus > round(timing.rate):
        return None
    if before is None:
        return asdu.counter + timing.unfolding
    if timing.modulus <= FREE_RUNNING or asdu.counter >= FREE_RUNNING:
        return asdu.counter
    last = (timing.modulus - 1) % FREE_RUNNING
    return 0 if (before.counter, asdu.counter) == (last, 0) else None


def time_quality(asdu: Asdu, timing: Timing, pinned: bool) -> TimeQuality:
    """A local clock's second, to which a sample is `pinned`, need not be UTC's."""
    if not pinned or timing.modulus < round(timing.rate):
        return "host"
    return "locked" if asdu.synchronised == _GLOBAL_CLOCK else "unknown"


def nearest(residue: int, modulus: int, target: int) -> int:
    """The number nearest to `target` that equals `residue`, modulo `modulus`."""
    return target + (residue - target + modulus // 2) % modulus - modulus // 2


def samples_between(before: Arrival, after: Arrival, timing: Timing) -> int:
    """By their counts, with the arrival times to tell how often the counter has wrapped."""
    counted = after.asdu.counter - before.asdu.counter
    elapsed = round((after.time_ns - before.time_ns) * timing.rate / NS_PER_SECOND)
    if timing.modulus <= FREE_RUNNING:
        return nearest(counted, timing.modulus, elapsed)
    # At 96 kHz a 16-bit count overflows within the second, and may restart at its end as well.
    restarts = 0, timing.modulus, -timing.modulus
    steps = [nearest(counted + restart, FREE_RUNNING, elapsed) for restart in restarts]
    shortest = min(steps, key=abs)
    if abs(shortest) < _LONGEST_STEP:
        return shortest
    return min(steps[:2], key=lambda step: abs(step - elapsed))


def _first_place(arrivals: list[Arrival], per_second: int) -> int | None:
    """The first sample's place in its second, from the first count that cannot have overflowed."""
    timing, since = Timing(per_second, per_second, None), 0
    for before, after in pairwise([arrivals[0], *arrivals]):
        since += samples_between(before, after, timing)
        if per_second - FREE_RUNNING <= after.asdu.counter < per_second:
            return (after.asdu.counter - since) % per_second
    return None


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
