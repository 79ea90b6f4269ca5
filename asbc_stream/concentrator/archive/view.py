"""One moment's view of an archive that may be growing: its index, and what lies beyond that."""

import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from asbc_stream.concentrator.archive.index import DAMAGE, FILE_NAME, Index
from asbc_stream.concentrator.archive.segment import SUFFIX
from asbc_stream.concentrator.archive.tally import Tally
from asbc_stream.errors import AsbcWarning
from asbc_stream.link import journal
from asbc_stream.link.journal import Name

Answer = TypeVar("Answer")


def look(directory: Path, question: Callable[[Index, Tally], Answer], scan: bool = True) -> Answer:
    """Put `question` to the index and to a tally of the rest, which is empty without `scan`.

    If the index is missing or damaged, a temporary one is made from the segments.
    """
    try:
        with closing(Index(directory, writable=False)) as index, index.transaction():
            indexed, tally = index.segments(), Tally()
            for name in journal.names_in(directory, SUFFIX) if scan else ():
                _read(tally, directory, name, indexed.get(name, 0), index)
            return question(index, tally)
    except DAMAGE as problem:
        cause = str(problem)
    with closing(Index(None, writable=True)) as index:
        if names := journal.names_in(directory, SUFFIX):
            warn(f"cannot use {directory / FILE_NAME} ({cause}): reading every segment instead")
        for name in names:
            tally = Tally()
            _read(tally, directory, name, 0, index)
            tally.save(index)
        return question(index, Tally())


def warn(message: str) -> None:
    warnings.warn(message, AsbcWarning, stacklevel=2)


def _read(tally: Tally, directory: Path, name: Name, start: int, index: Index) -> None:
    path = name.path(directory, SUFFIX)
    try:
        if path.stat().st_size > start and (damaged := tally.read(directory, name, start, index)):
            warn(f"{path}: {damaged} damaged bytes; their streams have gaps there")
    except FileNotFoundError:  # it has just expired
        pass
