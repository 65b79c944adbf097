"""The fast solver against the direct one, where it is hard."""

import math

import numpy as np
import pytest
from scipy.spatial import Delaunay
from small_problems import jittered, march, scheme_on

from savfem._kernels.threads import pool
from savfem.fem.mesh import Mesh
from savfem.linalg import factorised, iterative
from savfem.linalg.factorised import Factorised
from savfem.linalg.gmres import MOST_GAIN, Gmres

HARD = {
    "tiny step": (1e-5, {}),
    "huge step": (1.0, {}),
    "fast growth": (1e-2, {"proliferation": 1000.0}),
    "fast growth, huge step": (1.0, {"proliferation": 1000.0}),
    "real roots": (1e-2, {"stabilisation": 100.0, "chemotaxis": 20.0}),
    "double root": (1e-2, {"stabilisation": 2 * 0.1 / math.sqrt(1e-2)}),
    "triple root": (1e-2, {"stabilisation": 2 * 0.1 / math.sqrt(1e-2), "delta": 1.0}),
}


def with_slivers(dimension, count):
    points = np.random.default_rng(0).uniform(-1, 1, (count, dimension))
    return Mesh(np.pad(points, ((0, 0), (0, 3 - dimension))), Delaunay(points).simplices.astype(int))


def without_factors(monkeypatch):
    monkeypatch.setattr(Factorised, "suits", staticmethod(lambda blocks: False))


def assert_solves(mesh, tau, parameters, degree=1):
    fast = march(scheme_on(mesh, degree, **parameters), tau, 2)
    plain = march(scheme_on(mesh, degree, "direct", **parameters), tau, 2)[-1].fields
    assert (np.abs(fast[-1].fields - plain).max(axis=0) <= 1e-6 * np.abs(plain).max(axis=0)).all()
    return fast[1:]


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("method", ["factorised", "multigrid"])
@pytest.mark.parametrize("mesh", [jittered(2, 16), with_slivers(3, 300)], ids=["2D", "3D slivers"])
def test_iterations_stay_bounded(mesh, method, case, monkeypatch):
    if method == "multigrid":
        without_factors(monkeypatch)
    for state in assert_solves(mesh, *HARD[case]):
        assert 0 < state.iterations <= 75
        assert state.method <= 1


@pytest.mark.parametrize(("dimension", "resolution", "degree"), [(1, 40, 3), (2, 8, 2), (2, 5, 3), (3, 3, 2)])
def test_multigrid_at_higher_degrees(dimension, resolution, degree, monkeypatch):
    without_factors(monkeypatch)
    for state in assert_solves(jittered(dimension, resolution), 1e-2, {}, degree):
        assert state.method == 1
        assert state.iterations <= 25


@pytest.mark.parametrize("held", [False, True], ids=["closed", "held"])
@pytest.mark.parametrize(
    ("mesh", "degree"),
    [(jittered(3, 9), 1), (jittered(3, 4), 2), (with_slivers(3, 600), 1)],
    ids=["1", "2", "slivers"],
)
def test_the_rough_factors_of_a_solid(mesh, degree, held, monkeypatch):
    monkeypatch.setitem(factorised.FACTORS_WIN, 3, 0)
    more = {"more": lambda x, y, z: {"held_nutrient": x < -0.7, "supply": 9.0 * (y > 0)}} if held else {}
    ours = assert_solves(mesh, 5e-3, more, degree)[-1]
    without_factors(monkeypatch)
    multigrid = march(scheme_on(mesh, degree, **more), 5e-3, 2)[-1]
    assert (ours.method, multigrid.method) == (0, 1)
    assert ours.iterations <= 1.3 * multigrid.iterations


def test_a_stiff_solid_goes_to_multigrid_at_once(monkeypatch):
    monkeypatch.setitem(factorised.FACTORS_WIN, 3, 0)
    monkeypatch.delattr(factorised, "Factors")
    assert assert_solves(jittered(3, 8), 10.0, {"proliferation": 0.0})[0].method == 1


def test_a_band_that_runs_out_of_room_gives_way_to_minimum_degree(monkeypatch):
    monkeypatch.setattr("savfem.linalg.orders.BAND_ROOM", -11)  # which leaves 2 entries a column
    for state in assert_solves(jittered(2, 16), 1e-2, {}):
        assert state.method == 0


def test_it_changes_method_where_q_is_large():
    first, second = assert_solves(jittered(2, 24), 1.0, {"proliferation": 1e4, "epsilon": 0.02})
    assert first.method == second.method == 1
    assert second.iterations < first.iterations  # it does not begin with the one that failed


@pytest.mark.parametrize("proliferation", [1e5, 1e6, 1e7])
def test_a_vast_q_neither_loosens_the_tolerance_nor_defeats_multigrid(proliferation):
    assert assert_solves(jittered(2, 16), 1.0, {"proliferation": proliferation})[-1].method == 1


@pytest.mark.parametrize("stabilisation", [1e4, 1e6])
def test_a_vast_stabilisation_does_not_loosen_the_tolerance(stabilisation):
    fast, plain = (
        march(scheme_on(jittered(2, 12), solver=name, stabilisation=stabilisation), 1e-4, 40)[-1].fields
        for name in ("iterative", "direct")
    )
    assert (np.abs(fast - plain).max(axis=0) <= 1e-6 * np.abs(plain).max(axis=0)).all()


def test_the_solver_for_any_blocks_takes_over_from_the_kernels():
    """In these units, their preconditioners overflow single precision."""
    square = jittered(2, 6)
    mesh = Mesh(square.points * 1e25, square.cells)
    assert assert_solves(mesh, 1e48, {"epsilon": 1e24, "proliferation": 0.0})[-1].method == 3


