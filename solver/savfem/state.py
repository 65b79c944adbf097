"""Everything that the next step depends on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

U, MU, N, SIGMA = range(4)  # the columns of every (nodes, 4) array of fields
MEMORY = 5  # earlier steps kept for the first guess


class Diagnostics(NamedTuple):
    energy: float
    modified_energy: float
    mass: float
    tumour_mass: float
    nutrient_mass: float
    dissipation: float
    r: float
    sav_ratio: float


@dataclass(frozen=True, eq=False)
class State:
    """One time level. Nothing writes to its arrays, which later states share."""

    step: int
    time: float
    levels: tuple[np.ndarray, ...]  # (nodes, 4) arrays of u, μ, n, σ: this level, then earlier ones
    step_sizes: tuple[float, ...]  # between those levels, latest first
    diagnostics: Diagnostics
    iterations: int = 0
    method: int = 0  # see Solution
    rung: int = 0  # adaptive steps try output_interval / 2^rung next
    position: float = 0.0  # the time in output intervals, which they keep exactly

    @property
    def fields(self) -> np.ndarray:
        return self.levels[0]
