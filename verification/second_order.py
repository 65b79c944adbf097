"""BDF2: its order, and the steps that it saves."""

from itertools import pairwise
from typing import Any, Literal

import numpy as np

from pvtumour import Simulation
from pvtumour.settings.presets import PRESETS
from verification.converged import CASES
from verification.page import Criterion, Section, table
from verification.runs import COARSE_MESH, expecting, last_frame, reversals

END_OF_SINGLE = 0.2
REFERENCE_TOLERANCE = 1e-5


def single(steps: int, **settings: Any) -> Simulation:
    return Simulation.preset("single", time_step=END_OF_SINGLE / steps, **settings)


def check_single(quick: bool = False) -> Section:
    size: dict[str, Any] = {"resolution": 40} if quick else {}
    counts = (200, 400) if quick else (200, 400, 800, 1600)
    runs = [single(count, scheme="bdf2", **size) for count in counts]
    ripples, ends = reversals(runs[0]), [last_frame(run)["u"] for run in runs]
    converged = ends[-1] + (ends[-1] - ends[-2]) / 3
    errors = [_distance(u, converged) for u in ends]
    criteria = [
        Criterion("reversals of u at τ = 0.001", [len(ripples)], 0, 0),
        Criterion("error in time at τ = 0.001, in %", [100 * errors[0]], high=1),
    ]
    if not quick:
        orders = -np.diff(np.log2([_distance(*pair) for pair in pairwise(ends)]))
        whole = CASES["single"].error(single(500, scheme="bdf2", degree=2))
        criteria += [
            Criterion("order in time", orders.tolist(), low=1.9, style=".2f"),
            Criterion("error in space and time, at degree 2 in 500 steps", [whole], high=1e-3, style=".1e"),
        ]
    rows = [[count, f"{error:.1e}"] for count, error in zip(counts, errors, strict=True)]
    return Section(criteria, [table(["Steps", "Error in time"], rows)])


def check_chemotaxis(quick: bool = False) -> Section:
    """If the paper's scheme still misses the error with five times the steps, it needs more than that."""
    size: dict[str, Any] = {"resolution": 8, "end_time": 0.02} if quick else {"resolution": 32}

    def solve(scheme: Literal["euler", "bdf2"], tolerance: float) -> tuple[np.ndarray, int]:
        steps: dict[str, Any] = {"adaptive": True, "adaptive_tolerance": tolerance, "output_interval": 0.25}
        steps["time_step"] = PRESETS["chemotaxis"].time_step  # so that the mesh stays as it is
        with expecting(COARSE_MESH):
            simulation = Simulation.preset("chemotaxis", scheme=scheme, cache_megabytes=0, **steps | size)
        return last_frame(simulation)["u"], len(simulation.history()["time"]) - 1

    reference, count = solve("bdf2", REFERENCE_TOLERANCE)
    rows, errors, counts = [["`bdf2`, the reference", f"{REFERENCE_TOLERANCE:g}", count, ""]], {}, {}
    tolerance = 2e-4 if quick else 4e-4
    for scheme in ("bdf2", "euler"):
        u, counts[scheme] = solve(scheme, tolerance)
        errors[scheme] = 100 * _distance(u, reference)
        rows.append([f"`{scheme}`", f"{tolerance:g}", counts[scheme], f"{errors[scheme]:.2f}%"])
    criteria = [
        Criterion("error of BDF2, in %", [errors["bdf2"]], high=2),
        Criterion(
            "steps, the paper's scheme over BDF2", [counts["euler"] / counts["bdf2"]], 3 if quick else 5
        ),
    ]
    if not quick:
        criteria.append(Criterion("error of the paper's scheme, in %", [errors["euler"]], low=2))
    return Section(criteria, [table(["Scheme", "`adaptive_tolerance`", "Steps", "Error in time"], rows)])


def _distance(u: np.ndarray, reference: np.ndarray) -> float:
    """Relative, from values on a regular grid."""
    return float(np.linalg.norm(u - reference) / np.linalg.norm(reference))
