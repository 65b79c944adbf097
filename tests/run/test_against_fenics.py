"""The results of an independent FEniCS implementation, which tests/reference holds."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pvtumour import Simulation
from pvtumour.mesh.intake import Domain
from support import ROOT

CASES = json.loads((ROOT / "tests/reference/cases.json").read_text())
PRESETS = json.loads((ROOT / "tests/reference/presets.json").read_text())


def in_3d(points):
    return np.pad(points, ((0, 0), (0, 3 - len(points[0]))))


@pytest.mark.filterwarnings("ignore:The interface is too thin")
@pytest.mark.parametrize(("solver", "tolerance"), [("direct", 1e-9), ("auto", 1e-7)])
@pytest.mark.parametrize("name", CASES)
def test_small_cases(name, solver, tolerance):
    case = CASES[name]
    given = {key: case[key] for key in ("degree", "initial_tumour", "initial_nutrient", "time_step")}
    mesh = Domain(in_3d(case["points"]), np.array(case["cells"])).to_grid()
    simulation = Simulation(mesh, solver=solver, **given, **case["parameters"])
    grid = simulation.at(case["steps"] * case["time_step"])
    assert grid.n_points == len(case["nodes"])
    same = np.linalg.norm(in_3d(case["nodes"])[:, None] - grid.points, axis=2).argmin(axis=1)
    for field, values in case["final"].items():
        assert_allclose(grid[field][same], values, rtol=0, atol=tolerance * np.abs(values).max())
    for scalar, values in case["history"].items():
        assert_allclose(simulation.history()[scalar], values, rtol=0, atol=tolerance * np.abs(values).max())


@pytest.mark.parametrize("name", PRESETS)
def test_presets(name):
    with warnings.catch_warnings():
        if name == "chemotaxis":  # at a third of its resolution
            warnings.filterwarnings("ignore", "The interface is too thin")
        simulation = Simulation.preset(name, resolution=PRESETS[name]["resolution"], scheme="euler")
    for row in PRESETS[name]["rows"]:
        scalars = simulation.at(row["time"]).field_data
        for scalar in row.keys() - {"time"}:
            assert scalars[scalar][0] == pytest.approx(row[scalar], rel=2e-4)
    simulation.at(simulation.time_values[-1])
    history = simulation.history()
    assert_allclose(history["mass"], history["mass"][0], rtol=1e-12)
    assert (np.diff(history["modified_energy"]) < 0).all()


@pytest.mark.filterwarnings("ignore:The interface is too thin")
def test_the_two_solvers_agree_over_a_whole_preset():
    fast, plain = (
        Simulation.preset("rough", resolution=20, scheme="euler", solver=solver)
        for solver in ("auto", "direct")
    )
    ours, theirs = fast.at(0.125), plain.at(0.125)
    for field in ("u", "mu", "n", "sigma"):
        assert_allclose(ours[field], theirs[field], rtol=0, atol=1e-6)
    assert_allclose(plain.history()["mass"], 1, rtol=1e-12)
