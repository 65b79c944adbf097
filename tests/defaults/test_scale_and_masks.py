"""The biology follows neither the cells nor the field of view, and a mask starts with its own size."""

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

from pvtumour import Seed, Simulation
from support import ROOT

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")


def square(side, cells):
    return pv.Plane(i_size=side, j_size=side, i_resolution=cells, j_resolution=cells)


def scan(half_side, voxel, dimension, **arrays):
    """`arrays` are functions of x, y and z."""
    count = round(2 * half_side / voxel)
    start = (voxel / 2 - half_side,) * dimension + (0,) * (3 - dimension)
    image = pv.ImageData(
        dimensions=(count,) * dimension + (1,) * (3 - dimension), spacing=(voxel,) * 3, origin=start
    )
    for name, function in arrays.items():
        values = function(*image.points.T)
        image[name] = values.astype(np.uint8) if values.dtype == bool else values
    return image


def lesion(x, y, z):
    return (x - 3) ** 2 + (y + 2) ** 2 + z**2 < 7**2


def growth(simulation):
    return simulation.at(0.03)["tumour_volume"][0] / simulation.at(0)["tumour_volume"][0]


@pytest.mark.parametrize(
    "tumour", [{"seed_radius": 3}, {"initial_tumour": "exp(-(x^2 + y^2)/9)"}], ids=["seed", "formula"]
)
def test_growth_is_the_same_on_any_cells_and_in_any_field_of_view(tumour):
    found = [growth(Simulation(square(*mesh), **tumour)) for mesh in [(30, 66), (30, 68), (60, 68), (90, 9)]]
    assert found[0] > 1.5
    assert_allclose(found, found[0], rtol=0.015)


def test_a_mask_grows_the_same_however_its_scan_is_cropped():
    runs = [Simulation(scan(half, 1, 2, seg=lesion), initial_tumour="seg") for half in (30, 70)]
    assert_allclose([each.at(0)["length_scale"][0] for each in runs], 5 * 7, rtol=0.01)
    assert_allclose(*map(growth, runs), rtol=0.015)


@pytest.mark.parametrize("side", [0.5, 2, 10])
def test_a_mesh_of_the_papers_size_keeps_the_scale_1(side):
    assert Simulation(square(side, 8), seed_radius=0.15).at(0)["length_scale"][0] == 1


def test_the_same_organ_in_metres_has_the_same_biology():
    in_mm, in_m = (Simulation(square(250 * unit, 16), seed_radius=7 * unit) for unit in (1, 1e-3))
    assert_allclose(growth(in_m), growth(in_mm), rtol=0.005)


@pytest.mark.parametrize("cell_size", [3, 9])
def test_a_lesion_of_1_4_ml_starts_with_its_volume_and_its_mass(cell_size):
    organ = scan(30, 1, 3, organ=lambda x, y, z: x**2 + y**2 + z**2 < 28**2)
    tumour = scan(12, 1, 3, seg=lesion)
    start = Simulation(organ, initial_tumour=tumour, cell_size=cell_size, length_scale=50).at(0)
    assert_allclose(start["tumour_volume"], tumour["seg"].sum(), rtol=0.01)
    assert_allclose(start["tumour_mass"] * 50**3, tumour["seg"].sum(), rtol=0.02)
    assert start.n_points < 40_000


@pytest.mark.parametrize("on", ["points", "cells"])
@pytest.mark.parametrize(
    "mesh",
    [
        square(2, 50),
        pv.Icosphere(nsub=4),
        pv.lines_from_points(np.linspace((-1, 0, 0), (1, 0, 0), 61)),
    ],
    ids=lambda mesh: f"{mesh.n_points} points",
)
def test_labels_on_any_mesh_keep_their_size(mesh, on):
    mesh = mesh.copy()
    places = mesh.points if on == "points" else mesh.cell_centers().points
    mesh["labels"] = np.where(places[:, 0] > 0.3, 3, np.where(places[:, 0] > -0.2, 2, 0))
    chosen, fixed = (
        Simulation(mesh, initial_tumour="labels > 2", epsilon=0.04, **more).at(0)
        for more in ({}, {"scheme": "euler"})
    )
    assert_allclose([chosen["tumour_mass"], chosen["tumour_volume"]], fixed["tumour_mass"][0], rtol=0.02)
    assert 0 <= chosen["u"].min() < 1e-3 and 0.999 < chosen["u"].max() <= 1


def test_a_mask_does_not_cross_a_gap():
    lower = square(2, 64)
    sheets = lower.merge(lower.translate((0, 0, 0.01)), merge_points=False)
    centres = sheets.cell_centers().points
    sheets["seg"] = (np.linalg.norm(centres[:, :2], axis=1) < 0.3) & (centres[:, 2] == 0)
    start = Simulation(sheets, initial_tumour="seg").at(0)
    assert start["u"].max() > 0.999 and start["u"][start.points[:, 2] > 0].max() < 1e-9


