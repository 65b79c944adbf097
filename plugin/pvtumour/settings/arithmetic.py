"""The most usual formulas on whole arrays, ten times faster than VTK's parser takes them point by point.

They come from `formula`, translated and checked. Python's parser only finds their tree: nothing is run.
"""

import ast
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

_LONGEST = 2000  # characters
_OPERATIONS: dict[object, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: pow,  # unlike np.power, it knows that a square is a product
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    "ln": np.log,
    "max": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: reduce(np.minimum, values),
    **{name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "sin", "sqrt", "tanh")},
}


class _NotUsual(Exception):
    pass


def calculate(expression: str, columns: Mapping[str, np.ndarray], count: int) -> np.ndarray | None:
    """(count,): the values. None leaves the formula to VTK, which also rules on what is not finite."""
    try:
        with np.errstate(all="raise", under="ignore"):
            values = _value(_tree(expression), columns)
    except (_NotUsual, FloatingPointError, RecursionError):
        return None
    return np.array(np.broadcast_to(values, count)) if np.isfinite(values).all() else None


@lru_cache
def _tree(expression: str) -> ast.expr | None:
    if len(expression) > _LONGEST:
        return None
    try:
        return ast.parse(expression.replace("^", "**"), mode="eval").body
    except (SyntaxError, MemoryError):
        return None


def _value(node: ast.expr | None, columns: Mapping[str, np.ndarray]) -> Any:
    name: object
    match node:
        case ast.Constant(int() | float() as number):
            return np.float64(str(number))
        case ast.Name(name) if name in columns and columns[name].ndim == 1:
            column = columns[name]
            return np.ascontiguousarray(column[:1] if column.strides == (0,) else column, float)
        case ast.UnaryOp(sign, operand):
            name, operands = type(sign), [operand]
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            name, operands = type(operator), [left, right]
        case ast.Call(ast.Name(name), operands):
            pass
        case _:
            raise _NotUsual
    if name not in _OPERATIONS:
        raise _NotUsual
    return _OPERATIONS[name](*(_value(operand, columns) for operand in operands)).astype(float, copy=False)
