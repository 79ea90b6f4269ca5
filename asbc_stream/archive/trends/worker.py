"""The child process that keeps the trends, at low priority, and its parent's side of it."""

import asyncio
import logging
import os
import signal
import sys
import threading
import time
import warnings
from asyncio.subprocess import PIPE
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

from asbc_stream.archive.database import DAMAGE, ENDINGS
from asbc_stream.archive.trends.store import DamagedTrendsError, Store, trends_path
from asbc_stream.archive.trends.upkeep import Upkeep
from asbc_stream.archive.writer import ArchiveWriter
from asbc_stream.errors import FileError

_NICENESS = 10  # a tenth of a busy core, so that it never starves
# Without the second, glibc hands each batch's arrays back, and the next one faults them in again.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_TOP_PAD_": str(32 << 20)}
_START_SECONDS = 2.0  # the concentrator's own start comes first
_RETRY_SECONDS = (2.0, 120.0)
# Each turn has a cost of its own, so a large fleet's turns are fewer and longer.
_REST_SECONDS, _REST_FACTOR = (2.0, 30.0), 3

_log = logging.getLogger("asbc_stream")


@asynccontextmanager
async def keeping_trends(
    archive: ArchiveWriter, keep_seconds: float | None = None
) -> AsyncIterator[None]:
    """Have a child keep the archive's trends until the block ends."""
    path = trends_path(archive.directory)
    if keep_seconds:
        _log.info("trends outlive the samples, so back up %s: it cannot be rebuilt", path)
    task = asyncio.create_task(_supervise(archive, keep_seconds))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
        with suppress(FileError):
            if Path(f"{path}-wal").exists():
                Store(archive.directory, writable=True).close(settle=True)


async def _supervise(archive: ArchiveWriter, keep_seconds: float | None) -> None:
    await asyncio.sleep(_START_SECONDS)
    while not (archive.has_indexed or trends_path(archive.directory).exists()):
        await asyncio.sleep(_START_SECONDS)
    pause = _RETRY_SECONDS[0]
    while True:
        began = time.monotonic()
        try:
            ending = f"status {await _run_child(archive.directory, keep_seconds)}"
        except OSError as problem:
            ending = str(problem)
        pause = _RETRY_SECONDS[0] if time.monotonic() - began > _RETRY_SECONDS[1] else pause
        _log.warning("the trend worker ended (%s): starting it again in %g s", ending, pause)
        await asyncio.sleep(pause)
        pause = min(2 * pause, _RETRY_SECONDS[1])


async def _run_child(directory: Path, keep_seconds: float | None) -> int:
    lower = f"import os; hasattr(os, 'nice') and os.nice({_NICENESS})"  # before the imports
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", f"{lower}; from {__name__} import work; work()"),
        *(directory, str(keep_seconds or 0)),
        stdin=PIPE,
        stdout=PIPE,
        env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    assert child.stdout
    try:
        async for line in child.stdout:
            _log.warning("trends: %s", line.decode(errors="replace").strip())
        return await child.wait()
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()


def work() -> None:
    """A child's life. It ends when its parent does, which closes standard input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends this
    warnings.simplefilter("ignore")  # damage shows as a gap in the trend
    threading.Thread(target=_end_with_parent, daemon=True).start()
    directory, keep_seconds = Path(sys.argv[1]), float(sys.argv[2]) or None
    try:
        while True:
            keep(directory, keep_seconds, time.sleep, lambda text: print(text, flush=True))
    except (FileError, OSError, *DAMAGE) as problem:
        print(f"cannot bring them up to date: {problem}", flush=True)
        sys.exit(1)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def keep(
    directory: Path,
    keep_seconds: float | None,
    rest: Callable[[float], object],
    say: Callable[[str], object],
) -> None:
    """Keep the trends until their file is deleted or proves damaged, and make way for a new one."""
    path = trends_path(directory)
    try:
        with closing(Upkeep(directory, keep_seconds, say)) as upkeep:
            own = _identity(path)
            while own and _identity(path) == own:
                began = time.monotonic()
                if not upkeep.step():
                    least, most = _REST_SECONDS
                    rest(min(max(_REST_FACTOR * (time.monotonic() - began), least), most))
        say(f"{path} was deleted or replaced")
    except DamagedTrendsError as problem:
        if keep_seconds:  # it may hold what is nowhere else
            path.replace(aside := path.with_name(f"damaged-{time.time_ns()}.sqlite"))
            say(f"{path} is damaged ({problem}): it is now {aside.name}, and a new one is begun")
        else:
            say(f"{path} is damaged ({problem}): rebuilding it")
        for ending in ENDINGS:
            Path(f"{path}{ending}").unlink(missing_ok=True)


def _identity(path: Path) -> int | None:
    with suppress(FileNotFoundError):
        return path.stat().st_ino
    return None
