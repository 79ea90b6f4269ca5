"""MATLAB's .mat, of any version: the longest arrays are signals, and single numbers are notes."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.extras import require
from asbc_stream.files.reading.request import Request
from asbc_stream.files.tables.columns import column_blocks
from asbc_stream.files.tables.headings import Heading, parse_heading
from asbc_stream.files.tables.notes import Notes

Variable = tuple[tuple[str, ...], np.ndarray]  # the names that lead to it, and its numbers


def read_blocks(request: Request) -> Iterator[Block]:
    variables = _load(request)
    arrays = {".".join(path): (path, v) for path, v in variables if v.size > 1 and v.ndim <= 2}
    if not arrays:
        raise request.error("holds no arrays; save a table or a timeseries as plain arrays")
    if request.stream is None:
        rows = max(max(values.shape) for _, values in arrays.values())
    else:
        rows = max(arrays[request.choose(list(arrays), "variable")][1].shape)
    chosen = [(path, values) for path, values in arrays.values() if max(values.shape) == rows]
    if others := [name for name, (_, values) in arrays.items() if max(values.shape) != rows]:
        request.warn(f"arrays of another length, which --stream picks: {', '.join(others)[:200]}")
    request.check_channels(-(-sum(values.size // rows for _, values in chosen) // 2))
    lasts = [path[-1] for path, _ in chosen]
    headings, columns = [], []
    for path, values in chosen:
        name = path[-1] if lasts.count(path[-1]) == 1 else ".".join(path)
        for heading, column in _columns(name, values if len(values) == rows else values.T):
            headings.append(heading)
            columns.append(column)
    yield from column_blocks(headings, columns, _notes(variables, chosen), request)


def _notes(variables: list[Variable], chosen: list[Variable]) -> Notes:
    """Structs may each state a rate. Those that hold a chosen array say that array's."""
    homes = {path[:-1] for path, _ in chosen}
    own: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    for path, value in variables:
        if value.size == 1:
            (own if path[:-1] in homes else others).setdefault(path[-1], []).append(str(value[()]))
    return Notes([key, *values] for key, values in [*own.items(), *others.items()])


def _load(request: Request) -> list[Variable]:
    """In a child process, as the library's C code crashes on some damaged files."""
    require("pymatreader", "formats", "reading MATLAB files")
    with tempfile.TemporaryDirectory(prefix="asbc-") as folder:
        saved = Path(folder, "arrays.npz")
        command = [sys.executable, "-P", "-m", __name__, str(request.path), str(saved)]
        child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if child.returncode:
            said = child.stderr.decode(errors="replace").splitlines()
            cause = said[-1][:120] if said and child.returncode == 1 else "it is damaged"
            raise request.error(f"not a readable MATLAB file: {cause}")
        with np.load(saved) as arrays:
            paths = (tuple(name.split(".")) for name in arrays["names"].tolist())
            return [(path, arrays[f"arr_{index}"]) for index, path in enumerate(paths)]


def _convert(source: str, target: str) -> None:
    reader = require("pymatreader", "formats", "reading MATLAB files")
    variables = list(_variables((), reader.read_mat(source)))
    names = np.array([".".join(path) for path, _ in variables], str)
    np.savez(target, *(values for _, values in variables), names=names)


def _variables(path: tuple[str, ...], value: Any) -> Iterator[Variable]:
    """Every array of numbers, through structs and cells."""
    if isinstance(value, dict):
        for name, inner in value.items():
            if not name.startswith("__"):
                yield from _variables((*path, name), inner)
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, inner in enumerate(value, 1):
            yield from _variables((*path[:-1], f"{path[-1]}{number}"), inner)
    elif (array := np.asarray(value)).dtype.kind in "biufc":
        yield path, array.squeeze()


def _columns(name: str, values: np.ndarray) -> Iterator[tuple[Heading, np.ndarray]]:
    for number, column in enumerate(values.reshape(len(values), -1).T, 1):
        own = name if values.ndim == 1 else f"{name}{number}"
        if values.dtype.kind == "c":
            yield parse_heading(f"{own}_re"), column.real
            yield parse_heading(f"{own}_im"), column.imag
        else:
            yield parse_heading(own), column


if __name__ == "__main__":
    _convert(*sys.argv[1:])
