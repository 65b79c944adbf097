"""Put images on a mesh, as its arrays.

Labels go to the cells, where nothing can blend them, and each label keeps its volume. Other values go to
the points.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pvtumour.mesh.intake import Domain
from pvtumour.mesh.organ.images import Image, VoxelImage, are_labels
from pvtumour.mesh.organ.masks import Mask
from savfem.fem.mesh import Mesh
from savfem.parallel.ranks import Ranks

# An image is read at so many points of a cell, and at most about so many in all.
_FEWEST, _MOST, _IN_ALL = 8, 2048, 3_000_000
_AT_ONCE = 500_000


class Transfer:
    """Every rank makes every call, with its own piece of the mesh.

    If the mesh was made from a `mask`, images are read only within that. So no cell takes the label of
    the background because its smooth boundary bulges a little. `of_voxels` says that the cells are the
    voxels themselves, cut into simplices.
    """

    def __init__(self, domain: Domain, ranks: Ranks, mask: Mask | None, of_voxels: bool) -> None:
        self._domain, self._ranks, self._mask, self._of_voxels = domain, ranks, mask, of_voxels
        self._mesh = Mesh(domain.points, domain.cells)

    def is_on_grid_of(self, image: Image) -> bool:
        """Whether the mesh joins the centres of neighbouring voxels, and so can hold their own values."""
        if not isinstance(image, VoxelImage):
            return False
        indices = image.voxels.indices(self._domain.points)
        fits = np.abs(indices - np.round(indices)).max(initial=0) < 1e-3
        fits = fits and np.ptp(indices[self._domain.cells], axis=1).max(initial=0) < 1.5
        return not self._ranks.any(not fits)

    def share_beyond(self, image: Image) -> float:
        """The share of the mesh's measure that the image does not cover."""
        points = self._centres if self._mask is None else self._mask.pull_in(self._centres)
        beyond, total = self._ranks.sum([self._measures[~image.covers(points)].sum(), self._measures.sum()])
        return float(beyond / total)

    def share_kept(self, image: Image, labels: np.ndarray) -> float:
        """The volume of the cells with a label, over that of the voxels with one. 1 unless both are solid."""
        if not isinstance(image, VoxelImage) or self._mesh.dimension < 3 or not image.values.any():
            return 1.0
        volume = np.count_nonzero(np.nan_to_num(image.values)) * image.voxels.measure([0, 1, 2])
        return float(self._ranks.sum(self._measures[labels != 0].sum()) / volume)

    def to_points(self, image: Image) -> np.ndarray:
        points = self._domain.points
        values = image.at(points)
        if self._mask is not None:
            sound = np.isfinite(values).reshape(len(points), *(values.shape[1:] or (1,))).all(axis=1)
            beyond = ~(sound & image.covers(points))
            values[beyond] = image.at(self._mask.pull_in(points[beyond]))
        return values

    def to_cells(self, image: Image) -> np.ndarray:
        """A label for each cell. Cells that hold several are shared out so that each keeps its volume."""
        labels = self._read(image, self._centres)
        if self._is_even_in_cells(image):
            return labels
        doubtful = np.flatnonzero(image.may_vary(self._centres, self._reach))
        rows: list[tuple[np.ndarray, ...]] = [(np.empty(0, int), labels[:0], np.empty(0))]
        for cells, found in self._samples(image, doubtful):
            found.sort(axis=1)
            labels[cells] = found[:, 0]
            mixed = found[:, 0] != found[:, -1]
            cells, found = cells[mixed], found[mixed]
            is_new = np.column_stack([np.ones(len(found), bool), found[:, 1:] != found[:, :-1]])
            starts = np.flatnonzero(is_new)
            shares = np.diff(starts, append=found.size) / found.shape[1]
            rows.append((cells[starts // found.shape[1]], found[is_new], shares))
        cells, candidates, shares = map(np.concatenate, zip(*rows, strict=True))

        mixed, own = np.unique(cells, return_inverse=True)
        counts = self._ranks.all_gather(len(mixed))
        first = sum(counts[: self._ranks.rank])
        mine = first + own, candidates, shares, self._measures[mixed], self._centres[mixed]
        everyones = map(np.concatenate, zip(*self._ranks.all_gather(mine), strict=True))
        labels[mixed] = _share_out(*everyones)[first : first + len(mixed)]
        return labels

    def _is_even_in_cells(self, image: Image) -> bool:
        """Whether it lies on the mask's own voxels, and no cell can hold two of its values."""
        mask = self._mask
        if mask is None or not (isinstance(image, VoxelImage) and image.voxels.matches(mask.voxels)):
            return False
        within = image.values[mask.inside.ravel()]
        return self._of_voxels or bool((within == within[0]).all())

    def _read(self, image: Image, points: np.ndarray) -> np.ndarray:
        return image.at(points if self._mask is None else self._mask.pull_in(points))

    def _samples(self, image: Image, cells: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """In batches: some of the cells, and the image at Q points in each, as (cells, Q)."""
        dimension, total = self._mesh.dimension, int(self._ranks.sum(len(cells)))
        budget = _IN_ALL // (1 if isinstance(image, VoxelImage) else 8) // max(total, 1)
        wanted = 2 * (2 * self._reach / image.resolution) ** dimension
        barycentric = even_points(dimension, int(np.clip(min(max(wanted, 32), budget), _FEWEST, _MOST)))
        weights = np.ascontiguousarray(barycentric.T)  # the longest axis last, where NumPy is fast
        for start in range(0, len(cells), step := _AT_ONCE // len(barycentric)):
            some = cells[start : start + step]
            corners = self._mesh.points[self._mesh.cells[some]]
            points = np.einsum("vq,cvk->kcq", weights, corners, order="C").reshape(3, -1).T
            yield some, self._read(image, points).reshape(len(some), -1)

    @cached_property
    def _centres(self) -> np.ndarray:
        return centres(self._domain)

    @cached_property
    def _measures(self) -> np.ndarray:
        return self._mesh.measures()

    @cached_property
    def _reach(self) -> float:
        """The furthest that a corner lies from its cell's centre."""
        offsets = (self._mesh.points[corner] - self._centres for corner in self._mesh.cells.T)
        return float(self._ranks.max(max(np.linalg.norm(o, axis=1).max(initial=0) for o in offsets)))


def centres(domain: Domain) -> np.ndarray:
    total = np.zeros((len(domain.cells), 3))
    for corner in domain.cells.T:
        total += domain.points[corner]
    return total / max(domain.cells.shape[1], 1)


def at_centres(domain: Domain, values: np.ndarray) -> np.ndarray:
    """Point values at the cells' centres. A label is that of most corners, or in a tie the nearest's."""
    corners = values[domain.cells]
    if values.dtype.kind not in "biuf":
        return corners[:, 0]
    if not are_labels(values):
        return corners.mean(axis=1)
    distances = np.linalg.norm(domain.points[domain.cells] - centres(domain)[:, None], axis=2)
    votes = (corners[:, :, None] == corners[:, None, :]).sum(axis=2)
    chosen = np.where(votes == votes.max(axis=1, keepdims=True), distances, np.inf).argmin(axis=1)
    return np.nan_to_num(corners[np.arange(len(corners)), chosen])


def even_points(dimension: int, count: int) -> np.ndarray:
    """(count, d + 1): barycentric coordinates that spread evenly and line up with no grid."""
    ratio = {1: 1.6180339887, 2: 1.3247179572, 3: 1.2207440846}[dimension]  # x^(d + 1) = x + 1
    in_cube = (0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dimension + 1)) % 1
    return np.diff(np.sort(in_cube, axis=1), axis=1, prepend=0, append=1)


def _share_out(
    cells: np.ndarray, labels: np.ndarray, shares: np.ndarray, measures: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """One label for each cell, from rows that give a cell, a label in it and that label's share of it.

    Each label in turn takes the free cells that it fills most, until it has its volume. The smallest goes
    first and the background last. Ties go by place, so the result does not depend on the numbering.
    """
    names, which = np.unique(labels, return_inverse=True)
    volumes = np.bincount(which, shares * measures[cells], len(names))
    scattered = (
        (places * (12.9898, 78.233, 37.719)).sum(axis=1) / np.abs(places).max(initial=1e-300) * 1e3 % 1
    )
    order = np.lexsort((scattered[cells], -shares, which))
    rows = np.split(cells[order], np.cumsum(np.bincount(which, minlength=len(names)))[:-1])
    chosen, free = np.zeros(len(measures), labels.dtype), np.ones(len(measures), bool)
    for label in np.lexsort((volumes.astype(np.float32), names == 0)):
        offered = rows[label][free[rows[label]]]
        chosen[offered] = names[label]  # unless a later label is in the cell too
        sizes = measures[offered]
        free[offered[np.cumsum(sizes) - sizes / 2 < volumes[label] * (1 + 1e-9)]] = False
    return chosen
