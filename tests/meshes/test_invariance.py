"""A run depends on the domain alone, and not on how its mesh was numbered, placed or stored."""

import numpy as np
import pytest
import pyvista as pv
from building import (
    blocks_of,
    bricks,
    renumbered,
    rotation,
    simplex_grid,
    uneven_box,
    with_arrays,
    with_warnings,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from pvtumour.run import Run
from pvtumour.settings import Settings

FIELDS, SCALARS = ("u", "mu", "n", "sigma"), ("energy", "modified_energy", "mass", "dissipation")


def last_frame(mesh, **choices):
    choices = {"epsilon": 0.3, "time_step": 1e-3, "end_time": 3e-3, "tolerance": 1e-12} | choices
    return pv.wrap(Run(mesh, Settings(**choices)).frame(1.0))


def domain_of(kind, generator):
    points, cells = uneven_box({"line": 1, "solid": 3}.get(kind, 2), 3 if kind == "solid" else 5, generator)
    if kind in ("line", "surface"):
        points[:, 2] = 0.3 * np.sin(3 * points[:, 0]) * np.cos(points[:, 1])
    return 4 * points, cells


@pytest.mark.filterwarnings("ignore:.*refinements")
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("kind", ["line", "plane", "surface", "solid"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), distance=st.sampled_from([1, 1e3]))
def test_numbering_orientation_and_rigid_motion_make_no_difference(kind, degree, seed, distance):
    generator = np.random.default_rng(seed)
    points, cells = domain_of(kind, generator)
    # Positive, so that every quadrature rule is exact for P(u), wherever a cell's first corner is.
    start = 0.6 + 0.1 * np.sin(points @ generator.normal(size=3))
    choices = {"initial_tumour": "start", "degree": degree, "epsilon": 0.5, "length_scale": 1}
    plain = last_frame(with_arrays(simplex_grid(points, cells), {"start": start}), **choices)

    turn, shift = rotation(generator) * generator.choice([-1, 1]), distance * generator.normal(size=3)
    points, cells, order = renumbered(points @ turn + shift, cells, generator)
    moved = last_frame(with_arrays(simplex_grid(points, cells), {"start": start[order]}), **choices)

    gap, match = cKDTree(plain.points @ turn + shift).query(moved.points)
    assert moved.n_points == plain.n_points and gap.max() < 1e-9
    assert np.abs(moved["u"] - moved["start"]).max() > 1e-3
    for name in FIELDS:
        np.testing.assert_allclose(moved[name], plain[name][match], atol=1e-8, rtol=0)
    for name in SCALARS:
        np.testing.assert_allclose(moved.field_data[name], plain.field_data[name], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*refinements")
@pytest.mark.parametrize("kind", ["line", "plane", "surface", "solid"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_the_default_seed_does_not_depend_on_the_numbering(kind, seed):
    generator = np.random.default_rng(seed)
    points, cells = domain_of(kind, generator)
    plain = last_frame(simplex_grid(points, cells))
    points, cells, order = renumbered(points, cells, generator)
    shuffled = last_frame(simplex_grid(points, cells))
    np.testing.assert_array_equal(shuffled.points, points)
    np.testing.assert_array_equal(shuffled.cell_connectivity.reshape(cells.shape), cells)
    for name in FIELDS:
        np.testing.assert_allclose(shuffled[name], plain[name][order], atol=1e-8, rtol=0)


@pytest.mark.filterwarnings("ignore:.*refinements")
@pytest.mark.parametrize("choices", [{}, {"refinements": 1}, {"degree": 2}, {"degree": 3, "refinements": 1}])
@pytest.mark.parametrize("d", [2, 3])
def test_users_can_threshold_the_output_by_their_own_tags(d, choices):
    halves = [bricks([((x, *[0] * (d - 1)), 1)], d) for x in (0, 1)]
    for half, tag in zip(halves, (3, 8), strict=True):
        with_arrays(half, {"height": pv.wrap(half).points[:, 1]}, {"organ": np.array([tag], np.uint8)})
    frame = last_frame(blocks_of(*halves), initial_tumour="organ == 8", length_scale=1, **choices)
    assert frame["organ"].dtype == np.uint8
    np.testing.assert_allclose(frame["height"], frame.points[:, 1], atol=1e-14)
    organ = frame.threshold([8, 8], scalars="organ")
    assert organ.bounds[:4] == pytest.approx((1, 2, 0, 1))
    assert organ.n_cells == frame.n_cells / 2


@pytest.mark.parametrize("time_step", [1, None])
@pytest.mark.parametrize("d", [2, 3])
def test_nutrient_crosses_a_mended_wall_and_not_a_kept_crack(d, time_step):
    fine = [((1 + x / 2, *np.array(rest) / 2), 0.5) for x, *rest in np.ndindex((2,) * d)]
    on_the_left = {"left": [1.0] + [0.0] * len(fine)}
    mesh = with_arrays(bricks([((0,) * d, 1), *fine], d), on_cells=on_the_left)
    choices = {"initial_tumour": 0, "initial_nutrient": "left", "chemotaxis": 0, "length_scale": 1}
    choices |= {
        "time_step": time_step,
        "epsilon": 0.02 if time_step else 0.5,
        "end_time": 20,
        "output_interval": 1,
    }
    for merge_points, spread in ((True, 0), (False, 1)):
        run, _ = with_warnings(Run, mesh, Settings(merge_points=merge_points, **choices))
        frame, _ = with_warnings(run.frame, 20)
        assert np.ptp(pv.wrap(frame)["n"]) == pytest.approx(spread, abs=1e-6)


@pytest.mark.parametrize("scheme", ["euler", "auto"])
@pytest.mark.parametrize("d", [2, 3])
def test_a_mesh_with_every_fault_conserves_mass_and_loses_energy(d, scheme):
    points, cells = uneven_box(d, 4, np.random.default_rng(0))
    doubled, flat, beam = cells[0][::-1], np.resize([0, 1], d + 1), [0, len(points)]
    faulty = simplex_grid([*points, [-1, 0, 0], [9, 9, 9]], [*cells, doubled, flat, beam])
    apart = bricks([((2,) * d, 1), ((3, *[2] * (d - 1)), 0.5), ((3, *[2.5] * (d - 1)), 0.5)], d)
    choices = Settings(initial_tumour="0.5 + 0.4*sin(3*x)", epsilon=0.3, end_time=0.01, scheme=scheme)
    run, messages = with_warnings(Run, blocks_of(faulty, apart), choices)
    for cause in ("lower dimension", "flat", "duplicate", "inner walls"):
        assert sum(cause in message for message in messages) == 1
    run.advance(0.01)
    history = run.history()
    np.testing.assert_allclose(history["mass"], history["mass"][0], rtol=1e-13)
    assert (np.diff(history["modified_energy"]) < 0).all()
