"""The settings of the extended model, as the coefficients that the solver takes."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.arrays import BOUNDARY, Arrays
from pvtumour.sampling.evaluation import evaluate, names_used, place_text
from pvtumour.settings import DECLARATIONS, Settings
from savfem.errors import StepError, warn
from savfem.model.equations import Coefficient
from savfem.state import N, U

TIME, FIELDS = "t", {"u": U, "n": N}
VARIABLES = TIME, *FIELDS
_NO_FIELDS = np.empty((0, 4))


def in_tissue(name: str, discretisation: Discretisation, settings: Settings) -> Coefficient:
    """At the nodes or, if it uses cell data, at the nodes of each cell."""
    value = getattr(settings, name)
    return value if isinstance(value, float) else Sampler(name, discretisation, settings).coefficient()


def supply_level(discretisation: Discretisation, settings: Settings) -> Coefficient:
    """At the nodes, where n may be held at it."""
    if isinstance(settings.supply_level, float):
        return settings.supply_level
    sampler = Sampler("supply_level", discretisation, settings, variables=(TIME,))
    return sampler.coefficient(discretisation.average_at_nodes if sampler.uses_cells else None)


def boundary_supply(discretisation: Discretisation, settings: Settings) -> Coefficient:
    """At the nodes of each facet of the boundary."""
    rate, ranks = settings.boundary_supply, discretisation.ranks
    if isinstance(rate, float) and rate == 0:
        return rate
    if not ranks.any(len(discretisation.boundary.cells) > 0):
        raise ValueError("boundary_supply: the mesh is closed, so it has no boundary. Use supply instead.")
    if isinstance(rate, float):
        return rate
    coefficient = Sampler("boundary_supply", discretisation, settings, on_boundary=True).coefficient()
    if isinstance(coefficient, float) and coefficient == 0:
        warn("boundary_supply is 0 on the whole boundary, so nothing is supplied through it.")
    return coefficient


def held_nodes(discretisation: Discretisation, settings: Settings) -> np.ndarray | None:
    """(nodes,): where held_nutrient is not 0. A cell or a facet on which it is not holds all its nodes."""
    value, space = settings.held_nutrient, discretisation.space
    if value is None or (isinstance(value, float) and value == 0):
        return None
    samplers = [Sampler("held_nutrient", discretisation, settings, variables=())]
    if samplers[0].uses_tags:  # a node where two tags meet has only one of them
        samplers.append(Sampler("held_nutrient", discretisation, settings, variables=(), on_boundary=True))
    is_held = np.zeros(space.size)
    for sampler in samplers:
        is_held[sampler.nodes[sampler(0.0, _NO_FIELDS) != 0]] = 1
    if not discretisation.ranks.any(is_held.any()):
        raise ValueError(
            "held_nutrient is 0 at every node, so it holds nothing. Widen the region until it takes in a "
            "node, or leave the setting out."
        )
    return discretisation.agree_on_largest(is_held[space.numbers])[space.order] > 0


class Sampler:
    """One setting's values at `nodes`, in the order of the space. All ranks must make the same calls.

    `nodes` lists all the nodes, or those of each cell, or those of each facet of the boundary.
    """

    def __init__(
        self,
        name: str,
        discretisation: Discretisation,
        settings: Settings,
        variables: tuple[str, ...] = VARIABLES,
        on_boundary: bool = False,
    ) -> None:
        self._name, self._discretisation, self._on_boundary = name, discretisation, on_boundary
        self._width, space, ranks = discretisation.seed_width, discretisation.space, discretisation.ranks
        self._arrays = arrays = Arrays(name, getattr(settings, name), discretisation)
        arrays.hide(*VARIABLES, BOUNDARY)
        self._names = [*VARIABLES, *arrays.names]
        with ranks.together():
            self._used = used = names_used(name, arrays.value, self._names, arrays.empty)
        if barred := [variable for variable in VARIABLES if variable in used and variable not in variables]:
            allowed = ", ".join([*"xyz", *variables])
            raise ValueError(
                f"{name} cannot depend on {' or '.join(barred)}, only on {allowed} and the mesh."
            )
        arrays.prepare(used)
        self.uses_cells = any(map(arrays.is_cell_data, used))
        self.uses_tags = ranks.any(
            any((arrays.sets[key].values != 1).any() for key in used if key in arrays.sets)
        )

        is_place = on_boundary or name == "held_nutrient"
        self._node_sets = [key for key in used if is_place and arrays.is_node_set(key)]

        self.nodes: np.ndarray = np.arange(space.size)
        self._cells = space.cell_order
        if on_boundary:
            self.nodes, self._cells = (
                discretisation.boundary.cells,
                space.cell_order[discretisation.boundary.owners],
            )
        elif self.uses_cells:
            self.nodes = space.cells
        self._rows = self.nodes.ravel() if self.nodes.ndim > 1 else slice(None)
        self._points = discretisation.points[space.order[self._rows]]
        self._array = cache(self._sampled_array)

    def coefficient(self, finish: Callable[[np.ndarray], np.ndarray] | None = None) -> Coefficient:
        """A function if it changes in time, and a number if it is the same everywhere."""
        function = self if finish is None else lambda time, fields: finish(self(time, fields))
        if any(variable in self._used for variable in VARIABLES):
            return function
        values, ranks = function(0.0, _NO_FIELDS), self._discretisation.ranks
        low, high = ranks.min(values.min(initial=np.inf)), ranks.max(values.max(initial=-np.inf))
        return float(low) if low == high else values

    def __call__(self, time: float, fields: np.ndarray) -> np.ndarray:
        variables = {
            name: fields[self._rows, column] for name, column in FIELDS.items() if name in self._used
        }
        with self._discretisation.ranks.together():
            values = self._evaluate(time, variables)
            if DECLARATIONS[self._name].at_least == 0 and values.min(initial=0) < 0:
                self._check_sign(time, variables, values)
        return values.reshape(self.nodes.shape)

    def _check_sign(self, time: float, variables: dict[str, np.ndarray], values: np.ndarray) -> None:
        """A negative value counts as 0 if only an overshoot of u or n causes it."""
        meant = values
        if variables:
            highest = {"u": 1, "n": None}
            meant = self._evaluate(time, {key: np.clip(x, 0, highest[key]) for key, x in variables.items()})
        worst = np.maximum(values, meant).argmin()
        if max(values[worst], meant[worst]) < -1e-12 * np.abs(values).max():
            raise _error_type(variables)(
                f"{self._name} must not be negative, but it is {values[worst]:.6g} at "
                f"{place_text(self._points[worst])} at time {time:.6g}. Correct it, or use max(..., 0)."
            )

    def _evaluate(self, time: float, variables: dict[str, np.ndarray]) -> np.ndarray:
        def fetch(name: str) -> np.ndarray:
            if name == TIME:
                return np.float64(time) if callable(value) else np.broadcast_to(time, len(self._points))  # type: ignore[return-value]
            return variables[name] if name in variables else self._array(name)

        value = self._arrays.value
        try:
            return evaluate(
                self._name, value, self._points, self._names, fetch, self._width, self._used, True
            )
        except ValueError as error:
            hint = " u can leave [0, 1], and n can dip below 0." if variables else ""
            raise _error_type(variables)(f"{error} This is at time {time:.6g}.{hint}") from None

    def _sampled_array(self, name: str) -> np.ndarray:
        arrays = self._arrays
        if self._on_boundary and name in arrays.sets:
            return np.repeat(arrays.on_facets(name), self.nodes.shape[1])
        if arrays.is_cell_data(name):
            return np.repeat(arrays.in_cells(name)[self._cells], self.nodes.shape[1], axis=0)
        values = arrays.at_nodes(name)[self._discretisation.space.order[self._rows]]
        if name not in self._node_sets:
            return values
        # A node or a facet that lies only partly between a set's points does not belong to it.
        belongs = values > 1 - 1e-9
        if self._on_boundary:
            belongs = np.repeat(belongs.reshape(self.nodes.shape).all(axis=1), self.nodes.shape[1])
        return belongs.astype(float)


def _error_type(variables: dict[str, np.ndarray]) -> type[ValueError]:
    """Adaptive steps try again after a StepError, which can help only if u or n is to blame."""
    return StepError if variables else ValueError
