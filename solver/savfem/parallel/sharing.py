"""One numbering for the nodes of all ranks. Pieces do not say what they share, so position decides."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.spatial import KDTree

from savfem.parallel.ranks import Ranks

_held_communicators: dict[int, PETSc.Comm] = {}


def _free_dropped_objects(comm: Any) -> None:
    """The objects of earlier runs can only be freed by all ranks together.

    PETSc's own copy of the communicator is held for good. It would otherwise go with the last object, at
    a moment that depends on each rank's garbage collector, and making it again would hang.
    """
    if comm.py2f() not in _held_communicators:
        _held_communicators[comm.py2f()] = PETSc.Comm(comm).duplicate()
    if hasattr(PETSc, "garbage_cleanup"):
        PETSc.garbage_cleanup(_held_communicators[comm.py2f()])


class Sharing:
    """Each node belongs to the lowest rank that has it. Nodes within `reach` are the same node."""

    def __init__(self, points: np.ndarray, reach: float, ranks: Ranks) -> None:
        self.comm = ranks.comm
        _free_dropped_objects(self.comm)
        corners = points.min(axis=0, initial=np.inf) - reach, points.max(axis=0, initial=-np.inf) + reach
        offered = [
            np.flatnonzero(((low <= points) & (points <= high)).all(axis=1) & (rank > ranks.rank))
            for rank, (low, high) in enumerate(ranks.all_gather(corners))
        ]
        tree = KDTree(points)
        # For each rank, my node at each of the points that it offers; len(points) where there is none.
        matches = [
            tree.query(theirs, distance_upper_bound=reach)[1]
            for theirs in self.comm.alltoall([points[nodes] for nodes in offered])
        ]
        self.owned = np.setdiff1d(np.arange(len(points)), np.concatenate(matches))
        numbers = np.full(len(points) + 1, -1, PETSc.IntType)
        numbers[self.owned] = sum(ranks.all_gather(len(self.owned))[: ranks.rank]) + np.arange(
            len(self.owned)
        )
        for mine, theirs in zip(
            matches, self.comm.alltoall([numbers[nodes] for nodes in offered]), strict=True
        ):
            numbers[mine[theirs >= 0]] = theirs[theirs >= 0]
        self.numbers = numbers[:-1]
        if ranks.any((self.numbers < 0).any()):
            raise ValueError(
                "The pieces of the mesh do not fit together: their common points do not quite coincide. "
                "Partition a single mesh, or run on one rank."
            )
        self._local = PETSc.Vec().createSeq(len(points), comm=PETSc.COMM_SELF)
        self._global = self.vector()
        indices = PETSc.IS().createGeneral(self.numbers, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._global, indices, self._local, None)

    def vector(self, fields: int = 1) -> PETSc.Vec:
        return PETSc.Vec().createMPI((fields * len(self.owned), None), bsize=fields, comm=self.comm)

    def collect(self, shares: np.ndarray) -> np.ndarray:
        """At the nodes that this rank owns, the sum of all ranks' shares."""
        self._local.array[:] = shares
        self._global.set(0)
        self._scatter.scatter(self._local, self._global, addv=True, mode="reverse")
        return self._global.array.copy()

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """At all this rank's nodes, the value that the owner has."""
        self._global.array[:] = owned
        self._scatter.scatter(self._global, self._local)
        return self._local.array.copy()

    def max(self, values: np.ndarray) -> np.ndarray:
        """At all this rank's nodes, the largest value that any rank has."""
        self._local.array[:] = values
        self._global.array[:] = -np.inf
        self._scatter.scatter(self._local, self._global, addv=PETSc.InsertMode.MAX_VALUES, mode="reverse")
        return self.spread(self._global.array.copy())

    def add(self, shares: np.ndarray) -> np.ndarray:
        return self.spread(self.collect(shares))
