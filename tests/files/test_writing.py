import csv
import errno
import os
import warnings
from dataclasses import replace

import comtrade
import numpy as np
import pandas
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from asbc_stream import Block, Bound, Channel, FileError
from asbc_stream.files import Writer
from tests.files.recordings import START_NS, VALUES, load, record, save

TIMED = ["cfg", "cff", "csv", "tsv", "parquet", "wav", "flac", "asbc"]
CHANNELS = (Channel("Va", "kV"), Channel("Ток", "A"))
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (300, 2)).astype(np.int16)
NOISE = np.random.default_rng(1).normal(0, 100, (300, 2))
SECOND = 10**9


def block(samples=COUNTS, second=0, rate=4800, channels=CHANNELS, **more):
    return Block(samples, START_NS + round(second * SECOND), rate, channels, 50, **more)


def times(blocks):
    return np.concatenate([block.times_ns() for block in blocks])


def independent(path):
    return comtrade.load(str(path), use_double_precision=True, ignore_warnings=True)


@pytest.mark.parametrize("suffix", TIMED)
@pytest.mark.parametrize("later", [{"second": 0.0625}, {"second": 2}, {"second": 1, "rate": 400}])
def test_names_units_times_and_gaps_come_back(tmp_path, suffix, later):
    blocks = [block(), block(COUNTS[::-1], **later)]
    save(tmp_path / f"o.{suffix}", blocks)
    got = load(tmp_path / f"o.{suffix}")
    assert_array_equal(got.samples, np.vstack([COUNTS, COUNTS[::-1]]))
    assert np.abs(got.times - times(blocks)).max() <= 1
    assert [(c.name, c.unit) for c in got.channels] == [("Va", "kV"), ("Ток", "A")]
    assert len(got.gaps) == (later["second"] >= 1)


@pytest.mark.parametrize("suffix", sorted({*TIMED, "npy"} - {"flac"}))
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_floats_phasors_and_missing_values_are_exact(tmp_path, suffix, dtype):
    samples, channels = NOISE.astype(dtype), CHANNELS
    if dtype[0] == "c":
        samples[:, 0] += 1j * NOISE[::-1, 1]
        channels = (replace(CHANNELS[0], kind="phasor"), CHANNELS[1])
    samples[5:9, 1] = np.nan
    lossless = (Bound("lossless"),) * 2
    save(tmp_path / f"o.{suffix}", [block(samples, channels=channels, bounds=lossless)])
    got = load(tmp_path / f"o.{suffix}", rate=4800).samples
    if got.shape[1] == 3:
        got = np.column_stack([got[:, 0] + 1j * got[:, 1], got[:, 2]])
    assert_array_equal(got, samples)


@pytest.mark.parametrize("suffix", ["cfg", "cff"])
def test_the_comtrade_package_reads_ours(tmp_path, suffix):
    source = load(record(tmp_path, rates="50\n2\n1000,3\n250,6"))
    assert not save(tmp_path / f"o.{suffix}", source.blocks)
    got = independent(tmp_path / f"o.{suffix}")
    assert (got.rev_year, got.ft, got.frequency) == ("2013", "BINARY", 50)
    assert got.analog_channel_ids + got.status_channel_ids == source.names
    assert got.start_timestamp.isoformat() == "2021-03-04T05:06:07.250000"
    assert_array_equal(np.transpose([*got.analog, *got.status]), VALUES)
    assert_allclose(got.time, (source.times - START_NS) / SECOND, atol=1e-9)


def test_comtrade_gaps_are_in_the_stamps(tmp_path):
    blocks = [block(), block(second=30)]
    assert "1 gap" in save(tmp_path / "o.cfg", blocks)
    assert_allclose(
        independent(tmp_path / "o.cfg").time, (times(blocks) - START_NS) / 1e9, atol=1e-8
    )


