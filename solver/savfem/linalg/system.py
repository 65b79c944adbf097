"""The linear system of one step, and what a solver for it must offer."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from savfem.errors import StepError
from savfem.fem.pattern import Matrix
from savfem.linalg.algebra import Equations
from savfem.state import MU, N, U

# Residuals aim at this share of the tolerance: a norm over the whole mesh understates errors at an interface.
MARGIN = 0.2
# A first guess must be this much better to be taken as it is. It carries on the errors of the steps before,
# and over many tiny steps they would add up.
GUESS_MARGIN = 0.01
PENALTY = 1e8  # times the diagonal: how a factorisation holds a node
# The forms and the load that the fast solvers fuse into one pass. Any others cost a second one.
MASS, STIFFNESS, EXCHANGE, FORCE = "mass", "stiffness", "exchange", "force"


class Load(NamedTuple):
    """vector × (factor + coupling × vector·U). A coupling makes it a rank-one part of the matrix."""

    vector: np.ndarray
    factor: float = 1.0
    coupling: float = 0.0


class Held(NamedTuple):
    """On these nodes, one field has these values in place of its equation."""

    field: int
    nodes: np.ndarray
    values: np.ndarray


class System(NamedTuple):
    """Equations, and the values of the names in them. Levels are (nodes, fields) arrays.

    `usual` are similar equations that recur from step to step. A costly preconditioner is built for those.
    """

    equations: Equations
    matrices: Mapping[str, Matrix]
    levels: Mapping[str, np.ndarray]
    loads: Mapping[str, Load]
    held: Held | None = None
    usual: Equations | None = None

    def known_columns(self) -> list[np.ndarray]:
        """What the equations' right-hand blocks multiply."""
        return [self.levels[name][:, field] for name, field in self.equations.known]

    def diagonals(self) -> dict[str, np.ndarray]:
        return {name: self.matrices[name].diagonal for name in self.equations.left}

    def weights(self, diagonals: Mapping[str, np.ndarray]) -> np.ndarray:
        """The nodes' weights in the norm of balanced residuals. Slivers do not dominate that norm."""
        equations, total = self.equations, diagonals[MASS]
        for name, block in equations.left.items():
            if self.matrices[name].is_stiffness:
                total = total + np.abs(equations.balance[:, None] * block).max() * diagonals[name]
        return 1 / total

    def round_off(self, diagonals: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray:
        """(nodes, equations): a residual this small may be all that double precision can give."""
        sizes = np.zeros((len(self.equations.rows), len(x)))
        for name, block in self.equations.left.items():
            for equation, field in np.argwhere(block):
                sizes[equation] += np.abs(block[equation, field] * diagonals[name] * x[:, field])
        return 8 * np.finfo(float).eps * sizes.T


class Guess(NamedTuple):
    """Σ factors[k] × fields[k] is near the solution, and `method` solved the step before."""

    factors: np.ndarray
    fields: tuple[np.ndarray, ...]
    method: int


class Solution(NamedTuple):
    fields: np.ndarray  # a new (nodes, 4) array, with the unknowns in its first columns
    residual: float  # a bound on Σᵢ |rᵢ| for the residual r of any one balanced equation
    iterations: int = 0
    method: int = 0  # how far down its list of methods the solver had to go


class LinearSolver(Protocol):
    def solve(self, system: System, guess: Guess) -> Solution:
        """The solution, or a StepError. It depends on the arguments alone, to the last bit."""

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load."""


def size_of_load(squares: Sequence[float]) -> float:
    """The norm that the tolerance refers to, from each equation's squared norm of its right-hand side.

    Those leave out Q's part and the sources, which can be vast and say nothing of the size of the solution.
    Nor does μ's at a large λ, where it all but cancels λ M U, so that one counts only as much as the others.
    """
    others = squares[U] + squares[N]
    return math.sqrt(others + min(squares[MU], others))


def not_converged() -> StepError:
    return StepError(
        "The linear solve does not converge. Lower time_step, raise stabilisation, or remove slivers."
    )
