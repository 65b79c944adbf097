"""Gmsh meshes with their physical groups and views.

meshio keeps only an entity's first group, fails if an entity has none, and forgets the numbers of the nodes
and elements, to which a view refers.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.domain import BOUNDARY_PREFIX
from pvtumour.mesh.intake.search import first_alike
from pvtumour.mesh.readers.meshes.elements import Elements, dimension_of, indicator, positions
from pvtumour.mesh.readers.meshes.gmsh_sections import Key, Sections
from savfem.errors import warn

_PHYSICAL, _ENTITY = "gmsh:physical", "gmsh:geometrical"
# Where VTK orders a cell's nodes otherwise. The pyramid's last node is implied by the others.
_WEDGE = [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11]
_HEXAHEDRON = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_VTK_ORDER = {
    "tetra10": [*range(8), 9, 8],
    "pyramid13": [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12],
    "wedge15": _WEDGE,
    "wedge18": [*_WEDGE, 15, 17, 16],
    "hexahedron20": _HEXAHEDRON,
    "hexahedron27": [*_HEXAHEDRON, 22, 23, 21, 24, 20, 25, 26],
}


def read(path: Path) -> vtkDataObject:
    file = Sections(path)
    node_labels, points = file.nodes()
    mesh, tags = Elements(points, []), []
    for kind, rows in file.elements():
        kind = kind.replace("pyramid14", "pyramid13")
        nodes = positions(node_labels, rows[:, 3:], "node")
        mesh.groups.append((kind, nodes[:, _VTK_ORDER.get(kind, slice(None))]))
        tags.append(rows[:, :3])
    element_labels, mesh.cell_data[_PHYSICAL], mesh.cell_data[_ENTITY] = np.vstack(tags).T
    mesh.point_data = _views(file, "NodeData", node_labels)
    mesh.cell_data |= _views(file, "ElementData", element_labels)
    entities = file.entities()
    members = _members_by_entity(mesh, entities) if entities else _members_by_tag(mesh)
    _add_groups(mesh, members, file.physical_names())
    return mesh.to_grid()


def _views(file: Sections, section: str, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Each view at its first time, which may come in parts. It is NaN where it has no value."""
    arrays: dict[str, np.ndarray] = {}
    first_steps: dict[str, int] = {}
    for name, step, listed, values in sorted(file.views(section), key=lambda view: view[1]):
        if first_steps.setdefault(name, step) == step:
            array = arrays.setdefault(name, np.full((len(labels), values.shape[1]), np.nan))
            is_saved = np.isin(listed, labels)  # Gmsh saves only what is in a group, but all of a view
            array[positions(labels, listed[is_saved], "node or element")] = values[is_saved]
    return arrays


def _cells_by_number(mesh: Elements, numbers: np.ndarray) -> dict[Key, np.ndarray]:
    """The cells that have each dimension and number."""
    counts = [len(nodes) for _, nodes in mesh.groups]
    keys = 4 * numbers.astype(np.int64) + np.repeat([dimension_of(kind) for kind, _ in mesh.groups], counts)
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    parts = np.split(order, starts[1:])
    return {(key % 4, key // 4): cells for key, cells in zip(distinct.tolist(), parts, strict=False)}


def _members_by_entity(mesh: Elements, groups_of_entity: dict[Key, list[int]]) -> dict[Key, np.ndarray]:
    members = defaultdict(list)
    for (dimension, entity), cells in _cells_by_number(mesh, mesh.cell_data[_ENTITY]).items():
        for number in groups_of_entity.get((dimension, entity), []):
            members[dimension, number].append(cells)
    return {key: np.concatenate(parts) for key, parts in members.items()}


def _members_by_tag(mesh: Elements) -> dict[Key, np.ndarray]:
    """Format 2 repeats an element for each of its groups. The repeats are taken out of the mesh."""
    tags = mesh.cell_data[_PHYSICAL]
    members = _cells_by_number(mesh, np.abs(tags))
    cells = np.arange(mesh.cell_count)
    of_group = np.split(cells, np.cumsum([len(nodes) for _, nodes in mesh.groups])[:-1])
    first = cells.copy()
    for kind in {kind for kind, _ in mesh.groups}:
        alike = [index for index, (other, _) in enumerate(mesh.groups) if other == kind]
        rows = np.concatenate([of_group[index] for index in alike])
        first[rows] = rows[first_alike(np.vstack([mesh.groups[index][1] for index in alike]))]
    first = np.where(tags[first] == tags, cells, first)  # a true duplicate is left for intake to report
    kept = first == cells
    mesh.groups = [
        (kind, nodes[kept[rows]]) for (kind, nodes), rows in zip(mesh.groups, of_group, strict=True)
    ]
    for values in mesh.cell_data.values():  # a view may have its value on a repeat
        if values.dtype.kind == "f":
            np.fmax.at(values, first[~kept], values[~kept])
    mesh.cell_data = {name: values[kept] for name, values in mesh.cell_data.items()}
    number = np.cumsum(kept) - 1
    return {key: number[first[rows]] for key, rows in members.items() if key[1]}


def _add_groups(mesh: Elements, members: dict[Key, np.ndarray], names: dict[Key, str]) -> None:
    """Give each cell the number of its smallest group, and each named or hidden group an array."""
    numbers = np.zeros(mesh.cell_count, np.int64)
    for key in sorted(members, key=lambda key: (-len(members[key]), key)):
        numbers[members[key]] = key[1]
    mesh.cell_data[_PHYSICAL] = numbers
    if names and not members:
        warn("The Gmsh file's physical groups are empty. Format 2 loses them with SaveAll: use format 4.")
    hidden = [key for key, cells in members.items() if key not in names and (numbers[cells] != key[1]).any()]
    if hidden:
        names = names | {key: f"physical_{key[1]}" for key in hidden}
        warn(
            f'Physical groups overlap, and "{_PHYSICAL}" holds the number of each cell\'s smallest group. '
            f"For a whole group, use {', '.join(dict.fromkeys(names[key] for key in hidden))}."
        )
    facet_dimension = max((dimension_of(kind) for kind, _ in mesh.groups), default=0) - 1
    sets: dict[str, np.ndarray] = {}
    for key, name in names.items():
        if key[0] == facet_dimension and key not in members:
            name = BOUNDARY_PREFIX + name
        sets[name] = indicator(mesh.cell_count, members.get(key, [])) | sets.get(name, np.uint8(0))
    mesh.cell_data = mesh.cell_data | {
        name: values for name, values in sets.items() if name not in mesh.cell_data
    }
