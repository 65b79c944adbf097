"""Steps on a mesh that follows the solution. Remeshing is one more map from state to state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from savfem.control.lesions import LesionSizing
from savfem.control.sizing import Sizing
from savfem.control.timeline import Stepper
from savfem.fem.space import Space
from savfem.state import State
from savfem.stepping.scheme import BaseScheme

# Every so many steps, see whether the mesh is too coarse, and whether half its cells would do. The first is
# odd, or a mesh that changes every time would keep the steps from ever doubling.
CHECK_ERROR, CHECK_SIZE = 5, 60
EARLY_STEPS = 16  # for which an error that falls by itself is let be: sharp initial data soon smooth out
FADING = 0.97  # later, its square must fall by this factor in a step, as that of noise does
KEPT_LEVELS = 3  # BDF2 and its error estimate need these


class Remeshing:
    """The steps of another `Stepper`, each from a mesh that suits the state.

    `adapted` gives the space that has at least these levels in the cells of the given one.
    """

    def __init__(
        self, stepper: Stepper, sizing: Sizing | LesionSizing, adapted: Callable[[Space, np.ndarray], Space]
    ) -> None:
        self._stepper = stepper
        self._sizing = sizing
        self._adapted = adapted
        self.scheme = stepper.scheme
        self.snap = stepper.snap

    def step(self, state: State) -> State:
        wanted = self._wanted_levels(state)
        forest = state.space.forest
        if wanted is None or forest is None:
            return self._stepper.step(state)
        new = self._stepper.step(self.remeshed(state, wanted))
        # Merging cells may add a little energy. Refining alone adds none.
        if new.is_closed and _has_risen(state, new):
            new = self._stepper.step(self.remeshed(state, np.maximum(wanted, forest.levels)))
        return new

    def remeshed(self, state: State, wanted: np.ndarray) -> State:
        return moved(state, self._adapted(state.space, wanted), self.scheme)

    def _wanted_levels(self, state: State) -> np.ndarray | None:
        space = state.space
        if state.step == 0 or space.forest is None:
            return None
        if isinstance(self._sizing, LesionSizing):
            return self._sizing.wanted_levels(space, state.fields[:, 0])
        if state.step % CHECK_ERROR:
            return None
        sizing = self._sizing.loosened(state.audit.sensitivity)
        counts = self._counted(state)
        errors = counts * sizing.errors(space, state.fields)
        if sizing.misses_tail(space, state.fields):
            return sizing.wanted_levels(space, errors, state.fields)
        if sizing.is_too_coarse(space, errors):
            kept = 1.0 if state.step < EARLY_STEPS else FADING
            is_fading = errors.sum() < kept * (counts * sizing.errors(space, state.levels[1])).sum()
            return None if is_fading else sizing.wanted_levels(space, errors, state.fields)
        if state.step % CHECK_SIZE:
            return None
        wanted = sizing.wanted_levels(space, errors, state.fields)
        return wanted if len(space.forest.levels_for(wanted)) < len(wanted) / 2 else None

    def _counted(self, state: State) -> np.ndarray | float:
        """1 for each cell, but 0 beside a cavity: no mesh could resolve the jump at its wall."""
        cells = state.space.cells
        cavity = self.scheme.method_on(state.space).cavity(state.time)
        if cavity is None:
            return 1.0
        is_near = np.zeros_like(cavity)
        is_near[cells[cavity[cells].any(axis=1)]] = True
        return np.where(is_near[cells].any(axis=1), 0.0, 1.0)


def moved(state: State, space: Space, scheme: BaseScheme[Any]) -> State:
    """The state on another mesh of its forest."""
    if space is state.space:
        return state
    recent = state.but(
        levels=state.levels[:KEPT_LEVELS],
        step_sizes=state.step_sizes[: KEPT_LEVELS - 1],
        unknowns=state.unknowns[:KEPT_LEVELS],
    )
    return scheme.method_on(space).moved(recent)


def _has_risen(old: State, new: State) -> bool:
    before = old.diagnostics
    after = new.diagnostics
    return any(after[name] > before[name] for name in ("energy", "modified_energy") if name in before)
