"""Build small meshes and measure what intake makes of them, with nothing that ParaView's Python lacks."""

import math
import warnings
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.io import netcdf_file
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation
from vtkmodules import vtkCommonDataModel as vtk
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints

from pvtumour.mesh.intake import take_in
from savfem.fem.mesh import box

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
CUBE_FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
SIMPLEX = {2: vtk.VTK_LINE, 3: vtk.VTK_TRIANGLE, 4: vtk.VTK_TETRA}


def with_points(dataset, coordinates, dtype=float):
    coordinates = np.asarray(coordinates, dtype)
    points = vtkPoints()
    points.SetData(numpy_to_vtk(np.pad(coordinates, [(0, 0), (0, 3 - coordinates.shape[1])]), deep=True))
    dataset.SetPoints(points)
    return dataset


def points_of(dataset):
    return vtk_to_numpy(dataset.GetPoints().GetData()).astype(float)


def grid_of(points, cells, dtype=float):
    """`cells` holds pairs of a VTK type and point numbers, or for a polyhedron its faces."""
    grid = with_points(vtk.vtkUnstructuredGrid(), points, dtype)
    grid.Allocate(len(cells))
    for cell_type, ids in cells:
        if cell_type == vtk.VTK_POLYHEDRON:
            ids = [len(ids), *(i for face in ids for i in (len(face), *face))]
        id_list = vtkIdList()
        for i in ids:
            id_list.InsertNextId(int(i))
        grid.InsertNextCell(cell_type, id_list)
    return grid


def simplex_grid(points, cells, dtype=float):
    return grid_of(points, [(SIMPLEX[len(cell)], cell) for cell in cells], dtype)


def unit_box(dimension, resolution):
    """Points and simplices of [0, 1]ᵈ."""
    mesh = box(dimension, 0.5, resolution)
    return mesh.points + 0.5 * (np.arange(3) < dimension), mesh.cells


def uneven_box(dimension, resolution, generator):
    """The same with its inner points moved at random."""
    points, cells = unit_box(dimension, resolution)
    inner = (points > 0) & (points < 1)
    return points + inner * generator.uniform(-0.2, 0.2, points.shape) / resolution, cells


def bricks(corners_and_sides, dimension):
    """Squares or cubes that each have points of their own."""
    corners = CUBE[: 2**dimension, :dimension]
    points = np.vstack([np.add(lowest, side * corners) for lowest, side in corners_and_sides])
    cell_type = vtk.VTK_QUAD if dimension == 2 else vtk.VTK_HEXAHEDRON
    return grid_of(points, [(cell_type, ids) for ids in np.arange(len(points)).reshape(-1, len(corners))])


def with_arrays(dataset, on_points=(), on_cells=()):
    for attributes, arrays in ((dataset.GetPointData(), on_points), (dataset.GetCellData(), on_cells)):
        for name, values in dict(arrays).items():
            array = numpy_to_vtk(np.asarray(values), deep=True)
            array.SetName(name)
            attributes.AddArray(array)
    return dataset


def blocks_of(*datasets):
    collection = vtk.vtkMultiBlockDataSet()
    for index, dataset in enumerate(datasets):
        collection.SetBlock(index, dataset)
    return collection


def rotation(generator):
    return Rotation.from_quat(generator.normal(size=4)).as_matrix()


def turned(dataset, generator, dtype=float):
    return with_points(dataset, points_of(dataset) @ rotation(generator).T + generator.normal(size=3), dtype)


def renumbered(points, cells, generator):
    """Points, cells and each cell's corners in a random order, and where each point came from."""
    order = generator.permutation(len(points))
    cells = generator.permuted(np.argsort(order)[cells], axis=1)
    return points[order], generator.permutation(cells), order


