"""The nonlinear equations of one step, and their derivative.

With the lumped mass matrix M and the symbols of `Terms`, x̃ for the past and x* for the fields ahead:

    M (u − ũ)/h = −S_u μ + Q (σ − μ) − A u + f_u + G_uᵀ v
    M μ         = ε² S u + M (g′(u) + c (u − u*) − χ₀ n)
    M (n − ñ)/h = −S_n σ − Q (σ − μ) − C n + f_n + G_nᵀ v,      σ = w_n/δ − χ₀ u*

    ρ (v − ṽ)/h + ρ v*·∇v − η Δv + ν v + ∇p = −G_u μ − G_n σ,    ∇·v = 0

w_n is n, or ln n under the entropy. G_u = ⟨u* ∇φⱼ, wᵢ⟩ and G_n give both the force and the transport, so
the work of the one cancels that of the other.

The unknowns are one vector: (w_u, μ, w_n) node by node, then the flow.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from savfem.fem.flow import FlowSpace
from savfem.fem.terms import Terms, Values
from savfem.linalg.algebra import Form, Sum
from savfem.model.equations import Model
from savfem.model.potentials import Logarithmic
from savfem.schemes.splitting.variables import Fraction, Positive, Unbounded, Variable
from savfem.state import MU, SIGMA, N, U

NOISE = 16 * np.finfo(float).eps  # the relative round-off of a sum of terms
FLATTEST = 1e-13  # a smaller du/dw_u would change nothing but the range of the matrix's entries
TRUSTED = 0.5  # a change of w_u or w_n over which the exponential is nearly straight
EDGE = 0.02  # within this of 0 or 1, the logarithm outweighs the other terms in μ


@dataclass(frozen=True, eq=False)
class Problem:
    """What all the steps share. `splitting` is c."""

    model: Model
    terms: Terms
    splitting: float
    flow: FlowSpace | None
    pressure_gradient: sparse.csr_matrix | None

    @property
    def variables(self) -> tuple[Variable, Variable]:
        """Those of u and n."""
        is_bounded = isinstance(self.model.potential, Logarithmic)
        return (
            Fraction() if is_bounded else Unbounded(),
            Positive() if self.model.has_entropy else Unbounded(),
        )

    def parts(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the nodal unknowns (nodes, 3) and of the flow."""
        size = 3 * self.terms.space.size
        return x[:size].reshape(-1, 3), x[size:]


class Level(NamedTuple):
    fields: np.ndarray
    flow: np.ndarray


def _sizes(fields: np.ndarray) -> np.ndarray:
    return np.array([1 + np.abs(field).max() for field in fields.T])


