"""What a model declares. The solver knows nothing else of it."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from savfem.linalg.algebra import Form, Sum
from savfem.modelling.expressions import Coefficient, Expression, Moment, Value, as_coefficient
from savfem.modelling.parameters import TREATMENT, Parameter, coefficient, number, schedule
from savfem.modelling.potentials import Function, Potential
from savfem.modelling.terms import Field
from savfem.modelling.therapy import Drugs, Radiotherapy
from savfem.modelling.treatment import Treatment

if TYPE_CHECKING:  # a panel lists the models, and must not wait for the solver
    from savfem.fem.space import Space

Rows = Sequence[Sequence[Any]]
MOST_FIELDS = 4  # a node's fields fill one vector register


class Feature(NamedTuple):
    """Something that the user has turned on, in the words of an error message."""

    name: str
    remedy: str  # how to do without it


class Conflict(NamedTuple):
    """`feature` cannot be combined with `other` or, if that `is_lacking`, be had without it."""

    feature: Feature
    other: Feature
    reason: str
    is_lacking: bool = False


class PhaseField(NamedTuple):
    """The first field u has the energy ∫ ε²/2 |∇u|² + g(u), and flows down its gradient."""

    potential: Potential  # g
    mobility: Coefficient
    exchange: Coefficient | Function = 0.0  # the weight of Q: P(u) itself, or p in P = p max(u, 0)
    coupling: float = 0.0  # the most by which the other fields lower g″, once they are at rest


class Bound(NamedTuple):
    """A field stays above 0, and below `upper`, which is 1 or ∞."""

    field: Field
    upper: float
    feature: Feature

    def __str__(self) -> str:
        return f"{self.field.name} > 0" if self.upper == math.inf else f"0 < {self.field.name} < 1"


class Flow(NamedTuple):
    """ρ (∂t v + v·∇v) − ∇·(2η Dv) + ν v + ∇p = −Σ x ∇y and ∇·v = 0, with v = 0 on the boundary.

    `carried` lists each field x that the flow takes along, with its chemical potential y.
    """

    viscosity: float  # η
    friction: float  # ν
    density: float  # ρ
    carried: Sequence[tuple[Field, Field]]
    feature: Feature


class Region(NamedTuple):
    """Where `nodes` is not 0, a field has these `values` in place of its equation: a Dirichlet condition."""

    field: Field
    nodes: Coefficient
    values: Coefficient
    setting: str  # the name of those values, for messages


class Logistic(NamedTuple):
    """The model is ∂t u = ∇·(D ∇u) + ρ u (1 − u) − a u, but u grows only where it is above `faintest`."""

    diffusivity: Coefficient  # D
    growth_rate: Coefficient  # ρ
    faintest: float


class SharpLimit(NamedTuple):
    """With a thin edge the tumour is full, and is living or dead. See `stepping.sharp`."""

    living: Field
    nutrient: Field
    growth_rate: Coefficient
    necrosis_rate: Coefficient
    responses: Callable[[np.ndarray], tuple[Value, Value]]  # from the nutrient, the shares of those two rates
    clearance: Coefficient
    nutrient_depth: float | None
    arrest_level: float


class Integrals(Protocol):
    """Those of one time level, over the whole mesh."""

    potential_energy: float  # ∫ g(u), with a `PhaseField`

    def of(self, field: Field) -> float:
        """∫ field."""

    def inner(self, form: Form, a: Field, b: Field) -> float:
        """aᵀ form b, for a form that the equations have."""

    def of_function(self, function: Function, field: Field) -> float:
        """∫ function(field), from its values at the nodes."""

    def values(self, field: Field) -> np.ndarray:
        """At the nodes."""

    def measure_where(self, values: np.ndarray) -> float:
        """That of the set in which these nodal values are positive, in the user's units."""


class Survey(Protocol):
    """What is known of a run before it has a model."""

    longest_side: float  # of the mesh
    dimension: int  # of its cells

    def tumour_radius(self) -> float | None:
        """That of a ball as large as the initial tumour. None if that has no edge."""

    def typical(self, name: str) -> float:
        """The mean of that coefficient over the mesh, at the start."""


