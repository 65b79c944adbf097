"""How much the highest derivatives of u and n, which are constant in each cell, differ between cells."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel
from savfem._kernels.lanes import row, row_of, store, two_rows, two_rows_of
from savfem.state import N, U


@kernel
def highest_derivatives(
    first: int,
    last: int,
    cells: ndarray,
    points: ndarray,
    parents: ndarray,
    factors: ndarray,
    directions: ndarray,
    fields: ndarray,
    out: ndarray,
) -> None:
    """out[cell] ← the q-th derivatives of u, then of n, along each of four `directions` (3, 4).

    That of a node's basis function is factors[node] × Π ∂λ, over the coordinates λ of its q `parents`.
    """
    corners = parents.max() + 1
    edges, duals, slopes = np.empty((3, 3)), np.empty((3, 4)), np.empty((4, 4))
    gram = np.empty((3, 3))
    for cell in range(first, last):
        d = corners - 1
        for a in range(d):
            along = row_of(0.0)
            for axis in range(3):
                edges[a, axis] = points[cells[cell, a + 1], axis] - points[cells[cell, 0], axis]
                along += edges[a, axis] * row(directions, axis)
            store(duals, a, along)
            for b in range(a + 1):
                gram[a, b] = gram[b, a] = (
                    edges[a, 0] * edges[b, 0] + edges[a, 1] * edges[b, 1] + edges[a, 2] * edges[b, 2]
                )
        for a in range(d):  # Gauss–Jordan elimination gives ∂λ = Gram⁻¹ × edges·direction
            for b in range(d):
                if b != a:
                    multiple = gram[b, a] / gram[a, a]
                    store(duals, b, row(duals, b) - multiple * row(duals, a))
                    for c in range(d):
                        gram[b, c] -= multiple * gram[a, c]
        of_first = row_of(0.0)
        for a in range(d):
            slope = (1 / gram[a, a]) * row(duals, a)
            store(slopes, a + 1, slope)
            of_first -= slope
        store(slopes, 0, of_first)
        of_u = of_n = row_of(0.0)
        for node in range(cells.shape[1]):
            product = row_of(factors[node])
            for k in range(parents.shape[1]):
                product = product * row(slopes, parents[node, k])
            of_u += fields[cells[cell, node], U] * product
            of_n += fields[cells[cell, node], N] * product
        store(out, 2 * cell, of_u)
        store(out, 2 * cell + 1, of_n)


@kernel
def add_to_vertices(
    cells: ndarray, corners: int, measures: ndarray, values: ndarray, sums: ndarray, weights: ndarray
) -> None:
    """Add each cell's eight values, weighted with its measure, to the sums of its vertices."""
    for cell in range(len(cells)):
        for corner in range(corners):
            i = cells[cell, corner]
            store(sums, i, two_rows(sums, i) + measures[cell] * two_rows(values, cell))
            weights[i] += measures[cell]


@kernel
def deviations(
    first: int,
    last: int,
    cells: ndarray,
    corners: int,
    values: ndarray,
    sums: ndarray,
    weights: ndarray,
    out: ndarray,
) -> None:
    """out[cell] ← for u and n, the mean squared distance of its eight values from their vertex averages."""
    for cell in range(first, last):
        squares = two_rows_of(0.0)
        for corner in range(corners):
            i = cells[cell, corner]
            difference = (1 / weights[i]) * two_rows(sums, i) - two_rows(values, cell)
            squares += difference * difference
        out[cell, 0] = (squares[0] + squares[1] + squares[2] + squares[3]) / (4 * corners)
        out[cell, 1] = (squares[4] + squares[5] + squares[6] + squares[7]) / (4 * corners)


@kernel
def squared_edges(first: int, last: int, cells: ndarray, corners: int, points: ndarray, out: ndarray) -> None:
    """out[cell] ← the sum of the squared lengths of its edges."""
    for cell in range(first, last):
        total = 0.0
        for a in range(corners):
            for b in range(a):
                for axis in range(3):
                    total += (points[cells[cell, a], axis] - points[cells[cell, b], axis]) ** 2
        out[cell] = total
