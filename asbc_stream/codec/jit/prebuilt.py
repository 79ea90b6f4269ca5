"""Kernels from a platform wheel's extension, used only while their source is as it was built."""

import hashlib
import importlib
import logging
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from asbc_stream.codec.jit.signatures import Array, Fields, Layout, bit_length, parameters
from asbc_stream.errors import MissingExtraError

EXTENSION = "asbc_stream.codec.jit._kernels"
PACKAGE = Path(__file__).parents[2]

log = logging.getLogger("asbc_stream")


class Prebuilt:
    """What stands in for the compiler. `variant` is the instruction set that it uses."""

    bit_length = staticmethod(bit_length)

    def __init__(self, extension: ModuleType, variant: str | None = None) -> None:
        self._extension = extension
        self.variant = variant or extension.variants[-1]

    def kernel(self, function: Any, fast: bool) -> Any:
        layouts = parameters(function)
        steps = tuple(step for layout in layouts.values() for step in _steps(layout))
        return self._extension.bind(self.variant, kernel_name(function), tuple(layouts), steps)

    def routine(self, function: Any, **_options: bool) -> Any:
        return function

    inlined_routine = routine


def choose_compiler() -> Any:
    try:
        extension = importlib.import_module(EXTENSION)
    except ModuleNotFoundError:
        return _numba("this install has no compiled kernels")
    if source_digest(extension.sources.split()) == extension.digest:
        return Prebuilt(extension)
    stale = f"the source in {PACKAGE} has changed since its kernels were compiled"
    compiler = _numba(stale)
    log.warning("%s, so Numba is used instead", stale)
    return compiler


def kernel_name(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def source_digest(files: Iterable[str]) -> str | None:
    """Of files in the package. None if one is missing."""
    digest = hashlib.sha256()
    try:
        for file in files:
            digest.update(hashlib.sha256((PACKAGE / file).read_bytes()).digest())
    except FileNotFoundError:
        return None
    return digest.hexdigest()


def _numba(reason: str) -> ModuleType:
    try:
        return importlib.import_module("asbc_stream.codec.jit.on_first_use")
    except ModuleNotFoundError as problem:
        raise MissingExtraError(f"{reason}: install asbc-stream again, or numba") from problem


def _steps(layout: Layout) -> list[tuple[str, int, Any]]:
    """How the extension unpacks an argument, depth first: a letter, a count, and a type."""
    if isinstance(layout, Array):
        return [("a", layout.dimensions, np.dtype(layout.dtype))]
    if isinstance(layout, Fields):
        inner = [step for field in layout.fields for step in _steps(field)]
        return [("t", len(layout.fields), layout.kind), *inner]
    return [(layout.__name__[0], 0, layout)]
