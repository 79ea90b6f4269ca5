"""Files that appear whole or not at all, and never in place of an input."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from asbc_stream.errors import FileError
from asbc_stream.files.text import printable


class Output:
    """Files written under hidden names, and renamed together when the `with` block succeeds."""

    def __init__(self, path: Path, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
        self.path = path
        self.paths: list[Path] = []
        self._inputs = [Path(source) for source in inputs]
        self._drafts: list[tuple[BinaryIO, Path, Path]] = []
        self._parts = 0
        self.check(path)

    def check(self, path: Path) -> None:
        """Raise FileError if `path` cannot or must not be written."""
        folder = path.parent
        if not folder.is_dir():
            raise _refusal(path, f"the folder {folder} does not exist")
        if path.exists() and not path.is_file():
            raise _refusal(path, "it is not a regular file")
        if path.exists() and any(s.exists() and path.samefile(s) for s in self._inputs):
            raise _refusal(path, "it is the input; choose another name")
        if not os.access(folder, os.W_OK):
            raise _refusal(path, f"no permission to write in {folder}")

    def next_path(self) -> Path:
        """The path asked for; then name-2, name-3, … for what one file cannot hold."""
        self._parts += 1
        if self._parts == 1:
            return self.path
        return self.path.with_stem(f"{self.path.stem}-{self._parts}")

    def create(self, path: Path) -> BinaryIO:
        """An open file that will become `path`."""
        self.check(path)
        draft = path.with_name(f".asbc-{secrets.token_hex(6)}.part")
        file = draft.open("x+b")
        self._drafts.append((file, draft, path))
        return file

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        problem: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if problem is None:
                self._commit()
        except OSError as failure:
            problem = failure
        finally:
            for file, draft, _ in self._drafts:
                file.raw.close()  # type: ignore[attr-defined]  # a full disk would fail to flush
                draft.unlink(missing_ok=True)  # Windows cannot while it is open
        if isinstance(problem, OSError):
            raise self.failure(problem) from problem

    def failure(self, problem: OSError) -> FileError:
        """The error to raise when writing fails."""
        return _refusal(self.path, problem.strerror or str(problem))

    def _commit(self) -> None:
        for file, _, _ in self._drafts:
            file.flush()
            os.fsync(file.fileno())
            file.close()
        # Backwards, so that a .cfg appears only once its .dat is there.
        for _, draft, path in reversed(self._drafts):
            draft.replace(path)
        self.paths = [path for _, _, path in self._drafts]


def _refusal(path: Path, why: str) -> FileError:
    return FileError(printable(f"cannot write {path}: {why}"))
