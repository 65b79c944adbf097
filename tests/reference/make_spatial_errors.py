#!/usr/bin/python3
"""Write spatial_errors.json: the errors of the paper's convergence plots, as FEniCS finds them."""

import json
from itertools import pairwise
from pathlib import Path

import dolfin as d
import numpy as np
from fenics_peer import PRESETS, Scheme, box

SIDES, TIME_STEP, STEPS = (16, 32, 64, 128, 256, 512), 5e-4, 4


def solution(name, cells):
    dimension, half_side, model, u0, n0 = PRESETS[name]
    scheme = Scheme(box(dimension, half_side, cells), TIME_STEP, **model)
    scheme.start(u0, n0)
    for _ in range(STEPS):
        scheme.step()
    return dict(zip(("u", "mu", "n"), scheme.x.split(deepcopy=True), strict=True))


def errors(coarse, fine):
    """The norms of the difference. L∞ is taken at the coarser mesh's vertices."""
    difference = d.interpolate(coarse, fine.function_space())
    difference.vector().axpy(-1, fine.vector())
    at_vertices = d.interpolate(difference, coarse.function_space()).vector()[:]
    return {"L2": d.norm(difference, "L2"), "H1": d.norm(difference, "H1"), "Linf": np.abs(at_vertices).max()}


def main():
    table = {}
    for name in ("single", "aggregation"):
        for coarse, fine in pairwise(solution(name, cells) for cells in SIDES):
            for field in coarse:
                for norm, error in errors(coarse[field], fine[field]).items():
                    table.setdefault(f"{name} {field} {norm}", []).append(float(f"{error:.7g}"))
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
    Path(__file__).with_name("spatial_errors.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main()
