"""Meshes and schemes for the solver's tests."""

import numpy as np

from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.plain_forms import PlainForms
from savfem.fem.space import Space
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.models.cahn_hilliard import CahnHilliard
from savfem.stepping.sav import SavEuler
from savfem.stepping.scheme import Scheme

PARAMETERS = {
    "epsilon": 0.1,
    "kappa": 0.3,
    "delta": 0.45,
    "proliferation": 12.0,
    "chemotaxis": 0.8,
}


def jittered(dimension, resolution, seed=0, bent=False):
    """An irregular box in random order. `bent` makes a curve or a surface of it."""
    rng, mesh = np.random.default_rng(seed), box(dimension, 1.0, resolution)
    points = mesh.points.copy()
    points[:, :dimension] += rng.uniform(-0.3, 0.3, (len(points), dimension)) / resolution
    if bent and dimension < 3:
        points[:, 2] = 0.4 * np.sin(2 * points[:, 0] + points[:, 1])
    order = rng.permutation(len(points))
    return Mesh(points[order], rng.permuted(np.argsort(order)[rng.permutation(mesh.cells)], axis=1))


def scheme_on(
    mesh,
    degree=1,
    solver="iterative",
    tolerance=1e-9,
    kind=SavEuler,
    stabilisation=0.6,
    more=None,
    **parameters,
):
    """`more(x, y, z)` gives further coefficients from the nodes' coordinates."""
    space = Space(number_nodes(mesh, degree))
    model = CahnHilliard(**PARAMETERS | parameters | (more(*space.geometry()[0].T) if more else {}))
    return as_scheme(kind(*forms_and_solver(space, model, solver, tolerance), stabilisation=stabilisation))


def forms_and_solver(space, model, solver, tolerance=1e-9):
    """The first arguments of any method, on the plain path or the fast one."""
    if solver == "direct":
        return PlainForms(space), model, DirectSolver(space)
    return CompiledForms(space), model, IterativeSolver(space, tolerance)


def as_scheme(method):
    return Scheme(lambda space: method, method.space)


def method_of(scheme):
    return scheme.method_on(scheme.space)


def every_term(x, y, z):
    """Coefficients that vary in space and time, and with u and n."""
    return {
        "tumour_mobility": lambda t, fields: 4 * fields[:, 0] * (1 - fields[:, 0]),
        "nutrient_mobility": 1.5 + np.sin(3 * x + y),
        "death": lambda t, fields: 5 / (1 + fields[:, 2] ** 2),
        "consumption": 3 + x,
        "supply": 2.0 * (x > y),
        "supply_level": lambda t, fields: 1 + 0.3 * np.sin(x + 10 * t),
        "boundary_supply": 2.0,
        "held_nutrient": x + z < -0.6,
        "tumour_source": np.cos(2 * x),
        "nutrient_source": lambda t, fields: t - fields[:, 0],
    }


def wavy_start(scheme):
    """A state in which u changes sign."""
    x, y, z = scheme.space.nodes.points()[scheme.space.order].T
    u = 0.4 + 0.6 * np.cos(3 * x + 0.3) * np.cos(2 * y - z)
    return scheme.start({"u": u, "n": 0.5 + 0.2 * np.sin(x - 2 * y + z)})


def march(scheme, time_step, steps):
    states = [wavy_start(scheme)]
    for step in range(1, steps + 1):
        states.append(scheme.step(states[-1], time_step, step * time_step))
    return states
