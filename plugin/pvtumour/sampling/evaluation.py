"""The values of a setting that varies in space: a number, an array or its name, a formula or a function."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pvtumour.settings import formula
from pvtumour.settings.declaration import FieldValue

_AXES = ["x", "y", "z"]
_VARIABLES = "t", "u", "n"


def names_used(
    name: str, value: FieldValue, names: list[str], empty: Callable[[str], np.ndarray]
) -> list[str]:
    """Those of `names` in a formula, or among a function's parameters. `empty` gives each with no rows."""
    if callable(value):
        parameters = _signature(value).parameters.values()
        # A default, as from functools.partial, is meant even if an array has that name.
        wanted = [each.name for each in parameters if each.default is each.empty or each.name in _VARIABLES]
        return [key for key in wanted if key in names and key not in _AXES]
    used = []

    def fetch(key: str) -> np.ndarray:
        used.append(key)
        return empty(key)

    evaluate(name, value, np.empty((0, 3)), names, fetch, 1.0)
    return used


def required_parameters(function: Callable[..., Any]) -> list[str]:
    """The names of those that can be given by position, and have no default."""
    return [
        name
        for name, parameter in _signature(function).parameters.items()
        if parameter.default is parameter.empty
        and parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    ]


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
) -> np.ndarray:
    """The setting `name` at the points. `fetch` gives any of the arrays `names` there.

    A function may have parameters named like `extra`. Its others are the points, or their coordinates.
    """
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
        where = place_text(points[bad[0]])
        raise ValueError(
            f"{name} is not finite everywhere: it is {values[bad[0]]} at {where}. Correct the values."
        )
    return np.asarray(values, dtype=float)


class _LazyArrays(Mapping[str, np.ndarray]):
    def __init__(self, names: list[str], fetch: Callable[[str], np.ndarray]) -> None:
        self._names = names
        self._fetch = fetch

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
) -> np.ndarray:
    """f(points), f(x, y) or f(x, y, z), with any of the extra arrays that it has a parameter for."""
    signature = _signature(function)
    named = {key: values for key, values in extra.items() if key in signature.parameters}
    required = [key for key in required_parameters(function) if key not in named]
    # The required parameters, in each way that they may be meant.
    readings = [dict(zip(required, points.T if len(required) > 1 else [points], strict=False))]
    if required and set(required) <= set(_AXES):
        by_name = {key: points[:, _AXES.index(key)] for key in required}
        readings = [*readings, by_name] if required == ["x"] else [by_name]  # a lone x often means the points
    elif len(required) > 1 and (named or set(required) & set(_AXES)):
        # A misspelt array must not pass for a coordinate.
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
