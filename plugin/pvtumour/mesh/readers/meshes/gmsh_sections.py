"""The sections of a Gmsh file in format 2.2, 4.0 or 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np

from pvtumour.mesh.readers.files import bytes_of, plain_text
from pvtumour.mesh.readers.meshes.elements import CORNERS
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.unsupported import BY_GMSH

Key = tuple[int, int]  # the dimension and the number of an entity or a physical group
_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+(\d)\s+(\d)")
_START = re.compile(rb"\$(\w+)[ \t\r]*\n")
_PARAMETRIC = "its nodes are parametric. Save it with Mesh.SaveParametric = 0"


class _Numbers:
    """The numbers of a section, one after another, whether it is text or binary."""

    def __init__(self, body: bytes, is_binary: bool, size_type: str) -> None:
        self._body, self._size_type, self._at = body, size_type, 0
        self._words = None if is_binary else np.array(body.split(), float)

    def take(self, count: int, dtype: str = "i4") -> np.ndarray:
        if self._words is None:
            values = np.frombuffer(self._body, dtype, count, self._at)
            self._at += values.nbytes
        else:
            values = self._words[self._at : self._at + count].reshape(count)
            self._at += count
        return values if "f" in dtype else values.astype(np.int64)

    def sizes(self, count: int) -> np.ndarray:
        return self.take(count, self._size_type)

    def counted(self) -> np.ndarray:
        """A size, and that many integers."""
        return self.take(self.sizes(1)[0])

    def labelled(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of an integer and `width` reals: (count,) and (count, width)."""
        if self._words is not None:
            rows = self.take(count * (1 + width), "f8").reshape(count, 1 + width)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        rows = np.frombuffer(self._body, [("label", "i4"), ("reals", "f8", (width,))], count, self._at)
        self._at += rows.nbytes
        return rows["label"], rows["reals"]


