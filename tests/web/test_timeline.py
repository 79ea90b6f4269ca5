"""What the timeline, the cursors and the fleet's table are given."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from asbc_stream import Archive, Block, Channel, FileError, read
from asbc_stream.archive import ArchiveWriter
from asbc_stream.bounds import LOSSLESS
from asbc_stream.link.records import Lane
from asbc_stream.meters.quality import QualityMeter
from asbc_stream.origin import Origin, Wiring
from asbc_stream.web import timeline
from asbc_stream.web.channels import described, suggested
from asbc_stream.web.cursor import at_cursor
from asbc_stream.web.glances import glance
from asbc_stream.web.held import Held
from asbc_stream.web.job import StoredRange
from tests.archive.recordings import SECOND, T0, named, records, signal

PHASES = np.exp(-2j * np.pi * np.arange(3) / 3)
PHASORS = np.concatenate([230 * PHASES, 10 * PHASES * np.exp(-1j * np.pi / 6)])
WATTS, VARS = 6900 * np.cos(np.pi / 6), 6900 / 2
NAMES = ["VA", "VB", "VC", "IA", "IB", "IC"]


def channels(kind="analog"):
    return tuple(Channel(name, "V" if name[0] == "V" else "A", kind) for name in NAMES)


def feeder(seconds=1):
    """With 4% of the fifth harmonic in VA, a breaker that opens, and a switch that does not."""
    turns = 2j * np.pi * 50 * np.arange(seconds * 4800)[:, None] / 4800
    waves = np.sqrt(2) * (PHASORS * np.exp(turns)).real
    waves[:, :1] += np.sqrt(2) * 9.2 * np.exp(5 * turns).real
    status = np.column_stack([np.arange(len(waves)) < 2400, np.ones(len(waves))])
    contacts = Channel("breaker", kind="status"), Channel("switch", kind="status")
    return Block(np.hstack([waves, status]), T0, 4800, channels() + contacts, 50)


def pmu():
    frequency = Channel("FREQ", "Hz", "frequency")
    return Block(np.tile([*PHASORS, 49.9], (50, 1)), T0, 50, (*channels("phasor"), frequency), 0)


@pytest.mark.parametrize("block", [feeder(), pmu()], ids=["waveform", "phasors"])
def test_the_cursor_reads_phasors_sequences_and_power(block):
    found = at_cursor(Held([block]), "a", T0 + SECOND // 3, NAMES, 1)
    sizes, angles = zip(*(each["phasor"] for each in found["channels"]), strict=True)
    assert sizes == pytest.approx(np.abs(PHASORS), rel=1e-3)
    assert angles == pytest.approx([0, -120, 120, -30, -150, 90], abs=0.05)
    volts, amps = found["sequences"]
    assert volts["phasors"][1][0] == pytest.approx(230, rel=1e-3) and amps["unbalance"] < 0.01
    assert found["power"][0]["pqs"][:2] == pytest.approx([WATTS, VARS], rel=1e-3)
    assert found["channels"][0]["harmonics"][4:5] == pytest.approx([4] * found["waveform"], 1e-3)
    assert at_cursor(Held([block]), "a", T0 + 2 * SECOND, NAMES, 1) == {"channels": []}


@pytest.mark.parametrize("slow_second", [0, 1])
def test_frequency_is_drawn_only_where_a_record_of_several_rates_is_a_waveform(slow_second):
    fast = replace(feeder(), start_ns=T0 + (1 - slow_second) * SECOND)
    slow = Block(np.full((50, 8), 230.0), T0 + slow_second * SECOND, 50, fast.channels, 50)
    held = Held(sorted([fast, slow], key=lambda block: block.start_ns))
    picture = timeline.samples(StoredRange("a", T0, T0 + 2 * SECOND, held), ["VA", "FREQ"], 500)
    (trace,) = (each for each in picture["traces"] if each["channel"].name == "FREQ")
    assert trace["mean"] == pytest.approx([50] * 50, abs=1e-3)
    assert trace["times"][0] == 1000 * (1 - slow_second)


def test_power_is_of_the_currents_shown_and_names_voltages_that_are_not():
    def power(block, *names):
        return at_cursor(Held([block]), "a", T0 + SECOND // 3, names, 1)["power"]

    assert [each["voltages"] for each in power(feeder(), *NAMES)] == [[]]
    assert [each["voltages"] for each in power(feeder(), "IA")] == [NAMES[:3]]
    sides = [replace(c, name=f"{'HV' if c.unit == 'V' else 'LV'} {c.name}") for c in channels()]
    transformer = Block(feeder().samples[:, :6], T0, 4800, tuple(sides), 50)
    (across,) = power(transformer, *(each.name for each in sides))
    assert across["voltages"] == ["HV VA", "HV VB", "HV VC"]
    counted = [replace(c, unit="") if c.unit == "V" else c for c in feeder().channels]
    assert power(replace(feeder(), channels=counted), "IA") == []

    names = "north V", "north A", "south V", "south A"
    positive = tuple(Channel(name, name[-1], "phasor", phase="+") for name in names)
    two_pmus = Block(np.tile([100 + 0j, 2, 50, 7], (50, 1)), T0, 50, positive, 0)
    assert [each["pqs"] for each in power(two_pmus, *names[:2])] == [[600, 0, 600]]
    assert power(two_pmus, *names[2:]) == []


def test_the_cursor_says_which_values_are_secondary():
    block = replace(feeder(), origin=Origin(wiring={"IA": [Wiring(primary=400, side="S")]}))
    assert at_cursor(Held([block]), "a", T0 + SECOND // 3, NAMES, 1)["secondary"] == ["IA"]


def test_a_pmus_angles_are_traces_in_a_lane_of_their_own():
    held = Held([pmu()])
    about = timeline.catalogue(held, "a", None, "")
    names = [about["channels"][column].name for column in about["suggested"]]
    assert names == [*NAMES, "∠VA", "∠VB", "∠VC", "FREQ"]
    traces = timeline.samples(StoredRange("a", T0, T0 + SECOND, held), names, 100)["traces"]
    assert [trace["low"][0] for trace in traces[6:9]] == pytest.approx([0, -120, 120])
    assert [trace["channel"].phase for trace in traces[6:9]] == ["A", "B", "C"]
    assert len({trace["channel"].lane for trace in traces}) == 4


def test_channels_that_change_just_after_a_view_leave_it_drawn():
    after = Block(np.zeros((480, 1)), T0 + SECOND, 4800, (Channel("other"),), 50)
    view = StoredRange("a", T0 + SECOND // 2, T0 + 9 * SECOND // 10, Held([feeder(), after]))
    (trace,) = timeline.samples(view, ["IA"], 100)["traces"]
    assert max(trace["high"]) == pytest.approx(10 * np.sqrt(2), rel=1e-3)


def test_a_slow_streams_reading_stands_until_the_next():
    block = Block(np.array([[1.0], [2.0], [3.0]]), T0, 1 / 600, (Channel("P", "W"),), 0)
    for seconds, value in ((599, 1), (600, 2), (1799, 3)):
        found = at_cursor(Held([block]), "a", T0 + seconds * SECOND, ["P"], 1)
        assert found["channels"][0]["value"] == value


def test_the_fleets_readings_come_from_any_kind_of_stream():
    quality = QualityMeter(230, 1).push(feeder(3))[-1]
    for block, hertz in ((feeder(), 50), (pmu(), 49.9), (quality, 50)):
        found = glance(block)
        assert (found.volts, found.watts) == pytest.approx((230, WATTS), rel=2e-3)
        assert found.hertz == pytest.approx(hertz, abs=0.002)


def test_status_channels_show_unasked_only_if_they_change():
    whole = feeder()
    exact = replace(whole, channels=tuple(replace(c, bound=LOSSLESS) for c in whole.channels))
    held = Held([whole.rows(0, 3000), exact.rows(3000)])
    picture = timeline.samples(StoredRange("a", T0, T0 + SECOND, held), ["IA"], 100)
    assert [trace["channel"].name for trace in picture["traces"]] == ["IA", "breaker"]
    assert picture["traces"][1]["high"] == [1] * 50 + [0] * 50


def test_changing_status_channels_that_have_no_room_are_named():
    contacts = tuple(Channel(f"trip {number}", kind="status") for number in range(18))
    held = Held([Block(np.tile([[0], [1]], 18), T0, 2, contacts, 0)])
    picture = timeline.samples(StoredRange("a", T0, T0 + SECOND, held), ["trip 17"], 100)
    assert len(picture["traces"]) == 17 and picture["left_out"] == ["trip 16"]


def test_volts_and_amperes_get_their_symbols():
    spelt = Channel("U1", "volt"), Channel("U2", "кВ"), Channel("I1", "mA"), Channel("I2", "counts")
    assert [each.unit for each in described(spelt)] == ["V", "kV", "mA", "counts"]


@pytest.mark.parametrize("draw", [timeline.samples, timeline.trend])
def test_gaps_and_exact_stretches_are_marked(tmp_path, draw):
    whole = signal(8)
    made = records(whole.rows(0, 2400)) + records(whole.rows(4000), session=2)
    made += records(whole.rows(800, 1600), lane=Lane.EXACT)
    with closing(ArchiveWriter(tmp_path)) as writer:
        writer.append(named("a", made))
    wider = StoredRange("a", T0 - SECOND, T0 + 9 * SECOND, Archive(tmp_path))
    picture = draw(wider, ["Va", "FREQ"], 500)
    assert [trace["channel"].name for trace in picture["traces"]] == ["Va", "FREQ"]
    assert picture["gaps"] == [pytest.approx([4000, 6000], abs=41)]
    assert picture["exact"] == [pytest.approx([2000, 3000], abs=41)]


def test_a_stream_before_its_first_reading_is_said_to_have_nothing_yet(tmp_path):
    with closing(ArchiveWriter(tmp_path)) as writer:
        writer.append(named("a", records(signal(1))))
    with pytest.raises(FileError, match=r"^nothing of 'a/quality-10min' has been stored yet$"):
        timeline.catalogue(Archive(tmp_path), "a/quality-10min", None, "")


def first_shown(path, focus=""):
    block = next(iter(read(path)))
    about = timeline.catalogue(Held([block]), "a", None, focus)
    return [about["channels"][column] for column in about["suggested"]]


@pytest.mark.filterwarnings("ignore::asbc_stream.AsbcWarning")
def test_real_records_open_on_the_circuit_that_matters(corpus):
    plant = first_shown(corpus / "comtrade/moreto2_60hz_5760hz.cfg", "VA_GC2")
    assert [each.name for each in plant] == [*(f"{name}_GC2" for name in NAMES), "FREQ"]
    station = first_shown(corpus / "comtrade/wisp2_55ch_16s_cp1251.cfg")
    assert [each.quantity + each.phase for each in station] == [*NAMES, ""]
    terminal = first_shown(corpus / "pmu/alsetlab_sample_format_a.csv")
    assert [each.name for each in terminal] == ["Voltage", "Current", "∠Voltage", "Frequency"]
    assert len({each.lane for each in terminal}) == 4


def test_channels_of_unknown_meaning_share_no_axis():
    unknown = Channel("ch1"), Channel("ch2")
    assert suggested(unknown) == [0, 1] and len({each.lane for each in described(unknown)}) == 2
