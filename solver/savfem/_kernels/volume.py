"""The measure of the set where a piecewise linear function is above a level."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel
from savfem._kernels.lanes import short_loop


@inlined
def _share_above(above: ndarray, count: int, below: ndarray, others: int) -> float:
    """The share of a simplex above the level, from the distances of its vertices above it and below it."""
    corner = 1.0
    if count == 1:
        for k in range(others):
            corner *= above[0] / (above[0] + below[k])
        return corner
    if others == 1:
        for k in range(count):
            corner *= below[0] / (below[0] + above[k])
        return 1 - corner
    # Two vertices of a tetrahedron on each side: a wedge, in three tetrahedra.
    ac, ad = above[0] / (above[0] + below[0]), above[0] / (above[0] + below[1])
    bc, bd = above[1] / (above[1] + below[0]), above[1] / (above[1] + below[1])
    return ac * ad + (1 - ac) * ad * bc + (1 - ad) * bc * bd


@kernel
def measure_above(
    first: int, last: int, cells: ndarray, subcells: ndarray, measures: ndarray, x: ndarray, level: float
) -> float:
    """The measure of {x[:, 0] > level} in these cells, each of which is made of equal `subcells`."""
    above, below, total = np.empty(4), np.empty(4), 0.0
    end = np.uint64(cells.shape[1] - 1)
    for cell in range(np.uint64(first), np.uint64(last)):
        a, b, c = x[cells[cell, 0], 0], x[cells[cell, 1], 0], x[cells[cell, end], 0]
        low, high = min(a, b, c), max(a, b, c)
        for node in range(np.uint64(2), end):
            short_loop()
            low, high = min(low, x[cells[cell, node], 0]), max(high, x[cells[cell, node], 0])
        if low > level:
            total += measures[cell]
        elif high > level:
            share = 0.0
            for subcell in range(len(subcells)):
                count = others = 0
                for vertex in range(subcells.shape[1]):
                    short_loop()
                    height = x[cells[cell, subcells[subcell, vertex]], 0] - level
                    if height > 0:
                        above[count], count = height, count + 1
                    else:
                        below[others], others = -height, others + 1
                if count:
                    share += _share_above(above, count, below, others) if others else 1.0
            total += measures[cell] * share / len(subcells)
    return total
