"""The equations, and their coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np

from savfem.errors import StepError
from savfem.model.potentials import Function, Potential, call_checked
from savfem.model.treatment import Treatment

# An array holds a value for each node, (nodes,), or for each node of each cell, (cells, nodes of a cell),
# in the order of the space. A function takes the time and the (nodes, 4) fields, and gives such an array.
Coefficient: TypeAlias = float | np.ndarray | Callable[[float, np.ndarray], np.ndarray]


class Fluid(NamedTuple):
    """ρ (∂t v + v·∇v) − ∇·(2η Dv) + ν v + ∇p = −u∇μ − n∇σ and ∇·v = 0, with v = 0 on the boundary."""

    viscosity: float  # η
    friction: float = 0.0  # ν
    density: float = 0.0  # ρ


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A tumour fraction u and a nutrient n, with u₊ = max(u, 0):

        ∂t u = ∇·(m_u ∇μ) + P(u)(σ − μ) − a u₊ + s_u                     μ = −ε²Δu + g′(u) − χ₀ n
        ∂t n = ∇·(m_n ∇σ) − P(u)(σ − μ) − c u₊ n + b (n̄ − n) + s_n       σ = n/δ − χ₀ u

    On the boundary m_n ∂σ/∂ν = h (n̄ − n), and no tumour crosses it. On held nodes n = n̄.
    The defaults leave the closed model of the paper.
    """

    epsilon: float
    delta: float
    chemotaxis: float  # χ₀
    potential: Potential  # g
    # p₀ in P = δ p₀ u₊, as a number or at the vertices of each cell (cells, d + 1); or the function P itself
    proliferation: float | np.ndarray | Function

    tumour_mobility: Coefficient = 1.0  # m_u
    nutrient_mobility: Coefficient = 1.0  # m_n
    death: Coefficient = 0.0  # a = death + the treatment's rate × treatment_map
    treatment: Treatment = field(default_factory=Treatment)
    treatment_map: Coefficient = 1.0
    consumption: Coefficient = 0.0  # c
    supply: Coefficient = 0.0  # b
    supply_level: Coefficient = 1.0  # n̄; an array must be nodal
    boundary_supply: Coefficient = 0.0  # h; the cells of an array are the boundary's facets
    held_nutrient: np.ndarray | None = None  # (nodes,), true where n is held
    tumour_source: Coefficient = 0.0  # s_u
    nutrient_source: Coefficient = 0.0  # s_n

    has_entropy: bool = False  # σ = ln n/δ − χ₀ u, and the nutrient's flux is m_n n ∇σ
    fluid: Fluid | None = None  # it carries u and n along

    def value(self, name: str, time: float, fields: np.ndarray) -> Any:
        """That coefficient at this time and these fields: a number or an array."""
        coefficient = getattr(self, name)
        return coefficient(time, fields) if callable(coefficient) else coefficient

    def varies(self, *names: str) -> bool:
        """Whether any of these coefficients changes from step to step."""
        return any(callable(getattr(self, name)) for name in names)

    @cached_property
    def is_the_papers(self) -> bool:
        """Whether it has none of the further terms, except perhaps a treatment."""
        mobilities = self.tumour_mobility, self.nutrient_mobility
        return self._is_closed_untreated and all(is_number(m) and m == 1 for m in mobilities)

    def is_closed_after(self, time: float) -> bool:
        """Whether nothing enters or leaves in a step from `time`, so that the energy must fall."""
        return self._is_closed_untreated and not self.treatment.rate_after(time)

    @cached_property
    def _is_closed_untreated(self) -> bool:
        sinks = self.death, self.consumption
        sources = self.supply, self.boundary_supply, self.tumour_source, self.nutrient_source
        return self.held_nutrient is None and all(map(is_zero, sinks + sources))

    def exchange_rate(self, u: np.ndarray, cells: slice | np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """P(u), where u (cells, points) holds the values at those points of those cells."""
        p0 = self.proliferation
        if callable(p0):
            rate = call_checked("proliferation", p0, u)
            if (rate < 0).any():
                raise StepError(
                    f"proliferation gives P({u.flat[rate.argmin()]:.6g}) = {rate.min():.6g}, but P must not "
                    "be negative. u can leave [0, 1], so use np.maximum(..., 0)."
                )
            return rate
        if isinstance(p0, np.ndarray):
            p0 = np.einsum("cv,qv->cq", p0[cells], barycentric)
        return self.delta * p0 * np.maximum(u, 0)


def is_number(coefficient: object) -> TypeGuard[float]:
    return isinstance(coefficient, float | int)


def is_zero(coefficient: object) -> bool:
    return is_number(coefficient) and coefficient == 0
