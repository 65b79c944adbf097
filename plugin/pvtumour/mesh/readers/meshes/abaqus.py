"""Abaqus and CalculiX decks: nodes, elements, sets, surfaces, and parts placed by their instances.

meshio keeps only the last block of nodes, knows few types of element, and has no parts or surfaces.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.domain import BOUNDARY_PREFIX
from pvtumour.mesh.readers.files import included_lines
from pvtumour.mesh.readers.meshes.abaqus_elements import face_labels, face_of, kind_and_order
from pvtumour.mesh.readers.meshes.elements import Elements, indicator, positions
from pvtumour.mesh.readers.problems import Refusal

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")
_FLATTEN = "Import it into Abaqus/CAE and write the input file again, which lists every node and element"
Member = tuple[str, int]  # an instance's name, or "" outside any, and the label of a node or element in it


class _Keyword(NamedTuple):
    name: str
    options: dict[str, str]
    lines: list[str]

    def rows(self) -> list[list[str]]:
        return [[word.strip().strip('"') for word in line.rstrip(", \t").split(",")] for line in self.lines]


@dataclass
class _Part:
    """A part, an instance of one, or the rest of the deck. Each has labels and sets of its own."""

    node_labels: list[int] = field(default_factory=list)
    points: list[list[float]] = field(default_factory=list)
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)  # rows of a label and its nodes
    sets: list[_Keyword] = field(default_factory=list)


def read(path: Path) -> vtkDataObject:
    instances = _instances(path)
    mesh, labels = _joined(instances)
    sets = _Sets(mesh, labels)
    # The assembly's sets may name those of its instances.
    for name in sorted(instances, key=lambda name: name == ""):
        for keyword in sorted(instances[name].sets, key=lambda keyword: keyword.name == "SURFACE"):
            sets.define(name, keyword)
    sets.add_to_mesh()
    return mesh.to_grid()


def _keywords(path: Path) -> Iterator[_Keyword]:
    keyword, lines = None, included_lines(path, r'\s*\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^",]+)')
    for line in filter(None, map(str.strip, lines)):
        if line.startswith("**"):
            continue
        if not line.startswith("*"):
            if keyword and not keyword.lines and re.match(r"[A-Za-z ]+=", line):  # the keyword line goes on
                keyword.options.update(_options(line))
            elif keyword:
                keyword.lines.append(line)
            continue
        if keyword:
            yield keyword
        name, _, options = line[1:].partition(",")
        keyword = _Keyword("".join(name.upper().split()), _options(options), [])
        if keyword.name in ("NODE", "ELEMENT") and "INPUT" in keyword.options:
            listed = map(str.strip, included_lines(path.parent / keyword.options["INPUT"]))
            keyword.lines.extend(line for line in listed if line and not line.startswith("**"))
    if keyword:
        yield keyword


def _options(text: str) -> dict[str, str]:
    pairs = (option.partition("=") for option in text.split(","))
    return {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}


def _instances(path: Path) -> dict[str, _Part]:
    """What the model is made of, by name in capitals. Parts count only where an instance places them."""
    parts: dict[str, _Part] = {}
    instances = {"": _Part()}
    part, placement = instances[""], None
    for keyword in _keywords(path):
        name = keyword.options.get("NAME", "").upper()
        if keyword.name == "PART":
            part = parts[name] = _Part()
        elif keyword.name == "INSTANCE":
            if (of := keyword.options.get("PART", "").upper()) not in parts:
                raise Refusal(f"its instance {name} is of a part that it does not define. {_FLATTEN}")
            part = instances[name] = deepcopy(parts[of])
            placement = keyword
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            if placement:
                _place(part, placement)
            part, placement = instances[""], None
        elif keyword.name == "NODE":
            _add_nodes(part, keyword)
        elif keyword.name == "ELEMENT":
            _add_elements(part, keyword)
        elif keyword.name in ("NSET", "ELSET", "SURFACE"):
            part.sets.append(keyword)
        elif keyword.name in _GENERATORS and (keyword.lines or keyword.name != "SYSTEM"):
            raise Refusal(f"it makes or moves part of its mesh with *{keyword.name}. {_FLATTEN}")
    if part is not instances[""]:
        raise Refusal("it is truncated: a part or an instance has no end")
    return instances | parts if len(instances) == 1 else instances


def _add_nodes(part: _Part, keyword: _Keyword) -> None:
    if keyword.options.get("SYSTEM", "R").upper() != "R" or any("<" in line for line in keyword.lines):
        raise Refusal(f"its nodes are given by parameters, or in a curved system of coordinates. {_FLATTEN}")
    rows = keyword.rows()
    labels = [int(row[0]) for row in rows]
    part.node_labels += labels
    part.points += [[_number(word) for word in (*row, "", "", "")[1:4]] for row in rows]
    _add_own_set(part, keyword, "NSET", labels)


def _number(word: str) -> float:
    return float(word.upper().replace("D", "E") or 0)


def _add_elements(part: _Part, keyword: _Keyword) -> None:
    kind, order = kind_and_order(keyword.options.get("TYPE", ""))
    if kind is None:  # only its label matters, since a set may list it
        rows = np.array([[int(row[0])] for row in keyword.rows()], np.int64).reshape(-1, 1)
    else:
        numbers = np.array(" ".join(keyword.lines).replace(",", " ").split(), np.int64)
        if kind.startswith("line"):  # a beam may have one more node, which only orients it
            numbers = np.array([row[: 1 + len(order)] for row in keyword.rows()], np.int64)
        rows = numbers.reshape(-1, 1 + len(order))[:, [0, *(1 + node for node in order)]]
    part.elements.append((kind or "", rows))
    _add_own_set(part, keyword, "ELSET", rows[:, 0].tolist())


def _add_own_set(part: _Part, keyword: _Keyword, kind: str, labels: list[int]) -> None:
    if kind in keyword.options:
        part.sets.append(_Keyword(kind, {kind: keyword.options[kind]}, [",".join(map(str, labels))]))


def _place(part: _Part, instance: _Keyword) -> None:
    """Move the nodes by the first line, then turn them about the second line's axis by its degrees."""
    from scipy.spatial.transform import Rotation

    points = np.reshape(part.points, (-1, 3))
    for row in instance.rows():
        numbers = np.array([_number(word) for word in row])
        if len(numbers) < 7:
            points = points + np.r_[numbers, 0, 0][:3]
        elif numbers[6]:
            start, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(numbers[6] * axis / np.linalg.norm(axis), degrees=True)
            points = start + turn.apply(points - start)
    part.points = points.tolist()


