import math

import numpy as np
import pytest
import pyvista as pv

from pvtumour import Simulation, convergence_study
from pvtumour.convergence import FIELDS, NORMS, Snapshot, difference, norms, solutions
from pvtumour.run import Run
from pvtumour.settings import Settings
from pvtumour.settings.presets import Box

SMOOTH = {"epsilon": 0.2, "length_scale": 1, "time_step": 1e-3, "end_time": 2e-3, "levels": 3}
WAVE = "0.5 + 0.3*cos(pi*x)"


def line(cells=8):
    return pv.Line((0, 0, 0), (1, 0, 0), resolution=cells)


def last_orders(study, norm):
    return [study.orders[field][norm][-1] for field in FIELDS]


def test_errors_in_space_equal_those_worked_out_from_two_simulations():
    settings = {name: value for name, value in SMOOTH.items() if name != "levels"} | {"initial_tumour": WAVE}
    study = convergence_study(line(), levels=3, **settings)
    coarse, fine = (Simulation(line(cells), **settings).at(2e-3) for cells in (8, 16))
    for field in FIELDS:
        e = np.interp(fine.points[:, 0], coarse.points[:, 0], coarse[field]) - fine[field]
        a, b, h = e[:-1], e[1:], 1 / 16
        squares, gradients = (h * (a * a + a * b + b * b) / 3).sum(), ((b - a) ** 2 / h).sum()
        expected = math.sqrt(squares), math.sqrt(squares + gradients), np.abs(e).max()
        assert [study.errors[field][norm][0] for norm in NORMS] == pytest.approx(expected, rel=1e-4)
    assert study.sizes == (1 / 8, 1 / 16)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_polynomial_of_the_elements_degree_passes_unchanged_to_the_finer_mesh(dimension, degree):
    tumour = f"(0.3 + 0.5*x - 0.2*y + 0.4*z)^{degree}"
    settings = Settings(epsilon=0.5, length_scale=1, degree=degree, initial_tumour=tumour, scheme="euler")
    coarse, fine = (
        Snapshot.of(Run(Box(dimension, 0.5, 2), settings.replace(refinements=k)), 0) for k in (0, 1)
    )
    assert np.abs(difference(coarse, fine)[:, FIELDS.index("u")]).max() < 1e-14


def test_norms_are_exact_integrals():
    settings = Settings(epsilon=0.5, length_scale=1, degree=2, time_step=5e-4, end_time=5e-4)
    solution = next(solutions(Box(2, 1.0, 3), settings, "space", 3))
    x, y, _ = solution.nodes.points().T
    found = norms(solution.space, (x * y)[:, None])
    assert [found[norm][0] for norm in NORMS] == pytest.approx([2 / 3, math.sqrt(4 / 9 + 8 / 3), 1])


def test_a_tilted_surface_with_shuffled_cells_from_a_file(tmp_path):
    square = pv.Plane(i_resolution=6, j_resolution=6).triangulate()
    faces = np.random.default_rng(0).permuted(square.regular_faces, axis=1)
    tilted = pv.PolyData.from_regular_faces(square.points.astype(float), faces).rotate_x(40)
    tilted.save(tmp_path / "square.vtp")
    study = convergence_study(
        tmp_path / "square.vtp", degree=2, initial_tumour="0.5 + 0.3*sin(pi*x)", **SMOOTH
    )
    assert last_orders(study, "L2") == pytest.approx([3] * 3, abs=0.2)
    assert last_orders(study, "H1") == pytest.approx([2] * 3, abs=0.2)


def test_an_array_on_the_coarsest_mesh_serves_every_level():
    mesh = line()
    mesh["rate"] = 50 * mesh.points[:, 0]
    by_formula, by_name, by_array = (
        convergence_study(mesh, initial_tumour=WAVE, proliferation=rate, **SMOOTH).errors["n"]["L2"]
        for rate in ("50*x", "rate", mesh["rate"])
    )
    assert by_name == pytest.approx(by_formula) and by_array == pytest.approx(by_formula)


def test_the_default_seed_stays_where_the_coarsest_mesh_put_it():
    """Its centre is off the mesh, and the nearest node differs from level to level."""
    settings = SMOOTH | {"seed_radius": 0.3, "epsilon": 0.05}
    with pytest.warns(UserWarning, match="The seed was moved"):
        moved = convergence_study(line(32), seed_centre=(0.512, 1), **settings)
    assert moved == convergence_study(line(32), seed_centre=(0.5, 0), **settings)


def test_in_time_all_runs_end_on_the_coarsest_runs_last_step():
    settings = SMOOTH | {"time_step": 1e-4, "end_time": 3.27e-3}
    study = convergence_study(line(), refine="time", initial_tumour=WAVE, **settings)
    assert (study.refine, study.time, study.sizes) == ("time", 3.2e-3, (1e-4, 5e-5))
    assert last_orders(study, "L2") == pytest.approx([1] * 3, abs=0.1)


def test_the_table_has_every_error_and_order():
    study = convergence_study("rough", resolution=20, levels=3, end_time=1e-3)
    rows = [row[5:].split() for row in str(study).splitlines()[2:]]
    assert len(rows) == 6 and repr(study) == str(study)
    expected = [study.sizes[1]]
    for norm in NORMS:
        expected += [study.errors["n"][norm][1], study.orders["n"][norm][0]]
    assert list(map(float, rows[-1])) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("solver", ["iterative", "direct"])
def test_differences_that_are_only_noise_get_no_order(solver):
    study = convergence_study(line(), initial_tumour=0.3, solver=solver, **SMOOTH)
    assert {study.orders[field][norm] for field in FIELDS for norm in NORMS} == {(None,)}
    assert "tolerance" in str(study) and "nan" not in str(study)


def test_a_field_that_is_zero_leaves_the_others_their_orders():
    without_nutrient = {"initial_nutrient": 0, "proliferation": 0, "chemotaxis": 0}
    study = convergence_study(line(), initial_tumour=WAVE, **without_nutrient, **SMOOTH)
    assert last_orders(study, "L2") == [pytest.approx(2, abs=0.1), pytest.approx(2, abs=0.1), None]


def test_a_rescaled_mesh_keeps_its_units():
    assert convergence_study(line(64).scale(1000), levels=3, end_time=5e-4).sizes[0] == 1000 / 64


def test_progress_names_each_run(capsys):
    convergence_study(line(), progress=True, **SMOOTH)
    assert "Run 3 of 3: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mesh", "arguments", "message"),
    [
        ("single", {"refine": "both"}, "refine must be one of space or time"),
        ("single", {"levels": 2}, "levels must be a whole number from 3 to 20"),
        ("single", {"levels": 3.5}, "levels must be a whole number"),
        ("single", {"levels": 16}, "levels=16, the finest run is too large.*memory"),
        ("single", {"levels": 20, "refine": "time"}, "levels=20, the finest run is too large.*steps"),
        ("single", {"adaptive": True}, "needs fixed steps"),
        ("single", {"epsilom": 1}, "Did you mean 'epsilon'"),
        ("single", {"end_time": 1e-5}, "shorter than one step"),
        ("single", {"resolution": 0}, "resolution must be"),
        ("singel", {}, "neither a file nor a preset. The presets: single"),
        (line(), {"resolution": 8}, "resolution is for presets"),
        (None, {}, "mesh"),
    ],
)
def test_bad_input_is_refused_with_its_cause(mesh, arguments, message):
    with pytest.raises(ValueError, match=message):
        convergence_study(mesh, **arguments)
