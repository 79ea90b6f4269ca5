"""When a COMTRADE record's samples were taken: from its rates, sample numbers and stamps."""

from collections import deque
from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from asbc_stream.files.comtrade.config import Config
from asbc_stream.files.comtrade.data import Rows
from asbc_stream.files.reading.parsed_rows import Scratch
from asbc_stream.files.reading.request import Request
from asbc_stream.files.reading.sampling import infer_runs
from asbc_stream.files.writing.staging import Run
from asbc_stream.timebase import LATEST_NS, NS_PER_SECOND, duration_ns

_STAMP_DRIFT = 0.005  # recorders add a rounded period to each stamp: 156 µs for 156.25
_PAUSED_DRIFT = 0.02  # as 32 µs for 32.55 is; a pause stands out from that all the same
_ROWS_A_PAUSE = 16  # at least; stamps that jump more often are not those of these rates


def find_runs(rows: Rows, config: Config, request: Request) -> list[Run]:
    ends = [last for _, last in config.sections]
    lengths_given = len(ends) > 1 and sum(ends) == rows.rows != ends[-1]
    if lengths_given or any(later < earlier for earlier, later in pairwise(ends)):
        request.warn("the rates' last sample numbers are read as the lengths of their sections")
        rates = (rate for rate, _ in config.sections)
        config.sections = list(zip(rates, accumulate(ends), strict=True))
    if config.declared and rows.rows != config.declared:
        request.warn(f"declares {config.declared:,} samples, but holds {rows.rows:,}")
    if config.stamped:
        if runs := _stamped_runs(rows, config, request):
            return runs
        if not all(rate for rate, _ in config.sections):
            rate = request.given_rate("has neither a rate nor a time stamp on every sample")
            return [Run(config.start_ns, rate, rows.rows)]
    runs = _checked_runs(rows, config, request)
    if abs(runs[-1].last_ns) > LATEST_NS:
        raise request.error("its samples run past the year 2262")
    return runs


def _stamped_runs(rows: Rows, config: Config, request: Request) -> list[Run]:
    """No runs if stamps are missing. The first one stands for the start time."""
    with Scratch(1, np.int64) as times:
        for ticks in _elapsed_ticks(rows, config):
            if not (np.abs(ticks) < (LATEST_NS - abs(config.start_ns)) / config.tick_ns).all():
                return []
            times.append(config.start_ns + np.rint(ticks * config.tick_ns).astype(np.int64))
        return infer_runs(times, request, config.tick_ns) if ticks[-1] else []


def _elapsed_ticks(rows: Rows, config: Config) -> Iterator[np.ndarray]:
    """Each stamp less the first. NaN from a missing one on."""
    previous, elapsed = None, 0.0
    for indices in rows.indices():
        stamps = indices[:, 1]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(stamps, prepend=stamps[0] if previous is None else previous)
            if config.data_type != "ASCII":
                steps[steps < -(2**31)] += 2**32  # the counter wrapped
            ticks = elapsed + np.cumsum(steps)
        previous, elapsed = stamps[-1], ticks[-1]
        yield ticks


def _checked_runs(rows: Rows, config: Config, request: Request) -> list[Run]:
    """The declared rates rule. Stamps tell of pauses, and whether skipped numbers are lost."""
    runs = _declared_runs(config, _numbered_spans(rows, request))
    stamped_ns = float(deque(_elapsed_ticks(rows, config), 1)[0][-1]) * config.tick_ns
    unbroken = _declared_runs(config, [(0, rows.rows)])
    if not stamped_ns > (unbroken[-1].last_ns - config.start_ns) / 10:
        return runs  # the stamps are missing, or are counts of something else

    def misfit_ns(runs: list[Run]) -> float:
        return abs(runs[-1].last_ns - config.start_ns - stamped_ns)

    period_ns = NS_PER_SECOND / min(run.rate for run in runs)
    if rows.rows >= config.declared and misfit_ns(unbroken) < min(misfit_ns(runs), period_ns / 2):
        request.warn("sample numbers skip, but the time stamps do not, so there is no gap")
        return unbroken
    shortest_pause_ns = 2 * NS_PER_SECOND / max(run.rate for run in runs) + config.tick_ns
    if misfit_ns(runs) > shortest_pause_ns and (paused := _with_pauses(runs, rows, config)):
        return paused
    if misfit_ns(runs) > 2 * period_ns + config.tick_ns + _STAMP_DRIFT * stamped_ns:
        request.warn(
            f"its time stamps span {stamped_ns / NS_PER_SECOND:.6g} s, but its rates make that "
            f"{(runs[-1].last_ns - config.start_ns) / NS_PER_SECOND:.6g} s; the rates are used "
            "(nrates 0 in the configuration would use the stamps)"
        )
    return runs


