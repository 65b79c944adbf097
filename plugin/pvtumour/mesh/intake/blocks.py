"""Read any VTK data object as blocks of straight cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from vtkmodules import vtkCommonDataModel as vtk

from pvtumour.mesh.intake import shapes
from pvtumour.mesh.intake.arrays import as_numpy, cell_types, join_arrays, read_arrays
from pvtumour.mesh.intake.curved import straighten
from pvtumour.mesh.intake.domain import BOUNDARY_PREFIX
from pvtumour.mesh.intake.nodes import PointTable
from pvtumour.mesh.intake.polyhedra import hull_faces, stated_faces
from pvtumour.mesh.intake.shapes import Cells, groups_of, rows_at, split, straight_parts
from pvtumour.mesh.intake.world import World, common_world
from pvtumour.text import as_name
from savfem.memory import require_memory

_GHOSTS = vtk.vtkDataSetAttributes
_HIDDEN_CELL = _GHOSTS.DUPLICATECELL | _GHOSTS.HIDDENCELL | _GHOSTS.REFINEDCELL
# Measured peak memory for cutting one cell of a structured grid, by dimension.
_BYTES_PER_CELL = {1: 250, 2: 500, 3: 1200}
# Beyond this, squared volumes overflow.
_FARTHEST = 1e40
# Where VTK's Exodus reader lists them.
_SIDE_SETS = "Side Sets"


@dataclass
class Block:
    """The visible cells of a data set. Its arrays may share memory with VTK's.

    `name` is the data set's name in its collection. The 8-node quadrilaterals are in `groups` as straight
    pieces, and are kept whole as well, because the face of a solid is cut into other pieces.
    """

    nodes: PointTable
    groups: list[Cells]
    cell_data: dict[str, np.ndarray]
    cell_count: int
    precision: float
    name: str = ""
    serendipity_quadrilaterals: list[Cells] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return max((group.shape.dimension for group in self.groups), default=0)


def read_blocks(dataset: vtk.vtkDataObject) -> list[Block]:
    """A block for each data set that has visible cells, and for each side set even if it has none."""
    if not isinstance(dataset, vtk.vtkDataSet | vtk.vtkCompositeDataSet | vtk.vtkHyperTreeGrid):
        raise ValueError(
            f"The mesh must be a VTK or pyvista data set or collection, not {type(dataset).__name__}."
        )
    blocks, side_sets = [], []
    for names, leaf in _leaves(dataset):
        name = names[-1] if names else ""
        block = Block(PointTable(np.empty((0, 3)), {}), [], {}, 0, 0.0, name)
        if leaf is not None and leaf.GetNumberOfCells():
            block = _read(leaf, name)
        if _SIDE_SETS in names[:-1]:
            side_sets.append(block)
        elif block.groups:
            blocks.append(block)
    # The side of a shell is the shell over again.
    dimension = max((block.dimension for block in blocks), default=0)
    return blocks + [block for block in side_sets if not blocks or block.dimension < dimension]


def world_of(dataset: vtk.vtkDataObject) -> World:
    """What a data set or its blocks say of their coordinates."""
    parts = dataset, *(leaf for _, leaf in _leaves(dataset))
    return common_world([World.of(part) for part in parts if isinstance(part, vtk.vtkDataObject)])


def join(blocks: list[Block], dimension: int) -> Block:
    """A copy of the blocks' cells of one dimension, as one block."""
    blocks = [block for block in blocks if block.dimension == dimension]
    point_counts, cell_counts = [b.nodes.count for b in blocks], [b.cell_count for b in blocks]
    alike: dict[tuple[shapes.Shape, int], list[tuple[np.ndarray, np.ndarray]]] = {}
    first_point = first_cell = 0
    for block in blocks:
        for shape, cells, source in block.groups:
            if shape.dimension == dimension:
                alike.setdefault((shape, cells.shape[1]), []).append(
                    (cells + first_point, source + first_cell)
                )
        first_point, first_cell = first_point + block.nodes.count, first_cell + block.cell_count
    groups = [
        Cells(shape, *(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))))
        for (shape, _), parts in alike.items()
    ]
    points = np.concatenate([block.nodes.points for block in blocks])
    nodes = PointTable(points, join_arrays([block.nodes.data for block in blocks], point_counts))
    cell_data = join_arrays([block.cell_data for block in blocks], cell_counts)
    cell_data = {name: values for name, values in cell_data.items() if not name.startswith(BOUNDARY_PREFIX)}
    return Block(nodes, groups, cell_data, first_cell, max(block.precision for block in blocks))


