"""Split curved cells into straight ones through their nodes.

Most curved cells are a regular lattice of nodes on a product of simplices: a wedge is a triangle times
a segment. The straight cells are then the products of the factors' lattice cells. Where VTK's cell has
no node at a lattice point (the faces of a 20-node hexahedron; a Bézier cell, whose control points lie
off the cell), its shape functions supply one.
"""

import math
from itertools import product

import numpy as np
from vtkmodules import vtkCommonDataModel as vtk
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints

from pvtumour.mesh.intake import shapes
from pvtumour.mesh.intake.nodes import PointTable
from pvtumour.mesh.intake.shapes import POLYGON, Cells, Parts, split

# The factors' dimensions.
LINE, TRIANGLE, TETRA, QUAD, WEDGE, HEXAHEDRON = (1,), (2,), (3,), (1, 1), (2, 1), (1, 1, 1)

# (type, number of points): factors and their degrees.
FIXED_DEGREE = {
    (vtk.VTK_QUADRATIC_EDGE, 3): (LINE, (2,)),
    (vtk.VTK_CUBIC_LINE, 4): (LINE, (3,)),
    (vtk.VTK_QUADRATIC_TRIANGLE, 6): (TRIANGLE, (2,)),
    (vtk.VTK_QUADRATIC_LINEAR_QUAD, 6): (QUAD, (2, 1)),
    (vtk.VTK_BIQUADRATIC_QUAD, 9): (QUAD, (2, 2)),
    (vtk.VTK_QUADRATIC_TETRA, 10): (TETRA, (2,)),
    (vtk.VTK_QUADRATIC_LINEAR_WEDGE, 12): (WEDGE, (2, 1)),
    (vtk.VTK_QUADRATIC_WEDGE, 15): (WEDGE, (2, 2)),
    (vtk.VTK_BIQUADRATIC_QUADRATIC_WEDGE, 18): (WEDGE, (2, 2)),
    (vtk.VTK_QUADRATIC_HEXAHEDRON, 20): (HEXAHEDRON, (2, 2, 2)),
    (vtk.VTK_BIQUADRATIC_QUADRATIC_HEXAHEDRON, 24): (HEXAHEDRON, (2, 2, 2)),
    (vtk.VTK_TRIQUADRATIC_HEXAHEDRON, 27): (HEXAHEDRON, (2, 2, 2)),
}
_FAMILY = {"CURVE": LINE, "TRIANGLE": TRIANGLE, "QUADRILATERAL": QUAD}
_FAMILY |= {"TETRAHEDRON": TETRA, "WEDGE": WEDGE, "HEXAHEDRON": HEXAHEDRON}
BEZIER = {getattr(vtk, f"VTK_BEZIER_{name}"): factors for name, factors in _FAMILY.items()}
ANY_DEGREE = {getattr(vtk, f"VTK_LAGRANGE_{name}"): factors for name, factors in _FAMILY.items()} | BEZIER

# Quadratic cells with a further node in the middle of each triangle, and of the cell as their last.
CENTRED = {(vtk.VTK_BIQUADRATIC_TRIANGLE, 7), (vtk.VTK_TRIQUADRATIC_PYRAMID, 19)}
CENTRED |= {
    (t, n) for t in ANY_DEGREE for f, n in ((TRIANGLE, 7), (TETRA, 15), (WEDGE, 21)) if ANY_DEGREE[t] == f
}

# The 13-node pyramid, with the middle of its base as node 13.
_PYRAMID_PARTS: Parts = [
    (shapes.PYRAMID, np.array([[9, 10, 11, 12, 4], [12, 11, 10, 9, 13]])),
    (shapes.PYRAMID, np.array([[i, 5 + i, 13, 5 + (i - 1) % 4, 9 + i] for i in range(4)])),
    (shapes.TETRAHEDRON, np.array([[5 + i, 9 + i, 9 + (i + 1) % 4, 13] for i in range(4)])),
]
_QUAD_PARTS: Parts = [
    (POLYGON, np.array([[i, 4 + i, 4 + (i - 1) % 4] for i in range(4)])),
    (POLYGON, np.array([[4, 5, 6, 7]])),
]
_LATTICE_SHAPES = {2: shapes.SEGMENT, 3: POLYGON, 4: shapes.TETRAHEDRON, 6: shapes.OCTAHEDRON}
_PRODUCT_SHAPES = {QUAD: POLYGON, WEDGE: shapes.WEDGE, HEXAHEDRON: shapes.HEXAHEDRON}