class Sections:
    def __init__(self, path: Path) -> None:
        contents = bytes_of(path)
        header = _HEADER.search(contents)
        self._is_binary = bool(header and header[2] == b"1")
        if not self._is_binary:
            contents = plain_text(contents).encode()
            header = _HEADER.search(contents)
        if contents.lstrip().startswith(b"("):
            raise Refusal(
                "it is a Fluent mesh. Open it with ParaView's Fluent reader, keep its cell zones with "
                "Extract Block, and save it as .vtm. Or export it from Fluent for Nastran or Abaqus"
            )
        if contents.startswith(b"$NOD") or (header and header[1][:1] not in b"24"):
            raise Refusal(f"it is in an old format of Gmsh's. {BY_GMSH}")
        if not header:
            raise ValueError("it has no $MeshFormat")
        self._version, self._size_type = float(header[1]), f"u{int(header[3])}"
        self._bodies: dict[str, list[bytes]] = defaultdict(list)
        end = header.start()
        while start := _START.search(contents, end):
            name = start[1].decode()
            if (end := contents.find(b"$End" + start[1], start.end())) < 0:
                raise Refusal(f"it is truncated, since it lacks $End{name}")
            self._bodies[name].append(contents[start.end() : end])
            end += len("$End")
        if "ParametricNodes" in self._bodies:
            raise Refusal(_PARAMETRIC)
        if not self._bodies.keys() >= {"Nodes", "Elements"}:
            raise Refusal("it has no nodes or no elements. It is truncated, or holds a view without its mesh")

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Their labels (N,) and their places (N, 3)."""
        body = self._bodies["Nodes"][0]
        if self._version < 4:
            count, _, rest = body.partition(b"\n")
            return self._numbers(rest).labelled(int(count), 3)
        numbers, blocks = self._numbers(body), []
        for _ in range(numbers.sizes(2 if self._version == 4 else 4)[0]):
            if numbers.take(3)[2]:
                raise Refusal(_PARAMETRIC)
            (size,) = numbers.sizes(1)
            if self._version == 4:
                blocks.append(numbers.labelled(size, 3))
            else:
                blocks.append((numbers.sizes(size), numbers.take(3 * size, "f8").reshape(size, 3)))
        labels, points = zip(*blocks, strict=True)
        return np.concatenate(labels), np.concatenate(points)

    def elements(self) -> Iterator[tuple[str, np.ndarray]]:
        """Blocks of one kind. Each row has a label, a physical group (or 0), an entity, and the nodes."""
        body = self._bodies["Elements"][0]
        if self._version < 4:
            for (code, tag_count), alike in groupby(self._listed_elements(body), key=lambda each: each[:2]):
                rows = np.vstack([rows for *_, rows in alike])
                tags = np.pad(rows[:, 1 : 1 + tag_count], [(0, 0), (0, 2)])[:, :2]
                yield _kind(code)[0], np.hstack([rows[:, :1], tags, rows[:, 1 + tag_count :]])
            return
        numbers = self._numbers(body)
        for _ in range(numbers.sizes(2 if self._version == 4 else 4)[0]):
            first, second, code = numbers.take(3)
            (size,), (kind, width) = numbers.sizes(1), _kind(code)
            entity, take = (first, numbers.take) if self._version == 4 else (second, numbers.sizes)
            yield kind, np.insert(take(size * (1 + width)).reshape(size, 1 + width), [1, 1], [0, entity], 1)

    def _listed_elements(self, body: bytes) -> Iterator[tuple[int, int, np.ndarray]]:
        """Of format 2: the type, the number of tags, and rows of a label, the tags and the nodes."""
        count, _, rest = body.partition(b"\n")
        if not self._is_binary:
            lines = filter(None, map(bytes.split, rest.splitlines()))
            for (code, tag_count), alike in groupby(lines, key=lambda words: words[1:3]):
                yield int(code), int(tag_count), np.delete(np.array(list(alike), np.int64), [1, 2], axis=1)
            return
        left, numbers = int(count), self._numbers(rest)
        while left > 0:
            code, size, tag_count = numbers.take(3).tolist()
            yield code, tag_count, numbers.take(size * (1 + tag_count + _kind(code)[1])).reshape(size, -1)
            left -= size

    def entities(self) -> dict[Key, list[int]]:
        """The physical groups of each entity in format 4."""
        groups = {}
        for name in ("Entities", "PartitionedEntities"):
            for numbers in map(self._numbers, self._bodies[name]):
                if name == "PartitionedEntities":
                    numbers.take(2 * numbers.sizes(2)[1])  # ghost entities
                for dimension in np.repeat(range(4), numbers.sizes(4)).tolist():
                    entity, parent_dimension = int(numbers.take(1)[0]), dimension
                    if name == "PartitionedEntities":
                        parent_dimension, _ = numbers.take(2)
                        numbers.counted()
                    numbers.take(6 if dimension or self._version == 4 else 3, "f8")  # its box
                    physical = np.abs(numbers.counted()).tolist()  # the sign is an orientation
                    # A cut between two partitions lists the groups of what it cuts.
                    groups[dimension, entity] = physical if parent_dimension == dimension else []
                    if dimension:
                        numbers.counted()  # its boundary
        return groups

    def physical_names(self) -> dict[Key, str]:
        text = plain_text(b"".join(self._bodies["PhysicalNames"]))
        lines = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', text, re.MULTILINE)
        return {(int(dimension), int(number)): name for dimension, number, name in lines}

    def views(self, section: str) -> Iterator[tuple[str, int, np.ndarray, np.ndarray]]:
        """Each one's name and time step, and the labels (N,) that have its values (N, components)."""
        for body in self._bodies[section]:
            tags = []
            for _ in ("strings", "reals", "integers"):
                count, _, body = body.partition(b"\n")
                *lines, body = body.split(b"\n", int(count))
                tags.append(lines)
            name = plain_text(tags[0][0]).strip().strip('"') if tags[0] else section
            step, width, size = map(int, tags[2][:3])
            yield name, step, *self._numbers(body).labelled(size, width)

    def _numbers(self, body: bytes) -> _Numbers:
        return _Numbers(body, self._is_binary, self._size_type)


@cache
def _kind(code: int) -> tuple[str, int]:
    """The name of Gmsh's type of element, and its number of nodes."""
    kind = library("meshio").gmsh.gmsh_to_meshio_type[code]
    return kind, CORNERS.get(kind) or int(re.sub(r"\D", "", kind))
