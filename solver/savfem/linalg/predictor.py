"""A first guess at the next level, from the levels before it."""

import math

import numpy as np

from savfem._kernels.fitting import difference_products, fit_levels
from savfem.linalg.system import Guess
from savfem.parallel.ranks import Ranks
from savfem.state import MEMORY, State

HIGHEST_DEGREE = 3
# A solver that had to fall back on a slower method tries the fastest again after this many steps.
PATIENCE = 32


def predict(state: State, time_step: float, ranks: Ranks) -> Guess:
    same_steps = state.step_sizes == (time_step,) * MEMORY
    factors = _fit(state.levels, ranks) if same_steps else _extrapolate(state.step_sizes, time_step)
    method = state.method if state.step % PATIENCE and state.step_sizes[0] <= time_step else 0
    return Guess(factors, state.levels[: len(factors)], method)


def _extrapolate(step_sizes: tuple[float, ...], time_step: float) -> np.ndarray:
    """The factors of the levels in their polynomial. The first steps are too rough for a high degree."""
    times = -np.cumsum([0.0, *step_sizes[: min((len(step_sizes) + 1) // 2, HIGHEST_DEGREE)]])
    return np.array([np.prod([(time_step - s) / (t - s) for s in times if s != t]) for t in times])


def _fit(levels: tuple[np.ndarray, ...], ranks: Ranks) -> np.ndarray:
    """The combination of differences that would have predicted the last step best.

    A polynomial is the case where all their coefficients are 1. This also follows modes that decay fast.
    """
    stride = math.isqrt(len(levels[0])) // 2 + 1  # a sample fits as well as all the nodes
    return fit_levels(ranks.sum(difference_products(levels, stride)))
