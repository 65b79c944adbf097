"""A radial mesh that stands for all of space must not let the solution feel its end."""

import numpy as np

from savfem.control.timeline import Stepper
from savfem.errors import StepError
from savfem.state import State

OUTSKIRTS = 0.7  # beyond this share of the domain's radius, its end may be felt
FELT = 1e-3  # a field that varies there by this share of its largest value


class Unbounded:
    """The steps of another `Stepper`, for as long as the evolving fields stay uniform in the outskirts."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.scheme = stepper.scheme
        self.snap = stepper.snap

    def step(self, state: State) -> State:
        new = self._stepper.step(state)
        radii = new.space.points[:, 0]
        reach = OUTSKIRTS * radii.max()
        is_far = radii > reach
        for field in self.scheme.model.evolving():
            values = new.fields[:, field.column]
            if np.ptp(values[is_far]) > FELT * np.abs(values).max():
                raise StepError(
                    f"At time {new.time:.6g}, {field.name} has spread to the radius "
                    f"{reach * new.space.length_scale:.4g}, which is as far as this spherical run "
                    "reaches. Lower end_time, or give a domain_radius, which is then a wall."
                )
        return new
