"""SuperLU's factors of symmetric matrices, laid out for compiled and threaded substitution."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from savfem._kernels.lanes import aligned_rows
from savfem._kernels.substitution import COLUMN_ZERO, substitute
from savfem._kernels.threads import LEAST_WORK, MOST_PARTS, pool
from savfem.linalg.superlu import factorise, factorise_roughly

# L decays away from the diagonal, and its smallest entries cost more than the iterations they save. The
# residual that they leave grows with the condition number, so the limit is this over that, within a range.
NEGLIGIBLE, NEGLIGIBLE_RANGE = 2e-3, (1e-5, 1e-3)
WELL_CONDITIONED = 5e3
ROWS_AT_ONCE = 4096


class Factors:
    """L⁻ᵀ D⁻¹ L⁻¹ for three real matrices M + aS, or for a complex and a real one. `masses` is M, lumped."""

    def __init__(self, matrices: Iterable[sparse.csr_matrix], masses: np.ndarray) -> None:
        orders, lowers, pivots = zip(*(_decompose(matrix, masses) for matrix in matrices), strict=True)
        order, size, self.is_complex = orders[0], len(orders[0]), len(lowers) == 2
        pattern = sparse.csr_matrix(sum(lower != 0 for lower in lowers))
        rows, columns = pattern.nonzero()
        values = _lanes([-np.asarray(lower[rows, columns]).ravel() for lower in lowers])
        del lowers

        group = _independent_groups(rows, columns, size)
        sequence, ends = (
            np.argsort(group, kind="stable"),
            np.bincount(group, minlength=MOST_PARTS + 1).cumsum(),
        )
        slots = sparse.csr_matrix((np.arange(len(rows), dtype=np.int32), pattern.indices, pattern.indptr))
        forward, backward = slots[sequence], slots.T.tocsr()[sequence[::-1]]
        self.rows = order[np.append(sequence, sequence[::-1])].astype(np.uint32)
        del pattern, slots, rows, columns
        lengths = np.append(np.diff(forward.indptr), np.diff(backward.indptr))
        self.starts = np.append(0, np.cumsum((lengths + 1) // 2)).astype(np.uint32)
        begins = 2 * self.starts[:-1].astype(int)
        # A row of odd length ends in a zero, in its own column: other threads may be writing the others.
        self.entries = aligned_rows(int(self.starts[-1])).view(np.float32).reshape(-1, 4)
        self.entries.fill(0)
        columns_of = self.entries.view(np.int32)[:, 3]
        columns_of[2 * self.starts[1:] - 1] = COLUMN_ZERO + self.rows
        for table, table_begins in ((forward, begins[:size]), (backward, begins[size:])):
            for first in range(0, size, ROWS_AT_ONCE):  # in parts, as this is the peak of a run's memory
                part = table[first : first + ROWS_AT_ONCE]
                shifts = table_begins[first : first + ROWS_AT_ONCE] - part.indptr[:-1]
                places = np.arange(part.nnz) + np.repeat(shifts, np.diff(part.indptr))
                self.entries[places] = values[part.data]
                columns_of[places] = COLUMN_ZERO + order[part.indices]
        # The diagonal ends a row of L, and begins a row of Lᵀ.
        self.entries[begins[:size] + lengths[:size] - 1, :3] *= -1
        self.entries[begins[size:], :3] = _lanes([1 / d for d in pivots])[sequence[::-1], :3]

        # Forwards through each group, both ways through the nodes that join them, and back.
        forwards = [(int(first), int(last)) for first, last in pairwise([0, *ends[:-1]]) if first < last]
        backwards = [(2 * size - last, 2 * size - first) for first, last in forwards]
        joining = [(int(ends[-2]), 2 * size - int(ends[-2]))]
        self.phases = [spans for spans in (forwards, joining, backwards) if spans]

    def solve(self, x: np.ndarray) -> None:
        for spans in self.phases:
            pool.run(substitute, spans, self.rows, self.starts, self.entries, self.is_complex, x)


def _decompose(
    matrix: sparse.csr_matrix, masses: np.ndarray
) -> tuple[np.ndarray, sparse.csr_matrix, np.ndarray]:
    """The order of elimination, which depends on the pattern alone; L in single precision; and D."""
    single = np.complex64 if np.iscomplexobj(matrix) else np.float32
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    # The rows of S add up to 0, so this is about the condition number. At degree 2, so do some rows of M.
    condition = (np.abs(matrix.diagonal()) / np.maximum(np.abs(matrix @ np.ones(len(masses))), masses)).max()
    if condition < WELL_CONDITIONED:
        factors = factorise_roughly(matrix.T.astype(single), **symmetric)
    else:
        factors = factorise(matrix.T, **symmetric)
    order, lower, pivots = np.argsort(factors.perm_c), factors.L, factors.U.diagonal()
    del factors
    lower.data = lower.data.astype(single, copy=False)
    lower.data[np.abs(lower.data) < np.clip(NEGLIGIBLE / condition, *NEGLIGIBLE_RANGE)] = 0
    lower.eliminate_zeros()
    return order, lower.tocsr(), pivots


def _lanes(arrays: list[np.ndarray]) -> np.ndarray:
    lanes = np.zeros((len(arrays[0]), 4), np.float32)
    lanes[:, 0], lanes[:, 2] = arrays[0].real, arrays[-1]
    lanes[:, 1] = arrays[0].imag if len(arrays) == 2 else arrays[1]
    return lanes


def _independent_groups(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """The nodes eliminated last are separators: group MOST_PARTS. Without them, L falls into pieces."""
    group = np.full(size, MOST_PARTS)
    if len(rows) < 3 * LEAST_WORK:
        return group
    inner = size - int(5 * size**0.5)
    count = np.searchsorted(rows, inner)
    graph = sparse.csr_matrix((np.ones(count, bool), (rows[:count], columns[:count])), (inner, inner))
    piece = csgraph.connected_components(graph, directed=False)[1]
    work, totals = np.bincount(piece[columns[:count]]), np.zeros(MOST_PARTS)
    group_of_piece = np.empty(len(work), int)
    for largest in np.argsort(-work, kind="stable"):
        group_of_piece[largest] = totals.argmin()
        totals[totals.argmin()] += work[largest]
    group[:inner] = group_of_piece[piece]
    return group
