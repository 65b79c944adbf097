"""What adaptive meshes save, and what they and the estimate of the error cost."""

import json
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import wraps
from time import perf_counter
from typing import Any
from unittest.mock import patch

from benchmarks.cases import Report, report_of
from benchmarks.ours import peak_bytes
from pvtumour import Simulation, SimulationWarning
from pvtumour.run.error_warnings import ErrorWarnings
from savfem.control.audit import Audited
from savfem.control.fixed import FixedSteps
from savfem.control.remeshing import Remeshing
from savfem.linalg.factorised import Factorised
from savfem.linalg.multigrid import Multigrid
from savfem.stepping.scheme import Scheme
from savfem.warm_up import compile_kernels
from verification import converged
from verification.page import Criterion, Section, table
from verification.runs import finish

ACCURACY = 0.01
CASES = converged.CASES | {"cube": replace(converged.CASES["space"], half_side=1.0)}
# By degree, uniform meshes that still miss the adaptive one's error, or are the coarsest to reach it.
UNIFORM = {"cube": {1: 100, 2: 35, 3: 20}, "thin": {1: 256, 2: 128, 3: 88}}
# The fastest that we found, among all degrees and both schemes, with the adaptive run's error.
BEST_FIXED = {"resolution": 36, "degree": 2, "scheme": "bdf2", "time_step": 0.001, "tolerance": 3e-8}
SET_UP = [
    (Remeshing, "_wanted_levels"),
    (Remeshing, "remeshed"),
    (Scheme, "method_on"),
    (Factorised, "__init__"),
    (Factorised, "_factorise"),
    (Multigrid, "__init__"),
]


def measure() -> Section:
    rows = []

    def solve(name: str, how: str, rounds: int = 1, **settings: Any) -> Report:
        command = [sys.executable, "-m", "benchmarks.adaptive", name, json.dumps(settings)]
        report = sorted((report_of(command) for _ in range(rounds)), key=lambda r: r["seconds"])[rounds // 2]
        cost = f"{report['seconds']:.2f} s", f"{report['set_up']:.0%}", f"{report['memory'] / 1e9:.2f} GB"
        rows.append([f"`{name}`", how, f"{report['nodes']:,}", f"{report['error']:.2%}", *cost])
        return report

    def solve_uniformly(name: str, degree: int, cells: int) -> Report:
        how = f"degree {degree}, {cells} per side"
        return solve(name, how, accuracy=ACCURACY, adapt_mesh=False, degree=degree, resolution=cells)

    adaptive, criteria = {}, []
    for name in ("space", "cube", "thin", "single"):
        own = adaptive[name] = solve(name, "**adaptive**", 3, accuracy=ACCURACY)
        errors, times = [], []
        for q, cells in UNIFORM.get(name, {}).items():
            run = solve_uniformly(name, q, cells)
            times.append(run["seconds"] / own["seconds"])
            if run["error"] < own["error"]:  # then the next coarser one must miss
                run = solve_uniformly(name, q, cells - 1)
            errors.append(run["error"] / own["error"])
        if times:
            criteria += [
                Criterion(f"`{name}`: error, uniform over adaptive", errors, low=1),
                Criterion(f"`{name}`: time, uniform over adaptive", times, low=5),
            ]
    fixed, space = solve("single", "the best fixed choice", 3, **BEST_FIXED), adaptive["space"]
    criteria += [
        Criterion("`space`: error of the tumour's mass, in %", [100 * abs(space["mass_error"])], high=1),
        Criterion("`space`: most nodes", [space["nodes"]], high=300_000, style=",d"),
        Criterion("`space`: GB", [space["memory"] / 1e9], high=3),
        Criterion(
            "`single`: error of the best fixed choice over ours",
            [fixed["error"] / adaptive["single"]["error"]],
            0.9,
            1.1,
        ),
        Criterion(
            "`single`: time over that choice's", [adaptive["single"]["seconds"] / fixed["seconds"]], high=2
        ),
        Criterion(
            "Remeshing and set-up, in % of the time", [100 * r["set_up"] for r in adaptive.values()], high=40
        ),
    ]
    header = ["Case", "Mesh", "Most nodes", "Error of u", "Time", "Remeshing and set-up", "Peak memory"]
    return Section(criteria, [table(header, rows)])


def measure_audit() -> Section:
    shares = {}
    for preset, resolution, end_time in (("single", 64, 0.2), ("single", 256, 0.1), ("chemotaxis", 32, 0.25)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimulationWarning)
            simulation = Simulation.preset(preset, resolution=resolution, scheme="euler", end_time=end_time)
            with (
                _timed([(Audited, "step"), (ErrorWarnings, "tell")]) as whole,
                _timed([(FixedSteps, "step")]) as steps,
            ):
                finish(simulation)
        shares[f"`{preset}`, {resolution} per side"] = 100 * (1 - sum(steps) / sum(whole))
    return Section(
        [
            Criterion(f"{name}: share of the steps' time, in %", [share], high=5)
            for name, share in shares.items()
        ],
        [],
    )


@contextmanager
def _timed(methods: list[tuple[type, str]]) -> Iterator[list[float]]:
    """The seconds of each call of these methods, none of which may call another."""
    seconds: list[float] = []

    def with_clock(method: Any) -> Any:
        @wraps(method)
        def call(*arguments: Any) -> Any:
            start, result = perf_counter(), method(*arguments)
            seconds.append(perf_counter() - start)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in methods:
            patches.enter_context(patch.object(owner, name, with_clock(getattr(owner, name))))
        yield seconds


def _measure_here(name: str, settings: Mapping[str, Any]) -> Report:
    warnings.simplefilter("ignore", SimulationWarning)  # some meshes are too coarse on purpose
    compile_kernels()
    case, start = CASES[name], perf_counter()
    simulation = case.simulation(**settings, cache_megabytes=0)
    built = perf_counter() - start
    with _timed(SET_UP) as set_up:
        nodes = max(len(simulation._run._timeline.at(time).fields) for time in simulation.time_values)
    seconds, memory = perf_counter() - start, peak_bytes()
    errors = {"error": case.error(simulation), "mass_error": case.mass_error(simulation)}
    return {
        "seconds": seconds,
        "set_up": (built + sum(set_up)) / seconds,
        "nodes": nodes,
        "memory": memory,
        **errors,
    }


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1], json.loads(sys.argv[2]))))
