"""Linear equations as they are written on paper, and the blocks of coefficients that they come to.

>>> M, S = Form.named("mass"), Form.named("stiffness")
>>> (u,), (u_old,) = unknowns(1), level("old", 1)
>>> heat = Equations(M @ (u - u_old) == -0.1 * S @ u)
>>> heat.left["stiffness"], heat.right["mass"]
(array([[0.1]]), array([[1.]]))

Forms, levels and loads are only names here. A `System` gives them their values, step by step.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

NEW, LOAD = "new", "load"  # the level of the unknowns, and what stands in place of a level for a load vector


class Term(NamedTuple):
    """factor × form @ field of a level. The form is "" for the bare field, and names the vector of a LOAD."""

    factor: float
    form: str
    level: str
    field: int


@dataclass(frozen=True, eq=False)
class Sum:
    """A linear combination of terms. `a == b` gives a − b, which an equation sets to 0."""

    terms: tuple[Term, ...] = ()

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(self.terms + other.terms)

    def __sub__(self, other: "Sum") -> "Sum":
        return self + -other

    def __neg__(self) -> "Sum":
        return -1 * self

    def __rmul__(self, factor: float) -> "Sum":
        return Sum(tuple(term._replace(factor=factor * term.factor) for term in self.terms if factor))

    def __truediv__(self, divisor: float) -> "Sum":
        return Sum(tuple(term._replace(factor=term.factor / divisor) for term in self.terms))

    def __eq__(self, other: "Sum") -> "Sum":  # type: ignore[override]
        return self - other


@dataclass(frozen=True)
class Form:
    """A linear combination of named matrices. With no parts it is zero."""

    parts: tuple[tuple[float, str], ...] = ()

    @classmethod
    def named(cls, name: str) -> "Form":
        return cls(((1.0, name),))

    @property
    def names(self) -> list[str]:
        return [name for _, name in self.parts]

    def __add__(self, other: "Form") -> "Form":
        return Form(self.parts + other.parts)

    def __rmul__(self, factor: float) -> "Form":
        return Form(tuple((factor * own, name) for own, name in self.parts if factor))

    def __neg__(self) -> "Form":
        return -1 * self

    def __matmul__(self, fields: Sum) -> Sum:
        return Sum(
            tuple(
                term._replace(factor=factor * term.factor, form=name)
                for factor, name in self.parts
                for term in fields.terms
            )
        )


def level(name: str, fields: int = 3) -> list[Sum]:
    """The first fields of a known level, such as u, μ and n at the old time."""
    return [Sum((Term(1.0, "", name, field),)) for field in range(fields)]


def unknowns(fields: int = 3) -> list[Sum]:
    return level(NEW, fields)


def load(name: str) -> Sum:
    """A vector ⟨f, φᵢ⟩."""
    return Sum((Term(1.0, name, LOAD, 0),))


class Equations:
    """One equation for each unknown field x, arranged as

        Σ (left[form] ⊗ form) x = Σ (right[form] ⊗ form) known + Σ loads[name] ⊗ that vector.

    `known` lists the (level, field) of each column of the right-hand blocks. Multiplying the equations by
    `balance` makes their residuals comparable. `sources` is the part of the equations that adds mass.
    """

    def __init__(
        self, *rows: Sum, balance: Sequence[float] | None = None, sources: Sum | None = None
    ) -> None:
        self.rows, self.sources, size = rows, sources or Sum(), len(rows)
        self.balance = np.ones(size) if balance is None else np.array(balance, float)
        terms = [(row, term) for row, equation in enumerate(rows) for term in equation.terms]
        self.known = sorted({(term.level, term.field) for _, term in terms if term.level not in (NEW, LOAD)})

        left: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((size, size)))
        right: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((size, len(self.known))))
        loads: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(size))
        for row, (factor, form, its_level, field) in terms:
            if not form:
                raise TypeError(f"Equation {row} has a bare field. Multiply it by a form, as in M @ u.")
            if its_level == NEW:
                left[form][row, field] += factor
            elif its_level == LOAD:
                loads[form][row] -= factor
            else:
                right[form][row, self.known.index((its_level, field))] -= factor
        self.left, self.right, self.loads = dict(left), dict(right), dict(loads)
        self.largest = {form: float(np.abs(block).max()) for form, block in left.items()}
        self.forms = list(dict.fromkeys([*left, *right]))