def _with_pauses(runs: list[Run], rows: Rows, config: Config) -> list[Run]:
    """The runs, parted where the stamps jump ahead. None unless they agree everywhere else."""
    firsts = np.cumsum([0, *(run.rows for run in runs)])
    starts_ns = np.array([run.start_ns - config.start_ns for run in runs], float)
    periods_ns = np.array([NS_PER_SECOND / run.rate for run in runs])
    # Where rates change, recorders differ on which of the two periods comes between them.
    tick_ns = config.tick_ns * _stamp_step(next(_elapsed_ticks(rows, config)))
    slack_ns = np.maximum(periods_ns, np.roll(periods_ns, 1)) + tick_ns
    lags: dict[int, int] = {}  # by the row after each pause, how far its stamp is past the rates
    done, lag_ns, paused_ns = 0, 0.0, 0.0
    for ticks in _elapsed_ticks(rows, config):
        row = done + np.arange(len(ticks))
        run = np.searchsorted(firsts, row, "right") - 1
        due_ns = starts_ns[run] + (row - firsts[run]) * periods_ns[run]
        lags_ns = ticks * config.tick_ns - due_ns
        steps = np.diff(lags_ns, prepend=lag_ns)
        slack = np.where(row == firsts[run], slack_ns[run], periods_ns[run] / 2 + tick_ns)
        jumps = np.flatnonzero(steps > slack)
        if len(lags) + len(jumps) >= len(config.sections) + rows.rows // _ROWS_A_PAUSE:
            return []
        if not (np.abs(lags_ns) < LATEST_NS).all():
            return []
        lags |= {done + int(i): round(lags_ns[i]) for i in jumps}
        done, lag_ns, paused_ns = done + len(ticks), lags_ns[-1], paused_ns + steps[jumps].sum()
    if not lags or abs(lag_ns - paused_ns) > 2 * slack_ns.max() + _PAUSED_DRIFT * due_ns[-1]:
        return []
    parted, shift_ns = [], 0
    for first, stop in pairwise(sorted({*firsts.tolist(), *lags})):
        index, shift_ns = (
            int(np.searchsorted(firsts, first, "right")) - 1,
            lags.get(first, shift_ns),
        )
        start_ns = runs[index].time_ns(first - int(firsts[index])) + shift_ns
        parted.append(Run(start_ns, runs[index].rate, stop - first))
    return parted


def _stamp_step(ticks: np.ndarray) -> float:
    """In ticks. Samples share a stamp where the recorder's clock is coarser than its format."""
    steps = np.diff(ticks)
    moved = steps[steps > 0]
    return float(np.median(moved)) if 1 < len(moved) < 0.9 * len(steps) else 1.0


def _numbered_spans(rows: Rows, request: Request) -> list[tuple[int, int]]:
    """The unbroken spans of sample numbers, counted from 0. A skipped number is a lost sample."""
    spans: list[tuple[int, int]] = []
    first, start, previous = None, 0.0, 0.0
    for indices in rows.indices():
        first = indices[0, 0] if first is None else first
        numbers = np.concatenate([[previous - 1], indices[:, 0] - first])
        steps = np.diff(numbers)
        if not ((steps >= 1) & (steps < 2**32)).all() or (steps > 1).sum() > max(1, len(steps) / 2):
            if (steps == 1).any() and not np.isin(numbers[1:][steps != 1] + first, (0, 1)).all():
                request.warn("sample numbers are out of order; rows are taken as they come")
            return [(0, rows.rows)]
        for skip in np.flatnonzero(steps > 1):
            spans.append((int(start), int(numbers[skip]) + 1))
            start = numbers[skip + 1]
        previous = numbers[-1] + 1
    return [*spans, (int(start), int(previous))]


def _declared_runs(config: Config, spans: list[tuple[int, int]]) -> list[Run]:
    """A section's first sample comes one period of its own rate after the sample before it."""
    runs: list[Run] = []
    first, anchor, anchor_ns = 0, 0, config.start_ns
    sections = [*config.sections[:-1], (config.sections[-1][0], spans[-1][1])]
    for index, (rate, end) in enumerate(sections):
        if end <= first or (index + 1 < len(sections) and sections[index + 1][0] == rate):
            continue
        for start, stop in spans:
            start, stop = max(start, first), min(stop, end)
            if start < stop:
                runs.append(Run(anchor_ns + duration_ns(start - anchor, rate), rate, stop - start))
        first, anchor, anchor_ns = end, end - 1, anchor_ns + duration_ns(end - 1 - anchor, rate)
    return runs
