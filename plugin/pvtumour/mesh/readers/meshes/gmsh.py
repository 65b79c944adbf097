"""Gmsh meshes. meshio reads the nodes and elements, and the physical groups are read here.

meshio keeps only an entity's first group, fails if an entity has none, and gives no names in format 2.
"""

import re
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.domain import BOUNDARY_PREFIX
from pvtumour.mesh.intake.search import first_alike
from pvtumour.mesh.readers.meshes.by_meshio import elements_in
from pvtumour.mesh.readers.meshes.elements import Elements, dimension_of, indicator
from pvtumour.mesh.readers.problems import Refusal
from savfem.errors import warn

Key = tuple[int, int]  # the dimension and the number of an entity or a physical group
_PHYSICAL = "gmsh:physical"
# meshio leaves these two in Gmsh's node order. The pyramid's last node is implied by the others.
_REORDERED = {
    "wedge18": ("wedge18", [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]),
    "pyramid14": ("pyramid13", [0, 1, 2, 3, 4, 5, 8, 10, 6, 7, 9, 11, 12]),
}


def read(path: Path) -> vtkDataObject:
    contents = path.read_bytes().lstrip()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+(\d)\s+(\d)", contents)
    if contents.startswith(b"$NOD") or (header and header[1][:1] not in b"24"):
        raise Refusal("it is in an old format of Gmsh's. Convert it with `gmsh FILE -save -o new.msh`")
    if not header:
        raise ValueError("it has no $MeshFormat")
    if header[1] == b"4":  # so Gmsh writes 4.0, and meshio would take it for 4.1
        contents = contents[: header.end(1)] + b".0" + contents[header.end(1) :]
    listed_names, contents = _take_section(contents, b"PhysicalNames")
    groups_of_entity: dict[Key, list[int]] = {}
    for name in (b"Entities", b"PartitionedEntities"):
        section, contents = _take_section(contents, name)
        if section:
            numbers = _Numbers(section, binary=header[2] == b"1", size_bytes=int(header[3]))
            groups_of_entity |= _entities(numbers, name != b"Entities", old=header[1] in (b"4", b"4.0"))
    mesh = _elements(contents)
    members = _members_by_entity(mesh, groups_of_entity) if groups_of_entity else _members_by_tag(mesh)
    lines = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', listed_names.decode(errors="replace"), re.MULTILINE)
    _add_groups(mesh, members, {(int(dimension), int(number)): name for dimension, number, name in lines})
    return mesh.to_grid()


def _take_section(contents: bytes, name: bytes) -> tuple[bytes, bytes]:
    """A section's body, and the file without the section."""
    start = re.search(rb"\$%s[ \t\r]*\n" % name, contents)
    if not start:
        return b"", contents
    body, _, after = contents[start.end() :].partition(b"$End" + name)
    return body, contents[: start.start()] + after.lstrip()


def _elements(contents: bytes) -> Elements:
    with TemporaryDirectory(prefix="pvtumour-") as folder:
        Path(folder, "mesh.msh").write_bytes(contents)
        try:
            mesh = elements_in(Path(folder, "mesh.msh"), "gmsh")
        except Exception as error:
            if "parametric" in str(error) or b"$ParametricNodes" in contents:
                raise Refusal("its nodes are parametric. Save it with Mesh.SaveParametric = 0") from error
            views = re.search(rb"\n\$(Node|Element)Data\s", contents)
            if not views or isinstance(error, Refusal):
                raise
            mesh = _elements(contents[: views.start() + 1])
            warn("The Gmsh file's views were left out: a view needs a value for every node or element.")
            return mesh
    for index, (kind, nodes) in enumerate(mesh.groups):
        if kind in _REORDERED:
            mesh.groups[index] = _REORDERED[kind][0], nodes[:, _REORDERED[kind][1]]
    return mesh


class _Numbers:
    """The numbers of a section, one after another, whether it is text or binary."""

    def __init__(self, section: bytes, binary: bool, size_bytes: int) -> None:
        self.section, self.words, self.at = section, None if binary else section.split(), 0
        self.size_type = f"u{size_bytes}"

    def take(self, count: int, dtype: str = "i4") -> list[int]:
        if self.words is None:
            values = np.frombuffer(self.section, dtype, count, self.at)
            self.at += values.nbytes
        else:
            values = np.array(self.words[self.at : self.at + count], float)
            self.at += count
        return values.tolist() if dtype == "f8" else values.astype(np.int64).tolist()

    def size(self) -> int:
        return self.take(1, self.size_type)[0]


def _entities(numbers: _Numbers, partitioned: bool, old: bool) -> dict[Key, list[int]]:
    """The physical groups of each entity in format 4."""
    if partitioned:
        numbers.size()
        numbers.take(2 * numbers.size())  # ghost entities
    groups = {}
    for dimension, count in enumerate([numbers.size() for _ in range(4)]):
        for _ in range(count):
            (entity,), parent_dimension = numbers.take(1), dimension
            if partitioned:
                parent_dimension, _ = numbers.take(2)
                numbers.take(numbers.size())
            numbers.take(6 if dimension or old else 3, "f8")  # its box
            physical = [abs(number) for number in numbers.take(numbers.size())]  # the sign is an orientation
            # A cut between two partitions lists the groups of what it cuts.
            groups[dimension, entity] = physical if parent_dimension == dimension else []
            if dimension:
                numbers.take(numbers.size())  # its boundary
    return groups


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
    if "gmsh:geometrical" in mesh.cell_data:
        for (dimension, entity), cells in _cells_by_number(mesh, mesh.cell_data["gmsh:geometrical"]).items():
            for number in groups_of_entity.get((dimension, entity), []):
                members[dimension, number].append(cells)
    return {key: np.concatenate(parts) for key, parts in members.items()}


def _members_by_tag(mesh: Elements) -> dict[Key, np.ndarray]:
    """Format 2 repeats an element for each of its groups. The repeats are taken out of the mesh."""
    tags = mesh.cell_data.get(_PHYSICAL)
    if tags is None or len(tags) != mesh.cell_count:
        return {}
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
    mesh.cell_data = {name: values[kept] for name, values in mesh.cell_data.items()}
    number = np.cumsum(kept) - 1
    return {key: number[first[rows]] for key, rows in members.items() if key[1]}


def _add_groups(mesh: Elements, members: dict[Key, np.ndarray], names: dict[Key, str]) -> None:
    """Give each cell the number of its smallest group, and each named or hidden group an array."""
    numbers = np.zeros(mesh.cell_count, np.int64)
    for key in sorted(members, key=lambda key: (-len(members[key]), key)):
        numbers[members[key]] = key[1]
    if members:
        mesh.cell_data[_PHYSICAL] = numbers
    elif names:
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
