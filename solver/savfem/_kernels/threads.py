"""Run the parts of a kernel on several threads.

OpenMP threads each have a fixed share and spin until all are done, which is ruinous beside another busy
process. Here the caller takes any part that no thread has begun: see `board`. The parts depend on the
problem alone, never on the number of threads, so neither do the bits of the result.
"""

import atexit
import ctypes
import logging
import operator
import os
import sys
import threading
from collections.abc import Callable, Iterable
from functools import cache, lru_cache, reduce
from itertools import pairwise
from time import perf_counter, process_time
from typing import Any

import numba
import numpy as np
from numba import NumbaError

from savfem._kernels import board

MOST_PARTS = 8
# Work, in matrix entries, that pays for two parts. Each further doubling takes four times as much.
LEAST_WORK = 8000
# Waking a core can take a millisecond, so a helper gives way this often, for 3 ms or so, before it sleeps.
PATIENCE = 10_000

_log = logging.getLogger("savfem")

Spans = np.ndarray  # (parts, 2): the first and the last + 1 of each


def spans_of(pairs: Iterable[tuple[int, int]]) -> Spans:
    return np.array(list(pairs), np.int64).reshape(-1, 2)


@lru_cache
def split(count: int, work: float) -> Spans:
    """Cut range(count) into equal spans, as many as `work` pays for."""
    parts = 1
    while parts < MOST_PARTS and work >= LEAST_WORK * parts**2:
        parts *= 2
    return spans_of(pairwise(count * part // parts for part in range(parts + 1)))


class Governor:
    """Rests the helpers while other processes have the cores: waiting for one costs more than it brings."""

    WINDOW, REST = 0.03, 1.0  # seconds
    LEAST_CORES = 1.6  # that this process has, on average, while its helpers are awake

    def __init__(self) -> None:
        self.resting_until, self._poor_windows = 0.0, 0
        self.start_window()

    def start_window(self) -> None:
        self._start, self._used = perf_counter(), process_time()
        self.end_of_window = self._start + self.WINDOW

    def judge_window(self) -> None:
        start, used = self._start, self._used
        self.start_window()
        if start < self.resting_until:
            return
        is_poor = self._used - used < self.LEAST_CORES * (self._start - start)
        self._poor_windows = min(self._poor_windows + 1, 10) if is_poor else 0
        if self._poor_windows > 2:  # a moment's disturbance earns a short rest
            self.resting_until = self._start + min(self.WINDOW * 2 ** (self._poor_windows - 2), self.REST)


class Pool:
    """The calling thread and its helpers. NUMBA_NUM_THREADS says how many there are in all."""

    def __init__(self) -> None:
        self.size = min(numba.config.NUMBA_NUM_THREADS, MOST_PARTS)
        self._governor = Governor()
        self._has_board = True  # it needs some of Numba's private names
        self._forget_helpers()
        atexit.register(self._dismiss_helpers)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_helpers)

    def run(self, kernel: Callable[..., Any], spans: Spans, *arguments: Any) -> Any:
        """`kernel(first, last, *arguments)` for each span, in any order. Returns the sum of the results."""
        if self._has_board:
            try:
                return self._run_on_board(kernel, spans, arguments)
            except (NumbaError, AttributeError, ImportError, LookupError, TypeError):  # none has run yet
                total = _in_turn(kernel, spans, arguments)  # raises if the kernel itself is at fault
                _log.warning(f"With Numba {numba.__version__}, the solver has one thread. Upgrade pvtumour.")
                self._has_board = False
                return total
        return _in_turn(kernel, spans, arguments)

    def _run_on_board(self, kernel: Callable[..., Any], spans: Spans, arguments: tuple[Any, ...]) -> Any:
        threads, governor = min(self.size, len(spans)), self._governor
        if threads > 1:
            if (now := perf_counter()) < governor.resting_until:
                threads = 1
            elif threads > self._ready:
                self._wake(threads)
            elif now > governor.end_of_window:
                governor.judge_window()
        return _in_parts(kernel)(self._board, threads, spans, arguments)

    def _wake(self, threads: int) -> None:
        with self._alarm:
            while len(self._helpers) + 1 < threads:
                board.serve(self._board, 0, 0)  # loads it here, where an error would be seen
                number = len(self._helpers) + 1
                helper = threading.Thread(target=self._serve, args=[number], name="savfem", daemon=True)
                helper.start()
                self._helpers.append(helper)
            self._awake.update(range(1, threads))
            self._ready = threads
            self._alarm.notify_all()
        self._governor.start_window()

    def _serve(self, number: int) -> None:
        while not self._board[board.DISMISSED]:
            with self._alarm:
                self._alarm.wait_for(lambda: number in self._awake)
            board.serve(self._board, number, PATIENCE)
            with self._alarm:
                self._awake.discard(number)
                self._ready = min(self._ready, number)

    def _dismiss_helpers(self) -> None:
        """None may be in compiled code while the interpreter is taken apart."""
        self.size, self._board[board.DISMISSED] = 1, 1
        self._wake(len(self._helpers) + 1)
        for helper in self._helpers:
            helper.join()
        self._forget_helpers()

    def _forget_helpers(self) -> None:
        self._helpers, self._awake, self._alarm = list[threading.Thread](), set[int](), threading.Condition()
        self._ready = 1  # so many of the first threads are awake
        self._board: np.ndarray = np.zeros(board.SIZE, np.int64)
        self._board[board.YIELD] = _address_of_yield()


_in_parts = cache(board.in_parts)


def _in_turn(kernel: Callable[..., Any], spans: Spans, arguments: tuple[Any, ...]) -> Any:
    """What the board gives, to the last bit."""
    results = [kernel(first, last, *arguments) for first, last in spans.tolist()]
    return 0 if results[0] is None else reduce(operator.add, results)


def _address_of_yield() -> Any:
    if sys.platform == "win32":
        return ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p).value
    return ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value


pool = Pool()
