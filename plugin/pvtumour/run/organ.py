"""From the input to the cells that are solved on: what `domain`, `cell_size` and `images` ask for."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkImageData

from pvtumour.mesh.intake import Domain, take_in
from pvtumour.mesh.organ.images import Image, VoxelImage, array_names, box_text, images_in, only_block
from pvtumour.mesh.organ.masks import Mask
from pvtumour.mesh.organ.mesher import cell_count, mesh_mask
from pvtumour.mesh.organ.surfaces import inside_of, open_edges
from pvtumour.mesh.organ.transfer import Transfer, at_centres, centres
from pvtumour.mesh.organ.voxels import Voxels
from pvtumour.run.sampling import evaluate
from pvtumour.run.size import require_room_for_scan
from pvtumour.run.sources import array_name, image_settings, read_images
from pvtumour.settings import Settings
from savfem.errors import warn
from savfem.parallel.ranks import Ranks

_AT_ONCE = 1_000_000  # voxels for which the domain is evaluated
_MOST_SAMPLES = 20_000_000  # of a domain that is a formula in the coordinates alone
_NOT_KEPT = "(given in Python)"  # stands for a data set or a function in the settings of a run


class Organ:
    """First `cells` makes the mesh, on each rank alone. Then `fill` puts the images on it, on all together.

    With none of these settings, the mesh is the input as it is.
    """

    def __init__(self, source: vtkDataObject | Domain, settings: Settings) -> None:
        self._settings = settings
        self._source = source if isinstance(source, Domain) else only_block(source)
        dataset = None if isinstance(self._source, Domain) else self._source
        self._fields = image_settings(settings, () if dataset is None else array_names(dataset))
        self._domain: Any = settings.domain
        if "domain" in self._fields:
            self._domain = array_name("domain", self._domain)
        self._dataset = dataset
        self._own: dict[str, Image] = {}  # the arrays of an input that is a scan
        self._images: dict[str, Image] = {}
        self._mask: Mask | None = None  # what the cells were made from
        self._is_remeshed = False

    def cells(self, piece: bool, rank_count: int) -> Domain:
        """The mesh, or with `piece` this rank's part of it, which may be empty."""
        source, settings = self._source, self._settings
        if piece and settings.cell_size is not None:
            raise ValueError("cell_size needs the whole scan or surface, not its pieces on several ranks.")
        if isinstance(source, vtkImageData) and not piece and source.GetDataDimension() > 0:
            return self._of_scan(source, rank_count)
        if not isinstance(source, Domain):
            source = take_in(source, merge_points=settings.merge_points, piece=piece)
        self._read(solid=source.cells.shape[1] == 4 or settings.cell_size is not None or _is_flat(source))
        if settings.cell_size is not None:
            return self._of_surface(source, settings.cell_size, rank_count)
        if self._domain is None or not len(source.cells):
            return source
        if not piece:
            self._check_overlap(source.points.min(axis=0), source.points.max(axis=0))
        points = centres(source)
        own = source.cell_data | source.point_data

        def fetch(name: str) -> np.ndarray:
            if name in self._images:
                return self._images[name].at(points)
            return at_centres(source, own[name]) if name in source.point_data else own[name]

        kept = np.flatnonzero(self._is_inside(points, [*own, *self._images], fetch))
        if not (len(kept) or piece):
            raise ValueError(self.why_empty())
        return source.part(kept)

    def fill(self, domain: Domain, ranks: Ranks) -> Domain:
        """The mesh with each image as an array: labels on the cells, and other values on the points."""
        images = (self._own if self._is_remeshed else {}) | self._images
        if not images:
            return domain
        low, high = domain.points.min(axis=0, initial=np.inf), domain.points.max(axis=0, initial=-np.inf)
        self._check_overlap(ranks.min(low), ranks.max(high))
        transfer = Transfer(domain, ranks, self._mask, of_voxels=self._settings.cell_size is None)
        keeps_nodes = self._settings.refinements == 0 and self._settings.degree == 1
        point_data, cell_data = dict(domain.point_data), dict(domain.cell_data)
        for name, image in images.items():
            point_data.pop(name, None)
            cell_data.pop(name, None)
            if image.is_labels and not (
                keeps_nodes and not self._is_remeshed and transfer.is_on_grid_of(image)
            ):
                cell_data[name] = transfer.to_cells(image)
            else:
                point_data[name] = transfer.to_points(image)
            if (
                not image.is_labels
                and name in self._images
                and (share := transfer.share_beyond(image)) > 0.02
            ):
                warn(f"{share:.0%} of the domain lies beyond the image {name}, which is taken as 0 there.")
        return replace(domain, point_data=point_data, cell_data=cell_data)

    def scans(self) -> dict[str, VoxelImage]:
        """Copies of the voxel images that were used."""
        return {
            name: replace(image, values=image.values.copy())
            for name, image in (self._own | self._images).items()
            if isinstance(image, VoxelImage) and not name.startswith("pvtumour ")
        }

    def stand_ins(self) -> dict[str, Any]:
        """Texts for the settings that have done their work and could not be stored, such as data sets."""
        texts: dict[str, Any] = {name: array_name(name, source) for name, source in self._fields.items()}
        if images := self._settings.images:
            texts["images"] = {
                name: file if isinstance(file, str) else _NOT_KEPT for name, file in images.items()
            }
        return texts | ({"domain": _NOT_KEPT} if callable(self._domain) else {})

    def why_empty(self) -> str:
        if self._domain is None:
            return "The mesh is empty: no rank has any lines, faces or solids."
        return (
            "domain is 0 everywhere, so nothing is left to solve on. Check its labels, thresholds and "
            "coordinates against the data."
        )

    def _read(self, solid: bool) -> None:
        if self._settings.images or self._fields:
            self._images = read_images(self._settings, self._fields, self._dataset, solid)

    def _of_scan(self, scan: vtkImageData, rank_count: int) -> Domain:
        cell_size, whole = self._settings.cell_size, Voxels.of_cells(scan)
        axes = [axis for axis, count in enumerate(scan.GetDimensions()[::-1]) if count > 1]
        measure, simplices = whole.size * whole.measure(axes), math.factorial(len(axes))
        self._read(solid=True)
        if self._domain is not None or cell_size is not None or self._images:
            self._own = images_in(scan, solid=True)
        if self._domain is None:
            counts = np.array(whole.shape, float)
            if cell_size is not None:
                counts[axes] = np.round(counts * whole.spacing / cell_size).clip(1, 1e30)[axes]
            require_room_for_scan(
                self._settings, len(axes), simplices * counts.prod() / rank_count, measure, is_box=True
            )
            if cell_size is None:
                return take_in(scan, merge_points=self._settings.merge_points)
            self._is_remeshed = True
            self._warn_of_unused_mask()
            box = whole.divided(counts)
            return box.to_domain(np.ones(box.shape, bool), axes)

        corners = Voxels.of_points(scan).corners()
        self._check_overlap(corners.min(axis=0), corners.max(axis=0))
        mask = self._masked(self._grid_for_domain(scan, axes), axes)
        if cell_size is not None and len(axes) > 1:
            return self._meshed(mask, cell_size, rank_count)
        if cell_size is not None:
            raise ValueError("cell_size meshes pictures and volumes, not a row of voxels. Use refinements.")
        require_room_for_scan(
            self._settings, len(axes), simplices * np.count_nonzero(mask.inside) / rank_count, mask.measure
        )
        self._is_remeshed, self._mask = True, mask
        return mask.voxels.to_domain(mask.inside, axes)

    def _of_surface(self, surface: Domain, cell_size: float, rank_count: int) -> Domain:
        if surface.cells.shape[1] != 3 or _is_flat(surface):
            raise ValueError(
                "cell_size meshes a scan or the inside of a closed surface, and this input is neither. It "
                "keeps its own cells: leave out cell_size, and use refinements, or a preset's resolution."
            )
        if len(edges := open_edges(surface)):
            where = ", ".join(f"{coordinate:.6g}" for coordinate in surface.points[edges[0]].mean(axis=0))
            raise ValueError(
                f"cell_size meshes the inside of a closed surface, but this one is open along {len(edges)} "
                f"edges, as at ({where}). Fill its holes, or leave out cell_size to solve on the surface."
            )
        mask = inside_of(surface, cell_size)
        if self._domain is not None:
            self._check_overlap(surface.points.min(axis=0), surface.points.max(axis=0))
            mask = self._masked(mask.voxels, mask.axes, mask.inside)
        return self._meshed(mask, cell_size, rank_count)

    def _meshed(self, mask: Mask, cell_size: float, rank_count: int) -> Domain:
        dimension = len(mask.axes)
        require_room_for_scan(
            self._settings,
            dimension,
            cell_count(mask.measure, dimension, cell_size) / rank_count,
            mask.measure,
        )
        self._is_remeshed, self._mask = True, mask
        return mesh_mask(mask, cell_size)

    def _grid_for_domain(self, scan: vtkImageData, axes: list[int]) -> Voxels:
        """The voxels that are in or out: the scan's, unless `cell_size` can follow a finer description."""
        images, used = self._own | self._images, []

        def record(name: str) -> np.ndarray:
            used.append(images[name])
            return images[name].values[:0]

        if not callable(self._domain):
            self._is_inside(np.empty((0, 3)), list(images), record)
        grids = [image.voxels for image in used if isinstance(image, VoxelImage)]
        cells, cell_size = Voxels.of_cells(scan), self._settings.cell_size
        has_point_values = scan.GetPointData().GetNumberOfArrays() > 0
        own = Voxels.of_points(scan) if has_point_values and not any(map(cells.matches, grids)) else cells
        if cell_size is None:
            return own
        if grids:
            finest = min(grids, key=lambda grid: grid.measure([0, 1, 2]))
            return finest if len(axes) == 3 and min(finest.shape) > 1 and own.holds(finest) else own
        counts = np.array(own.shape, float)
        wanted = (4 * counts * own.spacing / cell_size).clip(max=_MOST_SAMPLES ** (1 / len(axes)))
        counts[axes] = np.maximum(counts, np.ceil(wanted))[axes]
        return own.divided(counts)

    def _masked(self, voxels: Voxels, axes: list[int], within: np.ndarray | None = None) -> Mask:
        images = self._own | self._images

        def fetch(rows: slice, points: np.ndarray, name: str) -> np.ndarray:
            image = images[name]
            if isinstance(image, VoxelImage) and image.voxels.matches(voxels):
                return np.nan_to_num(image.values[rows])
            return image.at(points)

        inside = np.empty(voxels.size, bool)
        for start in range(0, voxels.size, _AT_ONCE):
            rows = slice(start, min(start + _AT_ONCE, voxels.size))
            points = voxels.centres(np.arange(rows.start, rows.stop))
            inside[rows] = self._is_inside(points, list(images), partial(fetch, rows, points))
        if within is not None:
            inside &= within.ravel()
        if not inside.any():
            raise ValueError(self.why_empty())
        return Mask(voxels, inside.reshape(voxels.shape), axes)

    def _is_inside(
        self, points: np.ndarray, names: list[str], fetch: Callable[[str], np.ndarray]
    ) -> np.ndarray:
        # With no width to its edge, a seed is a ball.
        return evaluate("domain", self._domain, points, names, fetch, interface_width=1e-30) != 0

    def _check_overlap(self, low: np.ndarray, high: np.ndarray) -> None:
        for name, image in self._images.items():
            start, end = image.corners().min(axis=0), image.corners().max(axis=0)
            slack = 1e-6 * (high - low).max()
            if (start > high + slack).any() or (end < low - slack).any():
                raise ValueError(
                    f"The image {name} does not overlap the domain. It spans "
                    f"{box_text(start, end)}, and the domain {box_text(low, high)}. Check that both have "
                    "the same units and frame, or register one to the other."
                )

    def _warn_of_unused_mask(self) -> None:
        texts = " ".join(value for value in vars(self._settings).values() if isinstance(value, str))
        for name, image in list(self._own.items())[:1]:
            if image.is_labels and image.values.any() and not image.values[0] and name not in texts:
                warn(
                    "The scan looks like a mask, but its whole box is solved. To solve only inside the mask, "
                    f"set domain to its array, {name}, or to its file."
                )


def _is_flat(domain: Domain) -> bool:
    """Whether it lies in a plane of constant x, y or z."""
    return not (len(domain.points) and np.ptp(domain.points, axis=0).all())
