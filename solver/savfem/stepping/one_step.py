"""Methods that need no earlier level and no large solve. `splitting`, `shells` and `filling` are those.

They give each treatment its due by themselves, and cut a step into as many parts as they need.
"""

from abc import abstractmethod

import numpy as np

from savfem.fem.lumped_forms import vertex_shares
from savfem.modelling.expressions import Value
from savfem.state import State
from savfem.stepping.method import BaseMethod, Level, require_finite
from savfem.stepping.scheme import DEADLIEST, BaseScheme


class OneStep(BaseMethod):
    """`longest_step` is how far a step may go before the history and the mesh must be looked at."""

    longest_step: float

    @abstractmethod
    def advance(self, state: State, time: float) -> Level:
        """The level at `time`. No dose may begin or end before it."""

    @abstractmethod
    def parts_in(self, tau: float) -> float:
        """Into how many it cuts a step of this size."""

    def value(self, coefficient: object, time: float) -> Value:
        """That of a coefficient which does not depend on the fields, in a step from that time."""
        return self.moment(time).value(coefficient)

    def at_nodes(self, rate: Value) -> Value:
        """A rate that is given cell by cell is averaged."""
        if np.ndim(rate) < 2:
            return rate
        space = self.space
        return space.summed(vertex_shares(space, np.asarray(rate), space.size)) / space.summed(space.weights)

    def scalars(self, mass: float, volume: float) -> dict[str, float]:
        """Those that every model in days has."""
        return {"tumour_mass": mass, "tumour_volume": volume, "detection_level": self.model.detection_level}

    def survival(self, time: float) -> Value:
        """The share of the living cells that the fractions of that day leave."""
        exponent = self.model.radiation.exponent(time, self.value(self.model.dose_map, time))
        return np.exp(-np.minimum(exponent, DEADLIEST))

    def death_rate(self, time: float) -> Value:
        """Without the drugs, in a step from that time."""
        model = self.model
        rate = self.value(model.death, time)
        if dose := model.treatment.rate_after(time):
            rate = rate + dose * self.value(model.treatment_map, time)
        return rate


class OneStepScheme(BaseScheme[OneStep]):
    @np.errstate(all="ignore")
    def step(self, state: State, tau: float, time: float) -> State:
        level = self.method_on(state.space).advance(state, time)
        require_finite(level.diagnostics)
        return State(
            state.space,
            state.step + 1,
            time,
            (level.fields, state.fields),
            (tau,),
            level.diagnostics,
            carried=level.carried,
            point_arrays=self.model.derived(level.fields),
        )


def parts_of(start: float, end: float, longest: float) -> list[float]:
    """The ends of whole parts and a shorter last one. Equal parts would make a result jump with a rate."""
    return [*np.arange(start, end, min(longest, end - start)).tolist(), end]
