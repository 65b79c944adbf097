"""Symptoms of steps so large that the results are wrong."""

from savfem.control.changes import measure_changes
from savfem.modelling.model import Model
from savfem.state import State

MOST_DRIFT = 0.01  # of sav_ratio from 1
# Rough initial data may make a field turn round once or twice. Ripples do it at every step.
MOST_REVERSALS = 3


class Guard:
    """`noise` is the relative size of changes that the linear solver may have made up.

    Without it, ripples are not looked for.
    """

    def __init__(self, model: Model, noise: float | None = None) -> None:
        self._noise = noise
        self._names = {field.column: field.name for field in model.evolving()}
        self._next_look = 0

    def symptom(self, state: State) -> str:
        """In words, or "" if there is none. It must see the states in their order."""
        return self._ripples(state) or _drift(state)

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
