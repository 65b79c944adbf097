"""Every form in which initial data and tissue can be given."""

import numpy as np
import pytest
import pyvista as pv
import skfem
from numpy.testing import assert_allclose
from skfem.helpers import dot, grad
from skfem.models import poisson
from small_grids import box_grid, start_of

from pvtumour import Seed, Simulation, SimulationWarning

# These fields are chosen to be told apart, not to be fractions.
pytestmark = pytest.mark.filterwarnings("ignore:initial_tumour runs from")


@pytest.fixture
def mesh():
    mesh = box_grid()
    mesh["my ramp"] = 1 + mesh.points[:, 0] - 2 * mesh.points[:, 1]
    mesh.cell_data["tag"] = np.where(mesh.cell_centers().points[:, 0] > 0.5, 3, 1).astype(np.uint8)
    return mesh


@pytest.mark.parametrize(
    "finer", [{}, {"degree": 3}, {"refinements": 1, "degree": 2}, {"projection": "ritz"}]
)
def test_all_forms_of_one_field_agree(mesh, finer):
    forms = [
        "1 + x - 2*y",
        "my ramp",
        '"my ramp"**1',
        mesh["my ramp"],
        list(mesh["my ramp"]),
        lambda points: 1 + points[:, 0] - 2 * points[:, 1],
        lambda x, y: 1 + x - 2 * y,
        lambda x, y, z: 1 + x - 2 * y + z,
    ]
    for form in forms:
        grid = start_of(mesh, initial_tumour=form, initial_nutrient=form, **finer)
        for field in ("u", "n"):
            assert_allclose(grid[field], 1 + grid.points[:, 0] - 2 * grid.points[:, 1], atol=1e-11)


@pytest.mark.parametrize("nutrient", ["2 - u^2", lambda points, u: 2 - u**2, lambda u: 2 - u**2])
def test_the_nutrient_may_use_u(mesh, nutrient):
    mesh["u"] = np.full(mesh.n_points, 7.0)
    grid = start_of(mesh, initial_tumour="x", initial_nutrient=nutrient)
    assert_allclose(grid["n"], 2 - grid.points[:, 0] ** 2)
    assert (grid["input_u"] == 7).all()


@pytest.mark.parametrize(
    "finer", [{}, {"degree": 2}, {"degree": 3, "refinements": 1}, {"projection": "ritz"}]
)
@pytest.mark.filterwarnings("ignore:The initial tumour is empty")
def test_cell_data_keeps_its_integral(mesh, finer):
    assert start_of(mesh, initial_tumour="tag/3", **finer).field_data["tumour_mass"] == pytest.approx(2)
    for mask in ("tag == 3", mesh["tag"] == 3):
        assert start_of(mesh, initial_tumour=mask, **finer).field_data["tumour_mass"] == pytest.approx(1)
    # Between tags 1 and 3 there is no tissue with the tag 2.
    assert not start_of(mesh, initial_tumour="tag == 2", **finer)["u"].any()


def test_a_functions_default_is_kept_beside_an_array_of_that_name(mesh):
    assert_allclose(start_of(mesh, initial_tumour=lambda x, y, tag=0.25: tag + 0 * x)["u"], 0.25)


def test_arrays_follow_the_mesh_when_it_is_cut():
    image = pv.ImageData(dimensions=(5, 4, 3), spacing=(0.5, 0.5, 0.5))
    grid = start_of(
        image, initial_tumour=image.cell_centers().points[:, 0] < 1, initial_nutrient=image.points[:, 1]
    )
    assert grid.field_data["tumour_mass"] == pytest.approx(1.5)
    assert_allclose(grid["n"], grid.points[:, 1])
    assert set(grid.point_data) == {"u", "mu", "n", "sigma"}
    assert not image.array_names


