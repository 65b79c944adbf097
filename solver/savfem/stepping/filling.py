"""A compact tumour with a sharp edge on a mesh, as the share u of each node's volume m that it fills.

In a part of a step, the living and the dead tissue of each node follow their linear equations exactly. The
tissue then flows: see `hele_shaw`. That keeps both volumes, so without a limit to the nutrient they are exact
on any mesh, however small a lesion is. Only the nodes in and around the tumour are solved for.
"""

import math
from collections.abc import Mapping

import numpy as np
import scipy  # its submodules load when they are first used
from scipy import sparse

from savfem.fem.space import Space
from savfem.modelling.model import Model, require_room
from savfem.projections.transfer import transfer
from savfem.state import State
from savfem.stepping import sharp
from savfem.stepping.hele_shaw import conductances_of, settled, share, solve_among
from savfem.stepping.method import Level
from savfem.stepping.one_step import OneStep

TURNOVER = 0.05  # by growth or clearance, in a part of a step. The nutrient is that of its start.
RAMP = 0.6  # the range of a smooth initial tumour's values that becomes the edge
MOST_PARTS = 200  # into which clearance may cut a step
FULLEST = 0.99  # of the domain
COARSEST = 1.5  # of the cells at the edge, over the nutrient's depth. Growth is then a tenth too slow.


class Filling(OneStep):
    """For a model with a `sharp_limit`, whose coefficients depend on the place alone. On one rank."""

    def __init__(self, space: Space, model: Model) -> None:
        super().__init__(space, model)
        law = model.sharp_limit()
        assert law is not None
        self._law = law
        self._growth_rate, self._necrosis_rate, self._clearance = (
            np.broadcast_to(self.at_nodes(self.value(rate, 0.0)), space.size)
            for rate in (law.growth_rate, law.necrosis_rate, law.clearance)
        )
        self._starving = self._necrosis_rate.max() if law.nutrient_depth else 0.0
        self.longest_step = sharp.longest_part(TURNOVER, self._growth_rate.max(), self._starving)
        self._masses = space.weights
        self._conductances = space.kept(conductances_of)

    def start(self, initial: Mapping[str, np.ndarray], time: float = 0.0) -> Level:
        smooth = initial[self.model.fields[0].name]
        u = sharpened(smooth, self._masses)
        if (cavity := self.cavity(math.nextafter(time, -math.inf))) is not None:
            u[cavity] = 0
        v = u * share(initial[self._law.living.name], smooth)
        return self._level(u, v, self._nutrient(u, v))

    def advance(self, state: State, time: float) -> Level:
        u, v, n = (state.fields[:, column].copy() for column in self._columns)
        v *= self.survival(state.time)
        conductances = self._conductances
        if (cavity := self.cavity(state.time)) is not None:
            u[cavity] = v[cavity] = 0
            is_open = sparse.diags(np.where(cavity, 0.0, 1.0))
            conductances = is_open @ conductances @ is_open
        death_rate = np.broadcast_to(self.at_nodes(self.death_rate(state.time)), len(u))
        start = state.time
        shortest = max(min(time - start, self.longest_step) / MOST_PARTS, math.ulp(time))
        while start < time and u.any():
            end = min(start + max(self._longest_part(u, v, death_rate), shortest), time)
            killing = death_rate + self.model.drugs.exponent(start, end) / (end - start)
            grown, living = self._grown(u, v, n, killing, end - start)
            u, v = settled(self.space, conductances, u, grown, living)
            require_room(self.space.piece_sums(self._masses * u) / self.space.piece_measures, FULLEST, end)
            n = self._nutrient(u, v)
            start = end
        return self._level(u, v, n)

    def parts_in(self, tau: float) -> float:
        return tau / self.longest_step

    def moved(self, state: State) -> State:
        """Interpolation keeps the edge sharp. Where it merges cells, a factor makes up the volume."""
        (fields,) = transfer(state.space, self.space, state.levels[:1])
        for column in self._columns[:2]:
            if found := self.space.integral(fields, column):
                fields[:, column] *= state.space.integral(state.fields, column) / found
        return state.but(space=self.space, levels=(fields,), step_sizes=())

    @property
    def _columns(self) -> tuple[int, int, int]:
        return 0, self._law.living.column, self._law.nutrient.column

    def _longest_part(self, u: np.ndarray, v: np.ndarray, death_rate: np.ndarray) -> float:
        """Clearance counts only as far as tissue is dead or dying."""
        dying = np.minimum(self._clearance, death_rate + self._starving)
        shrinking = np.maximum(self._clearance * share(u - v, u), dying).max()
        return min(self.longest_step, sharp.longest_part(TURNOVER, shrinking, 0.0))

    def _grown(
        self, u: np.ndarray, v: np.ndarray, n: np.ndarray, killing: np.ndarray, tau: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The tumour and its living part after a time τ, if nothing moved."""
        at = np.flatnonzero(u)
        dividing, starving = self._law.responses(n[at])
        g = self._growth_rate[at] * dividing
        a = killing[at] + self._necrosis_rate[at] * starving
        grown = np.zeros_like(u)
        living = np.zeros_like(u)
        living[at], dead = sharp.turned_over(v[at], u[at] - v[at], g, a, self._clearance[at], tau)
        grown[at] = living[at] + dead
        return grown, living

    def _nutrient(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """ℓ² Δn = (1 − θ) n, with n = 1 where u passes ½ along each edge of the mesh."""
        n = np.ones_like(u)
        if (depth := self._law.nutrient_depth) is None:
            return n
        self._require_resolved(u, depth)
        inside = np.flatnonzero(u > 0.5)
        rows = self._conductances[inside]
        edges = rows.tocoo()
        own = u[inside[edges.row]]
        other = u[edges.col]
        shortening = np.where(other > 0.5, 0, (0.5 - other) / (own - 0.5 + 1e-3))
        supply = np.bincount(edges.row, edges.data * shortening, len(inside)).clip(0)
        uptake = self._masses[inside] * v[inside] / u[inside] / depth**2
        n[inside] -= solve_among(inside, rows, supply + uptake, uptake)
        return n.clip(0, 1)

    def _require_resolved(self, u: np.ndarray, depth: float) -> None:
        at_edge = self._masses[(u > 0) & (u < 1)]
        if len(at_edge) and np.median(at_edge) ** (1 / self.space.element.dimension) > COARSEST * depth:
            radius = self.space.ball_radius(self.space.dot(self._masses, u))
            raise ValueError(
                f"A tumour of radius {radius:.3g} would need too many cells for nutrient_depth={depth:g}. "
                "Use Simulation.spherical, or a mesh whose own cells are as small as that depth."
            )

    def _level(self, u: np.ndarray, v: np.ndarray, n: np.ndarray) -> Level:
        space = self.space
        fields = space.new_level()
        fields.fill(0)
        for column, values in zip(self._columns, (u, v, n), strict=True):
            fields[:, column] = values
        parts = u, u - v, u * (n < self._law.arrest_level), u * (v < u / 2)
        volume, *others = (space.dot(self._masses, part) for part in parts)
        return Level(fields, self.scalars(volume, volume) | sharp.sizes(space, volume, *others))


def sharpened(smooth: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """With the same integral, but full inside and without a tail, which would seed tumours."""
    smooth = smooth.clip(0, 1)

    def above(cut: float) -> np.ndarray:
        return np.clip((smooth - cut) / RAMP, 0, 1)

    def surplus(cut: float) -> float:
        return float((masses * (above(cut) - smooth)).sum())

    highest = 1 - RAMP + 1e-9
    return above(scipy.optimize.brentq(surplus, 0, highest, xtol=1e-14))
