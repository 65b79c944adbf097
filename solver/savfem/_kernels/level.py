"""What turns a solve's result into a time level. `bounds` are the rows between connected pieces."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel
from savfem._kernels.lanes import row, row_of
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
def complete(
    first: int,
    last: int,
    bounds: ndarray,
    measures: ndarray,
    gains: ndarray,
    field: int,
    delta: float,
    chi: float,
    old: ndarray,
    new: ndarray,
) -> None:
    """Take each piece's gain out of one field, evenly, and fill in σ."""
    for piece in range(len(gains)):
        excess = gains[piece] / measures[piece]
        for i in range(np.uint64(max(first, bounds[piece])), np.uint64(min(last, bounds[piece + 1]))):
            new[i, field] -= excess
            new[i, SIGMA] = new[i, N] / delta - chi * old[i, U]
