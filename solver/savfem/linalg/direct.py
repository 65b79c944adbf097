"""The paper's method: factorise, solve twice, and apply the Sherman–Morrison formula."""

import numpy as np

from savfem.errors import StepError
from savfem.fem.space import Space
from savfem.linalg.superlu import factorise
from savfem.linalg.system import Guess, Solution, System, block_matrix, step_matrices
from savfem.state import MU, U


class DirectSolver:
    def __init__(self, space: Space) -> None:
        self.space = space

    def solve(self, system: System, guess: Guess) -> Solution:
        matrices, g = step_matrices(self.space, system), system.force
        matrix = block_matrix(system.balance[:, None] * system.left, *matrices)
        try:
            factors = factorise(matrix)
        except RuntimeError as error:
            raise StepError(
                "The step's matrix is singular. Lower time_step or raise stabilisation."
            ) from error

        def solve(load: np.ndarray) -> np.ndarray:
            b = (system.balance * load).ravel()
            x = factors.solve(b)
            x += factors.solve(b - matrix @ x)  # graded meshes and large steps cost the first solve digits
            return x.reshape(-1, 3)

        column = np.outer(g, np.eye(3)[MU])
        load = (block_matrix(system.right, *matrices) @ system.old[:, :3].ravel()).reshape(-1, 3)
        y, z = solve(load + system.offset * column), solve(system.coupling * column)
        x = y + z * self.space.dot(g, y[:, U]) / (1 - self.space.dot(g, z[:, U]))
        return Solution(np.pad(x, ((0, 0), (0, 1))))

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return factorise(self.space.pattern.matrix(self.space.mass).tocsc()).solve(load)


def direct_solver_bytes(dimension: int, nodes: float) -> float:
    """Roughly what SuperLU's factors and the assembly take."""
    return nodes * (3000 + (0, 1000 * nodes**0.25, 350 * nodes**0.6)[dimension - 1])
