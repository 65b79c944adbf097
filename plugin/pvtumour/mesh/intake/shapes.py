"""The few straight shapes to which all of VTK's cell types reduce."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from vtkmodules import vtkCommonDataModel as vtk


class Shape(NamedTuple):
    """A solid lists its faces, all wound the same way round."""

    dimension: int
    faces: tuple[tuple[int, ...], ...] = ()


class Cells(NamedTuple):
    """Straight cells of one shape: a row of point numbers each, and the input cell that it is part of."""

    shape: Shape
    nodes: np.ndarray
    source: np.ndarray

    def select(self, rows: np.ndarray | slice) -> "Cells":
        return Cells(self.shape, self.nodes[rows], self.source[rows])


def _prism(sides: int) -> Shape:
    walls = [(i, (i + 1) % sides, (i + 1) % sides + sides, i + sides) for i in range(sides)]
    return Shape(3, (tuple(reversed(range(sides))), tuple(range(sides, 2 * sides)), *walls))


def _pyramid(sides: int) -> Shape:
    return Shape(3, (tuple(reversed(range(sides))), *((i, (i + 1) % sides, sides) for i in range(sides))))


POINT, SEGMENT, POLYGON = Shape(0), Shape(1), Shape(2)
TETRAHEDRON, PYRAMID, WEDGE, HEXAHEDRON = _pyramid(3), _pyramid(4), _prism(3), _prism(4)
# Bits 0, 1 and 2 of a voxel's corner number are its steps along the three edges.
VOXEL = Shape(3, tuple(tuple((0, 1, 3, 2, 4, 5, 7, 6)[i] for i in face) for face in HEXAHEDRON.faces))
# Corners 0 and 1 are opposite, and so are 2 and 3, and 4 and 5.
OCTAHEDRON = Shape(
    3, tuple(face for a, b in ((2, 4), (4, 3), (3, 5), (5, 2)) for face in ((0, a, b), (1, b, a)))
)
# Here each row is one face, and the rows that have the same source bound one polyhedron.
POLYHEDRON_FACE = Shape(3)

# The cells of one shape inside a VTK cell, as rows of the VTK cell's own point numbers.
Parts = list[tuple[Shape, np.ndarray]]

_WHOLE = {
    (vtk.VTK_TRIANGLE, 3): POLYGON,
    (vtk.VTK_QUAD, 4): POLYGON,
    (vtk.VTK_TETRA, 4): TETRAHEDRON,
    (vtk.VTK_PYRAMID, 5): PYRAMID,
    (vtk.VTK_WEDGE, 6): WEDGE,
    (vtk.VTK_VOXEL, 8): VOXEL,
    (vtk.VTK_HEXAHEDRON, 8): HEXAHEDRON,
    (vtk.VTK_PENTAGONAL_PRISM, 10): _prism(5),
    (vtk.VTK_HEXAGONAL_PRISM, 12): _prism(6),
}


def straight_parts(cell_type: int, size: int) -> Parts | None:
    """The parts of a linear cell with `size` points, or None if there is no such cell."""
    ids = np.arange(size)
    if (cell_type, size) in _WHOLE:
        return [(_WHOLE[cell_type, size], ids[None])]
    if (cell_type, size) == (vtk.VTK_PIXEL, 4):
        return [(POLYGON, np.array([[0, 1, 3, 2]]))]
    if cell_type in (vtk.VTK_VERTEX, vtk.VTK_POLY_VERTEX):
        return [(POINT, ids[:, None])]
    if cell_type in (vtk.VTK_LINE, vtk.VTK_POLY_LINE):
        return [(SEGMENT, np.column_stack([ids[:-1], ids[1:]]))]
    if cell_type in (vtk.VTK_POLYGON, vtk.VTK_TRIANGLE_STRIP) and size < 3:
        return [(POLYGON, ids[None, [0, -1, -1]])]
    if cell_type == vtk.VTK_POLYGON:
        return [(POLYGON, ids[None])]
    if cell_type == vtk.VTK_TRIANGLE_STRIP:
        first, odd = ids[:-2], ids[:-2] % 2
        return [(POLYGON, np.column_stack([first + odd, first + 1 - odd, first + 2]))]
    return None


def split(parts: Parts, nodes: np.ndarray, source: np.ndarray) -> list[Cells]:
    """Apply the same parts to each row of nodes."""
    return [
        Cells(shape, nodes, source)
        if np.array_equal(local, [np.arange(nodes.shape[1])])
        else Cells(shape, nodes[:, local].reshape(-1, local.shape[1]), source.repeat(len(local)))
        for shape, local in parts
        if len(local)
    ]


def groups_of(keys: np.ndarray) -> Iterator[np.ndarray]:
    """For each distinct key, the positions that have it, in rising order."""
    if len(keys) and keys.min() == keys.max():
        yield np.arange(len(keys))
    elif len(keys):
        order = np.argsort(keys, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def rows_at(values: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """The `size` values from each start onwards."""
    if len(starts) * size == len(values) and np.array_equal(starts, np.arange(len(starts)) * size):
        return values.reshape(len(starts), size)
    return values[starts[:, None] + np.arange(size)]
