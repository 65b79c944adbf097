"""Coefficients that vary in space or time, and arithmetic on them.

A model is written down once, so `rate * u.ahead * (1 - u.ahead)` only records what to compute. Each step then
asks for its value. NumPy's ufuncs, such as np.exp and np.maximum, work too.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# A number, a value for each node, (nodes,), or one for each node of each cell, (cells, nodes of a cell).
Value: TypeAlias = float | np.ndarray


class Moment:
    """What coefficients may depend on, in the step from `start` to `time`.

    `old` holds the (nodes, 4) fields at the start, and `ahead` those that stand in for the new ones. In a
    step of first order they are the same array. `cells` lists the nodes of each cell. Under BDF2,
    `before` is the size of the step before, and else 0.
    """

    def __init__(
        self,
        start: float,
        time: float,
        old: np.ndarray,
        ahead: np.ndarray,
        cells: np.ndarray,
        before: float = 0.0,
    ) -> None:
        self.before = before
        self.start = start
        self.time = time
        self.old = old
        self.ahead = ahead
        self.cells = cells
        self._values: dict[int, tuple[Expression, Value]] = {}

    def on(self, cells: np.ndarray) -> "Moment":
        """The same on other cells, such as the facets of the boundary."""
        return Moment(self.start, self.time, self.old, self.ahead, cells, self.before)

    def value(self, coefficient: Any) -> Any:
        """That of an expression, which is computed once. Anything else is its own value."""
        if not isinstance(coefficient, Expression):
            return coefficient
        if id(coefficient) not in self._values:
            self._values[id(coefficient)] = coefficient, coefficient.evaluate(self)
        return self._values[id(coefficient)][1]


class Expression(NDArrayOperatorsMixin):
    """`evaluate` gives its value at a moment. Unless it `varies`, that is the same at every moment."""

    def __init__(self, evaluate: Callable[[Moment], Value], varies: bool = True) -> None:
        self.evaluate = evaluate
        self.varies = varies

    def __bool__(self) -> bool:
        raise TypeError(
            "A coefficient has no single truth value. Multiply by a comparison, as in 3 * (n > 0)."
        )

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        options.pop("out", None)  # `a += b` must make a new expression
        if method != "__call__" or options:
            return NotImplemented
        if not all(isinstance(operand, Expression) or is_number(operand) for operand in operands):
            raise TypeError(
                "A coefficient may vary, so it goes only with numbers and other coefficients. Write "
                "stiffness(D) @ u for D * S @ u, and u.ahead for u in a weight."
            )
        if function is np.multiply and any(map(is_zero, operands)):
            return 0.0  # so that a term with a rate of 0 costs nothing

        def evaluate(moment: Moment) -> Value:
            values = [moment.value(operand) for operand in operands]
            if any(np.ndim(value) == 2 for value in values):
                values = [value[moment.cells] if np.ndim(value) == 1 else value for value in values]
            result = function(*values)
            return result.astype(float, copy=False) if np.ndim(result) else float(result)

        if not any(map(varies, operands)):
            return _computed_once(evaluate)
        return Expression(evaluate)


Coefficient: TypeAlias = float | Expression


class Anisotropic:
    """A conductivity: `weight` × the symmetric `tensors` (cells, 3, 3). It can only be multiplied."""

    __array_ufunc__ = None  # so that a product with an expression is left to this class

    def __init__(self, weight: Coefficient, tensors: np.ndarray) -> None:
        self.weight = weight
        self.tensors = tensors

    def __mul__(self, factor: Coefficient) -> "Anisotropic":
        return Anisotropic(self.weight * factor, self.tensors)

    __rmul__ = __mul__


def _computed_once(evaluate: Callable[[Moment], Value]) -> Expression:
    results: list[Value] = []

    def remembered(moment: Moment) -> Value:
        if not results:
            results.append(evaluate(moment))
        return results[0]

    return Expression(remembered, varies=False)


def as_coefficient(given: Any) -> Any:
    """From an array, or from a function of the time and the (nodes, 4) fields. All else stays as it is."""
    if isinstance(given, np.ndarray):
        return Expression(lambda moment: given, varies=False)
    if callable(given):
        return Expression(lambda moment: given(moment.time, moment.ahead))
    return given


def varies(coefficient: object) -> bool:
    """Whether it changes from step to step."""
    return isinstance(coefficient, Expression) and coefficient.varies


def is_number(coefficient: object) -> TypeGuard[float]:
    return isinstance(coefficient, float | int)


def is_zero(coefficient: object) -> bool:
    return is_number(coefficient) and coefficient == 0
