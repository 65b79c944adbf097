"""The shapes of Abaqus's elements, and the faces that its surfaces name."""

import re

from pvtumour.mesh.readers.meshes.elements import CORNERS, family, kind_of
from pvtumour.mesh.readers.problems import Refusal

# A type's letters give its physics, and the number after them its nodes.
_SOLID = re.compile(r"(?:[A-Z]+(?<![TMRB])3D|SC|CSS)(\d+)")
_FACE = re.compile(r"(?:CP[SE]G?|CG?AX|[DA]CC?(?:2D|AX)|COH(?:2D|AX)|EMC2D|(?:SF)?M3D|R3D|STRI|D?S)(\d)")
_TRUSS = re.compile(r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|RAX)(\d)")
_BEAM = re.compile(r"(?:(?:B|PIPE)[23]|D?SAX|MAX)(\d)")  # here the number is the degree, and 3 has two nodes
_WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINT")
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge", 8: "hexahedron", 20: "hexahedron"}
_FACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}

# The corners of the faces S1, S2, ..., and the edges in the order of their middle nodes.
_SIDES = {
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_EDGES = {
    "triangle": "01 12 02",
    "quad": "01 12 23 03",
    "tetra": "01 12 02 03 13 23",
    "wedge": "01 12 02 34 45 35 03 14 25",
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37",
}


def kind_and_order(element_type: str) -> tuple[str | None, list[int]]:
    """The kind of cell and which of the element's nodes it takes in turn. A spring or a mass has no kind."""
    name = element_type.upper()
    if _WITHOUT_EXTENT.match(name):
        return None, []
    if match := _TRUSS.match(name) or _BEAM.match(name):
        quadratic = match[1] == ("3" if match.re is _TRUSS else "2")
        return ("line3", [0, 2, 1]) if quadratic else ("line", [0, 1])
    for pattern, families in ((_FACE, _FACES), (_SOLID, _SOLIDS)):
        if (match := pattern.match(name)) and (count := int(match[1])) in families:
            return kind_of(families[count], count), list(range(count))
    raise Refusal(
        f"its elements of type {name or 'none'} are not supported. Use C3D4, C3D8, C3D10 or the like"
    )


def face_labels(kind: str) -> list[str]:
    return [f"S{number}" for number, _ in enumerate(_SIDES[family(kind)].split(), 1)]


def face_of(kind: str, nodes: list[int], label: str) -> tuple[str, list[int]]:
    """The kind and the nodes of a cell's face S1, S2, ..., or of a shell's edge E1, E2, ..."""
    shape, known = family(kind), face_labels(kind)
    if (face := re.sub(r"^(END|E)", "S", label)) not in known:
        raise Refusal(f"one of its surfaces names the face {label}, which a {shape} does not have")
    corners = _SIDES[shape].split()[known.index(face)]
    local = [int(corner) for corner in corners]
    if len(nodes) > CORNERS[shape] and len(corners) > 1:
        edges = ["".join(sorted(pair)) for pair in zip(corners, corners[1:] + corners[0], strict=True)]
        local += [CORNERS[shape] + _EDGES[shape].split().index(edge) for edge in dict.fromkeys(edges)]
    face_family = ("vertex", "line", "triangle", "quad")[len(corners) - 1]
    return kind_of(face_family, len(local)), [nodes[index] for index in local]
