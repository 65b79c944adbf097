"""The solid tumour against its limit with a sharp edge, with no numerical setting.

`tests/reference/solid.json` holds that limit, computed on shells that move with the tissue.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

from pvtumour import Simulation
from savfem.errors import SimulationWarning
from support import mostly_long

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")

CASES = json.loads((Path(__file__).parents[1] / "reference/solid.json").read_text())
RADII = "tumour_radius", "arrested_radius", "necrotic_radius"


def sharp_ball(**settings):
    return Simulation.spherical(model="solid", **settings)


def ball(**settings):
    """With the phase field, and its usual edge along a line."""
    return sharp_ball(**{"edge_width": settings["seed_radius"] / 10} | settings)


def errors(simulation, case, index):
    """Of the three radii, relative to the outer one."""
    frame = simulation.at(case["times"][index])
    return np.array([abs(frame[name][0] - case[name][index]) for name in RADII]) / case[RADII[0]][index]


def living(frame):
    return frame["tumour_mass"][0] - frame["dead_volume"][0]


def assert_bounded(frame):
    assert frame["u"].min() > -0.02 and frame["u"].max() < 1.05


@pytest.mark.parametrize("name", CASES)
def test_a_sharp_edge_gives_the_radii_of_the_reference(name):
    case = CASES[name]
    simulation = sharp_ball(end_time=case["times"][-1], **case["settings"])
    for index, time in enumerate(case["times"]):
        assert errors(simulation, case, index).max() < 0.001
        frame = simulation.at(time)
        assert_allclose(frame["dead_volume"], case["dead_volume"][index], rtol=0.003, atol=1e-6)
        assert np.array_equal(frame["u"] == 1, frame.points[:, 0] <= frame["tumour_radius"][0])


@pytest.mark.parametrize("name", mostly_long(CASES, quick=["spheroid"]))
def test_the_radii_are_those_of_the_sharp_limit(name):
    case = CASES[name]
    simulation = ball(end_time=case["times"][-1], **case["settings"])
    for index, time in enumerate(case["times"]):
        assert errors(simulation, case, index).max() < 0.03
        frame = simulation.at(time)
        assert_bounded(frame)
        assert_allclose(frame["dead_volume"], case["dead_volume"][index], rtol=0.03, atol=1e-6)
        assert frame["u"][frame.points[:, 0] > 1.5 * frame["tumour_radius"][0]].max() < 1e-3


@pytest.mark.long
def test_the_error_falls_with_the_edge():
    case = CASES["spheroid"]
    wide, thin = (
        errors(ball(end_time=4, edge_width=width, **case["settings"]), case, 0)[0] for width in (40, 20)
    )
    assert thin < 0.7 * wide


def test_a_wall_does_not_change_how_a_thin_rim_grows():
    """It brings the phase field, whose usual edge would be nearly seven times the nutrient's depth."""
    settings = {"seed_radius": 10, "nutrient_depth": 0.15, "growth_rate": 0.6, "end_time": 4}
    free, walled = (sharp_ball(domain_radius=wall, **settings).at(4)["tumour_radius"] for wall in (None, 15))
    assert_allclose(walled - 10, free - 10, rtol=0.1)


def test_a_resting_ball_keeps_its_volume():
    frame = ball(seed_radius=4, growth_rate=0, end_time=1000).at(1000)
    assert_allclose(frame["tumour_volume"], 4 / 3 * np.pi * 4**3, rtol=0.001)


def test_the_domain_does_not_matter():
    settings = {"seed_radius": 4, "nutrient_depth": 2, "end_time": 20, "output_interval": 10}
    near, far = (ball(domain_radius=wall, **settings).at(20)["tumour_volume"] for wall in (7, 14))
    assert_allclose(near, far, rtol=0.01)