def _leaves(
    dataset: vtk.vtkDataObject | None, names: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], vtk.vtkDataSet | None]]:
    """Each data set or empty place in a collection, after the names of the blocks that it lies in."""
    if isinstance(dataset, vtk.vtkOverlappingAMR):
        # Blanking adds an array to each grid. A deep copy would come out empty in VTK 9.2.
        original, dataset = dataset, vtk.vtkOverlappingAMR()
        dataset.ShallowCopy(original)
        vtk.vtkAMRUtilities.BlankCells(dataset)
    if isinstance(dataset, vtk.vtkCompositeDataSet):
        iterator = dataset.NewIterator()
        if isinstance(dataset, vtk.vtkDataObjectTree) and "AMR" not in dataset.GetClassName():
            iterator.SkipEmptyNodesOff()
            iterator.VisitOnlyLeavesOff()
            iterator.TraverseSubTreeOff()
        iterator.InitTraversal()
        while not iterator.IsDoneWithTraversal():
            name = iterator.HasCurrentMetaData() and iterator.GetCurrentMetaData().Get(dataset.NAME())
            named = (*names, as_name(name)) if name else names
            yield from _leaves(iterator.GetCurrentDataObject(), named)
            iterator.GoToNextItem()
    elif isinstance(dataset, vtk.vtkHyperTreeGrid):
        from vtkmodules.vtkFiltersHyperTree import vtkHyperTreeGridToUnstructuredGrid

        converter = vtkHyperTreeGridToUnstructuredGrid()
        converter.SetInputData(dataset)
        converter.Update()
        yield names, converter.GetOutput()
    elif dataset is None or isinstance(dataset, vtk.vtkDataSet):
        yield names, dataset


def _read(dataset: vtk.vtkDataSet, name: str) -> Block:
    cell_count = dataset.GetNumberOfCells()
    structured = isinstance(dataset, vtk.vtkImageData | vtk.vtkRectilinearGrid | vtk.vtkStructuredGrid)
    if structured:
        needed = cell_count * _BYTES_PER_CELL.get(dataset.GetDataDimension(), 0)
        remedy = "Resample it more coarsely, or extract the part that matters."
        require_memory(needed, f"cutting a grid of {cell_count:,} cells into simplices", remedy)
    points, precision = _points(dataset)
    nodes = PointTable(
        points.astype(np.float64, copy=False), read_arrays(dataset.GetPointData(), len(points))
    )
    hidden_points = _flagged(dataset.GetPointData(), _GHOSTS.HIDDENPOINT, len(points))
    hidden_cells = _flagged(dataset.GetCellData(), _HIDDEN_CELL, cell_count)
    unsound = ~(np.abs(nodes.points) < _FARTHEST).all(axis=1)

    groups, serendipity = [], []
    for cell_type, cells, source in _structured_cells(dataset) if structured else _listed_cells(dataset):
        if cell_type == vtk.VTK_EMPTY_CELL or not cells.size:
            continue
        _check_range(cells, source, len(points))
        if hidden_cells.any() or hidden_points.any():
            visible = ~(hidden_cells[source] | hidden_points[cells].any(axis=1))
            cells, source = cells[visible], source[visible]
        if cell_type in (vtk.VTK_VERTEX, vtk.VTK_POLY_VERTEX):  # nothing is solved on these
            sound = ~unsound[cells].any(axis=1)
            cells, source = cells[sound], source[sound]
        if unsound.any() and unsound[cells].any():
            point = cells[unsound[cells]][0]
            raise ValueError(
                f"Point {point} of the mesh is at {tuple(points[point].tolist())}. Coordinates must be "
                f"finite and under {_FARTHEST:g}: repair the mesh, or remove the cells that use such points."
            )
        if len(cells):
            groups += _straight_cells(dataset, cell_type, cells, source, nodes)
            if cell_type == vtk.VTK_QUADRATIC_QUAD:
                serendipity.append(Cells(shapes.POLYGON, cells, source))
    cell_data = read_arrays(dataset.GetCellData(), cell_count)
    return Block(nodes, groups, cell_data, cell_count, precision, name, serendipity)


def _straight_cells(
    dataset: vtk.vtkDataSet, cell_type: int, cells: np.ndarray, source: np.ndarray, nodes: PointTable
) -> list[Cells]:
    """Reduce cells of one type and size to our shapes."""
    if parts := straight_parts(cell_type, cells.shape[1]):
        return split(parts, cells, source)
    if cell_type == vtk.VTK_CONVEX_POINT_SET:
        return hull_faces(nodes.points, cells, source)
    if cell_type == vtk.VTK_POLYHEDRON and (faces := stated_faces(dataset, source)):
        for group in faces:
            _check_range(group.nodes, group.source, dataset.GetNumberOfPoints())
        return faces

    stated = _attribute(dataset.GetCellData(), "HigherOrderDegrees")
    degrees = np.zeros((len(source), 3), int) if stated is None else stated[source].astype(int)
    weights = _attribute(dataset.GetPointData(), "RationalWeights")
    groups = []
    for rows in groups_of(degrees @ [1, 1 << 20, 1 << 40]):
        straight = straighten(cell_type, cells[rows], source[rows], nodes, degrees[rows[0]], weights)
        if straight is None:
            raise ValueError(
                f"Cell {source[rows[0]]} of the mesh has VTK type {cell_type} and {cells.shape[1]} points, "
                "which is no known kind of cell. The mesh may be damaged: export it again."
            )
        groups += straight
    return groups


def _attribute(attributes: vtk.vtkDataSetAttributes, name: str) -> np.ndarray | None:
    array = getattr(attributes, f"Get{name}")() or attributes.GetArray(name)
    return None if array is None else as_numpy(array)


