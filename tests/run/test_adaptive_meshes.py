"""Meshes that follow the solution."""

import copy
import math
from itertools import combinations

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from small_grids import box_grid

from pvtumour import Simulation, convergence_study
from saved_runs import require_drawing
from savfem.errors import StepError
from savfem.fem.forest import Forest
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.space import Space
from savfem.linalg.factorised import Factorised
from savfem.projections.transfer import transfer
from verification.runs import last_frame

U, N = 0, 2
SMALL = {"adapt_mesh": True, "epsilon": 0.04, "length_scale": 1, "end_time": 0.04, "time_step": 5e-4}
SMALL |= {"initial_tumour": "seed(0.1, 0, 0, 0.1)", "proliferation": 400, "stabilisation": 0.5}
SMALL |= {"output_interval": 0.004, "accuracy": 0.1, "degree": 2, "scheme": "bdf2"}
# The front moves far enough to need several meshes, at each degree's accuracy.
FAR, ACCURACY = {"epsilon": 0.025, "proliferation": 200, "end_time": 0.1}, {1: 0.1, 2: 0.03, 3: 0.01}


def crooked_box(dimension, rng):
    mesh = box(dimension, 1.0, 2 if dimension == 3 else 3)
    points = mesh.points.copy()
    points[:, :dimension] += (np.abs(points[:, :dimension]) < 1) * rng.uniform(-0.2, 0.2, (len(points), 1))
    return Mesh(points, rng.permuted(mesh.cells, axis=1))


def refined_at_random(base, rng, rounds):
    forest = Forest(base)
    for _ in range(rounds):
        forest = Forest(base, forest.levels_for(forest.levels + (rng.random(len(forest.levels)) < 0.2)))
    return forest


def measures(mesh):
    edges = mesh.edges(np.arange(len(mesh.cells)))
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(mesh.dimension)


def worst_shape(mesh):
    ends = combinations(mesh.cells.T, 2)
    longest = np.max([np.linalg.norm(mesh.points[a] - mesh.points[b], axis=1) for a, b in ends], axis=0)
    return (measures(mesh) / longest**mesh.dimension).min()


def assert_conforming_in_the_box(mesh):
    """Every facet has two cells, or lies in a side."""
    facets = np.sort(np.vstack([np.delete(mesh.cells, k, axis=1) for k in range(mesh.dimension + 1)]))
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    in_a_side = (np.abs(mesh.points[facets].mean(axis=1)) == 1).any(axis=1)
    assert_array_equal(counts, np.where(in_a_side, 1, 2))


def space_on(forest, degree):
    return Space(number_nodes(forest.mesh, degree), forest=forest)


def assert_same_frame(one, other):
    assert_array_equal(one.points, other.points)
    for name in ("u", "n", "level"):
        assert_array_equal(one[name], other[name])


@settings(max_examples=12)
@given(st.integers(1, 3), st.integers(0, 1000))
def test_bisection_keeps_a_mesh_conforming_and_its_cells_in_shape(dimension, seed):
    rng = np.random.default_rng(seed)
    base = crooked_box(dimension, rng)
    forest = refined_at_random(base, rng, 6)
    for _ in range(5 * dimension):  # and deep towards one point
        around = (forest.mesh.cells == len(base.points) // 2).any(axis=1)
        forest = Forest(base, forest.levels_for(forest.levels + around))
    assert forest.levels.max() >= 5 * dimension
    assert_conforming_in_the_box(forest.mesh)
    assert_allclose(measures(forest.mesh), measures(base)[forest.roots] / 2.0**forest.levels, rtol=1e-9)
    assert worst_shape(forest.mesh) > 0.15 * worst_shape(base)
    assert not forest.levels_for(0 * forest.levels).any()


@settings(max_examples=12)
@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 1000))
def test_moving_fields_keeps_their_mass_and_is_exact_for_polynomials(dimension, degree, seed):
    rng = np.random.default_rng(seed)
    base = crooked_box(dimension, rng)
    old, new = (space_on(refined_at_random(base, rng, 3), degree) for _ in range(2))
    slopes, rough = rng.normal(size=(3, 4)), rng.random((old.size, 4))
    smooth, moved = transfer(old, new, [(1 + old.points @ slopes) ** degree, rough], [U, N])
    assert_allclose(smooth, (1 + new.points @ slopes) ** degree, atol=1e-10)
    assert_allclose(new.weights @ moved[:, [U, N]], old.weights @ rough[:, [U, N]], rtol=1e-13)


