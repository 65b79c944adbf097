"""Newton's method for one step, with GMRES on all the unknowns at once."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from savfem.linalg.block_multigrid import BlockMultigrid, Transfer, factorised, transfers_on
from savfem.linalg.plain_gmres import Operator, gmres, norm
from savfem.linalg.recent import Recent
from savfem.linalg.stokes import StokesInverse
from savfem.schemes.splitting.equations import NOISE, Problem, StepEquations
from savfem.state import MU, N, U

MOST_CORRECTIONS, MOST_ITERATIONS = 30, 60  # of Newton's method, and of GMRES for one correction
FORCING = 1e-4  # one linear solve need gain no more than this, as the equations are not linear
SLOW, USELESS = 1e-3, 0.1  # after one that gains less, factors take over; or else it is given up
# By dimension, the most nodes at which factors are worth their cost: for one matrix where multigrid has
# failed, and for the flow's, which serves many steps.
RESCUE, RESCUE_WITH_FLOW = {1: math.inf, 2: 100_000, 3: 3_000}, {2: 20_000, 3: 800}
FLOW_FACTORS = {2: 100_000, 3: 3_000}


class Root(NamedTuple):
    x: np.ndarray
    added: float  # the mass that sources and held nodes bring in
    iterations: int  # of GMRES


class Newton:
    """Stops when the residuals, in the mean square, are within `tolerance` of the fields' sizes.

    With `is_direct`, factors take the place of multigrid.
    """

    def __init__(self, problem: Problem, tolerance: float, is_direct: bool) -> None:
        self.problem, self.space, self.tolerance = problem, problem.terms.space, tolerance
        self._is_direct, self._stokes = is_direct, Recent[StokesInverse](2)
        most = (RESCUE_WITH_FLOW if problem.flow else RESCUE)[self.space.element.dimension]
        self._can_factorise = self.space.size <= most

    def solve(self, equations: StepEquations, x: np.ndarray) -> Root | None:
        """From the guess x. None if it does not converge."""
        is_direct, iterations, last, inverse = self._is_direct, 0, 0.0, None
        for count in range(MOST_CORRECTIONS):
            whole, scale = equations.residual(x), self._scale(equations, x)
            residual = whole.copy()
            self.problem.parts(residual)[0][equations.held, N] = 0
            size = norm(scale * residual)
            if not math.isfinite(size):
                return None
            if size <= 1 and count:  # the errors of guesses that were taken as they are would add up
                return Root(*_balanced(equations, x, whole), iterations)
            jacobian, target = equations.jacobian(x), max(0.3, FORCING * size)
            try:
                if inverse is None or is_direct or size > 1e-2 * last:  # else the matrix has hardly changed
                    inverse = (self._factors if is_direct else self._multigrid)(equations, jacobian)
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            derivative = self._derivative(equations, jacobian)
            change, left, steps = gmres(derivative, inverse, -residual, scale, target, MOST_ITERATIONS)
            iterations += steps
            if left <= max(target, USELESS * size):
                x, last = equations.corrected(x, change), size
            elif is_direct or not self._can_factorise:
                return None
            if left > max(target, SLOW * size) and self._can_factorise:
                is_direct = True
        return None

    def _factors(self, equations: StepEquations, jacobian: sparse.bsr_matrix) -> Operator:
        return factorised(equations.with_flow(jacobian) if self.problem.flow else jacobian)

    def _multigrid(self, equations: StepEquations, jacobian: sparse.bsr_matrix) -> Operator:
        """With flow it is block triangular, which suits as long as diffusion carries much of the flux."""
        cycle = BlockMultigrid(jacobian, self._transfers)
        if not self.problem.flow:
            return cycle
        delta, stokes = self.problem.model.delta, self._stokes_inverse(equations)

        def precondition(b: np.ndarray) -> np.ndarray:
            of_nodes, of_flow = self.problem.parts(b)
            nodal = cycle(of_nodes.ravel()).reshape(-1, 3)
            force = equations.G_u @ nodal[:, MU] + equations.G_n @ nodal[:, N] / delta
            return np.append(nodal, stokes(of_flow - np.pad(force, (0, self.space.size))))

        return precondition

    def _derivative(self, equations: StepEquations, jacobian: sparse.bsr_matrix) -> Operator:
        if not self.problem.flow:
            return jacobian.dot
        parts, delta = self.problem.parts, self.problem.model.delta

        def derivative(change: np.ndarray) -> np.ndarray:
            nodal, flow = parts(change)
            transport = equations.transport(flow)
            transport[equations.held, N] = 0
            of_flow = equations.stokes(flow, nodal[:, MU], nodal[:, N] / delta)
            return np.append(jacobian @ nodal.ravel() + transport.ravel(), of_flow)

        return derivative

    def _scale(self, equations: StepEquations, x: np.ndarray) -> np.ndarray:
        """The factors that give residuals at the tolerance a norm of 1."""
        space, fluid = self.space, self.problem.model.fluid
        of_nodes = np.sqrt(space.weights / space.measure)[:, None] / equations.allowed(x, self.tolerance)
        if not fluid:
            return of_nodes.ravel()
        # The root of the energy that an error in the flow would dissipate in this step.
        of_flow = np.sqrt(equations.h / (space.measure * self._stokes_inverse(equations).diagonal))
        u, mu, n, sigma = equations.sizes(x)
        noise = NOISE * (u * mu + n * sigma) * math.sqrt(equations.h / fluid.viscosity)
        return np.append(of_nodes, of_flow / (self.tolerance * mu + 10 * noise))

    def _stokes_inverse(self, equations: StepEquations) -> StokesInverse:
        flow, fluid, alpha = self.problem.flow, self.problem.model.fluid, equations.alpha
        assert flow is not None and fluid is not None

        def build() -> StokesInverse:
            is_exact = self.space.size <= FLOW_FACTORS[flow.dimension]
            transfers = () if is_exact else self._transfers
            return StokesInverse(flow, self.problem.pressure_gradient, fluid.viscosity, alpha, transfers)

        return self._stokes.get(alpha, build)

    @cached_property
    def _transfers(self) -> Sequence[Transfer]:
        return () if self.space.element.dimension == 1 else transfers_on(self.space)


def _balanced(equations: StepEquations, x: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
    """x with the mass exact on each connected piece, and the mass that was added.

    An inexact solve misses the balance by at most the sum of its residuals. So much is removed, by a
    constant shift of w_u and w_n, which keeps the bounds, and no more: a scheme that leaks must show it.
    """
    space, h, M, x = equations.space, equations.h, equations.M, x.copy()
    nodal, residual = (equations.problem.parts(vector)[0] for vector in (x, residual))
    fields, is_held = equations.fields(x), np.zeros(space.size, bool)
    is_held[equations.held] = True
    growth, source_u, source_n = (h * gain for gain in equations.gains(fields))
    source_n += is_held * residual[:, N]
    explained = np.abs(residual) + equations.allowed(x, 0.0)
    limit, excess = space.piece_sums(explained[:, U] + explained[:, N]), 0.0
    # What u cannot take, because it is at a bound everywhere, is left to n.
    for field, variable, gain in (
        (U, equations.of_u, source_u + growth),
        (N, equations.of_n, source_n - growth),
    ):
        w, before = nodal[:, field], fields[:, field]
        excess += space.piece_sums(M * (before - equations.past.fields[:, field]) - gain)
        is_free = ~is_held & before.any() if field == N else 1.0  # a nutrient that is 0 stays so
        room = space.piece_sums(M * variable.slope(w) * is_free)
        shift = np.where(np.abs(excess) < 1e-4 * room, np.clip(excess, -limit, limit) / room, 0)
        w -= is_free * np.repeat(shift, np.diff(space.piece_bounds))
        excess += space.piece_sums(M * (variable.field(w) - before))
    return x, float((source_u + source_n).sum())
