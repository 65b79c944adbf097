"""A stabilised SAV scheme of second order, on the two-step backward differentiation formula (BDF2).

With ω = τ/τ_old, and d for the change over a step,

    ∂t x ≈ (x − x̃)/h,    x̃ = x_old + ω²/(1 + 2ω) dx_old,    h = τ (1 + ω)/(1 + 2ω),

and the explicit terms are taken at x* = x_old + ω dx_old. At ω = 0 this is a backward Euler step.

Let ‖x‖²_E = ε²/2 ‖∇u‖² + λ/2 ‖u‖² + ‖n‖²/(2δ) − χ₀ ⟨u, n⟩ + r², so that Ẽ = ‖x‖²_E − B, and for the
stabiliser let ‖u‖²_s = s₀ ‖u‖² + s₁ ‖∇u‖². Without sources, for every τ and ω,

    2 ⟨x, x − x̃⟩_E + ⟨u − u*, u − ũ⟩_s + h D = 0.

For equal steps, G = Ẽ + dẼ/2 + ‖dx‖²_E + ½ ‖du‖²_s therefore falls:

    dG + ½ ‖d²x‖²_E + ‖d²u‖²_s + τ D = 0.

Ẽ itself is sure to fall only at ω = 0, so a step in which it would rise is taken again that way.
"""

import math

import numpy as np

from savfem.fem.terms import Symbols
from savfem.linalg.algebra import Equations, level, unknowns
from savfem.schemes.sav import Past, SavScheme, r_gamma
from savfem.schemes.scheme import smooth_steps
from savfem.state import State

# Euler steps at the start and after a jump. With only one, a stiff rate would overshoot zero in the next.
STARTING_STEPS = 2
LARGEST_RATIO = 2.4  # BDF2 is zero-stable for ω < 1 + √2
ROUND_OFF = 1e-12  # a smaller relative rise of Ẽ is none
# The bounds behind s are raised by this factor once passed, as each new s costs a new preconditioner.
HEADROOM = 1.15


class Bdf2(SavScheme):
    """(s₀ − s₁Δ)(u − u*) is added to μ, or ripples would set in sooner than in the paper's scheme."""

    def equations(self, terms: Symbols, tau: float, omega: float, s0: float, s1: float) -> Equations:
        model, M, S, Q = self.model, terms.M, terms.S, terms.Q
        eps, delta, chi, lam = model.epsilon, model.delta, model.chemotaxis, self.stabilisation
        (u, mu, n), (u_past, _, n_past), (u_star, _, _) = unknowns(), level("past"), level("ahead")
        h = tau * (1 + omega) / (1 + 2 * omega)

        sigma = n / delta - chi * u
        growth = Q @ (sigma - mu)
        damping = (s0 * M + s1 * S) @ (u - u_star)
        source_u, source_n = terms.f_u - terms.A @ u, terms.f_n - terms.C @ n
        return Equations(
            M @ (u - u_past) == h * (-terms.S_u @ mu + growth + source_u),
            M @ mu == eps**2 * S @ u + lam * M @ u - chi * M @ n + r_gamma + damping,
            M @ (n - n_past) == h * (-terms.S_n @ sigma - growth + source_n),
            sources=h * (source_u + source_n),
            balance=self.balance(tau),
        )

    def step(self, state: State, tau: float, time: float) -> State:
        if self.order(state) == 2 and (omega := tau / state.step_sizes[0]) <= LARGEST_RATIO:
            new = self.step_with(omega, state, tau, time)
            if self.energy_rise(state, new) <= ROUND_OFF:
                return new
        return self.checked(state, self.step_with(0.0, state, tau, time))

    def step_with(self, omega: float, state: State, tau: float, time: float) -> State:
        old, before, carried, c = state.fields, state.diagnostics, state.carried, omega**2 / (1 + 2 * omega)
        past, ahead = Past(old, before.r, before.mass_gained), old
        if omega:
            ahead = self.space.combine([1 + omega, -omega], state.levels[:2])
            past = Past(
                self.space.combine([1 + c, -c], state.levels[:2]),
                before.r + c * (before.r - carried["r_old"]),
                before.mass_gained + c * (before.mass_gained - carried["mass_gained_old"]),
            )
        values = self.terms.at(time, ahead, state.time, old)

        curvature = _bound(carried.get("curvature"), self.f.curvature(*self.space.range_of_u(old)))
        mobility = _bound(carried.get("mobility"), self.terms.largest(values.tumour_mobility))
        own, usual = (
            self.cached_equations(
                values.symbols, size, ratio, *self.stabiliser(size, ratio, curvature, mobility)
            )
            for size, ratio in ((tau, omega), (self.nearest_usual(tau, state.step), 1.0))
        )
        carried = {"r_old": before.r, "mass_gained_old": before.mass_gained}
        carried |= {"curvature": curvature, "mobility": mobility, "omega": omega}
        return self.advance(
            state, tau, time, values, (own, usual), past, levels={"ahead": ahead}, carried=carried
        )

    def stabiliser(self, tau: float, omega: float, curvature: float, mobility: float) -> tuple[float, float]:
        """s₀ and s₁: a tenth more than the least at which no mode flips its sign from step to step.

        With w = 2 in an Euler step and 4 in any other, that needs

            (w − 1) max f″ − (λ − χ₀²δ) < w s₀ + 2 √(w (ε² + w s₁)/(m_u τ)).

        s₁ comes first: ripples are finer than an interface, so it costs less accuracy. It stops near ε²,
        beyond which the finest modes would ring.
        """
        model, w, eps2 = self.model, 4 if omega else 2, self.model.epsilon**2
        excess = (w - 1) * curvature - (self.stabilisation - model.chemotaxis**2 * model.delta)
        if excess <= 0 or mobility <= 0:
            return 0.0, 0.0
        s0 = (excess - 2 * math.sqrt(w * (1 + w) * eps2 / (mobility * tau))) / w
        s1 = (excess**2 * mobility * tau / (4 * w) - eps2) / w
        return 1.1 * max(s0, 0.0), 1.1 * min(max(s1, 0.0), eps2)

    def choose_stabilisation(self, asked: float) -> float:
        """σ is implicit, so ‖·‖_E must be a norm. λ only splits the potential, and is free to rise."""
        return max(asked, self.model.chemotaxis**2 * self.model.delta)

    def order(self, state: State) -> int:
        return 2 if smooth_steps(state, self.model) >= STARTING_STEPS else 1

    def potential_energy(self, fields: np.ndarray) -> float:
        return self.terms.energy(fields)

    def stable_step(self, state: State) -> float:
        return math.inf


def _bound(so_far: float | None, now: float) -> float:
    if so_far is None:
        return now
    return so_far if now <= so_far else now + (HEADROOM - 1) * abs(now)
