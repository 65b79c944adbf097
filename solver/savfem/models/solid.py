"""A compact tumour with living and dead tissue, in the form of Wise, Lowengrub, Frieboes and Cristini (2008).

The tumour fraction is u, of which v is living, so a share θ = 1 − v/u is dead:

    ∂t u = ∇·(K φ ∇μ) + ψ g(n) (1 − θ) − λ θ u                          μ = u(1 − u)(1 − 2u)/2 − ε² Δu
    ∂t v = ∇·(K φ (1 − θ) ∇μ − D φ u ∇θ) + ψ g(n) (1 − θ) − a(n) v
    ℓ² Δn = φ (1 − θ) n − 60 (ℓ/ε)² max(1 − 2u, 0) (1 − n)

φ and ψ rise smoothly from 0 outside the tumour to 1 inside. As ε → 0 this tends to a model of Greenspan's
kind, in which the tissue is incompressible. That is its `sharp_limit`, which is solved by default.
Lengths are the mesh's, and times are days.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from savfem.errors import StepError
from savfem.linalg.algebra import Sum
from savfem.modelling.expressions import Coefficient, Expression, Moment, Value
from savfem.modelling.model import Integrals, MeanWeight, Model, PhaseField, SharpLimit, Survey, require_room
from savfem.modelling.parameters import GROWTH_RATE, coefficient, number
from savfem.modelling.potentials import Quartic
from savfem.modelling.terms import WELL_SLOPE, Field, M, S, given, load, mass, stiffness

EDGE = 2 * math.sqrt(2) * math.log(9)  # the width from u = 0.1 to 0.9, over ε
EDGES_PER_RADIUS = {1: 10, 2: 8, 3: 5}  # by the dimension of the cells, which are dear in a solid
WIDEST_EDGE = 1.5  # over the nutrient's depth. In a wider one, the rim that grows would be lost.
COMPRESSION = 0.01  # by which the pressure of growth may raise u
MIXING = 0.5  # D, over ε × the speed of the tissue. It damps the explicit transport of θ.
TRACE = 0.06  # a smaller u does not grow. A curved edge presses a little tumour into the tissue around.
TAIL_SHARE = 0.228  # with this, ψ and u have the same integral across a flat edge
UNDERSHOOT = 0.1  # below 0, at which the mobility is whole again. Without any, it would never fill up.
SMALLEST = 3.0  # of all radii that can be trusted, over the edge's width
DENSEST = 1.1  # of all ratios of mass to volume that can be trusted
SUPPLY = 60.0  # over ε², the rate that holds n at 1 outside
FAINT = 1e-12  # as good as 0, but it can be divided by
STEEPNESS = 10  # of the cells' response to the nutrient


class Solid(Model):
    name = "solid"
    usual_end_time = 100.0
    usual_step = 0.1
    # The tissue pushes the edge along, so its speed hardly depends on its profile.
    mesh_slack: ClassVar = {2: 2.0, 3: 5.0}

    u = Field(initial="initial_tumour")
    mu = Field()
    living = Field(initial="initial_living")  # not the dead part, whose round-off would hide a few survivors
    n = Field()

    # fmt: off
    growth_rate: Coefficient = GROWTH_RATE
    nutrient_depth: float | None = number(
        None, "How far nutrient reaches into the tumour.", "ℓ", unit="mm", above=0, unset="no limit")
    arrest_level: float = number(
        0.5, "The nutrient below which cells stop dividing. It is 1 outside the tumour.", "n_a", at_least=0,
        at_most=1, advanced=True)
    necrosis_level: float = number(
        0.0, "The nutrient below which cells die.", "n_c", at_least=0, at_most=1, advanced=True)
    necrosis_rate: Coefficient = coefficient(
        0.0, "How fast they die there.", "ν", unit="1/day", at_least=0, advanced=True)
    clearance: Coefficient = coefficient(
        0.0, "How fast dead tissue is removed. Without it, a tumour never shrinks.", "λ", unit="1/day",
        at_least=0)
    edge_width: float | None = number(
        None, "Solves a phase field, whose u goes from 0.1 to 0.9 over this width.", unit="mm", above=0,
        unset="a sharp edge", advanced=True)
    initial_living: Coefficient = coefficient(
        "u", "The living part of the initial tumour, such as 0.8*u. The rest is dead.", advanced=True)
    # fmt: on

    def equations(self) -> list[Sum]:
        u, mu, v, _ = self.fields
        mixing = self.outside_cavity(MIXING * self.epsilon * self.speed * self.inside)
        growth = load(self.births)
        transport = stiffness(self.mobility * self.living_share) @ mu
        diffusion = stiffness(mixing) @ v - stiffness(mixing * self.living_share) @ u
        starving = self.necrosis_rate * (1 - self.is_fed(self.necrosis_level))
        return [
            M @ u.dt == -stiffness(self.mobility) @ mu + growth - load(self.clearance * (u.ahead - v.ahead)),
            M @ mu == self.epsilon**2 * S @ u + M @ WELL_SLOPE,
            M @ v.dt == -transport - diffusion + growth - mass(self.death_rate() + starving) @ v,
            self.nutrient_equation(),
        ]

    def nutrient_equation(self) -> Sum:
        n = self.n
        if self.nutrient_depth is None:
            return M @ n == load(1.0)
        uptake = mass(self.inside * self.living_share / self.nutrient_depth**2)
        supply = mass(SUPPLY / self.epsilon**2 * (1 - 2 * self.u.ahead))
        return S @ n + uptake @ n == supply @ (given(1.0) - n)

    @cached_property
    def inside(self) -> Coefficient:
        """φ."""
        return _smooth_step(self.u.ahead)

    @cached_property
    def living_share(self) -> Coefficient:
        """1 − θ."""
        u = self.u.ahead
        return _clipped((u * self.living.ahead + FAINT**2) / (u * u + FAINT**2))

    def is_fed(self, level: float) -> Coefficient:
        """From 0 well below this level of nutrient to 1 well above."""
        return _switch(1.0 if self.nutrient_depth is None else _clipped(self.n.ahead), level)

    @cached_property
    def births(self) -> Coefficient:
        """ψ g(n) (1 − θ). ψ is u with its faint tail moved into the edge, or the tail would seed tumours."""
        u = self.u.ahead
        dividing = u * _smooth_step(u / TRACE - 1) * (1 + TAIL_SHARE * (1 - u) ** 2) * self.living_share
        return self.outside_cavity(self.growth_rate * self.is_fed(self.arrest_level) * dividing)

    @cached_property
    def radius(self) -> Expression:
        """That of a ball with the tumour's mass."""
        return Expression(lambda moment: self.space.ball_radius(self.space.integral(moment.ahead, 0)))

    @cached_property
    def speed(self) -> Coefficient:
        """That of the edge of such a ball, if it all grew or shrank as fast as any part of the tumour."""
        turnover = self.births + self.clearance * self.inside * (1 - self.living_share)
        fastest = Expression(lambda moment: self.space.largest(moment.value(turnover)))
        return fastest * self.radius * Expression(lambda moment: 1 / self.space.tissue_dimension)

    @cached_property
    def mobility(self) -> Coefficient:
        """K φ. The pressure at the centre of that ball is speed × radius/2K, and u rises by twice as much."""
        shape = self.inside + _smooth_step(-self.u.ahead / UNDERSHOOT)
        return self.outside_cavity(self.speed * self.radius / COMPRESSION * shape)

    def phase_field(self) -> PhaseField:
        # Not yet evaluated, for off a mesh the rates may still be text.
        return PhaseField(Quartic(kappa=0.25), Expression(lambda moment: moment.value(self.mobility)))

    def sharp_limit(self) -> SharpLimit:
        return SharpLimit(
            self.living,
            self.n,
            self.growth_rate,
            self.necrosis_rate,
            lambda n: (_switch(n, self.arrest_level), 1 - _switch(n, self.necrosis_level)),
            self.clearance,
            self.nutrient_depth,
            self.arrest_level,
        )

    @property
    def epsilon(self) -> float:
        return (self.edge_width or 1.0) / EDGE

    def interface_width(self) -> float:
        return (self.edge_width or 1.0) / 2

    def complete(self, survey: Survey) -> dict[str, float]:
        if self.edge_width is not None:
            return {}
        radius = survey.tumour_radius() or survey.longest_side / 10
        widest = WIDEST_EDGE * (self.nutrient_depth or math.inf)
        return {"edge_width": min(radius / EDGES_PER_RADIUS[survey.dimension], widest)}

    def doubt_about(self, scalars: Mapping[str, float]) -> str | None:
        if scalars["tumour_mass"] > 0 and scalars["tumour_radius"] < SMALLEST * EDGE * self.epsilon:
            return (
                f"The tumour's radius is less than {SMALLEST:g} times edge_width={self.edge_width:.3g}. It "
                "then grows too slowly, and may dissolve as if it were cured. Use a smaller edge_width."
            )
        if scalars["tumour_mass"] > DENSEST * scalars["tumour_volume"]:
            return (
                f"The tumour is compressed or smeared out: its mass is over {DENSEST:g} times its volume. "
                "Check that initial_tumour is 0 or 1, leave out any time_step, or use a smaller edge_width."
            )
        return None

    def damkoehler(self, largest: Mapping[str, float]) -> float:
        """The bounds on u need a finer mesh than the mass does, so only `mesh_slack` may loosen it."""
        return math.inf

    def kill(self, fields: np.ndarray, survival: Value) -> None:
        fields[:, self.living.column] *= survival

    def excise(self, fields: np.ndarray, nodes: np.ndarray) -> None:
        """The jump leaves ripples in the cells that it cuts, where no flux could smooth them out."""
        cells = self.space.cells
        cut = cells[nodes[cells].any(axis=1)]
        # A node's cut cells may all be another rank's.
        beside = self.space.summed(np.bincount(cut.ravel(), minlength=len(nodes))) > 0
        for field in self.evolving():
            fields[beside, field.column] = fields[beside, field.column].clip(0, 1)
            fields[nodes, field.column] = 0

    def check_step(self, moment: Moment, mean_weight: MeanWeight) -> None:
        space = self.space
        filled = space.piece_products(space.weights, moment.old)[:, 0] / space.piece_measures
        require_room(filled, 1 + COMPRESSION, moment.start)
        fastest = space.largest(moment.value(self.clearance))
        if fastest * (moment.time - moment.start) > 1 + 1e-9:
            raise StepError(f"clearance is too fast for the step. Use time_step={1 / fastest:.2g} or less.")

    def derived(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        return {"dead": fields[:, self.u.column] - fields[:, self.living.column]}

    def measure(self, integrals: Integrals) -> dict[str, float]:
        u, _, v, n = map(integrals.values, self.fields)
        dead_share = 1 - v / np.maximum(u, TRACE)

        def radius_where(height: Value) -> float:
            """That of a ball as large as the part of the tumour in which this is positive."""
            return self.space.ball_radius(integrals.measure_where(np.minimum(u - 0.5, height)))

        return {
            "energy": self.epsilon**2 / 2 * integrals.inner(S, self.u, self.u) + integrals.potential_energy,
            "dead_volume": max(integrals.of(self.u) - integrals.of(self.living), 0.0),
            "tumour_radius": radius_where(math.inf),
            "arrested_radius": radius_where(self.arrest_level - n),
            "necrotic_radius": radius_where(dead_share - 0.5),
        }


def _switch(n: Any, level: float) -> Any:
    """H(n; level)."""
    return 1 / (1 + (level / (n + FAINT)) ** STEEPNESS) if level else 1.0


def _clipped(x: Any) -> Coefficient:
    return np.minimum(np.maximum(x, 0), 1)


def _smooth_step(x: Coefficient) -> Coefficient:
    c = _clipped(x)
    return c * c * (3 - 2 * c)
