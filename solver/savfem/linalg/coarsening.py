"""The coarse levels of multigrid: degree 1 first, then smoothed aggregation down to single nodes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from savfem.fem.pattern import Pattern
from savfem.fem.space import Space

WEAK = 0.05  # a coupling below this share of the diagonal joins no aggregate
NEGLIGIBLE = 0.05  # smaller weights of the prolongation would only fill the coarse matrices
SMOOTHING = 1.6  # above the usual 4/3, as Gershgorin's bound is loose on irregular cells


def coarsen(space: Space) -> Iterator[tuple[sparse.csr_matrix, Pattern, np.ndarray, np.ndarray]]:
    """For each coarser level: the prolongation from it, its pattern, and its Galerkin M and S."""
    # One complex product carries both matrices, and keeps them on one pattern.
    both = space.pattern.matrix(space.mass + 1j * space.stiffness)
    prolongation = _from_aggregates(both) if space.element.degree == 1 else _from_vertices(space)
    while prolongation.nnz:
        both = prolongation.T.tocsr() @ both @ prolongation
        pattern = Pattern(both)
        yield prolongation, pattern, both.data.real.copy(), both.data.imag.copy()
        prolongation = _from_aggregates(both)


def _from_vertices(space: Space) -> sparse.csr_matrix:
    vertices = space.order[space.order < len(space.nodes.mesh.points)]
    return space.nodes.interpolation()[space.order][:, vertices]


def _from_aggregates(both: sparse.csr_matrix) -> sparse.csr_matrix:
    """PyAMG's own smoothing would estimate an eigenvalue from a random vector, and so change the bits."""
    from pyamg.aggregation import standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    stiffness = sparse.csr_matrix((both.data.imag.copy(), both.indices, both.indptr), both.shape)
    aggregates = standard_aggregation(symmetric_strength_of_connection(stiffness, WEAK))[0]
    tentative = sparse.csr_matrix(aggregates, dtype=float)
    # Gershgorin's bound. The mass keeps it positive where a whole piece has shrunk to one node.
    bound = abs(stiffness) @ np.ones(both.shape[0]) + 1e-30 * both.diagonal().real
    smoothed = (tentative - sparse.diags(SMOOTHING / bound) @ (stiffness @ tentative)).tocsr()
    smoothed.data[np.abs(smoothed.data) < NEGLIGIBLE] = 0
    smoothed.eliminate_zeros()
    return (sparse.diags(1 / np.maximum(smoothed @ np.ones(smoothed.shape[1]), 0.1)) @ smoothed).tocsr()
