from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import AsbcWarning, Block, Channel, FileError, SettingsError
from asbc_stream.cli.compare import command
from asbc_stream.coding import Accuracy, Coding
from asbc_stream.evaluation import excerpt
from asbc_stream.evaluation.comparison import compare, report
from asbc_stream.evaluation.excerpt import find_excerpt, worst_event
from asbc_stream.evaluation.plots import plot_comparison
from asbc_stream.sources import Event, SimulatedPmuSettings, SimulatorSettings
from asbc_stream.sources.simulator import SimulatedPmu, Simulator


def feeder(seconds, *events, **settings):
    return Simulator(SimulatorSettings(rate=800, seconds=seconds, events=events, **settings))


@pytest.mark.parametrize("at", [0.3, 31.0, 47.5, 99.5])
def test_the_excerpt_holds_the_worst_event_wherever_it_is(monkeypatch, at):
    monkeypatch.setattr(excerpt, "WAVEFORM_VALUES", 6 * 4000)
    source = feeder(100, Event("sag", 15, size=0.1), Event("fault", at))
    block = find_excerpt(source.blocks()).block
    assert len(block) == 4000
    assert np.array_equal(block.samples, source.original_of(block).samples)
    assert block.times_ns()[worst_event(block, 3)[0]] / 1e9 == pytest.approx(at + 0.05, abs=0.09)


def test_a_channel_of_noise_does_not_outscore_a_small_event_on_another():
    x = np.random.default_rng(0).standard_normal((3000, 2)) * [0.01, 1] + [100, 0]
    x[2700:, 0] += 1
    runs = [Block(x[:2400], 0, 30, line_frequency=0), Block(x[2400:], 100 * 10**9, 30)]
    assert len(find_excerpt(runs).block) == 600


def test_an_endless_recording_is_searched_only_so_far(monkeypatch):
    monkeypatch.setattr(excerpt, "SEARCH_VALUES", 6 * 8000)
    found = find_excerpt(feeder(None).blocks())
    assert not found.searched_all
    assert found.searched_seconds == pytest.approx(10, abs=3)


def test_an_excerpt_never_spans_a_gap():
    source = feeder(None, Event("fault", 6))
    block = find_excerpt([source.block(0, 2000), source.block(4000, 1600)]).block
    assert (block.start_ns, len(block)) == (5_000_000_000, 1600)


@pytest.mark.parametrize(
    "blocks",
    [
        [],
        [Block(np.ones((5, 1)), 0, 800)],
        [Block(np.ones((500, 1)), 0, 800, (Channel("trip", kind="status"),))],
    ],
)
def test_a_recording_with_nothing_to_code_is_refused(blocks):
    with pytest.raises(FileError, match="nothing to compare"):
        find_excerpt(blocks)


def test_the_command_prints_a_table_and_advice_and_draws_a_picture(tmp_path):
    samples = feeder(None, Event("fault", 1), noise=0.01).block(0, 2400).samples[:, :1]
    np.save(tmp_path / "feeder.npy", samples)
    flags = ["--rate", "800", "--rmse", "0.5", "--out", str(tmp_path / "out.png")]
    result = CliRunner().invoke(command, [str(tmp_path / "feeder.npy"), *flags])
    assert result.exception is None
    for text in ("a 50 Hz waveform", "published ASBC", "SZ3", "FLAC", "--rmse 3 ", "noise"):
        assert text in result.output
    assert "rmse 0.5 lies below the channel's noise" in result.output
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_pmu_data_with_holes_a_dead_channel_and_odd_names(tmp_path):
    x = SimulatedPmu(SimulatedPmuSettings(rate=30)).block(0, 300).samples[:, [0, 1, 7, 8, 8]]
    x[20, 1], x[:, 3], x[:, 4] = np.nan, 0, (np.arange(300) * 7.3 + 180) % 360 - 180
    channels = (
        Channel("STAT", kind="status"),
        Channel("$\\bad{$\x1b[2J", "$\\V$", "phasor"),
        Channel("F", "Hz", "frequency"),
        Channel("dead"),
        Channel("angle", "deg", "angle"),
    )
    found = find_excerpt([Block(x, 0, 30, channels, 0)])
    with pytest.warns(AsbcWarning, match="'dead' is left out"):
        comparison = compare(found, Coding())
    assert [len(channel.sweep.x) for channel in comparison.channels] == [279, 300, 300]
    text = "\n".join(report(comparison))
    assert "--tve 0.001" in text and "EC-SDT" in text and "\x1b" not in text
    plot_comparison(comparison, "$\\title$", tmp_path / "out.svg")
    assert "<svg" in (tmp_path / "out.svg").read_text()


def test_a_bound_for_no_such_channel_is_refused():
    found = find_excerpt([replace(feeder(None).block(0, 800), line_frequency=50)])
    with pytest.raises(SettingsError, match="'VX'"):
        compare(found, Coding(channels={"VX": Accuracy(rmse=1)}))


def test_an_excerpt_at_a_low_rate_is_limited_in_cycles():
    wave = np.sin(np.arange(100_000) * np.pi / 4)[:, None]
    assert len(find_excerpt([Block(wave, 0, 400)], 50).block) == 6000 * 8
