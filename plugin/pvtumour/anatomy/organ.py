"""From the input to the cells that are solved on: what `domain`, `cell_size` and `images` ask for."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkImageData

from pvtumour.anatomy.placement import INPUT, Place
from pvtumour.anatomy.sources import (
    array_name,
    image_settings,
    names_in,
    read_images,
    refuse_labels_as_tumour,
    told_apart,
)
from pvtumour.anatomy.tensors import input_with_tensors, refuse_indefinite, tensor_names
from pvtumour.discrete.size import cell_size_for, require_room_for_scan
from pvtumour.mesh.intake import Domain, take_in
from pvtumour.mesh.intake.world import RASTER, World, common_world
from pvtumour.mesh.organ.images import Image, VoxelImage, array_names, box_text, images_in, only_block
from pvtumour.mesh.organ.masks import Mask
from pvtumour.mesh.organ.mesher import cell_count, mesh_mask
from pvtumour.mesh.organ.surfaces import inside_of, open_edges
from pvtumour.mesh.organ.transfer import Transfer, at_centres, centres
from pvtumour.mesh.organ.voxels import Voxels
from pvtumour.sampling.evaluation import evaluate, names_used
from pvtumour.settings import Settings
from pvtumour.settings.space import EVERYWHERE
from savfem.errors import warn
from savfem.parallel.ranks import ALONE, Ranks

_AT_ONCE = 1_000_000  # voxels for which the domain is evaluated
_MOST_SAMPLES = 20_000_000  # of a domain that is a formula in the coordinates alone
_NOT_KEPT = "(not kept)"  # stands for a file, a data set or a function in the settings of a run
_NOTHING_LEFT = (
    "domain is 0 everywhere, so nothing is left to solve on. Check its labels, thresholds and coordinates "
    "against the data."
)
# Shares that get a warning: of the domain beyond an image, and of the tumour's mask outside the domain.
_UNCOVERED, _CUT_OFF = 0.02, 0.2


class Organ:
    """Makes the mesh, with the images as its arrays. Without these settings, it is the input as it is."""

    def __init__(self, source: vtkDataObject | Domain, settings: Settings) -> None:
        self._source = source if isinstance(source, Domain) else only_block(source)
        dataset = None if isinstance(self._source, Domain) else self._source
        self._fields = image_settings(settings, () if dataset is None else array_names(dataset))
        self._settings = settings = settings.expanded(keep=self._fields)
        self._tensors = tensor_names(settings, {name: array_name(name) for name in self._fields})
        if dataset is not None:
            self._source = input_with_tensors(dataset, self._tensors, settings)
        self._domain: Any = (
            None if isinstance(settings.domain, str) and settings.domain == EVERYWHERE else settings.domain
        )
        if "domain" in self._fields:
            self._domain = array_name("domain")
        place = Place(INPUT, World()) if dataset is None else Place.of(INPUT, dataset)
        self._place = place.assuming(settings.assume_frame)
        self._world = self._place.world  # or, once they are read, that of the images
        self._own: dict[str, Image] = {}  # the arrays of an input that is a scan
        self._images: dict[str, Image] = {}
        self._mask: Mask | None = None  # what the cells were made from
        self._is_remeshed = False
        self._cell_size = settings.cell_size  # or, for a large scan, the one that suits it

    def whole(self, rank_count: int) -> Domain:
        """The mesh of an input that this process has whole. That many ranks will share it."""
        source, cell_size = self._source, self._settings.cell_size
        if isinstance(source, vtkImageData) and source.GetDataDimension() > 0:
            domain = self._of_scan(source, rank_count)
        elif cell_size is not None:
            domain = self._of_surface(self._taken_in(piece=False), cell_size, rank_count)
        else:
            domain = self._cut(self._taken_in(piece=False), ALONE)
        return self._finished(domain, ALONE)

    def piece(self, ranks: Ranks) -> Domain:
        """This rank's part of the mesh, perhaps empty, from its part of the input. All ranks call it."""
        if self._settings.cell_size is not None:
            raise ValueError("cell_size needs the whole scan or surface, not its pieces on several ranks.")
        with ranks.together():
            domain = self._taken_in(piece=True)
        self._world = common_world(ranks.all_gather(self._world))  # an empty piece may name none
        self._place = self._place._replace(world=self._world, grid=None)
        return self._finished(self._cut(_agreed(domain, ranks), ranks), ranks)

    def images(self) -> dict[str, Image]:
        """Copies of those that were used."""
        return {
            name: replace(image, values=image.values.copy())
            for name, image in (self._own | self._images).items()
            if not name.startswith("pvtumour ")
        }

    def stand_ins(self) -> dict[str, Any]:
        """Texts for the settings that have done their work and must not be stored: files and data sets."""
        texts: dict[str, Any] = {name: array_name(name) for name in self._fields}
        if images := self._settings.images:
            texts["images"] = dict.fromkeys(images, _NOT_KEPT)
        return texts | ({"domain": _NOT_KEPT} if callable(self._domain) else {})

    def _finished(self, domain: Domain, ranks: Ranks) -> Domain:
        domain = self._with_images(domain, ranks)
        refuse_labels_as_tumour(domain, self._settings, ranks)
        refuse_indefinite(domain, self._tensors, ranks)
        return replace(domain, world=self._world)

    def _taken_in(self, piece: bool) -> Domain:
        if isinstance(self._source, Domain):
            return self._source
        domain = take_in(self._source, merge_points=self._settings.merge_points, piece=piece)
        return told_apart(domain, names_in(self._settings) - set(self._settings.images or ()))

    def _cut(self, mesh: Domain, ranks: Ranks) -> Domain:
        """The cells whose centres lie in the domain."""
        if not (self._domain is not None or self._settings.images or self._fields):
            return mesh
        low, high = _bounds(mesh, ranks)
        with ranks.together():
            self._read(solid=mesh.cells.shape[1] == 4 or bool((low == high).any()))
        if self._domain is None:
            return mesh
        self._check_overlap(low, high)
        points, own = centres(mesh), mesh.cell_data | mesh.point_data

        def fetch(name: str) -> np.ndarray:
            if name in self._images:
                return self._images[name].at(points)
            return at_centres(mesh, own[name]) if name in mesh.point_data else own[name]

        with ranks.together():
            kept = self._is_inside(points, [*own, *self._images], fetch)
        if not ranks.any(kept.any()):
            raise ValueError(_NOTHING_LEFT)
        return mesh.part(kept)

    def _with_images(self, domain: Domain, ranks: Ranks) -> Domain:
        """The mesh with each image as an array: labels on the cells, and other values on the points."""
        images = (self._own if self._is_remeshed else {}) | self._images
        if not images:
            return domain
        self._check_overlap(*_bounds(domain, ranks))
        transfer = Transfer(domain, ranks, self._mask, of_voxels=self._cell_size is None)
        # Any further node would blend labels that are on the points.
        settings = self._settings
        is_plain = not self._is_remeshed and settings.refinements == 0 and settings.degree in (None, 1)
        point_data, cell_data = dict(domain.point_data), dict(domain.cell_data)
        for name, image in images.items():
            point_data.pop(name, None)
            cell_data.pop(name, None)
            if image.is_labels and not (is_plain and transfer.is_on_grid_of(image)):
                cell_data[name] = transfer.to_cells(image)
                if (
                    self._is_tumour(name)
                    and (share := transfer.share_kept(image, cell_data[name])) < 1 - _CUT_OFF
                ):
                    warn(
                        f"Only {share:.0%} of the mask {name} lies in the domain, and the rest of that "
                        "tumour is left out. Check that the files are registered, or add it to domain."
                    )
            else:
                point_data[name] = transfer.to_points(image)
            is_brought = name in self._images
            if is_brought and not image.is_labels and (share := transfer.share_beyond(image)) > _UNCOVERED:
                warn(f"{share:.0%} of the domain lies beyond the image {name}, which is taken as 0 there.")
        return replace(domain, point_data=point_data, cell_data=cell_data)

    def _is_tumour(self, name: str) -> bool:
        """Whether all that is not 0 in this image is the initial tumour."""
        value = self.stand_ins().get("initial_tumour", self._settings.initial_tumour)
        return isinstance(value, str) and value.replace(" ", "") in (name.replace(" ", ""), f"{name}>0")

    def _read(self, solid: bool) -> None:
        if self._settings.images or self._fields:
            self._images, self._world = read_images(self._settings, self._fields, self._place, solid)

    def _of_scan(self, scan: vtkImageData, rank_count: int) -> Domain:
        settings = self._settings
        whole = Voxels.of_cells(scan)
        axes = [axis for axis, count in enumerate(scan.GetDimensions()[::-1]) if count > 1]
        simplices = math.factorial(len(axes))
        self._read(solid=True)
        self._own = images_in(scan, solid=True)
        if settings.domain is None:
            self._domain = self._lone_mask()
        if self._domain is None:
            return self._of_box(whole, axes, rank_count)

        corners = Voxels.of_points(scan).corners()
        self._check_overlap(corners.min(axis=0), corners.max(axis=0))
        mask = self._mask_of_scan(scan, axes)
        cells = simplices * int(np.count_nonzero(mask.inside))
        cell_size = self._cell_size = cell_size_for(settings, len(axes), cells, mask.measure)
        if cell_size is not None and len(axes) > 1:
            return self._meshed(mask, cell_size, rank_count)
        if cell_size is not None:
            raise ValueError("cell_size meshes pictures and volumes, not a row of voxels. Use refinements.")
        require_room_for_scan(settings, len(axes), cells / rank_count, mask.measure)
        self._is_remeshed, self._mask = True, mask
        return mask.voxels.to_domain(mask.inside, axes)

    def _of_box(self, whole: Voxels, axes: list[int], rank_count: int) -> Domain:
        """The whole scan, in its own cells or in larger ones."""
        settings = self._settings
        simplices = math.factorial(len(axes))
        measure = whole.size * whole.measure(axes)
        cell_size = self._cell_size = cell_size_for(settings, len(axes), simplices * whole.size, measure)
        counts = np.array(whole.shape, float)
        if cell_size is not None:
            counts[axes] = np.round(counts * whole.spacing / cell_size).clip(1, 1e30)[axes]
        require_room_for_scan(
            settings, len(axes), simplices * counts.prod() / rank_count, measure, is_box=True
        )
        if cell_size is not None:
            self._is_remeshed = True
            box = whole.divided(counts)
            return box.to_domain(np.ones(box.shape, bool), axes)
        if not self._images and self._place.world.frame in (None, *RASTER):  # it is just a regular grid
            self._own = {}
        return self._taken_in(piece=False)

    def _of_surface(self, surface: Domain, cell_size: float, rank_count: int) -> Domain:
        if surface.cells.shape[1] != 3 or not np.ptp(surface.points, axis=0).all():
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
        self._read(solid=True)
        mask = inside_of(surface, cell_size)
        if self._domain is not None:
            self._check_overlap(*_bounds(surface, ALONE))
            mask = _mask(mask.voxels, mask.inside & self._inside_at(mask.voxels), mask.axes)
        return self._meshed(mask, cell_size, rank_count)

    def _meshed(self, mask: Mask, cell_size: float, rank_count: int) -> Domain:
        cells = cell_count(mask.measure, len(mask.axes), cell_size) / rank_count
        require_room_for_scan(self._settings, len(mask.axes), cells, mask.measure)
        self._is_remeshed, self._mask = True, mask
        return mesh_mask(mask, cell_size)

    def _mask_of_scan(self, scan: vtkImageData, axes: list[int]) -> Mask:
        """The domain on the scan's voxels, or on finer ones if `cell_size` can follow those."""
        images = self._own | self._images
        names = names_used("domain", self._domain, list(images), lambda name: images[name].values[:0])
        grids = [image.voxels for image in map(images.get, names) if isinstance(image, VoxelImage)]
        cells, cell_size = Voxels.of_cells(scan), self._settings.cell_size
        has_point_values = scan.GetPointData().GetNumberOfArrays() > 0
        own = Voxels.of_points(scan) if has_point_values and not any(map(cells.matches, grids)) else cells
        if cell_size is not None and not grids:
            counts = np.array(own.shape, float)
            wanted = (4 * counts * own.spacing / cell_size).clip(max=_MOST_SAMPLES ** (1 / len(axes)))
            counts[axes] = np.maximum(counts, np.ceil(wanted))[axes]
            own = own.divided(counts)
        inside = self._inside_at(own)
        finest = min(grids, key=lambda grid: grid.measure([0, 1, 2]), default=own)
        is_other_volume = len(axes) == 3 and min(finest.shape) > 1 and not finest.matches(own)
        # The domain may reach beyond an image that it names, as `brain | lesion` does beyond the lesion's.
        if (
            cell_size is not None
            and is_other_volume
            and finest.holds(own.centres(np.flatnonzero(inside))).all()
        ):
            return _mask(finest, self._inside_at(finest, within=own), axes)
        return _mask(own, inside, axes)

    def _inside_at(self, voxels: Voxels, within: Voxels | None = None) -> np.ndarray:
        """Whether the centre of each voxel lies in the domain, and in the box of `within`."""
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
                inside[rows] &= within.holds(points)
        return inside.reshape(voxels.shape)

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

    def _lone_mask(self) -> str | None:
        """A formula for the inside of the scan, if that is a mask which no setting uses."""
        if not self._own or self._own.keys() & names_in(self._settings):
            return None
        if any(name.startswith("pvtumour ") for name in self._own):  # arrays were given for the whole grid
            return None
        name, image = next(iter(self._own.items()))
        if not image.is_labels or not image.values.any() or image.values[0]:
            return None
        # The input's file may be given once more, as the tumour.
        masks = (other.values > 0 for other in self._images.values() if other.is_labels)
        is_tumour = any(np.array_equal(image.values > 0, mask) for mask in masks)
        return None if is_tumour else name


def _mask(voxels: Voxels, inside: np.ndarray, axes: list[int]) -> Mask:
    if not inside.any():
        raise ValueError(_NOTHING_LEFT)
    return Mask(voxels, inside, axes)


def _agreed(domain: Domain, ranks: Ranks) -> Domain:
    """A piece without cells of the highest dimension becomes an empty one with the same arrays."""
    template = max(ranks.all_gather(domain.part(np.arange(0))), key=lambda piece: piece.cells.shape[1])
    if not ranks.any(len(domain.cells) > 0):
        raise ValueError("The mesh is empty: no rank has any lines, faces or solids.")
    return domain if domain.cells.shape[1] == template.cells.shape[1] else template


def _bounds(domain: Domain, ranks: Ranks) -> tuple[np.ndarray, np.ndarray]:
    points = domain.points
    return ranks.min(points.min(axis=0, initial=np.inf)), ranks.max(points.max(axis=0, initial=-np.inf))
