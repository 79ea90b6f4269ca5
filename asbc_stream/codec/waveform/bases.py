"""Orthonormal bases over the cycles of a span, one function to a row, the broadest first."""

from functools import lru_cache

import numpy as np

SMOOTH, LOCAL, BASES = range(3)


@lru_cache(maxsize=128)
def envelope_bases(cycles: int) -> np.ndarray:
    """[kind, order, cycle]"""
    return np.array([_orthonormal(kind, cycles) for kind in range(BASES)])


def _orthonormal(kind: int, cycles: int) -> np.ndarray:
    """Gram-Schmidt on SMOOTH shapes, for drift and modulation, or LOCAL ones, for switching."""
    shapes = _smooth_shapes(cycles) if kind == SMOOTH else _local_shapes(cycles)
    rows, triangle = np.linalg.qr(shapes.T)
    basis = np.ascontiguousarray((rows * np.sign(np.diag(triangle))).T)
    basis[0] = cycles**-0.5  # to the last bit, so that synthesis sees a still envelope as still
    return basis


def _smooth_shapes(cycles: int) -> np.ndarray:
    """1, t and t², then cosines of rising order."""
    time, order = (np.arange(cycles) + 0.5) / cycles, np.arange(cycles)[:, None]
    return np.where(order < 3, (1 - 2 * time) ** np.minimum(order, 2), np.cos(np.pi * order * time))


def _local_shapes(cycles: int) -> np.ndarray:
    """1 and t, then a triangle on the whole span, on each half, on each quarter, and so on."""
    index = np.arange(cycles)
    shapes, stretches = list(_smooth_shapes(cycles)[:2]), [(0, cycles - 1)]
    for first, last in stretches:
        if last - first > 1:
            middle = (first + last) // 2
            shapes.append(np.interp(index, [first, middle, last], [0, 1, 0]))
            stretches += [(first, middle), (middle, last)]
    return np.array(shapes)
