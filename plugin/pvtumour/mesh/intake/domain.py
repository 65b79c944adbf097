"""The mesh as the solver wants it."""

from dataclasses import dataclass, field

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import VTK_TYPE_INT32, VTK_TYPE_INT64, vtkPoints
from vtkmodules.vtkCommonDataModel import VTK_LINE, VTK_TETRA, VTK_TRIANGLE, vtkCellArray, vtkUnstructuredGrid

from pvtumour.mesh.intake.arrays import write_arrays

SIMPLEX_TYPES = {2: VTK_LINE, 3: VTK_TRIANGLE, 4: VTK_TETRA}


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
    """

    points: np.ndarray
    cells: np.ndarray
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)

    def to_grid(self, cell_type: int | None = None) -> vtkUnstructuredGrid:
        """A copy as a VTK grid. Taking that in gives this domain again.

        `cell_type` is for cells with more nodes than their corners.
        """
        grid = vtkUnstructuredGrid()
        points = vtkPoints()
        points.SetData(numpy_to_vtk(self.points, deep=True))
        grid.SetPoints(points)
        if self.cells.size:
            corners = self.cells.shape[1]
            # Every frame copies the cells, so half the bytes count.
            kind = VTK_TYPE_INT32 if self.cells.size < 2**31 else VTK_TYPE_INT64
            offsets = np.arange(0, self.cells.size + 1, corners)
            cells = vtkCellArray()
            cells.SetData(*(numpy_to_vtk(ids, True, kind) for ids in (offsets, self.cells.ravel())))
            types = np.full(len(self.cells), cell_type or SIMPLEX_TYPES[corners], np.uint8)
            grid.SetCells(numpy_to_vtk(types, deep=True), cells)
        write_arrays(grid.GetPointData(), self.point_data)
        write_arrays(grid.GetCellData(), self.cell_data)
        return grid