@pytest.mark.parametrize(
    ("therapy", "exponent"),
    [
        ({"radiotherapy": [(1, 2), (2, 30)], "alpha": 0.2}, 0.2 * (2 * 1.2 + 30 * 4)),
        ({"drug": [(1, 50)], "drug_half_life": 2}, 0.1 * 50 * 2 / np.log(2) / 2),
        ({"treatment": [(1, 1, 3)]}, 3),
    ],
)
@pytest.mark.parametrize("make", [ball, sharp_ball])
def test_therapy_turns_its_due_into_dead_tissue(make, therapy, exponent):
    simulation = make(seed_radius=4, growth_rate=0, end_time=3, output_interval=1, **therapy)
    start, end = simulation.at(0), simulation.at(3)
    assert_allclose(living(end), living(start) * np.exp(-exponent), rtol=1e-3)
    assert_allclose(end["tumour_mass"], start["tumour_mass"])
    assert_allclose(end["dead"], end["u"] * -np.expm1(-exponent), atol=1e-3)


def test_a_tumour_that_shrinks_to_its_edge_warns():
    simulation = ball(seed_radius=4, edge_width=1, initial_living=0, clearance=0.1, end_time=12)
    with pytest.warns(SimulationWarning, match="smaller edge_width"):
        simulation.at(12)


def test_a_cavity_stays_empty_and_the_rest_grows_on():
    frame = ball(seed_radius=6, resection="x < 4", resection_day=2, end_time=10, output_interval=2).at(10)
    assert_bounded(frame)
    is_cavity = frame.points[:, 0] < 4
    assert not frame["u"][is_cavity].any() and not frame["dead"][is_cavity].any()
    left = 4 / 3 * np.pi * (6**3 * np.exp(0.03 * 2) - 4**3)
    assert_allclose(frame["tumour_mass"], left * np.exp(0.03 * 8), rtol=0.03)


def test_a_tumour_without_room_is_an_error():
    with pytest.raises(ValueError, match="filled its domain"):
        ball(seed_radius=4, domain_radius=4.5, end_time=20).at(20)


def test_too_long_a_step_warns():
    with pytest.warns(SimulationWarning, match="compressed"):
        ball(seed_radius=4, time_step=2, end_time=50).at(50)


def test_the_papers_scheme_is_refused():
    with pytest.raises(ValueError, match='scheme="euler"'):
        ball(seed_radius=4, scheme="euler")


@pytest.mark.parametrize("edge_width", [None, 0.3])
def test_a_starved_slab_grows_by_its_rim(edge_width):
    """In a slab of half-width R, n = cosh(x/ℓ)/cosh(R/ℓ)."""
    line = pv.Line((-20, 0, 0), (20, 0, 0), resolution=10)
    settings = {"seed_radius": 3, "nutrient_depth": 1, "growth_rate": 0.1, "output_interval": 5}
    frame = Simulation(line, model="solid", end_time=10, edge_width=edge_width, **settings).at(10)
    radius = 3.0
    for _ in range(100):
        n = np.cosh((np.arange(200) + 0.5) / 200 * radius) / np.cosh(radius)
        radius += 0.1 * radius * np.mean(0.1 / (1 + (0.5 / n) ** 10))
    assert_allclose(frame["tumour_radius"], radius, rtol=0.01)
    assert_allclose(frame["arrested_radius"], np.arccosh(np.cosh(radius) / 2), rtol=0.02)


@pytest.mark.parametrize("edge_width", [None, 0.65])
def test_a_small_lesion_grows_beside_a_large_one_and_goes_on_with_the_same_bits(tmp_path, edge_width):
    plane = pv.Plane(i_size=32, j_size=16, i_resolution=8, j_resolution=4)
    lesions = "ball(-6, 0, 0, 5) + ball(8, 0, 0, 1.5)"
    settings = {"initial_tumour": lesions, "growth_rate": "0.03 + 0.01*(x < 0)", "output_interval": 5}
    simulation = Simulation(plane, model="solid", end_time=5, edge_width=edge_width, **settings)
    simulation.save(tmp_path)
    simulation.update(end_time=10)
    frame = simulation.at(10)
    assert_bounded(frame)
    small = frame.clip("x", origin=(4, 0, 0), invert=False).clip_scalar(scalars="u", value=0.5, invert=False)
    assert_allclose(np.sqrt(small.area / np.pi), 1.5 * np.exp(0.03 * 10 / 2), rtol=0.03)
    assert_array_equal(Simulation.load(tmp_path, end_time=10).at(10)["u"], frame["u"])
