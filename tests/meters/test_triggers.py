import numpy as np
import pytest

from asbc_stream import Block, Channel, SettingsError
from asbc_stream.endings import joined
from asbc_stream.meters.triggers import Triggers, TriggerSettings

SECOND = 10**9
VOLTS = (Channel("Va", "V"),)
GRIDS = [(400, 50), (400, 60), (4800, 50), (30707.2, 60), (1000, 16.7), (12800, 400)]


def wave(rate=4800, line=50, seconds=4, level=1, degrees=0, hertz=0, extra=0, channels=VOLTS):
    """Each of the changes is a number, or a function of time in seconds."""
    t = np.arange(round(rate * seconds)) / rate
    level, degrees, hertz, extra = (
        change(t) if callable(change) else change + 0 * t
        for change in (level, degrees, hertz, extra)
    )
    turn = 2 * np.pi * np.cumsum(line + hertz) / rate + np.radians(degrees)
    shape = np.cos(turn) + 0.02 * np.cos(3 * turn) + 0.03 * np.cos(5 * turn) * (rate > 12 * line)
    noise = np.random.default_rng(0).normal(0, 0.001, len(t))
    samples = 325 * (level * shape + extra + noise)
    return Block(np.tile(samples[:, None], len(channels)), 0, rate, channels, line)


def during(start, stop, inside, outside=0):
    return lambda t: np.where((t >= start) & (t < stop), inside, outside)


def detect(blocks, line=None, **settings):
    triggers = Triggers(TriggerSettings(**settings), line)
    blocks = [blocks] if isinstance(blocks, Block) else blocks
    return joined([e for block in blocks for e in triggers.push(block)] + triggers.finish())


@pytest.mark.parametrize(("rate", "line"), GRIDS)
@pytest.mark.parametrize(
    ("kind", "change", "value", "tolerance"),
    [
        ("sag", {"level": during(2, 2.2, 0.7, 1)}, 0.7, 0.02),
        ("swell", {"level": during(2, 2.2, 1.2, 1)}, 1.2, 0.02),
        ("phase_jump", {"degrees": during(2, 9, -10)}, -10, 1.5),
        ("cusum", {"level": during(2, 9, 0.96, 1)}, -0.04, 0.01),
    ],
)
def test_each_disturbance_is_one_event_of_its_kind(rate, line, kind, change, value, tolerance):
    (event,) = detect(wave(rate, line, **change))
    assert (event.kind, event.channel) == (kind, "Va")
    assert event.value == pytest.approx(value, abs=tolerance)
    assert event.time_ns / SECOND == pytest.approx(2, abs=1.5 / line)
    assert (event.time_ns - event.start_ns, event.end_ns - event.time_ns) == (0.5e9, 1.5e9)


def test_a_frequency_ramp_is_no_phase_jump():
    (event,) = detect(wave(hertz=lambda t: -np.clip(t - 1, 0, 2)))
    assert (event.kind, event.also) == ("frequency", ()) and event.value < -0.5
    assert event.time_ns / SECOND == pytest.approx(1.5, abs=0.05)


def test_a_phase_jump_is_no_frequency_excursion():
    (event,) = detect(wave(degrees=during(2, 9, 60)), kinds=("frequency", "phase_jump"))
    assert (event.kind, event.also) == ("phase_jump", ())


def test_an_interharmonic_tone():
    (event,) = detect(wave(extra=lambda t: (t > 2) * 0.03 * np.sin(2 * np.pi * 178 * t)))
    assert event.kind == "interharmonic"


@pytest.mark.parametrize(("rate", "line"), [*GRIDS, (1_000_000, 50)])
def test_a_calm_grid_sets_nothing_off(rate, line):
    drift = {"hertz": lambda t: 0.3 * np.sin(t / 2), "level": lambda t: 1 + 0.002 * np.sin(55 * t)}
    assert detect(wave(rate, line, 1 if rate > 1e5 else 8, extra=0.2, **drift)) == []


def test_events_do_not_depend_on_how_blocks_are_cut():
    whole = wave(level=during(1, 1.1, 0.5, 1), seconds=2)
    cut = detect([whole.rows(at, at + 7) for at in range(0, len(whole), 7)])
    assert [(e.kind, e.time_ns, round(e.value, 9)) for e in cut] == [
        (e.kind, e.time_ns, round(e.value, 9)) for e in detect(whole)
    ]


def test_missing_samples_are_no_disturbance():
    whole = wave()
    whole.samples[3000:3500], whole.samples[4000] = np.nan, np.inf
    assert detect([whole.rows(0, 9000), whole.rows(9031)]) == []


def test_a_sag_that_begins_in_a_gap_is_seen():
    whole = wave(level=during(2, 9, 0.5, 1))
    assert [e.kind for e in detect([whole.rows(0, 9000), whole.rows(10_000)])] == ["sag"]


def test_currents_and_neutrals_swell_only_if_they_are_named():
    channels = (Channel("Ia", "A"), Channel("Vn", "V"), Channel("IB"), Channel("S", kind="status"))
    load = wave(level=during(2, 9, 1.8, 1), channels=channels)
    assert detect(load) == []
    assert [(e.kind, e.channel) for e in detect(load, channels=("Ia",))] == [("swell", "Ia")]
    with pytest.raises(SettingsError, match="no channel named 'Ic'"):
        detect(load, channels=("Ic",))


def test_a_stated_nominal_finds_a_sag_that_was_there_from_the_start():
    assert detect(wave(level=0.8)) == []
    assert [event.kind for event in detect(wave(level=0.8), nominal=230)] == ["sag"]


def test_the_rate_limit_counts_what_it_holds_back():
    storm = wave(800, seconds=62, level=lambda t: np.where(abs(t % 1 - 0.3) < 0.05, 0.5, 1))
    events = detect(storm, at_once=3, per_minute=6)
    assert len(events) == 3 + 6
    last = events[-1].time_ns // SECOND
    assert len(events) + sum(event.suppressed for event in events) == last + 1 >= 61


def test_lesser_events_cannot_crowd_out_a_sag():
    jumps = wave(800, seconds=30, degrees=lambda t: 10 * (t // 2), level=during(29, 29.2, 0.5, 1))
    assert detect(jumps, at_once=3, per_minute=0.1)[-1].kind == "sag"


@pytest.mark.parametrize("rate", [10, 30, 60, 1440])
def test_phasors(rate):
    t = np.arange(40 * rate) / rate
    hertz = np.clip(t - 30, 0, 1) * 0.8 + 0.1
    turn = 2 * np.pi * np.cumsum(hertz) / rate + np.radians(10) * (t >= 20)
    phasor = 7e4 * during(10, 10.3, 0.8, 1)(t) * np.exp(1j * turn)
    channels = (Channel("V1", "V", "phasor"), Channel("f", "Hz", "frequency"))
    events = detect(Block(np.c_[phasor, 60 + hertz], 0, rate, channels, 0))
    assert [(event.kind, round(event.time_ns / SECOND - 0.2)) for event in events] == [
        ("sag", 10),
        ("phase_jump", 20),
        ("frequency", 30),
    ]
