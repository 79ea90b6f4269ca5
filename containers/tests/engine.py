"""Docker and Compose, by their commands. Everything is reached by project name or container id."""

import json
import os
import pickle
import subprocess
import time
from functools import cache
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
PATIENCE = 180  # seconds; only a failing test waits this long
READ_STORED = """
import os, pickle, sys
from asbc_stream import Archive, ClusterArchive
nats = os.environ.get("ASBC_NATS")
stored = ClusterArchive(nats.split(",")) if nats else Archive("archive")
blocks = {name: list(stored.read(name, exact=False)) for name in sys.argv[1:]}
pickle.dump(blocks, sys.stdout.buffer)
"""


def run(*command, **options):
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, **options)
    assert ended.returncode == 0, f"{command}: {(ended.stdout + ended.stderr).decode()[-4000:]}"
    return ended.stdout


def docker(*arguments, **options):
    return run("docker", *arguments, **options).decode().strip()


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(1)
    return result


@cache
def _compose_command():
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True)
    return ["docker-compose"] if plugin.returncode else ["docker", "compose"]


class Project:
    def __init__(self, file, name, variables):
        self.name = name
        self.services = yaml.safe_load((ROOT / file).read_text())["services"]
        self._command = [*_compose_command(), "--file", file, "--project-name", name]
        self._environment = os.environ | variables | {"ANY_PORT": "0"}

    def compose(self, *arguments):
        return run(*self._command, *arguments, env=self._environment).decode()

    def up(self):
        self.compose("up", "--detach", "--no-build")
        self.wait_until_healthy()

    def wait_until_healthy(self):
        for service, about in self.services.items():
            if "restart" in about and about["image"].startswith("asbc-"):
                eventually(lambda service=service: self.health(service) == "healthy")

    def id(self, service):
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{k}={v}" for k, v in labels.items()]
        [container] = docker("ps", "--all", "--quiet", *filters).split()
        return container

    def inspect(self, service):
        return json.loads(docker("inspect", self.id(service)))[0]

    def health(self, service):
        about = self.inspect(service)
        assert about["RestartCount"] == 0, f"{service} stopped by itself"
        return about["State"]["Health"]["Status"]

    def address(self, service, port):
        [binding] = self.inspect(service)["NetworkSettings"]["Ports"][f"{port}/tcp"]
        assert binding["HostIp"] == "127.0.0.1"
        return f"127.0.0.1:{binding['HostPort']}"

    def exec(self, service, *command):
        return run("docker", "exec", self.id(service), *command)

    def copy(self, service, file, folder):
        docker("cp", f"{self.id(service)}:/var/lib/asbc/{file}", folder)
        return folder / Path(file).name

    def stored(self, service, names):
        """Each stream's blocks, from the archive or the cluster."""
        return pickle.loads(self.exec(service, "python", "-c", READ_STORED, *names))

    def disconnect(self, service):
        docker("network", "disconnect", f"{self.name}_default", self.id(service))

    def connect(self, service):
        docker("network", "connect", "--alias", service, f"{self.name}_default", self.id(service))
