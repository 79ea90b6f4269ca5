"""`read`: picks a file's reader, and does for all of them what does not depend on the format."""

import codecs
import errno
import importlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.errors import FileError, SettingsError, StreamError
from asbc_stream.files.reading.request import BLOCK_VALUES, Progress, Request, no_progress
from asbc_stream.files.reading.selection import selected
from asbc_stream.origin import Origin
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, exact_rate

# Extension: the format's name, and the module whose `read_blocks(request)` reads it.
_READERS = {
    ".asbc": ("asbc", "native.container"),
    ".cfg": ("COMTRADE", "comtrade.records"),
    ".cff": ("COMTRADE", "comtrade.records"),
    ".dat": ("COMTRADE", "comtrade.records"),
    ".csv": ("text table", "tables.delimited"),
    ".tsv": ("text table", "tables.delimited"),
    ".tab": ("text table", "tables.delimited"),
    ".txt": ("text table", "tables.delimited"),
    ".lvm": ("text table", "tables.delimited"),
    ".xlsx": ("Excel", "tables.workbook"),
    ".xlsm": ("Excel", "tables.workbook"),
    ".mat": ("MATLAB", "tables.matlab"),
    ".tdms": ("TDMS", "tables.tdms"),
    ".parquet": ("Parquet", "tables.parquet"),
    ".npy": ("NPY", "arrays.npy"),
    ".wav": ("WAV", "arrays.wav"),
    ".flac": ("FLAC", "arrays.flac"),
    ".pcap": ("packet capture", "capture"),
    ".pcapng": ("packet capture", "capture"),
    ".cap": ("packet capture", "capture"),
    ".bin": ("C37.118 frames", "capture"),
    ".zip": ("zip", "packed"),
    ".gz": ("gzip", "packed"),
}
EXTENSIONS = tuple(_READERS)
DATE_ORDERS = ("dmy", "mdy", "ymd")
_FIRST_BLOCK_SECONDS = 1  # ample to tell the line frequency
_FIRST_BLOCK_VALUES = 8 * BLOCK_VALUES


def read(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    channels: Sequence[str | int] | str | None = None,
    encoding: str | None = None,
    stream: str | None = None,
    date_order: str | None = None,
    progress: Progress | None = None,
) -> Iterator[Block]:
    """The samples of any supported file, block by block, in constant memory.

    rate        samples a second, where the file does not say or is wrong
    channels    which to keep, in order: names, patterns such as "V*", kinds such as "analog",
                numbers from 1 as text ("3", "1-6"), or column indices from 0 as integers
    encoding    of the file's text, instead of the detected one
    stream      which stream of a capture, sheet, TDMS group or file in a .zip, of several
    date_order  "dmy", "mdy" or "ymd", for dates such as 01/02/03
    progress    called with the fraction read so far

    Raises FileError for a file it cannot read, and warns (AsbcWarning) of what it mended.
    """
    request = Request(Path(path), rate, encoding, stream, date_order, progress or no_progress)
    _check(request)
    blocks = _blamed(blocks_of(request), request)
    if rate is not None:
        blocks = _retimed(blocks, rate, request)
    if channels is not None:
        blocks = selected(blocks, [channels] if isinstance(channels, str) else channels)
    return _with_gaps(_long_first(blocks))


def read_origin(
    path: str | os.PathLike[str], *, encoding: str | None = None, date_order: str | None = None
) -> Origin | None:
    """The `origin` of a file's first block, without reading the samples where that can be done."""
    request = Request(Path(path), encoding=encoding, date_order=date_order, quiet=True)
    _check(request)
    name, module = _reader(request)
    try:
        if name in ("asbc", "COMTRADE"):
            origin: Origin | None = _module(module).read_origin(request)
            return origin
    except OSError as problem:
        raise request.error(problem.strerror or str(problem)) from problem
    with suppress(FileError):
        if name in ("Parquet", "WAV", "FLAC", "zip", "gzip"):
            return next(_blamed(blocks_of(request), request)).origin
    return None


def blocks_of(request: Request) -> Iterator[Block]:
    """As the file's own reader gives them."""
    blocks: Iterator[Block] = _module(_reader(request)[1]).read_blocks(request)
    return blocks


def format_name(path: Path) -> str:
    """What `read` takes a file for."""
    return _reader(Request(path))[0]


def input_files(path: Path) -> list[Path]:
    """Every file that `read` opens for this one."""
    from asbc_stream.files.comtrade import companion

    if path.suffix.lower() not in (".cfg", ".dat"):
        return [path]
    return [found for suffix in (".cfg", ".dat") if (found := companion(path, suffix))]


def follows_gap(end_ns: int, old_rate: float, start_ns: int, rate: float) -> bool:
    """Whether samples are missing before `start_ns`. The next was due at one rate or the other."""
    return start_ns - end_ns > max(0.5 / old_rate, 1.5 / rate - 1 / old_rate) * NS_PER_SECOND


