"""Every kind of VTK data set is taken in, with its arrays and without its hidden cells."""

from itertools import product

import numpy as np
import pytest
from building import (
    CUBE,
    assert_fills,
    blocks_of,
    bricks,
    grid_of,
    measures,
    piece_count,
    points_of,
    quietly,
    renumbered,
    rotation,
    simplex_grid,
    uneven_box,
    unit_box,
    with_arrays,
    with_points,
    with_warnings,
)
from vtkmodules import vtkCommonDataModel as vtk
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkBitArray, vtkStringArray
from vtkmodules.vtkFiltersSources import vtkHyperTreeGridSource

from pvtumour.mesh.intake import take_in

FLAGS = vtk.vtkDataSetAttributes


def image(*sizes, origin=(0, 0, 0), spacing=1.0):
    grid = vtk.vtkImageData()
    grid.SetDimensions(*sizes)
    grid.SetOrigin(*origin)
    grid.SetSpacing(spacing, spacing, spacing)
    return grid


def positions(dataset):
    return np.array([dataset.GetPoint(index) for index in range(dataset.GetNumberOfPoints())])


def rectilinear(*sizes):
    grid = vtk.vtkRectilinearGrid()
    grid.SetDimensions(*sizes)
    for axis, size in zip("XYZ", sizes, strict=True):
        ticks = (size - 1) * np.linspace(1, 0, size) ** 2
        getattr(grid, f"Set{axis}Coordinates")(numpy_to_vtk(ticks, deep=True))
    return grid


def structured(*sizes):
    grid = vtk.vtkStructuredGrid()
    grid.SetDimensions(*sizes)
    return with_points(grid, positions(image(*sizes)) @ rotation(np.random.default_rng(0)))


@pytest.mark.parametrize("make", [image, rectilinear, structured])
@pytest.mark.parametrize(
    ("sizes", "measure", "boundary"),
    [((3, 4, 5), 24, 52), ((3, 4, 1), 6, 10), ((3, 1, 5), 8, 12), ((1, 4, 5), 12, 14), ((1, 4, 1), 3, 2)],
)
def test_grids_of_any_dimension_in_any_plane(make, sizes, measure, boundary):
    grid = make(*sizes)
    domain = quietly(with_arrays(grid, on_cells={"number": np.arange(grid.GetNumberOfCells())}))
    assert_fills(domain, measure, boundary)
    np.testing.assert_allclose(domain.points, positions(grid))
    for cell, number in zip(domain.cells, domain.cell_data["number"], strict=True):
        ids = grid.GetCell(number).GetPointIds()
        assert set(cell) <= {ids.GetId(i) for i in range(ids.GetNumberOfIds())}


def test_an_oblique_image_whose_extent_starts_anywhere():
    grid = image(1, 1, 1, origin=(5, 6, 7))
    grid.SetExtent(-1, 1, 3, 5, 10, 12)
    grid.SetSpacing(1, -2, 3)
    grid.SetDirectionMatrix(*rotation(np.random.default_rng(1)).ravel())
    domain = quietly(grid)
    assert_fills(domain, 48, 88)
    np.testing.assert_allclose(domain.points, positions(grid))


def test_an_explicit_structured_grid():
    cubes = bricks([((x, 0, 0), 1) for x in range(2)], 3)
    grid = with_points(vtk.vtkExplicitStructuredGrid(), points_of(cubes))
    grid.SetDimensions(3, 2, 2)
    grid.SetCells(cubes.GetCells())
    assert_fills(quietly(grid), 2, 10)


def test_poly_data_numbers_its_cells_as_vtk_does():
    surface = with_points(vtk.vtkPolyData(), [[x, y] for x in range(3) for y in range(2)])
    for kind, ids in {"Verts": [0], "Lines": [0, 2], "Polys": [0, 2, 3, 1], "Strips": [2, 3, 4, 5]}.items():
        cells = vtk.vtkCellArray()
        cells.InsertNextCell(len(ids), ids)
        getattr(surface, f"Set{kind}")(cells)
    domain = quietly(with_arrays(surface, on_cells={"tag": [10, 11, 12, 13]}))
    assert_fills(domain, 2, 6)
    assert domain.cell_data["tag"].tolist() == [12, 12, 13, 13]