@pytest.mark.parametrize(
    ("samples", "bound", "data_type"),
    [
        (COUNTS, Bound("rmse", 1), "BINARY"),
        (np.full((3, 2), -32768, np.int16), Bound("rmse", 1), "BINARY32"),
        (NOISE.astype(np.float32), Bound("lossless"), "FLOAT32"),
        (NOISE, Bound("nmse", -40), "FLOAT32"),
        (60 + NOISE / 1e4, Bound("max_error", 5e-4), "FLOAT32"),
        (NOISE, Bound("max_error", 0.01), "BINARY32"),
        (NOISE, Bound("max_error", 1e-6), "ASCII"),
        (NOISE, Bound("lossless"), "ASCII"),
    ],
)
def test_comtrade_rounding_spends_only_the_headroom_of_a_bound(tmp_path, samples, bound, data_type):
    save(tmp_path / "o.cfg", [block(samples, bounds=(bound, bound))])
    got = independent(tmp_path / "o.cfg")
    allowed = 0.01 * np.abs(samples) if bound.kind == "nmse" else bound.value
    assert got.ft == data_type
    assert (np.abs(np.transpose(got.analog) - samples) <= 1e-4 * allowed).all()


def test_comtrade_phasors_and_status_words(tmp_path):
    phasors = (200e3 + NOISE[:, 0]) * np.exp(1j * NOISE[:, 1])
    channels = (Channel("V", "V", "phasor"), Channel("STAT", kind="status"))
    bounds = (Bound("tve", 0.001), Bound("lossless"))
    samples = np.column_stack([phasors, np.full(300, 0x8001)])
    assert "STAT" in save(tmp_path / "o.cfg", [block(samples, channels=channels, bounds=bounds)])
    got = independent(tmp_path / "o.cfg")
    magnitude, angle, status = np.array(got.analog)
    assert (got.ft, set(status)) == ("BINARY32", {0x8001})
    assert_allclose(magnitude * np.exp(1j * np.deg2rad(angle)), phasors, rtol=1e-7)


def test_other_programs_read_our_tables_and_audio(tmp_path):
    for suffix in ("csv", "parquet", "wav", "flac", "npy"):
        save(tmp_path / f"o.{suffix}", [block()])
    text = pandas.read_csv(tmp_path / "o.csv", parse_dates=["time"])
    for frame in (text, pandas.read_parquet(tmp_path / "o.parquet")):
        assert_array_equal(frame["time"].astype("int64"), block().times_ns())
        assert_array_equal(frame.iloc[:, 1:], COUNTS)
    for name in ("o.wav", "o.flac"):
        samples, rate = soundfile.read(tmp_path / name, dtype="int16")
        assert (samples.tolist(), rate) == (COUNTS.tolist(), 4800)
    assert_array_equal(np.load(tmp_path / "o.npy"), COUNTS, strict=True)


@pytest.mark.parametrize("suffix", ["npy", "wav"])
def test_formats_without_times_warn_and_invent_nothing(tmp_path, suffix):
    warning = save(tmp_path / f"o.{suffix}", [block(), block(second=1), block(second=2, rate=50)])
    assert "2 gaps and 1 change of rate" in warning
    assert len(load(tmp_path / f"o.{suffix}", rate=4800).samples) == 900


def test_late_samples_fill_their_gap(tmp_path):
    save(tmp_path / "o.npy", [block().rows(0, 99), block().rows(200), block().rows(99, 200)])
    assert_array_equal(np.load(tmp_path / "o.npy"), COUNTS)


def test_time_going_back_keeps_every_sample(tmp_path):
    blocks = [block(), block(-COUNTS, second=0.01)]
    save(tmp_path / "o.csv", blocks)
    assert np.abs(load(tmp_path / "o.csv").times - times(blocks)).max() <= 1
    assert "o-2.cfg" in save(tmp_path / "o.cfg", blocks)
    assert_array_equal(load(tmp_path / "o-2.cfg").samples, -COUNTS)


def test_other_channels_go_to_a_second_file(tmp_path):
    blocks = [block(), block(COUNTS[:, :1], second=1, channels=CHANNELS[:1])]
    assert "o-2.csv" in save(tmp_path / "o.csv", blocks)
    assert load(tmp_path / "o-2.csv").names == ["Va"]


