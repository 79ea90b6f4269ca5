"""Plain work on arrays, on one core. NumPy's products go to BLAS, whose threads spin on others."""

from typing import Any

import numpy as np

from asbc_stream.codec.jit import Floats, Floats2, fast_kernel, fast_routine


@fast_routine
def copy_into(target: Any, source: Any) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@fast_routine
def clear(values: Any) -> None:
    for i in range(len(values)):
        values[i] = 0


@fast_kernel
def inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def project(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """rows @ basis.T"""
    products = np.empty((len(rows), len(basis)))
    project_into(rows, basis, products)
    return products


@fast_kernel
def project_into(rows: Floats2, basis: Floats2, products: Floats2) -> None:
    """Four functions at a time, which share the loads of a row."""
    last = len(basis) - 1
    for r in range(len(rows)):
        row, product = rows[r], products[r]
        for m in range(0, len(basis), 4):
            n, o, p = min(m + 1, last), min(m + 2, last), min(m + 3, last)
            a = b = c = d = 0.0
            for i in range(len(row)):
                a, b = a + row[i] * basis[m, i], b + row[i] * basis[n, i]
                c, d = c + row[i] * basis[o, i], d + row[i] * basis[p, i]
            product[m], product[n], product[o], product[p] = a, b, c, d
