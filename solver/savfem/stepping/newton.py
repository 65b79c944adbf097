"""Convex splitting with Newton's method, for a model with bounds or a flow. It needs degree 1.

Terms without a gradient are taken by the vertex rule, and couplings at the fields ahead. g′(u) is implicit,
and gains c (u − u*), with c such that g + c/2 u² is convex. Without sources, a step of first order then has,
for every τ and with d for the change,

    d(E + ρ/2 ‖v‖²) + ε²/2 ‖∇du‖² + c/2 ‖du‖² + ρ/2 ‖dv‖² + τ D ≤ 0.

There is no auxiliary variable: r is 0, sav_ratio is 1, and the modified energy is E + ρ/2 ‖v‖².
"""

import math
from collections.abc import Hashable

import numpy as np

from savfem.errors import NotConverged, StepError
from savfem.fem.forms import Forms
from savfem.fem.lumped_forms import LumpedForms
from savfem.fem.space import COLUMNS
from savfem.linalg.algebra import NEW, Sum, field
from savfem.linalg.system import Goal, Guess, LinearSolver
from savfem.modelling.expressions import Value
from savfem.modelling.model import Model
from savfem.modelling.potentials import Logarithmic, Quartic
from savfem.modelling.statement import AHEAD, Discrete, is_flux
from savfem.modelling.terms import WELL_SLOPE, M
from savfem.projections.transfer import transfer
from savfem.state import State, Unknowns
from savfem.stepping.assembler import Values
from savfem.stepping.bounds import LEAST, Fraction, Positive, Unbounded, Variable
from savfem.stepping.fluid import Fluid, FluidStep
from savfem.stepping.measures import Measures
from savfem.stepping.method import Level, Method, Step, effective_size, past_share
from savfem.stepping.predictor import extrapolation
from savfem.stepping.residual import Iterate, StepEquations, Variables

MOST_CORRECTIONS = 30
FORCING = 1e-4  # one linear solve need gain no more than this, as the equations are not linear
USELESS = 0.1  # one that gains less has failed
# By dimension, the most nodes at which factors of one matrix cost less than halving the step.
RESCUE, RESCUE_WITH_FLOW = {1: math.inf, 2: 100_000, 3: 3_000}, {2: 20_000, 3: 800}
SHIFTS = 6  # of Newton's method for one number, which restore a field's mass on a new mesh


