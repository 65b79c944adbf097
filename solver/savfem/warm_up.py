"""Compile kernels before a run asks for them."""

import atexit
import subprocess
import sys
from collections.abc import Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from savfem._kernels.arrays import LEAST_NODES, Levels
from savfem._kernels.compiler import is_first_use
from savfem._kernels.fitting import difference_products, fit_levels
from savfem._kernels.threads import pool
from savfem.control.fixed import FixedSteps
from savfem.control.guard import Guard
from savfem.control.sizing import Sizing
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forest import Forest
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.algebra import FORCE, MASS, NEW, STIFFNESS, Equations, Form, field, load
from savfem.linalg.coarsening import has_pyamg
from savfem.linalg.factors import Dropping, Factors, Matrices
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.orders import by_minimum_degree
from savfem.linalg.system import Guess, Load, System
from savfem.models.cahn_hilliard import CahnHilliard
from savfem.models.invasive import Invasive
from savfem.state import MEMORY
from savfem.stepping.choice import choose_method
from savfem.stepping.one_step import OneStepScheme
from savfem.stepping.sav import SavBdf2
from savfem.stepping.scheme import Scheme
from savfem.stepping.splitting import Splitting


@cache
def compile_solver_aside() -> None:
    """On the very first run, let another process compile the iterative solver's kernels into the cache.

    Numba compiles on one core. The run begins with the kernels for meshes and forms, which take as long.
    It never waits for that process, and compiles for itself whatever it does not find.
    """
    is_python = Path(sys.executable or "").name.startswith("python")  # and not a program that embeds it
    if pool.size == 1 or not is_python or not is_first_use():
        return
    script = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.compile_solver()"
    command = [sys.executable, "-c", script, *map(str, sys.path)]
    with suppress(OSError):
        silent = subprocess.DEVNULL
        process = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
        atexit.register(process.wait)
        atexit.register(process.kill)  # the later one is called first


def compile_solver() -> None:
    """Solve a system of the usual form: a stiff one, with two known levels and a load of rank one."""
    space = Space(number_nodes(box(2, 1.0, 16), 1))
    M = Form.named(MASS)
    S = Form.named(STIFFNESS)
    known = field("past", 0) + field("ahead", 0)
    equations = Equations((M + 0.01 * S) @ field(NEW, 0) == M @ known + load(FORCE))
    matrices: dict[Hashable, Matrix] = {
        MASS: Matrix(space.pattern, space.mass),
        STIFFNESS: Matrix(space.pattern, space.stiffness),
    }
    level = np.repeat(space.points[:, :1], 4, axis=1)
    force = Load(space.weights, coupling=-1.0)
    system = System(equations, matrices, {"past": level, "ahead": level}, {FORCE: force})
    IterativeSolver(space, 1e-9).solve(system, Guess(np.ones(1), (level,)))
    fit_levels(difference_products((level,) * (MEMORY + 1), 1))


def compile_kernels() -> None:
    """Compile them all, by a few steps with each preconditioner. They serve every degree and model."""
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
    _compile_splitting()


def _compile_blocks() -> None:
    space = Space(number_nodes(box(1, 1.0, 4), 1))
    method = choose_method(
        CompiledForms(space), CahnHilliard(well="logarithmic"), IterativeSolver(space, 1e-9)
    )
    scheme = Scheme({space: method}.__getitem__, space)
    u = 0.5 + 0.2 * space.points[:, 0]
    scheme.step(scheme.start({"u": u, "n": 1 - u}), 1e-3, 1e-3)


def _compile_splitting() -> None:
    space = Space(number_nodes(box(2, 1.0, 4), 1))
    method = Splitting(CompiledForms(space), Invasive())
    scheme = OneStepScheme({space: method}.__getitem__, space)
    scheme.step(scheme.start({"u": space.points[:, 0]}), 0.1, 0.1)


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
