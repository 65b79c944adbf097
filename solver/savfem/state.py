"""One time level, with everything that the next step depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from savfem.fem.space import Space

U, MU, N, SIGMA = range(4)  # the columns of every (nodes, 4) array of fields
POINT_ARRAYS = "velocity", "pressure"  # further nodal results, which only some models have
MEMORY = 5  # earlier steps kept for multistep schemes, error estimates and the solver's first guess


class Diagnostics(NamedTuple):
    """The scalars of a time level, which become the output's field arrays."""

    energy: float
    modified_energy: float
    mass: float
    tumour_mass: float
    nutrient_mass: float
    dissipation: float
    r: float
    sav_ratio: float
    mass_gained: float
    tumour_volume: float


class Audit(NamedTuple):
    """What the estimates of the error of the tumour's mass m are made from: see `stepping.audit`."""

    # Sums over the steps
    growth: float = 0.0  # |dm|/m
    lag: float = 0.0
    bending: float = 0.0
    from_mesh: float = 0.0
    # As last seen
    order: int = 1  # p
    size: float = 0.0  # what counts as the tumour's size, over |m|
    rate: float = 0.0  # g
    bend: float = 0.0  # ∫ |d^(p+1) u|/m
    per_growth: float = 0.0  # φ e


_NO_AUDIT = Audit()


@dataclass(frozen=True, eq=False)
class State:
    """One time level. Nothing writes to its arrays, which later states share."""

    space: "Space"
    step: int
    time: float
    levels: tuple[np.ndarray, ...]  # (nodes, 4) arrays of u, μ, n, σ: this level, then earlier ones
    step_sizes: tuple[float, ...]  # between those levels, latest first
    diagnostics: Diagnostics
    smooth_steps: int = 0  # the steps since time 0, or since the treatment's rate jumped before this time
    carried: Mapping[str, float] = field(default_factory=dict)  # the scheme's own numbers for its next step
    # Likewise its own arrays, with a row for each node or cell. The former include any POINT_ARRAYS.
    at_nodes: Mapping[str, np.ndarray] = field(default_factory=dict)
    in_cells: Mapping[str, np.ndarray] = field(default_factory=dict)
    iterations: int = 0
    method: int = 0  # how far down its list of methods the linear solver had to go
    rung: int = 0  # adaptive steps try output_interval / 2^rung next
    position: float = 0.0  # the time in output intervals, which adaptive steps keep exactly
    audit: Audit = _NO_AUDIT

    @property
    def fields(self) -> np.ndarray:
        return self.levels[0]

    def but(self, **changes: Any) -> "State":
        """A copy with these changes. `dataclasses.replace` would take 1% of a small mesh's step."""
        copy = object.__new__(State)
        vars(copy).update(vars(self), **changes)
        return copy
