"""Nested, conforming meshes that are made from one coarse mesh by bisection.

A cell is always cut at its longest edge, so its children depend on its shape alone. The level of each
cell, listed depth first, then says everything about a mesh. In the plane no angle falls below half the
least of the coarse mesh (Rosenberg and Stenger, Math. Comp. 29, 1975).
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from savfem._kernels import bisection
from savfem._kernels.bisection import DEEPEST
from savfem.errors import StepError
from savfem.fem.mesh import Mesh


class Forest:
    """`mesh` has the points of `base` first. Its cell k was bisected levels[k] times."""

    def __init__(self, base: Mesh, levels: np.ndarray | None = None) -> None:
        self.base = base
        self.levels = np.zeros(len(base.cells), np.uint8) if levels is None else levels
        spans = 1 << (DEEPEST - self.levels.astype(np.int64))
        self.starts = np.cumsum(spans) - spans  # see `bisection`
        self.mesh, self._parents, found = self._bisect(self.levels, len(self.levels))
        if not np.array_equal(found, self.levels):
            raise ValueError("The stored levels of refinement do not fit the mesh.")

    @property
    def roots(self) -> np.ndarray:
        """The cell of `base` in which each cell lies."""
        return self.starts >> DEEPEST

    def levels_for(self, wanted: np.ndarray) -> np.ndarray:
        """Those of the coarsest conforming mesh that has at least the level wanted[k] in cell k."""
        return self._bisect(wanted, int(2 * self.count_for(wanted)) + 1000)[2]

    def count_for(self, wanted: np.ndarray) -> float:
        """The number of its cells, without those that conformity adds."""
        return float((2.0 ** (wanted.astype(int) - self.levels)).sum())

    def cells_at(self, starts: np.ndarray) -> np.ndarray:
        """The cells that lie at the starts of another forest's."""
        return np.searchsorted(self.starts, starts, side="right") - 1

    @cached_property
    def interpolation(self) -> sparse.csr_matrix:
        """Takes values at the points of `base` linearly to those of `mesh`."""
        count = len(self.base.points)
        size = len(self.mesh.points)
        parents = np.vstack([np.arange(count).repeat(2).reshape(-1, 2), self._parents])
        rows = np.arange(size).repeat(2)
        matrix = sparse.csr_matrix((np.full(2 * size, 0.5), (rows, parents.ravel())), (size, size))
        while matrix.indices.max(initial=0) >= count:
            matrix = matrix @ matrix
        return matrix[:, :count]

    def _bisect(self, wanted: np.ndarray, room: int) -> tuple[Mesh, np.ndarray, np.ndarray]:
        """The mesh, the parents of its new points, and its levels. `room` is a guess at its size."""
        base = self.base
        known = len(self.base.points)
        d = self.base.dimension
        room = max(room, len(base.cells))
        new_points = room // d + 8
        points = np.empty((known + new_points, 3))
        parents = np.empty((known + new_points, 2), np.int32)
        points[:known] = base.points
        # A hash table of the cut edges: a power of 2, at most half full.
        keys = np.zeros(2 ** (new_points.bit_length() + 1), np.int64)
        cells = np.empty((2, room, d + 1), np.int32)
        levels = np.empty((2, room), np.uint8)
        given = np.ascontiguousarray(base.cells, np.int32), known, self.starts, wanted.astype(np.uint8)
        count, size = bisection.bisect(*given, points, parents, keys, cells, levels)
        if count == bisection.FULL:
            return self._bisect(wanted, 2 * room)
        if count == bisection.TOO_DEEP:
            raise StepError(f"A cell would be bisected over {DEEPEST} times. Start from a finer mesh.")
        mesh = Mesh(points[:size].copy(), cells[0, :count].copy())
        return mesh, parents[known:size].copy(), levels[0, :count].copy()
