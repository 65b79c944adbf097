"""The weak forms that a scheme can ask for. `plain_forms` states them, and `compiled_forms` is faster."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from savfem._kernels import assembly
from savfem.fem.boundary import Boundary
from savfem.fem.space import Space
from savfem.model.equations import Model
from savfem.model.potentials import Potential

Weight = float | np.ndarray


class OfU(IntEnum):
    """A factor in a weight."""

    ONE = assembly.ONE
    STEP = assembly.STEP  # 1 where u > 0, and 0 elsewhere
    RAMP = assembly.RAMP  # max(u, 0)


class Nonlinear(NamedTuple):
    energy: float  # E₁ = ∫ f(u)
    force: np.ndarray  # ⟨f′(u), φᵢ⟩
    exchange: np.ndarray  # Q = ⟨P(u) φⱼ, φᵢ⟩


class Forms(Protocol):
    """Each gives this rank's share. Matrices come as their values on the space's pattern.

    A weight w is a number, or an array of its values at the nodes, (nodes,), or at the nodes of each
    cell, (cells, nodes of a cell). Where its interpolant dips below 0 it counts as 0, so that every
    matrix is semi-definite. u is the first column of `fields`.
    """

    space: Space

    def mass(self, weight: Weight = 1.0, of_u: OfU = OfU.ONE, fields: np.ndarray | None = None) -> np.ndarray:
        """⟨w of_u(u) φⱼ, φᵢ⟩."""

    def stiffness(self, weight: Weight = 1.0) -> np.ndarray:
        """⟨w ∇φⱼ, ∇φᵢ⟩."""

    def boundary_mass(self, boundary: Boundary, weight: Weight = 1.0) -> np.ndarray:
        """⟨w φⱼ, φᵢ⟩ on the boundary, whose facets are the weight's cells."""

    def load(self, source: np.ndarray) -> np.ndarray:
        """⟨s, φᵢ⟩, where s is given like a weight but may be negative."""

    def nonlinear(self, model: Model, f: Potential, fields: np.ndarray) -> Nonlinear:
        """What every step needs, from one pass over the cells. The next call may overwrite the arrays."""

    def energy(self, model: Model, f: Potential, fields: np.ndarray) -> float:
        """∫ f(u) alone."""


def mass_rule(degree: int) -> int:
    """The degree of quadrature for elements of this degree: exact for a quartic potential."""
    return 4 * degree


def stiffness_rule(degree: int) -> int:
    """Exact for a weight from the same space."""
    return 3 * degree - 2
