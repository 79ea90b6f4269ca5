"""Inner products on one core. NumPy's go to BLAS, whose threads spin on cores that sensors need."""

import numpy as np

from asbc_stream.codec.jit import Floats, Floats2, fast_kernel


@fast_kernel
def inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def project(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """rows @ basis.T"""
    products = np.empty((len(rows), len(basis)))
    _project(rows, np.ascontiguousarray(basis.T), products)
    return products


@fast_kernel
def _project(rows: Floats2, columns: Floats2, products: Floats2) -> None:
    products[:] = 0.0
    for r in range(len(rows)):
        row, product = rows[r], products[r]
        for i in range(len(row)):
            column = columns[i]
            for m in range(len(product)):
                product[m] += row[i] * column[m]
