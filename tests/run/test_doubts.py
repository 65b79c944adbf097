"""The warning that the tumour's mass is off. `make verify` has more runs, each with its true error."""

import copy
import re

import pytest

from pvtumour import Simulation, SimulationWarning
from verification.converged import CASES
from verification.doubts import DAMPED, DISC, DYING, FAST, WIDE, run

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")


@pytest.mark.parametrize("preset", ["single", "aggregation", "rough", "spheroid", "treatment"])
def test_the_presets_in_the_plane_are_quiet(preset):
    assert run(preset, {}).faults == []


@pytest.mark.parametrize(
    ("settings", "faults"),
    [
        (FAST, ["mesh", "step"]),
        (FAST | {"adaptive": True}, ["mesh"]),
        (WIDE | {"time_step": 0.01, "resolution": 32}, ["step"]),
        (DISC | {"resolution": 48}, ["mesh"]),
        (DYING | {"time_step": 4e-4}, ["step"]),
        (FAST | {"accuracy": 0.03, "time_step": 5e-4}, ["step"]),
    ],
)
def test_the_warning_names_what_is_at_fault(settings, faults):
    assert run("single", settings).faults == faults


def test_the_remedy_works_and_is_not_timid():
    settings, truth = {"time_step": 0.005, **DAMPED}, CASES["single"].tumour_mass
    first = run("single", settings)
    cured = run("single", settings | first.remedy)
    assert abs(first.mass / truth - 1) > 0.05 > abs(cured.mass / truth - 1)
    assert not cured.faults
    assert abs(run("single", settings | {"time_step": 4 * first.remedy["time_step"]}).mass / truth - 1) > 0.05


def test_it_comes_once_and_a_copy_remembers_the_error_so_far():
    simulation = Simulation.preset("single", resolution=32, time_step=0.002, **WIDE)
    simulation.at(0.02)
    twin = copy.deepcopy(simulation)
    with pytest.warns(SimulationWarning) as caught:
        for each in (simulation, simulation, twin):
            each.at(0.05)
    assert len(caught) == 2 and str(caught[0].message) == str(caught[1].message)


def test_a_step_that_blows_up_does_not_draw_a_tiny_one():
    with pytest.warns(SimulationWarning, match="The step is too large") as caught:
        Simulation.preset("single", time_step=0.02).at(0.2)
    assert 2.5e-4 <= float(re.search(r"time_step=(\S+)\. ", str(caught[0].message))[1]) < 1e-3
