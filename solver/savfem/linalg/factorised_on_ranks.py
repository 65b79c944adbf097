"""The same factors across MPI ranks, and so the same number of iterations.

Each rank eliminates the nodes that it has to itself. What is left couples only the seams between the
pieces. Every rank factorises that Schur complement, and so a solve takes one sum over the ranks.
"""

import numpy as np
from scipy import sparse

from savfem.fem.pattern import Pattern
from savfem.fem.space import Space
from savfem.linalg.factorised import Factorised, Ordering
from savfem.linalg.factors import Dropping, Factors, Matrices
from savfem.linalg.fused import padded
from savfem.linalg.orders import by_minimum_degree
from savfem.parallel.ranks import Ranks

# The most nodes on the seams, and entries between them: so many, and so many more for each node of an
# average piece. Beyond that, multigrid costs less than the work and the memory that every rank repeats.
MOST_NODES, MOST_ENTRIES = (2000, 1.2), (3e6, 10)
_SAME, _SAME_IN_SINGLE = padded(np.eye(3)), padded(np.eye(3), np.float32)


class FactorisedOnRanks(Factorised):
    """Residuals and corrections have a row for each node of the space. Only owners hold residuals."""

    def __init__(self, space: Space) -> None:
        sharing = space.sharing
        assert sharing is not None
        shared = np.flatnonzero(sharing.add(np.ones(space.size)) > 1)
        super().__init__(space, kept=shared)
        owned = np.intersect1d(shared, sharing.owned, assume_unique=True)
        self._sharing = sharing
        self._numbers = sharing.numbered(owned)[shared]
        self._seam_count = int(space.ranks.sum(len(owned)))

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        super().__call__(r, scale, z)
        self._sharing.halo.fetch(z)  # MPI does not promise every rank the same bits of a sum

    def _factorise(self, ordering: Ordering, matrices: Matrices, dropping: Dropping) -> Factors:
        ranks = self.space.ranks
        self._require(self._seam_count, *MOST_NODES)
        try:
            own = super()._factorise(ordering, matrices, dropping)
        except np.linalg.LinAlgError:
            own = None
        if ranks.any(own is None) or own is None:
            raise np.linalg.LinAlgError("A piece has no factors.")
        if not self._seam_count:
            return own
        rows, columns, values = own.complement
        self._require(ranks.sum(len(rows)), *MOST_ENTRIES)
        shares = ranks.all_gather((self._numbers[rows], self._numbers[columns], values))
        rows, columns, values = map(np.concatenate, zip(*shares, strict=True))
        pattern, lanes = _added_up(rows, columns, values, self._seam_count)
        seams = Factors(by_minimum_degree(pattern), Matrices(lanes, np.eye(3), matrices.is_complex), dropping)
        return _Joined(own, seams, self._numbers, self._seam_count, ranks)

    def _require(self, count: int, most: float, more_per_node: float) -> None:
        if count > most + more_per_node * self._node_count / self.space.ranks.size:
            raise np.linalg.LinAlgError("The pieces have too much in common.")


def _added_up(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int
) -> tuple[Pattern, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """From entries that may repeat, each with a row of three `values`."""
    keys, slots = np.unique(rows.astype(np.int64) * size + columns, return_inverse=True)
    a, b, c = (np.bincount(slots, lane) for lane in values.T)
    return Pattern(sparse.csr_matrix((np.ones(len(keys), bool), divmod(keys, size)), (size, size))), (a, b, c)


class _Joined(Factors):
    """Those of this rank's piece, and of all the seams. `numbers` places the former's kept nodes on those."""

    def __init__(self, own: Factors, seams: Factors, numbers: np.ndarray, count: int, ranks: Ranks) -> None:
        self._own = own
        self._seams = seams
        self._numbers = numbers
        self._comm = ranks.comm
        self._share, self._sum = np.zeros((2, count, 4))
        self._solution = np.empty((count, 4), np.float32)
        self.nbytes = own.nbytes + seams.nbytes

    def solve(self, into: np.ndarray, scale: float, b: np.ndarray, back: np.ndarray, out: np.ndarray) -> None:
        self._own.forwards(into, scale, b)
        self._share[self._numbers] = self._own.at_kept
        self._comm.Allreduce(self._share, self._sum)
        self._seams.solve(_SAME, 1.0, self._sum, _SAME_IN_SINGLE, self._solution)
        self._solution.take(self._numbers, axis=0, out=self._own.at_kept, mode="clip")
        self._own.backwards(back, out)
