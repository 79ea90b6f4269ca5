import re

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asbc_stream import FileError
from tests.files.recordings import START_NS, load

ROWS = 24
TIMES = np.arange(ROWS) / 960
VALUES = np.column_stack([1234.5 - 100.25 * np.arange(ROWS), np.arange(ROWS) / 8 - 1])
BODY = "".join(f"{t:.6f},{v},{i}\n" for t, (v, i) in zip(TIMES, VALUES, strict=True))
CLEAN = "Time,Va,Ia\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def table(folder, text, encoding="utf-8", name="t.csv", **options):
    (folder / name).write_bytes(text.encode(encoding))
    return load(folder / name, **options)


def stamped(folder, stamps, heading="time", **options):
    rows = "".join(f"{stamp},{row + 0.5}\n" for row, stamp in enumerate(stamps))
    return table(folder, f"{heading},v\n{rows}", **options)


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": EUROPEAN.replace("1234,5", "1.234,5").replace("1134,", "1\u00a0134,"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "title": "Feeder 7, 4 March\n\n" + CLEAN,
    "padded title": "Feeder 7,,\nRate,960,\n,,\n" + CLEAN,
    "title as wide as the table": "Site,Bay,Recorder\n" + CLEAN,
    "settings": "Model,MSO,\nInterval,0.001,\nLength,24,\nUnits,V,\n" + CLEAN,
    "index": "".join(f"{i - 1 if i else ''},{row}\n" for i, row in enumerate(CLEAN.split())),
    "one column converted": re.sub(r"(?m)^0,", "0.", EUROPEAN),
    "comments": "# exported\n" + CLEAN + "# end\n",
    "names in a comment": "# " + CLEAN.replace(",", " "),
    "units row": "Time,Va,Ia\ns,V,A\n" + BODY,
    "units in names": "Time (s),Va [V],Ia (A)\n" + BODY,
    "units in spaced names": ("Time (s),Va [V],Ia (A)\n" + BODY).replace(",", " "),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n", 5) + ",,\n \n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "DOS end": CLEAN.replace("\n", "\r\n") + "\x1a",
    "header repeated": CLEAN.replace("\n0.012500", "\nTime,Va,Ia\n0.012500"),
    "time last": "".join(f"{b},{c},{a}\n" for a, b, c in (r.split(",") for r in CLEAN.split())),
    "minus signs": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_forms_of_one_table(tmp_path, form):
    got = table(tmp_path, SAME_AS_CLEAN[form])
    assert_array_equal(got.samples, VALUES)
    assert (got.names, got.rates, got.times[0], got.warnings) == (["Va", "Ia"], [960], 0, "")
    assert [c.unit for c in got.channels] == (["V", "A"] if "units" in form else ["", ""])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    got = table(tmp_path, CLEAN.replace("Va", "Tensão"), encoding)
    assert (got.names, got.rates) == (["Tensão", "Ia"], [960])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "Total,5.5,6.5\n", "line 26"),
        (CLEAN + "0.025000,1", "line 26"),
        (CLEAN.replace("\n", ",ok\n"), "hold no numbers"),
        (BODY, "column 1 is taken"),
    ],
)
def test_what_is_left_out_or_guessed_is_said(tmp_path, text, warning):
    got = table(tmp_path, text)
    assert_array_equal(got.samples, VALUES)
    assert warning in got.warnings


def test_repeated_names_keep_both_columns(tmp_path):
    got = table(tmp_path, "Time,V,V\n" + BODY)
    assert got.names == ["V", "V_2"]
    assert_array_equal(got.samples, VALUES)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf"])
def test_an_empty_cell_is_a_gap_on_its_channel(tmp_path, cell):
    got = table(tmp_path, CLEAN.replace("1234.5", cell))
    assert_array_equal(got.samples, np.where(VALUES == 1234.5, np.nan, VALUES))
    assert [gap.channel for gap in got.gaps] == [0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("1234.5", "about 5"), "line 2, column Va: 'about 5'"),
        (CLEAN.replace("1134.25", "1134,25"), "line 3 has 4 cells"),
        (CLEAN.replace("0.002083", "soon"), "line 4, column Time"),
        (CLEAN.replace("\n", " A\n").replace("Ia A", "Ia"), "column Ia"),
        ("Time,Va\n", "no rows"),
        ("Va,Vb\n1.5,2\n2.5,3\n0.5,1\n", "--rate"),
        ("Va\n1,5\n2,25\n0,5\n", "decimal commas"),
        ("t\tv\n1\t1,234\n2\t2,345\n", "decimals or thousands"),
        ("time,v\n01/02/2024 10:00:00,1\n01/02/2024 10:00:01,2\n", "--date-order"),
        ("time,v\n3,1\n2,1\n1,1\n0,1\n", "runs backwards"),
        ("Date,v\n44259.25,1\n44259.26,2\n", "day numbers"),
        ("time,v\nnoon,1\nlater,2\n", "cannot read times"),
        ("t," + "v," * 3000 + "\n" + "1," * 3001 + "\n", "channels"),
    ],
    ids=range(13),
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        table(tmp_path, text)