MESHES = {
    "line": lambda: pv.Line((-2, 0, 0), (2, 0, 0), resolution=4),
    "square": lambda: box_grid(2, 4),
    "sphere": lambda: pv.Icosphere(0.6, center=(0.1, 0, -0.6), nsub=1),
}
LIVING = {"supply": "5 + x", "death": "2*u^2", "treatment": [(0.0103, 0.004, 30)], "consumption": 3}
LIVING |= {"tumour_mobility": "0.3 + 0.2*u^2", "held_nutrient": "boundary and x > 0.9", "boundary_supply": 2}


@settings(max_examples=6)
@given(
    st.sampled_from(list(MESHES)),
    st.sampled_from(["euler", "bdf2"]),
    st.integers(1, 3),
    st.booleans(),
    st.booleans(),
)
def test_any_combination_keeps_its_mass_and_its_bits(mesh, scheme, degree, adaptive, is_living):
    more = {"scheme": scheme, "degree": degree, "adaptive": adaptive, "adaptive_tolerance": 3e-3}
    more |= FAR | {"accuracy": ACCURACY[degree] / (10 if mesh == "line" else 1)}
    if is_living:
        more |= LIVING | ({"held_nutrient": None, "boundary_supply": 0} if mesh == "sphere" else {})
    simulation = Simulation(MESHES[mesh](), cache_megabytes=0, **SMALL | more)
    middle, twin = simulation.at(0.012), copy.deepcopy(simulation)
    end, history = last_frame(simulation), simulation.history()
    assert not np.array_equal(end["level"], simulation.at(0)["level"])
    assert np.ptp(history["mass"] - history["mass_gained"]) < 1e-12
    assert is_living or (np.diff(history["energy"]) < 0).all()
    simulation.at(0.004)
    assert_same_frame(simulation.at(0.012), middle)
    assert_same_frame(last_frame(twin), end)


def test_tetrahedra_adapt():
    simulation = Simulation(box_grid(3, 2), **SMALL | {"epsilon": 0.08, "degree": 1})
    first, end, history = simulation.at(0), last_frame(simulation), simulation.history()
    assert end.n_cells != first.n_cells
    assert np.ptp(history["mass"]) < 1e-12 and (np.diff(history["energy"]) < 0).all()


def test_the_mesh_coarsens_where_a_tumour_has_gone():
    more = {
        "initial_tumour": " + ".join(f"seed({x}, 0, 0, 0.1)" for x in (-3, -2, -0.5, 3)),
        "proliferation": 0,
    }
    more |= {
        "death": "400 * (x < 0)",
        "epsilon": 0.02,
        "end_time": 0.03,
        "time_step": 1e-4,
        "accuracy": 0.03,
    }
    simulation = Simulation(pv.Line((-4, 0, 0), (4, 0, 0), resolution=8), **SMALL | more)
    before, after = (
        frame["level"][frame.find_closest_cell((-0.63, 0, 0))]
        for frame in (simulation.at(0), last_frame(simulation))
    )
    assert after < before


def small_disc(x, y):
    return 1.0 * (np.hypot(x - 0.37, y - 0.21) < 0.06)


@pytest.mark.parametrize("tumour", ["hypot(x - 0.37, y - 0.21) < 0.06", small_disc, "lesion"])
def test_a_tumour_between_the_coarse_nodes_is_found(tumour):
    scan = pv.ImageData(dimensions=(401, 401, 1), spacing=(0.005,) * 3, origin=(-1, -1, 0))
    scan["lesion"] = small_disc(*scan.points.T[:2])
    more = {"initial_tumour": tumour, "epsilon": 0.02, "accuracy": 0.01, "images": {"lesion": scan}}
    frame = Simulation(box_grid(2, 4), **SMALL | more).at(0)
    area = scan["lesion"].sum() * 0.005**2 if tumour == "lesion" else math.pi * 0.06**2
    assert frame.field_data["tumour_mass"][0] == pytest.approx(area, rel=0.02)


def test_a_small_seed_has_its_mass_on_the_first_mesh():
    more = {
        "initial_tumour": "seed(0.37, 0.21, 0, 0.01)",
        "epsilon": 0.01,
        "proliferation": 0,
        "accuracy": 0.01,
    }
    coarse, fine = (
        Simulation(box_grid(2, cells), **SMALL | more | {"adapt_mesh": cells == 4}).at(0)["tumour_mass"][0]
        for cells in (4, 200)
    )
    assert coarse == pytest.approx(fine, rel=0.01)


def test_each_mesh_sets_its_solver_up_once(monkeypatch):
    spaces, set_up = [], Factorised.__init__
    monkeypatch.setattr(
        Factorised, "__init__", lambda self, space: spaces.append(space) or set_up(self, space)
    )
    last_frame(Simulation(box_grid(2, 4), **SMALL | {"degree": 1}))
    assert len(spaces) == len(set(spaces)) > 1


