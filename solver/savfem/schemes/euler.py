"""The paper's scheme, of first order: Algorithm 3.1 of Soenjaya, Lin and Tran, arXiv:2509.14486.

Without sources, for every τ and with d for the change over a step,

    dẼ + ε²/2 ‖∇du‖² + λ/2 ‖du‖² + ‖dn‖²/(2δ) + (dr)² + τ D = 0.
"""

import math

import numpy as np

from savfem.fem.terms import Symbols
from savfem.linalg.algebra import Equations, level, unknowns
from savfem.schemes.sav import Past, SavScheme, r_gamma
from savfem.state import State


class Euler(SavScheme):
    """f′, P and the coefficients are taken at the old fields."""

    def equations(self, terms: Symbols, tau: float) -> Equations:
        model, M, S, Q = self.model, terms.M, terms.S, terms.Q
        eps, delta, chi, lam = model.epsilon, model.delta, model.chemotaxis, self.stabilisation
        (u, mu, n), (u_old, _, n_old) = unknowns(), level("past")

        sigma = n / delta - chi * u_old  # the old u: the energy law depends on it
        growth = Q @ (sigma - mu)
        source_u, source_n = terms.f_u - terms.A @ u, terms.f_n - terms.C @ n
        return Equations(
            M @ (u - u_old) == tau * (-terms.S_u @ mu + growth + source_u),
            M @ mu == eps**2 * S @ u + lam * M @ u - chi * M @ n + r_gamma,
            M @ (n - n_old) == tau * (-terms.S_n @ sigma - growth + source_n),
            sources=tau * (source_u + source_n),
            balance=self.balance(tau),
        )

    def step(self, state: State, tau: float, time: float) -> State:
        old, before = state.fields, state.diagnostics
        values = self.terms.at(time, old, state.time, old)
        own = self.cached_equations(values.symbols, tau)
        usual = self.cached_equations(values.symbols, self.nearest_usual(tau, state.step))
        past = Past(old, before.r, before.mass_gained)
        return self.checked(state, self.advance(state, tau, time, values, (own, usual), past, u_in_sigma=old))

    def order(self, state: State) -> int:
        return 1

    def potential_energy(self, fields: np.ndarray) -> float:
        return self.terms.nonlinear(fields).energy  # the next step needs the rest of it

    def stable_step(self, state: State) -> float:
        """f′ is explicit, so ripples grow once m_u τ > 8ε²/(max f″ − λ)²."""
        calm = self.space.combine([0.5, 0.5], state.levels[:2])  # ripples cancel
        excess = self.f.curvature(*self.space.range_of_u(calm)) - self.stabilisation
        mobility = self.terms.largest(self.model.value("tumour_mobility", state.time, calm))
        return 8 * self.model.epsilon**2 / (mobility * excess**2) if min(excess, mobility) > 0 else math.inf
