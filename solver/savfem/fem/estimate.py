"""An estimate of how well each cell can represent u and n.

The q-th derivatives of a field of degree q are constant in each cell. Their distance from their averages at
the vertices is about h/2 times the next derivative, which sets the error of interpolation. At degree 1 this
is the estimate of Zienkiewicz and Zhu.
"""

import math

import numpy as np

from savfem._kernels import recovery
from savfem._kernels.threads import pool, split
from savfem.fem.space import Space

# On an interval, the L² error of interpolation over h^q times that distance, by degree.
_CONSTANTS = {1: 0.183, 2: 0.0115, 3: 7.1e-4}
_AT_ONCE = 800_000  # cells. The derivatives of all would be the peak of a large run's memory.
# The diagonals of a cube, turned so that no two coincide in a coordinate plane.
_TURN = np.linalg.qr(np.array([[4.0, 1, 2], [-1, 4, 1], [-2, -1, 4]]))[0]
_DIRECTIONS = np.ascontiguousarray(
    _TURN @ np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 3**0.5
)


def squared_errors(space: Space, fields: np.ndarray) -> np.ndarray:
    """(cells, 2): the squared L² errors of u and n in each cell, in the order of the space."""
    element, q, corners = space.element, space.element.degree, space.element.dimension + 1
    factors = [q**q * math.factorial(q) / math.prod(map(math.factorial, node)) for node in element.lattice]
    tables = space.points, element.parents, np.array(factors), _DIRECTIONS
    parts = [slice(first, first + _AT_ONCE) for first in range(0, len(space.cells), _AT_ONCE)]
    derivatives, squares = np.empty((min(len(space.cells), _AT_ONCE), 8)), np.empty((len(space.cells), 2))

    def differentiate(cells: np.ndarray) -> None:
        spans = split(len(cells), 4 * cells.size)
        pool.run(recovery.highest_derivatives, spans, cells, *tables, fields, derivatives)

    at_vertices = np.zeros((space.size, 8)), np.zeros(space.size)
    for part in parts:
        differentiate(cells := space.cells[part])
        recovery.add_to_vertices(cells, corners, space.measures[part], derivatives, *at_vertices)
    for part in parts[::-1]:
        cells = space.cells[part]
        if part != parts[-1]:  # whose derivatives are still there
            differentiate(cells)
        arguments = cells, corners, derivatives, *at_vertices, squares[part]
        pool.run(recovery.deviations, split(len(cells), cells.size), *arguments)
        # Over all directions, the mean of cos^(2q) is 1/(2q + 1).
        scales = (2 * q + 1) * _CONSTANTS[q] ** 2 * space.measures[part] * space.sizes[part] ** (2 * q)
        squares[part] *= scales[:, None]
    return squares
