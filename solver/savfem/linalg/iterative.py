"""The fast solver: flexible GMRES, with the cheapest preconditioner that works."""

import math
from typing import ClassVar, Protocol

import numpy as np

from savfem.errors import StepError, warn
from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.algebra import Equations
from savfem.linalg.block_solver import BlockSolver, block_multigrid
from savfem.linalg.cg import conjugate_gradients
from savfem.linalg.coarsening import GET_PYAMG, has_pyamg
from savfem.linalg.direct import DirectSolver, direct_solver_bytes
from savfem.linalg.factorised import Factorised, FullyFactorised
from savfem.linalg.fused import LANES, Blocks, FusedOperator, Layout
from savfem.linalg.gmres import RESTART, Gmres
from savfem.linalg.multigrid import Multigrid
from savfem.linalg.system import GUESS_MARGIN, MARGIN, Guess, Solution, System, not_converged
from savfem.lru import LruCache
from savfem.memory import memory_limit

# By dimension, the most nodes at which full factors are worth a try.
FACTORS_FIT = {1: 16_000_000, 2: 1_500_000, 3: 60_000}
# And at which a factorisation takes about as long as iterating, so that nobody need hear of it.
FACTORS_ARE_CHEAP = {1: math.inf, 2: 1000, 3: 300}
RESCUES = 10  # so many factorisations of one mesh are exceptions, and need no warning either
# So few iterations, or so small a gain, lose no orthogonality: GMRES's estimate then needs no check.
SHORT_CYCLE, SMALL_GAIN = 8, 1e5


class Preconditioner(Protocol):
    """One that runs in the kernels."""

    is_costly: ClassVar[bool]  # to prepare, so that it is better prepared for the usual matrix

    def __init__(self, space: Space) -> None: ...

    @staticmethod
    def suits(blocks: Blocks) -> bool:
        """Whether it is worth trying on this matrix."""

    def prepare(self, blocks: Blocks) -> None:
        """Get ready for this matrix A."""

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        """z ← roughly A⁻¹ (scale × r), in single precision."""


