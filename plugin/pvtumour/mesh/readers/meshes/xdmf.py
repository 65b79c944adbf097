"""XDMF files of several grids on one set of points, as DOLFINx and FEniCS write a mesh with its tags.

The first grid with cells is the mesh. The others add arrays on its points, its cells or its facets.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.search import first_alike
from pvtumour.mesh.readers.meshes.elements import Elements, kind_of
from pvtumour.mesh.readers.problems import Refusal, library

_FAMILIES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle"}
_FAMILIES |= {"quadrilateral": "quad", "tetrahedron": "tetra", "pyramid": "pyramid", "wedge": "wedge"}
_FAMILIES |= {"hexahedron": "hexahedron"}
_TYPE_LETTERS = {"Int": "i8", "UInt": "i8", "Char": "i8", "UChar": "i8"}


def has_shared_points(path: Path) -> bool:
    """Whether the file has several grids of plain cells, and each uses the first one's points."""
    grids = _grids(ElementTree.parse(path).find("Domain"))
    topologies = [each for grid in grids for each in grid.iterfind("Topology")]
    items = [item for grid in grids for item in grid.iter("DataItem")]
    if len(grids) < 2 or not topologies or not all(map(_family, topologies)):
        return False
    if any(item.get("ItemType", "Uniform") != "Uniform" or item.get("Format") == "Binary" for item in items):
        return False
    geometries = [item for grid in grids for item in grid.iterfind("Geometry/DataItem")]
    return len(geometries) < len(grids) or len({item.get("Dimensions") for item in geometries}) == 1


def has_tags(path: Path) -> bool:
    """Whether it is a mesh with tags, and no series in time."""
    try:
        return has_shared_points(path) and b"Temporal" not in path.read_bytes()
    except ElementTree.ParseError:
        return False


def read(path: Path) -> vtkDataObject:
    grids = _grids(ElementTree.parse(path).find("Domain"))
    geometries = [item for grid in grids for item in grid.iterfind("Geometry/DataItem")]
    points, *others = (_values(item, path) for item in geometries if "Reference" not in item.attrib)
    if not all(np.array_equal(points, other) for other in others):
        raise Refusal("it holds several meshes with different points. Write each to a file of its own")
    mesh = Elements(points, [])
    on_cells = []
    for grid in sorted(grids, key=lambda grid: grid.find("Topology[DataItem]") is None):
        if (topology := grid.find("Topology[DataItem]")) is not None:
            cells = _add_cells(mesh, topology, path)
        else:
            cells = np.arange(len(mesh.groups[0][1]))
        for attribute in grid.iterfind("Attribute[DataItem]"):
            name, centre = attribute.get("Name", "values"), attribute.get("Center", "Node")
            if centre == "Node":
                mesh.point_data[name] = _values(attribute[0], path).reshape(len(points), -1)
            elif centre == "Cell" and len(cells):
                on_cells.append((name, cells, _values(attribute[0], path).reshape(len(cells), -1)))
    for name, cells, values in on_cells:
        untagged = np.zeros((mesh.cell_count, values.shape[1]), values.dtype)
        mesh.cell_data.setdefault(name, untagged)[cells] = values
    return mesh.to_grid()


def _grids(parent: ElementTree.Element | None) -> list[ElementTree.Element]:
    """The grids that hold data, and of a series in time only the first."""
    grids = []
    for grid in [] if parent is None else parent.findall("Grid"):
        inner = _grids(grid) if grid.find("Grid") is not None else [grid]
        grids += inner[:1] if grid.get("CollectionType") == "Temporal" else inner
    return grids


def _family(topology: ElementTree.Element) -> str | None:
    name = topology.get("TopologyType") or topology.get("Type") or ""
    return _FAMILIES.get(re.sub(r"_\d+$", "", name.lower()))


def _add_cells(mesh: Elements, topology: ElementTree.Element, path: Path) -> np.ndarray:
    """The numbers in the mesh of a grid's cells. Those that it lacks are added."""
    nodes = _values(topology[0], path).astype(np.int64)
    if not len(nodes):
        return np.empty(0, np.int64)
    nodes = nodes.reshape(int(topology.get("NumberOfElements") or len(nodes)), -1)
    kind = kind_of(_family(topology) or "", nodes.shape[1])
    numbers, start = np.full(len(nodes), -1), 0
    for other, known in mesh.groups:
        if other == kind:
            first = first_alike(np.sort(np.vstack([known, nodes]), axis=1))[len(known) :]
            numbers = np.where(first < len(known), start + first, numbers)
        start += len(known)
    new = numbers < 0
    numbers[new] = start + np.arange(new.sum())
    mesh.groups.append((kind, nodes[new]))
    return numbers


def _values(item: ElementTree.Element, path: Path) -> np.ndarray:
    shape, text = [int(side) for side in item.get("Dimensions", "-1").split()], (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        dtype = _TYPE_LETTERS.get(item.get("NumberType") or item.get("DataType") or "", "f8")
        return np.array(text.split(), dtype).reshape(shape)
    name, _, inner = text.rpartition(":")
    with (path.parent / name).open("rb") as file, library("h5py").File(file) as heavy:
        return heavy[inner][()].reshape(shape)
