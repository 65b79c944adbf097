"""The Ritz projection Rv: ⟨∇(Rv − v), ∇χ⟩ = 0 for all χ, and ∫ Rv = ∫ v on each connected piece."""

from collections.abc import Callable

import numpy as np

from savfem.fem.element import Lagrange
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space
from savfem.linalg.cg import conjugate_gradients
from savfem.linalg.superlu import factorise

_SAMPLES_AT_ONCE = 1 << 20


def ritz_projection(space: Space, sample: Callable[[slice, np.ndarray], np.ndarray]) -> np.ndarray:
    """`sample(cells, barycentric)` gives v at those points of those cells of the mesh.

    v comes without its gradient, so it is replaced by a polynomial of higher degree in each cell.
    """
    mesh = space.nodes.mesh
    element = space.element
    richer = Lagrange(mesh.dimension, element.degree + 5 - mesh.dimension)
    points, weights = quadrature(mesh.dimension, 8)
    reference = np.einsum("q,qia,qjb->jiab", weights, element.gradients(points), richer.gradients(points))
    means = np.einsum("q,qj->j", weights, richer.values(points))

    load = np.zeros(space.size)
    integrals = np.zeros(space.size)
    measures = mesh.measures()
    count = _SAMPLES_AT_ONCE // len(means)
    for first in range(0, len(mesh.cells), count):
        cells = slice(first, first + count)
        v = sample(cells, richer.lattice / richer.degree)
        nodes = space.numbers[space.nodes.cells[cells]]
        inverse = np.linalg.inv(np.linalg.qr(mesh.edges(cells).transpose(0, 2, 1), mode="r"))
        metric = np.einsum("c,cak,cbk->cab", measures[cells], inverse, inverse)
        np.add.at(
            load,
            nodes,
            np.einsum("ciab,cab->ci", np.einsum("cj,jiab->ciab", v - v[:, :1], reference), metric),
        )
        np.add.at(integrals, nodes[:, 0], measures[cells] * np.einsum("cj,j->c", v, means))

    free = np.setdiff1d(np.arange(space.size), space.piece_bounds)
    stiffness = space.pattern.matrix(space.stiffness)[free][:, free]
    projected = np.zeros(space.size)
    if mesh.dimension < 3:
        projected[free] = factorise(stiffness.tocsc()).solve(load[free])
    else:
        projected[free] = conjugate_gradients(stiffness, load[free])
    shifts = space.piece_sums(integrals - space.weights * projected) / space.piece_measures
    return projected + np.repeat(shifts, np.diff(space.piece_bounds))