def test_seeds(mesh):
    width = 0.1 * 2**0.5

    def ball(x, y, radius):
        return 0.5 + 0.5 * np.tanh((radius - np.linalg.norm(mesh.points - (x, y, 0), axis=1)) / width)

    def seed(x, y, radius):
        return ball(x, y, radius + width)

    def u(**settings):
        return start_of(mesh, epsilon=0.1, **settings)["u"]

    assert_allclose(u(), seed(0, 0, 0.2), atol=1e-14)
    assert_allclose(u(seed_centre=(0.1, 0.3), seed_radius=0.4), ball(0.1, 0.3, 0.4), atol=1e-14)
    assert_allclose(u(initial_tumour="seed(0.1, 0.3, 0, 0.4)"), seed(0.1, 0.3, 0.4), atol=1e-14)
    with pytest.warns(SimulationWarning, match="moved.* by 4.47, more than its radius of 0.2"):
        assert_allclose(u(seed_centre=(5, 0.01, 2)), seed(1, 0, 0.2), atol=1e-14)
    several = u(initial_tumour=[Seed((-0.5, 0), 0.2), Seed((0.5, 0.5), 0.3)])
    assert_allclose(several, np.maximum(ball(-0.5, 0, 0.2), ball(0.5, 0.5, 0.3)), atol=1e-14)


def test_the_default_seed_lies_on_a_closed_surface():
    grid = start_of(pv.Sphere(radius=1), epsilon=0.1)
    assert grid["u"].max() > 0.99
    assert grid.points[grid["u"].argmax()] == pytest.approx((0, 0, 1), abs=1e-6)


@pytest.mark.parametrize(
    ("dimension", "degree", "kind", "element"),
    [
        (1, 2, skfem.MeshLine, skfem.ElementLineP2),
        (2, 1, skfem.MeshTri, skfem.ElementTriP1),
        (2, 2, skfem.MeshTri, skfem.ElementTriP2),
        (3, 1, skfem.MeshTet, skfem.ElementTetP1),
    ],
)
def test_the_ritz_projection_equals_scikit_fems(dimension, degree, kind, element):
    mesh, slope = box_grid(dimension, 6), np.array([0.9, -0.5, 0.3])[:dimension]
    cells = mesh.cell_connectivity.reshape(mesh.n_cells, -1)
    basis = skfem.Basis(kind(mesh.points[:, :dimension].T.copy(), cells.T.copy()), element(), intorder=7)

    def v(x):
        return np.exp(np.tensordot(slope, x, 1))

    load = skfem.LinearForm(lambda chi, w: dot(slope[:, None, None] * v(w.x), grad(chi))).assemble(basis)
    expected = skfem.solve(*skfem.condense(poisson.laplace.assemble(basis), load, D=np.array([0])))
    integral = skfem.Functional(lambda w: v(w.x)).assemble(basis)
    expected += (integral - poisson.unit_load.assemble(basis) @ expected) / 2**dimension

    grid = start_of(mesh, initial_tumour=lambda p: v(p.T[:dimension]), projection="ritz", degree=degree)
    same = np.linalg.norm(basis.doflocs.T[:, None] - grid.points[:, :dimension], axis=2).argmin(axis=1)
    distance_to_interpolant = np.abs(v(basis.doflocs) - expected).max()
    assert_allclose(grid["u"][same], expected, rtol=0, atol=0.01 * distance_to_interpolant)


def test_the_ritz_projection_keeps_the_integral_of_each_piece():
    mesh = box_grid(2, 3).merge(box_grid(2, 3).translate((3, 0, 0)))
    grid = start_of(mesh, initial_tumour="x^2", projection="ritz")
    integrals = [piece.integrate_data()["u"][0] for piece in grid.split_bodies()]
    assert sorted(integrals) == pytest.approx([4 / 3, 112 / 3])


def test_the_tumour_grows_only_where_the_tissue_lets_it(mesh):
    def growth(proliferation):
        settings = {"initial_tumour": 0.5, "initial_nutrient": 0.5, "epsilon": 0.1, "time_step": 1e-7}
        grid = Simulation(mesh, proliferation=proliferation, **settings).at(1e-7)
        return grid.field_data["tumour_mass"][0] - 2

    everywhere = growth(40)
    assert growth("40*(tag == 3)") == pytest.approx(everywhere / 4, rel=1e-4)
    assert growth(np.full(mesh.n_points, 40)) == pytest.approx(everywhere, rel=1e-6)
    assert growth(lambda u: 0.4 * 40 * u) == pytest.approx(everywhere, rel=1e-6)