def straighten(
    cell_type: int,
    cells: np.ndarray,
    source: np.ndarray,
    nodes: PointTable,
    degrees: np.ndarray | None,
    rational_weights: np.ndarray | None,
) -> list[Cells] | None:
    """Straight cells for curved ones of one type, size and degree, or None if there is no such cell."""
    size = cells.shape[1]
    if (cell_type, size) == (vtk.VTK_QUADRATIC_QUAD, 8):
        return split(_QUAD_PARTS, cells, source)
    if cell_type == vtk.VTK_QUADRATIC_POLYGON and size >= 6 and size % 2 == 0:
        return split([(POLYGON, np.arange(size).reshape(2, -1).T.reshape(1, -1))], cells, source)

    if (cell_type, size) == (vtk.VTK_QUADRATIC_PYRAMID, 13):
        parts, cell = _PYRAMID_PARTS, _reference_cell(cell_type, size)
        positions = np.vstack([_node_positions(cell), [0.5, 0.5, 0]])
    elif (cell_type, size) in CENTRED:
        cell = _reference_cell(cell_type, size)
        parts, positions = _centred_parts(cell), _node_positions(cell)
    elif lattice := FIXED_DEGREE.get((cell_type, size)) or _lattice_of(cell_type, size, degrees):
        cell = _reference_cell(cell_type, size, lattice)
        parts, positions = _lattice_parts(*lattice)
        if cell_type == vtk.VTK_CUBIC_LINE:
            positions[:, 0] = 2 * positions[:, 0] - 1
    else:
        return None

    columns, own = [], _node_positions(cell)
    for position in positions:
        there = np.flatnonzero(np.abs(own - position).max(axis=1) < 1e-6)
        if cell_type in BEZIER:
            columns.append(_evaluate(cell, position, cells, nodes, rational_weights))
        else:
            columns.append(cells[:, there[0]] if len(there) else _evaluate(cell, position, cells, nodes))
    return split(parts, np.column_stack(columns), source)


Lattice = tuple[tuple[int, ...], tuple[int, ...]]


def _lattice_of(cell_type: int, size: int, degrees: np.ndarray | None) -> Lattice | None:
    """The factors and degrees of a Lagrange or Bézier cell: as stated, or else the same on each axis."""
    if cell_type not in ANY_DEGREE:
        return None
    factors = ANY_DEGREE[cell_type]
    candidates = [(degree,) * len(factors) for degree in range(1, size)]
    if degrees is not None and len(factors) > 1:
        candidates.insert(0, tuple(int(degrees[axis - 1]) for axis in np.cumsum(factors)))
    for each in candidates:
        if min(each) > 0 and size == math.prod(
            math.comb(q + d, d) for d, q in zip(factors, each, strict=True)
        ):
            return factors, each
    return None


def _lattice_parts(factors: tuple[int, ...], degrees: tuple[int, ...]) -> tuple[Parts, np.ndarray]:
    """The lattice's cells, and the parametric coordinates of the points that they number."""
    number: dict[tuple[int, ...], int] = {}
    rows: dict[shapes.Shape, list[list[int]]] = {}
    for cell in product(*map(_simplex_lattice, factors, degrees)):
        # The first factor varies fastest, which is a wedge's order. Squares go round instead.
        corners = [sum(reversed(corner), ()) for corner in product(*reversed(cell))]
        if factors in (QUAD, HEXAHEDRON):
            corners = [corners[i ^ (i >> 1 & 1)] for i in range(len(corners))]
        shape = _PRODUCT_SHAPES.get(factors) or _LATTICE_SHAPES[len(corners)]
        rows.setdefault(shape, []).append([number.setdefault(corner, len(number)) for corner in corners])
    positions = np.zeros((len(number), 3))
    positions[:, : sum(factors)] = np.array(list(number)) / np.repeat(degrees, factors)
    return [(shape, np.array(local)) for shape, local in rows.items()], positions


