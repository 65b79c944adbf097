"""Where points lie in a mesh."""

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

from pvtumour.mesh.intake import Domain
from pvtumour.mesh.intake.arrays import as_numpy
from savfem.fem.mesh import Mesh


def cells_around(mesh: Mesh, points: np.ndarray, tolerance: float) -> np.ndarray:
    """The number of a cell that holds each point, or −1. `tolerance` is a length."""
    from vtkmodules.vtkFiltersCore import vtkProbeFilter

    if not len(points):
        return np.empty(0, np.int64)
    numbers = {"number": np.arange(1, len(mesh.cells) + 1)}
    probe = vtkProbeFilter()
    probe.SetSourceData(Domain(mesh.points, mesh.cells, cell_data=numbers).to_grid())
    probe.SetInputData(Domain(points, np.empty((0, 0), int)).to_grid())
    # The second name is that of VTK before 9.7.
    (getattr(probe, "SetCellLocator", None) or probe.SetCellLocatorPrototype)(vtkStaticCellLocator())
    probe.SetComputeTolerance(False)
    probe.SetTolerance(tolerance)
    probe.Update()
    return as_numpy(probe.GetOutput().GetPointData().GetArray("number")) - 1


def barycentric(mesh: Mesh, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(points, d + 1): the coordinates of each point in its cell."""
    distinct, which = np.unique(cells, return_inverse=True)
    edges = mesh.edges(distinct)
    inverses = np.linalg.solve(np.einsum("cak,cbk->cab", edges, edges), edges)
    along = np.einsum("pak,pk->pa", inverses[which], points - mesh.points[mesh.cells[cells, 0]])
    return np.column_stack([1 - along.sum(axis=1), along])
