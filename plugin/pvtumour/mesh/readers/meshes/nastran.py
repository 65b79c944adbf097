"""Nastran bulk data in small, large or free fields. The array "nastran:ref" holds each cell's property.

meshio needs a whole deck, skips elements in large fields, and ignores the nodes' coordinate systems.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers.files import included_lines
from pvtumour.mesh.readers.meshes.elements import CORNERS, Elements, kind_of, positions
from pvtumour.mesh.readers.problems import Refusal

# Card: the family, and the most nodes that it has. Further fields hold thicknesses and directions.
_CARDS = dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), ("line", 2))
_CARDS |= dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", 3))
_CARDS |= dict.fromkeys(("CTRIA6", "CTRAX6", "CTRIAX6"), ("triangle", 6))
_CARDS |= dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quad", 4))
_CARDS |= dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13))
_CARDS |= {"CQUAD8": ("quad", 8), "CQUAD9": ("quad", 9), "CQUAD": ("quad", 9), "CTETRA": ("tetra", 10)}
_CARDS |= {"CPENTA": ("wedge", 15), "CHEXA": ("hexahedron", 20)}
_VTK_ORDER = {
    ("CPENTA", 15): [*range(9), 12, 13, 14, 9, 10, 11],
    ("CHEXA", 20): [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
    ("CTRIAX6", 6): [0, 2, 4, 1, 3, 5],
}


def read(path: Path) -> vtkDataObject:
    labels, points, cells = [], [], []
    for name, *fields in _cards(path):
        fields += [""] * 22
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise Refusal(
                f"its nodes are given in the coordinate system {fields[1]}. Export it in the basic system"
            )
        if name == "GRID":
            labels.append(int(fields[0]))
            points.append([_real(field) for field in fields[2:5]])
        elif name in _CARDS:
            cells.append((*_cell(name, fields[2:]), int(fields[1] or fields[0])))
        elif name.startswith("="):
            raise Refusal("it repeats cards with `=`. Export it with every card written out")
    known = np.array(labels, np.int64)
    groups = [
        (kind, positions(known, np.array([nodes for _, nodes, _ in alike]), "node"))
        for kind, alike in groupby(cells, key=lambda cell: cell[0])
    ]
    properties = np.array([number for *_, number in cells], np.int64)
    return Elements(np.reshape(points, (-1, 3)), groups, {}, {"nastran:ref": properties}).to_grid()


def _cell(card: str, fields: list[str]) -> tuple[str, list[int]]:
    family, most = _CARDS[card]
    nodes = [int(field or 0) for field in fields[:most]]
    nodes = [nodes[index] for index in _VTK_ORDER.get((card, most), range(most))]
    # Any middle node may be left out. The cell is then taken by its corners.
    count = next(n for n in (most, 8 if most == 9 else most, CORNERS[family], 0) if all(nodes[:n]))
    if not count:
        raise ValueError(f"a {card} card lacks some of its nodes")
    return kind_of(family, count), nodes[:count]


def _cards(path: Path) -> Iterator[list[str]]:
    """Each card's name and fields, with its continuation lines."""
    included = included_lines(path, r"INCLUDE\s+['\"]?([^'\"]+)")
    lines = [line.partition("$")[0].rstrip().upper() for line in included]
    start = next((n for n, line in enumerate(lines, 1) if re.match(r"\s*BEGIN\s+BULK", line)), 0)
    end = next((n for n, line in enumerate(lines) if line.lstrip().startswith("ENDDATA")), None)
    if start and end is None:  # a file of cards alone, made to be included, needs neither
        raise Refusal("it is truncated: it has BEGIN BULK, but no ENDDATA")
    card: list[str] = []
    for line in lines[start:end]:
        if not line or line.startswith(("#", "//")):
            continue
        head, fields = _fields(line)
        if head and head[0] not in "+*":
            if card:
                yield card
            card = [head.rstrip("*")]
        if card:
            card += fields
    if card:
        yield card


def _fields(line: str) -> tuple[str, list[str]]:
    """A line's first field, and its data: eight fields, or four large ones."""
    if "," in line:
        head, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in head else 8
        # A free line may be longer than that, or end in the mark of its continuation.
        if len(fields) == count + 1 and not fields[-1].isdigit():
            fields.pop()
        return head, fields + [""] * (count - len(fields))
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip(), [line[at : at + width].strip() for at in range(8, 72, width)]


def _real(field: str) -> float:
    """Nastran may leave out the E of an exponent, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])(?=[-+])", "E", field.replace("D", "E")) or 0)
