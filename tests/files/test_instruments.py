"""Tables as oscilloscopes, loggers, historians and spreadsheets leave them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from asbc_stream import Block, Bound, Channel, FileError
from asbc_stream.codec.variation import Variation
from tests.files.instruments import (
    BOTH,
    HERTZ,
    LAYOUTS,
    NOON_NS,
    RATE,
    VOLTS,
    clock,
    lvm,
    rows,
    series,
    table,
)
from tests.files.recordings import load


@pytest.mark.parametrize("kind", LAYOUTS)
def test_each_layout_gives_the_same_recording(tmp_path, kind):
    text, channels, start_ns = LAYOUTS[kind]
    got = table(tmp_path, text)
    assert " ".join(f"{c.name}:{c.unit}" for c in got.channels) == channels
    assert_array_equal(got.samples, BOTH[:, : len(got.channels)])
    assert (got.rates, got.times[0], got.gaps) == ([RATE], start_ns, [])
    assert "end early" not in got.warnings


@pytest.mark.parametrize(
    "note",
    [
        *("Sample rate:   2   kHz", "# Sample interval =  500  us", "Sample rate: 2 (kHz)"),
        *("Sampling interval,500,[us]", "Sample rate in kHz: 2", "Samples per sec. = 2000"),
        *("Sample rate per channel: 2000", '# {"sample_rate": 2000, "gain": 2}'),
        *("Sample rate: 2000 (each channel)", "Sample rate: 2000   Channels: 2"),
        *("Sample rate (samples/cycle): 40\nFrequency: 50", "Sample Rate,2.000000E+003"),
        *("fs = 2000   h = 3", "Sample rate,2\nSample rate unit,kHz", "Rate,2\nUnit,kHz"),
        *("# Interval units: us\n# Interval: 500", "Rate,2000\nUnits,ms\nDecimation,1"),
        "Interval,0.0005 sec\nDuration,2 sec",
        *("Interval\n500\nus", "Model,Rate,Points\nX1,2,80\n,kS/s,", "Model,Rate\n,kHz\nX1,2"),
    ],
)
def test_a_stated_rate_keeps_its_unit(tmp_path, note):
    got = table(tmp_path, f"{note}\nVa,Ia\n" + rows("{v},{i}"))
    assert (got.rates, got.warnings) == ([RATE], "")


def test_channels_with_rates_of_their_own_are_read_a_rate_at_a_time(tmp_path):
    text = lvm("No", "X_Value\tVa\tIa", rows("\t{v}\t{i}"))
    text = text.replace("0.000500\t0.000500", "0.000500\t0.001000")
    with pytest.raises(FileError, match=r"different rates \(Delta_X 0.000500, 0.001000\)"):
        table(tmp_path, text)
    got = table(tmp_path, text, channels="Ia", rate=1000)
    assert got.rates == [1000]
    assert_array_equal(got.samples[:, 0], BOTH[:, 1])


@pytest.mark.parametrize(
    "mark", ["∞", "-∞", "9.9E+37", "+OVER", "+++++++", "Bad Input", "[-11059] No Good Data"]
)
def test_an_overrange_mark_is_a_missing_value(tmp_path, mark):
    got = table(tmp_path, "t,v\n" + rows("{t},{v}").replace(f",{VOLTS[5]}\n", f",{mark}\n"))
    assert_array_equal(got.samples[:, 0], np.where(VOLTS[5] == VOLTS, np.nan, VOLTS))


@pytest.mark.parametrize(
    "text", ["fs,2000\nVA\n" + rows("{v}"), "Bay,North\nt,VA\n" + rows("{t},{v}")], ids=["fs", "t"]
)
def test_phase_a_under_a_note_is_no_unit(tmp_path, text):
    got = table(tmp_path, text)
    assert ([c.name for c in got.channels], got.rates, got.warnings) == (["VA"], [RATE], "")


@pytest.mark.parametrize("note", ["Sample rate,2 kHz", "Interval,0.0005 sec"])
def test_a_setting_with_its_unit_names_no_lone_column(tmp_path, note):
    got = table(tmp_path, f"{note}\nVa\n" + rows("{v}"))
    assert ([c.name for c in got.channels], got.rates, got.warnings) == (["Va"], [RATE], "")


def test_a_rounded_period_is_named_and_taken_for_whole_samples_a_cycle(tmp_path):
    got = table(tmp_path, "Delta_X,0.000130\nVa,Ia\n" + rows("{v},{i}"))
    assert got.rates == [7680]
    assert "may be rounded" in got.warnings


@pytest.mark.parametrize("rate", ["2.000 Hz", "2,000 Hz"])
def test_a_rate_that_may_have_thousands_is_not_guessed(tmp_path, rate):
    with pytest.raises(FileError, match="give the sample rate"):
        table(tmp_path, f"Abtastrate: {rate}\nU;I\n" + rows("{v};{i}").replace(".", ","))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("fs,500\ndt,0.0005\nVa,Ia\n" + rows("{v},{i}"), "a rate of 500 Hz, but a period"),
        ("Scan rate: 2000\nTotal sample rate: 4000\nVa,Ia\n" + rows("{v},{i}"), "4,000 Hz"),
        ("Vertical Scale,5\ndt,0.0005\nVa,Ia\n" + rows("{v:.0f},{i:.0f}"), "raw counts"),
        ("Time,Va,Time,Ia\n" + rows("{t},{v},{n},{i}"), "column 3 has other times"),
        ("Sample rate,2000\nDecimation,4\nVa,Ia\n" + rows("{v},{i}"), "perhaps to 500 Hz"),
    ],
    ids=["rate and period", "two rates", "counts", "two times", "thinned"],
)
def test_what_leaves_a_doubt_is_named(tmp_path, text, said):
    got = table(tmp_path, text)
    assert got.rates == [RATE]
    assert said in got.warnings


def test_bus_numbers_name_columns_without_a_time(tmp_path):
    got = table(tmp_path, "11,12,305\n" + "".join(f"{f},{f},{f}\n" for f in HERTZ), rate=30)
    assert (got.names, len(got.samples)) == (["11", "12", "305"], 200)


@pytest.mark.parametrize("by_signal", [False, True])
@pytest.mark.parametrize(
    ("head", "form", "names"),
    [
        ("Tag,Timestamp,Value,Quality", "BUS{k}.F,{t}.{ms:03d},{v},Good", ["BUS0.F", "BUS1.F"]),
        ("Timestamp,PointID,Value", "{t}.{ms:03d},7{k},{v}", ["70", "71"]),
        ("ID,Time,Value,Unit", "7{k},{t}.{ms:03d},{v},Hz", ["70", "71"]),
        ("Time,PMU,Signal,Value", "{t}.{ms:03d},P{k},F,{v}", ["P0", "P1"]),
        ("Time,Unit,Freq", "{t}.{ms:03d},G{k},{v}", ["G0 Freq", "G1 Freq"]),
        ("Tag,Time,Value", "F{k},{t}.{ms:03d}{k}00,{v}", ["F0", "F1"]),
        ("Time,PMU,Freq", "{t},P{k},{v}", ["P0 Freq", "P1 Freq"]),
        ("Data Source,Time,Value", "F{k},{t}.{ms:03d},{v}", ["F0", "F1"]),
        ("", "F{k},{t}.{ms:03d},{v}", ["F0", "F1"]),
    ],
)
def test_a_row_for_each_signal(tmp_path, head, form, names, by_signal):
    order = sorted(np.ndindex(200, 2), key=lambda pair: pair[by_signal])
    lines = (form.format(t=clock(40 * n), ms=40 * n % 1000, k=k, v=HERTZ[n] + k) for n, k in order)
    got = table(tmp_path, "\n".join([head, *lines]))
    assert (got.names, got.rates, got.times[0]) == (names, [25], NOON_NS)
    assert_array_equal(got.samples, np.column_stack([HERTZ, HERTZ + 1]))


def test_a_device_and_its_signal_name_a_channel_together(tmp_path):
    signals = ("A,F,50.5,Hz", "A,V,11,kV", "B,F,49.5,Hz")
    lines = (f"{n},{signal}\n" for n in range(20) for signal in signals)
    got = table(tmp_path, "Time,PMU,Signal,Value,Unit\n" + "".join(lines))
    assert [f"{c.name}:{c.unit}" for c in got.channels] == ["A F:Hz", "A V:kV", "B F:Hz"]
    assert_array_equal(got.samples, np.tile([50.5, 11, 49.5], (20, 1)))


def test_words_that_only_label_rows_make_no_channels(tmp_path):
    got = series(tmp_path, lambda n: f"{n / 10},{'before' if n < 90 else 'after'}", head="t,Name,f")
    assert (got.names, len(got.samples)) == (["f"], 200)


def test_the_end_of_summer_time_makes_no_channels(tmp_path):
    def stamp(n):
        return f"{60 * n - 3600 * (n >= 180)},{'winter' if n >= 180 else 'summer'}"

    got = series(tmp_path, stamp, head="t,Clock,f")
    assert (got.names, len(got.samples)) == (["f"], 200)


@pytest.mark.parametrize(
    "hertz",
    [np.where(np.arange(200) == 9, 82.767, HERTZ), HERTZ - 2.5 * (np.arange(200) > 50)],
    ids=["a wild report", "an island"],
)
def test_a_disturbed_frequency_is_known_by_its_values(tmp_path, hertz):
    got = table(tmp_path, "t,TAG\n" + "".join(f"{n / 10},{f}\n" for n, f in enumerate(hertz)))
    assert got.channels[0].kind == "frequency"


def test_frequencies_and_angles_are_known_by_their_values(tmp_path):
    degrees = (np.arange(200) * 4.3 + 180) % 360 - 180
    columns = np.column_stack([np.arange(200) / 10, HERTZ, degrees, HERTZ * 2 + 0.5, HERTZ - 50])
    got = table(tmp_path, "t,a,b,c,d\n" + "".join(",".join(map(str, r)) + "\n" for r in columns))
    assert [c.kind for c in got.channels] == ["frequency", "angle", "analog", "analog"]


def test_an_array_has_kinds_by_its_values_too(tmp_path):
    turning = np.arange(200) * 4.3
    np.save(tmp_path / "a.npy", np.column_stack([HERTZ, turning % 360, turning % 340]))
    got = load(tmp_path / "a.npy", rate=10)
    assert [c.kind + c.unit for c in got.channels] == ["frequency", "angledeg", "analog"]


@pytest.mark.parametrize(
    ("sections", "stamps", "last_us"),
    [
        ([(14400, 900), (14400, 910)], np.r_[0:62100:69, 7e6 : 7e6 + 690 : 69], 7_000_625),
        ([(10, 20), (1000, 40)], np.r_[0:2e6:1e5, 2.06e6:2.08e6:1e3], 2_079_000),
        ([(4000, 40), (4000, 80)], np.r_[0:10:0.25, 7000:7010:0.25] // 1 * 1000, 7_009_750),
    ],
    ids=["stamps that add a rounded period", "under two slow periods", "stamps in whole ms"],
)
def test_a_pause_between_sections_is_a_gap(tmp_path, sections, stamps, last_us):
    rates = "".join(f"{rate},{end}\n" for rate, end in sections)
    (tmp_path / "r.cfg").write_text(
        f"S,R,1999\n1,1A,0D\n1,VA,,,V,1,0,0,-9,9,1,1,P\n50\n2\n{rates}"
        + "04/03/2021,12:00:00.000000\n" * 2
        + "ASCII\n1\n"
    )
    (tmp_path / "r.dat").write_text("".join(f"{n},{t:.0f},1\n" for n, t in enumerate(stamps, 1)))
    got = load(tmp_path / "r.cfg")
    assert (len(got.gaps), got.times[-1]) == (1, NOON_NS + 1000 * last_us)


def test_a_bound_wider_than_all_a_channel_varies_is_named():
    samples = np.column_stack([HERTZ * 2, HERTZ - 50, np.ones(200)])
    block = Block(samples, 0, 10, tuple(map(Channel, ("level", "swing", "still"))))
    variation = Variation(block.channels)
    variation.add(block)
    (line,) = variation.warnings([Bound("nmse", -60)] * 3)
    assert line.startswith("'level' varies by 0.08 in all")
