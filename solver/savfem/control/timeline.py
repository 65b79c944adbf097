"""The state at any time, computed on demand."""

import math
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from savfem.control.cache import Cache
from savfem.control.history import History
from savfem.control.schedule import TIME_SLACK
from savfem.state import State
from savfem.stepping.scheme import Scheme

# Called after each step with the fraction done and the time reached. It may raise Cancelled.
Progress = Callable[[float, float], object]


class Stepper(Protocol):
    """Chooses the steps. Each state follows from the one before alone, so a replay has the same bits."""

    scheme: Scheme

    def snap(self, time: float) -> float:
        """A requested time without its round-off: if a step is known to land there, that step's time."""

    def step(self, state: State) -> State: ...

    def watch(self, state: State) -> bool:
        """Sees each state once, when it is first computed, and may warn. Returns whether it ever has."""


class Timeline:
    def __init__(self, stepper: Stepper, start: State, end_time: float, capacity: int) -> None:
        self._stepper = stepper
        self._end_time = end_time
        self._cache = Cache(start, capacity)
        self._history = History(start.diagnostics)
        self._history.add(start)
        self.has_warned = False
        # A step that lands on the end time is a side branch: a later end must not change what follows.
        self._closing: State | None = None

    def adjust(self, end_time: float, capacity: int) -> None:
        if end_time != self._end_time:
            self._end_time = end_time
            self._closing = None
        self._cache.resize(capacity)

    def branch(self, stepper: Stepper, time: float) -> None:
        """Forget what comes after `time`, and go on with a stepper that takes the same steps until then."""
        last = self._history.last_step_until(time)
        self._history.truncate(last)
        self._cache.truncate(last)
        self._stepper = stepper
        self._closing = None

    def at(self, time: float, progress: Progress | None = None, keep: bool = True) -> State:
        """The last state at or before `time`. Without `keep`, those on the way are not stored."""
        state = self._reach(target := self._target(time), progress, keep)
        if state.time == self._end_time or target < self._end_time:
            return state
        if self._closing is None:
            closing = self._stepper.scheme.step(state, self._end_time - state.time, self._end_time)
            self._closing = closing.but(audit=state.audit)
        return self._closing

    def resumable(self, time: float, progress: Progress | None = None, keep: bool = True) -> State:
        """As `at`, but never the extra step that lands on the end time, from which no run continues."""
        return self._reach(self._target(time), progress, keep)

    def _reach(self, target: float, progress: Progress | None, keep: bool) -> State:
        history = self._history
        known = history.last_step_until(target)
        if known + 1 < len(history):
            target = history.time(known)
        state = self._cache.latest(known)
        start = state.time
        while state.time < target:
            following = self._stepper.step(state)
            is_new = following.step == len(history)
            if is_new:
                history.add(following)
            self._cache.add(following, keep)
            if is_new:
                self.has_warned = self._stepper.watch(following)
            if following.time > target:
                break
            state = following
            if progress is not None:
                progress((state.time - start) / (target - start), state.time)
        return state

    def step_to_replay(self, time: float) -> int | None:
        """The step at that time, if it lies before the furthest one and its state was not kept."""
        target = self._target(time)
        step = self._history.last_step_until(target)
        is_closing = target == self._end_time != self._history.time(step)
        is_known = step + 1 < len(self._history) and not is_closing
        return step if is_known and self._cache.latest(step).step < step else None

    def history(self, first: int = 0, end: float = math.inf) -> dict[str, np.ndarray]:
        """Time and diagnostics, from step `first` on and before step `end`."""
        closing = self._closing
        whole_steps = len(self._history) if closing is None else closing.step
        rows = self._history.rows(first, int(min(whole_steps, end)))
        if closing is not None and first <= closing.step < end:
            rows = np.vstack([rows, self._history.row_of(closing)])
        return dict(zip(self._history.columns, rows.T.copy(), strict=True))

    def resume(self, state: State, history: Mapping[str, np.ndarray]) -> None:
        """Take a stored state, and the history that led to it."""
        columns = {name: column[: state.step + 1] for name, column in history.items()}
        self._history = History(self._history.names, columns)
        self._cache.add(state, keep=False)

    def _target(self, time: float) -> float:
        if time >= self._end_time * (1 - TIME_SLACK):
            return self._end_time
        return min(self._stepper.snap(max(time, 0.0)), self._end_time)