def _reader(request: Request) -> tuple[str, str]:
    suffix = request.path.suffix.lower()
    if suffix not in _READERS or (suffix == ".dat" and len(input_files(request.path)) == 1):
        from asbc_stream.files.capture.traffic import is_bare

        with request.path.open("rb") as file:
            bare, head = is_bare(file), file.read(4096)
        if bare:
            suffix = ".bin"
        elif (
            suffix == ".dat" and b"\0" not in head and not re.match(rb"\s*[01]\s*,\s*\d*\s*,", head)
        ):
            suffix = ".txt"  # many programs call a table of numbers .dat
    if suffix not in _READERS:
        raise request.error(f"unknown type of file; the extensions read are {' '.join(_READERS)}")
    return _READERS[suffix]


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


def _check(request: Request) -> None:
    if request.rate is not None:
        exact_rate(request.rate)
    if request.date_order not in (None, *DATE_ORDERS):
        raise SettingsError(f"date order must be one of {DATE_ORDERS}, not {request.date_order!r}")
    try:
        "".encode(codecs.lookup(request.encoding or "utf-8").name)
    except LookupError:
        raise SettingsError(
            f"unknown encoding {request.encoding!r}; try cp1252, cp1251, cp866 or gbk"
        ) from None
    if not request.path.is_file():
        missing = not request.path.exists()
        raise request.error(os.strerror(errno.ENOENT) if missing else "is not a regular file")
    if request.path.stat().st_size == 0:
        raise request.error("is empty")


def _blamed(blocks: Iterable[Block], request: Request) -> Iterator[Block]:
    """A limit broken or a read failed inside a reader is the file's fault, under its name."""
    empty = True
    try:
        for block in blocks:
            if len(block):
                empty = False
                yield block
    except (SettingsError, StreamError) as problem:
        raise request.error(str(problem)) from problem
    except OSError as problem:
        raise request.error(problem.strerror or str(problem)) from problem
    if empty:
        raise request.error("holds no samples")
    request.progress(1.0)


def _retimed(blocks: Iterable[Block], rate: float, request: Request) -> Iterator[Block]:
    """From the first block that has another rate, count time at `rate` instead."""
    origin_ns, count = None, 0
    for block in blocks:
        if origin_ns is None and block.rate != rate:
            origin_ns = block.start_ns
            request.warn(f"says {block.rate:.10g} Hz; read as unbroken samples at {rate:.10g} Hz")
        if origin_ns is not None:
            start_ns = origin_ns + duration_ns(count, rate)
            block = replace(block, start_ns=start_ns, rate=rate, gaps=())
            count += len(block)
        yield block


def _long_first(blocks: Iterable[Block]) -> Iterator[Block]:
    """Join the first blocks, where the line frequency has yet to be told from them."""
    rest = iter(blocks)
    head, after = [next(rest)], []
    first = head[0]
    wanted = min(_FIRST_BLOCK_SECONDS * first.rate, _FIRST_BLOCK_VALUES / len(first.channels))
    rows = len(first)
    while first.line_frequency is None and rows < wanted:
        block = next(rest, None)
        if block is None:
            break
        if block.gaps or not block.follows(head[-1]):
            after.append(block)
            break
        head.append(block)
        rows += len(block)
    yield replace(first, samples=np.concatenate([block.samples for block in head]))
    del head, first
    yield from after
    yield from rest


def _with_gaps(blocks: Iterable[Block]) -> Iterator[Block]:
    """Report jumps in time and stretches of NaN, where the reader has not."""
    end_ns, rate = 0, 0.0
    for block in blocks:
        gaps = block.gaps
        reported = any(gap.channel is None for gap in gaps)
        if rate and not reported and follows_gap(end_ns, rate, block.start_ns, block.rate):
            gaps = (Gap(end_ns, block.start_ns, "not in the file"), *gaps)
        if all(gap.channel is None for gap in gaps):
            gaps += _missing_values(block)
        end_ns, rate = block.end_ns, block.rate
        yield block if gaps == block.gaps else replace(block, gaps=gaps)


def _missing_values(block: Block) -> tuple[Gap, ...]:
    if block.samples.dtype.kind not in "fc" or (finite := np.isfinite(block.samples)).all():
        return ()
    gaps = []
    for column in np.flatnonzero(~finite.all(axis=0)).tolist():
        edges = np.flatnonzero(np.diff(finite[:, column], prepend=True, append=True))
        times = [block.start_ns + duration_ns(row, block.rate) for row in edges.tolist()]
        spans = zip(times[::2], times[1::2], strict=True)
        gaps += [Gap(start_ns, end_ns, "missing value", column) for start_ns, end_ns in spans]
    return tuple(gaps)
