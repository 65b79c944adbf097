"""How much the highest derivatives of two fields, which are constant in each cell, differ between cells."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel, lean_kernel
from savfem._kernels.lanes import row, row_of, short_loop, side_by_side, store, two_rows, two_rows_of

# The cells' nodes and the nodes' points; each local node's q parents and its factor; four directions (3, 4);
# the columns of the two fields
Tables = tuple[ndarray, ndarray, ndarray, ndarray, ndarray, tuple[int, int]]
Vector = tuple[float, float, float]
_BLOCK = 256  # cells. The derivatives of all would be the peak of a large run's memory.


@inlined
def _edge(points: ndarray, i: int, j: int) -> Vector:
    return points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _along(directions: ndarray, a: Vector) -> ndarray:
    return a[0] * row(directions, 0) + a[1] * row(directions, 1) + a[2] * row(directions, 2)


@lean_kernel
def _derivatives(
    start: int, end: int, corners: int, tables: Tables, fields: ndarray, slopes: ndarray, out: ndarray
) -> None:
    """out[cell − start] ← the q-th derivatives of one field, then of the other, along the four directions.

    That of a node's basis function is its factor × Π ∂λ, over the coordinates λ of its parents.
    `slopes` is work space for the ∂λ.
    """
    cells, points, parents, factors, directions, (one, other) = tables
    for cell in range(np.uint64(start), np.uint64(end)):
        # The gradients of λ are the dual basis of the edges. A normal stands in for a triangle's third.
        a = dual = _edge(points, cells[cell, 0], cells[cell, 1])
        b = c = (0.0, 0.0, 0.0)
        if corners > 2:
            b = _edge(points, cells[cell, 0], cells[cell, 2])
            c = _edge(points, cells[cell, 0], cells[cell, 3]) if corners > 3 else _cross(a, b)
            dual = _cross(b, c)
        scale = 1 / (a[0] * dual[0] + a[1] * dual[1] + a[2] * dual[2])
        first, second = scale * _along(directions, dual), scale * _along(directions, _cross(c, a))
        third = scale * _along(directions, _cross(a, b)) if corners > 3 else row_of(0.0)
        store(slopes, 0, 0 - first - second - third)
        store(slopes, 1, first)
        store(slopes, 2, second)
        store(slopes, 3, third)

        of_one = of_other = row_of(0.0)
        for node in range(np.uint64(cells.shape[1])):
            product = row_of(factors[node])
            for k in range(np.uint64(parents.shape[1])):
                short_loop()
                product = product * row(slopes, parents[node, k])
            of_one += fields[cells[cell, node], np.uint64(one)] * product
            of_other += fields[cells[cell, node], np.uint64(other)] * product
        store(out, cell - np.uint64(start), side_by_side(of_one, of_other))


@kernel
def add_to_vertices(
    first: int,
    last: int,
    corners: int,
    tables: Tables,
    fields: ndarray,
    measures: ndarray,
    sums: ndarray,
    weights: ndarray,
) -> None:
    """Add each cell's derivatives, weighted with its measure, to the sums of its vertices."""
    cells, slopes, values = tables[0], np.empty((4, 4)), np.empty((_BLOCK, 8))
    for start in range(first, last, _BLOCK):
        end = min(start + _BLOCK, last)
        _derivatives(start, end, corners, tables, fields, slopes, values)
        for cell in range(np.uint64(start), np.uint64(end)):
            for corner in range(np.uint64(corners)):
                short_loop()
                i = cells[cell, corner]
                store(sums, i, two_rows(sums, i) + measures[cell] * two_rows(values, cell - np.uint64(start)))
                weights[i] += measures[cell]


@kernel
def deviations(
    first: int,
    last: int,
    corners: int,
    tables: Tables,
    fields: ndarray,
    measures: ndarray,
    sums: ndarray,
    weights: ndarray,
    factor: float,
    out: ndarray,
) -> float:
    """out[:, cell] ← factor × ∫ h^(2q) × the mean squared distance of the derivatives from their averages.

    That is for both fields. Returns the sum for the first, and `out` may be empty.
    """
    cells, points, degree = tables[0], tables[1], tables[2].shape[1]
    slopes, values, total = np.empty((4, 4)), np.empty((_BLOCK, 8)), 0.0
    for start in range(first, last, _BLOCK):
        end = min(start + _BLOCK, last)
        _derivatives(start, end, corners, tables, fields, slopes, values)
        for cell in range(np.uint64(start), np.uint64(end)):
            squares = two_rows_of(0.0)
            for corner in range(np.uint64(corners)):
                short_loop()
                i = cells[cell, corner]
                difference = (1 / weights[i]) * two_rows(sums, i) - two_rows(values, cell - np.uint64(start))
                squares += difference * difference
            scale, square = (
                factor * measures[cell] / (4 * corners),
                _squared_size(cells, cell, corners, points),
            )
            for _ in range(degree):
                short_loop()
                scale *= square
            of_one = scale * (squares[0] + squares[1] + squares[2] + squares[3])
            total += of_one
            if len(out):
                out[0, cell] = of_one
                out[1, cell] = scale * (squares[4] + squares[5] + squares[6] + squares[7])
    return total


@lean_kernel
def _squared_size(cells: ndarray, cell: int, corners: int, points: ndarray) -> float:
    """h², from the squares of the edges."""
    total = 0.0
    for a in range(np.uint64(corners)):
        for b in range(a):
            short_loop()
            x, y, z = _edge(points, cells[cell, a], cells[cell, b])
            total += x * x + y * y + z * z
    return total * (6 / ((corners - 1) * corners * (corners + 1)))


@kernel
def cell_sizes(first: int, last: int, cells: ndarray, corners: int, points: ndarray, out: ndarray) -> None:
    for cell in range(np.uint64(first), np.uint64(last)):
        out[cell] = np.sqrt(_squared_size(cells, cell, corners, points))
