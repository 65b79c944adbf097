"""The logarithmic well, Keller–Segel chemotaxis and flow. `verification.variants` has further checks."""

import copy
import re

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from scipy.sparse import csgraph
from small_grids import box_grid

from pvtumour import Simulation, SimulationWarning
from pvtumour.cli import main
from pvtumour.settings import Settings
from pvtumour.settings.combinations import UNSUPPORTED, refuse_unsupported
from saved_runs import read_series, results
from savfem.errors import StepError
from savfem.schemes.splitting import newton
from support import ROOT
from verification.runs import finish, last_frame
from verification.variants import VARIANTS, law_defects

BOUNDED, FLOWING, ALL = (VARIANTS[name] for name in ("logarithmic", "navier_stokes", "all three"))
SMOOTH = {
    "epsilon": 0.2,
    "temperature": 0.08,
    "chemotaxis": 0.5,
    "proliferation": 4,
    "initial_tumour": "0.5 + 0.3*sin(2*x + 1)*cos(3*y + z)",
    "initial_nutrient": "0.6 + 0.3*sin(2*x*y + y - z)",
    "length_scale": 1,
    "time_step": 0.002,
    "output_interval": 0.002,
    "end_time": 0.012,
}


def smooth(mesh=None, **settings):
    return Simulation(box_grid() if mesh is None else mesh, **SMOOTH | settings)


def assert_same(ours, theirs, share):
    for name in theirs.point_data:
        assert_allclose(ours[name], theirs[name], rtol=0, atol=share * abs(theirs[name]).max(), err_msg=name)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_total_energy_falls_at_the_rate_of_dissipation(dimension):
    """The flow holds and dissipates a good share here, so a wrong term of its own would show."""
    slow = {"tumour_mobility": 1e-4, "nutrient_mobility": 1e-5, "proliferation": 1e-3, "friction": 0.01}
    steps = {"scheme": "euler", "time_step": 1e-4, "end_time": 0.004, "density": 5e-4}
    simulation = smooth(box_grid(dimension, 4), **ALL | slow | steps)
    history, defects = finish(simulation), law_defects(simulation)
    total, fall = history["modified_energy"], np.ptp(history["modified_energy"])
    assert (defects < 0).all() and -defects.sum() * abs(total).max() < 0.04 * fall
    assert (total - history["energy"])[-1] > 0.1 * fall


def test_the_pressure_balances_a_force_that_is_a_gradient():
    layers = {"initial_tumour": "0.5 + 0.3*cos(pi*x)", "initial_nutrient": "0.6 + 0.3*sin(pi*x/2)"}
    frame = last_frame(smooth(box_grid(2, 24), viscosity=1, time_step=1e-4, end_time=2e-4, **layers))
    line = frame.sample_over_line((-1, 0, 0), (1, 0, 0), resolution=24)
    p = -cumulative_trapezoid(line["u"], line["mu"], initial=0)
    p -= cumulative_trapezoid(line["n"], line["sigma"], initial=0)
    assert_allclose(line["pressure"] - line["pressure"][0], p, atol=0.02 * np.ptp(p))
    assert abs(frame.integrate_data()["pressure"][0]) < 1e-12


def test_flow_turns_and_scales_with_its_plane():
    flat = box_grid()
    flat["u0"], flat["n0"] = (smooth(**FLOWING).at(0)[name] for name in ("u", "n"))
    rotation = pv.Transform().rotate_vector((1, 2, 3), 50).matrix[:3, :3]
    tilted = flat.copy()
    tilted.points = 7 * flat.points @ rotation.T + (3, 4, 5)
    data = FLOWING | {"initial_tumour": "u0", "initial_nutrient": "n0"}
    expected = last_frame(smooth(flat, **data))
    assert expected.active_vectors_name == "velocity"
    expected["velocity"] = 7 * expected["velocity"] @ rotation.T
    assert_same(last_frame(smooth(tilted, **data, length_scale=7)), expected, 1e-6)


def test_separate_pieces_flow_as_they_do_alone():
    data = FLOWING | {"initial_tumour": "0.5 + 0.3*sin(pi*x/2 + 1)*cos(3*y)", "initial_nutrient": 0.5}
    alone, both = (
        last_frame(smooth(**data)),
        last_frame(smooth(box_grid() + box_grid().translate((4, 0, 0)), **data)),
    )
    for shift in (0, 4):
        assert_same(pv.PolyData(alone.points + np.array([shift, 0, 0])).sample(both), alone, 1e-5)


@pytest.mark.parametrize(("dimension", "cells"), [(2, 14), (3, 5)])
def test_multigrid_alone_agrees_with_factors(dimension, cells, monkeypatch):
    given = ALL | {"held_nutrient": "x < -0.999", "end_time": 0.006}
    expected = last_frame(smooth(box_grid(dimension, cells), solver="direct", **given))
    for limits in (newton.RESCUE_WITH_FLOW, newton.FLOW_FACTORS):
        monkeypatch.setitem(limits, dimension, 0)
    assert_same(last_frame(smooth(box_grid(dimension, cells), **given)), expected, 1e-5)


def test_adaptive_steps_land_on_a_treatment_and_agree_with_small_fixed_ones():
    given = ALL | {"treatment": [(0.003, 0.004, 30)], "supply": 3}
    adaptive = smooth(box_grid(2, 5), adaptive=True, adaptive_tolerance=1e-3, **given)
    assert_allclose(
        last_frame(adaptive)["u"], last_frame(smooth(box_grid(2, 5), time_step=4e-4, **given))["u"], atol=1e-3
    )
    assert {0.003, 0.007} <= set(adaptive.history()["time"])


