"""The scalar auxiliary variable (SAV) methods, which keep the step of a phase field linear.

The potential is split as g = λ/2 u² + f. With E₁ = ∫ f(u) and a shift B, the number r stands for
√(E₁ + B), and γ = ⟨f′(u*), φᵢ⟩/√(E₁ + B) is taken at known fields. Then

    M g′(u) ≈ λ M u + r γ,        r − r̃ = ½ γ·(u − ũ).

The modified energy Ẽ has r² − B in the place of E₁.
"""

import math
from collections.abc import Hashable

import numpy as np

from savfem.errors import StepError, warn
from savfem.fem.forms import Forms
from savfem.linalg.algebra import FORCE, NEW, Sum, field, load
from savfem.linalg.system import LinearSolver, Load
from savfem.modelling.expressions import Moment, Value
from savfem.modelling.model import Model
from savfem.modelling.statement import AHEAD, PAST, Discrete
from savfem.modelling.terms import WELL, M, S
from savfem.state import State
from savfem.stepping.assembler import Values
from savfem.stepping.linear import Compiled, Linear
from savfem.stepping.measures import Measures
from savfem.stepping.method import Level, Step, beyond_precision, energy_rise, require_finite

USUAL_STABILISATION = 0.001
SUDDEN_LOSS = 0.02  # of the tumour's mass, in one step
# The bounds behind the stabiliser are raised by this factor once passed, as each costs a new preconditioner.
HEADROOM = 1.15

u, u_star = field(NEW, 0), field(AHEAD, 0)
r_gamma = load(FORCE)


