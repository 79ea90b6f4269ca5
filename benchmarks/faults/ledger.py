"""What a sensor spooled, written down by a witness inside its process.

    python -m benchmarks.faults.ledger LEDGER sensor --config FILE

is `asbc sensor`, with a line added to LEDGER each time the spool has taken a record. Its source
ends when standard input does.
"""

import os
import sys
import threading
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from asbc_stream.link.records import Record
from asbc_stream.sources import Source


class Line(NamedTuple):
    session: int
    lane: int
    number: int
    start_ns: int
    end_ns: int
    checksum: int


def read_ledger(path: Path) -> list[Line]:
    """Its whole lines: a kill may have cut one short."""
    rows = (text.split() for text in path.read_text().splitlines() if text.endswith(" ;"))
    return [Line(*map(int, row[:-1])) for row in rows]


def _witness(path: str) -> None:
    from asbc_stream.sensor import process
    from asbc_stream.sensor.spool import Spool

    ledger = os.open(path, os.O_WRONLY | os.O_APPEND)
    append, open_source = Spool.append, process.open_source

    def append_and_note(spool: Spool, r: Record) -> None:
        append(spool, r)
        line = Line(r.session, int(r.lane), r.number, r.start_ns, r.end_ns, zlib.crc32(r.data))
        os.write(ledger, f"\n{' '.join(map(str, line))} ;".encode())

    def open_until_input_ends(*arguments: Any) -> Source:
        source = open_source(*arguments)
        threading.Thread(target=lambda: (os.read(0, 1), source.stop()), daemon=True).start()
        return source

    Spool.append, process.open_source = append_and_note, open_until_input_ends


if __name__ == "__main__":
    from asbc_stream.cli import main

    _witness(sys.argv.pop(1))
    main()
