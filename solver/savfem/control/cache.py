"""The states that a timeline keeps."""

from collections.abc import Callable

import numpy as np

from savfem.fem.space import Space
from savfem.state import State


class Cache:
    """Every `stride`-th state, where the stride doubles whenever the arrays outgrow `capacity`.

    `capacity` counts arrays of fields like the first state's, which neighbouring states share. Other meshes
    and the fields on them count by their size. Beyond it stay only the states
    that cannot be had cheaply again: the first, the furthest, and the two that were reached last.
    """

    def __init__(self, start: State, capacity: int) -> None:
        self.capacity = capacity
        self._stride = 1
        self._start = self._furthest = start
        self._recent: tuple[State, ...] = ()
        self._kept: dict[int, State] = {}
        self._counted: set[int] = set()  # the arrays and spaces that `_load` holds
        self._load = 0.0

    def latest(self, step: int) -> State:
        """The last state held at or before that step."""
        if step in self._kept:
            return self._kept[step]
        states = self._start, self._furthest, *self._recent, *self._kept.values()
        return max((state for state in states if state.step <= step), key=lambda state: state.step)

    def add(self, state: State, keep: bool) -> None:
        self._recent = *self._recent[-1:], state
        if state.step > self._furthest.step:
            self._furthest = state
        if keep and state.step % self._stride == 0 and state.step not in self._kept:
            self._kept[state.step] = state
            self._count(state)
            self._thin()

    def truncate(self, last_step: int) -> None:
        self._furthest = self.latest(last_step)
        self._recent = ()
        self._keep_only(lambda step: step <= last_step)

    def resize(self, capacity: int) -> None:
        if capacity > self.capacity:
            self._stride = 1
        self.capacity = capacity
        self._thin()

    def _thin(self) -> None:
        while self._kept and self._load > self.capacity:
            self._stride *= 2
            self._keep_only(lambda step: step % self._stride == 0)

    def _keep_only(self, is_wanted: Callable[[int], bool]) -> None:
        self._kept = {step: state for step, state in self._kept.items() if is_wanted(step)}
        self._counted = set()
        self._load = 0.0
        for state in self._kept.values():
            self._count(state)

    def _count(self, state: State) -> None:
        is_remeshed = state.space is not self._start.space
        parts: list[np.ndarray | Space] = [*state.levels, state.space] if is_remeshed else [*state.levels]
        for part in parts:
            if id(part) not in self._counted:
                self._counted.add(id(part))
                self._load += part.nbytes / self._start.fields.nbytes if is_remeshed else 1