class SavEuler(Linear):
    """The paper's method, of first order: Algorithm 3.1 of Soenjaya, Lin and Tran, arXiv:2509.14486.

    Couplings are taken at the old level. For their model without sources, and for every τ,

        dẼ + ε²/2 ‖∇du‖² + λ/2 ‖du‖² + ‖dn‖²/(2δ) + (dr)² + τ D = 0.

    `stabilisation` is λ, by default the paper's or the least for which a step has a unique solution.
    `shift` is B, by default |Ω| (1 − min f), which keeps E₁ + B above |Ω|.
    """

    lagged = PAST
    order = 1

    def __init__(
        self,
        forms: Forms,
        model: Model,
        solver: LinearSolver,
        stabilisation: float | None,
        shift: float | None = None,
        usual_step: float | None = None,
    ) -> None:
        phase_field = model.phase_field()
        assert phase_field is not None
        self.phase_field = phase_field
        self.stabilisation = self.choose_stabilisation(stabilisation)
        self.f = phase_field.potential.minus_quadratic(self.stabilisation)
        super().__init__(forms, model, solver, self.order, usual_step, self.f)
        self.shift = self._safe_shift() if shift is None else shift

    def choose_stabilisation(self, asked: float | None) -> float:
        return max(USUAL_STABILISATION, self.phase_field.coupling / 4) if asked is None else asked

    def warn_of_settings(self) -> None:
        least = self.phase_field.coupling / 4
        if self.stabilisation < least * (1 - 1e-12):
            warn(
                f"For this chemotaxis, raise stabilisation from {self.stabilisation:g} to at least "
                f"{least:.12g}. A step is sure to have a unique solution only if 4λ ≥ χ₀²δ."
            )

    def well(self, *stabiliser: float) -> Sum:
        """What stands for M g′(u)."""
        return self.stabilisation * M @ u + r_gamma

    def discrete(self, absent: frozenset[Hashable], h: float, *more: float) -> Discrete:
        return self.statement.discrete(h, self.lagged, absent, self.well(*more))

    def balance(self, tau: float) -> list[float]:
        """The same for all sizes that share a preconditioner."""
        of_potential = max(math.sqrt(self.nearest_usual(tau, step=0)) / self.model.epsilon, 0.1)
        has_well = [any(term.level == WELL for term in row.terms) for row in self.statement.rows]
        return [of_potential if is_potential else 1.0 for is_potential in has_well]

    def equations_for(self, step: Step) -> tuple[Compiled, Compiled, dict[str, float]]:
        """Those of this step, those of the usual step, and the numbers that the next step needs."""
        absent = step.values.absent
        usual_tau = self.nearest_usual(step.tau, step.state.step)
        return self.compiled(absent, step.tau, 0.0), self.compiled(absent, usual_tau, 0.0), {}

    def solve(self, step: Step) -> Level:
        space = self.space
        values = step.values
        before = step.state.diagnostics
        assert values.nonlinear is not None
        own, usual, carried = self.equations_for(step)
        force = values.nonlinear.force
        root = self._root(values.nonlinear.energy)  # γ = force/root
        # r = r_offset + ½ γ·u, which makes r γ a term of rank one.
        r_offset = step.past_of("r") - space.product(force, step.past, 0) / (2 * root)
        loads = {**values.loads, FORCE: Load(force, r_offset / root, coupling=0.5 / root / root)}
        solution, added = self.solve_system(step, own, usual, loads)
        new = solution.fields
        r = r_offset + space.product(force, new, 0) / (2 * root)

        is_closed = self.is_closed(own.discrete, values)
        diagnostics, energy = self._measure(new, values, step.past_of("mass_gained") + added)
        # r is linear in the change of u, and would lose track of E₁ for good after a sudden loss. No energy
        # law holds in such a step, so r is free to be set from its meaning.
        if not is_closed and abs(diagnostics["tumour_mass"]) < (1 - SUDDEN_LOSS) * abs(before["tumour_mass"]):
            r = before["sav_ratio"] * self._root(energy)
        diagnostics["modified_energy"] = diagnostics["energy"] - energy + (r * r - self.shift)
        diagnostics["r"] = r
        diagnostics["sav_ratio"] = r / self._root(energy)
        require_finite(diagnostics)
        level = Level(new, diagnostics, is_closed, solution.iterations, solution.method, carried)
        if not step.omega and energy_rise(step.state, level) > 1:  # in exact arithmetic it cannot rise at all
            raise beyond_precision()
        return level

    def first_level(self, fields: np.ndarray, values: Values) -> Level:
        assert values.nonlinear is not None
        r = self._root(values.nonlinear.energy)
        discrete = self.statement.discrete(0.0, NEW, values.absent, self.well())
        self.solve_constraints(
            discrete, values, {NEW: fields}, {**values.loads, FORCE: Load(values.nonlinear.force)}
        )
        diagnostics, _ = self._measure(fields, values, 0.0)
        # They start equal by the choice of r. A gap of round-off would collapse a chart's axis.
        return Level(
            fields, diagnostics | {"modified_energy": diagnostics["energy"], "r": r, "sav_ratio": 1.0}
        )

    def treated(self, state: State, survival: Value) -> State:
        """r stands for the energy of what is left."""
        state = super().treated(state, survival)
        ratio = state.diagnostics["sav_ratio"]
        r = [ratio * self._root(self.assembler.energy(level)) for level in state.levels[:2]]
        return state.but(
            diagnostics={**state.diagnostics, "r": r[0]}, carried={**state.carried, "r_old": r[-1]}
        )

    def stable_step(self, state: State) -> float:
        """f′ is explicit, so ripples grow once m τ > 8ε²/(max f″ − λ)², for the mobility m."""
        calm = self.space.combine([0.5, 0.5], state.levels[:2])  # ripples cancel
        excess = self.f.curvature(*self.space.range_of(calm, 0)) - self.stabilisation
        moment = Moment(state.time, state.time, calm, calm, self.space.cells)
        mobility = self.assembler.largest(moment.value(self.phase_field.mobility))
        return 8 * self.model.epsilon**2 / (mobility * excess**2) if min(excess, mobility) > 0 else math.inf

    def _measure(self, fields: np.ndarray, values: Values, gained: float) -> tuple[dict[str, float], float]:
        """The model's diagnostics, and E₁."""
        measures = Measures(self.space, values, fields)  # first, as the next line may overwrite Q
        energy = self.assembler.energy(fields, is_next_ahead=self.highest_order == 1)
        tumour = self.model.fields[0]
        measures.potential_energy = energy + self.stabilisation / 2 * measures.inner(M, tumour, tumour)
        return measures.scalars(self.model, gained), energy

    def _root(self, energy: float) -> float:
        """√(E₁ + B)."""
        if not math.isfinite(energy):
            raise beyond_precision()
        if energy + self.shift <= 0:
            try:
                enough = max(self._safe_shift(), -2 * energy)
            except ValueError:
                enough = self.space.measure - 2 * energy
            raise StepError(
                f"E₁ + B must be positive, but E₁ = {energy:.6g} and B = {self.shift:.6g}. Raise "
                f"sav_shift above {-energy:.6g}: sav_shift={enough:.3g} would do."
            )
        return math.sqrt(energy + self.shift)

    def _safe_shift(self) -> float:
        return self.space.measure * (1 - self.f.minimum())