def _check_range(cells: np.ndarray, source: np.ndarray, point_count: int) -> None:
    if cells.min() < 0 or cells.max() >= point_count:
        row, column = np.argwhere((cells < 0) | (cells >= point_count))[0]
        raise ValueError(
            f"Cell {source[row]} of the mesh uses point {cells[row, column]}, but there are {point_count} "
            "points, numbered from 0. The mesh is damaged: export it again."
        )


def _flagged(attributes: vtk.vtkDataSetAttributes, flags: int, length: int) -> np.ndarray:
    ghosts = attributes.GetArray(_GHOSTS.GhostArrayName())
    if ghosts is None or ghosts.GetNumberOfValues() != length:
        return np.zeros(length, bool)
    return as_numpy(ghosts).astype(np.uint8) & flags != 0


def _points(dataset: vtk.vtkDataSet) -> tuple[np.ndarray, float]:
    """The coordinates, and the relative precision in which they were stored."""
    if isinstance(dataset, vtk.vtkImageData):
        # From the extent's own indices, so that the pieces of one image agree to the last bit.
        extent, matrix = dataset.GetExtent(), dataset.GetDirectionMatrix()
        points = np.array(dataset.GetOrigin())
        for axis, spacing in enumerate(dataset.GetSpacing()):
            steps = spacing * np.arange(extent[2 * axis], extent[2 * axis + 1] + 1)
            offsets = np.outer(steps, [matrix.GetElement(row, axis) for row in range(3)])
            points = (offsets[:, None] + points.reshape(1, -1, 3)).reshape(-1, 3)
    elif isinstance(dataset, vtk.vtkRectilinearGrid):
        x, y, z = (as_numpy(getattr(dataset, f"Get{axis}Coordinates")()) for axis in "XYZ")
        points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    else:
        points = as_numpy(dataset.GetPoints().GetData()) if dataset.GetPoints() else np.empty((0, 3))
    return points, float(np.finfo(np.float32 if points.dtype == np.float32 else np.float64).eps)


TypedCells = Iterator[tuple[int, np.ndarray, np.ndarray]]


def _structured_cells(dataset: vtk.vtkDataSet) -> TypedCells:
    """The type, point numbers and cell numbers of a grid's cells."""
    extent = dataset.GetExtent()
    sizes = [high - low + 1 for low, high in zip(extent[::2], extent[1::2], strict=True) if high > low]
    first = np.arange(math.prod(sizes)).reshape(sizes[::-1])[(slice(-1),) * len(sizes)].ravel()
    corners = np.zeros(1, np.int64)
    for axis in range(len(sizes)):
        corners = np.r_[corners, corners + math.prod(sizes[:axis])]
    cell_type = (vtk.VTK_VERTEX, vtk.VTK_LINE, vtk.VTK_PIXEL, vtk.VTK_VOXEL)[len(sizes)]
    if cell_type == vtk.VTK_VOXEL and isinstance(dataset, vtk.vtkStructuredGrid):
        cell_type, corners = vtk.VTK_HEXAHEDRON, corners[[0, 1, 3, 2, 4, 5, 7, 6]]
    yield cell_type, first[:, None] + corners, np.arange(len(first))


def _listed_cells(dataset: vtk.vtkDataSet) -> TypedCells:
    """The type, point numbers and cell numbers of each group of cells that have one type and size."""
    lists: list[tuple[vtk.vtkCellArray, np.ndarray | int]]
    if isinstance(dataset, vtk.vtkPolyData):
        lists = [(dataset.GetVerts(), vtk.VTK_POLY_VERTEX), (dataset.GetLines(), vtk.VTK_POLY_LINE)]
        lists += [(dataset.GetPolys(), vtk.VTK_POLYGON), (dataset.GetStrips(), vtk.VTK_TRIANGLE_STRIP)]
    elif isinstance(dataset, vtk.vtkExplicitStructuredGrid):
        lists = [(dataset.GetCells(), vtk.VTK_HEXAHEDRON)]
    elif isinstance(dataset, vtk.vtkUnstructuredGrid):
        lists = [(dataset.GetCells(), cell_types(dataset))]
    else:
        raise ValueError(f"Cannot read a {dataset.GetClassName()}. Convert it to an unstructured grid.")

    first_cell = 0
    for array, listed_types in lists:
        offsets = as_numpy(array.GetOffsetsArray()).astype(np.int64, copy=False)
        ids = as_numpy(array.GetConnectivityArray()).astype(np.int64, copy=False)
        sizes = np.diff(offsets)
        if not len(sizes):
            continue
        if (
            sizes.min() < 0
            or offsets[0] < 0
            or offsets[-1] > len(ids)
            or np.size(listed_types) not in (1, len(sizes))
        ):
            raise ValueError("The mesh's list of cells is damaged: its lengths disagree. Export it again.")
        types = np.broadcast_to(listed_types, sizes.shape)
        for rows in groups_of(256 * sizes + types):
            yield int(types[rows[0]]), rows_at(ids, offsets[rows], sizes[rows[0]]), rows + first_cell
        first_cell += len(sizes)
