import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes.running import ANY_PORT, Command

ROOT = Path(__file__).parents[2]
CONCENTRATOR = ROOT / "concentrator/asbc-concentrator.service"
SENSOR = ROOT / "sensors/asbc-sensor@.service"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
@pytest.mark.parametrize("unit", [CONCENTRATOR, SENSOR], ids=lambda unit: unit.name)
def test_systemd_finds_nothing_wrong(unit, tmp_path):
    copy = tmp_path / unit.name.replace("@", "@feeder-1")
    copy.write_text(unit.read_text().replace("/opt/asbc", sys.prefix))
    ended = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert copy.name not in ended.stderr  # a misspelt setting is only a warning


def arguments(unit, folder):
    line = re.search(r"^ExecStart=/opt/asbc/bin/asbc (.*)", unit.read_text(), re.M)[1]
    return shlex.split(line.replace("/etc/asbc", str(folder)).replace("%i", "simulated-pmu"))


def test_their_commands_stream_and_stop_cleanly(tmp_path):
    settings = f'listen = "{ANY_PORT}"\npublish = "{ANY_PORT}"\nhttp = "off"'
    (tmp_path / "concentrator.toml").write_text(settings)
    with Command(tmp_path, *arguments(CONCENTRATOR, tmp_path)) as concentrator:
        to = concentrator.says(r"sensors at (\S+),")[1]
        with Command(tmp_path, *arguments(SENSOR, ROOT / "configs"), "--to", to) as sensor:
            concentrator.says("pmu-1")
            assert sensor.end(signal.SIGTERM) == 0
        assert concentrator.end(signal.SIGTERM) == 0
    assert (tmp_path / "spool").is_dir()
