"""The flow's part of a step of Newton's method. With x̃ for the past and x* for the values ahead:

    ρ (v − ṽ)/h + ρ v*·∇v − η Δv + ν v + ∇p = −Σ G_x y,    ∇·v = 0,

and each carried field x gains G_xᵀ v. Here y is its chemical potential, and G_x = ⟨x* ∇φⱼ, wᵢ⟩ gives both the
force and the transport, so the work of the one cancels that of the other.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from savfem.fem.flow import FlowSpace
from savfem.fem.space import Space
from savfem.linalg.block_multigrid import transfers_on
from savfem.linalg.stokes import StokesInverse
from savfem.lru import LruCache
from savfem.modelling.model import Flow

# By dimension, the most nodes at which factors of the flow's matrix, which serve many steps, are worth it.
FLOW_FACTORS = {2: 100_000, 3: 3_000}


class Fluid:
    """What all the steps on one space share."""

    def __init__(self, space: Space, flow: Flow) -> None:
        self.space = space.kept(FlowSpace)
        self.flow = flow
        self._inverses = LruCache[StokesInverse](2)

    def inverse(self, alpha: float) -> StokesInverse:
        """Roughly that of the flow's matrix, with the friction α."""

        def build() -> StokesInverse:
            nodal = self.space.space
            is_exact = nodal.size <= FLOW_FACTORS[self.space.dimension]
            transfers = () if is_exact else nodal.kept(transfers_on)
            return StokesInverse(self.space, self.flow.viscosity, alpha, transfers)

        return self._inverses.get(alpha, build)

    def kinetic_energy(self, flow: np.ndarray) -> float:
        return self.flow.density / 2 * self.space.square(self.space.mass, flow)

    def dissipation(self, flow: np.ndarray) -> float:
        viscous = self.flow.viscosity * self.space.square(self.space.stiffness, flow)
        return viscous + self.flow.friction * self.space.square(self.space.mass, flow)


class FluidStep:
    """The flow's equations in one step. `past` and `ahead` are flows, and `fields` the fields ahead."""

    def __init__(
        self, fluid: Fluid, h: float, unknowns: int, past: np.ndarray, ahead: np.ndarray, fields: np.ndarray
    ) -> None:
        space = fluid.space
        flow = fluid.flow
        self.fluid = fluid
        self.space = space
        self.h = h
        self.shape = space.space.size, unknowns
        self.columns = [field.column for field, _ in flow.carried]
        self.gradients = [space.gradient(fields[:, column]) for column in self.columns]
        self._transposes = [gradient.T for gradient in self.gradients]
        self.alpha = flow.friction + flow.density / h
        self.momentum = flow.viscosity * space.stiffness + self.alpha * space.mass
        if flow.density:
            self.momentum += flow.density * space.convection(ahead)
        self._inertia = self._padded(flow.density / h * space.times(space.mass, past))

    def transport(self, flow: np.ndarray) -> np.ndarray:
        """(nodes, unknowns): the flow's part of the residual at the nodes."""
        residual = np.zeros(self.shape)
        for column, transpose in zip(self.columns, self._transposes, strict=True):
            residual[:, column] = -self.h * (transpose @ flow[: self.space.velocities])
        return residual

    def force(self, potentials: Sequence[np.ndarray]) -> np.ndarray:
        """Σ G_x y, as a flow."""
        forces = [G @ y for G, y in zip(self.gradients, potentials, strict=True)]
        return self._padded(sum(forces[1:], forces[0]))

    def stokes(self, flow: np.ndarray) -> np.ndarray:
        """The terms in v and p."""
        G = self.space.pressure_gradient
        v, p = np.split(flow, [self.space.velocities])
        return np.append(self.space.times(self.momentum, flow) + G @ p, G.T @ v)

    def residual(self, flow: np.ndarray, potentials: Sequence[np.ndarray]) -> np.ndarray:
        return self.stokes(flow) + self.force(potentials) - self._inertia

    def scale(self, allowed: float, noise: float) -> np.ndarray:
        """Factors under which a residual has the norm 1 if it is as bad as an error `allowed` in a potential.

        The measure is the root of the energy that an error in the flow would dissipate in this step. `noise`
        is the round-off in the force.
        """
        diagonal = self.fluid.inverse(self.alpha).diagonal
        of_noise = 10 * noise * math.sqrt(self.h / self.fluid.flow.viscosity)
        return np.sqrt(self.h / (self.space.space.measure * diagonal)) / (allowed + of_noise)

    def _padded(self, of_velocities: np.ndarray) -> np.ndarray:
        return np.append(of_velocities, np.zeros(self.shape[0]))


class FluidBorder:
    """See `Border`. `slopes` holds each potential's (nodes, unknowns) derivatives by the nodes' unknowns."""

    def __init__(self, step: FluidStep, slopes: Sequence[np.ndarray], right_side: np.ndarray) -> None:
        self._step = step
        self._slopes = slopes
        self.right_side = right_side
        self.times_b = step.transport
        self.times_d = step.stokes

    def times_c(self, x: np.ndarray) -> np.ndarray:
        return self._step.force([np.einsum("nk,nk->n", slopes, x) for slopes in self._slopes])

    def precondition(self, b: np.ndarray) -> np.ndarray:
        return self._step.fluid.inverse(self._step.alpha)(b)

    def matrices(self) -> tuple[sparse.spmatrix, sparse.spmatrix, sparse.spmatrix]:
        """The pressure is pinned at a node of each piece."""
        step = self._step
        space = self._step.space
        nodes, unknowns = step.shape
        identity = sparse.identity(nodes)
        units = np.eye(unknowns)
        spread = sparse.kron(identity, np.ones(unknowns), "csr")
        transport = force = sparse.csr_matrix((space.velocities, nodes * unknowns))
        for column, G, slopes in zip(step.columns, step.gradients, self._slopes, strict=True):
            transport = transport - step.h * G @ sparse.kron(identity, units[column], "csr")
            force = force + G @ spread @ sparse.diags(slopes.ravel())
        of_pressure = sparse.csr_matrix((nodes, nodes * unknowns))
        pins = np.zeros(nodes)
        pins[space.space.piece_bounds[:-1]] = -1
        momentum = sparse.block_diag([step.momentum] * space.dimension)
        G = space.pressure_gradient
        stokes = sparse.bmat([[momentum, G], [G.T, sparse.diags(pins)]])
        return sparse.vstack([transport, of_pressure]).T, sparse.vstack([force, of_pressure]), stokes
