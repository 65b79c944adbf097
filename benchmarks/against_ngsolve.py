"""Against NGSolve: the same steps, and the time to an answer when each side chooses its method."""

import json
import statistics
import sys
import warnings
from importlib.util import find_spec
from time import perf_counter

from benchmarks import ours
from benchmarks.cases import WARM_UP_STEPS, Case, Report, report_of
from pvtumour import SimulationWarning
from savfem.warm_up import compile_kernels
from verification import converged, plots
from verification.page import Criterion, Picture, Section, table
from verification.second_order import END_OF_SINGLE

RACES = {Case("single", 256, 20): 25, Case("single", 64, 100): 20}  # with the speed-ups to reach
ROUNDS = 5
ERROR = 1e-3
# Cells per side, degree and steps: for each level of error, the fastest choice that we found.
LADDERS = {
    "pvtumour": [(28, 2, 130), (22, 3, 230), (31, 3, 280), (42, 3, 550)],
    "NGSolve": [(10, 4, 150), (14, 4, 250), (13, 6, 350), (16, 6, 650)],
}
ACCURACIES = 0.01, 0.003, 0.001


def measure_steps() -> Section:
    _require_ngsolve()
    rows, criteria, differences = [], [], []
    for case, target in RACES.items():
        arguments = case.resolution, case.time_step, case.steps
        command = [sys.executable, "tests/reference/ngsolve_peer.py", *map(str, arguments)]
        rounds = [
            (ours.measure(case), report_of(command), ours.measure(case, cache_megabytes=0))
            for _ in range(ROUNDS)
        ]
        mine, theirs, uncached = (
            statistics.median(reports[k][key] for reports in rounds)
            for k, key in enumerate(("mean_step", "seconds_per_step", "mean_step"))
        )
        rows.append([case, *(f"{1e3 * seconds:.1f}" for seconds in (mine, uncached, theirs))])
        criteria.append(Criterion(f"{case}: times faster than NGSolve", [theirs / mine], low=target))
        mass = rounds[0][0]["history"]["tumour_mass"][WARM_UP_STEPS + case.steps]
        differences.append(abs(rounds[0][1]["tumour_mass"] / mass - 1))
    criteria.append(Criterion("Relative difference in the tumour's mass", differences, high=2e-4))
    return Section(criteria, [table(["Case", "pvtumour (ms)", "with the cache off", "NGSolve (ms)"], rows)])


def measure_answer() -> Section:
    _require_ngsolve()
    curves: dict[str, list[Report]] = {name: [] for name in LADDERS}
    for (cells, degree, steps), choice in zip(*LADDERS.values(), strict=True):
        settings = {
            "resolution": cells,
            "degree": degree,
            "scheme": "bdf2",
            "time_step": END_OF_SINGLE / steps,
        }
        peer = [sys.executable, "benchmarks/peers/ngsolve_answer.py", *map(str, choice)]
        rounds = [(_ours(settings | {"tolerance": 1e-5}), report_of(peer)) for _ in range(ROUNDS)]
        for name, reports in zip(LADDERS, zip(*rounds, strict=True), strict=True):
            curves[name].append(sorted(reports, key=lambda report: report["seconds"])[ROUNDS // 2])
    mine, theirs = (min(r["seconds"] for r in curves[name] if r["error"] <= ERROR) for name in LADDERS)
    curves["pvtumour, with nothing but accuracy set"] = [_ours({"accuracy": each}) for each in ACCURACIES]

    figure, grid = plots.panels(1, 1, 3.8)
    for (name, reports), style in zip(curves.items(), ("o-", "s-", "o:"), strict=True):
        grid[0, 0].loglog(*([r[key] for r in reports] for key in ("seconds", "error")), style, label=name)
    grid[0, 0].set(xlabel="seconds, with set-up", ylabel="relative L² error of u at the end")
    grid[0, 0].set_xticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
    grid[0, 0].set_xticks([], minor=True)
    plots.legend(figure, grid[0, 0])
    subject = f"Times sooner than NGSolve to an error of 0.1%: {mine:.2f} s against {theirs:.2f} s"
    picture = Picture("work-precision", "Error against time, for pvtumour and for NGSolve", figure)
    return Section([Criterion(subject, [theirs / mine], low=20)], [picture])


def _require_ngsolve() -> None:
    if not find_spec("ngsolve"):
        raise SystemExit("This needs NGSolve: pip install '.[bench]'")


def _ours(settings: dict[str, object]) -> Report:
    return report_of([sys.executable, "-m", "benchmarks.against_ngsolve", json.dumps(settings)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", SimulationWarning)  # some meshes are too coarse on purpose
    compile_kernels()
    single, start = converged.CASES["single"], perf_counter()
    simulation = single.simulation(
        **json.loads(sys.argv[1]), output_interval=END_OF_SINGLE, cache_megabytes=0
    )
    simulation.at(END_OF_SINGLE)
    print(json.dumps({"seconds": perf_counter() - start, "error": single.error(simulation)}))
