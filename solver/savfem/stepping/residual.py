"""The nonlinear equations of one step, and their derivative, from a model's statement.

The unknowns are one vector: the variable w of each field (see `bounds`) node by node, and then any flow.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from savfem.fem.pattern import Matrix
from savfem.fem.space import COLUMNS, Space
from savfem.linalg.algebra import MASS, NEW, Equations, Sum, Term, load
from savfem.linalg.system import Goal, Load, System, evaluate
from savfem.modelling.potentials import Logarithmic, Quartic
from savfem.modelling.statement import AHEAD, PAST, Discrete
from savfem.modelling.terms import LOGARITHM, WELL
from savfem.stepping.assembler import Values
from savfem.stepping.bounds import Variable
from savfem.stepping.fluid import FluidBorder, FluidStep

NOISE = 16 * np.finfo(float).eps  # the relative round-off of a sum of terms
TRUSTED = 0.5  # a change of w over which the exponential is nearly straight
UNKNOWN_LEVELS = NEW, LOGARITHM, WELL

Levels = dict[Hashable, np.ndarray]


class Variables(NamedTuple):
    """How the levels that hold unknowns follow from w. `potential` is the model's g, if it has one."""

    of_fields: Sequence[Variable]
    potential: Logarithmic | Quartic | None

    def of(self, fields: np.ndarray) -> np.ndarray:
        """(nodes, unknowns): w."""
        return np.column_stack([variable.of(fields[:, k]) for k, variable in enumerate(self.of_fields)])

    def levels(self, w: np.ndarray) -> Levels:
        """The fields, w itself and g′(u). The columns of the defined fields are left at 0."""
        fields = np.zeros((len(w), COLUMNS))
        for k, variable in enumerate(self.of_fields):
            fields[:, k] = variable.field(w[:, k])
        levels: Levels = {NEW: fields, LOGARITHM: w}
        g = self.potential
        u = fields[:, :1]
        if isinstance(g, Logarithmic):  # from w, which knows how near to a bound u is
            levels[WELL] = g.temperature * w[:, :1] + g.mixing(u)
        elif g:
            levels[WELL] = g.derivative(u)
        return levels

    def slopes(self, w: np.ndarray) -> dict[tuple[Hashable, int], np.ndarray | float]:
        """The derivative of each level's fields by the unknowns of the linear solve."""
        slopes: dict[tuple[Hashable, int], np.ndarray | float] = {}
        for k, variable in enumerate(self.of_fields):
            slopes[NEW, k], slopes[LOGARITHM, k] = variable.derivatives(w[:, k])
        g = self.potential
        if isinstance(g, Logarithmic):
            slopes[WELL, 0] = g.temperature * slopes[LOGARITHM, 0] + g.quadratic - 2 * g.kappa
        elif g:
            slopes[WELL, 0] = g.second_derivative(self.of_fields[0].field(w[:, 0])) * slopes[NEW, 0]
        return slopes


class Iterate(NamedTuple):
    """The unknowns, and what follows from them."""

    x: np.ndarray
    levels: Levels
    shares: np.ndarray  # (nodes, unknowns): this rank's shares of the residual at the nodes
    of_flow: np.ndarray  # the flow's residual


