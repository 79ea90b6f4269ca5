"""A real concentrator with keys and an archive, and what it cost and kept."""

import os
import resource
import signal
import time
from collections import Counter
from pathlib import Path

import msgspec

from asbc_stream import Archive
from asbc_stream.link.records import Lane
from asbc_stream.link.security.keys import Grant, Keyring, create_key
from tests.processes.running import ANY_PORT, Command

READER = "reader"


def issue_keys(folder, names):
    """A key for each sensor and one for READER, by name, all allowed in `folder`/keys."""
    public = Keyring.create(folder / "keys").key.public
    keys = {name: create_key(folder / f"{name}.key", public) for name in [*names, READER]}
    grants = {keys[name].public: Grant("sensor", name, (name,)) for name in names}
    grants[keys[READER].public] = Grant("subscriber", READER)
    # In one write: `Keyring.allow` would rewrite the list for each.
    (folder / "keys/allowed.json").write_bytes(msgspec.json.encode({"version": 1, "keys": grants}))
    return keys


class Hub(Command):
    """`asbc concentrator`, once it is ready."""

    def __init__(self, folder, *flags, listen=ANY_PORT, **popen):
        ports = ("--listen", listen, "--publish", ANY_PORT)
        super().__init__(folder, "concentrator", *ports, *flags, **popen)

    def __enter__(self):
        self.listen, self.publish = self.says(r"sensors at (\S+), subscribers at (\S+),").groups()
        return self


class Meter:
    """What a process has used since this was made."""

    def __init__(self, pid):
        self._folder = Path(f"/proc/{pid}")
        self._began, self._before = time.monotonic(), self._cpu_seconds()

    @property
    def share(self):
        """Of a core, over all its threads."""
        return (self._cpu_seconds() - self._before) / (time.monotonic() - self._began)

    @property
    def megabytes(self):
        return int((self._folder / "statm").read_text().split()[1]) * resource.getpagesize() / 1e6

    @property
    def peak_megabytes(self):
        return int((self._folder / "status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    def __str__(self):
        return f"{self.share:.1%} of a core, {self.megabytes:.0f} MB"

    def _cpu_seconds(self):
        fields = (self._folder / "stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def audit(hub, directory, players):
    """Stop the concentrator. Returns a line for each stream that its archive has wrong."""
    assert hub.end(signal.SIGTERM) == 0, hub.output
    archive, wrong = Archive(directory), []
    for player in players:
        records = list(archive._records(player.name))
        stored = Counter((record.lane, record.number) for record in records)
        # Not the concentrator's own notices, which have no length.
        events = sum(event.end_ns > event.start_ns for event in archive.events(player.name))
        stored.update((Lane.EVENTS, number) for number in range(events))
        made = Counter((lane, n) for lane, count in player.made.items() for n in range(count))
        size = sum(len(record.data) for record in records)
        if (made, player.frame_bytes) != (stored, size):
            wrong.append(
                f"{player.name}: {(made - stored).total()} records missing, "
                f"{(stored - made).total()} too many, {size - player.frame_bytes:+} bytes"
            )
    return wrong


def _ticks():
    """Those that the host of a virtual machine has taken from it, and all."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[7], sum(ticks)


_TICKS_AT_START = _ticks()


def machine():
    stolen, total = (now - then for now, then in zip(_ticks(), _TICKS_AT_START, strict=True))
    load = f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores"
    return f"{load}, {stolen / total:.0%} of their time stolen by the host"
