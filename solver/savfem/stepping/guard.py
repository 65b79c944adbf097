"""A warning when the steps are so large that the results are wrong."""

from collections.abc import Callable

from savfem.errors import warn
from savfem.state import N, State, U
from savfem.stepping.changes import measure_changes

MOST_DRIFT = 0.01  # of sav_ratio from 1
# Rough initial data may make a field turn round once or twice. Ripples do it at every step.
MOST_REVERSALS = 3
# They go on once they have begun. So after the first steps, a calm run is looked at only now and then.
FIRST_STEPS, STRIDE = 16, 4


class Guard:
    """Warns once. `remedy` ends the warning. It gets the state at fault, and one without a symptom.

    `noise` is the relative size of changes that the linear solver may have made up. Without it, ripples
    are not looked for.
    """

    def __init__(self, remedy: Callable[[State, State], str], noise: float | None = None) -> None:
        self._remedy, self._noise = remedy, noise
        self._reversals, self._has_warned = {U: 0, N: 0}, False
        self._calm: State | None = None

    def watch(self, state: State) -> bool:
        if self._has_warned:
            return True
        if self._calm is None:
            self._calm = state.but(levels=state.levels[-1:] * 2)
        if symptom := self._ripples(state) or _drift(state):
            self._has_warned = True
            warn(
                f"The step is too large. {self._remedy(state, self._calm)} The results are wrong from about "
                f"time {state.time:.6g}, when {symptom}."
            )
        return self._has_warned

    def _ripples(self, state: State) -> str:
        if self._noise is None or state.smooth_steps < 2:
            self._reversals = {U: 0, N: 0}
            return ""
        if state.smooth_steps > FIRST_STEPS and state.step % STRIDE and not any(self._reversals.values()):
            return ""
        changes = measure_changes(state.space, *state.levels[:3])
        for field, name in ((U, "u"), (N, "n")):
            has_turned = changes.overlap[field] < -(self._noise**2) * (
                changes.size[field] + state.space.measure
            )
            self._reversals[field] = self._reversals[field] + 1 if has_turned else 0
            if self._reversals[field] >= MOST_REVERSALS:
                return f"{name} oscillates from step to step"
        return ""


def _drift(state: State) -> str:
    ratio = state.diagnostics.sav_ratio
    return f"sav_ratio, which should stay at 1, is {ratio:.4g}" if abs(ratio - 1) > MOST_DRIFT else ""
