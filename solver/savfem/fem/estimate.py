"""An estimate of how well each cell can represent u and n.

The q-th derivatives of a field of degree q are constant in each cell. Their distance from their averages at
the vertices is about h/2 times the next derivative, which sets the error of interpolation. At degree 1 this
is the estimate of Zienkiewicz and Zhu.
"""

import math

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


def squared_errors(space: Space, fields: np.ndarray) -> np.ndarray:
    """(2, cells): the squared L² errors of u and n in each cell, in the order of the space."""
    _estimate(space, fields, squares := np.empty((2, len(space.cells))))
    return squares


def error_of_u(space: Space, fields: np.ndarray) -> float:
    """Its L² error on the whole mesh."""
    return math.sqrt(space.ranks.sum(_estimate(space, fields, np.empty((0, 0)))))


def _estimate(space: Space, fields: np.ndarray, out: np.ndarray) -> float:
    element, q, corners = space.element, space.element.degree, space.element.dimension + 1
    factors = [q**q * math.factorial(q) / math.prod(map(math.factorial, node)) for node in element.lattice]
    tables = space.cells, space.points, element.parents, np.array(factors), _DIRECTIONS
    given = corners, tables, fields, space.measures, np.zeros((space.size, 8)), np.zeros(space.size)
    run_on_bands(recovery.add_to_vertices, space.cell_bands, *given)
    # Over all directions, the mean of cos^(2q) is 1/(2q + 1).
    return pool.run(recovery.deviations, space.cell_bands, *given, (2 * q + 1) * _CONSTANTS[q] ** 2, out)
