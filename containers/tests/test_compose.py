import json
import time
import urllib.error
import urllib.request

import pytest

from asbc_stream import subscribe_blocking
from containers.tests.engine import PATIENCE, docker, eventually
from containers.tests.originals import assert_unbroken, assert_within_bounds, looped, simulated

OUTAGE_SECONDS = 8
SIMULATED = {"feeder-1": "simulated-feeder.toml", "pmu-1": "simulated-pmu.toml"}


@pytest.fixture
def originals():
    return {name: simulated(config) for name, config in SIMULATED.items()}


def live_blocks(project, service, name, key):
    endpoint = f"tcp://{project.address(service, 7701)}"
    with subscribe_blocking(endpoint, name, key=key) as subscription:
        blocks = [subscription.receive(PATIENCE) for _ in range(2)]
    assert None not in blocks
    return blocks


def check_every_sample(project, service, originals, key):
    """Live and stored samples are within their bounds, and none is missing up to now."""
    now_ns = time.time_ns()
    live = {name: live_blocks(project, service, name, key) for name in originals}

    def caught_up():
        stored = project.stored(service, originals)
        whole = (b[-1].end_ns > now_ns and not any(x.gaps for x in b) for b in stored.values())
        return all(whole) and stored

    stored = eventually(caught_up)
    for name, blocks in stored.items():
        assert_unbroken(blocks)
        assert_within_bounds(blocks + live[name], originals[name], blocks[0].start_ns)
    return stored


def check_page(project, service, names):
    token = docker("logs", project.id("prepare")).rpartition("#token=")[2]
    url = f"http://{project.address(service, 7780)}/api/status"
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with pytest.raises(urllib.error.HTTPError, match="401"):
        fetch(url)
    with fetch(urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})) as answer:
        assert {stream["name"] for stream in json.load(answer)["streams"]} >= {*names}
    assert b"feeder-1" in project.exec(service, "asbc", "status")


def check_down_and_up(project, service, stored, key):
    def secrets():
        keys = [project.exec(sensor, "cat", "sensor.key") for sensor in ("feeder", "pmu")]
        return [*keys, project.exec(service, "cat", "keys/token", "keys/operator.key")]

    before = secrets()
    project.compose("stop")
    assert {project.inspect(each)["State"]["ExitCode"] for each in project.services} == {0}
    project.compose("down")
    project.up()
    assert secrets() == before
    assert live_blocks(project, service, "feeder-1", key)
    for name, blocks in project.stored(service, stored).items():
        old, new = (b"".join(b.samples.tobytes() for b in each) for each in (stored[name], blocks))
        assert new.startswith(old)
        assert len(new) > len(old)


@pytest.mark.parametrize("project", ["docker-compose.yml"], indirect=True)
def test_one_concentrator_loses_nothing_to_a_cut_a_kill_or_a_restart(project, originals, tmp_path):
    key = project.copy("concentrator", "keys/operator.key", tmp_path)
    project.copy("replay", "fault.dat", tmp_path)
    originals["replay-1"] = looped(project.copy("replay", "fault.cfg", tmp_path))
    check_page(project, "concentrator", originals)

    project.disconnect("feeder")
    time.sleep(OUTAGE_SECONDS)
    docker("kill", project.id("concentrator"))
    eventually(lambda: project.exec("pmu", "sh", "-c", "check-health || echo unhealthy"))
    project.connect("feeder")
    time.sleep(OUTAGE_SECONDS)
    docker("start", project.id("concentrator"))
    project.wait_until_healthy()

    stored = check_every_sample(project, "concentrator", originals, key)
    check_down_and_up(project, "concentrator", stored, key)


@pytest.mark.parametrize("project", ["docker-compose.cluster.yml"], indirect=True)
def test_a_cluster_loses_nothing_to_a_cut_or_a_dead_node(project, originals, tmp_path):
    key = project.copy("concentrator-3", "keys/operator.key", tmp_path)
    check_page(project, "concentrator-3", originals)

    project.disconnect("pmu")
    docker("kill", project.id("nats-1"), project.id("concentrator-1"))  # the feeder's
    time.sleep(OUTAGE_SECONDS)
    project.connect("pmu")

    stored = check_every_sample(project, "concentrator-3", originals, key)
    docker("start", project.id("nats-1"), project.id("concentrator-1"))
    project.wait_until_healthy()
    check_down_and_up(project, "concentrator-1", stored, key)
