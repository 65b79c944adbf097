"""The forms at degree 1 with the vertex rule, under which every mass matrix is diagonal ("lumped").

A function of a field is then only ever taken at the nodes, so bounds on nodal values are all that it needs.
"""

import numpy as np

from savfem.fem.boundary import Boundary
from savfem.fem.forms import Density, Forms, Nonlinear, OfU, Rate, Weight
from savfem.fem.space import Space


class LumpedForms:
    """See `Forms`, but a mass matrix comes as its diagonal.

    The vertex rule is exact for the stiffness matrices, so those come from `exact`.
    """

    def __init__(self, exact: Forms) -> None:
        self.space = exact.space
        self._exact = exact

    def mass(self, weight: Weight = 1.0, of_u: OfU = OfU.ONE, fields: np.ndarray | None = None) -> np.ndarray:
        diagonal = self.load(self._positive(weight))
        if of_u == OfU.ONE or fields is None:
            return diagonal
        u = fields[:, 0]
        return diagonal * (u > 0 if of_u == OfU.STEP else np.maximum(u, 0))

    def stiffness(self, weight: Weight = 1.0, tensors: np.ndarray | None = None) -> np.ndarray:
        return self._exact.stiffness(weight, tensors)

    def boundary_mass(self, boundary: Boundary, weight: Weight = 1.0) -> np.ndarray:
        weight = self._positive(weight)
        at_vertices = weight[boundary.cells] if weight.ndim == 1 else weight
        return vertex_shares(boundary, at_vertices, self.space.size)

    def load(self, source: np.ndarray) -> np.ndarray:
        space = self.space
        return space.weights * source if source.ndim == 1 else vertex_shares(space, source, space.size)

    def nonlinear(self, f: Density, rate: Rate, fields: np.ndarray) -> Nonlinear:
        u = fields[:, 0]
        exchange = self.mass(rate(u)) if callable(rate) else self.mass(rate, OfU.RAMP, fields)
        return Nonlinear(self.energy(f, fields), self.load(f.derivative(u)), exchange)

    def energy(self, f: Density, fields: np.ndarray) -> float:
        return float(self.load(f(fields[:, 0])).sum())

    def _positive(self, weight: Weight) -> np.ndarray:
        return np.maximum(weight if isinstance(weight, np.ndarray) else np.full(self.space.size, weight), 0)


def vertex_shares(region: Space | Boundary, values: np.ndarray, size: int) -> np.ndarray:
    """Each of so many nodes' share of the integral, from values (cells, vertices of a cell)."""
    shares = values * (region.measures / values.shape[1])[:, None]
    return np.bincount(region.cells.ravel(), shares.ravel(), size).astype(float, copy=False)
