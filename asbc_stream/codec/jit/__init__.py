"""How hot loops become machine code.

A `kernel` is called from Python, with exactly the types in its annotations. It is ready once its
module is imported, so nothing compiles in mid-stream: it comes from a platform wheel's extension,
or else from Numba. A `routine` is machine code within a kernel, and plain Python outside one.
Neither allocates: the caller passes every array.

`fast_` variants may reorder and fuse arithmetic, for which the bound keeps a margin. Rounding to a
grid or a lattice keeps to IEEE arithmetic.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np

from asbc_stream.codec.jit import prebuilt
from asbc_stream.codec.jit.signatures import Array

Function = TypeVar("Function", bound=Callable[..., Any])

Floats = Annotated[np.ndarray, Array(np.float64)]
Floats2 = Annotated[np.ndarray, Array(np.float64, 2)]
Floats3 = Annotated[np.ndarray, Array(np.float64, 3)]
Complexes = Annotated[np.ndarray, Array(np.complex128)]
Complexes2 = Annotated[np.ndarray, Array(np.complex128, 2)]
Complexes3 = Annotated[np.ndarray, Array(np.complex128, 3)]
Ints = Annotated[np.ndarray, Array(np.int64)]
Ints2 = Annotated[np.ndarray, Array(np.int64, 2)]
Words = Annotated[np.ndarray, Array(np.int32)]
Bytes = Annotated[np.ndarray, Array(np.uint8)]

_compiler = prebuilt.choose_compiler()


def kernel(function: Function) -> Function:
    return _compiler.kernel(function, fast=False)


def fast_kernel(function: Function) -> Function:
    return _compiler.kernel(function, fast=True)


def routine(function: Function) -> Function:
    return _compiler.routine(function, fast=False)


def fast_routine(function: Function) -> Function:
    return _compiler.routine(function, fast=True)


def inlined_routine(function: Function) -> Function:
    """Part of its caller. Each level of calls compiles all beneath it again, which is slow."""
    return _compiler.inlined_routine(function)


def hot_routine(function: Function) -> Function:
    """Merged into each caller's machine code, where passing its arguments would cost the most."""
    return _compiler.routine(function, fast=False, forceinline=True)


bit_length: Callable[[int], int] = _compiler.bit_length
