"""Read with meshio, without its printing, its exits and its loops that wait for a line that never comes."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.arrays import write_arrays
from savfem.errors import warn

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# meshio leaves these two in Gmsh's node order. The pyramid's last node is implied by the others.
_GMSH_ORDER = {
    "wedge18": ("wedge18", [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]),
    "pyramid14": ("pyramid13", [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12]),
}
# At any degree, Gmsh numbers these as VTK does.
_LAGRANGE = {"line": "VTK_LAGRANGE_CURVE", "triangle": "VTK_LAGRANGE_TRIANGLE"}


def extensions() -> tuple[str, ...]:
    import meshio

    return tuple(extension for extension in meshio.extension_to_filetypes if extension != ".svg")


def read(path: Path) -> vtkDataObject:
    import meshio
    import pyvista

    # meshio parses these cells, and then fails for want of their dimension.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    extension = max((each for each in extensions() if path.name.lower().endswith(each)), key=len)
    file_format = meshio.extension_to_filetypes[extension][0]
    if extension == ".msh":
        with path.open("rb") as file:
            file_format = "gmsh" if file.read(4096).lstrip().startswith(b"$") else "ansys"
    reader = meshio._helpers.reader_map[file_format]
    with (
        _finite_files(),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        mesh = reader(str(path))

    if not any(len(block) for block in mesh.cells):
        return pyvista.UnstructuredGrid()
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    grid = pyvista.from_meshio(meshio.Mesh(points, _cells_for_vtk(mesh.cells, file_format, len(points))))
    grid.points = points if points.dtype == np.float32 else grid.points
    point_data, cell_data = _arrays(mesh)
    write_arrays(grid.GetPointData(), point_data)
    write_arrays(grid.GetCellData(), cell_data)
    return grid


def _cells_for_vtk(blocks: list[Any], file_format: str, point_count: int) -> list[tuple[str, Any]]:
    from meshio._common import num_nodes_per_cell
    from meshio._vtk_common import meshio_to_vtk_type

    cells = []
    for block in blocks:
        kind, nodes = block.type, block.data
        if not kind.startswith("polyhedron"):
            nodes = np.asarray(nodes, np.int64).reshape(len(nodes), num_nodes_per_cell.get(kind, -1))
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < point_count:
                raise ValueError("its cells use points that it does not have")
            if file_format == "gmsh" and kind in _GMSH_ORDER:
                kind, nodes = _GMSH_ORDER[kind][0], nodes[:, _GMSH_ORDER[kind][1]]
            elif kind not in meshio_to_vtk_type:
                kind = _LAGRANGE.get(_family(kind), kind)
        cells.append((kind, nodes))

    unknown = {kind for kind, _ in cells if kind not in meshio_to_vtk_type and _family(kind) in _CORNERS}
    if not unknown:
        return cells
    message = (
        f"Cells of type {', '.join(sorted(unknown))} are read by their corners, without their curvature."
    )
    warn(message)
    return [(_family(block.type), block.data[:, : _CORNERS.get(_family(block.type))]) for block in blocks]


def _family(kind: str) -> str:
    return re.sub(r"\d+$", "", kind)


def _arrays(mesh: Any) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The point and cell arrays, and for each named set an array that is 1 on its members."""
    point_data = dict(mesh.point_data)
    cell_data = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    starts = np.cumsum([0, *map(len, mesh.cells)])
    for name, members in mesh.point_sets.items():
        point_data.setdefault(name, _indicator(len(mesh.points), [members]))
    for name, blocks in mesh.cell_sets.items():
        # Gmsh's reader keeps its own notes among the sets.
        if not name.startswith("gmsh:"):
            members = [
                start + np.asarray(b, np.int64)
                for start, b in zip(starts, blocks, strict=False)
                if b is not None
            ]
            cell_data.setdefault(name, _indicator(starts[-1], members))
    return _for_vtk(point_data), _for_vtk(cell_data)


def _indicator(length: int, members: list[np.ndarray]) -> np.ndarray:
    indicator = np.zeros(length, np.uint8)
    for some in members:
        indicator[np.asarray(some, np.int64)] = 1
    return indicator


def _for_vtk(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Numbers in this machine's byte order, with a tensor's components in a row."""
    return {
        name: values.astype(values.dtype.newbyteorder("=")).reshape(len(values), -1)
        for name, values in ((name, np.asarray(values)) for name, values in arrays.items())
        if values.dtype.kind in "iuf" and values.size
    }


class _FiniteFile(io.FileIO):
    """A file that objects to being read at its end again and again."""

    reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.reads_at_end = 0 if count else self.reads_at_end + 1
        if self.reads_at_end > 100:
            raise EOFError("it ends too soon")
        return count


def _open(path: str | Path, mode: str = "r", **_: object) -> io.IOBase:
    file = io.BufferedReader(_FiniteFile(path))
    return file if "b" in mode else io.TextIOWrapper(file, encoding="utf-8")


@contextmanager
def _finite_files() -> Iterator[None]:
    """Make meshio's modules, and no others, open files with `_open`."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("meshio.")]
    for module in modules:
        vars(module)["open"] = _open
    try:
        yield
    finally:
        for module in modules:
            vars(module).pop("open", None)
