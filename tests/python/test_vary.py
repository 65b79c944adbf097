"""Runs with other values that share a mesh and its set-up."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_array_equal

from pvtumour import Simulation
from saved_runs import square
from savfem.fem.space import Space
from savfem.linalg import coarsening, orders

COMMON = {"epsilon": 0.15, "length_scale": 1, "end_time": 0.004, "initial_tumour": "seed(0, 0, 0, 0.3)"}
COMMON |= {"time_step": 5e-4}
AUTOMATIC = {"time_step": None}


def assert_same_run(one, other):
    end = one.time_values[-1]
    for name in other.at(end).point_data:
        assert_array_equal(one.at(end)[name], other.at(end)[name])
    for name, column in other.history().items():
        assert_array_equal(one.history()[name], column)


@pytest.mark.parametrize(
    ("first", "changes"),
    [
        ({}, {"proliferation": "20 + 10*x", "epsilon": 0.2, "initial_tumour": "seed(0.2, 0, 0, 0.4)"}),
        ({"degree": 2}, {"scheme": "bdf2", "boundary_supply": 3, "tumour_mobility": "1 + u^2"}),
        (AUTOMATIC | {"accuracy": 0.05}, {"epsilon": 0.05, "treatment": [(0.001, 0.002, 50)]}),
        ({"viscosity": 0.01}, {"viscosity": 0.001, "density": 0.01}),
        ({}, {"length_scale": 0.5}),
        (AUTOMATIC, {"proliferation": "20 + 10*x", "initial_tumour": "ball(0.2, 0, 0, 0.4)"}),
        (AUTOMATIC, {"epsilon": 0.04}),
        (AUTOMATIC, {"time_step": 1e-3}),
        ({}, AUTOMATIC),
    ],
)
def test_it_gives_the_bits_of_a_new_simulation_and_leaves_the_first_alone(first, changes):
    original = Simulation(square(10), **COMMON | first)
    original.at(0.002)
    assert_same_run(original.vary(**changes), Simulation(square(10), **original.settings | changes))
    assert_same_run(original, Simulation(square(10), **COMMON | first))


def test_the_space_its_order_of_elimination_and_its_coarse_levels_are_not_made_again(monkeypatch):
    first = Simulation(square(16), **COMMON)
    first.at(0.001)
    first.vary(tumour_mobility="1 + u^2").at(0.001)
    for owner, name in ((Space, "__init__"), (orders.Order, "__init__"), (coarsening, "aggregates")):
        monkeypatch.setattr(owner, name, None)
    for changes in ({"delta": 0.3}, {"tumour_mobility": "2 + u^2"}):
        assert first.vary(**changes).at(0.001)["tumour_mass"] != first.at(0.001)["tumour_mass"]


def test_varied_runs_can_go_in_threads_and_be_saved(tmp_path):
    first, rates = (
        Simulation.preset("single", resolution=180, scheme="euler", end_time=0.002),
        (10, 30, 70, 90),
    )
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(lambda rate: first.vary(proliferation=rate).at(0.002)["u"], rates))
    for rate, u in zip(rates, together, strict=True):
        assert_array_equal(u, first.vary(proliferation=rate).at(0.002)["u"])
    first.vary(proliferation=10, end_time=0.001).save(tmp_path)
    assert_array_equal(Simulation.load(tmp_path, end_time=0.002).at(0.002)["u"], together[0])


@pytest.mark.parametrize("steps", [{}, AUTOMATIC], ids=["fixed", "default"])
def test_a_formula_may_name_an_image_of_the_first(steps):
    scan = pv.ImageData(dimensions=(21, 21, 1), spacing=(0.1,) * 3, origin=(-1, -1, 0))
    scan["vessels"] = 20 * np.sin(3 * scan.points[:, 0]) ** 2
    given = COMMON | steps | {"images": {"vessels": scan}, "death": scan}
    varied = Simulation(square(10), **given).vary(supply="2*vessels")
    assert_same_run(varied, Simulation(square(10), supply="2*vessels", **given))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"accuracy": 0.01}, "accuracy chooses the mesh"),
        ({"degree": 2}, "degree changes the mesh"),
        ({"domain": "x > 0"}, "domain changes the mesh"),
        ({"death": np.ones(121)}, "death cannot be varied to a new array"),
        ({"supply": "vessels.nii.gz"}, "supply cannot be varied to a new array, file"),
        ({"supply": pv.ImageData()}, "supply cannot be varied"),
        ({"friction": 1}, "friction needs viscosity"),
    ],
)
def test_what_needs_another_mesh_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Simulation(square(10), **COMMON).vary(**changes)