def test_a_mask_of_one_cell_has_its_mass():
    mesh = square(2, 64)
    mesh["seg"] = np.arange(mesh.n_cells) == 2080
    assert_allclose(Simulation(mesh, initial_tumour="seg").at(0)["tumour_mass"], 1 / 32**2, rtol=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        {"held_nutrient": "x == 1"},
        {"held_nutrient": "x > 0.99"},
        {"boundary_supply": "5*(x > 0.999)"},
        {"initial_tumour": lambda points: np.random.default_rng().random(len(points))},
    ],
)
def test_what_is_no_feature_is_not_refined_without_end(settings):
    assert Simulation(square(2, 32), epsilon=0.04, **settings)._run.discretisation.space.size < 8000


def test_the_readmes_kidney_is_within_3_percent_of_degree_2():
    """The values are those of degree=2, which `python -m verification defaults` computes."""
    organ = ROOT / "examples/organ"
    files = {"domain": organ / "kidney.nii.gz", "initial_tumour": organ / "tumour.nrrd"}
    simulation = Simulation(organ / "scan.nii.gz", cell_size=2.5, length_scale=50, **files)
    start, end = simulation.at(0), simulation.at(0.04)
    assert_array_equal(start.points, end.points)
    assert_allclose([end["tumour_mass"][0], end["tumour_volume"][0]], [0.0957, 10_400], rtol=0.03)


@pytest.mark.parametrize("as_mesh", [False, True])
@pytest.mark.parametrize("settings", [{"refinements": 3, "time_step": 5e-4}, {"accuracy": 0.05}])
def test_new_nodes_read_a_dose_map_also_after_loading(settings, as_mesh, tmp_path):
    dose = scan(0.5, 0.025, 2, dose=lambda x, y, z: np.exp(-((x - 0.125) ** 2 + (y - 0.125) ** 2) / 0.01))
    images = {"dose": dose.triangulate() if as_mesh else dose}
    treated = {"treatment_map": "dose", "treatment": "0 0.004 200", "end_time": 0.002}
    simulation = Simulation(square(1, 4), images=images, **treated, **settings)
    assert simulation.at(0)["dose"].max() > 0.95
    simulation.save(tmp_path)
    simulation.update(end_time=0.004)
    assert_array_equal(Simulation.load(tmp_path, end_time=0.004).at(0.004)["u"], simulation.at(0.004)["u"])


@pytest.mark.parametrize(
    "tumour",
    [{"seed_radius": 5}, {"initial_tumour": Seed((0, 0), 5)}, {"initial_tumour": "ball(0, 0, 0, 5)"}],
)
def test_a_radius_of_5_gives_a_radius_of_5(tumour):
    start = Simulation(square(100, 20), length_scale=50, **tumour).at(0)
    assert_allclose(start["tumour_volume"], np.pi * 5**2, rtol=0.01)


def test_the_automatic_seed_is_the_papers():
    automatic, papers = (
        Simulation(square(2, 64), scheme="euler", **tumour).at(0)["u"]
        for tumour in ({}, {"initial_tumour": "seed(0, 0, 0, 0.2)"})
    )
    assert_array_equal(automatic, papers)


def test_a_mask_alone_is_the_domain_unless_that_is_everywhere():
    mask = scan(16, 1, 2, organ=lesion)
    area = mask["organ"].sum()
    assert_allclose(Simulation(mask, initial_tumour=1).at(0)["tumour_volume"], area)
    assert_allclose(Simulation(mask, initial_tumour=1, domain="everywhere").at(0)["tumour_volume"], 31**2)
    assert_allclose(Simulation(mask, initial_tumour="organ").at(0)["tumour_volume"], area, rtol=0.01)


def test_a_mask_stays_the_domain_beside_densities_that_fill_it():
    mask = scan(16, 1, 2, organ=lesion)
    densities = scan(16, 1, 2, cells=lambda x, y, z: lesion(x, y, z) * np.exp(-(x**2 + y**2) / 50))
    frame = Simulation(mask, model="invasive", initial_tumour=densities).at(0)
    assert_allclose(frame.area, mask["organ"].sum())


def test_a_large_scan_gets_cells_that_suit_it():
    organ = scan(50, 1, 3, organ=lambda x, y, z: x**2 + y**2 + z**2 < 48**2)
    start = Simulation(organ, initial_tumour=1).at(0)
    assert start.n_points < 50_000
    assert_allclose(start["tumour_volume"], organ["organ"].sum(), rtol=0.02)


@pytest.mark.parametrize(
    "mesh",
    [pv.Sphere(theta_resolution=8, phi_resolution=8), pv.Wavelet()],
    ids=lambda mesh: f"{mesh.n_points} points",
)
def test_paraviews_default_sources_grow_a_tumour_without_a_warning(mesh):
    simulation = Simulation(mesh)
    assert simulation.at(0.004)["tumour_mass"] > simulation.at(0)["tumour_mass"] > 0
