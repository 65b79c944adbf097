"""Rows of an array that are copies of other ranks' rows."""

import math
from typing import Any
from weakref import WeakSet

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

_REALS = {"f": MPI.FLOAT, "d": MPI.DOUBLE}
_alive: "WeakSet[Halo]" = WeakSet()


def destroy_halos() -> None:
    """Before PETSc is ended early. Unlike its other objects, a star forest that outlives it aborts MPI."""
    for halo in list(_alive):
        for forest in halo._forests.values():
            forest.destroy()


class Halo:
    """Row `copies[k]` here stands for row `originals[k]` on rank `owners[k]`. Originals lie below `size`.

    The arrays are C-contiguous and hold reals. All ranks make every call.
    """

    def __init__(
        self, comm: Any, size: int, copies: np.ndarray, owners: np.ndarray, originals: np.ndarray
    ) -> None:
        self.copies = copies
        self._comm = comm
        self._size = size
        self._owners = owners
        self._originals = originals
        self._forests: dict[int, PETSc.SF] = {}
        _alive.add(self)

    def fetch(self, x: np.ndarray) -> None:
        """Bring the copies up to date."""
        forest = self._forest(x)
        arguments = (_REALS[x.dtype.char], x, x, MPI.REPLACE)
        forest.bcastBegin(*arguments)
        forest.bcastEnd(*arguments)

    def merge(self, x: np.ndarray, operation: Any = MPI.SUM) -> None:
        """Combine each original with all its copies, which stay as they are."""
        forest = self._forest(x)
        arguments = (_REALS[x.dtype.char], x, x, operation)
        forest.reduceBegin(*arguments)
        forest.reduceEnd(*arguments)

    def _forest(self, x: np.ndarray) -> PETSc.SF:
        """Of single numbers. PETSc cannot read the type for a whole row that mpi4py makes under MPI 4."""
        if (width := math.prod(x.shape[1:])) not in self._forests:
            here, there = (
                np.add.outer(width * rows, range(width)).ravel() for rows in (self.copies, self._originals)
            )
            remote = np.column_stack([self._owners.repeat(width), there]).ravel()
            forest = self._forests[width] = PETSc.SF().create(self._comm)
            forest.setGraph(width * self._size, here.astype(PETSc.IntType), remote.astype(PETSc.IntType))
        return self._forests[width]
