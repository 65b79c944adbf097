"""Bring images into the input's frame and unit, or refuse those that could lie in two places."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkImageData

from pvtumour.mesh.intake.blocks import world_of
from pvtumour.mesh.intake.world import (
    ANALYZE,
    MICROMETRE,
    MILLIMETRE,
    PATIENT,
    PICTURE,
    PIXEL,
    RASTER,
    STACK,
    UNORIENTED,
    World,
)
from pvtumour.mesh.organ.images import Image, MeshImage, VoxelImage
from pvtumour.mesh.organ.voxels import Voxels

_MICROMETRES = {MILLIMETRE: 1000, MICROMETRE: 1}
_HALF_TURN = np.array([-1.0, -1.0, 1.0])  # between RAS and LPS
_KINDS = {
    STACK: "a stack with no orientation",
    PICTURE: "a picture with no orientation",
    ANALYZE: "an Analyze scan, which has no orientation",
    UNORIENTED: "a scan with no orientation",
}
_ASSUME = 'set assume_frame="ras" or assume_frame="lps"'
_COPY_HEADER = (
    "If one was drawn on the other's voxels, give it the other's header, as with SimpleITK's "
    "mask.CopyInformation(scan)"
)


class Place(NamedTuple):
    """Where a data set says that it lies."""

    label: str  # for messages
    world: World
    grid: Voxels | None = None  # of a scan

    @classmethod
    def of(cls, label: str, dataset: vtkDataObject) -> "Place":
        grid = Voxels.of_points(dataset) if isinstance(dataset, vtkImageData) else None
        return cls(label, world_of(dataset), grid)

    def assuming(self, frame: str) -> "Place":
        """In the frame of the setting `assume_frame`, unless it names its own."""
        if frame == "auto" or self.world.frame in PATIENT:
            return self
        return self._replace(world=World(frame.upper(), self.world.unit or MILLIMETRE))

    def __str__(self) -> str:
        frame, unit = self.world
        kind = _KINDS.get(frame or "", f"in {frame}")
        size = "no voxel size" if unit == PIXEL else f"in {unit}"
        return f"{self.label} is {kind} ({size})"


def world_to_solve_in(own: Place, used: Sequence[Place], unused: Sequence[Place]) -> World:
    """The input's. One that has none is taken to be in that of its images, if the `used` ones agree."""
    for places in ([own], used, unused):
        worlds = {place.world: place for place in places if place.world.frame}
        if len(worlds) > 1:
            first, second, *_ = worlds.values()
            raise ValueError(
                f"The input names no frame or unit, and its images differ: {first}, and {second}. Save them "
                f"alike or, if the input is in millimetres, {_ASSUME} to say which frame it is in."
            )
        if worlds:
            return next(iter(worlds))
    return own.world


def placed(images: dict[str, Image], place: Place, own: Place, world: World) -> dict[str, Image]:
    """The images of one data set in `world`, in which the input lies as `own` says."""
    if grid := _grid_drawn_on(place, own):
        return {name: VoxelImage(grid, image.values) for name, image in images.items()}
    factors = _factors(place, own._replace(world=world))
    if place.grid and own.grid and place.grid.shape == own.grid.shape:
        _check_sizes(place, own, is_same_grid=place.grid.scaled(factors).matches(own.grid))
    is_flipped = {place.world.frame, world.frame} == set(RASTER)

    def moved(image: Image) -> Image:
        if isinstance(image, MeshImage):
            return replace(image, mesh=replace(image.mesh, points=image.mesh.points * factors))
        voxels = image.voxels.scaled(factors)
        return VoxelImage(_upside_down(voxels) if is_flipped else voxels, image.values)

    return images if place.world in (World(), world) else {name: moved(each) for name, each in images.items()}


def _grid_drawn_on(place: Place, own: Place) -> Voxels | None:
    """The input's grid, if the image has its shape and no place of its own, as a mask painted on it does.

    Not for a patient's scan, whose axes each program orders in another way when it exports an array.
    """
    if not (place.grid and own.grid and place.grid.shape == own.grid.shape and _starts_at_origin(place.grid)):
        return None
    if own.world.frame in (*PATIENT, ANALYZE) or not place.world.frame:
        return None
    # Programs that know no units keep a voxel's sides as numbers, and the others convert them.
    ratios = (place.grid.spacing / own.grid.spacing)[np.array(own.grid.shape) > 1]
    is_alike = any(np.allclose(ratios, ratio, rtol=1e-3, atol=0) for ratio in (1e-3, 1, 1e3))
    if not (own.world.frame and (is_alike or _lacks_size(place))):
        return None
    is_flipped = (place.world.frame == PICTURE) != (own.world.frame == PICTURE)
    return _upside_down(own.grid) if is_flipped else own.grid


def _check_sizes(place: Place, own: Place, is_same_grid: bool) -> None:
    """Two scans of one shape are meant to lie on each other, so neither may have lost its header."""
    assert place.grid and own.grid
    is_input_bare = own.world.frame and _lacks_size(own) and not np.allclose(place.grid.spacing, 1)
    if not is_same_grid and (_lacks_size(place) or is_input_bare):
        bare, other = (own, place) if is_input_bare else (place, own)
        raise ValueError(
            f"These cannot be combined: {bare.label} has the shape of {other.label}, but no voxel size or "
            f"orientation. {_COPY_HEADER}."
        )


def _factors(place: Place, own: Place) -> np.ndarray:
    """(3,): what the image's coordinates are multiplied by."""
    if place.world in (World(), own.world):
        return np.ones(3)
    frames = {place.world.frame, own.world.frame}
    if not (len(frames) == 1 or frames in (set(PATIENT), set(RASTER)) or _have_same_axes(place, own)):
        raise ValueError(
            f"These cannot be combined: {place}, and {own}. So one might be mirrored or shifted. "
            f"{_COPY_HEADER}. If the coordinates are right as they are, {_ASSUME}."
        )
    if (place.world.unit == PIXEL) != (own.world.unit == PIXEL):
        raise ValueError(f"These cannot be combined: {place}, and {own}. Save both with their voxel size.")
    scale = _MICROMETRES.get(place.world.unit or "", 1) / _MICROMETRES.get(own.world.unit or "", 1)
    return scale * (_HALF_TURN if frames == set(PATIENT) else np.ones(3))


def _have_same_axes(place: Place, own: Place) -> bool:
    """Whether one is a stack, and the other only names a frame because its format must."""
    if own.world.frame == STACK and place.world.frame in PATIENT:
        return place.grid is None or _is_upright(place.grid)
    if place.world.frame == STACK and own.world.frame in PATIENT:
        return own.grid is not None and _is_upright(own.grid) and _starts_at_origin(own.grid)
    return False


def _lacks_size(place: Place) -> bool:
    """Whether its voxels are what a program writes that was given an array and nothing else."""
    return place.grid is not None and _starts_at_origin(place.grid) and np.allclose(place.grid.spacing, 1)


def _starts_at_origin(grid: Voxels) -> bool:
    return not grid.origin.any()


def _is_upright(grid: Voxels) -> bool:
    return np.allclose(grid.steps / grid.spacing[:, None], np.eye(3)[::-1])


def _upside_down(grid: Voxels) -> Voxels:
    """The same box, with its rows in the other order."""
    last_row = grid.world(np.array([0, grid.shape[1] - 1, 0]))
    return Voxels(grid.shape, last_row, grid.steps * [[1], [-1], [1]])