Labels = dict[str, dict[Member, int]]  # for NSET and ELSET, the place in the mesh of each member


def _joined(instances: dict[str, _Part]) -> tuple[Elements, Labels]:
    """One mesh of all the instances. An element that is left out has the place -1."""
    labels: Labels = {"NSET": {}, "ELSET": {}}
    points: list[list[float]] = []
    groups, cell_count = [], 0
    for name, part in instances.items():
        labels["NSET"] |= {(name, label): place for place, label in enumerate(part.node_labels, len(points))}
        for kind, rows in part.elements:
            for place, label in enumerate(rows[:, 0].tolist(), cell_count):
                labels["ELSET"][name, label] = place if kind else -1
            if kind:
                groups.append(
                    (kind, len(points) + positions(np.array(part.node_labels), rows[:, 1:], "node"))
                )
                cell_count += len(rows)
        points += part.points
    return Elements(np.reshape(points, (-1, 3)), groups), labels


class _Sets:
    """The deck's sets and surfaces. Those that have one name in several instances make one array."""

    def __init__(self, mesh: Elements, labels: Labels) -> None:
        self.mesh, self.labels = mesh, labels
        self.members: dict[tuple[str, str, str], list[int]] = defaultdict(list)  # by kind, instance and name
        self.spelling: dict[str, str] = {}
        self.faces: dict[str, list[tuple[int, str]]] = defaultdict(list)  # a cell, and its face's label

    def define(self, instance: str, keyword: _Keyword) -> None:
        options, rows = keyword.options, keyword.rows()
        written = options.get("NAME" if keyword.name == "SURFACE" else keyword.name, "")
        name = written.upper()
        self.spelling.setdefault(name, written)
        within = options.get("INSTANCE", instance).upper()
        kind = keyword.name
        if kind == "SURFACE":
            surface_type = options.get("TYPE", "ELEMENT").upper()
            if surface_type == "ELEMENT" and "COMBINE" not in options and "CROP" not in options:
                for elements, label, *_ in ([*row, ""] for row in rows):
                    everything = range(self.mesh.cell_count)
                    listed = self._named("ELSET", within, elements) if elements else everything
                    self.faces[name] += [(cell, label.upper()) for cell in listed]
            if surface_type != "NODE":
                return
            kind, rows = "NSET", [row[:1] for row in rows]
        found = self.members[kind, instance, name]
        if kind == "NSET" and "ELSET" in options:
            cells = self._cells()
            found += [n for cell in self._named("ELSET", within, options["ELSET"]) for n in cells[cell][1]]
        for row in rows:
            if "GENERATE" in options:
                first, last, step = map(int, (*row, "1")[:3])
                row = [str(label) for label in range(first, last + 1, step)]
            found += [place for word in filter(None, row) for place in self._named(kind, within, word)]

    def _named(self, kind: str, instance: str, word: str) -> list[int]:
        """The places of a label or of a set's members. Either may have its instance and a dot in front."""
        word = word.upper()
        if (kind, instance, word) in self.members:
            return list(self.members[kind, instance, word])
        if word.isdigit():
            place = self.labels[kind].get((instance, int(word)), -1)
            return [place] if place >= 0 else []
        owner, dot, rest = word.partition(".")
        if not dot:
            raise Refusal(
                f"it uses the set {word} without defining it. Name the deck that includes this file"
            )
        return self._named(kind, owner.strip('"'), rest.strip('"'))

    def _cells(self) -> list[tuple[str, list[int]]]:
        return [(kind, row) for kind, nodes in self.mesh.groups for row in nodes.tolist()]

    def add_to_mesh(self) -> None:
        mesh, surfaces = self.mesh, self._add_faces()
        for (kind, _, name), members in self.members.items():
            arrays = mesh.point_data if kind == "NSET" else mesh.cell_data
            values = indicator(len(mesh.points) if kind == "NSET" else mesh.cell_count, members)
            arrays[self.spelling[name]] = values | arrays.get(self.spelling[name], np.uint8(0))
        for name in mesh.point_data.keys() & mesh.cell_data.keys():
            if self._is_one_region(name):
                del mesh.point_data[name]
        for name, members in surfaces.items():
            mesh.cell_data[BOUNDARY_PREFIX + self.spelling[name]] = indicator(mesh.cell_count, members)

    def _is_one_region(self, name: str) -> bool:
        """Whether the node set only repeats the nodes of the element set, as Abaqus/CAE writes a region."""
        mesh, is_used = self.mesh, np.zeros(len(self.mesh.points), bool)
        ends = np.cumsum([len(nodes) for _, nodes in mesh.groups])
        for (_, nodes), members in zip(mesh.groups, np.split(mesh.cell_data[name], ends), strict=False):
            is_used[nodes[members == 1]] = True
        return np.array_equal(is_used, mesh.point_data[name])

    def _add_faces(self) -> dict[str, list[int]]:
        """Add the surfaces' faces to the mesh as cells, and return each surface's cells."""
        cells = self._cells() if self.faces else []
        uses: Counter[frozenset[int]] = Counter()
        if any(not label for faces in self.faces.values() for _, label in faces):
            every_face = (face_of(*cell, label) for cell in cells for label in face_labels(cell[0]))
            uses.update(frozenset(nodes) for _, nodes in every_face)
        surfaces: dict[str, list[int]] = {}
        for name, listed in self.faces.items():
            surfaces[name], by_kind = [], defaultdict(list)
            for cell, label in listed:
                if label in ("SPOS", "SNEG"):  # a side of a shell is the shell itself
                    surfaces[name].append(cell)
                    continue
                # Without a label, Abaqus takes the faces that are free.
                for each in [label] if label else face_labels(cells[cell][0]):
                    kind, nodes = face_of(*cells[cell], each)
                    if label or uses[frozenset(nodes)] == 1:
                        by_kind[kind].append(nodes)
            for kind, faces in by_kind.items():
                surfaces[name] += range(self.mesh.cell_count, self.mesh.cell_count + len(faces))
                self.mesh.groups.append((kind, np.array(faces)))
        return surfaces
