from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asbc_stream import AsbcWarning, FileError, SettingsError
from asbc_stream.dates import format_time, parse_time
from asbc_stream.files.description import timed_blocks
from asbc_stream.files.reading.parsed_rows import Scratch
from asbc_stream.files.reading.request import Request
from asbc_stream.files.reading.sampling import infer_runs
from asbc_stream.files.writing.staging import Run
from tests.files.recordings import START_NS

pytestmark = pytest.mark.filterwarnings("error")
US, MS, SECOND = 10**3, 10**6, 10**9


def runs_of(times_ns, tick=1, rounding=np.rint, rate=None):
    with Scratch(1, np.int64) as stamps:
        stamps.append(rounding(np.asarray(times_ns) / tick).astype(np.int64) * tick)
        return infer_runs(stamps, Request(Path("t"), rate))


def shapes(runs):
    return [(run.rate, run.rows) for run in runs]


@given(st.integers(0, 9 * 10**18))
def test_times_survive_text(time_ns):
    assert parse_time(format_time(time_ns)) == time_ns


@pytest.mark.parametrize(
    "text", ["2021-03-04T05:06:07.25Z", "2021-03-04 00:06:07.250-05:00", "1614834367.25"]
)
def test_ways_to_write_a_time(text):
    assert parse_time(text) == START_NS


def test_times_before_now():
    assert parse_time("now") - parse_time("-1.5h") == pytest.approx(5400 * SECOND, rel=0.01)


@pytest.mark.parametrize("text", ["", "noon", "01/02/2024", "2024-13-01", "9999-01-01", "1e9"])
def test_what_is_no_time(text):
    with pytest.raises(SettingsError, match="not a time"):
        parse_time(text)


def test_no_drift_over_a_month():
    rows = 30 * 86400 * 30707
    second = np.broadcast_to(np.int8(0), (rows, 1))
    _, last = timed_blocks([second, second[:1]], [Run(START_NS, 30707.2, rows + 1)])
    assert last.start_ns == START_NS + round(rows / Fraction("30707.2") * SECOND)


@pytest.mark.parametrize("rounding", [np.rint, np.floor])
@pytest.mark.parametrize(
    ("rate", "tick", "rows"),
    [
        (30, MS, 20),
        (60, MS, 500),
        (120, MS, 500),
        (960, US, 256),
        (960, MS, 2000),
        (1000, MS, 50),
        (1024, MS, 9000),
        (4800, MS, 2000),
        (12800, 100 * US, 4000),
        (15360, US, 400),
        (30707.2, US, 100_000),
        (30, SECOND, 900),
        (1 / 60, SECOND, 10),
        (1e6 / 156, US, 5000),
        (1e6, US, 100),
    ],
)
def test_the_true_rate_from_rounded_stamps(rate, tick, rows, rounding):
    times = np.arange(9, rows + 9) * SECOND / rate + 1e-3
    (run,) = runs_of(times, tick, rounding)
    assert (run.rate, run.rows) == (pytest.approx(rate, rel=1e-12), rows)
    assert (
        abs(run.start_ns - times[0]) <= min(tick, SECOND / rate) + (rounding is np.rint) * tick / 2
    )


@pytest.mark.parametrize(
    ("rate", "tick"), [(30, MS), (50, MS), (1000, MS), (1, SECOND), (4800, US)]
)
def test_lost_rows_are_gaps_on_one_grid(rate, tick):
    kept = np.delete(np.arange(1, 400), [1, 50, 52, 200, 201, 202, 330, 397])
    runs = runs_of(kept * SECOND / rate, tick)
    assert shapes(runs) == [(rate, rows) for rows in (1, 48, 1, 147, 127, 66, 1)]
    times = [run.time_ns(row) for run in runs for row in range(run.rows)]
    assert np.abs(times - kept * SECOND / rate).max() <= 1


@pytest.mark.parametrize("loss", [0.01, 0.1, 0.25])
def test_random_loss_keeps_every_time(loss):
    kept = np.flatnonzero(np.random.default_rng(1).random(3000) > loss)
    runs = runs_of(kept * SECOND / 60, MS)
    assert {run.rate for run in runs} == {60}
    assert len(runs) == 1 + np.count_nonzero(np.diff(kept) > 1)


@pytest.mark.parametrize("second_rate", [50, 3000, 6400])
def test_a_change_of_rate_starts_a_run(second_rate):
    steps = np.repeat([SECOND / 3200, SECOND / second_rate], 500)
    assert shapes(runs_of(np.cumsum(steps), US)) == [(3200, 500), (second_rate, 500)]


def test_a_clock_that_steps_back_starts_a_run():
    times = np.arange(200) * 20 * MS - np.repeat([0, 1007 * MS], 100)
    with pytest.warns(AsbcWarning, match="steps back in 1 place"):
        runs = runs_of(times)
    assert (shapes(runs), runs[1].start_ns) == ([(50, 100), (50, 100)], times[100])


def test_jitter_is_smoothed_and_reported():
    times = np.arange(5000) * MS + np.random.default_rng(2).uniform(-80 * US, 80 * US, 5000)
    with pytest.warns(AsbcWarning, match="stray"):
        assert shapes(runs_of(times, US)) == [(1000, 5000)]


def test_uneven_stamps_are_refused_unless_a_rate_is_given():
    times = np.cumsum(np.random.default_rng(3).exponential(MS, 2000))
    with pytest.raises(FileError, match="--rate"):
        runs_of(times)
    with pytest.warns(AsbcWarning, match="ignored"):
        assert shapes(runs_of(times, rate=1000)) == [(1000, 2000)]


def test_a_small_step_does_not_bend_the_rate():
    times = np.arange(8000) * 20_000.5 - np.repeat([0, 2244], [5000, 3000])
    with pytest.warns(AsbcWarning, match="stray"):
        assert shapes(runs_of(times)) == [(50_000, 8000)]


def test_present_day_stamps_go_on_the_grid_of_the_seconds():
    micros = np.rint(np.arange(7, 600) * 1e6 / 30).astype(np.int64)
    with Scratch(1, np.int64) as stamps:
        stamps.append(1_700_000_000 * SECOND + micros * US)
        (run,) = infer_runs(stamps, Request(Path("t")))
    assert run.start_ns == 1_700_000_000_233_333_333
