"""Our pool of threads against Numba's own, in whole steps with the same kernels and the same parts.

As a program it measures one of Numba's threading layers, of which a process can have only one.
"""

import json
import statistics
import sys
from collections.abc import Callable
from functools import cache, reduce
from operator import add
from typing import Any
from unittest import mock

import numba
import numpy as np
from numba.typed import List

from benchmarks.cases import Case, report_of
from benchmarks.contention import NOISE, RIVALS, running
from benchmarks.ours import step_times
from savfem._kernels.threads import Spans, pool
from verification.page import Criterion, Section, table

LAYERS = {"omp": "OpenMP", "workqueue": "work queue"}  # the third, TBB, does not come with Numba
CASES = [Case("single", 256, 40), Case("chemotaxis", 40, 16)]
TURN = 4  # steps


def measure() -> Section:
    rows, criteria = [], []
    for layer, name in LAYERS.items():
        races = report_of([sys.executable, "-m", "benchmarks.threads", layer])
        ratios = [theirs / ours for *_, ours, theirs in races]
        rows += [
            [name, rival, case, f"{1e3 * ours:.1f}", f"{1e3 * theirs:.1f}", f"{theirs / ours:.2f}"]
            for rival, case, ours, theirs in races
        ]
        subject = f"Numba's {name} over our pool, geometric mean"
        criteria.append(Criterion(subject, [statistics.geometric_mean(ratios)], low=1 + NOISE))
    header = ["Numba's layer", "Beside", "Case", "Our pool (ms)", "Numba (ms)", "Ratio"]
    return Section(criteria, [table(header, rows)])


def run_in_prange(kernel: Any, spans: Spans, *arguments: Any) -> Any:
    """What `pool.run` does, by Numba's threads."""
    if len(spans) < 2 or not kernel.signatures:
        results = [kernel(*span, *arguments) for span in spans.tolist()]
    else:
        results = _parallel_loop(kernel)(spans, arguments) or [None]
    return 0 if results[0] is None else reduce(add, results)


@cache
def _parallel_loop(kernel: Any) -> Callable[..., Any]:
    """The arguments travel in a list, since prange cannot pass on tuples of tuples."""

    def without_results(spans: np.ndarray, arguments: tuple[Any, ...]) -> None:
        packed = List([arguments])
        for part in numba.prange(len(spans)):
            call(spans[part, 0], spans[part, 1], packed)

    def with_results(spans: np.ndarray, arguments: tuple[Any, ...]) -> list[Any]:
        packed = List([arguments])
        results = [call(0, 0, packed)] * len(spans)  # an empty part tells their type
        for part in numba.prange(len(spans)):
            results[part] = call(spans[part, 0], spans[part, 1], packed)
        return results

    call = numba.njit(lambda first, last, packed: kernel(first, last, *packed[0]))
    returns = kernel.nopython_signatures[0].return_type != numba.types.none
    return numba.njit(parallel=True)(with_results if returns else without_results)


def mean_times(case: Case) -> list[float]:
    """Seconds per step with our pool and with Numba's. They take turns, and must give the same bits."""
    runs = {way: case.simulation() for way in (pool.run, run_in_prange)}
    times: list[list[float]] = [[], []]
    warm_up = 3 * TURN  # until the predictor has all its levels, and every loop is compiled
    for first in range(1, warm_up + case.steps + 1, TURN):
        for seconds, (way, simulation) in zip(times, runs.items(), strict=True):
            with mock.patch.object(pool, "run", way):
                seconds += step_times(simulation, TURN, first)
    first_history, second_history = (simulation.history() for simulation in runs.values())
    np.testing.assert_equal(first_history, second_history)
    return [statistics.mean(seconds[warm_up:]) for seconds in times]


if __name__ == "__main__":
    numba.config.THREADING_LAYER = sys.argv[1]
    report = []
    for rival in ("nothing", "a busy process"):
        with running(RIVALS[rival]):
            report += [(rival, str(case), *mean_times(case)) for case in CASES]
    assert numba.threading_layer() == sys.argv[1]
    print(json.dumps(report))