class StepEquations:
    """`old` holds the unknowns of the step before, and `potentials` are those that drive any flow."""

    def __init__(
        self,
        space: Space,
        variables: Variables,
        discrete: Discrete,
        values: Values,
        past: np.ndarray,
        old: np.ndarray,
        fluid: FluidStep | None = None,
        potentials: Sequence[Sum] = (),
    ) -> None:
        self.space = space
        self.variables = variables
        self.discrete = discrete
        self.values = values
        self.past = past
        self.fluid = fluid
        self._potentials = potentials
        self.shape = space.size, len(discrete.rows)
        self.mass = space.summed(values.matrices[MASS].diagonal)
        # For each equation, what a rise of each level's field at one node changes in its residual there.
        self._drains = [self._drains_in(row) for row in discrete.rows]
        self._old_sizes = self._measured(self.levels(old))

    def parts(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the nodal unknowns (nodes, unknowns) and of the flow."""
        size = self.shape[0] * self.shape[1]
        return x[:size].reshape(self.shape), x[size:]

    def levels(self, x: np.ndarray) -> Levels:
        return self.variables.levels(self.parts(x)[0]) | {PAST: self.past, AHEAD: self.values.moment.ahead}

    def evaluate(self, terms: Sum, levels: Levels) -> np.ndarray:
        return evaluate(terms, self.space.size, self.values.matrices, levels, self.values.loads)

    def at(self, x: np.ndarray) -> Iterate:
        """At Dirichlet nodes, the residual is the mass that fixing them adds."""
        levels = self.levels(x)
        flow = self.parts(x)[1]
        shares = np.column_stack([self.evaluate(row, levels) for row in self.discrete.rows])
        if not self.fluid:
            return Iterate(x, levels, shares, flow)
        potentials = [self.evaluate(potential, levels) for potential in self._potentials]
        return Iterate(x, levels, shares + self.fluid.transport(flow), self.fluid.residual(flow, potentials))

    def residual(self, iterate: Iterate) -> np.ndarray:
        """As one vector, summed over the ranks, and 0 at Dirichlet nodes."""
        nodal = np.array(self.space.summed(iterate.shares))
        if dirichlet := self.values.dirichlet:
            nodal[dirichlet.nodes, dirichlet.field] = 0
        return np.append(nodal, iterate.of_flow)

    def linearised(self, iterate: Iterate, goal: Goal) -> System:
        """The system for Newton's correction."""
        slopes = self.variables.slopes(self.parts(iterate.x)[0])
        matrices = dict(self.values.matrices)
        rows = []
        loads = dict[Hashable, Load]()
        for k, row in enumerate(self.discrete.rows):
            terms = [
                self._derivative(term, slopes, matrices) for term in row.terms if term.level in UNKNOWN_LEVELS
            ]
            rows.append(Sum(tuple(terms)) + load(("residual", k)))
            loads["residual", k] = Load(iterate.shares[:, k])
        dirichlet = self.values.dirichlet
        if dirichlet:
            dirichlet = dirichlet._replace(values=np.zeros(len(dirichlet.nodes)))
        border = None
        if self.fluid:
            of_potentials = [self._nodal_derivative(potential, slopes) for potential in self._potentials]
            border = FluidBorder(self.fluid, of_potentials, -iterate.of_flow)
        return System(Equations(*rows), matrices, {}, loads, dirichlet, border=border, goal=goal)

    def corrected(self, x: np.ndarray, of_nodes: np.ndarray, of_flow: np.ndarray) -> np.ndarray:
        """x after a change in the unknowns of the linear solve."""
        w = self.parts(x)[0]
        changes = [
            of_nodes[:, k] * variable.derivatives(w[:, k])[1]
            for k, variable in enumerate(self.variables.of_fields)
        ]
        return self.moved(x, np.append(np.column_stack(changes), of_flow))

    def extrapolated(self, x: np.ndarray, trend: np.ndarray) -> np.ndarray:
        """x + trend, exactly where the trend is small. A large one is taken with the care of `moved`."""
        small = np.clip(trend, -TRUSTED, TRUSTED)
        return self.moved(x + small, trend - small)

    def moved(self, x: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """x + dx to first order, with the Dirichlet values."""
        moved = x + dx
        old, change, new = (self.parts(vector)[0] for vector in (x, dx, moved))
        for k, variable in enumerate(self.variables.of_fields):
            # Below this value, the field's flux outweighs its mass.
            scale = self._drains[k].get((LOGARITHM, k), 0.0) / self.mass
            highest = self._old_sizes[NEW, k] - 1
            new[:, k] = variable.moved(old[:, k], change[:, k], np.clip(scale, 1e-12, max(highest, 1e-12)))
        if dirichlet := self.values.dirichlet:
            new[dirichlet.nodes, dirichlet.field] = self.variables.of_fields[dirichlet.field].of(
                dirichlet.values
            )
        return moved

    def allowed(self, levels: Levels, tolerance: float) -> np.ndarray:
        """(nodes, unknowns): the residuals that are within the tolerance, or are round-off."""
        return self._allowed(self._sizes(levels), tolerance)

    def scale(self, levels: Levels, tolerance: float) -> np.ndarray:
        """The factors that give residuals at the tolerance a norm of 1."""
        sizes = self._sizes(levels)
        of_nodes = np.sqrt(self.mass / self.space.measure)[:, None] / self._allowed(sizes, tolerance)
        if not self.fluid:
            return of_nodes.ravel()
        potentials = [
            sum(abs(term.factor) * sizes.get((term.level, term.field), 0.0) for term in potential.terms)
            for potential in self._potentials
        ]
        forces = [sizes[NEW, k] * size for k, size in zip(self.fluid.columns, potentials, strict=True)]
        return np.append(of_nodes, self.fluid.scale(tolerance * potentials[0], NOISE * sum(forces)))

    def _allowed(self, sizes: Mapping[tuple[Hashable, int], float], tolerance: float) -> np.ndarray:
        allowed = np.empty(self.shape)
        for k, drains in enumerate(self._drains):
            noise = NOISE * sum(drain * sizes[name] for name, drain in drains.items())
            allowed[:, k] = (tolerance + 10 * NOISE) * sizes[NEW, k] * self.mass + noise
        return allowed

    def _sizes(self, levels: Levels) -> dict[tuple[Hashable, int], float]:
        """An iterate that has run away must not loosen the tolerance."""
        return {name: min(size, 100 * self._old_sizes[name]) for name, size in self._measured(levels).items()}

    def _measured(self, levels: Levels) -> dict[tuple[Hashable, int], float]:
        names = list(dict.fromkeys(name for drains in self._drains for name in drains))
        largest = [np.abs(levels[level][:, k]).max(initial=0) for level, k in names]
        return dict(zip(names, (1 + self.space.ranks.max(np.array(largest))).tolist(), strict=True))

    def _drains_in(self, row: Sum) -> dict[tuple[Hashable, int], np.ndarray]:
        shares: dict[tuple[Hashable, int], np.ndarray] = {}
        for factor, form, level, k in row.terms:
            if level in UNKNOWN_LEVELS:
                shares[level, k] = (
                    shares.get((level, k), 0.0) + abs(factor) * self.values.matrices[form].diagonal
                )
        return {name: self.space.summed(share) for name, share in shares.items()}

    def _derivative(self, term: Term, slopes: Mapping, matrices: dict[Hashable, Matrix]) -> Term:
        """Any new matrix that it needs is added to `matrices`."""
        slope = slopes[term.level, term.field]
        if not isinstance(slope, np.ndarray):
            return Term(term.factor * slope, term.form, NEW, term.field)
        name = term[1:]
        if name not in matrices:
            matrices[name] = matrices[term.form].times_diagonal(slope)
        return Term(term.factor, name, NEW, term.field)

    def _nodal_derivative(self, terms: Sum, slopes: Mapping) -> np.ndarray:
        derivative = np.zeros(self.shape)
        for factor, _, level, k in terms.terms:
            if level in UNKNOWN_LEVELS:
                derivative[:, k] += factor * slopes[level, k]
        return derivative
