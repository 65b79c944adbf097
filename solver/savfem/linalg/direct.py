"""The plain solver, for any system: factorise with SciPy, and apply the Woodbury formula to the loads
that depend on U. With one such load, that is the paper's method.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from savfem.errors import StepError
from savfem.fem.space import Space
from savfem.linalg.superlu import factorise
from savfem.linalg.system import Guess, Solution, System
from savfem.state import U


class DirectSolver:
    def __init__(self, space: Space) -> None:
        self.space = space

    def solve(self, system: System, guess: Guess | None = None) -> Solution:
        equations, held, shape = system.equations, system.held, (self.space.size, len(system.equations.rows))
        matrices = {name: system.matrices[name].to_scipy() for name in equations.forms}
        loads = [system.loads[name] for name in equations.loads]
        columns = [np.outer(system.loads[name].vector, rows) for name, rows in equations.loads.items()]

        b = sum((load.factor * column for load, column in zip(loads, columns, strict=True)), np.zeros(shape))
        for name, block in equations.right.items():
            b += matrices[name] @ np.einsum("ek,kn->ne", block, system.known_columns())
        # Each row is scaled, and those of held values become rows of the identity.
        scale, is_held, values = np.tile(equations.balance, (shape[0], 1)), np.zeros(shape), np.zeros(shape)
        if held:
            rows = held.nodes, held.field
            scale[rows], is_held[rows], values[rows] = 0, 1, held.values
        matrix = sparse.diags(scale.ravel()) @ block_matrix(equations.left, matrices)
        matrix = (matrix + sparse.diags(is_held.ravel())).tocsc()
        try:
            factors = factorise(matrix)
        except RuntimeError as error:
            raise StepError(
                "The step's matrix is singular. Lower time_step or raise stabilisation."
            ) from error

        def solve(right_side: np.ndarray) -> np.ndarray:
            x = factors.solve(right_side.ravel())
            # Graded meshes and large steps cost the first solve digits.
            return (x + factors.solve(right_side.ravel() - matrix @ x)).reshape(shape)

        b = scale * b + values
        x = solve(b)
        coupled = [
            (load.vector, load.coupling * scale * column)
            for load, column in zip(loads, columns, strict=True)
            if load.coupling
        ]
        if coupled:
            responses = [solve(column) for _, column in coupled]
            products = np.array([[self.space.dot(g, z[:, U]) for z in (x, *responses)] for g, _ in coupled])
            amounts = np.linalg.solve(np.eye(len(coupled)) - products[:, 1:], products[:, 0])
            for amount, response, (_, column) in zip(amounts, responses, coupled, strict=True):
                x, b = x + amount * response, b + amount * column
        if held:
            x[held.nodes, held.field] = held.values
        residual = np.abs(b - (matrix @ x.ravel()).reshape(shape)).sum(axis=0).max()
        return Solution(np.pad(x, ((0, 0), (0, max(4 - shape[1], 0)))), float(residual))

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return factorise(self.space.pattern.matrix(self.space.mass).tocsc()).solve(load)


def block_matrix(
    blocks: Mapping[str, np.ndarray], matrices: Mapping[str, sparse.spmatrix]
) -> sparse.csc_matrix:
    """Σ matrix ⊗ block, with the unknowns of a node next to each other."""
    terms = [sparse.kron(matrices[name], block, "csc") for name, block in blocks.items()]
    total = sum(terms[1:], terms[0])
    total.eliminate_zeros()
    return total


def direct_solver_bytes(dimension: int, nodes: float) -> float:
    """Roughly what SuperLU's factors and the assembly take."""
    return nodes * (3000 + (0, 1000 * nodes**0.25, 350 * nodes**0.6)[dimension - 1])
