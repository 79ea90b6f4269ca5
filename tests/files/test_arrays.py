import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from asbc_stream import FileError, read
from asbc_stream.files import reader
from tests.files.recordings import load

COUNTS = np.random.default_rng(0).integers(-128, 128, (500, 3))


@pytest.mark.parametrize(
    ("form", "subtype", "bits"),
    [
        ("WAV", "PCM_U8", 8),
        ("WAV", "PCM_16", 16),
        ("WAV", "PCM_24", 24),
        ("WAVEX", "PCM_24", 24),
        ("RF64", "PCM_32", 32),
        ("FLAC", "PCM_S8", 8),
        ("FLAC", "PCM_16", 16),
        ("FLAC", "PCM_24", 24),
    ],
)
def test_integer_audio_is_read_as_counts(tmp_path, form, subtype, bits):
    path = tmp_path / ("a.flac" if form == "FLAC" else "a.WAV")
    soundfile.write(path, COUNTS.astype(np.int32) << (32 - bits), 8000, subtype, format=form)
    got = load(path)
    assert_array_equal(got.samples, COUNTS)
    assert (got.samples.dtype.kind, got.rates, got.warnings) == ("i", [8000], "")


@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
def test_float_audio_is_not_scaled(tmp_path, endian):
    soundfile.write(tmp_path / "a.wav", COUNTS * 2.5, 8000, "FLOAT", endian)
    assert_array_equal(load(tmp_path / "a.wav").samples, COUNTS * 2.5)


def test_cut_audio_is_reported(tmp_path):
    for name in ("a.wav", "a.flac"):
        soundfile.write(tmp_path / name, COUNTS.astype(np.int16), 8000)
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-601])
    got = load(tmp_path / "a.wav")
    assert_array_equal(got.samples, COUNTS[:399])
    assert "399 of the 500" in got.warnings
    with pytest.raises(FileError, match=r"cut short|no samples"):
        load(tmp_path / "a.flac")


def test_a_wav_with_absurd_channels_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", COUNTS.astype(np.int16), 8000)
    data = (tmp_path / "a.wav").read_bytes()
    (tmp_path / "a.wav").write_bytes(data[:22] + struct.pack("<H", 65535) + data[24:])
    with pytest.raises(FileError, match="65,535 channels"):
        load(tmp_path / "a.wav")


def test_a_given_rate_overrides_the_files(tmp_path):
    soundfile.write(tmp_path / "a.wav", COUNTS.astype(np.int16), 8000)
    got = load(tmp_path / "a.wav", rate=7999.5)
    assert got.rates == [7999.5]
    assert "says 8000 Hz" in got.warnings


@pytest.mark.parametrize(
    "array", [COUNTS, np.asfortranarray(COUNTS), COUNTS.astype(">f4"), COUNTS * 1j, COUNTS[:, 0]]
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    got = load(tmp_path / "a.npy", rate=400)
    assert_array_equal(got.samples, array.reshape(500, -1))
    assert got.samples.dtype.isnative
    with pytest.raises(FileError, match="--rate"):
        load(tmp_path / "a.npy")


def test_npy_records_fields_and_rows_of_channels(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS.reshape(5, 100, 3))
    got = load(tmp_path / "a.npy", rate=400)
    assert_array_equal(got.samples, COUNTS)
    assert len(got.gaps) == 4
    np.save(tmp_path / "a.npy", np.array([(1, 2.5)] * 3, [("Va", "i2"), ("Ia", "f4")]))
    assert load(tmp_path / "a.npy", rate=400).names == ["Va", "Ia"]
    np.save(tmp_path / "a.npy", np.zeros((3, 5000)))
    assert load(tmp_path / "a.npy", rate=400).samples.shape == (5000, 3)


def test_npy_that_is_absurd_or_pickled_is_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    np.save(tmp_path / "b.npy", np.array([{}, {}]))
    for name, cause in (("a.npy", "shorter than its header"), ("b.npy", "not a readable")):
        with pytest.raises(FileError, match=cause):
            load(tmp_path / name, rate=400)


def test_the_first_block_is_long_and_the_rest_are_bounded(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((40_000, 64), np.int8))
    first, *rest = read(tmp_path / "a.npy", rate=14400)
    assert len(first) >= 14400
    assert max(block.samples.size for block in rest) <= reader.BLOCK_VALUES


def test_mistakes_raise_at_the_call(tmp_path):
    (tmp_path / "a.docx").write_text("x")
    (tmp_path / "empty.csv").touch()
    for name, cause in (("no.wav", "No such file"), ("a.docx", "unknown"), ("empty.csv", "empty")):
        with pytest.raises(FileError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize(("tail", "stale"), [(b"", True), (b"LIST\4\0\0\0INFO", False)])
def test_samples_past_a_stale_size_are_read_and_later_chunks_are_not(tmp_path, tail, stale):
    path = tmp_path / "a.wav"
    soundfile.write(path, COUNTS.astype(np.int16), 8000)
    data = path.read_bytes() + tail
    path.write_bytes(data[:40] + struct.pack("<I", 60) + data[44:] if stale else data)
    got = load(path)
    assert_array_equal(got.samples, COUNTS)
    assert ("declares 10 samples" in got.warnings) == stale


def test_long_doubles_become_a_type_that_can_be_coded(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS.astype(np.longdouble))
    assert load(tmp_path / "a.npy", rate=400).samples.dtype == np.float64
