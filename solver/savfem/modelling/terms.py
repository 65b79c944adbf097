"""The terms of a model's equations: its fields, and the matrices and load vectors that act on them.

With the basis functions φᵢ, `M @ u.dt == -stiffness(D) @ u + load(s)` is the weak form of
∂t u = ∇·(D∇u) + s, with no flux through the boundary. A weight below 0 counts as 0.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from savfem.linalg import algebra
from savfem.linalg.algebra import EXCHANGE, MASS, NEW, STIFFNESS, Form, Sum, Term
from savfem.modelling.expressions import Anisotropic, Coefficient, Expression, is_number, is_zero

# Levels that only a model's equations have. A step replaces them, or gives them values.
RATE, LAGGED, LOGARITHM, WELL = "rate", "lagged", "logarithm", "well"

M = Form.named(MASS)  # ⟨φⱼ, φᵢ⟩
S = Form.named(STIFFNESS)  # ⟨∇φⱼ, ∇φᵢ⟩
Q = Form.named(EXCHANGE)  # ⟨P(u) φⱼ, φᵢ⟩, with the `exchange` of the model's `PhaseField`
WELL_SLOPE = algebra.field(WELL, 0)  # g′(u), for the `potential` of that `PhaseField`


class Field(Sum):
    """A field of a model, and a point array of its frames. In an equation it stands for the new values.

    Parameters
    ----------
    initial
        The setting that gives it at time 0. Only a field with a time derivative has one.
    conserved
        Whether it counts towards `mass`. That sum then changes by what the sources add, to round-off.
    """

    name: str
    column: int

    def __init__(self, initial: str | None = None, conserved: bool = False) -> None:
        self.initial = initial
        self.conserved = conserved

    @property
    def terms(self) -> tuple[Term, ...]:  # type: ignore[override]
        return algebra.field(NEW, self.column).terms

    @property
    def dt(self) -> Sum:
        """Its derivative in time."""
        return algebra.field(RATE, self.column)

    @property
    def lagged(self) -> Sum:
        """The same in a coupling, which each method takes at the level that its energy law needs."""
        return algebra.field(LAGGED, self.column)

    @property
    def logarithm(self) -> Sum:
        """ln x, for a field that a `Bound` keeps above 0. With an upper bound too, ln(x/(1 − x))."""
        return algebra.field(LOGARITHM, self.column)

    @property
    def ahead(self) -> Expression:
        """Its values extrapolated to the new time, for use in a coefficient. The step then stays linear."""
        return Expression(lambda moment: moment.ahead[:, self.column])


@dataclass(frozen=True, eq=False)
class Integral:
    """The name of a matrix or a load vector, with what is needed to assemble it."""

    kind: Literal["mass", "stiffness", "boundary", "where positive", "times positive", "load"]
    weight: Coefficient
    tensors: np.ndarray | None = None  # of a stiffness matrix


@dataclass(frozen=True, eq=False)
class Given:
    """The name of a level that holds a coefficient's nodal values."""

    values: Coefficient


def mass(weight: Coefficient) -> Form:
    """⟨weight φⱼ, φᵢ⟩."""
    return weight * M if is_number(weight) else _form("mass", weight)


def stiffness(weight: Coefficient | Anisotropic) -> Form:
    """⟨weight ∇φⱼ, ∇φᵢ⟩."""
    if isinstance(weight, Anisotropic):
        return Form.named(Integral("stiffness", weight.weight, weight.tensors))
    return weight * S if is_number(weight) else _form("stiffness", weight)


def boundary_mass(weight: Coefficient) -> Form:
    """⟨weight φⱼ, φᵢ⟩ on the boundary."""
    return _form("boundary", weight)


def mass_where_positive(weight: Coefficient) -> Form:
    """`mass` where the first field u was positive. Times u, it stands for weight × max(u, 0)."""
    return _form("where positive", weight)


def mass_times_positive(weight: Coefficient) -> Form:
    """⟨weight max(u, 0) φⱼ, φᵢ⟩, for the first field u."""
    return _form("times positive", weight)


def load(source: Coefficient) -> Sum:
    """⟨source, φᵢ⟩. A source may be negative."""
    return Sum() if is_zero(source) else algebra.load(Integral("load", source))


def given(values: Coefficient) -> Sum:
    """A coefficient with nodal values, in the place of a field: `mass(b) @ (given(level) - n)`."""
    return algebra.field(Given(values), 0)


def _form(kind: str, weight: Coefficient) -> Form:
    return Form() if is_zero(weight) else Form.named(Integral(kind, weight))  # type: ignore[arg-type]
