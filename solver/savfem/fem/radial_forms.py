"""The weak forms on a radial space."""

import numpy as np

from savfem.fem.boundary import Boundary
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forms import Density, Nonlinear, OfU, Rate, Weight, at_vertices, rate_at
from savfem.fem.radial import Shells
from savfem.fem.space import Space


class RadialForms:
    """See `Forms`."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._shells = space.kept(Shells)

    def mass(self, weight: Weight = 1.0, of_u: OfU = OfU.ONE, fields: np.ndarray | None = None) -> np.ndarray:
        w = self._weight(weight)
        if of_u != OfU.ONE and fields is not None:
            u = self._shells.sample(fields[:, 0])
            w = w * (u > 0 if of_u == OfU.STEP else np.maximum(u, 0))
        return self._shells.mass(w)

    def stiffness(self, weight: Weight = 1.0, tensors: np.ndarray | None = None) -> np.ndarray:
        assert tensors is None  # they come from arrays, and a radial mesh has none
        return self._shells.stiffness(self._weight(weight))

    def boundary_mass(self, boundary: Boundary, weight: Weight = 1.0) -> np.ndarray:
        return CompiledForms(self.space).boundary_mass(boundary, weight)

    def load(self, source: np.ndarray) -> np.ndarray:
        return self._shells.load(self._shells.sample(source))

    def nonlinear(self, f: Density, rate: Rate, fields: np.ndarray) -> Nonlinear:
        shells = self._shells
        u = shells.sample(fields[:, 0])
        if isinstance(rate, np.ndarray):
            rate = at_vertices(self.space, rate)
        exchange = shells.mass(rate_at(rate, u, slice(None), shells.barycentric))
        return Nonlinear(float((f(u) * shells.dx).sum()), shells.load(f.derivative(u)), exchange)

    def energy(self, f: Density, fields: np.ndarray) -> float:
        return float((f(self._shells.sample(fields[:, 0])) * self._shells.dx).sum())

    def _weight(self, weight: Weight) -> Weight:
        return np.maximum(self._shells.sample(weight), 0) if isinstance(weight, np.ndarray) else weight
