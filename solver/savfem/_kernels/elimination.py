"""An incomplete L D Lᵀ of three symmetric matrices at once, column by column as in Crout's method.

A row of four lanes holds three real numbers, or one complex number and one real one: `masks` says which.
Nodes are numbered in the order of elimination. A column touches only its ancestors in the elimination tree,
so the tree's branches can be worked on at the same time.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel, lean_kernel
from savfem._kernels.lanes import is_positive, row, row_of, short_loop, store, swapped

# What goes into each lane from the straight products, from their neighbours, and from the crossed ones.
REAL = np.array([[1, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]], np.float32)
COMPLEX = np.array([[1, 0, 1, 0], [-1, 0, 0, 0], [0, 1, 0, 0]], np.float32)
ROOT = np.uint32(2**32 - 1)  # the parent of a node that has none so far, and the end of a list
_SEEN = np.array([[0, 0, 0, 1]], np.float32)  # the spare lane marks the rows that a column has reached

Graph = tuple[ndarray, ndarray, ndarray, ndarray]  # starts, columns, the order of elimination, its inverse
Columns = tuple[ndarray, ndarray, ndarray, ndarray]  # of L: where each begins and ends, rows and entries
Lists = tuple[ndarray, ndarray, ndarray]  # each row's first waiting column; each column's next, and its place
# The matrices are Σ mixture[m] × parts[m], where the third part may be empty. After those come the masks, the
# least square of an entry, and the share of the dropped entries that goes to the diagonal.
Given = tuple[Graph, tuple[ndarray, ndarray, ndarray], ndarray, ndarray, tuple[float, float]]
Results = tuple[ndarray, Lists, Columns, ndarray, ndarray]  # the room, lists of ROOT, L, D from 0, and D⁻¹


@inlined
def multipliers(x: ndarray, masks: ndarray) -> tuple[ndarray, ndarray]:
    """a and b, for which any e times x is e × a + swapped(e) × b."""
    own, neighbours, crossed = row(masks, 0), row(masks, 1), row(masks, 2)
    return own * x + crossed * swapped(x), neighbours * swapped(x) + crossed * x


@inlined
def product(e: ndarray, x: ndarray, masks: ndarray) -> ndarray:
    a, b = multipliers(x, masks)
    return e * a + swapped(e) * b


@inlined
def largest_square(entry: ndarray) -> float:
    squares = entry * entry
    return max(squares[0], squares[1], squares[2])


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


@inlined
def _invert(pivot: ndarray, masks: ndarray, inverses: ndarray, k: int) -> ndarray:
    if masks[2, 1]:
        size = 1 / (np.float64(pivot[0]) ** 2 + np.float64(pivot[1]) ** 2)
        inverses[k, 0], inverses[k, 1] = size * pivot[0], -size * pivot[1]
    else:
        inverses[k, 0], inverses[k, 1] = 1 / pivot[0], 1 / pivot[1]
    inverses[k, 2] = 1 / pivot[2]
    return row(inverses, k)


@inlined
def _enlist(j: int, first: int, last: int, lists: Lists, factor: Columns) -> None:
    """Let column j wait in the list of the next row that it has an entry in, if that lies in this span."""
    (heads, links, cursors), (_, ends, rows, _) = lists, factor
    i = rows[cursors[j]] if cursors[j] < ends[j] else ROOT
    if first <= i < last:
        links[j], heads[i] = heads[i], j


@kernel
def eliminate(first: int, last: int, done: int, given: Given, results: Results) -> int:
    """These columns of L, of D and of D⁻¹. Returns 1 if they need more than the room from first to last.

    The columns before `done` are finished, and include all descendants outside this span.
    """
    size, entries = len(results[3]), results[2][3]
    work = np.zeros((size - first, 4), entries.dtype), np.empty(size + 1, np.uint32)
    return _eliminate(first, last, done, given, results, *work)


@lean_kernel
def _eliminate(
    first: int, last: int, done: int, given: Given, results: Results, y: ndarray, reached: ndarray
) -> int:
    graph, matrices, mixture, masks, dropping = given
    room, lists, factor, pivots, inverses = results
    starts, columns, order, turns = graph
    mass, stiffness, other = matrices
    begins, ends, rows, entries = factor
    heads, links, cursors = lists
    for j in range(done):
        _enlist(j, first, last, lists, factor)

    one, offset, filled, in_use = np.uint64(1), np.uint64(first), room[first], row(masks, 0) + row(masks, 2)
    for k in range(offset, np.uint64(last)):
        count, pivot = np.uint64(0), row(pivots, k)
        for slot in range(np.uint64(starts[order[k]]), np.uint64(starts[order[k] + 1])):
            i = turns[columns[slot]]
            if i >= k:
                value = mass[slot] * row(mixture, 0) + stiffness[slot] * row(mixture, 1)
                value += (other[slot] if len(other) else 0.0) * row(mixture, 2)
                store(y, i - offset, value + row(_SEEN, 0))
                reached[count] = i
                count += np.uint64(i > k)

        j = heads[k]
        while j != ROOT:
            a, b = multipliers(product(row(entries, cursors[j]), row(pivots, j), masks), masks)
            for below in range(cursors[j], ends[j]):
                short_loop()
                i, entry = rows[below], row(entries, below)
                reached[count] = i
                count += np.uint64(y[i - offset, 3] == 0)
                store(y, i - offset, row(y, i - offset) + row(_SEEN, 0) - entry * a - swapped(entry) * b)
            cursors[j] += one
            following = links[j]
            _enlist(j, first, last, lists, factor)
            j = following

        pivot += in_use * row(y, k - offset)
        a, b = multipliers(_invert(pivot, masks, inverses, k), masks)
        begins[k] = cursors[k] = filled
        for i in reached[:count]:
            value = row(y, i - offset)
            if largest_square(value * a + swapped(value) * b) >= dropping[0]:
                if filled == room[last]:
                    return 1
                place, filled = filled, filled + one
                while place > begins[k] and rows[place - one] > i:  # they come nearly sorted
                    rows[place], place = rows[place - one], place - one
                rows[place] = i
                continue
            store(y, i - offset, row_of(0.0))
            lump = dropping[1] * in_use * value
            pivot += lump
            if i < last:
                store(pivots, i, row(pivots, i) + lump)

        store(pivots, k, pivot)
        a, b = multipliers(_invert(pivot, masks, inverses, k), masks)
        for place in range(begins[k], filled):
            value = row(y, rows[place] - offset)
            store(y, rows[place] - offset, row_of(0.0))
            entry = value * a + swapped(value) * b
            # Or a lane would decay to subnormal numbers, which are slow to multiply.
            store(entries, place, entry * is_positive(entry * entry - 1e-6 * dropping[0]))
        ends[k] = filled
        _enlist(k, first, last, lists, factor)
    return 0
