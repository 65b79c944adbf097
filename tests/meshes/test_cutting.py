"""Every kind of cell becomes simplices that fill it and conform across its faces."""

from itertools import product

import numpy as np
import pytest
from building import (
    CUBE,
    CUBE_FACES,
    assert_fills,
    boundary_measure,
    facet_counts,
    grid_of,
    measures,
    points_of,
    quietly,
    turned,
    warning_once,
    with_arrays,
    with_points,
)
from scipy.spatial import ConvexHull, Voronoi
from vtkmodules import vtkCommonDataModel as vtk
from vtkmodules.vtkFiltersSources import vtkCellTypeSource

from pvtumour.mesh.intake import take_in

FIXED_DEGREE = """LINE QUADRATIC_EDGE CUBIC_LINE TRIANGLE QUAD QUADRATIC_TRIANGLE QUADRATIC_QUAD TETRA
HEXAHEDRON WEDGE PYRAMID QUADRATIC_TETRA QUADRATIC_HEXAHEDRON QUADRATIC_WEDGE QUADRATIC_PYRAMID
TRIQUADRATIC_PYRAMID"""
FAMILIES = ["CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "WEDGE", "HEXAHEDRON"]
KINDS = [(name, 1) for name in FIXED_DEGREE.split()]
KINDS += [(f"{b}_{f}", q) for b, f, q in product(("LAGRANGE", "BEZIER"), FAMILIES, (1, 2, 3))]


def block_of(name, degree, centred=False):
    """[0, 2]ᵈ as VTK itself fills it with cells of one type."""
    source = vtkCellTypeSource()
    source.SetCellType(getattr(vtk, f"VTK_{name}"))
    source.SetCellOrder(degree)
    source.SetCompleteQuadraticSimplicialElements(centred)
    source.SetBlocksDimensions(2, 2, 2)
    source.SetOutputPrecision(1)
    source.Update()
    return source.GetOutput(), source.GetCellDimension()


@pytest.mark.parametrize(("name", "degree"), KINDS)
def test_a_block_of_one_cell_type_is_filled_without_walls(name, degree):
    grid, d = block_of(name, degree)
    domain = quietly(turned(grid, np.random.default_rng(0)))
    assert_fills(domain, 2**d, 2 * d * 2 ** (d - 1), rel=1e-6)


@pytest.mark.parametrize("family", ["TRIANGLE", "TETRAHEDRON", "WEDGE"])
def test_quadratic_cells_with_nodes_in_their_faces(family):
    grid, d = block_of(f"LAGRANGE_{family}", 2, centred=True)
    assert_fills(quietly(grid), 2**d, 2 * d * 2 ** (d - 1), rel=1e-6)


SOLITARY = """PIXEL VOXEL PENTAGONAL_PRISM HEXAGONAL_PRISM BIQUADRATIC_TRIANGLE BIQUADRATIC_QUAD
QUADRATIC_LINEAR_QUAD QUADRATIC_LINEAR_WEDGE BIQUADRATIC_QUADRATIC_WEDGE TRIQUADRATIC_HEXAHEDRON
BIQUADRATIC_QUADRATIC_HEXAHEDRON"""


@pytest.mark.parametrize("name", SOLITARY.split())
def test_a_reference_cell_is_filled_through_all_its_nodes(name):
    cell = vtk.vtkGenericCell()
    cell.SetCellType(getattr(vtk, f"VTK_{name}"))
    nodes = np.reshape(cell.GetRepresentativeCell().GetParametricCoords(), (-1, 3))
    hull = ConvexHull(nodes[:, : cell.GetCellDimension()])
    domain = quietly(grid_of(nodes, [(cell.GetCellType(), range(len(nodes)))]))
    assert_fills(domain, hull.volume, hull.area)
    np.testing.assert_array_equal(domain.points[: len(nodes)], nodes)


@pytest.mark.parametrize("name", ["QUADRATIC_TRIANGLE", "QUADRATIC_HEXAHEDRON", "QUADRATIC_WEDGE"])
def test_curved_cells_follow_their_nodes(name):
    grid, d = block_of(name, 2)
    x, y, z = points_of(grid).T
    # The top becomes a parabola, whose five nodes enclose what the trapezoidal rule gives.
    domain = quietly(with_points(grid, np.column_stack([x, y * (1 + x * (2 - x) / 4), z])))
    heights = 2 + np.array([0, 0.75, 1, 0.75, 0]) / 2
    area = (heights[1:] + heights[:-1]).sum() / 4
    assert measures(domain.points, domain.cells).sum() == pytest.approx(area * 2 ** (d - 2))


def test_a_rational_bezier_arc_lies_on_its_circle():
    arc = grid_of([[1, 0], [0, 1], [1, 1]], [(vtk.VTK_BEZIER_CURVE, [0, 1, 2])])
    domain = quietly(with_arrays(arc, {"RationalWeights": [1, 1, 0.5**0.5]}))
    assert len(domain.cells) == 2
    np.testing.assert_allclose(np.linalg.norm(domain.points, axis=1), 1)


def test_a_lagrange_cell_of_unequal_degrees():
    points = [[0, 0], [2, 0], [2, 1], [0, 1], [1, -1], [1, 1]]
    cell = grid_of(points, [(vtk.VTK_LAGRANGE_QUADRILATERAL, range(6))])
    domain = quietly(with_arrays(cell, on_cells={"HigherOrderDegrees": [[2.0, 1, 0]]}))
    assert_fills(domain, 3, 4 + 2 * 2**0.5)


def cube_as(kind, ids, centre):
    """Cells that fill one cube and leave its six faces as whole quadrilaterals."""
    faces = [[ids[i] for i in face] for face in CUBE_FACES]
    return [
        [(vtk.VTK_HEXAHEDRON, ids)],
        [(vtk.VTK_VOXEL, [ids[i] for i in (0, 1, 3, 2, 4, 5, 7, 6)])],
        [(vtk.VTK_POLYHEDRON, [face[:: (-1) ** (i % 3)] for i, face in enumerate(faces)])],
        [(vtk.VTK_PYRAMID, [*face, centre]) for face in faces],
        [(vtk.VTK_CONVEX_POINT_SET, ids)],
    ][kind]


def mixed_cubes(generator, kinds, warp):
    """27 cubes, each numbered from a random corner in a random sense, on points in a random order."""
    lattice = np.array(list(product(range(4), repeat=3)), float)
    lattice += ((lattice > 0) & (lattice < 3)) * generator.uniform(-warp, warp, lattice.shape)
    number, centres, cells = generator.permutation(64), [], []
    for lowest in product(range(3), repeat=3):
        corners = (CUBE[:, generator.permutation(3)] ^ generator.integers(2, size=3)) + lowest
        centres.append(lattice[corners @ [16, 4, 1]].mean(axis=0))
        cells += cube_as(generator.integers(kinds), number[corners @ [16, 4, 1]], 63 + len(centres))
    return grid_of(np.vstack([lattice[np.argsort(number)], centres]), cells)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("kinds", "warp"), [(1, 0), (1, 0.3), (4, 0.2), (5, 0)])