def test_without_time_the_rate_is_given_and_counts_stay_integers(tmp_path):
    got = table(tmp_path, "5\n-7\n9\n", name="t.txt", rate=400)
    assert (got.samples.tolist(), got.rates, got.names) == ([[5], [-7], [9]], [400], ["ch1"])
    assert got.samples.dtype.kind == "i"


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("time", "2021-03-04T05:06:07.{}Z"),
        ("when", "2021-03-04 07:06:07.{}000000+02:00"),
        ("when", "04.03.2021 05:06:07.{}"),
        ("when", "4 Mar 2021 5:06:07.{} AM"),
        ("Date,Time", "2021/03/04,05:06:07.{}"),
        ("epoch", "1614834367.{}"),
        ("timestamp", "1614834367{}"),
        ("time_us", "1614834367{}000"),
        ("t", "1614834367{}000000"),
    ],
)
def test_kinds_of_time_column_are_exact(tmp_path, heading, form):
    got = stamped(tmp_path, [form.format(250 + 20 * row) for row in range(9)], heading)
    assert_array_equal(got.times, START_NS + 20_000_000 * np.arange(9))
    assert got.names == ["v"]


def test_the_order_of_a_date_can_be_given(tmp_path):
    stamps = [f"03/04/2021 05:06:0{second}.25" for second in (7, 8, 9)]
    assert stamped(tmp_path, stamps, date_order="mdy").times[0] == START_NS


def test_times_of_day_pass_midnight(tmp_path):
    got = stamped(tmp_path, ["23:59:59.0", "23:59:59.5", "00:00:00.0", "00:00:00.5"])
    assert (got.rates, got.gaps) == ([2], [])


@pytest.mark.parametrize(
    "names",
    [
        "VaMag,VaAng",
        "Va_magnitude,VA_ANGLE",
        "Va,Va angle",
        "Mag Va,Phase Va",
        "Va rms,Va phi [deg]",
    ],
)
def test_magnitude_and_angle_pair_into_a_phasor(tmp_path, names):
    text = f"t,{names},Freq,df/dt,STAT,Load angle\n0,2,90,50.01,0,8,4\n0.02,3,-180,50,0.5,0,170\n"
    got = table(tmp_path, text)
    assert [c.kind for c in got.channels] == ["phasor", "frequency", "rocof", "status", "angle"]
    assert (got.names[0], got.blocks[0].line_frequency) == ("Va", 0)
    assert_allclose(got.samples[:, 0], [2j, -3], atol=1e-12)


def test_radians_and_rectangular_parts(tmp_path):
    got = table(tmp_path, "t,V_mag,V_ang (rad),I_re,I_im\n0,2,0.5,3,-4\n1,2,1,3,4\n")
    assert_allclose(got.samples[0], [2 * np.exp(0.5j), 3 - 4j])
    assert "[rad]" in table(tmp_path, "t,V_mag,V_ang\n0,2,3.1\n1,2,-3.1\n").warnings


def test_waveforms_named_by_phase_are_not_phasors(tmp_path):
    got = table(tmp_path, "t,Phase A,Amp A,Range,Image\n0,1.5,-2,3,4\n1,-1,2,3,4\n")
    assert {channel.kind for channel in got.channels} == {"analog"}


def test_a_long_table_is_read_across_chunks(tmp_path):
    got = stamped(tmp_path, [f"{row / 12800:.6f}" for row in range(70_000) if row != 65_536])
    assert_array_equal(got.samples[:, 0], np.arange(69_999) + 0.5)
    assert (got.rates, len(got.gaps)) == ([12800], 1)