def test_a_tolerance_below_round_off_is_no_error():
    assert march(scheme_on(jittered(2, 16), tolerance=1e-15, proliferation=0.0), 1.0, 2)[-1].method == 0


def test_errors_do_not_add_up_over_many_tiny_steps():
    fast, plain = (
        march(scheme_on(jittered(2, 6), solver=name), 1e-6, 100)[-1] for name in ("iterative", "direct")
    )
    assert np.abs(fast.fields - plain.fields).max() < 1e-9


def test_the_first_guess_saves_iterations():
    states = march(scheme_on(jittered(2, 16)), 1e-4, 40)
    assert states[-1].iterations < states[1].iterations


@pytest.mark.parametrize("method", ["factorised", "multigrid"])
def test_the_estimate_of_a_short_cycle_is_the_true_residual(method, monkeypatch):
    if method == "multigrid":
        without_factors(monkeypatch)
    cycle, ratios = Gmres.cycle, []

    def checked(gmres, defect, precondition, x, norm, target):
        start, residual = x.copy(), gmres.residual.copy()
        count, estimate = cycle(gmres, defect, precondition, x, norm, target)
        if count <= iterative.SHORT_CYCLE:
            ratios.append((defect(residual, 1.0, x - start, np.empty_like(x)) - estimate) / target)
        return count, estimate

    monkeypatch.setattr(Gmres, "cycle", checked)
    march(scheme_on(jittered(2, 16)), 1e-4, 80)
    assert len(ratios) > 10 and np.abs(ratios).max() < 1e-3


@pytest.mark.parametrize(
    ("errors", "plain"),
    [((1e-3,) * 3, 3), ((1e-3, 0.5, 1e-3, 0.5), 1), ((0.5, 3.0, 1e-3), 0)],
    ids=["plain corrections", "then GMRES", "GMRES alone"],
)
def test_a_cycle_reaches_the_least_residual_after_its_plain_corrections(errors, plain):
    """Against dense least squares, with a preconditioner that is wrong by these amounts in turn."""
    rng, gmres, directions = np.random.default_rng(0), Gmres(20, restart=len(errors)), []
    matrix, b, x = 4 * np.eye(20) + rng.normal(size=(20, 20)) / 4, rng.normal(size=20), np.zeros((20, 4))

    def precondition(r, scale, z):
        noise = errors[len(directions)] * rng.normal(size=20) / math.sqrt(20)
        z[:] = np.outer(np.linalg.solve(matrix, scale * r[:, 0] + noise), (1, 0, 0, 0))
        directions.append(z[:, 0].astype(float))

    def defect(r, scale, z, w):
        w[:] = scale * r - matrix @ z
        return np.linalg.norm(w)

    gmres.residual[:] = np.outer(b, (1, 0, 0, 0))
    count, estimate = gmres.cycle(defect, precondition, x, np.linalg.norm(b), 0.0)
    images, residual = matrix @ np.transpose(directions), b
    for image in images.T[:plain]:
        residual = residual - np.linalg.norm(residual) * image
    residual = residual - images[:, plain:] @ np.linalg.lstsq(images[:, plain:], residual, rcond=None)[0]
    assert count == len(errors)
    assert b - matrix @ x[:, 0] == pytest.approx(residual, abs=1e-13)
    assert estimate == pytest.approx(max(np.linalg.norm(residual), MOST_GAIN * np.linalg.norm(b)), rel=1e-6)


@pytest.mark.parametrize(
    ("errors", "orthogonalised"),
    [(np.linspace(-0.9, 0.9, 40), [0, 1]), (np.r_[0.99, -30, 200, np.linspace(-0.5, 0.5, 37)], range(2, 8))],
    ids=["even", "with outliers"],
)
def test_a_basis_is_orthogonalised_only_if_it_must_be(errors, orthogonalised, monkeypatch):
    """Without a preconditioner, the basis is that of the power method. Against dense least squares."""
    rng, gmres, directions, sums, add = np.random.default_rng(0), Gmres(40, restart=8), [], [], Gmres._add
    monkeypatch.setattr(Gmres, "_add", lambda *arguments: sums.append(1) or add(*arguments))
    matrix, b, x = np.diag(1 - errors), rng.normal(size=40), np.zeros((40, 4))

    def precondition(r, scale, z):
        z[:] = scale * r
        directions.append(z[:, 0].astype(float))

    def defect(r, scale, z, w):
        w[:] = scale * r - matrix @ z
        return np.linalg.norm(w)

    gmres.residual[:] = np.outer(b, (1, 0, 0, 0))
    estimate = gmres.cycle(defect, precondition, x, np.linalg.norm(b), 0.0)[1]
    images = matrix @ np.transpose(directions)
    least = np.linalg.norm(b - images @ np.linalg.lstsq(images, b, rcond=None)[0])
    assert np.linalg.norm(b - matrix @ x[:, 0]) == pytest.approx(least, rel=1e-8)
    assert estimate == pytest.approx(least, rel=1e-6)
    assert len(sums) - 1 in orthogonalised  # of 8 vectors. The last sum updates x.


@pytest.mark.parametrize("shape", [(2, 180), (3, 25)], ids=["2D", "3D"])
def test_the_bits_do_not_depend_on_the_number_of_threads(shape, monkeypatch):
    mesh, results = jittered(*shape), []
    for threads in (1, 3):
        monkeypatch.setattr(pool, "size", threads)
        scheme = scheme_on(mesh)
        assert len(scheme.space.pattern.bands) > 2
        results.append(march(scheme, 1e-3, 2)[-1])
    assert np.array_equal(results[0].fields, results[1].fields)
    assert results[0].diagnostics == results[1].diagnostics
