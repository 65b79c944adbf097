"""Multigrid for any matrix with a small block at each entry of the space's pattern, from PyAMG's parts.

It is slower than `multigrid`, whose kernels take three fields and symmetric matrices.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from savfem.fem.space import Space
from savfem.linalg.coarsening import coarsen, has_pyamg
from savfem.linalg.superlu import factorise

COARSEST = 100  # nodes


class Transfer(NamedTuple):
    """From one level to the next coarser, the same for every field."""

    prolong: sparse.csr_matrix  # P
    restrict: sparse.csr_matrix  # Pᵀ
    galerkin: tuple[sparse.csr_matrix, sparse.csr_matrix]  # from the entries of A to those of AP, and of PᵀAP
    structure: tuple[np.ndarray, np.ndarray]  # the columns of PᵀAP, and the starts of its rows


def transfers_on(space: Space) -> Sequence[Transfer]:
    """None on a curve, whose matrix is banded, or without PyAMG. The finest level is then factorised."""
    if space.element.dimension == 1 or not has_pyamg():
        return ()
    transfers = []
    rows = space.pattern.rows()
    columns = space.pattern.columns
    for coarser in coarsen(space):
        P = coarser.prolongation.matrix
        if P.shape[0] <= COARSEST:
            break
        first, columns, rows = _transposed_product(rows, columns, P)
        second, rows, columns = _transposed_product(columns, rows, P)
        starts = np.searchsorted(rows, np.arange(P.shape[1] + 1))
        structure = columns.astype(np.int32), starts.astype(np.int32)
        transfers.append(Transfer(P, coarser.restriction.matrix, (first, second), structure))
    return transfers


class BlockMultigrid:
    """A V-cycle with Galerkin matrices and block Gauss–Seidel sweeps. The last level is factorised.

    `matrix` must store every entry of the pattern. A singular one raises RuntimeError or LinAlgError.
    """

    def __init__(self, matrix: sparse.bsr_matrix, transfers: Sequence[Transfer]) -> None:
        self._levels = []
        block = matrix.blocksize
        for transfer in transfers:
            self._levels.append((matrix, _inverse_diagonal(matrix), transfer))
            first, second = transfer.galerkin
            entries = second @ (first @ matrix.data.reshape(len(matrix.data), -1))
            matrix = sparse.bsr_matrix((entries.reshape(-1, *block), *transfer.structure))
        self._coarsest = factorised(matrix)

    def __call__(self, b: np.ndarray, depth: int = 0) -> np.ndarray:
        """Roughly matrix⁻¹ b."""
        if depth == len(self._levels):
            return self._coarsest(b)
        from pyamg.relaxation.relaxation import block_gauss_seidel

        matrix, inverses, transfer = self._levels[depth]
        x = np.zeros_like(b)
        fields = inverses.shape[1]
        block_gauss_seidel(matrix, x, b, sweep="forward", blocksize=fields, Dinv=inverses)
        residual = transfer.restrict @ (b - matrix @ x).reshape(-1, fields)
        x += (transfer.prolong @ self(residual.ravel(), depth + 1).reshape(-1, fields)).ravel()
        block_gauss_seidel(matrix, x, b, sweep="backward", blocksize=fields, Dinv=inverses)
        return x


def factorised(matrix: sparse.spmatrix) -> Callable[[np.ndarray], np.ndarray]:
    """The inverse of a matrix whose rows may differ in size by many decades."""
    scaled = matrix.tocsr().tocsc()
    row_scale = 1 / np.bincount(scaled.indices, np.abs(scaled.data), scaled.shape[0])
    scaled.data *= row_scale[scaled.indices]
    scaled.eliminate_zeros()
    factors = factorise(scaled)
    return lambda b: factors.solve(row_scale * b)


def _transposed_product(
    rows: np.ndarray, columns: np.ndarray, P: sparse.csr_matrix
) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
    """For any A with entries at these places: the map to the entries of (AP)ᵀ, and their rows and columns."""
    terms = P[columns].tocoo()
    width = int(rows.max()) + 1
    places, slots = np.unique(terms.col.astype(np.int64) * width + rows[terms.row], return_inverse=True)
    return sparse.csr_matrix((terms.data, (slots, terms.row)), (len(places), len(rows))), *np.divmod(
        places, width
    )


def _inverse_diagonal(matrix: sparse.bsr_matrix) -> np.ndarray:
    rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    blocks = matrix.data[rows == matrix.indices]
    if blocks.shape[1] != 3:
        return np.linalg.inv(blocks)
    # By cofactors, since LAPACK takes longer to start on each block than the cycle does to use it.
    a, b, c = np.ascontiguousarray(blocks.transpose(1, 2, 0))
    cofactors = np.array([np.cross(b, c, axis=0), np.cross(c, a, axis=0), np.cross(a, b, axis=0)])
    if not (determinants := (a * cofactors[0]).sum(axis=0)).all():
        raise np.linalg.LinAlgError("A block on the diagonal is singular.")
    return np.ascontiguousarray((cofactors / determinants).T)
