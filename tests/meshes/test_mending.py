"""Faults are mended and reported once, and what only looks like a fault is left alone."""

from itertools import product

import numpy as np
import pytest
from building import (
    CUBE,
    assert_fills,
    blocks_of,
    boundary_measure,
    bricks,
    facet_counts,
    grid_of,
    measures,
    piece_count,
    points_of,
    quietly,
    renumbered,
    rotation,
    simplex_grid,
    turned,
    uneven_box,
    unit_box,
    warning_once,
    with_arrays,
    with_points,
    with_warnings,
)
from scipy.spatial import Delaunay
from vtkmodules import vtkCommonDataModel as vtk

from pvtumour.mesh.intake import take_in

every_dimension = pytest.mark.parametrize("d", [1, 2, 3])
areas_and_volumes = pytest.mark.parametrize("d", [2, 3])


def side_by_side(left, right, gap=0.0):
    """Two unit boxes as separate blocks."""
    return blocks_of(simplex_grid(*left), simplex_grid(right[0] + [1 + gap, 0, 0], right[1]))


@every_dimension
@pytest.mark.parametrize("noise", [0, 1e-12, 2e-7])
def test_cells_with_points_of_their_own_are_joined(d, noise):
    points, cells = unit_box(d, 3)
    loose = points[cells.ravel()] + np.random.default_rng(0).uniform(-noise, noise, (cells.size, 3))
    domain = quietly(simplex_grid(loose, np.arange(cells.size).reshape(cells.shape)))
    assert len(domain.points) == len(points)
    assert_fills(domain, 1, 2 * d, rel=1e-5)


@every_dimension
def test_a_deliberate_crack_can_be_kept(d):
    halves = side_by_side(unit_box(d, 2), unit_box(d, 2))
    assert piece_count(quietly(halves)) == 1
    assert piece_count(quietly(halves, merge_points=False)) == 2


@every_dimension
@pytest.mark.parametrize("gap", [1e-2, 1, 1e5])
def test_separate_pieces_stay_separate(d, gap):
    assert piece_count(quietly(side_by_side(unit_box(d, 2), unit_box(d, 3), gap))) == 2


@every_dimension
def test_the_finest_cells_of_a_graded_mesh_are_not_merged(d):
    points, cells = unit_box(d, 6)
    points = np.where(points > 0, 10 ** (9 * (points - 1)), 0)
    np.testing.assert_array_equal(quietly(simplex_grid(points, cells)).cells, cells)


@every_dimension
@pytest.mark.parametrize(
    ("scale", "offset", "dtype"),
    [(1, 0, np.float32), (1e3, 4e6, np.float32), (1, 4e9, float), (1e-12, 0, float), (1e12, 0, float)],
)
def test_any_units_tilt_precision_and_distance_from_the_origin(d, scale, offset, dtype):
    generator = np.random.default_rng(d)
    points, cells = uneven_box(d, 4, generator)
    domain = quietly(simplex_grid(scale * points @ rotation(generator) + offset, cells, dtype))
    assert domain.points.dtype == np.float64
    np.testing.assert_array_equal(domain.cells, cells)


@areas_and_volumes
def test_thin_plates_and_slivers_are_clean(d):
    points, cells = unit_box(d, 3)
    plate = turned(simplex_grid(points * [1e-5, 1, 1], cells), np.random.default_rng(0))
    assert len(quietly(plate).cells) == len(cells)
    for seed in range(5):
        scattered = np.random.default_rng(seed).random((200, d))
        cells = Delaunay(scattered).simplices
        np.testing.assert_array_equal(quietly(simplex_grid(scattered, cells)).cells, cells)


def test_orphan_points_go_quietly_with_their_values():
    points = [[9, 9], [0, 0], [1, 0], [0, 0], [0, 1]]
    domain = quietly(with_arrays(simplex_grid(points, [[4, 3, 2]]), {"number": np.arange(5)}))
    assert domain.point_data["number"].tolist() == [2, 3, 4]
    assert domain.cells.tolist() == [[2, 1, 0]]