def test_the_bounded_model_runs_on_a_curved_surface():
    simulation = smooth(pv.Icosphere(nsub=2), **VARIANTS["keller_segel"], temperature=0.03)
    history = finish(simulation)
    assert (np.diff(history["energy"]) < 0).all() and np.ptp(history["mass"]) < 1e-12


def test_data_that_touch_the_bounds_are_moved_inside_with_a_word():
    with pytest.warns(SimulationWarning, match="moved inside") as caught:
        start = smooth(**ALL, initial_tumour="x > 0", initial_nutrient="1 - u*(y > 0)*1.01").at(0)
    moved = [text for warning in caught if "moved inside" in (text := str(warning.message))]
    assert ["initial_tumour" in text for text in moved] == [True, False]
    assert_allclose([start["u"].min(), 1 - start["u"].max(), start["n"].min()], 1e-6)


def test_a_step_that_fails_is_taken_in_halves(monkeypatch):
    solve, expected = newton.Newton.solve, last_frame(smooth(**BOUNDED, scheme="euler", time_step=0.001))
    monkeypatch.setattr(
        newton.Newton, "solve", lambda self, step, x: None if step.h > 0.0011 else solve(self, step, x)
    )
    monkeypatch.setattr("savfem.schemes.splitting.scheme.STARTING_PARTS", 1)
    assert_same(last_frame(smooth(**BOUNDED)), expected, 1e-7)


def test_starting_in_parts_cuts_the_error_of_bdf2(monkeypatch):
    exact, ours = (last_frame(smooth(**BOUNDED, time_step=tau))["u"] for tau in (1e-4, 0.002))
    monkeypatch.setattr("savfem.schemes.splitting.scheme.STARTING_PARTS", 1)
    assert abs(ours - exact).max() < abs(last_frame(smooth(**BOUNDED))["u"] - exact).max() / 2


def test_a_source_that_leaves_no_room_ends_in_a_clear_error():
    simulation = smooth(box_grid(1, 8), **BOUNDED, proliferation=0, tumour_source=100)
    with pytest.raises(StepError, match=r"does not converge.*tumour_source.*0 < u < 1"):
        last_frame(simulation)
    assert simulation.at(0.002)["u"].max() < 1


def test_a_saved_run_and_a_copy_go_on_to_the_same_bits(tmp_path):
    mesh = box_grid()
    mesh["pressure"] = mesh.points[:, 0]
    mesh.save(tmp_path / "mesh.vtu")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (SMOOTH | ALL).items()]
    for folder, end in (("whole", "0.012"), ("parts", "0.008")):
        words = [str(tmp_path / "mesh.vtu"), *flags, "--end-time", end, "--out", str(tmp_path / folder)]
        assert main(["run", *words]) == 0
    assert main(["run", "--resume", str(tmp_path / "parts"), "--end-time", "0.012"]) == 0
    assert results(tmp_path / "parts") == results(tmp_path / "whole")

    original, frame = smooth(mesh, **ALL), read_series(tmp_path / "parts")[0.012]
    original.at(0.008)
    assert_same(last_frame(copy.deepcopy(original)), frame, 0)
    assert_array_equal(frame["input_pressure"], mesh["pressure"])
    assert abs(frame["velocity"]).max() > 0.01


def test_a_saved_run_does_not_depend_on_the_solvers_numbering(tmp_path, monkeypatch):
    """Another SciPy or another processor may break ties in another way."""
    original, ordering = smooth(**ALL, end_time=0.008), csgraph.reverse_cuthill_mckee
    original.save(tmp_path / "run")
    expected = last_frame(smooth(**ALL))
    monkeypatch.setattr(csgraph, "reverse_cuthill_mckee", lambda *a, **k: ordering(*a, **k)[::-1])
    assert_same(last_frame(Simulation.load(tmp_path / "run", end_time=0.012)), expected, 1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nutrient_energy": "entropy"}, 'needs well="logarithmic"'),
        ({"friction": 1}, "friction needs viscosity"),
        ({"density": 1}, "density needs viscosity"),
        ({"mesh": box_grid(1), "viscosity": 1}, "this mesh is a curve"),
        ({"mesh": pv.Icosphere(nsub=2), "viscosity": 1}, "this mesh is a curved surface"),
        (BOUNDED | {"initial_tumour": "4*(x > 0)"}, "it is a fraction"),
        (ALL | {"initial_nutrient": "x"}, "needs n > 0"),
        (ALL | {"held_nutrient": "boundary", "supply_level": 0}, "supply_level must be above 0"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises((ValueError, StepError), match=message):
        smooth(**settings)


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_what_the_manual_marks_as_refused_is_refused_by_name(variant):
    page = (ROOT / "docs" / "variants.md").read_text(encoding="utf-8")
    examples = {"accuracy": 0.01, "adapt_mesh": True, "degree": 2, "potential": "u^2"}
    assert re.findall(r"^\| `(\w+)`.*\| refused \|", page, re.M) == list(examples)
    assert len(examples) == len(UNSUPPORTED)
    for name, value in examples.items():
        with pytest.raises(ValueError, match=f"(well|viscosity).* cannot be combined with [a ]*{name}"):
            smooth(**variant, **{name: value}, potential_derivative="2*u" if name == "potential" else None)
    with pytest.raises(ValueError, match="cannot be combined with 2 MPI ranks"):
        refuse_unsupported(Settings(**variant), ranks=2)
