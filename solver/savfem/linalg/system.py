"""The linear system of one step, and what a solver for it must offer."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from savfem.errors import StepError
from savfem.fem.space import Space
from savfem.state import MU, N, U

# Residuals aim at this share of the tolerance: a norm over the whole mesh understates errors at an interface.
MARGIN = 0.2
# A first guess must be this much better to be taken as it is. It carries on the errors of the steps before,
# and over many tiny steps they would add up.
GUESS_MARGIN = 0.01
MOST_FROM_MU = 3


class System(NamedTuple):
    """A x − coupling (g·U) g = R x_old + offset g for x = (U, μ, N), with both g terms in the μ equation.

    `left` and `right` each hold three 3×3 matrices: A = left[0] ⊗ M + left[1] ⊗ S + left[2] ⊗ Q,
    and likewise R. Multiplying the equations by `balance` makes their residuals comparable.
    """

    left: np.ndarray
    right: np.ndarray
    balance: np.ndarray
    exchange: np.ndarray  # Q
    force: np.ndarray  # g
    coupling: float
    offset: float
    old: np.ndarray

    def weights(self, mass: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
        """For the norm of balanced residuals, from the diagonals of M and S. Slivers do not dominate it."""
        return 1 / (mass + np.abs(self.balance[:, None] * self.left[1]).max() * stiffness)

    def round_off(self, diagonals: Sequence[np.ndarray], x: np.ndarray) -> np.ndarray:
        """(nodes, 3): a residual this small may be all that double precision can give.

        `diagonals` are those of M, S and Q.
        """
        sizes = np.zeros((3, len(x)))
        for (matrix, equation, field), factor in np.ndenumerate(np.abs(self.left)):
            if factor:
                sizes[equation] += factor * diagonals[matrix] * np.abs(x[:, field])
        return 8 * np.finfo(float).eps * sizes.T


class Guess(NamedTuple):
    """Σ factors[k] × fields[k] is near the solution, and `method` solved the step before."""

    factors: np.ndarray
    fields: tuple[np.ndarray, ...]
    method: int


class Solution(NamedTuple):
    fields: np.ndarray  # a new array; the scheme fills in σ
    iterations: int = 0
    method: int = 0  # how far down its list of methods the solver had to go


class LinearSolver(Protocol):
    def solve(self, system: System, guess: Guess) -> Solution:
        """The solution, or a StepError. It depends on the arguments alone, to the last bit."""

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load."""


def size_of_load(squares: Sequence[float]) -> float:
    """What the tolerance refers to, from each equation's squared norm of the right-hand side without Q.

    Q's part can be vast, and says nothing of the size of the solution. Nor does μ's at a large λ, where it
    all but cancels λ M U, so that one counts only up to a few times the others.
    """
    others = squares[U] + squares[N]
    return math.sqrt(others + min(squares[MU], MOST_FROM_MU**2 * others))


def not_converged() -> StepError:
    return StepError(
        "The linear solve does not converge. Lower time_step, raise stabilisation, or remove slivers."
    )


def block_matrix(blocks: np.ndarray, *matrices: sparse.spmatrix) -> sparse.csc_matrix:
    """The sparse matrix of such blocks, with the three unknowns of a node next to each other."""
    terms = [sparse.kron(matrix, block, "csc") for matrix, block in zip(matrices, blocks, strict=True)]
    total = sum(terms[1:], terms[0])
    total.eliminate_zeros()
    return total


def step_matrices(space: Space, system: System) -> list[sparse.csr_matrix]:
    return [space.pattern.matrix(values) for values in (space.mass, space.stiffness, system.exchange)]


def padded(blocks: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """3×3 matrices as the kernels read them: each column in a row of four."""
    columns: np.ndarray = np.zeros((blocks.size // 3, 4), dtype)
    columns[:, :3] = np.swapaxes(blocks, -1, -2).reshape(-1, 3)
    return columns
