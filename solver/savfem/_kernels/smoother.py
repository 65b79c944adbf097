"""The parts of a multigrid cycle, on all three fields at once and in single precision.

Row i of a level's operator is (B₀ + pᵢB₂)(Mx)ᵢ + B₁(Sx)ᵢ: Q is replaced by diag(p) M. The diagonal is
kept apart. Of the other entries, each kernel sees those from `begins[i]` to `ends[i]`.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel
from savfem._kernels.lanes import row, row_of, store
from savfem._kernels.operator import mix

Couplings = tuple[ndarray, ndarray, ndarray, ndarray, ndarray, ndarray]  # begins, ends, columns, M, S, p


@inlined
def _coupling(
    i: int,
    begins: ndarray,
    ends: ndarray,
    columns: ndarray,
    mass: ndarray,
    stiffness: ndarray,
    p: float,
    blocks: ndarray,
    x: ndarray,
) -> ndarray:
    mx = sx = row_of(np.float32(0))
    for k in range(np.uint64(begins[i]), np.uint64(ends[i])):
        xj = row(x, columns[k])
        mx += mass[k] * xj
        sx += stiffness[k] * xj
    return mix(blocks, 0, mx) + p * mix(blocks, 2, mx) + mix(blocks, 1, sx)


@kernel
def gauss_seidel(
    first: int,
    last: int,
    turns: ndarray,
    couplings: Couplings,
    blocks: ndarray,
    inverses: ndarray,
    b: ndarray,
    x: ndarray,
) -> None:
    """Solve for the three fields of each node together, taking the nodes in the order of `turns`."""
    begins, ends, columns, mass, stiffness, p = couplings
    for turn in range(np.uint64(first), np.uint64(last)):
        i = turns[turn]
        defect = row(b, i) - _coupling(turn, begins, ends, columns, mass, stiffness, p[i], blocks, x)
        store(x, i, mix(inverses, i, defect))


@kernel
def residual(
    first: int, last: int, turns: ndarray, couplings: Couplings, blocks: ndarray, x: ndarray, out: ndarray
) -> None:
    """After a sweep from x = 0, the residual is what the sweep had not yet seen: minus these couplings."""
    begins, ends, columns, mass, stiffness, p = couplings
    for turn in range(np.uint64(first), np.uint64(last)):
        i = turns[turn]
        store(
            out, i, np.float32(0) - _coupling(turn, begins, ends, columns, mass, stiffness, p[i], blocks, x)
        )


@kernel
def transfer(
    first: int, last: int, matrix: tuple[ndarray, ndarray, ndarray], x: ndarray, add: bool, out: ndarray
) -> None:
    """Multiply by a restriction or prolongation matrix."""
    starts, columns, values = matrix
    for i in range(first, last):
        total = row(out, i) if add else row_of(np.float32(0))
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += values[k] * row(x, columns[k])
        store(out, i, total)


@kernel
def invert_diagonal(
    first: int, last: int, diagonals: ndarray, p: ndarray, blocks: ndarray, inverses: ndarray
) -> None:
    """Invert each node's own 3×3 block, by its cofactors."""
    for i in range(first, last):
        m, s = row_of(diagonals[i, 0]), row_of(diagonals[i, 1])
        a = m * (row(blocks, 0) + p[i] * row(blocks, 6)) + s * row(blocks, 3)
        b = m * (row(blocks, 1) + p[i] * row(blocks, 7)) + s * row(blocks, 4)
        c = m * (row(blocks, 2) + p[i] * row(blocks, 8)) + s * row(blocks, 5)
        scale = 1 / (
            a[0] * (b[1] * c[2] - b[2] * c[1])
            + a[1] * (b[2] * c[0] - b[0] * c[2])
            + a[2] * (b[0] * c[1] - b[1] * c[0])
        )
        for column, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            inverses[i, column, 0] = scale * (b[j] * c[k] - b[k] * c[j])
            inverses[i, column, 1] = scale * (c[j] * a[k] - c[k] * a[j])
            inverses[i, column, 2] = scale * (a[j] * b[k] - a[k] * b[j])


@kernel
def relax_patches(
    first: int,
    last: int,
    patches: ndarray,
    boosts: ndarray,
    turns: ndarray,
    couplings: Couplings,
    blocks: ndarray,
    inverses: ndarray,
    b: ndarray,
    x: ndarray,
) -> None:
    """Solve for a few nodes together. `boosts` takes their separate corrections to the joint one.

    `patches` lists each node by its place in `turns`.
    """
    begins, ends, columns, mass, stiffness, p = couplings
    size = patches.shape[1]
    separate = np.empty((size, 4), np.float32)
    for patch in range(first, last):
        for k in range(size):
            turn = patches[patch, k]
            i = turns[turn]
            defect = row(b, i) - _coupling(turn, begins, ends, columns, mass, stiffness, p[i], blocks, x)
            store(separate, k, mix(inverses, i, defect) - row(x, i))
        for j in range(size):
            i = turns[patches[patch, j]]
            total = row(x, i)
            for k in range(size):
                total += mix(boosts, (patch * size + j) * size + k, row(separate, k))
            store(x, i, total)
