"""`single` to its end time in NGSolve, as fast as we could make it: any degree, and BDF2.

Every nonlinear term is extrapolated, so a step is two loads and two substitutions, with no iteration. This
keeps no energy law. The arguments are the cells per side, the degree and the steps.
"""

import cmath
import json
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh

EPS, KAPPA, DELTA, P0, CHI, END = 0.02, 0.25, 0.4, 50, 0.02, 0.2
CURVATURE = 2.5  # the least bound on the potential's second derivative that stays stable


def solve(cells: int, degree: int, steps: int) -> Any:
    mesh = MakeStructured2DMesh(True, cells, cells, mapping=lambda x, y: (2 * x - 1, 2 * y - 1))
    space, h = ng.H1(mesh, order=degree), 2 / 3 * END / steps
    (a, b), (u, mu, n) = space.TnT(), (ng.GridFunction(space) for _ in range(3))
    into, out = u.vec.CreateVector(), u.vec.CreateVector()

    def applied(matrix: Any, x: Any = into, y: Any = out) -> Any:
        def apply(values: np.ndarray) -> np.ndarray:
            x.FV().NumPy()[:] = values
            y.data = matrix * x
            return y.FV().NumPy().copy()

        return apply

    def inverse(weight: complex) -> Any:
        """Of M + weight S."""
        p, q = ng.H1(mesh, order=degree, complex=isinstance(weight, complex)).TnT()
        matrix = (
            ng.BilinearForm((p * q + weight * ng.grad(p) * ng.grad(q)) * ng.dx, symmetric=True).Assemble().mat
        )
        return applied(
            matrix.Inverse(inverse="sparsecholesky"), matrix.CreateColVector(), matrix.CreateColVector()
        )

    # (s − s1 Δ)(u − u*) damps ripples, as in our own scheme.
    s = 1.1 * max(0.0, 3 * CURVATURE / 4 - EPS * (5 * steps / END) ** 0.5)
    s1 = 1.1 * float(np.clip(((3 * CURVATURE / 4) ** 2 * END / steps - EPS**2) / 4, 0, EPS**2))
    # The Cahn–Hilliard block is one complex equation for z = (1 − cs) u + c μ.
    c = (h * s + cmath.sqrt((h * s) ** 2 - 4 * h * (EPS**2 + s1))) / (2 * (EPS**2 + s1))
    tumour, nutrient, unmix = (
        inverse(h / c),
        inverse(h / DELTA),
        np.linalg.inv([[1 - s * c.real, c.real], [-s * c.imag, c.imag]]),
    )
    M, S = (
        applied(ng.BilinearForm(form * ng.dx).Assemble().mat) for form in (a * b, ng.grad(a) * ng.grad(b))
    )
    growth = ng.LinearForm(
        (DELTA * P0 * ng.IfPos(u, u, 0) * (n / DELTA - CHI * u - mu)).Compile() * b * ng.dx
    )
    force = ng.LinearForm((2 * KAPPA * u * (1 - u) * (1 - 2 * u) - CHI * n - s * u).Compile() * b * ng.dx)

    def step(past: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        for function, values in zip((u, mu, n), ahead, strict=True):
            function.vec.FV().NumPy()[:] = values
        grown = h * growth.Assemble().vec.FV().NumPy()
        z = tumour(M(past[0]) + grown + c * (force.Assemble().vec.FV().NumPy() - s1 * S(ahead[0])))
        new_u, new_mu = unmix @ [z.real, z.imag]
        return np.array([new_u, new_mu, nutrient(M(past[2]) - grown + h * CHI * S(new_u))])

    seed = 1 / (1 + ng.exp(-2 * ((0.2 - ng.sqrt(ng.x**2 + ng.y**2)) / (EPS * 2**0.5) + 1)))
    u.Set(seed, bonus_intorder=4)
    n.Set(1 - seed, bonus_intorder=4)
    # Three Euler steps of size h span the first two steps, and need no other factors.
    levels = [np.array([function.vec.FV().NumPy() for function in (u, mu, n)])]
    for _ in range(3):
        levels.append(step(levels[-1], levels[-1]))
    older, old = (levels[1] + levels[2]) / 2, levels[3]
    for _ in range(2, steps):
        older, old = old, step((4 * old - older) / 3, 2 * old - older)
    u.vec.FV().NumPy()[:] = old[0]
    return u


def main(cells: int, degree: int, steps: int) -> None:
    ng.SetNumThreads(2)
    with ng.TaskManager():
        solve(2, 1, steps)  # loads the libraries
        start = perf_counter()
        u = solve(cells, degree, steps)
        seconds = perf_counter() - start
    reference = np.load(Path(__file__).parents[2] / "tests/reference/single.npz")
    x, y = np.meshgrid(reference["x"], reference["x"], indexing="ij")
    error = np.linalg.norm(u(u.space.mesh(x.ravel(), y.ravel())).ravel() - reference["u"].ravel())
    print(json.dumps({"seconds": seconds, "error": error / np.linalg.norm(reference["u"])}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
