import numpy as np
import pytest
from numpy.testing import assert_array_equal

from asbc_stream import FileError, SettingsError
from tests.files.recordings import COUNTS, START_NS, VALUES, config_text, data_bytes, load, record

DATA_TYPES = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]
MS = 1_000_000


@pytest.mark.parametrize("data_type", DATA_TYPES)
def test_values_are_a_x_plus_b_then_status(tmp_path, data_type):
    got = load(record(tmp_path, data_type))
    assert_array_equal(got.samples, VALUES)
    assert_array_equal(got.times, START_NS + MS * np.arange(6))
    assert [(c.name, c.unit, c.kind) for c in got.channels] == [
        ("VA", "kV", "analog"),
        ("IA", "A", "analog"),
        ("Trip", "", "status"),
        ("Open", "", "status"),
    ]
    grid = (None, 0) if data_type == "FLOAT32" else (0.5, 1)
    assert (got.channels[0].scale, got.channels[0].offset) == grid
    assert (got.blocks[0].line_frequency, got.warnings) == (50, "")


@pytest.mark.parametrize("data_type", DATA_TYPES)
def test_cff(tmp_path, data_type):
    data = data_bytes(data_type)
    size = "" if data_type == "ASCII" else f": {len(data)}"
    head = f"--- file type: CFG ---\n{config_text(data_type)}--- file type: HDR ---\n1,2\n"
    head += f"--- file type: DAT {data_type}{size} ---\n"
    (tmp_path / "r.CFF").write_bytes(
        head.replace("\n", "\r\n").encode("utf-8-sig") + data + b"\r\n"
    )
    got = load(tmp_path / "r.CFF")
    assert_array_equal(got.samples, VALUES)
    assert not got.warnings


@pytest.mark.parametrize("names", [("r.CFG", "r.DAT"), ("r.cfg", "r.Dat"), ("R.Cfg", "r.dat")])
def test_any_letter_case_and_either_file(tmp_path, names):
    record(tmp_path).rename(tmp_path / names[0])
    (tmp_path / "r.dat").rename(tmp_path / names[1])
    for name in names:
        assert_array_equal(load(tmp_path / name).samples, VALUES)


@pytest.mark.parametrize(
    "config",
    [
        {
            "identity": "Station,7",
            "analog": "1,VA,A,,kV,0.5,1.0,0,-9999,9999\n2,IA,A,,A,0.25,0,0,-9999,9999",
            "status": "1,Trip,0\n2,Open,0",
            "start": "03/04/21,05:06:07.250000",
            "tail": "",
        },
        {"identity": "Station,Relay,2001"},
        {"identity": "North, yard,Relay, 2000 "},
        {"identity": ",,2013", "start": "04/03/2021,14:06:07.250000000", "tail": "1\n+9,+9\n0,0"},
        {"identity": ",,2013", "start": "03/03/2021,23:36:07.25", "tail": "1\n-5h30,x\nB,3"},
        {"analog": "1,VA,,,kV,0.5,1.0,,,,,,\n2,IA,,,A,2.5D-1,,,,", "status": "1,Trip,,,\n2,Open,,"},
        {"start": "4/3/21,5:6:7.25"},
        {"start": "2021-03-04,05:06:07.25"},
        {"start": "04.03.2021, 05:06:07,25"},
        {"start": "04-Mar-2021 05:06:07.250"},
        {"rates": "\n1\n1000.000,000006"},
        {"tail": "1\n\n\x1a\x1a"},
        {"encoding": "utf-16"},
        {"encoding": "utf-8-sig"},
    ],
    ids=str,
)
def test_spellings_of_one_configuration(tmp_path, config):
    got = load(record(tmp_path, **config))
    assert_array_equal(got.samples, VALUES)
    assert (got.names, got.rates) == (["VA", "IA", "Trip", "Open"], [1000])
    assert (got.blocks[0].start_ns, got.warnings) == (START_NS, "")


def test_dates_in_the_wrong_order_or_unreadable(tmp_path):
    got = load(record(tmp_path, start="03/14/2021,05:06:07.25"))
    assert got.blocks[0].start_ns == START_NS + 10 * 86400 * 10**9
    assert "mdy" in got.warnings
    path = record(tmp_path, start="03/04/2021,05:06:07.25")
    assert load(path, date_order="mdy").blocks[0].start_ns == START_NS
    got = load(record(tmp_path, start="00/00/0000,00:00:00.000"))
    assert got.blocks[0].start_ns == 0
    assert "unreadable" in got.warnings


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ("Отключение линии", "Пуск защиты")),
        ("cp1251", ("ОТКЛ. ВЛ-110", "ПУСК МТЗ")),
        ("cp866", ("Отключение линии", "Пуск защиты")),
        ("cp866", ("ОТКЛ. ВЛ-110", "ПУСК МТЗ")),
        ("gbk", ("保护动作", "断路器位置")),
        ("gbk", ("母线电压", "A相电流")),
        ("cp1252", ("Proteção", "Auslösung Süd")),
        ("cp1252", ("Déclenchement", "Temp °C")),
        ("cp1250", ("Wyłącznik", "Napięcie")),
        ("cp932", ("遮断器トリップ", "電圧")),
        ("cp949", ("차단기 트립", "전압")),
        ("cp950", ("斷路器跳脫", "電壓")),
    ],
)
def test_legacy_code_pages_are_detected(tmp_path, encoding, names):
    got = load(record(tmp_path, encoding=encoding, status="1,{},,,0\n2,{},,,0".format(*names)))
    assert tuple(got.names[2:]) == names
    assert "--encoding" in got.warnings


