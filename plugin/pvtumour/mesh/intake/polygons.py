"""Cut polygons into triangles, in a way that depends on nothing but their corners' coordinates.

Two solids that share a face therefore cut it alike, and so do two processes.
"""

from typing import NamedTuple

import numpy as np

from pvtumour.mesh.intake.geometry import batches, cross, dot, norm
from pvtumour.mesh.intake.shapes import groups_of

# A cut is passed over if one of its simplices has less than this share of their mean size.
SLIVER = 1e-2
_MOST_FANS = 8


class Triangulation(NamedTuple):
    """Simplices, the row that each came from, and the rows that cross themselves."""

    simplices: np.ndarray
    row: np.ndarray
    tangled: np.ndarray

    @classmethod
    def join(cls, parts: list["Triangulation"], corners: int) -> "Triangulation":
        nothing = cls(np.empty((0, corners), np.int64), NO_ROWS, NO_ROWS)
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def of(self, rows: np.ndarray) -> "Triangulation":
        """The same, with the rows renamed."""
        return Triangulation(self.simplices, rows[self.row], rows[self.tangled])


NO_ROWS = np.empty(0, np.int64)


def cut_polygons(xyz: np.ndarray, rank: np.ndarray, rings: np.ndarray) -> Triangulation:
    """Triangles wound as their polygon is. Repeated corners are skipped, which may leave no triangle."""
    parts = []
    for batch in batches(len(rings)):
        some, rows = rings[batch], np.arange(*batch.indices(len(rings)))
        distinct = some != np.roll(some, 1, axis=1)
        sizes = distinct.sum(axis=1)
        for alike in groups_of(sizes):
            if sizes[alike[0]] >= 3:
                corners = some[alike][distinct[alike]].reshape(len(alike), -1)
                parts.append(_cut(xyz, rank, corners).of(rows[alike]))
    return Triangulation.join(parts, 3)


def _cut(xyz: np.ndarray, rank: np.ndarray, rings: np.ndarray) -> Triangulation:
    """A fan from the lowest corner; where that leaves the polygon, from the next; at last, ear by ear."""
    count, size = rings.shape
    rows = np.arange(count)
    if size == 3:
        return Triangulation(rings, rows, NO_ROWS)
    # Start at the lowest corner and go towards its lower neighbour, so that even the rounding is the same.
    ranks = rank[rings]
    start = ranks.argmin(axis=1)
    backwards = ranks[rows, start - 1] < ranks[rows, (start + 1) % size]
    rings = rings[
        rows[:, None], (start[:, None] + np.where(backwards, -1, 1)[:, None] * np.arange(size)) % size
    ]

    fan = np.array([[0, i, i + 1] for i in range(1, size - 1)])
    triangles, todo, tangled = rings[:, fan], rows, []
    for hub in range(min(size, _MOST_FANS)):
        turned = np.roll(rings[todo], -hub, axis=1)
        corners = xyz.take(turned.T, axis=1)
        spokes = corners[:, 1:] - corners[:, :1]
        areas = cross(spokes[:, :-1], spokes[:, 1:])
        normal = areas.sum(axis=1)
        sound = dot(areas, normal[:, None]).min(axis=0) > SLIVER * dot(normal, normal) / (size - 2)
        if hub:
            triangles[todo[sound]] = turned[sound][:, fan]
        todo = todo[~sound]
        if not len(todo):
            break
    for row in todo:
        ears = _clip_ears(xyz[:, rings[row]])
        if ears is None:
            tangled.append(row)
        else:
            triangles[row] = rings[row][ears]
    triangles[backwards] = triangles[backwards][:, :, [0, 2, 1]]
    return Triangulation(triangles.reshape(-1, 3), rows.repeat(size - 2), np.array(tangled, np.int64))


def _clip_ears(corners: np.ndarray) -> np.ndarray | None:
    """Cut off the best-shaped ear until one triangle is left. None if the polygon crosses itself."""
    size = corners.shape[1]
    spokes = corners - corners[:, :1]
    areas = cross(spokes[:, 1:-1], spokes[:, 2:])
    normal, longest = areas.sum(axis=1), spokes[:, norm(spokes).argmax()]
    if norm(areas).sum() <= 1e-9 * dot(longest, longest):
        return np.array([[0, i, i + 1] for i in range(1, size - 1)])
    if norm(normal) <= 1e-9 * norm(areas).sum():
        return None
    # The corners as complex numbers in the polygon's mean plane, anticlockwise.
    normal /= norm(normal)
    across = cross(normal, longest)
    z = cross(across, normal) @ spokes + 1j * (across @ spokes)
    before, after = np.roll(np.arange(size), 1), np.roll(np.arange(size), -1)
    left = np.ones(size, bool)

    def quality(tip: int) -> float:
        ear = z[[before[tip], tip, after[tip]]]
        sides = np.roll(ear, -1) - ear
        area = (sides[0].conjugate() * sides[1]).imag
        # A corner may occur twice, where a slit leads to a hole.
        others = z[left & (z != ear[:, None]).all(axis=0)]
        inside = (sides.conjugate()[:, None] * (others - ear[:, None])).imag.min(axis=0) >= -1e-6 * area
        return -1.0 if area <= 0 or inside.any() else area / (np.abs(sides) ** 2).sum()

    ears, qualities = [], np.array([quality(tip) for tip in range(size)])
    for _ in range(size - 2):
        if qualities.max() <= 0:
            qualities[left] = [quality(tip) for tip in np.flatnonzero(left).tolist()]
        tip = int(qualities.argmax())
        if qualities[tip] <= 0:
            remainder = (z[left].conjugate() * z[after[left]]).imag.sum()
            if abs(remainder) > 1e-9 * np.abs(z).max() ** 2:
                return None
            # Only corners in a line are left. Their flat triangles are dropped later.
            tip = int(left.argmax())
        ears.append([before[tip], tip, after[tip]])
        after[before[tip]], before[after[tip]], left[tip], qualities[tip] = after[tip], before[tip], False, -1
        for neighbour in (before[tip], after[tip]):
            qualities[neighbour] = quality(neighbour)
    return np.array(ears)
