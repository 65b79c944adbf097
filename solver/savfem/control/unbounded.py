"""A radial mesh that stands for all of space must not let the solution feel its end."""

import numpy as np

from savfem.control.timeline import Stepper
from savfem.errors import StepError
from savfem.state import State

OUTSKIRTS = 0.7  # beyond this share of the domain's radius, its end may be felt
FELT = 1e-3  # a field that varies beyond the reach by this share of its largest value


class Unbounded:
    """The steps of another `Stepper`, for as long as the evolving fields stay uniform beyond `reach`."""

    def __init__(self, stepper: Stepper, reach: float) -> None:
        self._reach = reach
        self._stepper = stepper
        self.scheme = stepper.scheme
        self.snap = stepper.snap

    def step(self, state: State) -> State:
        new = self._stepper.step(state)
        is_far = new.space.points[:, 0] > self._reach
        for field in self.scheme.model.evolving():
            values = new.fields[:, field.column]
            if np.ptp(values[is_far]) > FELT * np.abs(values).max():
                raise StepError(
                    f"At time {new.time:.6g}, {field.name} has spread to the radius "
                    f"{self._reach * new.space.length_scale:.4g}, which is as far as this spherical run "
                    "reaches. Lower end_time, or set a wall within that by domain_radius."
                )
        return new
