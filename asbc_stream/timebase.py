"""Exact sample times: UTC nanoseconds, and rates as fractions so that nothing drifts."""

import math
from fractions import Fraction
from functools import lru_cache

from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_RATE_HZ, MIN_RATE_HZ

NS_PER_SECOND = 1_000_000_000
LATEST_NS = 2**63 - 1  # in the year 2262


@lru_cache(maxsize=1024)
def exact_rate(rate: float) -> Fraction:
    """The simple fraction that a float rate stands for: 30707.2 is 153536/5, not 30707.2000…07."""
    if not (math.isfinite(rate) and MIN_RATE_HZ <= rate <= MAX_RATE_HZ):
        raise SettingsError(f"rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, not {rate}")
    binary = Fraction(float(rate))
    candidates = (binary.limit_denominator(10**digits) for digits in range(20))
    return next(fraction for fraction in candidates if float(fraction) == float(rate))


@lru_cache(maxsize=1024)
def _period_ns(rate: float) -> tuple[int, int]:
    """A sample period as a numerator and a denominator, which are quicker than a Fraction."""
    return (NS_PER_SECOND / exact_rate(rate)).as_integer_ratio()


def duration_ns(samples: int, rate: float) -> int:
    """How long `samples` sample periods last, to the nearest nanosecond.

    Count from the start of a run. Adding the durations of its blocks would add their rounding.
    """
    span_ns, count = _period_ns(rate)
    return (2 * int(samples) * span_ns + count) // (2 * count)


def samples_in(span_ns: int, rate: float) -> int:
    """The whole number of sample periods nearest to a span of time."""
    whole_ns, count = _period_ns(rate)
    return (2 * int(span_ns) * count + whole_ns) // (2 * whole_ns)
