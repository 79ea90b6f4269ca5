"""Readings held against limits. Flagged intervals count as covered, and are not judged."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from asbc_stream.meters.window import HARMONICS, distortion
from asbc_stream.reports.evidence import Readings, Supply
from asbc_stream.reports.standard import Limit, Standard
from asbc_stream.timebase import NS_PER_SECOND

Verdict = Literal["pass", "too few", "fail"]  # from the best to the worst
_RANKS = {"pass": 0, "too few": 1, "fail": 2}

PERIOD_SECONDS = {"day": 86_400, "week": 7 * 86_400}
LEAST_COVERAGE = 0.9  # of a period's intervals
_LEAST_JUDGED = 0.5  # likewise, once the flagged are left out
_PLT_SECONDS, _PST_IN_PLT = 7200, 12


class Series(NamedTuple):
    """One reading of each voltage, in the limit's own terms: shaped (rows, voltages)."""

    times_ns: np.ndarray
    values: np.ndarray
    flagged: np.ndarray
    seconds: float


class Finding(NamedTuple):
    """Of the worst voltage in the worst period. `reached` is the percentile that decides."""

    name: str
    limit: Limit
    high: float
    order: int | None
    verdict: Verdict
    within: float  # percent of the judged readings
    reached: float
    why: str = ""


def worst(verdicts: list[Verdict]) -> Verdict:
    return max(verdicts, key=_RANKS.__getitem__, default="too few")


def judge(
    standard: Standard, streams: dict[int, Readings], supply: Supply, span: tuple[int, int]
) -> Iterator[Finding]:
    """`streams` has the quick readings under 3, and the ten-minute ones under 600."""
    for limit in standard.limit:
        if limit.reading == "unbalance" and supply.names and not supply.three_phase:
            continue
        highs: dict[int | None, float] = {None: limit.high}
        if limit.reading == "harmonic":
            every = range(2, min(limit.highest_order, highest_measured(streams[600], supply)) + 1)
            highs = {n: h for n in every if (h := limit.orders.get(n, limit.high)) < math.inf}
        for order, high in highs.items():
            found = series(limit, streams[limit.seconds], supply, order)
            name = limit.name if order is None else f"{limit.name} {order}"
            yield Finding(name, limit, high, order, *_judged(found, limit, high, span))


def highest_measured(readings: Readings, supply: Supply) -> int:
    """Orders past half the sample rate never are, such as the 40th at 80 samples a cycle."""
    for order in range(HARMONICS, 1, -1):
        if any(np.isfinite(readings.column(f"{name} h{order}")).any() for name in supply.names):
            return order
    return HARMONICS


def series(limit: Limit, readings: Readings, supply: Supply, order: int | None = None) -> Series:
    def each(reading: str) -> np.ndarray:
        columns = [readings.column(f"{name} {reading}") for name in supply.names or [""]]
        return np.column_stack(columns).astype(float)

    with np.errstate(all="ignore"):
        match limit.reading:
            case "rms":
                values = 100 * (each("rms") / (supply.nominal or math.nan) - 1)
            case "frequency":
                values = 100 * (readings.column("FREQ")[:, None] / nominal_hz(readings) - 1)
            case "unbalance":
                values = readings.column(f"V unbalance{supply.suffix}")[:, None]
            case "harmonic":
                values = 100 * each(f"h{order}") / each("h1")
            case "thd" if limit.seconds == 600:
                orders = np.stack([each(f"h{n}") for n in range(1, limit.highest_order + 1)])
                values = distortion(orders)
            case "thd":
                values = each("thd")
            case _:
                values = each("pst")
    values = np.where(np.isfinite(values), values, np.nan)
    found = Series(readings.times_ns, values, readings.flagged, readings.seconds or limit.seconds)
    return _long_term(found) if limit.reading == "plt" else found


def nominal_hz(readings: Readings) -> float:
    hertz = readings.column("FREQ")
    median = np.median(hertz[hertz > 0]) if (hertz > 0).any() else 50
    return min((16.7, 50, 60, 400), key=lambda nominal: abs(nominal - median))


def _long_term(pst: Series) -> Series:
    """Plt = ∛(mean Pst³) over the twelve from an even hour."""
    span_ns = _PLT_SECONDS * NS_PER_SECOND
    numbers, starts, counts = np.unique(
        pst.times_ns // span_ns, return_index=True, return_counts=True
    )
    if not len(numbers):
        return pst._replace(seconds=_PLT_SECONDS)
    whole = counts == _PST_IN_PLT
    values = np.cbrt(np.add.reduceat(pst.values**3, starts) / _PST_IN_PLT)
    flagged = np.logical_or.reduceat(pst.flagged, starts)
    return Series((numbers * span_ns)[whole], values[whole], flagged[whole], _PLT_SECONDS)


def _periods(span: tuple[int, int], length_ns: int) -> list[int]:
    """Where each starts. The last ends with the span, so that every reading is in a whole one."""
    last = max(span[0], span[1] - length_ns)
    return [*range(span[0], last, length_ns), last]


def _judged(
    found: Series, limit: Limit, high: float, span: tuple[int, int]
) -> tuple[Verdict, float, float, str]:
    length_ns = PERIOD_SECONDS[limit.period] * NS_PER_SECOND
    due = PERIOD_SECONDS[limit.period] / found.seconds
    results: list[tuple[Verdict, float, float, str]] = []
    for start_ns in _periods(span, length_ns):
        rows = slice(*np.searchsorted(found.times_ns, [start_ns, start_ns + length_ns]))
        flagged = found.flagged[rows]
        for column in found.values[rows].T:
            values = column[~flagged & np.isfinite(column)]
            outside = int(((values < limit.low) | (values > high)).sum())
            within = 100 * (1 - outside / len(values)) if len(values) else math.nan
            why = _shortage(
                len(values), int(flagged.sum()), due, limit, span[1] - span[0] < length_ns
            )
            # So many may be outside that no further readings could make up for them.
            failed = 100 * outside > (100 - limit.share) * (due if why else len(values)) + 1e-9
            verdict: Verdict = "fail" if failed else "too few" if why else "pass"
            results.append((verdict, within, _reached(values, limit, high), "" if failed else why))
    return max(results, key=lambda r: (_RANKS[r[0]], np.nan_to_num(_use(r[2], limit, high))))


def _shortage(judged: int, flagged: int, due: float, limit: Limit, short: bool) -> str:
    if not judged + flagged:
        return "there are no such readings"
    if short:
        return f"the period is shorter than a {limit.period}"
    if judged + flagged < LEAST_COVERAGE * due:
        return f"the readings cover only {(judged + flagged) / due:.0%} of a {limit.period}"
    if judged < _LEAST_JUDGED * due:
        return f"{flagged / due:.0%} of a {limit.period} is flagged"
    return ""


def _use(value: float, limit: Limit, high: float) -> float:
    """How much of the limit a value takes up."""
    return max(value / (high or math.inf), value / (limit.low or -math.inf) if value < 0 else 0)


def _reached(values: np.ndarray, limit: Limit, high: float) -> float:
    if not len(values):
        return math.nan
    uses = np.where(values < 0, values / (limit.low or -math.inf), values / (high or math.inf))
    rank = max(0, math.ceil(limit.share / 100 * len(values) - 1e-9) - 1)
    return float(values[np.argpartition(uses, rank)[rank]])
