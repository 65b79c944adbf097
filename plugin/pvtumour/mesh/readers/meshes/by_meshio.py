"""Read with meshio. Its readers are called directly, because `meshio.read` exits the process on failure.

They stop at any part of a file that they do not know, so they are given only the mesh itself.
"""

import glob
import io
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers.files import as_file, bytes_of, extension, plain_text
from pvtumour.mesh.readers.meshes.elements import Elements
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.unsupported import BY_GMSH

_MEDIT = "Dimension|Vertices|Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexah?edra|End"
_MEDIT_END = bytes([54, 0, 0, 0])  # the last keyword of a binary file
_NETGEN = "mesh3d|dimension|points|(surface|volume)elements.*|edgesegments(gi2?)?|endmesh"


def read_medit(path: Path) -> vtkDataObject:
    contents = bytes_of(path)
    if extension(path) == ".mesh":
        text = plain_text(contents)
        if re.search(r"^\s*[A-Za-z]+[PQ]\d\b", text, re.MULTILINE):
            raise Refusal(f"it is a Medit mesh of quadratic or higher cells. {BY_GMSH}")
        contents = b"MeshVersionFormatted 2\n" + _sections(text, _MEDIT)
    elif _MEDIT_END not in contents[-16:]:
        raise ValueError("it does not end as it should")
    mesh = _elements(_read("medit", contents, extension(path)))
    mesh.point_data = {"medit:vertex_ref": mesh.point_data["medit:ref"]}
    return mesh.to_grid()


def read_netgen(path: Path) -> vtkDataObject:
    mesh, _, _ = plain_text(bytes_of(path)).partition("\nendmesh")  # its geometry follows
    return _elements(_read("netgen", _sections(f"{mesh}\nendmesh", _NETGEN), ".vol")).to_grid()


def read_off(path: Path) -> vtkDataObject:
    text = plain_text(bytes_of(path)) + "end\n"  # meshio would wait for ever for a line that is missing
    return _elements(_read("off", text.encode("ascii", "replace"), ".off")).to_grid()


def read_xdmf(path: Path) -> vtkDataObject:
    return _elements(library("meshio").xdmf.read(path)).to_grid()


def read_med(path: Path) -> vtkDataObject:
    """With an array for each group. MED gives each cell a family, and lists the groups of each family."""
    copy = io.BytesIO(bytes_of(path))
    with library("h5py").File(copy, "r+") as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            if re.fullmatch(r"FAS/[^/]+/(ELEME|NOEUD)/[^/]+", name) and "GRO" not in file[name]:
                del file[name]
    med = library("meshio").med.read(copy)
    mesh = _elements(med)
    for arrays, kind in ((mesh.point_data, "point_tags"), (mesh.cell_data, "cell_tags")):
        for family, groups in getattr(med, kind).items() if kind in arrays else ():
            for group in groups:
                arrays[group] = (arrays[kind] == family) | arrays.get(group, np.uint8(0))
    return mesh.to_grid()


def read_dolfin(path: Path) -> vtkDataObject:
    """With the functions on its cells that lie beside it, such as organ_physical_region.xml."""
    mesh = _elements(_read("dolfin", bytes_of(path), ".xml"))
    dimension = mesh.groups[0][1].shape[1] - 1
    prefix = path.name[: path.name.lower().rindex(".xml")] + "_"
    for other in sorted(path.parent.glob(f"{glob.escape(prefix)}*")):
        root = ElementTree.fromstring(bytes_of(other)) if extension(other) == ".xml" else None
        function = None if root is None else root.find(f"mesh_function[@dim='{dimension}']")
        if function is not None and len(function) == mesh.cell_count:
            values = np.zeros(mesh.cell_count, np.int64 if "int" in function.attrib["type"] else float)
            for entity in function:
                values[int(entity.attrib["index"])] = float(entity.attrib["value"])
            mesh.cell_data[other.name.removeprefix(prefix).partition(".")[0]] = values
    return mesh.to_grid()


def _sections(text: str, wanted: str) -> bytes:
    """Of a text in which each section begins with a word, those whose word matches. So must the last."""
    _, *parts = re.split(r"^[ \t]*([A-Za-z]\w*)\s*", text, flags=re.MULTILINE)
    words, bodies = parts[::2], parts[1::2]
    if not (words and re.fullmatch(wanted, words[-1])):
        raise ValueError("it does not end as it should")
    kept = (f"{word}\n{body}" for word, body in zip(words, bodies, strict=True) if re.fullmatch(wanted, word))
    return "".join(kept).encode("ascii", "replace")  # meshio would decode comments by the system's locale


def _read(module: str, contents: bytes, suffix: str) -> Any:
    with as_file(contents, suffix) as path:
        return getattr(library("meshio"), module).read(str(path))


def _elements(mesh: Any) -> Elements:
    return Elements(
        mesh.points,
        [(block.type, np.asarray(block.data, np.int64)) for block in mesh.cells],
        dict(mesh.point_data),
        {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items() if blocks},
    )
