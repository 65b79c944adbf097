"""With only the biology set, the answer is right. Any warning fails a test here."""

import json

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

from pvtumour import Simulation, SimulationWarning
from support import ROOT, mostly_long

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")

CASES = json.loads((ROOT / "tests/reference/defaults.json").read_text())  # from a spectral solver
PULSE = {"proliferation": 10, "end_time": 0.08}


def square(cells):
    return pv.Plane(i_size=2, j_size=2, i_resolution=cells, j_resolution=cells)


def at_end(simulation, name="tumour_mass"):
    return simulation.at(simulation.time_values[-1])[name][0]


@pytest.mark.parametrize("on_a_mesh", mostly_long([False, True], quick=[False]))
@pytest.mark.parametrize("name", CASES)
def test_mass_and_volume_are_those_of_another_solver(name, on_a_mesh):
    settings = CASES[name]["settings"]
    simulation = Simulation(square(64), **settings) if on_a_mesh else Simulation.preset("single", **settings)
    for measured in ("tumour_mass", "tumour_volume"):
        assert_allclose(at_end(simulation, measured), CASES[name][measured], rtol=0.02)


def test_a_vessel_between_the_nodes_is_found_with_a_given_accuracy():
    simulation = Simulation.preset("single", accuracy=0.01, **CASES["vessel"]["settings"])
    assert_allclose(at_end(simulation), CASES["vessel"]["tumour_mass"], rtol=0.005)


@pytest.mark.parametrize(
    "supply",
    [
        "100*exp(-((x - 0.53)^2 + (y - 0.41)^2)/0.01^2)*(t > 0.002)",
        lambda x, y, t: 100 * np.exp(-((x - 0.53) ** 2 + (y - 0.41) ** 2) / 0.01**2) * (t > 0.002),
    ],
)
def test_a_vessel_that_opens_later_supplies_its_due(supply):
    """n stays near 0, so the vessel adds ∫ b for each unit of time."""
    empty = {"initial_nutrient": 0, "proliferation": 0, "chemotaxis": 0}
    simulation = Simulation.preset("single", supply=supply, end_time=0.02, **empty)
    assert_allclose(at_end(simulation, "mass_gained"), 100 * np.pi * 0.01**2 * 0.018, rtol=0.02)


@pytest.mark.parametrize(
    "death",
    [
        "1000*(t>0.0502)*(t<0.0517)",
        "(x^2 + y^2 < 4)*(t >= 0.0502)*1000*(t <= 0.0517)",
        "1.5/(1e-5*sqrt(pi))*exp(-((t - 0.05095)/1e-5)^2)",
        lambda x, t: 1000.0 * (0.0502 < t < 0.0517) + 0 * x,
    ],
)
def test_no_step_passes_over_a_pulse(death):
    as_a_dose = Simulation.preset("single", treatment="0.0502 0.0015 1000", **PULSE)
    assert_allclose(at_end(as_a_dose), 0.0663, rtol=0.005)
    assert_allclose(at_end(Simulation.preset("single", death=death, **PULSE)), 0.0663, rtol=0.01)


def test_unstable_healthy_tissue_is_named_before_the_run_and_the_remedy_cures_it():
    with pytest.warns(SimulationWarning, match=r"healthy tissue is unstable.*chemotaxis=1\.118 or less"):
        Simulation.preset("single", chemotaxis=2)
    Simulation.preset("single", chemotaxis=1.118)


@pytest.mark.parametrize(
    "settings",
    [{}, {"degree": 2}, pytest.param({"refinements": 1}, marks=pytest.mark.long), {"scheme": "bdf2"}],
)
def test_frames_keep_the_points_of_the_same_run_with_fixed_steps(settings):
    mesh = square(48)
    mesh["tag"] = np.arange(mesh.n_points)
    common = {"initial_tumour": "ball(0.1, 0, 0, 0.3)", "end_time": 0.02, **settings}
    chosen = Simulation(mesh, **common)
    fine = Simulation(mesh, **common | {"time_step": 2e-4, "scheme": "bdf2", "degree": 3})
    expected = Simulation(mesh, time_step=5e-4, **common).at(0)
    for time in (0, 0.01, 0.02):
        frame = chosen.at(time)
        assert_array_equal(frame.points, expected.points)
        assert_array_equal(frame.cells, expected.cells)
        assert_array_equal(frame["tag"], expected["tag"])
    assert_allclose(frame["u"][: mesh.n_points], fine.at(0.02)["u"][: mesh.n_points], atol=0.02)


def test_a_presets_frames_are_the_inner_solution_at_its_points():
    frame = Simulation.preset("single").at(0.02)
    fine = Simulation.preset("single", scheme="bdf2", time_step=1e-4, degree=2).at(0.02)
    assert frame.n_points == 65**2 and "level" not in frame.array_names
    assert_array_equal(frame.points, fine.points[: 65**2])
    assert_allclose(frame["u"], fine["u"][: 65**2], atol=0.01)


def test_cells_too_coarse_for_the_edge_give_way_to_the_finer_mesh():
    frame = Simulation(square(4), initial_tumour="ball(0.1, 0.2, 0, 0.2)").at(0)
    assert frame["level"].max() > 4
    assert_allclose(frame["tumour_volume"], np.pi * 0.2**2, rtol=0.01)


def test_noise_on_the_inputs_points_stays_on_its_mesh():
    mesh = square(64)
    noise = 0.5 + 0.05 * np.random.default_rng(0).standard_normal(mesh.n_points)
    simulation = Simulation(mesh, initial_tumour=noise, proliferation=0)
    assert_array_equal(simulation.at(0)["u"], noise)
    assert simulation._run.discretisation.space.size == mesh.n_points


@pytest.mark.parametrize("taking_over", [{"scheme": "euler"}, {"time_step": 1e-3}, {"adaptive": False}])
def test_taking_over_gives_the_presets_own_step_and_mesh(taking_over):
    simulation = Simulation.preset("rough", end_time=0.004, **taking_over)
    frame = simulation.at(0.004)
    assert simulation.history()["time"].tolist() == [0, 0.001, 0.002, 0.003, 0.004]
    explicit = {"scheme": "euler", "time_step": 1e-3, "degree": 1, "adapt_mesh": False, "resolution": 64}
    assert_array_equal(frame["u"], Simulation.preset("rough", **explicit).at(0.004)["u"])


def test_settings_that_were_left_open_stay_open():
    default = Simulation(square(48))
    taken_over = Simulation(square(48), **default.settings | {"time_step": 1e-3})
    for simulation in (taken_over, default.vary(time_step=1e-3)):
        assert_array_equal(simulation.at(0.004)["u"], Simulation(square(48), time_step=1e-3).at(0.004)["u"])