class Model(ABC):
    """Fields, parameters and equations. See "Adding a model" in the manual.

    A subclass lists its fields and parameters as class attributes. The first field is the tumour fraction.
    In an instance, each parameter's attribute holds its value on one mesh. Until it is sampled on a mesh,
    a coefficient may still be the text of a formula.
    """

    name: ClassVar[str]  # the value of the setting `model`
    is_dimensionless: ClassVar[bool] = False  # if so, `length_scale` is chosen to suit the tumour
    usual_end_time: ClassVar[float] = 0.2
    # By dimension, how much looser the mesh's tolerance may be, unless an accuracy is given.
    mesh_slack: ClassVar[Mapping[int, float]] = {}
    usual_step: ClassVar[float] = 5e-4  # if steps are fixed and none is given, and the first adaptive one
    detection_level: float = 0.5  # the tumour's volume is that of the set where its fraction is higher
    fields: ClassVar[tuple[Field, ...]]
    parameters: ClassVar[dict[str, Parameter]]
    space: "Space"  # once it is solved on one, for coefficients that depend on the tumour as a whole

    # fmt: off
    death: Coefficient = coefficient(
        0.0, "The rate at which tumour dies: a number, or a formula such as 30*(n < 0.3).", "a",
        group=TREATMENT, at_least=0, advanced=True)
    treatment: Treatment = schedule(
        "doses", "Rows of start, duration and rate, such as 0.05 0.01 40; 0.1 0.01 40. During each, the rate "
        "is added to that of death.", advanced=True)
    treatment_map: Coefficient = coefficient(
        1.0, "Where treatment acts, such as a dose map. It multiplies the rate.",
        group=TREATMENT, at_least=0, advanced=True)
    radiotherapy: Rows | None = schedule(
        "fractions", "A table of day and gray. A fraction of d gray leaves exp(−α d (1 + d/(α/β))) of the "
        "living cells, at once.")
    alpha: float = number(
        0.03, "How sensitive the cells are to radiation.", "α", unit="1/Gy", group=TREATMENT, at_least=0,
        advanced=True)
    alpha_beta: float = number(
        10.0, "The dose at which a fraction's quadratic effect equals its linear one.", "α/β", unit="Gy",
        group=TREATMENT, above=0, advanced=True)
    dose_map: Coefficient | None = coefficient(
        None, "The dose of the whole course of radiotherapy. Each fraction has its share of it.", unit="Gy",
        group=TREATMENT, at_least=0, unset="the table's, everywhere", lives_on="nodes", depends_on="place",
        advanced=True)
    drug: Rows | None = schedule(
        "drug", "A table of day and dose. Each dose decays from its day on, and kills at the rate "
        "drug_sensitivity × what is left.", advanced=True)
    drug_half_life: float = number(
        1.0, "The time in which a dose halves, unless the table has a column of this name.", unit="days",
        group=TREATMENT, above=0, advanced=True)
    drug_sensitivity: float = number(
        0.1, "The rate of killing for each unit of dose, unless the table has a column of this name.",
        unit="1/day", group=TREATMENT, at_least=0, advanced=True)
    resection: Coefficient | None = coefficient(
        None, "A mask of what is cut out. That cavity then holds no tumour, and none enters it.",
        group=TREATMENT, unset="none", lives_on="region", depends_on="place", advanced=True)
    resection_day: Any = Parameter(
        "day", None, "The day or the date of that.", group=TREATMENT, unset="none", advanced=True)
    # fmt: on

    def __init_subclass__(cls) -> None:
        members = {name: value for kind in reversed(cls.__mro__) for name, value in vars(kind).items()}
        fields = {name: value for name, value in members.items() if isinstance(value, Field)}
        if len(fields) > MOST_FIELDS:
            raise TypeError(f"{cls.__name__} has {len(fields)} fields, and the limit is {MOST_FIELDS}.")
        for column, (name, field) in enumerate(fields.items()):
            field.name = name
            field.column = column
        cls.fields = tuple(fields.values())
        cls.parameters = {name: value for name, value in members.items() if isinstance(value, Parameter)}

    def __init__(self, **values: Any) -> None:
        """A coefficient is a number, an array, or a function of the time and the (nodes, 4) fields."""
        if unknown := values.keys() - self.parameters.keys():
            raise TypeError(f"{type(self).__name__} has no parameter {', '.join(sorted(unknown))}.")
        for name, parameter in self.parameters.items():
            value = values.get(name, parameter.default)
            if parameter.kind == "doses":
                value = Treatment(value or ())
            elif parameter.kind == "field" and not is_function_of_u(parameter, value):
                value = as_coefficient(value)
            setattr(self, name, value)

    @property
    @abstractmethod
    def epsilon(self) -> float:
        """The shortest length in a solution: a front is like tanh(x/(√2 ε)). It may be a parameter."""

    @abstractmethod
    def equations(self) -> list[Sum]:
        """One for each field, in their order, in the words of `savfem.modelling.terms`.

        An equation without any form defines its field by the others. Such fields come last.
        """

    def measure(self, integrals: Integrals) -> dict[str, float]:
        """Further columns of the history, which are also the field arrays of a frame."""
        return {}

    def derived(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        """Further point arrays of a frame, from the (nodes, 4) fields."""
        return {}

    def complete(self, survey: Survey) -> dict[str, float]:
        """Values for any of its numbers that were left open. A saved run keeps them."""
        return {}

    def kill(self, fields: np.ndarray, survival: Value) -> None:
        """Leave that share of the living tumour in the (nodes, 4) fields."""
        fields[:, 0] *= survival

    def excise(self, fields: np.ndarray, nodes: np.ndarray) -> None:
        """Leave no tumour at these nodes, living or dead."""
        fields[nodes, 0] = 0

    def phase_field(self) -> PhaseField | None:
        """With one, the equations may use WELL_SLOPE and Q, and `measure` gives "energy"."""
        return None

    def logistic(self) -> Logistic | None:
        """With this form, steps need no solver."""
        return None

    def sharp_limit(self) -> SharpLimit | None:
        """With one, the edge may be sharp, as long as the coefficients depend on the place alone."""
        return None

    def dirichlet(self) -> Region | None:
        return None

    def bounds(self) -> list[Bound]:
        """They hold at every node, for steps of any size, if the equations allow it."""
        return []

    def flow(self) -> Flow | None:
        return None

    def conflicts(self) -> Iterator[Conflict]:
        """Those among the values of its own parameters."""
        return iter(())

    def check_step(self, moment: Moment, mean_weight: "MeanWeight") -> None:
        """Raise an error if the coefficients rule this step out."""
        return

    def interface_width(self) -> float:
        """The length over which a front goes from 25% to 75%. Infinite if there is no front."""
        return math.sqrt(2) * math.log(3) * self.epsilon

    def later_interface_width(self, survey: Survey) -> float:
        """That of a front which has forgotten its start."""
        return self.interface_width()

    def check_initial(self, u: np.ndarray) -> None:
        """Raise ValueError if the parameters make no sense at these values of the first field."""
        return

    def doubts(self, end_time: float) -> Iterator[str]:
        """Warnings about what these parameters will do, whatever the steps and the mesh."""
        return iter(())

    def doubt_about(self, scalars: Mapping[str, float]) -> str | None:
        """A warning about this row of the history. A run gives only the first."""
        return None

    def is_fraction(self) -> bool:
        """Whether the first field is meant to lie between 0 and 1."""
        return True

    def trace_growth(self) -> Coefficient:
        """The rate at which a trace of tumour multiplies. Errors ahead of a front grow at that rate."""
        return 0.0

    def damkoehler(self, largest: Mapping[str, float]) -> float | None:
        """With a phase field: growth over diffusion across the first front, from each field's largest value.

        None if only `trace_growth` can tell, and ∞ if growth may pull the front in other ways.
        """
        return None

    @classmethod
    def has_phase_field(cls) -> bool:
        """This needs no values, which `phase_field` does."""
        return cls.phase_field is not Model.phase_field

    @classmethod
    def evolving(cls) -> list[Field]:
        """The fields with a time derivative. Steps and meshes are chosen by their errors."""
        return [field for field in cls.fields if field.initial]

    def nonlinear_features(self) -> list[Feature]:
        """Those for which the steps need Newton's method."""
        flow = self.flow()
        return [bound.feature for bound in self.bounds()] + ([flow.feature] if flow else [])

    @cached_property
    def radiation(self) -> Radiotherapy:
        return Radiotherapy(self.radiotherapy or (), self.alpha, self.alpha_beta)

    @cached_property
    def drugs(self) -> Drugs:
        return Drugs(
            (
                day,
                dose,
                self.drug_half_life if half_life is None else half_life,
                self.drug_sensitivity if sensitivity is None else sensitivity,
            )
            for day, dose, half_life, sensitivity in self.drug or ()
        )

    def cavity(self, moment: Moment) -> np.ndarray | None:
        """(nodes,): where tissue has been cut out, if it has been by the start of this step."""
        if self.resection is None or moment.start < self.resection_day:
            return None
        return moment.value(self.resection)

    def outside_cavity(self, conductivity: Coefficient) -> Coefficient:
        """The same, but 0 in every cell that touches a cavity. For the flux of tumour."""
        if self.resection is None:
            return conductivity

        def is_open(moment: Moment) -> Value:
            cavity = self.cavity(moment)
            if cavity is None:
                return 1.0
            touches = cavity[moment.cells].any(axis=1, keepdims=True)
            return np.broadcast_to(np.where(touches, 0.0, 1.0), moment.cells.shape)

        return conductivity * Expression(is_open)

    def death_rate(self) -> Coefficient:
        """death + the treatment's rate × treatment_map, for an implicit term."""
        if not self.treatment.jumps:
            return self.death

        def treated(moment: Moment) -> Value:
            dose = self.treatment.rate_after(moment.start)
            if not dose:
                return 0.0
            rate = dose * moment.value(self.treatment_map)
            return self.treatment.fitted(rate, moment)

        return self.death + Expression(treated)


class MeanWeight(Protocol):
    def __call__(self, form: Form) -> float:
        """1ᵀ form 1 over the measure of the mesh, for a form that the equations have."""


def require_room(filled: np.ndarray, most: float, time: float) -> None:
    """For incompressible tissue, from the share that it fills of each piece of the mesh."""
    if filled.max() > most:
        raise ValueError(  # not a StepError, or adaptive steps would shrink without end
            f"At time {time:.6g}, the tumour has filled its domain, and a solid tumour cannot grow without "
            "room. Lower end_time, or use a larger domain."
        )


def is_function_of_u(parameter: Parameter, value: Any) -> bool:
    """Whether it is a function of one argument, for a parameter that takes such a one as it is."""
    if not (parameter.takes_function_of_u and callable(value)):
        return False
    if isinstance(value, np.ufunc):
        return True
    try:
        arguments = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return True
    named = [each for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return sum(each.default is each.empty for each in named) <= 1
