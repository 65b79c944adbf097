"""Multigrid for any matrix with a small block at each entry of the space's pattern, from PyAMG's parts.

It is slower than `multigrid`, whose kernels know only the SAV schemes' systems.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from savfem.fem.space import Space
from savfem.linalg.coarsening import coarsen
from savfem.linalg.superlu import factorise

COARSEST = 150  # nodes

Transfers = Sequence[tuple[sparse.bsr_matrix, sparse.bsr_matrix]]


def transfers_on(space: Space, fields: int) -> Transfers:
    """The restriction and the prolongation between each level and the next, the same for every field."""
    pairs = []
    for prolongation, *_ in coarsen(space):
        if prolongation.shape[0] <= COARSEST:
            break
        blocked = sparse.kron(prolongation, np.eye(fields), "csr").tobsr((fields, fields))
        pairs.append((blocked.T, blocked))
    return pairs


class BlockMultigrid:
    """A V-cycle with Galerkin matrices and block Gauss–Seidel sweeps. The last level is factorised, so
    without `transfers` this is a direct solver. A singular matrix raises RuntimeError or LinAlgError.
    """

    def __init__(self, matrix: sparse.bsr_matrix, transfers: Transfers) -> None:
        self._levels = []
        for restrict, prolong in transfers:
            self._levels.append((matrix, _inverse_diagonal(matrix), restrict, prolong))
            matrix = restrict @ (matrix @ prolong)
        self._coarsest = factorised(matrix)

    def __call__(self, b: np.ndarray, depth: int = 0) -> np.ndarray:
        """Roughly matrix⁻¹ b."""
        from pyamg.relaxation.relaxation import block_gauss_seidel

        if depth == len(self._levels):
            return self._coarsest(b)
        matrix, inverses, restrict, prolong = self._levels[depth]
        x, blocks = np.zeros_like(b), {"blocksize": inverses.shape[1], "Dinv": inverses}
        block_gauss_seidel(matrix, x, b, sweep="forward", **blocks)
        x += prolong @ self(restrict @ (b - matrix @ x), depth + 1)
        block_gauss_seidel(matrix, x, b, sweep="backward", **blocks)
        return x


def factorised(matrix: sparse.spmatrix) -> Callable[[np.ndarray], np.ndarray]:
    """The inverse of a matrix whose rows may differ in size by many decades."""
    row_scale = 1 / (abs(matrix) @ np.ones(matrix.shape[0]))
    factors = factorise((sparse.diags(row_scale) @ matrix.tocsr()).tocsc())
    return lambda b: factors.solve(row_scale * b)


def _inverse_diagonal(matrix: sparse.bsr_matrix) -> np.ndarray:
    rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    return np.linalg.inv(matrix.data[rows == matrix.indices])
