"""GMRES for any operator, in NumPy.

SciPy's takes its inner products from BLAS, whose last bits depend on its number of threads.
"""

import math
from collections.abc import Callable

import numpy as np

from savfem.linalg.hessenberg import LeastSquares

Operator = Callable[[np.ndarray], np.ndarray]


def gmres(
    operator: Operator, precondition: Operator, b: np.ndarray, scale: np.ndarray, target: float, limit: int
) -> tuple[np.ndarray, float, int]:
    """Stop when ‖scale × (b − operator(x))‖ ≤ `target`, or after `limit` iterations.

    Returns x, the estimate of that norm, and the number of iterations.
    """
    w = scale * b
    length = norm(w)
    arnoldi, basis, directions = LeastSquares(length), list[np.ndarray](), []
    while len(basis) < limit and length > 0 and (arnoldi.estimate > target or not basis):
        basis.append(w / length)
        directions.append(precondition(basis[-1] / scale))
        w, column = scale * operator(directions[-1]), []
        for vector in basis:
            column.append(float(np.einsum("i,i", vector, w)))
            w -= column[-1] * vector
        if not arnoldi.extend([*column, length := norm(w)]):
            break
    x = np.zeros_like(b)
    for factor, direction in zip(arnoldi.solution(), directions, strict=False):
        x += factor * direction
    return x, arnoldi.estimate, len(basis)


def norm(x: np.ndarray) -> float:
    return math.sqrt(np.einsum("i,i", x, x))