def write_exodus(path):
    """The unit cube, with the side set "inlet" at x = 0 and the node set "tip" at (1, 1, 1)."""
    with netcdf_file(path, "w") as file:
        file.api_version = file.version = np.float32(5.22)
        file.floating_point_word_size, file.file_size, file.title = np.int32(8), np.int32(1), "cube"
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "len_line": 81, "four": 4, "num_dim": 3}
        sizes |= {"num_nodes": 8, "num_nod_per_el1": 8}
        ones = "elem el_blk el_in_blk1 side_sets side_ss1 node_sets nod_ns1"
        for name, size in (sizes | {f"num_{name}": 1 for name in ones.split()}).items():
            file.createDimension(name, size)

        def add(name, values, *dimensions, kind="i"):
            variable = file.createVariable(name, kind, dimensions)
            variable[:] = values
            return variable

        file.createVariable("time_whole", "d", ("time_step",))
        for axis, values in zip("xyz", CUBE.T, strict=True):
            add(f"coord{axis}", values, "num_nodes", kind="d")
        add("connect1", [range(1, 9)], "num_el_in_blk1", "num_nod_per_el1").elem_type = "HEX8"
        for short, long, name in (
            ("eb", "el_blk", "organ"),
            ("ss", "side_sets", "inlet"),
            ("ns", "node_sets", "tip"),
        ):
            add(f"{short}_status", [1], f"num_{long}")
            add(f"{short}_prop1", [1], f"num_{long}").name = "ID"
            add(
                f"{short}_names",
                np.frombuffer(name.encode().ljust(33, b"\0"), "S1"),
                f"num_{long}",
                "len_name",
                kind="c",
            )
        add("elem_ss1", [1], "num_side_ss1")
        add("side_ss1", [4], "num_side_ss1")
        add("node_ns1", [7], "num_nod_ns1")


def measures(points, simplices):
    """The product of singular values, which owes nothing to intake's own geometry."""
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    if not edges.shape[1]:
        return np.ones(len(simplices))
    return np.linalg.svd(edges, compute_uv=False).prod(axis=1) / math.factorial(edges.shape[1])


def facet_counts(domain):
    corners = domain.cells.shape[1]
    return Counter(
        facet for cell in domain.cells.tolist() for facet in combinations(sorted(cell), corners - 1)
    )


def boundary_measure(domain):
    """Of the facets that have one cell only. Any inner wall adds to it."""
    facets = [facet for facet, count in facet_counts(domain).items() if count == 1]
    return measures(domain.points, np.array(facets)).sum() if facets else 0.0


def piece_count(domain):
    ends = domain.cells[:, :-1].ravel(), domain.cells[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(domain.points),) * 2)
    return connected_components(graph, directed=False)[0]


def assert_fills(domain, measure, boundary, rel=1e-9):
    """The simplices are sound, have this measure, and meet face to face except on this much boundary."""
    sizes = measures(domain.points, domain.cells)
    assert sizes.sum() == pytest.approx(measure, rel=rel)
    assert sizes.min() > 1e-9 * sizes.mean()
    assert max(facet_counts(domain).values()) <= 2
    assert boundary_measure(domain) == pytest.approx(boundary, rel=rel)
    assert len(np.unique(domain.cells)) == len(domain.points)


def assert_covers(domain, name, measure, axis=0, at=0.0):
    """The set is made of distinct facets of the domain, and fills this much of a plane."""
    facets = domain.boundary_data[name].facets
    distinct = {tuple(sorted(facet)) for facet in facets.tolist()}
    assert len(distinct) == len(facets) and distinct <= {tuple(sorted(f)) for f in facet_counts(domain)}
    np.testing.assert_allclose(domain.points[facets][..., axis], at, atol=1e-12)
    found = len(facets) if facets.shape[1] == 1 else measures(domain.points, facets).sum()
    assert found == pytest.approx(measure)


def with_warnings(function, *arguments, **options):
    """The function's result and the text of each warning that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, [str(warning.message) for warning in caught]


def quietly(dataset, **options):
    domain, messages = with_warnings(take_in, dataset, **options)
    assert messages == []
    return domain


def warning_once(dataset, **options):
    domain, messages = with_warnings(take_in, dataset, **options)
    assert len(messages) == 1, messages
    return domain, messages[0]