@pytest.mark.parametrize("name", ["=cmd|'/c calc'!A1", "+1", "-Ia", "@x", 'a,"b";=c', "time"])
def test_names_stay_text(tmp_path, name):
    blocks = [block(channels=(Channel(name), Channel("x\ny")))]
    save(tmp_path / "o.csv", blocks)
    with (tmp_path / "o.csv").open() as file:
        assert not any(cell[0] in "=+-@" for cell in next(csv.reader(file)))
    assert load(tmp_path / "o.csv").names[0] == name.replace("time", "time_2")
    assert "replaced" in save(tmp_path / "o.cfg", blocks)
    assert_array_equal(np.transpose(independent(tmp_path / "o.cfg").analog), COUNTS)


def test_flac_refuses_what_it_would_round(tmp_path):
    with pytest.raises(FileError, match=r"use \.wav"):
        save(tmp_path / "o.flac", [block(NOISE)])
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "o.cfg").write_text("old")
    with pytest.raises(KeyboardInterrupt), Writer(tmp_path / "o.cfg") as writer:
        writer.write(block())
        raise KeyboardInterrupt
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(FileError, match=r"o\.cfg: No space"):
        save(tmp_path / "o.cfg", [block()])
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("o.cfg", "old")]


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "in.dat").write_text("1")
    (tmp_path / "link.csv").symlink_to(tmp_path / "in.dat")
    for name in ("link.csv", "in.cfg"):
        with pytest.raises(FileError, match="it is the input"):
            Writer(tmp_path / name, inputs=[tmp_path / "in.dat"])


def test_mistakes_raise_before_any_sample(tmp_path):
    for name, cause in (("o.xlsx", "extension"), ("no/o.csv", "does not exist")):
        with pytest.raises(FileError, match=cause):
            Writer(tmp_path / name)
    assert "no samples" in save(tmp_path / "o.csv", [])


def test_comtrade_warns_of_long_numbers_only_where_there_are_some(tmp_path):
    assert "characters" in save(tmp_path / "o.cfg", [block(NOISE)])
    assert save(tmp_path / "o.cfg", [block(NOISE.round(3))]) == ""


def test_comtrade_keeps_to_what_strict_readers_take(tmp_path):
    values = np.column_stack([np.linspace(-1e5 / 3, 2e-5 / 3, 60), np.linspace(59.9, 60.1, 60)])
    channels = (Channel("x"), Channel("f", kind="frequency"))
    save(tmp_path / "o.cfg", [Block(values.astype("f4"), START_NS + 333, 10, channels, 0)])
    lines = (tmp_path / "o.cfg").read_text().splitlines()
    x, f = (line.split(",") for line in lines[2:4])
    assert (x[4], f[4], lines[4]) == ("NONE", "Hz", "60")
    assert max(map(len, x[8:10] + f[8:10])) <= 13
    assert float(x[8]) <= values[0, 0] < values[-1, 0] <= float(x[9])
    assert (lines[7], lines[10]) == ("04/03/2021,05:06:07.250000", "1")
    (block,) = load(tmp_path / "o.cfg").blocks
    assert (block.channels[0].unit, block.line_frequency, block.origin.nominal_hz) == ("", 0, 60)


@pytest.mark.parametrize(("scale", "data_type"), [(1, "BINARY"), (np.pi, "ASCII")])
def test_comtrade_of_1999(tmp_path, scale, data_type):
    values = np.arange(-50.0, 50)[:, None] * scale
    values[7] = np.nan
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        with Writer(tmp_path / "o.cfg", revision=1999) as writer:
            writer.write(Block(values, START_NS, 1000, (), 50))
    assert any("rounded" in str(each.message) for each in said) == (data_type == "ASCII")
    peer = comtrade.load(str(tmp_path / "o.cfg"))
    assert (peer.rev_year, peer.ft) == ("1999", data_type)
    assert (tmp_path / "o.cfg").read_text().split()[-2:] == [data_type, "1"]
    for got in (peer.analog[0], load(tmp_path / "o.cfg").samples[:, 0]):
        assert_allclose(got, values[:, 0], atol=100 * scale / 399_000)
