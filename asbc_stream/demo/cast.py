"""The demo's processes: their settings, starting them, and stopping them."""

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from asbc_stream.errors import LinkError
from asbc_stream.settings import ENVIRONMENT_PREFIX

HOST = "127.0.0.1"
_STOP_SECONDS = 10.0

# Each sensor's settings, ending inside [source] so that the common start can be added.
SENSORS = {
    "feeder-1": """
        coding = { rmse = 1.0 }
        triggers = { per_minute = 12 }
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


def free_ports(*preferred: int) -> list[int]:
    """Each preferred port, or a free one in its place if it is taken."""
    with contextlib.ExitStack() as held:
        ports = []
        for port in preferred:
            probe = held.enter_context(socket.socket())
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((HOST, port))
            except OSError:
                probe.bind((HOST, 0))
            ports.append(probe.getsockname()[1])
        return ports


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

    def check(self) -> None:
        """Raise with its last words if it has ended."""
        if self.child.poll() is not None:
            lines = self._log.read_text(errors="replace").splitlines()
            raise LinkError(f"{self._title} ended: {lines[-1] if lines else self.child.returncode}")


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
