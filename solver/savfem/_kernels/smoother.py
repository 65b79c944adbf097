"""The parts of a multigrid cycle, on all three fields at once and in single precision.

Row i of a level's operator is (B₀ + pᵢB₂ + diag(ratesᵢ))(Mx)ᵢ + B₁(Sx)ᵢ + B₃(S′x)ᵢ + B₄(S″x)ᵢ. So Q and the
other weighted mass matrices are replaced by multiples of M's rows. S′ and S″ are the two columns of
`mobilities`. That array and `rates` may be empty.

The diagonal is kept apart. Of the other entries, each kernel sees those from `begins[i]` to `ends[i]`.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel, lean_kernel
from savfem._kernels.lanes import row, row_of, store
from savfem._kernels.operator import mix

_UNITS = np.eye(3, 4)
# begins, ends, columns, M, S, mobilities, p, rates
Couplings = tuple[ndarray, ...]


@inlined
def _coupling(turn: int, i: int, couplings: Couplings, blocks: ndarray, x: ndarray) -> ndarray:
    begins, ends, columns, mass, stiffness, mobilities, p, rates = couplings
    mx = sx = more = row_of(np.float32(0))
    if len(mobilities):
        first = second = more
        for k in range(np.uint64(begins[turn]), np.uint64(ends[turn])):
            xj = row(x, columns[k])
            mx += mass[k] * xj
            sx += stiffness[k] * xj
            first += mobilities[k, 0] * xj
            second += mobilities[k, 1] * xj
        more = mix(blocks, 3, first) + mix(blocks, 4, second)
    else:
        for k in range(np.uint64(begins[turn]), np.uint64(ends[turn])):
            xj = row(x, columns[k])
            mx += mass[k] * xj
            sx += stiffness[k] * xj
    if len(rates):
        more += row(rates, i) * mx
    return more + mix(blocks, 0, mx) + p[i] * mix(blocks, 2, mx) + mix(blocks, 1, sx)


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
        store(x, i, mix(inverses, i, defect))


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
        count = 0
        for a in range(np.uint64(restriction[0][i]), np.uint64(restriction[0][i + 1])):
            j, factor = restriction[1][a], restriction[2][a]
            for b in range(np.uint64(fine[0][j]), np.uint64(fine[0][j + 1])):
                k = fine[1][b]
                reached[count] = k
                count += not seen[k]
                seen[k] = True
                left[k] += factor * fine[2][b]
        for k in reached[:count]:
            for c in range(np.uint64(prolongation[0][k]), np.uint64(prolongation[0][k + 1])):
                product[prolongation[1][c]] += left[k] * prolongation[2][c]
            left[k], seen[k] = 0.0, False
        for c in range(np.uint64(coarse[0][i]), np.uint64(coarse[0][i + 1])):
            coarse[2][c] = product[coarse[1][c]]
            product[coarse[1][c]] = 0.0


@kernel
def invert_diagonal(
    first: int,
    last: int,
    diagonals: ndarray,
    mobilities: ndarray,
    p: ndarray,
    rates: ndarray,
    blocks: ndarray,
    inverses: ndarray,
) -> None:
    """Invert each node's own 3×3 block, by its cofactors. `mobilities` holds their diagonals here."""
    for i in range(first, last):
        m, s = row_of(diagonals[i, 0]), row_of(diagonals[i, 1])
        a = m * (row(blocks, 0) + p[i] * row(blocks, 6)) + s * row(blocks, 3)
        b = m * (row(blocks, 1) + p[i] * row(blocks, 7)) + s * row(blocks, 4)
        c = m * (row(blocks, 2) + p[i] * row(blocks, 8)) + s * row(blocks, 5)
        if len(mobilities):
            a += mobilities[i, 0] * row(blocks, 9) + mobilities[i, 1] * row(blocks, 12)
            b += mobilities[i, 0] * row(blocks, 10) + mobilities[i, 1] * row(blocks, 13)
            c += mobilities[i, 0] * row(blocks, 11) + mobilities[i, 1] * row(blocks, 14)
        if len(rates):
            own = m * row(rates, i)
            a, b, c = a + own * row(_UNITS, 0), b + own * row(_UNITS, 1), c + own * row(_UNITS, 2)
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
            store(separate, patch * size + k, mix(inverses, i, defect) - row(x, i))
        for j in range(size):
            i = turns[patches[patch, j]]
            total = row(x, i)
            for k in range(size):
                total += mix(boosts, (patch * size + j) * size + k, row(separate, patch * size + k))
            store(x, i, total)
