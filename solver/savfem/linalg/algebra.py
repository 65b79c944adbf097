"""Linear equations as they are written on paper, and the blocks of coefficients that they come to.

>>> M, S = Form.named("mass"), Form.named("stiffness")
>>> u, u_old = field(NEW, 0), field("old", 0)
>>> heat = Equations(M @ (u - u_old) == -0.1 * S @ u)
>>> heat.left["stiffness"], heat.right["mass"]
(array([[0.1]]), array([[1.]]))

Forms, levels and loads are only names here, and anything hashable will do as one. A `System` gives them their
values, step by step.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

NEW, LOAD = "new", "load"  # the level of the unknowns, and what stands in place of a level for a load vector
# The forms M, S and Q and the load that the kernels fuse into one pass. Any others cost a second one.
MASS, STIFFNESS, EXCHANGE, FORCE = "mass", "stiffness", "exchange", "force"


class Term(NamedTuple):
    """factor × form @ field of a level. The form is "" for the bare field, and names the vector of a LOAD."""

    factor: float
    form: Hashable
    level: Hashable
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
        return self - (other or Sum())  # one side may be 0

    def collected(self) -> "Sum":
        """With like terms added up, and without those that cancel."""
        factors = defaultdict(list)
        for term in self.terms:
            factors[term[1:]].append(term.factor)
        terms = (Term(math.fsum(parts), *rest) for rest, parts in factors.items())
        return Sum(tuple(term for term in terms if term.factor))


@dataclass(frozen=True)
class Form:
    """A linear combination of named matrices. With no parts it is zero."""

    parts: tuple[tuple[float, Hashable], ...] = ()

    @classmethod
    def named(cls, name: Hashable) -> "Form":
        return cls(((1.0, name),))

    def __add__(self, other: "Form") -> "Form":
        return Form(self.parts + other.parts)

    def __sub__(self, other: "Form") -> "Form":
        return self + -other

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


def field(level: Hashable, column: int) -> Sum:
    """One field of a level: of the unknowns, if that is NEW."""
    return Sum((Term(1.0, "", level, column),))


def load(name: Hashable) -> Sum:
    """A vector ⟨f, φᵢ⟩."""
    return Sum((Term(1.0, name, LOAD, 0),))


class Equations:
    """One equation for each unknown field x, arranged as

        Σ (left[form] ⊗ form) x = Σ (right[form] ⊗ form) known + Σ loads[name] ⊗ that vector.

    `known` lists the (level, field) of each column of the right-hand blocks. Multiplying the equations by
    `balance` makes their residuals comparable. `constraints` lists the equations whose right-hand side says
    nothing of the size of the solution, such as those without a time derivative.
    """

    def __init__(
        self, *rows: Sum, balance: Sequence[float] | None = None, constraints: Sequence[int] = ()
    ) -> None:
        self.rows = rows
        self.constraints = constraints
        size = len(rows)
        self.balance = np.ones(size) if balance is None else np.array(balance, float)
        terms = [(row, term) for row, equation in enumerate(rows) for term in equation.terms]
        known = {(term.level, term.field) for _, term in terms if term.level not in (NEW, LOAD)}
        self.known = sorted(known, key=str)

        left: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros((size, size)))
        right: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros((size, len(self.known))))
        loads: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros(size))
        for row, (factor, form, its_level, field) in terms:
            if not form:
                raise TypeError(f"Equation {row} has a bare field. Multiply it by a form, as in M @ u.")
            if its_level == NEW:
                left[form][row, field] += factor
            elif its_level == LOAD:
                loads[form][row] -= factor
            else:
                right[form][row, self.known.index((its_level, field))] -= factor
        self.left = dict(left)
        self.right = dict(right)
        self.loads = dict(loads)
        self.largest = {form: float(np.abs(block).max()) for form, block in left.items()}
        self.forms = list(dict.fromkeys([*left, *right]))
