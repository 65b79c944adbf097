"""What a run has computed, as plain arrays that can be copied or sent to another process."""

from dataclasses import dataclass

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.run.checkpoint import Checkpoint, pack, unpack
from savfem.control.timeline import Timeline
from savfem.state import State


@dataclass(frozen=True, eq=False)
class Computed:
    """The history, with checkpoints at its first step and its last.

    The first is kept because initial data may be a function that gives other values on a second call.
    """

    checkpoints: list[Checkpoint]
    history: dict[str, np.ndarray]

    @classmethod
    def of(cls, timeline: Timeline, discretisation: Discretisation) -> "Computed":
        history = timeline.history()
        states = [timeline.resumable(time, keep=False) for time in (0.0, history["time"][-1])]
        return cls([pack(state, discretisation) for state in states], history)

    def start(self, discretisation: Discretisation) -> State:
        return unpack(self.checkpoints[:1], discretisation)

    def restore(self, timeline: Timeline, discretisation: Discretisation) -> None:
        """Bring a new timeline, which begins at `start`, as far as the original had come."""
        timeline.resume(unpack(self.checkpoints[-1:], discretisation), self.history)
        timeline.at(self.history["time"][-1])  # a shortened last step is in no checkpoint