def test_arrays_and_boundary_sets_follow_the_mesh():
    mesh = box_grid(2, 4)
    mesh["height"], mesh["inlet"] = mesh.points[:, 1], (mesh.points[:, 0] == 1).astype(np.uint8)
    mesh.cell_data["level"] = (mesh.cell_centers().points[:, 0] > 0).astype(int)
    more = {"initial_tumour": "seed(0.8, 0, 0, 0.2)", "held_nutrient": "inlet", "supply_level": 2}
    more |= {"proliferation": 50}
    frame = last_frame(Simulation(mesh, **SMALL | more))
    assert_allclose(frame["height"], frame.points[:, 1], atol=1e-15)
    assert_array_equal(frame["input_level"], frame.cell_centers().points[:, 0] > 0)
    assert_array_equal(frame["n"] == 2, frame.points[:, 0] == 1)
    assert (frame["n"] == 2).sum() > 10


def test_a_saved_run_goes_on_with_the_same_bits(tmp_path):
    whole = Simulation(box_grid(2, 4), **SMALL | {"degree": 1})
    Simulation(box_grid(2, 4), **dict(whole.settings) | {"end_time": 0.024}).save(tmp_path)
    loaded = Simulation.load(tmp_path, end_time=0.04)
    reader = pv.get_reader(loaded.save(tmp_path))
    assert_same_frame(last_frame(loaded), last_frame(whole))
    for time in (0, 0.024, 0.04):
        reader.set_active_time_value(time)
        assert_same_frame(reader.read()[0], whole.at(time))
    assert whole.at(0).n_cells != whole.at(0.024).n_cells != whole.at(0.04).n_cells


def test_growth_past_the_memory_stops_and_loses_nothing(monkeypatch):
    simulation = Simulation(box_grid(2, 4), **SMALL)
    early = simulation.at(0.002)
    with monkeypatch.context() as patch:
        patch.setattr("savfem.memory.memory_limit", lambda *_: 1e5)
        with pytest.raises(StepError, match=r"adaptive mesh.*nodes.*Raise accuracy"):
            last_frame(simulation)
        assert_same_frame(simulation.at(0.002), early)
    assert_same_frame(last_frame(simulation), last_frame(Simulation(box_grid(2, 4), **simulation.settings)))


def test_accuracy_chooses_only_what_is_not_given():
    def chosen(**more):
        run = Simulation.preset("rough", accuracy=0.05, **more)._run
        return [
            run.settings.steps.order,
            run.settings.steps.adaptive,
            run.choices.adapt_mesh,
            run.choices.degree,
        ]

    assert chosen() == [2, True, True, 2]  # though the preset has a time_step
    assert chosen(time_step=1e-3, degree=1) == [2, False, True, 1]
    assert chosen(scheme="euler", adapt_mesh=False) == [1, True, False, 2]


def test_a_convergence_study_refuses_to_adapt():
    with pytest.raises(ValueError, match="Leave out accuracy"):
        convergence_study("single", accuracy=0.01)


def test_a_saved_run_samples_its_scans_again_and_refuses_to_go_on_without_them(tmp_path):
    scan = pv.ImageData(dimensions=(81, 81, 1), spacing=(0.025,) * 3, origin=(-1, -1, 0))
    scan["vessels"] = 20 * np.sin(9 * scan.points[:, 0]) ** 2
    given = SMALL | {"degree": 1, "supply": "vessels", "images": {"vessels": scan}}
    Simulation(box_grid(2, 4), **given | {"end_time": 0.004}).save(tmp_path)
    end = last_frame(Simulation.load(tmp_path, end_time=0.04))
    assert_same_frame(end, last_frame(Simulation(box_grid(2, 4), **given)))
    assert_allclose(end["vessels"], 20 * np.sin(9 * end.points[:, 0]) ** 2, atol=0.3)
    (tmp_path / "pvtumour-restart/scans.npz").unlink()
    with pytest.raises(ValueError, match=r"scans\.npz is missing or damaged"):
        Simulation.load(tmp_path)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_an_animation_follows_the_mesh(tmp_path, dimension):
    require_drawing()
    mesh = MESHES["line"]() if dimension == 1 else box_grid(dimension, 2)
    more = {"degree": 1, "output_interval": 0.02} | ({"epsilon": 0.08} if dimension == 3 else {})
    simulation = Simulation(mesh, **SMALL | more)
    simulation.animate(tmp_path / "growth.gif", window_size=(400, 200))
    assert last_frame(simulation).n_cells != simulation.at(0).n_cells
    assert Image.open(tmp_path / "growth.gif").n_frames == 3  # equal frames would be merged
