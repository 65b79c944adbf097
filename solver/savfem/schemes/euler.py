"""The scalar auxiliary variable (SAV) scheme: Algorithm 3.1 of arXiv:2509.14486."""

import math
from functools import lru_cache, partial

import numpy as np

from savfem._kernels import level
from savfem._kernels.operator import quadratic_forms
from savfem._kernels.threads import pool
from savfem.errors import StepError
from savfem.fem.assembler import Assembler, NonlinearTerms
from savfem.fem.space import Space
from savfem.linalg.predictor import predict
from savfem.linalg.system import LinearSolver, System
from savfem.model.equations import Model
from savfem.state import MEMORY, MU, SIGMA, Diagnostics, N, State, U

# Where S outweighs M by more, the round-off in its rows' sums moves the mean of a field.
STIFFEST = 1e13


class Scheme:
    """With Q = ⟨P(Uᵏ) φⱼ, φᵢ⟩ and γ = ⟨f′(Uᵏ), φᵢ⟩/√(E₁[Uᵏ] + B), a step solves

        M (U − Uᵏ)/τ = −S μ + Q (σ − μ)
        M μ          = ε² S U + λ M U − χ₀ M N + r γ
        M (N − Nᵏ)/τ = −S σ − Q (σ − μ)
        σ            = N/δ − χ₀ Uᵏ
        r            = rᵏ + ½ γ·(U − Uᵏ)

    `shift` is B. It defaults to |Ω| (1 − min f), which keeps E₁ + B above |Ω|.
    """

    def __init__(
        self,
        space: Space,
        model: Model,
        assembler: Assembler,
        solver: LinearSolver,
        shift: float | None = None,
    ) -> None:
        self.space, self.model, self.solver, self._assemble = space, model, solver, assembler
        self.shift = self._safe_shift() if shift is None else shift
        self.blocks = lru_cache(1)(partial(_blocks, model, space.stiffness_to_mass))
        self._assembled: list[tuple[np.ndarray, NonlinearTerms]] = []

    # Whatever overflows ends in a fallback or in one clear error, so NumPy need not warn of it.
    @np.errstate(all="ignore")
    def start(self, u: np.ndarray, n: np.ndarray) -> State:
        space, model = self.space, self.model
        fields = np.zeros((space.size, 4))
        fields[:, U], fields[:, N], fields[:, SIGMA] = u, n, n / model.delta - model.chemotaxis * u
        terms = self._terms(fields)
        r = self._root(terms)
        load = model.epsilon**2 * (space.pattern.matrix(space.stiffness) @ u) + terms.force
        fields[:, MU] = self.solver.solve_mass(load) + model.stabilisation * u - model.chemotaxis * n
        diagnostics = self._diagnose(fields, r, terms)
        # They start equal by the choice of r. A gap of round-off would collapse a chart's axis.
        return State(0, 0.0, (fields,), (), diagnostics._replace(modified_energy=diagnostics.energy))

    @np.errstate(all="ignore")
    def step(self, state: State, time_step: float, time: float) -> State:
        """The state at `time`, one step later."""
        space, old = self.space, state.fields
        terms = self._terms(old)
        g, root = terms.force, self._root(terms)  # γ = g/root
        r_offset = state.diagnostics.r - space.product(g, old, U) / (2 * root)
        system = System(*self.blocks(time_step), terms.exchange, g, 0.5 / root / root, r_offset / root, old)

        new, iterations, method = self.solver.solve(system, predict(state, time_step, space.ranks))
        self._complete(new, state)
        r = r_offset + space.product(g, new, U) / (2 * root)

        before, after = state.diagnostics, self._diagnose(new, r, terms)
        # In exact arithmetic it cannot rise at all.
        if after.modified_energy - before.modified_energy > abs(before.modified_energy) + before.r * before.r:
            raise _beyond_precision()
        levels, step_sizes = (new, *state.levels[:MEMORY]), (time_step, *state.step_sizes[: MEMORY - 1])
        return State(state.step + 1, time, levels, step_sizes, after, iterations, method)

    def _complete(self, new: np.ndarray, before: State) -> None:
        """Fill in σ, after removing the mass that the solve's residual left on each connected piece."""
        space, model, old = self.space, self.model, before.fields
        gains = pool.sum(level.mass_gains, space.spans, space.piece_bounds, space.weights, new, old)
        # A field that is zero, as n is in plain Cahn–Hilliard, stays so.
        field = N if before.diagnostics.nutrient_mass or space.ranks.any(new[:, N].any()) else U
        removal = space.piece_bounds, space.piece_measures, space.ranks.sum(gains), field
        pool.run(level.complete, space.spans, *removal, float(model.delta), float(model.chemotaxis), old, new)

    def _diagnose(self, fields: np.ndarray, r: float, before: NonlinearTerms) -> Diagnostics:
        space, model, pattern = self.space, self.model, self.space.pattern
        matrices = pattern.starts, pattern.columns, space.mass, space.stiffness, before.exchange
        forms = space.ranks.sum(pool.sum(quadratic_forms, pattern.spans, matrices, fields))
        masses, squares, with_u, gradients, exchanged = forms.tolist()
        quadratic = (
            model.epsilon**2 / 2 * gradients[U]
            + model.stabilisation / 2 * squares[U]
            + squares[N] / (2 * model.delta)
            - model.chemotaxis * with_u[N]
        )
        dissipation = gradients[MU] + gradients[SIGMA] + exchanged[SIGMA] - exchanged[MU]
        if not math.isfinite(quadratic + dissipation + r):
            raise _beyond_precision()
        terms = self._terms(fields)
        return Diagnostics(
            energy=quadratic + terms.energy,
            modified_energy=quadratic + (r * r - self.shift),
            mass=masses[U] + masses[N],
            tumour_mass=masses[U],
            nutrient_mass=masses[N],
            dissipation=max(dissipation, 0.0),
            r=r,
            sav_ratio=r / self._root(terms),
        )

    def _terms(self, fields: np.ndarray) -> NonlinearTerms:
        """Assembled once for a state's energy, and kept for the step that starts from it."""
        for known, terms in self._assembled:
            if known is fields:
                return terms
        self._assembled = []  # about to be overwritten, even if that is interrupted
        with self.space.ranks.together():
            terms = self._assemble(fields)
        terms = terms._replace(energy=float(self.space.ranks.sum(terms.energy)))
        self._assembled = [(fields, terms)]
        return terms

    def _root(self, terms: NonlinearTerms) -> float:
        if not math.isfinite(terms.energy):
            raise _beyond_precision()
        if terms.energy + self.shift <= 0:
            try:
                enough = max(self._safe_shift(), -2 * terms.energy)
            except ValueError:
                enough = self.space.measure - 2 * terms.energy
            raise StepError(
                f"E₁ + B must be positive, but E₁ = {terms.energy:.6g} and B = {self.shift:.6g}. Raise "
                f"sav_shift above {-terms.energy:.6g}: sav_shift={enough:.3g} would do."
            )
        return math.sqrt(terms.energy + self.shift)

    def _safe_shift(self) -> float:
        return self.space.measure * (1 - self.model.least_f())