def _simplex_lattice(dimension: int, degree: int) -> list[list[tuple[int, ...]]]:
    """The cells of a regularly divided simplex: upright ones, upside-down ones and, in 3D, octahedra."""
    upright = np.eye(dimension + 1, dimension, -1, dtype=int)
    tiles = {
        1: [upright],
        2: [upright, 1 - upright],
        3: [upright, 1 - np.roll(upright, 1, axis=0), np.array([c for e in upright[1:] for c in (e, 1 - e)])],
    }[dimension]
    placed = (tile + origin for origin in product(range(degree), repeat=dimension) for tile in tiles)
    return [
        [tuple(corner) for corner in cell.tolist()] for cell in placed if cell.sum(axis=1).max() <= degree
    ]


def _centred_parts(cell: vtk.vtkCell) -> Parts:
    """Split each face as its neighbour would, and join the pieces to the cell's middle node."""
    if cell.GetCellDimension() == 2:
        return [(POLYGON, _face_pieces(list(range(7))))]
    parts: Parts = []
    for index in range(cell.GetNumberOfFaces()):
        face = cell.GetFace(index)
        pieces = _face_pieces([face.GetPointId(i) for i in range(face.GetNumberOfPoints())])
        cones = np.column_stack([pieces[:, ::-1], np.full(len(pieces), cell.GetNumberOfPoints() - 1)])
        parts.append((shapes.TETRAHEDRON if pieces.shape[1] == 3 else shapes.PYRAMID, cones))
    return parts


def _face_pieces(face: list[int]) -> np.ndarray:
    """Six triangles for a face of seven nodes, and four quadrilaterals for one of nine."""
    sides = len(face) // 2
    corners, middles, centre = face[:sides], face[sides:-1], face[-1]
    quadrilaterals = np.array([[centre, middles[i - 1], corners[i], middles[i]] for i in range(sides)])
    return quadrilaterals if sides == 4 else quadrilaterals[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _reference_cell(cell_type: int, size: int, lattice: Lattice | None = None) -> vtk.vtkCell:
    """A cell whose point numbers are 0, 1, ..., to ask for node positions, faces and shape functions."""
    grid, points, cell = vtk.vtkUnstructuredGrid(), vtkPoints(), vtk.vtkGenericCell()
    points.SetData(numpy_to_vtk(np.zeros((size, 3)), deep=True))
    grid.SetPoints(points)
    grid.InsertNextCell(cell_type, size, list(range(size)))
    if lattice:
        degrees = np.resize(np.repeat(lattice[1], lattice[0]), (1, 3)).astype(float)
        grid.GetCellData().SetHigherOrderDegrees(numpy_to_vtk(degrees, deep=True))
    grid.GetCell(0, cell)
    return cell.GetRepresentativeCell()


def _node_positions(cell: vtk.vtkCell) -> np.ndarray:
    return np.reshape(cell.GetParametricCoords(), (-1, 3))


def _evaluate(
    cell: vtk.vtkCell,
    position: np.ndarray,
    cells: np.ndarray,
    nodes: PointTable,
    rational_weights: np.ndarray | None = None,
) -> np.ndarray:
    """The number of each cell's point at a parametric position."""
    values = [0.0] * cells.shape[1]
    cell.InterpolateFunctions(position.tolist(), values)
    support = np.flatnonzero(np.abs(values) > 1e-14)
    parents, weights = cells[:, support], np.array(values)[support]
    if len(support) == 1:
        return parents[:, 0]
    if rational_weights is not None:
        weights = weights * rational_weights[parents]
    return nodes.add(parents, weights / weights.sum(axis=-1, keepdims=True))
