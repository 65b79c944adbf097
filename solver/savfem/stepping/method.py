"""What every way of solving a step shares. `linear`, `sav` and `newton` are those ways."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from savfem.errors import StepError
from savfem.fem.forms import Density, Forms
from savfem.fem.space import COLUMNS, Space
from savfem.linalg.algebra import MASS, NEW, Equations, Sum
from savfem.linalg.system import Guess, LinearSolver, Load, System, evaluate
from savfem.modelling.expressions import Moment, Value
from savfem.modelling.model import Model
from savfem.modelling.statement import PAST, Discrete, Statement
from savfem.projections.transfer import transfer
from savfem.state import State, Unknowns
from savfem.stepping.assembler import Assembler, Values


class Step(NamedTuple):
    """One step of size τ from `state`, by the two-step backward differentiation formula (BDF2).

    With ω = τ/τ_old, and d for the change over a step,

        ∂t x ≈ (x − x̃)/h,    x̃ = x_old + ω²/(1 + 2ω) dx_old,    h = τ (1 + ω)/(1 + 2ω),

    and the explicit terms are taken at x* = x_old + ω dx_old. At ω = 0 this is a backward Euler step.
    """

    state: State
    tau: float
    omega: float
    smooth_steps: int  # how many of the steps before lead smoothly into this one
    past: np.ndarray  # x̃
    values: Values  # at x*

    def past_of(self, name: str) -> float:
        """x̃ for one of the state's diagnostics."""
        now = self.state.diagnostics.get(name, 0.0)
        if not self.omega:
            return now
        return now + past_share(self.omega) * (now - self.state.carried.get(f"{name}_old", now))


def past_share(omega: float) -> float:
    """The share of the last change that goes into x̃."""
    return omega**2 / (1 + 2 * omega)


def effective_size(tau: float, omega: float) -> float:
    """h."""
    return tau * (1 + omega) / (1 + 2 * omega)


class Level(NamedTuple):
    """What a step finds. The parts are those of a `State`."""

    fields: np.ndarray
    diagnostics: dict[str, float]
    is_closed: bool = False
    iterations: int = 0
    method: int = 0
    carried: Mapping[str, float] = {}
    unknowns: tuple[Unknowns, ...] = ()  # the latest, if the method has any
    point_arrays: Mapping[str, np.ndarray] = {}


class BaseMethod(ABC):
    """Takes the steps of one model on one space."""

    def __init__(self, space: Space, model: Model) -> None:
        self.space = model.space = space
        self.model = model

    @abstractmethod
    def start(self, initial: Mapping[str, np.ndarray], time: float = 0.0) -> Level:
        """From the nodal values of the evolving fields, by name."""

    def warn_of_settings(self) -> None:
        """Called once for a run."""
        return

    def stable_step(self, state: State) -> float:
        """An estimate of the largest step that makes no ripples, or ∞."""
        return math.inf

    def doubt_about(self, state: State) -> str | None:
        """A warning about this state. A run gives only the first."""
        return None

    def moved(self, state: State) -> State:
        """A state of another mesh of the forest, on this one. The conserved fields keep their integrals."""
        conserved = [field.column for field in self.model.fields if field.conserved]
        return state.but(space=self.space, levels=transfer(state.space, self.space, state.levels, conserved))

    def moment(self, time: float) -> Moment:
        """For coefficients that need no fields, in a step from that time."""
        no_fields = np.empty((0, COLUMNS))
        return Moment(time, time, no_fields, no_fields, self.space.cells)

    def cavity(self, time: float) -> np.ndarray | None:
        """(nodes,): where tissue has been cut out, for a step from that time."""
        return self.model.cavity(self.moment(time))


