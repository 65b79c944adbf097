"""Bad input gets an error that names the cause."""

import re

import numpy as np
import pytest
import pyvista as pv
from small_grids import box_grid, start_of

from pvtumour import Simulation
from pvtumour.settings import DECLARATIONS

NUMBERS = [name for name, declaration in DECLARATIONS.items() if declaration.kind in ("float", "int")]


@pytest.mark.parametrize("name", [*NUMBERS, "proliferation", "initial_tumour", "initial_nutrient"])
def test_numbers_must_be_finite(name):
    for value in (np.nan, np.inf, -np.inf, 1e300):
        with pytest.raises(ValueError, match=name):
            start_of(box_grid(), **{name: value})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"epsilon": 0}, "epsilon must be a finite number above 0"),
        ({"chemotaxis": -1}, "at least 0"),
        ({"degree": 4}, "from 1 to 3"),
        ({"degree": 1.5}, "whole number"),
        ({"solver": "lu"}, "auto, direct or iterative"),
        ({"epsilom": 1}, "Did you mean 'epsilon'"),
        ({"end_time": 1e3, "output_interval": 1e-3}, "1e\\+06 frames"),
        ({"end_time": 1e20, "time_step": 5e-4}, "limit on steps"),
        ({"refinements": 14}, "GB of memory"),
        ({"refinements": 10**9}, "GB of memory"),
        ({"refinements": 9, "solver": "direct"}, "iterative solver"),
        ({"initial_tumour": "1/x"}, "not finite"),
        ({"initial_tumour": np.full(81, np.nan)}, "initial_tumour is not finite"),
        ({"initial_tumour": np.ones(5)}, "81 points or 128 cells"),
        ({"initial_tumour": "exp(200)"}, "it is a fraction"),
        ({"initial_nutrient": "exp(400)"}, "outgrown double precision"),
        ({"initial_tumour": "Normals"}, "one number per point or cell"),
        ({"initial_tumour": "normal"}, "available names are x, y, z, Normals"),
        ({"initial_nutrient": lambda points: points[0]}, "returns the shape \\(3,\\)"),
        ({"proliferation": "x"}, "proliferation must not be negative"),
        ({"proliferation": lambda u: u - 1}, "must not be negative"),
        ({"potential": np.cosh}, "give both"),
        ({"potential": np.cosh, "potential_derivative": np.cosh}, "Correct one of the two"),
        ({"potential": np.negative, "potential_derivative": lambda u: -1}, "no minimum"),
    ],
)
@pytest.mark.parametrize("adaptive", [False, None], ids=["fixed", "default"])
def test_settings(settings, message, adaptive):
    mesh = box_grid()
    mesh["Normals"] = mesh.points
    with pytest.raises(ValueError, match=message):
        start_of(mesh, adaptive=adaptive, **settings)


def test_the_shift_that_a_refusal_suggests_works():
    with pytest.raises(ValueError, match="E₁ \\+ B must be positive") as caught:
        start_of(box_grid(), sav_shift=-3)
    shift = float(re.search(r"sav_shift=(\S+) would do", str(caught.value))[1])
    assert start_of(box_grid(), sav_shift=shift).field_data["r"] > 0


@pytest.mark.parametrize("settings", [{"delta": 1e-30}, {"length_scale": 1e8}, {"proliferation": 1e30}])
@pytest.mark.filterwarnings("ignore::savfem.errors.SimulationWarning")
def test_a_step_that_round_off_destroys(settings):
    with pytest.raises(ValueError, match=r"[Ll]ower time_step"):
        Simulation.preset("single", resolution=16, scheme="euler", **settings).at(0.01)


@pytest.mark.parametrize("scheme", ["euler", "auto"])
def test_a_preset_too_large_for_memory(scheme):
    with pytest.raises(ValueError, match="lower resolution"):
        Simulation.preset("chemotaxis", resolution=5000, scheme=scheme)


def test_an_empty_mesh():
    with pytest.raises(ValueError, match="empty"):
        Simulation(pv.UnstructuredGrid())
