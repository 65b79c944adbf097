"""The warning about a step that is too large."""

import re

import pytest
from small_grids import box_grid

from pvtumour import Simulation, SimulationWarning


@pytest.mark.parametrize(
    ("time_step", "symptom"), [(1e-3, r"time 0.1[01]\d?, when u oscillates"), (2e-2, "sav_ratio")]
)
def test_a_large_step_warns_once_and_the_suggested_one_runs_clean(time_step, symptom):
    simulation = Simulation.preset("single", time_step=time_step, cache_megabytes=1)
    with pytest.warns(SimulationWarning, match=symptom) as caught:
        simulation.at(0.2)
        simulation.at(0.15)
    assert [warning.filename for warning in caught] == [__file__]
    suggested = float(re.search(r"time_step=(\S+)\. ", str(caught[0].message))[1])
    assert suggested >= 1e-4
    assert Simulation.preset("single", time_step=suggested).at(0.2).field_data["sav_ratio"] > 0.999


@pytest.mark.parametrize("steps", [{}, {"adaptive": False}, {"adaptive": True, "time_step": 5e-4}], ids=str)
@pytest.mark.parametrize("value", [0, 1])
def test_a_state_at_rest_stays_there_without_a_warning(value, steps):
    settings = {"initial_tumour": value, "initial_nutrient": 0, "chemotaxis": 0, "epsilon": 0.1}
    grid = Simulation(box_grid(), **settings | steps).at(0.05)
    assert grid["u"] == pytest.approx(value, abs=1e-9)
    assert grid.field_data["step"] <= 100


@pytest.mark.filterwarnings("ignore:At chemotaxis=2, healthy tissue is unstable")
def test_stabilisation_rises_by_itself_and_too_little_of_ones_own_warns():
    def u(**more):
        return Simulation(box_grid(), epsilon=0.1, chemotaxis=2, scheme="euler", **more).at(0.001)["u"]

    with pytest.warns(SimulationWarning, match="at least 0.4"):
        u(stabilisation=0.001)
    assert u() == pytest.approx(u(stabilisation=0.4), abs=1e-12)


def test_adaptive_steps_do_not_measure_a_loose_solver():
    settings = {"adapt_mesh": False, "degree": 2, "resolution": 32, "output_interval": 0.1, "end_time": 0.1}
    tight, loose = (Simulation.preset("single", tolerance=each, **settings).at(0.1) for each in (1e-9, 0.1))
    assert loose["step"][0] == pytest.approx(tight["step"][0], rel=0.1)
    assert loose["tumour_mass"][0] == pytest.approx(tight["tumour_mass"][0], rel=1e-3)
