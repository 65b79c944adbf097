"""`single` or `chemotaxis` to its end time in NGSolve, as fast as we could make it: any degree, and BDF2.

Every nonlinear term is extrapolated, so a step is two loads and two substitutions, with no iteration. This
keeps no energy law. The argument is JSON, with the preset's name and the fields of `Choice`.
"""

import json
import sys
from collections.abc import Callable, Generator
from itertools import islice
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

EPS, KAPPA, DELTA = 0.02, 0.25, 0.4

Operator = Callable[[np.ndarray], np.ndarray]


class Problem(NamedTuple):
    proliferation: float
    chemotaxis: float
    quadratic_energy: float
    end_time: float
    tumour: Any
    nutrient: Any


class Choice(NamedTuple):
    ticks: list[list[float]]  # the vertices along each axis
    degree: int
    steps: int
    curvature: float  # the least bound on the potential's second derivative that stays stable
    starting_parts: int  # into which the first two steps are each cut


def seed(x: float, y: float) -> Any:
    distance = ng.sqrt((ng.x - x) ** 2 + (ng.y - y) ** 2 + ng.z**2)
    return 1 / (1 + ng.exp(-2 * ((0.2 - distance) / (EPS * 2**0.5) + 1)))


SOURCES = seed(-0.3, -0.3) + seed(0.3, 0.3) + 0.5 * seed(0.3, -0.3) + 0.5 * seed(-0.3, 0.3)
PROBLEMS = {
    "single": Problem(50, 0.02, 0, 0.2, seed(0, 0), 1 - seed(0, 0)),
    "chemotaxis": Problem(25, 1.6, 0.5, 0.25, seed(0, 0), SOURCES),
}


def grid(ticks: list[list[float]]) -> Any:
    """Rectangles or bricks."""

    def mapping(*unit: float) -> list[float]:
        return [axis[round(x * (len(axis) - 1))] for x, axis in zip(unit, ticks, strict=True)]

    make = MakeStructured2DMesh if len(ticks) == 2 else MakeStructured3DMesh
    return make(True, *(len(axis) - 1 for axis in ticks), mapping=mapping)


def applied(matrix: Any, like: Any) -> Operator:
    """The product with NumPy's arrays. `like` is a matrix of the same size and type."""
    x = like.CreateColVector()
    y = like.CreateColVector()

    def apply(values: np.ndarray) -> np.ndarray:
        x.FV().NumPy()[:] = values
        y.data = matrix * x
        return y.FV().NumPy().copy()

    return apply


def assembled(space: Any, of_mass: complex, of_stiffness: complex) -> Any:
    a, b = space.TnT()
    form = of_mass * a * b + of_stiffness * ng.grad(a) * ng.grad(b)
    return ng.BilinearForm(form * ng.dx, symmetric=True).Assemble().mat


def factorised(space: Any, mass_block: np.ndarray, stiffness_block: np.ndarray) -> Operator:
    """The inverse of C_M ⊗ M + C_S ⊗ S. In the eigenvectors of C_M⁻¹C_S, each system is M + aS."""
    shifts, modes = np.linalg.eig(np.linalg.solve(mass_block, stiffness_block))
    into_modes = np.linalg.inv(mass_block @ modes)
    parts = []
    for shift, into, mode in zip(shifts, into_modes, modes.T, strict=True):
        if shift.imag > 0:  # it stands for its conjugate too
            matrix = assembled(ng.H1(space.mesh, order=space.globalorder, complex=True), 1, complex(shift))
            parts.append((into, applied(matrix.Inverse(inverse="sparsecholesky"), matrix), 2 * mode))
        elif shift.imag == 0:
            matrix = assembled(space, 1, float(shift.real))
            parts.append((into.real, applied(matrix.Inverse(inverse="sparsecholesky"), matrix), mode.real))

    def apply(b: np.ndarray) -> np.ndarray:
        return np.sum([np.outer(mode, inverse(into @ b)).real for into, inverse, mode in parts], axis=0)

    return apply


