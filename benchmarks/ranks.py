"""PETSc on one, two and four ranks. As a program under mpirun, it makes one such measurement."""

import json
import statistics
from time import perf_counter

from benchmarks.cases import ROOT, Case, on_ranks, report_of
from benchmarks.ours import peak_bytes
from pvtumour.run import Run
from pvtumour.settings.presets import PRESETS
from savfem.parallel.ranks import Ranks
from verification.page import Criterion, Section, table

CASE = Case("chemotaxis", 50, 6)
MPI_PYTHON = ROOT / ".venv-mpi" / "bin" / "python"


def measure() -> Section:
    if not MPI_PYTHON.exists():
        raise SystemExit("This needs PETSc and `make .venv-mpi`: see docs/large-runs.md.")
    reports = {
        count: report_of([*on_ranks(count), str(MPI_PYTHON), "-m", "benchmarks.ranks"]) for count in (1, 2, 4)
    }
    iterations, memory = ([report[name] for report in reports.values()] for name in ("iterations", "memory"))
    rows = [
        [count, f"{report['iterations']:.1f}", f"{report['memory'] / 1e6:.0f}", f"{report['step']:.2f}"]
        for count, report in reports.items()
    ]
    criteria = [
        Criterion("Most iterations over fewest", [max(iterations) / min(iterations)], high=1.3),
        Criterion(
            "Memory per rank, on twice the ranks", [memory[1] / memory[0], memory[2] / memory[1]], high=1
        ),
    ]
    return Section(criteria, [table(["Ranks", "Iterations", "Peak memory of a rank (MB)", "Step (s)"], rows)])


def _measure_here() -> None:
    from mpi4py import MPI

    ranks, preset = Ranks(MPI.COMM_WORLD), PRESETS[CASE.preset]
    run, times, iterations = Run(preset.box(CASE.resolution), preset.settings(), ranks), [], []
    for step in range(1, CASE.steps + 1):
        start = perf_counter()
        iterations.append(run._timeline.at(step * run.settings.time_step).iterations)
        times.append(perf_counter() - start)
    memory = float(ranks.max(peak_bytes()))
    if ranks.rank == 0:
        print(
            json.dumps(
                {
                    "iterations": statistics.mean(iterations),
                    "memory": memory,
                    "step": statistics.median(times),
                }
            )
        )


if __name__ == "__main__":
    _measure_here()