def test_nested_blocks_of_different_kinds_are_one_mesh():
    cubes = bricks([((2, y, z), 1) for y, z in product(range(2), repeat=2)], 3)
    inner = blocks_of(None, cubes, vtk.vtkPolyData(), vtk.vtkTable())
    domain = quietly(blocks_of(image(3, 3, 3), inner, image(2, 3, 3, origin=(3, 0, 0))))
    assert_fills(domain, 16, 40)


def test_a_partitioned_collection_is_one_mesh():
    collection = vtk.vtkPartitionedDataSetCollection()
    for x, y in product(range(2), repeat=2):
        collection.SetPartition(x, y, image(4, 4, 1, origin=(0.3 * x, 0.3 * y, 0), spacing=0.1))
    assert_fills(quietly(collection), 0.36, 2.4)


def test_an_adaptive_hierarchy_counts_each_place_once():
    from vtkmodules.vtkFiltersAMR import vtkImageToAMR

    hierarchy = vtkImageToAMR()
    hierarchy.SetInputData(with_arrays(image(5, 5, 5), on_cells={"one": np.ones(64)}))
    hierarchy.SetNumberOfLevels(2)
    hierarchy.SetMaximumNumberOfBlocks(3)
    hierarchy.Update()
    levels = hierarchy.GetOutputDataObject(0)
    iterator = levels.NewIterator()
    iterator.InitTraversal()
    coarse = iterator.GetCurrentDataObject().GetCellData()
    coarse.RemoveArray("vtkGhostType")
    assert_fills(quietly(levels), 64, 96)
    assert not coarse.HasArray("vtkGhostType")


def test_a_hyper_tree_grid():
    source = vtkHyperTreeGridSource()
    source.SetDimensions(3, 2, 1)
    source.SetMaxDepth(2)
    source.SetDescriptor("R.|....")
    source.Update()
    assert_fills(with_warnings(take_in, source.GetOutputDataObject(0))[0], 2, 6)


@pytest.mark.parametrize("flag", [FLAGS.HIDDENCELL, FLAGS.DUPLICATECELL, FLAGS.REFINEDCELL])
@pytest.mark.parametrize(
    "make", [image, structured, lambda *_: bricks([((x, 0, 0), 1) for x in range(3)], 3)]
)
def test_blanked_and_ghost_cells_are_left_out(make, flag):
    flags = np.array([FLAGS.EXTERIORCELL, flag, 0], np.uint8)
    domain = quietly(with_arrays(make(4, 2, 2), on_cells={"vtkGhostType": flags}))
    assert_fills(domain, 2, 12)
    assert piece_count(domain) == 2
    assert "vtkGhostType" not in domain.cell_data


def test_a_blanked_point_hides_its_cells_and_a_ghost_point_does_not():
    flags = np.zeros(9, np.uint8)
    flags[[0, 8]] = FLAGS.HIDDENPOINT, FLAGS.DUPLICATEPOINT
    assert_fills(quietly(with_arrays(image(3, 3, 1), {"vtkGhostType": flags})), 3, 8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_clean_simplex_mesh_stays_as_it_is(dimension):
    generator = np.random.default_rng(dimension)
    points, cells, _ = renumbered(*uneven_box(dimension, 3, generator), generator)
    domain = quietly(simplex_grid(points, cells))
    for each in (domain, quietly(domain.to_grid())):
        np.testing.assert_array_equal(each.points, points)
        np.testing.assert_array_equal(each.cells, cells)


def test_the_domain_shares_no_memory_with_the_input():
    grid = with_arrays(simplex_grid(*unit_box(2, 1)), {"p": np.ones(4)}, {"c": np.ones(2)})
    domain = quietly(grid)
    for values in (domain.points, domain.cells, domain.point_data["p"], domain.cell_data["c"]):
        values[:] = 0
    again = quietly(grid)
    assert_fills(again, 1, 4)
    assert again.point_data["p"].all() and again.cell_data["c"].all()


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.uint16, np.int32, np.int64, np.float32, np.float64])
def test_arrays_keep_their_type_and_components(dtype):
    grid = image(3, 2, 2)
    with_arrays(grid, {"where": positions(grid).astype(dtype)}, {"tag": np.array([7, 9], dtype)})
    domain = quietly(quietly(grid).to_grid())
    assert domain.point_data["where"].dtype == domain.cell_data["tag"].dtype == dtype
    np.testing.assert_array_equal(domain.point_data["where"], domain.points)
    on_the_left = domain.points[domain.cells].mean(axis=1)[:, 0] < 1
    np.testing.assert_array_equal(domain.cell_data["tag"], np.where(on_the_left, 7, 9))


