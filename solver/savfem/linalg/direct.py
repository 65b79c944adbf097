"""The plain solver, for any system: factorise with SciPy, and apply the Woodbury formula to the rank-one
terms. With one such term, that is the paper's method.
"""

from collections.abc import Callable

import numpy as np

from savfem.errors import NotConverged
from savfem.fem.space import Space
from savfem.linalg.assembled import Assembled
from savfem.linalg.block_multigrid import factorised
from savfem.linalg.superlu import factorise
from savfem.linalg.system import Guess, Solution, System


class DirectSolver:
    """See `LinearSolver`. It lives on one rank."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def solve(self, system: System, guess: Guess | None = None) -> Solution:
        assembled = Assembled(self.space, system)
        try:
            inverse = self._inverse(assembled)
            x = assembled.start(Guess())
            for _ in range(2):  # graded meshes and large steps cost the first solve digits
                correction = inverse(assembled.residual(x))
                correction[assembled.fixed] = 0
                x += correction
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise NotConverged(
                "The step's matrix is singular. Lower time_step or raise stabilisation."
            ) from error
        residual = assembled.parts(assembled.residual(x))[0] * system.equations.balance
        return assembled.solution(x, float(np.abs(residual).sum(axis=0).max()))

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return factorise(self.space.pattern.matrix(self.space.mass).tocsc()).solve(load)

    def _factorised(self, assembled: Assembled) -> Callable[[np.ndarray], np.ndarray]:
        return factorised(assembled.with_border())

    def _inverse(self, assembled: Assembled) -> Callable[[np.ndarray], np.ndarray]:
        solve = self._factorised(assembled)
        if not assembled.couplings:
            return solve

        def products(x: np.ndarray) -> list[float]:
            first_field = assembled.parts(x)[0][:, 0]
            return [self.space.dot(vector, first_field) for vector, _ in assembled.couplings]

        responses = [
            solve(np.pad(column, (0, assembled.size - len(column)))) for _, column in assembled.couplings
        ]
        capacitance = np.eye(len(responses)) - np.transpose([products(response) for response in responses])

        def inverse(b: np.ndarray) -> np.ndarray:
            x = solve(b)
            for amount, response in zip(np.linalg.solve(capacitance, products(x)), responses, strict=True):
                x += amount * response
            return x

        return inverse


def direct_solver_bytes(dimension: int, nodes: float) -> float:
    """Roughly what SuperLU's factors and the assembly take."""
    return nodes * (3000 + (0, 1000 * nodes**0.25, 350 * nodes**0.6)[dimension - 1])
