"""Times mean what they say, doses kill their due, and a warning about either is true."""

import re
import warnings

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

from pvtumour import Simulation

pytestmark = pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")


def uniform(**settings):
    """u starts at 1 everywhere, and only dies."""
    return Simulation(pv.Line(resolution=4), epsilon=0.5, initial_tumour=1, proliferation=0, **settings)


def said_by(simulation):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for time in simulation.time_values:
            simulation.at(time)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("steps", [{}, {"time_step": 2, "scheme": "bdf2"}, {"time_step": 2}])
def test_at_gives_the_state_at_that_time_and_changes_nothing(steps):
    asked, untouched = (uniform(death=0.002, end_time=21, output_interval=4, **steps) for _ in range(2))
    for time in (15, 0.3, 21, 14.999):
        frame = asked.at(time)
        assert frame["TimeValue"][0] == time
        assert_allclose(frame["tumour_mass"], np.exp(-0.002 * time), rtol=2e-4)
    assert asked.time_values[-2:] == [20, 21]
    assert_array_equal(asked.at(21)["u"], untouched.at(21)["u"])
    assert_array_equal(asked.history()["time"], untouched.history()["time"])
    assert asked.history()["time"][-1] == 21


def test_a_run_that_ends_between_two_steps_goes_on_as_if_it_had_not(tmp_path):
    uniform(death=0.002, time_step=2, end_time=5).save(tmp_path)
    assert Simulation.load(tmp_path).time_values == [0, 2, 4, 5]
    resumed = Simulation.load(tmp_path, end_time=8)
    assert_array_equal(resumed.at(8)["u"], uniform(death=0.002, time_step=2, end_time=8).at(8)["u"])


@pytest.mark.parametrize("end_time", [1e-4, 0.2, 0.7, 30, 365])
def test_the_frames_follow_the_end_time(end_time):
    times = uniform(end_time=end_time).time_values
    assert 100 < len(times) <= 251 and times[-1] == end_time


def test_a_later_end_keeps_the_frames_unless_they_would_be_very_many(tmp_path):
    simulation = uniform(end_time=0.004)
    simulation.save(tmp_path)
    simulation.update(end_time=1)
    assert len(simulation.history()["time"]) > 1
    assert simulation.time_values == Simulation.load(tmp_path, end_time=1).time_values
    simulation.update(end_time=365)
    assert len(simulation.time_values) < 251


def test_stabilisation_rises_where_it_must():
    chosen, least = (
        Simulation.preset("single", scheme="euler", chemotaxis=0.5, **more).at(0.002)["u"]
        for more in ({}, {"stabilisation": 0.5**2 * 0.4 / 4})
    )
    assert_array_equal(chosen, least)


@pytest.mark.parametrize("steps", [1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 40])
@pytest.mark.parametrize("start", [0.1, 0.1037])
def test_fixed_bdf2_steps_leave_the_right_survivors(steps, start):
    dose = start, 0.01 * steps, 3 / (0.01 * steps)
    simulation = uniform(scheme="bdf2", time_step=0.01, treatment=[dose], end_time=0.6)
    assert_allclose(simulation.at(0.6)["tumour_mass"], np.exp(-3), rtol=1e-6)


def test_a_dose_that_is_stepped_well_gets_no_warning():
    treated = {"treatment": "0.04 0.002 1150", "supply": 10, "end_time": 0.12}
    mass = Simulation.preset("single", time_step=5e-4, **treated).at(0.12)["tumour_mass"]
    assert_allclose(mass, 0.63155, rtol=0.02)


def test_a_long_dose_in_euler_steps_is_off_and_warns():
    simulation = uniform(time_step=0.01, treatment=[(0, 0.3, 20)], end_time=0.3)
    (said,) = said_by(simulation)
    assert "the step is too large" in said
    assert simulation.at(0.3)["tumour_mass"] / np.exp(-6) > 1.05


def test_all_warnings_of_the_step_name_one_remedy_and_it_works():
    settings = {"proliferation": 100, "supply": 20, "end_time": 0.06, "output_interval": 0.001}
    said = [
        each for each in said_by(Simulation.preset("single", time_step=1e-3, **settings)) if "step" in each
    ]
    (step,) = {re.search(r"Use time_step=(\S+?)\.(\s|$)", each)[1] for each in said}
    assert len(said) == 2
    again = said_by(Simulation.preset("single", time_step=float(step), **settings))
    assert not any("results are wrong" in each for each in again)


def test_a_mesh_that_could_not_be_made_fine_enough_is_not_advised():
    with pytest.warns(UserWarning, match="Leave out time_step, so that the steps and the mesh choose"):
        Simulation.preset("chemotaxis", resolution=4, epsilon=1e-4, chemotaxis=0, time_step=1e-6)
