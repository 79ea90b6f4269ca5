"""Reading the archive in a process of its own, at low priority.

A thread would share the interpreter's lock with the streams, and could not be stopped.
"""

import asyncio
import os
import pickle
import signal
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from asbc_stream.block import Block
from asbc_stream.concentrator.archive import Archive
from asbc_stream.concentrator.web.traces import Envelope
from asbc_stream.errors import AsbcError, FileError, SettingsError
from asbc_stream.formats import Writer

_Result = TypeVar("_Result")
_MAX_BYTES = 1 << 30  # of samples; a download is staged in the temporary directory
_NICENESS = 10


class Source(NamedTuple):
    """A range of a stream, and the archive's directory or the samples themselves."""

    name: str
    start_ns: int
    end_ns: int
    origin: str | list[Block]

    def blocks(self) -> Iterator[Block]:
        size, origin = 0, self.origin
        for block in Archive(origin).read(*self[:3]) if isinstance(origin, str) else origin:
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


async def run(function: Callable[..., _Result], *arguments: object) -> _Result:
    """Call a function of this module in a child process, which is killed if this is cancelled."""
    order = await asyncio.to_thread(pickle.dumps, (function, arguments))
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", f"from {__name__} import main; main()"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    try:
        answer, _ = await child.communicate(order)
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    if not answer:
        raise FileError("reading the archive failed: see the concentrator's log")
    result = pickle.loads(answer)
    if isinstance(result, AsbcError):
        raise result
    return result


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends this
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    warnings.simplefilter("ignore")  # damage shows as a gap in the result
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = function(*arguments)
    except AsbcError as problem:
        result = problem
    except OSError as problem:
        result = FileError(str(problem))
    pickle.dump(result, sys.stdout.buffer)
