"""Cells of lower dimension become sets on the domain's own facets, however the mesh is cut or mended."""

import numpy as np
import pytest
from building import (
    CUBE,
    assert_covers,
    blocks_of,
    bricks,
    facet_counts,
    grid_of,
    quietly,
    simplex_grid,
    unit_box,
    warning_once,
    with_arrays,
)
from vtkmodules import vtkCommonDataModel as vtk

from pvtumour.mesh.intake import Domain


def tagged_box(dimension):
    """The unit box with the set "inlet" at x = 0, and the tags 3 there and 4 at x = 1."""
    points, cells = unit_box(dimension, 4)
    facets = np.array(list(facet_counts(Domain(points, cells))))
    left, right = (facets[(points[facets][..., 0] == x).all(axis=1)] for x in (0, 1))
    kind = np.repeat([0, 1, 2], [len(cells), len(left), len(right)])
    types = {1: vtk.VTK_VERTEX, 2: vtk.VTK_LINE, 3: vtk.VTK_TRIANGLE, 4: vtk.VTK_TETRA}
    grid = grid_of(points, [(types[len(cell)], cell) for cell in (*cells, *left, *right)])
    arrays = {"inlet": kind == 1, "organ": kind == 0}
    arrays = {name: values.astype(np.uint8) for name, values in arrays.items()}
    return with_arrays(grid, on_cells=arrays | {"tag": np.array([7, 3, 4])[kind]})


def named(**blocks):
    collection = blocks_of(*blocks.values())
    for index, name in enumerate(blocks):
        collection.GetMetaData(index).Set(collection.NAME(), name)
    return collection


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_arrays_on_facets_become_sets(dimension):
    domain = quietly(tagged_box(dimension))
    assert set(domain.boundary_data) == {"inlet", "tag"}
    assert_covers(domain, "inlet", 1)
    facets, tags = domain.boundary_data["tag"]
    np.testing.assert_array_equal(tags, 3 + domain.points[facets[:, 0], 0])
    assert set(domain.cell_data["tag"]) == {7}


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_part_keeps_its_share_of_each_set_and_so_does_its_grid(dimension):
    whole = quietly(tagged_box(dimension))
    centres = whole.points[whole.cells].mean(axis=1)
    assert_covers(whole.part(centres[:, 0] < 0.5), "tag", 1)
    assert_covers(whole.part(centres[:, 1] < 0.5), "inlet", 0.5 if dimension > 1 else 1)
    part = whole.part(centres[:, 0] > 0.5)
    assert part.boundary_data["inlet"].facets.shape == (0, dimension)
    assert part.points[:, 0].min() == 0.5

    again = quietly(part.to_grid(with_facets=True))
    for name in ("points", "cells", "cell_data", "boundary_data"):
        np.testing.assert_equal(getattr(again, name), getattr(part, name))
    assert part.to_grid().GetNumberOfCells() == len(part.cells)


def test_a_part_drops_a_facet_of_which_it_has_only_the_corners():
    points = [[0, 0, 0], [2, 0, 0], [1, 1, 0], [0, 1, 0], [2, 1, 0]]
    grid = simplex_grid(points, [[0, 1, 2], [0, 2, 3], [1, 4, 2], [0, 1]])
    domain = quietly(with_arrays(grid, on_cells={"floor": np.array([0, 0, 0, 1])}))
    assert len(domain.boundary_data["floor"].facets) == 1
    assert len(domain.part(np.array([False, True, True])).boundary_data["floor"].facets) == 0


def test_named_blocks_with_points_of_their_own():
    side = grid_of([[0, 0, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]], [(vtk.VTK_QUAD, range(4))], np.float32)
    corner = grid_of([[1, 1, 1]], [(vtk.VTK_VERTEX, [0])])
    cube = grid_of(CUBE, [(vtk.VTK_HEXAHEDRON, range(8))])
    domain = quietly(named(organ=cube, tip=corner, **{"Side Sets": named(inlet=side, outlet=None)}))
    assert set(domain.boundary_data) == {"inlet", "outlet"}
    assert_covers(domain, "inlet", 1)
    assert domain.boundary_data["outlet"].facets.shape == (0, 3)
    assert domain.points[domain.point_data["tip"] == 1].tolist() == [[1, 1, 1]]


def test_the_face_of_a_hexahedron_of_20_nodes():
    nodes = np.reshape(vtk.vtkQuadraticHexahedron().GetParametricCoords(), (-1, 3))
    cells = [(vtk.VTK_QUADRATIC_HEXAHEDRON, range(20)), (vtk.VTK_QUADRATIC_QUAD, [0, 1, 2, 3, 8, 9, 10, 11])]
    domain = quietly(with_arrays(grid_of(nodes, cells), on_cells={"floor": np.array([0, 1])}))
    assert_covers(domain, "floor", 1, axis=2)


def test_a_set_is_split_with_the_cells_that_are_mended():
    small = [((2, y, z), 1) for y in (0, 1) for z in (0, 1)]
    floor = grid_of(2 * CUBE[:4], [(vtk.VTK_QUAD, range(4))])
    domain, message = warning_once(named(organ=bricks([((0, 0, 0), 2), *small], 3), floor=floor))
    assert "were removed" in message
    assert len(domain.boundary_data["floor"].facets) > 2
    assert_covers(domain, "floor", 4, axis=2)


def test_a_set_stays_on_its_own_side_of_a_crack():
    points = [[0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, 0, 0], [0, 1, 0], [1, 0, 0]]
    grid = with_arrays(simplex_grid(points, [[0, 1, 2], [3, 4, 5], [3, 4]]), on_cells={"lip": np.r_[0, 0, 1]})
    assert quietly(grid, merge_points=False).boundary_data["lip"].facets.tolist() == [[3, 4]]
    assert quietly(grid).boundary_data["lip"].facets.tolist() == [[0, 1]]
