"""One flexible GMRES solve per step, with the rank-one term inside the operator."""

import math

import numpy as np

from savfem._kernels import operator, vectors
from savfem._kernels.lanes import aligned_rows
from savfem._kernels.threads import pool, split
from savfem.fem.space import Space
from savfem.linalg.cg import conjugate_gradients
from savfem.linalg.direct import DirectSolver, direct_solver_bytes
from savfem.linalg.factorised import Factorised
from savfem.linalg.gmres import RESTART, Gmres, Preconditioner
from savfem.linalg.multigrid import Multigrid
from savfem.linalg.recent import Recent
from savfem.linalg.system import (
    GUESS_MARGIN,
    MARGIN,
    Guess,
    Solution,
    System,
    not_converged,
    padded,
    size_of_load,
)
from savfem.memory import memory_limit
from savfem.state import MEMORY, MU, U

# By dimension, the most nodes at which factors beat multigrid, and at which they are still worth a try.
FACTORS_WIN = {1: 16_000_000, 2: 1_000_000, 3: 2_000}
FACTORS_FIT = {1: 16_000_000, 2: 1_500_000, 3: 60_000}
# So few iterations lose no orthogonality, and GMRES's estimate of the residual needs no check.
SHORT_CYCLE = 2


class IterativeSolver:
    """Stops when the residual is MARGIN × `tolerance` × the right-hand side, or all round-off.

    A preconditioner that does not get there soon hands over to the next, and the last to the direct solver.
    """

    def __init__(self, space: Space, tolerance: float) -> None:
        self.space, self.tolerance = space, MARGIN * tolerance
        self._gmres = Gmres(space.size)
        self._diagonals = space.mass[space.diagonal_slots], space.stiffness[space.diagonal_slots]
        self._built: dict[type, Preconditioner] = {}
        self._constants = Recent[tuple[np.ndarray, ...]](1)
        dimension = space.element.dimension
        self._can_factorise = direct_solver_bytes(dimension, space.size) < memory_limit() / 2
        # Each with the iterations that it may take.
        self._methods: list[tuple[type, int]] = [(Multigrid, 5 * RESTART)]
        if space.size <= FACTORS_WIN[dimension]:
            self._methods.insert(0, (Factorised, RESTART))
        if space.size <= FACTORS_FIT[dimension]:
            self._methods.append((Factorised, 5 * RESTART))
        if not self._can_factorise:
            self._methods.append((Multigrid, 100 * RESTART))

    def solve(self, system: System, guess: Guess) -> Solution:
        gmres, space = self._gmres, self.space
        left, left_columns, right_columns, gmres.weights = self._constants.get(
            system.left.tobytes() + system.right.tobytes(), lambda: self._balanced(system)
        )
        matrices = space.pattern.starts, space.pattern.columns, space.mass, space.stiffness, system.exchange
        spans, g, balance_of_mu = space.pattern.spans, system.force, system.balance.item(MU)

        def multiple_of_g(x: np.ndarray) -> float:
            return -balance_of_mu * system.coupling * space.product(g, x, U)

        def defect(r: np.ndarray, scale: float, z: np.ndarray, w: np.ndarray) -> float:
            sides = left_columns, z, scale, r, g, multiple_of_g(z)
            return math.sqrt(pool.sum(operator.defect, spans, matrices, *sides, gmres.weights, w))

        def residual(x: np.ndarray) -> tuple[float, float]:
            """Its norm, and the norm to aim at."""
            multiples = multiple_of_g(x), balance_of_mu * system.offset
            sides = left_columns, x, right_columns, system.old, g, multiples
            squares = pool.sum(operator.residual, spans, matrices, *sides, gmres.weights, gmres.residual)
            of_residual, of_load = squares.tolist()
            return math.sqrt(sum(of_residual)), self.tolerance * size_of_load(of_load)

        def is_round_off(norm: float, x: np.ndarray) -> bool:
            diagonals = *self._diagonals, system.exchange[space.diagonal_slots]
            noise = system.balance * system.round_off(diagonals, x)
            return norm**2 <= (gmres.weights[:, None] * noise**2).sum() < math.inf

        iterations = 0
        for method, (kind, allowance) in list(enumerate(self._methods))[guess.method :]:
            x = _first_guess(guess)
            (norm, target), limit = residual(x), iterations + allowance
            if norm <= GUESS_MARGIN * target:
                return Solution(x, iterations, method)
            if kind not in self._built:
                self._built[kind] = kind(space)
            precondition = self._built[kind]
            try:
                precondition.prepare(left, system.exchange)
            except (RuntimeError, np.linalg.LinAlgError):  # a singular matrix
                continue
            while iterations < limit and norm < math.inf:
                count, estimate = gmres.cycle(defect, precondition, x, norm, 0.9 * target)
                iterations += count
                if count <= SHORT_CYCLE and estimate <= 0.9 * target:
                    return Solution(x, iterations, method)
                norm, last_norm = residual(x)[0], norm
                if norm <= target or is_round_off(norm, x):
                    return Solution(x, iterations, method)
                if norm > 0.9 * last_norm:
                    break
        if not self._can_factorise:
            raise not_converged()
        return Solution(DirectSolver(space).solve(system, guess).fields, iterations, len(self._methods))

    def _balanced(self, system: System) -> tuple[np.ndarray, ...]:
        """What stays the same while the step size does."""
        left, right = (system.balance[:, None] * blocks for blocks in (system.left, system.right))
        return left, padded(left), padded(right), system.weights(*self._diagonals)

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return conjugate_gradients(self.space.pattern.matrix(self.space.mass), load)


def _first_guess(guess: Guess) -> np.ndarray:
    x = aligned_rows(len(guess.fields[0]))
    # Always as many arrays, or each count would be compiled by itself.
    levels = (guess.fields * (MEMORY + 1))[: MEMORY + 1]
    pool.run(vectors.extrapolate, split(len(x), len(guess.fields) * len(x)), levels, guess.factors, x)
    return x
