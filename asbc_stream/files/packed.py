"""Recordings in .zip and .gz files. They are expanded under names of our own, within a limit."""

import gzip
import os
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from asbc_stream.block import Block
from asbc_stream.files.reader import EXTENSIONS, blocks_of
from asbc_stream.files.reading.request import Request

MAX_BYTES = 4 << 30
MAX_RATIO = 200  # recordings pack to about a tenth; deflate can reach a thousandth
ALWAYS_ALLOWED_BYTES = 64 << 20
_READ = [suffix for suffix in EXTENSIONS if suffix not in (".zip", ".gz")]
_LAST_CHOICES = (".dat", ".txt", ".bin")  # a record's second file, a read-me, anything


def read_blocks(request: Request) -> Iterator[Block]:
    # Windows cannot delete an NPY file while a block still maps it.
    with tempfile.TemporaryDirectory(prefix="asbc-", ignore_cleanup_errors=True) as folder:
        gzipped = request.path.suffix.lower() == ".gz"
        with request.blaming("gzip" if gzipped else "zip"):
            inner = (_gunzip if gzipped else _unzip)(request, Path(folder))
        if not inner.path.stat().st_size:
            raise inner.error("is empty")
        yield from blocks_of(inner)


def check_expansion(size: int, request: Request) -> None:
    limit = min(MAX_BYTES, max(ALWAYS_ALLOWED_BYTES, MAX_RATIO * request.path.stat().st_size))
    if size > limit:
        raise request.error(f"expands to over {limit:,} bytes; if that is right, unpack it first")


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _is_hidden(name: str) -> bool:
    """As the ._data.csv is, in which macOS keeps the attributes of data.csv."""
    return name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(".")


def _copy(source: IO[bytes] | gzip.GzipFile, path: Path, request: Request) -> None:
    with source, path.open("wb") as file:
        while data := source.read(1 << 20):
            check_expansion(file.tell() + len(data), request)
            file.write(data)


def _gunzip(request: Request, folder: Path) -> Request:
    suffix = _suffix(request.path.stem)
    if suffix not in _READ or suffix == ".cfg":
        raise request.error("name what it holds, as in pmu.csv.gz; a .cfg and .dat go in one .zip")
    path = folder / f"recording{suffix}"
    _copy(gzip.GzipFile(request.path), path, request)
    return replace(request, path=path, packed_as=request.name)


def _unzip(request: Request, folder: Path) -> Request:
    with zipfile.ZipFile(request.path) as bundle:
        members = {
            info.filename: info
            for info in bundle.infolist()
            if _suffix(info.filename) in _READ and not _is_hidden(info.filename)
        }
        data = {os.path.splitext(n)[0].lower(): n for n in members if _suffix(n) == ".dat"}
        pairs = {n: data.get(n[:-4].lower()) for n in members if _suffix(n) == ".cfg"}
        second = set(pairs.values())
        names = sorted(set(members) - second, key=lambda n: (_suffix(n) in _LAST_CHOICES, n[:-4]))
        if not names:
            raise request.error(f"holds no file of a type that is read: {' '.join(_READ)}")
        # With only one recording, a choice is among that one's streams.
        name = request.choose(names, "file") if len(names) > 1 else names[0]
        parts = [members[each] for each in (name, pairs.get(name)) if each]
        check_expansion(sum(info.file_size for info in parts), request)
        for info in parts:
            _copy(bundle.open(info), folder / f"recording{_suffix(info.filename)}", request)
    stream = request.stream if len(names) == 1 and request.stream != name else None
    path = folder / f"recording{_suffix(name)}"
    return replace(request, path=path, stream=stream, packed_as=f"{request.name}: {name[:200]}")
