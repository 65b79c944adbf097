"""How large an error one adaptive step may make."""

import math
from dataclasses import dataclass

import numpy as np

from savfem.fem.space import Space
from savfem.state import N, State, U
from savfem.stepping.changes import measure_changes

# Ripples bend the path as much as they advance it, so this share of the change catches them while they are
# still far below the tolerance.
MOST_BENDING = 0.25
# An error of this share of the tolerance, relative to the fields' norm, is always allowed: they may be
# uniform, or at rest.
QUIET = 1e-2
MOST_FADING = 0.2  # of a transient in one step


@dataclass(frozen=True)
class Tolerance:
    """The error in (u, n), in the L² norm, may be `per_step` times their variation over the mesh."""

    per_step: float

    def excess(self, old: State, new: State, other: np.ndarray, is_closed: bool) -> float:
        """The distance of `new` from another estimate of it, as a multiple of the allowed error."""
        changes = measure_changes(new.space, other, new.fields, old.fields)
        variations = [changes.size[field] - _of_mean(new.space, other, field) for field in (U, N)]
        weight = self._weight_of_n(*variations)
        size, difference, _, change = (products[U] + weight * products[N] for products in changes)
        variation, tolerance = max(variations[0] + weight * variations[1], 0), self._now(new, is_closed)
        allowed = min(tolerance * math.sqrt(variation), MOST_BENDING * math.sqrt(change))
        allowed = max(allowed, QUIET * self.per_step * math.sqrt(size))
        return math.sqrt(difference) / allowed if allowed else 0.0

    def _weight_of_n(self, of_u: float, of_n: float) -> float:
        return 1.0

    def _now(self, new: State, is_closed: bool) -> float:
        return self.per_step


@dataclass(frozen=True)
class Accuracy(Tolerance):
    """For a relative error of u of `final` at the end. That depends on which errors last."""

    final: float

    def _weight_of_n(self, of_u: float, of_n: float) -> float:
        """A nutrient that varies more than the tumour must not hide the tumour's error."""
        return max(of_u / of_n, 1e-6) if of_n > max(of_u, 0) else 1.0

    def _now(self, new: State, is_closed: bool) -> float:
        """The errors of a front add up. Those of a transient die with it, and may be that much larger."""
        if new.step <= 2:  # initial data are seldom in balance
            fading = 1.0
        elif is_closed:
            changes, sizes = measure_changes(new.space, *new.levels[:3]), new.step_sizes
            speed, before = (
                math.sqrt(squares[U] + squares[N]) for squares in (changes.change, changes.previous)
            )
            fading = 1 - speed * sizes[1] / (before * sizes[0]) if before else 0.0
        else:
            fading = 0.0
        return max(self.per_step, self.final * min(fading, MOST_FADING))


def _of_mean(space: Space, fields: np.ndarray, field: int) -> float:
    """The mean's part of the squared norm. It would hide a small pattern that is about to grow."""
    return space.product(space.lumped_mass, fields, field) ** 2 / space.measure
