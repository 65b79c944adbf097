"""Mesh a mask at a chosen size, with a smooth boundary and the mask's volume.

The mask is blurred, and a lattice is cut to a level set of the result. Blurring and flat facets both take
volume from what is convex, so each connected part gets the level at which its cells have its own volume.
"""

from collections.abc import Callable

import numpy as np
import scipy

from pvtumour.mesh.intake import Domain
from pvtumour.mesh.organ.masks import Mask
from pvtumour.mesh.organ.stuffing import CELL_MEASURE, compact, lattice, stuff
from pvtumour.mesh.organ.voxels import Voxels, oriented
from savfem.errors import warn
from savfem.memory import require_memory

VOLUME_TOLERANCE = 0.02
_AIM = 0.002  # the relative error in a volume at which the search for a level stops
_LEVELS = 0.1, 0.9
# The blur's standard deviation is the larger of these: enough to hide the voxels' steps, and what a cell
# could not follow anyway.
_BLUR_IN_VOXELS, _BLUR_IN_CELLS = 0.9, 0.25
_NOTABLE = 0.01  # a part with less than this share of the volume may come or go without a warning


def cell_count(measure: float, dimension: int, cell_size: float) -> float:
    """About how many cells `mesh_mask` makes of a region."""
    return measure / (CELL_MEASURE[dimension] * cell_size**dimension)


def mesh_mask(mask: Mask, cell_size: float) -> Domain:
    """Triangles or tetrahedra with edges of about `cell_size`. Warns of parts too thin for them."""
    dimension = len(mask.axes)
    voxels, shares = _coarsened(mask.cropped(), cell_size)
    blurred = _blurred(voxels, shares, mask.axes, cell_size)

    # The lattice has its own coordinates: along the scan's axes, from its middle, in units of cell_size.
    middle = voxels.world((np.array(voxels.shape) - 1) / 2)
    basis = np.linalg.qr(voxels.steps[mask.axes].T)[0].T

    def to_world(points: np.ndarray) -> np.ndarray:
        return middle + cell_size * np.einsum("pa,ak->pk", points, basis)

    def density(points: np.ndarray) -> np.ndarray:
        indices = voxels.indices(to_world(points))[:, mask.axes].T
        return scipy.ndimage.map_coordinates(blurred, indices, float, order=1, mode="nearest")

    half_sides = np.abs((voxels.corners() - middle) @ basis.T).max(axis=0) / cell_size
    boxes = float(np.prod(2 * half_sides + 5))
    require_memory(400 * boxes, f"a lattice with cell_size={cell_size:g}", "Use a larger cell_size.")
    points, cells = lattice(half_sides, lambda points: density(points) > _LEVELS[0])
    values = density(points)

    parts, count = scipy.ndimage.label(shares > 0, np.ones((3, 3, 3)))
    voxel = voxels.measure(mask.axes) / cell_size**dimension
    wanted = voxel * np.bincount(parts.ravel(), shares.ravel())[1:]
    part = parts.ravel()[Mask(voxels, shares > 0, mask.axes).nearest(to_world(points))] - 1

    def volumes(levels: np.ndarray) -> np.ndarray:
        _, simplices, measures = stuff(points, cells, values, levels[part], density)
        return np.bincount(part[simplices.min(axis=1)], measures, count)

    levels, reached = _search(volumes, wanted, np.full(count, 0.5))
    if abs(reached.sum() / wanted.sum() - 1) > 2 * _AIM:  # the others make up for parts that were lost
        own = levels

        def shifted(level: np.ndarray) -> np.ndarray:
            return (own + level - 0.5).clip(*_LEVELS)

        total = wanted.sum(keepdims=True)
        levels = shifted(
            _search(lambda at: volumes(shifted(at)).sum(keepdims=True), total, np.array([0.5]))[0]
        )
    points, cells, measures = stuff(points, cells, values, levels[part], density)
    if abs(measures.sum() / wanted.sum() - 1) > VOLUME_TOLERANCE:
        raise ValueError(
            f"cell_size={cell_size:g} is too coarse for this domain: the cells would have "
            f"{measures.sum() / wanted.sum():.0%} of its size. Try cell_size={_finer(mask, cell_size):.2g}."
        )
    points, cells = compact(to_world(points), cells)

    faint = np.flatnonzero((shares > 0) & (blurred.reshape(shares.shape) < _LEVELS[1]))
    distances = scipy.spatial.KDTree(points).query(
        voxels.centres(faint), distance_upper_bound=cell_size + _blur(voxels, mask)
    )[0]
    lost = voxel * shares.ravel()[faint[np.isinf(distances)]].sum() / wanted.sum()
    _warn_of_changes(lost, _notable(wanted), _notable(_pieces(cells, measures)), cell_size)
    return Domain(points, oriented(points, cells))


