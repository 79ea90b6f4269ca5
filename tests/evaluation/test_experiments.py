import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import FileError
from asbc_stream.evaluation import claims, experiments, methods, tables
from asbc_stream.evaluation.__main__ import main
from asbc_stream.evaluation.curves import Point, Scores
from asbc_stream.evaluation.methods import DWT, FFT, OURS, Sweep


def test_the_command_runs_every_simulated_experiment(monkeypatch, tmp_path):
    small = {"EVENT_RATE_HZ": 1350, "EVENT_SECONDS": 4, "SEEDS": 2, "PMU_RATE_HZ": 120}
    for name, value in {**small, "PHASOR_SECONDS": 2, "MODULATIONS_HZ": (1.1, 5.0)}.items():
        monkeypatch.setattr(experiments, name, value)
    monkeypatch.setattr(methods, "OCTAVES", 8)
    monkeypatch.delenv("ASBC_CORPUS", raising=False)
    result = CliRunner().invoke(main, ["--docs", str(tmp_path)], catch_exceptions=False)
    assert "| Chirp: ASBC is 15 dB better than FFT at 180:1 |" in result.output
    assert f"| {experiments.SIMULATED_FREQUENCY} |" in result.output
    assert {path.name for path in (tmp_path / "images").iterdir()} == {
        "compare.png",
        "paper-events.png",
        "paper-phasor.png",
    }


def test_the_recorded_experiments_find_their_signals(corpus):
    plain, disturbed, frequency = (e.sweeps[0].x for e in experiments.recorded(corpus))
    assert 0 < np.mean(plain != disturbed) < 0.2
    assert len(frequency) > 5000
    assert np.ptp(frequency) < 1


def test_a_loss_to_a_baseline_is_reported_with_its_place_and_size():
    def scores(*points):
        return [Scores([[Point(ratio, ratio, {"error": error}) for ratio, error in points]])]

    sweep = Sweep(None, (10, 100, 1000), 16, "rmse")
    experiment = experiments.Experiment("made up", [sweep], ("error",), (OURS, FFT, DWT))
    result = experiments.Result(
        experiment,
        {
            OURS: scores((10, 0.01), (100, 0.02)),
            FFT: scores((10, 0.001), (100, 0.5)),
            DWT: scores((10, 0.1), (1000, 1)),
        },
    )
    assert claims.standing(result) == (
        "made up",
        "FFT at 10:1, by 20.0 dB; only baselines reach 1000:1",
    )


def test_a_table_is_refreshed_in_its_place_alone(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- one -->\nold\n<!-- end -->\n<!-- two -->\nkept\n<!-- end -->\n")
    tables.refresh(page, "one", "new \\1")
    assert page.read_text().split("\n")[2::3] == ["new \\1", "kept"]
    with pytest.raises(FileError, match="three"):
        tables.refresh(page, "three", "")
