"""The .node and .ele files of TetGen and Triangle, with the markers of a .face or .edge file beside them."""

import re
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.domain import BOUNDARY_PREFIX
from pvtumour.mesh.readers.files import included_lines
from pvtumour.mesh.readers.meshes.elements import Elements, positions


def read(path: Path) -> vtkDataObject:
    (_, dimension, attribute_count, *_), nodes = _table(_beside(path, ".node"))
    (_, size, *_), cells = _table(_beside(path, ".ele"))
    labels = nodes[:, 0].astype(np.int64)

    def corners(rows: np.ndarray, count: int) -> np.ndarray:
        """Further nodes lie in the middle of straight edges, and add nothing to the shape."""
        return positions(labels, rows[:, 1 : 1 + count].astype(np.int64), "node")

    kind, facet_kind, facet_file = (
        ("tetra", "triangle", ".face") if dimension == 3 else ("triangle", "line", ".edge")
    )
    mesh = Elements(nodes[:, 1 : 1 + dimension], [(kind, corners(cells, dimension + 1))])
    attributes, markers = np.split(nodes[:, 1 + dimension :], [attribute_count], axis=1)
    mesh.cell_data = _refs("tetgen:ref", cells[:, 1 + size :])
    mesh.point_data = {f"tetgen:attr{n}": values for n, values in enumerate(attributes.T, 1)}
    mesh.point_data |= _refs("tetgen:vertex_ref", markers)
    if _beside(path, facet_file).is_file():
        (_, *marked), facets = _table(_beside(path, facet_file))
        if any(marked) and len(facets):
            mesh.groups.append((facet_kind, corners(facets, dimension)))
            mesh.cell_data = {name: np.pad(each, (0, len(facets))) for name, each in mesh.cell_data.items()}
            node_count = dimension if size == dimension + 1 else 3 * (dimension - 1)
            values = facets[:, min(1 + node_count, facets.shape[1] - 1)].astype(np.int64)
            mesh.cell_data[BOUNDARY_PREFIX + "tetgen:marker"] = np.pad(values, (len(cells), 0))
    return mesh.to_grid()


def _beside(path: Path, extension: str) -> Path:
    """The mesh's file with this extension, in capitals or compressed if the named one is."""
    own = re.search(r"(\.\w+)(\.gz)?\Z", path.name, re.IGNORECASE)
    assert own
    return path.with_name(
        path.name[: own.start()] + (extension.upper() if own[1].isupper() else extension) + (own[2] or "")
    )


def _table(path: Path) -> tuple[list[int], np.ndarray]:
    """The numbers of the first line, and the rows that it announces."""
    header, *rows = filter(
        None, (line.partition("#")[0].replace(",", " ").split() for line in included_lines(path))
    )
    counts = [*map(int, header), 0, 0]
    if len(rows) < counts[0]:
        raise ValueError(f"{path.name} has {len(rows)} of its {counts[0]} rows")
    return counts, np.array(rows[: counts[0]], float)


def _refs(name: str, columns: np.ndarray) -> dict[str, np.ndarray]:
    """Region attributes may be any real numbers. Whole ones stay whole, as labels must."""
    return {
        f"{name}{number if number > 1 else ''}": values if (values % 1).any() else values.astype(np.int64)
        for number, values in enumerate(columns.T, 1)
    }
