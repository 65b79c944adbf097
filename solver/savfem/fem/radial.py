"""The forms along the radius of a ball. The mesh is a line from the centre, and dx is 4πr² dr."""

import math
from typing import Protocol

import numpy as np

from savfem.fem.element import Lagrange
from savfem.fem.pattern import Pattern
from savfem.fem.quadrature import quadrature


class Numbered(Protocol):
    """A `Space` that has its numbering, and as yet no matrices."""

    element: Lagrange
    pattern: Pattern
    cells: np.ndarray
    size: int

    @property
    def points(self) -> np.ndarray: ...


def sphere_area(radius: np.ndarray) -> np.ndarray:
    return 4 * math.pi * radius**2


class Shells:
    """The quadrature on the cells of such a space. Values at its points are (cells, points) arrays."""

    def __init__(self, space: Numbered) -> None:
        element = space.element
        self._cells = space.cells.astype(np.intp)
        self._size = space.size
        self._subcells = self._cells[:, element.subcells].reshape(-1, 2)
        self._radii = space.points[:, 0]

        # Exact for a quartic potential.
        self.barycentric, weights = quadrature(1, 4 * element.degree + 2)
        ends = self._radii[self._cells[:, :2]]
        self._lengths = np.abs(ends[:, 1:] - ends[:, :1])
        self.dx = self._lengths * weights * sphere_area(np.einsum("cv,qv->cq", ends, self.barycentric))
        self.basis = element.values(self.barycentric)
        self._slopes = element.gradients(self.barycentric)[..., 0]

        pattern = space.pattern
        entries = pattern.rows().astype(np.intp) * space.size + pattern.columns
        pairs = self._cells[:, :, None] * space.size + self._cells[:, None, :]
        self._slots = np.searchsorted(entries, pairs.ravel())

    def sample(self, values: np.ndarray) -> np.ndarray:
        """The interpolant of values at the nodes, or at the nodes of each cell."""
        return np.einsum("ci,qi->cq", values[self._cells] if values.ndim == 1 else values, self.basis)

    def mass(self, weight: float | np.ndarray = 1.0) -> np.ndarray:
        return self._matrix(weight * self.dx, self.basis)

    def stiffness(self, weight: float | np.ndarray = 1.0) -> np.ndarray:
        return self._matrix(weight * self.dx / self._lengths**2, self._slopes)

    def load(self, source: np.ndarray) -> np.ndarray:
        shares = np.einsum("cq,qi->ci", source * self.dx, self.basis)
        return np.bincount(self._cells.ravel(), shares.ravel(), self._size).astype(float)

    def volume_above(self, values: np.ndarray, level: float) -> float:
        """Where nodal values, linear between neighbouring nodes, exceed `level`."""
        radii = self._radii[self._subcells]
        heights = values[self._subcells] - level
        is_above = heights > 0
        drop = np.where(is_above[:, 0] == is_above[:, 1], np.inf, heights[:, 0] - heights[:, 1])
        crossing = radii[:, 0] + heights[:, 0] / drop * (radii[:, 1] - radii[:, 0])
        cubes = np.where(is_above, radii, crossing[:, None]) ** 3
        return 4 / 3 * math.pi * float(np.abs(cubes[:, 1] - cubes[:, 0]).sum())

    def _matrix(self, weights: np.ndarray, functions: np.ndarray) -> np.ndarray:
        shares = np.einsum("cq,qij->cij", weights, functions[:, :, None] * functions[:, None, :])
        return np.bincount(self._slots, shares.ravel()).astype(float)
