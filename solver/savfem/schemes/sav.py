"""What the scalar auxiliary variable (SAV) schemes share.

The potential is split as g = λ/2 u² + f. With E₁ = ∫ f(u) and a shift B, the number r stands for
√(E₁ + B), and γ = ⟨f′(u), φᵢ⟩/√(E₁ + B) is taken at known fields. A step is then linear:

    M μ   = … + r γ
    r − r̃ = ½ γ·(u − ũ)

where ũ and r̃ are the "past": the old values, or the combination of them in a multistep formula.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from savfem.errors import StepError
from savfem.fem.boundary import Boundary
from savfem.fem.conservation import complete_level
from savfem.fem.forms import Forms
from savfem.fem.terms import Terms, Values
from savfem.linalg.algebra import Equations, load
from savfem.linalg.predictor import predict
from savfem.linalg.system import EXCHANGE, FORCE, STIFFNESS, LinearSolver, Load, System
from savfem.model.equations import Model
from savfem.schemes.scheme import smooth_steps
from savfem.state import MEMORY, MU, SIGMA, Diagnostics, N, State, U

r_gamma = load(FORCE)  # r γ, for a scheme's equations

# Where S outweighs M by more, the round-off in its rows' sums moves the mean of a field.
STIFFEST = 1e13
TRANSIENT_STEPS = 64  # in which adaptive steps keep no size for long enough to pay for its own factors
SUDDEN_LOSS = 0.02  # of the tumour's mass, in one step


class Past(NamedTuple):
    fields: np.ndarray
    r: float
    mass_gained: float


class SavScheme(ABC):
    """See `Scheme`.

    `stabilisation` is λ. `shift` is B, by default |Ω| (1 − min f), which keeps E₁ + B above |Ω|. Most
    steps should be `usual_step` times a power of 2: any other borrows the nearest one's preconditioner.
    """

    def __init__(
        self,
        forms: Forms,
        model: Model,
        solver: LinearSolver,
        *,
        stabilisation: float,
        shift: float | None = None,
        usual_step: float | None = None,
        boundary: Boundary | None = None,
    ) -> None:
        self.space, self.model, self.solver = forms.space, model, solver
        self.stabilisation, self.usual_step = self.choose_stabilisation(stabilisation), usual_step
        self.f = model.potential.minus_quadratic(self.stabilisation)
        self.terms = Terms(forms, model, self.f, boundary)
        self.shift = self._safe_shift() if shift is None else shift
        # On a small mesh, writing the equations down takes as long as solving them.
        self.cached_equations: Callable[..., Equations] = lru_cache(4)(self.equations)

    @abstractmethod
    def equations(self, *arguments, **more) -> Equations:  # type: ignore[no-untyped-def]
        """Those for u, μ and n, with σ and r eliminated. The level "past" holds ũ and ñ."""

    @abstractmethod
    def potential_energy(self, fields: np.ndarray) -> float:
        """E₁ at a new level."""

    def choose_stabilisation(self, asked: float) -> float:
        return asked

    def nearest_usual(self, tau: float, step: int) -> float:
        """The size whose preconditioner serves this step. Early on, two neighbouring sizes share one."""
        if self.usual_step is None:
            return tau
        rung = round(math.log2(tau / self.usual_step))
        return self.usual_step * 2.0 ** (rung + rung % 2 if step < TRANSIENT_STEPS else rung)

    def balance(self, tau: float) -> tuple[float, float, float]:
        """Factors that make the three residuals comparable, the same for sizes with one preconditioner."""
        return 1, max(math.sqrt(self.nearest_usual(tau, step=0)) / self.model.epsilon, 0.1), 1

    # Whatever overflows ends in a fallback or in one clear error, so NumPy need not warn of it.
    @np.errstate(all="ignore")
    def start(self, u: np.ndarray, n: np.ndarray) -> State:
        model, fields = self.model, np.zeros((self.space.size, 4))
        fields[:, U], fields[:, N] = u, n
        if held := self.terms.at(0.0, fields, 0.0, fields).held:
            fields[held.nodes, held.field] = held.values
        values, n = self.terms.at(0.0, fields, 0.0, fields), fields[:, N]
        gradient = model.epsilon**2 * (self.terms.stiffness.to_scipy() @ u) + values.nonlinear.force
        fields[:, MU] = self.solver.solve_mass(gradient) + self.stabilisation * u - model.chemotaxis * n
        fields[:, SIGMA] = n / model.delta - model.chemotaxis * u
        diagnostics = self._diagnose(fields, self._root(values.nonlinear.energy), 0.0, values)
        # They start equal by the choice of r. A gap of round-off would collapse a chart's axis.
        return State(
            self.space, 0, 0.0, (fields,), (), diagnostics._replace(modified_energy=diagnostics.energy)
        )

    @np.errstate(all="ignore")
    def advance(
        self,
        state: State,
        tau: float,
        time: float,
        values: Values,
        equations: tuple[Equations, Equations],
        past: Past,
        *,
        u_in_sigma: np.ndarray | None = None,
        levels: Mapping[str, np.ndarray] | None = None,
        carried: Mapping[str, float] | None = None,
    ) -> State:
        """Solve the first `equations` for the state at `time`. The second are those of the usual step.

        σ = n/δ − χ₀ u takes its u from `u_in_sigma`, or else from the new level.
        """
        space, g, root = self.space, values.nonlinear.force, self._root(values.nonlinear.energy)  # γ = g/root
        if equations[0].largest[STIFFNESS] * space.stiffness_to_mass > STIFFEST:
            raise StepError(
                "The cells are so small that the step would be all round-off. Check length_scale and "
                "epsilon, or lower time_step."
            )
        r_offset = past.r - space.product(g, past.fields, U) / (2 * root)
        loads = {**values.loads, FORCE: Load(g, r_offset / root, coupling=0.5 / root / root)}
        known = {"past": past.fields, **(levels or {})}
        system = System(equations[0], values.matrices, known, loads, values.held, usual=equations[1])

        smooth = smooth_steps(state, self.model)
        solution = self.solver.solve(system, predict(state, tau, smooth))
        new = solution.fields
        added = complete_level(self.model, state, system, solution, new if u_in_sigma is None else u_in_sigma)
        r = r_offset + space.product(g, new, U) / (2 * root)
        if self._has_died_back(state, new):
            r = state.diagnostics.sav_ratio * self._root(self.potential_energy(new))

        return State(
            space,
            state.step + 1,
            time,
            (new, *state.levels[:MEMORY]),
            (tau, *state.step_sizes[: MEMORY - 1]),
            self._diagnose(new, r, past.mass_gained + added, values),
            smooth_steps=smooth + 1,
            carried=carried or {},
            iterations=solution.iterations,
            method=solution.method,
        )

    def _has_died_back(self, before: State, new: np.ndarray) -> bool:
        """Whether u fell so far that r, which is linear in its change, would lose track of E₁ for good.

        No energy law holds in such a step, so r is free to be set from its meaning.
        """
        if self.model.is_closed_after(before.time):
            return False
        tumour_mass = self.space.product(self.space.weights, new, U)
        return abs(tumour_mass) < (1 - SUDDEN_LOSS) * abs(before.diagnostics.tumour_mass)

    def energy_rise(self, before: State, after: State) -> float:
        """How much Ẽ rose in a step in which it must fall, relative to its parts; else 0."""
        if not self.model.is_closed_after(before.time):
            return 0.0
        old, new = before.diagnostics, after.diagnostics
        return (new.modified_energy - old.modified_energy) / (abs(old.modified_energy) + old.r * old.r)

    def checked(self, before: State, after: State) -> State:
        if self.energy_rise(before, after) > 1:  # in exact arithmetic it cannot rise at all
            raise _beyond_precision()
        return after

    def _diagnose(self, fields: np.ndarray, r: float, mass_gained: float, values: Values) -> Diagnostics:
        model, terms = self.model, self.terms
        masses, squares, with_u, gradients, exchanged = self.space.products(
            fields, terms.mass, terms.stiffness, values.matrices[EXCHANGE]
        )
        quadratic = (
            model.epsilon**2 / 2 * gradients[U]
            + self.stabilisation / 2 * squares[U]
            + squares[N] / (2 * model.delta)
            - model.chemotaxis * with_u[N]
        )
        dissipation = terms.diffusion(fields, values, gradients) + exchanged[SIGMA] - exchanged[MU]
        if not math.isfinite(quadratic + dissipation + r):
            raise _beyond_precision()
        potential_energy = self.potential_energy(fields)
        return Diagnostics(
            energy=quadratic + potential_energy,
            modified_energy=quadratic + (r * r - self.shift),
            mass=masses[U] + masses[N],
            tumour_mass=masses[U],
            nutrient_mass=masses[N],
            dissipation=max(dissipation, 0.0),
            r=r,
            sav_ratio=r / self._root(potential_energy),
            mass_gained=mass_gained,
            tumour_volume=self.space.tumour_volume(fields),
        )

    def _root(self, energy: float) -> float:
        """√(E₁ + B)."""
        if not math.isfinite(energy):
            raise _beyond_precision()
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


def _beyond_precision() -> StepError:
    return StepError(
        "The numbers have outgrown double precision. Check the size of the initial data and the parameters, "
        "or lower time_step."
    )
