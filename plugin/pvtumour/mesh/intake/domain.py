"""The mesh as the solver wants it."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import VTK_TYPE_INT32, VTK_TYPE_INT64
from vtkmodules.vtkCommonDataModel import (
    VTK_LINE,
    VTK_TETRA,
    VTK_TRIANGLE,
    VTK_VERTEX,
    vtkCellArray,
    vtkUnstructuredGrid,
)

from pvtumour.mesh.intake.arrays import vtk_points, write_arrays
from pvtumour.mesh.intake.search import first_alike
from pvtumour.mesh.intake.world import World

SIMPLEX_TYPES = {1: VTK_VERTEX, 2: VTK_LINE, 3: VTK_TRIANGLE, 4: VTK_TETRA}
# A cell array "boundary:inlet" is the boundary set "inlet", even if it is empty, and is no array of cells.
BOUNDARY_PREFIX = "boundary:"


class FacetValues(NamedTuple):
    """A boundary set or an array of facet tags. On the facets that it does not list, it is 0.

    Attributes
    ----------
    facets : (F, d) integers
        The corners of distinct facets of the domain's cells, as indices into its points. A facet may also
        lie between two cells.
    values : (F,)
        1 for a named set, otherwise the tags.
    """

    facets: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Domain:
    """Conforming simplices of one dimension, with the user's arrays on them.

    Attributes
    ----------
    points : (N, 3) float64
        In the user's coordinates. Each belongs to a cell.
    cells : (K, d + 1) integers
        In either orientation. An empty piece has shape (0, 0).
    point_data, cell_data : dict
        Arrays with N and K rows.
    boundary_data : dict
        The named sets of facets, and the arrays that have values on facets. A name may be in `cell_data` too.
    world : World
        The frame and the unit of the coordinates.
    """

    points: np.ndarray
    cells: np.ndarray
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    boundary_data: dict[str, FacetValues] = field(default_factory=dict)
    world: World = field(default_factory=World)

    def part(self, cells: np.ndarray) -> "Domain":
        """The subdomain of the cells that a boolean mask or a list of numbers selects.

        Points keep their order. Every array and set keeps its name, even if nothing of it is left.
        """
        kept = self.cells[cells]
        used = np.zeros(len(self.points), bool)
        used[kept] = True
        number = np.cumsum(used) - 1
        boundary_data = {}
        for name, (facets, values) in self.boundary_data.items():
            stays = _are_facets(facets, kept, len(self.points))
            boundary_data[name] = FacetValues(number[facets[stays]], values[stays])
        return Domain(
            self.points[used],
            number[kept],
            {name: values[used] for name, values in self.point_data.items()},
            {name: values[cells] for name, values in self.cell_data.items()},
            boundary_data,
            self.world,
        )

    def to_grid(
        self, cell_type: int | None = None, *, with_facets: bool = False, deep: bool = True
    ) -> vtkUnstructuredGrid:
        """A copy as a VTK grid. Taking that in gives this domain again.

        `cell_type` is for cells with more nodes than their corners. The boundary sets are included only
        `with_facets`, as further cells after the domain's own. Unless `deep`, the grid may share the memory
        of the points and the cells, and must not outlive them.
        """
        grid = vtkUnstructuredGrid()
        grid.SetPoints(vtk_points(self.points, deep))
        self.world.record_in(grid)
        cell_data = self.cell_data
        if self.cells.size:
            groups = [(cell_type or SIMPLEX_TYPES[self.cells.shape[1]], self.cells)]
            if with_facets and self.boundary_data:
                facets, cell_data = self._facets_as_cells()
                groups.append((SIMPLEX_TYPES[facets.shape[1]], facets))
            set_cells(grid, groups, deep)
        write_arrays(grid.GetPointData(), self.point_data)
        write_arrays(grid.GetCellData(), cell_data)
        return grid

    def _facets_as_cells(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The facets of one set after another, and all arrays over the cells followed by those facets."""
        facets = np.vstack([each.facets for each in self.boundary_data.values()])
        arrays = {
            name: np.concatenate([values, np.zeros((len(facets), *values.shape[1:]), values.dtype)])
            for name, values in self.cell_data.items()
        }
        before, total = len(self.cells), len(self.cells) + len(facets)
        for name, (_, values) in self.boundary_data.items():
            arrays[BOUNDARY_PREFIX + name] = np.pad(values, (before, total - before - len(values)))
            before += len(values)
        return facets, arrays


def set_cells(grid: vtkUnstructuredGrid, groups: list[tuple[int, np.ndarray]], deep: bool = True) -> None:
    """Give the grid these cells: for each group a VTK type, and a row of point numbers per cell."""
    counts = [len(nodes) for _, nodes in groups]
    ids = np.concatenate([nodes.ravel() for _, nodes in groups]) if len(groups) > 1 else groups[0][1].ravel()
    starts = np.cumsum([0, *(nodes.size for _, nodes in groups)])
    offsets = [np.arange(starts[i], starts[i + 1], nodes.shape[1]) for i, (_, nodes) in enumerate(groups)]
    # Every frame copies the cells, so half the bytes count.
    kind = VTK_TYPE_INT32 if len(ids) < 2**31 else VTK_TYPE_INT64
    is_as_given = len(groups) == 1 and groups[0][1].flags.c_contiguous and ids.dtype == np.int32
    cells = vtkCellArray()
    cells.SetData(
        numpy_to_vtk(np.concatenate([*offsets, starts[-1:]]), True, kind),
        numpy_to_vtk(ids, deep or not (is_as_given and kind == VTK_TYPE_INT32), kind),
    )
    types = np.array([cell_type for cell_type, _ in groups], np.uint8).repeat(counts)
    grid.SetCells(numpy_to_vtk(types, deep=True), cells)


def facets_among(corners: np.ndarray, cells: np.ndarray, point_count: int) -> np.ndarray:
    """The distinct facets of the cells that have only these points as corners, each in rising order."""
    size = cells.shape[1] - 1
    wanted = np.zeros(point_count, bool)
    wanted[corners] = True
    cells = np.sort(cells[wanted[cells].sum(axis=1) >= size], axis=1)
    facets = cells[:, list(combinations(range(size + 1), size))].reshape(-1, size)
    return np.unique(facets[wanted[facets].all(axis=1)], axis=0)


def _are_facets(facets: np.ndarray, cells: np.ndarray, point_count: int) -> np.ndarray:
    """Which of the rows are facets of the cells."""
    if not len(facets):
        return np.zeros(0, bool)
    own = facets_among(facets, cells, point_count)
    return first_alike(np.vstack([own, np.sort(facets, axis=1)]))[len(own) :] < len(own)
