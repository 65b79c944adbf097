"""From the user's simplices to the finite element space: scale, refine, and place the nodes."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from pvtumour.mesh.intake import Domain
from pvtumour.run.size import require_room
from pvtumour.settings import Settings
from savfem.errors import warn
from savfem.fem.boundary import Boundary
from savfem.fem.mesh import Mesh
from savfem.fem.nodes import number_nodes, refine
from savfem.fem.space import Space
from savfem.parallel.ranks import Ranks

# In units of ε: the mesh is rescaled if a typical edge is longer, or the whole mesh shorter, than this.
LONGEST_EDGE, SHORTEST_MESH = 25, 10
_SAMPLED_CELLS = 100_000


class Discretisation:
    """`nodes` and `points` are in the user's coordinates and order; `space` is in model units."""

    def __init__(self, domain: Domain, settings: Settings, ranks: Ranks) -> None:
        self.domain, self.ranks = domain, ranks
        mesh = Mesh(domain.points, domain.cells)
        with ranks.together():
            require_room(mesh.dimension, len(mesh.cells), settings)
        self.low = ranks.min(np.array([axis.min(initial=np.inf) for axis in mesh.points.T]))
        self.high = ranks.max(np.array([axis.max(initial=-np.inf) for axis in mesh.points.T]))
        self.longest_side = float((self.high - self.low).max())
        edge, shortest_edge = _edge_lengths(mesh, ranks, self.longest_side)
        self.length_scale = settings.length_scale or _choose_length_scale(edge, self.longest_side, settings)
        self.edge = edge / self.length_scale  # a typical one before any refinement, in model lengths
        self.seed_width = math.sqrt(2) * settings.epsilon * self.length_scale  # of a seed's edge
        # Nodes closer than this are the same node.
        self.reach = 1e-4 * shortest_edge / (2**settings.refinements * settings.degree)

        self._interpolations = []
        for _ in range(settings.refinements):
            mesh, interpolation = refine(mesh)
            self._interpolations.append(interpolation)
        self._children = 2 ** (mesh.dimension * settings.refinements)
        self.nodes = number_nodes(mesh, settings.degree)
        if settings.degree > 1:
            self._interpolations.append(self.nodes.interpolation())
        self.points = self.nodes.points()
        scaled = Mesh((mesh.points - (self.low + self.high) / 2) / self.length_scale, mesh.cells)
        self.space = Space(replace(self.nodes, mesh=scaled), ranks, self.length_scale)
        self.sharing = None
        if ranks.comm is not None:
            from savfem.parallel.sharing import Sharing

            self.sharing = Sharing(self.points[self.space.order], self.reach, ranks)

    @cached_property
    def boundary(self) -> Boundary:
        """All ranks must ask for it together, the first time."""
        if self.sharing is None:
            return Boundary(self.space)
        return Boundary(self.space, self.sharing.numbers, self.sharing.add(np.ones(self.space.size)) > 1)

    @cached_property
    def interpolation(self) -> sparse.csr_matrix:
        """Takes values at the domain's points linearly to the nodes."""
        matrix = sparse.identity(len(self.domain.points), format="csr")
        for step in self._interpolations:
            matrix = step @ matrix
        return matrix

    def agree_on_largest(self, values: np.ndarray) -> np.ndarray:
        """Nodal values, where a node that ranks share gets the largest of theirs that is not 0."""
        if self.sharing is None:
            return values
        largest = self.sharing.max(np.where(values == 0, -np.inf, values)[self.space.order])
        return np.where(largest == -np.inf, 0.0, largest)[self.space.numbers]

    def carry_to_nodes(self, values: np.ndarray) -> np.ndarray:
        """An array on the domain's points. Reals are interpolated; tags and text take a parent's value."""
        for matrix in self._interpolations:
            if values.dtype.kind == "f":
                values = (matrix @ values).astype(values.dtype)
            else:
                by_weight = np.lexsort(
                    (-matrix.data, np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)))
                )
                values = values[matrix.indices[by_weight[matrix.indptr[:-1]]]]
        return values

    def carry_to_cells(self, values: np.ndarray) -> np.ndarray:
        return values if self._children == 1 else np.repeat(values, self._children, axis=0)

    def average_at_nodes(self, values: np.ndarray) -> np.ndarray:
        """From values (cells, nodes of a cell), both in the order of the space. It keeps the integral."""
        space = self.space
        weights = np.broadcast_to(space.measures[:, None], values.shape)
        sums = [
            np.bincount(space.cells.ravel(), shares.ravel(), space.size).astype(float)
            for shares in (weights * values, weights)
        ]
        total, weight = sums if self.sharing is None else map(self.sharing.add, sums)
        return total / weight


def _edge_lengths(mesh: Mesh, ranks: Ranks, longest_side: float) -> tuple[float, float]:
    """The geometric mean and the least, over an even sample of the cells."""
    stride = len(mesh.cells) // _SAMPLED_CELLS | 1
    corners = mesh.points[mesh.cells[::stride].T] / longest_side
    lengths = np.array([np.linalg.norm(a - b, axis=1) for a, b in combinations(corners, 2)])
    total, count = ranks.sum(stride * np.array([np.log(lengths).sum(), lengths.size]))
    return longest_side * math.exp(total / count), longest_side * float(
        ranks.min(lengths.min(initial=np.inf))
    )


def _choose_length_scale(edge: float, longest_side: float, settings: Settings) -> float:
    epsilon = settings.epsilon
    if edge > LONGEST_EDGE * epsilon:
        reason = f"A typical edge of the mesh is {edge:.3g} long"
    elif longest_side < SHORTEST_MESH * epsilon:
        reason = f"The whole mesh is {longest_side:.3g} long"
    else:
        return 1.0
    if longest_side != 2:
        warn(
            f"{reason}, which does not suit epsilon={epsilon:g}. The mesh was rescaled with "
            f"length_scale={longest_side / 2:.6g}, so that its longest side is 2 model lengths. "
            "Set length_scale to choose another scale."
        )
    return longest_side / 2
