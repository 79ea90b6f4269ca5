import json

import click
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from asbc_stream import SettingsError
from asbc_stream.cli.options import coding_options
from asbc_stream.coding import Accuracy, Coding
from tests.files.recordings import START_NS, VALUES, asbc, load, record

RATE = 1600


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """30 s of 50 Hz under noise of RMS 20, coded far below that noise."""
    folder = tmp_path_factory.mktemp("noisy")
    wave = 9000 * np.sin(2 * np.pi * 50 * np.arange(30 * RATE) / RATE)
    wave += np.random.default_rng(0).normal(0, 20, len(wave))
    np.save(folder / "a.npy", wave.astype(np.int16))
    return folder, asbc("encode", folder / "a.npy", folder / "a.asbc", "--rate", RATE, "--rmse", 2)


def test_encode_prints_the_ratio_and_warns_of_noise(noisy):
    folder, run = noisy
    assert f"ratio {2 * 30 * RATE / (folder / 'a.asbc').stat().st_size:.1f}:1" in run.stdout
    assert (run.returncode, "noise" in run.stderr) == (0, True)


def test_decode_keeps_the_bound_in_every_cycle(noisy):
    folder, _ = noisy
    assert asbc("decode", folder / "a.asbc", folder / "b.wav").returncode == 0
    error = load(folder / "b.wav").samples[:, 0] - np.load(folder / "a.npy").astype(float)
    assert np.sqrt(np.mean(error.reshape(-1, RATE // 50) ** 2, axis=1)).max() <= 2


def test_info_on_a_coded_file(noisy):
    info = json.loads(asbc("info", noisy[0] / "a.asbc", "--json").stdout)
    assert (info["samples"], info["rate"], info["line_frequency"]) == (30 * RATE, RATE, 50)
    assert (info["channels"][0]["bound"], info["seconds"], info["gaps"]) == ("rmse 2", 30, [])


def test_decode_of_a_cut_file_writes_the_sound_part_and_fails(noisy, tmp_path):
    (tmp_path / "cut.asbc").write_bytes((noisy[0] / "a.asbc").read_bytes()[:-5000])
    run = asbc("decode", tmp_path / "cut.asbc", tmp_path / "o.npy")
    assert (run.returncode, "truncated" in run.stderr) == (1, True)
    assert 20 * RATE < len(np.load(tmp_path / "o.npy")) < 30 * RATE


def test_comtrade_round_trip(tmp_path):
    assert asbc("encode", record(tmp_path), tmp_path / "r.asbc", "--lossless").returncode == 0
    assert asbc("decode", tmp_path / "r.asbc", tmp_path / "o.cfg").stderr == ""
    got = load(tmp_path / "o.cfg")
    assert_array_equal(got.samples, VALUES)
    assert got.times[0] == START_NS


def test_info_shows_names_as_text(tmp_path):
    shown = asbc("info", record(tmp_path, status="1,\x1b[2JTrip,,,0\n2,Open,,,0")).stdout
    assert "2021-03-04T05:06:07.250Z" in shown
    assert r"\x1b[2JTrip" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("encode no.wav o.asbc", "No such file"),
        ("encode r.cfg r.dat", "it is the input"),
        ("encode r.cfg o.csv", "must end in .asbc"),
        ("encode r.cfg o.asbc --rmse 1 --lossless", "one bound"),
        ("decode r.dat r.cfg", "it is the input"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(tmp_path, arguments, cause):
    record(tmp_path)
    run = asbc(*(tmp_path / word if "." in word else word for word in arguments.split()))
    assert (run.returncode, len(run.stderr.splitlines()), cause in run.stderr) == (1, 1, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.cfg", "r.dat"]


def coding_from(*flags):
    command = click.command()(coding_options(lambda coding: coding))
    return (
        CliRunner()
        .invoke(command, flags, standalone_mode=False, catch_exceptions=False)
        .return_value
    )


def test_flags_make_a_coding():
    own = ["--bound", "I N=nmse:-30,floor:2", "--bound", "F=lossless", "--bound", "V=max-error:3"]
    channels = {
        "I N": Accuracy(nmse=-30, floor=2),
        "F": Accuracy(lossless=True),
        "V": Accuracy(max_error=3),
    }
    expected = Coding(nmse=-50, floor=1, latency=0.1, channels=channels)
    assert coding_from("--nmse", "-50", "--floor", "1", "--latency", "0.1", *own) == expected


@pytest.mark.parametrize(
    "text", ["IA", "rmse:1", "IA=rms:1", "IA=rmse", "IA=rmse:-1", "IA=floor:1"]
)
def test_a_wrong_own_bound(text):
    with pytest.raises(SettingsError):
        coding_from("--bound", text)