def _blur(voxels: Voxels, mask: Mask) -> float:
    """How far smoothing alone may move the boundary."""
    return float(voxels.spacing[mask.axes].max())


def _coarsened(mask: Mask, cell_size: float) -> tuple[Voxels, np.ndarray]:
    """Voxels of up to a third of a cell, with an empty margin, and the share of each that is inside."""
    spanned, spacing = np.isin(np.arange(3), mask.axes), mask.voxels.spacing
    shape = np.array(mask.voxels.shape)
    factors = (cell_size / (3 * spacing)).clip(1, shape).astype(int)
    spare = -shape % factors
    inside = np.pad(mask.inside, np.column_stack([spare // 2, spare - spare // 2]))
    blocks = inside.reshape(np.column_stack([inside.shape // factors, factors]).ravel())
    margin = spanned * np.ceil(3 * _deviations(spacing * factors, cell_size)).clip(max=12).astype(int)
    shares = np.pad(blocks.mean(axis=(1, 3, 5), dtype=np.float32), np.column_stack([margin, margin]))
    origin = mask.voxels.world((factors - 1) / 2 - spare // 2 - margin * factors)
    return Voxels(shares.shape, origin, mask.voxels.steps * factors[:, None]), shares


def _deviations(spacing: np.ndarray, cell_size: float) -> np.ndarray:
    return (_BLUR_IN_CELLS * cell_size / spacing).clip(_BLUR_IN_VOXELS, 4)


def _blurred(voxels: Voxels, shares: np.ndarray, axes: list[int], cell_size: float) -> np.ndarray:
    """Has an axis for each of `axes`. Adding back a blur of what the first took spares thin parts."""
    shares = shares.reshape([shares.shape[axis] for axis in axes])
    deviations = _deviations(voxels.spacing[axes], cell_size)
    once = scipy.ndimage.gaussian_filter(shares, deviations, mode="constant")
    return once + scipy.ndimage.gaussian_filter(shares - once, deviations, mode="constant")


def _search(
    volumes: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For all parts at once, bisect for the levels that give the wanted volumes. Returns the best of both."""
    low, high = (np.full(len(wanted), level) for level in _LEVELS)
    best, reached = levels, np.full(len(wanted), np.inf)
    for _ in range(12):
        found = volumes(levels)
        better = np.abs(found - wanted) < np.abs(reached - wanted)
        best, reached = np.where(better, levels, best), np.where(better, found, reached)
        settled = np.abs(reached - wanted) <= _AIM * np.maximum(wanted, _NOTABLE * wanted.sum())
        if settled.all():
            break
        low, high = np.where(found > wanted, levels, low), np.where(found > wanted, high, levels)
        levels = np.where(settled, best, (low + high) / 2)
    return best, reached


def _finer(mask: Mask, cell_size: float) -> float:
    """A size that resolves the region's typical thickness: twice its volume over its surface."""
    inside, voxels = mask.cropped().inside, mask.voxels
    faces = [np.diff(inside, axis=axis, prepend=False, append=False).sum() for axis in mask.axes]
    thickness = 2 * inside.sum() / (faces / voxels.spacing[mask.axes]).sum()
    return min(cell_size / 2, float(thickness))


def _pieces(cells: np.ndarray, measures: np.ndarray) -> np.ndarray:
    """The measure of each connected piece."""
    from scipy.sparse.csgraph import connected_components

    count, others = cells.max() + 1, cells.shape[1] - 1
    links = np.repeat(cells[:, 0], others), cells[:, 1:].ravel()
    graph = scipy.sparse.coo_matrix((np.ones(len(links[0]), bool), links), (count, count))
    return np.bincount(connected_components(graph, directed=False)[1][cells[:, 0]], measures)


def _notable(measures: np.ndarray) -> int:
    return max(1, int((measures > _NOTABLE * measures.sum()).sum()))


def _warn_of_changes(lost: float, parts: int, pieces: int, cell_size: float) -> None:
    changes = [f"{lost:.0%} of it is left out"] if lost > _NOTABLE else []
    if pieces != parts:
        changes.append(f"the mesh has {pieces} large piece{'s' * (pieces > 1)} where the domain has {parts}")
    if changes:
        warn(
            f"The domain has parts or gaps too thin for cell_size={cell_size:g}: {', and '.join(changes)}. "
            f"To keep them, try cell_size={cell_size / 2:.2g}."
        )
