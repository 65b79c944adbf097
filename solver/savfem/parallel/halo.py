"""Rows of an array that are copies of other ranks' rows."""

from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class Halo:
    """Row `copies[k]` here stands for row `originals[k]` on rank `owners[k]`. Originals lie below `size`.

    The arrays are C-contiguous and hold reals. All ranks make every call.
    """

    def __init__(
        self, comm: Any, size: int, copies: np.ndarray, owners: np.ndarray, originals: np.ndarray
    ) -> None:
        self.copies, self._forest = copies, PETSc.SF().create(comm)
        remote = np.column_stack([owners, originals]).astype(PETSc.IntType)
        self._forest.setGraph(size, copies.astype(PETSc.IntType), remote.ravel())

    def fetch(self, x: np.ndarray) -> None:
        """Bring the copies up to date."""
        arguments = _row_type(x.dtype.char, x.shape[1:]), x, x, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)

    def merge(self, x: np.ndarray, operation: Any = MPI.SUM) -> None:
        """Combine each original with all its copies, which stay as they are."""
        arguments = _row_type(x.dtype.char, x.shape[1:]), x, x, operation
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)


@cache
def _row_type(precision: str, shape: tuple[int, ...]) -> Any:
    real = {"f": MPI.FLOAT, "d": MPI.DOUBLE}[precision]
    return real.Create_contiguous(*shape).Commit() if shape else real
