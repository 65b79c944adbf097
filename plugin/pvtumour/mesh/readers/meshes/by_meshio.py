"""Read with meshio. Its readers are called directly, because `meshio.read` exits the process on failure."""

from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers.meshes.elements import Elements, indicator
from pvtumour.mesh.readers.meshes.meshio_private import tamed
from pvtumour.mesh.readers.problems import library

# Extension: meshio's module.
FORMATS = {f".{name}": name for name in ("cgns", "h5m", "hmf", "mdpa", "med", "off", "su2", "ugrid", "wkt")}
FORMATS |= {".msh": "ansys", ".avs": "avsucd", ".xml": "dolfin", ".f3grid": "flac3d", ".vol": "netgen"}
FORMATS |= {".mesh": "medit", ".meshb": "medit", ".post": "permas", ".dato": "permas"}
FORMATS |= {".dat": "tecplot", ".tec": "tecplot", ".xdmf": "xdmf", ".xmf": "xdmf"}


def read(path: Path) -> vtkDataObject:
    return elements_in(path, FORMATS[path.suffix]).to_grid()


def elements_in(path: Path, module: str) -> Elements:
    """The file's cells and arrays, and for each named set an array that is 1 on its members."""
    reader = getattr(library("meshio"), module)
    with tamed(), np.errstate(all="ignore"):
        mesh = reader.read(str(path))
    elements = Elements(
        mesh.points,
        [(block.type, np.asarray(block.data, np.int64)) for block in mesh.cells],
        dict(mesh.point_data),
        {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items() if blocks},
    )
    for name, members in mesh.point_sets.items():
        elements.point_data.setdefault(name, indicator(len(mesh.points), members))
    for name, blocks in mesh.cell_sets.items():
        elements.cell_data.setdefault(name, indicator(elements.cell_count, _members(mesh, blocks)))
    return elements


def _members(mesh: Any, blocks: list[Any]) -> np.ndarray:
    """meshio numbers a set's members within each block of cells."""
    starts = np.cumsum([0, *map(len, mesh.cells)])
    members = (start + np.asarray(b, int) for start, b in zip(starts, blocks, strict=False) if b is not None)
    return np.concatenate([np.empty(0, int), *members])
