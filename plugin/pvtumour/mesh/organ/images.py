"""Arrays that have a value anywhere in the world, whatever grid they come on. Beyond it they are 0."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import scipy  # its submodules load when they are first used, which a plain mesh never does
from vtkmodules.vtkCommonDataModel import (
    vtkCompositeDataSet,
    vtkDataObject,
    vtkFieldData,
    vtkImageData,
)

from pvtumour.mesh.intake import Domain, take_in
from pvtumour.mesh.intake.arrays import read_arrays
from pvtumour.mesh.locate import barycentric, cells_around
from pvtumour.mesh.organ.surfaces import inside_of, is_closed
from pvtumour.mesh.organ.voxels import Voxels
from pvtumour.text import as_name
from savfem.fem.mesh import Mesh


@dataclass(frozen=True, eq=False)
class VoxelImage:
    voxels: Voxels
    values: np.ndarray  # a row for each voxel

    @cached_property
    def is_labels(self) -> bool:
        return are_labels(self.values, self.voxels.shape)

    @property
    def resolution(self) -> float:
        return float(self.voxels.spacing.min())

    @property
    def coarseness(self) -> float:
        """The geometric mean of a voxel's sides. A picture's thickness does not count."""
        sides = self.voxels.spacing[np.array(self.voxels.shape) > 1]
        return float(np.exp(np.log(sides).mean())) if len(sides) else self.resolution

    def corners(self) -> np.ndarray:
        return self.voxels.corners()

    def covers(self, points: np.ndarray) -> np.ndarray:
        return self.voxels.holds(points)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Labels are those of the voxel around each point, with NaN as 0. Others are interpolated."""
        numbers = self.voxels.numbers(points)
        values = self.values[numbers]
        if self.is_labels:
            values = np.nan_to_num(values, copy=False)
        else:
            linear = self._interpolated(points)
            values = np.where(np.isfinite(linear), linear, values)
        values[numbers < 0] = 0
        return values

    def may_vary(self, points: np.ndarray, reach: float) -> np.ndarray:
        """Whether the value may change within `reach` of each point."""
        grid = np.nan_to_num(self.values.reshape(self.voxels.shape))
        steps = reach * np.linalg.norm(np.linalg.inv(self.voxels.steps), axis=0)
        size = 2 * np.minimum(np.ceil(steps), self.voxels.shape).astype(int) + 1
        changes = np.zeros(grid.shape, bool)
        for axis in range(3):
            along, marks = np.moveaxis(grid, axis, 0), np.moveaxis(changes, axis, 0)
            marks[1:] |= along[1:] != along[:-1]
            if len(along) > 1:
                marks[[0, -1]] |= along[[0, -1]] != 0
        indices = np.floor(self.voxels.indices(points) + 0.5).clip(0, np.array(grid.shape) - 1).astype(int)
        return scipy.ndimage.maximum_filter(changes, size)[tuple(indices.T)]

    def _interpolated(self, points: np.ndarray) -> np.ndarray:
        indices = self.voxels.indices(points).T
        grid = self.values.reshape(*self.voxels.shape, -1)
        columns = [
            scipy.ndimage.map_coordinates(grid[..., k], indices, float, order=1, mode="nearest")
            for k in range(grid.shape[-1])
        ]
        return np.column_stack(columns).reshape(len(points), *self.values.shape[1:])


@dataclass(frozen=True, eq=False)
class MeshImage:
    """An array of a mesh that is no regular grid."""

    mesh: Domain
    values: np.ndarray
    on_cells: bool

    @cached_property
    def is_labels(self) -> bool:
        return are_labels(self.values)

    @cached_property
    def resolution(self) -> float:
        edges = self.mesh.points[self.mesh.cells[:, 0]] - self.mesh.points[self.mesh.cells[:, 1]]
        return float(np.median(np.linalg.norm(edges, axis=1)))

    @property
    def coarseness(self) -> float:
        return self.resolution

    def corners(self) -> np.ndarray:
        ends = zip(self.mesh.points.min(axis=0), self.mesh.points.max(axis=0), strict=True)
        return np.array(list(product(*ends)))

    def covers(self, points: np.ndarray) -> np.ndarray:
        return self._cells_around(points) >= 0

    def at(self, points: np.ndarray) -> np.ndarray:
        """Labels on points are the nearest point's, and other values on points are interpolated."""
        cells = self._cells_around(points)
        if self.on_cells:
            values = self.values[cells]
        elif self.is_labels:
            values = self.values[self._tree.query(points)[1]]
        else:
            weights = barycentric(Mesh(self.mesh.points, self.mesh.cells), cells, points)
            values = np.einsum("pa,pa...->p...", weights, self.values[self.mesh.cells[cells]])
        values[cells < 0] = 0
        return np.nan_to_num(values, copy=False) if self.is_labels else values

    def may_vary(self, points: np.ndarray, reach: float) -> np.ndarray:
        return np.ones(len(points), bool)

    def _cells_around(self, points: np.ndarray) -> np.ndarray:
        # The cells of one curved surface lie a little off those of another mesh of it.
        tolerance = self.resolution * (1e-4 if self.mesh.cells.shape[1] == 4 else 0.1)
        return cells_around(Mesh(self.mesh.points, self.mesh.cells), points, tolerance)

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.mesh.points)


Image = VoxelImage | MeshImage