def _blocks(model: Model, stiffness_to_mass: float, tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three equations, with σ and r eliminated. Columns are U, μ and N."""
    eps, delta, chi, lam = model.epsilon, model.delta, model.chemotaxis, model.stabilisation
    # fmt: off
    #        M                S                      Q
    left = [[[1,    0, 0],   [0,       tau, 0],     [0,  tau, -tau / delta]],
            [[-lam, 1, chi], [-eps**2, 0,   0],     [0,  0,   0]],
            [[0,    0, 1],   [0, 0, tau / delta],   [0, -tau, tau / delta]]]
    right = [[[1, 0, 0],     [0,         0, 0],     [-tau * chi, 0, 0]],
             [[0, 0, 0],     [0,         0, 0],     [0,          0, 0]],
             [[0, 0, 1],     [tau * chi, 0, 0],     [tau * chi,  0, 0]]]
    # fmt: on
    if max(tau, tau / delta, eps**2) * stiffness_to_mass > STIFFEST:
        raise StepError(
            "The cells are so small that the step would be all round-off. Check length_scale and epsilon, "
            "or lower time_step."
        )
    balance = np.array([1, max(math.sqrt(tau) / eps, 0.1), 1])
    return np.array(left).swapaxes(0, 1), np.array(right).swapaxes(0, 1), balance


def _beyond_precision() -> StepError:
    return StepError(
        "The numbers have outgrown double precision. Check the size of the initial data and the parameters, "
        "or lower time_step."
    )
