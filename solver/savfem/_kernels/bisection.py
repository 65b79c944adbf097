"""Conforming bisection of simplices at their longest edges, and the sizes that ask for it.

A cell of level l is one of 2ˡ parts of its root. Listed depth first, the cells of all roots tile an interval
of integers, each with 2^(DEEPEST − l) of them. So a cell's `start` and level say where in the forest it is.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel

DEEPEST = 36
FULL, TOO_DEEP = -1, -2


@inlined
def _slot(keys: ndarray, a: int, b: int) -> tuple[np.int64, np.int64]:
    """An edge's key, and its place in an open hash table: its own, or the free one that it would take."""
    key = (np.int64(min(a, b)) << 32) + max(a, b)
    slot = np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) & (len(keys) - 1)
    while keys[slot] != key and keys[slot] != 0:
        slot = (slot + 1) & (len(keys) - 1)
    return key, slot


@inlined
def _longest_edge(points: ndarray, stack: ndarray, top: int) -> tuple[int, int]:
    """The norm is a little skew, so that no tie is left to round-off and neighbours always agree."""
    first, second, longest = 0, 1, -1.0
    for i in range(stack.shape[1]):
        for j in range(i + 1, stack.shape[1]):
            a, b = stack[top, i], stack[top, j]
            x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
            length = x * x + y * y + z * z + 1e-3 * (0.8107 * x + 0.5323 * y + 0.2939 * z) ** 2
            if length > longest:
                first, second, longest = i, j, length
    return first, second


@kernel
def bisect(
    roots: ndarray,
    point_count: int,
    starts: ndarray,
    wanted: ndarray,
    points: ndarray,
    parents: ndarray,
    keys: ndarray,
    cells: ndarray,
    levels: ndarray,
) -> tuple[int, int]:
    """Make the coarsest conforming mesh that has at least the level wanted[k] from starts[k] to the next.

    The new points follow the first `point_count` in `points`, each the middle of its `parents`. `keys` is
    zeroed work space whose length is a power of 2. cells[0] and levels[0] get the result, and cells[1] and
    levels[1] are work space. Returns the counts of cells and of points, or FULL or TOO_DEEP for the first.
    """
    corners, count = roots.shape[1], len(roots)
    middles, touched = np.empty(len(keys), np.int32), np.zeros(len(points), np.int32)
    stack, depths = np.empty((DEEPEST + 2, corners), np.int32), np.empty(DEEPEST + 2, np.int64)
    for cell in range(count):
        levels[0, cell] = 0
        for i in range(corners):
            cells[0, cell, i] = roots[cell, i]
    sweep, has_changed = 0, True
    while has_changed or sweep % 2:  # the first sweep does what is wanted, and all mend hanging points
        source, target, sweep = sweep % 2, 1 - sweep % 2, sweep + 1
        has_changed, written, start, k = False, 0, 0, 0
        for cell in range(count):
            top, depths[0] = 0, levels[source, cell]
            for i in range(corners):
                stack[0, i] = cells[source, cell, i]
            while top >= 0:
                level, must_split = depths[top], False
                end = start + (1 << (DEEPEST - level))
                if sweep == 1:
                    while k + 1 < len(starts) and starts[k + 1] <= start:
                        k += 1
                    other = k
                    while not must_split and other < len(starts) and starts[other] < end:
                        must_split, other = wanted[other] > level, other + 1
                for i in range(corners):
                    for j in range(i + 1, corners):
                        a, b = stack[top, i], stack[top, j]
                        if not must_split and min(touched[a], touched[b]) >= max(sweep - 1, 1):
                            must_split = keys[_slot(keys, a, b)[1]] != 0
                if not must_split:
                    if written == cells.shape[1]:
                        return FULL, 0
                    for i in range(corners):
                        cells[target, written, i] = stack[top, i]
                    levels[target, written] = level
                    written, start, top = written + 1, end, top - 1
                    continue
                if level == DEEPEST:
                    return TOO_DEEP, 0
                i, j = _longest_edge(points, stack, top)
                a, b = stack[top, i], stack[top, j]
                key, slot = _slot(keys, a, b)
                if keys[slot] == 0:
                    if point_count == len(points):
                        return FULL, 0
                    keys[slot], middles[slot] = key, point_count
                    parents[point_count, 0], parents[point_count, 1] = a, b
                    for axis in range(3):
                        points[point_count, axis] = (points[a, axis] + points[b, axis]) / 2
                    point_count, has_changed = point_count + 1, True
                touched[a] = touched[b] = touched[middles[slot]] = sweep
                # Each child replaces one end by the middle, and so keeps its parent's orientation.
                for corner in range(corners):
                    stack[top + 1, corner] = stack[top, corner]
                stack[top + 1, j] = stack[top, i] = middles[slot]
                depths[top] = depths[top + 1] = level + 1
                top += 1
        count = written
    return count, point_count


@kernel
def spread_sizes(points: ndarray, cells: ndarray, slope: float, cones: ndarray, sizes: ndarray) -> None:
    """Lower cones[i] to cones[j] + slope × their distance along edges. Point i then takes j's size too."""
    has_changed, count, corners = True, len(cells), cells.shape[1]
    while has_changed:
        has_changed = False
        for turn in range(2 * count):
            cell = turn if turn < count else 2 * count - 1 - turn
            lowest = cells[cell, 0]
            for corner in range(1, corners):
                if cones[cells[cell, corner]] < cones[lowest]:
                    lowest = cells[cell, corner]
            for corner in range(corners):
                i, squared = cells[cell, corner], 0.0
                for axis in range(3):
                    squared += (points[i, axis] - points[lowest, axis]) ** 2
                height = cones[lowest] + slope * np.sqrt(squared)
                if height < 0.99 * cones[i]:
                    cones[i], sizes[i], has_changed = height, sizes[lowest], True
