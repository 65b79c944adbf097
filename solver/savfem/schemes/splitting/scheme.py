"""Convex splitting at degree 1, of first or second order. `equations` states a step.

The energy E takes its terms without a gradient by the vertex rule. With c such that g + c/2 u² is convex,
a step of first order (x̃ = x* = x_old, h = τ) has, without sources, for every τ, and with d for the change,

    d(E + ρ/2 ‖v‖²) + ε²/2 ‖∇du‖² + c/2 ‖du‖² + ρ/2 ‖dv‖² + τ D ≤ 0.

A step of second order takes x̃, x* and h from BDF2. If it fails, or that energy would rise, the step is
taken again at first order. If Newton's method fails there too, the step is taken in two halves.
The steps that start BDF2 are of first order, and would make most of its error. So they are taken in parts.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from savfem.errors import StepError
from savfem.fem.boundary import Boundary
from savfem.fem.flow import FlowSpace
from savfem.fem.forms import Forms
from savfem.fem.lumped_forms import LumpedForms
from savfem.fem.terms import Terms, Values
from savfem.linalg.predictor import extrapolation
from savfem.model.equations import Model
from savfem.model.potentials import Logarithmic, Quartic
from savfem.schemes.bdf2 import LARGEST_RATIO, ROUND_OFF, STARTING_STEPS
from savfem.schemes.scheme import smooth_steps
from savfem.schemes.splitting.equations import Level, Problem, StepEquations
from savfem.schemes.splitting.newton import Newton
from savfem.state import MEMORY, MU, SIGMA, Diagnostics, N, State, U

MOST_HALVINGS, STARTING_PARTS = 8, 4
UNKNOWNS = tuple(f"unknowns_{age}" for age in range(4))  # among a state's own arrays, latest first


class Result(NamedTuple):
    """The end of a step, or of a part of one."""

    x: np.ndarray
    fields: np.ndarray
    diagnostics: Diagnostics
    iterations: int = 0


class ConvexSplitting:
    """See `Scheme`. It has no auxiliary variable: r is 0, sav_ratio is 1, and Ẽ is E + ρ/2 ‖v‖²."""

    def __init__(
        self,
        forms: Forms,
        model: Model,
        *,
        highest_order: int = 2,
        tolerance: float = 1e-9,
        is_direct: bool = False,
        boundary: Boundary | None = None,
    ) -> None:
        self.space, self.model, self.highest_order = forms.space, model, highest_order
        flow = FlowSpace(self.space) if model.fluid else None
        self.terms = Terms(
            LumpedForms(forms), _with_carrier(model, self.space.cells), model.potential, boundary
        )
        assert isinstance(model.potential, Logarithmic | Quartic)
        least_curvature = float(model.potential.second_derivative(np.array(0.5)))
        # χ₀²δ/4 more makes the solution unique, as it does in the paper's scheme.
        splitting = max(0.0, model.chemotaxis**2 * model.delta / 4 - least_curvature)
        gradient = flow.gradient(np.ones(self.space.size)) if flow else None
        self.problem = Problem(model, self.terms, splitting, flow, gradient)
        self.newton = Newton(self.problem, tolerance, is_direct)

    # Whatever overflows ends in a retry or in one clear error, so NumPy need not warn of it.
    @np.errstate(all="ignore")
    def start(self, u: np.ndarray, n: np.ndarray) -> State:
        model, problem, (of_u, of_n) = self.model, self.problem, self.problem.variables
        fields, flow = (
            np.column_stack([u, 0 * u, n, 0 * n]),
            np.zeros(problem.flow.size if problem.flow else 0),
        )
        if held := self._values(0.0, fields.copy(), 0.0, fields).held:
            fields[held.nodes, N] = held.values
        n, bending = fields[:, N], model.epsilon**2 * (self.terms.stiffness.to_scipy() @ u)
        fields[:, MU] = bending / self.space.weights + model.potential.derivative(u) - model.chemotaxis * n
        fields[:, SIGMA] = of_n.of(n) / model.delta - model.chemotaxis * u
        x, level = (
            np.append(np.column_stack([of_u.of(u), fields[:, MU], of_n.of(n)]), flow),
            Level(fields, flow),
        )
        equations = StepEquations(problem, 1.0, self._values(0.0, fields, 0.0, fields), level, level)
        diagnostics = self._diagnose(equations, fields, flow, 0.0)
        if not np.isfinite(diagnostics).all():
            raise StepError("The initial energy is not finite. Check the initial data and the parameters.")
        return self._with_unknowns(State(self.space, 0, 0.0, (fields,), (), diagnostics), x)

    @np.errstate(all="ignore")
    def step(self, state: State, tau: float, time: float) -> State:
        earlier = [self._unknowns(state, name) for name in UNKNOWNS if name in state.at_nodes]
        old, smooth = Result(earlier[0], state.fields, state.diagnostics), smooth_steps(state, self.model)
        factors = extrapolation(state.step_sizes[: min(smooth // 2, len(earlier) - 1)], tau)
        trend = sum((factor * (x - old.x) for factor, x in zip(factors, earlier, strict=False)), 0 * old.x)

        new = None
        if self.order(state) == 2 and tau <= LARGEST_RATIO * state.step_sizes[0]:
            new = self._second_order(state, old, earlier[1], tau, time, trend)
        elif self.order(state) < self.highest_order:
            new = self._starting(old, state.time, tau, time)
        elif len(factors) > 1:
            new = self._first_order(old, state.time, tau, time, trend)
        new = new or self._in_parts(old, state.time, tau, time)
        following = State(
            self.space,
            state.step + 1,
            time,
            (new.fields, *state.levels[:MEMORY]),
            (tau, *state.step_sizes[: MEMORY - 1]),
            new.diagnostics,
            smooth_steps=smooth + 1,
            carried={"mass_gained_old": old.diagnostics.mass_gained},
            at_nodes=_aged(state.at_nodes),
            in_cells=_aged(state.in_cells),
            iterations=new.iterations,
        )
        return self._with_unknowns(following, new.x)

    def order(self, state: State) -> int:
        return self.highest_order if smooth_steps(state, self.model) >= STARTING_STEPS else 1

    def stable_step(self, state: State) -> float:
        return math.inf

    def _second_order(
        self, state: State, old: Result, older: np.ndarray, tau: float, time: float, trend: np.ndarray
    ) -> Result | None:
        omega, before = tau / state.step_sizes[0], old.diagnostics
        c, h = omega**2 / (1 + 2 * omega), tau * (1 + omega) / (1 + 2 * omega)
        flow, older_flow = (self.problem.parts(x)[1] for x in (old.x, older))
        past, ahead = (
            Level(old.fields + share * (old.fields - state.levels[1]), flow + share * (flow - older_flow))
            for share in (c, omega)
        )
        for field, variable in zip((U, N), self.problem.variables, strict=True):
            ahead.fields[:, field] = variable.near(ahead.fields[:, field], old.fields[:, field])
        values = self._values(time, ahead.fields, state.time, old.fields)
        gained = before.mass_gained + c * (before.mass_gained - state.carried["mass_gained_old"])
        new = self._solve(StepEquations(self.problem, h, values, past, ahead), old.x, trend, gained)
        if new and self.model.is_closed_after(state.time):
            rise = new.diagnostics.modified_energy - before.modified_energy
            if rise > ROUND_OFF * abs(before.modified_energy):
                return None
        return new

    def _first_order(
        self, old: Result, start: float, tau: float, time: float, trend: np.ndarray
    ) -> Result | None:
        level = Level(old.fields, self.problem.parts(old.x)[1])
        equations = StepEquations(
            self.problem, tau, self._values(time, old.fields, start, old.fields), level, level
        )
        return self._solve(equations, old.x, trend, old.diagnostics.mass_gained)

    def _starting(self, old: Result, start: float, tau: float, time: float) -> Result | None:
        trend = 0 * old.x
        for begin, end in pairwise(np.linspace(start, time, STARTING_PARTS + 1).tolist()):
            if not (new := self._first_order(old, begin, tau / STARTING_PARTS, end, trend)):
                return None
            old, trend = new, new.x - old.x
        return old

    def _in_parts(self, old: Result, start: float, tau: float, time: float, halvings: int = 0) -> Result:
        if new := self._first_order(old, start, tau, time, 0 * old.x):
            return new
        if halvings == MOST_HALVINGS:
            raise StepError(
                f"At time {start:.6g}, a step does not converge even at size {tau:.3g}. {self._advice()}"
            )
        halfway = self._in_parts(old, start, tau / 2, start + tau / 2, halvings + 1)
        return self._in_parts(halfway, start + tau / 2, tau / 2, time, halvings + 1)

    def _solve(
        self, equations: StepEquations, old: np.ndarray, trend: np.ndarray, gained: float
    ) -> Result | None:
        root = self.newton.solve(equations, equations.extrapolated(old, trend))
        if root is None:
            return None
        fields = equations.fields(root.x)
        diagnostics = self._diagnose(equations, fields, self.problem.parts(root.x)[1], gained + root.added)
        return (
            Result(root.x, fields, diagnostics, root.iterations) if np.isfinite(diagnostics).all() else None
        )

    def _values(self, time: float, ahead: np.ndarray, old_time: float, old: np.ndarray) -> Values:
        values = self.terms.at(time, ahead, old_time, old)
        if self.model.has_entropy and values.held and values.held.values.min() <= 0:
            raise StepError(
                'With nutrient_energy="entropy", supply_level must be above 0 where the nutrient is held, '
                f"but at time {time:.6g} it is 0. Give it a small value, such as 1e-6."
            )
        return values

    def _diagnose(
        self, equations: StepEquations, fields: np.ndarray, flow: np.ndarray, gained: float
    ) -> Diagnostics:
        model, space, u, n = self.model, self.space, fields[:, U], fields[:, N]
        of_nutrient = xlogy(n, n) - n if model.has_entropy else n * n / 2
        bulk = model.potential(u) + of_nutrient / model.delta - model.chemotaxis * u * n
        energy = model.epsilon**2 / 2 * space.dot(equations.S @ u, u) + space.dot(space.weights, bulk)
        kinetic = 0.0
        if (flow_space := self.problem.flow) and model.fluid:
            kinetic = model.fluid.density / 2 * flow_space.square(flow_space.mass, flow)
        tumour, nutrient = space.dot(space.weights, u), space.dot(space.weights, n)
        return Diagnostics(
            energy=energy,
            modified_energy=energy + kinetic,
            mass=tumour + nutrient,
            tumour_mass=tumour,
            nutrient_mass=nutrient,
            dissipation=equations.dissipation(fields, flow),
            r=0.0,
            sav_ratio=1.0,
            mass_gained=gained,
            tumour_volume=space.tumour_volume(fields),
        )

    def _with_unknowns(self, state: State, x: np.ndarray) -> State:
        (nodal, flow), space, latest = self.problem.parts(x), self.problem.flow, UNKNOWNS[0]
        if not space:
            return state.but(at_nodes={**state.at_nodes, latest: nodal})
        at_nodes, in_cells = space.split(flow)
        return state.but(
            at_nodes={**state.at_nodes, latest: np.hstack([nodal, at_nodes]), **space.point_arrays(at_nodes)},
            in_cells={**state.in_cells, latest: in_cells},
        )

    def _unknowns(self, state: State, name: str) -> np.ndarray:
        (nodal, of_flow), space = np.hsplit(state.at_nodes[name], [3]), self.problem.flow
        return np.append(nodal, space.joined(of_flow, state.in_cells[name]) if space else [])

    def _advice(self) -> str:
        bounds = ["0 < u < 1"] * isinstance(self.model.potential, Logarithmic) + [
            "n > 0"
        ] * self.model.has_entropy
        advice = "Lower time_step, or smooth the initial data."
        if bounds and not self.model.is_closed_after(-math.inf):
            advice += (
                f" If tumour_source or nutrient_source leaves no solution with {' and '.join(bounds)}, "
                "make it vanish at the bound, as a factor u*(1 - u) or n does."
            )
        return advice


def _aged(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {then: arrays[now] for now, then in pairwise(UNKNOWNS) if now in arrays}


def _with_carrier(model: Model, cells: np.ndarray) -> Model:
    """Under the entropy the flux is m_n n ∇σ, so n joins the mobility."""

    def mobility(time: float, fields: np.ndarray) -> np.ndarray:
        m_n = model.value("nutrient_mobility", time, fields)
        return m_n * (fields[cells, N] if np.ndim(m_n) == 2 else fields[:, N])

    return replace(model, nutrient_mobility=mobility) if model.has_entropy else model
