"""What turns a solve's result into a time level. `bounds` are the rows between connected pieces."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel
from savfem._kernels.lanes import row, row_of, store

_BLOCK = 256  # short sums round less


@kernel
def mass_gains(
    first: int, last: int, bounds: ndarray, weights: ndarray, counted: ndarray, new: ndarray, old: ndarray
) -> ndarray:
    """The change of the integral on each piece, over the columns in which `counted` (1, 4) is 1."""
    gains = np.zeros(len(bounds) - 1)
    for piece in range(len(gains)):
        end = min(last, bounds[piece + 1])
        for start in range(max(first, bounds[piece]), end, _BLOCK):
            gain = row_of(0.0)
            for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, end))):
                gain += weights[i] * (row(new, i) - row(old, i))
            gain = gain * row(counted, 0)
            gains[piece] += gain[0] + gain[1] + gain[2] + gain[3]
    return gains


@kernel
def piece_products(first: int, last: int, bounds: ndarray, load: ndarray, x: ndarray) -> ndarray:
    """(pieces, 4): load · each column of x, on each piece."""
    sums = np.zeros((len(bounds) - 1, 4))
    for piece in range(len(sums)):
        total = row_of(0.0)
        for i in range(np.uint64(max(first, bounds[piece])), np.uint64(min(last, bounds[piece + 1]))):
            total += load[i] * row(x, i)
        store(sums, piece, total)
    return sums


@kernel
def subtract_constants(
    first: int, last: int, bounds: ndarray, constants: ndarray, column: int, x: ndarray
) -> None:
    """From one column, a constant on each piece."""
    for piece in range(len(constants)):
        constant = constants[piece]
        for i in range(np.uint64(max(first, bounds[piece])), np.uint64(min(last, bounds[piece + 1]))):
            x[i, np.uint64(column)] -= constant


@kernel
def define_column(first: int, last: int, factors: ndarray, other: ndarray, column: int, x: ndarray) -> None:
    """x[:, column] ← x @ factors[0] + other @ factors[1]."""
    of_x = row(factors, 0)
    of_other = row(factors, 1)
    for i in range(np.uint64(first), np.uint64(last)):
        terms = of_x * row(x, i) + of_other * row(other, i)
        x[i, np.uint64(column)] = terms[0] + terms[1] + terms[2] + terms[3]
