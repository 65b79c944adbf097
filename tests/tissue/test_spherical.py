"""Runs along a radius, against exact solutions and the finite volumes of `tests/reference/radial.py`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvtumour import Simulation
from pvtumour.cli import main
from savfem.errors import StepError

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")

SMALL = {"model": "solid", "seed_radius": 2, "nutrient_depth": 1, "death": 0.01, "output_interval": 2}


def radius(frame):
    return np.cbrt(frame["tumour_volume"][0] * 3 / (4 * np.pi))


def test_a_faint_gaussian_spreads_in_three_dimensions():
    settings = {"initial_tumour": "1e-6*exp(-x^2/(2*9))", "diffusivity": 0.2, "end_time": 100}
    frame = Simulation.spherical(model="invasive", seed_radius=3, **settings).at(100)
    variance = 9 + 2 * 0.2 * 100
    exact = 1e-6 * np.exp(3) * (9 / variance) ** 1.5 * np.exp(-(frame.points[:, 0] ** 2) / (2 * variance))
    assert_allclose(frame["u"], exact, atol=0.003 * exact.max())
    assert_allclose(frame["tumour_mass"], 1e-6 * np.exp(3) * (2 * np.pi * 9) ** 1.5, rtol=0.003)


def test_a_pulled_front_keeps_its_place_far_from_the_seed():
    """Against explicit differences for r u, whose Laplacian is the second derivative."""
    settings = {"initial_tumour": "exp(-x^2/9)", "diffusivity": 0.25, "growth_rate": 0.1, "end_time": 800}
    frame = Simulation.spherical(model="invasive", seed_radius=3, **settings).at(800)
    h, tau = 0.25, 0.025
    r = np.arange(h, 400, h)
    u = np.exp(-(r**2) / 9)
    for _ in range(round(800 / tau)):
        laplacian = np.convolve(r * u, [1, -2, 1], "same") / (r * h**2)
        u += tau * (0.25 * laplacian + 0.1 * u * (1 - u))
    assert_allclose(radius(frame), np.interp(-0.5, -u, r), rtol=0.01)


def test_the_papers_model_agrees_with_finite_volumes_and_keeps_its_mass():
    case = json.loads((Path(__file__).parents[1] / "reference/radial.json").read_text())["space"]
    simulation = Simulation.spherical(initial_tumour="seed(0, 0, 0, 0.2)", seed_radius=0.2, end_time=0.04)
    frame = simulation.at(0.04)
    assert_allclose([frame["tumour_mass"][0], radius(frame)], [case["tumour_mass"], case["front"]], rtol=0.01)
    assert_allclose(simulation.history()["mass"], frame["mass"][0], rtol=1e-12)


def test_the_boundary_is_the_wall_and_not_the_centre():
    """Nutrient enters at the rate 4πR² h (n̄ − n), and n stays near 0."""
    closed = {"seed_radius": 0.2, "domain_radius": 2, "initial_nutrient": 0, "end_time": 0.002}
    supplied = Simulation.spherical(boundary_supply=1e-3, **closed).at(0.002)
    assert_allclose(supplied["mass_gained"], 4 * np.pi * 2**2 * 1e-3 * 0.002, rtol=1e-3)
    held = Simulation.spherical(held_nutrient="boundary", **closed).at(0)
    assert held.points[held["n"] == 1, 0].tolist() == [2]


def test_the_end_of_the_domain_is_an_error_unless_it_is_a_wall():
    settings = {"model": "invasive", "seed_radius": 0.01, "diffusivity": 1, "growth_rate": 1, "end_time": 30}
    with pytest.raises(StepError, match="as far as this spherical run reaches"):
        Simulation.spherical(**settings).at(30)
    assert_allclose(radius(Simulation.spherical(domain_radius=2, **settings).at(30)), 2)


def test_saved_pickled_and_varied_runs_give_the_same_bits(tmp_path):
    whole = Simulation.spherical(end_time=8, **SMALL)
    half = whole.vary(end_time=4)
    half.save(tmp_path)
    copy = pickle.loads(pickle.dumps(half))  # noqa: S301
    copy.update(end_time=8)
    for other in (Simulation.load(tmp_path, end_time=8), copy):
        for name in ("u", "dead", "n", "tumour_radius"):
            assert_array_equal(other.at(8)[name], whole.at(8)[name])


def test_the_command_line(tmp_path):
    words = "run --spherical --seed-radius 2 --model solid --end-time 2 --output-interval 2 --quiet --out"
    assert not main([*words.split(), str(tmp_path)])
    assert not main(["run", "--resume", str(tmp_path), "--end-time", "4", "--quiet"])
    assert_allclose(radius(Simulation.load(tmp_path).at(4)), 2 * np.exp(0.03 * 4 / 3), rtol=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"seed_radius": None},
        {"domain_radius": 1},
        {"seed_centre": (1, 0, 0)},
        {"domain": "x < 5"},
        {"death": np.ones(3)},
        {"adapt_mesh": False},
        {"projection": "ritz"},
    ],
)
def test_what_needs_a_mesh_is_refused_by_name(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Simulation.spherical(**SMALL | settings)