class Newton(Method):
    """See `Method`. It stops when the residuals, in the mean square, are within `tolerance` of the fields."""

    starting_parts = 4  # or those steps would make most of the error

    def __init__(
        self, forms: Forms, model: Model, solver: LinearSolver, highest_order: int, tolerance: float
    ) -> None:
        phase_field = model.phase_field()
        flow = model.flow()
        potential = phase_field.potential if phase_field else None
        assert potential is None or isinstance(potential, Logarithmic | Quartic)
        super().__init__(LumpedForms(forms), model, solver, highest_order, potential)
        self.tolerance = tolerance
        variables: list[Variable] = [Unbounded() for _ in self.statement.rows]
        for bound in model.bounds():
            variables[bound.field.column] = Positive() if bound.upper == math.inf else Fraction()
        self.variables = Variables(variables, potential)
        self.fluid = Fluid(self.space, flow) if flow else None
        self.splitting = 0.0
        if phase_field and potential:
            # A quarter of the coupling more makes the solution unique, as it does in the paper's scheme.
            least_curvature = float(potential.second_derivative(np.array(0.5)))
            self.splitting = max(0.0, phase_field.coupling / 4 - least_curvature)
        most = (RESCUE_WITH_FLOW if flow else RESCUE)[self.space.element.dimension]
        self._can_factorise = self.space.ranks.sum(self.space.size) <= most

    def solve(self, step: Step) -> Level:
        state = step.state
        values = step.values
        self._check_dirichlet(values)
        earlier = [self._as_vector(unknowns) for unknowns in state.unknowns]
        equations = self._equations(step, earlier)
        degree = min(step.smooth_steps // 2, len(earlier) - 1)
        factors = extrapolation(state.step_sizes[:degree], step.tau)
        trend = np.zeros_like(earlier[0])
        for factor, x in zip(factors[1:], earlier[1:], strict=False):
            trend += factor * (x - earlier[0])

        root = self._find_root(equations, equations.extrapolated(earlier[0], trend))
        if root is None and degree and not step.omega:
            root = self._find_root(equations, equations.extrapolated(earlier[0], 0 * trend))
        if root is None:
            raise NotConverged(self._advice(equations))
        iterate, iterations = root
        x, added = self._balanced(equations, iterate)
        levels = equations.levels(x)
        for column, definition in equations.discrete.definitions.items():
            levels[NEW][:, column] = equations.evaluate(definition, levels)
        level = self._level(levels[NEW], x, values, step.past_of("mass_gained") + added)
        if not math.isfinite(sum(level.diagnostics.values())):
            raise NotConverged(self._advice(equations))
        return level._replace(is_closed=self.is_closed(equations.discrete, values), iterations=iterations)

    def first_level(self, fields: np.ndarray, values: Values) -> Level:
        self._check_dirichlet(values)
        levels = self.variables.levels(self.variables.of(fields)) | {NEW: fields}
        self.solve_constraints(self.statement.discrete(0.0, NEW, values.absent), values, levels, values.loads)
        at_rest = np.zeros(self.fluid.space.size if self.fluid else 0)
        return self._level(fields, np.append(self.variables.of(fields), at_rest), values, 0.0)

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return self.space.summed(load) / self.space.summed(self.space.weights)

    def keep_inside(self, ahead: np.ndarray, old: np.ndarray) -> None:
        for k, variable in enumerate(self.variables.of_fields):
            ahead[:, k] = variable.near(ahead[:, k], old[:, k])

    def treated(self, state: State, survival: Value) -> State:
        state = super().treated(state, survival)
        unknowns = []
        for level, each in zip(state.levels, state.unknowns, strict=False):
            level[:, 0] = np.maximum(level[:, 0], LEAST) if self.model.bounds() else level[:, 0]
            at_nodes = each.at_nodes.copy()
            at_nodes[:, 0] = self.variables.of(level)[:, 0]
            unknowns.append(each._replace(at_nodes=at_nodes))
        return state.but(unknowns=tuple(unknowns))

    def moved(self, state: State) -> State:
        """Interpolation keeps the bounds, and projection the mass. So the one limits the other."""
        levels = super().moved(state).levels
        for level, interpolated in zip(levels, transfer(state.space, self.space, state.levels), strict=True):
            masses = self.space.piece_products(self.space.weights, level)
            self.keep_inside(level, interpolated)
            for bound in self.model.bounds():
                k = bound.field.column
                level[:, k] = self._with_mass(self.variables.of_fields[k], level[:, k], masses[:, k])
        unknowns = [Unknowns(self.variables.of(level)) for level in levels]
        if self.fluid:  # the bubbles are left out, and the next step finds them again
            flows = transfer(
                state.space, self.space, [each.at_nodes[:, -COLUMNS:] for each in state.unknowns]
            )
            bubbles = np.zeros((len(self.space.cells), 3))
            unknowns = [
                Unknowns(np.hstack([each.at_nodes, flow]), bubbles)
                for each, flow in zip(unknowns, flows, strict=False)
            ]
        # The vertex rule gives another energy on another mesh, and the next step must lower that one.
        now = self._level(levels[0], self._as_vector(unknowns[0]), self.values_at(state.time, levels[0]), 0.0)
        diagnostics = dict(state.diagnostics)
        if "modified_energy" in diagnostics:
            diagnostics["modified_energy"] = now.diagnostics["modified_energy"]
        return state.but(space=self.space, levels=levels, unknowns=tuple(unknowns), diagnostics=diagnostics)

    def _equations(self, step: Step, earlier: list[np.ndarray]) -> StepEquations:
        h = effective_size(step.tau, step.omega)
        values = step.values
        discrete = self._discrete(h, values.absent)
        given = self.space, self.variables, discrete, values, step.past, earlier[0]
        if not self.fluid:
            return StepEquations(*given)
        flows = [x[-self.fluid.space.size :] for x in earlier]
        change = flows[0] - flows[1] if step.omega else 0.0
        past = flows[0] + past_share(step.omega) * change
        ahead = flows[0] + step.omega * change
        fluid = FluidStep(self.fluid, h, len(discrete.rows), past, ahead, values.moment.ahead)
        potentials = [discrete.definitions.get(y.column, y) for _, y in self.fluid.flow.carried]
        return StepEquations(*given, fluid, potentials)

    def _discrete(self, h: float, absent: frozenset[Hashable]) -> Discrete:
        well = M @ (WELL_SLOPE + self.splitting * (field(NEW, 0) - field(AHEAD, 0)))
        return self.statement.discrete(h, AHEAD, absent, well)

    def _find_root(self, equations: StepEquations, x: np.ndarray) -> tuple[Iterate, int] | None:
        """From the guess x. Also the iterations of the linear solver. None if it does not converge."""
        iterations = 0
        method = 0
        last_size = 0.0
        for count in range(MOST_CORRECTIONS):
            iterate = equations.at(x)
            scale = equations.scale(iterate.levels, self.tolerance)
            size = self._norm(equations, scale * equations.residual(iterate))
            if not math.isfinite(size):
                return None
            if size <= 1 and count:  # the errors of guesses that were taken as they are would add up
                return iterate, iterations
            target = max(0.3, FORCING * size)
            is_like_last = size <= 1e-2 * last_size
            goal = Goal(scale, target, USELESS * size, self._can_factorise, is_like_last and count > 0)
            try:
                solution = self.solver.solve(equations.linearised(iterate, goal), Guess(method=method))
            except NotConverged:
                return None
            x = equations.corrected(x, solution.fields, solution.border)
            iterations += solution.iterations
            method = solution.method
            last_size = size
        return None

    def _norm(self, equations: StepEquations, residual: np.ndarray) -> float:
        if sharing := self.space.sharing:  # each node counts once
            residual = equations.parts(residual)[0][sharing.owned].ravel()
        return math.sqrt(self.space.ranks.sum(np.einsum("i,i", residual, residual)))

    def _balanced(self, equations: StepEquations, iterate: Iterate) -> tuple[np.ndarray, float]:
        """The unknowns with the mass exact on each connected piece, and the mass that was added.

        An inexact solve misses the balance by at most the sum of its residuals. So much is removed, by a
        constant shift of w, which keeps the bounds, and no more: a solver that leaks must show it.
        """
        space = self.space
        levels = iterate.levels
        conserved = self.statement.conserved
        x = iterate.x.copy()
        is_free = np.ones(equations.shape, bool)
        if dirichlet := equations.values.dirichlet:
            is_free[dirichlet.nodes, dirichlet.field] = False
        inflow = np.where(is_free, 0.0, iterate.shares)
        missed = np.abs(equations.parts(equations.residual(iterate))[0]) + equations.allowed(levels, 0.0)
        limit = space.piece_sums(missed[:, conserved].sum(axis=1))
        excess = np.zeros(len(space.piece_measures))
        # What one field cannot take, because it is at a bound everywhere, is left to the next.
        for k in conserved:
            variable = self.variables.of_fields[k]
            before = levels[NEW][:, k]
            w = equations.parts(x)[0][:, k]
            local = Sum(tuple(term for term in equations.discrete.rows[k].terms if not is_flux(term)))
            excess += space.piece_sums(equations.evaluate(local, levels) - inflow[:, k])
            can_move = is_free[:, k] & space.ranks.any(before.any())  # a field that is 0 stays so
            room = space.piece_sums(space.weights * variable.slope(w) * can_move)
            shift = np.where(np.abs(excess) < 1e-4 * room, np.clip(excess, -limit, limit) / room, 0)
            w -= can_move * np.repeat(shift, np.diff(space.piece_bounds))
            excess += space.piece_sums(space.weights * (variable.field(w) - before))
        added = equations.evaluate(equations.discrete.sources, levels) + inflow[:, conserved].sum(axis=1)
        return x, float(space.ranks.sum(added.sum()))

    def _with_mass(self, variable: Variable, values: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The values with these integrals over the pieces, after a shift of w on each."""
        space = self.space
        w = variable.of(values)
        for _ in range(SHIFTS):
            lacking = masses - space.piece_sums(space.weights * variable.field(w))
            room = space.piece_sums(space.weights * variable.slope(w))
            shifts = lacking / np.maximum(room, np.abs(lacking) + LEAST)  # at most 1
            w = w + np.repeat(shifts, np.diff(space.piece_bounds))
        return variable.field(w)

    def _level(self, fields: np.ndarray, x: np.ndarray, values: Values, mass_gained: float) -> Level:
        measures = Measures(self.space, values, fields)
        if self.variables.potential:
            measures.potential_energy = self.assembler.energy(fields)
        diagnostics = measures.scalars(self.model, mass_gained)
        if "energy" in diagnostics:
            diagnostics |= {"modified_energy": diagnostics["energy"], "r": 0.0, "sav_ratio": 1.0}
        size = self.space.size * len(self.statement.rows)
        nodal = x[:size].reshape(self.space.size, len(self.statement.rows))
        if not self.fluid:
            return Level(fields, diagnostics, unknowns=(Unknowns(nodal),))
        flow = x[size:]
        if "energy" in diagnostics:
            diagnostics["modified_energy"] += self.fluid.kinetic_energy(flow)
        if "dissipation" in diagnostics:
            diagnostics["dissipation"] += self.fluid.dissipation(flow)
        at_nodes, in_cells = self.fluid.space.split(flow)
        unknowns = Unknowns(np.hstack([nodal, at_nodes]), in_cells)
        return Level(
            fields, diagnostics, unknowns=(unknowns,), point_arrays=self.fluid.space.point_arrays(at_nodes)
        )

    def _as_vector(self, unknowns: Unknowns) -> np.ndarray:
        nodal, of_flow = np.hsplit(unknowns.at_nodes, [len(self.statement.rows)])
        if not self.fluid:
            return nodal.ravel()
        assert unknowns.in_cells is not None
        return np.append(nodal, self.fluid.space.joined(of_flow, unknowns.in_cells))

    def _check_dirichlet(self, values: Values) -> None:
        dirichlet = values.dirichlet
        region = self.model.dirichlet()
        for bound in self.model.bounds():
            if dirichlet and region and dirichlet.field == bound.field.column:
                is_outside = (dirichlet.values <= 0) | (dirichlet.values >= bound.upper)
                if self.space.ranks.any(is_outside.any()):
                    raise StepError(
                        f"With {bound.feature.name}, {region.setting} must be above 0 where "
                        f"{bound.field.name} is held, so that {bound}, but at time {values.moment.time:.6g} "
                        "it is not. Give it a small value, such as 1e-6."
                    )

    def _advice(self, equations: StepEquations) -> str:
        advice = "Lower time_step, or smooth the initial data."
        bounds = " and ".join(map(str, self.model.bounds()))
        sources = (
            " or ".join(name for name in self.model.parameters if name.endswith("_source")) or "a source"
        )
        if bounds and equations.values.loads:
            advice += (
                f" If {sources} leaves no solution with {bounds}, make it vanish at the bound, as a factor "
                "u*(1 - u) does."
            )
        return advice
