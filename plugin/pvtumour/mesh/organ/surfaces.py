"""The inside of a closed surface."""

from itertools import product

import numpy as np

from pvtumour.mesh.intake import Domain
from pvtumour.mesh.organ.masks import Mask
from pvtumour.mesh.organ.voxels import Voxels

# Voxels along each side of the surface's box: four to a cell, within these limits.
_FEWEST, _MOST = 128, 400
_AT_ONCE = 5000  # triangles
# Unit vectors all around, askew so that they meet no edge of a regular mesh.
_ASKEW = np.linalg.qr(np.sqrt([[97, 2, 3], [5, 89, 7], [11, 13, 83]]))[0]
_RAYS = np.vstack([_ASKEW, -_ASKEW, np.array(list(product((-1, 1), repeat=3))) @ _ASKEW / np.sqrt(3)])


def open_edges(surface: Domain) -> np.ndarray:
    """(E, 2): the edges at which a surface ends, which an odd number of its triangles share."""
    ends = np.sort(surface.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1).astype(np.int64)
    keys, counts = np.unique(ends[:, 0] * len(surface.points) + ends[:, 1], return_counts=True)
    return np.column_stack(np.divmod(keys[counts % 2 == 1], len(surface.points)))


def is_closed(domain: Domain) -> bool:
    return domain.cells.shape[1] == 3 and len(domain.cells) > 0 and not len(open_edges(domain))


def crossings(surface: Domain, point: np.ndarray) -> tuple[np.ndarray, float]:
    """How many triangles each of some rays from the point crosses, and the distance to the nearest crossing.

    All counts are odd within a closed surface. Those of a surface's pieces add up.
    """
    a, b, c = (surface.points[corner] - point for corner in surface.cells.T)
    volumes = (a * np.cross(b, c)).sum(axis=1)
    sides = np.array([np.cross(b, c), np.cross(c, a), np.cross(a, b)]) * np.sign(volumes)[:, None]
    counts, nearest = [], np.inf
    for ray in _RAYS:
        weights = (sides * ray).sum(axis=2)  # proportional to the crossing's barycentric coordinates
        hit = (weights > 0).all(axis=0)
        counts.append(np.count_nonzero(hit))
        nearest = min(nearest, (np.abs(volumes[hit]) / weights[:, hit].sum(axis=0)).min(initial=np.inf))
    return np.array(counts), nearest


def inside_of(surface: Domain, cell_size: float = np.inf) -> Mask:
    """What a closed surface encloses. A surface within another bounds a cavity, however either faces."""
    low, sides = surface.points.min(axis=0), np.ptp(surface.points, axis=0)
    if not sides.all():
        raise ValueError("The closed surface is flat, and encloses nothing.")
    counts = np.ceil(4 * sides / cell_size).clip(_FEWEST, _MOST).astype(int)
    spacing = sides / counts
    # Going up a column of voxels, every crossing leads in or out. ParaView lacks VTK's stencil filters.
    toggles = np.zeros(counts[::-1] + np.array([1, 0, 0]), np.uint8)
    points = (surface.points - low) / spacing - 0.5
    for start in range(0, len(surface.cells), _AT_ONCE):
        i, j, height = _column_crossings(points, surface.cells[start : start + _AT_ONCE])
        np.bitwise_xor.at(toggles, (np.ceil(height).astype(int), j, i), 1)
    inside = np.bitwise_xor.accumulate(toggles[:-1], axis=0).view(bool)
    if not inside.any():
        raise ValueError("The closed surface is flat, and encloses nothing.")
    return Mask(Voxels(inside.shape, low + spacing / 2, np.diag(spacing)[::-1]), inside, [0, 1, 2])


def _column_crossings(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, ...]:
    """x, y and z wherever a line of whole x and y meets a triangle. One through an edge meets only one side.

    Each triangle is cut into segments at whole y, and those into points at whole x.
    """
    corners = points[triangles]
    corners = np.take_along_axis(corners, corners[:, :, 1].argsort(axis=1)[:, :, None], axis=1)
    triangle, y = _whole_numbers(corners[:, 0, 1], corners[:, 2, 1])
    first, middle, last = corners[triangle].swapaxes(0, 1)
    is_early = (y < middle[:, 1])[:, None]
    one = _cut(first, last, y, axis=1)
    other = _cut(np.where(is_early, first, middle), np.where(is_early, middle, last), y, axis=1)
    segment, x = _whole_numbers(np.minimum(one, other)[:, 0], np.maximum(one, other)[:, 0])
    return x, y[segment], _cut(one[segment], other[segment], x, axis=0)[:, 2]


def _whole_numbers(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each whole number in each interval [start, end), after the index of its interval."""
    first = np.ceil(starts).astype(int)
    counts = np.ceil(ends).astype(int) - first
    interval = np.repeat(np.arange(len(counts)), counts)
    return interval, np.arange(len(interval)) + (first - (np.cumsum(counts) - counts))[interval]


def _cut(starts: np.ndarray, ends: np.ndarray, level: np.ndarray, axis: int) -> np.ndarray:
    """The point of each segment whose coordinate along the axis is `level`."""
    along = (level - starts[:, axis]) / (ends[:, axis] - starts[:, axis])
    return starts + along[:, None] * (ends - starts)
