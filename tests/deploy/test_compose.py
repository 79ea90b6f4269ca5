import json
import shutil
import subprocess
import urllib.error
import urllib.request

import pytest
import yaml

from asbc_stream import Archive, subscribe_blocking
from tests.deploy.stack import ROOT, Image, Stack
from tests.processes.running import take, until

FILES = [*ROOT.glob("docker-compose*.yml"), *ROOT.glob("concentrator/docker-compose*.yml")]
STREAMS = {"feeder": "feeder-1", "pmu": "pmu-1", "replay": "replay-1"}


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose")
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_compose_accepts_the_file_and_its_host_ports_are_on_loopback(file):
    ended = subprocess.run(["docker-compose", "-f", file, "config"], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    services = yaml.safe_load(file.read_text())["services"].values()
    ports = [port for service in services for port in service.get("ports", ())]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)


@pytest.mark.parametrize("folder", ["sensors", "concentrator"])
def test_an_image_is_not_root_and_its_sources_reach_the_builder(folder):
    image = Image.read(ROOT / folder / "Dockerfile")
    assert image.last["USER"] == "10001:10001"
    assert image.last["WORKDIR"] in image.owned
    kept = (ROOT / ".dockerignore").read_text().splitlines()
    for source in ("asbc_stream", "containers", "pyproject.toml", *image.files.values()):
        assert f"!{source}" in kept


@pytest.fixture
def stack(tmp_path):
    stack = Stack(ROOT / "docker-compose.yml", tmp_path)
    yield stack
    stack.stop()


def wait_until_healthy(service):
    until(lambda: service.process.poll() is not None or service.health().returncode == 0)
    assert service.process.poll() is None, service.output


def test_every_service_runs_as_written_and_keeps_its_keys_for_the_next_start(stack):
    concentrator, volumes = stack.services["concentrator"], stack.folder / "volumes"
    assert "no answer" in concentrator.health().stderr
    stack.up()
    for name in ("concentrator", *STREAMS):
        wait_until_healthy(stack.services[name])

    published = {port.rpartition(":")[2] for port in concentrator.spec["ports"]}
    assert published == stack.ports.keys()
    publish, key = f"tcp://127.0.0.1:{stack.ports['7701']}", volumes / "keys/operator.key"
    for stream in STREAMS.values():
        with subscribe_blocking(publish, stream, key=key) as subscription:
            assert take(subscription, 1)

    token = stack.services["prepare"].output.rpartition("#token=")[2].strip()
    url = f"http://127.0.0.1:{stack.ports['7780']}/api/status"
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with pytest.raises(urllib.error.HTTPError, match="401"):
        fetch(url)
    with fetch(urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})) as answer:
        assert {stream["name"] for stream in json.load(answer)["streams"]} == {*STREAMS.values()}
    assert "replay-1" in concentrator.run("asbc", "status").stdout

    assert set(stack.stop()) == {0}
    archive = Archive(volumes / "archive")
    assert {stream.name for stream in archive.streams()} == {*STREAMS.values()}
    secrets = {
        path: path.read_bytes() for path in [*volumes.glob("*/*.key"), volumes / "keys/token"]
    }
    assert len(set(secrets.values())) == 6
    assert all(path.stat().st_mode & 0o777 == 0o600 for path in secrets)

    stack.up()
    for name in STREAMS:
        wait_until_healthy(stack.services[name])
    assert {path: path.read_bytes() for path in secrets} == secrets

    concentrator.process.terminate()
    until(lambda: "not connected" in stack.services["pmu"].health().stderr)
