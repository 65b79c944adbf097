"""Whether a coefficient does something between two times that it shows at neither of them."""

import re
from contextlib import suppress

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import coefficient_samplers
from pvtumour.sampling.sampler import TIME, Sampler
from pvtumour.settings import Settings

TIMES = 64  # in each step
PLACES = 200
# A pulse counts if it has this share of the coefficient's size, and if its integral over time is this large.
LEAST_HEIGHT, LEAST_AREA = 0.02, 1e-5
_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Pulses:
    """Looks at the coefficients that use the time, at a few nodes. All ranks must make the same calls."""

    def __init__(self, discretisation: Discretisation, settings: Settings) -> None:
        self._ranks = discretisation.ranks
        samplers = coefficient_samplers(discretisation, settings)
        self._timed = [(each, named_times(each)) for each in samplers if TIME in each.variables]

    def hides(self, start: float, end: float) -> bool:
        if not self._timed:
            return False
        is_hidden = False
        for sampler, named in self._timed:
            times = np.union1d(np.linspace(start, end, TIMES + 1), named[(start < named) & (named < end)])
            with suppress(ValueError):  # it makes no sense at the made-up fields, or the step will say why
                is_hidden = is_hidden or _has_pulse(times, sampler.over_time(times, PLACES))
        return self._ranks.any(is_hidden)


def named_times(sampler: Sampler) -> np.ndarray:
    """Times at which a formula may do something however brief: its numbers, and those halfway between."""
    if not isinstance(sampler.value, str):
        return np.empty(0)
    numbers = np.unique(np.array(_NUMBER.findall(sampler.value), float))
    return np.union1d(numbers, (numbers[1:] + numbers[:-1]) / 2)


def _has_pulse(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether values (times, places) leave the range between the first and the last."""
    ends = values[[0, -1]]
    beyond = np.abs(values - np.clip(values, ends.min(axis=0), ends.max(axis=0)))
    is_high = beyond.max(axis=0) > LEAST_HEIGHT * np.abs(values).max(axis=0)
    is_large = (np.diff(times)[:, None] * beyond[1:]).sum(axis=0) > LEAST_AREA
    return bool((is_high & is_large).any())
