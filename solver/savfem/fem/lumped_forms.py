"""The forms at degree 1 with the vertex rule, under which every mass matrix is diagonal ("lumped").

A function of u or n is then only ever taken at the nodes, so bounds on nodal values are all that it needs.
"""

import numpy as np

from savfem.fem.boundary import Boundary
from savfem.fem.forms import Forms, Nonlinear, OfU, Weight
from savfem.fem.space import Space
from savfem.model.equations import Model
from savfem.model.potentials import Potential
from savfem.state import U


class LumpedForms:
    """See `Forms`. The vertex rule is exact for the stiffness matrices, so those come from `exact`."""

    def __init__(self, exact: Forms) -> None:
        self.space, self._exact = exact.space, exact

    def mass(self, weight: Weight = 1.0, of_u: OfU = OfU.ONE, fields: np.ndarray | None = None) -> np.ndarray:
        diagonal = self.load(self._positive(weight))
        if of_u != OfU.ONE and fields is not None:
            diagonal = diagonal * (fields[:, U] > 0 if of_u == OfU.STEP else np.maximum(fields[:, U], 0))
        return self._matrix(diagonal)

    def stiffness(self, weight: Weight = 1.0) -> np.ndarray:
        return self._exact.stiffness(weight)

    def boundary_mass(self, boundary: Boundary, weight: Weight = 1.0) -> np.ndarray:
        weight = self._positive(weight)
        return self._matrix(self._shares(boundary, weight[boundary.cells] if weight.ndim == 1 else weight))

    def load(self, source: np.ndarray) -> np.ndarray:
        return self.space.weights * source if source.ndim == 1 else self._shares(self.space, source)

    def nonlinear(self, model: Model, f: Potential, fields: np.ndarray) -> Nonlinear:
        u, vertices = fields[:, U], np.eye(self.space.element.dimension + 1)
        at = self.space.cells if isinstance(model.proliferation, np.ndarray) else slice(None)
        rate = model.exchange_rate(u[at], slice(None), vertices)
        return Nonlinear(self.energy(model, f, fields), self.load(f.derivative(u)), self.mass(rate))

    def energy(self, model: Model, f: Potential, fields: np.ndarray) -> float:
        return float(self.load(f(fields[:, U])).sum())

    def _positive(self, weight: Weight) -> np.ndarray:
        return np.maximum(weight if isinstance(weight, np.ndarray) else np.full(self.space.size, weight), 0)

    def _shares(self, region: Space | Boundary, values: np.ndarray) -> np.ndarray:
        """Each node's share of the integral, from values (cells, vertices of a cell)."""
        shares = values * (region.measures / values.shape[1])[:, None]
        return np.bincount(region.cells.ravel(), shares.ravel(), self.space.size)

    def _matrix(self, diagonal: np.ndarray) -> np.ndarray:
        values = np.zeros(self.space.pattern.entries)
        values[self.space.pattern.diagonal_slots] = diagonal
        return values
