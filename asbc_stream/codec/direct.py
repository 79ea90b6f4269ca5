"""Calling a kernel without Numba's check of its arguments' types.

For tuples of many arrays, that check takes longer than a short span's work. Skip it only where the
codec made every array itself. A wheel's kernels check their arguments quickly, and always do.
"""

from asbc_stream.codec.jit import Function


def direct(kernel: Function) -> Function:
    compiled = [each.entry_point for each in getattr(kernel, "overloads", {}).values()]
    return compiled[0] if compiled else kernel
