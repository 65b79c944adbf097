"""The logarithmic well, Keller–Segel chemotaxis and flow. `verification.variants` has further checks."""

import copy
import re
from contextlib import nullcontext

import numpy as np
import pytest
import pyvista as pv
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from scipy.sparse import csgraph
from small_grids import box_grid

from pvtumour import Simulation, SimulationWarning
from pvtumour.cli import main
from pvtumour.settings import Settings
from pvtumour.settings.combinations import refuse_unsupported
from saved_runs import read_series, results
from savfem.errors import NotConverged, StepError
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forest import Forest
from savfem.fem.mesh import box
from savfem.fem.nodes import number_nodes
from savfem.fem.space import Space
from savfem.linalg.direct import DirectSolver
from savfem.models.cahn_hilliard import CahnHilliard
from savfem.projections.transfer import transfer
from savfem.stepping import fluid, newton
from savfem.stepping.choice import choose_method
from savfem.stepping.scheme import Scheme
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
    for limits in (newton.RESCUE_WITH_FLOW, fluid.FLOW_FACTORS):
        monkeypatch.setitem(limits, dimension, 0)
    assert_same(last_frame(smooth(box_grid(dimension, cells), **given)), expected, 1e-5)


def test_adaptive_steps_land_on_a_treatment_and_agree_with_small_fixed_ones():
    given = ALL | {"treatment": [(0.003, 0.004, 30)], "supply": 3}
    adaptive = smooth(box_grid(2, 5), adaptive=True, adaptive_tolerance=1e-3, **given)
    assert_allclose(
        last_frame(adaptive)["u"], last_frame(smooth(box_grid(2, 5), time_step=4e-4, **given))["u"], atol=1e-3
    )
    assert {0.003, 0.007} <= set(adaptive.history()["time"])


@settings(max_examples=6, phases=[Phase.generate])
@given(st.sampled_from(list(VARIANTS)), st.sampled_from(["euler", "bdf2"]), st.booleans(), st.booleans())
def test_adaptive_meshes_keep_the_bounds_the_mass_and_the_bits(variant, scheme, adaptive, is_living):
    """A front that touches both bounds moves on, so cells are both cut and merged."""
    front = {"initial_tumour": "1e-5 + 0.99998*seed(-2, 0, 0, 0.2)", "initial_nutrient": "1.00001 - u"}
    front |= {
        "epsilon": 0.04,
        "temperature": 0.03,
        "tumour_mobility": 0.3,
        "tumour_source": "250*u^2*(1 - u)",
    }
    steps = {"scheme": scheme, "adaptive": adaptive, "adaptive_tolerance": 0.03, "time_step": 0.004}
    steps |= {"output_interval": 0.04, "end_time": 0.12}
    living = {"supply": "5 + x", "treatment": [(0.0103, 0.004, 30)], "held_nutrient": "x > 1.999"}
    given = VARIANTS[variant] | front | steps | (living if is_living else {})
    strip = pv.Plane(i_size=4, j_size=0.2, i_resolution=20, j_resolution=1)
    simulation = smooth(strip, accuracy=0.05, cache_megabytes=0, **given)
    simulation.at(0.04)
    twin = copy.deepcopy(simulation)
    frames, history = [simulation.at(time) for time in simulation.time_values], simulation.history()
    assert len({frame.n_cells for frame in frames}) > 1
    assert np.ptp(history["mass"] - history["mass_gained"]) < 1e-12
    for frame in frames:
        assert "well" not in given or 0 < frame["u"].min() <= frame["u"].max() < 1
        assert "nutrient_energy" not in given or frame["n"].min() > 0
    assert_same(last_frame(twin), frames[-1], 0)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_merging_cells_keeps_rough_fields_within_their_bounds_and_keeps_their_mass(dimension):
    """Their L² projection alone would leave the bounds."""
    base, rng = box(dimension, 1.0, 2), np.random.default_rng(0)
    fine, coarse = (
        Space(number_nodes(forest.mesh, 1), forest=forest)
        for forest in (
            Forest(base, np.full(len(base.cells) << k * dimension, k * dimension, np.uint8)) for k in (2, 1)
        )
    )
    model = CahnHilliard(well="logarithmic", nutrient_energy="entropy")
    scheme = Scheme(lambda space: choose_method(CompiledForms(space), model, DirectSolver(space)), fine)
    u = np.where(fine.points[:, 0] + 0.1 * rng.random(fine.size) > 0.2, 1 - 1e-9, 1e-9)
    before = scheme.start({"u": u, "n": 1 - u})
    after = scheme.method_on(coarse).moved(before)
    assert transfer(fine, coarse, before.levels, [0])[0][:, 0].min() < -0.01
    assert 0 < after.fields[:, 0].min() < after.fields[:, 0].max() < 1 and after.fields[:, 2].min() > 0
    assert_allclose(
        coarse.weights @ after.fields[:, [0, 2]], fine.weights @ before.fields[:, [0, 2]], rtol=1e-13
    )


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

    def only_short_steps(self, step):
        if step.tau > 0.0011:
            raise NotConverged
        return solve(self, step)

    monkeypatch.setattr(newton.Newton, "solve", only_short_steps)
    monkeypatch.setattr("savfem.stepping.newton.Newton.starting_parts", 1)
    assert_same(last_frame(smooth(**BOUNDED)), expected, 1e-7)


def test_starting_in_parts_cuts_the_error_of_bdf2(monkeypatch):
    exact, ours = (last_frame(smooth(**BOUNDED, time_step=tau))["u"] for tau in (1e-4, 0.002))
    monkeypatch.setattr("savfem.stepping.newton.Newton.starting_parts", 1)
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


@pytest.mark.parametrize("variant", [BOUNDED, FLOWING], ids=["bounds", "flow"])
def test_just_what_the_manual_marks_as_refused_is_refused_by_name(variant):
    page = (ROOT / "docs" / "variants.md").read_text(encoding="utf-8")
    examples = {
        "control of the error": {"accuracy": 0.01, "adapt_mesh": True},
        "degree": {"degree": 2},
        "potential": {"potential": "u^2", "potential_derivative": "2*u"},
        "MPI ranks": {},
    }
    for name, values in examples.items():
        (row,) = re.findall(rf"^\| (?:`|\[|several ){name}[^|]*\|([^|]*)\|([^|]*)\|$", page, re.M)
        is_refused = "refused" in row[variant is FLOWING]
        refusal = pytest.raises(ValueError, match=f"(well|viscosity).* cannot be combined with [a2 ]*{name}")
        with refusal if is_refused else nullcontext():
            refuse_unsupported(Settings.create(**variant | values), ranks=1 if values else 2)
