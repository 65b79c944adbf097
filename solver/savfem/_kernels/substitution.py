"""Forward and backward substitution, for three scalar systems at once and in single precision.

A row of x holds three real numbers or, if `is_complex`, one complex number and one real one.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel
from savfem._kernels.lanes import row, side_by_side, store, sum_of_sides, swapped, two_rows, two_rows_of
from savfem._kernels.operator import mix

# The bits of 1.0. Those of a small integer would be a subnormal number, which is slow to multiply.
COLUMN_ZERO = 0x3F800000
# What goes into each lane from the straight products, from their neighbours, and from the crossed ones.
_REAL = np.array([[1, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]], np.float32)
_COMPLEX = np.array([[1, 0, 1, 0], [-1, 0, 0, 0], [0, 1, 0, 0]], np.float32)


@kernel
def substitute(
    first: int, last: int, rows: ndarray, starts: ndarray, entries: ndarray, is_complex: bool, x: ndarray
) -> None:
    """x[rows[i]] ← Σ entry × x[its column], one row after the other.

    Entries are taken two at a time, and `starts` counts those pairs. An entry's column stands in its spare
    fourth lane, which saves memory traffic.
    """
    masks = _COMPLEX if is_complex else _REAL
    own, neighbours, crossed = row(masks, 0), row(masks, 1), row(masks, 2)
    columns = entries.view(np.int32).ravel()
    for i in range(np.uint64(first), np.uint64(last)):
        straight = across = two_rows_of(np.float32(0))
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            left, right = columns[np.uint64(8) * k + np.uint64(3)], columns[np.uint64(8) * k + np.uint64(7)]
            xs = side_by_side(row(x, left - COLUMN_ZERO), row(x, right - COLUMN_ZERO))
            straight += two_rows(entries, k) * xs
            across += two_rows(entries, k) * swapped(xs)
        a, b = sum_of_sides(straight), sum_of_sides(across)
        store(x, rows[i], own * a + neighbours * swapped(a) + crossed * (b + swapped(b)))


@kernel
def change_basis(first: int, last: int, matrix: ndarray, scale: float, x: ndarray, out: ndarray) -> None:
    """Multiply each row of x by a 3×3 matrix and by `scale`."""
    for i in range(first, last):
        store(out, i, scale * mix(matrix, 0, row(x, i)))
