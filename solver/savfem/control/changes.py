"""How the fields changed over the last two steps."""

from typing import NamedTuple

import numpy as np

from savfem._kernels import vectors
from savfem._kernels.threads import pool, split
from savfem.fem.space import Space


class Changes(NamedTuple):
    """Inner products with lumped masses, for each of the four fields. d = new − old, e = old − older."""

    size: list[float]  # ⟨new, new⟩
    change: list[float]  # ⟨d, d⟩
    overlap: list[float]  # ⟨d, e⟩
    previous: list[float]  # ⟨e, e⟩


def measure_changes(space: Space, new: np.ndarray, old: np.ndarray, older: np.ndarray) -> Changes:
    spans = split(space.size, 3 * space.size)
    products = pool.run(vectors.change_products, spans, space.lumped_mass, new, old, older)
    return Changes(*space.ranks.sum(products).tolist())
