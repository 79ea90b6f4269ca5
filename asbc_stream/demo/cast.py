"""The demo's processes: their settings, starting them, and stopping them."""

import contextlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from asbc_stream.errors import LinkError
from asbc_stream.operations.settings import ENVIRONMENT_PREFIX
from asbc_stream.operations.stopping import Stop

_HOST = "127.0.0.1"
_USUAL_PORTS = (7700, 7701, 7780)
_POLL_SECONDS = 0.05
_STOP_SECONDS = 10.0
_READY = re.compile(
    r"page at (?P<page>\S+).*sensors at (?P<listen>\S+), subscribers at (?P<publish>\S+),", re.S
)

# Each sensor's settings, ending inside [source] so that the common start can be added.
SENSORS = {
    "feeder-1": """
        coding = { rmse = 1.0 }
        triggers = { per_minute = 12 }
        phasors = { performance = "M" }
        quality = { nominal = 230, seconds = 1, latency = 1 }
        [source]
        kind = "simulator"
        seed = 1
        events = [{ kind = "sag", at = 7, every = 12 }, { kind = "fault", at = 13, every = 36 }]
    """,
    "feeder-2": """
        coding = { rmse = 1.0, latency = 0.1 }
        [source]
        kind = "simulator"
        seed = 2
        rate = 7680
        line_frequency = 60
        random_events = ["am", "fm", "chirp", "interharmonic"]
    """,
    "pmu-1": """
        coding = { tve = 0.001, latency = 0.5 }
        [source]
        kind = "simulated-pmu"
        seed = 3
    """,
}


class Addresses(NamedTuple):
    listen: str
    publish: str
    page: str


def write_sensor(folder: Path, name: str, to: str, start_ns: int) -> Path:
    path = folder / f"{name}.toml"
    path.write_text(f'name = "{name}"\nto = "{to}"\n{SENSORS[name]}\nstart_ns = {start_ns}\n')
    return path


class Process:
    """One `asbc` command, with its output in a file."""

    def __init__(self, title: str, folder: Path, *arguments: str) -> None:
        self._title, self._log = title, folder / f"{title}.log"
        environment = {k: v for k, v in os.environ.items() if not k.startswith(ENVIRONMENT_PREFIX)}
        with self._log.open("wb") as log:
            self.child = subprocess.Popen(
                [sys.executable, "-m", "asbc_stream", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
            )

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def failure(self) -> LinkError:
        """Its last words, once it has ended."""
        lines = self.output.splitlines()
        return LinkError(f"{self._title} ended: {lines[-1] if lines else self.child.returncode}")


@contextlib.contextmanager
def running() -> Iterator[list[Process]]:
    """A list to add processes to. They are stopped together at the end."""
    processes: list[Process] = []
    try:
        yield processes
    finally:
        for process in processes:
            process.child.terminate()
        for process in processes:
            try:
                process.child.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.child.kill()
                process.child.wait()


def start_concentrator(folder: Path, processes: list[Process], stop: Stop) -> Addresses | None:
    """On the usual ports, or else on free ones. None if stopped first.

    Only its own word says which it got: another program may take a port between a look and a bind.
    """
    for ports in (_USUAL_PORTS, (0, 0, 0)):
        listen, publish, http = (f"{_HOST}:{port}" for port in ports)
        flags = ["--listen", listen, "--publish", publish, "--http", http]
        flags += ["--archive", str(folder / "archive")]
        processes[:] = [process := Process("the concentrator", folder, "concentrator", *flags)]
        while process.child.poll() is None:
            if stop.requested:
                return None
            if ready := _READY.search(process.output):
                return Addresses(**ready.groupdict())
            time.sleep(_POLL_SECONDS)
    raise process.failure()
