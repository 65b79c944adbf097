"""A set named in a mesh file says where nutrient is held or supplied."""

import meshio
import numpy as np
import pytest
from building import facet_counts, unit_box, with_arrays, write_exodus
from numpy.testing import assert_allclose, assert_array_equal
from test_boundary_sets import tagged_box

from pvtumour import Simulation
from pvtumour.mesh.intake import Domain

POINTS, CELLS = unit_box(2, 4)
EDGES = np.array(list(facet_counts(Domain(POINTS, CELLS))))
LEFT, FLOOR = (EDGES[(POINTS[EDGES][..., axis] == 0).all(axis=1)] for axis in (0, 1))
STEP = 1e-9
QUIET = {"epsilon": 2, "length_scale": 1, "initial_tumour": 0.2, "initial_nutrient": 0}
QUIET |= {"time_step": STEP, "end_time": STEP}


def gmsh(folder):
    tags = [np.full(len(cells), tag) for cells, tag in ((LEFT, 3), (FLOOR, 4), (CELLS, 7))]
    mesh = meshio.Mesh(
        POINTS,
        [("line", LEFT), ("line", FLOOR), ("triangle", CELLS)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"inlet": [3, 1], "floor": [4, 1], "organ": [7, 2]},
    )
    mesh.write(folder / "square.msh", "gmsh22", binary=False)
    return folder / "square.msh"


def abaqus(folder):
    def rows(table):
        return "".join(", ".join(map(str, [k, *row])) + "\n" for k, row in enumerate(table.tolist(), start=1))

    text = f"*Node\n{rows(POINTS)}*Element, type=DC2D3\n{rows(CELLS + 1)}*Surface, type=ELEMENT, name=inlet\n"
    for side, corners in enumerate(([0, 1], [1, 2], [2, 0]), start=1):
        on_left = np.flatnonzero((POINTS[CELLS[:, corners], 0] == 0).all(axis=1))
        text += "".join(f"{cell + 1}, S{side}\n" for cell in on_left)
    text += "*Nset, nset=left\n" + ", ".join(map(str, np.unique(LEFT) + 1)) + "\n"
    (folder / "square.inp").write_text(text)
    return folder / "square.inp"


def xdmf(folder):
    tags = [np.full(len(LEFT), 3), np.full(len(FLOOR), 4), np.zeros(len(CELLS), int)]
    mesh = meshio.Mesh(
        POINTS, [("line", LEFT), ("line", FLOOR), ("triangle", CELLS)], cell_data={"tag": tags}
    )
    mesh.write(folder / "square.xdmf", data_format="XML")
    return folder / "square.xdmf"


def exodus(folder):
    write_exodus(folder / "cube.exo")
    return folder / "cube.exo"


def curve(_folder):
    return tagged_box(1)


def mask(_folder):
    return with_arrays(Domain(POINTS, CELLS).to_grid(), on_points={"inlet": 1.0 * (POINTS[:, 0] == 0)})


@pytest.mark.parametrize("finer", [{}, {"degree": 3, "refinements": 1}], ids=["as it is", "finer"])
@pytest.mark.parametrize(
    ("write", "formula"),
    [
        (gmsh, "inlet"),
        (gmsh, '"gmsh:physical" == 3'),
        (abaqus, "inlet"),
        (abaqus, "left"),
        (xdmf, "tag == 3"),
        (exodus, "inlet"),
        (curve, "inlet"),
        (mask, "inlet"),
    ],
)
def test_the_side_at_x_0_is_held_or_fed_and_nothing_else(write, formula, finer, tmp_path):
    mesh = write(tmp_path)
    held = Simulation(mesh, held_nutrient=formula, **QUIET | finer)
    end = held.at(STEP)
    assert_array_equal(end["n"] == 1, end.points[:, 0] == 0)
    fed = Simulation(mesh, boundary_supply=formula, **QUIET | finer)
    assert_allclose(fed.at(STEP)["mass_gained"], STEP, rtol=1e-4)

    held.save(tmp_path / "run")
    held.update(end_time=2 * STEP)
    resumed = Simulation.load(tmp_path / "run", end_time=2 * STEP)
    assert_array_equal(resumed.at(2 * STEP)["n"], held.at(2 * STEP)["n"])


def test_a_domain_keeps_its_part_of_a_set_and_an_empty_part_is_refused(tmp_path):
    half = Simulation(gmsh(tmp_path), domain="y > 0.5", boundary_supply="inlet", **QUIET)
    assert_allclose(half.at(STEP)["mass_gained"], STEP / 2, rtol=1e-4)
    with pytest.raises(ValueError, match="held_nutrient: the boundary set 'floor' is empty"):
        Simulation(gmsh(tmp_path), domain="y > 0.5", held_nutrient="floor", **QUIET)
    with pytest.raises(ValueError, match=r"boundary_supply.*inlett.*inlet"):
        Simulation(gmsh(tmp_path), boundary_supply="2*inlett", **QUIET)
