"""From a time stamp on every row to runs of evenly spaced samples at their true rate.

Stamps are rounded, and some jitter. A run is a stretch that one straight line fits. Its rate is
the plainest number that its stamps allow: 33, 34, 33 ms is 30 Hz.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asbc_stream.files.reading.parsed_rows import Scratch
from asbc_stream.files.reading.request import Request
from asbc_stream.files.writing.staging import Run
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, samples_in

_CHUNK = 1 << 16
_TAIL = 500  # rows at the end that show how finely the stamps are written there
_REACH = 7  # a step is judged against the median of this many on either side, and itself
_RATE_CHANGE = 0.1  # a change of that median by this fraction is a new rate
_WANDER = 0.1  # of a period: how far stamps may drift from their line before a new run starts
# A table has no rate if its rate lasts fewer rows than this, or more of its rows stand alone.
_SHORTEST_MEAN_RATE = 16
_MOST_LONE = 0.3
# Stamps cut to a tenth of a second, a second or a minute, as spreadsheets and loggers leave them.
_COARSE_TICKS_NS = (NS_PER_SECOND // 10, NS_PER_SECOND, 60 * NS_PER_SECOND)


@dataclass(frozen=True, slots=True)
class _Stretch:
    """Rows `start:stop`, with the shortest and longest period that their stamps allow."""

    start: int
    stop: int
    least_ns: float = 0.0
    most_ns: float = math.inf


def infer_runs(stamps: Scratch, request: Request, tick_ns: float = 1.0) -> list[Run]:
    """The runs of a column of int64 nanoseconds, which count in steps of at least `tick_ns`."""
    if counted := _counted_runs(stamps, request):
        return counted
    fit = _Fit(stamps, tick_ns)
    groups = fit.groups()
    if not groups:
        why = "the time stamps do not advance evenly" if stamps.rows > 1 else "has only one row"
        if request.rate is None and (cause := _disorder(stamps)):
            raise request.error(cause)
        rate = request.given_rate(why)
        if stamps.rows > 1:
            request.warn(f"{why}, so all but the first are ignored")
        return [Run(fit.at(0), rate, stamps.rows)]
    runs: list[Run] = []
    for least_ns, most_ns, stretches in groups:
        rate = plainest_rate(least_ns, most_ns)
        if request.rate and least_ns <= NS_PER_SECOND / request.rate <= most_ns:
            rate = float(request.rate)
        for stretch in stretches:
            fit.extend(runs, stretch, rate)
    if fit.worst_ns > max(1.5 * fit.resolution_ns, 0.01 * NS_PER_SECOND / runs[0].rate):
        request.warn(f"time stamps stray up to {fit.worst_ns / 1000:.3g} µs from even spacing")
    if back := sum(later.start_ns <= earlier.last_ns for earlier, later in pairwise(runs)):
        request.warn(f"time repeats or steps back in {back} place{'s' * (back > 1)}")
    return runs


def _counted_runs(stamps: Scratch, request: Request) -> list[Run]:
    """Where several rows share each coarse stamp, their count is the rate. Else no runs."""
    steps = np.diff(stamps.read(0, _CHUNK)[:, 0])
    moved = steps[steps != 0]
    if (
        not 0 < len(moved) <= 0.7 * len(steps)
        or (tick_ns := int(moved.min())) not in _COARSE_TICKS_NS
    ):
        return []
    firsts, times = _stamp_changes(stamps)
    counts, jumps = np.diff(firsts, append=stamps.rows), np.diff(times)
    if len(counts) < 3:
        why = "its time stamps repeat, and are too few to count rows by"
        if counts[0] == counts[1] and not request.rate:
            rate = int(counts[0]) * NS_PER_SECOND / tick_ns
            request.warn(f"{why} for certain; if it is not {rate:g} Hz, give --rate")
        else:
            rate = request.given_rate(why)
        return [Run(int(times[1]) - duration_ns(int(counts[0]), rate), rate, stamps.rows)]
    usual = _median(counts[1:-1])
    if (jumps <= 0).any():
        return []
    if counts.max() > usual or np.mean(counts[1:-1] == usual) < 0.7:
        # No whole number a tick: the rows at which the stamps change must lie on one line.
        rows, span_ns = int(firsts[-1] - firsts[1]), int(times[-1] - times[1])
        if np.ptp(firsts[1:] - (times[1:] - times[1]) / span_ns * rows) > 1.01 or rows < 2:
            return []
        rate = plainest_rate(span_ns / (rows + 1), span_ns / (rows - 1))
        return [Run(int(times[1]) - duration_ns(int(firsts[1]), rate), rate, stamps.rows)]
    rate, runs = usual * NS_PER_SECOND / tick_ns, list[Run]()
    for index, (time_ns, count) in enumerate(zip(times.tolist(), counts.tolist(), strict=True)):
        if index == 0 or (jumps[index - 1] > tick_ns and index < len(jumps)):
            time_ns += duration_ns(usual - count, rate)  # a recording starts in mid-tick
        if runs and runs[-1].continued_by(time_ns, rate):
            runs[-1].rows += count
        else:
            runs.append(Run(time_ns, rate, count))
    if short := int((counts[1:-1] < usual).sum()):
        request.warn(f"{short:,} stamps have too few rows; just where those are missing is a guess")
    return runs


def _stamp_changes(stamps: Scratch) -> tuple[np.ndarray, np.ndarray]:
    """The first row under each stamp, and that stamp."""
    firsts, times = [np.zeros(1, np.int64)], [stamps.read(0, 1)[0]]
    for row in range(0, stamps.rows - 1, _CHUNK):
        chunk = stamps.read(row, row + _CHUNK + 1)[:, 0]
        changes = 1 + np.flatnonzero(np.diff(chunk))
        firsts.append(row + changes)
        times.append(chunk[changes])
    return np.concatenate(firsts), np.concatenate(times)


def _disorder(stamps: Scratch) -> str | None:
    """The cause, if the rows may not be one sample after another."""
    steps = np.diff(stamps.read(0, _CHUNK)[:, 0])
    if len(steps) and np.mean(steps < 0) > 0.9:
        return "time runs backwards: sort the rows, oldest first"
    if (steps > 0).sum() > 1 and (steps == 0).mean() >= 0.5:
        return (
            "time stamps repeat: if the rows take turns among signals, give each its own column; "
            "if not, give the sample rate with --rate"
        )
    return None


class _Fit:
    def __init__(self, stamps: Scratch, tick_ns: float) -> None:
        self._stamps = stamps
        self.worst_ns = 0.0
        steps = np.diff(self._read(0, _CHUNK))
        late = np.diff(self._read(stamps.rows - min(_TAIL, stamps.rows // 4 + 1), stamps.rows))
        if _lost_digits(steps, late):
            steps = late
        self.resolution_ns = max(float(_decimal_tick(steps)), tick_ns)
        usual = _median(steps)
        # Where a step is one tick, a double step is a lost sample, unless they come like clockwork.
        self._coarse = usual < 1.5 * self.resolution_ns and _is_rounding(steps, usual)
        self._jitter_ns = _jitter(steps)

    def at(self, row: int) -> int:
        return int(self._read(row, row + 1)[0])

    def groups(self) -> list[tuple[float, float, list[_Stretch]]]:
        """Consecutive stretches that can share a period, with its limits. None if uneven."""
        rows = self._stamps.rows
        groups: list[tuple[float, float, list[_Stretch]]] = []
        members: list[_Stretch] = []
        least, most = 0.0, math.inf
        lone = 0
        for start, stop in pairwise([0, *self._breaks(), rows]):
            for stretch in self._straight(start, stop):
                if _is_thinned(stretch, least, most):
                    members += [
                        _Stretch(row, row + 1) for row in range(stretch.start, stretch.stop)
                    ]
                    continue
                if stretch.least_ns > most or stretch.most_ns < least:
                    groups.append((least, most, members))
                    least, most, members = 0.0, math.inf, []
                least, most = max(least, stretch.least_ns), min(most, stretch.most_ns)
                members.append(stretch)
                lone += stretch.most_ns == math.inf
            if len(groups) > max(4, rows / _SHORTEST_MEAN_RATE):
                return []
        groups.append((least, most, members))
        return [] if most == math.inf or lone > max(2, rows * _MOST_LONE) else groups

    def extend(self, runs: list[Run], stretch: _Stretch, rate: float) -> None:
        """Add a stretch, on the grid of the run before it or of UTC seconds if its stamps allow."""
        first, rows = self.at(stretch.start), stretch.stop - stretch.start
        period_ns, tick = NS_PER_SECOND / rate, self.resolution_ns
        low, high, _ = self._residuals(stretch.start, stretch.stop, period_ns)
        self.worst_ns = max(self.worst_ns, high, -low)
        last = runs[-1] if runs and runs[-1].rate == rate else None
        origins = [last.start_ns] if last else []
        if rate.is_integer() and 4 * tick < period_ns:
            # Where the two grids agree, that of the seconds has no rounding in its origin.
            agree = last and abs(_nearest(last.start_ns, 0, rate) - last.start_ns) <= 1
            origins.insert(0 if agree else len(origins), 0)
        # Stamps coarser than the period are usually cut short, so no sample is before its stamp.
        cut_short = tick > period_ns and abs(high + low) > period_ns
        start_ns = first + round(high) if cut_short else first
        for origin in origins:
            on_grid = _nearest(start_ns, origin, rate)
            early, late = on_grid - first - low, first - on_grid + high
            rounded = max(early, late) <= tick / 2 + 1 + self._jitter_ns
            if rounded or (late <= 1 and early < tick):
                start_ns = on_grid
                break
        if last and last.continued_by(start_ns, rate):
            last.rows += rows
        else:
            runs.append(Run(start_ns, rate, rows))

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._stamps.read(start, stop)[:, 0]

    def _breaks(self) -> Iterator[int]:
        """The rows that do not follow from the one before."""
        tick = self.resolution_ns
        for start in range(0, self._stamps.rows - 1, _CHUNK):
            lead = min(start, 2 * _REACH)
            steps = np.diff(self._read(start - lead, start + _CHUNK + 2 * _REACH))
            usual = _running_median(steps)
            slack = np.where(self._coarse | (usual > 1.5 * tick), tick + 1, 0)
            odd = np.abs(steps - usual) > np.maximum(usual / 2, slack)
            change = np.abs(np.diff(usual, prepend=usual[0]))
            odd |= change > np.maximum(_RATE_CHANGE * usual, slack + self._jitter_ns)
            odd |= steps < (0 if self._coarse else 1)
            yield from (start + 1 + np.flatnonzero(odd[lead : lead + _CHUNK])).tolist()

    def _straight(self, start: int, stop: int) -> Iterator[_Stretch]:
        """Split rows where they lie farthest from their chord, until every part is straight."""
        pending = [(start, stop)]
        while pending:
            start, stop = pending.pop()
            span, steps = self.at(stop - 1) - self.at(start), stop - start - 1
            if span <= 0:
                yield _Stretch(start, stop)
                continue
            low, high, farthest = self._residuals(start, stop, span / steps)
            error = max(high, -low)
            noise = self.resolution_ns + 1 + self._jitter_ns
            if error > max(noise, _WANDER * span / steps):
                pending += [(farthest + 1, stop), (start, farthest + 1)]
                continue
            doubt = max(self.resolution_ns, error, self._jitter_ns)
            if error > noise:
                doubt = high - low  # small steps of the clock may tilt the chord by as much
            if error == 0 and span / steps < 10 * self.resolution_ns:
                doubt /= 1000  # equal steps of a few ticks are exact, not rounded
            yield _Stretch(start, stop, max(span - doubt, span / 2) / steps, (span + doubt) / steps)

    def _residuals(self, start: int, stop: int, period_ns: float) -> tuple[float, float, int]:
        """The least and most that stamps lie above a line from the first, and the farthest row."""
        first = self.at(start)
        low, high, farthest = 0.0, 0.0, start
        for row in range(start, stop, _CHUNK):
            stamps = self._read(row, min(stop, row + _CHUNK))
            residuals = (stamps - first) - (row - start + np.arange(len(stamps))) * period_ns
            worst = int(np.abs(residuals).argmax())
            if abs(residuals[worst]) > max(high, -low):
                farthest = row + worst
            low, high = min(low, float(residuals.min())), max(high, float(residuals.max()))
        return low, high, farthest


def _is_thinned(stretch: _Stretch, least_ns: float, most_ns: float) -> bool:
    """Whether a few rows are those left of this period's after losses, not a slower rate."""
    if stretch.stop - stretch.start > 2 * _REACH or stretch.least_ns <= most_ns:
        return False
    multiple = round(stretch.least_ns / least_ns)
    return stretch.least_ns <= multiple * most_ns and multiple * least_ns <= stretch.most_ns