def images_in(dataset: vtkDataObject, solid: bool) -> dict[str, Image]:
    """The data set's numeric arrays, the active one first.

    A closed surface stands for its inside if it has no scalars, or if it is to be used in a `solid`. So does
    each of several named blocks.
    """
    if isinstance(dataset, vtkImageData):
        on_cells = _voxel_images(Voxels.of_cells(dataset), dataset.GetCellData())
        on_points = _voxel_images(Voxels.of_points(dataset), dataset.GetPointData())
        images = _joined(on_points, on_cells)
    else:
        mesh = take_in(dataset)
        on_cells = {name: MeshImage(mesh, values, True) for name, values in _numeric(mesh.cell_data)}
        on_points = {name: MeshImage(mesh, values, False) for name, values in _numeric(mesh.point_data)}
        images = _joined(on_points, on_cells)
        if (solid or all(image.values.ndim > 1 for image in images.values())) and is_closed(mesh):
            parts = {as_name(name): take_in(block) for name, block in _leaves(dataset) if name}
            parts = {name: part for name, part in parts.items() if len(parts) > 1 and is_closed(part)}
            masks = {name: inside_of(surface) for name, surface in {"inside": mesh, **parts}.items()}
            return {name: VoxelImage(m.voxels, m.inside.ravel().view(np.uint8)) for name, m in masks.items()}
    active = None
    if dataset.IsA("vtkDataSet"):
        scalars = dataset.GetPointData().GetScalars() or dataset.GetCellData().GetScalars()
        active = scalars and as_name(scalars.GetName() or "")
    return dict(sorted(images.items(), key=lambda item: (item[1].values.ndim, item[0] != active)))


def _voxel_images(voxels: Voxels, attributes: vtkFieldData) -> dict[str, Image]:
    return {name: VoxelImage(voxels, v) for name, v in _numeric(read_arrays(attributes, voxels.size))}


def _joined(on_points: dict[str, Image], on_cells: dict[str, Image]) -> dict[str, Image]:
    """A name that both have is told apart as name_points and name_cells."""
    both = on_points.keys() & on_cells.keys()
    return {
        f"{name}_{kind}" if name in both else name: image
        for kind, images in (("cells", on_cells), ("points", on_points))
        for name, image in images.items()
    }


def array_names(dataset: vtkDataObject) -> set[str]:
    """Of the point and cell arrays in any block, and of the blocks, which may be boundary sets."""
    leaves = list(_leaves(dataset))
    blocks = (block for _, block in leaves if block.IsA("vtkDataSet"))
    attributes = (data for block in blocks for data in (block.GetPointData(), block.GetCellData()))
    names = {data.GetArrayName(index) for data in attributes for index in range(data.GetNumberOfArrays())}
    return {as_name(name or "") for name in (*names, *(name for name, _ in leaves))}


def only_block(dataset: vtkDataObject) -> vtkDataObject:
    """The scan, if the data set is nothing but a wrapper around one."""
    leaves = [block for _, block in _leaves(dataset)]
    return leaves[0] if len(leaves) == 1 and isinstance(leaves[0], vtkImageData) else dataset


def _leaves(dataset: vtkDataObject) -> Iterator[tuple[str, vtkDataObject]]:
    if isinstance(dataset, vtkCompositeDataSet):
        leaf = dataset.NewIterator()
        leaf.InitTraversal()
        while not leaf.IsDoneWithTraversal():
            name = leaf.HasCurrentMetaData() and leaf.GetCurrentMetaData().Get(dataset.NAME())
            yield name or "", leaf.GetCurrentDataObject()
            leaf.GoToNextItem()
    elif isinstance(dataset, vtkDataObject):  # the intake refuses anything else
        yield "", dataset


def are_labels(values: np.ndarray, shape: tuple[int, ...] | None = None) -> bool:
    """Whether values name regions, as a mask's or a segmentation's do, or measure something.

    Their type does not tell: labels are often saved as floats, and intensities as integers. Labels are
    whole numbers that are few, or that stay the same from one voxel to the next. A mask is any two values.
    """
    if values.ndim > 1:
        return False
    distinct = np.unique(values[(values != 0) & (values == values)])
    if len(distinct) <= 1:
        return len(values) > 8 or values.dtype.kind != "f" or bool((distinct % 1 == 0).all())
    if values.dtype.kind == "f" and not (np.isfinite(distinct) & (distinct == np.round(distinct))).all():
        return False
    if len(distinct) <= (8 if values.dtype.kind == "f" else 32):
        return True
    if shape is None:
        return values.dtype.kind != "f"
    for axis in range(3):
        along = np.moveaxis(values.reshape(shape), axis, 0)
        filled = (along[1:] > 0) & (along[:-1] > 0) | (along[1:] < 0) & (along[:-1] < 0)
        if np.count_nonzero(filled & (along[1:] != along[:-1])) > 0.5 * np.count_nonzero(filled):
            return False
    return True


def box_text(low: np.ndarray, high: np.ndarray) -> str:
    """A bounding box, for a message."""
    return " x ".join(f"[{start + 0.0:.6g}, {end + 0.0:.6g}]" for start, end in zip(low, high, strict=True))


def _numeric(arrays: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray]]:
    return [(name, values) for name, values in arrays.items() if values.dtype.kind in "biuf"]
