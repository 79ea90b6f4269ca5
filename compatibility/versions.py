"""Running one version of the product: today's tree, or a release taken from the history."""

import os
import pickle
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PATIENCE_SECONDS = 240
_COMPILE_SECONDS = 900


class Process:
    """A child whose output goes to files. As a context manager, it is stopped at the end."""

    def __init__(self, version, arguments, folder):
        self.label = f"{version.name}: {' '.join(map(str, arguments))}"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("ASBC_")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # dozens of children import the same code
        environment |= {"PYTHONPATH": str(version.tree), "EXPECTED_TREE": str(version.tree)}
        logs = Path(tempfile.mkdtemp(prefix=f"{version.name}-", dir=folder))
        self._out, self._err = logs / "stdout", logs / "stderr"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self._child = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._child.terminate()
        try:
            self._child.wait(20)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        print(self._account())  # shown if the test fails

    def finish(self, seconds=PATIENCE_SECONDS):
        """Wait for it to end well."""
        with self:
            self._child.wait(seconds)
        assert self._child.returncode == 0, self._account()
        return self

    def stop(self):
        self._child.terminate()
        return self.finish()

    def until(self, condition, what):
        """Wait for a condition, for as long as this process lives."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (result := condition()):
            waiting = self._child.poll() is None and time.monotonic() < deadline
            assert waiting, f"waited in vain for {what}\n{self._account()}"
            time.sleep(0.1)
        return result

    def text(self):
        return self._out.read_text()

    def reports(self, topic):
        """What a program has reported so far under a topic."""
        found = []
        with self._out.open("rb") as file, suppress(EOFError, pickle.UnpicklingError):
            while True:
                found.append(pickle.load(file))
        return [value for name, value in found if name == topic]

    def _account(self):
        return f"{self.label} (exit status {self._child.poll()})\n{self._err.read_text()}"


@dataclass(frozen=True)
class Version:
    name: str
    tree: Path

    def python(self, folder, *arguments):
        return Process(self, arguments, folder)

    def asbc(self, folder, *arguments):
        return self.python(folder, "-m", "asbc_stream", *arguments)

    def program(self, folder, function, /, **arguments):
        """Start a function of `programs.py`. The arguments must be literals."""
        return self.python(
            folder, Path(__file__).with_name("programs.py"), function, repr(arguments)
        )

    def prepare(self, folder):
        """Compile its kernels if need be, and prove that its children import its own tree."""
        self.program(folder, "warm_up").finish(_COMPILE_SECONDS)
        return self


def in_each(versions, folder, function, /, **arguments):
    """Run one program under several versions, side by side, to its end."""
    with ExitStack() as running:
        started = [
            running.enter_context(version.program(folder, function, **arguments))
            for version in versions.values()
        ]
        return [process.finish() for process in started]


def checked_out(release):
    """The release's tree is kept between runs, and its compiled kernels inside it."""
    tree = ROOT / "build" / "releases" / release.commit
    if not tree.is_dir():
        archive = subprocess.run(["git", "archive", release.commit], cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.exit(
                f"release {release.name} is commit {release.commit[:7]}, which this clone's "
                "history lacks; if the clone is shallow, run `git fetch --unshallow` "
                f"(git said: {archive.stderr.decode().strip()})",
                returncode=1,
            )
        tree.parent.mkdir(parents=True, exist_ok=True)
        partial = Path(tempfile.mkdtemp(prefix="partial-", dir=tree.parent))
        subprocess.run(["tar", "-x", "-C", partial], input=archive.stdout, check=True)
        partial.rename(tree)
    return Version(release.name, tree)


def free_addresses(count):
    """Different loopback addresses, as HOST:PORT, that nothing is using."""
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]
    for each in sockets:
        each.close()
    return addresses
