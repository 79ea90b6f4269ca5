"""What needs no engine. `make test-containers` runs the files."""

import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
each_file = pytest.mark.parametrize("file", ["docker-compose.yml", "docker-compose.cluster.yml"])


@each_file
def test_host_ports_are_on_loopback(file):
    services = yaml.safe_load((ROOT / file).read_text())["services"].values()
    ports = [port for service in services for port in service.get("ports", ())]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)


@each_file
@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose")
def test_each_image_is_built_once_by_the_first_service_to_need_it(file):
    command = ["docker-compose", "--file", ROOT / file, "config", "--services"]
    services = yaml.safe_load((ROOT / file).read_text())["services"]
    if not subprocess.check_output([command[0], "version", "--short"]).startswith(b"1."):
        pytest.skip("later versions build every image first")
    ordered = [services[name] for name in subprocess.check_output(command, text=True).split()]
    for image in ("asbc-sensor", "asbc-concentrator"):
        first, *others = (each for each in ordered if each["image"].startswith(image))
        assert "build" in first
        assert not any("build" in each for each in others)
