"""An estimate of how well each cell can represent the fields.

The q-th derivatives of a field of degree q are constant in each cell. Their distance from their averages at
the vertices is about h/2 times the next derivative, which sets the error of interpolation. At degree 1 this
is the estimate of Zienkiewicz and Zhu.
"""

import math
from collections.abc import Sequence

import numpy as np

from savfem._kernels import recovery
from savfem._kernels.threads import pool
from savfem.fem.pattern import run_on_bands
from savfem.fem.space import Space

# On an interval, the L² error of interpolation over h^q times that distance, by degree.
_CONSTANTS = {1: 0.183, 2: 0.0115, 3: 7.1e-4}
# The diagonals of a cube, turned so that no two coincide in a coordinate plane.
_TURN = np.linalg.qr(np.array([[4.0, 1, 2], [-1, 4, 1], [-2, -1, 4]]))[0]
_DIRECTIONS = np.ascontiguousarray(
    _TURN @ np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 3**0.5
)


def squared_errors(space: Space, fields: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """(columns, cells): the squared L² errors of these columns in each cell, in the order of the space."""
    squares = np.empty((len(columns) + 1, len(space.cells)))
    for k in range(0, len(columns), 2):  # the kernels take two at a time
        pair = columns[k], columns[min(k + 1, len(columns) - 1)]
        _estimate(space, fields, pair, squares[k : k + 2])
    return squares[:-1]


def total_error(space: Space, fields: np.ndarray, column: int) -> float:
    """The L² error of one column on the whole mesh."""
    return math.sqrt(space.ranks.sum(_estimate(space, fields, (column, column), np.empty((0, 0)))))


def _estimate(space: Space, fields: np.ndarray, pair: tuple[int, int], out: np.ndarray) -> float:
    element = space.element
    q = space.element.degree
    corners = space.element.dimension + 1
    factors = [q**q * math.factorial(q) / math.prod(map(math.factorial, node)) for node in element.lattice]
    tables = space.cells, space.points, element.parents, np.array(factors), _DIRECTIONS, pair
    given = corners, tables, fields, space.measures, np.zeros((space.size, 8)), np.zeros(space.size)
    run_on_bands(recovery.add_to_vertices, space.cell_bands, *given)
    # Over all directions, the mean of cos^(2q) is 1/(2q + 1).
    return pool.run(recovery.deviations, space.cell_bands, *given, (2 * q + 1) * _CONSTANTS[q] ** 2, out)