def _nearest(time_ns: int, origin_ns: int, rate: float) -> int:
    """The nearest time that is a whole number of periods from the origin."""
    return origin_ns + duration_ns(samples_in(time_ns - origin_ns, rate), rate)


def _decimal_tick(steps: np.ndarray) -> int:
    common = int(np.gcd.reduce(steps, initial=0))
    return max(10**power for power in range(10) if common % 10**power == 0)


def _lost_digits(early: np.ndarray, late: np.ndarray) -> bool:
    """Whether the same steps are rounded more coarsely later on, as %g does to growing times."""
    if len(late) < 2 or not _decimal_tick(early) < _decimal_tick(late) == np.ptp(late):
        return False
    return bool(abs(late.mean() - early.mean()) < _RATE_CHANGE * early.mean())


def _median(values: np.ndarray) -> int:
    return int(np.sort(values)[(len(values) - 1) // 2]) if len(values) else 0


def _running_median(steps: np.ndarray) -> np.ndarray:
    if len(steps) <= 2 * _REACH:
        return np.full(len(steps), _median(steps))
    windows = sliding_window_view(steps, 2 * _REACH + 1)
    return np.pad(np.sort(windows, axis=1)[:, _REACH], _REACH, "edge")


def _is_rounding(steps: np.ndarray, usual: int) -> bool:
    """Whether the steps that differ from the usual one are frequent and evenly spread."""
    spacing = np.diff(np.flatnonzero(steps != usual))
    if usual <= 0 or len(spacing) < 2:
        return usual == 0
    typical = _median(spacing)
    regular = np.mean(np.abs(spacing - typical) <= 1) > 0.8
    return bool(regular and typical < 100 and (len(spacing) + 3) * (typical + 1) > len(steps))


def _jitter(steps: np.ndarray) -> float:
    """How far a step may differ from its neighbours by chance, beyond rounding."""
    usual = _running_median(steps)
    deviations = np.abs(steps - usual)[np.abs(steps - usual) < usual / 2]
    # Rounding makes only two sizes of step, and so does one step of the clock.
    if len(np.unique(deviations)) <= 2:
        return 0.0
    return min(2 * float(np.quantile(deviations, 0.95)), float(_median(steps)) / 2)


def plainest_rate(least_ns: float, most_ns: float) -> float:
    """The rate in a range of periods that has, or whose period has, the fewest digits."""
    period_ns = (least_ns + most_ns) / 2
    for digits in range(16):
        # Rates are the rounder of the two in practice, so a period must be plainer by two digits.
        plain_ns = float(f"{period_ns:.{max(digits - 2, 0)}e}")
        if digits >= 2 and least_ns <= plain_ns <= most_ns:
            return NS_PER_SECOND / plain_ns
        rate = float(f"{NS_PER_SECOND / period_ns:.{digits}e}")
        if least_ns <= NS_PER_SECOND / rate <= most_ns:
            return rate
    return NS_PER_SECOND / period_ns
