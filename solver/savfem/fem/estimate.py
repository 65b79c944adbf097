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
# The diagonals of a cube, turned so that no two coincide in a coordinate plane.
_TURN = np.linalg.qr(np.array([[4.0, 1, 2], [-1, 4, 1], [-2, -1, 4]]))[0]
_DIRECTIONS = np.ascontiguousarray(
    _TURN @ np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 3**0.5
)


def squared_errors(space: Space, fields: np.ndarray) -> np.ndarray:
    """(cells, 2): the squared L² errors of u and n in each cell, in the order of the space."""
    element, q, count = space.element, space.element.degree, len(space.cells)
    factors = [q**q * math.factorial(q) / math.prod(map(math.factorial, node)) for node in element.lattice]
    derivatives, squares = np.empty((count, 8)), np.empty((count, 2))
    arguments = (
        space.cells,
        space.points,
        element.parents,
        np.array(factors),
        _DIRECTIONS,
        fields,
        derivatives,
    )
    pool.run(recovery.highest_derivatives, split(count, 4 * space.cells.size), *arguments)
    recovery.deviations(space.cells, element.dimension + 1, space.size, space.measures, derivatives, squares)
    # Over all directions, the mean of cos^(2q) is 1/(2q + 1).
    return squares * ((2 * q + 1) * _CONSTANTS[q] ** 2 * space.measures * space.sizes ** (2 * q))[:, None]
