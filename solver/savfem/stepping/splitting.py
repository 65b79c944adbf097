"""Diffusion and logistic growth in turn (Strang, 1968), with linear elements and a lumped mass matrix.

Growth, death and the drugs act at each node, where their equation has a closed solution. Diffusion takes
explicit steps of second order. With A = M⁻¹S, they solve

    ∂t u = −(A + A T A/2) u,        where the diagonal matrix T is about h²/(4 d D) in d dimensions.

A lumped mass alone makes a front too fast by the order of h². On cubes, the second term cancels that in the
mean over all directions, so cells may be half as large again as √(D/ρ). It conserves the mass.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from savfem._kernels.splitting import Rows, add_product, divided_rows, grow
from savfem._kernels.threads import pool
from savfem.fem.forms import Forms
from savfem.modelling.expressions import Anisotropic, Value
from savfem.modelling.model import Model
from savfem.state import State
from savfem.stepping.method import Level
from savfem.stepping.one_step import OneStep, parts_of

CORRECTIONS = {1: 2 / 3, 2: 1.0, 3: 1.0}  # T × the fastest rate of decay at a node. Above 1 it is unstable.
GROWTH_IN_A_STEP = 0.25  # ρτ
SLOWEST_GROWTH = 0.01  # per day. A tumour that grows more slowly still spreads.


class Diffusion(NamedTuple):
    matrix: Rows  # this rank's share of A
    correction: np.ndarray  # T
    longest_step: float


class Splitting(OneStep):
    """For a model that is `logistic`, with coefficients that depend on the place alone."""

    def __init__(self, forms: Forms, model: Model) -> None:
        super().__init__(forms.space, model)
        law = model.logistic()
        assert law is not None
        self._law = law
        self._forms = forms
        self._masses = self.space.summed(self.space.weights)
        self._shares = self.space.weights / self._masses  # this rank's, of each node
        self._diffusions: dict[bool, Diffusion] = {}  # by whether there is a cavity
        self._growth_rate = self.at_nodes(self.value(law.growth_rate, 0.0))
        self.longest_step = GROWTH_IN_A_STEP / max(self.space.largest(self._growth_rate), SLOWEST_GROWTH)

    def start(self, initial: Mapping[str, np.ndarray], time: float = 0.0) -> Level:
        (u,) = map(np.array, initial.values())
        cavity = self.cavity(math.nextafter(time, -math.inf))
        return self._level(u if cavity is None else np.where(cavity, 0.0, u))

    def advance(self, state: State, time: float) -> Level:
        start = state.time
        u = state.fields[:, 0] * self.survival(start)
        if (cavity := self.cavity(start)) is not None:
            u[cavity] = 0
        death_rate = self.at_nodes(self.death_rate(start))
        diffusion = self._diffusion(start)
        ends = parts_of(start, time, diffusion.longest_step)
        reacted = start
        for before, after in pairwise(ends):
            middle = (before + after) / 2
            self._react(u, death_rate, reacted, middle)
            u = self._diffused(u, diffusion, after - before)
            reacted = middle
        self._react(u, death_rate, reacted, time)
        return self._level(u)

    def parts_in(self, tau: float) -> float:
        return tau / self._diffusion(-math.inf).longest_step

    def _diffusion(self, time: float) -> Diffusion:
        """In a step from that time."""
        has_cavity = self.cavity(time) is not None
        if has_cavity not in self._diffusions:
            self._diffusions[has_cavity] = self._assemble(time)
        return self._diffusions[has_cavity]

    def _assemble(self, time: float) -> Diffusion:
        space = self.space
        weight = self.model.outside_cavity(self._law.diffusivity)
        tensors = None
        if isinstance(weight, Anisotropic):
            weight, tensors = weight.weight, weight.tensors
        stiffness = self._forms.stiffness(self.value(weight, time), tensors)
        A, sizes = divided_rows((space.pattern.starts, space.pattern.columns, stiffness), self._masses)

        # By Gershgorin's theorem, no mode decays faster than these rates.
        rates = space.summed(sizes)
        fastest = space.largest(rates)
        correction = CORRECTIONS[space.element.dimension] / np.maximum(rates, 1e-300)
        return Diffusion(A, correction, 2 / fastest if fastest else math.inf)

    def _diffused(self, u: np.ndarray, diffusion: Diffusion, tau: float) -> np.ndarray:
        """u − τ A (u + (T − τ)/2 A u)."""
        A, T, _ = diffusion

        def stage(x: np.ndarray, a: float, b: float) -> np.ndarray:
            """u + (a T + b) A x."""
            out = np.empty_like(u)
            pool.run(add_product, self.space.pattern.spans, A, x, (a, T, b), self._shares, u, out)
            return self.space.summed(out)

        return stage(stage(u, 0.5, -tau / 2), 0.0, -tau)

    def _react(self, u: np.ndarray, death_rate: Value, start: float, end: float) -> None:
        """Solves ∂t u = ρ u (1 − u) − a u in place."""
        growth = self._growth_rate * (end - start)
        loss = death_rate * (end - start) + self.model.drugs.exponent(start, end)
        net = growth - loss
        factors = np.broadcast_arrays(np.exp(net), growth * special.exprel(net), np.exp(-loss))
        pool.run(grow, self.space.spans, np.reshape(factors, (3, -1)), self._law.faintest, u)

    def _level(self, u: np.ndarray) -> Level:
        space = self.space
        fields = space.new_level()
        fields.fill(0)
        fields[:, 0] = u
        level = self.model.detection_level
        volume = space.measure_above(u.reshape(-1, 1), level, space.cells_around(u > level))
        return Level(fields, self.scalars(space.dot(space.weights, u), volume))
