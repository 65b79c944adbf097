"""Find inner walls: facets that belong to one cell only, although another cell lies against them.

No flux crosses such a facet. They come from hanging nodes, from faces cut along different diagonals, and
from parts that were meshed separately.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from pvtumour.mesh.intake.geometry import batches, content, corners_of, cross, dot, longest_edge, norm
from pvtumour.mesh.intake.search import first_alike, points_in_boxes, scramble, unrepeated

# Gaps as a share of a facet's size. Facets within the first touch; those within the second may be the
# two sides of a warped face, which takes other evidence to tell from a narrow slot.
TOUCHING, _CLOSE = 1e-3, 0.1


@dataclass
class Walls:
    """Facets that lie close against another, and the signs that there is no real gap between them.

    Attributes
    ----------
    facets : (F, d)
        Their corners.
    touching : bool
        Whether two of them touch.
    hanging : (H, 3)
        An edge's ends, and a point that lies on it.
    crossing : (C, 4)
        The ends of the two diagonals along which a quadrilateral's two sides were cut.
    """

    facets: np.ndarray
    touching: bool
    hanging: np.ndarray
    crossing: np.ndarray

    @property
    def count(self) -> int:
        return len(self.facets) if self.touching or len(self.hanging) or len(self.crossing) else 0


def find_walls(xyz: np.ndarray, cells: np.ndarray, on_crack: np.ndarray | None = None) -> Walls:
    """The inner walls of a simplex mesh, but for those at a point that is marked as on a crack."""
    size = cells.shape[1]
    cell, opposite = _unshared_facets(cells, xyz.shape[1])
    facets = cells[cell[:, None], (opposite[:, None] + np.arange(1, size)) % size]
    if on_crack is not None:
        whole = ~on_crack[facets].any(axis=1)
        facets, cell, opposite = facets[whole], cell[whole], opposite[whole]
    crossing = np.empty((0, 4), np.int64)
    if size == 2:
        hanging = _hanging(xyz, cells, facets[:, 0], cells)
        return Walls(np.unique(hanging[:, 2])[:, None], False, hanging, crossing)

    close, touching = _facing(xyz, facets, cells[cell, opposite], cell)
    facets, cell = facets[close], cell[close]
    edges = np.unique(
        np.sort(facets[:, list(combinations(range(size - 1), 2))].reshape(-1, 2), axis=1), axis=0
    )
    hanging = _hanging(xyz, edges, np.unique(facets), cells[cell])
    return Walls(facets, touching, hanging, _crossing(xyz, facets) if size == 4 else crossing)


def _unshared_facets(cells: np.ndarray, point_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the opposite corner of each facet that no other cell has."""
    labels = scramble(np.arange(point_count))
    keys = np.empty(cells.shape, np.uint64)
    for batch in batches(len(cells)):
        own = labels[cells[batch]]
        keys[batch] = reduce(np.add, own.T)[:, None] - own
    return np.divmod(unrepeated(keys.ravel()), cells.shape[1])


