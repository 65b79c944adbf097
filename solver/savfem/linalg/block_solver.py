"""GMRES on an assembled system, with any preconditioner. It takes whatever the kernels do not."""

import math
from collections.abc import Callable

import numpy as np

from savfem.fem.space import COLUMNS, Space
from savfem.linalg.assembled import Assembled
from savfem.linalg.block_multigrid import BlockMultigrid, transfers_on
from savfem.linalg.gmres import Gmres
from savfem.linalg.system import GUESS_MARGIN, Guess, Solution, System

RESTART = 60
MOST_ITERATIONS = 5 * RESTART  # for the solver's own tolerance. For a goal, one cycle must do.
CYCLE_AIM = 0.9  # of the target, since a cycle only estimates its residual

Inverse = Callable[[np.ndarray], np.ndarray]  # roughly that of `Assembled.blocks`


def block_multigrid(assembled: Assembled) -> Inverse:
    return BlockMultigrid(assembled.blocks, assembled.space.kept(transfers_on))


class BlockSolver:
    """`invert` makes the preconditioner, and `new_gmres` the work space for so many rows."""

    def __init__(
        self,
        space: Space,
        tolerance: float,
        invert: Callable[[Assembled], Inverse],
        new_gmres: Callable[[int, type, int], Gmres],
    ) -> None:
        self._space = space
        self._tolerance = tolerance
        self._invert = invert
        self._new_gmres = new_gmres
        self._gmres: Gmres | None = None
        self._inverse: Inverse | None = None

    def solve(self, system: System, guess: Guess) -> Solution | None:
        """None if it does not converge."""
        assembled = Assembled(self._space, system)
        goal = system.goal
        if goal:
            scale = goal.scale
            target = goal.target
        else:
            scale, target = self._own_goal(assembled)
        problem = _Scaled(assembled, scale)
        if self._gmres is None or len(self._gmres.weights) != problem.rows:
            self._gmres = self._new_gmres(problem.rows, np.float64, RESTART)
        x = np.zeros((problem.rows, COLUMNS))
        problem.flat(x)[:] = assembled.start(guess)
        norm = problem.residual(x, self._gmres.residual)

        iterations = 0
        if norm > (0.0 if goal else GUESS_MARGIN * target):
            if self._inverse is None or not (goal and goal.is_like_last):
                self._inverse = None  # free it first
                try:
                    self._inverse = self._invert(assembled)
                except (RuntimeError, np.linalg.LinAlgError):  # a singular matrix
                    return None
            problem.inverse = self._inverse
            iterations, norm = self._iterate(problem, x, norm, target)

        if not norm <= target < math.inf:
            acceptable = goal.acceptable if goal else self._round_off(problem, x)
            if not norm <= acceptable < math.inf:
                return None
        # By Cauchy–Schwarz. Under a goal, the outer iteration has its own residuals.
        spread = 0.0 if goal else math.sqrt(self._space.ranks.sum((1 / self._weights(system)).sum()))
        return assembled.solution(problem.flat(x), spread * norm, iterations)

    def _iterate(self, problem: "_Scaled", x: np.ndarray, norm: float, target: float) -> tuple[int, float]:
        """Improve x. Returns the number of iterations, and the norm of the residual."""
        assert self._gmres is not None
        iterations = 0
        while iterations < MOST_ITERATIONS and norm < math.inf:
            count, estimate = self._gmres.cycle(
                problem.defect, problem.precondition, x, norm, CYCLE_AIM * target
            )
            iterations += count
            if problem.assembled.system.goal:  # the outer iteration will find the true residual
                is_known = estimate < math.inf
                return iterations, estimate if is_known else problem.residual(x, self._gmres.residual)
            last_norm = norm
            norm = problem.residual(x, self._gmres.residual)
            if norm <= target or norm > 0.9 * last_norm:
                break
        return iterations, norm

    def _own_goal(self, assembled: Assembled) -> tuple[np.ndarray, float]:
        """The same norm and the same target as the kernels have."""
        system = assembled.system
        scale = np.outer(np.sqrt(self._weights(system)), system.equations.balance)
        squares = ((scale * assembled.load(only_fused=True)) ** 2).sum(axis=0)
        size = system.size_of_load(self._space.ranks.sum(squares).tolist())
        return scale.ravel(), self._tolerance * size

    def _weights(self, system: System) -> np.ndarray:
        return system.weights(system.diagonals(self._space))

    def _round_off(self, problem: "_Scaled", x: np.ndarray) -> float:
        system = problem.assembled.system
        noise = system.round_off(system.diagonals(self._space), problem.assembled.parts(problem.flat(x))[0])
        return math.sqrt(self._space.ranks.sum(((problem.scale * noise.ravel()) ** 2).sum()))


class _Scaled:
    """The system with its rows scaled, on GMRES's vectors: flat ones, filled up to rows of four."""

    inverse: Inverse

    def __init__(self, assembled: Assembled, scale: np.ndarray) -> None:
        self.assembled = assembled
        self.scale = scale
        self.rows = math.ceil(assembled.size / COLUMNS)

    def flat(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(-1)[: self.assembled.size]

    def residual(self, x: np.ndarray, out: np.ndarray) -> float:
        """out ← the residual of x. Returns its norm."""
        return self._store(self._scaled(self.assembled.residual(self.flat(x))), out)

    def defect(self, r: np.ndarray, scale: float, z: np.ndarray, w: np.ndarray) -> float:
        """See `gmres.Defect`."""
        return self._store(scale * self.flat(r) - self._scaled(self.assembled.apply(self.flat(z))), w)

    def precondition(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        """With a border it is block triangular, which suits as long as B matters less than A."""
        assembled = self.assembled
        of_nodes, of_border = assembled.parts(scale * self.flat(r) / self.scale)
        correction = self.inverse(of_nodes.ravel())
        correction[assembled.fixed] = 0
        z.fill(0)
        nodal, further = assembled.parts(self.flat(z))
        nodal[:] = correction.reshape(assembled.shape)
        if border := assembled.system.border:
            further[:] = border.precondition(of_border - border.times_c(nodal))

    def _scaled(self, shares: np.ndarray) -> np.ndarray:
        if sharing := self.assembled.space.sharing:
            sharing.give_to_owners(self.assembled.parts(shares)[0])
        return self.scale * shares

    def _store(self, residual: np.ndarray, out: np.ndarray) -> float:
        out[-1:] = 0
        self.flat(out)[:] = residual
        return math.sqrt(self.assembled.space.ranks.sum(np.einsum("i,i", residual, residual)))
