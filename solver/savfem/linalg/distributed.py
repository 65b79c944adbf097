"""PETSc's distributed matrices, from the ranks' shares, and back as the rows that each rank owns."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from savfem.fem.pattern import Pattern
from savfem.parallel.halo import Halo
from savfem.parallel.sharing import Sharing


def assembled(sharing: Sharing, pattern: Pattern, values: np.ndarray) -> PETSc.Mat:
    """The sum of the ranks' shares, each a number or a square block for every entry of the pattern."""
    values = np.ascontiguousarray(values)
    size = 1 if values.ndim == 1 else values.shape[1]
    owned = len(sharing.owned)
    is_mine = np.zeros(pattern.size)
    is_mine[sharing.owned] = 1
    at_most = sharing.collect(np.diff(pattern.starts))
    surely_mine = (pattern.matrix(np.ones(pattern.entries)) @ is_mine)[sharing.owned]
    room = np.minimum(at_most, owned), np.minimum(at_most - surely_mine, sharing.ranks.sum(owned) - owned)
    nonzeros = tuple(np.repeat(size * counts, size).astype(PETSc.IntType) for counts in room)
    matrix = PETSc.Mat().createAIJ([(size * owned, None)] * 2, size, nonzeros, comm=sharing.ranks.comm)
    # An empty piece would not set this by itself, and assembly hangs if the ranks differ.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    numbers = PETSc.LGMap().create(sharing.numbers, size, sharing.ranks.comm)
    matrix.setLGMap(numbers, numbers)
    numbers.destroy()
    columns, starts = (indices.astype(PETSc.IntType, copy=False) for indices in pattern.structure)
    matrix.setValuesBlockedLocalCSR(starts, columns, values, addv=True)
    matrix.assemble()
    return matrix


def stacked(rows: sparse.csr_matrix, own_columns: int, comm: Any) -> PETSc.Mat:
    """The matrix of all ranks' rows, in the order of the ranks. Columns have their global numbers."""
    rows.sort_indices()
    starts, columns = (indices.astype(PETSc.IntType) for indices in (rows.indptr, rows.indices))
    sizes = (rows.shape[0], None), (own_columns, None)
    return PETSc.Mat().createAIJ(sizes, csr=(starts, columns, rows.data), comm=comm)


class OwnRows:
    """This rank's rows of any matrix with the structure of `example`.

    Columns are numbered from 0: first those that the rank owns, then the others that it needs, its ghosts.
    `halo` fills in the ghosts of a vector.
    """

    def __init__(self, example: PETSc.Mat, comm: Any) -> None:
        starts, columns, _ = example.getValuesCSR()
        bounds = example.getOwnershipRangesColumn()
        first, last = bounds[comm.rank : comm.rank + 2].tolist()
        is_ghost = (columns < first) | (columns >= last)
        local = columns - first
        ghosts, places = np.unique(columns[is_ghost], return_inverse=True)
        local[is_ghost] = last - first + places
        shape = len(starts) - 1, last - first + len(ghosts)
        self._slots = sparse.csr_matrix((np.arange(len(local), dtype=np.uint32), local, starts), shape)
        self._slots.sort_indices()
        owners = np.searchsorted(bounds, ghosts, side="right") - 1
        copies = np.arange(last - first, shape[1])
        self.halo = Halo(comm, last - first, copies, owners, ghosts - bounds[owners])

    def of(self, matrix: PETSc.Mat) -> sparse.csr_matrix:
        slots = self._slots
        values = matrix.getValuesCSR()[2][slots.data]
        return sparse.csr_matrix((values, slots.indices, slots.indptr), slots.shape)
