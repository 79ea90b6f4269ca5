"""What the page asks of the archive. These run in child processes."""

import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asbc_stream.block import Block
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.event import TRIGGER_KINDS, Event
from asbc_stream.files import Writer
from asbc_stream.files.trigger import triggered_by
from asbc_stream.web.held import Held
from asbc_stream.web.runs import is_exact
from asbc_stream.web.site import Stored
from asbc_stream.web.traces import Envelope

_MAX_BYTES = 1 << 30  # of samples; a download is staged in the temporary directory


class StoredRange(NamedTuple):
    """A range of a stream, and where it is stored or the samples themselves."""

    name: str
    start_ns: int
    end_ns: int
    origin: Stored | Held

    def blocks(self, needed: bool = True) -> Iterator[Block]:
        size = 0
        for block in self.origin.read(*self[:3]):
            size += block.samples.nbytes
            if size > _MAX_BYTES:
                raise SettingsError("that is over 1 GiB of samples: use `asbc export` for it")
            yield block
        if needed and not size:
            raise FileError(f"{self.name!r} has no samples in that range")


def draw(stored_range: StoredRange, columns: tuple[int, ...], points: int) -> dict[str, Any]:
    """Traces of a range, and the share of its samples that are exact."""
    envelope = Envelope(stored_range.start_ns, stored_range.end_ns, columns, points)
    samples = exact = 0
    for block in stored_range.blocks():
        envelope.add(block)
        samples += len(block)
        exact += len(block) * is_exact(block)
    return envelope.picture() | {"samples": samples, "exact": exact / samples}


def export(stored_range: StoredRange, path: Path, recent: Sequence[Event] = ()) -> Path:
    """Write a range to `path`, or to a zip file beside it if it takes several files.

    Its trigger is the first disturbance in it: of those stored, or else of the `recent` ones.
    """
    name, start_ns, end_ns, stored = stored_range[:4]
    if isinstance(stored, Held):
        events = [e for e in recent if e.stream == name and start_ns <= e.time_ns < end_ns]
    else:
        events = stored.events(name, start_ns, end_ns, kinds=TRIGGER_KINDS, limit=None)
    with Writer(path, origin=triggered_by(events)) as writer:
        for block in stored_range.blocks():
            writer.write(block)
    if len(writer.paths) == 1:
        return writer.paths[0]
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as bundle:
        for part in writer.paths:
            bundle.write(part, part.name)
            part.unlink()
    return path.with_suffix(".zip")
