"""Models of one, two and four fields, in the form of `savfem.models`. Only tests offer them."""

import numpy as np

from savfem.modelling.model import Bound, Feature, Model, PhaseField, Region
from savfem.modelling.parameters import coefficient, number
from savfem.modelling.potentials import Quartic
from savfem.modelling.terms import WELL_SLOPE, Field, M, S, given, load, mass, stiffness


class Spreading(Model):
    """∂t u = ∇·(D ∇u) + ρ u (1 − u) − a u."""

    name = "one field"
    epsilon = 0.1

    u = Field(initial="initial_tumour", conserved=True)

    spreading = coefficient(0.5, "D", at_least=0)
    doubling = coefficient(0.0, "ρ", at_least=0)
    hole = coefficient(None, "Where u is 0.", lives_on="region", depends_on="place")

    def equations(self):
        u = self.u
        growth = load(self.doubling * u.ahead * (1 - u.ahead))
        return [M @ u.dt == -stiffness(self.spreading) @ u + growth - mass(self.death_rate()) @ u]

    def dirichlet(self):
        return None if self.hole is None else Region(self.u, self.hole, 0.0, "0")


class Turning(Model):
    """∂t u = Δu − k n and ∂t n = Δn + k u, so that u + i n turns at the rate k as it spreads."""

    name = "two fields"
    epsilon = 0.1

    u = Field(initial="initial_tumour")
    n = Field(initial="initial_nutrient")

    turning = coefficient(3.0, "k", at_least=0)

    def equations(self):
        u, n = self.fields
        K = mass(self.turning)
        return [M @ u.dt == -S @ u - K @ n, M @ n.dt == -S @ n + K @ u]


class Cored(Model):
    """A phase field with a dead share θ, and a nutrient that is always at rest."""

    name = "four fields"
    epsilon = 0.15

    u = Field(initial="initial_tumour", conserved=True)
    mu = Field()
    theta = Field(initial="initial_dead")
    n = Field()

    initial_dead = coefficient("0.2*u^2", "θ at time 0.")
    depth = number(0.3, "How far nutrient reaches.", above=0)

    def equations(self):
        u, mu, theta, n = self.fields
        inside = np.maximum(u.ahead, 0)
        return [
            M @ u.dt == -S @ mu + mass(5 * inside * (1 - theta.ahead)) @ n,
            M @ mu == self.epsilon**2 * S @ u + M @ WELL_SLOPE,
            M @ theta.dt == -0.01 * S @ theta + load(4 * inside * (1 - n.ahead)) - M @ theta,
            self.depth**2 * S @ n == M @ (given(1.0) - n) - mass(9 * inside) @ n,
        ]

    def phase_field(self):
        return PhaseField(Quartic(kappa=0.25), mobility=1.0)

    def measure(self, integrals):
        gradient = self.epsilon**2 / 2 * integrals.inner(S, self.u, self.u)
        return {"energy": gradient + integrals.potential_energy, "dead_mass": integrals.of(self.theta)}


class Porous(Model):
    """∂t u = ∇·(u ∇ ln u), which is the heat equation in a form that keeps u above 0."""

    name = "one bounded field"
    epsilon = 0.1

    u = Field(initial="initial_tumour", conserved=True)

    def equations(self):
        return [M @ self.u.dt == -stiffness(self.u.ahead) @ self.u.logarithm]

    def bounds(self):
        return [Bound(self.u, np.inf, Feature("this model", "take another"))]