def test_encoding_can_be_given(tmp_path):
    path = record(tmp_path, encoding="iso8859-5", status="1,Пуск,,,0\n2,Откл,,,0")
    assert load(path, encoding="iso8859-5").names[2:] == ["Пуск", "Откл"]
    with pytest.raises(FileError, match="not utf-8"):
        load(path, encoding="utf-8")
    with pytest.raises(SettingsError, match="unknown encoding"):
        load(path, encoding="klingon")


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("tail", [b"\x1a", b"\x1a" * 512, b"\0" * 100, b"\r\n\r\n"])
def test_padding_is_dropped_quietly(tmp_path, data_type, tail):
    got = load(record(tmp_path, data_type, data_bytes(data_type) + tail))
    assert_array_equal(got.samples, VALUES)
    assert not got.warnings


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("tail", [b"end", b"\xff\x01junk" * 9])
def test_stray_bytes_are_dropped_with_a_warning(tmp_path, data_type, tail):
    got = load(record(tmp_path, data_type, data_bytes(data_type) + tail))
    assert_array_equal(got.samples, VALUES)
    assert got.warnings


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("declared", [4, 9])
def test_every_sample_is_kept_whatever_is_declared(tmp_path, data_type, declared):
    data = data_bytes(data_type) + b"\x1a" * 40
    got = load(record(tmp_path, data_type, data, rates=f"50\n1\n1000,{declared}"))
    assert_array_equal(got.samples, VALUES)
    assert f"declares {declared} samples, but holds 6" in got.warnings


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("padding", [b"", b"\x1a" * 64])
def test_a_cut_last_row_is_left_out(tmp_path, data_type, padding):
    got = load(record(tmp_path, data_type, data_bytes(data_type)[:-5] + padding))
    assert_array_equal(got.samples, VALUES[:5])
    assert "holds 5" in got.warnings


@pytest.mark.parametrize(
    ("data_type", "marker"),
    [
        ("ASCII", ""),
        ("ASCII", 99999),
        ("BINARY", -(2**15)),
        ("BINARY32", -(2**31)),
        ("FLOAT32", np.nan),
        ("FLOAT32", float(np.finfo(np.float32).min)),
    ],
)
def test_missing_values_are_gaps_on_their_channel(tmp_path, data_type, marker):
    counts, expected = COUNTS.astype(object), VALUES.copy()
    counts[2:4, 1], expected[2:4, 1] = marker, np.nan
    got = load(record(tmp_path, data_type, data_bytes(data_type, counts)))
    assert_array_equal(got.samples, expected)
    (gap,) = got.gaps
    assert (gap.start_ns, gap.end_ns, gap.channel) == (START_NS + 2 * MS, START_NS + 4 * MS, 1)


def test_minus_one_is_a_count_in_1991(tmp_path):
    data = data_bytes("BINARY", np.full((6, 2), -1))
    assert load(record(tmp_path, "BINARY", data, identity="S,1")).samples[0, 1] == -0.25


def test_real_numbers_in_ascii_are_on_no_grid(tmp_path):
    got = load(record(tmp_path, data=data_bytes("ASCII", COUNTS + np.array([0.5, 0]))))
    assert [channel.scale for channel in got.channels[:2]] == [None, 0.25]


@pytest.mark.parametrize("rates", ["1000,2\n100,4\n500,6", "1000,2\n100,2\n500,2"])
def test_several_rates(tmp_path, rates):
    got = load(record(tmp_path, rates=f"50\n3\n{rates}"))
    assert_array_equal(got.times - START_NS, MS * np.array([0, 1, 11, 21, 23, 25]))
    assert (got.rates, got.gaps) == ([1000, 100, 500], [])


@pytest.mark.parametrize("rates", ["0\n0,6", "1\n0,6", "0"])
@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
def test_rate_0_takes_time_from_the_stamps(tmp_path, data_type, rates):
    data = data_bytes(data_type, stamps=[0, 104, 208, 313, 417, 521])
    got = load(record(tmp_path, data_type, data, rates=f"50\n{rates}", tail="2.0"))
    assert (got.rates, got.blocks[0].start_ns) == ([4800], START_NS)


def test_binary_stamps_wrap(tmp_path):
    data = data_bytes("BINARY", stamps=[row * 10**9 % 2**32 for row in range(6)])
    path = record(tmp_path, "BINARY", data, rates="50\n0\n0,6", tail="0.001")
    assert_array_equal(load(path).times - START_NS, 10**9 * np.arange(6))