@every_dimension
def test_duplicate_simplices_are_dropped_and_counted(d):
    points, cells = unit_box(d, 2)
    doubled = simplex_grid(points, [*cells, cells[0][::-1], cells[1], cells[1]])
    domain, message = warning_once(doubled)
    np.testing.assert_array_equal(domain.cells, cells)
    assert "3 cells as a duplicate" in message
    assert f"cell {len(cells)}" in message


def test_a_duplicate_solid_counts_once_however_it_is_numbered():
    cubes = grid_of(CUBE, [(vtk.VTK_HEXAHEDRON, range(8)), (vtk.VTK_HEXAHEDRON, [5, 6, 7, 4, 1, 2, 3, 0])])
    domain, message = warning_once(cubes)
    assert_fills(domain, 1, 6)
    assert "1 cell as a duplicate" in message


@every_dimension
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_flat_cells_are_dropped_and_counted(d, dtype):
    points, cells = unit_box(d, 2)
    flat = [[[0, 0], [1, 1]], [[0, 1, 2], [0, 0, 4]], [[0, 1, 3, 4], [0, 1, 2, 13]]][d - 1]
    domain, message = warning_once(
        turned(simplex_grid(points, [*flat, *cells]), np.random.default_rng(0), dtype)
    )
    assert_fills(domain, 1, 2 * d, rel=1e-5)
    assert "Dropped 2 cells with no" in message


def test_a_flat_solid_is_dropped():
    cells = [(vtk.VTK_HEXAHEDRON, range(8)), (vtk.VTK_HEXAHEDRON, [0, 1, 2, 3] * 2)]
    domain, message = warning_once(grid_of(CUBE, cells))
    assert_fills(domain, 1, 6)
    assert "1 cell with no volume" in message


def test_dropping_a_flat_triangle_leaves_no_slit():
    points = [[0, 0], [2, 0], [1, 0], [1, 1], [1, -1]]
    domain, _ = with_warnings(take_in, simplex_grid(points, [[0, 1, 2], [0, 2, 3], [2, 1, 3], [0, 1, 4]]))
    assert_fills(domain, 2, 4 * 2**0.5)


def test_boundary_tags_are_ignored_quietly():
    tags = [(vtk.VTK_QUAD, [0, 1, 2, 3]), (vtk.VTK_LINE, [0, 4]), (vtk.VTK_VERTEX, [6])]
    tags += [(vtk.VTK_TRIANGLE, [4, 5, 6]), (vtk.VTK_TRIANGLE, [5, 6, 7]), (vtk.VTK_POLY_LINE, [0, 1, 5, 6])]
    cube = (vtk.VTK_HEXAHEDRON, range(8))
    assert_fills(quietly(grid_of(CUBE, [*tags, cube, *tags])), 1, 6)
    # Exodus and OpenFOAM keep them in blocks with points of their own.
    assert_fills(quietly(blocks_of(grid_of(CUBE, tags), grid_of(CUBE, [cube]))), 1, 6)


def test_beams_and_shells_are_dropped_and_counted():
    cells = [(vtk.VTK_HEXAHEDRON, range(8)), (vtk.VTK_LINE, [6, 8]), (vtk.VTK_QUAD, [6, 8, 9, 7])]
    domain, message = warning_once(grid_of([*CUBE, [1, 1, 2], [0, 1, 2]], [*cells, (vtk.VTK_LINE, [0, 1])]))
    assert_fills(domain, 1, 6)
    assert "Dropped 2 cells of lower dimension" in message


def random_tree(d, depth, generator):
    """The leaves of a quadtree or octree on the unit box, whose neighbours may differ by several levels."""
    leaves = [(np.zeros(d), 1.0)]
    for _ in range(depth):
        lowest, side = leaves.pop(generator.integers(len(leaves)))
        leaves += [(lowest + side / 2 * np.array(step), side / 2) for step in product((0, 1), repeat=d)]
    return leaves


