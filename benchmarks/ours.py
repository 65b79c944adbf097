"""Time a case through Simulation.at. As a program, in a new process, it also tells the peak memory."""

import ctypes
import json
import statistics
import sys
from collections.abc import Iterator
from time import perf_counter

from benchmarks.cases import WARM_UP_STEPS, Case, Report, report_of
from pvtumour import Simulation
from savfem.state import State
from savfem.warm_up import compile_kernels


def step_times(simulation: Simulation, steps: int, first: int = 1) -> Iterator[float]:
    for step in range(first, first + steps):
        start = perf_counter()
        simulation.at(step * simulation.settings["time_step"])
        yield perf_counter() - start


def state_of(simulation: Simulation, step: int) -> State:
    return simulation._run._timeline.at(step * simulation.settings["time_step"])


def peak_bytes() -> float:
    """Linux's own figure: getrusage would count what the parent had when it forked."""
    return _status_bytes("VmHWM")


def _bytes_in_use() -> float:
    """Without what the allocator holds in reserve: a run would use that first, and seem the smaller."""
    ctypes.CDLL(None).malloc_trim(0)
    return _status_bytes("VmRSS")


def _status_bytes(name: str) -> float:
    with open("/proc/self/status") as status:
        return 1024.0 * next(int(line.split()[1]) for line in status if line.startswith(name))


def measure(case: Case, **settings: float) -> Report:
    return report_of([sys.executable, "-m", "benchmarks.ours", case.as_argument(), json.dumps(settings)])


def _measure_here(case: Case, settings: dict[str, float]) -> Report:
    compile_kernels()
    before, start = _bytes_in_use(), perf_counter()
    simulation = case.simulation(**settings)
    built, times, iterations = perf_counter() - start, [], []
    for step, seconds in enumerate(step_times(simulation, WARM_UP_STEPS + case.steps), start=1):
        times.append(seconds)
        iterations.append(state_of(simulation, step).iterations)
    return {
        "step": statistics.median(times[WARM_UP_STEPS:]),
        "mean_step": statistics.mean(times[WARM_UP_STEPS:]),
        "set_up": built + times[0] - times[1],
        "iterations": statistics.median(iterations[WARM_UP_STEPS:]),
        "memory": peak_bytes(),
        "added_memory": peak_bytes() - before,
        "nodes": len(state_of(simulation, 0).fields),
        "history": {name: column.tolist() for name, column in simulation.history().items()},
    }


if __name__ == "__main__":
    print(json.dumps(_measure_here(Case(**json.loads(sys.argv[1])), json.loads(sys.argv[2]))))