class StepEquations:
    """`values` holds the coefficients, taken ahead."""

    def __init__(self, problem: Problem, h: float, values: Values, past: Level, ahead: Level) -> None:
        self.problem, self.model, self.space, self.h = problem, problem.model, problem.terms.space, h
        self.values, self.past, self.u_star, symbols = values, past, ahead.fields[:, U], values.symbols
        self.of_u, self.of_n = problem.variables
        pattern, diagonal = self.space.pattern, self.space.pattern.diagonal_slots
        self.S, self.S_u, self.S_n = (
            pattern.matrix(self._entries(form)) for form in (symbols.S, symbols.S_u, symbols.S_n)
        )
        self.M, self.Q, self.A, self.C = (
            self._entries(form, diagonal) for form in (symbols.M, symbols.Q, symbols.A, symbols.C)
        )
        self.f_u, self.f_n = self._vector(symbols.f_u), self._vector(symbols.f_n)
        self._past_sizes = _sizes(past.fields)
        self.held = values.held.nodes if values.held else np.arange(0)
        # What a rise of μ or σ at one node drives away from it.
        self._stiffness, self._drain_u, self._drain_n = (
            self.model.epsilon**2 * self.S.data[diagonal],
            h * (self.S_u.data[diagonal] + self.Q),
            h * (self.S_n.data[diagonal] + self.Q),
        )
        if (flow := problem.flow) and (fluid := self.model.fluid):
            self.G_u, self.G_n = (flow.gradient(ahead.fields[:, field]) for field in (U, N))
            self._carry_u, self._carry_n = self.G_u.T, self.G_n.T
            self.alpha = fluid.friction + fluid.density / h
            self.momentum = fluid.viscosity * flow.stiffness + self.alpha * flow.mass
            if fluid.density:
                self.momentum += fluid.density * flow.convection(ahead.flow)
            self.inertia = fluid.density / h * flow.times(flow.mass, past.flow)

    def fields(self, x: np.ndarray) -> np.ndarray:
        """(nodes, 4): u, μ, n and σ."""
        w_u, mu, w_n = self.problem.parts(x)[0].T
        sigma = w_n / self.model.delta - self.model.chemotaxis * self.u_star
        return np.column_stack([self.of_u.field(w_u), mu, self.of_n.field(w_n), sigma])

    def gains(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each node: the growth, and the sources of u and n."""
        u, mu, n, sigma = fields.T
        return self.Q * (sigma - mu), self.f_u - self.A * u, self.f_n - self.C * n

    def residual(self, x: np.ndarray) -> np.ndarray:
        """At held nodes, the nutrient's entry is the mass that holding them adds."""
        model, h, M, fields = self.model, self.h, self.M, self.fields(x)
        (u, mu, n, sigma), (u_past, _, n_past, _) = fields.T, self.past.fields.T
        (nodal, flow), (growth, source_u, source_n) = self.problem.parts(x), self.gains(fields)
        bulk = self._well(nodal[:, U], u) + self.problem.splitting * (u - self.u_star) - model.chemotaxis * n
        residual = np.zeros_like(x)
        of_nodes, of_flow = self.problem.parts(residual)
        of_nodes[:, U] = M * (u - u_past) - h * (-(self.S_u @ mu) + growth + source_u)
        of_nodes[:, MU] = M * mu - model.epsilon**2 * (self.S @ u) - M * bulk
        of_nodes[:, N] = M * (n - n_past) - h * (-(self.S_n @ sigma) - growth + source_n)
        if self.problem.flow:
            of_nodes += self.transport(flow)
            of_flow += self.stokes(flow, mu, sigma)
            of_flow[: len(self.inertia)] -= self.inertia
        return residual

    def transport(self, flow: np.ndarray) -> np.ndarray:
        """(nodes, 3): the flow's part of the residual at the nodes."""
        v = flow[: len(self.inertia)]
        return -self.h * np.column_stack([self._carry_u @ v, np.zeros(self.space.size), self._carry_n @ v])

    def stokes(self, flow: np.ndarray, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The linear part of the flow's residual."""
        space, G = self.problem.flow, self.problem.pressure_gradient
        assert space is not None and G is not None
        v, p = np.split(flow, [space.velocities])
        return np.append(space.times(self.momentum, flow) + G @ p + self.G_u @ mu + self.G_n @ sigma, G.T @ v)

    def jacobian(self, x: np.ndarray) -> sparse.bsr_matrix:
        """The derivative of the nodes' residuals by u, μ and w_n.

        By u and not by w_u, because multigrid needs unknowns whose errors are smooth.
        """
        model, h, M, Q, pattern = self.model, self.h, self.M, self.Q, self.space.pattern
        w_u, _, w_n = self.problem.parts(x)[0].T
        dn, d_sigma, zero = self.of_n.slope(w_n), 1 / model.delta, np.zeros_like(M)
        blocks = np.zeros((pattern.entries, 3, 3))
        blocks[pattern.diagonal_slots] = np.array(
            [
                [M + h * self.A, h * Q, -h * Q * d_sigma],
                [-M * (self._curvature(w_u) + self.problem.splitting), M, model.chemotaxis * M * dn],
                [zero, -h * Q, (M + h * self.C) * dn + h * Q * d_sigma],
            ]
        ).transpose(2, 0, 1)
        blocks[:, U, MU] += h * self.S_u.data
        blocks[:, MU, U] -= model.epsilon**2 * self.S.data
        blocks[:, N, N] += h * self.S_n.data * d_sigma
        if len(self.held):
            own = pattern.diagonal_slots[self.held]
            pivots = blocks[own, N, N]
            blocks[np.isin(pattern.rows(), self.held), N, :] = 0
            blocks[np.isin(pattern.columns, self.held), :, N] = 0
            blocks[own, N, N] = pivots
        return sparse.bsr_matrix((blocks, *pattern.structure), shape=(3 * pattern.size,) * 2)

    def with_flow(self, jacobian: sparse.bsr_matrix) -> sparse.csr_matrix:
        """The whole derivative as one matrix, with the pressure pinned at a node of each piece."""
        space, G = self.problem.flow, self.problem.pressure_gradient
        assert space is not None and G is not None
        u, mu, n = (sparse.kron(sparse.identity(self.space.size), row, "csr") for row in np.eye(3))
        is_free = sparse.diags(np.isin(np.arange(self.space.size), self.held, invert=True).astype(float))
        transport = -self.h * (self.G_u @ u + self.G_n @ is_free @ n).T
        force = self.G_u @ mu + self.G_n @ is_free @ n / self.model.delta
        momentum, pins = sparse.block_diag([self.momentum] * space.dimension), np.zeros(self.space.size)
        pins[self.space.piece_bounds[:-1]] = -1
        blocks = [[jacobian, transport, None], [force, momentum, G], [None, G.T, sparse.diags(pins)]]
        return sparse.bmat(blocks, format="csr")

    def corrected(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """x after a change in the Jacobian's unknowns."""
        self.problem.parts(change)[0][:, U] /= self._du(self.problem.parts(x)[0][:, U])
        return self.moved(x, change)

    def extrapolated(self, x: np.ndarray, trend: np.ndarray) -> np.ndarray:
        """x + trend, exactly where the trend is small. A large one is taken with the care of `moved`."""
        small = np.clip(trend, -TRUSTED, TRUSTED)
        return self.moved(x + small, trend - small)

    def moved(self, x: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """x + dx to first order, with n at its level where it is held."""
        moved = x + dx
        old, change, new = (self.problem.parts(vector)[0] for vector in (x, dx, moved))
        new[:, U] = self.of_u.moved(old[:, U], change[:, U], EDGE)
        # Below this n, its flux outweighs its mass.
        scale = np.clip(self._drain_n / (self.model.delta * self.M), 1e-12, self.past.fields[:, N].max())
        new[:, N] = self.of_n.moved(old[:, N], change[:, N], scale)
        if self.values.held:
            new[self.held, N] = self.of_n.of(self.values.held.values)
        return moved

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """Those of u, μ, n and σ. An iterate that has run away must not loosen the tolerance."""
        return np.minimum(_sizes(self.fields(x)), 100 * self._past_sizes)

    def allowed(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """(nodes, 3): the residuals that are within the tolerance, or are round-off."""
        u, mu, n, sigma = self.sizes(x)
        drains = self._drain_u * (mu + sigma), self._stiffness * u, self._drain_n * (mu + sigma)
        terms = np.column_stack(drains) + self.h * np.column_stack([self.A * u, 0 * self.M, self.C * n])
        return (tolerance + 10 * NOISE) * np.outer(self.M, [u, mu, n]) + NOISE * terms

    def dissipation(self, fields: np.ndarray, flow: np.ndarray) -> float:
        mu, sigma = fields[:, MU], fields[:, SIGMA]
        total = (mu * (self.S_u @ mu) + sigma * (self.S_n @ sigma) + self.Q * (sigma - mu) ** 2).sum()
        if (space := self.problem.flow) and (fluid := self.model.fluid):
            total += fluid.viscosity * space.square(space.stiffness, flow)
            total += fluid.friction * space.square(space.mass, flow)
        return max(float(total), 0.0)

    def _well(self, w_u: np.ndarray, u: np.ndarray) -> np.ndarray:
        """g′(u)."""
        g = self.model.potential
        return g.temperature * w_u + g.mixing(u) if isinstance(g, Logarithmic) else g.derivative(u)

    def _curvature(self, w_u: np.ndarray) -> np.ndarray:
        """g″(u)."""
        g = self.model.potential
        if isinstance(g, Logarithmic):
            return g.temperature / self._du(w_u) + g.quadratic - 2 * g.kappa
        return g.second_derivative(w_u)  # type: ignore[attr-defined]

    def _du(self, w_u: np.ndarray) -> np.ndarray:
        return np.maximum(self.of_u.slope(w_u), FLATTEST)

    def _entries(self, form: Form, slots: np.ndarray | slice = slice(None)) -> np.ndarray:
        terms = (factor * self.values.matrices[name].values[slots] for factor, name in form.parts)
        return sum(terms, np.zeros(self.space.pattern.entries)[slots])

    def _vector(self, loads: Sum) -> np.ndarray:
        terms = (term.factor * self.values.loads[term.form].vector for term in loads.terms)
        return sum(terms, np.zeros(self.space.size))
