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
    suggested = float(re.search(r"time_step=([^,]+),", str(caught[0].message))[1])
    assert suggested >= 1e-4
    assert Simulation.preset("single", time_step=suggested).at(0.2).field_data["sav_ratio"] > 0.999


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("value", [0, 1])
def test_a_state_at_rest_stays_there_without_a_warning(value, adaptive):
    settings = {"initial_tumour": value, "initial_nutrient": 0, "chemotaxis": 0, "epsilon": 0.1}
    grid = Simulation(box_grid(), adaptive=adaptive, **settings).at(0.05)
    assert grid["u"] == pytest.approx(value, abs=1e-9)
    assert grid.field_data["step"] <= 100


def test_too_little_stabilisation_warns():
    with pytest.warns(SimulationWarning, match="at least 0.4"):
        Simulation(box_grid(), epsilon=0.1, chemotaxis=2)
    Simulation(box_grid(), epsilon=0.1, chemotaxis=2, stabilisation=0.4)
