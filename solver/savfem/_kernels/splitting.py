"""The passes of `stepping.splitting`. A forecast makes tens of thousands, in several threads at once."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel, lean_kernel
from savfem._kernels.lanes import short_loop

Rows = tuple[ndarray, ndarray, ndarray]  # a matrix: where each row starts, the columns, and the values
STENCIL = 7  # the entries in a row on voxels. A loop of known length is the faster.


@kernel
def divided_rows(matrix: Rows, divisors: ndarray) -> tuple[Rows, ndarray]:
    """The divided rows, and the sum of each one's sizes. Round-off goes: on voxels, half of the entries."""
    starts, columns, values = matrix
    new_starts = np.empty(len(starts), np.uint32)
    new_columns = np.empty(len(columns), np.uint32)
    new_values = np.empty(len(values))
    sizes = np.empty(len(divisors))
    new_starts[0] = count = 0
    for i in range(len(divisors)):
        size = 0.0
        for k in range(starts[i], starts[i + 1]):
            size += abs(values[k])
        for k in range(starts[i], starts[i + 1]):
            if abs(values[k]) > 1e-13 * size:
                new_columns[count] = columns[k]
                new_values[count] = values[k] / divisors[i]
                count += 1
        new_starts[i + 1] = count
        sizes[i] = size / divisors[i]
    return (new_starts, new_columns[:count], new_values[:count]), sizes


@lean_kernel
def add_product(
    first: int, last: int, A: Rows, x: ndarray, factor: tuple, shares: ndarray, u: ndarray, out: ndarray
) -> None:
    """out = shares × u + (a T + b) × (A x), where the factor is (a, T, b)."""
    starts, columns, values = A
    a, T, b = factor
    for i in range(np.uint64(first), np.uint64(last)):
        start = np.uint64(starts[i])
        end = np.uint64(starts[i + np.uint64(1)])
        product = 0.0
        if end - start >= STENCIL:
            for k in range(np.uint64(STENCIL)):
                product += values[start + k] * x[columns[start + k]]
            start += np.uint64(STENCIL)
        for k in range(start, end):
            short_loop()
            product += values[k] * x[columns[k]]
        out[i] = shares[i] * u[i] + (a * T[i] + b) * product


@lean_kernel
def grow(first: int, last: int, factors: ndarray, faintest: float, u: ndarray) -> None:
    """u ← a u/(1 + b u), or c u where it is faint. The rows a, b, c have one value, or one for each node."""
    is_field = factors.shape[1] > 1
    for i in range(np.uint64(first), np.uint64(last)):
        k = i if is_field else np.uint64(0)
        a, b, c = factors[0, k], factors[1, k], factors[2, k]
        u[i] *= a / (1 + b * u[i]) if u[i] > faintest else c
