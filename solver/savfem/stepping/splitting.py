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
from scipy import sparse, special

from savfem.fem.forms import Forms
from savfem.fem.pattern import Matrix, Pattern
from savfem.modelling.expressions import Anisotropic, Value
from savfem.modelling.model import Model
from savfem.state import State
from savfem.stepping.method import Level
from savfem.stepping.one_step import OneStep, parts_of

CORRECTIONS = {1: 2 / 3, 2: 1.0, 3: 1.0}  # T × the fastest rate of decay at a node. Above 1 it is unstable.
GROWTH_IN_A_STEP = 0.25  # ρτ
SLOWEST_GROWTH = 0.01  # per day. A tumour that grows more slowly still spreads.


class Diffusion(NamedTuple):
    matrix: Matrix  # this rank's share of A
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
            self._diffuse(u, diffusion, after - before)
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
        pattern = space.pattern
        rows = pattern.rows()
        entries = stiffness / self._masses[rows]

        # By Gershgorin's theorem, no mode decays faster than these rates.
        rates = space.summed(np.bincount(rows, np.abs(entries), space.size).astype(float))
        fastest = space.largest(rates)
        correction = CORRECTIONS[space.element.dimension] / np.maximum(rates, 1e-300)

        kept = np.abs(entries) > 1e-13 * rates[rows]  # on voxels, half of them are only round-off
        kept[pattern.diagonal_slots] = True
        starts = np.append(0, np.cumsum(kept))[pattern.starts]
        thinned = sparse.csr_matrix((entries[kept], pattern.columns[kept], starts), (space.size, space.size))
        matrix = Matrix(Pattern(thinned), thinned.data)
        return Diffusion(matrix, correction, 2 / fastest if fastest else math.inf)

    def _diffuse(self, u: np.ndarray, diffusion: Diffusion, tau: float) -> None:
        """One step, in place."""
        A, T, _ = diffusion
        summed = self.space.summed
        u -= tau * summed(A @ (u + (T - tau) / 2 * summed(A @ u)))

    def _react(self, u: np.ndarray, death_rate: Value, start: float, end: float) -> None:
        """Solves ∂t u = ρ u (1 − u) − a u in place."""
        growth = self._growth_rate * (end - start)
        loss = death_rate * (end - start) + self.model.drugs.exponent(start, end)
        net = growth - loss
        factor = np.exp(net) / (1 + growth * special.exprel(net) * u)
        np.copyto(factor, np.exp(-loss), where=u <= self._law.faintest)
        u *= factor

    def _level(self, u: np.ndarray) -> Level:
        space = self.space
        fields = space.new_level()
        fields.fill(0)
        fields[:, 0] = u
        level = self.model.detection_level
        volume = space.measure_above(u.reshape(-1, 1), level, space.cells_around(u > level))
        return Level(fields, self.scalars(space.dot(space.weights, u), volume))
