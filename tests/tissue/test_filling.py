"""The solid tumour on a mesh, with its sharp edge: against exact shapes and volumes, and the round run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pvtumour import Simulation, fit
from support import mostly_long
from verification.solid import CASES, RADII, on_a_mesh

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")

FED = {"model": "solid", "arrest_level": 0}  # so that cells divide at the whole growth_rate


def plane(width=40, height=40, cells=(8, 8)):
    return pv.Plane(i_size=width, j_size=height, i_resolution=cells[0], j_resolution=cells[1])


def moments(frame):
    """The tumour's centre, and the half axes along x and y of an ellipse with its second moments."""
    x = frame.points[:, :2].astype(float)
    frame["moments"] = frame["u"][:, None] * np.column_stack([np.ones(len(x)), x, x * x])
    mass, *sums = frame.integrate_data()["moments"][0]
    centre = np.array(sums[:2]) / mass
    return centre, 2 * np.sqrt(np.array(sums[2:]) / mass - centre**2)


def mass_where(frame, is_counted):
    frame["counted"] = frame["u"] * is_counted
    return frame.integrate_data()["counted"][0]


@pytest.mark.parametrize("name", mostly_long(CASES, quick=["irradiated"]))
def test_the_radii_in_3d_are_those_of_the_reference(name):
    case = CASES[name]
    simulation = on_a_mesh(case, output_interval=case["times"][-1])
    for index, time in enumerate(case["times"]):
        frame = simulation.at(time)
        for radius in RADII:
            assert abs(frame[radius][0] - case[radius][index]) < 0.02 * case["tumour_radius"][index]
        assert (frame["u"].min(), frame["u"].max()) == (0, 1)
        assert_allclose(
            frame.clip_scalar(scalars="u", value=0.5, invert=False).volume, frame["tumour_volume"], rtol=0.03
        )


@pytest.mark.parametrize("cells", [(8, 8), (15, 4)], ids=["squares", "obtuse once cut"])
def test_an_ellipse_keeps_its_foci(cells):
    """With a uniform source the pressure is quadratic, so a a′ = b b′."""
    ellipse = "1 / (1 + exp(20 * (sqrt((x/8)^2 + (y/4)^2) - 1)))"
    simulation = Simulation(
        plane(cells=cells), initial_tumour=ellipse, growth_rate=0.1, end_time=14, output_interval=14, **FED
    )
    first, last = (moments(simulation.at(time))[1] for time in (0, 14))
    product = first.prod() * np.exp(1.4)
    difference = first[0] ** 2 - first[1] ** 2
    minor = np.sqrt(np.hypot(difference / 2, product) - difference / 2)
    assert_allclose(last, [product / minor, minor], rtol=0.01)


def test_a_half_disc_on_a_wall_stays_one():
    simulation = Simulation(
        plane(), initial_tumour="ball(0, -20, 0, 6)", growth_rate=0.1, end_time=14, output_interval=14, **FED
    )
    frame = simulation.at(14)
    edge = frame.contour([0.5], "u").points - (0, -20, 0)
    assert_allclose(np.linalg.norm(edge, axis=1), 6 * np.exp(0.7), rtol=0.03)


def test_a_shrinking_disc_grows_no_fingers():
    dead = {"initial_living": 0, "clearance": 0.1}
    frame = Simulation(plane(), seed_radius=12, end_time=20, output_interval=20, **dead, **FED).at(20)
    edge = frame.contour([0.5], "u")
    assert_allclose(np.linalg.norm(edge.points, axis=1), 12 * np.exp(-1), rtol=0.1)


def test_a_tumour_recedes_where_it_was_killed():
    half = {"initial_living": "u * (x < 0)", "clearance": 0.1, "growth_rate": 0}
    frame = Simulation(plane(), seed_radius=10, end_time=5, output_interval=5, **half, **FED).at(5)
    low, high = frame.contour([0.5], "u").bounds[:2]
    assert 10 - high > 3 * (low + 10) > 0


def test_a_tumour_comes_back_from_less_than_a_cell():
    therapy = {"radiotherapy": [(0, 10)], "alpha": 1.0, "clearance": 0.25, "growth_rate": 0.2}
    simulation = Simulation(plane(), seed_radius=5, end_time=90, output_interval=45, **therapy, **FED)
    first, least, last = (simulation.at(time) for time in (0, 45, 90))
    assert least["u"].max() < 0.5
    assert_allclose(last["tumour_volume"], first["tumour_volume"] * np.exp(0.2 * 90 - 20), rtol=0.01)