def test_solids_of_mixed_types_and_numbering_conform(kinds, warp, seed):
    generator = np.random.default_rng(seed)
    assert_fills(quietly(turned(mixed_cubes(generator, kinds, warp), generator)), 27, 54)


@pytest.mark.parametrize("seed", range(4))
def test_wedges_conform_however_they_are_turned(seed):
    generator = np.random.default_rng(seed)
    grid, _ = block_of("WEDGE", 1)
    cells = []
    for index in range(grid.GetNumberOfCells()):
        ids = np.array([grid.GetCell(index).GetPointId(i) for i in range(6)]).reshape(2, 3)
        cells.append((vtk.VTK_WEDGE, ids[generator.permutation(2)][:, generator.permutation(3)].ravel()))
    assert_fills(quietly(turned(grid_of(points_of(grid), cells), generator)), 8, 24)


def test_collapsed_hexahedra_are_the_wedges_and_pyramids_that_they_stand_for():
    points = np.vstack([CUBE, [0.5, 0.5, 2]])
    cells = [
        [0, 1, 2, 2, 4, 5, 6, 6],
        [0, 2, 3, 0, 4, 6, 7, 4],
        [4, 5, 6, 6, 8, 8, 8, 8],
        [4, 6, 7, 7, 8, 8, 8, 8],
    ]
    domain = quietly(grid_of(points, [(vtk.VTK_HEXAHEDRON, ids) for ids in cells]))
    assert_fills(domain, 4 / 3, 5 + 5**0.5)


