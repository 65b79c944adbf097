"""What the rest of the program needs of a scheme."""

from typing import Protocol

import numpy as np

from savfem.fem.space import Space
from savfem.model.equations import Model
from savfem.state import State


class Scheme(Protocol):
    """Each result depends on the arguments alone, to the last bit, so a replay gives the same states."""

    space: Space
    model: Model

    def start(self, u: np.ndarray, n: np.ndarray) -> State:
        """The state at time 0, from nodal values in the order of the space."""

    def step(self, state: State, tau: float, time: float) -> State:
        """The state at `time`, one step of size τ later. The treatment's rate is constant in between."""

    def order(self, state: State) -> int:
        """The order of accuracy of a step from this state."""

    def stable_step(self, state: State) -> float:
        """An estimate of the largest step that makes no ripples, or ∞."""


def smooth_steps(state: State, model: Model) -> int:
    """How many of the steps before this state lead smoothly into the next: none, if a treatment jumps."""
    return 0 if model.treatment.last_jump(state.time) == state.time else state.smooth_steps
