"""What must hold for every step size: the mass, and the energy identity."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_problems import jittered, march, scheme_on

from savfem.fem.mesh import Mesh


def assert_structure(scheme, tau, accuracy):
    """dẼ + ε²/2 ‖∇du‖² + λ/2 ‖du‖² + ‖dn‖²/(2δ) + (dr)² + τD = 0."""
    space, model, states = scheme.space, scheme.model, march(scheme, tau, 3)
    mass, stiffness = space.pattern.matrix(space.mass), space.pattern.matrix(space.stiffness)
    for old, new in itertools.pairwise(states):
        du, _, dn, _ = (new.fields - old.fields).T
        before, after = old.diagnostics, new.diagnostics
        losses = (
            model.epsilon**2 / 2 * du @ stiffness @ du
            + model.stabilisation / 2 * du @ mass @ du
            + dn @ mass @ dn / (2 * model.delta)
            + (after.r - before.r) ** 2
            + tau * after.dissipation
        )
        assert losses > 0
        scale = abs(before.modified_energy) + losses
        assert after.modified_energy - before.modified_energy == pytest.approx(-losses, abs=accuracy * scale)
        assert after.mass == pytest.approx(before.mass, rel=1e-13)


@settings(max_examples=40)
@given(
    shape=st.sampled_from([(1, 9), (2, 4), (3, 2)]),
    degree=st.integers(1, 3),
    seed=st.integers(0, 99),
    log_tau=st.floats(-5, 1),
    epsilon=st.floats(0.02, 0.5),
    delta=st.floats(0.05, 1),
    proliferation=st.floats(0, 200),
    chemotaxis=st.floats(0, 2),
    margin=st.floats(0, 2),
    solver=st.sampled_from(["direct", "iterative"]),
)
def test_random_problems(shape, degree, seed, log_tau, margin, solver, **parameters):
    stabilisation = parameters["chemotaxis"] ** 2 * parameters["delta"] / 4 + margin
    mesh = jittered(*shape, seed, bent=seed % 2)
    scheme = scheme_on(mesh, degree, solver, stabilisation=stabilisation, **parameters)
    assert_structure(scheme, 10**log_tau, 1e-10 if solver == "direct" else 1e-7)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("tau", [1e-5, 1e-2, 10])
def test_the_users_own_functions(solver, tau):
    scheme = scheme_on(
        jittered(2, 5),
        2,
        solver,
        tolerance=1e-12,
        potential=lambda u: np.cosh(u) + np.cos(3 * u),
        potential_derivative=lambda u: np.sinh(u) - 3 * np.sin(3 * u),
        proliferation=lambda u: 5 * np.abs(np.sin(u)),
    )
    assert_structure(scheme, tau, 1e-10)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_tissue_that_varies(solver):
    mesh = jittered(3, 3)
    rates = np.random.default_rng(0).uniform(0, 50, mesh.cells.shape)
    assert_structure(scheme_on(mesh, 1, solver, tolerance=1e-12, proliferation=rates), 0.01, 1e-10)


def test_each_piece_keeps_its_mass_at_any_tolerance():
    one = jittered(2, 6)
    count = len(one.points)
    mesh = Mesh(np.vstack([one.points, one.points + 3]), np.vstack([one.cells, one.cells + count]))
    scheme = scheme_on(mesh, tolerance=0.01)
    first, *_, last = march(scheme, 0.01, 10)
    change = scheme.space.weights * (last.fields - first.fields)[:, [0, 2]].sum(axis=1)
    assert abs(change[scheme.space.order < count].sum()) < 1e-13
    assert abs(change[scheme.space.order >= count].sum()) < 1e-13


@pytest.mark.parametrize("seed", range(8))
def test_both_energies_start_exactly_equal(seed):
    start = march(scheme_on(jittered(2, 4, seed=seed)), 1e-3, 0)[0].diagnostics
    assert start.modified_energy == start.energy
