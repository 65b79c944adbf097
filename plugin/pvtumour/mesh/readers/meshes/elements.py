"""A mesh as a file lists it, on its way to a VTK grid."""

import re
from dataclasses import dataclass, field

import numpy as np
from vtkmodules import vtkCommonDataModel as vtk

from pvtumour.mesh.intake.arrays import vtk_points, write_arrays
from pvtumour.mesh.intake.domain import set_cells
from pvtumour.mesh.readers.problems import Refusal
from pvtumour.text import without_markup
from savfem.errors import warn

# Kinds of cell have meshio's names: a family, and the number of nodes if there are more than corners.
_VTK_TYPES = {
    "vertex": vtk.VTK_VERTEX,
    "line": vtk.VTK_LINE,
    "line3": vtk.VTK_QUADRATIC_EDGE,
    "line4": vtk.VTK_CUBIC_LINE,
    "triangle": vtk.VTK_TRIANGLE,
    "triangle6": vtk.VTK_QUADRATIC_TRIANGLE,
    "triangle7": vtk.VTK_BIQUADRATIC_TRIANGLE,
    "quad": vtk.VTK_QUAD,
    "quad8": vtk.VTK_QUADRATIC_QUAD,
    "quad9": vtk.VTK_BIQUADRATIC_QUAD,
    "polygon": vtk.VTK_POLYGON,
    "tetra": vtk.VTK_TETRA,
    "tetra10": vtk.VTK_QUADRATIC_TETRA,
    "pyramid": vtk.VTK_PYRAMID,
    "pyramid13": vtk.VTK_QUADRATIC_PYRAMID,
    "wedge": vtk.VTK_WEDGE,
    "wedge12": vtk.VTK_QUADRATIC_LINEAR_WEDGE,
    "wedge15": vtk.VTK_QUADRATIC_WEDGE,
    "wedge18": vtk.VTK_BIQUADRATIC_QUADRATIC_WEDGE,
    "hexahedron": vtk.VTK_HEXAHEDRON,
    "hexahedron20": vtk.VTK_QUADRATIC_HEXAHEDRON,
    "hexahedron24": vtk.VTK_BIQUADRATIC_QUADRATIC_HEXAHEDRON,
    "hexahedron27": vtk.VTK_TRIQUADRATIC_HEXAHEDRON,
}
# At any degree, Gmsh numbers these as VTK does.
_ANY_DEGREE = {"line": vtk.VTK_LAGRANGE_CURVE, "triangle": vtk.VTK_LAGRANGE_TRIANGLE}
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6}
CORNERS |= {"hexahedron": 8}


def family(kind: str) -> str:
    return re.sub(r"\d+$", "", kind)


def kind_of(family: str, node_count: int) -> str:
    return family if node_count == CORNERS[family] else f"{family}{node_count}"


def dimension_of(kind: str) -> int:
    return {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}.get(family(kind), 3)


def indicator(length: int, members: np.ndarray | list[int]) -> np.ndarray:
    """A named set as an array that is 1 on its members."""
    values = np.zeros(length, np.uint8)
    values[np.asarray(members, np.int64)] = 1
    return values


def positions(labels: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """Where the wanted labels stand among a file's own, which need be neither dense nor in order."""
    order = np.argsort(labels, kind="stable")
    place = np.searchsorted(labels[order], wanted, side="right") - 1  # a later definition replaces an earlier
    absent = wanted[labels[order[place]] != wanted] if len(labels) else wanted.ravel()
    if len(absent):
        raise Refusal(
            f"it uses {what} {absent[0]} without defining it. It is truncated, or part of a larger deck"
        )
    return order[place]


@dataclass
class Elements:
    """Points, and groups of cells: a kind, and a row of point numbers in VTK's order for each cell.

    A cell array runs over all the groups, one after another.
    """

    points: np.ndarray
    groups: list[tuple[str, np.ndarray]]
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def cell_count(self) -> int:
        return sum(len(nodes) for _, nodes in self.groups)

    def to_grid(self) -> vtk.vtkUnstructuredGrid:
        grid = vtk.vtkUnstructuredGrid()
        groups = [(kind, nodes) for kind, nodes in self.groups if len(nodes)]
        if not groups:
            return grid
        if not all(0 <= nodes.min() <= nodes.max() < len(self.points) for _, nodes in groups):
            raise ValueError("its cells use points that it does not have")
        coordinates = self.points.astype(np.float32 if self.points.dtype == np.float32 else np.float64)
        grid.SetPoints(vtk_points(np.pad(coordinates, [(0, 0), (0, 3 - coordinates.shape[1])])))
        set_cells(grid, _with_vtk_types(groups))
        write_arrays(grid.GetPointData(), _for_vtk(self.point_data))
        write_arrays(grid.GetCellData(), _for_vtk(self.cell_data))
        return grid


def _with_vtk_types(groups: list[tuple[str, np.ndarray]]) -> list[tuple[int, np.ndarray]]:
    types = {kind: _VTK_TYPES.get(kind) or _ANY_DEGREE.get(family(kind), 0) for kind, _ in groups}
    unknown = sorted(kind for kind, cell_type in types.items() if not cell_type)
    if not unknown:
        return [(types[kind], nodes) for kind, nodes in groups]
    if any(family(kind) not in CORNERS for kind in unknown):
        raise Refusal(
            f"its cells of type {', '.join(unknown)} are not supported in this format. Save it as .vtu"
        )
    warn(f"Cells of type {', '.join(unknown)} are read by their corners, without their curvature.")
    return [(_VTK_TYPES[family(kind)], nodes[:, : CORNERS.get(family(kind))]) for kind, nodes in groups]


def _for_vtk(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Numbers in this machine's byte order, with a tensor's components in a row."""
    return {
        without_markup(name): values.astype(values.dtype.newbyteorder("=")).reshape(len(values), -1)
        for name, values in arrays.items()
        if values.dtype.kind in "iuf" and values.size
    }
