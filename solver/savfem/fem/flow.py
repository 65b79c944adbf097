"""Velocity and pressure on the MINI element, in scikit-fem.

Each component of v is linear plus a bubble in each cell, and is 0 on the boundary. The pressure lies in the
space of the fields. The pair is stable on every mesh (Arnold, Brezzi and Fortin, Calcolo 21, 1984).

A flow is one vector: the components of v one after the other, and then p.
"""

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from savfem.fem.boundary import Boundary
from savfem.fem.mesh import spanning_axes
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space

mass = skfem.BilinearForm(lambda v, w, _: v * w)
stiffness = skfem.BilinearForm(lambda v, w, _: dot(grad(v), grad(w)))

_KINDS = {2: (skfem.MeshTri, skfem.ElementTriMini), 3: (skfem.MeshTet, skfem.ElementTetMini)}


class FlowSpace:
    """On a plane domain or a solid.

    `mass` and `stiffness` are those of one component of v, whose last `bubbles` entries are the cells'.
    """

    def __init__(self, space: Space) -> None:
        points, cells = space.geometry()
        self.space = space
        self.dimension = space.element.dimension
        self.bubbles = len(cells)
        axes = spanning_axes(points, self.dimension)
        assert axes is not None
        self._axes = axes
        Mesh, Mini = _KINDS[self.dimension]
        coordinates = np.einsum("nk,ak->an", points, self._axes, order="C")
        mesh = Mesh(coordinates, np.ascontiguousarray(cells.T, np.int32), sort_t=False)
        barycentric, weights = quadrature(self.dimension, 4)
        rule = barycentric[:, 1:].T, weights / np.prod(range(1, self.dimension + 1))
        basis = skfem.Basis(mesh, Mini(), quadrature=rule)
        self._all = basis.N
        self._free = np.setdiff1d(np.arange(basis.N), space.kept(Boundary).cells)
        self.inner_nodes = self._free[: -self.bubbles]
        self.velocities = self.dimension * len(self._free)
        self.size = self.velocities + space.size
        self.mass, self.stiffness = (
            form.assemble(basis)[self._free][:, self._free] for form in (mass, stiffness)
        )

        # The other forms change at every step, so their integrals are taken once, on the reference cell.
        w, dw = map(np.array, zip(*(Mini().lbasis(rule[0], i) for i in range(basis.Nbfun)), strict=True))
        self._weighted = np.einsum("q,qk,iq->ki", weights, barycentric, w)  # ⟨λₖ, wᵢ⟩
        one_way = np.einsum("q,qk,jmq,iq->kmij", weights, barycentric, dw, w)  # ⟨λₖ ∂wⱼ/∂λₘ, wᵢ⟩
        self._skew = (one_way - one_way.swapaxes(2, 3)) / 2
        slopes = np.array([basis.basis[vertex][0].grad[..., 0] for vertex in range(cells.shape[1])])
        self._slopes = np.ascontiguousarray(slopes * basis.dx.sum(axis=1))  # (vertex, axis, cell): |cell| ∇λ
        numbers = np.full(basis.N, -1)
        numbers[self._free] = np.arange(len(self._free))
        rows = numbers[basis.element_dofs]
        self._with_nodes = _Assembly(rows, cells.T, (len(self._free), space.size), self.dimension)
        self._with_itself = _Assembly(rows, rows, self.mass.shape)
        self.pressure_gradient = self.gradient(np.ones(space.size))

    def gradient(self, weight: np.ndarray) -> sparse.csr_matrix:
        """⟨c ∇φⱼ, wᵢ⟩ for the nodal values of c. Its transpose gives the transport ⟨c v, ∇φᵢ⟩."""
        means = np.einsum("kc,ki->ic", weight[self.space.cells.T], self._weighted, order="C")
        return self._with_nodes(*(means[:, None] * slopes for slopes in self._slopes.swapaxes(0, 1)))

    def convection(self, flow: np.ndarray) -> sparse.csr_matrix:
        """½ ⟨a·∇wⱼ, wᵢ⟩ − ½ ⟨a·∇wᵢ, wⱼ⟩, which does no work. a is the flow's velocity without its bubbles."""
        wind = np.einsum(
            "akc,mac->kmc", self._with_walls(flow)[:, self.space.cells.T], self._slopes[1:], order="C"
        )
        return self._with_itself(np.einsum("kmc,kmij->ijc", wind, self._skew, order="C"))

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
        return np.append(np.einsum("kn,ak->an", v.T.copy(), self._axes), at_nodes[:, 3])

    def point_arrays(self, at_nodes: np.ndarray) -> dict[str, np.ndarray]:
        """The velocity in the user's lengths, and the pressure with mean 0 on each piece."""
        space = self.space
        pressure = at_nodes[:, 3]
        means = space.piece_sums(space.weights * pressure) / space.piece_measures
        return {
            "velocity": space.length_scale * at_nodes[:, :3],
            "pressure": pressure - np.repeat(means, np.diff(space.piece_bounds)),
        }

    def _components(self, flow: np.ndarray) -> np.ndarray:
        return flow[: self.velocities].reshape(self.dimension, -1)

    def _with_walls(self, flow: np.ndarray) -> np.ndarray:
        values = np.zeros((self.dimension, self._all))
        values[:, self._free] = self._components(flow)
        return values


class _Assembly:
    """Adds up local matrices (i, j, cell) at `rows` (i, cell) and `columns` (j, cell). −1 leaves one out."""

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], copies: int = 1
    ) -> None:
        rows, columns = np.broadcast_arrays(rows[:, None], columns)
        beyond = shape[0] * shape[1]
        places = np.where((rows < 0) | (columns < 0), beyond, rows * shape[1] + columns)
        places, self._slots = np.unique(places.ravel(), return_inverse=True)
        rows, columns = np.divmod(places[places < beyond], shape[1])
        pattern = sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape)
        self._pattern = sparse.vstack([pattern] * copies, format="csr")

    def __call__(self, *parts: np.ndarray) -> sparse.csr_matrix:
        """One matrix for each of the `copies`, stacked."""
        pattern = self._pattern
        count = self._pattern.nnz // len(parts)
        entries = np.concatenate([np.bincount(self._slots, local.ravel())[:count] for local in parts])
        return sparse.csr_matrix((entries, pattern.indices, pattern.indptr), pattern.shape)
