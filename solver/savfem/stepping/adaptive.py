"""Step sizes that follow an estimate of the error.

The sizes form the ladder output_interval / 2^rung, and a step starts at a multiple of its own size. So
steps land on every frame, and the few sizes in use keep their preconditioners.
"""

import math
from dataclasses import replace

from savfem.errors import StepError
from savfem.schemes.euler import Scheme
from savfem.state import N, State, U
from savfem.stepping.changes import measure_changes
from savfem.stepping.schedule import MOST_STEPS, TIME_SLACK, tidy, whole_multiples

LOWEST_RUNG = 50
# A step of twice the size has four times the error.
ROOM_TO_DOUBLE = 0.2
# Yet it often fails: the explicit f′ makes interfaces lag, which shows only when the size changes. So unless
# the steps have just grown, only one in this many tries it. A power of 2.
PATIENCE = 16
# Ripples bend the path as much as they advance it, so this share of the change catches them while they are
# still far below the tolerance.
MOST_BENDING = 0.25
# An error of this share of the tolerance, relative to the fields' norm, is always allowed: they may be
# uniform, or at rest.
QUIET = 1e-2


class AdaptiveSteps:
    """Each step's error in (u, n), in the L² norm, is held below `tolerance` times their variation."""

    def __init__(self, scheme: Scheme, first_step: float, interval: float, tolerance: float) -> None:
        self.scheme, self.interval, self.tolerance = scheme, interval, tolerance
        self._first_rung = min(max(0, math.ceil(math.log2(interval / first_step) - 1e-9)), LOWEST_RUNG)

    def snap(self, time: float) -> float:
        frame = tidy(whole_multiples(time, self.interval) * self.interval)
        return frame if time <= frame * (1 + TIME_SLACK) else tidy(time)

    def step(self, state: State) -> State:
        if state.step >= MOST_STEPS:
            raise StepError(
                f"At time {state.time:.6g}, the run has reached the limit of {MOST_STEPS:,} steps. "
                "Lower end_time or raise adaptive_tolerance."
            )
        rung, failure = state.rung if state.step else self._first_rung, None
        while rung <= LOWEST_RUNG and self._time(state.position + 0.5**rung) > state.time:
            try:
                new, error = self._try(state, rung)
            except StepError as caught:
                failure, error = caught, 16.0
            if error <= 1:
                wait = 2 if min(new.step_sizes) < new.step_sizes[0] else PATIENCE
                may_double = rung > 0 and error < ROOM_TO_DOUBLE and new.position % (wait * 0.5**rung) == 0
                return replace(new, rung=rung - may_double)
            rung += min(math.ceil(math.log(error, 4)), 4)
        raise failure or StepError(
            f"At time {state.time:.6g}, no step is small enough for adaptive_tolerance={self.tolerance:g}. "
            "Raise it, or smooth the initial data."
        )

    def watch(self, state: State) -> None:
        pass

    def _time(self, position: float) -> float:
        return tidy(position * self.interval)

    def _try(self, state: State, rung: int) -> tuple[State, float]:
        """A step, and its error as a multiple of what is allowed."""
        scheme, tau, position = self.scheme, self.interval * 0.5**rung, state.position + 0.5**rung
        new = replace(scheme.step(state, tau, self._time(position)), position=position)
        if state.step:
            # The error is τ²/2 times the second derivative, which the last two steps give.
            changes = measure_changes(scheme.space, *new.levels[:3])
            size, change, overlap, previous = (products[U] + products[N] for products in changes)
            ratio = tau / state.step_sizes[0]
            error = (
                ratio / (1 + ratio) * math.sqrt(max(change - 2 * ratio * overlap + ratio**2 * previous, 0))
            )
        else:
            halves = scheme.step(scheme.step(state, tau / 2, new.time / 2), tau / 2, new.time)
            changes = measure_changes(scheme.space, halves.fields, new.fields, state.fields)
            size, difference, _, change = (products[U] + products[N] for products in changes)
            error = 2 * math.sqrt(difference)
        allowed = min(self.tolerance * self._variation(new, size), MOST_BENDING * math.sqrt(change))
        allowed = max(allowed, QUIET * self.tolerance * math.sqrt(size))
        return new, error / allowed if allowed else 0.0

    def _variation(self, state: State, squared_norm: float) -> float:
        """The norm of (u, n) without their means, which would hide a small pattern that is about to grow."""
        space = self.scheme.space
        totals = (space.product(space.lumped_mass, state.fields, field) for field in (U, N))
        of_means = sum(total * total for total in totals) / space.measure
        return math.sqrt(max(squared_norm - of_means, 0))
