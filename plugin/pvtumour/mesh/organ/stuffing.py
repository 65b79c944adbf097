"""Isosurface stuffing: fill the region where a function is positive with well-shaped simplices.

A lattice covers the region. A lattice point close to the boundary moves onto it, and the edges that still
cross the boundary are cut there. No cut then lies near a lattice point, which is what rules out slivers.
See Labelle and Shewchuk, ACM Transactions on Graphics 26 (2007), article 57.
"""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np

# A point moves to a cut within this share of an edge: the article's values for long and short edges.
_REACH_ON_LONG, _REACH_ON_SHORT, _REACH_IN_PLANE = 0.24999, 0.41189, 0.35
# A simplex with all its corners on the boundary is kept only with this share of a lattice cell's measure.
_FLATTEST = 0.4
CELL_MEASURE = {1: 1.0, 2: math.sqrt(3) / 4, 3: 1 / 12}  # in a lattice whose longest edges are 1

Function = Callable[[np.ndarray], np.ndarray]


def lattice(half_sides: np.ndarray, is_wanted: Function) -> tuple[np.ndarray, np.ndarray]:
    """Points (N, d) and simplices (K, d + 1) over a box around the origin, with longest edges of 1.

    They are equilateral triangles, or the tetrahedra of the body-centred cubic lattice. Only simplices
    near a point that `is_wanted` are kept.
    """
    dimension = len(half_sides)
    period = np.array([1, math.sqrt(3)]) if dimension == 2 else np.ones(3)
    reach = np.ceil(half_sides / period).astype(int) + 2
    shape = tuple(2 * reach + 1)
    corners = np.indices(shape).reshape(dimension, -1).T - reach
    points = np.concatenate([corners, corners + 0.5]) * period
    wanted = is_wanted(points)

    # Points are numbered from the lowest corner of a box of the lattice. Its centre comes `centre` later.
    centre, strides = len(corners), [math.prod(shape[axis + 1 :]) for axis in range(dimension)]
    if dimension == 2:
        x, y = strides
        stencil = [[0, x, centre], [y, x + y, centre], [centre, centre + x, x], [centre, centre + x, x + y]]
    else:
        stencil = []
        for axis in range(3):  # four tetrahedra lie around the line between two neighbouring centres
            across, a, b = np.roll(strides, axis)
            ring = across + np.array([0, a, a + b, b])
            stencil += [[centre, centre + across, ring[k - 1], ring[k]] for k in range(4)]
    boxes = np.flatnonzero((corners < reach).all(axis=1))
    near = np.zeros(len(boxes), bool)
    for offset in np.unique(stencil):
        near |= wanted[boxes + offset]
    return compact(points, (boxes[near, None, None] + np.array(stencil)).reshape(-1, dimension + 1))


