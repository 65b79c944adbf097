"""How large an error one adaptive step may make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

import numpy as np

from savfem.control.changes import measure_changes
from savfem.fem.space import Space
from savfem.state import State

# Ripples bend the path as much as they advance it, so this share of the change catches them while they are
# still far below the tolerance.
MOST_BENDING = 0.25
# An error of this share of the tolerance, relative to the fields' norm, is always allowed: they may be
# uniform, or at rest.
QUIET = 1e-2
MOST_FADING = 0.2  # of a transient in one step
PULL = 100  # a trace that multiplies so many times faster than the tumour has no front to pull
LAG_SHARE = 0.4  # of the tolerance, for an error that never fades


@dataclass(frozen=True)
class Tolerance:
    """The error of the evolving fields, in the L² norm, may be `per_step` times their variation."""

    per_step: float

    def excess(self, old: State, new: State, other: np.ndarray, columns: Sequence[int]) -> float:
        """The distance of `new` from another estimate of it, as a multiple of the allowed error.

        `columns` are those of the fields that count. The first is the tumour's.
        """
        changes = measure_changes(new.space, other, new.fields, new.levels[1])
        variations = [changes.size[column] - _of_mean(new.space, other, column) for column in columns]
        weights = [self._weight(variations[0], variation) for variation in variations]

        def norm(squares: Sequence[float]) -> float:
            return math.sqrt(max(sum(map(mul, weights, squares)), 0))

        size, difference, change = (
            norm([squares[column] for column in columns])
            for squares in (changes.size, changes.change, changes.previous)
        )
        allowed = min(self._now(new, columns) * norm(variations), MOST_BENDING * change)
        allowed = max(allowed, QUIET * self.per_step * size)
        return difference / allowed if allowed else 0.0

    def _weight(self, of_tumour: float, of_field: float) -> float:
        return 1.0

    def _now(self, new: State, columns: Sequence[int]) -> float:
        return self.per_step


@dataclass(frozen=True)
class Accuracy(Tolerance):
    """For a relative error of the tumour of `final` at the end. That depends on which errors last."""

    final: float
    is_pulled: bool = False  # whether the trace ahead of a front sets its speed

    def excess(self, old: State, new: State, other: np.ndarray, columns: Sequence[int]) -> float:
        """A trace of tumour is too faint for any norm, yet its error grows with it: see `audit`."""
        before = new.space.product(new.space.weights, new.levels[1], 0)  # after any therapy
        size = old.audit.size * abs(before)
        growth = min((new.diagnostics["tumour_mass"] - before) / size, 1.0) if size else 0.0
        of_trace = old.audit.rate * new.step_sizes[0]
        if self.is_pulled:  # however large the tumour behind it
            growth = min(of_trace, PULL * abs(growth))
        lag = of_trace**2 * growth
        return max(super().excess(old, new, other, columns), lag / (LAG_SHARE * self.per_step))

    def _weight(self, of_tumour: float, of_field: float) -> float:
        """A field that varies more than the tumour must not hide the tumour's error."""
        return max(of_tumour / of_field, 1e-6) if of_field > max(of_tumour, 0) else 1.0

    def _now(self, new: State, columns: Sequence[int]) -> float:
        """The errors of a front add up. Those of a transient die with it, and may be that much larger."""
        if new.step <= 2:  # initial data are seldom in balance
            fading = 1.0
        elif new.is_closed:
            changes = measure_changes(new.space, *new.levels[:3])
            last = math.sqrt(sum(changes.change[column] for column in columns))
            before = math.sqrt(sum(changes.previous[column] for column in columns))
            fading = 1 - last * new.step_sizes[1] / (before * new.step_sizes[0]) if before else 0.0
        else:
            fading = 0.0
        return max(self.per_step, self.final * min(fading, MOST_FADING))


def _of_mean(space: Space, fields: np.ndarray, field: int) -> float:
    """The mean's part of the squared norm. It would hide a small pattern that is about to grow."""
    return space.product(space.lumped_mass, fields, field) ** 2 / space.measure
