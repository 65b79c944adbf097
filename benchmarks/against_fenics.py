"""The same meshes and steps in FEniCS and here."""

import math
import os
import signal
import subprocess

import numpy as np

from benchmarks import ours
from benchmarks.cases import Case, ProgramFailed, Report, middle, on_ranks, report_of
from pvtumour.settings.presets import PRESETS
from verification.page import Criterion, Section, table

SYSTEM_PYTHON = os.environ.get("SYSTEM_PYTHON", "/usr/bin/python3")
# Each case with the speed-up that it must reach, and the number of rounds.
RACES = [
    (Case("single", 256, 20), 40, 3),
    (Case("chemotaxis", 50, 20), 35, 3),
    (Case("single", 64, 100), 15, 5),
    (Case("single", 128, 20, degree=2), 15, 1),
    (Case("chemotaxis", 20, 10, degree=2), 15, 1),
]
SOLVERS = {"mumps": "MUMPS", "gmres": "GMRES+ILU"}


def measure() -> Section:
    if subprocess.run([SYSTEM_PYTHON, "-c", "import dolfin"], capture_output=True).returncode:
        raise SystemExit("This needs FEniCS: sudo apt-get install python3-dolfin libopenblas0-pthread")
    rows, criteria, differences = [], [], []
    for case, target, rounds in RACES:
        mine, theirs = _race(case, rounds)
        rows.append([case, "**pvtumour**", *_cells(mine)])
        rows += [["", name, *_cells(report)] for name, report in theirs.items()]
        finished = [report for report in theirs.values() if report]
        speed_up = min(report["step"] for report in finished) / mine["step"]
        criteria.append(Criterion(f"{case}: times faster than FEniCS's fastest", [speed_up], low=target))
        for report in finished:
            for name, value in report["scalars"].items():
                column = mine["history"][name]
                differences.append(abs(column[report["last_step"]] - value) / np.abs(column).max())
    criteria.append(
        Criterion("Relative difference from FEniCS in energies, masses and r", [max(differences)], high=2e-4)
    )
    header = ["Case", "Solver", "Step (ms)", "Set-up (s)", "Iterations", "Peak memory (MB)"]
    return Section(criteria + _accuracy(), [table(header, rows)])


def _race(case: Case, rounds: int) -> tuple[Report, dict[str, Report | None]]:
    """All take turns, and each gives its middle result: the machine's speed drifts.

    The likely winner goes first, so that the others can be cut short.
    """
    preset, mine = PRESETS[case.preset], []
    solvers = list(SOLVERS)[:: 1 if preset.dimension == 2 else -1]
    theirs: dict[tuple[str, int], list[Report]] = {(name, ranks): [] for name in solvers for ranks in (2, 1)}
    for turn in range(rounds):
        for (solver, ranks), reports in theirs.items():
            if turn and not reports:
                continue
            rivals = [middle(runs)["step"] for runs in theirs.values() if runs and runs is not reports]
            argument = case.as_argument(
                time_step=case.time_step, solver=solver, to_beat=min(rivals, default=math.inf)
            )
            if report := unless_stopped(ranks, [SYSTEM_PYTHON, "benchmarks/peers/fenics_steps.py", argument]):
                reports.append(report)
            mine.append(ours.measure(case))
    return middle(mine), {
        f"FEniCS, {SOLVERS[solver]}, {ranks} rank{'s' * (ranks > 1)}": middle(reports) if reports else None
        for (solver, ranks), reports in theirs.items()
    }


def unless_stopped(ranks: int, command: list[str]) -> Report | None:
    """A program's report, or None if its own alarm ended it as too slow.

    Any other failure is raised: a rival that crashed might have been the fastest.
    """
    try:
        return report_of([*on_ranks(ranks), *command])
    except ProgramFailed as failure:
        if failure.exit_code == 128 + signal.SIGALRM:  # as mpirun passes it on
            return None
        raise


def _cells(report: Report | None) -> list[str]:
    if report is None:
        return ["stopped", "", "", ""]
    step = 1e3 * report["step"]
    return [
        f"{step:.{step < 100:d}f}",
        f"{report['set_up']:.2f}",
        f"{report['iterations']:g}",
        f"{report['memory'] / 1e6:.0f}",
    ]


def _accuracy() -> list[Criterion]:
    errors, drifts = [], []
    for case in (Case("single", 64, 100), Case("chemotaxis", 12, 100)):
        fast, plain = case.simulation(), case.simulation(solver="direct")
        a, b = (simulation.at(case.steps * fast.settings["time_step"]) for simulation in (fast, plain))
        errors += [np.abs(a[name] - b[name]).max() for name in ("u", "mu", "n", "sigma")]
        drifts.append(np.ptp(fast.history()["mass"]) / fast.history()["mass"][0])
    runs = "after 100 steps of `single` at 64 and `chemotaxis` at 12"
    return [
        Criterion(
            f"Largest difference of a field from the direct solver's, {runs}", [max(errors)], high=1e-6
        ),
        Criterion("Relative drift of the mass in those runs", [max(drifts)], high=1e-12),
    ]