def stuff(
    points: np.ndarray, cells: np.ndarray, values: np.ndarray, levels: np.ndarray, function: Function
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut a lattice down to where `function`, which has these `values` at its points, exceeds `levels`.

    Returns the points, which start with the lattice's own, the simplices, and their measures.
    """
    count, inside = len(points), values > levels
    corners_inside = inside[cells].sum(axis=1)
    crossed = cells[(corners_inside > 0) & (corners_inside < cells.shape[1])]
    keys = np.unique(_crossing_edges(crossed, np.where(inside, 1, -1), count))
    inner, outer = np.divmod(keys[keys >= 0], count)
    along = _roots(points[inner], points[outer], levels[inner], levels[outer], function)
    edges = points[outer] - points[inner]
    cuts, lengths = points[inner] + along[:, None] * edges, np.linalg.norm(edges, axis=1)
    is_short = lengths < 0.95

    reach = np.where(is_short, _REACH_ON_SHORT, _REACH_ON_LONG) if points.shape[1] == 3 else _REACH_IN_PLANE
    nearer_end, share = np.where(along < 0.5, inner, outer), np.minimum(along, 1 - along)
    close = np.flatnonzero(share < reach)
    close = close[np.argsort((share * lengths)[close], kind="stable")]
    moved, first = np.unique(nearer_end[close], return_index=True)
    points = np.concatenate([points, cuts])
    points[moved] = cuts[close[first]]
    signs = np.concatenate([np.where(inside, 1, -1), np.zeros(len(cuts), int)]).astype(np.int8)
    signs[moved] = 0

    lowest, highest = _sign_range(signs, cells)
    whole, on_boundary = cells[lowest > 0], cells[(lowest == 0) & (highest == 0)]
    full = CELL_MEASURE[points.shape[1]]
    is_inside = function(points[on_boundary].mean(axis=1)) > levels[on_boundary].mean(axis=1)
    on_boundary = on_boundary[is_inside & (_measures(points, on_boundary) > _FLATTEST * full)]
    pieces = _split(cells[(lowest <= 0) & (highest > 0)], signs, inner * count + outer, is_short, count)
    rim = np.concatenate([pieces, on_boundary])
    return points, np.concatenate([whole, rim]), np.r_[np.full(len(whole), full), _measures(points, rim)]


def compact(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the points that no simplex uses."""
    used = np.zeros(len(points), bool)
    used[cells] = True
    return points[used], (np.cumsum(used) - 1)[cells]


def _sign_range(signs: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corners = [signs[corner] for corner in cells.T]
    return np.minimum.reduce(corners), np.maximum.reduce(corners)


def _crossing_edges(cells: np.ndarray, signs: np.ndarray, count: int) -> np.ndarray:
    """(edges of a simplex, K): inner end × count + outer end where an edge crosses, and −1 elsewhere."""
    keys = []
    for a, b in combinations(cells.T, 2):
        key = np.where(signs[a] > 0, a * count + b, b * count + a)
        keys.append(np.where(signs[a] * signs[b] < 0, key, -1))
    return np.array(keys)


def _roots(
    starts: np.ndarray, ends: np.ndarray, start_levels: np.ndarray, end_levels: np.ndarray, function: Function
) -> np.ndarray:
    """The share of each edge at which the function falls to the level: bisection, then a secant."""

    def excess(along: np.ndarray) -> np.ndarray:
        level = start_levels + along * (end_levels - start_levels)
        return function(starts + along[:, None] * (ends - starts)) - level

    low, width = np.zeros(len(starts)), 1.0
    for _ in range(4):
        width /= 2
        low += width * (excess(low + width) > 0)
    above, below = excess(low), excess(low + width)
    return low + width * (above / np.maximum(above - below, 1e-30)).clip(0, 1)


def _split(
    cells: np.ndarray, signs: np.ndarray, keys: np.ndarray, is_short: np.ndarray, count: int
) -> np.ndarray:
    """The inner parts of simplices, by halving them at one cut after another. Cut k is point count + k.

    All take the cuts in one order, so neighbours agree on their faces. Long edges first give better angles.
    """
    done, turns = [], np.r_[np.arange(len(keys)) + len(keys) * is_short, 2 * len(keys)]
    while len(cells):
        crossing = _sign_range(signs, cells)[0] < 0
        done.append(cells[~crossing])
        cells = cells[crossing]
        edges = _crossing_edges(cells, signs, count)
        cut = turns[np.where(edges < 0, -1, np.searchsorted(keys, edges))].min(axis=0) % max(len(keys), 1)
        ends = np.divmod(keys[cut], count)
        cells = np.concatenate([np.where(cells == end[:, None], count + cut[:, None], cells) for end in ends])
        cells = cells[_sign_range(signs, cells)[1] > 0]
    return np.concatenate([cells, *done])


def _measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    a, b, *c = (points[corner] - points[cells[:, 0]] for corner in cells.T[1:])
    if c:
        return np.abs((np.cross(a, b) * c[0]).sum(axis=1)) / 6
    return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2
