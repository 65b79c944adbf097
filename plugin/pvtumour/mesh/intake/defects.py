"""Find the simplices that are flat or repeated, and the lower cells that are more than tags."""

import numpy as np

from pvtumour.mesh.intake.blocks import Block
from pvtumour.mesh.intake.geometry import batches, content, corners_of, dot, longest_edge
from pvtumour.mesh.intake.search import first_alike, points_in_boxes, repeated, scramble

# Heights as a share of the longest edge: below the first a simplex is flat, and below the second it is
# flat if its height could come from the rounding of its coordinates alone.
_FLAT, _THIN = 1e-10, 1e-5


def find_flat(xyz: np.ndarray, cells: np.ndarray, rounding: float) -> np.ndarray:
    """The positions of the simplices that have no extent in one of their directions."""
    dimension, suspects = cells.shape[1] - 1, [np.empty(0, np.int64)]
    for batch in batches(len(cells), 8192):
        corners = corners_of(xyz, cells[batch])
        # No edge is longer than twice the longest from the first corner.
        bound = 2 * np.sqrt(
            np.max([dot(edge, edge) for edge in (c - corners[0] for c in corners[1:])], axis=0)
        )
        suspects.append(batch.start + np.flatnonzero(np.abs(content(corners)) <= _THIN * bound**dimension))
    rows = np.concatenate(suspects)
    corners = corners_of(xyz, cells[rows])
    base = np.max([content(corners[:i] + corners[i + 1 :]) for i in range(dimension + 1)], axis=0)
    edge = longest_edge(corners)
    least_height = np.clip(rounding / 4, _FLAT * edge, _THIN * edge)
    # A needle's faces are flat too, and its height above them is all rounding.
    needle = (dimension == 3) & (base < least_height * edge)
    return rows[needle | (np.abs(content(corners)) <= least_height * base)]


def find_repeats(cells: np.ndarray, point_count: int) -> np.ndarray:
    """The positions of the simplices that have the same corners as an earlier one."""
    labels = scramble(np.arange(point_count))
    rows = repeated(np.concatenate([sum(labels[c] for c in cells[batch].T) for batch in batches(len(cells))]))
    return rows[first_alike(np.sort(cells[rows], axis=1)) != np.arange(len(rows))]


def count_strays(
    blocks: list[Block], points: np.ndarray, cells: np.ndarray, source: np.ndarray, reach: float
) -> int:
    """How many input cells of lower dimension do not lie in a cell of the mesh, as a tag does."""
    from scipy.sparse import csr_array

    def incidence(rows: np.ndarray, nodes: np.ndarray) -> csr_array:
        entries = (np.ones(nodes.size, bool), (rows.repeat(nodes.shape[1]), nodes.ravel()))
        return csr_array(entries, shape=(rows.max(initial=0) + 1, len(points) + 1)).astype(np.int32)

    used = np.flatnonzero(np.bincount(cells.ravel(), minlength=len(points)))
    groups = [
        (b, g)
        for b, block in enumerate(blocks)
        for g in block.groups
        if g.shape.dimension < cells.shape[1] - 1
    ]
    # Tags often come in blocks with points of their own, so match them by position.
    distinct = [np.unique(group.nodes, return_inverse=True) for _, group in groups]
    at = np.vstack([blocks[b].nodes.points[ids] for (b, _), (ids, _) in zip(groups, distinct, strict=True)])
    point, tag = points_in_boxes(points[used], at - reach, at + reach)
    nearest_last = np.argsort(-np.linalg.norm(points[used[point]] - at[tag], axis=1))
    match = np.full(len(at), len(points))
    match[tag[nearest_last]] = used[point[nearest_last]]

    touched = np.flatnonzero((np.bincount(match, minlength=len(points)) > 0)[cells].any(axis=1))
    mesh = incidence(source[touched], cells[touched]).T.tocsr()
    strays, first = set(), 0
    for (b, group), (ids, local) in zip(groups, distinct, strict=True):
        tags = incidence(np.arange(len(group.nodes)), match[first + local].reshape(group.nodes.shape))
        stray = (tags @ mesh).max(axis=1).toarray().ravel() < np.ravel(tags.sum(axis=1))
        strays |= {(b, cell) for cell in group.source[stray].tolist()}
        first += len(ids)
    return len(strays)
