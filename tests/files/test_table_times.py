"""The ways in which a table says when each row was sampled."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from asbc_stream import FileError
from tests.files.instruments import (
    BOTH,
    HERTZ,
    NOON_NS,
    RATE,
    VOLTS,
    clock,
    rows,
    series,
    table,
)


def test_an_empty_time_beside_a_gap_is_not_guessed(tmp_path):
    got = series(tmp_path, lambda n: "" if n == 50 else (n + 7 * (n > 50)) / 10)
    assert_array_equal(got.samples[:, 0], np.delete(HERTZ, 50))
    assert [(gap.start_ns, gap.end_ns) for gap in got.gaps] == [(5 * 10**9, 58 * 10**8)]


@pytest.mark.parametrize(
    ("stamp", "rate", "start_ns"),
    [
        (lambda n: clock(20 * n), 50, NOON_NS),
        (lambda n: clock(400 + 20 * n), 50, NOON_NS + 4 * 10**8),
        (lambda n: clock(80 * n), 12.5, None),
        (lambda n: clock(1000 * n)[:-3], 1, NOON_NS),
        (lambda n: f"{clock(40 * n)}.{40 * n % 1000}", 25, NOON_NS),
        (lambda n: f"{clock(40 * n)}.{40_000 * n % 10**6}", 25, NOON_NS),
        (lambda n: f"{1_614_859_200 + n // 25}.{40 * n % 1000}", 25, NOON_NS),
        (lambda n: clock(10 * n), 100, NOON_NS),
        (lambda n: f"{738219.5 + n / 864_000:.10f}", 10, NOON_NS),
        (lambda n: f"{3_697_704_000 + n / 10:.1f}", 10, NOON_NS),
        (
            lambda n: f"{(3590 + n // 10) // 60 % 60:02d}:{(50 + n / 10) % 60:04.1f}",
            10,
            3590 * 10**9,
        ),
        (lambda n: f"20:{n // 3 / 10:04.1f}", 30, 1200 * 10**9),
        (lambda n: "".join(filter(str.isdigit, clock(1000 * n))), 1, NOON_NS),
        (lambda n: "".join(filter(str.isdigit, clock(20 * n))) + f"{n % 50 * 20:03d}", 50, NOON_NS),
        (lambda n: f"20210304{12 + n // 60}{n % 60:02d}", 1 / 60, NOON_NS),
        (lambda n: f"9{n // 120:02d}{n / 2 % 60:04.1f}", 2, 9 * 3600 * 10**9),
    ],
    ids=[
        *("whole seconds", "from mid-second", "12.5 a second", "whole minutes", "unpadded ms"),
        *("unpadded us", "unpadded epoch", "two whole seconds"),
        *("MATLAB days", "LabVIEW seconds", "Excel past the hour", "Excel at 30 Hz"),
        *("digits only", "digits to the ms", "digits to the minute", "digits of a clock"),
    ],
)
def test_stamps_give_the_true_rate_and_no_gap(tmp_path, stamp, rate, start_ns):
    got = series(tmp_path, stamp)
    assert (got.rates, got.gaps) == ([rate], [])
    assert start_ns in (None, got.times[0])
    assert_array_equal(got.samples[:, 0], HERTZ)


def spelt(form):
    return lambda n: (datetime(2021, 3, 4, 12) + timedelta(seconds=n / 50)).strftime(form)


@pytest.mark.parametrize(
    ("form", "hours_east"),
    [
        *[("%Y%m%dT%H%M%S.%fZ", 0), ("%Y%m%dT%H%M%S.%f+0100", 1), ("%Y%m%d_%H%M%S%f", 0)],
        *[("%Y%m%d %H:%M:%S.%f", 0), ("%Y-%m-%d-%H.%M.%S.%f", 0), ("%d-%b-%y %I.%M.%S.%f %p", 0)],
        *[("%Y-%jT%H:%M:%S.%f", 0), ("%Y:%j:%H:%M:%S.%f", 0), ("%d%b%Y:%H:%M:%S.%f", 0)],
        *[("%F %T.%f CET", 1), ("%F %T.%f EDT", -4), ("%F %T.%f +0800 CST", 8)],
        *[("%FT%T.%f+01:00[Europe/Berlin]", 1), ("%a %b %d %T.%f PST %Y", -8), ("'%F %T.%f", 0)],
        *[('"%A, %B %d, %Y %I:%M:%S.%f p.m."', 0), ("%Y年%m月%d日 %T.%f", 0), ("%T.%f %F", 0)],
        *[("%F-%H-%M-%S-%f", 0), ("%Y_%m_%d_%H_%M_%S_%f", 0), ("%Y. %m. %d. 오후 %I:%M:%S.%f", 0)],
        *[('"%b %d, %Y @ %T.%f"', 0), ("%a %b %d %I:%M:%S.%f %p CET %Y", 1)],
        ("%a %b %d %Y %T.%f GMT+0100 (Central European Standard Time)", 1),
    ],
)
def test_ways_to_spell_a_date_and_time(tmp_path, form, hours_east):
    got = series(tmp_path, spelt(form))
    assert (got.rates, got.gaps, got.warnings) == ([50], [], "")
    assert got.times[0] == NOON_NS - hours_east * 3600 * 10**9
    assert_array_equal(got.samples[:, 0], HERTZ)


@pytest.mark.parametrize("form", ["%F %T.%f +0000", "%F %I:%M:%S.%f %p"])
def test_the_comma_after_a_date_time_marks_no_decimals(tmp_path, form):
    got = table(tmp_path, "Time,P\n" + "".join(f"{spelt(form)(n)},{n}\n" for n in range(99)))
    assert (got.times[0], got.channels[0].name) == (NOON_NS, "P")
    assert_array_equal(got.samples[:, 0], np.arange(99))


def test_a_negative_value_after_a_space_is_no_zone(tmp_path):
    lines = (f"{spelt('%d.%m.%Y %T.%f')(n)} -{200 + n},5\n" for n in range(99))
    got = table(tmp_path, "Date Time P\n" + "".join(lines))
    assert (got.rates, got.times[0], got.channels[0].name) == ([50], NOON_NS, "P")
    assert_array_equal(got.samples[:, 0], -200.5 - np.arange(99))


@pytest.mark.parametrize("form", ["%F %T-123", "%Y%m%d-%H%M%S-123", "%F %T 123"])
def test_milliseconds_set_apart_are_no_zone_and_no_value(tmp_path, form):
    got = series(tmp_path, lambda n: spelt(form)(50 * n))
    assert (got.rates, got.times[0]) == ([1], NOON_NS + 123_000_000)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("form", ["%T %f", "%T-%f", "%T_%f", "%H.%M.%S.%f", "%F %T %f"])
def test_milliseconds_set_apart_stay_out_of_whole_values(tmp_path, form, separator):
    lines = (f"{spelt(form)(n)[:-3]}{separator}{100 + n}\n" for n in range(200))
    got = table(tmp_path, f"Time{separator}P\n" + "".join(lines))
    start_ns = NOON_NS if "%F" in form else 12 * 3600 * 10**9
    assert (got.names, got.rates, got.times[0], got.warnings) == (["P"], [50], start_ns, "")
    assert_array_equal(got.samples[:, 0], 100 + np.arange(200))


@pytest.mark.parametrize("head", ["Time U", "Time,local\nTime U"])
def test_a_value_after_a_space_is_no_milliseconds(tmp_path, head):
    lines = (f"{spelt('%T')(50 * n)} {200 + n},5\n" for n in range(99))
    got = table(tmp_path, f"{head}\n" + "".join(lines))
    assert (got.names, got.rates) == (["U"], [1])
    assert_array_equal(got.samples[:, 0], 200.5 + np.arange(99))


@pytest.mark.parametrize(
    ("head", "form", "hours_east"),
    [
        *[("Time (CET)", "%F %T.%f", 1), ('"Date Time, GMT-05:00"', "%F %T.%f", -5)],
        *[("Time,Zone", "%F %T.%f,EDT", -4), ("Date,Time,TZ", "%F,%T.%f,+0200", 2)],
        *[("Date,Time", "%F,%T.%f CET", 1), ("Date,Time,AM/PM", "%F,%I:%M:%S.%f,AM", 12)],
        *[("Time (CET)", "%FT%T.%fZ", 0), ("Time,Zone", "%FT%T.%fZ,CET", 0)],
        *[("Time,Site", "%F %T.%f,WEST", 0), ("Time (CET/CEST)", "%F %T.%f", 0)],
    ],
)
def test_a_zone_may_stand_apart_from_its_times(tmp_path, head, form, hours_east):
    got = series(tmp_path, spelt(form), head=f"{head},Freq")
    assert (got.rates, got.times[0]) == ([50], NOON_NS - hours_east * 3600 * 10**9)
    assert_array_equal(got.samples, HERTZ[:, None])


def test_settings_above_oddly_spelt_times_are_no_data(tmp_path):
    got = series(tmp_path, spelt("%Y%m%dT%H%M%S.%f"), head="Station,North\nID,12\nTime,Freq")
    assert (got.rates, got.times[0], got.warnings) == ([50], NOON_NS, "")
    assert_array_equal(got.samples, HERTZ[:, None])


def test_oddly_spelt_times_count_among_a_historians_words(tmp_path):
    form = spelt("F1,%F %T.%f CET,Hz,Good")
    got = series(tmp_path, form, head="Tag,Time,Unit,Quality,Value")
    assert (got.rates, got.times[0]) == ([50], NOON_NS - 3600 * 10**9)
    assert_array_equal(got.samples, HERTZ[:, None])


@pytest.mark.parametrize("start", ["20210304T120000", "2021-03-04 13:00 CET", "2021-03-04,12:00"])
def test_a_noted_start_may_be_spelt_as_stamps_are(tmp_path, start):
    got = table(tmp_path, f"Start time,{start}\nSample rate,2000\nVa,Ia\n" + rows("{v},{i}"))
    assert (got.rates, got.times[0]) == ([RATE], NOON_NS)
    assert_array_equal(got.samples, BOTH)


@pytest.mark.parametrize(
    ("stamp", "start_s"),
    [
        (lambda n: f"{n / 50:g} sec", 0),
        (lambda n: spelt("-1 days +%T.%f" if n < 50 else "0 days %T.%f")(n + 2_159_950), -1),
    ],
    ids=["MATLAB", "pandas"],
)
def test_durations_are_times(tmp_path, stamp, start_s):
    got = series(tmp_path, stamp)
    assert (got.rates, got.times[0], got.warnings) == ([50], start_s * 10**9, "")
    assert_array_equal(got.samples, HERTZ[:, None])


def test_a_zone_with_namesakes_is_not_guessed(tmp_path):
    got = series(tmp_path, spelt("%F %T.%f CST"))
    assert got.times[0] == NOON_NS and "several zones are called CST" in got.warnings


def test_a_day_that_the_year_lacks_is_refused(tmp_path):
    with pytest.raises(FileError, match="cannot read times such as '2021-366"):
        series(tmp_path, spelt("%Y-366 %T.%f"))


def test_days_from_the_start_count(tmp_path):
    got = series(tmp_path, spelt("2 days %T.%f"))
    assert (got.rates, got.times[0]) == ([50], 60 * 3600 * 10**9)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y%m%d,%H%M%S.%f", "%Y%m%d,%T.%f", "%F,%H%M%S.%f", "%F 00:00:00,%T.%f"),
        *('"%A, %B %d, %Y",%T.%f', "%Y年%m月%d日,%T.%f", "%F,%I:%M:%S.%f p. m."),
    ],
)
def test_a_date_and_its_time_may_each_be_spelt_oddly(tmp_path, form):
    got = series(tmp_path, spelt(form), head="Date,Time,Freq")
    assert (got.rates, got.times[0], got.warnings) == ([50], NOON_NS, "")
    assert_array_equal(got.samples, HERTZ[:, None])


@pytest.mark.parametrize(
    ("digits", "rate", "said"),
    [
        (lambda n: f"{n // 60:02}{n % 60:02}", 1 / 60, "as hhmm"),
        (lambda n: n // 60 * 100 + n % 60, 1 / 60, "as hhmm"),
        (lambda n: n // 60 * 10_000 + n % 60 * 100, 1 / 60, ""),
        (lambda n: f"0000{n // 50:02}{n % 50 * 20:03}", 50, ""),
        (lambda n: "" if n == 70 else f"00{n // 60:02}{n % 60:02}", 1, "rows with no time"),
    ],
    ids=["hhmm", "hmm", "hmmss", "hhmmssfff", "empty cell"],
)
def test_digits_beside_a_date_are_a_time_of_day(tmp_path, digits, rate, said):
    got = series(tmp_path, lambda n: f"20210304,{digits(n)}", head="Date,Time,Freq")
    assert (got.rates, got.times[0], got.gaps) == ([rate], NOON_NS - 12 * 3600 * 10**9, [])
    assert said in got.warnings and bool(said) == bool(got.warnings)
    assert_array_equal(got.samples, HERTZ[:, None])


@pytest.mark.parametrize(
    ("name", "digits", "order", "day", "doubted"),
    [
        ("Date", "14032021", None, 14, False),
        ("Date", "03142021", None, 14, False),
        ("Date", "4032021", None, 4, True),
        ("Date", "03042021", "mdy", 4, False),
        ("Date", "210304", None, 4, True),
        ("Date", "040321", "dmy", 4, False),
        ("Date (DDMMYY)", "040321", None, 4, False),
    ],
)
def test_a_date_of_digits_may_be_in_any_order(tmp_path, name, digits, order, day, doubted):
    lines = (f"{digits},{spelt('%T.%f')(n)},{hz}\n" for n, hz in enumerate(HERTZ))
    got = table(tmp_path, f"{name},Time,Freq\n" + "".join(lines), date_order=order)
    assert (got.rates, got.times[0]) == ([50], NOON_NS + (day - 4) * 86_400 * 10**9)
    assert ("is read as 2021-03-04" in got.warnings, bool(got.warnings)) == (doubted, doubted)
    assert_array_equal(got.samples, HERTZ[:, None])


def test_an_empty_time_beside_a_date_is_not_midnight(tmp_path):
    stamp = spelt("%F,%T.%f")
    got = series(tmp_path, lambda n: "2021-03-04," if n == 70 else stamp(n), head="Date,Time,Freq")
    assert_array_equal(got.times, NOON_NS + np.arange(200) * 20_000_000)


@pytest.mark.parametrize("each", [100, 1000])
def test_each_record_counts_from_its_own_start(tmp_path, each):
    n = np.arange(3 * each)
    lines = (f"2021-03-04 12:0{i // each}:00,{i % each / 50},{i / 8}\n" for i in n)
    got = table(tmp_path, "Trigger time,t,Va\n" + "".join(lines))
    assert_array_equal(got.times, NOON_NS + n // each * 60 * 10**9 + n % each * 20_000_000)
    assert_array_equal(got.samples[:, 0], n / 8)


@pytest.mark.parametrize(
    ("name", "stamp"),
    [("Time [days]", lambda n: 44259.5 + n / 86_400), ("epoch", lambda n: NOON_NS // 10**9 + n)],
)
def test_a_start_is_not_added_to_a_clock(tmp_path, name, stamp):
    got = series(tmp_path, lambda n: f"{clock(0)},{stamp(n)}", head=f"Start time,{name},Freq")
    assert (got.rates, got.times[0]) == ([1], NOON_NS)


def test_seconds_count_from_a_start_on_every_row(tmp_path):
    got = series(tmp_path, lambda n: f"{clock(0)},{1 + n / 50}", head="Start time,t,Freq")
    assert (got.rates, got.times[0], got.warnings) == ([50], NOON_NS + 10**9, "")
    assert_array_equal(got.samples, HERTZ[:, None])


@pytest.mark.parametrize(("name", "label"), [("File", "20210304_120000"), ("Date", "20210304")])
def test_a_label_made_of_a_date_does_not_time_the_rows(tmp_path, name, label):
    got = series(tmp_path, lambda n: f"{label},{n / 50}", head=f"{name},t,20210304_130000")
    assert (got.rates, got.times[0], got.channels[-1].name) == ([50], 0, "20210304_130000")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("dt,0.0005\nMin\n" + rows("{v}"), "Min"),
        ("Time,Ch1\nTime,V\n" + rows("{t},{v}"), "Ch1"),
        ("Time,CalDate\n" + rows("00:00:{t:07.4f},20200101"), "CalDate"),
        ("Time,Data\n" + rows("00:00:{t:07.4f},230101"), "Data"),
    ],
    ids=["a unit", "over its unit", "a date", "six digits"],
)
def test_a_channel_that_resembles_a_part_of_the_time_stays_one(tmp_path, text, name):
    got = table(tmp_path, text)
    assert ([c.name for c in got.channels], got.rates, got.times[0]) == ([name], [RATE], 0)


def test_unnamed_digits_are_a_date_at_any_interval(tmp_path):
    def stamp(n):
        return "FREQ," + "".join(filter(str.isdigit, clock(15_000 * n)))

    got = series(tmp_path, stamp, head="HDR,SYSTEM FREQUENCY DATA")
    assert (got.rates, got.times[0], got.gaps) == ([1 / 15], NOON_NS, [])


def test_a_gap_of_forty_seconds_makes_no_clock(tmp_path):
    got = series(tmp_path, lambda n: n + 40 * (n >= 60))
    assert (got.rates, len(got.gaps), got.warnings) == ([1], 1, "")


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        *(("Time_uS", 1e6), ("Time mSec", 1000), ("Time (msecs)", 1000), ("t [мкс]", 1e6)),
        *(("时间(毫秒)", 1000), ("Time (mins)", 1 / 60), ("Time (UTC)", 1)),
        ("Time (s since 1970)", 1),
    ],
)
def test_a_time_is_in_the_unit_that_it_names(tmp_path, name, rate):
    got = series(tmp_path, str, head=f"{name},Freq")
    assert (got.rates, got.warnings) == ([rate], "")


@pytest.mark.parametrize("name", ["Time [ticks]", "Time (x10us)", "Time [0.1ms]", "Zeit (Takte)"])
def test_a_unit_of_time_that_is_not_known_is_named(tmp_path, name):
    assert "is not known" in series(tmp_path, str, head=f"{name},Freq").warnings


def test_seconds_as_fractions_of_a_day_are_doubted(tmp_path):
    assert "add [days]" in series(tmp_path, lambda n: f"{0.5 + n / 86400:.9f}").warnings


def test_a_time_in_cycles_needs_the_rate(tmp_path):
    text = "Time [cyc],Va\n" + "".join(f"{n / 40},{v}\n" for n, v in enumerate(VOLTS))
    with pytest.raises(FileError, match="cycles, so the rate is 2000 at 50 Hz and 2400 at 60 Hz"):
        table(tmp_path, text)
    got = table(tmp_path, text, rate=2400)
    assert (got.rates, got.names, got.gaps) == ([2400], ["Va"], [])


def test_a_stated_line_frequency_times_rounded_cycles(tmp_path):
    lines = (f"{n / 32 - 1:.3f},{v}\n" for n, v in enumerate(VOLTS))
    got = table(tmp_path, "Frequency: 60 Hz\nTime (cycles),Va\n" + "".join(lines))
    assert (got.rates, got.times[0], got.gaps) == ([1920], -16_666_667, [])


def test_a_column_for_each_part_of_the_date(tmp_path):
    head = "Year,Month,Day,Hour,Minute,Second,Freq"
    got = series(tmp_path, lambda n: f"2021,3,4,12,{n // 60},{n % 60}", head=head)
    assert (got.names, got.rates, got.times[0], got.gaps) == (["Freq"], [1], NOON_NS, [])


def test_a_logger_in_spreadsheet_days_is_not_read_as_a_fast_one(tmp_path):
    with pytest.raises(FileError, match="day numbers"):
        series(tmp_path, lambda n: f"{44259.5 + n / 1440:.10f}")
