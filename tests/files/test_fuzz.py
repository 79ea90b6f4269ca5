"""Any bytes in any file either read or raise FileError."""

import contextlib

import numpy as np
import pytest

from asbc_stream import Block, FileError
from tests.files.recordings import load, record, save
from tests.fuzz.mutation import generators, mutate

PMU_TABLE = "Title\nDate;Time;V mag;V ang;Freq;Status\n;;kV;deg;Hz;\n" + "".join(
    f"24.03.2021;05:06:07,{20 * row:03d};230,5;{row},25;50,01;0\n" for row in range(20)
)


def survives_mutation(path, victim):
    sound = victim.read_bytes()
    assert len(load(path, rate=1000).samples)
    for rng in generators(f"files {victim.name}"):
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
