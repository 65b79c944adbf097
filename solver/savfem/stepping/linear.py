"""A step that is one linear solve: the coefficients are taken at known fields."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from savfem._kernels import level
from savfem._kernels.threads import pool
from savfem.errors import NotConverged, StepError
from savfem.fem.forms import Density, Forms
from savfem.linalg.algebra import NEW, STIFFNESS, Equations
from savfem.linalg.system import LinearSolver, Load, Solution, System
from savfem.modelling.model import Model
from savfem.modelling.statement import AHEAD, PAST, Discrete
from savfem.stepping.assembler import Values
from savfem.stepping.conservation import MassBalance
from savfem.stepping.measures import Measures
from savfem.stepping.method import Level, Method, Step, effective_size, require_finite
from savfem.stepping.predictor import predict

# Where S outweighs M by more, the round-off in its rows' sums moves the mean of a field.
STIFFEST = 1e13
TRANSIENT_STEPS = 64  # in which adaptive steps keep no size for long enough to pay for its own factors


class Compiled(NamedTuple):
    """The equations of one kind of step, as blocks of coefficients."""

    discrete: Discrete
    equations: Equations
    # For each defined field, its column and its factors (2, 4) of the new fields and of the lagged ones.
    definitions: list[tuple[int, np.ndarray]]


class Linear(Method):
    """See `Method`. It serves a model without a phase field, and is the base of the SAV methods.

    Most steps should be `usual_step` times a power of 2: any other borrows the nearest one's preconditioner.
    """

    lagged = NEW  # the level at which couplings are taken

    def __init__(
        self,
        forms: Forms,
        model: Model,
        solver: LinearSolver,
        highest_order: int,
        usual_step: float | None = None,
        f: Density | None = None,
    ) -> None:
        super().__init__(forms, model, solver, highest_order, f)
        self.usual_step = usual_step
        self._mass_balance = MassBalance(self.space, self.statement.conserved)
        # On a small mesh, writing the equations down takes as long as solving them.
        self.compiled: Callable[..., Compiled] = lru_cache(4)(self._compile)

    def solve(self, step: Step) -> Level:
        values = step.values
        own = self.compiled(values.absent, step.tau, step.omega)
        usual = self.compiled(values.absent, self.nearest_usual(step.tau, step.state.step), self.usual_omega)
        solution, added = self.solve_system(step, own, usual, values.loads)
        measures = Measures(self.space, values, solution.fields)
        diagnostics = measures.scalars(self.model, step.past_of("mass_gained") + added)
        require_finite(diagnostics)
        is_closed = self.is_closed(own.discrete, values)
        return Level(solution.fields, diagnostics, is_closed, solution.iterations, solution.method)

    def first_level(self, fields: np.ndarray, values: Values) -> Level:
        discrete = self.statement.discrete(0.0, NEW, values.absent)
        self.solve_constraints(discrete, values, {NEW: fields}, values.loads)
        return Level(fields, Measures(self.space, values, fields).scalars(self.model, 0.0))

    def discrete(self, absent: frozenset[Hashable], h: float, *more: float) -> Discrete:
        """`more` are any further numbers that a method passes to `compiled`."""
        return self.statement.discrete(h, self.lagged, absent)

    def balance(self, tau: float) -> list[float] | None:
        """Factors that make the equations' residuals comparable."""
        return None

    @property
    def usual_omega(self) -> float:
        return 1.0 if self.highest_order == 2 else 0.0

    def nearest_usual(self, tau: float, step: int) -> float:
        """The size whose preconditioner serves this step. Early on, two neighbouring sizes share one."""
        if self.usual_step is None:
            return tau
        rung = round(math.log2(tau / self.usual_step))
        return self.usual_step * 2.0 ** (rung + rung % 2 if step < TRANSIENT_STEPS else rung)

    def solve_system(
        self, step: Step, own: Compiled, usual: Compiled, loads: Mapping[Hashable, Load]
    ) -> tuple[Solution, float]:
        """The new fields, with their mass balanced, and the mass that the step added."""
        space = self.space
        values = step.values
        if own.equations.largest.get(STIFFNESS, 0.0) * space.stiffness_to_mass > STIFFEST:
            raise StepError(
                "The cells are so small that the step would be all round-off. Check length_scale and "
                "epsilon, or lower time_step."
            )
        levels: dict[Hashable, np.ndarray] = {PAST: step.past, AHEAD: values.moment.ahead}
        system = System(own.equations, values.matrices, levels, loads, values.dirichlet, usual.equations)
        try:
            solution = self.solver.solve(system, predict(step.state, step.tau, step.smooth_steps))
        except NotConverged as failure:  # a step of the size that was asked for, or none
            raise StepError(str(failure)) from failure
        added = self._mass_balance.restore(system, own.discrete.sources, solution)
        if (cavity := self.cavity(step.state.time)) is not None:  # M lets a little in, though nothing flows
            before = self._conserved_mass(solution.fields)
            self.model.excise(solution.fields, cavity)
            added += self._conserved_mass(solution.fields) - before
        lagged = levels.get(self.lagged, solution.fields)
        for column, factors in own.definitions:
            pool.run(level.define_column, space.spans, factors, lagged, column, solution.fields)
        return solution, added

    def _compile(self, absent: frozenset[Hashable], tau: float, omega: float, *more: float) -> Compiled:
        discrete = self.discrete(absent, effective_size(tau, omega), *more)
        equations = Equations(
            *discrete.rows, balance=self.balance(tau), constraints=self.statement.constraints
        )
        definitions = []
        for column, definition in discrete.definitions.items():
            factors = np.zeros((2, 4))
            for term in definition.terms:
                factors[0 if term.level == NEW else 1, term.field] += term.factor
            definitions.append((column, factors))
        return Compiled(discrete, equations, definitions)