class IterativeSolver:
    """See `LinearSolver`. Stops at a residual of MARGIN × `tolerance` × the right-hand side, or at round-off.

    Its methods are numbered, and one that does not get there soon hands over to the next. First come the
    kernels' preconditioners, if they cover the system. Then comes one for any blocks, and last a
    factorisation, with a warning.
    """

    def __init__(self, space: Space, tolerance: float) -> None:
        self.space = space
        self.tolerance = MARGIN * tolerance
        self._gmres = self._new_gmres(space.size, np.float32, RESTART)
        self._built: dict[type, Preconditioner] = {}
        self._layouts = LruCache[Layout](2)
        self._weights = LruCache[tuple[np.ndarray, float]](1)
        self._warned: set[str] = set()
        self._factorisations = 0
        dimension = space.element.dimension
        self._can_factorise = direct_solver_bytes(dimension, space.size) < memory_limit() / 2
        self._blocks = BlockSolver(space, self.tolerance, block_multigrid, self._new_gmres)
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
        solution, wasted = self._solve_in_kernels(system, guess)
        if solution:
            return solution
        method = len(self._methods)
        goal = system.goal
        can_factorise = self._can_factorise and (goal is None or goal.can_factorise)
        if (guess.method <= method or not can_factorise) and self._has_multigrid():
            solution = self._blocks.solve(system, guess)
        if solution is None:
            if not can_factorise:
                raise not_converged()
            solution = self._factorise(system, guess)
            method += 1
            self._tell_of_factorising()
        return solution._replace(iterations=wasted + solution.iterations, method=method)

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return conjugate_gradients(Matrix(self.space.pattern, self.space.mass), load)

    def _solve_in_kernels(self, system: System, guess: Guess) -> tuple[Solution | None, int]:
        """The solution if they find it, and the iterations that they took."""
        gmres = self._gmres
        equations = system.equations
        layout = self._layout(equations)
        if not (guess.fields and layout.covers(system)):
            return None, 0
        stiffnesses = [system.matrices[name] for name in layout.forms if system.matrices[name].is_stiffness]
        gmres.weights, spread = self._weights.get((equations, *stiffnesses), lambda: self._weigh(system))
        operator = FusedOperator(self.space, system, layout, gmres.weights)
        blocks = layout.blocks(system)
        iterations = 0

        for method in range(guess.method, len(self._methods)):
            kind, allowance = self._methods[method]
            if not kind.suits(blocks):
                continue
            x = self._start(system, guess, layout)
            norm, size = operator.residual(x, gmres.residual)
            target = self.tolerance * size
            if norm <= GUESS_MARGIN * target:
                return Solution(x, spread * norm, iterations, method), iterations
            precondition = self._prepared(kind, system, blocks)
            limit = iterations + allowance
            while precondition and iterations < limit and norm < math.inf:
                count, estimate = gmres.cycle(operator.defect, precondition, x, norm, 0.9 * target)
                iterations += count
                if (count <= SHORT_CYCLE or norm < SMALL_GAIN * target) and estimate <= 0.9 * target:
                    return Solution(x, spread * target, iterations, method), iterations
                last_norm = norm
                norm, _ = operator.residual(x, gmres.residual)
                is_stuck = norm > 0.9 * last_norm
                is_suspect = is_stuck or iterations >= limit or norm > 1.1 * estimate
                if norm <= target or (is_suspect and self._is_round_off(system, norm, x)):
                    return Solution(x, spread * norm, iterations, method), iterations
                if is_stuck:
                    break
        return None, iterations

    def _start(self, system: System, guess: Guess, layout: Layout) -> np.ndarray:
        x = self.space.combine(guess.factors, guess.fields)
        if layout.fields < LANES:
            x[:, layout.fields :] = 0
        if dirichlet := system.dirichlet:
            x[dirichlet.nodes, dirichlet.field] = dirichlet.values
        return x

    def _prepared(self, kind: type[Preconditioner], system: System, blocks: Blocks) -> Preconditioner | None:
        """None if it cannot be had."""
        if kind is Multigrid and not self._has_multigrid():
            return None
        if kind not in self._built:
            self._built[kind] = kind(self.space)
        if kind.is_costly and system.usual and system.usual is not system.equations:
            blocks = self._layout(system.usual).blocks(system)
        try:
            self._built[kind].prepare(blocks)
        except (RuntimeError, np.linalg.LinAlgError):  # a singular matrix
            return None
        return self._built[kind]

    def _has_multigrid(self) -> bool:
        """Asked only when it is needed, since importing PyAMG takes a while."""
        if has_pyamg():
            return True
        if self.space.size > FACTORS_FIT[self.space.element.dimension]:
            raise StepError(f"A mesh of {self.space.size:,} nodes needs PyAMG. {GET_PYAMG}")
        self._warn_once(f"Without PyAMG, this run is far slower. {GET_PYAMG}")
        return False

    def _new_gmres(self, rows: int, precision: type, restart: int) -> Gmres:
        return Gmres(rows, precision, restart)

    def _factorise(self, system: System, guess: Guess) -> Solution:
        return DirectSolver(self.space).solve(system)

    def _tell_of_factorising(self) -> None:
        space = self.space
        self._factorisations += 1
        is_costly = space.ranks.sum(space.size) > FACTORS_ARE_CHEAP[space.element.dimension]
        if is_costly and self._factorisations > RESCUES and has_pyamg():
            self._warn_once(
                "The iterative solver does not converge, so steps are factorised, which is far slower. The "
                "results are as accurate. Lower time_step, or remove slivers."
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _layout(self, equations: Equations) -> Layout:
        return self._layouts.get(equations, lambda: Layout(equations))

    def _is_round_off(self, system: System, norm: float, x: np.ndarray) -> bool:
        noise = system.equations.balance * system.round_off(system.diagonals(self.space), x)
        return norm**2 <= self.space.ranks.sum((self._gmres.weights[:, None] * noise**2).sum()) < math.inf

    def _weigh(self, system: System) -> tuple[np.ndarray, float]:
        """The weights of the residual's norm, and by Cauchy–Schwarz the largest Σᵢ |rᵢ| at a norm of 1."""
        weights = system.weights(system.diagonals(self.space))
        return weights, math.sqrt(self.space.ranks.sum((1 / weights).sum()))
