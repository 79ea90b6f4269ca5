import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from asbc_stream import AsbcError
from asbc_stream.cli import asbc
from asbc_stream.coding import Accuracy, Coding
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.link.messages import Tune
from asbc_stream.operations.settings import load
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sensor.tuning import tuned

ROOT = Path(__file__).parents[2]
SENSOR = 'name = "a"\n[source]\nkind = "simulator"\n'


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.stem)
def test_every_example_is_valid_also_with_its_commented_settings(path, tmp_path):
    opened = tmp_path / path.name
    opened.write_text(re.sub(r"(?m)^# (\w+ = |\[\w+\]$)", r"\1", path.read_text()))
    result = CliRunner().invoke(asbc, ["check", str(path), str(opened)], catch_exceptions=False)
    role = "concentrator" if "concentrator" in path.name else "sensor"
    assert result.output.count(f"valid settings for a {role}") == 2


def test_flags_override_the_environment_which_overrides_the_file(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text("\ufeff" + SENSOR + "[coding]\nnmse = -40\nfloor = 1\nlatency = 0.5\n")
    environment = {
        "ASBC_NAME": "42",
        "ASBC_MODE": "triggered",
        "ASBC_TO": '["a:1", "b:2"]',
        "ASBC_CODING__RMSE": "30",
        "ASBC_SOURCE__RATE": "9600",
        "ASBC_ARCHIVE": "another command's",
    }
    settings = load(SensorSettings, path, {"mode": "on-demand", "spool": None}, environment)
    assert (settings.name, settings.mode, settings.to) == ("42", "on-demand", ("a:1", "b:2"))
    assert (settings.coding, settings.source.rate) == (Coding(rmse=30, latency=0.5), 9600)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SENSOR + "[coding]\nrsme = 1", "unknown setting coding.rsme; did you mean coding.rmse"),
        ("latency = 1\n" + SENSOR, "did you mean coding.latency"),
        (SENSOR + 'rate = "fast"', "source.rate: Expected `float`"),
        (SENSOR + "[coding]\nrmse = 1\nnmse = -40", "give one bound"),
        (SENSOR + "[coding]\nlatency = 60", "latency must be"),
        (SENSOR + "[triggers]\nsag = 90", "triggers.sag"),
        ("ring_seconds = 1\n" + SENSOR + "[triggers]", "ring_seconds must be"),
        ('mode = "sometimes"\n' + SENSOR, "mode: there is no choice 'sometimes'"),
        ('to = "7700"\n' + SENSOR, "tcp://HOST:PORT"),
        ('name = "a"', "source is missing"),
        ('name = "a"\n[source]', "source.kind is missing"),
        ("name = ", "not valid TOML"),
    ],
)
def test_the_wrong_key_is_named(text, words, tmp_path):
    path = tmp_path / "s.toml"
    path.write_text(text)
    with pytest.raises(AsbcError, match=f"s.toml.*{re.escape(words)}"):
        load(SensorSettings, path, environment={})


def test_a_wrong_variable_is_named():
    with pytest.raises(AsbcError, match="ASBC_MAX_STREAMS: max_streams"):
        load(ConcentratorSettings, environment={"ASBC_MAX_STREAMS": "many"})


def test_tuning_one_channel_leaves_the_rest():
    before = Coding(rmse=1, latency=0.1, channels={"IA": Accuracy(rmse=2), "IB": Accuracy(rmse=2)})
    after = tuned(before, Tune(Coding(channels={"IA": Accuracy(lossless=True)})))
    channels = {"IA": Accuracy(lossless=True), "IB": Accuracy(rmse=2)}
    assert after == Coding(rmse=1, latency=0.1, channels=channels)


@pytest.mark.parametrize("kind", [SensorSettings, ConcentratorSettings])
def test_every_setting_is_documented(kind):
    page = (ROOT / "docs/settings.md").read_text()
    assert not [name for name in kind.__struct_fields__ if not re.search(rf"`\[*{name}\]*`", page)]