@areas_and_volumes
@pytest.mark.parametrize("seed", range(5))
def test_hanging_nodes_are_tied_in(d, seed):
    generator = np.random.default_rng(seed)
    leaves = random_tree(d, 10, generator)
    tree = with_arrays(bricks(leaves, d), on_cells={"size": [side**d for _, side in leaves]})
    domain, message = warning_once(turned(tree, generator) if seed else tree)
    assert "inner walls" in message and "removed" in message
    assert_fills(domain, 1, 2 * d)
    assert (measures(domain.points, domain.cells) / domain.cell_data["size"]).sum() == pytest.approx(
        len(leaves)
    )


def test_a_line_that_ends_on_another_is_tied_in():
    domain, message = warning_once(simplex_grid([[0, 0], [2, 0], [1, 0], [1, 1]], [[0, 1], [2, 3]]))
    assert "inner walls" in message
    assert sorted(facet_counts(domain).values()) == [1, 1, 1, 3]


@pytest.mark.parametrize("warp", [0, 0.03])
def test_mismatched_diagonals_are_mended(warp):
    points, cells = unit_box(3, 2)
    both = np.vstack([points, points * [1, -1, 1] + [1, 1, 0]])
    both[(both == [1, 0.5, 0.5]).all(axis=1), 0] += warp
    domain, message = warning_once(simplex_grid(both, [*cells, *cells + len(points)]))
    assert "inner walls of 16 facets" in message
    assert_fills(domain, 2, 10)


def test_parts_meshed_separately_are_joined_along_an_edge():
    domain, message = warning_once(side_by_side(unit_box(2, 3), unit_box(2, 7)))
    assert "removed" in message
    assert_fills(domain, 2, 6)


def test_a_wall_that_cannot_be_removed_is_reported_and_left():
    generator = np.random.default_rng(0)
    left, right = uneven_box(3, 3, generator), uneven_box(3, 4, generator)
    domain, message = warning_once(side_by_side(left, right))
    assert "inner walls of 50 facets" in message and "Nothing flows" in message
    assert len(domain.cells) == len(left[1]) + len(right[1])


@pytest.mark.parametrize("options", [{"merge_points": False}, {"piece": True}])
def test_walls_are_only_reported_where_mending_is_not_wanted(options):
    points, cells = unit_box(2, 2)
    domain, message = warning_once(
        side_by_side(unit_box(2, 1), (points * 0.5 + [0, 0.25, 0], cells)), **options
    )
    assert "Nothing flows" in message
    assert boundary_measure(domain) == pytest.approx(6)


@areas_and_volumes
def test_a_sharp_notch_is_no_wall(d):
    cubes = bricks([((0,) * d, 1), ((1,) + (0,) * (d - 1), 1)], d)
    points = points_of(cubes)
    points[2**d :, 0] += 0.02 * points[2**d :, 1]
    assert len(quietly(with_points(cubes, points)).cells) == (4 if d == 2 else 12)


@areas_and_volumes
def test_mending_does_not_depend_on_the_numbering(d):
    generator = np.random.default_rng(0)
    (coarse, cells), (fine, more) = unit_box(d, 1), unit_box(d, 2)
    points, cells = np.vstack([coarse, fine * [1, -1, 1] + [1, 1, 0]]), np.vstack([cells, more + len(coarse)])
    outcomes = set()
    for _ in range(4):
        domain, _ = warning_once(simplex_grid(*renumbered(points, cells, generator)[:2]))
        assert_fills(domain, 2, 4 * d - 2)
        outcomes.add(frozenset(frozenset(map(tuple, cell)) for cell in domain.points[domain.cells].round(9)))
    assert len(outcomes) == 1


def test_cells_that_join_points_at_random_are_reported_without_an_endless_search():
    points = np.random.default_rng(0).random((9000, 2))
    _, message = warning_once(simplex_grid(points, np.arange(9000).reshape(-1, 3)))
    assert "not checked for inner walls" in message
