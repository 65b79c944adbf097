"""The nodes of continuous Lagrange elements on a mesh, and uniform refinement through them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from savfem.fem.element import Lagrange
from savfem.fem.mesh import Mesh

_element = cache(Lagrange)  # so that each new mesh need not work out its tables again


@dataclass(frozen=True, eq=False)
class Nodes:
    """The mesh's points in their own order, followed by the nodes between them."""

    mesh: Mesh
    element: Lagrange
    cells: np.ndarray  # (K, nodes of the element)
    parents: np.ndarray  # (N, degree): each node is the mean of these points of the mesh

    def __len__(self) -> int:
        return len(self.parents)

    def points(self) -> np.ndarray:
        """(N, 3). At degree 1, these are the mesh's own."""
        if self.element.degree == 1:
            return self.mesh.points
        parents = self.mesh.points[self.parents[len(self.mesh.points) :].T]
        if len(parents) > 2:  # or the round-off would depend on the numbering
            parents.sort(axis=0)
        return np.concatenate([self.mesh.points, parents.mean(axis=0)])

    def interpolation(self) -> sparse.csr_matrix:
        """The matrix that takes values at the mesh's points linearly to the nodes."""
        degree = self.element.degree
        rows = np.repeat(np.arange(len(self)), degree)
        shape = len(self), len(self.mesh.points)
        return sparse.csr_matrix((np.ones(len(rows)), (rows, self.parents.ravel())), shape) / degree


def number_nodes(mesh: Mesh, degree: int) -> Nodes:
    element = _element(mesh.dimension, degree)
    count = len(mesh.points)
    vertices = np.repeat(np.arange(count)[:, None], degree, axis=1)
    if degree == 1:
        return Nodes(mesh, element, mesh.cells, vertices)
    # Two cells share a node exactly when it has the same parents in both.
    parents = np.sort(mesh.cells[:, element.parents[mesh.dimension + 1 :]], axis=2)
    listed = parents.reshape(-1, degree).astype(np.int64, copy=False)
    numbers = listed[:, 0]
    for column in listed.T[1:]:
        _, examples, numbers = np.unique(numbers * count + column, return_index=True, return_inverse=True)
    cells = np.hstack([mesh.cells, count + numbers.reshape(parents.shape[:2])])
    return Nodes(mesh, element, cells, np.concatenate([vertices, listed[examples]]))


# Children in the numbering of the quadratic element, each oriented like its parent.
_INTERVALS = [[0, 2], [2, 1]]
_TRIANGLES = [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]]
_CORNER_TETRAHEDRA = [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]]
# The inner octahedron has three diagonals; each is listed with the ring of nodes around it.
_DIAGONALS = {(4, 9): (5, 6, 8, 7), (5, 8): (4, 7, 9, 6), (6, 7): (4, 8, 9, 5)}


def refine(mesh: Mesh) -> tuple[Mesh, sparse.csr_matrix]:
    """Halve every edge. Returns the finer mesh and the linear interpolation to its points.

    The children of cell k are cells 2ᵈk to 2ᵈ(k + 1) − 1.
    """
    nodes = number_nodes(mesh, 2)
    points = nodes.points()
    if mesh.dimension < 3:
        children = nodes.cells[:, _INTERVALS if mesh.dimension == 1 else _TRIANGLES]
    else:
        cuts = np.array(
            [
                _CORNER_TETRAHEDRA + [[*diagonal, ring[k - 1], ring[k]] for k in range(4)]
                for diagonal, ring in _DIAGONALS.items()
            ]
        )
        chosen = cuts[_shortest_diagonals(nodes, points)].reshape(-1, 32)
        children = np.take_along_axis(nodes.cells, chosen, axis=1)
    return Mesh(points, children.reshape(-1, mesh.dimension + 1)), nodes.interpolation()


def _shortest_diagonals(nodes: Nodes, points: np.ndarray) -> np.ndarray:
    """The choice that keeps tetrahedra well shaped. Ties go by geometry, never by numbering."""
    scores = []
    for ends in _DIAGONALS:
        middles = nodes.cells[:, ends]
        diagonal = points[middles[:, 1]] - points[middles[:, 0]]
        halves = points[middles] - points[nodes.parents[middles, 0]]
        longer_half = (halves**2).sum(axis=2).max(axis=1)
        skew = (diagonal * (0.8, 0.53, 0.29)).sum(axis=1) ** 2
        scores.append((diagonal**2).sum(axis=1) + 1e-2 * longer_half + 1e-6 * skew)
    return np.argmin(scores, axis=0)
