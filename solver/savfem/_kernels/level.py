"""What turns a solve's result into a time level. `bounds` are the rows between connected pieces."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel
from savfem._kernels.lanes import row, row_of, store
from savfem.state import SIGMA, N, U

_BLOCK = 256  # short sums round less


@kernel
def mass_gains(
    first: int, last: int, bounds: ndarray, weights: ndarray, new: ndarray, old: ndarray
) -> ndarray:
    """The change of ∫ (u + n) on each piece."""
    gains = np.zeros(len(bounds) - 1)
    for piece in range(len(gains)):
        end = min(last, bounds[piece + 1])
        for start in range(max(first, bounds[piece]), end, _BLOCK):
            gain = row_of(0.0)
            for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, end))):
                gain += weights[i] * (row(new, i) - row(old, i))
            gains[piece] += gain[U] + gain[N]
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
def complete(
    first: int,
    last: int,
    bounds: ndarray,
    shifts: ndarray,
    field: int,
    delta: float,
    chi: float,
    lagged: ndarray,
    new: ndarray,
) -> None:
    """Subtract a constant from one field on each piece, and set σ = N/δ − χ₀ U with the U of `lagged`."""
    for piece in range(len(shifts)):
        excess = shifts[piece]
        for i in range(np.uint64(max(first, bounds[piece])), np.uint64(min(last, bounds[piece + 1]))):
            new[i, field] -= excess
            new[i, SIGMA] = new[i, N] / delta - chi * lagged[i, U]
