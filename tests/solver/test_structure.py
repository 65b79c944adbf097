"""What must hold for every step size: the mass, and each scheme's energy law."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_problems import every_term, jittered, march, method_of, scheme_on, wavy_start

from savfem.fem.mesh import Mesh
from savfem.stepping.sav import SavBdf2, SavEuler

SCHEMES = pytest.mark.parametrize("kind", [SavEuler, SavBdf2])


class Norms:
    """A level is the vector of u, n and r."""

    def __init__(self, scheme):
        self.model, self.stabilisation, space = scheme.model, method_of(scheme).stabilisation, scheme.space
        self.mass, self.stiffness = space.pattern.matrix(space.mass), space.pattern.matrix(space.stiffness)
        self.size = space.size

    def level(self, state):
        return np.concatenate([state.fields[:, 0], state.fields[:, 2], [state.diagnostics["r"]]])

    def stabilised(self, x, y, s0, s1):
        return x[: self.size] @ (s0 * self.mass + s1 * self.stiffness) @ y[: self.size]

    def energy(self, x, y, coupled=True):
        (u, n, r), (v, m, s) = (np.split(z, [self.size, 2 * self.size]) for z in (x, y))
        model, mass = self.model, self.mass
        return (
            model.epsilon**2 / 2 * u @ self.stiffness @ v
            + self.stabilisation / 2 * u @ mass @ v
            + n @ mass @ m / (2 * model.delta)
            - coupled * model.chemotaxis / 2 * (u @ mass @ m + v @ mass @ n)
            + r @ s
        )


def assert_mass(states):
    for state in states:
        balance = state.diagnostics["mass"] - state.diagnostics["mass_gained"]
        assert balance == pytest.approx(
            states[0].diagnostics["mass"], rel=1e-13, abs=1e-13 * abs(state.diagnostics["mass"])
        )


def assert_euler_law(scheme, states, accuracy):
    """dẼ + ε²/2 ‖∇du‖² + λ/2 ‖du‖² + ‖dn‖²/(2δ) + (dr)² + τD = 0."""
    norms = Norms(scheme)
    for old, new in itertools.pairwise(states):
        before, after, d = old.diagnostics, new.diagnostics, norms.level(new) - norms.level(old)
        losses = norms.energy(d, d, coupled=False) + new.step_sizes[0] * after["dissipation"]
        assert losses > 0
        scale = abs(before["modified_energy"]) + losses
        assert after["modified_energy"] - before["modified_energy"] == pytest.approx(
            -losses, abs=accuracy * scale
        )


def stabiliser(scheme, state):
    return method_of(scheme).stabiliser(
        state.step_sizes[0], *map(state.carried.get, ("omega", "curvature", "mobility"))
    )


def assert_bdf2_law(scheme, states, accuracy):
    """2⟨x, x − x̃⟩_E + ⟨u − u*, u − ũ⟩_s + hD = 0, and Ẽ does not rise."""
    norms = Norms(scheme)
    for older, old, new in zip([states[0], *states], states, states[1:], strict=False):
        x, x_old, omega = norms.level(new), norms.level(old), new.carried["omega"]
        d_old, h = x_old - norms.level(older), new.step_sizes[0] * (1 + omega) / (1 + 2 * omega)
        gain = x - x_old - omega**2 / (1 + 2 * omega) * d_old
        stabilised = norms.stabilised(x - x_old - omega * d_old, gain, *stabiliser(scheme, new))
        losses = h * new.diagnostics["dissipation"]
        scale = abs(old.diagnostics["modified_energy"]) + old.diagnostics["r"] ** 2 + losses
        assert losses > 0
        assert 2 * norms.energy(x, gain) + stabilised == pytest.approx(-losses, abs=accuracy * scale)
        assert new.diagnostics["modified_energy"] == pytest.approx(
            norms.energy(x, x) - method_of(scheme).shift, abs=1e-12 * scale
        )
        assert new.diagnostics["modified_energy"] <= old.diagnostics["modified_energy"] + accuracy * scale


def assert_structure(scheme, tau, accuracy, ratios=(1, 1, 1, 2, 0.3)):
    states = [wavy_start(scheme)]
    for size in tau * np.cumprod(ratios if scheme.highest_order == 2 else ratios[:3]):
        states.append(scheme.step(states[-1], size, states[-1].time + size))
    (assert_bdf2_law if scheme.highest_order == 2 else assert_euler_law)(scheme, states, accuracy)
    assert_mass(states)
    assert states[-1].diagnostics["mass_gained"] == 0


MOBILITIES = [
    None,
    lambda x, y, z: {"tumour_mobility": 3.0, "nutrient_mobility": 0.01},
    lambda *points: {name: value for name, value in every_term(*points).items() if "mobility" in name},
]


@settings(max_examples=60)
@given(
    kind=st.sampled_from([SavEuler, SavBdf2]),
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
    more=st.sampled_from(MOBILITIES),
)
def test_random_problems(shape, degree, seed, log_tau, margin, solver, **parameters):
    stabilisation = parameters["chemotaxis"] ** 2 * parameters["delta"] / 4 + margin
    mesh = jittered(*shape, seed, bent=seed % 2)
    scheme = scheme_on(mesh, degree, solver, stabilisation=stabilisation, **parameters)
    assert_structure(scheme, 10**log_tau, 1e-10 if solver == "direct" else 1e-7)


@pytest.mark.parametrize("tau", [1e-4, 0.1, 10])
def test_with_equal_steps_the_two_level_energy_of_bdf2_falls(tau):
    """dG + ½ ‖d²x‖²_E + ‖d²u‖²_s + τD = 0, with G = Ẽ + dẼ/2 + ‖dx‖²_E + ½ ‖du‖²_s."""
    scheme = scheme_on(jittered(2, 5), 2, "direct", kind=SavBdf2)
    norms, states = Norms(scheme), march(scheme, tau, 2)
    for _ in range(3):
        time = states[-1].time + tau
        states.append(scheme.advanced(states[-1], scheme.solve(states[-1], tau, time, 1.0), tau, time))
        s, energies = (
            stabiliser(scheme, states[-1]),
            [state.diagnostics["modified_energy"] for state in states[-3:]],
        )
        d = np.diff([norms.level(state) for state in states[-3:]], axis=0)
        G = [
            1.5 * energies[k + 1]
            - 0.5 * energies[k]
            + norms.energy(d[k], d[k])
            + norms.stabilised(d[k], d[k], *s) / 2
            for k in (0, 1)
        ]
        bend = d[1] - d[0]
        losses = (
            norms.energy(bend, bend) / 2
            + norms.stabilised(bend, bend, *s)
            + tau * states[-1].diagnostics["dissipation"]
        )
        assert G[1] - G[0] == pytest.approx(-losses, abs=1e-11)
        assert losses > 1e-8


@pytest.mark.parametrize("omega", [0, 1])
@pytest.mark.parametrize(("tau", "mobility"), [(1e-3, 1), (3e-3, 0.5), (0.1, 2), (10, 1)])
def test_the_stabiliser_is_just_enough_against_ripples(omega, tau, mobility):
    """From the factors z by which the Fourier modes of the linearised scheme grow in a step."""
    scheme, curvature = (
        scheme_on(jittered(1, 4), kind=SavBdf2, epsilon=0.02, chemotaxis=0, stabilisation=0.2),
        2.5,
    )
    rate = np.array([1.5, -2, 0.5] if omega else [1, -1, 0]) / (mobility * tau)
    new, ahead = np.array([1, 0, 0]), np.array([0, 1 + omega, -omega])

    def largest_factor(s0, s1):
        def roots(k2):
            mu = (0.02**2 * k2 + 0.2) * new + curvature * ahead + (s0 + s1 * k2) * (new - ahead)
            return np.roots(rate + k2 * mu)

        return max(np.abs(roots(k2)).max() for k2 in np.geomspace(0.1, 1e8, 400))

    s0, s1 = method_of(scheme).stabiliser(tau, omega, curvature, mobility)
    assert largest_factor(s0, s1) < 1 < largest_factor(0.85 * s0, 0.85 * s1)


@SCHEMES
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("tau", [1e-5, 1e-2, 10])
def test_the_users_own_functions(kind, solver, tau):
    scheme = scheme_on(
        jittered(2, 5),
        2,
        solver,
        1e-12,
        kind,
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


@SCHEMES
@pytest.mark.parametrize("held", [False, True])
def test_each_piece_balances_its_mass_at_any_tolerance(kind, held):
    """One piece is closed. The other has sources, which `mass_gained` must account for."""

    def sources(x, y, z):
        there = x > 1.5
        return {"death": 3.0 * there, "supply": 2.0 * there, "held_nutrient": x > 3.6 if held else None}

    one = jittered(2, 6)
    count = len(one.points)
    mesh = Mesh(np.vstack([one.points, one.points + 3]), np.vstack([one.cells, one.cells + count]))
    scheme = scheme_on(mesh, tolerance=0.01, kind=kind, more=sources)
    first, *_, last = march(scheme, 0.01, 10)
    change = scheme.space.weights * (last.fields - first.fields)[:, [0, 2]].sum(axis=1)
    assert abs(change[scheme.space.order < count].sum()) < 1e-13
    assert change[scheme.space.order >= count].sum() == pytest.approx(
        last.diagnostics["mass_gained"], abs=1e-13
    )
    assert abs(last.diagnostics["mass_gained"]) > 0.01


@settings(max_examples=30)
@given(
    kind=st.sampled_from([SavEuler, SavBdf2]),
    shape=st.sampled_from([(1, 9), (2, 4), (3, 2)]),
    degree=st.integers(1, 3),
    seed=st.integers(0, 99),
    log_tau=st.floats(-4, -1),
    chosen=st.sets(st.sampled_from(list(every_term(*np.zeros((3, 1)))))),
)
def test_with_any_terms_the_fast_path_equals_the_plain_one(kind, shape, degree, seed, log_tau, chosen):
    def more(*points):
        return {name: value for name, value in every_term(*points).items() if name in chosen}

    mesh = jittered(*shape, seed, bent=seed % 2)
    fast, plain = (
        march(scheme_on(mesh, degree, solver, 1e-12, kind, more=more), 10**log_tau, 4)
        for solver in ("iterative", "direct")
    )
    assert np.abs(fast[-1].fields - plain[-1].fields).max() < 1e-7 * np.abs(plain[-1].fields).max()
    assert fast[-1].diagnostics == pytest.approx(plain[-1].diagnostics, rel=1e-6, abs=1e-9)
    assert_mass(fast)
    assert_mass(plain)


@SCHEMES
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("more", [None, every_term], ids=["closed", "open"])
def test_a_solver_that_leaks_is_caught(kind, solver, more):
    """Only as much of the mass is restored as the solver's residual explains."""
    scheme = scheme_on(jittered(2, 6), solver=solver, kind=kind, more=more)
    assert_mass(march(scheme, 1e-3, 4))
    sound = method_of(scheme).solver.solve

    def leaky(system, guess):
        solution = sound(system, guess)
        solution.fields[:, 2] *= 1 - 1e-6
        return solution

    method_of(scheme).solver.solve = leaky
    leaked = march(scheme, 1e-3, 4)
    with pytest.raises(AssertionError):
        assert_mass(leaked)