def test_fast_clearance_takes_short_steps_only_while_tissue_is_dead():
    therapy = {"radiotherapy": [(1, 10)], "alpha": 0.03, "clearance": 1e4, "growth_rate": 0.1}
    simulation = Simulation(plane(), seed_radius=5, end_time=8, output_interval=8, **therapy, **FED)
    first, last = (simulation.at(time)["tumour_volume"] for time in (0, 8))
    assert_allclose(last, first * np.exp(0.1 * 8 - 0.6), rtol=1e-3)


def test_a_fit_finds_the_rate_of_a_round_run():
    common = {"model": "solid", "seed_radius": 3, "nutrient_depth": 3, "end_time": 8, "output_interval": 4}
    truth = Simulation.spherical(growth_rate=0.1, **common)
    visits = {"day": [4, 8], "tumour_volume": [truth.at(day)["tumour_volume"][0] for day in (4, 8)]}
    box = pv.ImageData(dimensions=(5, 5, 5), spacing=(4, 4, 4), origin=(-8, -8, -8))
    with ThreadPoolExecutor(1) as alone:
        found = fit(Simulation(box, **common), visits, executor=alone, growth_rate=(0.02, 0.2))
    assert_allclose(found.values["growth_rate"], 0.1, rtol=0.02)


def test_nothing_crosses_a_gap():
    halves = plane(40, 20, cells=(80, 40))
    cut = halves.extract_cells(np.abs(halves.cell_centers().points[:, 0] - 0.25) > 0.1)
    settings = {"initial_tumour": "ball(-6, 0, 0, 4)", "growth_rate": 0.1, "output_interval": 10}
    frame = Simulation(cut, end_time=20, **settings, **FED).at(20)
    assert frame["u"][frame.points[:, 0] == 0].max() == 1
    assert not frame["u"][frame.points[:, 0] > 0].any()


def test_a_cavity_stays_empty_and_what_it_encloses_cannot_grow():
    ring = "(x^2 + y^2 > 4) * (x^2 + y^2 < 25)"
    settings = {"resection": ring, "resection_day": 0, "growth_rate": 0.1, "output_interval": 5}
    frame = Simulation(plane(), seed_radius=8, end_time=10, **settings, **FED).at(10)
    r = np.linalg.norm(frame.points, axis=1)
    assert not frame["u"][(r > 2.01) & (r < 4.99)].any()
    assert_allclose(mass_where(frame, r < 3), np.pi * 4, rtol=0.03)
    assert_allclose(mass_where(frame, r > 3), np.pi * (64 - 25) * np.e, rtol=0.02)


def test_a_tumour_without_room_is_an_error():
    with pytest.raises(ValueError, match="filled its domain"):
        Simulation(plane(10, 10), seed_radius=4, growth_rate=0.1, end_time=20, **FED).at(20)


def test_a_rim_that_no_mesh_could_show_is_refused(monkeypatch):
    monkeypatch.setattr("savfem.control.lesions.MOST_CELLS", {2: 24})
    with pytest.raises(ValueError, match="too many cells for nutrient_depth"):
        Simulation(plane(), seed_radius=10, nutrient_depth=0.1, **FED)


MESHES = {
    "line": lambda: pv.Line((-40, 0, 0), (40, 0, 0), resolution=7),
    "plane": plane,
    "surface": lambda: pv.Icosphere(15, nsub=1).translate((0, 0, -14)),
    "solid": lambda: pv.ImageData(dimensions=(4, 5, 3), spacing=(10, 7, 14), origin=(-15, -14, -14)),
}
THERAPIES = {
    "radiotherapy": [(1, 4), (3, 8)],
    "drug": [(2, 3)],
    "treatment": [(0.5, 2, 0.3)],
    "death": 0.05,
    "clearance": 0.15,
    "initial_living": "0.7*u",
}


@settings(max_examples=8)
@given(mesh=st.sampled_from(list(MESHES)), names=st.sets(st.sampled_from(list(THERAPIES))))
def test_without_a_limit_to_nutrient_the_volumes_are_exact_on_any_mesh(mesh, names):
    common = {"seed_radius": 4, "growth_rate": 0.1, "end_time": 6, "output_interval": 3, **FED}
    common |= {name: THERAPIES[name] for name in names}
    runs = Simulation(MESHES[mesh](), **common), Simulation.spherical(**common)
    ours, exact = (
        [run.at(6)[name] / run.at(0)["tumour_volume"] for name in ("tumour_volume", "dead_volume")]
        for run in runs
    )
    assert_allclose(ours, exact, atol=1e-3)
    frame = runs[0].at(6)
    assert min(frame["living"].min(), frame["dead"].min()) >= 0 and frame["u"].max() <= 1
