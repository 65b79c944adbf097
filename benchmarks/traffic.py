"""The bytes that a step's kernels touch, against what the memory can deliver."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any
from unittest import mock

import numba
import numpy as np

from benchmarks.cases import WARM_UP_STEPS, Case
from benchmarks.ours import step_times
from savfem._kernels.threads import Spans, pool, split
from verification.page import Section, table


@numba.njit(nogil=True)
def _triad(first: int, last: int, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        a[i] = b[i] + 3.0 * c[i]


def measure() -> Section:
    arrays, times = np.ones((3, 30_000_000)), []
    for _ in range(10):
        start = perf_counter()
        pool.run(_triad, split(arrays.shape[1], arrays.size), *arrays)
        times.append(perf_counter() - start)
    bandwidth = arrays.nbytes / min(times)

    rows = [["STREAM triad on the same threads", "", f"{bandwidth / 1e9:.0f}", ""]]
    for case in (Case("single", 256, 20), Case("chemotaxis", 50, 10)):
        seconds = sum(list(step_times(case.simulation(), WARM_UP_STEPS + case.steps))[WARM_UP_STEPS:])
        touched = _bytes_touched(case)
        rate = touched / seconds
        rows.append(
            [str(case), f"{touched / case.steps / 1e6:.0f}", f"{rate / 1e9:.0f}", f"{rate / bandwidth:.0%}"]
        )
    return Section([], [table(["Work", "MB per step", "GB/s", "Of the triad"], rows)])


def _bytes_touched(case: Case) -> float:
    """Each array once for every pass of a kernel over it. A pass may take several calls."""
    covered: dict[tuple[Any, int], list[list[int]]] = defaultdict(list)
    run = pool.run

    def counting(kernel: Callable[..., Any], spans: Spans, *arguments: Any) -> Any:
        covered[kernel, sum({id(array): array.nbytes for array in _arrays(arguments)}.values())] += (
            spans.tolist()
        )
        return run(kernel, spans, *arguments)

    simulation = case.simulation()
    list(step_times(simulation, WARM_UP_STEPS))
    with mock.patch.object(pool, "run", counting):
        list(step_times(simulation, case.steps, first=WARM_UP_STEPS + 1))
    return sum(
        size * sum(last - first for first, last in spans) / max(last for _, last in spans)
        for (_, size), spans in covered.items()
        if spans
    )


def _arrays(arguments: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for argument in arguments:
        if isinstance(argument, tuple):
            yield from _arrays(argument)
        elif isinstance(argument, np.ndarray):
            yield argument
