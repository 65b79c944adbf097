"""The values of a setting that varies in space: a number, an array or its name, a formula or a function."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from pvtumour.run.discretisation import Discretisation
from pvtumour.settings import formula
from pvtumour.settings.declaration import FieldValue
from savfem.fem.ritz import ritz_projection

_GIVEN = "the given array"


class Field:
    """`extra` holds further nodal arrays that it may use, such as u."""

    def __init__(
        self,
        name: str,
        value: FieldValue,
        discretisation: Discretisation,
        interface_width: float,
        extra: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._name, self._value, self._discretisation = name, value, discretisation
        self._interface_width, self._extra = interface_width, extra or {}
        self._point_data = dict(discretisation.domain.point_data)
        self._cell_data = dict(discretisation.domain.cell_data)
        if isinstance(value, np.ndarray):
            self._value = _GIVEN
            self._point_data, self._cell_data = (
                ({_GIVEN: value}, {}) if value.ndim == 1 else ({}, {_GIVEN: value[0]})
            )
        self._names = list(dict.fromkeys([*self._extra, *self._point_data, *self._cell_data]))
        self._on_nodes, self._on_cells = cache(self._nodal_array), cache(self._cell_array)

    def at_nodes(self, ritz: bool) -> np.ndarray:
        """In the order of the nodes. Whatever uses cell data is worked out in each cell and then averaged."""
        discretisation, values = self._discretisation, None
        ranks, space, element = discretisation.ranks, discretisation.space, discretisation.nodes.element

        def fetch(name: str) -> np.ndarray:
            if self._is_cell_data(name):
                raise _NeedsCells
            return self._on_nodes(name)

        with ranks.together():
            try:
                values = self._evaluate(discretisation.points, fetch)
            except _NeedsCells:
                values = None
        if ranks.any(values is None) or values is None:
            with ranks.together():
                values = self.in_cells(slice(None), element.lattice / element.degree)
            return discretisation.average_at_nodes(values)
        # Cell data has no gradient to project, and a number is its own projection.
        if ritz and not isinstance(self._value, float):
            return ritz_projection(space, self.in_cells)[space.numbers]
        return values

    def in_cells(self, cells: slice, barycentric: np.ndarray) -> np.ndarray:
        """(cells, points): the values at these points of each of these cells."""
        nodes = self._discretisation.nodes
        basis = nodes.element.values(barycentric)
        points = np.einsum("qv,cvk->cqk", barycentric, nodes.mesh.points[nodes.mesh.cells[cells]])

        def fetch(name: str) -> np.ndarray:
            if self._is_cell_data(name):
                return np.repeat(self._on_cells(name)[cells], len(barycentric), axis=0)
            values = self._on_nodes(name)
            if values.dtype.kind == "f":
                values = np.einsum("qi,ci...->cq...", basis, values[nodes.cells[cells]])
                return values.reshape(-1, *values.shape[2:])
            return values

        return self._evaluate(points.reshape(-1, 3), fetch).reshape(points.shape[:2])

    def _is_cell_data(self, name: str) -> bool:
        return name not in self._extra and name not in self._point_data

    def _nodal_array(self, name: str) -> np.ndarray:
        if name in self._extra:
            return self._extra[name]
        values = self._point_data[name]
        return self._discretisation.carry_to_nodes(
            values.astype(float) if values.dtype.kind in "biuf" else values
        )

    def _cell_array(self, name: str) -> np.ndarray:
        return self._discretisation.carry_to_cells(self._cell_data[name])

    def _evaluate(self, points: np.ndarray, fetch: Callable[[str], np.ndarray]) -> np.ndarray:
        return evaluate(
            self._name, self._value, points, self._names, fetch, self._interface_width, self._extra
        )


def evaluate(
    name: str,
    value: FieldValue,
    points: np.ndarray,
    names: list[str],
    fetch: Callable[[str], np.ndarray],
    interface_width: float,
    extra: Iterable[str] = (),
) -> np.ndarray:
    """The setting `name` at the points. `fetch` gives any of the arrays `names` there."""
    if callable(value):
        values = _call(name, value, points, {key: fetch(key) for key in extra})
    elif not isinstance(value, str):
        values = np.full(len(points), value)
    elif value in names:
        values = fetch(value)
        if values.dtype.kind not in "biuf" or values.ndim > 1:
            raise ValueError(
                f"{name}: the array {value!r} does not hold one number per point or cell. "
                "Choose another, or pick a component in a formula."
            )
    else:
        arrays = _LazyArrays(names, fetch)
        values = formula.evaluate(value, points, arrays, setting=name, interface_width=interface_width)
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        where = ", ".join(f"{coordinate:g}" for coordinate in points[bad[0]])
        raise ValueError(
            f"{name} is not finite everywhere: it is {values[bad[0]]} at ({where}). Correct the values."
        )
    return np.asarray(values, dtype=float)


class _NeedsCells(Exception):
    """Cell data has no value at a node."""


class _LazyArrays(Mapping[str, np.ndarray]):
    def __init__(self, names: list[str], fetch: Callable[[str], np.ndarray]) -> None:
        self._names, self._fetch = names, fetch

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise KeyError(name)
        return self._fetch(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _call(
    name: str, function: Callable[..., Any], points: np.ndarray, extra: dict[str, np.ndarray]
) -> np.ndarray:
    """f(points), f(x, y) or f(x, y, z), with any of the extra arrays that it has a parameter for."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        parameters = inspect.signature(lambda points: None).parameters
    keywords = {key: values.copy() for key, values in extra.items() if key in parameters}
    count = sum(
        key not in keywords
        and p.default is p.empty
        and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for key, p in parameters.items()
    )
    arguments = points.T[:count].copy() if count > 1 else [points.copy()] if count or not keywords else []
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*arguments, **keywords))
        if values.dtype.kind not in "biuf":
            raise TypeError(f"it returns values of type {values.dtype}")
        if values.shape not in ((), (len(points),), (len(points), 1)):
            raise ValueError(f"for {len(points)} points it returns the shape {values.shape}")
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"{name} must be a function of the (N, 3) array of points, or of the arrays x, y, z, that "
            f"returns N numbers, but: {error}"
        ) from error
    return np.broadcast_to(values.ravel(), len(points))
