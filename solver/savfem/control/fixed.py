"""Steps of one size, as in the paper. One that would pass the start or end of a treatment is cut there."""

import math

from savfem.control.guard import Guard
from savfem.control.schedule import TIME_SLACK, tidy, whole_multiples
from savfem.state import State
from savfem.stepping.scheme import Scheme


class FixedSteps:
    """`noise` is the relative size of changes in the fields that the linear solver may have made up."""

    def __init__(self, scheme: Scheme, time_step: float, noise: float) -> None:
        self.scheme = scheme
        self.time_step = time_step
        self.watch = Guard(scheme.model, self._remedy, noise).watch

    def snap(self, time: float) -> float:
        on_grid = tidy(whole_multiples(time, self.time_step) * self.time_step)
        last_jump = self.scheme.model.treatment.last_jump
        jump = last_jump(time)
        if max(on_grid, jump) < time:  # no step lands exactly there, but one may just after
            jump = last_jump(time + min(time * TIME_SLACK, self.time_step / 4))
        return max(on_grid, jump)

    def step(self, state: State) -> State:
        tau = self.time_step
        count = round(state.time / self.time_step)
        nearest = tidy(count * tau)
        on_grid = nearest if nearest > state.time else tidy((count + 1) * tau)
        time = min(on_grid, self.scheme.model.treatment.next_jump(state.time))
        is_whole = nearest == state.time and time == on_grid
        return self.scheme.step(state, tau if is_whole else time - state.time, time)

    def _remedy(self, state: State, calm: State) -> str:
        """A u that has blown up says little, and a calm one does not show how high u will go."""
        now, before = (self.scheme.method_on(each.space).stable_step(each) for each in (state, calm))
        step = min(self.time_step / 2, 0.9 * max(now, 0.75 * before))
        return f"Use time_step={round_down(step):g}, or adaptive steps."


def round_down(step: float) -> float:
    """To a round number that divides a power of ten."""
    decade = 10.0 ** math.floor(math.log10(step) + 1e-9)
    return max(digit * decade for digit in (1, 2, 2.5, 4, 5, 8) if digit * decade <= step * (1 + 1e-8))
