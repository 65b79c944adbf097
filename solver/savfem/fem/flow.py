"""Velocity and pressure on the MINI element, in scikit-fem.

Each component of v is linear plus a bubble in each cell, and is 0 on the boundary. The pressure lies in the
space of u and n. The pair is stable on every mesh (Arnold, Brezzi and Fortin, Calcolo 21, 1984).

A flow is one vector: the components of v one after the other, and then p.
"""

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from savfem.fem.boundary import Boundary
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space

FLATNESS = 1e-5  # of a plane domain, relative to its size: coordinates may be in single precision

mass = skfem.BilinearForm(lambda v, w, given: given.weight * v * w)
stiffness = skfem.BilinearForm(lambda v, w, _: dot(grad(v), grad(w)))
convection = skfem.BilinearForm(lambda v, w, given: dot(given.wind, grad(v)) * w)

_KINDS = {
    2: (skfem.MeshTri, skfem.ElementTriMini, skfem.ElementTriP0),
    3: (skfem.MeshTet, skfem.ElementTetMini, skfem.ElementTetP0),
}


class FlowSpace:
    """`mass` and `stiffness` are those of one component of v, whose last `bubbles` entries are the cells'."""

    def __init__(self, space: Space) -> None:
        points, cells = space.geometry()
        self.space, self.dimension, self.bubbles = space, space.element.dimension, len(cells)
        self._axes = _axes(points, self.dimension)
        Mesh, Mini, Constant = _KINDS[self.dimension]
        coordinates = np.einsum("nk,ak->an", points, self._axes, order="C")
        mesh = Mesh(coordinates, np.ascontiguousarray(cells.T, np.int32), sort_t=False)
        self._barycentric, weights = quadrature(self.dimension, 4)
        rule = self._barycentric[:, 1:].T, weights / np.prod(range(1, self.dimension + 1))
        self._basis, self._constants = (
            skfem.Basis(mesh, kind(), quadrature=rule) for kind in (Mini, Constant)
        )
        self._free = np.setdiff1d(np.arange(self._basis.N), Boundary(space).cells)
        self.inner_nodes = self._free[: -self.bubbles]
        self.velocities = self.dimension * len(self._free)
        self.size = self.velocities + space.size

        self.mass = self._inner(mass.assemble(self._basis, weight=1.0))
        self.stiffness = self._inner(stiffness.assemble(self._basis))
        # From nodal values to the derivative along each axis in each cell.
        slopes = np.array([self._basis.basis[vertex][0].grad[..., 0] for vertex in range(cells.shape[1])])
        structure = cells.ravel().astype(np.int32), np.arange(0, cells.size + 1, cells.shape[1])
        self._derivatives = [
            sparse.csr_matrix((slopes[:, axis].T.ravel(), *structure), (len(cells), space.size), copy=True)
            for axis in range(self.dimension)
        ]

    def gradient(self, weight: np.ndarray) -> sparse.csr_matrix:
        """⟨c ∇φⱼ, wᵢ⟩ for the nodal values of c. Its transpose gives the transport ⟨c v, ∇φᵢ⟩."""
        in_cells = mass.assemble(self._constants, self._basis, weight=self._sample(weight))[self._free]
        return sparse.vstack([in_cells @ derivative for derivative in self._derivatives], format="csr")

    def convection(self, flow: np.ndarray) -> sparse.csr_matrix:
        """½ ⟨a·∇wⱼ, wᵢ⟩ − ½ ⟨a·∇wᵢ, wⱼ⟩, which does no work. a is the flow's velocity without its bubbles."""
        wind = np.array([self._sample(component) for component in self._with_walls(flow)])
        one_way = self._inner(convection.assemble(self._basis, wind=wind))
        return (one_way - one_way.T) / 2

    def times(self, matrix: sparse.csr_matrix, flow: np.ndarray) -> np.ndarray:
        """The matrix times each component of v."""
        return np.concatenate([matrix @ component for component in self._components(flow)])

    def square(self, matrix: sparse.csr_matrix, flow: np.ndarray) -> float:
        return float((flow[: self.velocities] * self.times(matrix, flow)).sum())

    def split(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(nodes, 4): v along x, y and z, and p. And (cells, 3): the bubbles' part of v."""
        v = np.einsum("an,ak->nk", self._with_walls(flow), self._axes)
        return np.column_stack([v[: self.space.size], flow[self.velocities :]]), v[self.space.size :].copy()

    def joined(self, at_nodes: np.ndarray, in_cells: np.ndarray) -> np.ndarray:
        """The inverse of `split`."""
        v = np.vstack([at_nodes[:, :3], in_cells])[self._free]
        return np.append(np.einsum("nk,ak->an", v, self._axes), at_nodes[:, 3])

    def point_arrays(self, at_nodes: np.ndarray) -> dict[str, np.ndarray]:
        """The velocity in the user's lengths, and the pressure with mean 0 on each piece."""
        space, pressure = self.space, at_nodes[:, 3]
        means = space.piece_sums(space.weights * pressure) / space.piece_measures
        return {
            "velocity": space.length_scale * at_nodes[:, :3],
            "pressure": pressure - np.repeat(means, np.diff(space.piece_bounds)),
        }

    def _components(self, flow: np.ndarray) -> np.ndarray:
        return flow[: self.velocities].reshape(self.dimension, -1)

    def _with_walls(self, flow: np.ndarray) -> np.ndarray:
        values = np.zeros((self.dimension, self._basis.N))
        values[:, self._free] = self._components(flow)
        return values

    def _sample(self, nodal: np.ndarray) -> np.ndarray:
        return np.einsum("ci,qi->cq", nodal[self.space.cells], self._barycentric)

    def _inner(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        return matrix[self._free][:, self._free]


def _axes(points: np.ndarray, dimension: int) -> np.ndarray:
    """(dimension, 3): orthonormal directions that span the domain. A plane may lie in any way."""
    if dimension == 3:
        return np.eye(3)
    centred = points - points.mean(axis=0)
    directions = np.linalg.eigh(np.einsum("na,nb->ab", centred, centred))[1].T
    thickness = np.ptp(np.einsum("nk,k->n", centred, directions[0]))
    if dimension == 1 or thickness > FLATNESS * np.ptp(points, axis=0).max():
        raise ValueError(
            "viscosity: flow needs a plane domain or a solid, and this mesh is "
            f"{'a curve' if dimension == 1 else 'a curved surface'}. Leave viscosity out"
            f"{'' if dimension == 1 else ', or fill a closed surface with cell_size'}."
        )
    is_spanned = np.ptp(points, axis=0) > 0
    return np.eye(3)[is_spanned] if is_spanned.sum() == 2 else directions[1:]
