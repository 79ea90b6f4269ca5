"""What a sensor spooled, written down by a witness inside its process.

    python -m benchmarks.faults.ledger NAME sensor --config FILE

is `asbc sensor`, with a line added to NAME.ledger each time the spool has taken a record. Its
source ends when standard input does. Its wall clock is wrong by the nanoseconds in NAME.clock,
which is all that the witness does to a concentrator.
"""

import os
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asbc_stream import Block
from asbc_stream.link.records import Record
from asbc_stream.sources import Source
from benchmarks.faults.plan import MEMBERS

COUNTED_RATE = 1000
_CRYSTAL = 1 + 80e-6
_LOOK_SECONDS = 0.1


class Line(NamedTuple):
    session: int
    lane: int
    number: int
    start_ns: int
    end_ns: int
    checksum: int
    process: int
    clock_ns: int  # see _Daq.read_ns


def read_ledger(path: Path) -> list[Line]:
    """Its whole lines: a kill may have cut one short."""
    rows = (text.split() for text in path.read_text().splitlines() if text.endswith(" ;"))
    return [Line(*map(int, row[:-1])) for row in rows]


class _Daq(Source):
    """A free-running DAQ. Each sample holds its process's id and its own serial number."""

    counted = True
    read_ns = 0  # the host's clock when its newest sample was taken

    def __iter__(self) -> Iterator[Block | None]:
        began, began_ns, count = time.monotonic(), time.time_ns(), 0
        while not self._stopped.wait(self.tick):
            serials = np.arange(count, int((time.monotonic() - began) * COUNTED_RATE * _CRYSTAL))
            _Daq.read_ns = time.time_ns()
            samples = np.column_stack([np.full_like(serials, os.getpid()), serials])
            start_ns = began_ns + count * 10**9 // COUNTED_RATE
            yield Block(samples, start_ns, COUNTED_RATE, line_frequency=0, time_quality="host")
            count += len(serials)


def _set_clock(path: Path, running: threading.Event) -> None:
    """A simulator finds its place in the signal by the true clock, so not before it is running."""
    true_ns, error_ns = time.time_ns, 0

    def follow() -> None:
        nonlocal error_ns
        while running.wait():
            error_ns = int(path.read_text()) if path.exists() else 0
            time.sleep(_LOOK_SECONDS)

    time.time_ns = lambda: true_ns() + error_ns
    time.time = lambda: time.time_ns() / 1e9
    threading.Thread(target=follow, daemon=True).start()


def _witness(name: str) -> None:
    running = threading.Event()
    _set_clock(Path(f"{name}.clock"), running)
    member = next((member for member in MEMBERS if member.name == name), None)
    if member is None or member.counted:
        running.set()
    if member is None:
        return

    from asbc_stream.sensor import process
    from asbc_stream.sensor.spool import Spool

    ledger = os.open(f"{name}.ledger", os.O_WRONLY | os.O_APPEND)
    append, open_source = Spool.append, process.open_source

    def append_and_note(spool: Spool, r: Record) -> None:
        append(spool, r)
        place = r.session, int(r.lane), r.number, r.start_ns, r.end_ns
        line = Line(*place, zlib.crc32(r.data), os.getpid(), _Daq.read_ns)
        running.set()
        os.write(ledger, f"\n{' '.join(map(str, line))} ;".encode())

    def open_until_input_ends(*arguments: Any) -> Source:
        source = _Daq(0.02) if member.counted else open_source(*arguments)
        threading.Thread(target=lambda: (os.read(0, 1), source.stop()), daemon=True).start()
        return source

    Spool.append, process.open_source = append_and_note, open_until_input_ends


if __name__ == "__main__":
    _witness(sys.argv.pop(1))

    from asbc_stream.cli import main

    main()
