import numpy as np
import pytest

from asbc_stream import Block, SettingsError
from asbc_stream.client.aligner import Aligner
from asbc_stream.timebase import duration_ns

SECOND = 10**9
T0 = 1_700_000_000 * SECOND


def at(seconds):
    return T0 + round(seconds * SECOND)


def block(start, seconds=1.0, rate=30, skew_ns=0):
    """Each sample is its own number, counted from T0."""
    first = round(start * rate)
    numbers = np.arange(first, first + round(seconds * rate))[:, None]
    return Block(numbers, T0 + duration_ns(first, rate) + skew_ns, rate)


def drain(aligner, now):
    return list(iter(lambda: aligner.pop(at(now)), None))


def play(aligner, arrivals, until):
    """Push (time, name, block) in order of time; returns each window with when it came."""
    given = []
    for tick in range(round(until * 10) + 1):
        for now, name, arrived in arrivals:
            if round(now * 10) == tick:
                aligner.push(name, arrived, at(tick / 10))
        given += [(tick / 10, window) for window in drain(aligner, tick / 10)]
    return given


def test_streams_of_any_rate_and_framing_line_up_without_waiting():
    aligner = Aligner(["pmu", "wave"], wait=5, period=0.1)
    aligner.push("pmu", block(0), at(1))
    assert drain(aligner, 1) == [] and aligner.awaited() == "wave"
    for quarter in range(4):
        aligner.push("wave", block(quarter / 4, 0.25, 4800), at(1))
    windows = drain(aligner, 1)
    assert [(w.start_ns, w.missing) for w in windows] == [(at(n / 10), ()) for n in range(10)]
    for n, window in enumerate(windows):
        assert window.blocks["pmu"].samples[:, 0].tolist() == [3 * n, 3 * n + 1, 3 * n + 2]
        assert np.array_equal(window.blocks["wave"].samples[:, 0], 480 * n + np.arange(480))


@pytest.mark.parametrize("skew_ns", [0, -333_333, 500_000])
def test_one_report_a_window_despite_rounded_stamps(skew_ns):
    aligner = Aligner(["a", "b"], wait=1, period=1 / 30)
    aligner.push("a", block(0), at(1))
    aligner.push("b", block(0, skew_ns=skew_ns), at(1))
    pairs = [[b.samples.item() for b in w.blocks.values()] for w in drain(aligner, 1)]
    assert pairs == [[n, n] for n in range(30)]


def test_a_late_stream_is_missing_after_the_wait_and_rejoins():
    arrivals = [(n + 1, "a", block(n)) for n in range(5)]
    arrivals += [(came, "b", block(n)) for n, came in enumerate([1, 4.5, 4.5, 4.5, 5])]
    given = play(Aligner(["a", "b"], wait=2, period=1), arrivals, 9)
    assert [(came, w.missing) for came, w in given] == [
        (1, ()), (4, ("b",)), (4.5, ()), (4.5, ()), (5, ()),
    ]  # fmt: skip


def test_a_gap_is_missing_at_once_and_never_filled():
    aligner = Aligner(["a", "b"], wait=9, period=1)
    aligner.push("a", block(0), at(1))
    aligner.push("b", block(0, 0.2), at(1))
    aligner.push("b", block(0.5, 0.5), at(1))
    (window,) = drain(aligner, 1)
    assert window.missing == ("b",) and list(window.blocks) == ["a"]
    assert [len(part) for part in window.partial["b"]] == [6, 15]


def test_a_window_longer_than_the_wait_is_not_cut_short():
    arrivals = [(n + 1, name, block(n)) for n in range(10) for name in "ab"]
    given = play(Aligner(["a", "b"], wait=0.2, period=5), arrivals, 30)
    assert [(came, w.missing) for came, w in given] == [(5, ()), (10, ())]


@pytest.mark.parametrize("error", [37, 86_400, -86_400])
def test_one_wrong_clock_does_not_starve_the_right_one(error):
    arrivals = [(n + 1, "right", block(n)) for n in range(20)]
    arrivals += [(n + 1, "wrong", block(n + error)) for n in range(20)]
    given = play(Aligner(["wrong", "right"], wait=2, period=1), arrivals, 22)
    assert [w.start_ns for _, w in given if "right" in w.blocks] == [at(n) for n in range(20)]


def test_it_follows_when_every_clock_steps_back():
    arrivals = [(n + 1, name, block(n - 3600 * (n > 2))) for n in range(20) for name in "ab"]
    given = play(Aligner(["a", "b"], wait=1, period=1), arrivals, 20)
    assert given[-1][1].start_ns == at(19 - 3600) and given[-1][1].missing == ()


def test_mistakes():
    for arguments in (("a", 1, 1), ([], 1, 1), (["a"], -1, 1), (["a"], 1, 0)):
        with pytest.raises(SettingsError):
            Aligner(*arguments)


def test_a_stream_that_follows_its_crystal_is_not_missing_where_its_rate_changes():
    aligner, first = Aligner(["a"], wait=1, period=0.1), block(0, 0.05, 4800)
    second = Block(np.arange(240, 960)[:, None], first.end_ns, 4800.96)
    for each in (first, second):
        aligner.push("a", each, at(0.2))
    window = drain(aligner, 0.2)[0]
    assert not window.missing and window.blocks["a"].samples[:, 0].tolist() == list(range(480))
    assert abs(window.blocks["a"].end_ns - second.rows(0, 240).end_ns) <= 2
