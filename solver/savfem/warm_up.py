"""Compile every kernel now, so that no later run has to."""

import numpy as np

from savfem._kernels.arrays import LEAST_NODES, Levels
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forest import Forest
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.space import Space
from savfem.linalg.coarsening import has_pyamg
from savfem.linalg.factors import Dropping, Factors, Matrices
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.orders import by_minimum_degree
from savfem.model.equations import Model
from savfem.model.potentials import Quartic
from savfem.schemes.bdf2 import Bdf2
from savfem.state import MEMORY
from savfem.stepping.fixed import FixedSteps
from savfem.stepping.sizing import Sizing


def compile_kernels() -> None:
    """Take a few steps with each preconditioner. The kernels are the same for every degree and model."""
    cube = box(3, 1.0, 18)  # large enough for multigrid and for threads
    flat = Mesh(cube.points * (1, 1, 0.1), cube.cells)  # whose cells count as slivers
    for mesh in (box(2, 1.0, 4), *[flat] * has_pyamg()):
        space = Space(number_nodes(mesh, 1))
        u = mesh.points[space.order, 0] ** 2
        model = Model(
            epsilon=0.3 if mesh.dimension == 3 else 1e-3,  # so thin that BDF2 needs its stabiliser
            delta=0.4,
            chemotaxis=0.0,
            potential=Quartic(kappa=0.25),
            proliferation=1.0,
            tumour_mobility=1 + u if mesh.dimension == 3 else 1.0,
            death=1.0,
            supply=1.0,
            held_nutrient=u == 0,
        )
        scheme = Bdf2(CompiledForms(space), model, IterativeSolver(space, 1e-9), stabilisation=0.0)
        state, stepper = scheme.start(u, 1 - u), FixedSteps(scheme, 1e-5, noise=1.0)
        for _ in range(MEMORY + 1):
            state = stepper.step(state)
        stepper.watch(state)
        space.gather(state.fields, tuple(np.empty((4, space.size))))
    Levels(LEAST_NODES).new()
    _compile_remeshing()
    _compile_stiff_factors()


def _compile_stiff_factors() -> None:
    space = Space(number_nodes(box(2, 1.0, 40), 1))  # large enough for threads
    order, basis = by_minimum_degree(space.pattern), np.eye(3, 4)
    matrices = Matrices((space.mass, space.stiffness, np.empty(0)), np.ones((3, 3)), is_complex=False)
    for condition in (1e3, 1e6):
        factors = Factors(order, matrices, Dropping.for_condition(condition))
    factors.solve(
        basis, 1.0, np.ones((space.size, 4)), basis.astype(np.float32), np.empty((space.size, 4), np.float32)
    )


def _compile_remeshing() -> None:
    forest = Forest(box(2, 1.0, 4))
    space = Space(number_nodes(forest.mesh, 1), forest=forest)
    sizing, fields = Sizing(0.01, 0.1), np.repeat(space.points[:, :1] ** 2, 4, axis=1)
    sizing.wanted_levels(space, sizing.errors(space, fields))