def _facing(
    xyz: np.ndarray, facets: np.ndarray, behind: np.ndarray, cell: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The facets whose centre lies close against another or the reverse, and whether any of them touch."""
    corners = corners_of(xyz, facets)
    centre, size = np.mean(corners, axis=0), longest_edge(corners)
    height = np.abs(content([*corners, xyz[:, behind]])) / content(corners)
    # Half the cell's height keeps the two faces of a thin plate apart.
    margin = np.minimum(_CLOSE * size, height / 2)
    lower, upper = np.min(corners, axis=0) - margin, np.max(corners, axis=0) + margin

    if len(corners) == 2:
        guest, host = points_in_boxes(centre.T, lower.T, upper.T)
        direction = (corners[1] - corners[0]) / size
        along, gap = foot_on_line(centre[:, guest], corners[0][:, host], corners[1][:, host])
        facing = (np.abs(dot(direction[:, guest], direction[:, host])) > 0.99) & (along > 0) & (along < 1)
    else:
        normal = cross(corners[1] - corners[0], corners[2] - corners[0])
        normal /= norm(normal) * np.sign(dot(normal, corners[0] - xyz[:, behind]))
        guest, host = _opposed_pairs(centre, normal, lower, upper)
        spokes = [corner[:, host] - centre[:, guest] for corner in corners]
        sides = np.array([dot(cross(spokes[i - 1], spokes[i]), normal[:, host]) for i in range(3)])
        gap = np.abs(dot(spokes[0], normal[:, host]))
        facing = (dot(normal[:, guest], normal[:, host]) < -0.8) & (
            (sides / sides.sum(axis=0)).min(axis=0) > -1e-6
        )
    facing &= (cell[guest] != cell[host]) & (gap <= np.minimum(margin[host], height[guest] / 2))
    guest, host, gap = guest[facing], host[facing], gap[facing]
    return np.union1d(guest, host), bool((gap <= TOUCHING * np.minimum(size[guest], size[host])).any())


def _opposed_pairs(
    centre: np.ndarray, normal: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Centres in the boxes of facets that face roughly the other way. A clean surface has hardly any."""
    pairs, main_axis = [], np.abs(normal).argmax(axis=0)
    for axis in range(3):
        for sign in (-1, 1):
            guests = np.flatnonzero((main_axis == axis) & (sign * normal[axis] > 0))
            hosts = np.flatnonzero(sign * normal[axis] < -0.2)
            guest, host = points_in_boxes(centre[:, guests].T, lower[:, hosts].T, upper[:, hosts].T)
            pairs.append([guests[guest], hosts[host]])
    guest, host = np.hstack(pairs)
    return guest, host


def foot_on_line(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far from start to end the nearest point of their line is, and its distance from the point."""
    along = dot(point - start, end - start) / dot(end - start, end - start)
    return along, norm(point - start - along * (end - start))


def _hanging(xyz: np.ndarray, edges: np.ndarray, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each edge with a point that lies inside it, unless the three are corners of one thin cell."""
    start, end = corners_of(xyz, edges)
    margin = TOUCHING * norm(end - start)
    lower, upper = np.minimum(start, end) - margin, np.maximum(start, end) + margin
    point, edge = points_in_boxes(xyz[:, points].T, lower.T, upper.T)
    along, gap = foot_on_line(xyz[:, points[point]], start[:, edge], end[:, edge])
    # Towards the edge's ends the margin shrinks, so that the sides of a sharp notch stay apart.
    inside = gap < 2 * margin[edge] * (np.minimum(along, 1 - along) - 1e-6)
    found = np.column_stack([edges[edge], points[point]])[inside]
    triangles = (
        cells[:, list(combinations(range(cells.shape[1]), 3))].reshape(-1, 3)
        if cells.shape[1] > 2
        else found[:0]
    )
    return found[~np.isin(scramble(found).sum(axis=1), scramble(triangles).sum(axis=1))]


def _crossing(xyz: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Where four facets enclose a nearly flat tetrahedron, its two edges that cross."""
    # Each row is an edge and the third corner of a facet on it.
    rows = facets[:, [[0, 1, 2], [1, 2, 0], [2, 0, 1]]].reshape(-1, 3)
    rows[:, :2] = np.sort(rows[:, :2], axis=1)
    rows = rows[np.lexsort(rows.T[::-1])]
    # Pair the facets on each edge: there are four where an edge lies between two walls.
    pairs = [
        np.hstack([rows[:-n], rows[n:, 2:]])[(rows[:-n, :2] == rows[n:, :2]).all(axis=1)] for n in (1, 2, 3)
    ]
    quads = np.vstack(pairs)
    first = first_alike(np.vstack([quads, quads[:, [2, 3, 0, 1]]]))[len(quads) :]
    quads = quads[(first < len(quads)) & (quads[:, 0] < quads[:, 2])]
    a, b, c, d = corners_of(xyz, quads)
    opposite_sides = (dot(cross(b - a, c - a), cross(b - a, d - a)) < 0) & (
        dot(cross(d - c, a - c), cross(d - c, b - c)) < 0
    )
    return quads[opposite_sides]
