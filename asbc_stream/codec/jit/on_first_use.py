"""Kernels that Numba compiles for this machine, and keeps on disk."""

import hashlib
import logging
import os
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from asbc_stream.codec.jit.signatures import Array, Fields, Layout, bit_length, parameters

KERNELS: list[Any] = []  # every one so far, for a wheel's build

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}
_OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_FAST = {"contract", "reassoc", "nsz", "arcp"}
_SETTINGS: Any = numba.config
_CODEC = Path(__file__).parents[1]

log = logging.getLogger("asbc_stream")


def kernel(function: Any, fast: bool) -> Any:
    dispatcher = numba.njit(**_options(fast))(function)
    folder = _cache_folder(function.__module__)
    if folder is None or not any(folder.glob(f"*/*.{function.__name__}-*.nbi")):
        _announce_compiling(folder is not None)
    if folder is not None:
        users_folder, _SETTINGS.CACHE_DIR = _SETTINGS.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            _SETTINGS.CACHE_DIR = users_folder
    dispatcher.compile(tuple(map(_numba_type, parameters(function).values())))
    dispatcher.disable_compile()
    KERNELS.append(dispatcher)
    return dispatcher


def routine(function: Any, fast: bool, forceinline: bool = False) -> Any:
    return register_jitable(**_options(fast), forceinline=forceinline)(function)


def inlined_routine(function: Any) -> Any:
    return numba.njit(inline="always")(function)


def _options(fast: bool) -> dict[str, Any]:
    # False is said outright, or a routine would inherit fast arithmetic from its first caller.
    return _OPTIONS | {"fastmath": _FAST if fast else False}


@intrinsic
def _leading_zeros(_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@overload(bit_length, jit_options=_OPTIONS)
def _bit_length(value):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's
    return lambda value: 64 - _leading_zeros(value)  # type: ignore[call-arg]


def _numba_type(layout: Layout) -> Any:
    if isinstance(layout, Array):
        return types.Array(numba.from_dtype(np.dtype(layout.dtype)), layout.dimensions, "C")
    if isinstance(layout, Fields):
        return types.BaseTuple.from_types(list(map(_numba_type, layout.fields)), layout.kind)
    return _SCALARS[layout]


@cache
def _announce_compiling(kept: bool) -> None:
    log.warning(
        "compiling the codec for this machine, which takes a minute or two; %s",
        "it is done once"
        if kept
        else "set NUMBA_CACHE_DIR to a writable folder to keep the result",
    )


@cache
def _cache_folder(module: str) -> Path | None:
    """The first writable place for a module's machine code.

    Numba notices a change to a kernel's own file, but not to the routines and constants that it
    imports, nor a change of bounds checking. The folder's name covers them.
    """
    sources = b"".join(_read(name)[0] for name in sorted(_sources(module)))
    digest = hashlib.sha256(sources).hexdigest()[:16]
    checked = "-checked" if _SETTINGS.BOUNDSCHECK else ""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (_SETTINGS.CACHE_DIR, _CODEC / "__pycache__", f"{user_cache}/asbc-stream"):
        if not root:
            continue
        folder = Path(root, f"kernels-{digest}{checked}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


def _sources(module: str) -> set[str]:
    """It, and all that it imports from the codec or its own subpackage, where routines are."""
    homes = ("asbc_stream.codec.", ".".join(module.split(".")[:2]) + ".")
    found, waiting = set(), {module, __name__}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= {each for each in _read(name)[1] if each.startswith(homes)} - found
    return found


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A digest of its text and its numbers, wherever they came from; and what it imports."""
    names = vars(sys.modules[module])
    text = Path(names["__file__"]).read_text("utf-8")
    numbers = [v for k, v in names.items() if k.isupper() and isinstance(v, int | float)]
    imported = [name for name in re.findall(r"^from (\S+)", text, re.M) if name in sys.modules]
    return hashlib.sha256(f"{text}{numbers}".encode()).digest(), imported
