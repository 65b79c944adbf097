"""Models other than the paper's: against exact solutions, and the fast path against the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_problems import as_scheme, forms_and_solver, jittered

from more_models.for_tests import Cored, Porous, Spreading, Turning
from savfem.errors import SimulationWarning
from savfem.fem.mesh import box
from savfem.fem.nodes import number_nodes
from savfem.fem.space import Space
from savfem.linalg import block_solver
from savfem.linalg.iterative import IterativeSolver
from savfem.modelling.model import Model
from savfem.modelling.terms import WELL_SLOPE, Field, M, S
from savfem.stepping.choice import choose_method


def march(model_on, mesh, initial, tau, steps, solver="iterative", degree=1, order=2):
    """`model_on` and `initial` take the nodes' x and y."""
    space = Space(number_nodes(mesh, degree))
    x, y, _ = space.points.T
    path = forms_and_solver(space, model_on(x, y), solver)
    scheme = as_scheme(choose_method(*path, order=order, stabilisation=0.5))
    states = [scheme.start(initial(x, y))]
    for step in range(1, steps + 1):
        states.append(scheme.step(states[-1], tau, step * tau))
    return states


def wave(x, y):
    return np.cos(np.pi * x) * np.cos(np.pi * y)


def wavy(x, y):
    u = 0.5 + 0.4 * np.cos(3 * x + 0.3) * np.cos(2 * y)
    return {"u": u, "n": 1 - u * x, "theta": 0.2 * u * u}


@pytest.mark.parametrize("order", [1, 2])
def test_two_fields_converge_to_an_exact_solution_at_the_order_of_the_formula(order):
    errors = []
    for steps in (20, 40):
        start = lambda x, y: {"u": wave(x, y), "n": 0 * x}  # noqa: E731
        last = march(
            lambda x, y: Turning(turning=20.0),
            box(2, 1.0, 12),
            start,
            0.05 / steps,
            steps,
            degree=3,
            order=order,
        )[-1]
        exact = wave(*last.space.points.T[:2]) * np.exp((20j - 2 * np.pi**2) * 0.05)
        errors.append(np.abs(last.fields[:, 0] + 1j * last.fields[:, 1] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_newtons_method_takes_a_bounded_model_without_a_phase_field():
    start = lambda x, y: {"u": 1 + 0.999 * np.cos(np.pi * x)}  # noqa: E731
    first, *_, last = march(lambda x, y: Porous(), box(1, 1.0, 200), start, 1e-3, 50)
    exact = 1 + 0.999 * np.cos(np.pi * last.space.points[:, 0]) * np.exp(-(np.pi**2) * 0.05)
    assert_allclose(last.fields[:, 0], exact, atol=1e-3)
    assert last.diagnostics["mass"] == pytest.approx(first.diagnostics["mass"], rel=1e-13)


def test_a_field_at_rest_solves_its_equation_at_time_0():
    (start,) = march(
        lambda x, y: Cored(), jittered(2, 5), lambda x, y: wavy(x, y) | {"u": 0.5 + 0 * x}, 1.0, 0
    )
    assert_allclose(start.fields[:, 3], 1 / (1 + 9 * 0.5), rtol=1e-8)


MODELS = {
    "one field": lambda x, y: Spreading(doubling=8.0),
    "one field, varying": lambda x, y: Spreading(spreading=1.1 + x, doubling=8.0, death=2 + y, hole=x > 0.7),
    "one field, held": lambda x, y: Spreading(death=2 + y, hole=x > 0.7),
    "two fields": lambda x, y: Turning(),
    "two fields, varying": lambda x, y: Turning(turning=30 * (1.2 + x)),
    "four fields": lambda x, y: Cored(),
    "one bounded field": lambda x, y: Porous(),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("shape", "tau"), [((2, 24), 1e-2), ((3, 7), 1e-3)], ids=["2D", "3D"])
def test_any_number_of_fields_is_solved_by_iteration(name, shape, tau, monkeypatch):
    monkeypatch.delattr(IterativeSolver, "_factorise")
    fast, plain = (
        march(MODELS[name], jittered(*shape), wavy, tau, 3, each) for each in ("iterative", "direct")
    )
    assert_allclose(fast[-1].fields, plain[-1].fields, atol=1e-6)
    assert fast[-1].diagnostics == pytest.approx(plain[-1].diagnostics, rel=1e-6, abs=1e-9)
    assert 0 < fast[-1].iterations <= 40
    assert fast[-1].method <= 1 or name == "four fields"  # the kernels take up to three
    if "mass" in fast[0].diagnostics:
        balances = [state.diagnostics["mass"] - state.diagnostics["mass_gained"] for state in fast]
        assert np.ptp(balances) < 1e-12


def test_factorising_at_every_step_is_announced_once(monkeypatch):
    expected = march(MODELS["four fields"], jittered(2, 32), wavy, 1e-2, 12)[-1]
    monkeypatch.setattr(block_solver, "MOST_ITERATIONS", 0)
    with pytest.warns(SimulationWarning, match="steps are factorised") as caught:
        last = march(MODELS["four fields"], jittered(2, 32), wavy, 1e-2, 12)[-1]
    assert len(caught) == 1
    assert_allclose(last.fields, expected.fields, atol=1e-6)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (lambda u, v: [M @ u.dt == -S @ u], "2 fields, and 1 equations"),
        (lambda u, v: [M @ u == -S @ u, M @ v == M @ u], "must begin with M @ u.dt"),
        (lambda u, v: [M @ u.dt == -S @ u, M @ v.dt == M @ u], "equation for v"),
        (lambda u, v: [u == 2 * v, M @ v == S @ u], "must come last"),
        (lambda u, v: [M @ u.dt == -S @ v, u == 2 * u.lagged], "must define field 1"),
        (lambda u, v: [M @ u.dt == -S @ v, M @ v == M @ WELL_SLOPE], "needs a phase_field"),
        (lambda u, v: [M @ u.dt == -u.ahead * S @ u, M @ v == M @ u], "Write stiffness"),
    ],
)
def test_a_model_that_is_written_wrongly_is_told_how(equations, message):
    members = {"u": Field("initial_tumour"), "v": Field(), "equations": lambda self: equations(*self.fields)}
    kind = type("Wrong", (Model,), members | {"name": "wrong", "epsilon": 1.0})
    with pytest.raises(TypeError, match=message):
        march(lambda x, y: kind(), box(1, 1.0, 4), wavy, 1.0, 0)
