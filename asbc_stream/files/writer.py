"""`Writer`: Blocks to a file of the format that its extension names."""

import contextlib
import importlib
import os
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Self

from asbc_stream.block import Block
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.extras import require
from asbc_stream.files.comtrade import REVISIONS, data_path
from asbc_stream.files.reading.request import Progress, no_progress, warn
from asbc_stream.files.text import printable
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import Staging
from asbc_stream.origin import Origin

# Extension: the module whose `write_staged(staging, output)` writes it.
_WRITERS = {
    ".cfg": "comtrade.export",
    ".cff": "comtrade.export",
    ".csv": "tables.export",
    ".tsv": "tables.export",
    ".parquet": "tables.parquet",
    ".npy": "arrays.npy",
    ".wav": "arrays.wav",
    ".flac": "arrays.flac",
    ".asbc": "native.container",
}
_LIBRARIES = {".parquet": "pyarrow", ".flac": "soundfile"}


class Writer:
    """Takes any blocks, in constant memory. The file appears, whole, on `close`.

    Leaving a `with` block closes it, or on an exception discards everything. It refuses to
    replace any of `inputs`, and warns (AsbcWarning) of whatever the format cannot keep.

    origin    what it states takes the place of the blocks' own: station, trigger time, ratios
    revision  of COMTRADE: 2013, or 1999 for older relay software
    progress  called with the fraction converted while closing
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        inputs: Iterable[str | os.PathLike[str]] = (),
        origin: Origin | None = None,
        revision: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.path = Path(path)
        self.samples = 0
        suffix = self.path.suffix.lower()
        if suffix not in _WRITERS:
            raise FileError(
                printable(f"cannot write {path}: the extension must be one of {' '.join(_WRITERS)}")
            )
        if revision not in (None, *REVISIONS.get(suffix, ())):
            raise SettingsError("a revision is COMTRADE's: 1999 or 2013 for .cfg, 2013 for .cff")
        self._options = {} if revision is None else {"revision": revision}
        if suffix in _LIBRARIES:
            require(_LIBRARIES[suffix], "formats", f"writing {suffix}")
        self._output = Output(self.path, inputs)
        if suffix == ".cfg":
            self._output.check(data_path(self.path))
        self._origin, self._progress = origin, progress or no_progress
        self._parts: list[Staging] = []
        self._closed = False

    @property
    def paths(self) -> list[Path]:
        """The files made, once closed."""
        return self._output.paths

    def write(self, block: Block) -> None:
        """Add a block. One with other channels goes to a further file: name-2, name-3, …"""
        if self._closed:
            raise FileError(printable(f"cannot write {self.path}: the writer is closed"))
        if not len(block):
            return
        try:
            part = next((part for part in self._parts if part.accepts(block)), None)
            if part is None:
                part = Staging(block, self.path.parent)
                self._parts.append(part)
            part.append(block)
        except OSError as problem:
            raise self._output.failure(problem) from problem
        self.samples += len(block)

    def close(self) -> None:
        """Convert what was written, and put the file in place."""
        if self._closed:
            return
        module = importlib.import_module(f"{__package__}.{_WRITERS[self.path.suffix.lower()]}")
        try:
            with self._output:
                for part in self._parts:
                    part.progress = self._progress
                    part.origin = self._origin.over(part.origin) if self._origin else part.origin
                    part.place_backfill()
                    module.write_staged(part, self._output, **self._options)
        finally:
            self.discard()
        if not self._parts:
            warn(self.path, "not written, as there were no samples")
        elif len(self._parts) > 1:
            names = ", ".join(path.name for path in self.paths)
            warn(
                self.path,
                f"the channels changed, or their ratios, so the samples are split over {names}",
            )

    def discard(self) -> None:
        """Give up, leaving nothing behind."""
        self._closed = True
        for part in self._parts:
            with contextlib.suppress(OSError):  # flushing to a full disk
                part.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        problem: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if problem is None:
            self.close()
        else:
            self.discard()
