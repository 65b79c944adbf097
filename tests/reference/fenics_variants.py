#!/usr/bin/python3
"""The logarithmic well, Keller–Segel and flow in FEniCS: fully implicit BDF2, with Newton's method and MUMPS.

As a program, for the benchmarks, it times a case of extended.json: NAME CELLS STEPS DEGREE.
"""

import json
import sys
from pathlib import Path
from time import perf_counter

import dolfin as d
import numpy as np

d.set_log_level(40)
DEFAULTS = {"tumour_mobility": 1, "nutrient_mobility": 1, "friction": 0, "density": 0, "temperature": 0}


def initial_data(x, y):
    """Those of all the cases in extended.json."""
    cx, cy = np.cos(np.pi * (x + 1) / 2), np.cos(np.pi * (y + 1) / 2)
    u = 0.5 + 0.25 * cx * np.cos(np.pi * (y + 1)) + 0.1 * np.cos(np.pi * (x + 1))
    return u, 0.6 + 0.2 * cx - 0.1 * (1 - cx) * cy


def elements(cell, degree, flows):
    """With flow: MINI at degree 1, and Taylor–Hood above."""
    scalars = [d.FiniteElement("P", cell, degree)] * 3
    if not flows:
        return scalars
    component, pressure = scalars[0], d.FiniteElement("P", cell, max(degree - 1, 1))
    if degree == 1:
        component += d.FiniteElement("Bubble", cell, 3)
    return [*scalars, d.VectorElement(component), pressure]


def solve(settings, probes, cells, steps, degree):
    """The values at the probes, at the end time, on [−1, 1]²."""
    s, flows = DEFAULTS | settings, "viscosity" in settings
    c = {name: d.Constant(value) for name, value in s.items() if not isinstance(value, str)}
    mesh = d.RectangleMesh(d.Point(-1, -1), d.Point(1, 1), cells, cells)
    space = d.FunctionSpace(mesh, d.MixedElement(elements(mesh.ufl_cell(), degree, flows)))
    new, past, h = d.Function(space), d.Function(space), d.Constant(1)
    (u, mu, n, *flow), (u_past, _, n_past, *flow_past) = d.split(new), d.split(past)
    phi, psi, xi, *flow_tests = d.TestFunctions(space)

    slope = 2 * c["kappa"] * u * (1 - u) * (1 - 2 * u)
    if s.get("well") == "logarithmic":
        slope = c["temperature"] * d.ln(u / (1 - u)) + c["kappa"] * (1 - 2 * u)
    has_entropy = s.get("nutrient_energy") == "entropy"
    sigma = (d.ln(n) if has_entropy else n) / c["delta"] - c["chemotaxis"] * u
    growth = c["delta"] * c["proliferation"] * u * (sigma - mu)
    form = ((u - u_past) / h - growth) * phi + c["tumour_mobility"] * d.dot(d.grad(mu), d.grad(phi))
    form += (mu - slope + c["chemotaxis"] * n) * psi - c["epsilon"] ** 2 * d.dot(d.grad(u), d.grad(psi))
    form += ((n - n_past) / h + growth) * xi
    form += c["nutrient_mobility"] * (n if has_entropy else 1) * d.dot(d.grad(sigma), d.grad(xi))
    conditions = []
    if flows:
        (v, p), (w, q) = flow, flow_tests
        inertia = c["density"] * ((v - flow_past[0]) / h + d.grad(v) * v)
        form += d.dot(inertia + c["friction"] * v + u * d.grad(mu) + n * d.grad(sigma), w)
        form += 2 * c["viscosity"] * d.inner(d.sym(d.grad(v)), d.grad(w)) - p * d.div(w) + q * d.div(v)
        form -= u * d.dot(v, d.grad(phi)) + n * d.dot(v, d.grad(xi))
        conditions = [
            d.DirichletBC(space.sub(3), d.Function(space.sub(3).collapse()), "on_boundary"),
            d.DirichletBC(space.sub(4), 0, "x[0] < -0.999 && x[1] < -0.999", "pointwise"),
        ]
    form *= d.dx(degree=2 * degree + 2 * (flows and degree == 1))

    start, points = np.zeros(space.dim()), space.tabulate_dof_coordinates()
    for part, values in zip((0, 2), initial_data(*points.T), strict=True):
        nodes = space.sub(part).dofmap().dofs()
        start[nodes] = values[nodes]
    solver = d.NonlinearVariationalSolver(
        d.NonlinearVariationalProblem(form, new, conditions, d.derivative(form, new))
    )
    solver.parameters["newton_solver"].update({"linear_solver": "mumps", "relative_tolerance": 1e-3})
    now, before, tau = start, start, s["end_time"] / steps
    for step in range(steps):
        past.vector()[:], new.vector()[:] = (4 * now - before) / 3, 2 * now - before
        h.assign(2 / 3 * tau if step else tau)
        solver.solve()
        now, before = new.vector().get_local(), now

    values = np.array([new(*probe) for probe in probes])
    return {"u": values[:, 0].tolist(), "n": values[:, 2].tolist(), "velocity": values[:, 3:5].tolist()}


if __name__ == "__main__":
    case = json.loads(Path(__file__).with_name("extended.json").read_text())[sys.argv[1]]
    cells, steps, degree = map(int, sys.argv[2:])
    solve(case["settings"], case["probes"], 2, 1, degree)  # compiles the forms
    start = perf_counter()
    found = solve(case["settings"], case["probes"], cells, steps, degree)
    print(json.dumps({"found": found, "seconds": perf_counter() - start}))