def test_no_rate_and_no_stamps_asks_for_a_rate(tmp_path):
    path = record(tmp_path, data=data_bytes(stamps=[""] * 6), rates="50\n0\n0,6")
    with pytest.raises(FileError, match="--rate"):
        load(path)
    assert load(path, rate=400).rates == [400]


def test_skipped_sample_numbers_are_a_gap(tmp_path):
    got = load(record(tmp_path, data=data_bytes(numbers=[1, 2, 3, 7, 8, 9]), rates="50\n1\n1000,9"))
    assert_array_equal(got.times - START_NS, MS * np.array([0, 1, 2, 6, 7, 8]))
    assert len(got.gaps) == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("4,2A,2D", "2000000000,2000000000A,0D", "2,000,000,000 channels"),
        ("1000,6", "1000,4000000000", "absurd"),
        ("1000,6", "1000,1e30", "absurd"),
        ("1000,6", "1e12,6", "rate must be"),
        ("50\n1\n", "50\n1000000000\n", "rates"),
        ("4,2A,2D", "5,3A,2D", "line 5"),
        ("4,2A,2D", "3,2A,1D", "line 6"),
        ("0.5,1.0", "half,1.0", "line 3: the multiplier"),
        ("0.5,1.0", "0,5,1,0", "decimal commas"),
        ("BINARY", "BINARY64", "data type"),
        ("BINARY", "BINARY32", "belong together"),
    ],
)
def test_a_wrong_header_is_refused_with_its_cause(tmp_path, old, new, cause):
    path = record(tmp_path, "BINARY")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(FileError, match=cause):
        load(path)


def test_a_bad_line_among_good_ones_is_refused(tmp_path):
    with pytest.raises(FileError, match="data line 3"):
        load(record(tmp_path, data=data_bytes().replace(b"-50,", b"")))


def test_a_missing_data_file_is_named(tmp_path):
    record(tmp_path).with_suffix(".dat").unlink()
    with pytest.raises(FileError, match=r"r\.dat is missing"):
        load(tmp_path / "r.cfg")


@pytest.mark.parametrize(
    ("wanted", "columns"),
    [
        (["IA", "VA"], [1, 0]),
        (["?a"], [0, 1]),
        ("status", [2, 3]),
        (["2-3"], [1, 2]),
        ([0, 3], [0, 3]),
    ],
)
def test_choosing_channels(tmp_path, wanted, columns):
    assert_array_equal(load(record(tmp_path), channels=wanted).samples, VALUES[:, columns])


def test_an_unknown_channel_lists_the_known(tmp_path):
    with pytest.raises(SettingsError, match="VA, IA, Trip, Open"):
        load(record(tmp_path), channels=["VB"])


def test_stamps_that_disagree_with_the_rate_are_reported(tmp_path):
    got = load(record(tmp_path, data=data_bytes(stamps=[0, 1000, 2000, 503000, 504000, 505000])))
    assert "stamps span 0.505 s, but its rates make that 0.005 s" in got.warnings


def test_numbers_that_count_at_the_fastest_rate_are_no_gap(tmp_path):
    data = data_bytes(numbers=[1, 2, 3, 4, 14, 24], stamps=[0, 1000, 2000, 3000, 13000, 23000])
    got = load(record(tmp_path, data=data, rates="50\n2\n1000,4\n100,6"))
    assert_array_equal(got.times - START_NS, MS * np.array([0, 1, 2, 3, 13, 23]))


@pytest.mark.parametrize("middle", [0, 32768])
def test_counts_declared_unsigned_are_read_the_way_that_is_smooth(tmp_path, middle):
    counts = np.repeat(middle + np.arange(-3, 3)[:, None], 2, axis=1)
    analog = "1,VA,A,,V,1,0,0,0,65535,1,1,P\n2,IA,A,,A,1,0,0,0,65535,1,1,P"
    path = record(tmp_path, "BINARY", data_bytes("BINARY", counts.astype(np.int16)), analog=analog)
    assert_array_equal(load(path).samples[:, :2], counts)


def test_big_endian_data_are_refused(tmp_path):
    data = b"".join(number.to_bytes(4, "big") + bytes(10) for number in range(1, 7))
    with pytest.raises(FileError, match="big-endian"):
        load(record(tmp_path, "BINARY", data))


@pytest.mark.parametrize(
    ("rates", "stamps"),
    [
        ("50\n3\n1000,2\n1000,4\n1000,6", [0, 1000, 500_000, 501_000, 7_000_000, 7_001_000]),
        ("50\n2\n1000,3\n500,6", [0, 1000, 2000, 7_000_000, 7_002_000, 7_004_000]),
    ],
)
def test_pauses_between_sections_are_gaps(tmp_path, rates, stamps):
    got = load(record(tmp_path, data=data_bytes(stamps=stamps), rates=rates))
    assert_array_equal(got.times, START_NS + 1000 * np.array(stamps))
    assert len(got.gaps) == rates.count(",") - 1


def test_a_letter_after_the_total_of_channels(tmp_path):
    path = record(tmp_path)
    path.write_text(path.read_text().replace("4,2A,2D", "4T,2A,2D"))
    assert_array_equal(load(path).samples, VALUES)
