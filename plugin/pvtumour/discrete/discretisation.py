"""From the user's simplices to the finite element space: scale, refine, and place the nodes."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from pvtumour.discrete.size import require_room, require_room_to_refine
from pvtumour.mesh.intake import Domain
from pvtumour.mesh.organ.images import VoxelImage
from pvtumour.settings import Settings
from pvtumour.settings.combinations import refuse_unsupported
from savfem.errors import warn
from savfem.fem.boundary import Boundary
from savfem.fem.forest import Forest
from savfem.fem.mesh import Mesh, spanning_axes
from savfem.fem.nodes import number_nodes, refine
from savfem.fem.space import Space
from savfem.parallel.ranks import Ranks

# In units of ε: the mesh is rescaled if a typical edge is longer, or the whole mesh shorter, than this.
LONGEST_EDGE, SHORTEST_MESH = 25, 10
_SAMPLED_CELLS = 100_000


class Discretisation:
    """`nodes` and `points` are in the user's coordinates and order; `space` is in model units.

    With `adapt_mesh`, each mesh of the forest has its own, on which the `scans` are sampled anew.
    """

    def __init__(
        self, domain: Domain, settings: Settings, ranks: Ranks, scans: Mapping[str, VoxelImage] | None = None
    ) -> None:
        self.domain = domain
        self.ranks = ranks
        self.scans = dict(scans or {}) if settings.adapt_mesh else {}
        mesh = Mesh(domain.points, domain.cells)
        with ranks.together():
            require_room(mesh.dimension, len(mesh.cells), settings, sharers=ranks.on_this_machine())
        self.low = ranks.min(np.array([axis.min(initial=np.inf) for axis in mesh.points.T]))
        self.high = ranks.max(np.array([axis.max(initial=-np.inf) for axis in mesh.points.T]))
        self.longest_side = float((self.high - self.low).max())
        self._typical_edge, shortest_edge = _edge_lengths(mesh, ranks, self.longest_side)
        self.length_scale = self._length_scale_for(settings)
        self.edge = self._typical_edge / self.length_scale  # before any refinement, in model lengths
        self._take(settings)
        # Nodes closer than this are the same node.
        self.reach = 1e-4 * shortest_edge / (2**settings.refinements * settings.degree)

        self._refinements = []
        for _ in range(settings.refinements):
            mesh, interpolation = refine(mesh)
            self._refinements.append(interpolation)
        self._place_nodes(mesh, Forest(mesh) if settings.adapt_mesh else None)
        if ranks.comm is not None and not settings.adapt_mesh:  # which is for one rank alone
            from savfem.parallel.sharing import Sharing

            self.space.sharing = Sharing(self.points[self.space.order], self.reach, ranks)

    def for_settings(self, settings: Settings) -> "Discretisation":
        """For another run on the same cells. Unless the length scale differs, it shares the space too."""
        if self._length_scale_for(settings, is_quiet=True) != self.length_scale:
            return Discretisation(self.domain, settings, self.ranks, self.scans)
        require_room(self.space.element.dimension, len(self.domain.cells), settings)
        other = copy.copy(self)
        other.space = self.space.for_another_run()
        other._take(settings)
        return other

    def _take(self, settings: Settings) -> None:
        model = settings.unsampled_model()
        dimension = self.domain.cells.shape[1] - 1
        if model.flow() and spanning_axes(self.domain.points, dimension) is None:
            refuse_unsupported(settings, curved="a curve" if dimension == 1 else "a curved surface")
        self._settings = settings
        self.seed_width = math.sqrt(2) * model.epsilon * self.length_scale  # of a seed's edge

    def _length_scale_for(self, settings: Settings, is_quiet: bool = False) -> float:
        model = settings.unsampled_model()
        edge = self._typical_edge
        longest_side = self.longest_side
        if settings.length_scale or not model.is_dimensionless:
            return settings.length_scale or 1.0
        if edge > LONGEST_EDGE * model.epsilon:
            reason = f"A typical edge of the mesh is {edge:.3g} long"
        elif longest_side < SHORTEST_MESH * model.epsilon:
            reason = f"The whole mesh is {longest_side:.3g} long"
        else:
            return 1.0
        if longest_side != 2 and not is_quiet:
            warn(
                f"The mesh was rescaled with length_scale={longest_side / 2:.6g}. Set length_scale to choose "
                f"the scale yourself. {reason}, which does not suit epsilon={model.epsilon:g}, so its "
                "longest side was made 2 model lengths."
            )
        return longest_side / 2

    def _place_nodes(self, mesh: Mesh, forest: Forest | None, space: Space | None = None) -> None:
        self.nodes = replace(space.nodes, mesh=mesh) if space else number_nodes(mesh, self._settings.degree)
        self.points = self.nodes.points()
        scaled = Mesh((mesh.points - (self.low + self.high) / 2) / self.length_scale, mesh.cells)
        self.space = space or Space(replace(self.nodes, mesh=scaled), self.ranks, self.length_scale, forest)

    @property
    def levels(self) -> np.ndarray | None:
        """How often each cell of an adaptive mesh was bisected."""
        return self.space.forest.levels if self.space.forest else None

    def on(self, forest: Forest, space: Space | None = None) -> "Discretisation":
        """The same on another mesh of the forest, whose `space` may exist already."""
        if forest is self.space.forest:
            return self
        other = copy.copy(self)
        for derived in ("interpolation", "_interpolations"):
            vars(other).pop(derived, None)
        other._place_nodes(forest.mesh, forest, space)
        return other

    def of(self, space: Space) -> "Discretisation":
        """The one that a state's space belongs to."""
        return self.on(space.forest, space) if space.forest else self

    def forest_with(self, forest: Forest, wanted: np.ndarray) -> Forest:
        """The coarsest with at least these levels in the cells of `forest`, if it fits in memory."""
        require_room_to_refine(forest.base.dimension, forest.count_for(wanted), self._settings)
        levels = forest.levels_for(wanted)
        require_room_to_refine(forest.base.dimension, len(levels), self._settings)
        return forest if np.array_equal(levels, forest.levels) else Forest(forest.base, levels)

    def adapted(self, wanted: np.ndarray) -> "Discretisation":
        assert self.space.forest
        return self.on(self.forest_with(self.space.forest, wanted))

    @cached_property
    def _interpolations(self) -> list[sparse.csr_matrix]:
        bisections = [self.space.forest.interpolation] if self.space.forest else []
        return (
            self._refinements
            + bisections
            + ([self.nodes.interpolation()] if self._settings.degree > 1 else [])
        )

    @property
    def boundary(self) -> Boundary:
        """All ranks must ask for it together, the first time."""
        return self.space.kept(Boundary)

    @cached_property
    def interpolation(self) -> sparse.csr_matrix:
        """Takes values at the domain's points linearly to the nodes."""
        matrix = sparse.identity(len(self.domain.points), format="csr")
        for step in self._interpolations:
            matrix = step @ matrix
        return matrix

    def agree_on_largest(self, values: np.ndarray) -> np.ndarray:
        """Nodal values, where a node that ranks share gets the largest of theirs that is not 0."""
        if self.space.sharing is None:
            return values
        largest = self.space.sharing.max(np.where(values == 0, -np.inf, values)[self.space.order])
        return np.where(largest == -np.inf, 0.0, largest)[self.space.numbers]

    def carry_to_nodes(self, values: np.ndarray, name: str) -> np.ndarray:
        """An array on the domain's points. Reals are interpolated; tags and text take a parent's value."""
        for matrix in self._interpolations:
            if values.dtype.kind == "f":
                values = (matrix @ values).astype(values.dtype)
            else:
                by_weight = np.lexsort(
                    (-matrix.data, np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)))
                )
                values = values[matrix.indices[by_weight[matrix.indptr[:-1]]]]
        return self.read_scan(name, self.points, values) if name in self.scans else values

    def carry_to_cells(self, values: np.ndarray, name: str) -> np.ndarray:
        mesh = self.nodes.mesh
        forest = self.space.forest
        if self._refinements:
            values = np.repeat(values, 2 ** (mesh.dimension * len(self._refinements)), axis=0)
        values = values[forest.roots] if forest else values
        return (
            self.read_scan(name, mesh.points[mesh.cells].mean(axis=1), values)
            if name in self.scans
            else values
        )

    def read_scan(self, name: str, points: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """A scan's values at these points, where it has any."""
        values = self.scans[name].at(points).reshape(otherwise.shape)
        is_known = (np.isfinite(values).T & self.scans[name].covers(points)).T
        return np.where(is_known, values, otherwise).astype(otherwise.dtype)

    def average_at_nodes(self, values: np.ndarray) -> np.ndarray:
        """From values (cells, nodes of a cell), both in the order of the space. It keeps the integral."""
        space = self.space
        weights = np.broadcast_to(space.measures[:, None], values.shape)
        sums = [
            np.bincount(space.cells.ravel(), shares.ravel(), space.size).astype(float)
            for shares in (weights * values, weights)
        ]
        total, weight = map(space.summed, sums)
        return total / weight


def _edge_lengths(mesh: Mesh, ranks: Ranks, longest_side: float) -> tuple[float, float]:
    """The geometric mean and the least, over an even sample of the cells."""
    stride = len(mesh.cells) // _SAMPLED_CELLS | 1
    logarithms = 0.0
    count = 0
    least = math.inf
    for a, b in combinations(mesh.cells[::stride].T, 2):
        edges = mesh.points.take(a, axis=0)
        edges -= mesh.points.take(b, axis=0)
        edges /= longest_side
        squares = np.einsum("ek,ek->e", edges, edges)
        logarithms = logarithms + np.log(squares).sum()
        count = count + len(a)
        least = squares.min(initial=least)
    logarithms, count = ranks.sum(stride * np.array([logarithms, count]))
    return longest_side * math.exp(logarithms / count / 2), longest_side * math.sqrt(ranks.min(least))
