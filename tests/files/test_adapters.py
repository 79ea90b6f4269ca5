"""Workbooks, MATLAB and TDMS files, and recordings in archives."""

import gzip
import zipfile
from datetime import datetime, timedelta

import nptdms
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from asbc_stream import FileError
from asbc_stream.files import packed
from tests.files.instruments import AMPS, BOTH, RATE, VOLTS, rows
from tests.files.recordings import START_NS, VALUES, config_text, data_bytes, load

TIMES = np.arange(80) / RATE


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Summary"])
    sheet = book.create_sheet("Data")
    sheet.append(["Feeder 3"])
    sheet.append(["Time", "Va (V)", "Ia (A)"])
    for n, row in enumerate(BOTH.tolist()):
        sheet.append([datetime(2021, 3, 4, 5, 6, 7) + timedelta(seconds=0.25 + n / 50), *row])
    sheet["E9"] = "trip"
    book.save(path)
    return path


def tdms(path):
    timing = {"wf_increment": 1 / RATE, "wf_start_time": np.datetime64(START_NS // 1000, "us")}
    with nptdms.TdmsWriter(path) as writer:
        for part in np.split(BOTH, 2):
            pairs = zip(("Va", "Ia"), "VA", part.T.copy(), strict=True)
            writer.write_segment(
                [
                    nptdms.ChannelObject("Run", n, x, timing | {"unit_string": u})
                    for n, u, x in pairs
                ]
            )
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, data in members.items():
            bundle.writestr(name, data)
    return path


def test_the_longest_sheet_of_a_workbook(tmp_path):
    got = load(workbook(tmp_path / "a.xlsx"))
    assert (got.names, got.rates, got.times[0]) == (["Va", "Ia"], [50], START_NS)
    assert_array_equal(got.samples, BOTH)
    with pytest.raises(FileError, match=r"a\.xlsx: holds no rows of numbers"):
        load(tmp_path / "a.xlsx", stream="Sheet")


@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"A": VOLTS, "B": AMPS, "Tinterval": 1 / RATE, "note": "x"}, ["A", "B"]),
        pytest.param(
            {"A": VOLTS, "B": AMPS, "Tinterval": np.float32(1 / RATE)},
            ["A", "B"],
            marks=pytest.mark.slow,
        ),
        pytest.param({"x": BOTH.T, "Fs": RATE}, ["x1", "x2"], marks=pytest.mark.slow),
        ({"out": {"time": TIMES, "signals": {"values": BOTH}}}, ["values1", "values2"]),
    ],
)
def test_matlab(tmp_path, variables, names):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    got = load(tmp_path / "a.mat")
    assert (got.names, got.rates) == (names, [RATE])
    assert_array_equal(got.samples, BOTH)


@pytest.mark.slow
def test_structs_with_rates_of_their_own(tmp_path):
    slow = {"x": AMPS[:40], "fs": 1000}
    scipy.io.savemat(tmp_path / "a.mat", {"a": slow, "b": {"x": VOLTS, "fs": RATE}})
    assert load(tmp_path / "a.mat").rates == [RATE]
    assert load(tmp_path / "a.mat", stream="a.x").rates == [1000]
    scipy.io.savemat(tmp_path / "a.mat", {"a": slow, "b": {"x": VOLTS[:40], "fs": RATE}})
    with pytest.raises(FileError, match="different rates"):
        load(tmp_path / "a.mat")


@pytest.mark.slow
def test_a_matlab_file_that_crashes_the_library_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": BOTH, "fs": 1000.0})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[176] = 0x7F  # the type of the first array's numbers
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(FileError, match="not a readable MATLAB file"):
        load(tmp_path / "a.mat")


def test_tdms(tmp_path):
    got = load(tdms(tmp_path / "a.tdms"))
    assert [(c.name, c.unit) for c in got.channels] == [("Va", "V"), ("Ia", "A")]
    assert (got.rates, got.times[0]) == ([RATE], START_NS)
    assert_array_equal(got.samples, BOTH)


def test_a_zipped_record_whose_names_are_no_paths(tmp_path):
    name = f"../../..{tmp_path}/r"
    members = {"README.txt": "x", f"{name}.CFG": config_text(), f"{name}.dat": data_bytes()}
    got = load(zipped(tmp_path / "a.zip", members))
    assert_array_equal(got.samples, VALUES)
    assert got.blocks[0].origin.station == "Station"
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_one_of_several_packed_files_is_chosen(tmp_path):
    members = {"d/a.csv": "t,v\n" + rows("{t},{v}"), "d/b.csv": "t,i\n" + rows("{t},{i}")}
    path = zipped(tmp_path / "a.zip", members | {"d/._a.csv": "attributes"})
    assert "--stream picks among d/a.csv, d/b.csv" in load(path).warnings
    assert_array_equal(load(path, stream="b.csv").samples[:, 0], AMPS)


def test_gzip_and_the_limit_on_expanding(tmp_path, monkeypatch):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(("t,v\n" + rows("{t},{v}")).encode()))
    assert_array_equal(load(path).samples[:, 0], VOLTS)
    monkeypatch.setattr(packed, "ALWAYS_ALLOWED_BYTES", 1000)
    path.write_bytes(gzip.compress(bytes(10**6)))
    for bomb in (path, zipped(tmp_path / "b.zip", {"a.csv": bytes(10**6)})):
        with pytest.raises(FileError, match="expands to over"):
            load(bomb)
