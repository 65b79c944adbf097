"""The values of a setting that varies in space: a number, an array or its name, a formula or a function."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.arrays import Arrays
from pvtumour.settings import formula
from pvtumour.settings.declaration import FieldValue
from savfem.fem.ritz import ritz_projection

_AXES = ["x", "y", "z"]


class Field:
    """An initial value or p₀. `extra` holds further nodal arrays that it may use, such as u.

    All ranks must make it together.
    """

    def __init__(
        self,
        name: str,
        value: FieldValue,
        discretisation: Discretisation,
        extra: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._name, self._discretisation, self._extra = name, discretisation, extra or {}
        self._arrays = arrays = Arrays(name, value, discretisation)
        arrays.hide(*self._extra)
        self._value, self._names, self._on_cells = (
            arrays.value,
            [*self._extra, *arrays.names],
            cache(arrays.in_cells),
        )
        with discretisation.ranks.together():
            used = [] if callable(value) else names_used(name, self._value, self._names, arrays.empty)
        arrays.prepare(used)
        self._uses_cells = any(map(arrays.is_cell_data, used))

    def at_nodes(self, ritz: bool) -> np.ndarray:
        """In the order of the nodes. Whatever uses cell data is worked out in each cell and then averaged."""
        discretisation = self._discretisation
        space, element = discretisation.space, discretisation.nodes.element
        with discretisation.ranks.together():
            if self._uses_cells:
                values = self.in_cells(slice(None), element.lattice / element.degree)
            else:
                values = self._evaluate(discretisation.points, self._on_nodes)
        if self._uses_cells:
            return discretisation.average_at_nodes(values[space.cell_order])[space.numbers]
        # Cell data has no gradient to project, and a number is its own projection.
        if ritz and not isinstance(self._value, float):
            return ritz_projection(space, self.in_cells)[space.numbers]
        return values

    def in_cells(
        self, cells: slice | np.ndarray, barycentric: np.ndarray, read_images: bool = False
    ) -> np.ndarray:
        """(cells, points): the values at these points of each of these cells.

        With `read_images`, scans count at their own resolution, and not at the mesh's.
        """
        nodes = self._discretisation.nodes
        basis = nodes.element.values(barycentric)
        points = barycentric @ nodes.mesh.points[nodes.mesh.cells[cells]]

        def fetch(name: str) -> np.ndarray:
            if read_images and name in self._discretisation.scans:
                return self._discretisation.read_scan(name, points.reshape(-1, 3), on_mesh(name))
            return on_mesh(name)

        def on_mesh(name: str) -> np.ndarray:
            if self._arrays.is_cell_data(name):
                return np.repeat(self._on_cells(name)[cells], len(barycentric), axis=0)
            values = self._on_nodes(name)
            if values.dtype.kind == "f":
                values = np.einsum("qi,ci...->cq...", basis, values[nodes.cells[cells]])
                return values.reshape(-1, *values.shape[2:])
            return values

        return self._evaluate(points.reshape(-1, 3), fetch).reshape(points.shape[:2])

    def _on_nodes(self, name: str) -> np.ndarray:
        return self._extra[name] if name in self._extra else self._arrays.at_nodes(name)

    def _evaluate(self, points: np.ndarray, fetch: Callable[[str], np.ndarray]) -> np.ndarray:
        width = self._discretisation.seed_width
        return evaluate(self._name, self._value, points, self._names, fetch, width, self._extra)


def names_used(
    name: str, value: FieldValue, names: list[str], empty: Callable[[str], np.ndarray]
) -> list[str]:
    """Those of `names` in a formula, or among a function's parameters. `empty` gives each with no rows."""
    if callable(value):
        return [key for key in _signature(value).parameters if key in names and key not in _AXES]
    used = []

    def fetch(key: str) -> np.ndarray:
        used.append(key)
        return empty(key)

    evaluate(name, value, np.empty((0, 3)), names, fetch, 1.0)
    return used


def place_text(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:g}" for coordinate in point) + ")"


def evaluate(
    name: str,
    value: FieldValue,
    points: np.ndarray,
    names: list[str],
    fetch: Callable[[str], np.ndarray],
    interface_width: float,
    extra: Iterable[str] = (),
    axes_by_name: bool = False,
) -> np.ndarray:
    """The setting `name` at the points. `fetch` gives any of the arrays `names` there.

    A function may have parameters named like `extra`. Its others are the points, or their coordinates.
    """
    if callable(value):
        values = _call(name, value, points, {key: fetch(key) for key in extra}, axes_by_name)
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
        where = place_text(points[bad[0]])
        raise ValueError(
            f"{name} is not finite everywhere: it is {values[bad[0]]} at {where}. Correct the values."
        )
    return np.asarray(values, dtype=float)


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


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return inspect.signature(lambda points: None)


def _call(
    name: str,
    function: Callable[..., Any],
    points: np.ndarray,
    extra: dict[str, np.ndarray],
    axes_by_name: bool,
) -> np.ndarray:
    """f(points), f(x, y) or f(x, y, z), with any of the extra arrays that it has a parameter for."""
    signature = _signature(function)
    named = {key: values for key, values in extra.items() if key in signature.parameters}
    required = [
        key
        for key, p in signature.parameters.items()
        if key not in named
        and p.default is p.empty
        and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    # The required parameters, in each way that they may be meant.
    readings = [dict(zip(required, points.T if len(required) > 1 else [points], strict=False))]
    if axes_by_name and required and set(required) <= set(_AXES):
        by_name = {key: points[:, _AXES.index(key)] for key in required}
        readings = [*readings, by_name] if required == ["x"] else [by_name]  # a lone x often means the points
    elif axes_by_name and len(required) > 1:  # a misspelt array must not pass for a coordinate
        raise ValueError(
            f"{name}: the function's parameter {next(key for key in required if key not in _AXES)!r} is "
            "unknown. Name each x, y, z, t, u, n, or like one of the mesh's arrays or boundary sets."
        )
    for reading in readings:
        bound = signature.bind_partial()
        bound.arguments.update({key: values.copy() for key, values in (reading | named).items()})
        arguments = bound.args if bound.arguments else [points.copy()]
        try:
            with np.errstate(all="ignore"):
                return _one_number_each(np.asarray(function(*arguments, **bound.kwargs)), len(points))
        except (TypeError, ValueError, IndexError) as error:
            failure = error
    raise ValueError(
        f"{name} must be a function of the (N, 3) array of points, or of the arrays x, y, z, that "
        f"returns N numbers, but: {failure}"
    ) from failure


def _one_number_each(values: np.ndarray, count: int) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise TypeError(f"it returns values of type {values.dtype}")
    if values.shape not in ((), (count,), (count, 1)):
        raise ValueError(f"for {count} points it returns the shape {values.shape}")
    return np.broadcast_to(values.ravel(), count)
