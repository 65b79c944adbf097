"""Meshes and schemes for the solver's tests."""

import numpy as np

from savfem.fem.assembler import CompiledAssembler
from savfem.fem.forms import PlainAssembler
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.space import Space
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.model.equations import Model
from savfem.schemes.euler import Scheme

PARAMETERS = {
    "epsilon": 0.1,
    "kappa": 0.3,
    "delta": 0.45,
    "proliferation": 12.0,
    "chemotaxis": 0.8,
    "stabilisation": 0.6,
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


def scheme_on(mesh, degree=1, solver="iterative", tolerance=1e-9, **parameters):
    space, model = Space(number_nodes(mesh, degree)), Model(**PARAMETERS | parameters)
    if solver == "direct":
        return Scheme(space, model, PlainAssembler(space, model), DirectSolver(space))
    return Scheme(space, model, CompiledAssembler(space, model), IterativeSolver(space, tolerance))


def wavy_start(scheme):
    """A state in which u changes sign."""
    x, y, z = scheme.space.nodes.points()[scheme.space.order].T
    return scheme.start(
        0.4 + 0.6 * np.cos(3 * x + 0.3) * np.cos(2 * y - z), 0.5 + 0.2 * np.sin(x - 2 * y + z)
    )


def march(scheme, time_step, steps):
    states = [wavy_start(scheme)]
    for step in range(1, steps + 1):
        states.append(scheme.step(states[-1], time_step, step * time_step))
    return states