def test_text_and_bits_come_through():
    grid, tissue, mask = image(3, 2, 1), vtkStringArray(), vtkBitArray()
    for array, name, values in ((tissue, "tissu", ["foie", "rate à côté"]), (mask, "mask", [0, 1])):
        array.SetName(name)
        for value in values:
            array.InsertNextValue(value)
        grid.GetCellData().AddArray(array)
    domain = quietly(quietly(grid).to_grid())
    assert domain.cell_data["tissu"].tolist() == ["foie", "foie", "rate à côté", "rate à côté"]
    assert domain.cell_data["mask"].tolist() == [0, 0, 1, 1]


def test_added_points_interpolate_real_arrays_and_inherit_tags():
    cell = vtk.vtkQuadraticHexahedron()
    nodes = np.reshape(cell.GetParametricCoords(), (-1, 3))
    grid = grid_of(nodes, [(cell.GetCellType(), range(20))])
    domain = quietly(with_arrays(grid, {"linear": nodes @ [1, 2, 3], "tag": np.arange(20) % 2 * 10}))
    assert len(domain.points) == 27
    np.testing.assert_allclose(domain.point_data["linear"], domain.points @ [1, 2, 3])
    assert set(domain.point_data["tag"]) == {0, 10}


def test_an_array_that_a_block_lacks_is_nan_there():
    second = with_arrays(image(2, 2, 1, origin=(1, 0, 0)), {"p": np.ones(4)}, {"tag": [3]})
    domain = quietly(blocks_of(image(2, 2, 1), second))
    np.testing.assert_array_equal(domain.cell_data["tag"], [np.nan, np.nan, 3, 3])
    np.testing.assert_array_equal(domain.point_data["p"], np.where(domain.points[:, 0] < 1, np.nan, 1))


@pytest.mark.parametrize(
    "dataset",
    [
        vtk.vtkUnstructuredGrid(),
        vtk.vtkPolyData(),
        vtk.vtkImageData(),
        blocks_of(None),
        image(1, 1, 1),
        with_points(vtk.vtkPointSet(), CUBE),
        grid_of(CUBE, [(vtk.VTK_POLY_VERTEX, range(8))]),
        simplex_grid(CUBE, [[0, 1, 2, 3]]),
        with_arrays(image(2, 2, 1), on_cells={"vtkGhostType": np.array([FLAGS.HIDDENCELL], np.uint8)}),
    ],
)
def test_an_empty_mesh_is_refused_unless_it_is_one_piece_of_many(dataset):
    with pytest.raises(ValueError, match="mesh is empty"):
        take_in(dataset)
    assert len(take_in(dataset, piece=True).cells) == 0


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_an_unusable_coordinate_is_refused_only_where_a_cell_uses_it(value):
    points = [[0, 0], [1, 0], [0, 1], [value, 0]]
    domain = quietly(simplex_grid(points, [[0, 1, 2]]))
    assert measures(domain.points, domain.cells).sum() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="Point 3 "):
        take_in(simplex_grid(points, [[0, 1, 3]]))


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (simplex_grid(CUBE, [[0, 1, 2], [0, 1, 8]]), "Cell 1 of the mesh uses point 8"),
        (np.zeros((3, 3)), "not ndarray"),
        (image(20_000, 20_000, 20_000), "GB of memory"),
    ],
    ids=["point out of range", "no data set", "too large"],
)
def test_what_cannot_be_a_mesh_is_refused(dataset, message):
    with pytest.raises(ValueError, match=message):
        take_in(dataset)