def solve(problem: Problem, choice: Choice) -> Any:
    space = ng.H1(grid(choice.ticks), order=choice.degree)
    u, mu, n = (ng.GridFunction(space) for _ in range(3))
    u.Set(problem.tumour.Compile(), bonus_intorder=4)
    n.Set(problem.nutrient.Compile(), bonus_intorder=4)
    first = np.array([function.vec.FV().NumPy() for function in (u, mu, n)])

    tau = problem.end_time / choice.steps
    parts = choice.starting_parts
    start = None
    if parts > 1:
        levels = march(problem, space, choice.curvature, tau / parts, first, None)
        start = tuple(islice(levels, parts - 1, 2 * parts, parts))
        levels.close()
    levels = march(problem, space, choice.curvature, tau, first, start)
    u.vec.FV().NumPy()[:] = next(islice(levels, choice.steps - 1, None))[0]
    return u


def march(
    problem: Problem, space: Any, curvature: float, tau: float, first: np.ndarray, start: Any
) -> Generator[np.ndarray, None, None]:
    """The fields after each step. `start` may give those after the first two."""
    chi = problem.chemotaxis
    h = 2 / 3 * tau

    # (s0 − s1 Δ)(u − u*) damps ripples, as in our own scheme.
    excess = 3 * curvature / 4
    s0 = 1.1 * max(0.0, excess - EPS * (5 / tau) ** 0.5)
    s1 = 1.1 * float(np.clip((excess**2 * tau - EPS**2) / 4, 0, EPS**2))
    mass_block = np.array([[1, 0, 0], [-s0 - problem.quadratic_energy, 1, chi], [0, 0, 1]])
    stiffness_block = np.array([[0, h, 0], [-(EPS**2) - s1, 0, 0], [-h * chi, 0, h / DELTA]])
    inverse = factorised(space, mass_block, stiffness_block)
    M, S = (applied(matrix, matrix) for matrix in (assembled(space, 1, 0), assembled(space, 0, 1)))

    u, mu, n = (ng.GridFunction(space) for _ in range(3))
    test = space.TestFunction()
    rate = DELTA * problem.proliferation * ng.IfPos(u, u, 0)
    growth = ng.LinearForm((rate * (n / DELTA - chi * u - mu)).Compile() * test * ng.dx)
    force = ng.LinearForm((2 * KAPPA * u * (1 - u) * (1 - 2 * u) - s0 * u).Compile() * test * ng.dx)

    def load(form: Any) -> np.ndarray:
        return form.Assemble().vec.FV().NumPy().copy()

    def step(tumour: np.ndarray, nutrient: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """From the loads of the past fields, and the extrapolated fields."""
        for function, values in zip((u, mu, n), ahead, strict=True):
            function.vec.FV().NumPy()[:] = values
        grown = h * load(growth)
        return inverse(np.array([tumour + grown, load(force) - s1 * S(ahead[0]), nutrient - grown]))

    if start is None:  # three Euler steps of size h span the first two steps, and need no other factors
        levels = [first]
        for _ in range(3):
            levels.append(step(M(levels[-1][0]), M(levels[-1][2]), levels[-1]))
        start = (levels[1] + levels[2]) / 2, levels[3]
    older, old = start
    yield older
    while True:
        yield old
        past = (4 * old - older) / 3
        older, old = old, step(M(past[0]), M(past[2]), 2 * old - older)


def error(name: str, u: Any) -> float:
    """The relative L² error, at the points of the spectral solution."""
    reference = np.load(Path(__file__).parents[2] / f"tests/reference/{name}.npz")
    mesh = u.space.mesh
    x = reference["x"]
    axes = np.meshgrid(*(x, x, np.abs(x))[: mesh.dim], indexing="ij")  # only z > 0 is solved for
    found = u(mesh(*(axis.ravel() for axis in axes))).ravel()
    return float(np.linalg.norm(found - reference["u"].ravel()) / np.linalg.norm(reference["u"]))


def main(name: str, **chosen: Any) -> None:
    choice = Choice(**chosen)
    ng.SetNumThreads(2)
    with ng.TaskManager():
        solve(PROBLEMS[name], choice._replace(degree=1, steps=3))  # loads the libraries
        start = perf_counter()
        u = solve(PROBLEMS[name], choice)
        seconds = perf_counter() - start
    print(json.dumps({"seconds": seconds, "error": error(name, u)}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
