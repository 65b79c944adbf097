"""The fast solver: one flexible GMRES solve per step, with the rank-one term inside the operator."""

import math

import numpy as np

from savfem.errors import StepError, warn
from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.algebra import Equations
from savfem.linalg.cg import conjugate_gradients
from savfem.linalg.coarsening import GET_PYAMG, has_pyamg
from savfem.linalg.direct import DirectSolver, direct_solver_bytes
from savfem.linalg.factorised import Factorised, FullyFactorised
from savfem.linalg.fused import FusedOperator, Layout
from savfem.linalg.gmres import RESTART, Gmres, Preconditioner
from savfem.linalg.multigrid import Multigrid
from savfem.linalg.recent import Recent
from savfem.linalg.system import GUESS_MARGIN, MARGIN, Guess, Solution, System, not_converged
from savfem.memory import memory_limit

# By dimension, the most nodes at which full factors are worth a try.
FACTORS_FIT = {1: 16_000_000, 2: 1_500_000, 3: 60_000}
# So few iterations, or so small a gain, lose no orthogonality: GMRES's estimate then needs no check.
SHORT_CYCLE, SMALL_GAIN = 8, 1e5


class IterativeSolver:
    """Stops when the residual is MARGIN × `tolerance` × the right-hand side, or all round-off.

    A preconditioner that does not get there soon hands over to the next, and the last to the direct solver.
    That one also takes any system that the kernels do not cover.
    """

    def __init__(self, space: Space, tolerance: float) -> None:
        self.space, self.tolerance = space, MARGIN * tolerance
        self._gmres = Gmres(space.size)
        self._built, self._has_warned = dict[type, Preconditioner](), False
        self._layouts, self._weights = Recent[Layout](2), Recent[tuple[np.ndarray, float]](1)
        dimension = space.element.dimension
        self._can_factorise = direct_solver_bytes(dimension, space.size) < memory_limit() / 2
        # Each with the iterations that it may take.
        self._methods: list[tuple[type[Preconditioner], int]] = [
            (Factorised, RESTART),
            (Multigrid, 5 * RESTART),
        ]
        if space.size <= FACTORS_FIT[dimension]:
            self._methods.append((FullyFactorised, 5 * RESTART))
        if not self._can_factorise:
            self._methods.append((Multigrid, 100 * RESTART))

    def solve(self, system: System, guess: Guess) -> Solution:
        gmres, equations = self._gmres, system.equations
        layout = self._layout(equations)
        if not layout.covers(system):
            return self._solve_directly(system, 0)
        stiffnesses = [system.matrices[name] for name in layout.forms if system.matrices[name].is_stiffness]
        gmres.weights, spread = self._weights.get((equations, *stiffnesses), lambda: self._weigh(system))
        operator, blocks, iterations = self._operator(system, layout), layout.blocks(system), 0

        for method, (kind, allowance) in list(enumerate(self._methods))[guess.method :]:
            if not kind.suits(blocks):
                continue
            x = self.space.combine(guess.factors, guess.fields)
            if system.held:
                x[system.held.nodes, system.held.field] = system.held.values
            norm, size = operator.residual(x, gmres.residual)
            target, limit = self.tolerance * size, iterations + allowance
            if norm <= GUESS_MARGIN * target:
                return Solution(x, spread * norm, iterations, method)
            if kind is Multigrid and not self._has_multigrid():
                continue
            if kind not in self._built:
                self._built[kind] = self._preconditioner(kind)
            precondition = self._built[kind]
            try:
                usual = system.usual if kind.is_costly and system.usual else equations
                precondition.prepare(blocks if usual is equations else self._layout(usual).blocks(system))
            except (RuntimeError, np.linalg.LinAlgError):  # a singular matrix
                continue
            while iterations < limit and norm < math.inf:
                count, estimate = gmres.cycle(operator.defect, precondition, x, norm, 0.9 * target)
                iterations += count
                if (count <= SHORT_CYCLE or norm < SMALL_GAIN * target) and estimate <= 0.9 * target:
                    return Solution(x, spread * target, iterations, method)
                norm, last_norm = operator.residual(x, gmres.residual)[0], norm
                is_stuck = norm > 0.9 * last_norm
                is_suspect = is_stuck or iterations >= limit or norm > 1.1 * estimate
                if norm <= target or (is_suspect and self._is_round_off(system, norm, x)):
                    return Solution(x, spread * norm, iterations, method)
                if is_stuck:
                    break
        return self._solve_directly(system, iterations)

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return conjugate_gradients(Matrix(self.space.pattern, self.space.mass), load)

    def _has_multigrid(self) -> bool:
        """Asked only when it is needed, since importing PyAMG takes a while."""
        if has_pyamg():
            return True
        if self.space.size > FACTORS_FIT[self.space.element.dimension]:
            raise StepError(f"A mesh of {self.space.size:,} nodes needs PyAMG. {GET_PYAMG}")
        if not self._has_warned:
            warn(f"Without PyAMG, this run is far slower. {GET_PYAMG}")
        self._has_warned = True
        return False

    def _preconditioner(self, kind: type) -> Preconditioner:
        return kind(self.space)

    def _operator(self, system: System, layout: Layout) -> FusedOperator:
        return FusedOperator(self.space, system, layout, self._gmres.weights)

    def _diagonals(self, system: System) -> dict[str, np.ndarray]:
        return system.diagonals()

    def _layout(self, equations: Equations) -> Layout:
        return self._layouts.get(equations, lambda: Layout(equations))

    def _solve_directly(self, system: System, iterations: int) -> Solution:
        if not self._can_factorise:
            raise not_converged()
        return (
            DirectSolver(self.space).solve(system)._replace(iterations=iterations, method=len(self._methods))
        )

    def _is_round_off(self, system: System, norm: float, x: np.ndarray) -> bool:
        noise = system.equations.balance * system.round_off(self._diagonals(system), x)
        return norm**2 <= self.space.ranks.sum((self._gmres.weights[:, None] * noise**2).sum()) < math.inf

    def _weigh(self, system: System) -> tuple[np.ndarray, float]:
        """The weights of the residual's norm, and by Cauchy–Schwarz the largest Σᵢ |rᵢ| at a norm of 1."""
        weights = system.weights(self._diagonals(system))
        return weights, math.sqrt(self.space.ranks.sum((1 / weights).sum()))