@pytest.mark.parametrize("seed", range(3))
def test_voronoi_polyhedra_conform(seed):
    sites = np.random.default_rng(seed).random((20, 3))
    # Mirror images of the sites make the cube's sides into faces.
    images = [np.where(np.arange(3) == axis, 2 * side - sites, sites) for axis in range(3) for side in (0, 1)]
    diagram = Voronoi(np.vstack([sites, *images]))
    faces = [[] for _ in sites]
    for pair, face in zip(diagram.ridge_points, diagram.ridge_vertices, strict=True):
        for site in pair[pair < len(sites)]:
            spokes = diagram.vertices[face] - diagram.vertices[face].mean(axis=0)
            across = np.cross(np.subtract(*diagram.points[pair]), spokes[0])
            faces[site].append(np.array(face)[np.argsort(np.arctan2(spokes @ across, spokes @ spokes[0]))])
    domain = quietly(grid_of(diagram.vertices, [(vtk.VTK_POLYHEDRON, each) for each in faces]))
    assert measures(domain.points, domain.cells).sum() == pytest.approx(1)
    assert boundary_measure(domain) == pytest.approx(6)


# Outline, area and perimeter.
OUTLINES = {
    "dart": ([[0, 0], [4, 3], [0, 6], [2, 3]], 6, 10 + 2 * 13**0.5),
    "L": ([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], 3, 8),
    "U": ([[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]], 7, 16),
    "corners in a line": ([[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]], 4, 8),
}


@pytest.mark.parametrize("name", OUTLINES)
def test_concave_polygons_are_cut_inside_their_outline(name):
    outline, area, perimeter = OUTLINES[name]
    for seed in range(5):
        polygon = grid_of(outline, [(vtk.VTK_POLYGON, np.roll(range(len(outline)), seed))])
        assert_fills(quietly(turned(polygon, np.random.default_rng(seed))), area, perimeter)


@pytest.mark.parametrize("name", OUTLINES)
def test_concave_polyhedra_are_filled_inside_their_surface(name):
    outline, area, perimeter = OUTLINES[name]
    n = len(outline)
    points = [[*corner, z] for z in (0, 1) for corner in outline]
    faces = [range(n), range(n, 2 * n), *([i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n))]
    for seed in range(3):
        prism = turned(grid_of(points, [(vtk.VTK_POLYHEDRON, faces)]), np.random.default_rng(seed))
        assert_fills(quietly(prism), area, 2 * area + perimeter)


def test_strips_polygons_and_quadratic_polygons_join_up():
    points = [[x, y] for x in range(5) for y in range(2)] + [[3.5, 0], [4, 0.5], [3.5, 1], [5, 0], [5, 1]]
    cells = [(vtk.VTK_TRIANGLE_STRIP, range(6)), (vtk.VTK_POLYGON, [4, 6, 7, 5, 4])]
    cells += [(vtk.VTK_POLYGON, [6, 10, 8, 11, 9, 12, 7])]
    cells += [(vtk.VTK_QUADRATIC_POLYGON, [8, 13, 14, 9, 15, 16, 17, 11])]
    assert_fills(quietly(grid_of([*points, [4.5, 0], [5, 0.5], [4.5, 1]], cells)), 5, 12)


def test_a_strip_that_repeats_points_to_turn_is_clean():
    strip = grid_of(CUBE[:4], [(vtk.VTK_TRIANGLE_STRIP, [0, 1, 3, 3, 1, 1, 3, 2])])
    assert_fills(quietly(strip), 1, 4)


def test_lines_may_branch():
    domain = quietly(grid_of(CUBE, [(vtk.VTK_POLY_LINE, [0, 1, 2, 3]), (vtk.VTK_LINE, [1, 5])]))
    assert sorted(facet_counts(domain).values()) == [1, 1, 1, 2, 3]


def test_a_polygon_that_crosses_itself_is_reported():
    _, message = warning_once(grid_of([[0, 0], [2, 0], [0, 1], [1, 1]], [(vtk.VTK_QUAD, range(4))]))
    assert "1 cell tangled" in message


def test_a_cell_with_the_wrong_number_of_points_is_refused():
    with pytest.raises(ValueError, match=r"Cell 1 .* 5 points"):
        take_in(grid_of(CUBE, [(vtk.VTK_TETRA, [0, 1, 3, 4]), (vtk.VTK_HEXAHEDRON, range(5))]))
