"""The values of formulas, which have the syntax of ParaView's Calculator."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from pvtumour.settings.syntax import SHAPES, TOKEN, Call, Fault, FormulaError, Name, Step, steps_of

__all__ = ["TOKEN", "evaluate", "is_only_seeds", "of_u", "seeds_in", "uses_coordinates"]

LONGEST = 10_000
AXES = {"x": 0, "y": 1, "z": 2, "coordsX": 0, "coordsY": 1, "coordsZ": 2}
CONSTANTS: dict[str, Any] = {"pi": np.float64(math.pi), "true": np.float64(1), "false": np.float64(0)}
CONSTANTS |= dict(zip(("iHat", "jHat", "kHat"), np.eye(3)[:, :, None], strict=True))
COMPONENT_NAMES = {2: ["X", "Y"], 3: ["X", "Y", "Z"], 6: ["XX", "YY", "ZZ", "XY", "YZ", "XZ"]}

_NUMBER = r"\s*([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
_SEED = re.compile(rf"\b(ball|seed)\({_NUMBER},{_NUMBER},{_NUMBER},{_NUMBER}\)")


def evaluate(
    text: str, points: np.ndarray, arrays: Mapping[str, np.ndarray], *, setting: str, interface_width: float
) -> np.ndarray:
    """The formula's value at each point.

    Only the arrays that it names are fetched. `ball(cx, cy, cz, radius)` stands for
    ½ + ½ tanh((radius − |x − c|)/interface_width), and `seed` adds 1 within the tanh. Errors name `setting`.
    """
    if len(text) > LONGEST and is_only_seeds(text):
        return _largest_seed(text, points, interface_width)
    with _refusing(text, setting):
        values = _value(text, _Variables(points, arrays), interface_width)
        bad = np.flatnonzero(~np.isfinite(values))
        if len(bad):
            where = ", ".join(f"{coordinate:g}" for coordinate in points[bad[0]])
            raise FormulaError(
                f"it is not finite at {len(bad)} of {len(values)} points, first at ({where}). Look for a "
                "division by zero, a root or logarithm of a negative number, or NaN in an array"
            )
    return values


def of_u(text: str, u: np.ndarray, *, setting: str) -> np.ndarray:
    """A formula in u alone. Where it is undefined, it is NaN."""
    with _refusing(text, setting):
        return _value(text, _Variables(np.zeros((u.size, 0)), {"u": u.ravel()}), 1.0).reshape(u.shape)


def seeds_in(text: str) -> np.ndarray:
    """(seeds, 4): the centre and the radius of each seed or ball that the formula gives by plain numbers."""
    return np.array([numbers for _, *numbers in _SEED.findall(text)], float).reshape(-1, 4)


def is_only_seeds(text: str) -> bool:
    """Whether it is one seed or ball, or the largest of several, all given by plain numbers."""
    return "@" not in text and bool(re.fullmatch(r"@|max\(@(,@)*\)", "".join(_SEED.sub("@", text).split())))


def uses_coordinates(text: str) -> bool:
    names = {match["name"] for match in TOKEN.finditer(text)}
    return not names.isdisjoint({*AXES, *SHAPES, "coords", "coords_X", "coords_Y", "coords_Z"})


def _largest_seed(text: str, points: np.ndarray, interface_width: float) -> np.ndarray:
    """The value of a list of seeds that is too long for a formula."""
    order = np.argsort(points[:, 0])
    x, y, z = np.ascontiguousarray(points[order].T)
    depth = np.full(len(points), -np.inf)
    for shape, *numbers in _SEED.findall(text):
        cx, cy, cz, radius = map(float, numbers)
        radius += SHAPES[shape] * interface_width
        reach = radius + 20 * interface_width  # further out, tanh is −1 to the last bit
        near = slice(*np.searchsorted(x, [cx - reach, cx + reach]))
        distance = np.sqrt((x[near] - cx) ** 2 + (y[near] - cy) ** 2 + (z[near] - cz) ** 2)
        depth[near] = np.maximum(depth[near], radius - distance)
    return (0.5 + 0.5 * np.tanh(depth / interface_width))[np.argsort(order)]


@contextmanager
def _refusing(text: str, setting: str) -> Iterator[None]:
    try:
        yield
    except FormulaError as refusal:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise ValueError(f"{setting}: cannot use the formula {shown!r}: {refusal}.") from None


def _value(text: str, variables: "_Variables", interface_width: float) -> np.ndarray:
    if len(text) > LONGEST:
        raise FormulaError(f"it is longer than {LONGEST} characters. Give the values as an array")
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in _steps(text, tuple(variables.names)):
            if isinstance(step, Fault):
                raise FormulaError(step.reason)
            if isinstance(step, Call):
                arguments = stack[-step.arguments :]
                stack[-step.arguments :] = [_result(step, arguments, variables, interface_width)]
            else:
                stack.append(variables.value(step) if isinstance(step, Name) else np.float64(step))
    (values,) = stack
    if values.ndim == 2:
        raise FormulaError("it gives a vector. Take one component, or mag(...)")
    return np.array(np.broadcast_to(values, len(variables.points)))


@lru_cache  # a formula in t, u or n comes again at every step
def _steps(text: str, arrays: tuple[str, ...]) -> list[Step]:
    return steps_of(text, {*arrays, *AXES, *CONSTANTS})


def _result(call: Call, arguments: list[np.ndarray], variables: "_Variables", width: float) -> np.ndarray:
    if call.operation is None:
        *centre, radius = arguments
        x, y, z = (variables.value(Name(axis)) - c for axis, c in zip("xyz", centre, strict=True))
        return 0.5 + 0.5 * np.tanh(SHAPES[call.name] + (radius - np.sqrt(x**2 + y**2 + z**2)) / width)
    if call.operation.on_vectors and any(argument.ndim < 2 for argument in arguments):
        raise FormulaError(f"its syntax is wrong: {call.name} takes vectors, such as coords")
    # Where the Calculator wants a condition or a remainder, it takes a vector's first component.
    for index in range({"if": 1, "not": 1, "&": 2, "|": 2, "%": 2}.get(call.name, 0)):
        arguments[index] = arguments[index][0] if arguments[index].ndim == 2 else arguments[index]
    return call.operation.function(*arguments).astype(float, copy=False)


class _Variables:
    """The values of the names in a formula. Points without coordinates, (N, 0), leave only the arrays."""

    def __init__(self, points: np.ndarray, arrays: Mapping[str, np.ndarray]) -> None:
        self.points, self.arrays, self.names = points, arrays, list(arrays)
        self.axes = [*"xyz"][: points.shape[1]]
        self._known: dict[Name, np.ndarray] = {}

    def value(self, name: Name) -> np.ndarray:
        """(N,) or (3, N), or with 1 for N if it is the same everywhere."""
        if name.text in CONSTANTS and name.text not in self.names and name.component is None:
            return CONSTANTS[name.text]
        if name not in self._known:
            values = self._values(*name)
            is_uniform = values.strides == (0,)  # as the time is
            self._known[name] = np.ascontiguousarray(values[:1] if is_uniform else values.T, float)
        return self._known[name]

    def _values(self, name: str, component: str | None) -> np.ndarray:
        bare = name.strip(name[0]) if name[0] in "\"'" else name
        stem, _, suffix = bare.rpartition("_")
        if name in AXES and self.axes:
            values = self.points[:, AXES[name]]
        elif bare in self.names:
            values = np.asarray(self.arrays[bare])
        elif name == "coords" and self.axes:
            values = self.points
        elif stem in self.names and component is None and re.fullmatch("[XYZ]{1,2}|[0-9]{1,9}", suffix):
            bare, values, component = stem, np.asarray(self.arrays[stem]), suffix
        else:
            available = [known if known.isidentifier() else f'"{known}"' for known in self.names]
            raise FormulaError(
                f"{name} is unknown. The available names are {', '.join([*self.axes, *available])}"
            )

        if values.dtype.kind not in "biuf":
            raise FormulaError(f"the array {bare} does not hold real numbers")
        width = math.prod(values.shape[1:])
        values = values.reshape(len(values), width)
        if component is not None:
            labels = COMPONENT_NAMES.get(width, [])
            columns = {label: i for i, label in enumerate(labels)} | {str(i): i for i in range(width)}
            if component not in columns:
                raise FormulaError(f"{bare} has no component {component}, only {', '.join(columns)}")
            return values[:, columns[component]]
        if width not in (1, 3):
            raise FormulaError(f"{bare} has {width} components. Choose one, as in {name}[0]")
        return values[:, 0] if width == 1 else values
