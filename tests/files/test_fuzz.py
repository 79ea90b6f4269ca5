"""Any bytes in any file either read or raise FileError."""

import contextlib
import gzip

import numpy as np
import pytest
import scipy.io

from asbc_stream import Block, FileError
from tests.files.instruments import BOTH, LAYOUTS
from tests.files.recordings import config_text, data_bytes, load, record, save
from tests.files.test_adapters import tdms, workbook, zipped
from tests.files.test_capture import FRAMES
from tests.fuzz.mutation import RUNS, generators, mutate

PMU_TABLE = "Title\nDate;Time;V mag;V ang;Freq;Status\n;;kV;deg;Hz;\n" + "".join(
    f"24.03.2021;05:06:07,{20 * row:03d};230,5;{row},25;50,01;0\n" for row in range(20)
)


def survives_mutation(path, victim, runs=RUNS):
    sound = victim.read_bytes()
    assert len(load(path, rate=1000).samples)
    for rng in generators(f"files {victim.name}", runs):
        victim.write_bytes(mutate(sound, rng))
        with contextlib.suppress(FileError):
            got = load(path, rate=1000 if path.suffix == ".npy" else None)
            assert "encountered in" not in got.warnings  # NumPy's own warnings


@pytest.mark.parametrize("victim", [".cfg", ".dat"])
@pytest.mark.parametrize("rates", ["50\n2\n1000,3\n500,6", "50\n0\n0,6"])
@pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "FLOAT32"])
def test_comtrade(tmp_path, data_type, rates, victim):
    path = record(tmp_path, data_type, rates=rates)
    survives_mutation(path, path.with_suffix(victim))


@pytest.mark.parametrize("suffix", ["cff", "csv", "parquet", "npy", "wav", "flac", "asbc"])
def test_what_we_write(tmp_path, suffix):
    (block,) = load(record(tmp_path)).blocks
    path = tmp_path / f"o.{suffix}"
    save(path, [Block(block.samples.astype(np.int16), block.start_ns, 1000, (), 50)])
    survives_mutation(path, path)


@pytest.mark.parametrize(
    "text", [PMU_TABLE, "t v\n0 1\n0.1 2\n0.2 3\n0.3 4\n"], ids=["pmu", "plain"]
)
def test_tables(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    survives_mutation(tmp_path / "t.csv", tmp_path / "t.csv")


@pytest.mark.slow
@pytest.mark.parametrize("kind", LAYOUTS)
def test_instruments_tables(tmp_path, kind):
    path = tmp_path / f"{kind}.csv"
    path.write_text("".join(LAYOUTS[kind][0].splitlines(keepends=True)[:40]))
    survives_mutation(path, path, RUNS // 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("Time", "20210304T1200{:02d}.5+0100"),
        ("Time", "2021:063:12:00:{:02d} CET"),
        ("Time", "Thu Mar 4 12:00:{:02d} 2021"),
        ("Time", "-1 days +23:59:{:02d}"),
        ("Time", "{} sec"),
        ("Date,Time", "20210304,1200{:02d}"),
        ("Date,Time", "040321,12:00:{:02d}"),
        ("Date,Time (EST),AM/PM", "2021-03-04,11:00:{:02d},PM"),
        ("Start time,t", "2021-03-04 12:00:00,{}"),
    ],
)
def test_spellings_of_the_time(tmp_path, head, form):
    path = tmp_path / "t.csv"
    path.write_text(f"{head},V\n" + "".join(f"{form.format(n)},{n % 3}.5\n" for n in range(6)))
    survives_mutation(path, path, RUNS // 5)


def long_table(path):
    rows = (f"12:00:{n // 6:02d},{'ab'[n % 2]},{n}.5\n" for n in range(30))
    path.write_text("Time,Tag,Value\n" + "".join(rows))


MAKERS = {
    "long.csv": long_table,
    "a.xlsx": workbook,
    "a.tdms": tdms,
    "a.mat": lambda path: scipy.io.savemat(path, {"x": BOTH[:9], "fs": 1000.0}),
    "a.zip": lambda path: zipped(path, {"r.cfg": config_text(), "r.dat": data_bytes()}),
    "a.txt.gz": lambda path: path.write_bytes(gzip.compress(PMU_TABLE.encode(), mtime=0)),
    "a.bin": lambda path: path.write_bytes(b"".join(FRAMES[:9])),
    "slow.asbc": lambda path: save(path, [Block(BOTH, 0, 0.1, (), 0)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_other_containers(tmp_path, name):
    MAKERS[name](tmp_path / name)
    survives_mutation(
        tmp_path / name, tmp_path / name, RUNS // (50 if name == "a.mat" else 5)
    )  # a process each
