"""What the page asks of the archive. These run in child processes."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from asbc_stream.block import Block
from asbc_stream.concentrator.archive import Archive
from asbc_stream.concentrator.cluster.reader import ClusterArchive
from asbc_stream.concentrator.web.traces import Envelope
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.formats import Writer

_MAX_BYTES = 1 << 30  # of samples; a download is staged in the temporary directory


class Source(NamedTuple):
    """A range of a stream, and where it is stored or the samples themselves."""

    name: str
    start_ns: int
    end_ns: int
    origin: Archive | ClusterArchive | list[Block]

    def blocks(self) -> Iterator[Block]:
        size, origin = 0, self.origin
        for block in origin if isinstance(origin, list) else origin.read(*self[:3]):
            size += block.samples.nbytes
            if size > _MAX_BYTES:
                raise SettingsError("that is over 1 GiB of samples: use `asbc export` for it")
            yield block
        if not size:
            raise FileError(f"{self.name!r} has no samples in that range")


def draw(source: Source, columns: tuple[int, ...], points: int) -> dict[str, Any]:
    """Traces of a range, and the share of its samples that are exact."""
    envelope = Envelope(source.start_ns, source.end_ns, columns, points)
    samples = exact = 0
    for block in source.blocks():
        envelope.add(block)
        samples += len(block)
        exact += len(block) * all(bound.kind == "lossless" for bound in block.bounds)
    return envelope.picture() | {"samples": samples, "exact": exact / samples}


def export(source: Source, path: Path) -> Path:
    """Write a range to `path`, or to a zip file beside it if it takes several files."""
    with Writer(path) as writer:
        for block in source.blocks():
            writer.write(block)
    if len(writer.paths) == 1:
        return writer.paths[0]
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as bundle:
        for part in writer.paths:
            bundle.write(part, part.name)
            part.unlink()
    return path.with_suffix(".zip")
