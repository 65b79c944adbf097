"""Compile every kernel now, so that no later run has to."""

import numpy as np

from savfem.fem.assembler import CompiledAssembler
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.space import Space
from savfem.linalg.iterative import IterativeSolver
from savfem.model.equations import Model
from savfem.schemes.euler import Scheme
from savfem.state import MEMORY
from savfem.stepping.fixed import FixedSteps


def compile_kernels() -> None:
    """Take a few steps with each preconditioner. The kernels are the same for every degree and model."""
    model = Model(epsilon=0.3, kappa=0.25, delta=0.4, proliferation=1.0, chemotaxis=0.0, stabilisation=0.0)
    cube = box(3, 1.0, 18)  # large enough for multigrid and for threads
    for mesh in (box(2, 1.0, 4), Mesh(cube.points * (1, 1, 0.1), cube.cells)):  # flat cells count as slivers
        space = Space(number_nodes(mesh, 1))
        scheme = Scheme(space, model, CompiledAssembler(space, model), IterativeSolver(space, 1e-9))
        u, stepper = mesh.points[space.order, 0] ** 2, FixedSteps(scheme, 1e-5, noise=1.0)
        state = scheme.start(u, 1 - u)
        for _ in range(MEMORY + 1):
            state = stepper.step(state)
        stepper.watch(state)
        space.gather(state.fields, tuple(np.empty((4, space.size))))