class Method(BaseMethod):
    """Solves the model's equations in implicit steps. `highest_order` is 1 for Euler's formula, or 2.

    `f` is the part of the model's potential that is assembled at known fields.
    """

    # The steps that start BDF2 are of first order, and may be taken in parts.
    starting_parts: ClassVar[int] = 1

    def __init__(
        self, forms: Forms, model: Model, solver: LinearSolver, highest_order: int, f: Density | None = None
    ) -> None:
        super().__init__(forms.space, model)
        self.solver = solver
        self.highest_order = highest_order
        self.statement = Statement(model)
        self.assembler = Assembler(forms, model, self.statement, f)

    @abstractmethod
    def solve(self, step: Step) -> Level:
        """Raises StepError if there is no solution, or NotConverged if a shorter step may find one."""

    @abstractmethod
    def first_level(self, fields: np.ndarray, values: Values) -> Level:
        """From the evolving fields at time 0. The others are filled in."""

    def doubt_about(self, state: State) -> str | None:
        return self.model.doubt_about(state.diagnostics)

    def keep_inside(self, ahead: np.ndarray, old: np.ndarray) -> None:
        """Bring extrapolated fields back within any bounds, in place."""
        return

    def treated(self, state: State, survival: Value) -> State:
        """With that share of the living tumour left in every level, and none in a cavity: see `therapy`."""
        levels = tuple(level.copy() for level in state.levels)
        cavity = self.cavity(state.time)
        for level in levels:
            self.model.kill(level, survival)
            if cavity is not None:
                self.model.excise(level, cavity)
        diagnostics = dict(state.diagnostics)
        diagnostics.pop("modified_energy", None)  # no energy law leads on from here
        carried = dict(state.carried)
        if "mass_gained" in diagnostics:
            pairs = zip(levels[:2], state.levels, strict=False)
            gains = [self._conserved_mass(after - before) for after, before in pairs]
            diagnostics["mass_gained"] += gains[0]
            carried["mass_gained_old"] = carried.get("mass_gained_old", 0.0) + gains[-1]
        return state.but(levels=levels, diagnostics=diagnostics, carried=carried)

    def start(self, initial: Mapping[str, np.ndarray], time: float = 0.0) -> Level:
        fields = np.zeros((self.space.size, COLUMNS))
        for field in self.model.evolving():
            fields[:, field.column] = initial[field.name]
        if (cavity := self.cavity(math.nextafter(time, -math.inf))) is not None:
            self.model.excise(fields, cavity)
        values = self.values_at(time, fields)
        if dirichlet := values.dirichlet:
            fields = fields.copy()  # the assembler knows arrays by their identity
            fields[dirichlet.nodes, dirichlet.field] = dirichlet.values
            values = self.values_at(time, fields)
        level = self.first_level(fields, values)
        require_finite(level.diagnostics)
        return level

    def values_at(self, time: float, fields: np.ndarray) -> Values:
        return self.assembler.at(Moment(time, time, fields, fields, self.space.cells))

    def solve_constraints(
        self,
        discrete: Discrete,
        values: Values,
        levels: Mapping[Hashable, np.ndarray],
        loads: Mapping[Hashable, Load],
    ) -> None:
        """Fill in the fields without a time derivative in `levels[NEW]`, from the equations for h = 0."""
        fields = levels[NEW]
        constraints = self.statement.constraints
        known = self.space.size, values.matrices, {**levels, PAST: fields}, loads
        if all(self._is_explicit(discrete.rows[column], column) for column in constraints):
            for column in constraints:
                row = discrete.rows[column]
                own = sum(term.factor for term in row.terms if (term.level, term.field) == (NEW, column))
                load = -evaluate(row, *known) / own  # its own column is still 0
                if not math.isfinite(self.space.dot(load, load)):
                    raise beyond_precision()
                fields[:, column] = self.solve_mass(load)
        else:
            equations = Equations(*discrete.rows, constraints=constraints)
            system = System(equations, *known[1:], values.dirichlet)
            solution = self.solver.solve(system, Guess(np.ones(1), (fields,)))
            fields[:, constraints] = solution.fields[:, constraints]
        for column, definition in discrete.definitions.items():
            fields[:, column] = evaluate(definition, *known)

    def is_closed(self, discrete: Discrete, values: Values) -> bool:
        """Whether nothing enters or leaves in a step with these equations."""
        return bool(self.statement.conserved) and not (discrete.sources.terms or values.dirichlet)

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return self.solver.solve_mass(load)

    def _conserved_mass(self, fields: np.ndarray) -> float:
        return self.space.dot(self.space.weights, fields[:, self.statement.conserved].sum(axis=1))

    def _is_explicit(self, row: Sum, column: int) -> bool:
        """Whether its only unknown is its own field, under M."""
        unknown = [
            term for term in row.terms if term.level == NEW and term.field in self.statement.constraints
        ]
        return all((term.form, term.field) == (MASS, column) for term in unknown)


def energy_rise(before: State, after: Level) -> float:
    """How much Ẽ rose in a step in which it must fall, relative to its parts; else 0."""
    old = before.diagnostics
    new = after.diagnostics
    if not (after.is_closed and "modified_energy" in old):
        return 0.0
    size = abs(old["modified_energy"]) + old["r"] * old["r"]
    return (new["modified_energy"] - old["modified_energy"]) / size if size else 0.0


def require_finite(diagnostics: Mapping[str, float]) -> None:
    if not math.isfinite(sum(diagnostics.values())):
        raise beyond_precision()


def beyond_precision() -> StepError:
    return StepError(
        "The numbers have outgrown double precision. Check the size of the initial data and the parameters, "
        "or lower time_step."
    )
