"""L D Lᵀ of three symmetric matrices at once, row by row (Liu, SIAM J. Matrix Anal. Appl. 11, 1990).

A row of four lanes holds three real numbers, or one complex number and one real one: `masks` says which.
Nodes are numbered in the order of elimination. Rows touch only their descendants in the elimination tree,
so its branches can be worked on at the same time.

A stored entry of −L has single precision, and its column, as an offset in bytes, in the spare fourth lane,
which saves memory traffic. Entries come in pairs, so a row of odd length ends in a zero.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel, lean_kernel
from savfem._kernels.lanes import (
    is_positive,
    prefetch,
    row,
    shifted,
    short_loop,
    side_by_side,
    store,
    sum_of_sides,
    swapped,
    two_rows,
    two_rows_of,
)
from savfem._kernels.operator import mix

# The bits of 1.0. Those of a small integer would be a subnormal number, which is slow to multiply.
COLUMN_ZERO = 0x3F800000
# What goes into each lane from the straight products, from their neighbours, and from the crossed ones.
REAL = np.array([[1, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]], np.float32)
COMPLEX = np.array([[1, 0, 1, 0], [-1, 0, 0, 0], [0, 1, 0, 0]], np.float32)
ROOT = np.uint32(2**32 - 1)  # the parent of a node that has none so far
_AHEAD = 1024  # lanes. The factors of a large mesh come from main memory.

Graph = tuple[ndarray, ndarray, ndarray, ndarray]  # starts, columns, the order of elimination, its inverse
Rows = tuple[ndarray, ...]  # where each row's pairs begin and end; the entries, also as integers; D⁻¹


@inlined
def _multipliers(x: ndarray, masks: ndarray) -> tuple[ndarray, ndarray]:
    """a and b, for which any e times x is e × a + swapped(e) × b."""
    own, neighbours, crossed = row(masks, 0), row(masks, 1), row(masks, 2)
    return own * x + crossed * swapped(x), neighbours * swapped(x) + crossed * x


@inlined
def _product(e: ndarray, x: ndarray, masks: ndarray) -> ndarray:
    a, b = _multipliers(x, masks)
    return e * a + swapped(e) * b


@kernel
def count_entries(
    graph: Graph, parents: ndarray, marks: ndarray, in_column: ndarray, in_row: ndarray
) -> None:
    """Grow the elimination tree. Row k of L has the nodes on the paths from its neighbours up to k."""
    starts, columns, order, turns = graph
    for k in range(len(order)):
        parents[k], marks[k], count = ROOT, k, 0
        for slot in range(starts[order[k]], starts[order[k] + 1]):
            j = turns[columns[slot]]
            while j < k and marks[j] != k:
                parents[j], marks[j] = min(parents[j], k), k
                in_column[j] += 1
                count, j = count + 1, parents[j]
        in_row[k] = count


@kernel
def postorder(parents: ndarray, sizes: ndarray, places: ndarray) -> None:
    """Give each node a place just after its descendants. `sizes` counts them with it, and starts as 1."""
    for k in range(len(parents)):
        if parents[k] != ROOT:
            sizes[parents[k]] += sizes[k]
    ends = np.full(len(parents) + 1, len(parents))  # of the room that is left under each node, and for roots
    for k in range(len(parents) - 1, -1, -1):
        parent = min(parents[k], len(parents))
        places[k] = ends[k] = ends[parent] - 1
        ends[parent] -= sizes[k]


@kernel
def eliminate(
    first: int,
    last: int,
    graph: Graph,
    values: ndarray,
    masks: ndarray,
    parents: ndarray,
    limits: tuple[float, float],
    work: tuple[ndarray, ndarray, ndarray],
    by_column: tuple[ndarray, ndarray, ndarray, ndarray],
    by_row: Rows,
) -> None:
    """Each row of L solves a triangular system with the columns so far, in the precision of `values`.

    Entries whose squares are below the first limit are dropped at once, and below the second not stored.
    On entry, the rows' `begins` leave room for all, and each column ends where it begins.
    """
    starts, columns, order, turns = graph
    marks, y, inverses = work
    column_begins, column_ends, column_rows, column_entries = by_column
    begins, ends, entries, lanes, single_inverses = by_row
    reached, size = np.empty(last, np.uint32), np.uint64(last)
    filled = 2 * begins[first]
    for k in range(first, last):
        # The paths up the tree, as a stack at the end of `reached`: descendants come first.
        marks[k], top = k, size
        for slot in range(starts[order[k]], starts[order[k] + 1]):
            j, length = turns[columns[slot]], np.uint64(0)
            if j <= k:
                store(y, j, row(values, slot))
            while j < k and marks[j] != k:
                reached[length], marks[j] = j, k
                length, j = length + np.uint64(1), parents[j]
            while length:
                length, top = length - np.uint64(1), top - np.uint64(1)
                reached[top] = reached[length]

        pivot, begins[k] = row(y, k), filled // 2
        store(y, k, 0 * pivot)
        for place in range(top, size):
            j = reached[place]
            scaled = row(y, j)
            store(y, j, 0 * scaled)
            entry = _product(scaled, row(inverses, j), masks)
            squares = entry * entry
            largest = max(squares[0], squares[1], squares[2])
            if largest < limits[0]:
                continue
            matters = is_positive(squares - 1e-6 * limits[0])  # or a lane would decay to subnormal numbers
            entry, (a, b) = matters * entry, _multipliers(matters * scaled, masks)
            for below in range(column_begins[j], column_ends[j]):
                i, other = column_rows[below], row(column_entries, below)
                store(y, i, row(y, i) - other * a - swapped(other) * b)
            pivot -= entry * a + swapped(entry) * b
            column_rows[column_ends[j]] = k
            store(column_entries, column_ends[j], entry)
            column_ends[j] += np.uint64(1)
            if largest >= limits[1]:
                store(entries, filled, 0 - entry)
                lanes[4 * filled + 3], filled = COLUMN_ZERO + 16 * j, filled + 1
        if filled % 2:
            store(entries, filled, 0 * pivot)
            lanes[4 * filled + 3], filled = lanes[4 * filled - 1], filled + 1
        ends[k] = filled // 2

        if masks[2, 1]:
            inverse = 1 / complex(pivot[0], pivot[1])
            inverses[k, 0], inverses[k, 1], inverses[k, 2] = inverse.real, inverse.imag, 1 / pivot[2]
        else:
            inverses[k, 0], inverses[k, 1], inverses[k, 2] = 1 / pivot[0], 1 / pivot[1], 1 / pivot[2]
        store(single_inverses, k, row(inverses, k))


@lean_kernel
def forwards(
    first: int,
    last: int,
    rows: Rows,
    masks: ndarray,
    places: ndarray,
    basis: ndarray,
    scale: float,
    b: ndarray,
    y: ndarray,
    x: ndarray,
) -> None:
    """y ← L⁻¹ (scale × basis × b), and x ← D⁻¹ y. `places` pairs each row of b with its row of y."""
    begins, ends, entries, lanes, inverses = rows
    own, neighbours, crossed = row(masks, 0), row(masks, 1), row(masks, 2)
    for i in range(np.uint64(first), np.uint64(last)):  # apart, so that these scattered loads overlap
        store(y, places[1, i], scale * mix(basis, 0, row(b, places[0, i])))
    for i in range(np.uint64(first), np.uint64(last)):
        straight = across = two_rows_of(np.float32(0))
        for k in range(np.uint64(begins[i]), np.uint64(ends[i])):
            short_loop()
            prefetch(lanes, np.uint64(8) * k + np.uint64(_AHEAD))
            left, right = lanes[np.uint64(8) * k + np.uint64(3)], lanes[np.uint64(8) * k + np.uint64(7)]
            ys = side_by_side(row(shifted(y, left - COLUMN_ZERO), 0), row(shifted(y, right - COLUMN_ZERO), 0))
            straight += two_rows(entries, k) * ys
            across += two_rows(entries, k) * swapped(ys)
        s, t = sum_of_sides(straight), sum_of_sides(across)
        store(y, i, row(y, i) + own * s + neighbours * swapped(s) + crossed * (t + swapped(t)))
    for i in range(np.uint64(first), np.uint64(last)):
        store(x, i, _product(row(inverses, i), row(y, i), masks))


@lean_kernel
def backwards(
    first: int,
    last: int,
    rows: Rows,
    masks: ndarray,
    places: ndarray,
    basis: ndarray,
    x: ndarray,
    out: ndarray,
) -> None:
    """x ← L⁻ᵀ x, and out ← basis × x. A row of L is a column of Lᵀ, so L is stored only once."""
    begins, ends, entries, lanes, _ = rows
    for i in range(last - 1, first - 1, -1):
        a, b = _multipliers(row(x, i), masks)
        # Downwards too, so that the processor sees one stream.
        for pair in range(ends[np.uint64(i)] - 1, begins[np.uint64(i)] - 1, -1):
            short_loop()
            prefetch(lanes, 8 * pair - _AHEAD)
            for k in (2 * pair + 1, 2 * pair):
                entry, xj = row(entries, k), shifted(x, lanes[np.uint64(4 * k + 3)] - COLUMN_ZERO)
                store(xj, 0, row(xj, 0) + entry * a + swapped(entry) * b)
    for i in range(np.uint64(first), np.uint64(last)):
        store(out, places[0, i], mix(basis, 0, row(x, places[1, i])))
