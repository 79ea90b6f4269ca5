"""How hot loops become machine code.

A `kernel` is called from Python. It is compiled, or loaded from disk, when its module is imported,
for exactly the types in its annotations, so nothing compiles in mid-stream. A `routine` is called
from kernels only. Neither allocates: the caller passes every array.

Code that rebuilds samples keeps to IEEE arithmetic. `fast_` variants may reorder and fuse it.
"""

import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args, get_type_hints

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

Floats = Annotated[np.ndarray, types.float64[::1]]
Floats2 = Annotated[np.ndarray, types.float64[:, ::1]]
Floats3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
Complexes = Annotated[np.ndarray, types.complex128[::1]]
Complexes2 = Annotated[np.ndarray, types.complex128[:, ::1]]
Complexes3 = Annotated[np.ndarray, types.complex128[:, :, ::1]]
Ints = Annotated[np.ndarray, types.int64[::1]]
Ints2 = Annotated[np.ndarray, types.int64[:, ::1]]
Words = Annotated[np.ndarray, types.int32[::1]]
Bytes = Annotated[np.ndarray, types.uint8[::1]]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_STRICT: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_FAST = _STRICT | {"fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_NUMBA_SETTINGS: Any = numba.config
_PACKAGE = Path(__file__).parent

log = logging.getLogger("asbc_stream")


def kernel(function: Function) -> Function:
    return _compile(function, _STRICT)


def fast_kernel(function: Function) -> Function:
    return _compile(function, _FAST)


def routine(function: Function) -> Function:
    # Said outright, or a routine would inherit fast arithmetic from its first caller.
    return register_jitable(**_STRICT, fastmath=False)(function)


def inlined_routine(function: Function) -> Function:
    """Part of its caller. Each level of calls compiles all beneath it again, which is slow."""
    return cast(Function, numba.njit(inline="always")(function))


def hot_routine(function: Function) -> Function:
    """Merged into each caller's machine code, where passing its arguments would cost the most."""
    return register_jitable(**_STRICT, fastmath=False, forceinline=True)(function)


def fast_routine(function: Function) -> Function:
    return register_jitable(**_FAST)(function)


@intrinsic
def _leading_zeros(_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@routine
def bit_length(value: int) -> int:
    return 64 - _leading_zeros(value)  # type: ignore[call-arg]


def _compile(function: Function, options: dict[str, Any]) -> Function:
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    dispatcher = numba.njit(**options)(function)
    folder = _cache_folder(function.__module__)
    if folder is None or not any(folder.glob(f"*/*.{function.__name__}-*.nbi")):
        _announce_compiling(folder is not None)
    if folder is not None:
        users_folder, _NUMBA_SETTINGS.CACHE_DIR = _NUMBA_SETTINGS.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            _NUMBA_SETTINGS.CACHE_DIR = users_folder
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
    return get_args(hint)[1]


@cache
def _announce_compiling(kept: bool) -> None:
    log.warning(
        "compiling the codec for this machine, which takes up to a minute; %s",
        "it is done once"
        if kept
        else "set NUMBA_CACHE_DIR to a writable folder to keep the result",
    )


@cache
def _cache_folder(module: str) -> Path | None:
    """The first writable place for a module's machine code.

    Numba notices a change to a kernel's own file, but not to the routines it imports, nor a change
    of bounds checking. The folder's name covers both.
    """
    checked = "-checked" if _NUMBA_SETTINGS.BOUNDSCHECK else ""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (_NUMBA_SETTINGS.CACHE_DIR, _PACKAGE / "__pycache__", f"{user_cache}/asbc-stream"):
        if not root:
            continue
        folder = Path(root, f"kernels-{_source_digest(module)}{checked}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


@cache
def _source_digest(module: str) -> str:
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = re.findall(rb"^from (asbc_stream\.codec\.[\w.]+) import", source, re.MULTILINE)
    digests = "".join(
        _source_digest(name.decode()) for name in imported if name.decode() in sys.modules
    )
    return hashlib.sha256(source + digests.encode()).hexdigest()[:16]
