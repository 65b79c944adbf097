"""Time a case in FEniCS. A program for the system's Python, which has dolfin and not this package."""

import json
import math
import signal
import statistics
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

sys.path.append(str(Path(__file__).parents[2] / "tests" / "reference"))
import dolfin
from fenics_peer import PRESETS, WARM_UP_STEPS, Scheme, box


class CountingSolver:
    def __init__(self, solver: Any) -> None:
        self.solver, self.iterations = solver, 0

    def solve(self, x: Any, b: Any) -> None:
        self.iterations += self.solver.solve(x, b)


def limit_next_step(to_beat: float) -> None:
    """The alarm ends the process, even inside a factorisation that would take minutes."""
    if math.isfinite(to_beat):
        signal.alarm(math.ceil(5 + 4 * to_beat))


def main(
    preset: str, resolution: int, steps: int, degree: int, time_step: float, solver: str, to_beat: float
) -> None:
    """Stops early once it is clear that a step takes far longer than `to_beat`."""
    dimension, half_side, model, u0, n0 = PRESETS[preset]
    world = dolfin.MPI.comm_world
    for cells in (2, resolution):  # the first pass compiles the forms
        start = perf_counter()
        scheme = Scheme(box(dimension, half_side, cells), time_step, degree=degree, solver=solver, **model)
        scheme.start(u0, n0)
        built, times, iterations = perf_counter() - start, [], []
    limit_next_step(to_beat)
    scheme.step()
    counter = scheme.solver = CountingSolver(scheme.solver)
    for step in range(2, WARM_UP_STEPS + steps + 1):
        limit_next_step(to_beat)
        start, counter.iterations = perf_counter(), 0
        scheme.step()
        times.append(dolfin.MPI.max(world, perf_counter() - start))
        iterations.append(counter.iterations)
        if step > WARM_UP_STEPS and sum(times) > 10 and min(times) > 1.25 * to_beat:
            break
    signal.alarm(0)
    status = Path("/proc/self/status").read_text()
    report = {
        "step": statistics.median(times[WARM_UP_STEPS - 1 :]),
        "set_up": built,
        "iterations": statistics.median(iterations[WARM_UP_STEPS - 1 :]),
        "memory": dolfin.MPI.sum(world, 1024.0 * int(status.split("VmHWM:")[1].split()[0])),
        "last_step": step,
        "scalars": scheme.scalars(),
    }
    if dolfin.MPI.rank(world) == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
