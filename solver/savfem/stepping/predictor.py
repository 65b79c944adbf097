"""A first guess at the next level, from the levels before it."""

import math
from itertools import accumulate

import numpy as np

from savfem._kernels.fitting import difference_products, fit_levels
from savfem.linalg.system import Guess
from savfem.state import MEMORY, State

HIGHEST_DEGREE = 3
# A solver that had to fall back on a slower method tries the fastest again after this many steps.
PATIENCE = 32


def predict(state: State, time_step: float, smooth_steps: int) -> Guess:
    """From the levels of the last `smooth_steps` steps."""
    step_sizes = state.step_sizes[:smooth_steps]
    if step_sizes == (time_step,) * MEMORY:
        factors = _fit(state)
    else:  # the first steps are too rough for a high degree
        factors = extrapolation(step_sizes[: min((len(step_sizes) + 1) // 2, HIGHEST_DEGREE)], time_step)
    method = state.method if state.step % PATIENCE and state.step_sizes[0] <= time_step else 0
    return Guess(factors, state.levels[: len(factors)], method)


def extrapolation(step_sizes: tuple[float, ...], time_step: float) -> np.ndarray:
    """The factors of the levels, latest first, in their polynomial's value one step on."""
    times = [-time for time in accumulate(step_sizes, initial=0.0)]
    return np.array([math.prod((time_step - s) / (t - s) for s in times if s != t) for t in times], float)


def _fit(state: State) -> np.ndarray:
    """The combination of differences that would have predicted the last step best.

    A polynomial is the case where all their coefficients are 1. This also follows modes that decay fast.
    """
    stride = math.isqrt(len(state.fields)) // 2 + 1  # a sample fits as well as all the nodes
    return fit_levels(state.space.ranks.sum(difference_products(state.levels, stride)))
