"""The parts of a multigrid cycle, on all three fields at once and in single precision.

Row i of a level's operator is (B₀ + pᵢB₄ + diag(aᵢ))(Mx)ᵢ + B₁(Sx)ᵢ + B₂(S′x)ᵢ + B₃(S″x)ᵢ. So Q and the
other weighted mass matrices are replaced by multiples of M's rows: `rates` holds the three aᵢ, and then pᵢ.
S′ and S″ have mobilities in them. `entries` has columns for M and S, or for all four.

The diagonal is kept apart. Of the other entries, each kernel sees those from `begins[i]` to `ends[i]`.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel, lean_kernel
from savfem._kernels.lanes import (
    batch,
    batch_of,
    halves,
    in_double,
    outer,
    prefetch,
    row,
    row_of,
    short_loop,
    spread_columns,
    store,
    sum_of_sides,
)
from savfem._kernels.operator import block, mix

_UNITS = np.eye(3, 4)
# begins, ends, columns, entries, rates
Couplings = tuple[ndarray, ...]


@inlined
def _column(blocks: ndarray, index: int, column: int) -> ndarray:
    """`blocks` is (4, 4, 4): each column of B₀ to B₃ side by side, and then the columns of B₄."""
    return row(blocks, 4 * column + index if index < 4 else 12 + column)


@inlined
def _mix(blocks: ndarray, index: int, v: ndarray) -> ndarray:
    return (
        _column(blocks, index, 0) * v[0] + _column(blocks, index, 1) * v[1] + _column(blocks, index, 2) * v[2]
    )


@inlined
def _coupling(turn: int, i: int, couplings: Couplings, blocks: ndarray, x: ndarray) -> ndarray:
    begins, ends, columns, entries, rates = couplings
    first, last = np.uint64(begins[turn]), np.uint64(ends[turn])
    prefetch(columns, first + np.uint64(256))
    if entries.shape[1] == 4:
        prefetch(entries, np.uint64(4) * first + np.uint64(1024))
        prefetch(entries, np.uint64(4) * first + np.uint64(1040))
        products = batch_of(np.float32(0))
        for k in range(first, last):
            short_loop()
            products += outer(row(entries, k), row(x, columns[k]))
        a, b, c = spread_columns(products)
        total = sum_of_sides(sum_of_sides(batch(blocks, 0) * a + batch(blocks, 1) * b + batch(blocks, 2) * c))
        mx = halves(halves(products)[0])[0]
    else:
        prefetch(entries, np.uint64(2) * first + np.uint64(512))
        prefetch(entries, np.uint64(2) * first + np.uint64(528))
        mx = sx = row_of(np.float32(0))
        for k in range(first, last):
            short_loop()
            xj = row(x, columns[k])
            mx += entries[k, 0] * xj
            sx += entries[k, 1] * xj
        total = _mix(blocks, 0, mx) + _mix(blocks, 1, sx)
    rate = row(rates, i)
    return total + rate * mx + rate[3] * _mix(blocks, 4, mx)


@lean_kernel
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
    for turn in range(np.uint64(first), np.uint64(last)):
        i = turns[turn]
        defect = row(b, i) - _coupling(turn, i, couplings, blocks, x)
        store(x, i, mix(block(inverses, i), defect))


@lean_kernel
def residual(
    first: int, last: int, turns: ndarray, couplings: Couplings, blocks: ndarray, x: ndarray, out: ndarray
) -> None:
    """After a sweep from x = 0, the residual is what the sweep had not yet seen: minus these couplings."""
    for turn in range(np.uint64(first), np.uint64(last)):
        i = turns[turn]
        store(out, i, np.float32(0) - _coupling(turn, i, couplings, blocks, x))


@kernel
def sort_couplings(
    starts: ndarray, columns: ndarray, turns: ndarray, visited: ndarray, slots: ndarray, bounds: ndarray
) -> None:
    """Row after row of `turns`, list the slots of the couplings to nodes `visited` earlier, then later."""
    count = 0
    for turn, i in enumerate(turns):
        for half, sign in enumerate((-1, 1)):
            bounds[2 * turn + half] = count
            for slot in range(starts[i], starts[i + 1]):
                slots[count] = slot  # overwritten unless it is counted
                count += sign * (visited[columns[slot]] - visited[i]) > 0
    bounds[-1] = count


@kernel
def fill_column(first: int, last: int, values: ndarray, slots: ndarray, column: int, out: ndarray) -> None:
    """out[:, column] ← values[slots]."""
    for k in range(np.uint64(first), np.uint64(last)):
        out[k, np.uint64(column)] = values[slots[k]]


@kernel
def add_rates(
    first: int, last: int, diagonal: ndarray, of_mass: ndarray, factors: ndarray, rates: ndarray
) -> None:
    """rates[i] += factors × diagonal[i]/Mᵢᵢ."""
    for i in range(np.uint64(first), np.uint64(last)):
        store(rates, i, row(rates, i) + diagonal[i] / of_mass[i, 0] * row(factors, 0))


@kernel
def transfer(
    first: int, last: int, matrix: tuple[ndarray, ndarray, ndarray], x: ndarray, add: bool, out: ndarray
) -> None:
    """Multiply by a restriction or prolongation matrix."""
    starts, columns, values = matrix
    for i in range(np.uint64(first), np.uint64(last)):
        total = row(out, i) if add else row_of(np.float32(0))
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            short_loop()
            total += values[k] * row(x, columns[k])
        store(out, i, total)


@kernel
def galerkin(
    first: int,
    last: int,
    restriction: tuple[ndarray, ndarray, ndarray],
    fine: tuple[ndarray, ndarray, ndarray],
    prolongation: tuple[ndarray, ndarray, ndarray],
    coarse: tuple[ndarray, ndarray, ndarray],
) -> None:
    """Fill in these rows of coarse = restriction × fine × prolongation. Each is (starts, columns, values)."""
    size = len(fine[0]) - 1
    left, seen, reached = np.zeros(size), np.zeros(size, np.bool_), np.empty(size + 1, np.uint32)
    product = np.zeros(len(coarse[0]) - 1)
    for i in range(first, last):
        count = np.uint64(0)
        for a in range(np.uint64(restriction[0][i]), np.uint64(restriction[0][i + 1])):
            j, factor = restriction[1][a], restriction[2][a]
            for b in range(np.uint64(fine[0][j]), np.uint64(fine[0][j + 1])):
                short_loop()
                k = fine[1][b]
                reached[count] = k
                count += np.uint64(not seen[k])
                seen[k] = True
                left[k] += factor * fine[2][b]
        for k in reached[:count]:
            for c in range(np.uint64(prolongation[0][k]), np.uint64(prolongation[0][k + 1])):
                short_loop()
                product[prolongation[1][c]] += left[k] * prolongation[2][c]
            left[k], seen[k] = 0.0, False
        for c in range(np.uint64(coarse[0][i]), np.uint64(coarse[0][i + 1])):
            coarse[2][c] = product[coarse[1][c]]
            product[coarse[1][c]] = 0.0


@lean_kernel
def invert_diagonal(
    first: int,
    last: int,
    diagonals: ndarray,
    rates: ndarray,
    blocks: ndarray,
    inverses: ndarray,
) -> None:
    """Invert each node's own 3×3 block, by its cofactors. `diagonals` has the columns of `entries`."""
    for i in range(np.uint64(first), np.uint64(last)):
        own = row_of(diagonals[i, 0]) * row(rates, i)
        a = own[3] * in_double(_column(blocks, 4, 0)) + own * row(_UNITS, 0)
        b = own[3] * in_double(_column(blocks, 4, 1)) + own * row(_UNITS, 1)
        c = own[3] * in_double(_column(blocks, 4, 2)) + own * row(_UNITS, 2)
        for k in range(diagonals.shape[1]):
            short_loop()
            d = row_of(diagonals[i, k])
            a, b, c = a + d * row(blocks, k), b + d * row(blocks, 4 + k), c + d * row(blocks, 8 + k)
        scale = 1 / (
            a[0] * (b[1] * c[2] - b[2] * c[1])
            + a[1] * (b[2] * c[0] - b[0] * c[2])
            + a[2] * (b[0] * c[1] - b[1] * c[0])
        )
        for column, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            inverses[i, column, 0] = scale * (b[j] * c[k] - b[k] * c[j])
            inverses[i, column, 1] = scale * (c[j] * a[k] - c[k] * a[j])
            inverses[i, column, 2] = scale * (a[j] * b[k] - a[k] * b[j])


@lean_kernel
def relax_patches(
    first: int,
    last: int,
    patches: ndarray,
    boosts: ndarray,
    separate: ndarray,
    turns: ndarray,
    couplings: Couplings,
    blocks: ndarray,
    inverses: ndarray,
    b: ndarray,
    x: ndarray,
) -> None:
    """Solve for a few nodes together. `boosts` takes their separate corrections to the joint one.

    `patches` lists each node by its place in `turns`. `separate` is work space, with a row for each.
    """
    size = patches.shape[1]
    for patch in range(first, last):
        for k in range(size):
            turn = patches[patch, k]
            i = turns[turn]
            defect = row(b, i) - _coupling(turn, i, couplings, blocks, x)
            store(separate, patch * size + k, mix(block(inverses, i), defect) - row(x, i))
        for j in range(size):
            i = turns[patches[patch, j]]
            total = row(x, i)
            for k in range(size):
                total += mix(block(boosts, (patch * size + j) * size + k), row(separate, patch * size + k))
            store(x, i, total)
