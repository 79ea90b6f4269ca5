"""Locks between processes, which the system lets go if their holder dies."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path


def lock(descriptor: int, wait: bool) -> None:
    """Until the file is closed. Raises OSError if it is taken; Windows waits 10 s at most."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


@contextlib.contextmanager
def locked(directory: Path) -> Iterator[None]:
    if sys.platform == "win32":  # it cannot open a directory
        descriptor = os.open(directory / ".lock", os.O_RDWR | os.O_CREAT)
    else:
        descriptor = os.open(directory, os.O_RDONLY)
    try:
        lock(descriptor, wait=True)
        yield
    finally:
        os.close(descriptor)