class SavBdf2(SavEuler):
    """A stabilised method of second order. (s₀ − s₁Δ)(u − u*) joins g′, or ripples would set in sooner.

    Couplings are implicit. Let ‖x‖²_E = Ẽ + B, which is quadratic in the fields and r, and let
    ‖u‖²_s = s₀ ‖u‖² + s₁ ‖∇u‖². Without sources, for every τ and ω,

        2 ⟨x, x − x̃⟩_E + ⟨u − u*, u − ũ⟩_s + h D = 0.

    For equal steps, G = Ẽ + dẼ/2 + ‖dx‖²_E + ½ ‖du‖²_s therefore falls:

        dG + ½ ‖d²x‖²_E + ‖d²u‖²_s + τ D = 0.

    Ẽ itself is sure to fall only at ω = 0.
    """

    lagged = NEW
    order = 2

    def choose_stabilisation(self, asked: float | None) -> float:
        """‖·‖_E must be a norm. λ only splits the potential, and is free to rise."""
        return max(super().choose_stabilisation(asked), self.phase_field.coupling)

    def well(self, *stabiliser: float) -> Sum:
        s0, s1 = stabiliser or (0.0, 0.0)
        return super().well() + (s0 * M + s1 * S) @ (u - u_star)

    def equations_for(self, step: Step) -> tuple[Compiled, Compiled, dict[str, float]]:
        state = step.state
        values = step.values
        curvature = self.f.curvature(*self.space.range_of(state.fields, 0))
        curvature = _raised(state.carried.get("curvature"), curvature)
        mobility = self.assembler.largest(values.moment.value(self.phase_field.mobility))
        mobility = _raised(state.carried.get("mobility"), mobility)

        def compiled(tau: float, omega: float) -> Compiled:
            return self.compiled(values.absent, tau, omega, *self.stabiliser(tau, omega, curvature, mobility))

        own = compiled(step.tau, step.omega)
        usual = compiled(self.nearest_usual(step.tau, state.step), 1.0)
        return own, usual, {"curvature": curvature, "mobility": mobility, "omega": step.omega}

    def stabiliser(self, tau: float, omega: float, curvature: float, mobility: float) -> tuple[float, float]:
        """s₀ and s₁: a tenth more than the least at which no mode flips its sign from step to step.

        With w = 2 in an Euler step and 4 in any other, and the phase field's coupling c, that needs

            (w − 1) max f″ − (λ − c) < w s₀ + 2 √(w (ε² + w s₁)/(m τ)).

        s₁ comes first: ripples are finer than an interface, so it costs less accuracy. It stops near ε²,
        beyond which the finest modes would ring.
        """
        w = 4 if omega else 2
        eps2 = self.model.epsilon**2
        excess = (w - 1) * curvature - (self.stabilisation - self.phase_field.coupling)
        if excess <= 0 or mobility <= 0:
            return 0.0, 0.0
        s0 = (excess - 2 * math.sqrt(w * (1 + w) * eps2 / (mobility * tau))) / w
        s1 = (excess**2 * mobility * tau / (4 * w) - eps2) / w
        return 1.1 * max(s0, 0.0), 1.1 * min(max(s1, 0.0), eps2)

    def stable_step(self, state: State) -> float:
        return math.inf


def _raised(so_far: float | None, now: float) -> float:
    """An upper bound, which changes only when it is passed."""
    if so_far is None:
        return now
    return so_far if now <= so_far else now + (HEADROOM - 1) * abs(now)
