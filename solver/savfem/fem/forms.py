"""The weak forms on a space. `plain_forms` states them, and `compiled_forms` is faster."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from savfem._kernels import assembly
from savfem.fem.boundary import Boundary
from savfem.fem.space import Space

Weight = float | np.ndarray
# The weight P(u) of a mass matrix: a function of u, or a Weight p that stands for P = p max(u, 0).
Rate = Weight | Callable[[np.ndarray], np.ndarray]


class OfU(IntEnum):
    """A factor in a weight."""

    ONE = assembly.ONE
    STEP = assembly.STEP  # 1 where u > 0, and 0 elsewhere
    RAMP = assembly.RAMP  # max(u, 0)


class Density(Protocol):
    """A function f(u) to be integrated."""

    @property
    def coefficients(self) -> tuple[float, float, float] | None:
        """Those of u², u³ and u⁴, if f has no other terms. A kernel then evaluates it."""

    def __call__(self, u: np.ndarray) -> np.ndarray: ...

    def derivative(self, u: np.ndarray) -> np.ndarray: ...


class Nonlinear(NamedTuple):
    energy: float  # ∫ f(u)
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

    def stiffness(self, weight: Weight = 1.0, tensors: np.ndarray | None = None) -> np.ndarray:
        """⟨w D ∇φⱼ, ∇φᵢ⟩, where `tensors` (cells, 3, 3) holds D. Only its tangential part counts."""

    def boundary_mass(self, boundary: Boundary, weight: Weight = 1.0) -> np.ndarray:
        """⟨w φⱼ, φᵢ⟩ on the boundary, whose facets are the weight's cells."""

    def load(self, source: np.ndarray) -> np.ndarray:
        """⟨s, φᵢ⟩, where s is given like a weight but may be negative."""

    def nonlinear(self, f: Density, rate: Rate, fields: np.ndarray) -> Nonlinear:
        """Three integrals from one pass over the cells. The next call may overwrite the arrays."""

    def energy(self, f: Density, fields: np.ndarray) -> float:
        """∫ f(u) alone."""


def at_vertices(space: Space, weight: np.ndarray) -> np.ndarray:
    """(cells, d + 1): a rate at the vertices. It is taken as linear in between, so it stays at least 0."""
    corners = space.element.dimension + 1
    values = weight[space.cells[:, :corners]] if weight.ndim == 1 else weight[:, :corners]
    return np.ascontiguousarray(np.maximum(values, 0))


def rate_at(rate: Rate, u: np.ndarray, cells: slice, barycentric: np.ndarray) -> np.ndarray:
    """P(u), where u (cells, points) holds the values at those points. An array is from `at_vertices`."""
    if callable(rate):
        return rate(u)
    if isinstance(rate, np.ndarray):
        rate = np.einsum("cv,qv->cq", rate[cells], barycentric)
    return rate * np.maximum(u, 0)


def mass_rule(degree: int) -> int:
    """The degree of quadrature for elements of this degree: exact for a quartic f."""
    return 4 * degree


def stiffness_rule(degree: int) -> int:
    """Exact for a weight from the same space."""
    return 3 * degree - 2
