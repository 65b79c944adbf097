"""A warning when the steps are so large that the results are wrong."""

from collections.abc import Callable

from savfem.control.changes import measure_changes
from savfem.errors import warn
from savfem.modelling.model import Model
from savfem.state import State

MOST_DRIFT = 0.01  # of sav_ratio from 1
# Rough initial data may make a field turn round once or twice. Ripples do it at every step.
MOST_REVERSALS = 3


class Guard:
    """Warns once. `remedy` ends the warning. It gets the state at fault, and one without a symptom.

    `noise` is the relative size of changes that the linear solver may have made up. Without it, ripples
    are not looked for.
    """

    def __init__(
        self, model: Model, remedy: Callable[[State, State], str], noise: float | None = None
    ) -> None:
        self._remedy = remedy
        self._noise = noise
        self._names = {field.column: field.name for field in model.evolving()}
        self._next_look = 0
        self._has_warned = False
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
        """Looks back over the last levels, and not again before the reversals could be enough."""
        if self._noise is None or state.step < self._next_look:
            return ""
        turning = self._names
        count = 0
        while count < min(state.smooth_steps, len(state.levels) - 1) - 1:
            changes = measure_changes(state.space, *state.levels[count : count + 3])
            least = [self._noise**2 * (size + state.space.measure) for size in changes.size]
            turning = {
                field: name for field, name in turning.items() if changes.overlap[field] < -least[field]
            }
            if not turning:
                break
            count += 1
            if count == MOST_REVERSALS:
                return f"{next(iter(turning.values()))} oscillates from step to step"
        self._next_look = state.step + MOST_REVERSALS - count
        return ""


def _drift(state: State) -> str:
    ratio = state.diagnostics.get("sav_ratio", 1.0)
    return f"sav_ratio, which should stay at 1, is {ratio:.4g}" if abs(ratio - 1) > MOST_DRIFT else ""
