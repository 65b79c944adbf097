"""A round, compact tumour with a sharp edge, as shells that move with the tissue.

The nodes lie at fixed shares ξ of the tumour's radius, and each has a shell around it. In a part of a step,
the living and the dead volume of each shell follow their linear equations exactly, at the nutrient of the
part's middle. The shells are then laid out anew, which keeps both volumes. Without a limit to the nutrient
all shells are alike, and the result is exact.
"""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from savfem.fem.space import COLUMNS, UNIT_BALLS, Space
from savfem.modelling.model import Model
from savfem.state import STRETCH, State
from savfem.stepping import sharp
from savfem.stepping.method import Level
from savfem.stepping.one_step import OneStep, parts_of

SHELLS = 200
# They crowd towards the edge, where a large tumour lives in a thin rim.
INSIDE = np.sin(np.linspace(0, math.pi / 2, SHELLS))
RADII = np.append(INSIDE, [1 + 1e-6, 1.25, 1.5, 2])  # ξ of all the nodes
# Volumes count as shares of the tumour's.
BOUNDS = np.concatenate([[0], (INSIDE[1:] + INSIDE[:-1]) / 2, [1]]) ** 3
VOLUMES = np.diff(BOUNDS)
PLACES = (INSIDE**3 - BOUNDS[:-1]) / VOLUMES  # of each node in its shell

TURNOVER = 0.15  # by growth or clearance, in a part of a step


class MovingShells(OneStep):
    """For a model with a `sharp_limit`, whose coefficients are numbers. The space has the nodes RADII."""

    def __init__(self, space: Space, model: Model, radius: float) -> None:
        super().__init__(space, model)
        law = model.sharp_limit()
        assert law is not None
        self._law = law
        self._first_radius = radius
        self._inside = space.numbers[:SHELLS]
        self._growth_rate, self._necrosis_rate, self._clearance = (
            float(self.value(rate, 0.0)) for rate in (law.growth_rate, law.necrosis_rate, law.clearance)
        )
        starving = self._necrosis_rate if law.nutrient_depth else 0.0
        self._longest_part = sharp.longest_part(TURNOVER, max(self._growth_rate, self._clearance), starving)
        self.longest_step = 16 * self._longest_part

    def start(self, initial: Mapping[str, np.ndarray], time: float = 0.0) -> Level:
        centre = self._inside[0]
        share = initial[self._law.living.name][centre] / initial[self.model.fields[0].name][centre]
        return self._level(self._first_radius, np.full(SHELLS, share))

    def advance(self, state: State, time: float) -> Level:
        radius = state.carried[STRETCH]
        share = state.fields[self._inside, self._law.living.column] * self.survival(state.time)
        death_rate = float(self.death_rate(state.time))
        for start, end in pairwise(parts_of(state.time, time, self._longest_part)):
            if tau := end - start:
                killing = death_rate + self.model.drugs.exponent(start, end) / tau
                radius, share = self._part(radius, share, killing, tau)
        return self._level(radius, share)

    def parts_in(self, tau: float) -> float:
        return tau / self._longest_part

    def _part(self, radius: float, share: np.ndarray, killing: float, tau: float) -> tuple[float, np.ndarray]:
        """The radius and the living share of each shell, a time τ later."""
        n = self._nutrient(radius, share * VOLUMES, VOLUMES)
        if self._law.nutrient_depth is not None:
            n = self._nutrient(radius, *self._grown(share, n, killing, tau / 2))
        living, volumes = self._grown(share, n, killing, tau)

        bounds = _sums(volumes)
        growth = bounds[-1]
        within = np.interp(growth * BOUNDS, bounds, _sums(living))
        return radius * float(np.cbrt(growth)), np.minimum(np.diff(within) / (growth * VOLUMES), 1)

    def _grown(
        self, share: np.ndarray, n: np.ndarray, killing: float, tau: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each shell's living volume, and its whole one."""
        dividing, starving = self._law.responses(n)
        g = self._growth_rate * dividing
        a = killing + self._necrosis_rate * starving
        living, dead = sharp.turned_over(share, 1 - share, g, a, self._clearance, tau)
        return living * VOLUMES, (living + dead) * VOLUMES

    def _nutrient(self, radius: float, living: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        """ℓ² Δn = (1 − θ) n by finite volumes, with n = 1 at the last node."""
        n = np.ones(SHELLS)
        if (depth := self._law.nutrient_depth) is None:
            return n
        bounds = _sums(volumes)
        nodes = np.cbrt(bounds[:-1] + PLACES * volumes)
        conductance = np.cbrt(bounds[1:-1]) ** 2 / np.diff(nodes)
        diagonal = conductance + (radius / depth) ** 2 * living[:-1] / 3
        diagonal[1:] += conductance[:-1]
        supply = np.zeros(SHELLS - 1)
        supply[-1] = conductance[-1]
        n[:-1] = lapack.dptsv(diagonal, -conductance[:-1], supply)[2]
        return n

    def _level(self, radius: float, share: np.ndarray) -> Level:
        law = self._law
        n = self._nutrient(radius, share * VOLUMES, VOLUMES)
        fields = np.zeros((self.space.size, COLUMNS))
        fields[:, law.nutrient.column] = 1
        fields[self._inside, law.nutrient.column] = n
        fields[self._inside, law.living.column] = share
        fields[self._inside, 0] = 1

        volume = UNIT_BALLS[3] * float(np.power(radius, 3))
        dead = float(((1 - share) * VOLUMES).sum())
        parts = dead, _radius_below(n, law.arrest_level) ** 3, _radius_below(share, 0.5) ** 3
        scalars = self.scalars(volume, volume)
        scalars |= sharp.sizes(self.space, volume, *(volume * part for part in parts))
        scalars["tumour_radius"] = radius  # to the last bit, for the nodes lie at its multiples
        return Level(fields, scalars, carried={STRETCH: radius})


def _sums(volumes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(volumes)])


def _radius_below(values: np.ndarray, level: float) -> float:
    """The ξ at which nodal values first rise to that level."""
    return float(np.interp(level, np.maximum.accumulate(values), INSIDE, left=0, right=1))
