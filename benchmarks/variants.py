"""The logarithmic well, Keller–Segel and flow: the time to a given error, here and in FEniCS."""

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import NamedTuple

from benchmarks.against_fenics import SYSTEM_PYTHON
from benchmarks.cases import Case, Report, report_of
from benchmarks.ours import peak_bytes, step_times
from pvtumour import SimulationWarning
from verification.page import Criterion, Section, table
from verification.variants import CASES, at_probes, errors

ERRORS = {"u": 2e-4, "n": 2e-4, "velocity": 0.1}
CELLS, STEPS = (8, 12, 16, 24, 32, 48, 64, 80, 96), (48, 34, 24, 17, 12)
ROUNDS = 3

Solve = Callable[[int, int], Report]  # of the cells per side and the steps


class Choice(NamedTuple):
    seconds: float
    cells: int
    steps: int


def measure() -> Section:
    rows, criteria = [], []
    for name in CASES:
        solvers = [partial(_ours, name), *(partial(_fenics, name, degree) for degree in (1, 2))]
        choices = [_fastest(name, solve) for solve in solvers]
        in_turn = [
            [solve(*choice[1:])["seconds"] for solve, choice in zip(solvers, choices, strict=True)]
            for _ in range(ROUNDS)
        ]
        seconds = [sorted(column)[ROUNDS // 2] for column in zip(*in_turn, strict=True)]
        rows.append(
            [
                f"`{name}`",
                *(
                    f"{time:.2f} s ({cells}, {steps})"
                    for time, (_, cells, steps) in zip(seconds, choices, strict=True)
                ),
            ]
        )
        criteria.append(
            Criterion(f"`{name}`: times sooner than FEniCS at degree 1", [seconds[1] / seconds[0]], low=3)
        )
    cube = report_of([sys.executable, "-m", "benchmarks.variants"])
    criteria.append(Criterion("Navier–Stokes on a cube of 24 per side: GB", [cube["memory"] / 1e9], high=4))
    header = ["Case", "pvtumour", "FEniCS, degree 1", "FEniCS, degree 2"]
    return Section(criteria, [table(header, rows), f"A step on the cube takes {cube['step']:.1f} s."])


def _fastest(name: str, solve: Solve) -> Choice:
    """Among the two coarsest meshes that reach the errors, each with the fewest steps that do."""
    choices: dict[int, Choice] = {}
    for cells in CELLS:
        for steps in STEPS:
            report = solve(cells, steps)
            if any(error > ERRORS[field] for field, error in errors(name, report["found"]).items()):
                break
            choices[cells] = Choice(report["seconds"], cells, steps)
        if len(choices) == 2:
            break
    return min(choices.values())


def _ours(name: str, cells: int, steps: int) -> Report:
    start = perf_counter()
    return {"found": at_probes(name, cells, steps, tolerance=1e-6), "seconds": perf_counter() - start}


def _fenics(name: str, degree: int, cells: int, steps: int) -> Report:
    return report_of(
        [SYSTEM_PYTHON, "tests/reference/fenics_variants.py", name, *map(str, (cells, steps, degree))]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", SimulationWarning)  # the mesh is coarse
    *_, step = step_times(Case("chemotaxis", 24, 4).simulation(viscosity=1e-2, density=1e-2), 4)
    print(json.dumps({"step": step, "memory": peak_bytes()}))
