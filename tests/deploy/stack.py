"""The services of a compose file as local processes, each with a folder for its file system.

Commands, variables, mounts and files come from the compose file and the Dockerfiles. Only paths
and addresses are changed: paths move under the service's folder, and ports to free loopback ones.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from tests.processes.running import PATIENCE

ROOT = Path(__file__).parents[2]
KERNELS = os.environ.get("NUMBA_CACHE_DIR") or str(ROOT / "asbc_stream/codec/__pycache__")


@dataclass
class Image:
    """What the last stage of a Dockerfile says."""

    last: dict = field(default_factory=dict)  # each instruction's text
    environment: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)  # in the image: in the source tree
    owned: list = field(default_factory=list)  # the folders that its user may write

    @classmethod
    def read(cls, dockerfile):
        image = cls()
        stage = dockerfile.read_text().replace("\\\n", " ").rpartition("\nFROM ")[2]
        for instruction, text in re.findall(r"^([A-Z]+) (.*)", stage, re.M):
            image.last[instruction] = text
            if instruction == "ENV":
                image.environment |= dict(pair.split("=", 1) for pair in text.split())
            elif instruction == "COPY" and "--from" not in text:
                *_, source, target = text.split()
                image.files[target] = source
            elif found := re.search(r"install -d -o asbc [^/]*([^&]*)", text):
                image.owned += found[1].split()
        return image

    def command(self, instruction):
        return json.loads(re.search(r"\[.*", self.last[instruction])[0])


class Service:
    def __init__(self, stack, name):
        self.spec = spec = stack.compose["services"][name]
        self._stack, self._root = stack, stack.folder / name
        self.image = image = Image.read(ROOT / spec["build"]["dockerfile"])
        self._ports = {}  # on the container's own loopback
        self.folder = self._path(image.last["WORKDIR"])
        self._log = stack.folder / f"{name}.log"
        variables = image.environment | spec.get("environment", {})
        self._environment = stack.environment | {k: self._moved(v) for k, v in variables.items()}
        self._mount(image.files | {v.split(":")[1]: v.split(":")[0] for v in spec["volumes"]})

    def start(self):
        # As in Docker, a service's own entry point also puts the image's command aside.
        command = self.spec.get("entrypoint") or self.image.command("ENTRYPOINT")
        if "command" in self.spec:
            command = command + shlex.split(self.spec["command"])
        elif "entrypoint" not in self.spec:
            command = command + self.image.command("CMD")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, cwd=self.folder, env=self._environment, stdout=log, stderr=log
            )

    @property
    def output(self):
        return self._log.read_text()

    def run(self, *command):
        """As `docker compose exec` would."""
        options = {"capture_output": True, "text": True, "timeout": PATIENCE}
        return subprocess.run(command, cwd=self.folder, env=self._environment, **options)

    def health(self):
        return self.run(*self.image.command("HEALTHCHECK"))

    def _path(self, inside):
        return self._root / inside.lstrip("/")

    def _mount(self, mounts):
        for target, source in sorted(mounts.items()):
            path = self._path(target)
            path.parent.mkdir(parents=True, exist_ok=True)
            if source in self._stack.compose["volumes"]:
                assert target in self.image.owned, f"a volume at {target} would belong to root"
                volume = self._stack.folder / "volumes" / source
                volume.mkdir(parents=True, exist_ok=True)
                path.symlink_to(volume)
            else:
                path.write_text(self._moved((ROOT / source).read_text()))

    def _moved(self, text):
        text = text.replace("$PATH", os.environ["PATH"])
        text = text.replace("/opt/asbc", str(self._stack.prefix))
        text = re.sub(r"(?<![\w/])/(etc|var/lib)/asbc", lambda m: str(self._path(m[0])), text)

        def address(match):
            ports = self._ports if match[1] == "127.0.0.1" else self._stack.ports
            if match[2] not in ports:
                ports[match[2]] = self._stack.free_port()
            return f"127.0.0.1:{ports[match[2]]}"

        return re.sub(r"(0\.0\.0\.0|127\.0\.0\.1|concentrator):(\d+)", address, text)


class Stack:
    def __init__(self, compose_file, folder):
        self.compose, self.folder = yaml.safe_load(compose_file.read_text()), folder
        self.prefix = install_image_scripts(folder / "opt")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("ASBC_")}
        self.environment["NUMBA_CACHE_DIR"] = KERNELS  # in place of the image's
        self.ports = {}  # the concentrator's
        with ExitStack() as self._probes:
            self.services = {name: Service(self, name) for name in self.compose["services"]}
        self._started = []

    def free_port(self):
        """Held until all are chosen, so that none is chosen twice."""
        probe = self._probes.enter_context(socket.socket())
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]

    def up(self):
        for service in sorted(self.services.values(), key=lambda s: "depends_on" in s.spec):
            for name, wait in service.spec.get("depends_on", {}).items():
                assert wait == {"condition": "service_completed_successfully"}
                assert self.services[name].process.wait(PATIENCE) == 0, self.services[name].output
            service.start()
            self._started.append(service)

    def stop(self):
        """Stop all at once, as compose does. Gives every service's exit status."""
        for service in self._started:
            service.process.terminate()
        statuses = []
        while self._started:
            process = self._started.pop().process
            try:
                statuses.append(process.wait(PATIENCE))
            except subprocess.TimeoutExpired:
                process.kill()
                statuses.append(process.wait())
        return statuses


def install_image_scripts(prefix):
    """An image's /opt/asbc, with this environment for its own and no kernels."""
    shutil.copytree(ROOT / "containers/bin", prefix / "bin")
    (prefix / "venv").symlink_to(sys.prefix)
    return prefix