@pytest.mark.parametrize("time", ["index", "seconds", "text"])
def test_parquet_from_pandas(tmp_path, time):
    frame = pandas.DataFrame(VALUES, columns=["Va [kV]", "Ia"])
    times = pandas.to_datetime(START_NS + (TIMES * 1e6).round().astype(int) * 1000, utc=True)
    if time == "index":
        frame.index = times.tz_convert("Asia/Tokyo")
    else:
        frame["time"] = TIMES + START_NS / 1e9 if time == "seconds" else times.astype(str)
    frame.to_parquet(tmp_path / "t.parquet")
    got = load(tmp_path / "t.parquet")
    assert_array_equal(got.samples, VALUES)
    assert (got.rates, got.times[0], got.channels[0].unit) == ([960], START_NS, "kV")


def test_stamps_with_six_significant_digits(tmp_path):
    got = stamped(tmp_path, [f"{9 + row / 7680:g}" for row in range(20_000)])
    assert (got.rates, got.gaps) == ([7680], [])


def test_group_names_and_concentrator_names_pair(tmp_path):
    rows = "0,1,10,2,20\n1,1,10,2,20\n"
    assert table(tmp_path, ",Bus1,,Bus2,\nt,Mag,Ang,Mag,Ang\n" + rows).names == ["Bus1", "Bus2"]
    assert table(tmp_path, "t,S-PM1,S-PA1,S-PM2,S-PA2\n" + rows).names == ["S-P1", "S-P2"]


def test_a_spreadsheet_error_is_not_a_comment(tmp_path):
    assert_array_equal(table(tmp_path, "v,t\n1,0\n#NV,1\n3,2\n").samples[:, 0], [1, np.nan, 3])


def test_an_empty_line_in_a_single_column_is_reported(tmp_path):
    assert "empty lines" in table(tmp_path, "v\n1\n\n3\n", rate=400).warnings


@pytest.mark.parametrize(("name", "base"), [("FRACSEC", 10**6), ("FRACSEC", 2**24), ("ms", 1000)])
def test_whole_seconds_and_their_fraction_make_one_time(tmp_path, name, base):
    frames = np.delete(np.arange(7, 200), [40, 41, 100])
    rows = "".join(f"{1_700_000_000 + n // 30},{round(n % 30 / 30 * base)},60.1\n" for n in frames)
    got = table(tmp_path, f"SOC,{name},Freq\n{rows}")
    assert (got.names, got.rates, len(got.gaps)) == (["Freq"], [30], 2)
    assert_allclose(got.times - 1_700_000_000 * 10**9, frames * 1e9 / 30, rtol=0, atol=1)


def test_times_that_a_rate_would_not_mend_are_named(tmp_path):
    with pytest.raises(FileError, match="own column"):
        stamped(tmp_path, np.arange(90) // 3 / 50)


def test_dotnet_ticks_are_named_and_read(tmp_path):
    got = stamped(tmp_path, 638_396_640_000_000_000 + 200_000 * np.arange(9))
    assert (got.rates, got.times[0]) == ([50], 1_704_067_200 * 10**9)
    assert ".NET ticks" in got.warnings


def test_a_column_called_phase_is_not_silently_an_angle(tmp_path):
    text = "t,V_phase,V_rms\n0,{},230\n1,90,230\n2,80,230\n"
    assert table(tmp_path, text.format(9000)).names == ["V_phase", "V_rms"]
    assert "read as the angle of V_rms" in table(tmp_path, text.format(100)).warnings


CLOCK = pandas.date_range("2021-03-04 05:06:07.25", periods=ROWS, freq="20ms")


@pytest.mark.parametrize(
    ("columns", "index", "start_ns"),
    [
        ({"date": CLOCK.date, "time": CLOCK.time}, None, START_NS),
        ({"day": CLOCK.normalize(), "at": CLOCK}, None, START_NS),
        ({}, np.arange(ROWS) / 50, 0),
    ],
)
def test_where_pandas_puts_the_time(tmp_path, columns, index, start_ns):
    frame = pandas.DataFrame({**columns, "v": VALUES[:, 0].astype(np.float32)}, index)
    frame.to_parquet(tmp_path / "t.parquet")
    got = load(tmp_path / "t.parquet")
    assert (got.names, got.rates, got.times[0]) == (["v"], [50], start_ns)
    assert got.samples.dtype == np.float32
