"""A linear system with any number of fields at each node, and what a solver for it must offer."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from savfem.errors import NotConverged
from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.algebra import LOAD, MASS, Equations, Sum

# Residuals aim at this share of the tolerance: a norm over the whole mesh understates errors at an interface.
MARGIN = 0.2
# A first guess must be this much better to be taken as it is. It carries on the errors of the steps before,
# and over many tiny steps they would add up.
GUESS_MARGIN = 0.01


class Load(NamedTuple):
    """vector × (factor + coupling × vector·x₀), for the first unknown field x₀.

    A coupling makes it a rank-one part of the matrix.
    """

    vector: np.ndarray
    factor: float = 1.0
    coupling: float = 0.0


class Dirichlet(NamedTuple):
    """On these nodes, one field has these values in place of its equation."""

    field: int
    nodes: np.ndarray
    values: np.ndarray


class Border(Protocol):
    """Further unknowns y that do not lie at the nodes, such as a flow. With the nodes' unknowns x:

        A x + B y = b
        C x + D y = right_side

    Here x and b are (nodes, fields). A border lives on one rank.
    """

    right_side: np.ndarray

    def times_b(self, y: np.ndarray) -> np.ndarray: ...

    def times_c(self, x: np.ndarray) -> np.ndarray: ...

    def times_d(self, y: np.ndarray) -> np.ndarray: ...

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """Roughly D⁻¹ b."""

    def matrices(self) -> tuple[sparse.spmatrix, sparse.spmatrix, sparse.spmatrix]:
        """B, C and an invertible D, with the unknowns of a node next to each other."""


class Goal(NamedTuple):
    """How far to solve, in place of the solver's own tolerance. An outer iteration needs only a few digits.

    Residuals are measured by the Euclidean norm of scale × residual, over the nodes and then the border.
    """

    scale: np.ndarray
    target: float
    acceptable: float  # if the target proves out of reach
    can_factorise: bool  # whether a factorisation is worth its cost when iterating fails
    is_like_last: bool  # the matrix is so near the last one that its preconditioner will do


class System(NamedTuple):
    """Equations, and the values of the names in them. Levels are (nodes, fields) arrays.

    `usual` are similar equations that recur from step to step. A costly preconditioner is built for those.
    """

    equations: Equations
    matrices: Mapping[Hashable, Matrix]
    levels: Mapping[Hashable, np.ndarray]
    loads: Mapping[Hashable, Load]
    dirichlet: Dirichlet | None = None
    usual: Equations | None = None
    border: Border | None = None
    goal: Goal | None = None

    def diagonals(self, space: Space) -> dict[Hashable, np.ndarray]:
        """Those of M and of the matrices on the left, summed over the ranks."""
        return {name: space.summed(self.matrices[name].diagonal) for name in (MASS, *self.equations.left)}

    def weights(self, diagonals: Mapping[Hashable, np.ndarray]) -> np.ndarray:
        """The nodes' weights in the norm of balanced residuals. Slivers do not dominate that norm."""
        equations = self.equations
        total = diagonals[MASS]
        for name, block in equations.left.items():
            if self.matrices[name].is_stiffness:
                total = total + np.abs(equations.balance[:, None] * block).max() * diagonals[name]
        return 1 / total

    def round_off(self, diagonals: Mapping[Hashable, np.ndarray], x: np.ndarray) -> np.ndarray:
        """(nodes, equations): a residual this small may be all that double precision can give."""
        sizes = np.zeros((len(self.equations.rows), len(x)))
        for name, block in self.equations.left.items():
            for equation, field in np.argwhere(block):
                sizes[equation] += np.abs(block[equation, field] * diagonals[name] * x[:, field])
        return 8 * np.finfo(float).eps * sizes.T

    def size_of_load(self, squares: Sequence[float]) -> float:
        """The norm that the tolerance refers to, from each equation's squared norm of its right-hand side.

        Those leave out Q's part and the sources, which can be vast and say nothing of the size of the
        solution. Nor may a constraint's, so those count only as much as the others.
        """
        of_constraints = of_others = 0.0
        for row, square in enumerate(squares):
            if row in self.equations.constraints:
                of_constraints += square
            else:
                of_others += square
        return math.sqrt(of_others + min(of_constraints, of_others))


class Guess(NamedTuple):
    """Σ factors[k] × fields[k] is near the solution, or else 0 is. `method` solved the system before."""

    factors: np.ndarray = np.empty(0)
    fields: tuple[np.ndarray, ...] = ()
    method: int = 0


class Solution(NamedTuple):
    fields: np.ndarray  # a new (nodes, 4) array, with the unknowns in its first columns
    residual: float  # a bound on Σᵢ |rᵢ| for the residual r of any one balanced equation
    iterations: int = 0
    method: int = 0  # how far down its list of methods the solver had to go
    border: np.ndarray = np.empty(0)  # the unknowns of the system's border


class LinearSolver(Protocol):
    def solve(self, system: System, guess: Guess) -> Solution:
        """The solution, or a StepError. It depends on the arguments alone, to the last bit."""

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load."""


def evaluate(
    terms: Sum,
    size: int,
    matrices: Mapping[Hashable, Matrix],
    levels: Mapping[Hashable, np.ndarray],
    loads: Mapping[Hashable, Load],
) -> np.ndarray:
    """(size,): the value of terms whose levels are all known. Couplings are left out."""
    total = np.zeros(size)
    by_form: dict[Hashable, np.ndarray] = {}
    for factor, form, level, field in terms.terms:
        if level == LOAD:
            total += factor * loads[form].factor * loads[form].vector
        elif form in by_form:
            by_form[form] += factor * levels[level][:, field]
        else:
            by_form[form] = factor * levels[level][:, field]
    for form, values in by_form.items():
        total += matrices[form] @ values if form else values
    return total


def not_converged() -> NotConverged:
    return NotConverged(
        "The linear solve does not converge. Lower time_step, raise stabilisation, or remove slivers."
    )
