import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_array_equal

from pvtumour import Simulation
from saved_runs import on_mesh, square, tiny


def test_at_gives_the_state_at_the_time():
    simulation = tiny()
    assert simulation.time_values == [0, 0.002, 0.004, 0.006]
    frame = simulation.at(0.0039)
    assert isinstance(frame, pv.UnstructuredGrid)
    assert frame.active_scalars_name == "u"
    assert (frame.field_data["step"][0], frame.field_data["TimeValue"][0]) == (4, 0.0039)
    assert frame.integrate_data()["u"][0] == pytest.approx(frame.field_data["tumour_mass"][0], rel=1e-12)
    assert_array_equal(simulation.history()["time"], [0, 0.001, 0.002, 0.003])
    assert_array_equal(simulation.at(frame.field_data["TimeValue"])["u"], frame["u"])
    assert_array_equal(tiny(end_time=0.0039).at(0.0039)["u"], frame["u"])


@pytest.mark.parametrize("time", [np.float32(0.006), 0.006 * (1 + 1e-9)])
def test_round_off_past_the_end_means_the_end(time):
    assert tiny().at(time).field_data["step"][0] == 6


@pytest.mark.parametrize("time", [-0.001, 0.007, np.nan, np.inf, "0.002", None, [0, 0.002]])
def test_a_time_outside_the_run_is_refused(time):
    with pytest.raises(ValueError, match=r"from 0 to end_time=0\.006"):
        tiny().at(time)


def test_frames_history_and_the_input_are_the_users_to_change():
    mesh = square()
    simulation = on_mesh(mesh)
    mesh.points *= 2
    frame = simulation.at(0.002)
    frame["u"][:] = 7
    frame.points += 1
    simulation.history()["mass"][:] = 7
    untouched = on_mesh(square())
    assert simulation.at(0.002) == untouched.at(0.002)
    assert_array_equal(simulation.history()["mass"], untouched.history()["mass"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"chemotaxsis": 1}, "Did you mean 'chemotaxis'"),
        ({"epsilon": -1}, "epsilon must be"),
        ({"end_time": 1e3, "output_interval": 1e-3}, "frames"),
        ({"initial_tumour": "x + depth"}, "depth"),
        ({"sav_shift": -100}, "sav_shift"),
    ],
)
def test_bad_settings_are_refused_by_the_constructor(settings, message):
    with pytest.raises(ValueError, match=message):
        on_mesh(square(), **settings)


def test_a_preset_takes_overrides():
    simulation = Simulation.preset("rough", resolution=10, epsilon=0.1, scheme="euler")
    assert simulation.at(0).n_points == 11**2
    assert (simulation.settings["epsilon"], simulation.settings["chemotaxis"]) == (0.1, 0.2)
    assert "epsilon=0.1" in repr(simulation)
    with pytest.raises(TypeError):
        simulation.settings["epsilon"] = 1
    with pytest.raises(ValueError, match="The presets: single"):
        Simulation.preset("double")


def test_a_path_and_the_accessor_give_the_same_run(tmp_path):
    square().save(tmp_path / "square.vtp")
    expected = on_mesh(square())
    others = [on_mesh(tmp_path / "square.vtp"), on_mesh(str(tmp_path / "square.vtp"))]
    others += [mesh.tumour.simulate(**expected.settings) for mesh in (square(), pv.MultiBlock([square()]))]
    for other in others:
        assert_array_equal(other.at(0.002)["u"], expected.at(0.002)["u"])


def test_update_keeps_the_steps_that_chose_themselves_and_their_frames():
    simulation = tiny(time_step=None, output_interval=None, end_time=0.4)
    simulation.at(0.004)
    before = simulation.history()["time"]
    simulation.update(end_time=1)
    assert_array_equal(simulation.history()["time"], before)
    assert simulation.at(0.008) == tiny(time_step=None, end_time=1).at(0.008)


def test_update_keeps_what_was_computed():
    simulation = tiny()
    simulation.at(0.006)
    simulation.update(end_time=0.009, output_interval=0.003)
    assert simulation.time_values == [0, 0.003, 0.006, 0.009]
    assert len(simulation.history()["time"]) == 7
    assert simulation.at(0.009) == tiny(end_time=0.009).at(0.009)
    with pytest.raises(ValueError, match="end_time must be"):
        simulation.update(end_time=-1)
    with pytest.raises(ValueError, match="not kappa"):
        simulation.update(end_time=1, kappa=1)
    assert simulation.settings["end_time"] == 0.009


@pytest.mark.parametrize("steps", [{"adaptive": True}, {"time_step": None}], ids=str)
def test_adaptive_steps_start_again_for_other_frames(steps):
    simulation = on_mesh(square(), **steps)
    simulation.at(0.006)
    simulation.update(output_interval=0.003)
    assert simulation.at(0.006) == on_mesh(square(), output_interval=0.003, **steps).at(0.006)


def test_imports_stay_light_and_the_accessor_is_found():
    script = """
import sys, pvtumour
assert not {"pyvista", "vtkmodules", "numba"} & set(sys.modules)
import pyvista
assert pyvista.Sphere().tumour.simulate
assert not {"matplotlib.figure", "meshio", "pvtumour.store", "pvtumour.plotting"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
