"""Steps of one size, as in the paper, and a warning when that size is too large."""

import math

import numpy as np

from savfem.errors import warn
from savfem.schemes.euler import Scheme
from savfem.state import State, U
from savfem.stepping.changes import measure_changes
from savfem.stepping.schedule import tidy, whole_multiples

MOST_DRIFT = 0.01  # of sav_ratio from 1
# Rough initial data may make u turn round once or twice. Ripples do it at every step.
MOST_REVERSALS = 3
USUAL_RANGE = -0.4, 1.4  # of u


class FixedSteps:
    """`noise` is the relative size of changes in u that the linear solver may have made up."""

    def __init__(self, scheme: Scheme, time_step: float, noise: float) -> None:
        self.scheme, self.time_step, self.noise = scheme, time_step, noise
        self._reversals, self._warned = 0, False

    def snap(self, time: float) -> float:
        return tidy(whole_multiples(time, self.time_step) * self.time_step)

    def step(self, state: State) -> State:
        return self.scheme.step(state, self.time_step, tidy((state.step + 1) * self.time_step))

    def watch(self, state: State) -> None:
        if self._warned:
            return
        self._reversals = self._reversals + 1 if self._has_reversed(state) else 0
        ratio = state.diagnostics.sav_ratio
        if self._reversals >= MOST_REVERSALS:
            symptom = "u oscillates from step to step"
        elif abs(ratio - 1) > MOST_DRIFT:
            symptom = f"sav_ratio, which should stay at 1, is {ratio:.4g}"
        else:
            return
        self._warned = True
        warn(
            f"The step is too large: at time {state.time:.6g}, {symptom}, so the results from about there on "
            f"are wrong. Use time_step={self._safe_step(state):g}, or adaptive steps."
        )

    def _has_reversed(self, state: State) -> bool:
        if len(state.levels) < 3:
            return False
        changes = measure_changes(self.scheme.space, *state.levels[:3])
        return changes.overlap[U] < -(self.noise**2) * (changes.size[U] + self.scheme.space.measure)

    def _safe_step(self, state: State) -> float:
        """f′ is explicit, so ripples grow once τ > 8ε²/(max f″ − λ)². Rounded down to a round number."""
        model, ranks = self.scheme.model, self.scheme.space.ranks
        calm = (state.levels[0][:, U] + state.levels[1][:, U]) / 2  # ripples cancel
        low, high = USUAL_RANGE if model.potential is None else (math.inf, -math.inf)
        u = np.linspace(ranks.min(calm.min(initial=low)), ranks.max(calm.max(initial=high)), 200)
        excess = np.gradient(model.df(u), u, edge_order=2).max() - model.stabilisation if u[1] > u[0] else 0
        step = self.time_step / 2
        if excess > 0:
            step = min(step, 0.9 * 8 * model.epsilon**2 / excess**2)
        decade = 10.0 ** math.floor(math.log10(step) + 1e-9)
        return max(digit * decade for digit in (1, 2, 2.5, 4, 5, 8) if digit * decade <= step * (1 + 1e-8))
