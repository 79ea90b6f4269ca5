"""NumPy's .npy: one array of (samples, channels), with no names, rate or times."""

import math
from collections.abc import Iterator
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format
from numpy.lib.recfunctions import structured_to_unstructured

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.files.reading.extent import with_kinds
from asbc_stream.files.reading.request import Request, block_rows, warn
from asbc_stream.files.text import label
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import Staging, breaks
from asbc_stream.limits import MAX_CHANNELS
from asbc_stream.timebase import NS_PER_SECOND, duration_ns


def read_blocks(request: Request) -> Iterator[Block]:
    """Also reads (samples,), (records, samples, channels), and named fields."""
    return with_kinds(_blocks(request))


def _blocks(request: Request) -> Iterator[Block]:
    stored = _mapped(request)
    names = stored.dtype.names or ()
    kinds = {stored.dtype[name].kind for name in names} or {stored.dtype.kind}
    if not kinds <= set("biufc") or not 1 <= stored.ndim <= (1 if names else 3):
        raise request.error(
            f"holds {stored.dtype} shaped {stored.shape}, not numbers shaped (samples, channels)"
        )
    if stored.size == 0:
        return
    wide = stored.ndim > 1 and stored.shape[-1] > stored.shape[-2]
    turned = wide and stored.shape[-1] > MAX_CHANNELS
    records, rows, width = _arranged(stored, turned).shape
    request.check_channels(len(names) or width)
    rate = request.given_rate("NPY files hold no rate")
    if wide:
        order = "(channels, samples)" if turned else "(samples, channels)"
        request.warn(f"is shaped {stored.shape}, which is read as {order}")
    if stored.dtype.char in "gG":
        request.warn("long doubles are rounded to 64 bits")
    if records > 1:
        request.warn(f"holds {records} records; they are read in turn, with a gap between them")
    channels = tuple(
        Channel(label(name), kind="phasor" if stored.dtype[name].kind == "c" else "analog")
        for name in names
    )
    spacing_ns = (math.ceil((rows + 1) / rate) + 1) * NS_PER_SECOND
    step = block_rows(len(names) or width)
    for record in range(records):
        for row in range(0, rows, step):
            # Mapped anew for each block: pages of a lasting map would count as memory in use.
            part = _arranged(_mapped(request), turned)[record, row : row + step]
            part = structured_to_unstructured(part[:, 0]) if names else part
            samples = np.array(part, _working_type(part.dtype), order="C")
            yield Block(samples, record * spacing_ns + duration_ns(row, rate), rate, channels)
            request.progress((record * rows + row + len(samples)) / (records * rows))


def _mapped(request: Request) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            return npy_format.open_memmap(request.path, mode="r")
    except (ValueError, OverflowError, SyntaxError, TokenError, TypeError) as problem:
        cause = "it is shorter than its header declares" if "mmap" in str(problem) else problem
        raise request.error(f"not a readable NPY array: {cause}") from problem


def _arranged(stored: np.ndarray, turned: bool) -> np.ndarray:
    """A view shaped (records, samples, channels)."""
    stored = stored[:, None] if stored.ndim == 1 else stored.swapaxes(-1, -2) if turned else stored
    return stored[None] if stored.ndim == 2 else stored


def _working_type(dtype: np.dtype) -> np.dtype:
    if dtype.char in "gG":  # long doubles, which differ from machine to machine
        return np.dtype(np.float64 if dtype.kind == "f" else np.complex128)
    smallest = np.float32 if dtype.kind == "f" else np.uint8 if dtype.kind == "b" else dtype
    return np.result_type(dtype, smallest).newbyteorder("=")


def write_staged(staging: Staging, output: Output) -> None:
    """The rows as they are, end to end."""
    path, runs = output.next_path(), staging.runs()
    file = output.create(path)
    shape = (staging.rows, len(staging.channels))
    descr = npy_format.dtype_to_descr(staging.dtype)
    npy_format.write_array_header_1_0(
        file, {"descr": descr, "fortran_order": False, "shape": shape}
    )
    for block in staging.blocks():
        file.write(block.samples.tobytes())
    lost = f"NPY keeps no names, units or times (the rate is {runs[0].rate:.10g} Hz)"
    warn(path, lost + (f"; rows are joined across {breaks(runs)}" if len(runs) > 1 else ""))
