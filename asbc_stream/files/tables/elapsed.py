"""Time as a column of plain numbers: which column it is, its unit, and where it counts from."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from asbc_stream.dates import UNIT_NS
from asbc_stream.files.reading.extent import FASTEST_REPORTS_HZ
from asbc_stream.files.reading.request import Request
from asbc_stream.files.tables.cells import (
    CellError,
    parse_clocks,
    parse_date_times,
    parse_elapsed,
    parse_numbers,
)
from asbc_stream.files.tables.headings import (
    Heading,
    counted_in,
    doubtful_unit,
    is_time,
    mentions_time,
    named_unit_ns,
)
from asbc_stream.files.tables.notes import Notes
from asbc_stream.timebase import LATEST_NS, NS_PER_SECOND

TimeParser = Callable[[Sequence[str]], np.ndarray]

_EPOCH_2001_S = 1e9
_DAY_NS = UNIT_NS["d"]
# Each clock's count at 1970, and from the year 2000 to 2049.
_SPREADSHEET_1970, _SPREADSHEET_DAYS = 25_569, (36_526, 54_789)
_MATLAB_1970, _MATLAB_DAYS = 719_529, (730_486, 748_749)
_LABVIEW_1970, _LABVIEW_SECONDS = 2_082_844_800, (3.03e9, 4.6e9)
_LOGGING_SECONDS = (2, 3, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
_DOTNET_1970, _DOTNET_TICKS = 621_355_968 * 10**9, (6.3e17, 6.5e17)  # of 100 ns, as in openPDC
_DIGITS_ONLY = (1.97e13, 2.1e13)  # 20240315142010, which may lack its seconds or add milliseconds
_DATE_DIGITS = re.compile(r"^\s*(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?[.,]?(\d*)\s*$")
_CLOCK_DIGITS = re.compile(r"(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\d{3}|[.,]\d*)?)?|24(00)+", re.A)


def elapsed_column(
    headings: Sequence[Heading], samples: dict[int, np.ndarray], request: Request
) -> int | None:
    """Which numeric column is the time, given the first values of each by its index."""
    named = [index for index in samples if is_time(headings[index])]
    for index in sorted(named, key=lambda index: bool(counted_in(headings[index]))):
        values = samples[index][np.isfinite(samples[index])]
        if len(values) < 2 or np.mean(np.diff(values) >= 0) > 0.9 or len(headings[index].name) > 2:
            return index
    first = next(iter(samples), None)
    if first is None or len(samples) < 2 or request.rate or len(samples[first]) < 3:
        return None
    # Unnamed: a first column that climbs evenly, and is not merely the number of the row.
    with np.errstate(invalid="ignore"):
        values, steps = samples[first], np.diff(samples[first])
    if not np.isfinite(steps).all() or not (steps >= 0).all() or (step := np.median(steps)) <= 0:
        return None
    even = np.mean(np.abs(steps - step) <= step / 2) > 0.9
    if even and named_unit_ns(headings[first]):
        return first
    if not ((even and (step < 1 or values[0] > _EPOCH_2001_S)) or _are_date_digits(values)):
        return None
    request.warn(f"no column is named as the time; column {first + 1} is taken for it")
    return first


def repeats_of(time: int, headings: Sequence[Heading], samples: dict[int, np.ndarray]) -> list[int]:
    """The columns that give the same times again, for another channel."""
    return [
        index
        for index, values in samples.items()
        if index != time
        and (headings[index].name == headings[time].name or mentions_time(headings[index]))
        and np.array_equal(values, samples[time])
    ]


def elapsed_parser(
    heading: Heading, sample: np.ndarray, mark: str, request: Request, notes: Notes
) -> TimeParser:
    """By the unit that the column names. Failing that, seconds, or what makes it a recent date."""
    sample = sample[np.isfinite(sample)]
    unit_ns, typical = named_unit_ns(heading), sample.max(initial=0)
    step = float(np.median(np.diff(sample))) if len(sample) > 1 else 0.0
    if unit := counted_in(heading):
        if step > 1e-9:
            return _count_parser(unit, sample, mark, request, notes.line_frequency)
        request.given_rate(f"its time is in {unit}s, and does not advance with each row")
    if unit_ns is None and typical < _EPOCH_2001_S:
        unit_ns = _noted_unit_ns(step, notes, request)
    if unit_ns is None and _are_date_digits(sample):
        return lambda cells: parse_date_times(list(map(_date_of_digits, cells)), "ymd")
    if unit_ns is None and _are_clock_digits(heading, sample):
        request.warn("times are read as hhmmss, with no date; for seconds, add [s] to the name")
        return lambda cells: parse_clocks(list(map(clock_of_digits, cells)))
    matlab, spreadsheet = (a < typical < b for a, b in (_MATLAB_DAYS, _SPREADSHEET_DAYS))
    if matlab and unit_ns is None and (np.round(sample, 3) != sample).any():
        request.warn("times are read as MATLAB's day numbers; for seconds, add [s] to the name")
        unit_ns = _DAY_NS
    if unit_ns == _DAY_NS and (matlab or spreadsheet):
        return _day_parser(_MATLAB_1970 if matlab else _SPREADSHEET_1970, step, mark)
    if unit_ns is None and spreadsheet:
        _doubt_days(heading, sample, step, request)
    if unit_ns is None and _DOTNET_TICKS[0] < typical < _DOTNET_TICKS[1]:
        request.warn("times are read as .NET ticks; for nanoseconds in 1990, add [ns] to the name")
        return lambda cells: _from_ticks(parse_elapsed(cells, mark, 1))
    zero_ns = 0
    if unit_ns is None and _LABVIEW_SECONDS[0] < typical < _LABVIEW_SECONDS[1]:
        request.warn("times are read as LabVIEW's, from 1904; for 1970, add [s] to the name")
        zero_ns = _LABVIEW_1970 * NS_PER_SECOND
    epoch_units = (("ns", 1e17), ("us", 1e14), ("ms", 1e11))  # each from the year 1973 on
    likely = (UNIT_NS[unit] for unit, least in epoch_units if typical >= least)
    chosen_ns = unit_ns or next(likely, NS_PER_SECOND)
    if not request.rate and typical < _EPOCH_2001_S and (unit := doubtful_unit(heading)):
        request.warn(
            f"the time's unit, {unit[:40]!r}, is not known, and is taken for "
            f"{chosen_ns / NS_PER_SECOND:g} s; if it is not, give --rate"
        )
    elif unit_ns is None and np.isclose(step * 86_400, (0.1, 1), rtol=0.005).any():
        request.warn(
            "times are read as seconds, but step as days do; if so, add [days] to the name"
        )
    return lambda cells: parse_elapsed(cells, mark, chosen_ns) - zero_ns


def _are_date_digits(sample: np.ndarray) -> bool:
    """A count of the same size soon has digits that no month, day, hour or minute has."""
    for scale in (0.01, 1, 1000):
        if _DIGITS_ONLY[0] < sample.max(initial=0) / scale < _DIGITS_ONLY[1]:
            parts = sample[:, None] / scale // (1e8, 1e6, 1e4, 1e2) % 100
            return scale == 1 or bool(((parts >= (1, 1, 0, 0)) & (parts < (13, 32, 25, 60))).all())
    return False


def _date_of_digits(cell: str) -> str:
    return _DATE_DIGITS.sub(lambda m: "{}-{}-{} {}:{}:{}.{}".format(*m.groups("0")), cell)


def _are_clock_digits(heading: Heading, sample: np.ndarray) -> bool:
    """Such as 142059, 142100: as seconds, they would skip 40 at the end of each minute."""
    hours, minutes, seconds = sample // 1e4, sample // 100 % 100, sample % 100
    if len(sample) < 3 or not ((hours >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)).all():
        return False
    steps, turns = np.diff(3600 * hours + 60 * minutes + seconds), np.diff(minutes) != 0
    even = turns.any() and not turns.all() and np.allclose(steps[turns], np.median(steps), 0.1)
    return bool(even) or "hhmmss" in " ".join(heading).lower()


def clock_width(heading: Heading, cells: Sequence[str], mark: str) -> int | None:
    """How many digits a time of day has beside its date: hhmm, hhmmss, or with milliseconds.

    Leading zeros may be left out, if the steps are then more even than those of a count.
    """
    if not cells or named_unit_ns(heading) or counted_in(heading):
        return None
    for width in (4, 6, 9):
        wholes = [len(re.split("[.,]", cell)[0]) for cell in cells]
        padded = ("0" * (width - whole) + cell for whole, cell in zip(wholes, cells, strict=True))
        if max(wholes) > width or not all(map(_CLOCK_DIGITS.fullmatch, padded)):
            continue
        with suppress(CellError):  # a bad cell is reported later, with its line
            clocks = parse_clocks([clock_of_digits(cell, width) for cell in cells])
            steps = np.diff(clocks) % _DAY_NS
            if min(wholes) == width or leaps(steps) < leaps(np.diff(parse_numbers(cells, mark))):
                return width
    return None


def clock_of_digits(cell: str, width: int = 6) -> str:
    whole, _, fraction = cell.strip().replace(",", ".").partition(".")
    digits = whole.zfill(width) if whole else ""
    if len(digits) > width:
        return cell  # to be refused
    return f"{digits[:2]}:{digits[2:4]}:{digits[4:6] or 0}.{digits[6:] or fraction or 0}"


def leaps(steps: np.ndarray) -> int:
    """How many steps are far from the usual one. Rows may share a stamp."""
    steps = steps[steps != 0]
    usual = np.median(steps) if len(steps) else 0
    return int(np.count_nonzero(np.abs(steps - usual) > abs(usual) / 2))


def _noted_unit_ns(step: float, notes: Notes, request: Request) -> int | None:
    """A unit below the second that the notes name, or in which the steps fit their rate.

    A rate may also be that before thinning, so times that would do for a waveform stay seconds.
    """
    if (unit_ns := named_unit_ns(Heading("", notes.time_unit))) and unit_ns <= NS_PER_SECOND:
        return unit_ns if unit_ns < NS_PER_SECOND else None
    rate = notes.rate(request.hushed()) if step * FASTEST_REPORTS_HZ > 1 else None
    for unit in ("ms", "us", "ns"):
        if rate and abs(step * UNIT_NS[unit] * rate / NS_PER_SECOND - 1) < 0.05:
            request.warn(
                f"times are read as {unit}, which fits the stated {rate:g} Hz; "
                "for seconds, add [s] to the name"
            )
            return UNIT_NS[unit]
    return None


def _from_ticks(ticks: np.ndarray) -> np.ndarray:
    if len(bad := np.flatnonzero(np.abs(ticks - float(_DOTNET_1970)) > LATEST_NS / 100)):
        raise CellError(int(bad[0]), "a time")
    return (ticks - _DOTNET_1970) * 100


def _doubt_days(heading: Heading, sample: np.ndarray, step: float, request: Request) -> None:
    logged = np.isclose(step * 86_400, _LOGGING_SECONDS, rtol=0.005).any()
    if logged or "dat" in heading.name.lower() or np.ptp(sample) < len(sample) / 50_000:
        raise request.error(
            f"times such as {sample[0]} may be seconds or a spreadsheet's day numbers: "
            "add [s] or [days] to the column's name"
        )


def _count_parser(
    unit: str, sample: np.ndarray, mark: str, request: Request, line_hz: float | None
) -> TimeParser:
    """For cycles or samples, whose length only the rate or the line frequency can tell."""
    steps = np.diff(sample)
    usual = np.quantile(steps, 0.5, method="higher")
    rows_each = 1 / float(steps[np.abs(steps - usual) < usual / 2].mean())
    if abs(rows_each - round(rows_each)) < 0.01 * rows_each:
        rows_each = round(rows_each)
    why = f"its time is in {unit}s"
    if unit == "cycle":
        why += f", so the rate is {50 * rows_each:g} at 50 Hz and {60 * rows_each:g} at 60 Hz"
    stated = line_hz * rows_each if line_hz and unit == "cycle" else None
    period_ns = NS_PER_SECOND / (request.rate or stated or request.given_rate(why))

    def parse(cells: Sequence[str]) -> np.ndarray:
        with np.errstate(all="ignore"):
            rows = np.rint((parse_numbers(cells, mark) - sample[0]) * rows_each)
            return _whole_ns((rows + sample[0] * rows_each) * period_ns, 1, f"a number of {unit}s")

    return parse


def _whole_ns(ticks: np.ndarray, tick_ns: int, expected: str) -> np.ndarray:
    if len(bad := np.flatnonzero(~(np.abs(ticks) < LATEST_NS / tick_ns))):
        raise CellError(int(bad[0]), expected)
    return np.rint(ticks).astype(np.int64) * tick_ns


def _day_parser(days_at_1970: int, step: float, mark: str) -> TimeParser:
    # A day number in float64 is good to 10 µs, so its last digits are noise.
    tick_ns = 1_000_000 if step * _DAY_NS > 4_000_000 else 10_000

    def parse(cells: Sequence[str]) -> np.ndarray:
        days = parse_numbers(cells, mark) - days_at_1970
        with np.errstate(over="ignore"):
            return _whole_ns(days * (_DAY_NS // tick_ns), tick_ns, "a day number")

    return parse
