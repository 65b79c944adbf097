"""One numbering for the nodes of all ranks. Pieces do not say what they share, so position decides."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.spatial import KDTree

from savfem.parallel.halo import Halo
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
        self.ranks = ranks
        comm = ranks.comm
        _free_dropped_objects(comm)
        corners = points.min(axis=0, initial=np.inf) - reach, points.max(axis=0, initial=-np.inf) + reach
        offered = [
            np.flatnonzero(((low <= points) & (points <= high)).all(axis=1) & (rank > ranks.rank))
            for rank, (low, high) in enumerate(ranks.all_gather(corners))
        ]
        tree = KDTree(points)
        # For each rank, my node at each of the points that it offers; len(points) where there is none.
        matches = [
            tree.query(theirs, distance_upper_bound=reach)[1]
            for theirs in comm.alltoall([points[nodes] for nodes in offered])
        ]
        is_mine = np.ones(len(points) + 1, bool)
        is_mine[np.concatenate(matches)] = False
        self.owned = np.flatnonzero(is_mine[:-1])
        owners, originals = np.full((2, len(points) + 1), -1)
        answers = comm.alltoall([np.where(is_mine[nodes], nodes, -1) for nodes in offered])
        for rank, (mine, theirs) in enumerate(zip(matches, answers, strict=True)):
            owners[mine[theirs >= 0]] = rank
            originals[mine[theirs >= 0]] = theirs[theirs >= 0]
        copies = np.flatnonzero(~is_mine[:-1])
        if ranks.any((owners[copies] < 0).any()):
            raise ValueError(
                "The pieces of the mesh do not fit together: their common points do not quite coincide. "
                "Partition a single mesh, or run on one rank."
            )
        self._size = len(points)
        self.halo = Halo(comm, self._size, copies, owners[copies], originals[copies])
        self.numbers = self.numbered(self.owned)

    def numbered(self, chosen: np.ndarray) -> np.ndarray:
        """At all this rank's nodes, a global number for those that their owners have chosen; else −1."""
        numbers = np.full(self._size, -1.0)
        numbers[chosen] = sum(self.ranks.all_gather(len(chosen))[: self.ranks.rank]) + np.arange(len(chosen))
        self.halo.fetch(numbers)
        return numbers.astype(PETSc.IntType)

    def collect(self, shares: np.ndarray) -> np.ndarray:
        """At the nodes that this rank owns, the sum of all ranks' shares."""
        self.halo.merge(sums := np.array(shares, float, order="C"))
        return sums[self.owned]

    def give_to_owners(self, shares: np.ndarray) -> None:
        """In place: the owner of each node gets the sum of all ranks' shares, and the others 0."""
        self.halo.merge(shares)
        shares[self.halo.copies] = 0

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """At all this rank's nodes, the value that the owner has."""
        values = np.empty((self._size, *owned.shape[1:]))
        values[self.owned] = owned
        self.halo.fetch(values)
        return values

    def max(self, values: np.ndarray) -> np.ndarray:
        """At all this rank's nodes, the largest value that any rank has."""
        self.halo.merge(largest := np.array(values, float), MPI.MAX)
        self.halo.fetch(largest)
        return largest

    def add(self, shares: np.ndarray) -> np.ndarray:
        return self.spread(self.collect(shares))
