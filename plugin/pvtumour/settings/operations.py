"""The operators and functions of a formula, in NumPy, as ParaView's Calculator means them.

A scalar has the shape () or (N,), and a vector (3, 1) or (3, N). A condition is 1 where it holds, and else 0.
"""

import operator
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    function: Callable[..., Any]
    arguments: int | None  # None for any number
    on_vectors: bool = False  # whether its arguments must be vectors


def _larger(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A NaN counts only in first place, so that max(0, sqrt(x)) is 0 where x < 0."""
    return np.where(a < b, b, a)


def _smaller(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(b < a, b, a)


def _rounded(x: np.ndarray) -> np.ndarray:
    """Halves go away from zero."""
    return np.trunc(x + np.copysign(0.5, x))


def _is_nearly_equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    size = np.maximum(1, np.maximum(np.abs(a), np.abs(b)))
    return np.abs(a - b) <= 1e-10 * size


def _magnitude(v: np.ndarray) -> np.ndarray:
    return np.sqrt((v * v).sum(axis=0))


def _over_all(combine: Callable[[list[np.ndarray]], Any]) -> Operation:
    """A function of any number of values, or of the components of one vector."""
    return Operation(lambda *x: combine(list(x[0] if len(x) == 1 and x[0].ndim == 2 else x)), None)


def _special(name: str) -> Operation:
    return Operation(lambda x: getattr(import_module("scipy.special"), name)(x), 1)


# Each with its precedence. All but ^ group from the left.
OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "|": (1, np.logical_or),
    "&": (2, np.logical_and),
    "<": (3, np.less),
    "<=": (3, np.less_equal),
    ">": (3, np.greater),
    ">=": (3, np.greater_equal),
    "==": (3, np.equal),
    "!=": (3, np.not_equal),
    "+": (4, np.add),
    "-": (4, np.subtract),
    "*": (5, np.multiply),
    "/": (5, np.divide),
    "%": (5, np.fmod),
    "^": (6, operator.pow),  # unlike np.power, it knows that a square is a product
}

_TRIGONOMETRIC = "cos cosh sin sinh tan tanh"
_AS_IN_NUMPY = (
    f"{_TRIGONOMETRIC} abs ceil deg2rad exp expm1 floor log log10 log1p log2 rad2deg sign sqrt trunc"
)
FUNCTIONS = {
    **{name: Operation(getattr(np, name), 1) for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": Operation(getattr(np, f"arc{name}"), 1) for name in _TRIGONOMETRIC.split()},
    "ln": Operation(np.log, 1),
    "sgn": Operation(np.sign, 1),
    "not": Operation(np.logical_not, 1),
    "cot": Operation(lambda x: 1 / np.tan(x), 1),
    "csc": Operation(lambda x: 1 / np.sin(x), 1),
    "sec": Operation(lambda x: 1 / np.cos(x), 1),
    "sinc": Operation(lambda x: np.sinc(x / np.pi), 1),
    "frac": Operation(lambda x: x - np.trunc(x), 1),
    "round": Operation(_rounded, 1),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "ncdf": _special("ndtr"),
    "atan2": Operation(np.arctan2, 2),
    "hypot": Operation(np.hypot, 2),
    "pow": Operation(operator.pow, 2),
    "equal": Operation(_is_nearly_equal, 2),
    "logn": Operation(lambda x, base: np.log(x) / np.log(base), 2),
    "root": Operation(lambda x, degree: x ** (1 / np.trunc(degree)), 2),
    "roundn": Operation(lambda x, digits: _rounded(x * 10 ** np.floor(digits)) / 10 ** np.floor(digits), 2),
    "if": Operation(lambda condition, a, b: np.where(condition != 0, a, b), 3),
    "clip": Operation(lambda x, low, high: _smaller(_larger(x, low), high), 3),
    "clamp": Operation(lambda low, x, high: np.where(x < low, low, _smaller(x, high)), 3),
    "inrange": Operation(lambda low, x, high: (low <= x) & (x <= high), 3),
    "max": _over_all(lambda values: reduce(_larger, values)),
    "min": _over_all(lambda values: reduce(_smaller, values)),
    "sum": _over_all(lambda values: reduce(np.add, values)),
    "mul": _over_all(lambda values: reduce(np.multiply, values)),
    "avg": _over_all(lambda values: reduce(np.add, values) / len(values)),
    "mag": Operation(_magnitude, 1, on_vectors=True),
    "norm": Operation(lambda v: v / _magnitude(v), 1, on_vectors=True),
    "dot": Operation(lambda v, w: (v * w).sum(axis=0), 2, on_vectors=True),
    "cross": Operation(lambda v, w: np.cross(v, w, axis=0), 2, on_vectors=True),
}
