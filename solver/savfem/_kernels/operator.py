"""Products with M, S and Q, which share one sparsity pattern, for all fields in one pass."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel, lean_kernel
from savfem._kernels.lanes import (
    halves,
    in_double,
    prefetch,
    row,
    row_of,
    short_loop,
    side_by_side,
    spread_columns,
    store,
    two_rows,
    two_rows_of,
)

Matrices = tuple[ndarray, ndarray, ndarray, ndarray, ndarray]  # row starts, columns, values of M, S, Q
Block = tuple[ndarray, ndarray, ndarray]
_IN_CACHE = 100_000  # entries. Smaller matrices need no prefetching.


@inlined
def block(blocks: ndarray, index: int) -> Block:
    """A 3×3 matrix, stored as three padded columns. Read before a loop, it stays in registers."""
    return row(blocks, 3 * index), row(blocks, 3 * index + 1), row(blocks, 3 * index + 2)


@inlined
def _two_blocks(blocks: ndarray, index: int) -> Block:
    return two_rows(blocks, 3 * index), two_rows(blocks, 3 * index + 1), two_rows(blocks, 3 * index + 2)


@inlined
def mix(matrix: Block, v: ndarray) -> ndarray:
    """matrix × v, or the same for two of each, side by side."""
    a, b, c = spread_columns(v)
    return matrix[0] * a + matrix[1] * b + matrix[2] * c


@inlined
def _look_ahead(matrices: Matrices, i: int) -> None:
    starts, columns, mass, stiffness, exchange = matrices
    k = starts[i] + np.uint64(256)
    prefetch(columns, k)
    for line in (k, k + np.uint64(8)):  # a row in 3D takes two cache lines
        prefetch(mass, line)
        prefetch(stiffness, line)
        prefetch(exchange, line)


@lean_kernel
def defect(
    first: int,
    last: int,
    matrices: Matrices,
    blocks: ndarray,
    x: ndarray,
    scale: float,
    load: ndarray,
    force: ndarray,
    into: ndarray,
    multiple: float,
    weights: ndarray,
    out: ndarray,
) -> float:
    """out = scale × load − a. Returns its squared weighted norm.

    a = (B₀ ⊗ M + B₁ ⊗ S + B₂ ⊗ Q) x + multiple × force ⊗ into, where `into` is (1, 4).
    """
    starts, columns, mass, stiffness, exchange = matrices
    B0, B1, B2 = block(blocks, 0), block(blocks, 1), block(blocks, 2)
    into_a, squares = multiple * row(into, 0), row_of(0.0)
    for i in range(np.uint64(first), np.uint64(last)):
        if len(mass) > _IN_CACHE:
            _look_ahead(matrices, i)
            prefetch(load, np.uint64(4) * i + np.uint64(128))
            prefetch(out, np.uint64(4) * i + np.uint64(128))
        mx = sx = qx = row_of(0.0)
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            short_loop()
            xj = in_double(row(x, columns[k]))
            mx += mass[k] * xj
            sx += stiffness[k] * xj
            qx += exchange[k] * xj
        # Grouped so that few of the sums wait for each other.
        difference = (scale * row(load, i) - force[i] * into_a - mix(B0, mx)) - (mix(B1, sx) + mix(B2, qx))
        store(out, i, difference)
        squares += (weights[i] * difference) * difference
    return squares[0] + squares[1] + squares[2]


@kernel
def residual(
    first: int,
    last: int,
    matrices: Matrices,
    blocks: ndarray,
    x: ndarray,
    y: ndarray,
    force: ndarray,
    into: ndarray,
    multiples: tuple[float, float],
    weights: ndarray,
    out: ndarray,
) -> ndarray:
    """out = b − a, where a comes from x as in `defect`, and b likewise from y. Their blocks lie side by side.

    Returns the squared weighted norm of each column: of out, and of b without Q's part.
    """
    starts, columns, mass, stiffness, exchange = matrices
    B0, B1, B2 = _two_blocks(blocks, 0), _two_blocks(blocks, 1), _two_blocks(blocks, 2)
    into_both = side_by_side(multiples[0] * row(into, 0), multiples[1] * row(into, 0))
    squares = squares_of_b = row_of(0.0)
    for i in range(np.uint64(first), np.uint64(last)):
        if len(mass) > _IN_CACHE:
            _look_ahead(matrices, i)
        m = s = q = two_rows_of(0.0)
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            short_loop()
            both = side_by_side(row(x, columns[k]), row(y, columns[k]))
            m, s, q = m + mass[k] * both, s + stiffness[k] * both, q + exchange[k] * both
        a, b = halves(mix(B0, m) + force[i] * into_both + mix(B1, s))
        of_x, of_y = halves(mix(B2, q))
        difference = b + of_y - (a + of_x)
        store(out, i, difference)
        squares += (weights[i] * difference) * difference
        squares_of_b += (weights[i] * b) * b
    norms = np.empty((2, 4))
    store(norms, 0, squares)
    store(norms, 1, squares_of_b)
    return norms


@lean_kernel
def subtract_products(
    first: int,
    last: int,
    starts: ndarray,
    columns: ndarray,
    matrices: tuple[ndarray, ...],
    blocks: ndarray,
    x: ndarray,
    held: ndarray,
    weights: ndarray,
    out: ndarray,
) -> float:
    """out ← out − Σ (Bₘ ⊗ matrices[m]) x, for as many matrices as there are blocks. Returns ‖out‖².

    Unless `held` is empty, held[i] = 1 + k sets column k of row i to 0.
    """
    count, squares = len(blocks) // 3, row_of(0.0)
    for m in range(0, max(count, 1), 3):  # three matrices to a pass cost little more than one
        end = max(count - 1, 0)
        a, b, c, squares = matrices[m], matrices[min(m + 1, end)], matrices[min(m + 2, end)], row_of(0.0)
        for i in range(np.uint64(first), np.uint64(last)):
            _look_ahead((starts, columns, a, b, c), i)
            ax = bx = cx = row_of(0.0)
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)] if count else 0)):
                short_loop()
                xj = in_double(row(x, columns[k]))
                ax, bx, cx = ax + a[k] * xj, bx + b[k] * xj, cx + c[k] * xj
            rest = row(out, i)
            if m < count:
                rest -= mix(block(blocks, m), ax)
            if m + 1 < count:
                rest -= mix(block(blocks, m + 1), bx)
            if m + 2 < count:
                rest -= mix(block(blocks, m + 2), cx)
            store(out, i, rest)
            if len(held) and held[i]:
                out[i, held[i] - 1] = 0
                rest = row(out, i)
            squares += (weights[i] * rest) * rest
    return squares[0] + squares[1] + squares[2]


@kernel
def add_loads(first: int, last: int, vectors: tuple[ndarray, ...], rows: ndarray, out: ndarray) -> None:
    """out ← out + Σ vectors[m] ⊗ rows[m]."""
    for m in range(len(rows)):
        vector, into = vectors[m], row(rows, m)
        for i in range(np.uint64(first), np.uint64(last)):
            store(out, i, row(out, i) + vector[i] * into)


@kernel
def multiply(
    first: int, last: int, starts: ndarray, columns: ndarray, values: ndarray, x: ndarray, out: ndarray
) -> None:
    """out = A x, for one matrix and one number at each node. An empty x stands for ones."""
    for i in range(np.uint64(first), np.uint64(last)):
        total = 0.0
        prefetch(values, starts[i] + np.uint64(256))
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            short_loop()
            total += values[k] * x[columns[k]] if len(x) else values[k]
        out[i] = total


@lean_kernel
def multiply_rows(
    rows: ndarray, starts: ndarray, columns: ndarray, values: ndarray, x: ndarray, column: int, out: ndarray
) -> None:
    """out = (A x[:, column])[rows]."""
    for place, i in enumerate(rows):
        total = 0.0
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            short_loop()
            total += values[k] * x[columns[k], np.uint64(column)]
        out[place] = total


@kernel
def inner_products(first: int, last: int, matrices: Matrices, x: ndarray) -> ndarray:
    """(13, 4): the rows of xᵀMx, of xᵀSx and of xᵀQx, and last 1ᵀMx."""
    starts, columns, mass, stiffness, exchange = matrices
    totals = np.zeros((13, 4))
    for start in range(first, last, 256):  # short sums round less
        m0 = m1 = m2 = m3 = s0 = s1 = s2 = s3 = q0 = q1 = q2 = q3 = integrals = row_of(0.0)
        for i in range(np.uint64(start), np.uint64(min(start + 256, last))):
            if len(mass) > _IN_CACHE:
                _look_ahead(matrices, i)
            mx = sx = qx = row_of(0.0)
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
                short_loop()
                xj = row(x, columns[k])
                mx += mass[k] * xj
                sx += stiffness[k] * xj
                qx += exchange[k] * xj
            a, b, c, d = x[i, 0], x[i, 1], x[i, 2], x[i, 3]
            m0, m1, m2, m3 = m0 + a * mx, m1 + b * mx, m2 + c * mx, m3 + d * mx
            s0, s1, s2, s3 = s0 + a * sx, s1 + b * sx, s2 + c * sx, s3 + d * sx
            q0, q1, q2, q3 = q0 + a * qx, q1 + b * qx, q2 + c * qx, q3 + d * qx
            integrals += mx
        _add_rows(totals, 0, m0, m1, m2, m3)
        _add_rows(totals, 4, s0, s1, s2, s3)
        _add_rows(totals, 8, q0, q1, q2, q3)
        store(totals, 12, row(totals, 12) + integrals)
    return totals


@inlined
def _add_rows(totals: ndarray, first: int, a: ndarray, b: ndarray, c: ndarray, d: ndarray) -> None:
    store(totals, first, row(totals, first) + a)
    store(totals, first + 1, row(totals, first + 1) + b)
    store(totals, first + 2, row(totals, first + 2) + c)
    store(totals, first + 3, row(totals, first + 3) + d)
