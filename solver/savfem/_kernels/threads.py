"""Run the parts of a kernel on several threads.

OpenMP threads each have a fixed share and spin until all are done, which is ruinous beside another busy
process. Here the caller takes any part that no thread has begun. The parts depend on the problem alone,
never on the number of threads, so neither do the bits of the result.
"""

import atexit
import os
import queue
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from operator import add
from time import perf_counter, thread_time
from typing import Any

import numba
import numpy as np

from savfem._kernels.compiler import kernel

MOST_PARTS = 8
# Work, in matrix entries, that pays for two parts. Each further doubling takes four times as much.
LEAST_WORK = 80_000

Span = tuple[int, int]


@lru_cache
def split(count: int, work: float) -> list[Span]:
    """Cut range(count) into equal spans, as many as `work` pays for."""
    parts = 1
    while parts < MOST_PARTS and work >= LEAST_WORK * parts**2:
        parts *= 2
    return list(pairwise(count * part // parts for part in range(parts + 1)))


_sched_yield = numba.types.ExternalFunction("sched_yield", numba.types.intc())
_CAN_LINGER = os.name == "posix"
_LINGERING_YIELDS, _TRAILING_YIELDS = 5000, 20  # of about half a microsecond each
_JOBS, _CALLER, _FIRST_HELPER = range(3)  # the flags: a count of jobs, then which threads are at work


@kernel
def _linger(flags: np.ndarray, own: int, watched: int, value: int) -> None:
    """Lower one's own flag, and stay awake for a while unless the watched one changes.

    Waking a core can take a millisecond, longer than most kernels. Any other process goes first meanwhile.
    """
    flags[own] = 0
    for _ in range(_LINGERING_YIELDS):
        if flags[watched] != value:
            break
        _sched_yield()
    if watched == _JOBS:  # until the caller has let go of the GIL, waiting for which would be sleep
        for _ in range(_TRAILING_YIELDS):
            _sched_yield()


class Governor:
    """Rests the helpers while other processes have the cores: waiting for one costs more than it brings."""

    WINDOW, REST = 0.03, 1.0  # seconds
    LEAST_CORES = 1.25  # at work, on average

    def __init__(self) -> None:
        self._elapsed = self._worked = self._resting_until = 0.0
        self._poor_windows = 0

    def is_resting(self) -> bool:
        return perf_counter() < self._resting_until

    def record(self, elapsed: float, worked: float) -> None:
        self._elapsed, self._worked = self._elapsed + elapsed, self._worked + worked
        if self._elapsed > self.WINDOW:
            is_poor = self._worked < self.LEAST_CORES * self._elapsed
            self._poor_windows = self._poor_windows + 1 if is_poor else 0
            self._elapsed = self._worked = 0.0
            if self._poor_windows > 2:  # a moment's disturbance earns a short rest
                self._resting_until = perf_counter() + min(
                    self.WINDOW * 2 ** (self._poor_windows - 2), self.REST
                )
                self._poor_windows = min(self._poor_windows, 10)


class Pool:
    """The calling thread and its helpers. NUMBA_NUM_THREADS says how many there are in all."""

    def __init__(self) -> None:
        self.size = min(numba.config.NUMBA_NUM_THREADS, MOST_PARTS)
        self._governor = Governor()
        self._forget_helpers()
        atexit.register(self._dismiss_helpers)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_helpers)

    def run(self, function: Callable[..., Any], spans: Sequence[Span], *arguments: Any) -> list[Any]:
        """`function(first, last, *arguments)` for each span, in any order; the results, in order."""
        if len(spans) == 1:  # on a small mesh, the interpreter's work is half of a step
            return [function(*spans[0], *arguments)]
        helpers = min(self.size, len(spans)) - 1
        # The helpers serve one caller at a time. Any other thread has a core of its own to work on.
        if helpers < 1 or self._governor.is_resting() or not self._taken.acquire(blocking=False):
            return [function(*span, *arguments) for span in spans]
        try:
            return self._share(helpers, function, spans, arguments)
        finally:
            self._taken.release()

    def sum(self, function: Callable[..., Any], spans: Sequence[Span], *arguments: Any) -> Any:
        """The results of `run`, added in the order of the spans."""
        if len(spans) == 1:
            return function(*spans[0], *arguments)
        return reduce(add, self.run(function, spans, *arguments))

    def _share(
        self, helpers: int, function: Callable[..., Any], spans: Sequence[Span], arguments: tuple[Any, ...]
    ) -> list[Any]:
        results: list[Any] = [None] * len(spans)
        failures: list[BaseException] = []
        unclaimed, start, worked = enumerate(spans), perf_counter(), []

        def work() -> None:
            before = thread_time()
            try:
                for index, span in unclaimed:
                    results[index] = function(*span, *arguments)
            except Exception as error:
                failures.append(error)
            worked.append(thread_time() - before)

        try:
            self._wake(helpers, work)
            work()
        finally:
            # Even after Ctrl-C, no helper may go on writing into arrays that the next step reuses.
            list(unclaimed)
            self._wait()
        if failures:
            raise failures[0]
        self._governor.record(perf_counter() - start, sum(worked))
        return results

    def _wake(self, helpers: int, job: Callable[[], None] | None) -> None:
        while len(self._helpers) < helpers:
            busy, flag = threading.Lock(), _FIRST_HELPER + len(self._helpers)
            thread = threading.Thread(target=self._serve, args=(busy, flag), name="savfem", daemon=True)
            thread.start()
            self._helpers.append((thread, busy))
        for _ in range(helpers):
            self._jobs.put(job)
        self._flags[_JOBS] += 1

    def _wait(self) -> None:
        """The locks decide. The flags only spare both sides from falling asleep on them."""
        for flag, (_, busy) in enumerate(self._helpers, _FIRST_HELPER):
            try:
                if _CAN_LINGER and self._flags[flag]:
                    _linger(self._flags, _CALLER, flag, 1)
            finally:
                with busy:
                    pass

    def _serve(self, busy: threading.Lock, flag: int) -> None:
        while job := self._jobs.get():
            with busy:
                self._flags[flag] = 1
                job()
            del job  # it refers to a run's arrays
            if _CAN_LINGER and self._jobs.empty():
                _linger(self._flags, flag, _JOBS, int(self._flags[_JOBS]))
            self._flags[flag] = 0

    def _dismiss_helpers(self) -> None:
        """None may be in compiled code while the interpreter is taken apart."""
        self._wake(len(self._helpers), None)
        for thread, _ in self._helpers:
            thread.join()
        self._forget_helpers()

    def _forget_helpers(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._helpers: list[tuple[threading.Thread, threading.Lock]] = []
        self._taken = threading.Lock()
        self._flags = np.zeros(_FIRST_HELPER + MOST_PARTS, np.int64)


pool = Pool()
