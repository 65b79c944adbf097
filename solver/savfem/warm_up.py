"""Compile every kernel now, so that no later run has to."""

import numpy as np

from savfem._kernels.arrays import LEAST_NODES, Levels
from savfem.control.fixed import FixedSteps
from savfem.control.guard import Guard
from savfem.control.sizing import Sizing
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forest import Forest
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.space import Space
from savfem.linalg.coarsening import has_pyamg
from savfem.linalg.factors import Dropping, Factors, Matrices
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.orders import by_minimum_degree
from savfem.models.cahn_hilliard import CahnHilliard
from savfem.state import MEMORY
from savfem.stepping.choice import choose_method
from savfem.stepping.sav import SavBdf2
from savfem.stepping.scheme import Scheme


def compile_kernels() -> None:
    """Take a few steps with each preconditioner. The kernels are the same for every degree and model."""
    cube = box(3, 1.0, 18)  # large enough for multigrid and for threads
    flat = Mesh(cube.points * (1, 1, 0.1), cube.cells)  # whose cells count as slivers
    for mesh in (box(2, 1.0, 4), *[flat] * has_pyamg()):
        space = Space(number_nodes(mesh, 1))
        u = mesh.points[space.order, 0] ** 2
        model = CahnHilliard(
            epsilon=0.3 if mesh.dimension == 3 else 1e-3,  # so thin that BDF2 needs its stabiliser
            delta=0.4,
            chemotaxis=0.0,
            proliferation=1.0,
            tumour_mobility=1 + u if mesh.dimension == 3 else 1.0,
            death=1.0,
            supply=1.0,
            held_nutrient=u == 0,
        )
        method = SavBdf2(CompiledForms(space), model, IterativeSolver(space, 1e-9), stabilisation=0.0)
        scheme = Scheme({space: method}.__getitem__, space)
        state, stepper = scheme.start({"u": u, "n": 1 - u}), FixedSteps(scheme, 1e-5)
        for _ in range(MEMORY + 1):
            state = stepper.step(state)
        Guard(scheme.model, noise=1.0).symptom(state)
        space.gather(state.fields, tuple(np.empty((4, space.size))))
    Levels(LEAST_NODES).new()
    _compile_remeshing()
    _compile_stiff_factors()
    _compile_blocks()


def _compile_blocks() -> None:
    space = Space(number_nodes(box(1, 1.0, 4), 1))
    method = choose_method(
        CompiledForms(space), CahnHilliard(well="logarithmic"), IterativeSolver(space, 1e-9)
    )
    scheme = Scheme({space: method}.__getitem__, space)
    u = 0.5 + 0.2 * space.points[:, 0]
    scheme.step(scheme.start({"u": u, "n": 1 - u}), 1e-3, 1e-3)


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
    sizing, fields = Sizing(0.01, 0.1, (0,)), np.repeat(space.points[:, :1] ** 2, 4, axis=1)
    sizing.wanted_levels(space, sizing.errors(space, fields), fields)
