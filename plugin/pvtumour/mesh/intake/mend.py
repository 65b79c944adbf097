"""Remove inner walls by splitting edges, until the cells on their two sides have the same facets."""

from itertools import combinations

import numpy as np

from pvtumour.mesh.intake.domain import FacetValues
from pvtumour.mesh.intake.geometry import corners_of, cross, dot, lexicographic_rank, longest_edge
from pvtumour.mesh.intake.nodes import PointTable
from pvtumour.mesh.intake.walls import Walls, find_walls, foot_on_line

_MOST_ROUNDS = 16
# Below a square's side as a share of its diagonal, and above half.
_NEARLY_LONGEST = 0.6


def mend(
    nodes: PointTable, cells: np.ndarray, walls: Walls, sets: dict[str, FacetValues]
) -> tuple[np.ndarray, np.ndarray, dict[str, FacetValues]] | None:
    """Cells without walls, the cell that each is part of and the sets, or None if some wall would remain.

    An edge is split at a point that hangs on it, and two diagonals at a new point where they cross.
    """
    parent, on_wall = np.arange(len(cells)), np.unique(walls.facets)
    for _ in range(_MOST_ROUNDS):
        xyz = np.ascontiguousarray(nodes.points.T)
        hanging, crossing = _middlemost(xyz, walls.hanging), walls.crossing
        if not len(hanging) and not len(crossing):
            return None
        if cells.shape[1] == 4 and len(hanging):
            hanging, crossing = _coarsest(xyz, hanging, crossing)
        splits = np.vstack([hanging, _crossing_points(xyz, crossing, nodes)])
        xyz = np.ascontiguousarray(nodes.points.T)
        cells, rows = _split_edges(xyz, cells, splits)
        parent = parent[rows]
        sets = {name: _split_facets(xyz, each, splits) for name, each in sets.items()}
        walls = find_walls(xyz, cells)
        if not walls.count:
            return None if np.isin(walls.facets, on_wall).any() else (cells, parent, sets)
    return None


def _split_facets(xyz: np.ndarray, marked: FacetValues, splits: np.ndarray) -> FacetValues:
    """Split a set's facets as their cells are split. The two sides of a wall then become one."""
    if marked.facets.shape[1] == 1:
        return marked
    facets, rows = _split_edges(xyz, marked.facets, splits)
    facets, first = np.unique(np.sort(facets, axis=1), axis=0, return_index=True)
    return FacetValues(facets, marked.values[rows[first]])


def _coarsest(xyz: np.ndarray, hanging: np.ndarray, crossing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those on the longest edges, so that an octree is mended level by level.

    If a face's side were split before its diagonal, the new edge would match none on the far side.
    """
    edges, diagonals = (longest_edge(corners_of(xyz, rows)) for rows in (hanging, crossing))
    least = _NEARLY_LONGEST * np.r_[edges, diagonals].max()
    return hanging[edges > least], crossing[diagonals > least]


def _edge_keys(ends: np.ndarray) -> np.ndarray:
    return ends.min(axis=-1) << 32 | ends.max(axis=-1)


def _middlemost(xyz: np.ndarray, hanging: np.ndarray) -> np.ndarray:
    """One point for each edge: the nearest to its middle, so that few rounds place them all."""
    start, end, point = corners_of(xyz, hanging)
    off_centre = np.abs(foot_on_line(point, start, end)[0] - 0.5).round(6)
    hanging = hanging[np.lexsort((*point[::-1], off_centre))]
    return hanging[np.unique(hanging[:, :2], axis=0, return_index=True)[1]]


def _crossing_points(xyz: np.ndarray, crossing: np.ndarray, nodes: PointTable) -> np.ndarray:
    """Add a point midway between each two diagonals where they pass closest, and split both there."""
    a, b, c, d = corners_of(xyz, crossing)
    normal = cross(b - a, d - c)
    s, t = (dot(cross(c - a, other), normal) / dot(normal, normal) for other in (d - c, b - a))
    middle = nodes.add(crossing, np.column_stack([1 - s, s, 1 - t, t]) / 2)
    return np.column_stack([crossing.reshape(-1, 2), middle.repeat(2)])


def _split_edges(xyz: np.ndarray, cells: np.ndarray, splits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve every cell round each edge. All cells take the longest first, and so stay conforming."""
    ends, local = np.unique(splits[:, :2], return_inverse=True)
    ranks = np.sort(lexicographic_rank(xyz[:, ends])[local].reshape(-1, 2), axis=1)
    splits = splits[np.lexsort((*ranks.T, -longest_edge(corners_of(xyz, splits[:, :2]))))]
    keys = _edge_keys(splits[:, :2])
    order = np.argsort(keys)
    keys, edges = keys[order], np.array(list(combinations(range(cells.shape[1]), 2)))

    affected = np.isin(cells, ends).sum(axis=1) >= 2
    done, done_rows = [cells[~affected]], [np.flatnonzero(~affected)]
    cells, rows = cells[affected], np.flatnonzero(affected)
    while len(cells):
        own = _edge_keys(cells[:, edges])
        place = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        turn = np.where(keys[place] == own, order[place], len(splits))
        # A cell that has the point as a corner already would only gain a flat half.
        has_point = (cells[:, None] == splits[order[place], 2][..., None]).any(axis=2)
        turn[has_point] = len(splits)
        edge, first = turn.argmin(axis=1), turn.min(axis=1)
        whole = first == len(splits)
        done.append(cells[whole])
        done_rows.append(rows[whole])
        cells, rows = cells[~whole].repeat(2, axis=0), rows[~whole].repeat(2)
        cells[np.arange(len(cells)), edges[edge[~whole]].ravel()] = splits[first[~whole], 2].repeat(2)
    rows = np.concatenate(done_rows)
    in_order = np.argsort(rows, kind="stable")
    return np.vstack(done)[in_order], rows[in_order]
